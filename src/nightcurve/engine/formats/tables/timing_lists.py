"""Lists of mid-times and their errors: a paper's table, or the summary of a batch."""

import re
from pathlib import Path

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.formats.tables.headings import key
from nightcurve.engine.lightcurve.table import Table, is_text, number_columns, row_count
from nightcurve.engine.lightcurve.time_columns import (
    TIME_COLUMNS,
    UNSTATED,
    best_times,
    is_julian_date,
)
from nightcurve.engine.sky.earth import tt_minus_utc
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.times import DAY

TIMINGS_LEFT_OUT = FindingKind(
    "timings-left-out",
    "warning",
    "Some rows or nights give no mid-time that an ephemeris can use.",
)

_ERROR = re.compile(r"err|unc|sig|^e(t|bjd|hjd|jd)|^dt")
_NOT_OF_TIME = re.compile(r"^(rel|rprs|ars|depth|dur|period|flux|mag|berr)")


def is_light_curve(sheet: Sheet) -> bool:
    """Whether the rows follow one another as frames do, and not as transits."""
    dated = [
        sheet.table[name]
        for name in number_columns(sheet.table)
        if is_julian_date(sheet.table[name]).mean() > 0.5
    ]
    return (
        row_count(sheet.table) >= 10
        and bool(dated)
        and finite_median(np.diff(np.unique(dated[0]))) < 0.025
    )


def read_timings(
    sheet: Sheet, path: Path, coords: Coords | None = None
) -> tuple[np.ndarray, np.ndarray, str, list[Finding]]:
    """The times and their errors in days, their scale, and findings."""
    table = sheet.table
    dated = [name for name in number_columns(table) if is_julian_date(table[name]).any()]
    if not dated:
        raise InputError(
            f"{path} has no column of full Julian dates. Give each mid-time, as in 2454368.59279, "
            "and its error."
        )
    own = [
        name for name in dated if re.fullmatch(r"t(c|0|mid|min|tra)|mid.*|time|col\d+", key(name))
    ]
    time_name = (own or dated)[0]
    standard = {name: table[name] for name in dated if name in (*TIME_COLUMNS, UNSTATED)}
    timed, column, scale, _ = best_times(
        standard or {UNSTATED: table[time_name]}, coords if standard.keys() - {UNSTATED} else None
    )
    time, findings = timed[column], []
    error = _errors(sheet, time_name, path)
    wanted = (
        table["status"] == "fitted"
        if "status" in table and "night" in table
        else np.ones(len(time), bool)
    )
    if scale == UNSTATED and (scales := _row_scales(table)) is not None:
        time, scale = _in_tdb(time, scales), "BJD_TDB"
    sound = wanted & is_julian_date(time) & (error > 0)
    if lost := int((wanted & ~sound).sum()):
        findings.append(
            TIMINGS_LEFT_OUT(
                f"{path.name}: left out {counted(lost, 'row')} without an error, or without a "
                "barycentric or heliocentric time."
            )
        )
    if not sound.any():
        raise InputError(f"{path} has no row with both a mid-time and an error above zero.")
    return time[sound], error[sound], scale, findings


def _errors(sheet: Sheet, time: str, path: Path) -> np.ndarray:
    """In days. Of an upper and a lower error, the mean."""
    table, names = sheet.table, number_columns(sheet.table)
    later = names[names.index(time) + 1 :]
    named = [
        name
        for name in (*later, *names)
        if _ERROR.search(key(name)) and not _NOT_OF_TIME.match(key(name))
    ]
    if not (
        found := named if sheet.headed else [name for name in later if name.startswith("Col_")]
    ):
        raise InputError(
            f"{path} gives no errors for its times. Add a column headed error, in days."
        )
    sides = [
        name
        for name in dict.fromkeys(found)
        if re.search(r"up|lo|hi|plus|minus|pos|neg|[12+-]$", name.lower())
    ]
    both = sheet.headed and found[0] in sides
    error = np.mean([np.abs(table[name]) for name in (sides[:2] if both else found[:1])], axis=0)
    unit = re.search(r"(?<![a-z])(min(?:s|utes)?|s|secs?|seconds)(?![a-z])", found[0].lower())
    error = error / (1 if unit is None else 1440 if unit[1].startswith("m") else DAY)
    if finite_median(error) > 0.05:
        raise InputError(
            f"{path}: the errors in {excerpt(found[0])} are too large to be days. Head the column "
            "error_min or error_s."
        )
    return error


def _row_scales(table: Table) -> np.ndarray | None:
    for name, values in table.items():
        if is_text(values) and re.search("scale|system|standard|timeformat", key(name)):
            return np.char.upper(values)
    return None


def _in_tdb(time: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Heliocentric times are within 5 s of barycentric ones. Geocentric ones become unknown."""
    corrected = np.array([bool(re.match("BJD|HJD", scale)) for scale in scales])
    in_utc = np.array(["UTC" in scale or scale == "HJD" for scale in scales])
    return np.where(corrected, time + in_utc * tt_minus_utc(np.nan_to_num(time)), np.nan)
