"""One curve, processed in AstroImageJ's order: average, flatten, fit, normalise, magnitudes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.regressors import (
    MAGNITUDES_PER_FRACTION,
    build_regressors,
    flux_and_error,
)
from nightcurve.engine.lightcurve.table import (
    MERIDIAN_FLIP,
    Table,
    error_name,
    find_column,
    numbers,
)
from nightcurve.engine.plotting.settings import CurveSettings, Markers
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.expected_transit import Prediction
from nightcurve.engine.transit.fitting import fit_transit
from nightcurve.engine.transit.mcmc import Posterior
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.variability.spline import spline_trend

MINUTE = 1 / 1440

CURVE_NOT_FITTED = FindingKind(
    "curve-not-fitted", "warning", "A curve of the plot could not be fitted."
)


@dataclass(frozen=True, eq=False)
class PlotData:
    """What all the curves of a plot share."""

    table: Table
    kept: np.ndarray
    time_column: str
    flux_column: str
    clock: np.ndarray  # the time that markers are given in
    markers: Markers
    fit_settings: FitSettings
    fit: TransitFit | None  # of `flux_column`
    posterior: Posterior | None = None  # of that fit
    prediction: Prediction | None = None
    varies: bool = False  # whether the star of `flux_column` is a variable or an asteroid


@dataclass(frozen=True, eq=False)
class Curve:
    """Arrays have one value a point: a row, or a group of averaged rows."""

    settings: CurveSettings
    column: str
    rows: np.ndarray
    kept: np.ndarray
    time: np.ndarray
    clock: np.ndarray
    x: np.ndarray
    y: np.ndarray
    error: np.ndarray | None
    regressors: dict[str, np.ndarray]
    trend: tuple[str, ...] = ()  # the regressors that were removed
    fit: TransitFit | None = None
    posterior: Posterior | None = None
    rejected: bool = False  # a transit was fitted and not detected, so the curve has no `fit`
    normalised: bool = False
    findings: tuple[Finding, ...] = ()

    @property
    def used(self) -> np.ndarray:
        return self.kept & np.isfinite(self.y)

    @property
    def baseline(self) -> float:
        if self.normalised:
            return 1.0 if self.settings.unit == "flux" else 0.0
        return float(self.y[self.used].mean()) if self.used.any() else 0.0

    def model(self, time: np.ndarray) -> np.ndarray:
        """Return the transit in the curve's unit; without one, the baseline."""
        if self.fit is None:
            return np.full(len(time), self.baseline)
        return in_unit(self.fit.model(time), self.settings.unit)

    @property
    def residuals(self) -> np.ndarray:
        if self.fit is not None:
            return self.y - in_unit(self.fit.transit, self.settings.unit)
        return self.y - self.baseline

    def rms(self, markers: Markers) -> float:
        """Return the RMS about the model, or without one about the mean of the fit region."""
        if self.fit is not None:
            return float(np.sqrt(np.mean(self.residuals[self.used] ** 2)))
        region = self.settings.region if self.settings.mode == "detrend" else "all"
        values = self.y[_region(self, region, markers)]
        return float(values.std()) if values.size else np.nan


def in_unit(flux: np.ndarray, unit: str) -> np.ndarray:
    if unit == "flux":
        return flux
    return -2.5 * np.log10(np.where(flux > 0, flux, np.nan)) * (1000 if unit == "mmag" else 1)


def in_region(clock: np.ndarray, region: str, markers: Markers) -> np.ndarray:
    """Limits are strict. A marker that is not set lies beyond the data."""
    left = -np.inf if markers.left is None else markers.left
    right = np.inf if markers.right is None else markers.right
    return {
        "all": np.ones(len(clock), dtype=bool),
        "outside": (clock < left) | (clock > right),
        "inside": (clock > left) & (clock < right),
        "before left": clock < left,
        "after right": clock > right,
        "before right": clock < right,
        "after left": clock > left,
    }[region]


