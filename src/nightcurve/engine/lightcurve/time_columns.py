"""Checking a table's times against each other and the target's position, and using the best."""

from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.lightcurve.table import Table, typical
from nightcurve.engine.lightcurve.table_coordinates import table_position, table_site
from nightcurve.engine.sky.observing import observe, to_jd_utc
from nightcurve.engine.sky.positions import Coords, separation
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.time_scales import convert_scale
from nightcurve.engine.sky.times import DAY, SECOND

FRAME_NUMBER = "Frame_Number"

LIGHT_TIME_UNKNOWN = FindingKind(
    "light-time-unknown",
    "note",
    "A moving target's distance is unknown, so its times are JD_UTC.",
    "To remove the light time, give {} or {}.",
    ("--horizons", "--ephemeris"),
)

_BARYCENTRIC = ("BJD_TDB", "BJD_MOBS")
_HELIOCENTRIC = ("HJD_UTC", "HJD_MOBS")
_CLOCK = ("JD_UTC", "J.D.-2400000", "JD_MOBS", "JD_SOBS")
TIME_COLUMNS = (*_BARYCENTRIC, *_CLOCK, *_HELIOCENTRIC)
UNSTATED = "Time_unstated"
"""The column, and the scale, of times whose file does not say what they are."""

EMITTED = "JD_LTC"
"""When the light left a moving target: JD_UTC less its light time. It marks such a target's table,
and is blank where the distance is unknown."""

_AGREEMENT = 3 * SECOND  # what pointing 20' from the target is worth
_SUN_WOBBLE = 8 * SECOND  # the Sun lies within 5 light seconds of the barycentre
_LIGHT_TIME = 515 * SECOND  # the most that any position is worth

TIME_SCALE_ASSUMED = FindingKind(
    "time-scale-assumed", "warning", "The file does not say which time scale it uses."
)
NO_BJD = FindingKind(
    "no-bjd",
    "warning",
    "Times are JD_UTC, because the target's position is unknown.",
    "Give {} to convert.",
    ("--coords",),
)
BJD_COMPUTED = FindingKind("bjd-computed", "note", "BJD_TDB was computed from another time column.")
TIME_COLUMNS_DISAGREE = FindingKind(
    "time-columns-disagree", "warning", "A time column contradicts the others, and was not used."
)
TIMES_ROUNDED = FindingKind("times-rounded", "warning", "Times have lost their decimals.")
TIMES_MISSING = FindingKind("times-missing", "warning", "Some rows have no time.")
TIMES_AT_START = FindingKind(
    "times-at-start", "warning", "Times mark the start of each exposure, whose length is unknown."
)
POSITION_DIFFERS = FindingKind(
    "position-differs",
    "warning",
    "The given position is not the table's own.",
    "Check {}.",
    ("--coords",),
)


@dataclass(frozen=True)
class _Times:
    """A column as mid-exposure Julian dates, NaN where it has none."""

    name: str
    values: np.ndarray
    step: float = 0.0  # what it was rounded to, if that matters
    doubt: str = ""


def is_julian_date(values: np.ndarray) -> np.ndarray:
    return (values > 2_400_000.5) & (values < 2_500_000)


