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

ImageOperation = Callable[[LoadedImage], tuple[np.ndarray, "Header"]]


def loaded_images(
    files: list[ImageFile], outcome: SavedImages, what: str, progress: Progress
) -> Iterator[LoadedImage]:
    """The images that can be read. It is an error only if none can."""
    for done, file in enumerate(files, 1):
        try:
            image = LoadedImage(file)
        except InputError as error:
            outcome.skipped.append((file.name, str(error)))
        else:
            yield image
        progress(what, done, len(files))
    if len(outcome.skipped) == len(files):
        raise InputError(outcome.skipped[0][1])


def save_each(
    files: list[ImageFile],
    paths: list[Path],
    step: ImageOperation,
    outcome: SavedImages,
    what: str,
    progress: Progress,
) -> SavedImages:
    path_of = dict(zip(files, paths, strict=True))
    for image in loaded_images(files, outcome, what, progress):
        name = image.file.name
        try:
            pixels, header = step(image)
        except InputError as error:
            outcome.skipped.append((name, str(error) if name in str(error) else f"{name}: {error}"))
        else:
            save_image(path_of[image.file], pixels, header, outcome)
    return outcome


def check_size(image: LoadedImage, shape: tuple[int, ...], other: ImageFile) -> None:
    if image.pixels.shape != shape:
        sizes = ("{1}x{0}".format(*size) for size in (image.pixels.shape, shape))
        raise InputError(
            f"{image.file.name} is {next(sizes)} but {other.name} is {next(sizes)}. "
            "Crop or align them to one size."
        )
