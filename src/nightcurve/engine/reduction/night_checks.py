"""What the measurements show: which frames, comparisons and radius to use, and what to doubt."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.lightcurve.ensemble_columns import comparison_numbers, entered_magnitudes
from nightcurve.engine.lightcurve.star_checks import check_stars
from nightcurve.engine.lightcurve.star_curves import star_curves
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.night.measurement_table import flipped, in_reference, rows_in_use
from nightcurve.engine.night.plan import Plan, Verdict
from nightcurve.engine.night.settings import FrameSettings
from nightcurve.engine.night.store import Rows, Store
from nightcurve.engine.photometry.aperture_radii import best_radius, target_scatter
from nightcurve.engine.photometry.apertures import Flag, aperture_name
from nightcurve.engine.photometry.comparison_stars import Refusal, vet_comparisons
from nightcurve.engine.photometry.detector_limits import check_wrapping
from nightcurve.engine.photometry.frame_checks import (
    blemished,
    concentration,
    stray_light,
    wandering,
)
from nightcurve.engine.photometry.pixel_repair import LEAST_FWHM
from nightcurve.engine.photometry.saturation import clipping_level
from nightcurve.engine.photometry.tracks import as_places
from nightcurve.engine.reduction.frame_placement import check_placing
from nightcurve.engine.reduction.method_verdict import (
    choose_own_radii,
    with_measured_noise,
)
from nightcurve.engine.sky.times import DAY, check_leap_seconds, format_utc

NO_COMPARISONS = FindingKind(
    "no-comparisons", "warning", "No comparison star was found.", "Give {}.", ("--comp",)
)
FIELD_FLIPPED = FindingKind("meridian-flip", "warning", "The field turns over during the night.")
TIMES_REPEAT = FindingKind("times-repeat", "warning", "Several frames have one time.")
CLIPPING_FOUND = FindingKind(
    "clipping-found",
    "note",
    "The stars' peaks show a saturation level that the header and the first frame did not.",
)
STRAY_LIGHT = FindingKind(
    "stray-light",
    "warning",
    "Frames that stray light has ruined are set aside.",
    "To keep them, give {}.",
    ("--keep-ruined",),
)
TARGET_MOVES = FindingKind(
    "target-moves",
    "blocker",
    "The target moves among the stars, and its aperture does not follow a track.",
    "To follow it, give {}.",
    ("--moving",),
)
TARGET_OFF_STAR = FindingKind(
    "target-off-star",
    "blocker",
    "The target's aperture holds the wings of other stars, but none of its own.",
    "Check {}, and name the frame that its position is from with {}.",
    ("--target", "--reference"),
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
    "In one or two frames a cosmic ray, a bad pixel or a trail lies on the target.",
)
_MOST_TARGETS = 10  # that are checked
_HELD_RECORDS = 5_000_000  # of a star in a frame at a radius; 64 bytes each


def judge(store: Store, plan: Plan, frames: FrameSettings) -> tuple[Verdict, list[Finding]]:
    """The frames, radius and comparisons to use, and what the measurements give cause to doubt."""
    radius = plan.ladder.index(plan.radii[0])
    if plan.pixel_mask or (judged := _judge_frames(store, plan, frames)) is None:
        return Verdict(radius, {}), []
    verdict, of_frames = judged
    radii_held = max(1, _HELD_RECORDS // (store.count() * len(plan.apertures)))

    @functools.lru_cache(radii_held)
    def sums_at(radius: int) -> np.ndarray:
        return rows_in_use(store, plan, verdict, radius, frames, with_stars=False).sums

    def vetted(radius: int) -> dict[int, Refusal]:
        sums, weighted = sums_at(radius), plan.precise is not None
        passing = bool(plan.track and plan.track.legs)
        return (
            vet_comparisons(sums, list(plan.candidates), weighted, passing)
            if plan.candidates
            else {}
        )

    refused = vetted(radius)
    own_radii: dict[int, int] = {}
    reasons: list[str] = []
    of_gain: list[Finding] = []
    if plan.precise and plan.choose_radius:
        own_radii, reason = choose_own_radii(plan, sums_at, _comparisons(plan, refused))
        radius, reasons = own_radii.pop(plan.targets[0]), [reason] if reason else []
    elif plan.choose_radius:
        used = _comparisons(plan, refused)
        is_whole = np.isfinite(sums_at(radius)["net"]).all(axis=0)
        whole = [at for at in used if is_whole[at]] or used
        ladder = map(sums_at, range(len(plan.ladder)))
        radius = best_radius([target_scatter(s, plan.targets[0], whole) for s in ladder], radius)
        refused = vetted(radius)
    final, comparisons = (
        replace(verdict, radius=radius, refused=refused),
        _comparisons(plan, refused),
    )
    if plan.precise:
        reasons.append(
            f"The ensemble is {counted(len(comparisons), 'star')}, each weighted by its own "
            "scatter."
        )
        final = replace(final, own_radii=own_radii, reasons=tuple(reasons))
        sky_noise = rows_in_use(store, plan, verdict, radius, frames).stars["sky_noise"].copy()
        final, of_gain = with_measured_noise(final, plan, sums_at, sky_noise, comparisons)
    # On a sharp image, a soft aperture much narrower than a star sways with where the pixels fall.
    sharp = plan.precise.fwhm if plan.precise and plan.precise.fwhm < LEAST_FWHM else 0.0
    smallest = plan.nearest_radius(0.85 * sharp)
    inner, outer = (
        sums_at(at)
        for at in (smallest, max(radius, plan.ladder.index(plan.radii[0])) or len(plan.ladder) - 1)
    )
    sums_at.cache_clear()
    rows = rows_in_use(store, plan, verdict, radius, frames)
    return final, [
        *of_gain,
        *of_frames,
        *check_placing(rows),
        *_check_motion(rows, plan, comparisons),
        *_check_shapes(rows, inner, outer, plan, comparisons),
        *_check_rows(rows, comparisons),
    ]


def _judge_frames(
    store: Store, plan: Plan, frames: FrameSettings
) -> tuple[Verdict, list[Finding]] | None:
    """Which frames are ruined, and where stars clip. None if there are no frames."""
    radius = plan.ladder.index(plan.radii[0])
    rows = store.rows(radius, len(plan.apertures), frames.excludes, with_stars=False)
    if not rows.labels:
        return None
    ruined = {} if frames.keep_ruined else stray_light(rows.sums, rows.exposure)
    ceiling = clipping_level(rows.sums)
    verdict = Verdict(
        radius,
        {},
        ceiling if ceiling and 0.98 * ceiling < 0.995 * (plan.saturation or math.inf) else None,
        {rows.labels[row]: reason for row, reason in ruined.items()},
    )
    return verdict, list(_check_verdict(verdict, plan, rows))


def check_table(table: Table, plan: Plan) -> list[Finding]:
    """What the night's own table shows of its stars."""
    targets = [at + 1 for at in plan.targets[:_MOST_TARGETS]]
    curve = star_curves(table, targets, comparison_numbers(table))
    return check_stars(curve, entered_magnitudes(table))


