"""What is drawn for one curve: its points, bins, residuals, model and legend."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.statistics import finite_median, step_scatter
from nightcurve.engine.lightcurve.table import holds_magnitudes, in_words, star_number
from nightcurve.engine.plotting.axis import XAxis
from nightcurve.engine.plotting.curve_offsets import Placed
from nightcurve.engine.plotting.curves import MINUTE, Curve, PlotData, group_means, in_unit
from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.expected_transit import Prediction
from nightcurve.engine.transit.mcmc import Posterior

_MODEL_SAMPLES = 600
_MOST_TRANSITS = 5000
_FEWEST_TO_BIN, _MOST_BINS = 100, 40


def curve_traces(one: Placed, axis: XAxis, data: PlotData, show_masked: bool) -> Iterator[Trace]:
    curve, own = one.curve, one.curve.settings
    label, short = _legend(one, data)
    if show_masked and own.marker != "line" and (lost := ~curve.kept & np.isfinite(one.y)).any():
        yield Trace(
            one.x[lost], one.y[lost], colour="grey", marker="x", sets_limits=False, cut=True
        )
    *under, points = _points(one, axis, one.y)
    yield from under
    yield replace(points, label=label, short_label=short)
    if one.residual_level is not None:
        residuals = one.residual_level + one.scale * curve.residuals
        *under, points = _points(one, axis, residuals)
        yield from under
        yield replace(points, colour="teal", label="residuals" if label else "")
        ends = np.array([np.nanmin(one.x), np.nanmax(one.x)])
        yield Trace(ends, np.full(2, one.residual_level), "", "teal", "line")
    if curve.fit is not None and own.model:
        x, model = _model(one, axis)
        colour = "ink" if own.colour == "red" else "red"
        named = (
            f"model ({_fitted_values(curve.fit, curve.posterior)})"
            if own.legend in ("auto", "both")
            else ""
        )
        yield Trace(x, one.height(model), named, colour, "line", short_label="model")


def expected_flux(
    prediction: Prediction, time: np.ndarray, dilution: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return fine times through one night and the predicted flux, if some transit is in them."""
    if not (time.size and np.ptp(time) < max(prediction.period / 2, 0.7) and np.ptp(time) < 2):
        return None
    fine = np.linspace(time.min(), time.max(), _MODEL_SAMPLES)
    flux = prediction.flux(fine, dilution)
    return (fine, flux) if flux.min() < 1 else None


def expected_traces(one: Placed, axis: XAxis, data: PlotData) -> list[Trace]:
    """Return the predicted transit, under the target's own curve."""
    curve, own = one.curve, one.curve.settings
    ours = curve.column == data.flux_column and own.mode == "transit" and own.model
    if not (data.prediction and ours and curve.normalised and axis.timed and not own.x):
        return []
    time = curve.time[curve.used]
    if not (found := expected_flux(data.prediction, time, data.fit_settings.dilution)):
        return []
    x = axis.place(found[0] + finite_median(curve.x[curve.used] - time))
    order, label = np.argsort(x), "predicted" if own.legend != "off" else ""
    return [
        Trace(x[order], one.height(in_unit(found[1], own.unit))[order], label, "orange", "line")
    ]


def worth_drawing(error: np.ndarray, values: np.ndarray) -> bool:
    """Errors far above the scatter come from a wrong gain, and their bars would hide the curve."""
    return values.size < 8 or bool(finite_median(error) < 2.5 * step_scatter(values))


def _points(one: Placed, axis: XAxis, y: np.ndarray) -> list[Trace]:
    curve, own = one.curve, one.curve.settings
    used = np.flatnonzero(curve.used & np.isfinite(one.x))
    used = used[np.argsort(one.x[used], kind="stable")]
    error = None if curve.error is None else abs(one.scale) * curve.error[used]
    in_print = own.error_bars is None and not own.page_relative and own.marker != "line"
    in_print = in_print and error is not None and worth_drawing(error, y[used])
    bars = error if own.error_bars or in_print else None
    points = Trace(one.x[used], y[used], "", own.colour, own.marker, own.joined, bars)
    points = replace(points, bars_only_in_print=in_print)
    days = points.x / axis.per_day if axis.timed and not own.x else curve.time[used]
    if not (minutes := _bin_minutes(curve)):
        return [points]
    means = binned(points, days, minutes)
    if own.bin_minutes and not own.keep_unbinned:
        return [means]
    marker = "point" if own.marker == "dot" else own.marker
    return [Trace(points.x, points.y, colour="grey", faint=True), replace(means, marker=marker)]


def binned(points: Trace, days: np.ndarray, minutes: float) -> Trace:
    slots = np.nan_to_num(np.floor((days - np.nanmin(days)) / (minutes * MINUTE)))
    groups = np.unique(slots, return_inverse=True)[1]
    mean = group_means(groups)
    bars = None if points.error is None else np.sqrt(mean(points.error**2) / np.bincount(groups))
    return replace(points, x=mean(points.x), y=mean(points.y), error=bars)


def bin_width(days: np.ndarray) -> float:
    """Return the minutes to a bin, if a night has so many points that means show more; else 0."""
    if len(days) < _FEWEST_TO_BIN or not 0 < np.ptp(days) < 1:
        return 0.0
    return float(max(round(np.ptp(days) / MINUTE / min(len(days) / 4, _MOST_BINS)), 1))


