"""What the measurements show: which frames, comparisons and radius to use, and what to doubt."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.frames.date_slips import NEW_NIGHT
from nightcurve.engine.lightcurve.ensemble_columns import comparison_numbers, entered_magnitudes
from nightcurve.engine.lightcurve.star_checks import check_stars
from nightcurve.engine.lightcurve.star_curves import DETECTION, star_curves
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.night.measurement_table import flipped, in_reference
from nightcurve.engine.night.plan import Plan, Verdict
from nightcurve.engine.night.settings import FrameSettings
from nightcurve.engine.night.store import Rows, Store
from nightcurve.engine.photometry.apertures import Flag, aperture_name
from nightcurve.engine.photometry.blends import EXTENDED
from nightcurve.engine.photometry.detector_limits import check_wrapping
from nightcurve.engine.photometry.frame_checks import (
    blemished,
    stray_light,
    wandering,
)
from nightcurve.engine.photometry.pixel_repair import LEAST_FWHM
from nightcurve.engine.photometry.saturation import CLIPPING_FOUND, clipping_level
from nightcurve.engine.photometry.tracks import as_places
from nightcurve.engine.reduction.lights.blended_targets import (
    MOST_TARGETS,
    TARGET_OFF_STAR,
    check_blend,
)
from nightcurve.engine.reduction.lights.frame_placement import check_placing
from nightcurve.engine.reduction.methods.measured_night import MeasuredNight
from nightcurve.engine.reduction.methods.method import method_named
from nightcurve.engine.sky.times import DAY, check_leap_seconds, format_utc

_MOST_PEERS = 30  # comparisons that a target's motion and shape are held against

NO_COMPARISONS = FindingKind(
    "no-comparisons", "warning", "No comparison star was found.", "Give {}.", ("--comp",)
)
FIELD_FLIPPED = FindingKind("meridian-flip", "note", "The field turns over during the night.")
TIMES_REPEAT = FindingKind("times-repeat", "warning", "Several frames have one time.")
STRAY_LIGHT = FindingKind(
    "stray-light",
    "warning",
    "Frames that stray light has ruined are set aside. It is a note if they are few.",
    "To keep such frames, give {}.",
    ("--keep-ruined",),
)
TARGET_MOVES = FindingKind(
    "target-moves",
    "blocker",
    "The target moves among the stars, and its aperture does not follow a track.",
    "To follow it, give {}.",
    ("--moving",),
)
TARGET_BLEMISHED = FindingKind(
    "target-blemished",
    "warning",
    "In some frames a cosmic ray, a bad pixel or a trail lies on the target.",
    "Look at those frames, and mask them.",
)
FRAME_BLEMISHED = FindingKind(
    "frame-blemished",
    "note",
    "In a very few frames a cosmic ray, a bad pixel or a trail lies on the target.",
)


def judge(store: Store, plan: Plan, frames: FrameSettings) -> tuple[Verdict, list[Finding]]:
    """Return the frames, radius and comparisons to use, and what there is cause to doubt."""
    method = method_named(plan.method)
    if not method.finds_stars or (judged := _judge_frames(store, plan, frames)) is None:
        return Verdict(plan.usual_radius, {}), []
    first_verdict, of_frames = judged
    night = MeasuredNight(store, plan, frames, first_verdict)
    verdict, of_method = method.choose(night)
    comparisons = plan.comparisons(verdict.refused)
    # On a sharp image, a soft aperture much narrower than a star sways with where the pixels fall.
    sharp = plan.seeing if plan.tuning.edge and plan.seeing < LEAST_FWHM else 0.0
    inner = night.sums(plan.nearest_radius(0.85 * sharp))
    outer = night.sums(max(verdict.radius, night.usual) or len(plan.ladder) - 1)
    night.adopt(verdict)
    rows = night.rows(verdict.radius)
    return verdict, [
        *of_method,
        *of_frames,
        *check_placing(rows),
        *_check_motion(rows, outer, plan, comparisons),
        *_check_blends(rows, plan, verdict),
        *_check_shapes(rows, inner, outer, plan, comparisons),
        *_check_rows(rows, comparisons),
    ]


def _judge_frames(
    store: Store, plan: Plan, frames: FrameSettings
) -> tuple[Verdict, list[Finding]] | None:
    """Return which frames are ruined, and where stars clip. None if there are no frames."""
    radius = plan.usual_radius
    rows = store.rows(radius, len(plan.apertures), frames.excludes, with_stars=False)
    if not rows.labels:
        return None
    ruined = {} if frames.keep_ruined else stray_light(rows.sums, rows.exposure)
    # A galaxy's peak does not follow the seeing either.
    broad = [blend.star for blend in plan.blends if max(blend.shares) > EXTENDED]
    ceiling = clipping_level(rows.sums, broad)
    is_lower = ceiling and 0.98 * ceiling < 0.995 * (plan.camera.saturation or math.inf)
    by_label = {rows.labels[row]: reason for row, reason in ruined.items()}
    verdict = Verdict(radius, {}, ceiling if is_lower else None, by_label)
    return verdict, list(_check_verdict(verdict, plan, rows))


def check_table(table: Table, plan: Plan) -> list[Finding]:
    """Return what the night's own table shows of its stars."""
    targets = [at + 1 for at in plan.targets[:MOST_TARGETS]]
    curve = star_curves(table, targets, comparison_numbers(table))
    return check_stars(curve, entered_magnitudes(table), bool(plan.photometry.template))


