"""How far a fit can be trusted: its uncertainties, the verdict and the warnings."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.statistics import MAD_TO_SIGMA
from nightcurve.engine.transit.derived import DERIVED, quantities
from nightcurve.engine.transit.dip_search import orthonormal, tame_outliers
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.noise import Noise, estimate_noise
from nightcurve.engine.transit.problem import BASELINE, IMPACT, TC
from nightcurve.engine.transit.settings import PARAMETERS
from nightcurve.engine.transit.widening import Widening, widening

FIELD_WANDERS = FindingKind(
    "field-wanders",
    "warning",
    "The field stars show false dips far beyond the noise, so the errors are much wider.",
    "Look at their curves, and mask what spoils them.",
)

FALSE_ALARM_LIMIT = 0.01
_DRAWS = 3000
_OUTLIER_SIGMA = 5
_WANDERING = 1.8

NO_TRANSIT = FindingKind("no-transit", "warning", "Noise or a drift could make the fitted dip.")
NOT_CONVERGED = FindingKind("not-converged", "warning", "The fit did not reach a minimum.")
NO_PERIOD = FindingKind(
    "no-period", "warning", "With no period, a/R*, the inclination and the density are unknown."
)
GRAZING = FindingKind("grazing", "warning", "The transit is V-shaped.")
OUTLIERS = FindingKind("outliers", "warning", "Points far from the model are in the fit.")
ERRORS_OFF = FindingKind(
    "errors-off", "warning", "The scatter is far from what the points' errors say."
)
ON_BOUND = FindingKind("on-bound", "warning", "A parameter lies on its bound.")
CENTRAL_TRANSIT = FindingKind(
    "central-transit",
    "note",
    "The impact parameter is zero, on its bound.",
)
PARTIAL_TRANSIT = FindingKind(
    "partial-transit", "warning", "The data miss the ingress or the egress."
)
NO_BASELINE = FindingKind("no-baseline", "warning", "Too few points lie outside the transit.")


@dataclass(frozen=True, eq=False)
class Assessment:
    errors: dict[str, float]  # one sigma, of each parameter and derived value; NaN if locked
    coefficient_errors: dict[str, float]
    derived: dict[str, float]
    red_factor: float  # how much correlated noise has widened the error of the depth
    snr: float
    false_alarm: float
    findings: tuple[Finding, ...]
    covariance: np.ndarray  # of the free coordinates
    noise: Noise
    widening: Widening  # which `errors` and the significance include

    @property
    def detected(self) -> bool:
        return self.false_alarm < FALSE_ALARM_LIMIT


@functools.lru_cache(maxsize=4)
def assess(fit: TransitFit) -> Assessment:
    """The fit's one-sigma errors, derived values, significance and findings.

    With J the Jacobian [parameter, point] in units of each point's sigma, K the information in
    the priors and bounds, and N the covariance of the noise, the free coordinates have the
    sandwich covariance (J Jᵀ + K)⁻¹ (J N Jᵀ + K) (J Jᵀ + K)⁻¹ of White (1980, Econometrica 48,
    817). N is white plus correlated noise, estimated from the residuals by `estimate_noise`, so the
    errors follow the real scatter and not the table's own errors.

    The errors of Tc (days), the baseline and the coefficients are read off that covariance. Every
    other error is the distance from the best value that holds 68% of seeded draws from it, since
    those values are not linear in the coordinates. Last, `widening` checks them on the field stars.
    docs/validation.md has the measured coverage.
    """
    problem = fit.problem
    residuals, jacobian = problem.evaluate(fit.x)
    points, priors = jacobian[:, : fit.n], jacobian[:, fit.n :]
    noise = estimate_noise(problem.time, residuals[: fit.n], points, fit.settings.red_noise)
    # Where the data say nothing, the allowed range still does: it counts as a uniform prior.
    known = priors @ priors.T + np.diag(12 / (problem.upper - problem.lower)[problem.free] ** 2)
    inverse = invert(points @ points.T + known)
    covariance = inverse @ (noise.covariance(points) + known) @ inverse
    sigmas = np.full(len(fit.x), np.nan)
    sigmas[problem.free] = np.sqrt(np.abs(covariance.diagonal()))

    best = {name: float(value[0]) for name, value in quantities(fit.problem, fit.x[None]).items()}
    drawn = quantities(fit.problem, draw_points(fit, covariance, _DRAWS))
    errors = {name: one_sigma_reach(values, best[name]) for name, values in drawn.items()}
    linear = (sigmas[BASELINE:] * problem.units).tolist()
    errors |= {"tc": float(sigmas[TC]), "baseline": linear[0]}
    wider = widening(fit, noise, best, errors)
    errors = {name: error * wider.of(name) for name, error in errors.items()}
    snr, false_alarm, red_factor = _significance(fit, points, wider.noise)
    errors |= _unpinned_errors(fit, best, errors, false_alarm < FALSE_ALARM_LIMIT)
    for name in PARAMETERS:
        parameter = problem.parameters[name]
        if parameter.lock:
            errors[name] = math.nan
        elif parameter.prior:  # draws stray from a narrow prior that curves through the coordinates
            errors[name] = min(errors[name], parameter.prior[1])
    return Assessment(
        errors=errors,
        coefficient_errors=dict(zip(problem.names, linear[1:], strict=True)),
        derived={name: best[name] for name in DERIVED},
        red_factor=red_factor,
        snr=snr,
        false_alarm=false_alarm,
        findings=(
            *fit.findings,
            *_check_fit(fit, false_alarm < FALSE_ALARM_LIMIT),
            *_check_field(wider),
        ),
        covariance=covariance,
        noise=noise,
        widening=wider,
    )


def _unpinned_errors(
    fit: TransitFit, best: dict[str, float], errors: dict[str, float], detected: bool
) -> dict[str, float]:
    """Least errors for a dip that may be noise, or may be any size for want of a baseline.

    No depth at all, and every mid-time of the night, must then lie within four sigma.
    """
    problem, shape = fit.problem, fit.problem.parameters["a_rs"]
    if detected and (any(_baselines(fit)) or shape.lock or shape.prior):
        return {}
    reach = min(np.abs(problem.time[[0, -1]] - fit.x[TC]).max(), problem.orbit.period / 2)
    least = {"tc": float(reach), "depth_ppt": best["depth_ppt"], "rp_rs": best["rp_rs"]}
    return {name: max(errors[name], value / 4) for name, value in least.items()}


def draw_points(fit: TransitFit, covariance: np.ndarray, count: int) -> np.ndarray:
    """Coordinates [draw, coordinate] scattered about the fit, in bounds; the same every time."""
    problem = fit.problem
    return draw_within(fit.x, problem.free, covariance, (problem.lower, problem.upper), count)


def draw_within(
    x: np.ndarray,
    free: np.ndarray,
    covariance: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    count: int,
) -> np.ndarray:
    """`draw_points` for any coordinates. `covariance` is that of the `free` ones."""
    sigmas = np.sqrt(np.abs(covariance.diagonal())) + 1e-300
    strengths, modes = np.linalg.eigh(covariance / sigmas / sigmas[:, None])
    root = (modes * np.sqrt(np.maximum(strengths, 0))) @ modes.T
    points = np.tile(x, (count, 1))
    normal = np.random.default_rng(0).standard_normal((len(sigmas), count)).T
    points[:, free] += normal @ root * sigmas
    clipped = np.clip(points, *bounds)[:, free]
    allowed = (clipped == points[:, free]).all(axis=1)
    if allowed.sum() >= count // 20:
        return points[allowed]
    points[:, free] = clipped
    return points


def invert(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a curvature matrix whose parameters have very different scales."""
    scale = np.sqrt(matrix.diagonal()) + 1e-150
    scale = scale * scale[:, None]
    return np.linalg.inv(matrix / scale + 1e-13 * np.eye(len(matrix))) / scale


