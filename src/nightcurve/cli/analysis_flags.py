"""The arguments of the commands that work on a table or a reduced night."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.transit.settings import FitSettings

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis

F = TypeVar("F", bound=Callable[..., Any])

source_argument = click.argument(
    "source", metavar="TABLE|DIR", type=click.Path(path_type=Path, readable=False)
)
sources_argument = click.argument(
    "sources",
    metavar="SOURCE...",
    nargs=-1,
    required=True,
    type=click.Path(path_type=Path, readable=False),
)
detrend_option = click.option(
    "--detrend", multiple=True, metavar="COLUMN", help="A regressor; repeat for more."
)
ld_option = click.option("--ld", metavar="U1,U2", help="Lock the quadratic limb darkening.")
coords_option = click.option(
    "--coords", metavar='"RA DEC"', help="The target, to recompute times from JD_UTC."
)
site_option = click.option(
    "--site", metavar="SITE", help="LAT,LON[,METRES], east-positive, or an observatory."
)


def open_source(
    source: Path, coords: str | None, site: str | None, band: str | None = None
) -> "Analysis":
    """Of a night with several series, `band` picks one."""
    from nightcurve.engine.analysis.analysis import open_analysis
    from nightcurve.engine.night.series import series_in_band
    from nightcurve.engine.night.settings_file import find_night
    from nightcurve.engine.sky.sites import parse_site

    position = parse_coords(coords) if coords else None
    source = series_in_band(find_night(source), band) if band and source.is_dir() else source
    return open_analysis(source, position, parse_site(site) if site else None)


def curve_options(command: F) -> F:
    """The flags that say how another program's light curve is to be read."""
    for flag, meaning in (("flux", "in flux"), ("magnitudes", "in magnitudes")):
        command = click.option(
            f"--{flag}", "unit", flag_value=flag, help=f"The light curve is {meaning}."
        )(command)
    return command


band_option = click.option(
    "--band", metavar="NAME", help="The filter to use, of a table or a night with several."
)


def as_read(settings: FitSettings, unit: str | None, band: str | None = None) -> FitSettings:
    """The settings with `curve_options` and `band_option` laid over them."""
    star = replace(settings.star, band=band or settings.star.band)
    return replace(settings, unit=unit or settings.unit, star=star)
