"""Writing measurement tables as AstroImageJ does, and as CSV, ECSV and data subsets."""

import csv
import itertools
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import orjson

from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.formats.settings import SUBSET_EXTRAS
from nightcurve.engine.formats.tables.cells import guard
from nightcurve.engine.lightcurve.table import Table, row_count

_CELLS_AT_ONCE = 2_000_000
_CACHED_CELLS = 30_000
_JOINT = "\x1f"  # between cells that are still to be quoted


def write_table(path: Path, table: Table) -> None:
    """Write AstroImageJ's layout with every digit: commas in `.csv`, FITS in `.fits`, else tabs.

    The row numbers are there because AstroImageJ's AAVSO and NEB tools count on them.
    """
    if path.suffix.lower() in (".fits", ".fit"):
        from nightcurve.engine.formats.tables.fits_table import write_fits_table

        return write_fits_table(path, table)
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(separator.join([" ", *(_bare(name, separator) for name in table)]) + "\n")
        for number, line in enumerate(_lines(table, separator), 1):
            file.write(f"{number}{separator}{line}\n")
    return None


def write_csv(path: Path, table: Table, preamble: Sequence[str] = ()) -> None:
    """Write a CSV file as RFC 4180 has it, with unknown values left empty."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {line}\n" for line in preamble)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_not_comment, map(guard, table)))
        for line in _lines(table, _JOINT, unknown=""):
            first, *rest = line.split(_JOINT)
            writer.writerow([_not_comment(first), *rest])


def write_ecsv(path: Path, table: Table, meta: dict[str, str]) -> None:
    """Write astropy's Enhanced CSV. JSON is also YAML, and quotes whatever a name holds."""
    columns = [
        {"name": guard(name), "datatype": "string" if values.dtype.kind == "U" else "float64"}
        for name, values in table.items()
    ]
    header = ["%ECSV 1.0", "---", "delimiter: ','", f"datatype: {json.dumps(columns)}"]
    write_csv(path, table, [*header, f"meta: {json.dumps(meta)}"])


def write_subset(path: Path, table: Table, extras: Collection[str] = SUBSET_EXTRAS) -> None:
    """Write a data subset, with six decimals and with unknown values left empty."""
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    columns = [
        [_bare(text, separator) for text in values.tolist()]
        if values.dtype.kind == "U"
        else ["" if np.isnan(value) else f"{value:.6f}" for value in values.tolist()]
        for values in table.values()
    ]
    names = [_bare(name, separator) for name in table]
    if "numbers" in extras:
        names, columns = ["", *names], [[str(n + 1) for n in range(len(columns[0]))], *columns]
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        if "headings" in extras:
            file.write(("#" if "hash" in extras else "") + separator.join(names) + "\n")
        file.writelines(separator.join(row) + "\n" for row in zip(*columns, strict=True))


def _not_comment(cell: str) -> str:
    return f"'{cell}" if cell.startswith("#") else cell


def _bare(text: str, separator: str) -> str:
    """AstroImageJ does not read quotes, so in its CSV a comma becomes a semicolon."""
    return guard(text).replace(separator, ";") if separator else guard(text)


def _lines(table: Table, separator: str, unknown: str = "NaN") -> Iterator[str]:
    """Yield each row's cells, joined. Numbers that stand side by side are written in one go."""
    grouped = itertools.groupby(table.values(), lambda values: values.dtype.kind in "UO")
    runs = [(is_text, list(columns)) for is_text, columns in grouped]
    step = max(1, _CELLS_AT_ONCE // max(1, len(table)))
    for start in range(0, row_count(table), step):
        parts: list[Iterable[str]] = []
        for is_text, columns in runs:
            block = [values[start : start + step] for values in columns]
            if is_text:
                parts += [[_bare(text, separator) for text in texts.tolist()] for texts in block]
            else:
                parts.append(_number_rows(np.array(block, float).T, separator, unknown))
        yield from map(separator.join, zip(*parts, strict=True))


def _number_rows(block: np.ndarray, separator: str, unknown: str) -> Iterator[str]:
    step = max(1, _CACHED_CELLS // block.shape[1])
    for start in range(0, len(block), step):
        rows = block[start : start + step]
        lines = _as_text(rows, separator, unknown).split("\n")
        for row, line, is_infinite in zip(rows, lines, np.isinf(rows).any(axis=1), strict=False):
            yield _with_infinities(line, row, separator) if is_infinite else line


def _as_text(rows: np.ndarray, separator: str, unknown: str) -> str:
    """Return a line for each row, by orjson.

    It gives the shortest exact digits, as repr does, ten times faster.

    Its text is then mended as an array of bytes, since searching it would take longer than that.
    """
    numbers = rows.ravel()
    text = np.frombuffer(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY), "u1")[1:].copy()
    ends = np.append(np.flatnonzero(text == ord(",")), len(text) - 1)
    whole = ends[(text[ends - 2] == ord(".")) & (text[ends - 1] == ord("0"))]
    text[whole - 2] = text[whole - 1] = 0
    nulls = ends[~np.isfinite(numbers)]
    for place, code in enumerate(unknown.encode().ljust(len("null"), b"\0"), -len("null")):
        text[nulls + place] = code
    text[ends] = ord(separator)
    text[ends[rows.shape[1] - 1 :: rows.shape[1]]] = ord("\n")
    return text.tobytes().translate(None, b"\0").decode()


def _with_infinities(line: str, row: np.ndarray, separator: str) -> str:
    cells = line.split(separator)
    for at in np.flatnonzero(np.isinf(row)):
        cells[at] = "Infinity" if row[at] > 0 else "-Infinity"
    return separator.join(cells)
