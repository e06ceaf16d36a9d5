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
    image: LoadedImage,
    targets: np.ndarray,
    radii: Radii,
    field: ReferenceField,
    night: list[ImageFile],
    settings: NightSettings,
) -> list[Candidate]:
    """Every star of the frame with its verdict; those taken come first."""
    photometer = CursorPhotometer(image, settings)
    stars = suggest_comparisons(
        photometer.pixels, targets, radii, photometer.detector, image.stars, 200
    )
    samples = [
        night[n] for n in np.linspace(0, len(night) - 1, min(_SAMPLES, len(night)), dtype=int)
    ]
    for file in samples:
        if field.placement(file) is None:
            with suppress(InputError):
                field.locate(LoadedImage(file, settings.layout))
    judged: list[Candidate] = []
    for star in stars:
        places = [field.carry((star.x, star.y), image.file, file) for file in samples]
        fault = ""
        if not all(inside(np.array(xy), field.shape, radii[1]) for xy in places if xy):
            fault = "drifts off the frame during the night"
        elif sum(other.taken for other in judged) >= _OFFERED:
            fault = f"usable, but {_OFFERED} others are better"
        judged.append(replace(star, taken=False, reason=fault) if star.taken and fault else star)
    return sorted(judged, key=lambda star: not star.taken)