def _comparisons(plan: Plan, refused: dict[int, Refusal]) -> list[int]:
    left_out = {*plan.targets, *refused}
    return [at for at in range(len(plan.apertures)) if at not in left_out]


def _check_verdict(verdict: Verdict, plan: Plan, rows: Rows) -> Iterator[Finding]:
    if verdict.ceiling:
        yield CLIPPING_FOUND(f"Peaks stop at {verdict.ceiling:.5g}, so pixels there are saturated.")
    if labels := list(verdict.ruined):
        yield STRAY_LIGHT(f"Stray light ruins {listed(labels)}.", labels)
    yield from check_wrapping(plan.signed_pixels, rows.sums["raw_peak"])


def _check_motion(rows: Rows, plan: Plan, comparisons: list[int]) -> Iterator[Finding]:
    stars = [*plan.targets[:_MOST_TARGETS], *comparisons[:30]]
    expected = as_places(np.array([plan.positions(jd)[stars] for jd in rows.jd.tolist()]))
    offsets = np.column_stack([np.dot((1, 1j), in_reference(rows, at)) for at in stars]) - expected
    sums = rows.sums[:, stars]
    seen = (
        sums["net"] > 5 * np.fmin(sums["error"], 0.02 * np.nanmax(sums["net"], axis=0, initial=0))
    ) & (sums["net"] > 0)
    with np.errstate(all="ignore"):  # noise alone wanders too
        seen &= (sums["net"] > 5 * sums["error"]).any(axis=0) | (seen.mean(axis=0) > 0.8)
    reach = wandering(offsets, seen & (sums["flags"] & (Flag.NO_CENTROID | Flag.STAR_PASS) == 0))
    count = len(stars) - len(comparisons[:30])
    usual = float(np.median(reach[count:])) if comparisons else 0.0
    for at, moved, snr in zip(stars[:count], reach, (sums["net"] / sums["error"]).T, strict=False):
        jitter = 4 * plan.fwhm / max(finite_median(snr[snr > 3]), 3)
        jitter += 0.3 * max((plan.apertures[at].ellipse or (0,))[:2]) + 3 * (
            plan.track.scatter if plan.track else 0
        )
        if moved > max(1.2, 0.3 * plan.fwhm, 4 * usual, jitter):
            name = aperture_name(at, "target")
            track = "from its track" if plan.moves[at] else "among the stars"
            yield TARGET_MOVES(f"{name} moves at least {moved:.1f} px {track}.", stars=[at + 1])