def one_sigma_reach(values: np.ndarray, best: float) -> float:
    """The distance from `best` that holds 68% of `values`."""
    distances = np.abs(values - best)
    distances = np.sort(distances[np.isfinite(distances)])
    return float(distances[int(0.6827 * len(distances))]) if len(distances) else math.nan


def _significance(
    fit: TransitFit, jacobian: np.ndarray, wider: float
) -> tuple[float, float, float]:
    """The dip's signal to noise, the chance that noise gives as good a one, and the red factor.

    The model without a transit has the fit's regressors and a slope in time, and a curvature too
    when the dip lacks a baseline on either side. Lone outliers count for little.
    """
    problem = fit.problem
    time, sigma = problem.time, problem.sigma
    whole = all(_baselines(fit))
    drifts = [time] if whole else [time, time**2]
    others = orthonormal(np.vstack([problem.design, *drifts]) / sigma)
    dip = (fit.model(time + problem.origin) - 1) / sigma
    distinct = dip - (others @ dip) @ others
    if distinct @ distinct <= 1e-12 * (dip @ dip):
        return 0.0, 1.0, 1.0
    flux = tame_outliers(problem.flux, sigma) / sigma
    fitted = np.vstack([others, distinct, jacobian])
    noise = estimate_noise(time, flux, fitted, fit.settings.red_noise)
    signal = float(distinct @ flux) / _extra_scatter(fit, dip) / wider
    variance = float(noise.covariance(distinct[None])[0, 0])
    chance = noise.chance(distinct, signal, max(fit.dof - len(drifts), 1))
    # The search has this many independent tries over Tc and duration, as simulated noise shows.
    # A locked Tc earns no fewer: it may have been locked where the search put it.
    tries = 4 * fit.n
    # Half a transit is a step, which dew, twilight and guiding make more often than noise does.
    tries *= 1 if whole else 3
    red_factor = math.sqrt(variance / (noise.white_variance * (distinct @ distinct)))
    return signal / math.sqrt(variance), -math.expm1(-tries * chance), red_factor


