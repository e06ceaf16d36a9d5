"""Light curves from other programs, given the columns that AstroImageJ would have written.

The original columns stay. Beside them come a time column named for its scale, `rel_flux_T1` and
`rel_flux_err_T1`, and each choice is noted.
"""

import re
import warnings
from collections.abc import Iterable

import numpy as np

from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.tables.cells import parse_number
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.formats.tables.headings import key
from nightcurve.engine.lightcurve.astro_columns import TIME_COLUMN_READ
from nightcurve.engine.lightcurve.table import Table, number_columns, row_count
from nightcurve.engine.lightcurve.time_columns import TIME_COLUMNS, UNSTATED, is_julian_date
from nightcurve.engine.sky.times import DAY, parse_utc

# Best first: the start of a heading, the column that it becomes, and the days to add.
_TIMES = (
    ("btjd", "BJD_TDB", 2457000.0),
    ("bkjd", "BJD_TDB", 2454833.0),
    ("bmjd", "BJD_TDB", 2400000.5),
    ("bjd(?!utc)", "BJD_TDB", 0.0),
    ("hjd", "HJD_UTC", 0.0),
    ("mjd", "JD_UTC", 2400000.5),
    ("jd|julian", "JD_UTC", 0.0),
)
_FLUXES = (
    "pdcsapflux|kspsapflux|detflux",
    r"ratio(t\d+)?",
    "(rel|relative|diff|differential)?(norm|normali[sz]ed)?flux|rnflux|rflux|diff|brightness",
    "sapflux|sourcesky",
    r"(?!.*(err|unc|sig|snr|bkg|sky|model|resid)).*flux.*",
)
_MAGNITUDES = (r"sourceamagt\d+", r"(d|diff|delta|rel|differential|[ubvrig])?mag(nitude)?|vc")
_ERROR_WORDS = r"(e|err|error|errors|unc|uncertainty|sig|sigma)"

FLUX_COLUMN_READ = FindingKind(
    "flux-column-read",
    "warning",
    "A column was recognised as the light curve, in flux or in magnitudes.",
)
QUALITY_FLAGGED = FindingKind(
    "quality-flagged", "warning", "Rows that a mission flagged have no flux."
)


def add_standard_columns(sheet: Sheet) -> None:
    details = _details(sheet.preamble)
    _name_regressors(sheet, details)
    time = _add_time(sheet, details)
    if not any(re.fullmatch(r"(rel_flux|Source-Sky)_[TC]\d+", name) for name in sheet.table):
        _add_flux(sheet, details, time)
    _add_constants(sheet.table, details)


def _details(preamble: Iterable[str]) -> dict[str, str]:
    """The `KEY=value` and `Key: value` lines above a table."""
    pairs = (re.match(r"([^=:]{1,40})[=:](.*)", line) for line in preamble)
    return {key(pair[1]): pair[2].strip() for pair in pairs if pair}


def _matching(table: Table, patterns: Iterable[str]) -> str | None:
    # A unit in brackets is no part of a name.
    names = [n for n in number_columns(table) if np.isfinite(table[n]).any()]
    keys = {name: key(re.sub(r"[(\[].*", "", name)) for name in names}
    found = (name for pattern in patterns for name in names if re.fullmatch(pattern, keys[name]))
    return next(found, None)


def _name_regressors(sheet: Sheet, details: dict[str, str]) -> None:
    """An AAVSO report numbers its regressors and names them in the header."""
    table = sheet.table
    names = [name.strip() for name in details.get("detrendparameters", "").split(",")]
    aliases = {f"DETREND_{number}": name for number, name in enumerate(names, 1) if name}
    for old, new in (aliases | {"AM": "AIRMASS", "AMASS": "AIRMASS"}).items():
        if old in table and new not in table:
            table[new] = table[old]


def _add_time(sheet: Sheet, details: dict[str, str]) -> str | None:
    """Add a column named for its time scale, and return the one that it came from."""
    table = sheet.table
    if known := [name for name in (*TIME_COLUMNS, UNSTATED) if name in number_columns(table)]:
        return known[0]
    found = _named_time(table) or _unnamed_time(sheet, details) or _calendar_time(table)
    if found is None:
        return None
    source, name, values = found
    at_start = "start" in details.get("timestamp", "").lower() or "start" in key(source)
    if at_start and name == "JD_UTC":
        name = "JD_SOBS"
    elif at_start:
        values = values + (_exposure(details) or 0) / 2 / DAY
    table[name] = values
    if name != UNSTATED:
        meaning = "JD_UTC at the start of each exposure" if name == "JD_SOBS" else name
        sheet.findings.append(
            TIME_COLUMN_READ(f"The column {excerpt(source)} was read as {meaning}.")
        )
    return source


def _named_time(table: Table) -> tuple[str, str, np.ndarray] | None:
    for pattern, name, zero in _TIMES:
        for source in number_columns(table):
            if re.match(f"(time|t|date|mid|exposurestart(time)?)?({pattern})", key(source)):
                offset = re.search(r"-\s*(24\d{5}(\.\d+)?)", source)
                values = table[source] + (float(offset[1]) if offset else zero)
                if is_julian_date(values).any():
                    return source, name, values
    return None


