"""One light curve as a fit of several takes it, whether it came from a series or from a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Dataset:
    """Arrays are [point], in any order and with NaN for what is unknown. Times are in days."""

    source: str
    time: np.ndarray
    flux: np.ndarray
    error: np.ndarray | None = None
    regressors: Mapping[str, np.ndarray] = field(default_factory=dict)
    band: str = ""
    scale: str = "BJD_TDB"
    exposure: float = 0.0  # seconds over which the model is averaged
    dilution: float = 0.0  # other stars' light in the aperture, over the target's
    widening: float = 1.0  # on its errors, by the evidence of its night's field stars


def night_numbers(time: np.ndarray) -> np.ndarray:
    """For each time, which night it is of, counted from 0. A gap of eight hours starts another."""
    known = np.sort(time[np.isfinite(time)])
    starts = known[1:][np.diff(known) > 1 / 3]
    return np.searchsorted(starts, np.nan_to_num(time), side="right")
