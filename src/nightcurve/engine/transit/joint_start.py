"""Where a joint fit starts: one transit's shape, and the ephemeris that finds it in the others."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.transit.dip_search import find_dips, orthonormal, tame_outliers
from nightcurve.engine.transit.fitting import TransitFit, fit_transit
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.transit.visits import Visit

_CLEAR_GAIN = 200  # in chi-square
_PERIOD_RANGE = 0.005  # of the given period, on either side
_ALIAS_GAIN = 16  # by which a period must beat one that is nearer to the given one


@dataclass(frozen=True, eq=False)
class Start:
    """`seed` is a fit of one visit, or of all of them folded."""

    seed: TransitFit
    tc: float
    period: float  # the best near the given one
    gain: float  # in chi-square, of that period over the given one
    curves: list[tuple[np.ndarray, np.ndarray]]  # each visit's gain, against the time of a transit


def find_start(visits: Sequence[Visit], settings: FitSettings) -> Start:
    """The visits' times are whole Julian dates."""
    assert settings.period
    strengths = [_strength(visit, settings.period) for visit in visits]
    order = np.argsort(strengths)[::-1]
    starts = []
    # The strongest dip may be a cloud's, or half a transit, so the others have their say.
    for at in order[:3]:
        with suppress(InputError):
            starts.append(_from_seed(_fit_of(visits[at], settings), visits, settings.period))
        if starts and strengths[at] > _CLEAR_GAIN and _is_borne_out(starts[-1], sum(strengths)):
            return starts[-1]
    starts.append(
        _from_seed(_folded_fit(visits, visits[order[0]], settings), visits, settings.period)
    )
    return max(
        starts, key=lambda start: _gains(start.curves, start.tc, np.array([start.period]))[0]
    )


def _strength(visit: Visit, period: float) -> float:
    dip = next(find_dips(visit.time, visit.flux, visit.sigma, visit.design, period), None)
    return dip.gain if dip else 0.0


def _is_borne_out(start: Start, possible: float) -> bool:
    return bool(_gains(start.curves, start.tc, np.array([start.period]))[0] > 0.7 * possible)


def _for_visit(settings: FitSettings, visit: Visit) -> FitSettings:
    orbit = visit.orbit
    return replace(
        settings,
        integrate=bool(orbit.exposure),
        exposure=orbit.exposure or None,
        dilution=orbit.dilution,
    )


def _fit_of(visit: Visit, settings: FitSettings) -> TransitFit:
    regressors = {str(at): values for at, values in enumerate(visit.design[1:])}
    return fit_transit(visit.time, visit.flux, visit.sigma, regressors, _for_visit(settings, visit))


def _folded_fit(visits: Sequence[Visit], best: Visit, settings: FitSettings) -> TransitFit:
    """For transits too shallow to show singly. The points are binned, for speed."""
    period, parts = best.orbit.period, []
    for visit in visits:
        basis, scaled = orthonormal(visit.design / visit.sigma), visit.flux / visit.sigma
        flat = (scaled - (basis @ scaled) @ basis) * visit.sigma
        parts.append(
            [(visit.time - best.middle + period / 2) % period - period / 2, flat, visit.sigma**-2]
        )
    phase, flux, weight = np.hstack(parts)
    bins = np.unique((phase // max(np.ptp(phase) / 3000, 1 / 1440)), return_inverse=True)[1]
    total = np.bincount(bins, weight)
    phase, flux = (np.bincount(bins, values * weight) / total for values in (phase, flux))
    return fit_transit(best.middle + phase, 1 + flux, total**-0.5, {}, _for_visit(settings, best))


def _from_seed(seed: TransitFit, visits: Sequence[Visit], given: float) -> Start:
    tc, length = seed.values["tc"], max(seed.duration, 3 * seed.problem.cadence)
    curves = [_gain_curve(visit, seed, length) for visit in visits]
    most = max(max(abs(visit.middle - tc) for visit in visits) / given, 1.0)
    reach = _PERIOD_RANGE * given
    steps = min(math.ceil(reach * 10 * most / length), 20000)
    periods = given + np.linspace(-reach, reach, 2 * steps + 1)
    gains = _gains(curves, tc, periods)
    # Of the aliases that fit about as well, take the nearest, and climb to its top.
    good = np.flatnonzero(gains >= gains.max() - max(_ALIAS_GAIN, 0.03 * gains.max()))
    at = int(good[np.abs(good - steps).argmin()])
    for step in (-1, 1):
        while 0 <= at + step < len(gains) and gains[at + step] > gains[at]:
            at += step
    return Start(seed, tc, float(periods[at]), float(gains[at] - gains[steps]), curves)


def _gain_curve(visit: Visit, seed: TransitFit, length: float) -> tuple[np.ndarray, np.ndarray]:
    """What the seed's transit, at its full depth, would gain in this visit at each mid-time."""
    phases = np.linspace(-0.5, 0.5, 41) * length
    shape = (
        (seed.model(seed.values["tc"] + phases) - 1)
        * (1 + seed.settings.dilution)
        / (1 + visit.orbit.dilution)
    )
    count = min(math.ceil(12 * (np.ptp(visit.time) / length + 1)), 400)
    centres = np.linspace(visit.time[0] - length / 2, visit.time[-1] + length / 2, count)
    return centres, transit_gains(
        visit, np.interp(visit.time - centres[:, None], phases, shape, 0, 0)
    )


def transit_gains(visit: Visit, dips: np.ndarray) -> np.ndarray:
    """How much each of the `dips` [dip, point], as deep as it is, lowers a visit's chi-square."""
    basis, dips = orthonormal(visit.design / visit.sigma), dips / visit.sigma
    dips -= dips @ basis.T @ basis
    return 2 * dips @ (tame_outliers(visit.flux, visit.sigma) / visit.sigma) - (dips**2).sum(axis=1)


def _gains(
    curves: Sequence[tuple[np.ndarray, np.ndarray]], tc: float, periods: np.ndarray
) -> np.ndarray:
    total = np.zeros(len(periods))
    for centres, gain in curves:
        nearest = tc + np.round((centres.mean() - tc) / periods) * periods
        total += np.interp(nearest, centres, gain, 0, 0)
    return total
