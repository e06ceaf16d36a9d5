"""Naming the columns of a table that has lost its header, where its numbers prove what they are."""

import re
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.lightcurve.table import Table, is_text, number_columns
from nightcurve.engine.lightcurve.time_columns import is_julian_date
from nightcurve.engine.sky.times import SECOND

NO_HEADER = FindingKind(
    "no-header", "warning", "A table has no header, so its columns were recognised by their values."
)
_BAND = re.compile(r"Vis\.?|N/A|[UBVRIJHK]|[CTS][A-Z]|ST[UVBY]|HAC?|Blue|Green|Red|")


def recognise_columns(sheet: Sheet) -> None:
    """Add named copies of the columns that can be told; the numbered ones stay."""
    table = sheet.table
    if _name_aavso_download(sheet):
        return
    names = number_columns(table)
    dates = [name for name in names if is_julian_date(table[name]).mean() > 0.5]
    with np.errstate(all="ignore"):
        # Counts may happen to lie near 2.4 million, but not within a day of the time.
        dates = [name for name in dates if (np.abs(table[name] - table[dates[0]]) < 1).any()]
        found = _astroimagej_layout(table, names, dates) if len(dates) > 1 else {}
        later = names[names.index(dates[-1]) + (1 if found else 3) :] if dates else []
        airmass = next((name for name in later[:3] if _could_be_airmass(table[name])), None)
    found |= {"AIRMASS": airmass} if airmass else {}
    table |= {name: table[column] for name, column in found.items()}
    if found:
        named = ", ".join(f"{column} as {name}" for name, column in found.items())
        said = NO_HEADER(f"There is no header. From their values, these were read: {named}.")
        # An airmass is at most a regressor. A wrong time or flux would spoil the result.
        sheet.findings.append(replace(said, level="note") if set(found) == {"AIRMASS"} else said)


def _name_aavso_download(sheet: Sheet) -> bool:
    """Recognise the AAVSO's downloads.

    They start with a date, a magnitude, two errors and the band.
    """
    columns = list(sheet.table.values())
    if len(columns) < 5 or is_text(columns[0]) or not is_text(columns[4]):
        return False
    bands = np.mean([bool(_BAND.fullmatch(band)) for band in columns[4][:200].tolist()])
    if is_julian_date(columns[0]).mean() < 0.9 or bands < 0.8:
        return False
    names = ("JD", "Magnitude", "Uncertainty", "HQuncertainty", "Band")
    sheet.table |= dict(zip(names, columns, strict=False))
    sheet.headed = True
    sheet.findings.append(
        NO_HEADER("There is no header. The columns were read as an AAVSO download's.")
    )
    return True


def _astroimagej_layout(table: Table, names: list[str], dates: list[str]) -> dict[str, str]:
    """JD_UTC follows its own short form; the first ratio follows the sky radii."""
    short = names[names.index(dates[0]) - 1]
    if not _same(table[short] + 2_400_000, table[dates[0]], SECOND):
        return {}
    after = names[names.index(dates[-1]) + 1 :]
    flux = _first_ratio(table, after)
    if flux is None:
        return {}
    found = {"JD_UTC": dates[0], "rel_flux_T1": flux[0], "rel_flux_err_T1": flux[1]}
    # BJD_TDB comes last of the times, and TDB - UTC puts it about 69 s after HJD_UTC.
    if any(_same(table[dates[-1]], table[name] + 67 * SECOND, 9 * SECOND) for name in dates[1:]):
        found["BJD_TDB"] = dates[-1]
    return found


def _first_ratio(table: Table, names: list[str]) -> tuple[str, str] | None:
    """Three equal runs of columns hold every star's ratio, then its error, then their quotient."""
    for at in range(2, min(len(names), 40)):
        inner, outer, flux = (table[name] for name in names[at - 2 : at + 1])
        if not (np.ptp(inner) == np.ptp(outer) == 0 and 0 < inner[0] < outer[0] and np.ptp(flux)):
            continue
        for count in range(1, (len(names) - at) // 3 + 1):
            error, quotient = table[names[at + count]], table[names[at + 2 * count]]
            if _same(flux / error / quotient, np.ones(1), 0.02):
                return names[at], names[at + count]
    return None


def _same(first: np.ndarray, second: np.ndarray, tolerance: float) -> bool:
    return bool((np.abs(first - second) < tolerance).mean() > 0.9)


def _could_be_airmass(values: np.ndarray) -> bool:
    """Return whether a column could be the airmass: in range, and smoother than any measurement."""
    if len(values) < 10 or not ((values > 0.999) & (values < 12)).all():
        return False
    return bool(np.median(np.abs(np.diff(values, 2))) < 0.01 * np.ptp(values))
