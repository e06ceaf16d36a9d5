"""The part of a night or a table that is in the filter that was asked for."""

import re
from collections.abc import Sequence
from pathlib import Path

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.frames.settings import CHANNEL_FILTERS
from nightcurve.engine.night.series import series_of
from nightcurve.engine.night.settings_file import find_night
from nightcurve.engine.transit.limb_darkening import find_band

BAND_DIFFERS = FindingKind(
    "band-differs",
    "warning",
    "The band that was given is not the source's own, and serves only for the limb darkening.",
    "Check {}.",
    ("--band",),
)

# Colour channels, and clear filters with a zero point, only resemble a standard band.
_LOOKALIKES = re.compile("t[bgr]|c[vr]|cbb|exo|blue|green|red", re.IGNORECASE)
_OVERLAPS = (
    {"U", "up"}, {"B", "gp"}, {"V", "gp"}, {"R", "rp"}, {"I", "ip"}, {"I", "zp"}, {"TESS", "I"},
    {"TESS", "ip"},
)  # fmt: skip


def named_band(held: Sequence[str], wanted: str) -> str | None:
    """Return the one of these filters that `wanted` names, as rp names r' and Sloan-r."""

    def standard(name: str) -> str | None:
        return None if _LOOKALIKES.fullmatch(name) else find_band(name)

    named = [band for band in held if band == wanted]
    named += [band for band in held if standard(band) and standard(band) == standard(wanted)]
    named += [band for band in held if band.lower() == wanted.lower()]
    return next(iter(named), None)


def no_such_band(source: object, held: Sequence[str], wanted: str) -> InputError:
    names = listed([band or "blank" for band in held], 10)
    remedy = "Give one of those as {}." if held[1:] else "Leave out {}."
    return InputError(f"{source} has no points in {wanted}, only in {names}.", remedy, ("--band",))


def check_band(source: object, own: str, wanted: str) -> list[Finding]:
    """Refuse a source whose one filter is plainly another than the wanted one.

    A filter that is unknown, clear or much the same takes the limb darkening of `wanted`.
    """
    mine, theirs = find_band(own), find_band(wanted)
    if mine is None or named_band([own], wanted):
        return []
    if theirs is None or not (mine in (theirs, "Kepler") or {mine, theirs} in _OVERLAPS):
        raise no_such_band(source, [own], wanted)
    return [BAND_DIFFERS(f"{source} is in {own}, so {wanted} sets only its limb darkening.")]


def source_in_band(source: Path, wanted: str | None) -> Path:
    """Return the folder of a night's series in that filter.

    A night of several filters must have one.
    """
    if not (wanted and source.is_dir()):
        return source
    night = find_night(source)
    folders = {each.filter: each.folder for each in reversed(series_of(night))}
    held = list(reversed(folders))
    if (band := named_band(held, wanted)) is not None:
        return folders[band]
    if set(held[1:]) - set(CHANNEL_FILTERS.values()):
        raise no_such_band(source, held, wanted)
    return night