def _extra_scatter(fit: TransitFit, dip: np.ndarray) -> float:
    """How much noisier the points are in the dip than overall, beyond chance: cloud does that."""
    residuals = fit.problem.residuals(fit.x)
    steps = np.diff(tame_outliers(residuals, 2.0)) ** 2
    inside = steps[(dip[1:] < 0) & (dip[:-1] < 0)]
    if not (len(inside) and steps.any()):
        return 1.0
    return max(math.sqrt(inside.mean() / steps.mean()) - 1 / math.sqrt(len(inside)), 1.0)


def _phases(fit: TransitFit) -> np.ndarray:
    """Each point's time from the nearest mid-transit, in half durations."""
    period = fit.problem.orbit.period
    since = (fit.problem.time - fit.x[TC] + period / 2) % period - period / 2
    return since / max(fit.duration / 2, 1e-9)


def _baselines(fit: TransitFit) -> tuple[bool, bool]:
    """Whether there are points to speak of before the transit, and after it."""
    phases, enough = _phases(fit), max(3, 0.04 * fit.n)
    return bool((phases < -1).sum() >= enough), bool((phases > 1).sum() >= enough)


def _check_fit(fit: TransitFit, detected: bool) -> Iterator[Finding]:
    if not detected:
        yield NO_TRANSIT(
            "No transit is detected: noise or a drift could make this dip. Do not report its Tc."
        )
    if not fit.converged:
        yield NOT_CONVERGED("The fit did not converge. Raise the step limit, or add priors.")
    if fit.settings.period is None:
        yield NO_PERIOD(
            "No period was given, so a/R*, the inclination and the density are unknown."
        )
    yield from _check_coverage(fit)
    if detected and fit.values["b"] + fit.values["rp_rs"] > 1:
        yield GRAZING(
            "The transit is grazing (V-shaped): Rp/R* and b trade off, and it may be a binary."
        )
    scaled = np.abs(fit.residuals / fit.error)[fit.used]
    if outliers := int((scaled > _OUTLIER_SIGMA * MAD_TO_SIGMA * np.median(scaled)).sum()):
        yield OUTLIERS(
            f"Outliers beyond {_OUTLIER_SIGMA} sigma are in the fit: {outliers}. Mask them."
        )
    if not 0.25 < fit.chi2 / fit.dof < 4:
        yield (
            ERRORS_OFF(
                f"The scatter is {math.sqrt(fit.chi2 / fit.dof):.2g} times the errors given: check "
                "the gain and the detrending. The uncertainties follow the scatter."
            )
        )
    problem = fit.problem
    for i in problem.free[problem.free <= BASELINE]:
        if min(fit.x[i] - problem.lower[i], problem.upper[i] - fit.x[i]) < 1e-9:
            name = problem.keys[i]
            central = " (a central transit)" if i == IMPACT and fit.x[i] < 0.5 else ""
            yield (CENTRAL_TRANSIT if central else ON_BOUND)(
                f"{PARAMETERS[name]} is on its bound{central}, so its uncertainty is one-sided."
            )


def _check_field(wider: Widening) -> Iterator[Finding]:
    if wider.noise > _WANDERING:
        yield FIELD_WANDERS(
            f"Field stars show false dips {wider.noise:.1f} times what the noise would give."
        )


def _check_coverage(fit: TransitFit) -> Iterator[Finding]:
    phases, (before, after) = _phases(fit), _baselines(fit)
    missed = [
        name for name, seen in (("ingress", phases < -1), ("egress", phases > 1)) if not seen.any()
    ]
    if missed:
        yield (
            PARTIAL_TRANSIT(
                f"Partial transit: the data miss the {' and the '.join(missed)}. "
                "Tc and the depth need priors on a/R* and b."
            )
        )
    if not (before or after):
        yield NO_BASELINE("No baseline: too few points lie outside the transit to fix its depth.")
    elif not missed and not (before and after):
        side = "after" if before else "before"
        yield NO_BASELINE(
            f"Almost no baseline {side} the transit: the depth depends on the detrending."
        )
