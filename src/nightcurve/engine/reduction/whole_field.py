"""Measuring every star of a field, for the search for variables."""

import math
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.calibration.self_dark import spike_map
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.frames.colour import is_mosaic
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.night.plan import Plan
from nightcurve.engine.night.records import FrameEntry, Measured
from nightcurve.engine.night.settings import NightSettings, TargetSettings
from nightcurve.engine.photometry.apertures import MAX_APERTURES, UNUSABLE, Aperture, Flag
from nightcurve.engine.photometry.detection import detect_stars
from nightcurve.engine.photometry.detector_limits import GAIN_ASSUMED
from nightcurve.engine.photometry.photometer import measure_stars
from nightcurve.engine.photometry.settings import PhotometrySettings, Precise
from nightcurve.engine.photometry.stacks import stack_starts
from nightcurve.engine.reduction.calibrated_view import open_view
from nightcurve.engine.reduction.frame_measurement import Measurer
from nightcurve.engine.reduction.method_trials import settle_method
from nightcurve.engine.reduction.night_masters import (
    calibration_for,
    prepare_masters,
    with_hot_pixels,
)
from nightcurve.engine.reduction.planner import make_plan
from nightcurve.engine.reduction.reference_frame import (
    SAMPLES,
    Reference,
    find_reference,
    sample_night,
)
from nightcurve.engine.reduction.scan import Scan, scan_frames
from nightcurve.engine.reduction.workers import measure_all
from nightcurve.engine.variability.ranking import FEWEST_FRAMES, FieldCounts

FIELD_CUT = FindingKind(
    "field-cut", "warning", "The field has more stars than a search can measure."
)
FRAMES_UNSEARCHED = FindingKind(
    "frames-unsearched", "warning", "Some frames could not be measured for the search."
)

_RADII = (0.7, 1.0, 1.45)  # FWHM
_MOST_CENTRED = 150
_HOT_PIXEL_FRAMES = 16


@dataclass(frozen=True, eq=False)
class MeasuredField:
    """`saturated` [star] marks those that are so in most frames."""

    plan: Plan
    jd: np.ndarray
    counts: FieldCounts
    saturated: np.ndarray
    findings: list[Finding]


def measure_field(settings: NightSettings, folder: Path, progress: Progress) -> MeasuredField:
    """By the precise method. The masters are kept in `folder`; the night's stars play no part."""
    target = TargetSettings(
        plate_solve=settings.target.plate_solve, solution=settings.target.solution, kind="variable"
    )
    stack, settings = (
        settings.frames.stack,
        replace(
            settings,
            apertures=(),
            target=target,
            photometry=PhotometrySettings(
                method="precise", sky_plane=settings.photometry.sky_plane
            ),
            frames=replace(settings.frames, stack=""),
        ),
    )
    found = scan_frames(settings, None, progress)
    if found.times == "bjd":
        raise InputError(
            f"{settings.frames.source} is a pixel file, of one star. Reduce it instead."
        )
    lights = [entry for entry in found.lights if not settings.frames.excludes(entry.label)]
    _need_frames(len(lights), settings)
    masters, findings = prepare_masters(
        settings, found, calibration_for(settings, found), folder, progress
    )
    plan = _plan(settings, found, masters, progress)
    plan, masters = settle_method(plan, settings, found, masters, folder, progress)
    assert plan.precise is not None
    # Repair takes a blend's light for bad pixels in some frames, which would pass for a change.
    plan = replace(plan, precise=replace(plan.precise, repair=False))
    masters = _without_hot_pixels(masters, lights, settings, plan.fwhm)
    rows, lost = [], [each.label for each in found.skipped]
    with closing(measure_all(Measurer(settings, plan, masters), lights, settings.run)) as results:
        for done, result in enumerate(results, 1):
            progress("measuring the field", done, len(lights))
            if isinstance(result, Measured):
                rows.append(_row(result, plan))
            else:
                lost.append(result.label)
    _need_frames(len(rows), settings)
    frames, net, error, saturated = map(
        np.array, zip(*sorted(rows, key=lambda row: row[0][0]), strict=True)
    )
    jd, exposure, angle = frames.T[:3]
    starts = stack_starts(stack, jd, exposure, np.cos(angle) < 0)
    _need_frames(len(starts), settings)
    net, variance = (np.add.reduceat(part, starts).transpose(1, 2, 0) for part in (net, error**2))
    means = (np.add.reduceat(frames, starts) / np.diff([*starts, len(jd)])[:, None]).T
    xy = np.array([star.xy for star in plan.apertures])
    findings += [*found.findings, *plan.findings]
    if lost:
        findings.append(
            FRAMES_UNSEARCHED(f"{counted(len(lost), 'file')} left out: {listed(lost)}.", lost)
        )
    counts = FieldCounts(xy, net, np.sqrt(variance), means[3], means[4:])
    return MeasuredField(plan, means[0], counts, saturated.mean(axis=0) > 0.5, findings)


