"""Levenberg-Marquardt within bounds.

scipy's solver costs 0.7 s to import and, for problems of our size, more per step than the model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Residuals = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class LeastSquaresSolution:
    x: np.ndarray
    cost: float
    steps: int
    converged: bool
    gain: float  # by which the cost fell


def minimise(
    evaluate: Residuals,
    x: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    tolerance: float,
    max_steps: int,
    shorten: Callable[[np.ndarray, np.ndarray], np.ndarray],
    to_beat: float = np.inf,
) -> LeastSquaresSolution:
    """Minimise a sum of squares. `evaluate` gives the residuals and the Jacobian [x, residual].

    `shorten(x, trial)` may draw a trial point back towards x. A descent that shows no
    prospect of a cost below `to_beat` is given up.
    """
    lower, upper = bounds
    x = np.clip(x, lower, upper)
    residuals, jacobian = evaluate(x)
    cost, damping, growth = float(residuals @ residuals), 1e-3, 4.0
    scale, first = np.full(len(x), 1e-12), cost

    def solution(x: np.ndarray, cost: float, steps: int, converged: bool) -> LeastSquaresSolution:
        return LeastSquaresSolution(x, cost, steps, converged, first - cost)

    if not len(x):
        return solution(x, cost, 0, True)
    for step in range(max_steps):
        gradient, curvature = jacobian @ residuals, jacobian @ jacobian.T
        scale = np.maximum(scale / 4, curvature.diagonal() + 1e-12)
        move = _bounded_move(curvature + np.diag(damping * scale), gradient, lower - x, upper - x)
        hoped = _expected_gain(move, gradient, curvature)
        if 0 <= hoped < tolerance * min(1.0, 1e-3 / damping):
            return solution(x, cost, step, True)
        if damping > 1e7:
            # No step helps. That is a minimum only if a free step would promise little too.
            free = _bounded_move(curvature + np.diag(0.01 * scale), gradient, lower - x, upper - x)
            return solution(x, cost, step, _expected_gain(free, gradient, curvature) < 1)
        if step and damping < 0.01 and hoped >= 0 and cost - 6 * hoped > to_beat:
            return solution(x, cost, step, False)
        trial = shorten(x, np.clip(x + move, lower, upper))
        new_residuals, new_jacobian = evaluate(trial)
        gained = cost - float(new_residuals @ new_residuals)
        if not gained > 0:
            damping, growth = damping * growth, growth * 2
            continue
        quality = gained / max(_expected_gain(trial - x, gradient, curvature), gained)
        if gained < tolerance and hoped < 10 * tolerance:
            return solution(trial, cost - gained, step + 1, True)
        damping, growth = max(damping * max(0.1, 1 - (2 * quality - 1) ** 3), 1e-10), 4.0
        x, cost, residuals, jacobian = trial, cost - gained, new_residuals, new_jacobian
    return solution(x, cost, max_steps, False)


def _expected_gain(move: np.ndarray, gradient: np.ndarray, curvature: np.ndarray) -> float:
    return float(-move @ (2 * gradient + curvature @ move))


def _bounded_move(
    curvature: np.ndarray, gradient: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Return Newton's step. A parameter that would cross its bound stops on it; the rest adapt."""
    system, target = curvature.copy(), -gradient
    move = np.linalg.solve(system, target)
    for _ in range(len(move)):
        allowed = np.clip(move, least, most)
        crossing = np.flatnonzero(np.abs(move - allowed) > 1e-13)
        if not len(crossing):
            break
        first = crossing[np.argmin(allowed[crossing] / move[crossing])]
        system[first] = 0
        system[first, first], target[first] = 1, allowed[first]
        move = np.linalg.solve(system, target)
    return move
