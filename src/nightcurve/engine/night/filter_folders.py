"""A night has one filter, so each filter of a folder is kept as a night of its own."""

import re
from dataclasses import replace
from pathlib import Path

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.settings_file import is_night

FILTER_KEPT_BESIDE = FindingKind(
    "filter-kept-beside", "warning", "A second filter is kept as a night of its own."
)


def night_for_filter(
    settings: NightSettings, out: Path
) -> tuple[NightSettings, Path, list[Finding]]:
    """The settings and `out`; or, if that holds another filter, a night beside it"""
    wanted, held = settings.frames.filter, _filter_of(out)
    if not wanted or held in ("", wanted):
        return settings, out, []
    first = out.with_name(out.name.removesuffix(_ending(held)))
    beside = first.with_name(first.name + _ending(wanted))
    beside = first if _filter_of(first) == wanted else beside
    settings = replace(
        settings,
        frames=replace(settings.frames, reference=""),
        apertures=tuple(replace(star, magnitude=None) for star in settings.apertures),
    )
    return (
        settings,
        beside,
        [FILTER_KEPT_BESIDE(f"{out.name} holds filter {held}, so {wanted} is kept in {beside}.")],
    )


def _filter_of(out: Path) -> str:
    if not is_night(out):
        return ""
    night = Night(out)
    if night.measured():
        return night.plan().filter
    named = night.settings().frames.filter
    return named if out.name.endswith(_ending(named)) else ""


def _ending(filter_name: str) -> str:
    return "-" + re.sub(r"\W", "_", filter_name.replace("'", "p"))
