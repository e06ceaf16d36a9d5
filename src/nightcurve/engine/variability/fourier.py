"""A periodic light curve's shape, as a sum of harmonics."""

import math
from dataclasses import dataclass

import numpy as np

_MOST_HARMONICS = 16


@dataclass(frozen=True, eq=False)
class FoldedShape:
    """`coefficients` are the mean, then a cosine's and a sine's for each harmonic."""

    period: float
    coefficients: np.ndarray
    bic: float
    phases: np.ndarray  # of the points, sorted

    def at(self, time: np.ndarray) -> np.ndarray:
        return _design(time / self.period, len(self.coefficients) // 2) @ self.coefficients

    def extremes(self) -> tuple[float, float, float]:
        """The first time of minimum, the least value and the greatest, at phases that were seen."""
        grid = np.linspace(0, 1, 4000, endpoint=False)
        after = np.searchsorted(self.phases, grid)
        wrapped = np.concatenate([self.phases[-1:] - 1, self.phases, self.phases[:1] + 1])
        seen = grid[np.minimum(grid - wrapped[after], wrapped[after + 1] - grid) < 0.01]
        values = self.at(seen * self.period)
        return float(seen[values.argmin()] * self.period), float(values.min()), float(values.max())


def fit_harmonics(
    time: np.ndarray, values: np.ndarray, error: np.ndarray | None, period: float
) -> FoldedShape:
    """The least-squares Fourier series with the lowest BIC. Times are days, from any origin."""
    # Errors are trusted only so far: a few tiny ones must not lead the fit.
    weights = np.ones(len(time)) if error is None else 1 / np.maximum(error, np.median(error))
    most = int(np.clip(len(time) // 8, 1, _MOST_HARMONICS))
    design, target = _design(time / period, most) * weights[:, None], values * weights
    curvature, gradient = design.T @ design, design.T @ target
    shapes = []
    for count in range(3, 2 * most + 2, 2):
        solved = np.linalg.lstsq(curvature[:count, :count], gradient[:count], rcond=1e-10)[0]
        misfit = float(np.mean((design[:, :count] @ solved - target) ** 2)) + 1e-300
        bic = len(time) * math.log(misfit) + count * math.log(len(time))
        shapes.append(FoldedShape(period, solved, bic, np.sort(time / period % 1)))
    return min(shapes, key=lambda shape: shape.bic)


def _design(cycles: np.ndarray, harmonics: int) -> np.ndarray:
    angles = 2 * np.pi * cycles[:, None] * np.arange(1, harmonics + 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(cycles), -1)
    return np.column_stack([np.ones(len(cycles)), waves])
