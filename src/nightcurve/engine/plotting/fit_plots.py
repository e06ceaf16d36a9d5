"""Pictures of a fit: the model through the points, the residuals, and how they bin down.

One night is drawn against its dates. More is folded on the transit, with each band under the last.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.lightcurve.time_columns import time_axis
from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.plotting.traces import bin_width, binned, expected_flux, worth_drawing
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.model import transit_flux
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.scatter import binned_scatter
from nightcurve.engine.transit.visits import Visit

_COLOURS = ("blue", "green", "orange", "purple", "teal", "yellow")
_HOURS = "Hours from mid-transit"
_BINNED_FROM = 400  # points in any one fold
_BINS_IN_TRANSIT = 25


@dataclass(frozen=True, eq=False)
class _Fold:
    """Some visits' points near the transit, as they would be without dilution."""

    label: str
    colour: str
    visit: Visit  # the first, whose model stands for all
    since: np.ndarray  # days
    flux: np.ndarray
    residuals: np.ndarray
    error: np.ndarray
    binned: bool  # as all of a picture are or none, so that their scatter can be compared


def is_folded(fit: TransitFit) -> bool:
    return len(fit.visits) > 1 or fit.visits[0].length > max(fit.period, 1)


def observed(fit: TransitFit, visits: list[Visit]) -> str:
    """Return what a legend calls some visits: their dates, their telescopes and their band."""
    dates = sorted({visit.date for visit in visits})
    curves = [fit.datasets[visit.dataset].curve for visit in visits]
    telescopes = list(dict.fromkeys(curve.telescope for curve in curves if curve.telescope))
    when = dates[0] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"
    band = "" if visits[0].band in telescopes else visits[0].band
    return ", ".join(filter(None, (when, " + ".join(telescopes[:3]), band)))


def _since(fit: TransitFit, time: np.ndarray) -> np.ndarray:
    """Return days from the fitted transit; or, where none was found, from the predicted one."""
    return fit.prediction.since(time) if fit.prediction and not fit.detected else fit.since(time)


def _near(fit: TransitFit, visit: Visit) -> np.ndarray:
    """Return a visit's rows that are worth drawing: a night, or two durations on either side."""
    reach = max(2 * fit.duration, 0.04) if visit.from_space or visit.length > 1 else 0.5
    return fit.rows_of(visit)[
        np.abs(_since(fit, visit.time)) < min(reach, max(3 * fit.duration, 0.15))
    ]


def _folds(fit: TransitFit, groups: list[list[Visit]]) -> Iterator[_Fold]:
    near = [[_near(fit, visit) for visit in visits] for visits in groups]
    many = any(sum(map(len, parts)) >= _BINNED_FROM for parts in near)
    for visits, parts, colour in zip(groups, near, itertools.cycle(_COLOURS)):
        rows = np.concatenate(parts)
        gain = np.repeat([1 + visit.orbit.dilution for visit in visits], list(map(len, parts)))
        yield _Fold(
            observed(fit, visits),
            colour,
            visits[0],
            _since(fit, fit.time[rows]),
            1 + (fit.detrended[rows] - 1) * gain,
            fit.residuals[rows] * gain,
            fit.error[rows] * gain,
            many,
        )


def _seen(fit: TransitFit) -> list[Visit]:
    """Return the visits that have points near the transit, the earliest first."""
    return sorted((v for v in fit.visits if len(_near(fit, v))), key=lambda visit: visit.middle)


def _by_band(fit: TransitFit) -> list[_Fold]:
    """Long exposures have a model, and so a fold, of their own."""
    groups: dict[tuple[str, int], list[Visit]] = {}
    for visit in sorted(_seen(fit), key=lambda visit: visit.dataset):
        groups.setdefault((visit.band, round(visit.orbit.exposure / 600)), []).append(visit)
    return list(_folds(fit, list(groups.values())))


