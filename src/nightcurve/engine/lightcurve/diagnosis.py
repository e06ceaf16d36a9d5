"""The causes of a bad night, as its field stars show them, and what each costs the curve.

A cost is in ppt: the error that the cause puts into the curve's mean over half an hour, which is
about what a transit's depth and edges are measured by.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted, with_error
from nightcurve.engine.common.statistics import (
    bend_scatter,
    finite,
    finite_median,
    robust_step_scatter,
)
from nightcurve.engine.lightcurve.star_curves import FEWEST_ROWS, StarCurves
from nightcurve.engine.lightcurve.table import MERIDIAN_FLIP, optional_numbers, star_places, typical

CLEAR = 0.8  # transparency above which a point is not called cloudy
JUMP_COLUMN = "Jump_"  # and a number: the regressors that give each pointing segment an offset

POINTING_JUMPS = FindingKind(
    "pointing-jumps",
    "warning",
    "The stars jump to other pixels, and their light changes with the jumps.",
    "Fit an offset for each pointing with {}; next time, guide.",
    ("--segments",),
    explains=(
        *("comparison-varies", "rests-on-comparisons", "rests-on-stretch", "field-wanders"),
        *("neighbours-share-dip", "flip-step", "errors-off"),
    ),
)
CLOUDY_NIGHT = FindingKind(
    "cloudy-night",
    "warning",
    "Most of the curve's noise comes from frames under cloud.",
    "Mask them with {}.",
    ("--min-transparency",),
    explains=(
        *("thick-cloud", "under-cloud", "outliers", "errors-off", "point-errors-off"),
        *("target-blemished", "rests-on-stretch", "field-wanders"),
    ),
)
SKY_NEGATIVE = FindingKind(
    "sky-negative",
    "warning",
    "The calibrated sky is below zero, so the bias or the dark is not at the lights' level.",
    "Take biases or darks on the night, once the camera has settled, for {} and {}.",
    ("--bias", "--dark"),
)
FLIP_STEP = FindingKind(
    "flip-step",
    "warning",
    "The target's light steps at a meridian flip.",
    "To fit the step, add Meridian_Flip to {}.",
    ("--detrend",),
)
CAUSES = (POINTING_JUMPS, CLOUDY_NIGHT, SKY_NEGATIVE)

_HALF_HOUR = 1 / 48
_BRIGHTEST = 10  # the comparisons that are looked at
_SHORTEST_SEGMENT, _MOST_SEGMENTS = 5, 8
_BESIDE_A_JUMP = 15  # rows on either side that measure its step
_LEAST_STEP = 0.003  # any flat field leaves smaller ones


def check_causes(curves: StarCurves) -> Iterator[Finding]:
    """Yield the causes of one night's faults.

    From night to night the pointing and the sky are bound to change.
    """
    times = finite(optional_numbers(curves.table, "JD_UTC"))
    one_night = len(times) >= 2 * FEWEST_ROWS and np.ptp(times) < 1
    if one_night and len(curves.targets) and len(curves.comparisons):
        yield from _check_pointing(curves)
        yield from _check_cloud(curves)
        yield from _check_sky(curves)


def _comparison_changes(curves: StarCurves) -> dict[int, np.ndarray]:
    """Return the brightest comparisons' changes as a share of their light, by their lines."""
    if len(curves.comparisons) < 2:
        return {}
    light = np.nan_to_num(curves.counts.net[curves.comparisons]).sum(axis=1)
    lines = curves.comparisons[np.argsort(-light)[:_BRIGHTEST]].tolist()
    fluxes = {line: curves.relative(line)[0] for line in lines}
    return {at: f / finite_median(f) - 1 for at, f in fluxes.items() if finite_median(f) > 0}


def _places(curves: StarCurves) -> np.ndarray:
    """Return a field star's place in each row, as x + iy. The target may be an asteroid."""
    line = int([*curves.comparisons, *curves.targets][0])
    return star_places(curves.table, curves.counts.numbers[line])


def pointing_segments(curves: StarCurves) -> list[np.ndarray]:
    """Return the rows of each of the longest runs between jumps, in order.

    A jump moves a star off its own image, and far further than it moves between other frames.
    """
    places = _places(curves)
    rows = np.flatnonzero(np.isfinite(places))
    if len(rows) < 2 * _SHORTEST_SEGMENT:
        return []
    steps = np.abs(np.diff(places[rows]))
    least = np.nanmax([typical(curves.table, "FWHM_Mean"), 3, 8 * np.median(steps)])
    runs = sorted(np.split(rows, np.flatnonzero(steps > least) + 1), key=len, reverse=True)
    return sorted((run for run in runs[:_MOST_SEGMENTS] if len(run) >= _SHORTEST_SEGMENT), key=min)


