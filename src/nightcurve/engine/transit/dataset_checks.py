"""Whether the datasets and the transits of a fit belong together."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.time_check import SCALE_REMEDY
from nightcurve.engine.lightcurve.time_columns import UNSTATED
from nightcurve.engine.sky.times import SECOND
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.first_guess import transit_gains
from nightcurve.engine.transit.model import transit_flux, transit_jacobian
from nightcurve.engine.transit.noise import NoiseGrid, estimate_noise
from nightcurve.engine.transit.problem import TC, fit_visit
from nightcurve.engine.transit.uncertainties import invert

SCALES_DIFFER = FindingKind(
    "scales-differ",
    "blocker",
    "Some datasets of a joint fit are in JD_UTC, and others are not.",
    "Give {} to convert them.",
    ("--coords",),
)
SCALE_UNSTATED = FindingKind(
    "scale-unstated",
    "warning",
    "Some datasets of a joint fit do not say which time scale they use.",
    SCALE_REMEDY,
    ("--column-map",),
)
DATASET_REPEATED = FindingKind(
    "dataset-repeated",
    "blocker",
    "The same frames are in a joint fit twice, so its errors are too small.",
    "Leave one out.",
)
PERIOD_MISSES = FindingKind(
    "period-misses",
    "blocker",
    "The given period does not carry the transit from one night to the others.",
    "Give {}, or correct {}.",
    ("--free-period", "--period"),
)
PERIOD_UNPINNED = FindingKind(
    "period-unpinned",
    "warning",
    "The nights do not fix the period.",
    "Check {}.",
    ("--period",),
)
DEPTHS_DISAGREE = FindingKind(
    "depths-disagree",
    "warning",
    "One transit of a joint fit is deeper or shallower than the others.",
    "Check its star and its regressors, or try {} or {}.",
    ("--dilution", "--depth-by-band"),
)
TIMES_DISAGREE = FindingKind(
    "times-disagree",
    "warning",
    "One transit of a joint fit is off the ephemeris.",
    "Check its clock and its time scale, or try {} or {}.",
    ("--free-period", "--free-times"),
)
NO_TRANSIT_IN_DATASET = FindingKind(
    "no-transit-in-dataset",
    "warning",
    "A dataset of a joint fit lies wholly outside the transits.",
    "Check its star, its clock and {}.",
    ("--period",),
)

BAND_UNKNOWN = FindingKind(
    "band-unknown",
    "warning",
    "A joint fit does not know each dataset's filter.",
    "Give {} once for each source.",
    ("--band",),
)

_DISCORD = 4.5  # sigma


@dataclass(frozen=True)
class Departure:
    """How one visit's transit differs from the joint one. Times are in days."""

    visit: int
    depth: float  # as a share of the joint one; 0 if they agree
    depth_error: float
    time: float
    time_error: float


def departures(fit: TransitFit) -> list[Departure]:
    """Return how far each visit that holds some of a transit departs from the joint fit."""
    return [_departure(fit, at) for at, own in enumerate(fit.visit_fits) if own.has_transit]