def best_times(
    table: Table, coords: Coords | None = None, site: Site | None = None
) -> tuple[Table, str, str, list[Finding]]:
    """The table with sound times, their column, their scale, and findings.

    The scale is BJD_TDB wherever that can be derived, otherwise JD_UTC or `UNSTATED`. A sound
    column is kept as it is, except that `coords` asks for times to be recomputed from the clock.
    """
    if EMITTED in table and (moving := _of_moving_target(table)):
        return moving
    findings: list[Finding] = []
    position = coords or table_position(table)
    site = site or table_site(table)
    if coords:
        findings += _check_coords(table, coords)
    stated, helio = _best(_columns(table, _BARYCENTRIC)), _best(_columns(table, _HELIOCENTRIC))
    clocks = _columns(table, _CLOCK)
    # A column that is mostly blank must not cost the other rows their times.
    fullest = max((_known(times) for times in (stated, helio, *clocks)), default=0)
    if not position:
        stated, helio = (t if 2 * _known(t) > fullest else None for t in (stated, helio))
    if not (stated or helio or clocks):
        if not (coords and _columns(table, (UNSTATED,))):
            return _unstated(table)
        clocks = [_Times("the times", _columns(table, (UNSTATED,))[0].values)]
        findings.append(
            TIME_SCALE_ASSUMED(
                "The file names no time scale, so with the position given it was taken as JD_UTC."
            )
        )
    clock = _choose_clock(clocks, stated, position, findings)
    table = _with_clock(table, clock, coords, site)
    if position:
        times = _with_position(stated, helio, clock, position, site, bool(coords), findings)
    else:
        times = _without_position(stated, helio, clock, findings)
    if times is None:
        assert clock is not None
        findings.append(
            NO_BJD(
                f"{_absence(table, stated)} and the table does not give the target's position, so "
                "times are JD_UTC, up to 10 minutes from BJD_TDB."
            )
        )
        return table, "JD_UTC", "JD_UTC", findings + _doubts(clock)
    if stated is None:
        useless = any(name in table for name in _BARYCENTRIC)
        findings.append(
            (TIME_COLUMNS_DISAGREE if useless else BJD_COMPUTED)(
                f"{_absence(table, None)}, so it was computed from {times.name}."
            )
        )
    return {**table, "BJD_TDB": times.values}, "BJD_TDB", "BJD_TDB", findings + _doubts(times)


def _of_moving_target(table: Table) -> tuple[Table, str, str, list[Finding]] | None:
    """A star's BJD_TDB means nothing for a body in the Solar System."""
    emitted, clock = (_best(_columns(table, (name,))) for name in (EMITTED, "JD_UTC"))
    if emitted and _known(emitted) >= _known(clock):
        return table, EMITTED, EMITTED, _doubts(emitted)
    unknown = LIGHT_TIME_UNKNOWN(
        "The target moves and its distance is unknown, so times are JD_UTC."
    )
    return (table, "JD_UTC", "JD_UTC", [unknown, *_doubts(clock)]) if clock else None


def utc_times(table: Table, coords: Coords | None = None) -> np.ndarray:
    """Mid-exposure JD_UTC of a table from `best_times`, worked back from BJD_TDB if need be."""
    clock, stated = (_best(_columns(table, names)) for names in (_CLOCK[:1], _BARYCENTRIC))
    if EMITTED in table and clock:
        return clock.values
    if stated and (position := coords or table_position(table)):
        derived = to_jd_utc(stated.values, "BJD_TDB", position, None)
        if clock is None or clock.step > stated.step:
            return derived
        return np.where(np.isnan(clock.values), derived, clock.values)
    if clock is None:
        raise InputError(
            "This report needs JD_UTC, which the table lacks. Give the target's position with "
            '--coords "RA DEC" so that it can be worked out.'
        )
    if stated and clock.step > stated.step:
        raise InputError(
            f"JD_UTC is rounded to {clock.step:g} d. Give the target's position with "
            '--coords "RA DEC" so that it can be worked out from BJD_TDB.'
        )
    return clock.values


def _columns(table: Table, names: tuple[str, ...]) -> list[_Times]:
    found = []
    for name in names:
        if name not in table or table[name].dtype.kind != "f":
            continue
        values = table[name] + (2_400_000 if name == "J.D.-2400000" else 0)
        values = np.where(is_julian_date(values), values, np.nan)
        known = values[np.isfinite(values)]
        if len(known) == 0:
            continue
        step, doubt = _rounding(known), ""
        if name == "JD_SOBS":
            exposure = typical(table, "EXPTIME")
            if exposure > 0:
                each = np.where(table["EXPTIME"] > 0, table["EXPTIME"], exposure)
                values = values + np.minimum(each, DAY) / 2 * SECOND
            else:
                doubt = "No exposure time is known, so times are of the start, not the middle."
        found.append(_Times(name, values, step, doubt))
    return found


def _known(times: _Times | None) -> int:
    return int(np.isfinite(times.values).sum()) if times else 0


def _rounding(values: np.ndarray) -> float:
    if len(values) < 3:
        return 0.0
    if np.ptp(values) == 0:
        return 1.0
    for decimals in range(5):
        if np.abs(values - np.round(values, decimals)).max() < 2e-9:
            return 10.0**-decimals
    return 0.0


