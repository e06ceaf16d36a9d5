"""The precise method's radius for each target, from the measured night."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import OWN_VARIATION, bend_scatter
from nightcurve.engine.lightcurve.ensemble import build_ensemble, counts_of, divide
from nightcurve.engine.night.plan import Plan
from nightcurve.engine.photometry.aperture_radii import best_radius
from nightcurve.engine.photometry.apertures import aperture_name
from nightcurve.engine.sky.times import DAY

FEWEST_ROWS = 8
_PEERS = 6
UNSEEN_FLOOR = 0.01  # of the flux; a smaller aperture's share of a star varies about this much


@dataclass(frozen=True)
class _Scatters:
    """Fractional variances [radius, star]: from frame to frame, over the night, and by the errors.

    `light` is the logarithm of each star's usual counts.
    """

    quick: np.ndarray
    whole: np.ndarray
    stated: np.ndarray
    light: np.ndarray


def choose_own_radii(
    plan: Plan, sums_at: Callable[[int], np.ndarray], comparisons: list[int], exposure: float
) -> tuple[dict[int, int], str]:
    """Return the ladder's index for each target whose radius is ours to choose, and the reason."""
    usual = plan.usual_radius
    shares = {blend.star: np.array(blend.shares) for blend in plan.blends if blend.has_star}
    # A standard magnitude needs all of a star's light, unless that would bring other light too.
    for_standards = plan.standards and not plan.photometry.radii
    free = [at for at in plan.targets if plan.choose_radius or (for_standards and at in shares)]
    chosen, reason = dict.fromkeys(free, usual), ""
    if not (free and comparisons):
        return chosen, reason
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        scatters = _scatters(plan, sums_at, comparisons)
        field = np.array(comparisons)[np.isfinite(scatters.quick[:, comparisons]).all(axis=0)]
        for at in free:
            if len(sums_at(usual)) < FEWEST_ROWS:
                variance, why = _by_errors(plan, scatters, at), "its errors are least there"
            else:
                variance, why = _by_scatter(plan, scatters, at, field, at in shares)
            if at in shares:
                variance = _with_blend(plan, scatters, at, variance, shares[at])
                why = "it best keeps other light out, for the noise"
            # A trail and a star would lose different shares of their light.
            smallest = min(2 * _trail(plan, at, exposure), plan.radii[0])
            variance[np.less(plan.ladder, smallest)] = np.inf
            chosen[at] = best_radius(np.nan_to_num(variance, nan=np.inf).tolist(), usual, 1.0)
            if at == plan.targets[0]:
                name = aperture_name(at, "target")
                reason = f"Radius {plan.ladder[chosen[at]]:g} px for {name}: {why}."
    return chosen, reason


def _scatters(
    plan: Plan, sums_at: Callable[[int], np.ndarray], comparisons: list[int]
) -> _Scatters:
    variances, known = [], []
    for at in range(len(plan.ladder)):  # one at a time: a whole field's would fill the memory
        counts = counts_of(sums_at(at))
        ensemble = build_ensemble(counts, [star + 1 for star in comparisons], weighted=True)
        flux, error = divide(counts, ensemble, np.arange(len(counts.numbers)))
        flux[~counts.usable] = np.nan
        level = np.nanmedian(flux, axis=1) ** 2
        quick, stated = bend_scatter(flux, (1, 2, 3)) ** 2, np.nanmean(error**2, axis=1)
        variances.append(np.array([quick, np.nanvar(flux, axis=1), stated]) / level)
        known.append(np.isfinite(flux).sum(axis=1))
    # A radius at which a star is lost more often than at another is of no use for it.
    useful = np.array(known) >= 0.98 * np.max(known, axis=0)
    quick, whole, stated = np.where(useful, np.swapaxes(variances, 0, 1), np.nan)
    return _Scatters(quick, whole, stated, np.log(np.nanmedian(counts.net, axis=1)))


def _by_scatter(
    plan: Plan, scatters: _Scatters, target: int, field: np.ndarray, blended: bool
) -> tuple[np.ndarray, str]:
    """Return a target's variance at each radius, and the words for the least.

    It is the target's own from frame to frame, which a transit hardly changes. The field stars of
    its brightness have no transit, so they show the slow errors of a small aperture too.
    """
    unlike = np.abs(scatters.light[field] - scatters.light[target])
    peers = field[np.argsort(unlike)[:_PEERS]]
    alike = peers[np.sort(unlike)[:_PEERS] < 1]
    own, why = scatters.quick[:, target], "it is quietest there"
    stated = scatters.stated[:, target]
    excess = (scatters.quick / scatters.stated)[:, peers]
    expected = stated * (np.median(excess, axis=1) if len(peers) else 1)
    if not blended and np.nanmin(own) > OWN_VARIATION**2 * np.nanmin(np.fmax(expected, stated)):
        # Other stars cannot show what a wider aperture would let in about this one.
        own = np.where(np.less_equal(plan.ladder, plan.radii[0]), expected, np.inf)
        why = "it varies, and the field stars show its noise to be least there"
    elif len(alike):
        why += f", with {counted(len(alike), 'field star')} of its brightness"
    slow = (scatters.whole - scatters.quick)[:, alike].clip(0)
    return own + (np.median(slow, axis=1) * len(alike) / _PEERS / 2 if len(alike) else 0), why


def _by_errors(plan: Plan, scatters: _Scatters, target: int) -> np.ndarray:
    """Return a variance at each radius where there are too few frames to show a scatter."""
    ladder = np.array(plan.ladder)
    variance = scatters.stated[:, target] + (UNSEEN_FLOOR * plan.radii[0] / ladder) ** 2
    return np.where(ladder <= plan.radii[0], variance, np.inf)


def _with_blend(
    plan: Plan, scatters: _Scatters, target: int, variance: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Return the squared error of the star's own light: its noise, and what other light hides.

    That light damps the star's changes by its share, and shifts a magnitude by the whole of it.
    The star's own changes are the same at any radius, so what one radius adds to them is an error.
    """
    own = (1 - shares) ** 2
    change = np.nanmin((scatters.whole - scatters.quick)[:, target].clip(0) / own)
    if plan.standards or any(star.magnitude is not None for star in plan.apertures):
        change = 1.0
    spread = np.sqrt(scatters.whole[:, target] / own)
    leak = np.nan_to_num(spread - np.nanmin(spread))
    return variance / own + shares**2 * np.nan_to_num(change, nan=1.0) + leak**2


def _trail(plan: Plan, target: int, exposure: float) -> float:
    """Return how far a target moves among the stars in an exposure of so many seconds, in px."""
    start = plan.jd or 0
    return float(
        np.hypot(*(plan.positions(start + exposure / DAY) - plan.positions(start))[target])
    )
