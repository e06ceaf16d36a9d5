"""Processed curves laid out on one page: scales, shifts, bins, legends and markers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.errors import InputError
from nightcurve.engine.lightcurve.assessment import assess
from nightcurve.engine.lightcurve.curves import (
    MINUTE,
    Curve,
    Workbench,
    group_means,
    process_curve,
)
from nightcurve.engine.lightcurve.drawing import Drawing, Rule, Series
from nightcurve.engine.lightcurve.fit import TransitFit
from nightcurve.engine.lightcurve.plot_axis import XAxis, julian_dates, x_axis
from nightcurve.engine.lightcurve.plot_settings import Markers, PlotSettings

_MOST_OF_PAGE = 0.85  # that stacked page-relative curves may take from the others
_MODEL_SAMPLES = 600


@dataclass(frozen=True, eq=False)
class Placed:
    """A curve on the page: it is drawn at `x`, and at `level + scale * (y - baseline)`."""

    index: int  # in `PlotSettings.curves`
    curve: Curve
    x: np.ndarray
    scale: float = 1.0
    level: float = 0.0
    residual_level: float | None = None

    def height(self, values: np.ndarray) -> np.ndarray:
        return self.level + self.scale * (values - self.curve.baseline)

    @property
    def y(self) -> np.ndarray:
        return self.height(self.curve.y)


@dataclass(frozen=True, eq=False)
class Plot:
    drawing: Drawing
    axis: XAxis
    curves: tuple[Placed, ...]
    notes: tuple[str, ...]


def with_shifts(settings: PlotSettings, plot: Plot) -> PlotSettings:
    """The settings with the shifts that stacking chose, for a program that cannot stack."""
    curves = list(settings.curves)
    low, high = plot.drawing.limits()[1]
    for one in plot.curves:
        own, drawn = curves[one.index], one.y[one.curve.used]
        if own.page_relative and own.shift is None:
            middle = (drawn.min() + drawn.max() - low - high) / 2
            own = replace(own, scale=np.ptp(drawn) / (high - low), shift=middle / (high - low))
        elif not own.page_relative:
            own = replace(own, shift=one.level - one.curve.baseline)
        if one.residual_level is not None:
            own = replace(own, residual_shift=one.residual_level - one.level)
        curves[one.index] = own
    return replace(settings, curves=tuple(curves))


def lay_out(bench: Workbench, settings: PlotSettings) -> Plot:
    """Draw what can be drawn; a curve that cannot be is left out with a note."""
    try:
        axis, x, notes = x_axis(bench, settings)
    except InputError as error:
        axis, x, _ = x_axis(bench, replace(settings, x=""))
        notes = [f"{error} Time is shown instead."]
    placed = list(_processed(bench, settings, axis, x, notes))
    if not placed:
        raise InputError(notes[-1] if notes else "No curve is shown. Add one, or use a template.")
    lead = next((p for p in placed if not p.curve.settings.page_relative), placed[0]).curve
    invert = lead.settings.unit != "flux" if settings.invert_y is None else settings.invert_y
    placed = _fill_page(_stack(placed, -1 if invert else 1), settings, -1 if invert else 1)
    layers = [_series(p, axis, bench.markers, settings.show_masked) for p in placed]
    drawing = Drawing(
        series=tuple(series for layer in layers for series in layer),
        verticals=tuple(_rules(bench.markers, settings, axis)),
        title=settings.title,
        subtitle=settings.subtitle,
        x_label=settings.x_label or axis.label,
        y_label=settings.y_label or _y_label(lead),
        x_limits=(settings.x_min, settings.x_max),
        y_limits=(settings.y_min, settings.y_max),
        invert_y=invert,
    )
    return Plot(drawing, axis, tuple(placed), tuple(notes))


def _processed(
    bench: Workbench, settings: PlotSettings, axis: XAxis, x: np.ndarray, notes: list[str]
) -> Iterator[Placed]:
    for index, wanted in enumerate(settings.curves):
        if not wanted.shown:
            continue
        dates = julian_dates(bench.table, wanted.x) if axis.timed else None
        try:
            # A curve's own dates go through the axis like the plot's; other columns as they are.
            own = wanted if dates is None else replace(wanted, x="")
            curve = process_curve(bench, own, x if dates is None else dates)
        except InputError as error:
            notes.append(f"Curve {index + 1} is not drawn. {error}")
            continue
        at = curve.x if own.x else axis.place(curve.x)
        if not (np.isfinite(at) & curve.used).any():
            notes.append(
                f"{curve.column} has no values to draw. Restore masked points, or choose "
                "another column."
            )
            continue
        notes += [curve.note] if curve.note else []
        yield Placed(index, curve, at, wanted.scale, curve.baseline)


def _extent(values: np.ndarray) -> tuple[float, float]:
    """The range of all but the strays, which may overlap a neighbour."""
    low, high = np.percentile(values, (1, 99))
    return float(low), float(high)


def _stack(placed: list[Placed], up: int) -> list[Placed]:
    """Shift each normalised curve to lie under those before it, unless a shift is given."""
    stacked = []
    floor: float | None = None

    def under(offsets: np.ndarray, wanted: float | None, start: float) -> float:
        nonlocal floor
        low, high = _extent(up * offsets)
        if wanted is None and floor is not None:
            room = up * start + high - floor + 0.2 * float(np.std(offsets))
            wanted = -up * _round_up(room)
        level = start + (wanted or 0.0)
        floor = min(np.inf if floor is None else floor, up * level + low)
        return level

    for one in placed:
        curve, own = one.curve, one.curve.settings
        if own.page_relative:
            stacked.append(one)
            continue
        offsets = own.scale * (curve.y - curve.baseline)[curve.used]
        shift = own.shift if curve.normalised else own.shift or 0.0
        one = replace(one, level=under(offsets, shift, curve.baseline))
        if own.residuals and curve.fit is not None:
            residuals = own.scale * curve.residuals[curve.used]
            one = replace(one, residual_level=under(residuals, own.residual_shift, one.level))
        stacked.append(one)
    return stacked


def _round_up(size: float) -> float:
    """To two figures, so that a legend can state the shift."""
    if not size > 0:
        return 0.0
    unit = 10 ** (np.floor(np.log10(size)) - 1)
    return float(np.ceil(size / unit) * unit)


def _fill_page(placed: list[Placed], settings: PlotSettings, up: int) -> list[Placed]:
    """Scale page-relative curves to the page. Those with no shift get bands under the others."""
    fixed = [p for p in placed if not p.curve.settings.page_relative]
    heights = [up * p.y[p.curve.used] for p in fixed] + [
        up * (p.residual_level + p.scale * p.curve.residuals[p.curve.used])
        for p in fixed
        if p.residual_level is not None
    ]
    edge, top = (min(map(np.min, heights)), max(map(np.max, heights))) if fixed else (1.0, 1.0)
    asked = sum(abs(p.scale) for p in placed if p not in fixed and p.curve.settings.shift is None)
    squeeze = min(1, _MOST_OF_PAGE / asked) if asked else 1
    page = (top - edge) / (1 - asked * squeeze) or 1.0
    middle = top - page / 2
    if settings.y_min is not None and settings.y_max is not None:
        page = abs(settings.y_max - settings.y_min)
        middle = up * (settings.y_min + settings.y_max) / 2
        edge = middle - page / 2 + asked * squeeze * page
    filled = []
    for one in placed:
        if one not in fixed:
            shift, size = one.curve.settings.shift, one.scale * page
            if shift is None:
                size *= squeeze
                centre, edge = edge - 0.55 * abs(size), edge - abs(size)
                size *= 0.85
            else:
                centre = middle + shift * page
            one = _fitted_into(one, up * centre, up * size)
        filled.append(one)
    return filled


def _fitted_into(one: Placed, centre: float, size: float) -> Placed:
    values = one.curve.y[one.curve.used]
    scale = size / np.ptp(values) if np.ptp(values) else 0.0
    middle = (values.min() + values.max()) / 2
    return replace(one, scale=scale, level=centre - scale * (middle - one.curve.baseline))


def _series(one: Placed, axis: XAxis, markers: Markers, show_masked: bool) -> Iterator[Series]:
    curve, own = one.curve, one.curve.settings
    label, short = _legend(one, markers)
    if show_masked and own.marker != "line" and (lost := ~curve.kept & np.isfinite(one.y)).any():
        yield Series(one.x[lost], one.y[lost], colour="grey", marker="x", sets_limits=False)
    *under, points = _points(one, axis, one.y)
    yield from under
    yield replace(points, label=label, short_label=short)
    if one.residual_level is not None:
        residuals = one.residual_level + one.scale * curve.residuals
        for series in _points(one, axis, residuals):
            yield replace(series, colour="teal" if series.colour == own.colour else series.colour)
        ends = np.array([np.nanmin(one.x), np.nanmax(one.x)])
        named = "residuals" if label else ""
        yield Series(ends, np.full(2, one.residual_level), named, "teal", "line")
    if curve.fit is not None and own.model:
        x, model = _model(one, axis)
        colour = "ink" if own.colour == "red" else "red"
        name = "model" if assess(curve.fit).detected else "model, no transit detected"
        named = f"{name} ({_fitted_values(curve.fit)})" if own.legend in ("auto", "both") else ""
        yield Series(x, one.height(model), named, colour, "line", short_label=name)


def _points(one: Placed, axis: XAxis, y: np.ndarray) -> list[Series]:
    curve, own = one.curve, one.curve.settings
    used = np.flatnonzero(curve.used & np.isfinite(one.x))
    used = used[np.argsort(one.x[used], kind="stable")]
    error = None if curve.error is None else abs(one.scale) * curve.error[used]
    bars = error if own.error_bars else None
    points = Series(one.x[used], y[used], "", own.colour, own.marker, own.joined, bars)
    if not own.bin_minutes:
        return [points]
    days = points.x / axis.per_day if axis.timed and not own.x else curve.time[used]
    slots = np.nan_to_num(np.floor((days - np.nanmin(days)) / (own.bin_minutes * MINUTE)))
    groups = np.unique(slots, return_inverse=True)[1]
    mean = group_means(groups)
    bars = None if bars is None else np.sqrt(mean(bars**2) / np.bincount(groups))
    binned = replace(points, x=mean(points.x), y=mean(points.y), error=bars)
    if not own.keep_unbinned:
        return [binned]
    marker = "point" if own.marker == "dot" else own.marker
    return [Series(points.x, points.y, colour="grey"), replace(binned, marker=marker)]


def _model(one: Placed, axis: XAxis) -> tuple[np.ndarray, np.ndarray]:
    """Sampled finely on a time axis, so that the line is true between sparse points."""
    curve = one.curve
    time, x = curve.time[curve.used], one.x[curve.used]
    if axis.timed and not curve.settings.x:
        order = np.argsort(time)
        fine = np.union1d(time, np.linspace(time.min(), time.max(), _MODEL_SAMPLES))
        fine = time if axis.period and np.ptp(time) > axis.period / 2 else fine
        time, x = fine, axis.place(np.interp(fine, time[order], curve.x[curve.used][order]))
    order = np.argsort(x)
    return x[order], curve.model(time[order])


def _legend(one: Placed, markers: Markers) -> tuple[str, str]:
    """The full legend, and one for little room."""
    curve, own = one.curve, one.curve.settings
    if own.legend in ("off", "custom"):
        return (own.legend_text, "") if own.legend == "custom" else ("", "")
    facts = [f"{'+'.join(curve.trend)} detrended"] if curve.trend else []
    short = curve.column.removeprefix("rel_flux_")
    if own.page_relative:
        values = curve.y[curve.used]
        facts.append(f"{values.min():.5g} to {values.max():.5g}")
    else:
        rms = curve.rms(markers)
        relative = curve.normalised and own.unit == "flux"
        unit = "" if own.unit == "flux" else f" {own.unit}"
        scatter = f"{1000 * rms:.2f} ppt" if relative else f"{rms:.3g}{unit}"
        short += " detrended" if curve.fit and curve.trend else f" {scatter}"
        facts.append(f"RMS {scatter}")
        facts += [f"×{own.scale:g}"] if own.scale != 1 else []
        facts += [f"shifted {shift:+.3g}"] if (shift := one.level - curve.baseline) else []
    facts += [f"{own.average} averaged"] if own.average > 1 else []
    facts += [f"{own.bin_minutes:g} min bins"] if own.bin_minutes else []
    custom = f" {own.legend_text}" if own.legend == "both" else ""
    return f"{curve.column} ({', '.join(facts)}){custom}", short + custom


def _fitted_values(fit: TransitFit) -> str:
    values = fit.values
    return (
        f"P {fit.settings.period:.7g} d, Rp/R* {values['rp_rs']:.4f}, "
        f"a/R* {values['a_rs']:.1f}, b {values['b']:.2f}, Tc {values['tc']:.5f}"
    )


def _y_label(curve: Curve) -> str:
    own = curve.settings
    if own.page_relative:
        return "Arbitrary scale"
    if own.unit != "flux":
        return f"Δ{own.unit}" if curve.normalised else own.unit
    if not curve.normalised:
        return curve.column
    return "Relative flux" if "flux" in curve.column.lower() else "Normalised"


def _rules(markers: Markers, settings: PlotSettings, axis: XAxis) -> Iterator[Rule]:
    """Left and right are drawn once they are set by hand, so that the plain plot stays plain."""
    lines = (
        (markers.ingress, markers.ingress_text, "orange"),
        (markers.egress, markers.egress_text, "orange"),
        (markers.flip, "flip", "teal"),
        (settings.markers.left, "left", "grey"),
        (settings.markers.right, "right", "grey"),
        (markers.trim_left, "trim", "purple"),
        (markers.trim_right, "trim", "purple"),
    )
    for time, label, colour in lines:
        if time is not None and axis.timed:
            yield Rule(float(axis.place(np.array(time))), label, colour)