def _best(columns: list[_Times]) -> _Times | None:
    """The finest and fullest; the first of equals."""
    return min(
        columns, key=lambda c: (c.step, bool(c.doubt), np.isnan(c.values).sum()), default=None
    )


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    """The largest difference, in days, over the rows that both have."""
    difference = np.abs(first - second)
    return float(difference[np.isfinite(difference)].max(initial=0))


def _span(days: float) -> str:
    seconds = days / SECOND
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.1f} minutes"


def _correction(jd: np.ndarray, position: Coords, site: Site | None, scale: str) -> np.ndarray:
    """The days to add to JD_UTC. It changes slowly, so a long series is interpolated."""
    known = jd[np.isfinite(jd)]
    nodes = np.unique(known)
    if len(nodes) > 2000:
        grid = np.unique(np.floor(nodes * 50))
        nodes = np.union1d(grid, grid + 1) / 50
    offsets = getattr(observe(nodes, position, site), scale) - nodes
    return np.interp(jd, nodes, offsets) + 0 * jd


def _choose_clock(
    clocks: list[_Times], stated: _Times | None, position: Coords | None, findings: list[Finding]
) -> _Times | None:
    """The finest UTC column; where they disagree, the one that most other columns bear out."""
    best = _best(clocks)
    if best is None:
        return None
    witnesses = [clock for clock in clocks if not clock.doubt]

    def agree(a: _Times, b: _Times) -> bool:
        return _gap(a.values, b.values) <= _AGREEMENT + a.step + b.step

    if not all(agree(best, other) for other in witnesses):
        voters = list(witnesses)
        if stated and position:
            back = to_jd_utc(stated.values, "BJD_TDB", position, None)
            voters.append(_Times(stated.name, back, stated.step))
        best = max(witnesses, key=lambda c: (sum(agree(c, v) for v in voters), -c.step))
        findings += [
            TIME_COLUMNS_DISAGREE(
                f"{other.name} differs from {best.name} by up to "
                f"{_span(_gap(other.values, best.values))}; {best.name} was trusted."
            )
            for other in witnesses
            if not agree(best, other)
        ]
    return best


def _with_clock(
    table: Table, clock: _Times | None, coords: Coords | None, site: Site | None
) -> Table:
    """The table with the trusted clock as JD_UTC, and an airmass if one can be had."""
    if clock is None:
        return table
    if clock.name != "JD_UTC" or np.isnan(clock.values).any():
        table = {**table, "JD_UTC": clock.values}
    position, known = coords or table_position(table), np.isfinite(clock.values)
    if position and site and not typical(table, "AIRMASS") >= 0.99:
        airmass = np.full(len(known), np.nan)
        airmass[known] = observe(clock.values[known], position, site).airmass
        table = {**table, "AIRMASS": airmass}
    return table


def _with_position(
    stated: _Times | None,
    helio: _Times | None,
    clock: _Times | None,
    position: Coords,
    site: Site | None,
    recompute: bool,
    findings: list[Finding],
) -> _Times | None:
    if helio and (clock is None or clock.step > helio.step):
        clock = _Times(helio.name, to_jd_utc(helio.values, "HJD_UTC", position, None), helio.step)
    if clock is None:
        return stated
    values = clock.values + _correction(clock.values, position, site, "bjd_tdb")
    derived = _Times(f"{clock.name} for {position}", values, clock.step, clock.doubt)
    return _reconcile(stated, derived, _AGREEMENT, findings, recompute)


def _reconcile(
    stated: _Times | None,
    derived: _Times,
    tolerance: float,
    findings: list[Finding],
    recompute: bool = False,
) -> _Times:
    if stated is None:
        return derived
    gap = _gap(stated.values, derived.values)
    remedy = f"so it was recomputed from {derived.name}."
    if stated.step > derived.step:
        findings.append(TIMES_ROUNDED(f"{stated.name} is rounded to {stated.step:g} d, {remedy}"))
        return derived
    if gap > tolerance + stated.step + derived.step and not derived.doubt:
        findings.append(
            TIME_COLUMNS_DISAGREE(
                f"{stated.name} is up to {_span(gap)} from what it should be, {remedy}"
            )
        )
        return derived
    if recompute and derived.step <= stated.step and not derived.doubt:
        stated, derived = derived, stated
    missing = np.isnan(stated.values) & np.isfinite(derived.values)
    if missing.any():
        findings.append(
            TIMES_MISSING(f"{missing.sum()} rows had no time, and got it from {derived.name}.")
        )
    return _Times(stated.name, np.where(missing, derived.values, stated.values), stated.step)


