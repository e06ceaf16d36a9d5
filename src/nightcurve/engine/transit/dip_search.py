"""Where a transit might be: every box-shaped dip, weighed together with the regressors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.statistics import running_median

_MOST_EDGES = 100
_FEWEST_POINTS = 3


@dataclass(frozen=True)
class Dip:
    centre: float
    length: float
    depth: float
    gain: float  # in chi-square


def tame_outliers(values: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    """Return `values` with lone spikes drawn in to 3 sigma of their neighbours."""
    local = running_median(values, 5)
    return np.clip(values, local - 3 * sigma, local + 3 * sigma)


def orthonormal(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that span `rows`, whatever their scales and redundancies."""
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    strengths, directions = np.linalg.eigh(unit @ unit.T)
    real = strengths > 1e-11
    return (directions[:, real] / np.sqrt(strengths[real])).T @ unit


def find_dips(
    time: np.ndarray, flux: np.ndarray, sigma: np.ndarray, design: np.ndarray, period: float
) -> Iterator[Dip]:
    """Yield distinct box-shaped dips, the strongest first.

    `time` (days, sorted), `flux` and `sigma` are [point]; `design` is [regressor, point] and
    includes a constant row. This is the box search of Kovács, Zucker & Mazeh (2002, A&A 391, 369)
    at one period, with the regressors projected out.
    """
    basis = orthonormal(design / sigma)
    scaled = tame_outliers(flux, sigma) / sigma
    residual = scaled - (basis @ scaled) @ basis
    phase = (time - time[0]) % period
    order = np.argsort(phase, kind="stable")
    cuts = np.linspace(0, len(time), min(len(time), _MOST_EDGES) + 1).astype(int)
    terms = np.vstack([residual, 1 / sigma, basis])[:, order] / sigma[order]
    sums = np.hstack([np.zeros((len(terms), 1)), terms.cumsum(axis=1)])[:, cuts]
    first, last = phase[order][np.minimum(cuts, len(time) - 1)], phase[order][cuts - 1]

    # Entry [i, j] is the box from cut i to cut j; with j < i it wraps round in phase, and is
    # the complement of box [j, i], which the constant makes the same fit upside down.
    drop = sums[0][:, None] - sums[0]
    overlap = sums[2:].T @ sums[2:]
    own = np.diag(overlap)
    norm = np.abs(sums[1] - sums[1][:, None]) - (own[:, None] + own - 2 * overlap)
    wraps = cuts < cuts[:, None]
    count = cuts - cuts[:, None] + len(time) * wraps
    length = last - first[:, None] + period * wraps
    possible = (count >= _FEWEST_POINTS) & (length < period / 2) & (norm > 1e-9 * sums[1, -1])
    depth = np.divide(drop, norm, out=np.zeros_like(drop), where=possible & (drop > 0))
    gain = drop * depth

    for _ in range(6):
        i, j = np.unravel_index(np.argmax(gain), gain.shape)
        if gain[i, j] <= 0:
            return
        centre = _best_covered(time, time[0] + first[i] + length[i, j] / 2, length[i, j], period)
        yield Dip(centre, float(length[i, j]), float(depth[i, j]), float(gain[i, j]))
        near = max(0.3 * count[i, j], 2)
        gain[np.ix_(np.abs(cuts - cuts[i]) <= near, np.abs(cuts - cuts[j]) <= near)] = 0


def _best_covered(time: np.ndarray, centre: float, length: float, period: float) -> float:
    """Return the transit, a whole number of periods from `centre`, that has the most points."""
    if time[-1] - time[0] < period / 2:
        return float(centre)
    cycles = np.round((time - centre) / period)
    near = np.abs(time - centre - cycles * period) <= length / 2 + 1e-9
    numbers, counts = np.unique(cycles[near], return_counts=True)
    return float(centre + period * numbers[np.argmax(counts)])