def process_curve(data: PlotData, settings: CurveSettings, x: np.ndarray) -> Curve:
    """Return a curve as it is before its scale, shift and bins for display. `x` is the plot's."""
    table = data.table
    column = find_column(table, settings.y or data.flux_column)
    names = data.fit_settings.detrend if settings.detrend is None else settings.detrend
    # Without a period there is no fit, and the curve is shown as it was measured.
    fitted = settings.mode == "transit" and data.fit_settings.period is not None
    trended = fitted or settings.mode in ("given", "detrend")
    curve = Curve(
        settings,
        column,
        np.arange(len(x)),
        data.kept,
        numbers(table, data.time_column),
        data.clock,
        numbers(table, settings.x) if settings.x else x,
        *flux_and_error(
            table,
            column,
            settings.from_magnitudes,
            data.fit_settings.column_unit if column == data.flux_column else "auto",
        ),
        build_regressors(table, names if trended else (), data.kept),
    )
    with np.errstate(all="ignore"):
        if settings.average > 1:
            curve = _averaged(curve, settings.average)
        if settings.flatten and curve.used.any():
            curve = _flattened(curve, settings.flatten * MINUTE, data.markers)
        if fitted:
            curve = _with_transit(curve, data)
        elif trended:
            curve = _detrended(curve, data.markers)
        if settings.normalise != "off" and not curve.normalised:
            curve = _normalised(curve, data.markers)
        return _converted(curve)


def curve_columns(curve: Curve, part: str, rows: int, name: str = "") -> Table:
    """Return the "curve" with its errors, its "model" or its "residual", as table columns."""
    if part != "curve" and curve.fit is None:
        if curve.rejected:
            raise InputError(f"No transit is detected in this curve, so it has no {part}.")
        raise InputError(f"This curve has no transit fit, so it has no {part}. Give a period.")
    name = name or saved_name(curve, part)

    def spread(values: np.ndarray) -> np.ndarray:
        column = np.full(rows, np.nan)
        column[curve.rows] = values
        return column

    if part == "model":
        return {name: spread(curve.model(curve.time))}
    columns = {name: spread(curve.y if part == "curve" else curve.residuals)}
    if curve.error is not None:
        columns[error_name(name)] = spread(curve.error)
    return columns


def saved_name(curve: Curve, part: str) -> str:
    """Return AstroImageJ's name for it: d for detrended, f for fitted and n for normalised."""
    steps = zip("dfn", (curve.trend, curve.fit, curve.normalised), strict=True)
    letters = "".join(letter for letter, done in steps if done) or "plotted"
    ending = "" if part == "curve" else f"_{part}"
    unit = "" if curve.settings.unit == "flux" else f"({curve.settings.unit})"
    return f"{curve.column}_{letters}{ending}{unit}"


def weighted_mean(values: np.ndarray, error: np.ndarray | None, chosen: np.ndarray) -> float:
    """Return the mean of the chosen points, by inverse variance if all have errors; 0 of none."""
    if not chosen.any():
        return 0.0
    return float(np.average(values[chosen], weights=_weights(error, chosen)))


