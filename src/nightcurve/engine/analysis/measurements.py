"""One reading of a night or a table, before any choice is applied to it."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nightcurve.engine.analysis.choices import AddedColumn
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.lightcurve.table import (
    Table,
    append_rows,
    row_keys,
)
from nightcurve.engine.lightcurve.time_columns import best_times
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import Site

T = TypeVar("T")
# How many results of each kind are kept: the rows at every radius, and the fits of a whole
# checklist, so that a tick finds its fit made already.
_REMEMBERED = {"rows": 8, "table": 4, "fit": 96}


@dataclass(eq=False)
class MeasuredData:
    """One reading of a night or a table, and the results that its states share."""

    read: Callable[[float | None], Table]  # at a radius
    radii: tuple[float, ...] = ()
    coords: Coords | None = None
    site: Site | None = None
    notes: tuple[str, ...] = ()
    duration: float | None = None  # of the predicted transit, in days
    refused: dict[int, str] = field(default_factory=dict)  # by the reduction, by star number
    _results: dict[str, dict[Hashable, Any]] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def cached(self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            results = self._results.setdefault(kind, {})
            if key in results:
                results[key] = results.pop(key)
                return results[key]
        result = compute()
        with self._lock:
            results[key] = result
            if len(results) > _REMEMBERED[kind]:
                del results[next(iter(results))]
        return result


@dataclass(frozen=True, eq=False)
class TimedRows:
    """The measured rows with their times checked. `fault` says why there are none."""

    table: Table
    column: str
    scale: str
    notes: tuple[str, ...]
    fault: str = ""


def timed_rows(
    measurements: MeasuredData,
    radius: float | None,
    appended: tuple[str, ...],
    saved: tuple[AddedColumn, ...],
) -> TimedRows:
    table, notes = measurements.read(radius), []
    for name in appended:
        try:
            table = append_rows(table, read_table(Path(name))[0])
        except InputError as error:
            notes.append(f"An appended table was left out. {error}")
    keys = row_keys(table)
    for column in saved:
        values = dict(zip(column.rows, column.values, strict=False))
        before = table.get(column.name)
        if before is None or before.dtype.kind != "f":
            before = np.full(len(keys), np.nan)
        filled = [values.get(key, old) for key, old in zip(keys, before.tolist(), strict=True)]
        table = {**table, column.name: np.array(filled, dtype=float)}
    try:
        table, time, scale, warnings = best_times(table, measurements.coords, measurements.site)
    except InputError as error:
        return TimedRows(table, "", "", tuple(notes), str(error))
    times = finite(table[time])
    if appended and (repeats := times.size - np.unique(times).size):
        notes.append(f"With the appended table, the same frames count twice: {repeats} of them.")
    return TimedRows(table, time, scale, (*notes, *warnings))
