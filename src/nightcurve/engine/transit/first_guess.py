"""Where a fit starts: one transit's shape, and the ephemeris that finds it in the other visits.

The search takes the noise to be white. It only has to find the right valley.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.transit.datasets import datasets_of
from nightcurve.engine.transit.dip_search import Dip, find_dips, orthonormal, tame_outliers
from nightcurve.engine.transit.least_squares import LeastSquaresSolution
from nightcurve.engine.transit.model import Orbit, Shape, duration, transit_flux
from nightcurve.engine.transit.problem import IMPACT, RADIUS, TC, WIDTH, Problem
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.transit.verdict import TransitVerdict
from nightcurve.engine.transit.visits import Visit, visits_of

_CLEAR_GAIN = 200  # in chi-square
_PERIOD_RANGE = 0.005  # of the given period, on either side
_ALIAS_GAIN = 16  # by which a period must beat one that is nearer to the given one


@dataclass(frozen=True, eq=False)
class Guess:
    """The best transit of one visit, or of all of them folded."""

    problem: Problem
    solution: LeastSquaresSolution
    period: float  # the best near the given one
    gain: float = 0.0  # in chi-square, of that period over the given one
    total: float = 0.0  # in chi-square, of this transit at that period over no transit

    @property
    def shape(self) -> Shape:
        return self.problem.shape(self.solution.x.tolist())

    @property
    def tc(self) -> float:
        return self.problem.origin + float(self.solution.x[TC])

    @property
    def duration(self) -> float:
        return max(_duration(self.problem, self.solution.x), 3 * self.problem.cadence)


def strongest_dip(visit: Visit) -> Dip:
    """Return the visit's best box, or one that gains nothing."""
    nothing = Dip(visit.middle, min(np.ptp(visit.time) / 3, visit.orbit.period / 4), 1e-4, 0.0)
    return next(_dips(visit), nothing)


def first_guess(visits: Sequence[Visit], settings: FitSettings) -> Guess:
    """Return a transit that the visits bear out, from nothing but the period."""
    if len(visits) == 1:
        return _search(visits[0], settings)
    strengths = [strongest_dip(visit).gain for visit in visits]
    order, guesses = np.argsort(strengths)[::-1], []
    # The strongest dip may be a cloud's, or half a transit, so the others have their say.
    for at in order[:3]:
        guesses.append(_with_period(_search(visits[at], settings), visits))
        if strengths[at] > _CLEAR_GAIN and guesses[-1].total > 0.7 * sum(strengths):
            return guesses[-1]
    if folded := _folded(visits, visits[order[0]]):
        guesses.append(_with_period(_search(folded, settings), visits))
    return max(guesses, key=lambda guess: guess.total)


def predicted_guess(
    visits: Sequence[Visit], settings: FitSettings, verdict: TransitVerdict
) -> Guess:
    """Return the transit that a verdict has seen, held to its predicted shape but to no time."""
    visit = min(visits, key=lambda each: np.abs(each.time - verdict.tc).min())
    prediction = verdict.prediction
    problem = Problem([visit], settings, verdict.tc, assumed=prediction.priors())
    start = problem.coordinates(prediction.shape._replace(tc=verdict.tc - problem.origin))
    start[WIDTH] = problem.width_of(prediction.duration)
    return Guess(problem, problem.descend(start), problem.orbit.period)


def _dips(visit: Visit) -> Iterator[Dip]:
    return find_dips(visit.time, visit.flux, visit.sigma, visit.design, visit.orbit.period)


def _duration(problem: Problem, x: np.ndarray) -> float:
    return float(np.nan_to_num(duration(problem.shape(x.tolist()), problem.orbit)))


def _search(visit: Visit, settings: FitSettings) -> Guess:
    """Return the least of the minima that the visit's dips lead to."""
    dips = _dips(visit)
    strongest = next(dips, None) or strongest_dip(visit)
    problem = Problem([visit], settings, strongest.centre)
    best = problem.descend(_from_dip(problem, strongest))
    if not _is_clear(problem, best, strongest):
        rivals = takewhile(lambda dip: dip.gain > 0.5 * strongest.gain - 5, dips)
        best = improved(problem, best, (_from_dip(problem, dip) for dip in rivals))
        best = improved(problem, best, variations(problem, best.x))
    return Guess(problem, best, problem.orbit.period)


def improved(
    problem: Problem, best: LeastSquaresSolution, starts: Iterator[np.ndarray]
) -> LeastSquaresSolution:
    for start in starts:
        to_beat = best.cost - 0.02
        if (found := problem.descend(start, to_beat)).cost < to_beat:
            best = found
    return best


def _is_clear(problem: Problem, found: LeastSquaresSolution, dip: Dip) -> bool:
    """A strong, whole, flat-bottomed transit that leaves little over has no rival minimum."""
    time, reach = problem.visits[0].time - problem.origin, 0.55 * _duration(problem, found.x)
    whole = time[0] < found.x[TC] - reach and found.x[TC] + reach < time[-1]
    planet = found.x[RADIUS] < 0.25 and found.x[IMPACT] < 0.65
    quiet = found.cost < 1.3 * len(time) + 0.08 * dip.gain
    return whole and planet and quiet and dip.gain > _CLEAR_GAIN


