"""Lists of stars, one a line: typed or pasted positions, and AstroImageJ's `.radec`."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.tables.cells import is_summary, parse_number
from nightcurve.engine.formats.tables.column_roles import names_role
from nightcurve.engine.formats.tables.delimited import split_line
from nightcurve.engine.formats.tables.headings import key
from nightcurve.engine.photometry.apertures import MAX_APERTURES, Aperture
from nightcurve.engine.sky.positions import (
    Coords,
    format_hours,
    format_sexagesimal,
    parse_coords,
    parse_sexagesimal,
    separation,
)

NO_MAGNITUDE = 99.999
_ROLES = dict.fromkeys(("t", "target"), "target") | dict.fromkeys(
    ("c", "comp", "comparison", "ref", "reference"), "comparison"
)
_ROLE_WORD = re.compile(rf"(?<![^\s,;])({'|'.join(_ROLES)})\d*[:=.]?(?![^\s,;])", re.IGNORECASE)
_FLAGS = {"0": False, "1": True, "false": False, "true": True, "no": False, "yes": True}
_POSITION = {"first": ("x", "ra"), "second": ("y", "dec")}
_HEADINGS = {
    "role": "role|type|refstar|ref|isrefstar|comparison",
    "centroid": "centroid",
    "magnitude": "[a-z]?mag|magnitude",
}
_FIELDS = (*_POSITION, *_HEADINGS)
# Not a spreadsheet's error value, nor the # of a name such as "Comp #1".
_COMMENT = r'#(?![A-Z/0]+[!?]|N/A|(?<=[A-Za-z] #)\d+"?\s*[,;\t]|(?<=[A-Za-z]#)\d).*'
_BULLET = r"^\s*(?:[-*•]|\d+[.)])\s+(?=\S+[\s,;]+\S)"
_FORMS = 'Write one star a line, as 424.2,287.0 or as "02:04:10.28 +46:41:16.2".'

LIST_LINE_SKIPPED = FindingKind(
    "list-line-skipped", "warning", "A line of a list of stars is not a position."
)
LIST_READ_AS_SKY = FindingKind(
    "list-read-as-sky", "warning", "A list without headings was read as RA and Dec."
)


def known_magnitude(value: float | None) -> float | None:
    return value if value is not None and abs(value) < 99 else None


def check_count(count: int) -> None:
    if count > MAX_APERTURES:
        raise InputError(f"there are more than {MAX_APERTURES:,} apertures, the limit.")
    if not count:
        raise InputError(f"there are no apertures. {_FORMS}")


def parse_aperture_list(text: str, hours: bool = False) -> tuple[list[Aperture], list[Finding]]:
    """Return apertures and findings. The first star is the target unless a line says otherwise.

    A line is a FITS `x,y` or an RA and Dec, then optionally AstroImageJ's three fields: comparison
    flag, centroid flag and magnitude. `T` or `C` may stand anywhere. A header may order the
    columns. With `hours`, as in `.radec`, every position is on the sky and decimal RA is in hours.
    """
    hours = hours or bool(re.search(r"#\s*RA in decimal or sexagesimal HOURS", text, re.IGNORECASE))
    lines = _content(text)
    start = next((i for i, (_, line) in enumerate(lines) if _has_position(line)), len(lines))
    header = next(filter(None, (_header(line) for _, line in reversed(lines[:start]))), {})
    if start == len(lines) and lines and not header:
        raise InputError(f"{excerpt(lines[0][1])} is not a position. {_FORMS}")
    check_count(len(lines) - start)
    rows = [(number, line, *_fields(line, header)) for number, line in lines[start:]]
    if not header and _are_numbered([fields for *_, fields, _ in rows]):
        rows = [
            (n, line, *_fields(re.sub(r"\d+[\s,;]+", "", line, count=1), {}))
            for n, line, *_ in rows
        ]
    findings = [
        LIST_LINE_SKIPPED(f"Line {number}, {excerpt(line)}, is not a position and was left out.")
        for number, line in lines[:start][:5]
        if not _header(line) and not line.startswith("sep=")
    ]
    first_heading = header.get("first", (0, ""))[1]
    hours = hours or bool(re.fullmatch("r.*h(rs?|ours?)?", first_heading))
    sky = hours or names_role(first_heading, "ra")
    if not sky and not header and _look_like_degrees([fields for *_, fields, _ in rows]):
        sky = True
        findings.append(
            LIST_READ_AS_SKY(
                "The positions were read as RA and Dec in degrees; head them x,y if pixels."
            )
        )
    apertures = []
    for index, (number, line, fields, role) in enumerate(rows):
        try:
            aperture = _place(fields, sky, hours)
            apertures.append(_with_extras(aperture, fields[2:], role, first=index == 0))
        except InputError as error:
            raise InputError(f"line {number}, {excerpt(line)}: {error}") from None
    return apertures, findings


def format_radec(apertures: Sequence[Aperture]) -> str:
    lines = ["#RA (hours), Dec (degrees), comparison, centroid, magnitude (99.999 if unknown)"]
    for star in apertures:
        if star.ra is None or star.dec is None:
            raise InputError("A .radec file needs sky positions. Plate-solve the field first.")
        fields = (
            format_hours(star.ra / 15, 3),
            format_sexagesimal(star.dec, 2, signed=True),
            f"{star.role == 'comparison':d}",
            f"{star.centroid:d}",
            f"{NO_MAGNITUDE if star.magnitude is None else star.magnitude:.3f}",
        )
        lines.append(", ".join(fields))
    return "\n".join([*lines, ""])


def _content(text: str) -> list[tuple[int, str]]:
    lines = []
    for number, line in enumerate(text.splitlines(), 1):
        line = re.sub(
            f"{_COMMENT}|```.*|{_BULLET}",
            "",
            line[:500],
        )
        line = re.sub(r"[()\[\]（）]|\b[xy]\s*[=:]", " ", line, flags=re.IGNORECASE).strip(" \t")
        if line.strip(' \t,;"') and not is_summary(_split(line)[0]):
            lines.append((number, line))
        if len(lines) > MAX_APERTURES + 100:
            check_count(len(lines))
    return lines


def _has_position(line: str) -> bool:
    return len(re.findall(r"(?<![^\W\d])\d+", line)) > 1 and not re.search(r"\d{4}-\d\d-", line)


def _split(line: str) -> list[str]:
    line = line.replace("，", ",").replace("；", ";").replace("\N{MINUS SIGN}", "-")
    if line.startswith('"') or re.search(r',\s*"', line):
        return [cell.strip() for cell in split_line(line, ";" if ";" in line else ",")]
    spaced_commas = re.fullmatch(r"\s*[+-]?\d+,\d+\s+[+-]?\d+,\d+\s*", line)
    divider = next((mark for mark in ";\t," if mark in line.strip().rstrip(";,")), None)
    fields = line.split(None if spaced_commas else divider)
    return [re.sub(r'^"(.*)"$', r"\1", field.strip(" \t,;")) for field in fields]


def _header(line: str) -> dict[str, tuple[int, str]]:
    """Return where each known column is, if this line names the two of a position."""
    found = {
        what: (index, key(name))
        for index, name in enumerate(_split(line))
        for what in _FIELDS
        if _names_field(name, what)
    }
    return found if "first" in found and "second" in found else {}


def _names_field(heading: str, what: str) -> bool:
    if what in _POSITION:
        return any(names_role(key(heading), role) for role in _POSITION[what])
    return bool(re.fullmatch(_HEADINGS[what], key(heading)))


def _fields(line: str, header: dict[str, tuple[int, str]]) -> tuple[list[str], str | None]:
    """Return a line's position, comparison flag, centroid flag and magnitude, and its role."""
    cells = dict(enumerate(_split(line)))
    # Under a header, a name such as "T Per" is no role: only a cell that is one word is.
    texts = [cell for cell in cells.values() if " " not in cell] if header else [line]
    texts = [cells.get(header["role"][0], "")] if "role" in header else texts
    word = _ROLE_WORD.search(unicodedata.normalize("NFKC", " ".join(texts)).replace('"', " "))
    role = _ROLES[word[1].lower()] if word else None
    if header:
        fields = [cells.get(header[what][0], "") if what in header else "" for what in _FIELDS]
        return ([*fields[:2], "", *fields[3:]] if role else fields), role
    line = _ROLE_WORD.sub(" ", line).strip(" \t,;")
    fields = _split(line)
    # RA and Dec may share a field, or with spaces in them fill six.
    for count in (1, 6):
        together = " ".join(fields[:count])
        if len(fields) >= count and len(together.split()) > 1:
            words = together.split()
            if len(words) == 2:
                return [*words, *fields[count:]], role
            if len(words) == 6 and (count == 1 or all(" " not in f for f in fields[:6])):
                return [" ".join(words[:3]), " ".join(words[3:]), *fields[count:]], role
    return fields, role


