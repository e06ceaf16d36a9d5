"""The time columns that a table may have, each as mid-exposure Julian dates."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.lightcurve.table import Table, typical
from nightcurve.engine.lightcurve.table_coordinates import (
    table_position,
)
from nightcurve.engine.sky.observing import to_jd_utc
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.times import DAY, SECOND

FRAME_NUMBER = "Frame_Number"

BARYCENTRIC = ("BJD_TDB", "BJD_MOBS")
HELIOCENTRIC = ("HJD_UTC", "HJD_MOBS")
CLOCK = ("JD_UTC", "J.D.-2400000", "JD_MOBS", "JD_SOBS")
TIME_COLUMNS = (*BARYCENTRIC, *CLOCK, *HELIOCENTRIC)
UNSTATED = "Time_unstated"
"""The column, and the scale, of times whose file does not say what they are."""

EMITTED = "JD_LTC"
"""When the light left a moving target: JD_UTC less its light time. It marks such a target's table,
and is blank where the distance is unknown."""

_ZERO_POINTS_APART = 40_000  # days: less than from MJD to JD - 2450000, and over a century


@dataclass(frozen=True)
class Times:
    """A column as mid-exposure Julian dates, NaN where it has none."""

    name: str
    values: np.ndarray
    step: float = 0.0  # what it was rounded to, if that matters
    doubt: str = ""


def scale_in_words(scale: str) -> str:
    """Return a time scale as a reader sees it, after a time or in a heading."""
    return "unstated scale" if scale == UNSTATED else scale


def time_axis(scale: str, day: float) -> str:
    """Return the label of an axis whose times count from a day."""
    return f"{'Time' if scale == UNSTATED else scale} − {day:.0f}"


def is_julian_date(values: np.ndarray) -> np.ndarray:
    return (values > 2_400_000.5) & (values < 2_500_000)


def require_one_zero_point(times: Iterable[tuple[str, np.ndarray]]) -> None:
    """Refuse named sets of times of which some are whole Julian dates, and others are short."""
    known = [(name, time[np.isfinite(time)]) for name, time in times]
    ends = sorted((float(end), name) for name, t in known if t.size for end in (t.min(), t.max()))
    for (early, short), (late, full) in itertools.pairwise(ends):
        if late - early > _ZERO_POINTS_APART:
            where = f"{short} has times near {early:.0f}, and {full} near {late:.0f}"
            where = (
                f"{short or 'The table'} has times near {early:.0f} and near {late:.0f}"
                if short == full
                else where
            )
            raise InputError(
                f"{where}: they count from different zero points. Head each time column with what "
                "was subtracted, as in BJD_TDB-2450000."
            )


def utc_times(table: Table, coords: Coords | None = None) -> np.ndarray:
    """Return the mid-exposure JD_UTC of a table from `best_times`, from its BJD_TDB if need be."""
    clock, stated = (finest(dated_columns(table, names)) for names in (CLOCK[:1], BARYCENTRIC))
    if EMITTED in table and clock:
        return clock.values
    if stated and (position := coords or table_position(table)):
        derived = to_jd_utc(stated.values, "BJD_TDB", position, None)
        if clock is None or clock.step > stated.step:
            return derived
        return np.where(np.isnan(clock.values), derived, clock.values)
    if clock is None:
        raise InputError(
            "This report needs JD_UTC, which the table lacks.",
            "Give the target's position with {} so that it can be worked out.",
            ('--coords "RA DEC"',),
        )
    if stated and clock.step > stated.step:
        raise InputError(
            f"JD_UTC is rounded to {clock.step:g} d.",
            "Give the target's position with {} so that it can be worked out from BJD_TDB.",
            ('--coords "RA DEC"',),
        )
    return clock.values


def dated_columns(table: Table, names: tuple[str, ...]) -> list[Times]:
    """Return those of the named columns that hold any date."""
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
        found.append(Times(name, values, step, doubt))
    return found


def _rounding(values: np.ndarray) -> float:
    if len(values) < 3:
        return 0.0
    if np.ptp(values) == 0:
        return 1.0
    for decimals in range(5):
        if np.abs(values - np.round(values, decimals)).max() < 2e-9:
            return 10.0**-decimals
    return 0.0


def finest(columns: list[Times]) -> Times | None:
    """Return the finest and fullest column; of equals, the first."""
    return min(
        columns, key=lambda c: (c.step, bool(c.doubt), np.isnan(c.values).sum()), default=None
    )


def largest_gap(first: np.ndarray, second: np.ndarray) -> float:
    """Return the largest difference, in days, over the rows that both have."""
    difference = np.abs(first - second)
    return float(difference[np.isfinite(difference)].max(initial=0))


def in_clock_units(days: float) -> str:
    """Return a span of days in words, as seconds or minutes."""
    seconds = days / SECOND
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.1f} minutes"
