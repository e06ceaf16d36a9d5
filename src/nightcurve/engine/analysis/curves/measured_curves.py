"""From measurements to rows, a table, a light curve and a fit, each cached by its inputs."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.analysis.curves.bands import named_band, no_such_band
from nightcurve.engine.analysis.curves.measurements import MeasuredData, remembered
from nightcurve.engine.analysis.curves.other_planets import planet_with, without_other_planets
from nightcurve.engine.analysis.stored.choices import AddedColumn
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.formats.tables.column_roles import COLUMNS_UNSETTLED
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.lightcurve.column_arithmetic import evaluate
from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from nightcurve.engine.lightcurve.light_curve import LightCurve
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
    instruments_of,
    is_relative_flux,
    measured_bands,
    numbers,
    of_star,
    optional_numbers,
    quantity_of,
    row_count,
    row_keys,
    star_column,
    star_number,
    take_rows,
)
from nightcurve.engine.lightcurve.time_check import best_times
from nightcurve.engine.plotting.axis import julian_dates
from nightcurve.engine.sky.target import Target
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.expected_transit import named_planet
from nightcurve.engine.transit.fitting import fit_transit
from nightcurve.engine.transit.scatter import with_scintillation
from nightcurve.engine.transit.settings import FitSettings

_FIELD_STARS = 30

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
class RowInputs:
    radius: float | None
    appended: tuple[str, ...]
    saved: tuple[AddedColumn, ...]
    unit: str
    band: str | None
    check_times: bool
    column_map: str
    planet: Target | None  # the named one, for want of a position


@dataclass(frozen=True)
class TableInputs:
    rows: RowInputs
    comparisons: tuple[int, ...]
    magnitudes: tuple[tuple[int, float], ...]
    weighted: bool
    rebuilt: bool  # whether the ensemble's columns are made anew
    flip: tuple[float, str] | None  # the time of a flip marked by hand, and the column it is in
    formulas: tuple[AddedColumn, ...]


@dataclass(frozen=True)
class FitInputs:
    table: TableInputs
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
    fault: InputError | None = None


@remembered(8)  # every radius
def timed_rows(measurements: MeasuredData, inputs: RowInputs) -> TimedRows:
    """Return the measured rows, with appended rows and saved columns, and their best times."""
    table, of_reading = measurements.read(inputs.radius, inputs.unit, inputs.column_map)
    findings = list(of_reading)
    for found in findings:
        if found.code == COLUMNS_UNSETTLED.code:
            return TimedRows(table, "", "", tuple(findings), found.as_error(measurements.name))
    for name in inputs.appended:
        try:
            table = append_rows(table, read_table(Path(name))[0])
        except InputError as error:
            findings.append(APPENDED_UNREADABLE(f"An appended table was left out. {error}"))
    try:
        table = _of_one_band(table, inputs.band, findings)
    except InputError as error:
        return TimedRows(table, "", "", tuple(findings), error)
    keys = row_keys(table)
    for column in inputs.saved:
        values = dict(zip(column.rows, column.values, strict=False))
        before = table.get(column.name)
        if before is None or before.dtype.kind != "f":
            before = np.full(len(keys), np.nan)
        filled = [values.get(key, old) for key, old in zip(keys, before.tolist(), strict=True)]
        table = {**table, column.name: np.array(filled, dtype=float)}
    try:
        table, time, scale, of_times = best_times(
            table, measurements.coords, measurements.site, inputs.check_times, inputs.planet
        )
    except InputError as error:
        return TimedRows(table, "", "", tuple(findings), error)
    times = finite(table[time])
    if inputs.appended and (repeats := times.size - np.unique(times).size):
        findings.append(
            APPENDED_TWICE(
                f"With the appended table, the same frames count twice: {repeats} of them."
            )
        )
    return TimedRows(table, time, scale, (*findings, *of_times))


def _of_one_band(table: Table, wanted: str | None, findings: list[Finding]) -> Table:
    """Return the rows of the wanted filter, or else of the commonest that is no visual estimate."""
    bands = bands_of(table)
    counts = Counter(bands.tolist()).most_common()
    if len(counts) < 2:
        return table
    held = [band for band, _ in counts]
    if wanted:
        if (band := named_band(held, wanted)) is None:
            raise no_such_band("The table", held, wanted)
    else:
        measured = measured_bands(table)
        band = min(held, key=lambda each: (each not in measured, each.lower().startswith("vis")))
        each = listed([f"{name or 'blank'} ({count})" for name, count in counts], 10)
        findings.append(SEVERAL_BANDS(f"The filters are {each}. Only {band} is used."))
    # A row keeps the key that it has in the whole table, so that masks stay with it.
    return take_rows({"Label": np.array(row_keys(table)), **table}, bands == band)


def marker_clock(rows: TimedRows, x_column: str) -> np.ndarray:
    """Return the times that markers are given in: the plot's x column, where it holds dates."""
    dates = julian_dates(rows.table, x_column)
    if dates is not None:
        return dates
    return rows.table.get(rows.column, np.full(row_count(rows.table), np.nan))