def _check_verdict(verdict: Verdict, plan: Plan, rows: Rows) -> Iterator[Finding]:
    if verdict.ceiling:
        yield CLIPPING_FOUND(f"Peaks stop at {verdict.ceiling:.5g}, so pixels there are saturated.")
    if labels := list(verdict.ruined):
        yield STRAY_LIGHT(f"Stray light ruins {listed(labels)}.", labels).noted_if_few(len(rows.jd))
    yield from check_wrapping(plan.camera.signed_pixels, rows.sums["raw_peak"])


def _check_motion(
    rows: Rows, outer: np.ndarray, plan: Plan, comparisons: list[int]
) -> Iterator[Finding]:
    """Yield a blocker for each target that strays further than noise or a blend would take it."""
    targets, comparisons = plan.targets[:MOST_TARGETS], comparisons[:_MOST_PEERS]
    stars = [*targets, *comparisons]
    expected = as_places(np.array([plan.positions(jd)[stars] for jd in rows.jd.tolist()]))
    offsets = np.column_stack([np.dot((1, 1j), in_reference(rows, at)) for at in stars]) - expected
    sums = rows.sums[:, stars]
    net, error = sums["net"], sums["error"]
    seen = (net > 5 * np.fmin(error, 0.02 * np.nanmax(net, axis=0, initial=0))) & (net > 0)
    seen &= (net > 5 * error).any(axis=0) | (seen.mean(axis=0) > 0.8)  # noise alone wanders too
    reach = wandering(offsets, seen & (sums["flags"] & (Flag.NO_CENTROID | Flag.STAR_PASS) == 0))
    usual = float(np.median(reach[len(targets) :])) if comparisons else 0.0
    of_track = 3 * plan.track.scatter if plan.track else 0.0
    with np.errstate(all="ignore"):
        snrs = (net / error).T
    for at, moved, snr in zip(targets, reach, snrs, strict=False):
        jitter = 4 * plan.fwhm / max(finite_median(snr[snr > 3]), 3)
        jitter += 0.3 * max((plan.apertures[at].ellipse or (0,))[:2]) + of_track
        if any(blend.star == at for blend in plan.blends):
            # Its centroid slides to the other light as it fades.
            jitter += 2 * plan.fwhm * fading(outer["net"], at, comparisons)
        if moved > max(1.2, 0.3 * plan.fwhm, 4 * usual, jitter):
            name = aperture_name(at, "target")
            track = "from its track" if plan.moves[at] else "among the stars"
            yield TARGET_MOVES(f"{name} moves at least {moved:.1f} px {track}.", stars=[at + 1])


def fading(net: np.ndarray, star: int, comparisons: list[int]) -> float:
    """Return the share of its light that a star loses in the night, from `net` [row, star].

    Rows in which the comparisons have no light say nothing of it.
    """
    light = np.nansum(net[:, comparisons], axis=1) if comparisons else np.ones(len(net))
    flux = finite(net[light > 0, star] / light[light > 0])
    faintest, brightest = np.percentile(flux, (10, 90)) if flux.size else (0, 0)
    return float(1 - faintest / brightest) if brightest > 0 else 0.0


