"""Fit a transit and linear trends together, with no starting guess."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from nightcurve.engine.common.findings import Finding
from nightcurve.engine.transit.dip_search import Dip, find_dips
from nightcurve.engine.transit.fit_points import usable_points
from nightcurve.engine.transit.least_squares import LeastSquaresSolution, minimise
from nightcurve.engine.transit.model import Shape, duration, transit_flux
from nightcurve.engine.transit.problem import BASELINE, IMPACT, RADIUS, TC, WIDTH, Problem
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings

_CLEAR_GAIN = 200  # in chi-square


@dataclass(frozen=True, eq=False)
class Witnesses:
    """What else the night measured, by which a fit's errors are checked. Each has every row."""

    peers: np.ndarray  # [star, row]: the relative flux of the field stars most like the target
    regressors: Mapping[str, np.ndarray]  # that could have been chosen


@dataclass(frozen=True, eq=False)
class TransitFit:
    """The best fit. Arrays have a value for every point given, NaN where there is none."""

    settings: FitSettings
    values: dict[str, float]  # baseline, rp_rs, a_rs, tc, b, inclination, u1, u2
    coefficients: dict[str, float]  # flux per unit of each regressor
    time: np.ndarray
    used: np.ndarray
    normalised: np.ndarray  # flux over the baseline
    detrended: np.ndarray  # the same, without the trend
    error: np.ndarray  # over the baseline
    residuals: np.ndarray
    chi2: float  # of the points alone, with the errors as given
    converged: bool
    steps: int
    findings: tuple[Finding, ...]
    problem: Problem = field(repr=False)
    x: np.ndarray = field(repr=False)
    witnesses: Callable[[], Witnesses] | None = field(default=None, repr=False)

    @property
    def rows(self) -> np.ndarray:
        """The points that were fitted, in the problem's order."""
        return np.flatnonzero(self.used)[np.argsort(self.time[self.used], kind="stable")]

    @property
    def n(self) -> int:
        return len(self.problem.time)

    @property
    def dof(self) -> int:
        return self.n - len(self.problem.free)

    @property
    def bic(self) -> float:
        return self.chi2 + len(self.problem.free) * math.log(self.n)

    @property
    def rms_ppt(self) -> float:
        return 1000 * float(np.sqrt(np.mean(self.residuals[self.used] ** 2)))

    @property
    def shape(self) -> Shape:
        """With Tc counted from `problem.origin`."""
        return self.problem.shape(self.x.tolist())

    @property
    def duration(self) -> float:
        """T14 in days."""
        return float(np.nan_to_num(duration(self.shape, self.problem.orbit)))

    def model(self, time: np.ndarray) -> np.ndarray:
        """The transit alone, 1 outside it, at any times."""
        return transit_flux(time - self.problem.origin, self.shape, self.problem.orbit)


def fit_transit(
    time: np.ndarray,
    flux: np.ndarray,
    error: np.ndarray | None,
    regressors: Mapping[str, np.ndarray],
    settings: FitSettings,
    start: TransitFit | None = None,
    keep: np.ndarray | None = None,
    search: bool = True,
) -> TransitFit:
    """The least-squares transit through the points in `keep` that have every value.

    `start`, an earlier fit of similar data, saves time; without `search`, only the minimum
    nearest to it is found. Without errors all points weigh the same.
    """
    time, flux = np.asarray(time, dtype=float), np.asarray(flux, dtype=float)
    used, error, centred, findings = usable_points(time, flux, error, regressors, keep)
    rows = np.flatnonzero(used)[np.argsort(time[used], kind="stable")]
    trends = {name: values[rows] for name, values in centred.items()}
    problem = Problem(time[rows], flux[rows], error[rows], trends, settings)
    if search or start is None:
        best = _global_minimum(problem, start)
    else:
        best = _descend(problem, _moved_shape(start, problem))

    x, shape = best.x, problem.shape(best.x.tolist())
    values = {name: float(problem.value(name, x, shape)) for name in PARAMETERS}
    values["tc"] += problem.origin
    if settings.period is None:
        values["a_rs"] = values["inclination"] = math.nan
    coefficients = dict(zip(centred, (x[BASELINE:] * problem.units)[1:].tolist(), strict=True))
    baseline = values["baseline"]
    with np.errstate(invalid="ignore", divide="ignore"):
        trend = sum(coefficients[name] * centred[name] for name in centred) / baseline
        transit = transit_flux(time - problem.origin, shape, problem.orbit)
        multiply = settings.trend == "multiply"
        detrended = flux / baseline / (1 + trend) if multiply else flux / baseline - trend
    misfit = (problem.model(x, transit[rows]) - problem.flux) * problem.level / error[rows]
    return TransitFit(
        settings=settings,
        values=values,
        coefficients=coefficients,
        time=time,
        used=used,
        normalised=flux / baseline,
        detrended=detrended,
        error=error / baseline,
        residuals=detrended - transit,
        chi2=float(misfit @ misfit),
        converged=best.converged,
        steps=best.steps,
        findings=tuple(findings),
        problem=problem,
        x=x,
    )


