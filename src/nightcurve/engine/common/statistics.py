"""Statistics that leave out unknown values, or shrug off wild ones."""

import math

import numpy as np

MAD_TO_SIGMA = 1.4826
"""A Gaussian's standard deviation over its median absolute deviation."""


def finite(values: np.ndarray) -> np.ndarray:
    """The known values; none of a column of text."""
    return values[np.isfinite(values)] if values.dtype.kind in "fiub" else np.empty(0)


def finite_median(values: np.ndarray) -> float:
    """NaN where no value is known."""
    known = finite(values)
    return float(np.median(known)) if known.size else math.nan


def middle_value(values: np.ndarray) -> float:
    """As `finite_median`, but never a mean of two, which may lie either side of 24 h."""
    known = np.sort(finite(values))
    return float(known[known.size // 2]) if known.size else math.nan


def robust_sigma(values: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return float(MAD_TO_SIGMA * np.median(np.abs(values - np.median(values))))


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Over an odd number of finite values, mirrored at the ends."""
    padded = np.pad(values, width // 2, mode="reflect")
    windows = np.stack([padded[at : at + len(values)] for at in range(width)], axis=1)
    return np.sort(windows, axis=1)[:, width // 2]


def step_scatter(values: np.ndarray) -> float:
    """The white noise of a series in time order, from the steps between its values."""
    return float(np.std(np.diff(values)) / math.sqrt(2))


def robust_step_scatter(values: np.ndarray) -> float:
    """As `step_scatter`, but blind to outliers and to the edges of a dip."""
    steps = np.abs(np.diff(values))
    typical = MAD_TO_SIGMA * float(np.median(steps))
    ordinary = steps[steps <= 4 * typical]
    return float(np.sqrt(np.mean(ordinary**2) / 2))


def clipped_sigma(values: np.ndarray) -> float:
    """A clipped standard deviation; unlike the MAD it copes with counts of a few ADU."""
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return 0.0
    offsets = values - np.median(values)
    limit = 2.5 * np.percentile(np.abs(offsets), 85)
    clipped = offsets[np.abs(offsets) <= limit].std()
    # Where stars cover much of the image, only the side below the median is free of them.
    below = offsets[offsets < 0]
    return float(min(clipped, 2 * np.median(-below)) if below.size > 0.3 * values.size else clipped)
