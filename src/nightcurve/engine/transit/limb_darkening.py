"""Quadratic limb darkening from Claret's grids, at solar metallicity (see data/README.md)."""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.transit.host_star import DATA, describe_host
from nightcurve.engine.transit.settings import (
    ASSUMED_LIMB_DARKENING,
    ASSUMED_LIMB_WIDTH,
    GRID_LIMB_WIDTH,
    FitSettings,
    Parameter,
)

BANDS = (*"UBVRIJHK", "up", "gp", "rp", "ip", "zp", "Kepler", "TESS")
_OTHER_NAMES = {
    **{
        "rc": "R",
        "ic": "I",
        "ks": "K",
        "zs": "zp",
        "kp": "Kepler",
        "k2": "Kepler",
        "cv": "V",
        "cr": "R",
    },
    **{"tb": "B", "tg": "V", "tr": "R", "blue": "B", "green": "V", "red": "R"},
    # An unfiltered silicon detector sees nearly Kepler's band.
    **dict.fromkeys(("clear", "c", "l", "lum", "luminance", "open", "none", "w"), "Kepler"),
    **dict.fromkeys(("cbb", "exo"), "R"),
}


@dataclass(frozen=True)
class LimbDarkening:
    u1: float
    u2: float
    source: str


def find_band(name: str) -> str | None:
    """Return the grid's band for a filter as headers name it.

    A bare `r` is Sloan's, `R` Cousins'.
    """
    name = name.strip()
    if name in BANDS:
        return name
    if name in (*"ugrizZ",):
        return name.lower() + "p"
    word = re.sub(r"[\s_-]+", "", name.lower())
    before, after = r"(?:sloan|sdss|ztf|s|z(?=[gri]))", r"(?:['p]?(?:sloan|sdss)|'|\*|p|prime)"
    if sloan := re.fullmatch(f"{before}([ugriz])['*p]?|([ugriz]){after}", word):
        return (sloan[1] or sloan[2]) + "p"
    word = re.sub("johnson|cousins|bessell?", "", word)
    return ({band.lower(): band for band in BANDS} | _OTHER_NAMES).get(word)


def limb_darkening(teff: float, logg: float, filter_name: str) -> LimbDarkening:
    """Return quadratic u1 and u2 for a temperature in K and log g in cgs, from Claret's grids.

    They are interpolated in both. Beyond the grid its edge is used, and `source` says so.
    """
    band = find_band(filter_name)
    if band is None:
        raise InputError(
            f"There is no limb darkening for the filter {filter_name!r}. "
            f"Choose from {', '.join(BANDS)} or clear."
        )
    grid = _grid()
    grid = grid[np.isfinite(grid[f"{band}_u1"])]
    on_grid = float(np.clip(teff, grid["teff"].min(), grid["teff"].max()))
    layers = [grid[grid["logg"] == gravity] for gravity in np.unique(grid["logg"])]
    layers = [layer for layer in layers if layer["teff"][0] <= on_grid <= layer["teff"][-1]]
    gravities = [float(layer["logg"][0]) for layer in layers]
    u1, u2 = (
        float(np.interp(logg, gravities, [np.interp(on_grid, x["teff"], x[key]) for x in layers]))
        for key in (f"{band}_u1", f"{band}_u2")
    )
    gravity = float(np.clip(logg, gravities[0], gravities[-1]))
    edge = " (the grid's edge)" if (on_grid, gravity) != (teff, logg) else ""
    credit = "Claret 2017" if band == "TESS" else "Claret & Bloemen 2011"
    return LimbDarkening(u1, u2, f"{credit}: {band}, {on_grid:.0f} K, log g {gravity:.2f}{edge}")


@functools.lru_cache(maxsize=8)
def limb_parameters(settings: FitSettings) -> tuple[Parameter, Parameter, str]:
    """Return u1 and u2 with blanks filled in from the grid or by assumption, and the source."""
    star = settings.star
    host = describe_host(star) if star.has_temperature else None
    if host and star.band:
        found, width = limb_darkening(host.teff, host.logg, star.band), GRID_LIMB_WIDTH
    else:
        found = LimbDarkening(*ASSUMED_LIMB_DARKENING, "assumed; give a temperature and a filter")
        width = ASSUMED_LIMB_WIDTH

    def filled(parameter: Parameter, value: float) -> Parameter:
        if parameter.given is not None:
            return parameter
        return replace(parameter, centre=value, width=parameter.width or width)

    entered = settings.u1.given is not None and settings.u2.given is not None
    source = "entered" if entered else found.source
    return filled(settings.u1, found.u1), filled(settings.u2, found.u2), source


def band_limb_parameters(settings: FitSettings, band: str) -> tuple[Parameter, Parameter, str]:
    """Return `limb_parameters` for a light curve's band.

    One that the grid lacks gets the assumed law.
    """
    if not band or band == settings.star.band:
        return limb_parameters(settings)
    return limb_parameters(replace(settings, star=replace(settings.star, band=find_band(band))))


@functools.cache
def _grid() -> np.ndarray:
    return np.genfromtxt(DATA / "limb_darkening.csv", delimiter=",", names=True)