def _fold_points(fit: TransitFit, fold: _Fold, y: np.ndarray, label: str) -> list[Trace]:
    """Return the points; or, of many, their bins over them."""
    short = fold.visit.band if label else ""
    if not fold.binned:
        return [Trace(24 * fold.since, y, label, fold.colour, short_label=short)]
    width, weight = max(fit.duration, 0.01) / _BINS_IN_TRANSIT, fold.error**-2
    bins = np.unique(fold.since // width, return_inverse=True)[1]
    x, means = (
        np.bincount(bins, each * weight) / np.bincount(bins, weight) for each in (fold.since, y)
    )
    # All the points of a shallow transit would leave no room to see it.
    deep = 3000 * np.std(fold.residuals) < fit.values["depth_ppt"]
    faint = Trace(24 * fold.since, y, colour="grey", faint=True, sets_limits=bool(deep))
    return [faint, Trace(24 * x, means, label, fold.colour, "point", short_label=short)]


def _stacked(fit: TransitFit, folds: list[_Fold], own_colours: bool) -> tuple[Trace, ...]:
    """Return each fold with its model, far enough under the last that their points do not mix."""
    traces: list[Trace] = []
    floor = math.inf
    for fold in folds:
        fine = np.linspace(fold.since.min(), fold.since.max(), 600)
        model = transit_flux(
            fine, fit.shape(fold.visit.band), replace(fold.visit.orbit, dilution=0)
        )
        points = _fold_points(fit, fold, fold.flux, fold.label)
        low, high = np.percentile(next(each.y for each in points if each.sets_limits), [1, 99])
        shift = 0.0 if floor == math.inf else floor - max(high, 1) - 0.1 * (high - low)
        floor = min(low, model.min()) + shift
        line = Trace(24 * fine, model, colour=fold.colour if own_colours else "red", marker="line")
        traces += [
            replace(each, y=each.y + shift) for each in (*points, *([line] if fit.detected else []))
        ]
    return tuple(traces)


def _dates(fit: TransitFit, scale: str) -> tuple[np.ndarray, float, str]:
    """Return one night's times from an origin, that origin, and the axis label."""
    time = fit.time[fit.used]
    day = math.floor(time.min())
    return time - day, day, time_axis(scale, day)


def with_means(x: np.ndarray, y: np.ndarray, error: np.ndarray | None = None) -> tuple[Trace, ...]:
    """Return the points; or where there are many, their means over faint points. `x` is in days."""
    if not (minutes := bin_width(x)):
        return (Trace(x, y, error=error, bars_only_in_print=True),)
    means = binned(Trace(x, y, marker="point", error=error, bars_only_in_print=True), x, minutes)
    return Trace(x, y, colour="grey", faint=True), means


def model_drawing(fit: TransitFit, scale: str, predicted: bool = True) -> Drawing:
    """A dip that was rejected is not drawn. The `predicted` one is, unless that is false."""
    fit = fit.accepted
    if is_folded(fit):
        folds = _by_band(fit)
        label = "Relative flux" + (", shifted" if len(folds) > 1 else "")
        series = _stacked(fit, folds, False)
        if predicted and fit.prediction and not fit.detected:
            since = np.linspace(-0.7, 0.7, 200) * fit.prediction.duration
            flux = fit.prediction.flux(fit.prediction.epoch + since)
            series += (Trace(24 * since, flux, "predicted", "orange", "line"),)
        return Drawing(series, x_label=_HOURS, y_label=label)
    time, start, label = _dates(fit, scale)
    flux, error = fit.detrended[fit.used], fit.error[fit.used]
    fine = np.linspace(time.min(), time.max(), 600)
    own, process = fit.visit_fits[0], []
    if own.noise.is_fitted and not own.visit.from_space:
        wander = own.noise.mean(-own.misfit) * own.visit.sigma / own.terms[0]
        label_of = "with the Gaussian process"
        process = [Trace(own.visit.time - start, own.transit + wander, label_of, "purple", "line")]
    points = with_means(time, flux, error if worth_drawing(error, flux) else None)
    model = (
        [Trace(fine, fit.model(fine + start), colour="red", marker="line")] if fit.detected else []
    )
    drawing = Drawing((*process, *points, *model), x_label=label, y_label="Detrended flux")
    if not (predicted and (verdict := fit.verdict)):
        return drawing
    found = expected_flux(verdict.prediction, fine + start, fit.datasets[0].dilution)
    expected = [Trace(fine, found[1], "predicted", "orange", "line")] if found else []
    contacts = verdict.predicted - start + np.array([-0.5, 0.5]) * verdict.prediction.duration
    rules = tuple(Rule(at, "", "orange", verdict.predicted_err) for at in contacts.tolist())
    return replace(drawing, series=(*expected, *drawing.series), verticals=rules)


def residual_drawing(fit: TransitFit, scale: str) -> Drawing:
    fit = fit.accepted
    zero, sides = (Rule(0.0, colour="red"),), np.array([-0.5, 0.5]) * fit.duration
    if is_folded(fit):
        folds = (_fold_points(fit, fold, 1000 * fold.residuals, "") for fold in _by_band(fit))
        # No band's faint points may cover another's bins.
        series = tuple(sorted(itertools.chain(*folds), key=lambda trace: not trace.faint))
        label, contacts = _HOURS, 24 * sides
    else:
        time, day, label = _dates(fit, scale)
        residuals, error = 1000 * fit.residuals[fit.used], 1000 * fit.error[fit.used]
        series = with_means(time, residuals, error if worth_drawing(error, residuals) else None)
        contacts = fit.values["tc"] - day + sides
    verticals = tuple(map(Rule, contacts.tolist(), ("T1", "T4"))) if fit.detected else ()
    return Drawing(series, verticals, zero, x_label=label, y_label="Residual, ppt")


def stacked_drawing(fit: TransitFit, most: int = 16) -> Drawing:
    """Return each visit with its own model, the earliest on top.

    Of many, those that say the most.
    """
    seen = _seen(fit := fit.accepted)

    def strength(visit: Visit) -> float:
        return float(np.sum(((fit.transit[fit.rows_of(visit)] - 1) / visit.sigma) ** 2))

    best = sorted(seen, key=strength, reverse=True)[: max(most, 2)]
    folds = list(_folds(fit, [[visit] for visit in seen if visit in best]))
    series = (replace(each, short_label="") for each in _stacked(fit, folds, True))
    subtitle = f"The best {len(best)} of {len(seen)}" if len(best) < len(seen) else ""
    return Drawing(
        tuple(series), subtitle=subtitle, x_label=_HOURS, y_label="Relative flux, shifted"
    )


def noise_drawing(fit: TransitFit) -> Drawing:
    """Return how the residuals bin down, in the dataset that has the most points."""
    fit = fit.accepted
    rows = max((each.rows[fit.used[each.rows]] for each in fit.datasets), key=len)
    scatter = binned_scatter(fit.time[rows], 1000 * fit.residuals[rows])
    return Drawing(
        (
            Trace(scatter.minutes, scatter.expected, "if white", "red", "line"),
            Trace(scatter.minutes, scatter.rms, "measured", joined=True),
        ),
        x_label="Bin, minutes",
        y_label="RMS, ppt",
        log_x=True,
        log_y=True,
    )


def result_figure(result: Result, stacked: bool = False) -> list[Drawing]:
    """Return the panels of a saved figure, under the result's chief values."""
    fit, scale = result.fit, result.time_scale
    shown = (("P", "period"), ("Tc", "tc"), ("Rp/R*", "rp_rs"))
    caption = ", ".join(f"{label} {result.text(name)}" for label, name in shown)
    if not result.detected:
        caption = result.verdict
    elif result.prediction:
        caption = f"{result.verdict}. {caption}"
    if stacked and len(fit.visits) > 1:
        panels = [stacked_drawing(fit)]
    else:
        panels = [model_drawing(fit, scale), residual_drawing(fit, scale)]
    subtitle = f"{caption}. {panels[0].subtitle}".strip(". ")
    return [replace(panels[0], subtitle=subtitle), *panels[1:]]
