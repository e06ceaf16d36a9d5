"""Which rows of a table are shown, in what order, and how their cells read."""

import math
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.common.text import plain
from nightcurve.engine.lightcurve.column_arithmetic import evaluate, is_true
from nightcurve.engine.lightcurve.table import Table, is_text, match_column, row_count

_FIGURES = 7
_DATE_DECIMALS = 6  # a tenth of a second


@dataclass(frozen=True)
class RowView:
    condition: str = ""
    sort_by: str = ""
    descending: bool = False

    def rows(self, table: Table) -> np.ndarray:
        """Unknown values sort last, whichever way the column is sorted."""
        rows = np.arange(row_count(table))
        if self.condition:
            rows = rows[matching_rows(table, self.condition)]
        if not self.sort_by or (column := match_column(table, self.sort_by)) is None:
            return rows
        values = table[column][rows]
        ranks = np.unique(values, return_inverse=True)[1] if is_text(values) else values
        return rows[np.argsort(-ranks if self.descending else ranks, kind="stable")]


def matching_rows(table: Table, condition: str) -> np.ndarray:
    """Return the rows that meet a formula; or, where it is no formula, whose text cells hold it."""
    try:
        found = is_true(evaluate(table, condition))
        if any(word in condition for word in ("<", ">", "=", "isnan", "not ")):
            return found
        return holding if (holding := _holding(table, condition)).any() else found
    except InputError:
        if (holding := _holding(table, condition)).any():
            return holding
        raise


def find_cell(
    table: Table, rows: np.ndarray, text: str, after: tuple[int, int]
) -> tuple[int, int] | None:
    """Return the next place, as (index in `rows`, column), where `text` stands.

    Headings are searched first, then text cells, then the numbers of the column at `after`.
    """
    text, names = text.strip().lower(), list(table)
    at, column = after
    if not text or not names:
        return None
    for step in range(1, len(names) + 1):
        if text in names[(column + step) % len(names)].lower():
            return at, (column + step) % len(names)
    texts = [index for index, name in enumerate(names) if is_text(table[name])]
    for index in [*texts, column]:
        values = table[names[index]]
        decimals = column_decimals(values)
        found = [n for n, value in enumerate(values[rows]) if text in cell(value, decimals).lower()]
        if found:
            return next((n for n in found if n > at), found[0]), index
    return None


def column_decimals(values: np.ndarray) -> int | None:
    """Return the decimals that suit a whole column, so that its points line up; `None` for none."""
    known = np.abs(finite(values))
    if not known.size or known.max() >= 1e12:
        return None
    if (known == np.round(known)).all():
        return 0
    typical = float(np.median(known[known > 0]))
    if typical < 1e-5:
        return None
    dated = typical > 4e4 and np.ptp(known) < 1e-3 * typical
    most = _DATE_DECIMALS if dated else max(_FIGURES - 1 - math.floor(math.log10(typical)), 1)
    return next((n for n in range(1, most) if (known == np.round(known, n)).all()), most)


def cell(value: object, decimals: int | None) -> str:
    if isinstance(value, str):
        return plain(value)
    number = float(value)  # type: ignore[arg-type]
    if math.isnan(number):
        return "NaN"
    return f"{number:.{_FIGURES}g}" if decimals is None else f"{number:.{decimals}f}"


def _holding(table: Table, text: str) -> np.ndarray:
    found = np.zeros(row_count(table), dtype=bool)
    for values in filter(is_text, table.values()):
        found |= np.char.find(np.char.lower(values.astype(str)), text.strip().lower()) >= 0
    return found


def column_summary(values: np.ndarray) -> str:
    """Return a line about a column's values. It is blank for text, and if no value is known."""
    if not (known := finite(values)).size:
        return ""
    with np.errstate(all="ignore"):
        return f"mean {known.mean():.7g}  sd {known.std():.3g}  range {np.ptp(known):.4g}"
