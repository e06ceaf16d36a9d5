"""A hot-pixel map from the lights themselves: stars move, and the detector's pattern stays."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nightcurve.engine.calibration.combination import Rows, combine
from nightcurve.engine.calibration.correction import Calibrated
from nightcurve.engine.common.statistics import finite_median, robust_sigma

MOST_FRAMES = 150
FEWEST_FRAMES = 9
_MOST_OVERLAP = 0.3
_BOX = 32  # px


def drifts_enough(positions: np.ndarray, fwhm: float) -> bool:
    """Whether no pixel has one star on it for enough of the night to reach the median."""
    if len(positions) < FEWEST_FRAMES:
        return False
    near = np.linalg.norm(positions[:, None] - positions, axis=2) < 1.5 * fwhm
    return bool(near.mean(axis=1).max() <= _MOST_OVERLAP)


def hot_pixel_map(
    frames: Sequence[Calibrated], budget_mb: int, progress: Callable[[int, int], object]
) -> np.ndarray:
    """The median of the frames, each less its sky level, with all that is smooth taken out."""
    shape = frames[0].shape
    median = combine([_less_sky(frame) for frame in frames], shape, "median", budget_mb, progress)
    return np.nan_to_num(median - smooth_part(median, min(_BOX, *shape))).astype(np.float32)


def smooth_part(image: np.ndarray, box: int) -> np.ndarray:
    """A cubic spline through the clipped medians of boxes, each first held against its neighbours.

    photutils does the same, but has no wheel for Linux on ARM under Python 3.11.
    """
    from astropy.stats import sigma_clip
    from scipy import ndimage

    padded = np.pad(image, [(0, -length % box) for length in image.shape], constant_values=np.nan)
    rows, columns = (length // box for length in padded.shape)
    boxes = padded.reshape(rows, box, columns, box).swapaxes(1, 2).reshape(rows, columns, -1)
    with warnings.catch_warnings(action="ignore"):  # boxes with no pixel
        levels = np.nanmedian(sigma_clip(boxes, 3, maxiters=10, axis=2, masked=False), axis=2)
        levels = ndimage.generic_filter(levels, np.nanmedian, 3, mode="constant", cval=np.nan)
    levels = np.nan_to_num(levels, nan=np.nan_to_num(finite_median(levels)))
    smooth = ndimage.zoom(levels, box, order=3, mode="reflect", grid_mode=True)
    return smooth[: image.shape[0], : image.shape[1]].clip(levels.min(), levels.max())


def refined_map(frames: Iterable[Calibrated], first: np.ndarray, fwhm: float) -> np.ndarray:
    """The `first` map, plus the mean of what it leaves in the frames' pixels that have no star.

    A mean is quieter than a median, and with the stars masked none of their light stays in it.
    """
    from scipy import ndimage

    total, count = np.zeros(first.shape, np.float32), np.zeros(first.shape, np.float32)
    core = max(round(fwhm), 2)
    for frame in frames:
        left = frame.rows(0, frame.shape[0]) - first
        known = np.isfinite(left)
        left[~known] = np.median(left[known][::7])
        left -= _smooth(left)
        blurred = ndimage.uniform_filter(left, core)
        starry = ndimage.maximum_filter(
            blurred > 3.5 * robust_sigma(blurred[::5, ::5].ravel()), 2 * core + 1
        )
        noise = max(robust_sigma(left[::5, ::5].ravel()), 1e-30)
        # The scatter's own tails stay, as a flickering pixel's should; only hits are cut.
        clear = (known & ~starry & (np.abs(left) < 6 * noise)) / np.float32(noise**2)
        total += left * clear
        count += clear
    refined = first + total / np.maximum(count, 0.2 * float(np.median(count[::5, ::5])) + 1e-30)
    return (refined - _smooth(refined)).astype(np.float32)


def spike_map(images: Iterable[np.ndarray], fwhm: float) -> np.ndarray | None:
    """The height of each pixel that is sharper than any star in several images; None if none is.

    Unlike a self-dark this needs no drift, and finds only the pixels that are clearly hot.
    """
    sharpest = 0.7 * math.exp(-2.77 / fwhm**2)  # a neighbour over the peak, in good seeing
    total: np.ndarray | float = 0.0
    count: np.ndarray | int = 0
    absent: np.ndarray | int = 0
    for image in images:
        net = np.nan_to_num(image - finite_median(image[::7, ::7].ravel()))
        net = np.pad(net - _smooth(net), 1, mode="edge")
        around = np.minimum(net[:-2, 1:-1] + net[2:, 1:-1], net[1:-1, :-2] + net[1:-1, 2:]) / 2
        excess = net[1:-1, 1:-1] - around
        noise = robust_sigma(excess[::7, ::7].ravel())
        spikes = (excess > 5 * noise) & (around < sharpest * net[1:-1, 1:-1])
        absent = absent + (net[1:-1, 1:-1] < 2 * noise)
        total, count = total + np.where(spikes, excess, 0), count + spikes
    # A sharp star that comes back to a pixel is gone from it at other times.
    hot = np.asarray(count) >= 3 + 6 * np.asarray(absent)
    return np.where(hot, total / np.maximum(count, 1), 0).astype(np.float32) if hot.any() else None


def _smooth(image: np.ndarray) -> np.ndarray:
    """The sky's large shapes: clipped means of boxes, with straight lines between them."""
    box = min(_BOX, *image.shape)
    rows, columns = (length // box for length in image.shape)
    boxes = image[: rows * box, : columns * box].reshape(rows, box, columns, box).swapaxes(1, 2)
    ordered = np.sort(boxes.reshape(rows, columns, -1), axis=2)
    levels = ordered[..., box * box // 5 : box * box * 7 // 10 + 1].mean(axis=2)
    down, across = (
        np.array(
            [
                np.interp(np.arange(length), (np.arange(n) + 0.5) * box - 0.5, unit)
                for unit in np.eye(n)
            ],
            np.float32,
        )
        for length, n in zip(image.shape, levels.shape, strict=True)
    )
    smooth = down.T @ levels @ across
    return smooth + np.median((image - smooth)[::5, ::5])


def _less_sky(frame: Calibrated) -> Rows:
    height = frame.shape[0]
    sample = np.array([frame.rows(y, y + 1) for y in range(height // 16, height, height // 8 or 1)])
    # A mean of the middle values, since the median of whole counts moves in steps.
    low, high = np.nanpercentile(sample, (15, 75))
    sky = sample[(sample >= low) & (sample <= high)].mean()
    return lambda start, stop: frame.rows(start, stop) - sky
