"""The arguments of the commands that work on a table or a reduced night."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from nightcurve.engine.sky.positions import parse_coords

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis

source_argument = click.argument(
    "source", metavar="TABLE|DIR", type=click.Path(path_type=Path, readable=False)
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


def open_source(source: Path, coords: str | None, site: str | None) -> "Analysis":
    from nightcurve.engine.analysis.analysis import open_analysis
    from nightcurve.engine.sky.sites import parse_site

    position = parse_coords(coords) if coords else None
    return open_analysis(source, position, parse_site(site) if site else None)
