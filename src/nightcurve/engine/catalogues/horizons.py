"""A small body's ephemeris, from JPL Horizons."""

import math
import re

from nightcurve.engine.catalogues.cache import Rows, by_name
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.network import Service
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.sky.sites import Site

_SERVICE = Service("JPL Horizons", "NIGHTCURVE_HORIZONS_URL")
_ADDRESS = "https://ssd.jpl.nasa.gov/api/horizons.api"


def horizons_text(designation: str, jd: float, site: Site | None) -> str:
    """Positions and distances for a day either side of `jd`, as Horizons writes them.

    Without a site they are geocentric.
    """
    start = math.floor(jd) - 1
    query = {
        "COMMAND": _command(designation),
        "OBJ_DATA": "NO",
        "MAKE_EPHEM": "YES",
        "EPHEM_TYPE": "OBSERVER",
        "CENTER": "coord@399" if site else "500@399",
        "START_TIME": f"JD {start}",
        "STOP_TIME": f"JD {start + 3}",
        "STEP_SIZE": "10 m",
        "QUANTITIES": "1,19,20",
        "CAL_FORMAT": "JD",
        "ANG_FORMAT": "DEG",
        "EXTRA_PREC": "YES",
        "CSV_FORMAT": "YES",
    }
    if site:
        place = f"{site.longitude:.5f},{site.latitude:.5f},{(site.elevation or 0) / 1000:.3f}"
        query |= {"COORD_TYPE": "GEODETIC", "SITE_COORD": place}

    def fetch() -> Rows:
        quoted = {name: f"'{value}'" for name, value in query.items()}
        text = _SERVICE.download(_ADDRESS, format="text", **quoted).decode(errors="replace")
        if "$$SOE" not in text:
            several = "Matching small-bodies" in text and "No matches" not in text
            raise InputError(
                f"JPL Horizons has {'several bodies' if several else 'no body'} called "
                f"{excerpt(designation)}. Give its number or its provisional designation."
            )
        return [{"text": text}]

    return str(by_name("horizons", repr(query), fetch)[0]["text"])


def _command(designation: str) -> str:
    """The semicolon keeps 499 an asteroid: without it, that is Mars."""
    name = " ".join(re.sub(r"[^\w /()-]", " ", designation).split())
    if comet := re.match(r"\d+[PDI]\b|[PCDXA]/\d{4} ?\w+", name):
        return f"DES={comet[0]};CAP;NOFRAG"
    if provisional := re.fullmatch(r"(\d{4}) ?([A-Za-z]{2}\d+|[A-Z]{2})", name):
        return f"DES={provisional[1]} {provisional[2].upper()};"
    number = re.match(r"\(?(\d+)\)?( |$)", name)
    return f"{number[1] if number else name};"
