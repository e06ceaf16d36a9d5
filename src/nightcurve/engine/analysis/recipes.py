"""From measurements to rows, a table and a fit, each made from a recipe of the choices it needs."""

import functools
import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.analysis.choices import AddedColumn
from nightcurve.engine.analysis.measurements import MeasuredData, remembered
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.lightcurve.column_arithmetic import evaluate
from nightcurve.engine.lightcurve.dataset import night_numbers
from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from nightcurve.engine.lightcurve.regressors import (
    build_regressors,
    condition_columns,
    flux_and_error,
)
from nightcurve.engine.lightcurve.table import (
    MERIDIAN_FLIP,
    Table,
    append_rows,
    bands_of,
    match_column,
    numbers,
    optional_numbers,
    row_count,
    row_keys,
    star_number,
    take_rows,
)
from nightcurve.engine.lightcurve.time_columns import best_times
from nightcurve.engine.plotting.axis import julian_dates
from nightcurve.engine.transit.fitting import TransitFit, Witnesses, fit_transit, mimics_transit
from nightcurve.engine.transit.observing_terms import complete
from nightcurve.engine.transit.settings import FitSettings

_PEERS = 10

FORMULA_FAILED = FindingKind("formula-failed", "warning", "An added column cannot be computed.")

APPENDED_UNREADABLE = FindingKind(
    "appended-unreadable", "warning", "An appended table cannot be read."
)
APPENDED_TWICE = FindingKind("appended-twice", "warning", "An appended table repeats frames.")
SEVERAL_BANDS = FindingKind(
    "several-bands",
    "warning",
    "A table holds several filters, and one of them is used.",
    "Choose another with {}.",
    ("--band",),
)


@dataclass(frozen=True)
class RowRecipe:
    radius: float | None
    appended: tuple[str, ...]
    saved: tuple[AddedColumn, ...]
    unit: str
    band: str | None


@dataclass(frozen=True)
class TableRecipe:
    rows: RowRecipe
    comparisons: tuple[int, ...]
    magnitudes: tuple[tuple[int, float], ...]
    weighted: bool
    rebuilt: bool  # whether the ensemble's columns are made anew
    flip: tuple[float, str] | None  # the time of a flip marked by hand, and the column it is in
    formulas: tuple[AddedColumn, ...]


@dataclass(frozen=True)
class FitRecipe:
    table: TableRecipe
    column: str
    settings: FitSettings
    kept: bytes  # a boolean for each row


@dataclass(frozen=True, eq=False)
class TimedRows:
    """The measured rows with their times checked. `fault` says why there are none."""

    table: Table
    column: str
    scale: str
    findings: tuple[Finding, ...]
    fault: str = ""


@remembered(8)  # every radius
def timed_rows(measurements: MeasuredData, recipe: RowRecipe) -> TimedRows:
    """The measured rows, with appended rows and saved columns, and their best times."""
    table, of_reading = measurements.read(recipe.radius, recipe.unit)
    findings = list(of_reading)
    for name in recipe.appended:
        try:
            table = append_rows(table, read_table(Path(name))[0])
        except InputError as error:
            findings.append(APPENDED_UNREADABLE(f"An appended table was left out. {error}"))
    table = _of_one_band(table, recipe.band, findings)
    keys = row_keys(table)
    for column in recipe.saved:
        values = dict(zip(column.rows, column.values, strict=False))
        before = table.get(column.name)
        if before is None or before.dtype.kind != "f":
            before = np.full(len(keys), np.nan)
        filled = [values.get(key, old) for key, old in zip(keys, before.tolist(), strict=True)]
        table = {**table, column.name: np.array(filled, dtype=float)}
    try:
        table, time, scale, of_times = best_times(table, measurements.coords, measurements.site)
    except InputError as error:
        return TimedRows(table, "", "", tuple(findings), str(error))
    times = finite(table[time])
    if recipe.appended and (repeats := times.size - np.unique(times).size):
        findings.append(
            APPENDED_TWICE(
                f"With the appended table, the same frames count twice: {repeats} of them."
            )
        )
    return TimedRows(table, time, scale, (*findings, *of_times))


def _of_one_band(table: Table, wanted: str | None, findings: list[Finding]) -> Table:
    """The rows of the wanted filter, or else of the commonest that is no visual estimate."""
    bands = bands_of(table)
    counts = Counter(bands.tolist()).most_common()
    if len(counts) < 2:
        return table
    named = [band for band, _ in counts if band == wanted]
    named += [band for band, _ in counts if band.lower() == (wanted or "").lower() != ""]
    measured = [band for band, _ in counts if not band.lower().startswith("vis")]
    band = (named or measured or [counts[0][0]])[0]
    if not named:
        each = listed([f"{name or 'blank'} ({count})" for name, count in counts], 10)
        missing = f"No row is in {wanted}. " if wanted else ""
        findings.append(SEVERAL_BANDS(f"{missing}The filters are {each}. Only {band} is used."))
    # A row keeps the key that it has in the whole table, so that masks stay with it.
    return take_rows({"Label": np.array(row_keys(table)), **table}, bands == band)


def marker_clock(rows: TimedRows, x_column: str) -> np.ndarray:
    """The times that markers are given in: those of the plot's x column, where it holds dates."""
    dates = julian_dates(rows.table, x_column)
    if dates is not None:
        return dates
    return rows.table.get(rows.column, np.full(row_count(rows.table), np.nan))


