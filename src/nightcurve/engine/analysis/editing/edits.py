"""Changes to rows, columns and markers, given as the keyword arguments of `Analysis.change`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.choices import AddedColumn
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import setting
from nightcurve.engine.common.statistics import finite_median, running_median
from nightcurve.engine.common.text import plain
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.lightcurve.column_arithmetic import evaluate
from nightcurve.engine.lightcurve.table import match_column, row_count
from nightcurve.engine.plotting.curves import Curve, process_curve
from nightcurve.engine.plotting.settings import CurveSettings, Markers
from nightcurve.engine.transit.robustness import CLEAR

Change = dict[str, Any]


@dataclass(frozen=True)
class Clipping:
    rule: str = setting(
        "rms",
        "Mask a point whose residual passes the limit times the RMS (rms) or times its own "
        "error (error); whose error passes the limit times the median error (large error); or "
        "whose comparisons have less than that share of their clear-sky light (transparency).",
        choices=("rms", "error", "large error", "transparency"),
    )
    limit: float | None = setting(
        None, "Blank for 3, 5, 1.5 or 0.8, by the rule.", minimum=0.01, maximum=1000
    )


def mask_rows(state: State, rows: Iterable[int], masked: bool = True) -> Change:
    keys = {state.keys[row] for row in rows}
    return {"masked": state.choices.masked | keys if masked else state.choices.masked - keys}


def single_points(state: State, settings: CurveSettings) -> Curve:
    """Return a curve as flux against time, with a point for every row."""
    single = replace(settings, average=1, x="", unit="flux")
    return process_curve(state.plot_data(), single, state.clock)


def outliers(curve: Curve, clipping: Clipping) -> np.ndarray:
    """Return the rows that one pass of clipping would mask.

    Without a fit, only points that stand alone are clipped, so that no eclipse or flare is.
    """
    rows = np.flatnonzero(curve.used & np.isfinite(curve.time))
    rows = rows[np.argsort(curve.time[rows], kind="stable")]
    if rows.size < 5:
        raise InputError("Too few points are left to clip. Restore some.")
    if curve.fit is not None:
        residuals = judged = np.abs(curve.residuals[rows])
    else:
        values = curve.y[rows]
        residuals = np.abs(values - running_median(values, 7))
        judged = residuals * (np.abs(values - running_median(values, 3)) > residuals / 2)
    if clipping.rule == "rms":
        return rows[judged > (clipping.limit or 3) * np.sqrt(np.mean(residuals**2))]
    if curve.error is None:
        raise InputError(f"{curve.column} has no errors. Clip by RMS instead.")
    error = curve.error[rows]
    if clipping.rule == "error":
        return rows[judged > (clipping.limit or 5) * error]
    return rows[error > (clipping.limit or 1.5) * np.median(np.nan_to_num(error))]


def cloudy_rows(state: State, least: float | None = None) -> np.ndarray:
    """Return the rows in use whose transparency is under `least`."""
    clarity, least = state.curves.transparency, least or CLEAR
    if not np.isfinite(clarity).any():
        raise InputError("The transparency comes from the comparisons' counts, and there are none.")
    if least >= 1:
        raise InputError(f"A transparency of {least:g} would mask every point. Give one under 1.")
    return np.flatnonzero(state.kept)[clarity < least]


def with_curves(state: State, curves: Iterable[CurveSettings]) -> Change:
    return {"plot": replace(state.choices.plot, curves=tuple(curves))}


def place_marker(state: State, name: str, time: float | None) -> Change:
    """Set one of `Markers` to a time, or with `None` let it be worked out."""
    plot = state.choices.plot
    moved: Change = {name: time}
    if name == "minimum":  # its label states a measurement that no longer applies
        moved |= {"minimum_text": Markers().minimum_text, "minimum_of": "", "minimum_error": None}
    return {"plot": replace(plot, markers=replace(plot.markers, **moved))}


def whole_date(state: State, time: float | None) -> float | None:
    """Return a time typed short, such as 0.71 or 58107.71, as the Julian date nearest the run."""
    middle = finite_median(state.clock)
    if time is None or not middle > 2_400_000 or time >= 2_400_000:
        return time
    return time + (2_400_000 if time > 10_000 else round(middle - time))


def add_formula(state: State, name: str, formula: str) -> Change:
    """Return the change that adds a column, which follows those that it is made from."""
    name = _free_name(state, name)
    others = tuple(column for column in state.choices.columns if column.name != name)
    if not np.isfinite(evaluate(state.but(columns=others).table, formula)).any():
        raise InputError("The formula has no value in any row. Check it for a division by zero.")
    return {"columns": _with_column(state.choices.columns, AddedColumn(name, formula.strip()))}


def add_values(state: State, table: Mapping[str, np.ndarray], overwrite: bool = False) -> Change:
    """Return the change that adds fixed columns. With `overwrite` they may cover measured ones."""
    columns = state.choices.columns
    for name, values in table.items():
        known = np.flatnonzero(np.isfinite(values))
        added = AddedColumn(
            name if overwrite else _free_name(state, name),
            rows=tuple(state.keys[row] for row in known),
            values=tuple(values[known].tolist()),
        )
        columns = _with_column(columns, added)
    return {"columns": columns}


def remove_column(state: State, name: str) -> Change:
    columns = tuple(column for column in state.choices.columns if column.name != name)
    if columns == state.choices.columns:
        raise InputError(f"{name} was measured, so it stays. Only added columns can be removed.")
    return {"columns": columns}


def append_table(state: State, path: Path) -> Change:
    path = path.expanduser()
    if not row_count(read_table(path)[0]):
        raise InputError(f"{path} has no rows. Choose another table.")
    if str(path.resolve()) in state.choices.appended:
        raise InputError(f"{path} is appended already. Choose another table.")
    return {"appended": (*state.choices.appended, str(path.resolve()))}


def _with_column(columns: tuple[AddedColumn, ...], added: AddedColumn) -> tuple[AddedColumn, ...]:
    """A column that is redefined keeps its place, since later formulas may use it."""
    return tuple(({column.name: column for column in columns} | {added.name: added}).values())


def _free_name(state: State, name: str) -> str:
    name = plain(name).strip()
    if not name:
        raise InputError("The column needs a name. Type one.")
    taken = match_column(state.table, name)
    if taken and all(column.name != taken for column in state.choices.columns):
        raise InputError(f"The table already has a column {taken}. Choose another name.")
    return taken or name


def clipped(state: State, sigmas: float) -> State:
    """Return the state with the points that lie more than `sigmas` times the RMS from the fit
    masked, in turns.
    """
    for _ in range(5):
        fit = state.fit()
        far = np.flatnonzero(fit.used & (np.abs(fit.residuals) > sigmas * fit.rms_ppt / 1000))
        if not len(far):
            break
        state = state.but(masked=state.choices.masked | {state.keys[row] for row in far})
    return state
