"""Rows of cells as a table: where the header is, which columns are numbers, what was dropped."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.text import excerpt, plain
from nightcurve.engine.formats.tables.cells import (
    is_missing,
    is_summary,
    parse_error,
    parse_number,
    unguard,
    uses_decimal_comma,
)
from nightcurve.engine.formats.tables.delimited import Row
from nightcurve.engine.formats.tables.headings import is_familiar, key, standard_name, tidy_names
from nightcurve.engine.formats.tables.size_limits import MAX_CELLS, check_shape
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.sky.times import DAY

_MAX_PREAMBLE = 5000  # lines; an ECSV header has one for each column
_SAMPLE_ROWS = 40
_LONGEST_TEXT = 255  # numpy gives every cell of a column the room of the longest
_MOST_ABSENT = 3_000_000  # cells; or a small file could claim a vast, empty table
_TIME_UNITS = {"d", "day", "days", "hours", "min", "minutes", "sec", "seconds"}
_NO_UNITS = re.compile(r"(double|float|real|int|long|char|null|[-=:])*")
_LIMITS = "Fainter-than limits are no measurements, and were left unknown"

TEXT_COLUMNS = FindingKind("text-columns", "note", "Some columns hold text.")
CELLS_UNREAD = FindingKind(
    "cells-unread", "warning", "Some cells or lines of a table are not measurements."
)
CELLS_PASSED_OVER = FindingKind(
    "cells-passed-over",
    "note",
    "Fainter-than limits, or words in a column that is not used, were left unknown.",
)
PART_NOT_READ = FindingKind(
    "part-not-read",
    "warning",
    "A file holds more than the table that was read: other sheets, or columns of arrays.",
)


@dataclass
class Sheet:
    """A table as it was found, with the lines above it."""

    table: Table
    preamble: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    headed: bool = True
    period: float | None = None  # days, as the file declares it
    regressors: tuple[str, ...] = ()  # columns that the file declares to be detrended against
    units: dict[str, str] = field(default_factory=dict)  # by column, as the file words them
    roles: dict[str, str] = field(default_factory=dict)  # the user's column map, and a survey's
    flags: dict[str, np.ndarray] = field(default_factory=dict)  # a survey's bad rows, by column
    time: str | None = None  # the column that the times are from
    unread: dict[str, str] = field(default_factory=dict)  # by column, its cells that are no numbers

    @property
    def details(self) -> dict[str, str]:
        """The `KEY=value` and `Key: value` lines above the table."""
        pairs = (re.match(r"([^=:]{1,40})[=:](.*)", line) for line in self.preamble)
        return {key(pair[1]): pair[2].strip() for pair in pairs if pair}

    @property
    def mission(self) -> str:
        """TESS or Kepler, if those lines say so."""
        telescope = (self.details.get("mission") or self.details.get("telescop", "")).upper()
        return {"TESS": "TESS", "KEPLER": "Kepler", "K2": "Kepler"}.get(telescope, "")

    @property
    def band(self) -> str:
        """The filter that those lines name, or the mission."""
        return self.mission or self.details.get("filter", "")

    @property
    def exposure(self) -> float | None:
        """In seconds, as those lines give it."""
        details = self.details
        for name, seconds in (("exposuretime", 1), ("exposuretimeinseconds", 1), ("timedel", DAY)):
            value = parse_number(details.get(name, ""))
            if value is not None and value > 0:
                return value * seconds
        return None


@dataclass(frozen=True)
class _Layout:
    headings: list[str]
    text_columns: list[int]
    decimal_comma: bool
    label: int | None


def build_sheet(rows: Iterator[Row]) -> Sheet:
    filled = (row for row in rows if any(cell.strip() for cell in row.cells))
    above, sample = _top(filled)
    above = [_split_as_data(row, sample) for row in above]
    header = _find_header(above, sample)
    headings = _headings(header, sample)
    check_shape(1, len(headings))
    reader = _Reader(_layout(headings, sample))
    for row in chain(sample, filled):
        if row.comment is None:
            reader.add(row)
    preamble = [row.comment or " ".join(row.cells) for row in above if row is not header]
    table, headed = reader.table(header is not None), header is not None
    units, unread = _units(above, header, headings), reader.unread()
    return Sheet(table, preamble, reader.findings(), headed, units=units, unread=unread)


def _split_as_data(row: Row, sample: list[Row]) -> Row:
    """Return a commented header split at every space, if that fits the data better."""
    words, width = (row.comment or "").split(), _usual_width(sample)
    fits = sample[0].loose and len(words) == width != len(row.cells)
    return replace(row, cells=words) if fits else row


def _units(above: list[Row], header: Row | None, headings: list[str]) -> dict[str, str]:
    """Return the units in a row under the header, as IPAC and VizieR have, or in ECSV's lines."""
    pairs = (re.search(r"\{name: (.+?), unit: (.+?)[,}]", row.comment or "") for row in above)
    units = {pair[1]: pair[2] for pair in pairs if pair}
    for row in above[above.index(header) + 1 :] if header else ():
        cells = [cell.strip() for cell in row.cells]
        if len(cells) == len(headings) and not _NO_UNITS.fullmatch("".join(cells)):
            return dict(zip(tidy_names(headings), cells, strict=True)) | units
    return units


