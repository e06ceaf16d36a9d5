"""The measurement table: named columns of equal length, under AstroImageJ's names."""

import difflib
import functools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import middle_value
from nightcurve.engine.photometry.apertures import aperture_name

Table = dict[str, np.ndarray]
"""Columns in order: float64, or `str` arrays for text. Arrays are shared, so never edit one."""

MERIDIAN_FLIP = "Meridian_Flip"
STAR_SUFFIX = re.compile(r"_([TC])([1-9]\d{0,5})$")

_ERROR_PREFIXES = (
    ("rel_flux_", "rel_flux_err_"),
    ("weighted_flux_", "weighted_flux_err_"),
    ("Source-Sky", "Source_Error"),
    ("Source_AMag_", "Source_AMag_Err_"),
    ("Transformed_Mag_", "Transformed_Mag_Err_"),
    ("tot_C_cnts", "tot_C_err"),
)
_ERROR_WORDS = ("err", "error", "unc", "uncertainty", "sigma")
_INSTRUMENT_HEADINGS = ("instrument", "inst", "instrume", "telescope", "dataset", "mission")
_MOST_INSTRUMENTS = 50


@dataclass(frozen=True)
class TableStar:
    number: int
    role: str  # "target" or "comparison"

    @property
    def name(self) -> str:
        return aperture_name(self.number - 1, self.role)


def stars(table: Table) -> list[TableStar]:
    """Return the stars that have net counts, by number."""
    named = _star_columns(tuple(table))
    found = {star.number: star for name, star in reversed(named) if not is_text(table[name])}
    return [found[number] for number in sorted(found)]


@functools.lru_cache(maxsize=4)
def _star_columns(names: tuple[str, ...]) -> list[tuple[str, TableStar]]:
    """Return the stars' columns, which are cached since a whole field has a hundred thousand."""
    counts = (name for name in names if name.startswith("Source-Sky_"))
    matches = ((name, STAR_SUFFIX.fullmatch(name.removeprefix("Source-Sky"))) for name in counts)
    return [
        (name, TableStar(int(match[2]), "target" if match[1] == "T" else "comparison"))
        for name, match in matches
        if match
    ]


def star_number(column: str) -> int | None:
    """Return the star that a column such as `Peak_C3` belongs to."""
    match = STAR_SUFFIX.search(column)
    return int(match[2]) if match else None