def _are_numbered(rows: list[list[str]]) -> bool:
    """Return whether each line starts with its own number, from 0 or 1, before a position."""
    counts = [fields[0] if len(fields) > 2 else "" for fields in rows]
    runs = ([str(n) for n in range(first, first + len(rows))] for first in (0, 1))
    return counts in runs and (
        len(rows) > 1 or "." in rows[0][2].rstrip("0").rstrip(".") or len(rows[0]) == 3
    )


def _decimal(text: str) -> float | None:
    value = None if re.search("[: ]", text.strip()) else parse_number(text, "." not in text)
    return value if value is not None and math.isfinite(value) else None


def _look_like_degrees(rows: list[list[str]]) -> bool:
    """Return whether the pairs have four decimals, are in range and lie in one field of view."""
    positions = []
    for fields in rows:
        ra, dec = (_decimal(text) for text in [*fields, "", ""][:2])
        if ra is None or dec is None or not (0 <= ra <= 360 and abs(dec) <= 90):
            return False
        positions.append(Coords(ra, dec))
    precise = any(re.search(r"[.,]\d{4}", fields[0]) or fields[1][0] in "+-" for fields in rows)
    return precise and all(separation(positions[0], other) < 5 for other in positions)


def _place(fields: list[str], sky: bool, hours: bool) -> Aperture:
    if len(fields) < 2 or not (fields[0] and fields[1]):
        raise InputError(f"a position has two parts. {_FORMS}")
    x, y = _decimal(fields[0]), _decimal(fields[1])
    if not sky and x is not None and y is not None and fields[1][0] not in "+-":
        if min(x, y) < 0.5:
            raise InputError("FITS pixels start at 1.")
        return Aperture(x, y)
    if not (hours or sky) and (x is None) != (y is None) and ":" not in "".join(fields[:2]):
        raise InputError(f"{excerpt(fields[x is not None])} is not a number. {_FORMS}")
    if hours and x is not None:
        if not 0 <= x < 24:
            raise InputError("RA is in hours in a .radec file; divide degrees by 15.")
        position = parse_coords(f"{x * 15:.9f}; {parse_sexagesimal(fields[1]):.9f}")
    else:
        position = parse_coords(f"{fields[0]}; {fields[1]}")
    return Aperture(ra=position.ra, dec=position.dec)


def _with_extras(aperture: Aperture, extras: list[str], role: str | None, first: bool) -> Aperture:
    extras = [text.lower() for text in extras]
    while extras and not extras[-1]:
        extras.pop()
    if len(extras) == 1 and re.search(r"\d[.,]\d*[1-9]|\d\d", extras[0]):
        extras = ["", "", *extras]  # a lone magnitude
    comparison, centroid, magnitude, *more = [*extras, "", "", ""]
    flags = [re.sub(r"[.,]0*$", "", flag) for flag in (comparison, centroid)]
    value = parse_number(magnitude.replace(",", "."))
    if any(more) or value is None or any(flag and flag not in _FLAGS for flag in flags):
        raise InputError(
            "after the position come only T or C (or 0 or 1), a centroid flag and a magnitude. "
            "With decimal commas, put a semicolon between the fields."
        )
    return replace(
        aperture,
        role=role or ("comparison" if _FLAGS.get(flags[0], not first) else "target"),
        centroid=_FLAGS.get(flags[1], True),
        magnitude=known_magnitude(value),
    )