def _departure(fit: TransitFit, at: int) -> Departure:
    problem, own, point = fit.problem, fit.visit_fits[at], fit.x.tolist()
    visit, shape = own.visit, fit.shape(own.visit.band)
    since, shifts = fit.since(visit.time), np.linspace(-0.5, 0.5, 41) * fit.duration
    dip = transit_flux(1.2 * shifts, shape, visit.orbit) - 1
    dips = np.interp(since - shifts[:, None], 1.2 * shifts, dip, 0, 0)
    gains = transit_gains(visit, dips)
    if fit.settings.red_noise and gains.max() > gains[len(gains) // 2] + _DISCORD**2:
        # A shallow transit is drawn to any slow wiggle, unless that may be noise at each time.
        grid = NoiseGrid(visit, visit.design / visit.sigma)
        logs = grid.log_posterior((visit.flux - 1 - dips) / visit.sigma)
        gains = 2 * np.logaddexp.reduce(logs.reshape(len(dips), -1), axis=1)
    shift = float(shifts[gains.argmax()]) * (gains.max() > gains[len(gains) // 2] + _DISCORD**2)
    if shift:  # a transit that is far off leaves more than a slope explains, which passed for noise
        samples = problem.samples(at) - problem.delays(point, problem.cycles[at])[:, None]
        rows = transit_jacobian(samples - shift - point[TC], shape, visit.orbit)
        own = fit_visit(visit, own.noise.whole, rows, fit.settings.trend)
        if fit.settings.red_noise and not visit.from_space:
            (noise,) = estimate_noise([visit], [own.misfit], [own.absorbed])
            own = fit_visit(
                visit, replace(noise, widening=own.noise.widening), rows, fit.settings.trend
            )
    rows = own.projected(own.changes[[6, 0]])
    covariance = invert(rows @ rows.T)
    depth, step = (-covariance @ rows @ own.residuals).tolist()
    errors = np.sqrt(np.abs(covariance.diagonal())).tolist()
    return Departure(at, depth, errors[0], shift + step, errors[1])


def visit_name(fit: TransitFit, at: int) -> str:
    """Return a visit's name: its dataset's, with the date where that has several."""
    visit = fit.problem.visits[at]
    several = sum(other.dataset == visit.dataset for other in fit.visits) > 1
    date = f" ({visit.date})" if several else ""
    return (fit.datasets[visit.dataset].curve.name + date).strip()


def check_datasets(fit: TransitFit) -> Iterator[Finding]:
    curves = [dataset.curve for dataset in fit.datasets]
    yield from _check_scales(curves)
    yield from _check_repeats(curves)
    yield from _check_bands(fit)
    yield from _check_period(fit)
    if fit.detected and len(fit.visits) > 1:
        yield from _check_visits(fit)


def _check_bands(fit: TransitFit) -> Iterator[Finding]:
    unknown = [each.curve.name for each in fit.datasets if not each.curve.band]
    if len(fit.problem.bands) > 1 and unknown:
        said = f"The filter of {listed(unknown)} is unknown, and counts as one of its own."
        yield BAND_UNKNOWN(said)
    if fit.problem.joint.depth_by_band and len(fit.problem.bands) == 1:
        yield BAND_UNKNOWN("Rp/R* cannot go by band: the datasets have one filter, or name none.")


def _check_scales(datasets: Sequence[LightCurve]) -> Iterator[Finding]:
    scales = {dataset.scale for dataset in datasets}
    for scale, kind, words in (
        ("JD_UTC", SCALES_DIFFER, "are JD_UTC"),
        (UNSTATED, SCALE_UNSTATED, "have no stated scale"),
    ):
        if scale in scales and len(scales) > 1:
            names = listed([dataset.name for dataset in datasets if dataset.scale == scale])
            yield kind(
                f"The times of {names} {words}, and may be up to 9 minutes from the others'."
            )


def _check_repeats(datasets: Sequence[LightCurve]) -> Iterator[Finding]:
    """Two cameras can share their times, but not their noise."""
    if len(datasets) < 2:
        return
    ordered = [each.take(np.flatnonzero(each.in_use)) for each in map(_bare, datasets)]
    ordered = [each.take(np.argsort(each.time)) for each in ordered]
    for one, other in itertools.combinations(ordered, 2):
        if one.time[0] > other.time[-1] or other.time[0] > one.time[-1]:
            continue
        nearest = np.rint(np.interp(one.time, other.time, np.arange(len(other.time)))).astype(int)
        same = np.abs(other.time[nearest] - one.time) < 5 * SECOND
        steps = np.diff([one.flux[same], other.flux[nearest[same]]], 2)
        if same.sum() >= 20 and steps.any(axis=1).all() and np.corrcoef(steps)[0, 1] > 0.6:
            yield DATASET_REPEATED(
                f"{one.name} and {other.name} share their times and their noise."
            )


def _bare(curve: LightCurve) -> LightCurve:
    return LightCurve(curve.time, curve.flux, name=curve.name, kept=curve.kept)


def _check_period(fit: TransitFit) -> Iterator[Finding]:
    problem, start, given = fit.problem, fit.guess, fit.settings.period or 0.0
    period, span = fit.period, round((np.ptp(fit.time[fit.used])) / fit.period)
    if not (problem.joint.free_period or problem.joint.free_times):
        if start.gain > 50 and abs(start.period - given) * span > 0.2 * fit.duration:
            yield PERIOD_MISSES(
                f"With a period of {given:.9g} d some transits are missed; about "
                f"{start.period:.7g} d finds them."
            )
    elif problem.joint.free_period and len(fit.timing_weights) < 2:
        yield PERIOD_UNPINNED("Only one transit was seen, which says nothing of the period.")
    elif abs(period - given) * np.diff(sorted(fit.timing_weights)).min(initial=span) > 0.2 * period:
        yield PERIOD_UNPINNED(
            f"The period is far from the given {given:.9g} d, so the count of transits between the "
            "nights may be wrong."
        )


def _check_visits(fit: TransitFit) -> Iterator[Finding]:
    found = departures(fit)
    deep = [each for each in found if abs(each.depth) > max(_DISCORD * each.depth_error, 0.1)]
    late = [each for each in found if abs(each.time) > max(_DISCORD * each.time_error, 30 * SECOND)]
    if deep:
        worst = max(deep, key=lambda each: abs(each.depth) / each.depth_error)
        names = listed([visit_name(fit, each.visit) for each in deep])
        yield DEPTHS_DISAGREE(
            f"The transit in {visit_name(fit, worst.visit)} is "
            f"{with_error(1 + worst.depth, worst.depth_error)} times as deep as the joint one."
            + (f" These disagree: {names}." if len(deep) > 1 else "")
        )
    if late:
        worst = max(late, key=lambda each: abs(each.time) / each.time_error)
        names = listed([visit_name(fit, each.visit) for each in late])
        yield TIMES_DISAGREE(
            f"The transit in {visit_name(fit, worst.visit)} is "
            f"{with_error(1440 * worst.time, 1440 * worst.time_error)} min from the ephemeris."
            + (f" These disagree: {names}." if len(late) > 1 else "")
        )
    seen = {own.visit.dataset for own in fit.visit_fits if own.has_transit}
    if flat := [each.curve.name for at, each in enumerate(fit.datasets) if at not in seen]:
        yield NO_TRANSIT_IN_DATASET(f"By this ephemeris there is no transit in {listed(flat)}.")
