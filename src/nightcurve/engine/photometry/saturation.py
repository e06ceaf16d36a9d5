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
    levels = [level for star in brightest if (level := _plateau(sums, star, top))]
    return min(levels, default=None)


def _plateau(sums: np.ndarray, star: int, top: float) -> float | None:
    """The level at which a star's peak stays while fainter stars' peaks rise and fall."""
    height, raw = sums["peak"] - sums["sky"], sums["raw_peak"]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fainter = (np.nanmax(raw, axis=0) < 0.8 * top) & (
            np.nanmedian(sums["net"] / sums["error"], axis=0) > 30
        )
        if fainter.sum() < 2:
            return None
        expected = np.nanmedian(
            np.log(height[:, fainter] / np.nanmedian(height[:, fainter], axis=0)), axis=1
        )
        known = np.isfinite(expected) & (height[:, star] > 0)
        sharp = known & (expected >= np.nanpercentile(expected, 50))
    if sharp.sum() < _FEWEST_ROWS or np.std(expected[sharp]) < 0.015:
        return None
    x, y = expected[sharp] - expected[sharp].mean(), np.log(height[sharp, star])
    slope = x @ y / (x @ x)
    scatter = float(np.std(y - slope * x))
    level = float(np.percentile(raw[sharp, star], 10))
    stuck = slope < 0.35 and (1 - slope) * math.sqrt(x @ x) > 6 * scatter and scatter < 0.02
    return level if stuck and level > 0.85 * top else None
