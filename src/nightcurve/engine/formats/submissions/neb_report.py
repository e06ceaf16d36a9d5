"""The NEB check as TFOP wants it: a table, a plot for each star, and dmag against RMS."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.formats.submissions.report import SOFTWARE
from nightcurve.engine.lightcurve import neb
from nightcurve.engine.lightcurve.neb import CheckedStar
from nightcurve.engine.lightcurve.time_columns import time_axis
from nightcurve.engine.plotting.drawing import Drawing, Trace

Window = tuple[float, float] | None

_STYLES = {
    neb.CLEARED: ("green", "point"),
    neb.TOO_FAINT: ("teal", "box"),
    neb.LIKELY_CLEARED: ("blue", "triangle"),
    neb.FLUX_TOO_LOW: ("orange", "cross"),
    neb.NOT_CLEARED: ("red", "x"),
}
_HEADINGS = (
    "Star",
    "Separation",
    "PA(deg)",
    "dmag",
    "RMS(ppt)",
    "NEBdepth(ppt)",
    "NEBdepth/RMS",
    "Radius(px)",
)
_KEY = """
Cleared: the required depth is at least 5 times the RMS in 3-minute bins.
Likely cleared: it is 3 to 5 times the RMS.
Cleared-too faint: the required depth is 1000 ppt or more.
Not Cleared: it is under 3 times the RMS, or the star dips by half of the required depth.
Flux too low: under 2 net counts for each pixel of the aperture.
NEBdepth = predicted depth x 10^((dmag - 0.5) / 2.5); the 0.5 allows for the TESS band.
Each neighbour is measured in the radius in which NEBdepth/RMS is highest.
"""


@dataclass(frozen=True)
class Coverage:
    """How much of the circle about the target a check speaks for."""

    all_measured: bool = True  # whether stars without an aperture were sought
    off_frame: float = 0.0  # as a share of its area; 0 where that is not known


def neb_table(
    checked: Sequence[CheckedStar],
    coverage: Coverage,
    depth: float,
    title: str,
    caveats: Sequence[str] = (),
) -> str:
    rows = [(*_HEADINGS, "Disposition"), *map(_row, checked)]
    lines = [f"NEB check: {title}", f"Predicted depth {depth:g} ppt. Made by {SOFTWARE}.", ""]
    lines += aligned(rows)
    return "\n".join([*lines, "", neb_totals(checked, coverage), *caveats, _KEY])


def neb_totals(checked: Sequence[CheckedStar], coverage: Coverage) -> str:
    """Return the count of each disposition, and a line on what the check cannot speak for."""
    counts = Counter(star.disposition for star in checked if not star.is_target)
    worst_first = (verdict for verdict in reversed(_STYLES) if counts[verdict])
    parts = [f"{counts[verdict]} {verdict.strip('*')}" for verdict in worst_first]
    totals = "; ".join([f"Neighbours measured within 2.5': {counts.total()}", *parts])
    said = [] if coverage.all_measured else ["Any other neighbours are unmeasured."]
    if coverage.off_frame >= 0.005:
        said.append(f"{coverage.off_frame:.0%} of the circle is off the frame.")
    return f"{totals}\n{' '.join(said)}".strip()


def why_not_cleared(star: CheckedStar) -> str:
    """Return a line on a neighbour that is in doubt, with the test that it failed."""
    needed = f"the {star.required_depth:.1f} ppt eclipse that it would need"
    if star.disposition == neb.FLUX_TOO_LOW:
        why = "It has too few counts to be measured."
    elif star.dips:
        why = f"It dips by {star.dip:.1f} ppt, against {needed}."
    else:
        why = f"Its RMS of {star.rms:.1f} ppt is too high to rule out {needed}."
    if star.saturated >= 0.01:
        why += f" It is saturated in {star.saturated:.0%} of the frames."
    return f'Not cleared: {star.name} at {star.separation:.0f}", dmag {star.delta_mag:z.1f}. {why}'


def _row(star: CheckedStar) -> tuple[str, ...]:
    minutes, seconds = divmod(round(star.separation), 60)
    angle = math.nan if star.is_target else star.angle
    values = ((angle, 1), (star.delta_mag, 3), (star.rms, 2), (star.required_depth, 1))
    cells = [f"{v:z.{places}f}" if math.isfinite(v) else "N/A" for v, places in values]
    ratio = f"{star.ratio:.1f}" if math.isfinite(star.ratio) else "N/A"
    radius = f"{star.radius:.1f}" if star.radius > 0 else "N/A"
    verdict = "Target" if star.is_target else star.disposition
    return star.name, f"{minutes:02d}'{seconds:02d}\"", *cells, ratio, radius, verdict


BRIEF_HEADINGS = ("Star", "   Sep", " Δmag", " Needs", "   RMS", "Radius", "Disposition")


def brief_row(star: CheckedStar) -> tuple[str, ...]:
    """Return the cells under `BRIEF_HEADINGS`."""
    values = (
        (star.delta_mag, "z5.1f"),
        (min(star.required_depth, 1000), "6.1f"),
        (star.rms, "6.1f"),
        (star.radius, "6.1f"),
    )
    cells = (format(value, style) if math.isfinite(value) else "" for value, style in values)
    dips = f", dips {star.dip:.0f} ppt" if star.dips and star.in_doubt else ""
    why = dips or (", saturated" if star.saturated > 0.5 and star.in_doubt else "")
    return star.name, f'{star.separation:5.0f}"', *cells, star.disposition.strip("*") + why


def star_as_data(star: CheckedStar) -> dict[str, object]:
    """Return one of the `neighbours` of `vet --json`."""
    return {
        "star": star.name,
        "separation_arcsec": star.separation,
        "delta_mag": star.delta_mag,
        "needed_depth_ppt": star.required_depth,
        "rms_ppt": star.rms,
        "dip_ppt": star.dip,
        "radius": star.radius,
        "disposition": star.disposition.strip("*"),
    }


def star_drawing(star: CheckedStar, window: Window, scale: str, titled: bool = True) -> Drawing:
    """Return a star's binned curve, over the eclipse that it would need to have."""
    day = math.floor(star.time.min()) if len(star.time) else 0
    time, low = star.time - day, 1 - min(star.required_depth, 1000) / 1000
    series = [Trace(time, star.flux, f"3-minute bins, RMS {star.rms:.2f} ppt", marker="point")]
    needed = f"required depth, {star.required_depth:.1f} ppt"
    if len(time):
        start, end = (window[0] - day, window[1] - day) if window else (time[0], time[-1])
        x = np.array([min(time[0], start), start, start, end, end, max(time[-1], end)])
        series.append(Trace(x, np.array([1, 1, low, low, 1, 1]), needed, "red", "line"))
    verdict = "the target" if star.is_target else star.disposition.strip("*")
    drawing = Drawing(
        tuple(series),
        title=f"{star.name}: {verdict}",
        subtitle=f'{star.separation:.0f}" from the target, dmag {star.delta_mag:z.2f}'
        + (f", radius {star.radius:g} px" if star.radius > 0 else ""),
        x_label=time_axis(scale, day),
        y_label="Relative flux (normalised)",
    )
    return drawing if titled else replace(drawing, title="", subtitle="")


