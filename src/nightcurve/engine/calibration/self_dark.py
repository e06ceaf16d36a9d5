"""A hot-pixel map from the lights themselves: stars move, and the detector's pattern stays."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from nightcurve.engine.calibration.combination import Rows, combine
from nightcurve.engine.calibration.correction import Calibrated

MOST_FRAMES = 150
FEWEST_FRAMES = 9
_MOST_OVERLAP = 0.3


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
    from photutils.background import Background2D, MedianBackground

    shape = frames[0].shape
    median = combine([_less_sky(frame) for frame in frames], shape, "median", budget_mb, progress)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        smooth = Background2D(
            median, min(32, *shape), bkg_estimator=MedianBackground(), exclude_percentile=90
        )
    return np.nan_to_num(median - smooth.background).astype(np.float32)


def _less_sky(frame: Calibrated) -> Rows:
    height = frame.shape[0]
    sample = np.array([frame.rows(y, y + 1) for y in range(height // 16, height, height // 8 or 1)])
    # A mean of the middle values, since the median of whole counts moves in steps.
    low, high = np.nanpercentile(sample, (15, 75))
    sky = sample[(sample >= low) & (sample <= high)].mean()
    return lambda start, stop: frame.rows(start, stop) - sky
