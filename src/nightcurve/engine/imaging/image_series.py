"""Working through a series of images, setting aside those that fail."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.imaging.image_files import ImageFile, LoadedImage
from nightcurve.engine.imaging.image_output import SavedImages, save_image

if TYPE_CHECKING:
    from astropy.io.fits import Header

Step = Callable[[LoadedImage], tuple[np.ndarray, "Header"]]


def loaded_images(
    sources: list[ImageFile], outcome: SavedImages, what: str, progress: Progress
) -> Iterator[LoadedImage]:
    """The images that can be read. It is an error only if none can."""
    for done, source in enumerate(sources, 1):
        try:
            exposure = LoadedImage(source)
        except InputError as error:
            outcome.skipped.append((source.name, str(error)))
        else:
            yield exposure
        progress(what, done, len(sources))
    if len(outcome.skipped) == len(sources):
        raise InputError(outcome.skipped[0][1])


def save_each(
    sources: list[ImageFile],
    paths: list[Path],
    step: Step,
    outcome: SavedImages,
    what: str,
    progress: Progress,
) -> SavedImages:
    path_of = dict(zip(sources, paths, strict=True))
    for exposure in loaded_images(sources, outcome, what, progress):
        name = exposure.source.name
        try:
            pixels, header = step(exposure)
        except InputError as error:
            outcome.skipped.append((name, str(error) if name in str(error) else f"{name}: {error}"))
        else:
            save_image(path_of[exposure.source], pixels, header, outcome)
    return outcome


def check_size(exposure: LoadedImage, shape: tuple[int, ...], other: ImageFile) -> None:
    if exposure.pixels.shape != shape:
        sizes = ("{1}x{0}".format(*size) for size in (exposure.pixels.shape, shape))
        raise InputError(
            f"{exposure.source.name} is {next(sizes)} but {other.name} is {next(sizes)}. "
            "Crop or align them to one size."
        )