def dmag_rms_drawing(checked: Sequence[CheckedStar], depth: float, title: str) -> Drawing:
    """Stars below a boundary are quiet enough to be cleared."""
    plotted = [star for star in checked if star.rms > 0 and star.delta_mag < 15]
    reach = [0.0, *(star.delta_mag for star in plotted)]
    x = np.array([min(reach) - 0.5, max(reach) + 0.5])
    series = [
        Trace(
            x, neb.required_depth(depth, x) / ratio, f"{what} below: depth = {ratio} RMS", c, "line"
        )
        for ratio, what, c in (
            (neb.LIKELY_RATIO, "likely cleared", "blue"),
            (neb.CLEARED_RATIO, "cleared", "green"),
        )
    ]
    groups = {"Target": ("ink", "circle")} | _STYLES
    for verdict, (colour, marker) in groups.items():
        group = [s for s in plotted if ("Target" if s.is_target else s.disposition) == verdict]
        if group:
            names = ", ".join(star.name for star in group)
            points = np.array([(star.delta_mag, star.rms) for star in group]).T
            series.append(
                Trace(points[0], points[1], f"{verdict.strip('*')}: {names}", colour, marker)
            )
    return Drawing(
        tuple(series),
        title=title,
        subtitle=f"NEB check for a predicted depth of {depth:g} ppt",
        x_label="Magnitudes fainter than the target",
        y_label="RMS in 3-minute bins (ppt)",
        log_y=True,
    )