def _check_blends(rows: Rows, plan: Plan, verdict: Verdict) -> Iterator[Finding]:
    for blend in plan.blends:
        # A clipped core looks broad as well, and has a finding of its own.
        if not (rows.sums["flags"][:, blend.star] & Flag.SATURATED).astype(bool).mean() > 0.5:
            yield from check_blend(blend, plan, verdict.own_radii.get(blend.star, verdict.radius))


def _check_shapes(
    rows: Rows, inner: np.ndarray, outer: np.ndarray, plan: Plan, comparisons: list[int]
) -> Iterator[Finding]:
    blended = {blend.star for blend in plan.blends}  # their shapes follow the seeing
    for at in plan.targets[:MOST_TARGETS] if comparisons and len(plan.ladder) > 1 else ():
        star = plan.apertures[at]
        if star.check or star.is_shaped or at in blended or _is_trailed(at, plan, rows):
            continue
        if _has_no_centre(inner, outer, at, comparisons[:_MOST_PEERS]):
            said = f"The light in {aperture_name(at, 'target')} comes from beside the aperture."
            yield TARGET_OFF_STAR(said, stars=[at + 1])
            continue
        odd = blemished(rows.stars, inner, outer, at, comparisons[:_MOST_PEERS])
        # Just before and after a pass, the star's wing is already within the larger radius.
        passing = outer["flags"][:, at] & (Flag.STAR_PASS | Flag.STAR_SUBTRACTED) > 0
        odd &= np.convolve(passing, np.ones(3))[1:-1] == 0
        if labels := list(itertools.compress(rows.labels, odd)):
            kind = TARGET_BLEMISHED if len(labels) > max(2, odd.size / 100) else FRAME_BLEMISHED
            said = f"{aperture_name(at, 'target')} is not shaped like the other stars in "
            yield kind(f"{said}{listed(labels)}.", labels, [at + 1])


def _has_no_centre(inner: np.ndarray, outer: np.ndarray, at: int, others: list[int]) -> bool:
    """Return whether an aperture has light, but far less of it in the middle than others have."""
    alone = outer["flags"][:, at] & Flag.STAR_PASS == 0
    cells = np.ix_(alone, [at, *others])
    with np.errstate(all="ignore"):
        shares = np.nansum(inner["net"][cells], axis=0) / np.nansum(outer["net"][cells], axis=0)
        has_light = finite_median(outer["net"][:, at] / outer["error"][:, at]) > 1.5
        # In a frame or two, noise alone reaches that.
        noise = np.sqrt(np.nansum(outer["error"][:, at] ** 2))
        has_light &= np.nansum(outer["net"][:, at]) > DETECTION * noise
    return bool(has_light and shares[0] < 0.4 * finite_median(shares[1:]))


def _is_trailed(at: int, plan: Plan, rows: Rows) -> bool:
    """Return whether a moving target is drawn out, and so cannot have the stars' shape."""
    jd, half = float(rows.jd[-1]), float(np.nan_to_num(rows.exposure[-1])) / 2 / DAY
    return math.dist(plan.positions(jd - half)[at], plan.positions(jd + half)[at]) > 0.3 * plan.fwhm


def _check_rows(rows: Rows, comparisons: list[int]) -> Iterator[Finding]:
    if not comparisons:
        yield NO_COMPARISONS("No comparison star was found, so there is no relative flux.")
    for at in np.flatnonzero(np.diff(flipped(rows)) & (np.diff(rows.jd) < NEW_NIGHT))[:3]:
        time = format_utc(rows.jd[at : at + 2].mean())
        yield FIELD_FLIPPED(
            f"The field turns over (a meridian flip) at {time} UTC.", [rows.labels[at + 1]]
        )
    if repeats := [rows.labels[at + 1] for at in np.flatnonzero(np.diff(rows.jd) == 0)]:
        said = f"{len(repeats)} frames have the same time as another. Check the camera's clock."
        yield TIMES_REPEAT(said, repeats)
    yield from check_leap_seconds(float(rows.jd[-1]))