@remembered(4)
def built_table(measurements: MeasuredData, recipe: TableRecipe) -> tuple[Table, list[Finding]]:
    """Every row, with the ensemble applied and the formulas' columns added."""
    rows = timed_rows(measurements, recipe.rows)
    table, findings = dict(rows.table), []
    if recipe.rebuilt:
        table = with_ensemble(table, recipe.comparisons, dict(recipe.magnitudes), recipe.weighted)
    if recipe.flip is not None:
        time, x_column = recipe.flip
        table[MERIDIAN_FLIP] = np.where(marker_clock(rows, x_column) >= time, 1.0, -1.0)
    for column in recipe.formulas:
        try:
            table[column.name] = evaluate(table, column.formula)
        except InputError as error:
            findings.append(FORMULA_FAILED(f"The column {column.name} could not be made. {error}"))
    return table, findings


def fit_arrays(
    measurements: MeasuredData, recipe: FitRecipe
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, dict[str, np.ndarray]]:
    """Time, flux, error and regressors, each with a value for every row."""
    table = built_table(measurements, recipe.table)[0]
    rows = timed_rows(measurements, recipe.table.rows)
    flux, error = flux_and_error(table, recipe.column, recipe.settings.from_magnitudes)
    elevation = measurements.site.elevation if measurements.site else None
    _, error = complete(table, recipe.settings, error, flux, elevation)
    regressors = build_regressors(table, recipe.settings.detrend, np.frombuffer(recipe.kept, bool))
    if rows.fault:
        raise InputError(rows.fault)
    return numbers(table, rows.column), flux, error, regressors


@remembered(96)  # a whole checklist, so that a tick finds its fit made already
def fitted(measurements: MeasuredData, recipe: FitRecipe) -> TransitFit | str:
    """The transit fit, or why there is none."""
    try:
        time, flux, error, regressors = fit_arrays(measurements, recipe)
        table = built_table(measurements, recipe.table)[0]
        settings, _ = complete(table, recipe.settings, None, flux)
        kept = np.frombuffer(recipe.kept, bool)
        if recipe.table.rows.appended and night_numbers(time[kept]).any():
            fit = _fit_nights(time, flux, error, regressors, settings, kept)
        else:
            fit = fit_transit(time, flux, error, regressors, settings, keep=kept)
        return replace(fit, witnesses=functools.partial(_witnesses, measurements, recipe, fit))
    except InputError as fault:
        return str(fault)


def _fit_nights(
    time: np.ndarray,
    flux: np.ndarray,
    error: np.ndarray | None,
    regressors: dict[str, np.ndarray],
    settings: FitSettings,
    kept: np.ndarray,
) -> TransitFit:
    """With a baseline and coefficients for each night, all brought to the first's level."""
    nights, used = night_numbers(time), kept & np.isfinite(time + flux)
    numbers = np.unique(nights[used]).tolist()
    terms: dict[str, np.ndarray] = {}
    levels = np.full(len(time), np.nan)
    for count, number in enumerate(numbers, 1):
        own, suffix = nights == number, f" (night {count})" * (count > 1)
        levels[own] = finite_median(flux[own & used]) / finite_median(
            flux[(nights == numbers[0]) & used]
        )
        terms |= {f"Baseline{suffix}": own * 1.0} if count > 1 else {}
        for name, values in regressors.items():
            if (known := finite(values[own & used])).size:
                terms[name + suffix] = np.where(own, values - known.mean(), 0.0)
    fit = None
    for _ in range(2):  # a median is no baseline where much of the night is in transit
        fit = fit_transit(
            time,
            flux / levels,
            None if error is None else error / levels,
            terms,
            settings,
            fit,
            kept,
        )
        steps = sum(
            value * terms[name]
            for name, value in fit.coefficients.items()
            if name.startswith("Baseline (")
        )
        levels = levels * (1 + steps / fit.values["baseline"])
    assert fit is not None
    return fit


def _witnesses(measurements: MeasuredData, recipe: FitRecipe, fit: TransitFit) -> Witnesses:
    """The comparisons most like the target in brightness, and the conditions."""
    table, target = built_table(measurements, recipe.table)[0], star_number(recipe.column)
    kind = re.fullmatch(r"(rel_flux|weighted_flux)_[TC]\d+", recipe.column)
    curves = {
        n: match_column(table, f"{kind[1]}_C{n}")
        for n in recipe.table.comparisons
        if kind and n != target
    }

    def unlike(number: int) -> float:
        own, theirs = (
            finite_median(optional_numbers(table, f"Source-Sky_T{n}")) for n in (target, number)
        )
        return abs(math.log(theirs / own)) if own > 0 and theirs > 0 else math.inf

    columns = list(filter(None, map(curves.get, sorted(curves, key=unlike))))[:_PEERS]
    peers = np.array([flux_and_error(table, name, False)[0] for name in columns]).reshape(
        -1, len(fit.time)
    )
    names = condition_columns(table, target, timed_rows(measurements, recipe.table.rows).column)
    return Witnesses(
        peers, {name: table[name] for name in names if not mimics_transit(table[name], fit)}
    )
