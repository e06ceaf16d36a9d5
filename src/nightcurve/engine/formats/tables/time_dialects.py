"""Finding another program's time column, and bringing it to a scale that AstroImageJ names."""

import re
from typing import NamedTuple

import numpy as np

from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.tables.cells import parse_number
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.formats.tables.headings import key, matching_column
from nightcurve.engine.lightcurve.astro_columns import TIME_COLUMN_READ
from nightcurve.engine.lightcurve.table import Table, number_columns
from nightcurve.engine.lightcurve.time_columns import TIME_COLUMNS, UNSTATED, is_julian_date
from nightcurve.engine.sky.time_scales import convert_scale, reference_in, scale_in
from nightcurve.engine.sky.times import DAY, parse_utc

_ZEROS = {"BTJD": 2457000.0, "BKJD": 2454833.0, "MJD": 2400000.5}
_STANDARD = {
    "barycentre": ("BJD_TDB", "TDB"),
    "sun": ("HJD_UTC", "UTC"),
    "earth": ("JD_UTC", "UTC"),
}
_DATE_HEADING = re.compile(
    r"(time|t|date|mid|exposurestart(time)?|geo(centric)?|helio(centric)?|bary(centric)?)?"
    r"([bh]?m?jd|b[tk]jd|julian)"
)
_NOT_A_DATE = re.compile(r"err|unc|sig|corr|diff")


class _Found(NamedTuple):
    source: str
    name: str  # of the standard column
    values: np.ndarray
    stated: str = ""  # the file's own scale, where it had to be converted


def add_time(sheet: Sheet) -> str | None:
    """Add a column named for its time scale, and return the one that it came from."""
    table = sheet.table
    standard = [name for name in (*TIME_COLUMNS, UNSTATED) if name in number_columns(table)]
    named = _named_time(table)
    filled = max((np.isfinite(table[name]).sum() for name in standard), default=0)
    if standard and (named is None or filled >= 0.9 * is_julian_date(named.values).sum()):
        return standard[0]
    found = named or _unnamed_time(sheet) or _calendar_time(table)
    if found is None:
        return None
    source, name, values, stated = found
    at_start = "start" in sheet.details.get("timestamp", "").lower() or "start" in key(source)
    if at_start and name == "JD_UTC":
        name = "JD_SOBS"
    elif at_start:
        values = values + (sheet.exposure or 0) / 2 / DAY
    table[name] = values
    if name != UNSTATED:
        meaning = "JD_UTC at the start of each exposure" if name == "JD_SOBS" else name
        meaning = f"{stated}, and converted to {meaning}" if stated else meaning
        sheet.findings.append(
            TIME_COLUMN_READ(f"The column {excerpt(source)} was read as {meaning}.")
        )
    return source


def _on_standard_scale(source: str, words: str, values: np.ndarray) -> _Found:
    """`words` name the reference point and perhaps the scale, as `HJD_TT` does."""
    name, usual = _STANDARD[reference_in(words.upper()) or "earth"]
    scale = scale_in(words.upper()) or usual
    stated = "" if scale == usual else f"{name.partition('_')[0]} in {scale}"
    return _Found(source, name, convert_scale(values, scale, usual), stated)


def _named_time(table: Table) -> _Found | None:
    """Of the columns that are about as full as any, the one that is corrected furthest."""
    found = []
    for source in number_columns(table):
        heading = _DATE_HEADING.match(key(source))
        if heading and not _NOT_A_DATE.search(key(source)):
            offset = re.search(r"-\s*(24\d{5}(\.\d+)?)", source)
            zero = next((days for word, days in _ZEROS.items() if word in heading[0].upper()), 0.0)
            if not offset and is_julian_date(table[source]).any():
                zero = 0.0  # whole dates under a heading that promises short ones
            values = table[source] + (float(offset[1]) if offset else zero)
            found.append(_on_standard_scale(source, source, values))
    counts = [int(is_julian_date(each.values).sum()) for each in found]
    full = [each for each, n in zip(found, counts, strict=True) if n and n >= 0.9 * max(counts)]
    order = [name for name, _ in _STANDARD.values()]
    return min(full, key=lambda each: (order.index(each.name), bool(each.stated)), default=None)


def _unnamed_time(sheet: Sheet) -> _Found | None:
    """A column called `time`, or not called anything; the file may say its scale elsewhere."""
    table, details = sheet.table, sheet.details
    named = matching_column(table, ["time|t|date|epoch|tmid|midtime"])
    if named and (zero := parse_number(details.get("bjdrefi", "0"))):
        zero += parse_number(details.get("bjdreff", "0")) or 0
        return _Found(named, "BJD_TDB", table[named] + zero)
    dates = [name for name in number_columns(table) if is_julian_date(table[name]).mean() > 0.5]
    source = named or (dates[0] if dates else None if sheet.headed else next(iter(table)))
    if source is None or source not in number_columns(table):
        return None
    system = (details.get("timesys") or details.get("scale", "")).upper()
    stated = (source, *(details.get(name, "") for name in ("datetype", "timeformat", "date")))
    declared = next((text for text in stated if re.search("JD|HELIO|BARY", text.upper())), "")
    declared = declared or {"TDB": "BJD", "UTC": "JD", "TT": "JD"}.get(system, "")
    if not declared or source not in dates:
        return _Found(source, UNSTATED, table[source])
    return _on_standard_scale(source, f"{declared} {system}", table[source])


def _calendar_time(table: Table) -> _Found | None:
    for source, values in table.items():
        if values.dtype.kind == "U" and re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", values[0]):
            dates = np.array([parse_utc(text) if text else np.nan for text in values.tolist()])
            return _Found(source, "JD_SOBS" if key(source) == "dateobs" else "JD_UTC", dates)
    return None
