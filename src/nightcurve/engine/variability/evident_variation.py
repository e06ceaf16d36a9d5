"""What shows at a glance that a light curve is a variable's, and was not taken for a transit."""

import numpy as np

from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.lightcurve.light_curve import night_numbers

_DEEPEST_TRANSIT = 0.2  # of the flux; TOI-6894 b's, across a red dwarf, is 0.17
_LEAST_ERRORS = 6  # the middle 80% of pure noise spans 2.6 errors
_FEWEST_POINTS = 10  # that could show a transit
_FEWEST_NIGHTS = 5


def plainly_varies(time: np.ndarray, flux: np.ndarray, error: np.ndarray | None) -> bool:
    """Return whether the points are too sparse to show a transit, or change too much for one."""
    return is_sparse(time) or _outdoes_transits(flux, error)


def is_sparse(time: np.ndarray) -> bool:
    """Return whether the points are a few on each of many nights."""
    counts = np.bincount(night_numbers(time[np.isfinite(time)]))
    return len(counts) >= _FEWEST_NIGHTS and bool(np.median(counts) < _FEWEST_POINTS)


def _outdoes_transits(flux: np.ndarray, error: np.ndarray | None) -> bool:
    """Return whether the flux ranges more widely than a transit or its errors could make it.

    The highest and lowest tenths are left out, so that a few spoiled frames do not count.
    """
    known = np.isfinite(flux)
    if known.sum() < _FEWEST_POINTS:
        return False
    faint, bright = np.percentile(flux[known], (10, 90))
    noise = 0 if error is None else np.nan_to_num(finite_median(error))
    return bool(
        faint > 0 and bright - faint > max(_DEEPEST_TRANSIT * bright, _LEAST_ERRORS * noise)
    )