def variations(problem: Problem, best: np.ndarray) -> Iterator[np.ndarray]:
    """Yield boxier and more V-shaped transits, and longer ones that keep the ingress or egress."""
    length = _duration(problem, best)
    other_impacts = [impact for impact in (0, 0.45, 0.8) if abs(impact - best[IMPACT]) > 0.2]
    changes = [(impact, 1.0, 0) for impact in other_impacts]
    for impact, stretch, side in [*changes, (0.6, 1.3, 0), (0.3, 1.8, -1), (0.3, 1.8, 1)]:
        x = best.copy()
        x[IMPACT], x[WIDTH] = impact, problem.width_of(stretch * length + 1e-6)
        x[TC] += side * (stretch - 1) * length / 2
        x[RADIUS] = min(x[RADIUS], 0.2) if best[IMPACT] > 0.7 else x[RADIUS]
        start = best.copy()
        start[problem.free] = x[problem.free]
        yield start


def _from_dip(problem: Problem, dip: Dip) -> np.ndarray:
    """Return the coordinates of a transit like the box, but for what the settings give."""
    given = {name: parameter.given for name, parameter in problem.parameters.items()}

    def choose(name: str, automatic: float) -> float:
        value = given[name]
        return automatic if value is None else value

    k = choose("rp_rs", math.sqrt(min(dip.depth * (1 + problem.visits[0].orbit.dilution), 0.8)))
    b = choose("b", 0.55)
    width = problem.width_of((dip.length + problem.cadence) * (1.1 + k))
    a = choose("a_rs", math.sqrt(b * b + abs((1 + k) ** 2 - b * b) / width**2))
    if given["b"] is None and given["inclination"] is not None:
        b = min(a * math.cos(math.radians(given["inclination"])) * problem.orbit.distance, 1.0)
    tc = choose("tc", dip.centre - problem.origin)
    return problem.coordinates(Shape(tc, k, a * a, b * b, 0, 0))


def _folded(visits: Sequence[Visit], best: Visit) -> Visit | None:
    """Return all visits as one, for transits too shallow to show singly.

    It is binned, for speed.
    """
    period, parts = best.orbit.period, []
    for visit in visits:
        basis, scaled = orthonormal(visit.design / visit.sigma), visit.flux / visit.sigma
        flat = (scaled - (basis @ scaled) @ basis) * visit.sigma
        phase = (visit.time - best.middle + period / 2) % period - period / 2
        parts.append([phase, flat, visit.sigma**-2])
    phase, flux, weight = np.hstack(parts)
    bins = np.unique((phase // max(np.ptp(phase) / 3000, 1 / 1440)), return_inverse=True)[1]
    total = np.bincount(bins, weight)
    if len(total) < 10:
        return None
    phase, flux = (np.bincount(bins, values * weight) / total for values in (phase, flux))
    # Squeezed into one night, the points are sure to make one visit.
    curve = LightCurve(np.linspace(0, 0.1, len(phase)), 1 + flux, total**-0.5, band=best.band)
    (visit,) = visits_of(datasets_of([curve], FitSettings()), Orbit(period), 0, 1)
    return replace(visit, time=best.middle + phase, orbit=best.orbit, length=float(np.ptp(phase)))


def _with_period(guess: Guess, visits: Sequence[Visit]) -> Guess:
    """Return the guess at the period, near the given one, at which its transit gains most."""
    given, tc, length = guess.period, guess.tc, guess.duration
    curves = [_gain_curve(visit, guess) for visit in visits]
    most = max(max(abs(visit.middle - tc) for visit in visits) / given, 1.0)
    reach = _PERIOD_RANGE * given
    steps = min(math.ceil(reach * 10 * most / length), 20000)
    periods = given + np.linspace(-reach, reach, 2 * steps + 1)
    gains = np.zeros(len(periods))
    for centres, gain in curves:
        nearest = tc + np.round((centres.mean() - tc) / periods) * periods
        gains += np.interp(nearest, centres, gain, 0, 0)
    # Of the aliases that fit about as well, take the nearest, and climb to its top.
    good = np.flatnonzero(gains >= gains.max() - max(_ALIAS_GAIN, 0.03 * gains.max()))
    at = int(good[np.abs(good - steps).argmin()])
    for step in (-1, 1):
        while 0 <= at + step < len(gains) and gains[at + step] > gains[at]:
            at += step
    total = float(gains[at])
    return replace(guess, period=float(periods[at]), gain=total - gains[steps], total=total)


def _gain_curve(visit: Visit, guess: Guess) -> tuple[np.ndarray, np.ndarray]:
    """Return what the guess's transit, at full depth, would gain in a visit at each mid-time."""
    length = guess.duration + visit.orbit.exposure / 86400
    phases = np.linspace(-0.5, 0.5, 41) * length
    shape = transit_flux(phases, guess.shape._replace(tc=0.0), visit.orbit) - 1
    count = min(math.ceil(12 * (np.ptp(visit.time) / length + 1)), 400)
    centres = np.linspace(visit.time[0] - length / 2, visit.time[-1] + length / 2, count)
    dips = np.interp(visit.time - centres[:, None], phases, shape, 0, 0)
    return centres, transit_gains(visit, dips)


def transit_gains(visit: Visit, dips: np.ndarray) -> np.ndarray:
    """Return how much each of the `dips` [dip, point], unscaled, lowers a visit's chi-square."""
    basis, dips = orthonormal(visit.design / visit.sigma), dips / visit.sigma
    dips -= dips @ basis.T @ basis
    return 2 * dips @ (tame_outliers(visit.flux, visit.sigma) / visit.sigma) - (dips**2).sum(axis=1)
