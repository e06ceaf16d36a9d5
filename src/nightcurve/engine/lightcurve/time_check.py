"""Choosing the soundest of a table's times, and saying what is doubtful about them."""

from dataclasses import replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.lightcurve.barycentric_times import (
    AGREEMENT,
    TIME_COLUMNS_DISAGREE,
    TIMES_MISSING,
    TIMES_ROUNDED,
    with_position,
    without_position,
)
from nightcurve.engine.lightcurve.table import Table, number_columns, typical
from nightcurve.engine.lightcurve.table_coordinates import (
    is_plate_solved,
    table_position,
    table_site,
)
from nightcurve.engine.lightcurve.time_columns import (
    BARYCENTRIC,
    CLOCK,
    EMITTED,
    FRAME_NUMBER,
    HELIOCENTRIC,
    TIME_COLUMNS,
    UNSTATED,
    Times,
    dated_columns,
    finest,
    in_clock_units,
    largest_gap,
)
from nightcurve.engine.sky.observing import observe, to_jd_utc
from nightcurve.engine.sky.positions import Coords, separation
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.target import Target

LIGHT_TIME_UNKNOWN = FindingKind(
    "light-time-unknown",
    "note",
    "A moving target's distance is unknown, so its times are JD_UTC.",
    "To remove the light time, give {} or {}.",
    ("--horizons", "--ephemeris"),
)

SCALE_REMEDY = "Head the column BJD_TDB, HJD_UTC or JD_UTC, or give {} scale=BJD_TDB."
TIME_SCALE_ASSUMED = FindingKind(
    "time-scale-assumed",
    "warning",
    "The file does not say which time scale it uses.",
    explains=("epoch-scale",),
)
NO_BJD = FindingKind(
    "no-bjd",
    "warning",
    "Times are JD_UTC, because the target's position is unknown.",
    "Give {} to convert.",
    ("--coords",),
)
BJD_COMPUTED = FindingKind("bjd-computed", "note", "BJD_TDB was computed from another time column.")
TIMES_AT_START = FindingKind(
    "times-at-start", "warning", "Times mark the start of each exposure, whose length is unknown."
)
POSITION_FROM_PLANET = FindingKind(
    "position-from-planet",
    "note",
    "A night or a table has no position, so that of the named planet is used.",
)
POSITION_DIFFERS = FindingKind(
    "position-differs",
    "warning",
    "The given position is not the table's own.",
    "Check {}.",
    ("--coords",),
)


def best_times(
    table: Table,
    coords: Coords | None = None,
    site: Site | None = None,
    check: bool = True,
    planet: Target | None = None,
) -> tuple[Table, str, str, list[Finding]]:
    """Return the table with sound times, their column, their scale, and findings.

    The scale is BJD_TDB wherever that can be derived, otherwise JD_UTC or `UNSTATED`. A sound
    column is kept as it is, except that `coords` asks for times to be recomputed from the clock.
    Without `check` the columns are not compared, and the first that has dates stands as it is.
    The `planet` stands in for a position that is neither given nor in the table. It does not
    overrule sound times, and says nothing of those whose scale is not stated.
    """
    if EMITTED in table and (moving := _of_moving_target(table)):
        return moving
    findings: list[Finding] = []
    own = coords or table_position(table)
    listed = planet.position if planet and not own else None
    position = own or listed
    site = site or table_site(table)
    if coords:
        findings += _check_coords(table, coords)
    stated, helio = (
        finest(dated_columns(table, BARYCENTRIC)),
        finest(dated_columns(table, HELIOCENTRIC)),
    )
    clocks = dated_columns(table, CLOCK)
    if not check:
        stated, clocks = None if coords and clocks else stated, clocks[:1]
        if stated:
            return {**table, "BJD_TDB": stated.values}, "BJD_TDB", "BJD_TDB", _doubts(table, stated)
        helio = None if clocks else helio
    # A column that is mostly blank must not cost the other rows their times.
    fullest = max((_known(times) for times in (stated, helio, *clocks)), default=0)
    if not position:
        stated, helio = (t if 2 * _known(t) > fullest else None for t in (stated, helio))
    if not (stated or helio or clocks):
        if not (coords and dated_columns(table, (UNSTATED,))):
            return _unstated(table)
        clocks = [Times("the times", dated_columns(table, (UNSTATED,))[0].values)]
        findings.append(
            TIME_SCALE_ASSUMED(
                "The file names no time scale, so with the position given it was taken as JD_UTC."
            )
        )
    clock = _choose_clock(clocks, stated, position, findings)
    had_airmass = _has_airmass(table)
    table = _with_clock(table, clock, position, site)
    if position:
        sure = bool(coords) or is_plate_solved(table)
        times = with_position(stated, helio, clock, position, site, bool(coords), sure, findings)
    else:
        times = without_position(stated, helio, clock, findings)
    if times is None:
        assert clock is not None
        findings.append(
            NO_BJD(
                f"{_absence(table, stated)} and the table does not give the target's position, so "
                "times are JD_UTC, up to 10 minutes from BJD_TDB."
            )
        )
        return table, "JD_UTC", "JD_UTC", findings + _doubts(table, clock)
    gained = ["BJD_TDB"] if stated is None else []
    gained += ["the airmass"] if _has_airmass(table) and not had_airmass else []
    if planet and listed and gained:
        said = f"The planet list puts {planet.name} at {listed}, which gives"
        findings.append(POSITION_FROM_PLANET(f"{said} {' and '.join(gained)}."))
    elif stated is None:
        findings.append(_why_computed(table, times, check))
    findings += _doubts(table, times)
    return {**table, "BJD_TDB": times.values}, "BJD_TDB", "BJD_TDB", findings