def group_means(groups: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that averages values over groups numbered from 0, none of them empty."""
    sizes = np.bincount(groups)
    return lambda values: np.bincount(groups, values) / sizes


def _region(curve: Curve, region: str, markers: Markers) -> np.ndarray:
    """Return the points to use in a region; all of them where it is empty."""
    chosen = curve.used & in_region(curve.clock, region, markers)
    return chosen if chosen.any() else curve.used


def _weights(error: np.ndarray | None, chosen: np.ndarray) -> np.ndarray:
    if error is None or not (np.isfinite(error) & (error > 0))[chosen].all():
        return np.ones(chosen.sum())
    return (error[chosen].min(initial=np.inf) / error[chosen]) ** 2


def _averaged(curve: Curve, size: int) -> Curve:
    rows = np.flatnonzero(curve.used)
    size = min(size, max(rows.size, 1))
    groups = np.arange(rows.size) // size
    mean = group_means(groups)
    error = curve.error
    return replace(
        curve,
        rows=rows[::size],
        kept=np.ones(rows[::size].size, dtype=bool),
        time=mean(curve.time[rows]),
        clock=mean(curve.clock[rows]),
        x=mean(curve.x[rows]),
        y=mean(curve.y[rows]),
        error=None if error is None else np.sqrt(mean(error[rows] ** 2) / np.bincount(groups)),
        regressors={name: mean(values[rows]) for name, values in curve.regressors.items()},
    )


def _flattened(curve: Curve, spacing: float, markers: Markers) -> Curve:
    timed = np.isfinite(curve.time)
    use = _region(curve, curve.settings.region, markers)
    trend = np.full(timed.size, np.nan)
    trend[timed] = spline_trend(curve.time[timed], curve.y[timed], spacing, use[timed])
    if np.nanmin(trend) <= 0:  # a difference of flux, which a division would turn over
        return replace(curve, y=curve.y - trend + curve.baseline, trend=("spline",))
    return _divided(replace(curve, trend=("spline",)), trend / curve.baseline)


def _divided(curve: Curve, divisor: np.ndarray | float) -> Curve:
    error = None if curve.error is None else curve.error / np.abs(divisor)
    return replace(curve, y=curve.y / divisor, error=error)


def _with_transit(curve: Curve, data: PlotData) -> Curve:
    own = curve.settings
    shared = (
        curve.column == data.flux_column
        and own.detrend in (None, data.fit_settings.detrend)
        and (own.average, own.flatten, own.from_magnitudes) == (1, None, None)
    )
    fit = data.fit
    if not shared:
        points = LightCurve(curve.time, curve.y, curve.error, curve.regressors, kept=curve.kept)
        if fit is not None:
            first = fit.datasets[0]
            points = replace(points, band=first.curve.band, exposure=first.exposure)
        try:
            fit = fit_transit([points], data.fit_settings)
        except InputError as error:
            return replace(
                curve, findings=(CURVE_NOT_FITTED(f"{curve.column} was not fitted. {error}"),)
            )
    if fit is None:
        return curve
    shown, trend = fit.accepted, (*curve.trend, *fit.regressors)
    curve = replace(
        curve, y=shown.detrended, error=shown.error, kept=curve.kept & shown.used, trend=trend,
        normalised=True, rejected=not fit.detected,
    )  # fmt: skip
    posterior = data.posterior if shared else None
    return replace(curve, fit=fit, posterior=posterior) if fit.detected else curve


def _detrended(curve: Curve, markers: Markers) -> Curve:
    chosen = _region(curve, curve.settings.region, markers)
    varying = {}
    for name, values in curve.regressors.items():
        known = chosen & np.isfinite(values)
        if known.any() and np.ptp(values[known]) > 0:
            chosen, varying[name] = known, values
    if not varying or chosen.sum() <= len(varying) + 1:
        return curve
    centred = np.column_stack(
        [v - (0 if name == MERIDIAN_FLIP else v[chosen].mean()) for name, v in varying.items()]
    )
    if curve.settings.mode == "given":
        given = dict(zip(curve.regressors, curve.settings.coefficients, strict=False))
        slopes = np.array([given.get(name, 0.0) for name in varying])
    else:
        slopes = _slopes(centred[chosen], curve.y[chosen], _weights(curve.error, chosen))
    trend = centred @ slopes
    level = curve.baseline
    # A column that hovers about zero cannot be divided by its trend.
    divisible = np.abs(trend[chosen]).max() < 0.9 * abs(level)
    y = curve.y / (1 + trend / level) if divisible else curve.y - trend
    return replace(curve, y=y, trend=(*curve.trend, *varying))


def _slopes(centred: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sizes = np.maximum(np.abs(centred).max(axis=0), 1e-300)
    design = np.column_stack([np.ones(len(y)), centred / sizes]) * np.sqrt(weights)[:, None]
    return np.linalg.lstsq(design, y * np.sqrt(weights))[0][1:] / sizes


def _normalised(curve: Curve, markers: Markers) -> Curve:
    chosen = _region(curve, curve.settings.normalise, markers)
    level = weighted_mean(curve.y, curve.error, chosen)
    return replace(_divided(curve, abs(level)), normalised=True) if level else curve


def _converted(curve: Curve) -> Curve:
    unit = curve.settings.unit
    if unit == "flux":
        return curve
    per_fraction = MAGNITUDES_PER_FRACTION * (1000 if unit == "mmag" else 1)
    error = None if curve.error is None else per_fraction * curve.error / np.abs(curve.y)
    return replace(curve, y=in_unit(curve.y, unit), error=error)
