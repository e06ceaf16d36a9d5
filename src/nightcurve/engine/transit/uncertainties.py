"""A fit's quick errors: from the noise of `noise.py` to one sigma of each value.

1. The coordinates' covariance is (J C⁻¹ Jᵀ + K)⁻¹, that of generalised least squares (Aitken 1936,
   Proc. R. Soc. Edinburgh 55, 42). J is the Jacobian, less what the baselines and regressors can
   absorb; C is the noise's covariance, as the field stars have widened it; K is the priors'.
2. The errors of the mid-times and the period are read off that covariance.
3. The other values are not linear in the coordinates, and may lie on a bound. So theirs is the
   distance that holds 68% of seeded draws from it; and if those are lopsided, that on each side.
4. A dip that may be noise, or has no baseline, gets at least the errors of `least_errors`.

docs/validation.md has the measured coverage.
"""

import math
from typing import NamedTuple

import numpy as np

from nightcurve.engine.transit.problem import IMPACT, Problem, VisitFit

ONE_SIGMA = 0.6827
_LOPSIDED = 3  # the ratio of two sides that a covariance can vouch for
# b is the root of its coordinate, so at 0 a prior on b would seem infinitely sharp.
_LEAST_IMPACT = 0.03


class Interval(NamedTuple):
    """One sigma: for both sides at once, above the value and below it."""

    error: float
    above: float
    below: float


UNKNOWN = Interval(math.nan, math.nan, math.nan)


def covariance_at(problem: Problem, x: np.ndarray, fits: list[VisitFit]) -> np.ndarray:
    """Return the covariance [free, free] of the free coordinates, at the minimum `x`."""
    of_shapes = problem.chain(x)[0]
    jacobians = (fit.projected(problem.changes(at, fit, of_shapes)) for at, fit in enumerate(fits))
    return invert(sum(rows @ rows.T for rows in jacobians) + prior_information(problem, x))


def prior_information(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Return the priors' information matrix K. An allowed range counts as a flat prior."""
    inside = x.copy()
    inside[IMPACT] = max(x[IMPACT], _LEAST_IMPACT)
    priors = problem.chain(inside)[2]
    return priors @ priors.T + np.diag(12 / (problem.upper - problem.lower)[problem.free] ** 2)


def invert(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of a curvature matrix whose parameters have very different scales."""
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    scale = scale * scale[:, None]
    return np.linalg.inv(matrix / scale + 1e-13 * np.eye(len(matrix))) / scale


def draw_points(problem: Problem, x: np.ndarray, covariance: np.ndarray, count: int) -> np.ndarray:
    """Return coordinates [draw, coordinate] scattered about `x` in bounds, the same every time."""
    free = problem.free
    sigmas = np.sqrt(np.abs(covariance.diagonal())) + 1e-300
    strengths, modes = np.linalg.eigh(covariance / sigmas / sigmas[:, None])
    root = (modes * np.sqrt(np.maximum(strengths, 0))) @ modes.T
    points = np.tile(x, (count, 1))
    normal = np.random.default_rng(0).standard_normal((len(sigmas), count)).T
    points[:, free] += normal @ root * sigmas
    clipped = np.clip(points, problem.lower, problem.upper)[:, free]
    allowed = (clipped == points[:, free]).all(axis=1)
    if allowed.sum() >= count // 20:
        return points[allowed]
    points[:, free] = clipped
    return points


def interval_of(draws: np.ndarray, best: float) -> Interval:
    """Return the distances from `best` that hold 68% of all draws, and of those on each side."""
    offsets = draws[np.isfinite(draws)] - best

    def reach(distances: np.ndarray) -> float:
        at = int(ONE_SIGMA * len(distances))
        return float(np.partition(distances, at)[at]) if len(distances) > 5 else 0.0

    error = reach(np.abs(offsets))
    sides = reach(offsets[offsets > 0]), reach(-offsets[offsets < 0])
    sides = sides if max(sides) > _LOPSIDED * min(sides) else (error, error)
    return Interval(error, *sides) if error > 0 else UNKNOWN


def term_errors(
    problem: Problem, x: np.ndarray, at: int, fit: VisitFit, covariance: np.ndarray
) -> np.ndarray:
    """Return the errors of a visit's baseline and coefficients, with the transit's share."""
    changes = fit.noise.whiten(problem.changes(at, fit, problem.chain(x)[0]))
    pulls = fit.inverse @ fit.basis[:, : len(fit.misfit)] @ changes.T
    return np.sqrt(np.abs((fit.inverse + pulls @ covariance @ pulls.T).diagonal()))


def least_errors(values: dict[str, float], reach: float) -> dict[str, float]:
    """Return errors that put zero depth, and mid-times `reach` days away, within four sigma."""
    return {"tc": reach / 4, "depth_ppt": values["depth_ppt"] / 4, "rp_rs": values["rp_rs"] / 4}