def _global_minimum(problem: Problem, previous: TransitFit | None) -> LeastSquaresSolution:
    period = problem.orbit.period
    dips = find_dips(problem.time, problem.flux, problem.sigma, problem.design, period)
    strongest = next(dips, Dip(0.0, min(problem.span / 3, period / 4), 1e-4, 0.0))
    given = {name: parameter.given for name, parameter in problem.parameters.items()}
    start = _guess(problem, strongest, given)
    if previous is not None and _follows(problem, previous, strongest):
        start = _moved_shape(previous, problem)
    best = _descend(problem, start)
    if _is_clear(problem, best, strongest):
        return best
    rivals = takewhile(lambda dip: dip.gain > 0.5 * strongest.gain - 5, dips)
    best = _improved(problem, best, (_guess(problem, dip, given) for dip in rivals))
    return _improved(problem, best, _variations(problem, best))


def _improved(
    problem: Problem, best: LeastSquaresSolution, starts: Iterator[Shape]
) -> LeastSquaresSolution:
    for shape in starts:
        to_beat = best.cost - 0.02
        if (found := _descend(problem, shape, to_beat)).cost < to_beat:
            best = found
    return best


def _moved_shape(fit: TransitFit, problem: Problem) -> Shape:
    return fit.shape._replace(tc=fit.values["tc"] - problem.origin)


def _is_clear(problem: Problem, found: LeastSquaresSolution, dip: Dip) -> bool:
    """A strong, whole, flat-bottomed transit that leaves little over has no rival minimum."""
    reach = 0.55 * float(duration(problem.shape(found.x), problem.orbit))
    whole = problem.time[0] < found.x[TC] - reach and found.x[TC] + reach < problem.time[-1]
    planet = found.x[RADIUS] < 0.25 and found.x[IMPACT] < 0.65
    quiet = found.cost < 1.3 * len(problem.time) + 0.08 * dip.gain
    return whole and planet and quiet and dip.gain > _CLEAR_GAIN


def _follows(problem: Problem, previous: TransitFit, dip: Dip) -> bool:
    """Whether an earlier fit is of this same dip, under the same assumptions."""
    same = replace(previous.settings, detrend=problem.settings.detrend) == problem.settings
    offset = previous.values["tc"] - problem.origin - dip.centre
    similar = abs(offset) < 0.2 * dip.length and 0.9 < previous.duration / dip.length < 2.2
    return same and similar and dip.gain > _CLEAR_GAIN


def _variations(problem: Problem, found: LeastSquaresSolution) -> Iterator[Shape]:
    """Boxier and more V-shaped transits, and longer ones that keep the ingress or the egress."""
    length = float(np.nan_to_num(duration(problem.shape(found.x), problem.orbit)))
    other_impacts = [impact for impact in (0, 0.45, 0.8) if abs(impact - found.x[IMPACT]) > 0.2]
    changes = [(impact, 1.0, 0) for impact in other_impacts]
    for impact, stretch, side in [*changes, (0.6, 1.3, 0), (0.3, 1.8, -1), (0.3, 1.8, 1)]:
        x = found.x.copy()
        x[IMPACT], x[WIDTH] = impact, problem.width_of(stretch * length + 1e-6)
        x[TC] += side * (stretch - 1) * length / 2
        x[RADIUS] = min(x[RADIUS], 0.2) if found.x[IMPACT] > 0.7 else x[RADIUS]
        yield problem.shape(x.tolist())


def _guess(problem: Problem, dip: Dip, given: Mapping[str, float | None]) -> Shape:
    def choose(name: str, automatic: float) -> float:
        value = given[name]
        return automatic if value is None else value

    k = choose("rp_rs", math.sqrt(min(dip.depth * (1 + problem.orbit.dilution), 0.8)))
    b = choose("b", 0.55)
    width = problem.width_of((dip.length + problem.cadence) * (1.1 + k))
    a = choose("a_rs", math.sqrt(b * b + abs((1 + k) ** 2 - b * b) / width**2))
    if given["b"] is None and given["inclination"] is not None:
        b = min(a * math.cos(math.radians(given["inclination"])) * problem.orbit.distance, 1.0)
    return Shape(choose("tc", dip.centre), k, a * a, b * b, choose("u1", 0), choose("u2", 0))


def _descend(problem: Problem, shape: Shape, to_beat: float = math.inf) -> LeastSquaresSolution:
    origin, free, settings = problem.coordinates(shape), problem.free, problem.settings

    def whole(moving: np.ndarray) -> np.ndarray:
        x = origin.copy()
        x[free] = moving
        return x

    found = minimise(
        lambda moving: problem.evaluate(whole(moving)),
        origin[free],
        (problem.lower[free], problem.upper[free]),
        settings.tolerance,
        settings.max_steps,
        lambda moving, trial: problem.shorten(whole(moving), whole(trial))[free],
        to_beat,
    )
    return replace(found, x=whole(found.x))


def mimics_transit(values: np.ndarray, fit: TransitFit) -> bool:
    """Whether a regressor is so like the transit that it would take the transit's place."""
    dip, fitted = fit.model(fit.time[fit.used]), values[fit.used]
    both_vary = np.ptp(dip) > 0 and np.ptp(fitted) > 0
    return bool(both_vary and abs(np.corrcoef(fitted, dip)[0, 1]) > 0.85)
