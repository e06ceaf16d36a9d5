"""The one way to decide what a column is, for light curves, lists and ephemerides alike.

The user's map comes first, then a survey's known layout, then a column's name, unit and values.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.formats.tables.headings import key
from nightcurve.engine.lightcurve.table import find_column, is_text, match_column

ROLES = ("time", "flux", "mag", "error", "band", "quality", "scale", "planet", "cycle")
NO_COLUMN = "none"
_OF_NUMBERS = ("flux", "mag", "error", "cycle")
_SYNONYMS = {"err": "error", "fluxerr": "error", "magerr": "error", "filter": "band"}
_COMPUTED = re.compile(r"calc|pred|model|ephem|expect|comp(uted)?$|theor|linear|resid")

# The keys of the headings that name each role, best first. A time is known by its values too.
_HEADINGS = {
    "flux": (
        "relfluxt1",
        "pdcsapflux|kspsapflux|detflux|corrflux|fluxcorr|fcor",
        r"ratio(t\d+)?",
        "(rel|relative|diff|differential)?(norm|normali[sz]ed)?flux|rnflux|rflux|diff|brightness",
        "sapflux|sourcesky",
        r"(?!.*(err|unc|sig|snr|bkg|sky|model|resid|calc|pred)).*flux.*",
        "pp[tm]",
        r"sourceamagt\d+",
        r"(d|diff|delta|rel|differential|average|mean|[ubvrig])?(m|milli)?mag(nitudes?|s)?|vc|(d|diff|delta)m",
    ),
    "band": ("band|filter|filt|passband", "filter(code|name|id)|band(name|pass)"),
    "quality": ("(sap)?quality",),
    "planet": ("planet(name)?|plname|system|target|object|star(name)?|host(name)?",),
    "name": ("name|(target|object|star)(name)?",),
    "cycle": ("(orbit|transit|cycle|epoch)(n|no|num|number)?|e|n",),
    "x": ("x(fits|px|pix|pixel)?",),
    "y": ("y(fits|px|pix|pixel)?",),
    "ra": ("(ra|rightascension)(icr[sf]|j?2000)*(d|deg|degrees|h|hrs?|hours?|hms)?",),
    "dec": ("(de|decl?|declination)(icr[sf]|j?2000)*(d|deg|degrees|dms)?",),
    "earth distance": ("(delta|dist(ance)?|earth(dist(ance)?)?)(au)?",),
    "sun distance": ("(r|rh|sun(dist(ance)?)?)(au)?",),
}

COLUMNS_UNSETTLED = FindingKind(
    "columns-unsettled", "blocker", "Several columns could be the time, so none was taken."
)
COLUMNS_ALIKE = FindingKind(
    "columns-alike",
    "blocker",
    "Several columns could be the light curve, so none was taken.",
)


def parse_column_map(text: str) -> dict[str, str]:
    """Return the roles in `time=NAME,flux=NAME`. A name may hold commas."""
    roles = {}
    for pair in re.split(r",\s*(?=\w+\s*=)", text.strip()) if text.strip() else ():
        role, _, name = (part.strip() for part in pair.partition("="))
        role = _SYNONYMS.get(key(role), key(role))
        if role not in ROLES or not name:
            raise InputError(
                f"{excerpt(pair)} gives no column a role; the roles are {', '.join(ROLES)}.",
                "Write {} as time=NAME,flux=NAME.",
                ("--column-map",),
            )
        roles[role] = name
    if "flux" in roles and "mag" in roles:
        raise InputError("Both flux and mag are named.", "Give {} one of them.", ("--column-map",))
    return roles


def with_role(column_map: str, role: str, column: str) -> str:
    """Return a map in which a column has that role and no other; or none, if it had that one."""
    roles = parse_column_map(column_map)
    had, rival = roles.get(role) == column, {"flux": "mag", "mag": "flux"}.get(role)
    roles = {r: name for r, name in roles.items() if name != column and r not in (role, rival)}
    roles |= {} if had else {role: column}
    return ",".join(f"{r}={name}" for r, name in roles.items())


def with_scale(column_map: str, scale: str) -> str:
    """Return a map that says what the times are, in place of whatever it said."""
    roles = parse_column_map(column_map) | {"scale": scale}
    return ",".join(f"{role}={name}" for role, name in roles.items())


def given_column(sheet: Sheet, role: str) -> str | None:
    """Return the column that the map gives a role, by name or number; blank for `none`."""
    name = sheet.roles.get(role)
    if name is None or name.lower() == NO_COLUMN:
        return None if name is None else ""
    if name.isdecimal() and not match_column(sheet.table, name) and int(name) > 0:
        name = [*sheet.table, name][min(int(name) - 1, len(sheet.table))]
    alike = [each for each in sheet.table if key(name) in (key(each), bare_key(each))]
    column = match_column(sheet.table, name) or next(iter(alike), None)
    column = column or find_column(sheet.table, name)
    if role in _OF_NUMBERS and is_text(sheet.table[column]):
        raise InputError(f"the column {excerpt(column)} holds text, so it cannot be the {role}.")
    return column


def bare_key(name: str) -> str:
    """Return a name's `key`, without a unit in brackets."""
    return key(re.sub(r"[(\[].*", "", name))


def is_computed(name: str) -> bool:
    """Return whether a heading says that its values were predicted, and not observed."""
    return bool(_COMPUTED.search(key(name)))


def names_role(heading: str, role: str) -> bool:
    """Return whether a heading, with or without its unit, is one of a role's."""
    return any(re.fullmatch(pattern, bare_key(heading)) for pattern in _HEADINGS[role])


def named_columns(sheet: Sheet, role: str, text: bool | None = False) -> list[str]:
    """Return the columns with values that have the best of a role's headings that any has.

    They hold `text`, or numbers; or with None, either.
    """
    keys = {
        name: bare_key(name)
        for name, values in sheet.table.items()
        if text in (None, is_text(values)) and (is_text(values) or np.isfinite(values).any())
    }
    for pattern in _HEADINGS[role]:
        if found := [name for name, short in keys.items() if re.fullmatch(pattern, short)]:
            return found
    return []


def column_for(sheet: Sheet, role: str, text: bool | None = False) -> str | None:
    """Return the column that is given a role, or else the first that is named for it."""
    given = given_column(sheet, role)
    if given is not None:
        return given or None
    return next(iter(named_columns(sheet, role, text)), None)


def question(kind: FindingKind, role: str, names: Sequence[str], before: str = "") -> Finding:
    """Return the finding that asks which of several columns has a role."""
    found = kind(f"{before}{listed([excerpt(name) for name in names])} could each be the {role}.")
    return replace(found, remedy=f"Say which with {{}} {role}=NAME.", settings=("--column-map",))