def _step(flux: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> float:
    """Return a curve's change from one segment to the next; 0 where noise could have made it."""
    sides = flux[earlier[-_BESIDE_A_JUMP:]], flux[later[:_BESIDE_A_JUMP]]
    before, after = (side[np.isfinite(side)] for side in sides)
    if min(len(before), len(after)) < 3:
        return 0.0
    step = float(np.median(after) - np.median(before))
    error = 1.25 * math.hypot(*(side.std(ddof=1) / len(side) ** 0.5 for side in (before, after)))
    return step if abs(step) > max(4 * error, _LEAST_STEP) else 0.0


def _check_pointing(curves: StarCurves) -> Iterator[Finding]:
    segments = pointing_segments(curves)
    jumps = list(itertools.pairwise(segments))
    if not (stars := _comparison_changes(curves) if jumps else {}):
        return
    steps = np.array([[_step(flux, *jump) for jump in jumps] for flux in stars.values()])
    # One star may lie on a speck. The target's own steps cannot be told from its transit.
    steps *= np.count_nonzero(steps, axis=0) >= max(len(stars) / 3, 2)
    if not (stepping := steps.any(axis=1)).any():
        return
    levels = np.repeat(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))), list(map(len, segments)), 1)
    places = _places(curves)
    longest = max(abs(places[later[0]] - places[earlier[-1]]) for earlier, later in jumps)
    said = (
        f"The pointing jumps {counted(len(jumps), 'time')}, by up to {longest:.0f} px, and the "
        f"comparisons step by up to {1000 * np.abs(steps).max():.0f} ppt there."
    )
    numbers = [curves.counts.numbers[line] for line in np.array(list(stars))[stepping]]
    finding = POINTING_JUMPS(said, stars=numbers)
    if f"{JUMP_COLUMN}1" in curves.table:
        finding = finding.remedied("An offset for each pointing takes some of the transit too.")
    yield finding.costing(1000 * float(np.median(levels[stepping].std(axis=1))))


def check_flip(curves: StarCurves) -> Iterator[Finding]:
    """Yield a warning for each meridian flip at which the target steps, beyond its local slope."""
    sides, time = (optional_numbers(curves.table, name) for name in (MERIDIAN_FLIP, "JD_UTC"))
    if not (len(curves.targets) and len(curves.comparisons) and len(set(finite(sides))) > 1):
        return
    flux = curves.relative(curves.targets[0])[0]
    rows = np.flatnonzero(np.isfinite(sides + time + flux))
    for at in np.flatnonzero(np.diff(sides[rows])) + 1:
        near = rows[max(at - _BESIDE_A_JUMP, 0) : at + _BESIDE_A_JUMP]
        near = near[np.abs(time[near] - time[rows[at]]) < 4 * _HALF_HOUR]
        later = sides[near] == sides[rows[at]]
        if min(later.sum(), (~later).sum()) < 3 or not (level := np.median(flux[near])) > 0:
            continue
        design = np.column_stack([later, np.ones(len(near)), time[near] - time[rows[at]]])
        solver = np.linalg.pinv(design)
        terms = solver @ flux[near] / level
        error = np.std(flux[near] / level - design @ terms, ddof=3) * np.linalg.norm(solver[0])
        if abs(terms[0]) > max(3 * error, _LEAST_STEP):
            step = with_error(1000 * terms[0], 1000 * error)
            said = f"The target steps by {step} ppt at the meridian flip."
            yield FLIP_STEP(said, [curves.labels[rows[at]]])


def _points_in_half_an_hour(curves: StarCurves) -> float:
    cadence = finite_median(np.abs(np.diff(optional_numbers(curves.table, "JD_UTC"))))
    return min(max(_HALF_HOUR / cadence, 1), len(curves.labels)) if cadence > 0 else 10


def _check_cloud(curves: StarCurves) -> Iterator[Finding]:
    cloudy = curves.transparency < CLEAR
    if cloudy.mean() < 0.1:
        return
    flux = curves.relative(curves.targets[0])[0]
    # Only among neighbouring rows: across a gap, a variable target's own change would count.
    parts = np.where([cloudy, ~cloudy], flux, np.nan)
    if np.isfinite(np.diff(parts, 2)).sum(axis=1).min() < FEWEST_ROWS:
        return
    under, clear = (1000 * bend_scatter(parts) / abs(finite_median(flux))).tolist()
    excess = cloudy.mean() * (under**2 - clear**2)
    if under > 3 * clear and excess > clear**2:
        said = (
            f"Cloud dims {cloudy.sum()} of {len(cloudy)} frames. They scatter by {under:.0f} ppt, "
            f"and the clear ones by {clear:.1f}."
        )
        cost = math.sqrt((under**2 - clear**2) / _points_in_half_an_hour(curves))
        yield CLOUDY_NIGHT(said, curves.labels_of(cloudy)).costing(cost)


def _check_sky(curves: StarCurves) -> Iterator[Finding]:
    sky = optional_numbers(curves.table, f"Sky/Pixel_{curves.name(curves.targets[0])}")
    known = np.isfinite(sky)
    if known.sum() < FEWEST_ROWS:
        return
    # A sky that was subtracted scatters about zero, and stays there.
    below = sky < -max(5 * robust_step_scatter(sky[known]), 2)
    if below.mean() < 0.05:
        return
    said = f"The sky is negative in {below.sum()} frames, down to {np.nanmin(sky):.0f} ADU."
    yield SKY_NEGATIVE(said, curves.labels_of(below)).costing(_share_that_follows(curves, sky))


def _share_that_follows(curves: StarCurves, values: np.ndarray) -> float:
    """Return the RMS in ppt of what follows some values in a star, apart from cloud and jumps."""
    starts = [rows[0] for rows in pointing_segments(curves)[1:]]
    segments = np.searchsorted(starts, np.arange(len(values)), side="right")
    costs = []
    for flux in _comparison_changes(curves).values():
        rows = np.isfinite(flux + values) & ~(curves.transparency < CLEAR)
        if rows.sum() >= 2 * FEWEST_ROWS:
            design = np.column_stack([values[rows], segments[rows, None] == np.unique(segments)])
            costs.append(abs(np.linalg.lstsq(design, flux[rows])[0][0]) * values[rows].std())
    return 1000 * float(np.median(costs)) if costs else 0.0
