"""The settings of a night's further series, which follow from the night's own and from its plan."""

import itertools
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nightcurve.engine.astrometry.plate_solving import solution_text
from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.common.archives import is_file
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.schema import from_mapping, set_path, to_mapping
from nightcurve.engine.common.undo import merged
from nightcurve.engine.frames.colour import bayer_pattern
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.frames.settings import CHANNEL_FILTERS
from nightcurve.engine.night.control import SETTINGS_FILE, STORE_FILE
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.records import FrameEntry
from nightcurve.engine.night.series import further_series, is_channel, series_folder
from nightcurve.engine.night.settings import NO_FILTER, NightSettings, TargetSettings
from nightcurve.engine.night.settings_file import (
    is_night,
    read_settings,
    save_planet,
    save_settings,
)
from nightcurve.engine.night.store import Store, open_store
from nightcurve.engine.reduction.lights.reference_frame import SAMPLES, sample_night
from nightcurve.engine.reduction.scan.frame_identity import is_same_night
from nightcurve.engine.reduction.scan.frame_sorting import Scan
from nightcurve.engine.reduction.scan.series_filter import HeldFilter

SERIES_FAILED = FindingKind(
    "series-failed",
    "warning",
    "A further filter or channel could not be reduced.",
)

_INHERITED = ".inherited.json"


def held_by(out: Path, store: Store, settings: NightSettings) -> HeldFilter | None:
    """Return the filter that a night holds, once it is planned."""
    if not (plan := store.get("plan")):
        return None
    held, wanted = plan["filter"] or NO_FILTER, settings.frames.filter
    if wanted and held not in (wanted, NO_FILTER):
        raise InputError(
            f"{out} holds filter {held}, and keeps it. Leave the filter out of its settings, and "
            f"{wanted} becomes a further series; or give {wanted} its own --out."
        )
    if settings.frames.other_filters == "ignore" and settings.layout.channel == "all":
        return HeldFilter(held)  # a further filter's series has no claim to a frame without one
    stamps = {frame.stamp for frame in store.measured_frames()}
    for other in _further_stores(out):
        stamps -= {frame.stamp for frame in other.measured_frames()}
    return HeldFilter(held, frozenset(stamps))


def is_another_night(out: Path, store: Store, found: Scan, settings: NightSettings) -> bool:
    """Return whether the frames take over the folder of a night that is whole elsewhere."""
    lights, stores = [*found.lights, *found.foreign], itertools.chain([store], _further_stores(out))
    return not any(is_same_night(each, lights, settings) for each in stores)


def _further_stores(out: Path) -> Iterator[Store]:
    """Yield the stores of the further filters. A colour's series has the night's own frames."""
    for series in further_series(out):
        if not is_channel(series) and (series.folder / STORE_FILE).exists():
            with suppress(InputError), open_store(series.folder) as store:
                yield store


def colour_channels(settings: NightSettings, found: Scan) -> list[str]:
    """Return the series that a colour camera's frames make."""
    if found.lights and settings.frames.makes_series and settings.layout.channel == "all":
        with suppress(InputError):
            frame = open_frame(found.lights[len(found.lights) // 2].path, settings.layout)
            if frame.is_rgb or bayer_pattern(frame.header, frame.shape[0]) is not None:
                return list(CHANNEL_FILTERS.values())
    return []


def list_series(out: Path, store: Store, names: Iterable[str]) -> None:
    """Add these to the night's further series. None is ever taken off the list."""
    known = (each.filter for each in further_series(out))
    store.put("further_series", list(dict.fromkeys([*known, *names])))
    store.commit()


def inherit_settings(
    settings: NightSettings, out: Path, name: str, lights: list[FrameEntry] | None
) -> tuple[NightSettings, Path]:
    """Store the settings of a series in its folder, and return both. A colour has no `lights`.

    What was changed in the series itself, such as its radii or its flat, stays. One that was begun
    by naming its filter has its own stars, and follows only the frames.
    """
    night, folder = Night(out), series_folder(out, name)
    before, own = None, None
    if is_night(folder):
        own = read_settings(folder / SETTINGS_FILE)
        with suppress(InputError, OSError, ValueError):
            before = from_mapping(NightSettings, json.loads((folder / _INHERITED).read_text()))
    if own and not before and Night(folder).measured():
        frames = replace(own.frames, source=settings.frames.source, other_filters="ignore")
        own = replace(own, frames=frames, run=replace(settings.run, pictures=False))
        save_settings(folder, own)
        return own, folder
    inherited = _inherited(settings, night, name, lights is not None)
    if not is_file(inherited.frames.reference):
        inherited = _without_the_reference(inherited, before, night, lights or [])
    combined = merged(before, own, inherited) if before and own else inherited
    combined = replace(combined, apertures=inherited.apertures, run=inherited.run)
    save_settings(folder, combined)
    write_text(folder / _INHERITED, json.dumps(to_mapping(inherited)), guarded=False)
    if planet := night.section("planet"):
        save_planet(folder, planet)
    return combined, folder


def _without_the_reference(
    inherited: NightSettings, before: NightSettings | None, night: Night, lights: list[FrameEntry]
) -> NightSettings:
    """Return the settings with the stars where the series had them, or on a frame of its own."""
    if before:
        kept = set_path(inherited, "frames.reference", before.frames.reference)
        return replace(kept, apertures=before.apertures)
    for entry, _, transform in sample_night(
        lights, inherited, NightMasters(), night.plan().field, SAMPLES
    ):
        places = transform.apply(np.array([star.xy for star in inherited.apertures]))
        stars = (
            replace(star, x=float(x) + 1, y=float(y) + 1)
            for star, (x, y) in zip(inherited.apertures, places, strict=True)
            if inside(np.array([x, y]), entry.setup.shape)
        )
        return replace(
            set_path(inherited, "frames.reference", str(entry.path)), apertures=(*stars,)
        )
    raise InputError(
        "Its frames do not show the night's stars.", "Give them their own {}.", ("--out",)
    )


def _inherited(settings: NightSettings, night: Night, name: str, is_filter: bool) -> NightSettings:
    """Return the settings with the night's stars and reference, so that each keeps its number."""
    plan = night.plan()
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
            horizons=target.designation if plan.target.body else target.horizons,
            coords=target.coords or plan.target.coords,
            solution=solution_text(wcs, np.reshape(plan.sky.field_xy, (-1, 2))) if wcs else "",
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
