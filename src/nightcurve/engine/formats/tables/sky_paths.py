"""Reading a moving target's ephemeris: from JPL Horizons, the Minor Planet Center, or a table."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.text import excerpt, read_text
from nightcurve.engine.formats.tables.cells import parse_number
from nightcurve.engine.formats.tables.headings import key
from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.sky.sky_path import SkyPath
from nightcurve.engine.sky.time_scales import convert_scale
from nightcurve.engine.sky.times import parse_utc

Cells = dict[str, str]  # time, ra, dec, and perhaps earth and sun

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_HEADINGS = {
    "time": r"m?jd(utc?|tt)?|date.*jd(ut|tt)|datetimejd|date.*|time.*|utc?|epoch",
    "ra": r"ra(?!te|d|pp|aapp|rapp).*|rightascension.*",
    "dec": r"dec(?!rate|app|aapp|rapp).*|de",
    "earth": r"delta(au)?|dist(ance)?(au)?|earth.*",
    "sun": r"r(au)?|rh|sun.*",
}
_TIME = (
    r"(?P<time>\d{4}[-/ ](?:\d\d|[A-Za-z]{3})[-/ ]\d\d[ T](?:\d\d:\d\d(?::[\d.]+)?|\d{6}|\d{4})Z?"
    r"(?:\s+24\d{5}\.\d+)?|(?:24)?\d{5}\.\d+)"
)
_POSITION = (
    r"(?P<ra>\d\d?[: ]\d\d[: ][\d.]+|\d{1,3}\.\d+)\s+"
    r"(?P<dec>[-+]?\d\d?[: ]\d\d[: ][\d.]+|[-+]?\d\d?\.\d+)"
)
_LINE = re.compile(rf"\s*{_TIME}\s+(?:[*CNAmrtsex]{{1,2}}\s+){{0,2}}{_POSITION}")


def read_sky_path(path: Path) -> SkyPath:
    return parse_sky_path(read_text(path), str(path))


def parse_sky_path(text: str, source: str) -> SkyPath:
    """RA is in hours if it is sexagesimal or its heading says so, and otherwise in degrees."""
    above, mark, body = text.partition("$$SOE")
    lines = [
        line for line in (body.partition("$$EOE")[0] if mark else text).split("\n") if line.strip()
    ]
    if mark:
        heading = next((line for line in reversed(above.split("\n")) if line.strip("* \r")), "")
    else:
        first = next((at for at, line in enumerate(lines) if _is_row(line)), len(lines))
        heading = next((line for line in reversed(lines[:first]) if _names_columns(line)), "")
        lines = list(filter(_is_row, lines[first:]))
    try:
        if re.search(r"a-?app|r-?app", heading) and "ICRF" not in heading:
            raise InputError("its positions are apparent. Ask for astrometric (J2000) ones.")
        rows = np.array([_numbers(_cells(line, heading), heading) for line in lines]).reshape(-1, 5)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) < 2:
        raise InputError(
            f"{source} has fewer than two positions. Give rows of a UTC time or JD, RA and Dec."
        )
    if re.search(r"\(TT\)|JD_?TT", heading, re.IGNORECASE):
        rows[:, 0] = convert_scale(rows[:, 0], "TT", "UTC")
    rows[:, 3:][~((rows[:, 3:] > 0) & (rows[:, 3:] < 2000))] = np.nan  # kilometres, or a blank
    return SkyPath(source, rows)


def _is_row(line: str) -> bool:
    return (
        not line.lstrip().startswith("#")
        and bool(re.search(_TIME, line))
        and "=" not in line
        and len(re.findall(r"\d+", line)) > 3
    )


def _names_columns(line: str) -> bool:
    return bool(re.search(r"(?<![a-z])(r\.?a\.?|right)", line.lower()) and "de" in line.lower())


def _split(line: str, heading: str) -> list[str] | None:
    separator = next((mark for mark in ";\t,|" if mark in line and mark in heading), None)
    return next(csv.reader([line], delimiter=separator)) if separator else None


def _cells(line: str, heading: str) -> Cells:
    if cells := _split(line, heading):
        names = [key(name) for name in _split(heading, heading) or []]
        found = {}
        for what, pattern in _HEADINGS.items():
            columns = [
                at for at, name in enumerate(names[: len(cells)]) if re.fullmatch(pattern, name)
            ]
            # A Julian date is finer than the calendar date beside it.
            for at in sorted(columns, key=lambda at: "jd" not in names[at])[:1]:
                found[what] = cells[at].strip()
        if missing := [what for what in ("time", "ra", "dec") if what not in found]:
            raise InputError(f"no column is the {missing[0]}. Head the columns JD, RA and Dec.")
        return found
    spaced = re.sub(r"[,;|\t]", " ", line)
    if not (match := _LINE.match(spaced)):
        raise InputError(f"the line {excerpt(line.strip())} is not a time, an RA and a Dec.")
    return match.groupdict() | _distances(spaced, match.end(), heading)


def _distances(line: str, start: int, heading: str) -> Cells:
    """Horizons sets each value under its heading. The others have them next, in the same order."""
    values = list(re.compile(r"\S+").finditer(line, start))
    named = [
        (what, word)
        for word in re.finditer(r"\S+", heading)
        for what in ("earth", "sun")
        if re.fullmatch(_HEADINGS[what], key(word[0]))
    ]
    if "Date_" not in heading:
        return {what: value[0] for (what, _), value in zip(named, values, strict=False)}
    return {
        what: value[0]
        for what, word in named
        for value in values
        if value.start() < word.end() <= value.end() + 1
    }


def _numbers(cells: Cells, heading: str) -> list[float]:
    in_hours = re.search(r"ra[\W_]*(h|hr|hrs|hours?)\b", heading.lower()) and re.fullmatch(
        r"[\d.]+", cells["ra"]
    )
    position = parse_coords(f"{cells['ra']}{'h' if in_hours else ''}, {cells['dec']}")
    # No distance is thousands of au, so 1,234 has a decimal comma.
    distances = (parse_number(cells.get(what, "").replace(",", ".")) for what in ("earth", "sun"))
    return [
        _jd(cells["time"]),
        position.ra,
        position.dec,
        *(value or math.nan for value in distances),
    ]


def _jd(text: str) -> float:
    if number := re.search(r"(?<![\d:])(24)?\d{5}(\.\d*)?$", text):
        return float(number[0]) + (0 if number[1] else 2400000.5)
    date = re.fullmatch(
        r"(\d{4})[-/ ](\w{2,3})[-/ ](\d\d)(?:[ T](\d\d):?(\d\d):?([\d.]*))?Z?", text
    )
    if not date:
        raise InputError(f"{excerpt(text)} is not a time. Write a JD, or 2025-03-14T21:30.")
    month = _MONTHS.index(date[2].lower()) + 1 if date[2].lower() in _MONTHS else date[2]
    return parse_utc(
        f"{date[1]}-{month:0>2}-{date[3]}T{date[4] or '00'}:{date[5] or '00'}:{date[6] or '00'}"
    )
