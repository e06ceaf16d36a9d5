"""Processed curves laid out on one page, with its axes and markers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.plotting.axis import AXIS_FALLBACK, XAxis, julian_dates, x_axis
from nightcurve.engine.plotting.curve_offsets import Placed, fill_page, offset_curves
from nightcurve.engine.plotting.curves import Curve, PlotData, process_curve
from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.plotting.settings import PlotSettings
from nightcurve.engine.plotting.traces import (
    column_strip,
    curve_traces,
    expected_traces,
    residual_strip,
)

CURVE_NOT_DRAWN = FindingKind(
    "curve-not-drawn", "warning", "A curve of the plot has nothing to draw."
)


@dataclass(frozen=True, eq=False)
class Plot:
    drawing: Drawing
    axis: XAxis
    curves: tuple[Placed, ...]
    findings: tuple[Finding, ...]
    on_one_page: Callable[[], "Plot"] | None = None  # without strips, as AstroImageJ draws it


def with_shifts(settings: PlotSettings, plot: Plot) -> PlotSettings:
    """Return the settings with the scales and shifts of stacking, for a program that lacks it.

    They are absolute, since the other program's page has another height than ours.
    """
    curves, plot = list(settings.curves), plot.on_one_page() if plot.on_one_page else plot
    for one in plot.curves:
        own = curves[one.index]
        if (
            own.page_relative
            and own.shift is None
            and abs(mean := one.curve.y[one.curve.used].mean()) > 0
            and own.mode == "off"
            and own.unit == "flux"
        ):
            # Normalised, a curve is drawn at 1 + shift + scale (y / mean - 1).
            level = float(one.height(np.array(mean)))
            own = replace(
                own, page_relative=False, normalise="all", scale=one.scale * mean, shift=level - 1
            )
        elif own.page_relative and own.shift is None:
            low, high = plot.drawing.limits()[1]
            drawn = one.y[one.curve.used]
            middle = (drawn.min() + drawn.max() - low - high) / 2
            own = replace(
                own,
                scale=math.copysign(np.ptp(drawn), one.scale) / (high - low),
                shift=middle / (high - low),
            )
        elif not own.page_relative:
            own = replace(own, shift=one.level - one.curve.baseline)
        if one.residual_level is not None:
            own = replace(own, residual_shift=one.residual_level - one.level)
        curves[one.index] = own
    return replace(settings, curves=tuple(curves))


def lay_out(data: PlotData, settings: PlotSettings, in_strips: bool = True) -> Plot:
    """Draw what can be drawn; a curve that cannot be is left out with a note."""
    try:
        axis, x, findings = x_axis(data, settings)
    except InputError as error:
        axis, x, _ = x_axis(data, replace(settings, x=""))
        findings = [AXIS_FALLBACK(f"{error} Time is shown instead.")]
    placed = list(_processed(data, settings, axis, x, findings))
    if not placed:
        raise InputError(
            findings[-1].message if findings else "No curve is shown. Add one, or use a template."
        )
    lead = next((p for p in placed if not p.curve.settings.page_relative), placed[0]).curve
    invert = lead.settings.unit != "flux" if settings.invert_y is None else settings.invert_y
    on_page, under, strips = _split(placed, axis) if in_strips else (placed, [], [])
    up = -1 if invert else 1
    on_page = fill_page(offset_curves(on_page, up, not in_strips), settings, up)
    layers = [curve_traces(p, axis, data, settings.show_masked) for p in on_page]
    series = [each for layer in layers for each in layer]
    expected = [trace for one in on_page for trace in expected_traces(one, axis, data)]
    drawing = Drawing(
        series=(*series[: _first_line(series)], *expected[:1], *series[_first_line(series) :]),
        verticals=tuple(_rules(data, settings, axis)),
        title=settings.title,
        subtitle=settings.subtitle,
        x_label=settings.x_label or axis.label,
        y_label=settings.y_label or _y_label(lead),
        x_limits=(settings.x_min, settings.x_max),
        y_limits=(settings.y_min, settings.y_max),
        invert_y=invert,
        strips=tuple(strips),
    )
    curves = tuple(sorted([*on_page, *under], key=lambda one: one.index))
    whole = partial(lay_out, data, settings, in_strips=False) if strips else None
    return Plot(drawing, axis, curves, tuple(findings), whole)


def _split(placed: list[Placed], axis: XAxis) -> tuple[list[Placed], list[Placed], list[Drawing]]:
    """Return the curves of the page, those that get strips, and the strips: residuals first."""
    banded = [
        p for p in placed if p.curve.settings.page_relative and p.curve.settings.shift is None
    ]
    banded = banded if len(banded) < len(placed) else []
    on_page = [one for one in placed if one not in banded]
    strips = [
        residual_strip(one, axis)
        for one in on_page
        if one.curve.fit and one.curve.settings.residuals
        if one.curve.settings.residual_shift is None
    ]
    under = [replace(one, scale=1.0, strip=at) for at, one in enumerate(banded, len(strips))]
    return on_page, under, [*strips, *(column_strip(one, axis) for one in under)]


def _processed(
    data: PlotData, settings: PlotSettings, axis: XAxis, x: np.ndarray, findings: list[Finding]
) -> Iterator[Placed]:
    for index, wanted in enumerate(settings.curves):
        if not wanted.shown:
            continue
        dates = julian_dates(data.table, wanted.x) if axis.timed else None
        try:
            # A curve's own dates go through the axis like the plot's; other columns as they are.
            own = wanted if dates is None else replace(wanted, x="")
            curve = process_curve(data, own, x if dates is None else dates)
        except InputError as error:
            findings.append(CURVE_NOT_DRAWN(f"Curve {index + 1} is not drawn. {error}"))
            continue
        at = curve.x if own.x else axis.place(curve.x)
        if not (np.isfinite(at) & curve.used).any():
            findings.append(
                CURVE_NOT_DRAWN(
                    f"{curve.column} has no values to draw. Restore masked points, or choose "
                    "another column."
                )
            )
            continue
        findings += curve.findings
        yield Placed(index, curve, at, wanted.scale, curve.baseline)


def _y_label(curve: Curve) -> str:
    own = curve.settings
    if own.page_relative:
        return "Arbitrary scale"
    if own.unit != "flux":
        return f"Δ{own.unit}" if curve.normalised else own.unit
    if not curve.normalised:
        return in_words(curve.column)
    return "Relative flux" if "flux" in curve.column.lower() else "Normalised"


def _first_line(series: list[Trace]) -> int:
    """Return where the predicted transit goes, so that a model is drawn over it."""
    return next((at for at, each in enumerate(series) if each.marker == "line"), len(series))


def _rules(data: PlotData, settings: PlotSettings, axis: XAxis) -> Iterator[Rule]:
    """Left and right are drawn once they are set by hand, so that the plain plot stays plain."""
    markers = data.markers
    for name in ("ingress", "egress"):
        if (time := getattr(markers, name)) is not None and axis.timed:
            by_hand = getattr(settings.markers, name) is not None
            error = 0.0 if by_hand or not data.prediction else data.prediction.error(time)
            label, at = getattr(markers, f"{name}_text"), float(axis.place(np.array(time)))
            yield Rule(at, label, "orange", error * axis.per_day)
    lines = (
        (markers.minimum, markers.minimum_text, "red"),
        (markers.flip, "flip", "teal"),
        (settings.markers.left, "left", "grey"),
        (settings.markers.right, "right", "grey"),
        (markers.trim_left, "trim", "purple"),
        (markers.trim_right, "trim", "purple"),
    )
    for time, label, colour in lines:
        if time is not None and axis.timed:
            yield Rule(float(axis.place(np.array(time))), label, colour)
