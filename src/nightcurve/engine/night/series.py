"""A night's series: its own filter, and a night inside it for each further filter or channel."""

import re
from pathlib import Path
from typing import NamedTuple

from nightcurve.engine.frames.settings import CHANNEL_FILTERS
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings_file import SERIES_FOLDER, is_night, main_night


class Series(NamedTuple):
    filter: str
    folder: Path


def folder_name(filter_name: str) -> str:
    """Sloan's r and Cousins' R must not meet on a disk that ignores case."""
    name = re.sub(r"\W", "_", filter_name.replace("'", "p"))
    return f"{name}_" if name[:1].islower() else name


def series_of(folder: Path) -> list[Series]:
    """All the measured series of the night that `folder` is one of, the main one first."""
    main = Night(main_night(folder))
    if not main.measured():
        return []
    further = (
        Series(name, main.folder / SERIES_FOLDER / folder_name(name))
        for name in main.further_series()
    )
    measured = [each for each in further if is_night(each.folder) and Night(each.folder).measured()]
    return [Series(main.band(), main.folder), *measured]


def series_in_band(folder: Path, band: str | None) -> Path:
    """The folder of the night's series in that filter, if it has one; otherwise `folder`."""
    every = series_of(folder) if band else []
    named = [each for each in every if each.filter == band]
    named += [each for each in every if each.filter.lower() == (band or "").lower()]
    return named[0].folder if named else folder


def separate_series(folder: Path) -> list[Path]:
    """The series that share no light: a colour camera's channels stand in for their sum."""
    every = series_of(folder)
    channels = any(each.filter in CHANNEL_FILTERS.values() for each in every[1:])
    return [each.folder for each in every[channels:]] or [folder]
