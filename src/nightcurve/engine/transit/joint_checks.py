"""Whether the datasets of a joint fit belong together, and what the fit has found."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.common.statistics import robust_sigma
from nightcurve.engine.lightcurve.dataset import Dataset
from nightcurve.engine.lightcurve.time_columns import UNSTATED
from nightcurve.engine.sky.times import SECOND, format_utc
from nightcurve.engine.transit.assessment import (
    FALSE_ALARM_LIMIT,
    GRAZING,
    NO_TRANSIT,
    NOT_CONVERGED,
    OUTLIERS,
    invert,
)
from nightcurve.engine.transit.joint_fit import JointFit, visit_noise
from nightcurve.engine.transit.joint_problem import PERIOD
from nightcurve.engine.transit.noise import Noise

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
    "Head their time columns BJD_TDB, HJD_UTC or JD_UTC.",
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

_DISCORD = 4.5  # sigma


@dataclass(frozen=True)
class Departure:
    """How one visit's transit differs from the joint one. Times are in days."""

    visit: int
    depth: float  # as a share of the joint one; 0 if they agree
    depth_error: float
    time: float
    time_error: float


def departures(fit: JointFit) -> list[Departure]:
    """Of each visit that holds some of a transit."""
    return [_departure(fit, at, noise) for at, noise in enumerate(fit.noises) if noise]


def _departure(fit: JointFit, at: int, noise: Noise) -> Departure:
    problem, own, shift = fit.problem, fit.visit_fits[at], 0.0
    visit, reach = problem.visits[at], fit.values["t14"] / 2
    shape = fit.shape(visit.band)._replace(tc=problem.mid_time(fit.x, problem.cycles[at]))
    for _ in range(4):
        rows = np.vstack([own.dip, own.by_shape[0]])
        response = invert(rows @ rows.T) @ rows
        depth, step = (-response @ own.residuals).tolist()
        errors = np.sqrt(np.abs(noise.covariance(response).diagonal())) * visit.widening
        # A transit that is far off leaves more than a slope explains, which passes for noise.
        if abs(step) < 2 * errors[1] or abs(shift + step) > reach:
            break
        moved = problem.fit_visit(visit, shape._replace(tc=shape.tc + shift + step))
        if not moved.dip.any():
            break
        own, noise, shift, step = (
            moved,
            visit_noise(visit, moved, fit.settings.red_noise),
            shift + step,
            0.0,
        )
    return Departure(at, depth, errors[0], shift + step, errors[1])


def significance(fit: JointFit) -> tuple[float, float]:
    """The transit's signal to noise over all visits, and the chance that noise gives as much."""
    signal = variance = 0.0
    for at, own in enumerate(fit.visit_fits):
        if (strength := float(own.dip @ own.dip)) > 0:
            noise = float(fit.noise_of(at, own.dip[None])[0, 0])
            signal += (strength - float(own.dip @ own.residuals)) * strength / noise
            variance += strength**2 / noise
    snr = signal / math.sqrt(variance) if variance else 0.0
    # As for one night, with more tries for a free period, and heavier tails than a Gaussian's.
    tries = 4 * fit.count() * (100 if PERIOD in fit.problem.free else 1)
    return snr, -math.expm1(-tries * math.erfc(snr / 1.2 / math.sqrt(2)) / 2)


def visit_name(fit: JointFit, at: int) -> str:
    """Its dataset's, with the date where that has several."""
    visit = fit.problem.visits[at]
    several = sum(other.dataset == visit.dataset for other in fit.problem.visits) > 1
    return (
        fit.datasets[visit.dataset].source
        + f" ({format_utc(fit.problem.origin + visit.middle)[:10]})" * several
    )


def check_joint(fit: JointFit) -> Iterator[Finding]:
    yield from fit.findings
    yield from _check_scales(fit.datasets)
    yield from _check_repeats(fit.datasets)
    detected = significance(fit)[1] < FALSE_ALARM_LIMIT
    if not detected:
        yield NO_TRANSIT(
            "No transit is detected: noise or drifts could make this dip. Do not report its Tc."
        )
    if not fit.converged:
        yield NOT_CONVERGED("The fit did not converge. Raise the step limit, or add priors.")
    if detected and fit.values["b"] + fit.values["rp_rs"] > 1:
        yield GRAZING(
            "The transit is grazing (V-shaped): Rp/R* and b trade off, and it may be a binary."
        )
    yield from _check_period(fit)
    if detected:
        yield from _check_visits(fit)