def _without_hot_pixels(
    masters: NightMasters, lights: list[FrameEntry], settings: NightSettings, fwhm: float
) -> NightMasters:
    """Any hot pixel that a dark has left would make a variable of each star that drifts over it."""
    samples = lights[:: -(-len(lights) // _HOT_PIXEL_FRAMES)]

    def images() -> Iterator[np.ndarray]:
        for entry in samples:
            with suppress(InputError):
                view = open_view(entry, settings, masters)
                if not is_mosaic(view.frame):  # there, neighbours are of other colours
                    yield view.calibrated.read()

    if (hot := spike_map(images(), fwhm)) is None:
        return masters
    return with_hot_pixels(masters, hot if masters.usual.hot is None else hot + masters.usual.hot)


def _need_frames(count: int, settings: NightSettings) -> None:
    if count < FEWEST_FRAMES:
        raise InputError(
            f"{settings.frames.source} gives {counted(count, 'point')} in one filter, and a search "
            f"needs {FEWEST_FRAMES}. Give more frames."
        )


def _row(
    result: Measured, plan: Plan
) -> tuple[tuple[float, ...], np.ndarray, np.ndarray, np.ndarray]:
    """Only what the ranking needs, so that thousands of stars and frames fit in memory."""
    sums, entry = result.values.sums, result.entry
    spoilt = sums["flags"] & (UNUSABLE | Flag.NONLINEAR) != 0
    centred = np.array([star.centroid for star in plan.apertures]) & ~spoilt[0]
    # The share of the light in the smallest aperture follows the seeing more finely than a FWHM.
    share = np.nansum(sums["net"][0, centred]) / (np.nansum(sums["net"][-1, centred]) or math.nan)
    seeing = (
        plan.ladder[0] / math.sqrt(-math.log2(1 - min(share, 0.99))) * 2 if share > 0 else math.nan
    )
    middle = result.transform.apply(np.array(plan.shape[::-1]) / 2)
    facts = (entry.jd or 0.0, entry.setup.exposure or 0.0, result.transform.angle, seeing, *middle)
    net, error = (
        np.where(spoilt, np.nan, sums[name]).astype(np.float32) for name in ("net", "error")
    )
    return facts, net, error, sums["flags"][0] & (Flag.SATURATED | Flag.NONLINEAR) != 0


def _plan(settings: NightSettings, found: Scan, masters: NightMasters, progress: Progress) -> Plan:
    """Only bright stars that stand alone are centred; they place the others, blends included."""
    from scipy.spatial import KDTree

    progress("finding stars", 0, 0)
    reference = find_reference(settings, found, masters)
    xy = _every_star(reference, settings, found, masters, progress)
    if len(xy) < 2:
        raise InputError(
            f"{reference.entry.label} shows too few stars to search. Name another with --reference."
        )
    pair = tuple(
        Aperture(x + 1, y + 1, role, False)
        for (x, y), role in zip(xy[:2].tolist(), ("target", "comparison"), strict=True)
    )
    named = replace(
        settings,
        apertures=pair,
        frames=replace(settings.frames, reference=str(reference.entry.path)),
    )
    plan, _ = make_plan(named, found, masters, progress)
    fwhm = plan.precise.fwhm if plan.precise else plan.fwhm
    findings = [*reference.findings, *(f for f in plan.findings if f.code != GAIN_ASSUMED.code)]
    if len(xy) > MAX_APERTURES:
        findings.append(FIELD_CUT(f"Only the {MAX_APERTURES} brightest stars are searched."))
        xy = xy[:MAX_APERTURES]
    alone = KDTree(xy).query(xy, 2)[0][:, 1] > 3 * fwhm
    widths = measure_stars(reference.view.pixels, xy[:1000], plan.radii)
    size = np.hypot(widths["x_width"], widths["y_width"])
    alone[:1000] &= size < 1.05 * finite_median(size[alone[:1000]])  # a close pair is wider
    centred = alone & (np.cumsum(alone) <= max(min(_MOST_CENTRED, alone.sum() // 2), 8))
    ladder = tuple(max(round(fwhm * factor, 2), 1.2 + 0.5 * at) for at, factor in enumerate(_RADII))
    return replace(
        plan,
        apertures=tuple(
            Aperture(x + 1, y + 1, "comparison" if at else "target", bool(centred[at]))
            for at, (x, y) in enumerate(xy.tolist())
        ),
        velocities=(0.0,) * xy.size,
        ladder=ladder,
        precise=Precise(fwhm, max(0.7 * fwhm, 1.5)),
        findings=tuple(findings),
    )


def _every_star(
    reference: Reference,
    settings: NightSettings,
    found: Scan,
    masters: NightMasters,
    progress: Progress,
) -> np.ndarray:
    """The mean positions, brightest first, of what shows in several frames from across the night.

    So a star counts that is faint in the reference frame, and a cosmic ray does not.
    """
    from scipy.spatial import KDTree

    first = detect_stars(reference.image, MAX_APERTURES + 1)
    total, seen, flux = first.xy.copy(), np.ones(len(first)), first.flux
    for entry, view, transform in sample_night(
        found.lights, settings, masters, reference.field(math.inf), SAMPLES
    ):
        progress("finding stars", 0, 0)
        if entry is reference.entry or not len(
            stars := detect_stars(view.pixels.read(), MAX_APERTURES + 1)
        ):
            continue
        xy = transform.inverse().apply(stars.xy)
        distance, nearest = KDTree(total / seen[:, None]).query(xy)
        same, new = distance < max(0.5 * first.fwhm, 1.2), distance > max(first.fwhm, 2)
        np.add.at(total, nearest[same], xy[same])
        np.add.at(seen, nearest[same], 1)
        total, seen, flux = (
            np.vstack([total, xy[new]]),
            np.append(seen, np.ones(new.sum())),
            np.append(flux, stars.flux[new]),
        )
    xy = total / seen[:, None]
    kept = np.flatnonzero((seen >= min(2, seen.max())) & inside(xy, reference.image.shape, 2))
    return xy[kept[np.argsort(-flux[kept])]]