def _bin_minutes(curve: Curve) -> float:
    own = curve.settings
    fitted = curve.fit or curve.rejected
    automatic = own.auto_bins and own.marker == "dot" and fitted and not (own.joined or own.x)
    return own.bin_minutes or (bin_width(curve.time[curve.used]) if automatic else 0.0)


def residual_strip(one: Placed, axis: XAxis) -> Drawing:
    curve, unit = one.curve, one.curve.settings.unit
    factor, unit = {"flux": (1000, "ppt"), "mag": (1000, "mmag")}.get(unit, (1, unit))
    series = _points(replace(one, scale=factor), axis, factor * curve.residuals)
    return Drawing(
        tuple(series), horizontals=(Rule(0.0, colour="red"),), y_label=f"Residuals\n{unit}",
        invert_y=unit != "ppt",
    )  # fmt: skip


def column_strip(one: Placed, axis: XAxis) -> Drawing:
    """Return a column in its own units. A negative scale turns it over."""
    own = one.curve.settings
    name = own.legend_text if own.legend == "custom" else in_words(one.curve.column)
    label = f"{name}\ninverted" if own.scale < 0 else name
    return Drawing(tuple(_points(one, axis, one.y)), y_label=label, invert_y=own.scale < 0)


def _model(one: Placed, axis: XAxis) -> tuple[np.ndarray, np.ndarray]:
    """Return the model, sampled finely on a time axis so that it is true between sparse points."""
    curve = one.curve
    time, x = curve.time[curve.used], one.x[curve.used]
    if axis.timed and not curve.settings.x and curve.fit is not None:
        order = np.argsort(time)
        fine = np.union1d(time, _fine_times(curve.fit, time, bool(axis.period)))
        time, x = (
            fine,
            axis.place(fine + np.interp(fine, time[order], (curve.x[curve.used] - time)[order])),
        )
    order = np.argsort(x)
    return x[order], curve.model(time[order])


def _fine_times(fit: TransitFit, time: np.ndarray, folded: bool) -> np.ndarray:
    """Return fine times through every transit among the points, or through one if folded."""
    tc, period, first, last = fit.values["tc"], fit.period, time.min(), time.max()
    if last - first < period / 2:
        return np.linspace(first, last, _MODEL_SAMPLES)
    cycles = np.arange(np.floor((first - tc) / period), np.ceil((last - tc) / period) + 1)
    cycles = np.zeros(1) if folded else cycles[:_MOST_TRANSITS]
    fine = (
        tc
        + period * cycles[:, None]
        + fit.duration * np.linspace(-0.51, 0.51, max(_MODEL_SAMPLES // len(cycles), 41))
    ).ravel()
    return fine if folded else fine[(fine > first) & (fine < last)]


def _legend(one: Placed, data: PlotData) -> tuple[str, str]:
    """Return the full legend, and one for little room."""
    curve, own = one.curve, one.curve.settings
    if own.legend in ("off", "custom"):
        return (own.legend_text, "") if own.legend == "custom" else ("", "")
    facts = [f"detrended by {', '.join(map(in_words, curve.trend))}"] if curve.trend else []
    short = in_words(curve.column)
    if own.page_relative:
        values = curve.y[curve.used]
        facts.append(f"{values.min():.5g} to {values.max():.5g}")
    else:
        # A variable's RMS is its own doing, and would be read as the precision.
        varies = data.varies and _is_targets_light(curve.column, data.flux_column)
        known = curve.y[curve.used]
        size = float(np.ptp(known)) if varies and known.size else curve.rms(data.markers)
        relative = curve.normalised and own.unit == "flux"
        unit = "" if own.unit == "flux" else f" {own.unit}"
        scatter = f"{1000 * size:.{0 if varies else 2}f} ppt" if relative else f"{size:.3g}{unit}"
        facts.append(f"{'range' if varies else 'RMS'} {scatter}")
        short += (
            " detrended" if curve.fit and curve.trend else f" {facts[-1] if varies else scatter}"
        )
        facts += [f"×{own.scale:g}"] if own.scale != 1 else []
        facts += [f"shifted {shift:+.3g}"] if (shift := one.level - curve.baseline) else []
    facts += [f"{own.average} averaged"] if own.average > 1 else []
    if minutes := _bin_minutes(curve):
        facts.append(f"{minutes:g} min bins")
        short += f", {minutes:g} min bins"
    custom = f" {own.legend_text}" if own.legend == "both" else ""
    return f"{in_words(curve.column)} ({', '.join(facts)}){custom}", short + custom


def _is_targets_light(column: str, flux_column: str) -> bool:
    of_light = "flux_" in column or holds_magnitudes(column)
    return column == flux_column or (of_light and star_number(column) == star_number(flux_column))


def _fitted_values(fit: TransitFit, posterior: Posterior | None) -> str:
    names = ("rp_rs", "a_rs", "b", "tc")
    values = {name: posterior.interval(name)[1] for name in names} if posterior else fit.values
    return (
        f"P {fit.settings.period:.7g} d, Rp/R* {values['rp_rs']:.4f}, "
        f"a/R* {values['a_rs']:.1f}, b {values['b']:.2f}, Tc {values['tc']:.5f}"
    )