def _check_scales(datasets: Sequence[Dataset]) -> Iterator[Finding]:
    scales = {dataset.scale for dataset in datasets}
    for scale, kind, words in (
        ("JD_UTC", SCALES_DIFFER, "are JD_UTC"),
        (UNSTATED, SCALE_UNSTATED, "have no stated scale"),
    ):
        if scale in scales and len(scales) > 1:
            names = listed([dataset.source for dataset in datasets if dataset.scale == scale])
            yield kind(
                f"The times of {names} {words}, and may be up to 9 minutes from the others'."
            )


def _check_repeats(datasets: Sequence[Dataset]) -> Iterator[Finding]:
    """Two cameras can share their times, but not their noise."""
    for one, other in itertools.combinations(datasets, 2):
        if one.time[0] > other.time[-1] or other.time[0] > one.time[-1]:
            continue
        nearest = np.rint(np.interp(one.time, other.time, np.arange(len(other.time)))).astype(int)
        same = np.abs(other.time[nearest] - one.time) < 5 * SECOND
        steps = np.diff([one.flux[same], other.flux[nearest[same]]], 2)
        if same.sum() >= 20 and steps.any(axis=1).all() and np.corrcoef(steps)[0, 1] > 0.6:
            yield DATASET_REPEATED(
                f"{one.source} and {other.source} share their times and their noise."
            )


def _check_period(fit: JointFit) -> Iterator[Finding]:
    problem, start, given = fit.problem, fit.start, fit.settings.period or 0.0
    period, span = fit.values["period"], max(problem.cycles) - min(problem.cycles)
    if not (problem.joint.free_period or problem.joint.free_times):
        if start.gain > 50 and abs(start.period - given) * span > 0.2 * fit.values["t14"]:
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


def _check_visits(fit: JointFit) -> Iterator[Finding]:
    found = departures(fit)
    deep = [each for each in found if abs(each.depth) > max(_DISCORD * each.depth_error, 0.1)]
    late = [each for each in found if abs(each.time) > max(_DISCORD * each.time_error, 30 * SECOND)]
    if deep:
        worst = max(deep, key=lambda each: abs(each.depth) / each.depth_error)
        names = listed([visit_name(fit, each.visit) for each in deep])
        yield DEPTHS_DISAGREE(
            f"The transit in {visit_name(fit, worst.visit)} is "
            f"{with_error(1 + worst.depth, worst.depth_error)} times as deep as the joint one."
            + f" These disagree: {names}."
            * (len(deep) > 1)
        )
    if late:
        worst = max(late, key=lambda each: abs(each.time) / each.time_error)
        names = listed([visit_name(fit, each.visit) for each in late])
        yield TIMES_DISAGREE(
            f"The transit in {visit_name(fit, worst.visit)} is "
            f"{with_error(1440 * worst.time, 1440 * worst.time_error)} min from the ephemeris."
            + f" These disagree: {names}."
            * (len(late) > 1)
        )
    seen = {
        visit.dataset
        for visit, own in zip(fit.problem.visits, fit.visit_fits, strict=True)
        if own.dip.any()
    }
    if flat := [dataset.source for at, dataset in enumerate(fit.datasets) if at not in seen]:
        yield NO_TRANSIT_IN_DATASET(f"By this ephemeris there is no transit in {listed(flat)}.")
    spoiled = {
        fit.datasets[visit.dataset].source: None
        for visit, own in zip(fit.problem.visits, fit.visit_fits, strict=True)
        if own.dip.any() and np.abs(own.residuals).max() > 6 * max(robust_sigma(own.residuals), 0.7)
    }
    if spoiled:
        yield OUTLIERS(f"Outliers beyond 6 sigma are in {listed(list(spoiled))}. Mask them.")