def _check_shapes(
    rows: Rows, inner: np.ndarray, outer: np.ndarray, plan: Plan, comparisons: list[int]
) -> Iterator[Finding]:
    for at in plan.targets[:_MOST_TARGETS] if comparisons and len(plan.ladder) > 1 else ():
        star = plan.apertures[at]
        if star.check or star.ellipse or _is_trailed(at, plan, rows):
            continue
        name, others = aperture_name(at, "target"), comparisons[:30]
        clear = finite_median(outer["net"][:, at] / outer["error"][:, at]) > 1.5
        alone = outer["flags"][:, at] & Flag.STAR_PASS == 0
        cells = np.ix_(alone, [at, *others])
        if (
            clear
            and concentration(inner[cells], outer[cells], 0, [*range(1, len(others) + 1)]) < 0.4
        ):
            said = f"The light in {name} has no centre: it comes from beside the aperture."
            yield TARGET_OFF_STAR(said, stars=[at + 1])
        elif labels := list(
            itertools.compress(rows.labels, blemished(rows.stars, inner, outer, at, others))
        ):
            kind = TARGET_BLEMISHED if len(labels) > 2 else FRAME_BLEMISHED
            yield kind(
                f"{name} is not shaped like the other stars in {listed(labels)}.", labels, [at + 1]
            )


def _is_trailed(at: int, plan: Plan, rows: Rows) -> bool:
    """Whether a moving target is longer than the stars, and so cannot be held to their shape."""
    jd, half = float(rows.jd[-1]), float(np.nan_to_num(rows.exposure[-1])) / 2 / DAY
    return math.dist(plan.positions(jd - half)[at], plan.positions(jd + half)[at]) > 0.3 * plan.fwhm


def _check_rows(rows: Rows, comparisons: list[int]) -> Iterator[Finding]:
    if not comparisons:
        yield NO_COMPARISONS("No comparison star was found, so there is no relative flux.")
    for at in np.flatnonzero(np.diff(flipped(rows)))[:3]:
        time = format_utc(rows.jd[at : at + 2].mean())
        yield FIELD_FLIPPED(
            f"The field turns over (a meridian flip) at {time} UTC.", [rows.labels[at + 1]]
        )
    if repeats := [rows.labels[at + 1] for at in np.flatnonzero(np.diff(rows.jd) == 0)]:
        said = f"{len(repeats)} frames have the same time as another. Check the camera's clock."
        yield TIMES_REPEAT(said, repeats)
    yield from check_leap_seconds(float(rows.jd[-1]))
