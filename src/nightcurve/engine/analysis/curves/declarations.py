"""What a light curve's file says of itself: its band, its star, and by that its planet."""

import functools
import re
from collections.abc import Callable
from pathlib import Path

from nightcurve.engine.analysis.curves.measurements import MeasuredData
from nightcurve.engine.analysis.curves.other_planets import planet_with, planets_of
from nightcurve.engine.analysis.curves.planet_priors import planet_settings
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.formats.tables.cells import parse_number
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.formats.tables.timing_lists import is_light_curve, read_timings
from nightcurve.engine.lightcurve.table_coordinates import table_position
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.target import Target
from nightcurve.engine.transit.limb_darkening import find_band
from nightcurve.engine.transit.settings import FitSettings

STAR_FROM_HEADER = FindingKind(
    "star-from-header", "note", "The star, and its planet, were taken from a mission's header."
)

_BAND_IN_NAME = re.compile(
    r"[UBVRIJHK]c?|Ks|[griz][ps']?|up|(?i:tess|kepler|clear|cbb)|T[RGB]|S[GRIZ]"
)
_TFOP_OBSERVATORY = re.compile(r"TIC\d+[-.]\d\d_\d{8}_([^_]+)_")


def band_in_name(path: Path) -> str:
    words = re.split(r"[._\s]+", path.stem) if path.is_file() else []
    return next((w for w in reversed(words) if _BAND_IN_NAME.fullmatch(w) and find_band(w)), "")


def file_measurements(
    path: Path, sheet: Callable[[str, str], Sheet], coords: Coords | None, site: Site | None
) -> MeasuredData:
    """Return a table, which `sheet` reads in any unit.

    Only a mission's header is trusted for the star.
    """
    usual = sheet("auto", "")
    details, named = usual.details, _TFOP_OBSERVATORY.match(path.name)
    name = details.get("object", "") if usual.mission else ""
    position = coords or (table_position(usual.table) if usual.mission else None)
    return MeasuredData(
        lambda _, *how: (sheet(*how).table, sheet(*how).findings),
        coords=coords,
        site=site,
        path=str(path),
        name=path.name,
        band=usual.band or band_in_name(path),
        telescope=details.get("telescop", "") or (named[1] if named else ""),
        planets=functools.cache(lambda: planets_of(name, position)),
        lists_mid_times=lambda: _lists_mid_times(usual, path),
    )


def _lists_mid_times(sheet: Sheet, path: Path) -> bool:
    try:
        return not is_light_curve(sheet) and read_timings(sheet, path).time.size > 0
    except InputError as error:
        return "--planet" in error.settings  # it lists those of many planets


def declared_settings(sheet: Sheet, measurements: MeasuredData) -> FitSettings:
    """Return the file's period and regressors, and for a mission's file its star and planet."""
    settings = FitSettings(period=sheet.period, detrend=sheet.regressors)
    if not sheet.mission:
        return settings
    teff, logg, radius = (
        parse_number(sheet.details.get(name, "")) for name in ("teff", "logg", "radius")
    )
    planet = planet_with(measurements.planets(), sheet.period) or Target()
    star = Target(star_teff=teff, star_logg=logg, star_radius=radius)
    settings = planet_settings(star, "", planet_settings(planet, "", settings))
    facts = [f"the star has {settings.star.teff:.0f} K"] if settings.star.teff else []
    facts += [f"its planet is {planet.name}"] if planet.name else []
    if facts:
        said = f"By the header the band is {sheet.band}, and {' and '.join(facts)}."
        measurements.findings += (STAR_FROM_HEADER(said),)
    return settings