def _why_computed(table: Table, times: Times, checked: bool) -> Finding:
    """Return what is to be said of a BJD_TDB that was computed from other `times`."""
    if not checked:
        return BJD_COMPUTED(f"BJD_TDB was computed from {times.name}.")
    kind = TIME_COLUMNS_DISAGREE if any(name in table for name in BARYCENTRIC) else BJD_COMPUTED
    return kind(f"{_absence(table, None)}, so it was computed from {times.name}.")


def _of_moving_target(table: Table) -> tuple[Table, str, str, list[Finding]] | None:
    """A star's BJD_TDB means nothing for a body in the Solar System."""
    emitted, clock = (finest(dated_columns(table, (name,))) for name in (EMITTED, "JD_UTC"))
    if emitted and _known(emitted) >= _known(clock):
        return table, EMITTED, EMITTED, _doubts(table, emitted)
    unknown = LIGHT_TIME_UNKNOWN(
        "The target moves and its distance is unknown, so times are JD_UTC."
    )
    return (table, "JD_UTC", "JD_UTC", [unknown, *_doubts(table, clock)]) if clock else None


def _known(times: Times | None) -> int:
    return int(np.isfinite(times.values).sum()) if times else 0


def _choose_clock(
    clocks: list[Times], stated: Times | None, position: Coords | None, findings: list[Finding]
) -> Times | None:
    """Return the finest UTC column; where they disagree, the one that most others bear out."""
    best = finest(clocks)
    if best is None:
        return None
    witnesses = [clock for clock in clocks if not clock.doubt]

    def agree(a: Times, b: Times) -> bool:
        return largest_gap(a.values, b.values) <= AGREEMENT + a.step + b.step

    if not all(agree(best, other) for other in witnesses):
        voters = list(witnesses)
        if stated and position:
            back = to_jd_utc(stated.values, "BJD_TDB", position, None)
            voters.append(Times(stated.name, back, stated.step))
        best = max(witnesses, key=lambda c: (sum(agree(c, v) for v in voters), -c.step))
        findings += [
            TIME_COLUMNS_DISAGREE(
                f"{other.name} differs from {best.name} by up to "
                f"{in_clock_units(largest_gap(other.values, best.values))}; {best.name} was "
                "trusted."
            )
            for other in witnesses
            if not agree(best, other)
        ]
    return best


def _with_clock(
    table: Table, clock: Times | None, position: Coords | None, site: Site | None
) -> Table:
    """Return the table with the trusted clock as JD_UTC, and an airmass if one can be had."""
    if clock is None:
        return table
    if clock.name != "JD_UTC" or np.isnan(clock.values).any():
        table = {**table, "JD_UTC": clock.values}
    known = np.isfinite(clock.values)
    if position and site and not _has_airmass(table):
        airmass = np.full(len(known), np.nan)
        airmass[known] = observe(clock.values[known], position, site).airmass
        table = {**table, "AIRMASS": airmass}
    return table


def _has_airmass(table: Table) -> bool:
    return typical(table, "AIRMASS") >= 0.99


def _absence(table: Table, stated: Times | None) -> str:
    if stated:
        return f"{stated.name} is wrong"
    name = next((name for name in BARYCENTRIC if name in table), None)
    return f"{name} holds no dates" if name else "There is no BJD_TDB column"


def _doubts(table: Table, times: Times) -> list[Finding]:
    doubts = [TIMES_AT_START(times.doubt)] if times.doubt else []
    if times.step:
        doubts.append(
            TIMES_ROUNDED(
                f"Times are rounded to {times.step:g} d ({in_clock_units(times.step)}) and the "
                "table has no finer ones. If a spreadsheet did that, use the original file."
            )
        )
    # A mission pads its gaps with rows that have neither a time nor a flux.
    measured = np.isfinite(table["rel_flux_T1"]) if "rel_flux_T1" in number_columns(table) else True
    if lost := int((np.isnan(times.values) & measured).sum()):
        doubts.append(TIMES_MISSING(f"There is no usable time in {counted(lost, 'row')}."))
    return doubts


def _check_coords(table: Table, coords: Coords) -> list[Finding]:
    own = table_position(table)
    if own is None or (distance := separation(own, coords)) < 1:
        return []
    return [
        POSITION_DIFFERS(
            f"The position given is {distance:.1f} degrees from the table's own, {own}."
        )
    ]


def _unstated(table: Table) -> tuple[Table, str, str, list[Finding]]:
    if FRAME_NUMBER in table and UNSTATED not in table:
        said = "There are no times, so a Tc or a period is in frames, not days."
        return table, FRAME_NUMBER, UNSTATED, [TIME_SCALE_ASSUMED(said)]
    if UNSTATED not in table or table[UNSTATED].dtype.kind != "f":
        present = [name for name in TIME_COLUMNS if name in table]
        cause = f"{', '.join(present)} holds no Julian dates" if present else "no column is a time"
        raise InputError(
            f"The table has no usable times: {cause}.",
            "It needs a column of full Julian dates headed BJD_TDB, HJD_UTC or JD_UTC, or {} "
            "time=NAME,scale=BJD_TDB-2450000.",
            ("--column-map",),
        )
    said = "The file does not say which time scale it uses, so times are taken as they stand."
    found = replace(TIME_SCALE_ASSUMED(said, settings=["--column-map"]), remedy=SCALE_REMEDY)
    return table, UNSTATED, UNSTATED, [found]
