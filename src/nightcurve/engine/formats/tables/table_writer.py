"""Writing measurement tables as AstroImageJ does, and as CSV, ECSV and data subsets."""

import csv
import json
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import orjson

from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.formats.settings import SUBSET_EXTRAS
from nightcurve.engine.formats.tables.cells import guard
from nightcurve.engine.lightcurve.table import Table, row_count

_CELLS_AT_ONCE = 200_000


def write_table(path: Path, table: Table) -> None:
    """AstroImageJ's layout, with every digit: commas in `.csv`, FITS in `.fits`, otherwise tabs.

    The row numbers are there because AstroImageJ's AAVSO and NEB tools count on them.
    """
    if path.suffix.lower() in (".fits", ".fit"):
        from nightcurve.engine.formats.tables.fits_table import write_fits_table

        return write_fits_table(path, table)
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(separator.join([" ", *(_bare(name, separator) for name in table)]) + "\n")
        for number, row in enumerate(_rows(table, separator), 1):
            file.write(f"{number}{separator}{separator.join(row)}\n")
    return None


def write_csv(path: Path, table: Table, preamble: Sequence[str] = ()) -> None:
    """RFC 4180, with unknown values left empty."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {line}\n" for line in preamble)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_not_comment, map(guard, table)))
        for first, *rest in _rows(table, unknown=""):
            writer.writerow([_not_comment(first), *rest])


def write_ecsv(path: Path, table: Table, meta: dict[str, str]) -> None:
    """astropy's Enhanced CSV. JSON is also YAML, and quotes whatever a name holds."""
    columns = [
        {"name": guard(name), "datatype": "string" if values.dtype.kind == "U" else "float64"}
        for name, values in table.items()
    ]
    header = ["%ECSV 1.0", "---", "delimiter: ','", f"datatype: {json.dumps(columns)}"]
    write_csv(path, table, [*header, f"meta: {json.dumps(meta)}"])


def write_subset(path: Path, table: Table, extras: Collection[str] = SUBSET_EXTRAS) -> None:
    """A data subset: six decimals, and unknown values left empty."""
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
            file.write("#" * ("hash" in extras) + separator.join(names) + "\n")
        file.writelines(separator.join(row) + "\n" for row in zip(*columns, strict=True))


def _not_comment(cell: str) -> str:
    return f"'{cell}" if cell.startswith("#") else cell


def _bare(text: str, separator: str) -> str:
    """AstroImageJ does not read quotes, so in its CSV a comma becomes a semicolon."""
    return guard(text).replace(separator, ";") if separator else guard(text)


def _rows(table: Table, separator: str = "", unknown: str = "NaN") -> Iterator[tuple[str, ...]]:
    count = row_count(table)
    step = max(1, _CELLS_AT_ONCE // max(1, len(table)))
    for start in range(0, count, step):
        block = (values[start : start + step] for values in table.values())
        yield from zip(*(_cells(values, separator, unknown) for values in block), strict=True)


def _cells(values: np.ndarray, separator: str, unknown: str) -> list[str]:
    if values.dtype.kind in "UO":
        return [_bare(text, separator) for text in values.tolist()]
    # orjson gives the shortest exact digits, as repr does, ten times faster.
    numbers = np.ascontiguousarray(values, float)
    text = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1] + ","
    cells = text.replace(".0,", ",").replace("null", unknown).split(",")[:-1]
    for at in np.flatnonzero(np.isinf(numbers)):
        cells[at] = "Infinity" if numbers[at] > 0 else "-Infinity"
    return cells