def _count_numbers(row: Row) -> int:
    return sum(not is_missing(c) and parse_number(c) is not None for c in row.cells[:60])


def _top(rows: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    """Return the rows above the data, and the first rows of data."""
    head: list[Row] = []
    counts: list[int] = []
    with_numbers = 0
    for row in islice(rows, _MAX_PREAMBLE):
        head.append(row)
        counts.append(0 if row.comment is not None else _count_numbers(row))
        with_numbers += counts[-1] > 0
        if with_numbers >= _SAMPLE_ROWS:
            break
    if not with_numbers:
        raise InputError("it holds no rows of numbers. Give a table with a row for each frame.")
    usual = sorted(count for count in counts if count)[with_numbers // 2]
    width = len(head[counts.index(usual)].cells)
    start = next(
        index
        for index, (row, count) in enumerate(zip(head, counts, strict=True))
        if count > usual / 2 or (count and len(row.cells) == width and _holds_a_date(row))
    )
    return head[:start], [row for row in head[start:] if row.comment is None]


def _holds_a_date(row: Row) -> bool:
    return any(2.4e6 < (parse_number(cell) or 0) < 2.6e6 for cell in row.cells[:60])


def _used_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _usual_width(sample: list[Row]) -> int:
    return Counter(_used_width(row.cells) for row in sample).most_common(1)[0][0]


def _find_header(above: list[Row], sample: list[Row]) -> Row | None:
    """Return the line above the data that names its columns, among titles, comments and units."""
    width = _usual_width(sample)
    ranked = []
    for row in above:
        words = {cell.strip() for cell in row.cells if any(map(str.isalpha, cell[:40]))}
        familiar = sum(map(is_familiar, list(words)[:400]))
        exact = _used_width(row.cells) == width
        if row.comment is not None:
            setting = "=" in row.cells[0] or any(c.strip().endswith(":") for c in row.cells[:2])
            fits = exact and (familiar > 0 or (not row.loose and len(words) >= width - 1))
            likely = not setting and (fits or (len(row.cells) == width - 1 and familiar > 1))
        else:
            likely = familiar > 1 or (len(words) > width / 2 and (exact or not row.loose))
        if likely:
            of_units = bool(words & _TIME_UNITS)
            # Split at spaces, a row of units loses its blanks.
            whole = exact and row.loose and row.comment is None
            rank = (row.comment is None, not of_units, whole, familiar, len(words), row.line)
            ranked.append((rank, row))
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _headings(header: Row | None, sample: list[Row]) -> list[str]:
    if header is None:
        return [""] * max(_used_width(row.cells) for row in sample)
    headings = [cell.strip() for cell in header.cells]
    width = _usual_width(sample)
    # Splitting at spaces loses the blank heading over the row numbers.
    if len(headings) < width and headings[0] and _numbered(sample, headings[0]):
        headings.insert(0, "")
    if header.loose and len(headings) > width:  # an error that has a heading, but no cell
        for at, cell in enumerate(sample[0].cells):
            if parse_error(cell) is not None and len(headings) > max(width, at + 1):
                del headings[at + 1]
    if header.loose and len(headings) > max(len(row.cells) for row in sample):
        raise InputError(
            f"line {header.line} has {len(headings)} column names but the rows have {width} "
            "values. Separate the columns with tabs, or take the spaces out of the names."
        )
    return headings


def _numbered(sample: list[Row], first_heading: str) -> bool:
    """Return whether rows start with a count that `first_heading` does not name."""
    counts = all(row.cells[0].strip().isdecimal() for row in sample[:5])
    return counts and is_familiar(first_heading) and standard_name(first_heading) != "slice"


def _layout(headings: list[str], sample: list[Row]) -> _Layout:
    label = next((i for i, name in enumerate(headings) if standard_name(name) == "Label"), None)
    rows = [_join_label(row, len(headings), label) for row in sample]
    # A wide table has evidence enough in a few rows.
    rows = rows[:: max(1, len(headings) // 40)]
    text_columns, numbers = [], []
    for index in range(len(headings)):
        cells = [row[index] for row in rows if index < len(row) and not is_missing(row[index])]
        cells = [cell for cell in cells if not _is_limit(cell)]
        readable = [cell for cell in cells if parse_number(cell) is not None]
        if index == label or len(readable) < len(cells) / 2:
            text_columns.append(index)
        else:
            numbers += readable[:8]
    return _Layout(headings, text_columns, uses_decimal_comma(numbers), label)


def _is_limit(cell: str) -> bool:
    return cell.lstrip().startswith(("<", ">")) and parse_number(cell.lstrip()[1:]) is not None


def _join_label(row: Row, width: int, label: int | None) -> list[str]:
    cells, extra = row.cells, len(row.cells) - width
    if not row.loose or label is None or extra <= 0:
        return cells
    end = label + extra + 1
    return [*cells[:label], " ".join(cells[label:end]), *cells[end:]]


class _Reader:
    """Collects rows as packed doubles, so that memory follows the numbers and not their text."""

    def __init__(self, layout: _Layout) -> None:
        self.layout = layout
        self.width = len(layout.headings)
        self.values = array("d")
        self.texts: dict[int, list[str]] = {index: [] for index in layout.text_columns}
        self.errors: dict[int, dict[int, float]] = {}  # written beside values; by column and row
        self.named = _used_width(layout.headings)
        self.count = self.absent = 0
        self.faults: dict[str | int, tuple[int, str]] = {}  # by what is wrong, or by its column

    def add(self, row: Row) -> None:
        cells = list(_join_label(row, self.width, self.layout.label))
        if _used_width(cells) > self.width:
            raise InputError(
                f"line {row.line} has {_used_width(cells)} values for {self.width} columns. If it "
                "has decimal commas, save it with tabs or semicolons between the columns."
            )
        self.absent += max(0, self.width - len(cells))
        if self.absent > _MOST_ABSENT:
            raise InputError("most rows are far shorter than the header. Save the table again.")
        if len(cells) < self.named and not row.padded:
            self._fault("Rows are short of values, which are left unknown", row)
        cells = cells[: self.width] + [""] * (self.width - len(cells))
        texts = [cells[index] for index in self.texts]
        for index in self.texts:
            cells[index] = "nan"
        numbers = self._numbers(cells, row)
        if is_summary(row.cells[0]) or numbers is None:
            self._fault("Lines that are not measurements were left out", row)
            return
        self.count += 1
        check_shape(self.count, self.width)
        self.values.extend(numbers)
        for column, text in zip(self.texts.values(), texts, strict=True):
            column.append(plain(unguard(text[:_LONGEST_TEXT])))

    def _numbers(self, cells: list[str], row: Row) -> list[float] | None:
        """Return a row's numbers; None for a line of words, such as a repeated header."""
        if not self.layout.decimal_comma:
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        if any(map(_is_limit, cells)):
            self._fault(_LIMITS, row)
            cells = ["nan" if _is_limit(cell) else cell for cell in cells]
        numbers = [parse_number(cell, self.layout.decimal_comma) for cell in cells]
        if all(number is None or math.isnan(number) for number in numbers):
            return None
        for index, cell in enumerate(cells):
            if (error := parse_error(cell, self.layout.decimal_comma)) is not None:
                self.errors.setdefault(index, {})[self.count] = error
        for index in (index for index, number in enumerate(numbers) if number is None):
            where = f", {excerpt(cells[index])} in {self.layout.headings[index] or index + 1}"
            self._fault(index, row, where)
        return [math.nan if number is None else number for number in numbers]

    def _fault(self, what: str | int, row: Row, detail: str = "") -> None:
        count, first = self.faults.get(what, (0, f"line {row.line}{detail}"))
        self.faults[what] = (count + 1, first)

    def _where(self, what: str | int) -> str:
        count, first = self.faults[what]
        return plain(first + (f", and {count - 1} more." if count > 1 else "."))

    def unread(self) -> dict[str, str]:
        """Return where each column of numbers has cells that are none."""
        columns = [index for index in self.faults if isinstance(index, int)]
        names = tidy_names(self.layout.headings) if columns else []
        return {names[index]: self._where(index) for index in columns}

    def findings(self) -> list[Finding]:
        names = {standard_name(self.layout.headings[index]) for index in self.texts}
        wordy = sorted(name for name in names if name and name != "Label")
        findings = (
            [TEXT_COLUMNS(f"These columns hold text, not numbers: {', '.join(wordy[:8])}.")]
            if wordy
            else []
        )
        return findings + [
            (CELLS_PASSED_OVER if what == _LIMITS else CELLS_UNREAD)(f"{what}: {self._where(what)}")
            for what in self.faults
            if isinstance(what, str)
        ]

    def table(self, headed: bool) -> Table:
        if not self.count:
            raise InputError("it holds no rows of numbers. Give a table with a row for each frame.")
        room = sum(max(map(len, column)) for column in self.texts.values())
        if self.count * room > 2 * MAX_CELLS:
            raise InputError("its text columns are too large to hold. Delete the longest of them.")
        numbers = np.frombuffer(self.values).reshape(self.count, self.width).T.copy()
        columns = [
            (heading, np.array(self.texts[index]) if index in self.texts else numbers[index])
            for index, heading in enumerate(self.layout.headings)
        ]
        for index, errors in sorted(self.errors.items(), reverse=True):
            heading = re.split("±|[+]/?-", self.layout.headings[index])[0].strip()
            values = np.array([errors.get(row, np.nan) for row in range(self.count)])
            columns[index : index + 1] = [
                (heading, columns[index][1]),
                (heading and f"{standard_name(heading) or heading}_err", values),
            ]
        if headed:
            columns = [c for index, c in enumerate(columns) if not _is_filler(index, *c)]
        names = tidy_names(heading for heading, _ in columns)
        return {name: values for name, (_, values) in zip(names, columns, strict=True)}


def _is_filler(index: int, heading: str, values: np.ndarray) -> bool:
    """Return whether a column is of row numbers, or is the empty one after a final separator."""
    if heading not in ("", "#") or values.dtype.kind != "f":
        return False
    return bool(np.isnan(values).all() or (index == 0 and (values == np.round(values)).all()))
