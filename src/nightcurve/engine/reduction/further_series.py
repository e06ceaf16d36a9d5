"""The settings of a night's further series, which follow from the night's own and from its plan."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nightcurve.engine.astrometry.plate_solving import solution_text
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.schema import from_mapping, to_mapping
from nightcurve.engine.common.undo import merged
from nightcurve.engine.frames.colour import bayer_pattern
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.frames.settings import CHANNEL_FILTERS
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.series import folder_name
from nightcurve.engine.night.settings import NightSettings, TargetSettings
from nightcurve.engine.night.settings_file import (
    SERIES_FOLDER,
    SETTINGS_FILE,
    is_night,
    read_settings,
    save_planet,
    save_settings,
)
from nightcurve.engine.reduction.run import Run

SERIES_FAILED = FindingKind(
    "series-failed",
    "warning",
    "A further filter or channel could not be reduced.",
)

_INHERITED = ".inherited.json"


def series_names(run: Run, other_filters: Iterable[str]) -> list[str]:
    """Those filters, and a colour camera's channels."""
    settings, channels = run.settings, []
    if settings.frames.makes_series and settings.layout.channel == "all":
        with suppress(InputError):
            frame = open_frame(Night(run.out).reference_path(), settings.layout)
            if frame.is_rgb or bayer_pattern(frame.header, frame.shape[0]) is not None:
                channels = list(CHANNEL_FILTERS.values())
    return list(dict.fromkeys([*other_filters, *channels]))


def hand_down(run: Run, name: str, is_filter: bool) -> tuple[NightSettings, Path]:
    """Store a series' settings in its folder, and return both.

    What was changed in the series itself, such as its radii or its flat, stays.
    """
    folder = run.out / SERIES_FOLDER / folder_name(name)
    settings = inherited = _inherited(run, name, is_filter)
    if is_night(folder):
        with suppress(InputError, OSError, ValueError):
            before = from_mapping(NightSettings, json.loads((folder / _INHERITED).read_text()))
            own = merged(before, read_settings(folder / SETTINGS_FILE), inherited)
            settings = replace(own, apertures=inherited.apertures, run=inherited.run)
    save_settings(folder, settings)
    write_text(folder / _INHERITED, json.dumps(to_mapping(inherited)), guarded=False)
    if planet := Night(run.out).section("planet"):
        save_planet(folder, planet)
    return settings, folder


def _inherited(run: Run, name: str, is_filter: bool) -> NightSettings:
    """With the night's stars and reference frame, so that each star keeps its number."""
    settings, plan, night = run.settings, run.plan, Night(run.out)
    channel = next((colour for colour, code in CHANNEL_FILTERS.items() if code == name), "all")
    wcs, target = plan.wcs, settings.target
    return replace(
        settings,
        frames=replace(
            settings.frames,
            filter=name if is_filter else plan.filter,
            other_filters="ignore",
            reference=str(night.reference_path()),
        ),
        target=TargetSettings(
            kind=target.kind,
            sequence=target.sequence,
            moving=plan.track is not None,
            ephemeris=target.ephemeris,
            horizons=target.designation,
            coords=target.coords or plan.coords,
            solution=solution_text(wcs, np.reshape(plan.field_xy, (-1, 2))) if wcs else "",
        ),
        # A magnitude belongs to one filter.
        apertures=tuple(
            replace(star, magnitude=None, candidate=at in plan.candidates)
            for at, star in enumerate(plan.apertures)
            if inside(np.array(star.xy), (plan.shape[0], plan.shape[1]))
        ),
        photometry=plan.photometry,
        layout=settings.layout if is_filter else replace(settings.layout, channel=channel),
        save=replace(settings.save, enabled=settings.save.enabled and is_filter),
        run=replace(settings.run, pictures=False),
    )
