"""The masters for a surveyed night, with the self-dark where it is asked for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nightcurve.engine.calibration import self_dark
from nightcurve.engine.calibration.correction import Masters
from nightcurve.engine.calibration.masters import build_masters, cached
from nightcurve.engine.calibration.selection import Selection, select_calibration
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.fingerprints import digest
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.night.plan import fingerprint
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.reduction.calibrated_view import open_view
from nightcurve.engine.reduction.reference_frame import Reference, find_reference, sample_night
from nightcurve.engine.reduction.scan import Scan

MASTERS_FOLDER = "masters"


def calibration_for(settings: NightSettings, found: Scan) -> Selection:
    """The calibration files that suit the night's lights."""
    light = found.lights[len(found.lights) // 2].setup
    return select_calibration(
        light, found.calibration, settings.calibration, found.instrument, settings.layout
    )


def prepare_masters(
    settings: NightSettings, found: Scan, selection: Selection, out: Path, progress: Progress
) -> tuple[Masters, list[Finding]]:
    """The masters, with the self-dark if it is asked for. They are kept in the night's folder."""
    light = found.lights[len(found.lights) // 2].setup
    folder = out / MASTERS_FOLDER
    masters, findings = build_masters(
        selection, light, settings.calibration, settings.layout, folder, progress
    )
    if not settings.calibration.self_dark:
        return masters, [*selection.findings, *findings]
    if masters.dark is not None:
        raise InputError("A self-dark stands in for darks, but there are some. Add --dark none.")
    # Frames that arrive later do not change the map, or a night could never be resumed.
    key = digest(fingerprint(settings, found.instrument, selection), found.lights[0].label)
    hot = cached(
        folder / "mselfdark.fits",
        key,
        lambda: _self_dark(settings, found, masters, progress),
        {"IMAGETYP": "Hot-pixel map"},
    )
    return replace(masters, hot=hot), [*selection.findings, *findings]


def field_drifts(settings: NightSettings, found: Scan, reference: Reference) -> bool:
    """A quick look at whether a self-dark could be made."""
    samples = sample_night(found.lights, settings, Masters(), reference.field(np.inf), 16)
    places = [transform.apply(reference.stars.xy[0]) for _, _, transform in samples]
    return self_dark.drifts_enough(np.array(places), reference.stars.fwhm)


def _self_dark(
    settings: NightSettings, found: Scan, masters: Masters, progress: Progress
) -> np.ndarray:
    progress("self-dark", 0, 0)
    reference = find_reference(settings, found, masters)
    field = reference.field(np.inf)
    centre = np.array(reference.image.shape[::-1]) / 2
    frames, places = [], []
    for entry, _, transform in sample_night(
        found.lights, settings, masters, field, self_dark.MOST_FRAMES
    ):
        frames.append(entry)
        places.append(transform.apply(centre))
    if not self_dark.drifts_enough(np.array(places), field.fwhm):
        raise InputError(
            f"The field in {settings.frames.source} does not move enough over its {len(frames)} "
            "frames: a self-dark would subtract the stars. Leave out --self-dark, or take darks."
        )
    return self_dark.hot_pixel_map(
        [open_view(entry, settings, masters).calibrated for entry in frames],
        settings.calibration.memory,
        lambda done, total: progress("self-dark", done, total),
    )
