"""TIFF, PNG and JPEG. Their first row is the top one; a frame's is the bottom one."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.frames.listing import PICTURE_SUFFIXES, is_picture_name


def read_picture(path: Path) -> np.ndarray:
    """A picture's values as a frame; colour becomes luminance."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # large pictures are normal here
            with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as image:
                numeric = image.mode == "F" or image.mode.startswith("I")
                values = np.asarray(image if numeric else image.convert("RGB").convert("F"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or not TIFF, PNG or JPEG"
        raise InputError(f"{path} cannot be read: {cause}. Check the file.") from None
    return np.ascontiguousarray(values[::-1], np.float32)


def holds_values(path: Path, pixels: np.ndarray) -> bool:
    """Whether the format of `path` can keep these values exactly."""
    if path.suffix.lower() == ".png":
        return bool(np.all((pixels >= 0) & (pixels <= 65535) & (pixels == np.rint(pixels))))
    return path.suffix.lower() in (".tif", ".tiff")


def write_picture(path: Path, pixels: np.ndarray) -> None:
    """Save values that the format can hold, or bytes (grey or RGB) in any format."""
    if pixels.dtype != np.uint8:
        pixels = pixels.astype(np.uint16 if path.suffix.lower() == ".png" else np.float32)
    save_picture(path, Image.fromarray(np.ascontiguousarray(pixels[::-1])))


def save_picture(path: Path, image: Image.Image) -> None:
    if not is_picture_name(path):
        raise InputError(f"{path}: end a picture's name with {', '.join(PICTURE_SUFFIXES)}.")
    options: dict[str, Any] = {"quality": 92} if "j" in path.suffix.lower() else {}
    with atomic_path(path) as scratch:
        image.save(scratch, **options)
