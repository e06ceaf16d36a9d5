"""Finding the level at which a night's stars clip, when no header or first frame has shown it."""

import math
import warnings

import numpy as np

from nightcurve.engine.frames.frame_info import FULL_SCALES

_FEWEST_ROWS = 8


def clipping_level(sums: np.ndarray) -> float | None:
    """The raw level (ADU) that stars' peaks do not pass, if there is one.

    `sums` is `SUM[row, star]`. A converter clips at one exact value. A full well, or a ceiling
    that calibration has blurred, shows as a peak that no longer follows the seeing.
    """
    peaks = np.nan_to_num(sums["raw_peak"])
    top = float(peaks.max(initial=0))
    if top <= 0:
        return None
    at_top = peaks == top
    just_below = int(np.sum(~at_top & (peaks >= top - max(3 * (top > 2), 0.002 * top))))
    # Copies of one frame repeat their peaks too, but their counts as well.
    ties = np.unique(sums["net"][at_top]).size
    if top in FULL_SCALES[1:] or ties > max(2, 2 * just_below):
        return top
    brightest = np.flatnonzero(np.median(peaks, axis=0) > 0.5 * top)[:30]
    expected = _usual_heights(sums, top) if len(brightest) else None
    if expected is None:
        return None
    return min(
        filter(None, (_plateau(sums[:, at], expected, top) for at in brightest)), default=None
    )


def _usual_heights(sums: np.ndarray, top: float) -> np.ndarray | None:
    """The logarithm by which the peaks of clear stars, well under the `top`, rise and fall."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fainter = (np.nanmax(sums["raw_peak"], axis=0) < 0.8 * top) & (
            np.nanmedian(sums["net"] / sums["error"], axis=0) > 30
        )
        if fainter.sum() < 2:
            return None
        height = (sums["peak"] - sums["sky"])[:, fainter]
        return np.nanmedian(np.log(height / np.nanmedian(height, axis=0)), axis=1)


def _plateau(star: np.ndarray, expected: np.ndarray, top: float) -> float | None:
    """The level at which a star's peak stays while fainter stars' peaks rise and fall."""
    height, raw = star["peak"] - star["sky"], star["raw_peak"]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        known = np.isfinite(expected) & (height > 0)
        sharp = known & (expected >= np.nanpercentile(expected, 50))
    if sharp.sum() < _FEWEST_ROWS or np.std(expected[sharp]) < 0.015:
        return None
    x, y = expected[sharp] - expected[sharp].mean(), np.log(height[sharp])
    slope = x @ y / (x @ x)
    scatter = float(np.std(y - slope * x))
    level = float(np.percentile(raw[sharp], 10))
    stuck = slope < 0.35 and (1 - slope) * math.sqrt(x @ x) > 6 * scatter and scatter < 0.02
    return level if stuck and level > 0.85 * top else None