def _unnamed_time(sheet: Sheet, details: dict[str, str]) -> tuple[str, str, np.ndarray] | None:
    """A column called `time`, or not called anything; the lines above may give its scale."""
    table = sheet.table
    named = _matching(table, ["time|t|date|epoch|tmid|midtime"])
    if named and (zero := parse_number(details.get("bjdrefi", "0"))):
        zero += parse_number(details.get("bjdreff", "0")) or 0
        return named, "BJD_TDB", table[named] + zero
    dates = [name for name in number_columns(table) if is_julian_date(table[name]).mean() > 0.5]
    source = named or (dates[0] if dates else None if sheet.headed else next(iter(table)))
    if source not in number_columns(table):
        return None
    declared = details.get("datetype") or details.get("timeformat") or details.get("date", "")
    system = key(details.get("timesys") or details.get("scale", ""))
    declared = declared or {"tdb": "BJD", "utc": "JD"}.get(system, "")
    name = next((name for start, name, _ in _TIMES[3:] if re.match(start, key(declared))), None)
    return source, name if name and source in dates else UNSTATED, table[source]


def _calendar_time(table: Table) -> tuple[str, str, np.ndarray] | None:
    for source, values in table.items():
        if values.dtype.kind == "U" and re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", values[0]):
            dates = np.array([parse_utc(text) if text else np.nan for text in values.tolist()])
            return source, "JD_SOBS" if key(source) == "dateobs" else "JD_UTC", dates
    return None


def _add_flux(sheet: Sheet, details: dict[str, str], time: str | None) -> None:
    table = sheet.table
    flux = _matching(table, _FLUXES)
    source = flux or _matching(table, _MAGNITUDES) or _after(sheet, time)
    if source is None:
        return
    error = _error_for(table, source) or _after(sheet, source)
    declared = details.get("measurementtype") or details.get("fluxformat", "")
    in_magnitudes = "mag" in declared.lower() or (not flux and "mag" in key(source))
    in_magnitudes |= key(source) == "vc"
    values, errors = table[source].copy(), table[error].copy() if error else None
    if in_magnitudes:
        with warnings.catch_warnings(action="ignore"):  # about NaN and overflow
            values[np.abs(values) >= 99] = np.nan
            values = 10 ** (-0.4 * (values - np.nanmedian(values)))
            errors = None if errors is None else errors * values * 0.4 * np.log(10)
    if "bjdrefi" in details and (quality := _matching(table, ["(sap)?quality"])):
        values[flagged := table[quality] != 0] = np.nan
        sheet.findings.append(
            QUALITY_FLAGGED(f"{flagged.sum()} rows with a {quality} flag have no rel_flux_T1.")
        )
    table["rel_flux_T1"] = values
    if errors is not None:
        table["rel_flux_err_T1"] = errors
    sheet.findings.append(
        FLUX_COLUMN_READ(
            f"rel_flux_T1 is the column {excerpt(source)}, read as "
            + ("magnitudes" if in_magnitudes else "flux")
            + (f", with errors from {excerpt(error)}." if error else "; it has no errors.")
        )
    )


def _after(sheet: Sheet, name: str | None) -> str | None:
    """Without a header the order is time, flux, error."""
    names = [name for name in number_columns(sheet.table) if name.startswith("Col_")]
    if sheet.headed or name not in names[:-1]:
        return None
    following = names[names.index(name) + 1 :]
    # The model files of HOPS put the phase, which only rises, between time and flux.
    phase = len(following) > 2 and (np.diff(sheet.table[following[0]]) > 0).all()
    return following[1 if phase else 0]


def _error_for(table: Table, name: str) -> str | None:
    stem = key(re.sub(r"[(\[].*", "", name))
    base = re.sub(r"t\d+$", "", stem)
    patterns = (
        f"{base}{_ERROR_WORDS}{stem.removeprefix(base)}|{_ERROR_WORDS}{stem}|d{stem}",
        f"(flux|norm|mag|f|m|source)?{_ERROR_WORDS}|s1",
    )
    return _matching(table, patterns)


def _exposure(details: dict[str, str]) -> float | None:
    for name, seconds in (("exposuretime", 1), ("exposuretimeinseconds", 1), ("timedel", DAY)):
        value = parse_number(details.get(name, ""))
        if value is not None and value > 0:
            return value * seconds
    return None


def _add_constants(table: Table, details: dict[str, str]) -> None:
    rows = row_count(table)
    constants = {"EXPTIME": _exposure(details)}
    if "bjdrefi" in details:  # the missions give degrees
        ra, dec = (parse_number(details.get(name, "none")) for name in ("raobj", "decobj"))
        constants |= {"RAOBJ2K": ra and ra / 15, "DECOBJ2K": dec}
    for name, value in constants.items():
        if value is not None and np.isfinite(value):
            table.setdefault(name, np.full(rows, value))
