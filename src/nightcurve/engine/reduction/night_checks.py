"""What the measurements show: which comparisons and radius to use, and what to warn of."""

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.night.measurement_table import flipped
from nightcurve.engine.night.plan import Plan, Verdict
from nightcurve.engine.night.store import Rows, Store
from nightcurve.engine.photometry.aperture_radii import best_radius, target_scatter
from nightcurve.engine.photometry.apertures import UNUSABLE, Flag, aperture_name
from nightcurve.engine.photometry.comparison_stars import (
    THICK_CLOUD,
    Refusal,
    clouded,
    vet_comparisons,
)
from nightcurve.engine.sky.times import check_leap_seconds, format_utc

TARGET_SATURATED = FindingKind(
    "target-saturated", "warning", "The target is saturated in frames that are in use."
)
TARGET_NONLINEAR = FindingKind("target-nonlinear", "warning", "The target is close to saturation.")
TARGET_AT_EDGE = FindingKind(
    "target-at-edge", "warning", "The frame's edge cuts the target's aperture or its sky."
)
MASKED_PIXEL = FindingKind("masked-pixel", "warning", "A masked pixel lies in an aperture.")
COMPARISON_GAPS = FindingKind(
    "comparison-gaps",
    "warning",
    "A comparison cannot be used in some frames, and the others stand in.",
)
THICK_CLOUD_SEEN = FindingKind(
    "thick-cloud", "warning", "Some frames have lost nearly all their light."
)
NO_COMPARISONS = FindingKind(
    "no-comparisons", "warning", "No comparison star was found.", "Give {}.", ("--comp",)
)
FIELD_FLIPPED = FindingKind("meridian-flip", "warning", "The field turns over during the night.")
TIMES_REPEAT = FindingKind("times-repeat", "warning", "Several frames have one time.")

_TARGET_DOUBTS = {
    Flag.SATURATED: (TARGET_SATURATED, "is saturated in {}; those points are wrong"),
    Flag.NONLINEAR: (TARGET_NONLINEAR, "is close to saturation in {}"),
    Flag.EDGE | Flag.NO_SKY: (TARGET_AT_EDGE, "is clipped by the edge in {}; they have no flux"),
    Flag.BAD_PIXEL: (MASKED_PIXEL, "has a masked pixel in its aperture in {}"),
}


def judge(store: Store, plan: Plan, excluded: tuple[str, ...]) -> tuple[Verdict, list[Finding]]:
    """The radius and the comparisons to use, and what the measurements give cause to doubt."""

    def rows_at(radius: int) -> Rows:
        return store.rows(radius, len(plan.apertures), excluded)

    radius = plan.ladder.index(plan.radii[0])
    rows = rows_at(radius)
    if not rows.labels:
        return Verdict(radius, {}), []
    refused = vet_comparisons(rows.sums, list(plan.candidates)) if plan.candidates else {}
    if plan.choose_radius:
        used = _comparisons(plan, refused)
        whole = [at for at in used if np.isfinite(rows.sums["net"][:, at]).all()] or used
        scatters = [
            target_scatter(rows_at(at).sums, plan.targets[0], whole)
            for at in range(len(plan.ladder))
        ]
        radius = best_radius(scatters, radius)
        rows = rows_at(radius)
        refused = vet_comparisons(rows.sums, list(plan.candidates)) if plan.candidates else {}
    return Verdict(radius, refused), _check_rows(rows, plan, _comparisons(plan, refused))


def _comparisons(plan: Plan, refused: dict[int, Refusal]) -> list[int]:
    return [at for at in range(len(plan.apertures)) if at not in (*plan.targets, *refused)]


def _check_rows(rows: Rows, plan: Plan, comparisons: list[int]) -> list[Finding]:
    flags = rows.sums["flags"]
    findings = []
    for at in plan.targets[:10]:
        for flag, (kind, doubt) in _TARGET_DOUBTS.items():
            if count := np.count_nonzero(flags[:, at] & flag):
                findings.append(
                    kind(
                        f"{aperture_name(at, 'target')} {doubt.format(counted(count, 'frame'))}.",
                        stars=[at + 1],
                    )
                )
    gaps = {at: np.count_nonzero(flags[:, at] & UNUSABLE) for at in comparisons}
    if listed := [f"{aperture_name(at, 'comparison')} ({n})" for at, n in gaps.items() if n]:
        findings.append(
            COMPARISON_GAPS(
                f"Saturated or off the frame in some frames: {', '.join(listed[:12])}. The other "
                "comparisons stand in there, scaled to leave no step."
            )
        )
    if comparisons and (dim := np.flatnonzero(clouded(rows.sums, comparisons))).size:
        findings.append(
            THICK_CLOUD_SEEN(
                f"The comparisons have under {THICK_CLOUD:.0%} of their usual light in "
                f"{counted(dim.size, 'frame')}, from {rows.labels[dim[0]]}. Consider masking there."
            )
        )
    if not comparisons:
        findings.append(
            NO_COMPARISONS("No comparison star was found, so there is no relative flux.")
        )
    for at in np.flatnonzero(np.diff(flipped(rows)))[:3]:
        time = rows.jd[at : at + 2].mean()
        findings.append(
            FIELD_FLIPPED(f"The field turns over (a meridian flip) at {format_utc(time)} UTC.")
        )
    if repeats := np.count_nonzero(np.diff(rows.jd) == 0):
        findings.append(
            TIMES_REPEAT(
                f"{repeats} frames have the same time as another. Check the camera's clock."
            )
        )
    return [*findings, *check_leap_seconds(float(rows.jd[-1]))]
