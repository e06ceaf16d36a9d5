"""How a fit's mid-time and radius would move under other data, to first order."""

from typing import NamedTuple

import numpy as np

from nightcurve.engine.common.statistics import finite_median, robust_step_scatter
from nightcurve.engine.transit.assessment import Assessment, invert
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.problem import RADIUS, TC

_WATCHED = {"tc": TC, "rp_rs": RADIUS}


class Shift(NamedTuple):
    """A parameter's move, in its own units, in its quoted errors, and in what noise would give."""

    name: str
    size: float
    in_errors: float
    in_noise: float


class Sensitivity:
    """The fit made linear about its minimum. Arrays are [point], in the problem's order."""

    def __init__(self, fit: TransitFit, assessment: Assessment) -> None:
        problem, self._fit, self._assessment = fit.problem, fit, assessment
        residuals, jacobian = problem.evaluate(fit.x)
        # A parameter on its bound cannot answer to a small change.
        loose = np.minimum(fit.x - problem.lower, problem.upper - fit.x)[problem.free] > 1e-9
        free, jacobian = problem.free[loose], jacobian[loose]
        self._points, priors = jacobian[:, : fit.n], jacobian[:, fit.n :]
        self._residuals = residuals[: fit.n]
        self._known = priors @ priors.T + np.diag(12 / (problem.upper - problem.lower)[free] ** 2)
        self._rows = {name: list(free).index(at) for name, at in _WATCHED.items() if at in free}
        self._response = self._response_of(np.ones(fit.n, bool))

    def _response_of(self, kept: np.ndarray) -> np.ndarray:
        points = self._points * kept
        return invert(points @ points.T + self._known) @ points

    def without(self, left_out: np.ndarray) -> Shift | None:
        """The larger move when these points are left out."""
        change = self._response_of(~left_out) - self._response
        spread = np.sqrt(np.abs(self._assessment.noise.covariance(change).diagonal()))
        return self._largest(-change @ self._residuals, spread)

    def under(self, ratio: np.ndarray) -> Shift | None:
        """The larger move when the flux is multiplied by `ratio`, whose own noise is white."""
        problem = self._fit.problem
        change = np.nan_to_num(ratio / finite_median(ratio) - 1) * problem.flux / problem.sigma
        spread = robust_step_scatter(change) * np.linalg.norm(self._response, axis=1)
        return self._largest(self._response @ change, spread)

    def _largest(self, moves: np.ndarray, spread: np.ndarray) -> Shift | None:
        errors = self._assessment.errors
        shifts = [
            Shift(
                name,
                moves[at],
                abs(moves[at]) / errors[name],
                abs(moves[at]) / max(spread[at], 1e-30),
            )
            for name, at in self._rows.items()
            if errors[name] > 0
        ]
        return max(shifts, key=lambda shift: min(shift.in_errors, shift.in_noise), default=None)
