"""By how much a fit's errors must grow, by the evidence of the night's other stars.

Residuals cannot show the errors that look like a transit, since the fit has absorbed them. A field
star has no transit, so whatever depth or shift the same fit finds in it is such an error.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.statistics import step_scatter
from nightcurve.engine.transit.dip_search import orthonormal
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.noise import Noise, noise_estimator
from nightcurve.engine.transit.problem import BASELINE, TC

FEWEST_STARS = 4
_LEAST = 0.85
_ROUGHNESS = 0.15  # of a factor from ten stars
_RIVAL_SIGMAS = 3.5
_CLEAR_RIVAL = 1.3  # less than this is only the lopsidedness of any minimum
_EPOCHS = (-1, -0.5, 0, 0.5, 1)


@dataclass(frozen=True)
class Widening:
    """Factors on the errors of the depth and on those of the times."""

    depth: float = 1.0
    radius: float = 1.0  # Rp/R*
    timing: float = 1.0
    stars: int = 0  # that were tried; 0 if there were too few
    noise: float = 1.0  # on the dip's significance: what the field stars show beyond doubt

    def of(self, name: str) -> float:
        factors = {"baseline": self.depth, "depth_ppt": self.depth, "u1": 1.0, "u2": 1.0}
        return (factors | {"rp_rs": self.radius, "planet_radius": self.radius}).get(
            name, self.timing
        )


def widening(
    fit: TransitFit, noise: Noise, values: Mapping[str, float], errors: Mapping[str, float]
) -> Widening:
    """What the field stars, the other choices of regressors and the rival mid-times ask for.

    `values` and `errors` are the fit's so far. The share of an error that comes from the priors and
    from the transit's shape is left as it is.
    """
    if fit.witnesses is None or not fit.settings.red_noise or not fit.duration > 0:
        return Widening()
    witnesses, rows = fit.witnesses(), fit.rows
    response, _ = linear_response(fit)
    quoted = np.sqrt(noise.covariance(response).diagonal())
    if not (quoted > 0).all():
        return Widening()
    curves = witnesses.peers[:, rows]
    curves = curves[np.isfinite(curves).mean(axis=1) > 0.9]
    stars = len(curves) if len(curves) >= FEWEST_STARS else 0
    field = _field_factors(fit, curves, response, quoted) if stars else np.ones(2)
    # Quiet stars can take back the allowance that the noise model makes for unseen slow noise.
    white = math.sqrt(noise.white_variance) * np.linalg.norm(response, axis=1) / quoted
    field = np.fmax(field, np.maximum(white, _LEAST))
    offered = {name: values[rows] for name, values in witnesses.regressors.items()}
    freedom = np.hypot(1, _detrending_shifts(fit, offered, noise) / quoted)
    # The field stars share most of what a regressor would mend, so the two are not added.
    depth, timing = np.fmax(field, np.sqrt((field**2 + freedom**2) / 2) * (freedom > 1.2)).tolist()
    rivals = _rival_times(fit, noise.white_variance * (timing / white[1]) ** 2) / quoted[1]

    def on(name: str, factor: float, part: float) -> float:
        share = min((part / errors[name]) ** 2, 1.0) if errors[name] > 0 else 1.0
        return math.sqrt(1 + (factor**2 - 1) * share)

    return Widening(
        depth=on("depth_ppt", depth, quoted[0] * values["depth_ppt"]),
        radius=on("rp_rs", depth, quoted[0] * values["rp_rs"] / 2),
        timing=on("tc", rivals if rivals > _CLEAR_RIVAL * timing else timing, quoted[1]),
        stars=stars,
        noise=max(float(field[0]) - _ROUGHNESS, 1.0),
    )


def linear_response(
    fit: TransitFit, shift: float = 0.0, trends: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """How the depth and Tc answer to each point [2, point], and the terms [term, point] fitted.

    The transit is moved by `shift` days; its depth, time and duration are free, with the `trends`
    (the fit's own by default). Points count in units of their sigma.
    """
    problem = fit.problem
    since = problem.time - shift - fit.x[TC]
    dip, later, earlier = (
        fit.model(problem.time + problem.origin - shift + step) - 1 for step in (0, -1e-4, 1e-4)
    )
    slope = (later - earlier) / 2e-4
    since = (since + problem.orbit.period / 2) % problem.orbit.period - problem.orbit.period / 2
    terms = (
        np.vstack([dip, slope, slope * since, problem.design if trends is None else trends])
        / problem.sigma
    )
    scale = np.linalg.norm(terms, axis=1, keepdims=True) + 1e-300
    return (np.linalg.pinv((terms / scale).T, rcond=1e-6) / scale)[:2], terms


def _field_factors(
    fit: TransitFit, curves: np.ndarray, response: np.ndarray, quoted: np.ndarray
) -> np.ndarray:
    """The factors on the errors of the depth and of Tc that hold 68% of the stars' false ones.

    That is judged twice, and the geometric mean taken: against each star's own quoted error, and
    against its white noise, which does not depend on what its residuals happen to show.
    """
    problem = fit.problem
    curves = np.nan_to_num(curves / np.nanmedian(curves, axis=1, keepdims=True) - 1) / problem.sigma
    room = max(problem.span - fit.duration, 0) / 2
    step, centring = (
        min(0.7 * room, 0.6 * fit.duration),
        (problem.time[[0, -1]].mean() - fit.x[TC]) / 2,
    )
    centring = centring if problem.span < problem.orbit.period / 2 else 0.0
    moved = [linear_response(fit, centring + epoch * step) for epoch in _EPOCHS]
    answers = np.vstack([answer for answer, _ in moved])
    false = np.abs(curves @ answers.T)
    with np.errstate(all="ignore"):
        noise_of = noise_estimator(problem.time, moved[len(moved) // 2][1])
        own = np.sqrt([noise_of(curve).covariance(answers).diagonal() for curve in curves])
        white = np.array([step_scatter(curve) for curve in curves])[:, None] * np.linalg.norm(
            answers, axis=1
        )
        by_own, by_white = (
            np.percentile(np.nan_to_num(false / each).reshape(-1, 2), 68.27, axis=0)
            for each in (own, white)
        )
    target_white = step_scatter(problem.residuals(fit.x)) * np.linalg.norm(response, axis=1)
    factors = np.sqrt(by_own * by_white * target_white / quoted)
    # Both are rough measures of the same slow noise, so each leans a third toward the other.
    return factors ** (2 / 3) * factors[::-1] ** (1 / 3)


def _detrending_shifts(
    fit: TransitFit, offered: Mapping[str, np.ndarray], noise: Noise
) -> np.ndarray:
    """The RMS move of the depth and of Tc among the fits with one regressor more or fewer.

    Each of those counts by its likelihood, less the logarithm of the number of points for each
    regressor: twice the BIC's charge, since slow noise makes any regressor look good.
    """
    problem = fit.problem
    design, data = (
        problem.design,
        problem.flux - fit.model(problem.time + problem.origin) * fit.x[BASELINE],
    )
    data = data / problem.sigma
    extra = (
        values - values.mean() for name, values in offered.items() if name not in problem.names
    )
    trials = [
        design,
        *(np.vstack([design, values]) for values in extra if np.isfinite(values).all()),
    ]
    # The first regressor is a drift that the night needs, whatever the points say.
    trials += [np.delete(design, at, axis=0) for at in range(2, len(design))]
    values, scores = [], []
    for trends in trials:
        response, terms = linear_response(fit, trends=trends)
        explained = ((orthonormal(terms) @ data) ** 2).sum() / noise.white_variance
        values.append(response @ data)
        scores.append(explained / 2 - len(trends) * math.log(fit.n))
    weights = np.exp(np.array(scores) - max(scores))
    return np.sqrt(np.average((np.array(values) - values[0]) ** 2, axis=0, weights=weights))


def _rival_times(fit: TransitFit, variance: float) -> float:
    """The error of Tc, in days, that puts every mid-time that fits within four times itself.

    A weak transit's ingress can settle on a few low points. The curvature there is sharp, though
    another ingress fits nearly as well.
    """
    problem = fit.problem
    if (
        any(
            problem.parameters[name].lock or problem.parameters[name].prior
            for name in ("tc", "a_rs")
        )
        or problem.span > problem.orbit.period / 2
    ):
        return 0.0
    phases = np.linspace(-0.5, 0.5, 201)
    shape = fit.model(fit.values["tc"] + phases * fit.duration) - 1
    trends = orthonormal(problem.design / problem.sigma)
    data = problem.flux / problem.sigma

    def gains(shifts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """In chi-square, of the best dip at each shift."""
        found = []
        for length in lengths:
            since = (problem.time - fit.x[TC] - shifts[:, None]) / length
            dips = np.interp(since, phases, shape, 0, 0) / problem.sigma
            dips -= dips @ trends.T @ trends
            found.append(np.maximum(dips @ data, 0) ** 2 / ((dips**2).sum(axis=1) + 1e-300))
        return np.max(found, axis=0)

    shifts = np.linspace(-0.2, 0.2, 81) * fit.duration
    best = gains(shifts, np.geomspace(1 / 1.4, 1.4, 15) * fit.duration)
    if best.max() < (2 * _RIVAL_SIGMAS) ** 2 * variance:  # so weak that another dip may be the one
        anywhere = np.linspace(problem.time[0], problem.time[-1], 61) - fit.x[TC]
        lengths = np.geomspace(3 * problem.cadence, 0.6 * problem.span, 8)
        shifts, best = np.append(shifts, anywhere), np.append(best, gains(anywhere, lengths))
    return float(np.abs(shifts[best > best.max() - _RIVAL_SIGMAS**2 * variance]).max()) / 4