def row_count(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind not in "fiub"


def number_columns(table: Table) -> list[str]:
    return [name for name, values in table.items() if not is_text(values)]


def match_column(table: Table, name: str) -> str | None:
    """Return the table's spelling of `name`: in any case, and whichever role its star has now."""
    if name in table:
        return name
    if (renamed := other_role(name)) in table:
        return renamed
    known = _by_lower_case(tuple(table))
    return known.get(name.strip().lower()) or known.get(other_role(name.strip().upper()).lower())


@functools.lru_cache(maxsize=4)
def _by_lower_case(names: tuple[str, ...]) -> dict[str, str]:
    return {name.lower(): name for name in reversed(names)}


def other_role(name: str) -> str:
    """Return the name that a column takes when its star changes between target and comparison."""
    return STAR_SUFFIX.sub(lambda m: f"_{'C' if m[1] == 'T' else 'T'}{m[2]}", name)


def find_column(table: Table, name: str) -> str:
    """Return the table's spelling of `name`, or raise an error that lists the near names."""
    if (column := match_column(table, name)) is not None:
        return column
    lower = {column.lower(): column for column in table}
    near = [lower[key] for key in difflib.get_close_matches(name.lower(), lower, 4, 0.55)]
    if near:
        raise InputError(f"The table has no column {name!r}. Did you mean {', '.join(near)}?")
    known = ", ".join(list(table)[:12]) + (", ..." if len(table) > 12 else "")
    raise InputError(f"The table has no column {name!r}. Choose one of: {known}.")


def numbers(table: Table, name: str) -> np.ndarray:
    """Return the values of a column that must hold numbers."""
    column = find_column(table, name)
    if is_text(table[column]):
        raise InputError(f"The column {column!r} holds text. Choose a column of numbers.")
    return np.asarray(table[column], dtype=float)


def optional_numbers(table: Table, name: str) -> np.ndarray:
    """Return a column's numbers, whichever role its star has; NaN if there is no such column."""
    column = match_column(table, name)
    if column is None or is_text(table[column]):
        return np.full(row_count(table), np.nan)
    return table[column]


def star_column(table: Table, quantity: str, star: int | None) -> str | None:
    """Return the column of a star's quantity, such as `Peak`, whichever role the star has.

    A star is its number. AstroImageJ's `T3` and `C3` are spelt here and where tables are written.
    """
    return match_column(table, f"{quantity}_T{star}")


def of_star(table: Table, quantity: str, star: int | None) -> np.ndarray:
    """Return a star's quantity in each row; NaN if the table lacks it."""
    return optional_numbers(table, f"{quantity}_T{star}")


def star_places(table: Table, star: int | None) -> np.ndarray:
    """Return a star's FITS position in each row, as x + iy."""
    return of_star(table, "X(FITS)", star) + 1j * of_star(table, "Y(FITS)", star)


def quantity_of(column: str) -> str:
    """Return what a star's column holds, such as `Peak` for `Peak_C3`."""
    return STAR_SUFFIX.sub("", column)


def typical(table: Table, name: str) -> float:
    """Return a column's middle value, or NaN."""
    return middle_value(table.get(name, np.empty(0)))


def flag_bits(values: np.ndarray) -> np.ndarray:
    """Return a `Flags_*` column, which is stored as numbers like any other, as integers."""
    return np.fmin(np.fmax(values, 0), 2**30).astype(np.int32)


def is_relative_flux(column: str) -> bool:
    """Return whether a column is a star over its comparisons, summed or weighted."""
    return bool(re.fullmatch(r"(rel|weighted)_flux_[TC]\d+", column))


def short_name(column: str) -> str:
    """Return a relative flux by its star's name alone."""
    return column.rpartition("_")[2] if is_relative_flux(column) else column


def error_name(name: str) -> str:
    """Return what the column that holds the errors of `name` is called when it is made."""
    for prefix, paired in _ERROR_PREFIXES:
        if name.startswith(prefix):
            return paired + name.removeprefix(prefix)
    return f"{name}_err"


def error_column(table: Table, name: str) -> str | None:
    """Return the name of the column that holds the errors of `name`, if there is one."""
    guesses = [error_name(name), f"e_{name}", f"{name}err"]
    guesses += [f"{name}{joint}{word}" for joint in "_ " for word in _ERROR_WORDS]
    if name.lower() in ("flux", "mag", "magnitude"):
        guesses += [*_ERROR_WORDS, "merr"]
    for guess in guesses:
        column = match_column(table, guess)
        if column is not None and not is_text(table[column]):
            return column
    return None


def holds_magnitudes(name: str) -> bool:
    return bool(
        re.search(r"^(Source_A|Transformed_)Mag_[TC]|\(mag\)$|(^|_)[a-z]?mag(nitude)?$", name, re.I)
    )


def magnitude_column(table: Table, star: int | None) -> str | None:
    """Return the name of a star's standard magnitudes: the transformed ones, if it has any."""
    names = (star_column(table, stem, star) for stem in ("Transformed_Mag", "Source_AMag"))
    return next(filter(None, names), None)


def row_keys(table: Table) -> list[str]:
    """Return a name for each row that outlasts new rows: its label, numbered where it repeats."""
    if "Label" not in table:
        return [f"Row_{row + 1}" for row in range(row_count(table))]
    seen: Counter[str] = Counter()
    keys = []
    for label in map(str, table["Label"].tolist()):
        seen[label] += 1
        keys.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return keys


def take_rows(table: Table, rows: np.ndarray) -> Table:
    """Return the rows picked by an index array or a boolean mask."""
    if rows.dtype == bool and rows.all():
        return dict(table)
    return {name: values[rows] for name, values in table.items()}


def append_rows(first: Table, second: Table) -> Table:
    """Return `second` under `first`.

    Stars keep the roles of `first`; absent cells are NaN or empty.
    """
    second = {match_column(first, name) or name: values for name, values in second.items()}
    joined = {}
    for name in {**first, **second}:
        text = any(name in table and is_text(table[name]) for table in (first, second))
        parts = [
            table[name] if name in table else np.full(row_count(table), "" if text else np.nan)
            for table in (first, second)
        ]
        joined[name] = np.concatenate([part.astype(str if text else float) for part in parts])
    return joined


def bands_of(table: Table) -> np.ndarray:
    """Return each row's filter; blank where the table has no column for it."""
    if "Filter" in table and is_text(table["Filter"]):
        return table["Filter"]
    for name, values in table.items():
        if name.lower() in ("band", "filter", "filt", "passband") and is_text(values):
            return values
    return np.full(row_count(table), "")


def measured_bands(table: Table) -> list[str]:
    """Return the filters in their first order, without any whose rows are all flagged or limits."""
    bands, known = bands_of(table), np.isfinite(optional_numbers(table, "rel_flux_T1"))
    return list(dict.fromkeys((bands[known] if known.any() else bands).tolist()))


def instruments_of(table: Table) -> np.ndarray | None:
    """Return each row's instrument, where a column names several.

    With no header, one of text does.
    """
    for name, values in table.items():
        unheaded_text = name in ("Col_3", "Col_4", "Col_5") and is_text(values)
        if name.lower() in _INSTRUMENT_HEADINGS or unheaded_text:
            names = values if is_text(values) else np.char.mod("%g", values)
            if 1 < len(np.unique(names)) <= _MOST_INSTRUMENTS:
                return names
    return None


_WORDS = {
    "AIRMASS": "Airmass", "tot_C_cnts": "Comp. sum", "Sky/Pixel": "Sky", "Width": "Width",
    "FWHM": "FWHM", "FWHM_Mean": "FWHM", "X(FITS)": "x drift", "Y(FITS)": "y drift", "Peak": "Peak",
    "Source-Sky": "Counts", "Source_AMag": "Magnitude", "Transformed_Mag": "Transformed magnitude",
    "ALT_OBJ": "Altitude",
    "Meridian_Flip": "Pier side", "CCD-TEMP": "CCD temp.",
}  # fmt: skip


def in_words(column: str) -> str:
    """Return what an observer would call a column. One that we do not know keeps its name."""
    stem, _, star = column.rpartition("_")
    if is_relative_flux(column):
        return "Target" if star == "T1" else f"Star {star}"
    if stem in _WORDS and re.fullmatch(r"[TC]\d+", star):
        return _WORDS[stem] if star == "T1" else f"{_WORDS[stem]} {star}"
    return _WORDS.get(column, column)