def _without_position(
    stated: _Times | None, helio: _Times | None, clock: _Times | None, findings: list[Finding]
) -> _Times | None:
    """With no position, columns can still be held against the physics and each other."""
    if clock:
        stated = _if_possible(stated, clock, "bjd_tdb", findings)
        helio = _if_possible(helio, clock, "hjd_utc", findings)
    if helio:
        # At the ecliptic pole light time vanishes, and what is left is TDB - UTC.
        pole = Coords(270.0, 66.5607)
        values = helio.values + _correction(helio.values, pole, None, "bjd_tdb")
        derived = _Times(f"{helio.name} (good to 5 s)", values, helio.step)
        return _reconcile(stated, derived, _SUN_WOBBLE, findings)
    if not (stated and clock):
        return stated
    both = np.isfinite(stated.values + clock.values)
    gaps = (np.isnan(stated.values) & np.isfinite(clock.values)).any()
    if (stated.step > clock.step or gaps) and both.any() and np.ptp(clock.values[both]) < 1:
        # Within a night the correction is a constant to a few seconds, and rounding averages out.
        offset = np.mean((stated.values - clock.values)[both])
        derived = _Times(f"{clock.name} and the mean offset", clock.values + offset, clock.step)
        return _reconcile(stated, derived, _SUN_WOBBLE, findings)
    return stated


def _if_possible(
    times: _Times | None, clock: _Times, scale: str, findings: list[Finding]
) -> _Times | None:
    """`times`, unless no real target could have them."""
    if times is None:
        return None
    slack = times.step + clock.step
    origin = clock.values + _correction(clock.values, Coords(0.0, 0.0), None, scale)
    terrestrial = 69 * SECOND if scale == "bjd_tdb" else 0
    if _gap(times.values, clock.values + terrestrial) > _LIGHT_TIME + slack:
        gap = _span(_gap(times.values, clock.values))
        fault = f"is up to {gap} from {clock.name}, more than light time allows"
    elif not slack and _gap(times.values, origin) < 0.2 * SECOND:
        fault = "was computed for RA = Dec = 0"
    elif not slack and _gap(times.values, clock.values) < 0.01 * SECOND:
        fault = f"is only a copy of {clock.name}"
    elif (
        terrestrial
        and not slack
        and _gap(times.values, convert_scale(clock.values, "UTC", "TT")) < 0.02 * SECOND
    ):
        fault = f"is only {clock.name} on the TDB scale, with no light time"
    else:
        return times
    findings.append(TIME_COLUMNS_DISAGREE(f"{times.name} {fault}, so it was not used."))
    return None


def _absence(table: Table, stated: _Times | None) -> str:
    if stated:
        return f"{stated.name} is wrong"
    name = next((name for name in _BARYCENTRIC if name in table), None)
    return f"{name} holds no dates" if name else "There is no BJD_TDB column"


def _doubts(times: _Times) -> list[Finding]:
    doubts = [TIMES_AT_START(times.doubt)] if times.doubt else []
    if times.step:
        doubts.append(
            TIMES_ROUNDED(
                f"Times are rounded to {times.step:g} d ({_span(times.step)}) and the table has no "
                "finer ones. If a spreadsheet did that, use the original file."
            )
        )
    if lost := int(np.isnan(times.values).sum()):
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
            f"The table has no usable times: {cause}. It needs a column of full Julian dates "
            "headed BJD_TDB, HJD_UTC or JD_UTC."
        )
    warning = (
        "The file does not say which time scale it uses, so times are taken as they stand. "
        "Head the column BJD_TDB, HJD_UTC or JD_UTC to settle it."
    )
    return table, UNSTATED, UNSTATED, [TIME_SCALE_ASSUMED(warning)]
