"""The host star's size, entered or estimated from the main sequence."""

import csv
import functools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.transit.settings import HostStar

DATA = Path(__file__).with_name("data")
_SOLAR_LOGG = 4.438
_SOLAR_DENSITY = 1.41  # g/cm³
_DWARF_SPREAD = 0.15  # assumed: how far a dwarf's radius strays from the sequence, as a share
_REDDEST = 0.78  # J-K
_CLASSES = "OBAFGKM"


@dataclass(frozen=True)
class HostEstimate:
    teff: float
    logg: float
    radius: float  # solar radii
    radius_source: str
    radius_error: float  # 0 for a radius that was entered without one


def describe_host(star: HostStar) -> HostEstimate | None:
    """Return the star as entered, completed from the main sequence; None if nothing was entered.

    Temperatures are in K, radii and masses in the Sun's. The sequence is Pecaut & Mamajek's (2013).
    """
    kind, teff, radius, mass, colour = _main_sequence()
    if star.teff is not None:
        place = float(np.interp(-star.teff, -teff, kind))
    elif star.spectral_type:
        place = _type_number(star.spectral_type)
    elif star.j_k is not None:
        place = _type_of_colour(star.j_k, kind, colour)
    elif star.radius is not None:
        place = float(np.interp(-star.radius, -radius, kind))
    elif star.mass is not None:
        place = float(np.interp(-star.mass, -mass, kind))
    elif star.density is not None:
        rising = np.maximum.accumulate(_SOLAR_DENSITY * mass / radius**3)
        place = float(np.interp(star.density, rising, kind))
    else:
        return None
    dwarf_teff, dwarf_radius, dwarf_mass = (
        float(np.interp(place, kind, column)) for column in (teff, radius, mass)
    )
    logg = _SOLAR_LOGG + float(np.log10(dwarf_mass / dwarf_radius**2))
    return HostEstimate(
        star.teff or dwarf_teff,
        logg if star.logg is None else star.logg,
        star.radius or dwarf_radius,
        "entered" if star.radius else "main sequence assumed",
        star.radius_error or (0.0 if star.radius else _DWARF_SPREAD * dwarf_radius),
    )


def host_density(star: HostStar) -> float | None:
    """Return the star's density in g/cm³, as entered or as follows from that; None if unknown."""
    host = describe_host(star)
    if star.density or host is None:
        return star.density
    if star.mass:
        return _SOLAR_DENSITY * star.mass / host.radius**3
    if star.logg:
        return _SOLAR_DENSITY * 10 ** (star.logg - _SOLAR_LOGG) / host.radius
    dwarf_mass = min(host.radius, 1.3)  # a dwarf's mass goes as its radius
    return _SOLAR_DENSITY * dwarf_mass / host.radius**3


def _type_of_colour(j_k: float, kind: np.ndarray, colour: np.ndarray) -> float:
    """Return the type's number for an unreddened dwarf of this 2MASS colour."""
    if j_k > _REDDEST:
        raise InputError(
            f"J-K is {j_k:g}, and dwarfs from K7 to M5 all have nearly that. Give the star's "
            "temperature or its radius."
        )
    known = np.isfinite(colour)
    return float(np.interp(j_k, np.maximum.accumulate(colour[known]), kind[known]))


def _type_number(text: str) -> float:
    """Return a spectral type as a number: O0 is 0, B0 is 10 and so on."""
    match = re.fullmatch(r"([OBAFGKM])\s*(\d(?:\.\d)?)?\s*V?", text.strip().upper())
    if match is None:
        raise InputError(
            f"Spectral type is {text!r}; give a dwarf's type such as G2, or the temperature."
        )
    return 10 * _CLASSES.index(match[1]) + float(match[2] or 5)


@functools.cache
def _main_sequence() -> np.ndarray:
    rows = list(csv.reader((DATA / "main_sequence.csv").read_text("utf-8").splitlines()))[1:]
    return np.array([[_type_number(kind), *map(float, rest)] for kind, *rest in rows]).T
