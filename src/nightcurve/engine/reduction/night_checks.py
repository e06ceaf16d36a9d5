"""What the measurements show: which comparisons and radius to use, and what to warn of."""

import numpy as np

from nightcurve.engine.common.formatting import counted
from nightcurve.engine.night.folder import Verdict
from nightcurve.engine.night.measurement_table import flipped
from nightcurve.engine.night.plan import Plan
from nightcurve.engine.night.store import Rows, Store
from nightcurve.engine.photometry.aperture_radii import best_radius, target_scatter
from nightcurve.engine.photometry.apertures import UNUSABLE, Flag, aperture_name
from nightcurve.engine.photometry.comparison_stars import THICK_CLOUD, clouded, vet_comparisons
from nightcurve.engine.sky.times import format_utc, leap_second_note

_TARGET_DOUBTS = {
    Flag.SATURATED: "is saturated in {}; those points are wrong",
    Flag.NONLINEAR: "is close to saturation in {}",
    Flag.EDGE | Flag.NO_SKY: "is clipped by the edge in {}; they have no flux",
    Flag.BAD_PIXEL: "has a masked pixel in its aperture in {}",
}


def judge(store: Store, plan: Plan, excluded: tuple[str, ...]) -> tuple[Verdict, list[str]]:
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
    return Verdict(radius, refused), _warnings(rows, plan, _comparisons(plan, refused))


def _comparisons(plan: Plan, refused: dict[int, str]) -> list[int]:
    return [at for at in range(len(plan.apertures)) if at not in (*plan.targets, *refused)]


def _warnings(rows: Rows, plan: Plan, comparisons: list[int]) -> list[str]:
    flags = rows.sums["flags"]
    warnings = []
    for at in plan.targets[:10]:
        for flag, doubt in _TARGET_DOUBTS.items():
            if count := np.count_nonzero(flags[:, at] & flag):
                warnings.append(
                    f"{aperture_name(at, 'target')} {doubt.format(counted(count, 'frame'))}."
                )
    gaps = {at: np.count_nonzero(flags[:, at] & UNUSABLE) for at in comparisons}
    if listed := [f"{aperture_name(at, 'comparison')} ({n})" for at, n in gaps.items() if n]:
        warnings.append(
            f"Saturated or off the frame in some frames: {', '.join(listed[:12])}. The other "
            "comparisons stand in there, scaled to leave no step."
        )
    if comparisons and (dim := np.flatnonzero(clouded(rows.sums, comparisons))).size:
        warnings.append(
            f"The comparisons have under {THICK_CLOUD:.0%} of their usual light in "
            f"{counted(dim.size, 'frame')}, from {rows.labels[dim[0]]}. Consider masking there."
        )
    if not comparisons:
        warnings.append("No comparison star was found, so there is no relative flux. Give --comp.")
    for at in np.flatnonzero(np.diff(flipped(rows)))[:3]:
        time = rows.jd[at : at + 2].mean()
        warnings.append(f"The field turns over (a meridian flip) at {format_utc(time)} UTC.")
    if repeats := np.count_nonzero(np.diff(rows.jd) == 0):
        warnings.append(
            f"{repeats} frames have the same time as another. Check the camera's clock."
        )
    return [*warnings, *filter(None, [leap_second_note(float(rows.jd[-1]))])]
