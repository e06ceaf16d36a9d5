"""Comparisons to offer for a frame, checked against where the field goes during the night."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.imaging.image_files import ImageFile, LoadedImage
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.comparison_stars import Candidate, suggest_comparisons
from nightcurve.engine.photometry.settings import Radii
from nightcurve.engine.reduction.preview.cursor_photometer import CursorPhotometer
from nightcurve.engine.reduction.preview.reference_field import ReferenceField

_OFFERED = 12
_SAMPLES = 5


def judge_comparisons(
    exposure: LoadedImage,
    targets: np.ndarray,
    radii: Radii,
    field: ReferenceField,
    night: list[ImageFile],
    settings: NightSettings,
) -> list[Candidate]:
    """Every star of the frame with its verdict; those taken come first."""
    probe = CursorPhotometer(exposure, settings)
    stars = suggest_comparisons(probe.pixels, targets, radii, probe.detector, exposure.stars, 200)
    samples = [
        night[n] for n in np.linspace(0, len(night) - 1, min(_SAMPLES, len(night)), dtype=int)
    ]
    for source in samples:
        if field.placement(source) is None:
            with suppress(InputError):
                field.locate(LoadedImage(source, settings.layout))
    judged: list[Candidate] = []
    for star in stars:
        places = [field.carry((star.x, star.y), exposure.source, source) for source in samples]
        fault = ""
        if not all(inside(np.array(xy), field.shape, radii[1]) for xy in places if xy):
            fault = "drifts off the frame during the night"
        elif sum(other.taken for other in judged) >= _OFFERED:
            fault = f"usable, but {_OFFERED} others are better"
        judged.append(replace(star, taken=False, reason=fault) if star.taken and fault else star)
    return sorted(judged, key=lambda star: not star.taken)
