"""Noise in a light curve: its correlated part, how it bins down, and scintillation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.statistics import MAD_TO_SIGMA
from nightcurve.engine.transit.dip_search import orthonormal

_MOST_BINS = 56
# The minutes over which correlated noise persists, and the share of it that is smooth.
# Without a smooth kind, a pulsating comparison would be read as a huge slow drift.
_MEMORIES, _SMOOTHNESS = np.array([(4, 0), (12, 0), (36, 0), (108, 0), (9, 0.95)]).T
_RATIOS = np.geomspace(0.1, 6, 15) ** 2  # its variance over that of the white noise
_WHITE_PRIOR = 0.6


@dataclass(frozen=True, eq=False)
class Noise:
    """White noise plus correlated noise, as a weighted set of possibilities.

    One night seldom pins the correlated part down, so every strength and memory that the
    residuals allow counts by its probability. Arrays are [memory, strength]; variances are in
    units of each point's sigma squared, since the cloud or twilight that raises one kind of noise
    raises the other. The correlated part is constant within a bin of points.
    """

    weights: np.ndarray
    white: np.ndarray
    red: np.ndarray
    kernels: np.ndarray  # [memory, bin, bin]
    starts: np.ndarray  # the first point of each bin
    sizes: np.ndarray

    @property
    def white_variance(self) -> float:
        return float((self.weights * self.white).sum())

    @property
    def kernel(self) -> np.ndarray:
        """The expected covariance of the correlated noise between bins."""
        return np.tensordot((self.weights * self.red).sum(axis=1), self.kernels, 1)

    def binned(self, rows: np.ndarray) -> np.ndarray:
        """How much each row responds to a unit of correlated noise in each bin."""
        return np.add.reduceat(rows, self.starts, axis=-1)

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        """Of the sums that `rows` make of the noise."""
        binned = self.binned(rows)
        return self.white_variance * rows @ rows.T + binned @ self.kernel @ binned.T

    def chance(self, row: np.ndarray, value: float, dof: int) -> float:
        """The probability that `row`'s sum of noise alone is `value` or more."""
        binned = self.binned(row)
        variance = self.white * (row @ row) + self.red * (self.kernels @ binned @ binned)[:, None]
        # Wallace's approximation turns Student's t into a normal deviate.
        deviates = (
            np.sqrt(dof * np.log1p(value**2 / variance / dof)) * (8 * dof + 1) / (8 * dof + 3)
        )
        tails = [math.erfc(math.copysign(z, value) / math.sqrt(2)) / 2 for z in deviates.flat]
        return float(self.weights.ravel() @ tails)


def estimate_noise(
    time: np.ndarray, residuals: np.ndarray, fitted: np.ndarray, red: bool = True
) -> Noise:
    """The white and correlated noise in a fit's residuals.

    `time` (days) and `residuals` are [point], and `fitted` is the Jacobian [parameter, point]; both
    are in units of each point's sigma. The likelihood is the restricted one of Patterson & Thompson
    (1971, Biometrika 58, 545), which allows for the noise that the fit has absorbed.
    """
    return noise_estimator(time, fitted, red)(residuals)


def noise_estimator(
    time: np.ndarray, fitted: np.ndarray, red: bool = True
) -> Callable[[np.ndarray], Noise]:
    """`estimate_noise` for many curves of the same times and fit, which share most of the work."""
    count = len(time)
    starts = np.linspace(0, count, min(count, _MOST_BINS), endpoint=False).astype(int)
    sizes = np.diff(starts, append=count)
    basis = orthonormal(fitted)
    middles = np.add.reduceat(time, starts) / sizes
    lags = 1440 * np.abs(middles - middles[:, None]) / _MEMORIES[:, None, None]
    smooth = _SMOOTHNESS[:, None, None]
    kernels = smooth * np.exp(-(lags**2)) + (1 - smooth) * np.exp(-lags)
    roots = np.linalg.cholesky(kernels + 1e-9 * np.eye(len(starts)))
    # Only the bins' means speak for correlated noise. Were the Jacobian not binned too, huge
    # steps between bins, less a smooth trend, could pose as structure inside them.
    scale = np.sqrt(sizes)
    absorbed = orthonormal(np.add.reduceat(basis, starts, axis=1) / scale)
    seen = (np.eye(len(starts)) - absorbed.T @ absorbed) * scale @ roots
    strengths, modes = np.linalg.eigh(seen.mT @ seen)
    patterns = seen @ modes
    ratios = np.concatenate([[0.0], _RATIOS])
    gains = 1 + ratios[:, None] * np.maximum(strengths, 0)[:, None, :]
    spread = np.log(gains).sum(axis=2)
    # Strong correlated noise is rarer than weak.
    prior = 1 / (1 + 4 * _RATIOS)
    prior = np.concatenate([[_WHITE_PRIOR], (1 - _WHITE_PRIOR) * prior / prior.sum()])

    def estimate(residuals: np.ndarray) -> Noise:
        whole = residuals - (basis @ residuals) @ basis
        # Outliers add to the white noise, but two that are neighbours are no sign of correlation.
        limit = 3 * MAD_TO_SIGMA * np.median(np.abs(whole))
        residuals = np.clip(whole, -limit, limit)
        residuals -= (basis @ residuals) @ basis
        dof, total = max(count - len(basis), 1), float(residuals @ residuals) + 1e-12
        spikes = max(float(whole @ whole) - total, 0) / dof

        signal = (np.add.reduceat(residuals, starts) / scale) @ patterns

        left = np.maximum(
            total - ratios * (signal[:, None, :] ** 2 / gains).sum(axis=2), 1e-9 * total
        )
        likelihood = -0.5 * spread - 0.5 * dof * np.log(left)
        if not red:
            likelihood[:, 1:] = -np.inf
        weights = prior * np.exp(likelihood - likelihood.max())
        white = left / dof
        return Noise(
            weights / weights.sum(), white + spikes, white * ratios, kernels, starts, sizes
        )

    return estimate


@dataclass(frozen=True, eq=False)
class BinnedScatter:
    minutes: np.ndarray
    rms: np.ndarray
    expected: np.ndarray  # were the noise white


def binned_scatter(time: np.ndarray, residuals: np.ndarray) -> BinnedScatter:
    """The RMS of residuals averaged over ever more points, down to six bins."""
    order = np.argsort(time)
    residuals = residuals[order] - residuals.mean()
    sizes = np.unique(np.geomspace(1, max(len(time) // 6, 1), 24).round().astype(int))
    # Bins at every offset: each point counts, and the curve is smoother.
    sums = np.concatenate([[0], residuals.cumsum()])
    rms = [np.sqrt(np.mean((sums[n:] - sums[:-n]) ** 2) / (1 - n / len(time))) / n for n in sizes]
    cadence = float(np.median(np.diff(time[order]))) * 1440
    return BinnedScatter(sizes * cadence, np.array(rms), rms[0] / np.sqrt(sizes))


def scintillation(
    diameter_cm: float, airmass: np.ndarray, exposure: np.ndarray | float, elevation: float
) -> np.ndarray:
    """The fractional noise for seconds of exposure and metres of elevation.

    Young's formula, as Collins et al. (2017, AJ 153, 77) give it.
    """
    height = math.exp(-elevation / 8000)
    return 0.09 * diameter_cm ** (-2 / 3) * airmass**1.75 / np.sqrt(2 * exposure) * height
