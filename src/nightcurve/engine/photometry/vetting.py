"""Choosing comparisons and a radius once the night has been measured."""

import math
import warnings

import numpy as np

from nightcurve.engine.common.formatting import counted
from nightcurve.engine.photometry.apertures import UNUSABLE, Flag

VARIES = "varies"
THICK_CLOUD = 0.1  # of the usual light

_FEWEST_ROWS = 8
_FEWEST_KEPT = 3


def vet_comparisons(sums: np.ndarray, candidates: list[int]) -> dict[int, str]:
    """Why each refused candidate is refused. `sums` is `SUM[row, star]`, in time order.

    The target takes no part, so the choice cannot shape its curve.
    """
    sums = sums[~clouded(sums, candidates)]
    flags = sums["flags"][:, candidates]
    gaps = ((flags & UNUSABLE != 0) | ~(sums["net"][:, candidates] > 0)).mean(axis=0)
    # Gaps are borne only if no star is whole.
    tolerated = gaps.min() if gaps.min() == 0 else gaps.min() + 0.02
    refused = {
        star: _gap_reason(flags[:, at])
        for at, star in enumerate(candidates)
        if gaps[at] > tolerated
    }
    kept = [star for star in candidates if star not in refused]
    whole = (sums["net"][:, kept] > 0).all(axis=1)
    if whole.sum() >= _FEWEST_ROWS and len(kept) >= _FEWEST_KEPT:
        net, error = (sums[name][whole][:, kept] for name in ("net", "error"))
        refused |= {kept[at]: reason for at, reason in _unsteady(net, error).items()}
    return refused


def clouded(sums: np.ndarray, stars: list[int]) -> np.ndarray:
    """The rows that lost nearly all their light. They count against no star."""
    net = sums["net"][:, stars]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # stars with no values
        return np.nanmedian(net / np.nanmedian(net, axis=0), axis=1) < THICK_CLOUD


def _gap_reason(flags: np.ndarray) -> str:
    for flag, reason in ((Flag.SATURATED, "saturated"), (Flag.EDGE | Flag.NO_SKY, "off the frame")):
        if count := np.count_nonzero(flags & flag):
            return f"{reason} in {counted(count, 'frame')}"
    return "too faint in some frames"


def _unsteady(net: np.ndarray, error: np.ndarray) -> dict[int, str]:
    level = np.median(net, axis=0)
    scaled = net / level
    relative = scaled / _common_trend(scaled, level)[:, None]
    relative /= np.median(relative, axis=0)
    # Frames dimmed by cloud are noisy for every star, and are weighted down for all alike.
    weights = np.median(net / error, axis=1) ** 2
    scatter = np.sqrt(np.average((relative - 1) ** 2, axis=0, weights=weights))
    pairs = np.minimum(weights[1:], weights[:-1])
    white = np.sqrt(np.average(np.diff(relative, axis=0) ** 2, axis=0, weights=pairs) / 2)
    slow = np.sqrt(np.maximum(scatter**2 - white**2, 0))
    variable = (scatter > white * (1.15 + 3 / math.sqrt(len(net)))) & (
        slow > max(3 * np.median(slow), 0.001)
    )
    refused = {
        at: f"{VARIES} by {1000 * slow[at]:.0f} ppt" for at in np.flatnonzero(variable).tolist()
    }
    # Add stars, the quietest for their light first, while the sum's noise still falls.
    variance = (np.maximum(scatter, np.median(error / net, axis=0) * 0.1) * level) ** 2
    order = [at for at in np.argsort(variance / level).tolist() if at not in refused]
    noise = np.sqrt(np.cumsum(variance[order])) / np.cumsum(level[order])
    count = max(int(np.flatnonzero(noise <= 1.02 * noise.min())[-1]) + 1, _FEWEST_KEPT)
    return refused | dict.fromkeys(order[count:], "would add more noise than light")


def _common_trend(scaled: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The transparency: a sum of the stars that follow the median, so that no variable leads it."""
    trend = np.median(scaled, axis=1)
    straying = np.std(scaled / trend[:, None], axis=0)
    steady = straying <= np.percentile(straying, 60)
    return scaled[:, steady] @ level[steady] / level[steady].sum()


def target_scatter(sums: np.ndarray, target: int, comparisons: list[int]) -> float:
    """The target's fractional point-to-point scatter, which a transit hardly changes."""
    net = sums["net"]
    with np.errstate(all="ignore"):
        flux = net[:, target] / (net[:, comparisons].sum(axis=1) if comparisons else 1)
        flux = np.log(flux[flux > 0])
    if len(flux) < max(_FEWEST_ROWS, 0.9 * np.isfinite(net[:, target]).sum()):
        return math.inf
    # Steps over one to three frames also see the seeing, which small apertures suffer from.
    steps = np.abs(np.concatenate([flux[lag:] - flux[:-lag] for lag in (1, 2, 3)]))
    return float(np.sqrt(np.mean(np.minimum(steps, 5 * np.median(steps)) ** 2) / 2))


def best_radius(scatters: list[float], fallback: int) -> int:
    """The largest radius whose scatter is as good as the least; larger ones forgive more."""
    least = min(scatters)
    if math.isinf(least):
        return fallback
    return max(at for at, scatter in enumerate(scatters) if scatter <= 1.02 * least)
