"""Column names, whatever their letter case, spacing or punctuation."""

import re
import unicodedata
from collections.abc import Iterable

from nightcurve.engine.common.text import plain
from nightcurve.engine.formats.tables.cells import unguard

_WHOLE_FRAME = """Label slice Saturated J.D.-2400000 JD_UTC JD_SOBS JD_MOBS HJD_UTC HJD_MOBS BJD_TDB
    BJD_MOBS AIRMASS ALT_OBJ CCD-TEMP EXPTIME RAOBJ2K DECOBJ2K RA_J2000 DEC_J2000 SITELAT SITELONG
    FWHM_Mean Source_Radius FWHM_Mult Source_Rad(base) Sky_Rad(min) Sky_Rad(max) tot_C_cnts
    tot_C_err Meridian_Flip Source-Sky Source_Error"""
_PER_STAR = """rel_flux rel_flux_err rel_flux_SNR X(IJ) Y(IJ) X(FITS) Y(FITS) RA DEC Source-Sky
    N_Src_Pixels Source_Error Source_AMag Source_AMag_Err Source_SNR Peak Mean Sky/Pixel
    N_Sky_Pixels FWHM Width X-Width Y-Width Angle Roundness Variance Flags"""
_FAMILIAR = re.compile(r"[bhm]?jd|btjd|bkjd|time$|date|.*flux|mag$|magnitude|err")


def key(name: str) -> str:
    """Return what two spellings of one name share."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:255]).lower())


_NAMES = {key(name): name for name in _WHOLE_FRAME.split()} | {"image": "Label"}
_STEMS = {key(name): name for name in _PER_STAR.split()}


def standard_name(name: str) -> str | None:
    """Return AstroImageJ's spelling, if this is one of its columns."""
    short = key(name)
    star = re.fullmatch(r"([a-z]+)([tc]\d+)", short)
    if star and star[1] in _STEMS:
        return f"{_STEMS[star[1]]}_{star[2].upper()}"
    return _NAMES.get(short)


def is_familiar(name: str) -> bool:
    """Return whether a word is likely to head a column of a light curve."""
    return bool(standard_name(name) or _FAMILIAR.match(key(name)))


def tidy_names(headings: Iterable[str]) -> list[str]:
    """Return distinct, printable names, in AstroImageJ's spelling where they have one."""
    given = [plain(unguard(heading.strip()[:255])) for heading in headings]
    taken, names = set(given), {}
    for number, name in enumerate(given, 1):
        standard = standard_name(name)
        if standard and standard not in taken:
            name = standard
            taken.add(name)
        name = name or f"Col_{number}"
        while name in names:
            name += f"_{number}"
        names[name] = number
    return list(names)
