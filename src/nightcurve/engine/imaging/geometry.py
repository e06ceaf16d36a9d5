"""Moving pixels: crop, bin, flip, rotate and resample.

A *mapping* is a 3x3 matrix that takes (x, y, 1) in the new frame to where it was in the old.
"""

import math

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.imaging.settings import Reshaping


def shift_mapping(dx: float, dy: float) -> np.ndarray:
    return np.array([[1, 0, dx], [0, 1, dy], [0, 0, 1]], float)


def fit_mapping(new_xy: np.ndarray, old_xy: np.ndarray) -> np.ndarray:
    """The mapping that best takes three or more points to where they were."""
    design = np.column_stack([new_xy, np.ones(len(new_xy))])
    return np.vstack([np.linalg.lstsq(design, old_xy, rcond=None)[0].T, [0, 0, 1]])


def resample(
    pixels: np.ndarray, mapping: np.ndarray, shape: tuple[int, ...], nearest: bool = False
) -> np.ndarray:
    """The frame on another grid, with its total counts kept; NaN where it does not reach."""
    from scipy.ndimage import affine_transform

    # Rounding keeps a shift that is nearly whole from blanking a row.
    by_rows = np.round(mapping[[1, 0, 2]][:, [1, 0, 2]], 9)
    moved = affine_transform(
        pixels, by_rows, output_shape=shape, order=0 if nearest else 1, cval=np.nan
    )
    return moved if nearest else moved * np.float32(abs(np.linalg.det(mapping)))


def reshape(pixels: np.ndarray, how: Reshaping) -> tuple[np.ndarray, np.ndarray]:
    """The reshaped frame, and its mapping."""
    mapping = np.eye(3)
    for step in (_crop, _bin, _flip, _rotate):
        pixels, moved = step(pixels, how)
        mapping = mapping @ moved
    return np.ascontiguousarray(pixels), mapping


def _crop(pixels: np.ndarray, how: Reshaping) -> tuple[np.ndarray, np.ndarray]:
    if how.crop is None:
        return pixels, np.eye(3)
    (left, right), (bottom, top) = sorted(how.crop[::2]), sorted(how.crop[1::2])
    height, width = pixels.shape
    if left < 1 or bottom < 1 or right > width or top > height:
        raise InputError(f"the crop leaves the frame; keep within 1,1,{width},{height}.")
    return pixels[bottom - 1 : top, left - 1 : right], shift_mapping(left - 1, bottom - 1)


def _bin(pixels: np.ndarray, how: Reshaping) -> tuple[np.ndarray, np.ndarray]:
    side = how.bin
    height, width = (length // side for length in pixels.shape)
    if not height or not width:
        raise InputError(
            f"the frame is too small to bin by {side}; give at most {min(pixels.shape)}."
        )
    if side > 1:
        blocks = pixels[: height * side, : width * side].reshape(height, side, width, side)
        pixels = blocks.mean(axis=(1, 3)) if how.average else blocks.sum(axis=(1, 3))
    middle = (side - 1) / 2
    return pixels, np.array([[side, 0, middle], [0, side, middle], [0, 0, 1]])


def _flip(pixels: np.ndarray, how: Reshaping) -> tuple[np.ndarray, np.ndarray]:
    x, y = (-1 if axis in how.flip else 1 for axis in "xy")
    return pixels[::y, ::x], _about_centres(np.diag([x, y]), pixels.shape, pixels.shape)


def _rotate(pixels: np.ndarray, how: Reshaping) -> tuple[np.ndarray, np.ndarray]:
    cos, sin = (round(f(math.radians(how.rotate)), 12) for f in (math.cos, math.sin))
    height, width = pixels.shape
    shape = (
        math.ceil(abs(height * cos) + abs(width * sin)),
        math.ceil(abs(width * cos) + abs(height * sin)),
    )
    mapping = _about_centres(np.array([[cos, sin], [-sin, cos]]), shape, pixels.shape)
    if how.rotate % 90 == 0:
        return np.rot90(pixels, -round(how.rotate / 90)), mapping
    return resample(pixels, mapping, shape), mapping


def _about_centres(linear: np.ndarray, new: tuple[int, ...], old: tuple[int, ...]) -> np.ndarray:
    mapping = np.eye(3)
    mapping[:2, :2] = linear
    mapping[:2, 2] = (np.array(old[::-1]) - 1) / 2 - linear @ ((np.array(new[::-1]) - 1) / 2)
    return mapping
