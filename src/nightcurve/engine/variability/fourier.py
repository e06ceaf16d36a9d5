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
    residuals: np.ndarray  # of the points as they were given, less their group's offset too
    misfit: float  # their mean square, weighted

    @property
    def harmonics(self) -> int:
        return len(self.coefficients) // 2

    def at(self, time: np.ndarray) -> np.ndarray:
        return design(time / self.period, self.harmonics) @ self.coefficients

    def slope(self, time: np.ndarray) -> np.ndarray:
        """The change in a day."""
        step = 1e-5 * self.period
        return (self.at(time + step) - self.at(time - step)) / (2 * step)

    def seen(self) -> np.ndarray:
        """A fine grid of the phases that lie near a point."""
        grid = np.linspace(0, 1, 4000, endpoint=False)
        after = np.searchsorted(self.phases, grid)
        wrapped = np.concatenate([self.phases[-1:] - 1, self.phases, self.phases[:1] + 1])
        return grid[np.minimum(grid - wrapped[after], wrapped[after + 1] - grid) < 0.01]

    def extremes(self) -> tuple[float, float, float]:
        """The first time of the least value, that value and the greatest, at phases seen."""
        values = self.at((seen := self.seen()) * self.period)
        return float(seen[values.argmin()] * self.period), float(values.min()), float(values.max())

    def crest(self) -> float:
        """The first time of the greatest value."""
        seen = self.seen() * self.period
        return float(seen[self.at(seen).argmax()])


def fit_harmonics(
    time: np.ndarray,
    values: np.ndarray,
    error: np.ndarray | None,
    period: float,
    groups: np.ndarray | None = None,
    harmonics: range | None = None,
    correlation: float = 1.0,
) -> FoldedShape:
    """The least-squares Fourier series with the lowest BIC. Times are days, from any origin.

    Each of the `groups`, numbered from 0, has its own offset (Harris et al. 1989, Icarus 77, 171).
    `correlation` is the number of points that count as one.
    """
    # Errors are trusted only so far: a few tiny ones must not lead the fit.
    weights = np.ones(len(time)) if error is None else 1 / np.maximum(error, np.median(error))
    groups = np.zeros(len(time), int) if groups is None else groups
    harmonics = harmonics or range(1, int(np.clip(len(time) // 8, 1, _MOST_HARMONICS)) + 1)
    waves = design(time / period, harmonics[-1])[:, 1:]
    centred = without_offsets(np.column_stack([waves, values]), weights, groups) * weights[:, None]
    products = centred.T @ centred
    # A wave far higher than the points' scatter could hide among the offsets, or where no point
    # holds it. A weak prior of twice that scatter prevents it.
    ridge = 1e-7 * np.mean(weights**2) * len(time)
    loose = np.linalg.solve(
        products[:-1, :-1] + ridge * np.eye(len(products) - 1), products[:-1, -1]
    )
    unexplained = max(1 - loose @ products[:-1, -1] / max(products[-1, -1], 1e-300), 0)
    ridge += correlation * unexplained * np.mean(weights**2) / 4
    fits = []
    for count in (2 * each for each in harmonics):
        curvature = products[:count, :count] + ridge * np.eye(count)
        solved = np.linalg.solve(curvature, products[:count, -1])
        misfit = float(np.mean((centred[:, :count] @ solved - centred[:, -1]) ** 2)) + 1e-300
        free = count + int(groups.max()) + 1
        # The last term matters only when the points are few (Hurvich and Tsai 1989).
        penalty = free * math.log(len(time)) + 2 * free * (free + 1) / max(
            len(time) - free - 1, 0.1
        )
        fits.append((len(time) / correlation * math.log(misfit) + penalty, misfit, solved))
    bic, misfit, solved = min(fits, key=lambda fit: fit[0])
    rest = values - waves[:, : len(solved)] @ solved
    coefficients = np.append(np.average(rest, weights=weights**2), solved)
    residuals = without_offsets(rest[:, None], weights, groups)[:, 0]
    return FoldedShape(period, coefficients, bic, np.sort(time / period % 1), residuals, misfit)


def without_offsets(columns: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each column [point, column] less its mean in each group. `weights` are inverse errors."""
    totals = np.maximum(np.bincount(groups, weights**2), 1e-300)
    means = np.column_stack([np.bincount(groups, weights**2 * each) / totals for each in columns.T])
    return columns - means[groups]


def design(cycles: np.ndarray, harmonics: int) -> np.ndarray:
    """[point, term]: 1, then the cosine and the sine of each harmonic."""
    turns = np.cumprod(np.repeat(np.exp(2j * np.pi * cycles)[:, None], harmonics, axis=1), axis=1)
    return np.column_stack([np.ones(len(cycles)), turns.view(float)])