@remembered(4)
def built_table(measurements: MeasuredData, inputs: TableInputs) -> tuple[Table, list[Finding]]:
    """Return every row, with the ensemble applied and the formulas' columns added."""
    rows = timed_rows(measurements, inputs.rows)
    table, findings = dict(rows.table), []
    if inputs.rebuilt:
        table = with_ensemble(table, inputs.comparisons, dict(inputs.magnitudes), inputs.weighted)
    if measurements.colour_columns:
        table |= measurements.colour_columns(table)
    if inputs.flip is not None:
        time, x_column = inputs.flip
        table[MERIDIAN_FLIP] = np.where(marker_clock(rows, x_column) >= time, 1.0, -1.0)
    for column in inputs.formulas:
        try:
            table[column.name] = evaluate(table, column.formula)
        except InputError as error:
            findings.append(FORMULA_FAILED(f"The column {column.name} could not be made. {error}"))
    return table, findings


@remembered(4)
def light_curve(measurements: MeasuredData, inputs: FitInputs) -> LightCurve:
    """Make the light curve of all the rows of a night, a series or a table."""
    table, settings = built_table(measurements, inputs.table)[0], inputs.settings
    rows, kept = timed_rows(measurements, inputs.table.rows), np.frombuffer(inputs.kept, bool)
    flux, error = flux_and_error(table, inputs.column, unit=settings.column_unit)
    elevation = measurements.site.elevation if measurements.site else None
    error = with_scintillation(table, settings, error, flux, elevation)
    regressors = build_regressors(table, settings.detrend, kept)
    if rows.fault:
        raise rows.fault.with_traceback(None)
    planets, planet = measurements.planets(), named_planet(settings) or measurements.planet
    curve = LightCurve(
        numbers(table, rows.column),
        flux,
        error,
        regressors,
        band=settings.star.band or "".join(bands_of(table)[:1]) or measurements.band,
        scale=rows.scale,
        exposure=settings.exposure or optional_numbers(table, "EXPTIME"),
        integrate=settings.integrate,
        dilution=settings.dilution,
        name=measurements.name,
        kept=kept,
        instrument=instruments_of(table),
        field_stars=_field_stars(table, inputs),
        columns=table,
        conditions=_conditions(table, inputs.column, rows.column),
        planet=planet if planet.name else planet_with(planets, settings.period) or planet,
        path=measurements.path,
        telescope=measurements.telescope,
        column=inputs.column,
        comparisons=inputs.table.comparisons,
    )
    return without_other_planets(curve, settings, planets)


@remembered(96)  # a whole checklist, so that a tick finds its fit made already
def fitted(measurements: MeasuredData, inputs: FitInputs) -> TransitFit | InputError:
    """Return the transit fit, or why there is none."""
    try:
        # Without its table, a fit that is kept does not keep that too.
        curve = replace(light_curve(measurements, inputs), columns={})
        return fit_transit([curve], inputs.settings)
    except InputError as fault:
        return fault.with_traceback(None)


def _conditions(table: Table, column: str, time_column: str) -> Table:
    names = condition_columns(table, star_number(column), time_column)
    return {name: table[name] for name in names if name != time_column}


def _field_stars(table: Table, inputs: FitInputs) -> np.ndarray | None:
    """Return the curves [star, row] of the comparisons most like the target in brightness."""
    if not is_relative_flux(inputs.column):
        return None
    target, kind = star_number(inputs.column), quantity_of(inputs.column)
    others = (number for number in inputs.table.comparisons if number != target)
    columns = {n: name for n in others if (name := star_column(table, kind, n))}
    own = finite_median(of_star(table, "Source-Sky", target))

    def unlike(number: int) -> float:
        theirs = finite_median(of_star(table, "Source-Sky", number))
        return abs(math.log(theirs / own)) if own > 0 and theirs > 0 else math.inf

    nearest = sorted(columns, key=unlike)[:_FIELD_STARS]
    curves = [flux_and_error(table, columns[number], False)[0] for number in nearest]
    return np.array(curves) if curves else None
