"""Filters as cameras name them, and as each receiver does."""

import re

_AAVSO = """CV CBB CR U B V R I J H K SZ SU SG SR SI TG TB TR STU STV STB STY STHBW STHBN MA MB MI
    ZS Y HA HAC O"""
_ALIASES = {
    "CV": "c|clear|clr|l|lum|luminance|none|nofilter|open|empty|unfiltered|air|w",
    "CBB": "exo|blueblock(ing)?|exoplanet(bb)?|bb",
    "HA": "halpha",
    "TR": "red",
    "TG": "green",
    "TB": "blue",
    "K": "ks",
}
_MPC = {"SU": "u", "SG": "g", "SR": "r", "SI": "i", "SZ": "z", "ZS": "z"} | {
    band: band for band in "UBVRIJHKY"
}


def aavso_filter(name: str) -> str | None:
    """The AAVSO's code. Letter case tells Sloan `r` from Cousins `R`."""
    name = name.strip()
    if name in ("u", "g", "r", "i", "z"):
        return "S" + name.upper()
    short = re.sub(r"[\s_\-/.]|filter$|band$", "", name.lower().replace("’", "'")) or name.lower()
    if sloan := re.fullmatch(r"(?:sloan|sdss)([ugriz])['p]?|([ugriz])(?:'|p|prime|\*|2)", short):
        return "S" + (sloan[1] or sloan[2]).upper()
    system = "(?:johnson|cousins|bessell?|johnsoncousins)"
    if classic := re.fullmatch(f"{system}?([ubvri])(?:c|j|{system})?", short):
        return classic[1].upper()
    if short.upper() in _AAVSO.split():
        return short.upper()
    return next((code for code, words in _ALIASES.items() if re.fullmatch(words, short)), None)


def mpc_band(name: str) -> str | None:
    """The Minor Planet Center's band, which is that of the comparison stars' magnitudes."""
    name = name.strip()
    return name if name in ("G", "W", "w", "o", "y") else _MPC.get(aavso_filter(name) or "")


def standard_band(name: str) -> str | None:
    """The band of the catalogue magnitudes that a filter is tied to."""
    code = aavso_filter(name) or ""
    return {"CV": "V", "TG": "V", "TB": "B", "TR": "R", "CR": "R", "CBB": "R"}.get(
        code, code
    ) or None


def transformable_band(name: str) -> str:
    """The standard band that a colour term brings a filter to. No filter at all has none."""
    return "" if aavso_filter(name) in ("CV", "CR", "CBB") else standard_band(name) or ""
