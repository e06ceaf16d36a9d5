"""Airmass, HJD, BJD and the other astronomical columns, for any table."""

from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import setting
from nightcurve.engine.lightcurve.table import Table, find_column, is_text, match_column, numbers
from nightcurve.engine.lightcurve.table_coordinates import table_position, table_site
from nightcurve.engine.sky.observing import TIME_SCALES, observe_moving, to_jd_utc_moving
from nightcurve.engine.sky.positions import parse_coords, parse_sexagesimal
from nightcurve.engine.sky.sites import parse_site
from nightcurve.engine.sky.times import EARLIEST, LATEST, MJD_ZERO, check_leap_seconds, parse_utc

_LOCAL = ("AIRMASS", "ALTITUDE", "AZIMUTH", "HOUR_ANGLE", "ZENITH_DIST")
_ANYWHERE = (*TIME_SCALES, "HJD_CORR", "BJD_CORR", "RA_EOD", "DEC_EOD", "RA_J2000", "DEC_J2000")
_TIME_COLUMNS = ("JD_UTC", "JD_MOBS", "J.D.-2400000", "JD", "MJD", "BJD_TDB", "HJD_UTC")

GEOCENTRIC = FindingKind(
    "geocentric", "note", "With no site, times are for the centre of the Earth."
)
ROWS_BELOW_HORIZON = FindingKind(
    "rows-below-horizon", "warning", "The target is below the horizon in some rows of a table."
)
TIME_COLUMN_READ = FindingKind(
    "time-column-read",
    "note",
    "A column was recognised as the time, on the scale that is named.",
)


@dataclass(frozen=True)
class AstroColumns:
    time_column: str = setting("", "The column of mid-exposure times; blank to find it")
    scale: str = setting(
        "from name", "The time scale of that column", choices=("from name", *TIME_SCALES)
    )
    coords: str = setting("", 'J2000 "RA DEC"; blank to use the table\'s', label="RA and Dec")
    ra_column: str = setting("", "A column of J2000 RA, for a moving target", label="RA column")
    dec_column: str = setting("", "A column of J2000 Dec, in degrees", label="Dec column")
    ra_unit: str = setting(
        "hours", "The unit of the RA column", label="RA unit", choices=("hours", "degrees")
    )
    site: str = setting("", "An observatory or LAT,LON[,METRES]; blank to use the table's")
    columns: tuple[str, ...] = setting(
        ("AIRMASS", "ALTITUDE", "HJD_UTC", "BJD_TDB"),
        f"The columns to add, from: {', '.join(_LOCAL + _ANYWHERE)}",
        choices=_LOCAL + _ANYWHERE,
    )


def astro_columns(table: Table, settings: AstroColumns) -> tuple[Table, list[Finding]]:
    """Return the new columns and findings.

    As in AstroImageJ, RA is in hours and corrections in days.
    """
    findings: list[Finding] = []
    site = parse_site(settings.site) if settings.site else table_site(table)
    if site is None:
        if local := [name for name in settings.columns if name in _LOCAL]:
            raise InputError(
                f"The table does not say where it was observed. Give the site for {local[0]}."
            )
        findings.append(GEOCENTRIC("With no site the times are geocentric, within 0.02 s."))
    ra, dec = _positions(table, settings)
    times, scale = _times(table, settings, findings)
    jd = to_jd_utc_moving(times, scale, ra, dec, site)
    seen = observe_moving(jd, ra, dec, site)
    if site and (below := int((seen.altitude < 0).sum())):
        doubt = (
            f"The target is below the horizon in {counted(below, 'row')}. Check the RA, and the "
            "signs of the Dec and the site."
        )
        if not (seen.altitude >= 0).any():
            raise InputError(doubt)
        findings.append(ROWS_BELOW_HORIZON(doubt))
    findings += check_leap_seconds(np.nanmax(times))
    values = {
        "AIRMASS": seen.airmass,
        "ALTITUDE": seen.altitude,
        "AZIMUTH": seen.azimuth,
        "HOUR_ANGLE": seen.hour_angle,
        "ZENITH_DIST": 90 - seen.altitude,
        "JD_UTC": jd,
        "HJD_UTC": seen.hjd_utc,
        "BJD_TDB": seen.bjd_tdb,
        "HJD_CORR": seen.hjd_utc - jd,
        "BJD_CORR": seen.bjd_tdb - jd,
        "RA_EOD": seen.ra_of_date / 15,
        "DEC_EOD": seen.dec_of_date,
        "RA_J2000": np.full(len(jd), ra / 15),
        "DEC_J2000": np.full(len(jd), dec),
    }
    return {name: values[name] for name in settings.columns}, findings


def _positions(table: Table, settings: AstroColumns) -> tuple[np.ndarray, np.ndarray]:
    if settings.ra_column or settings.dec_column:
        if not (settings.ra_column and settings.dec_column):
            raise InputError("Give both the RA column and the Dec column, or neither.")
        ra, dec = (_angles(table, name) for name in (settings.ra_column, settings.dec_column))
        ra = ra * (15 if settings.ra_unit == "hours" else 1)
        if (ra > 360).any() or (abs(dec) > 90).any():
            raise InputError("Those columns go beyond 24 h or 90 degrees. Check the RA unit.")
        return ra, dec
    coords = parse_coords(settings.coords) if settings.coords else table_position(table)
    if coords is None:
        raise InputError("The table does not hold the target's position. Give its RA and Dec.")
    return np.array(coords.ra), np.array(coords.dec)


def _angles(table: Table, name: str) -> np.ndarray:
    values = table[find_column(table, name)]
    if is_text(values):
        return np.array([parse_sexagesimal(cell) if cell else np.nan for cell in values.tolist()])
    return numbers(table, name)


def _times(table: Table, settings: AstroColumns, findings: list[Finding]) -> tuple[np.ndarray, str]:
    """Return full Julian dates, and their scale."""
    known = filter(None, (match_column(table, name) for name in _TIME_COLUMNS))
    usable = (name for name in known if not np.isnan(_julian_dates(table, name)).all())
    column = settings.time_column or next(usable, None)
    if column is None:
        raise InputError("No column of Julian dates was recognised. Give the time column.")
    column = find_column(table, column)
    times = _julian_dates(table, column)
    if np.isnan(times).all():
        raise InputError(f"The column {column!r} holds no dates. Choose another time column.")
    scale = settings.scale
    if scale not in TIME_SCALES:
        scale = next((name for name in TIME_SCALES[1:] if name[:3] in column.upper()), "JD_UTC")
    if column != scale:
        findings.append(TIME_COLUMN_READ(f"{column} was read as {scale} at mid-exposure."))
    return times, scale


def _julian_dates(table: Table, column: str) -> np.ndarray:
    if is_text(table[column]):
        return np.array([parse_utc(cell) if cell else np.nan for cell in table[column].tolist()])
    times = numbers(table, column)
    # A shortened date is completed only where the column's name says what was taken off.
    offset = MJD_ZERO if "MJD" in column.upper() else 2400000 if "2400000" in column else 0
    times = np.where((times > 0) & (times < 1e6), times + offset, times)
    return np.where((times >= EARLIEST) & (times <= LATEST), times, np.nan)
