"""The MCMC of a joint fit. Baselines, regressors and correlated noise are integrated out."""

from collections.abc import Callable

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.transit.joint_fit import JointFit
from nightcurve.engine.transit.joint_problem import PERIOD
from nightcurve.engine.transit.mcmc import ALL_LOCKED, MOST_STEPS, Posterior, run_chain
from nightcurve.engine.transit.model import transit_flux
from nightcurve.engine.transit.problem import COORDINATES, IMPACT, WIDTH
from nightcurve.engine.transit.settings import PARAMETERS


def sample_jointly(
    fit: JointFit, progress: Progress = silently, max_steps: int = MOST_STEPS, seed: int = 0
) -> Posterior:
    """As `sample_posterior`, with the same priors."""
    free = fit.problem.free
    if not len(free):
        raise InputError(ALL_LOCKED)
    walkers = max(40, 3 * len(free))
    starts = np.random.default_rng(seed).permutation(fit.draws(40 * walkers, scale=0.5))[:walkers]
    starts[:, IMPACT] = np.sqrt(starts[:, IMPACT])
    chain, figures = run_chain(_log_probability(fit), starts[:, free], progress, max_steps, seed)
    names = [COORDINATES[at] for at in free if at < PERIOD]
    sampled = (*(name for name in PARAMETERS if name in names), *["period"] * (PERIOD in free))
    return Posterior(fit.quantities(_coordinates(fit, chain)), sampled, *figures)


def _coordinates(fit: JointFit, positions: np.ndarray) -> np.ndarray:
    points = np.tile(fit.x, (len(positions), 1))
    points[:, fit.problem.free] = positions
    if IMPACT in fit.problem.free:
        points[:, IMPACT] *= np.abs(points[:, IMPACT])
    return points


def _visit_cost(fit: JointFit, at: int) -> Callable[[np.ndarray], np.ndarray]:
    """From transits [walker, point] to chi-square, less what the trend and red noise explain."""
    visit, best, noise = fit.problem.visits[at], fit.visit_fits[at], fit.noises[at]
    assert noise is not None
    strengths, modes = np.linalg.eigh(noise.kernel / noise.white_variance)
    red = np.repeat(modes * np.sqrt(np.maximum(strengths, 0)), noise.sizes, axis=0).T
    # Woodbury's identity, with the trend as noise that has a very wide prior.
    terms = np.vstack([red, 1e4 * best.basis])
    explained = np.linalg.solve(np.linalg.cholesky(np.eye(len(terms)) + terms @ terms.T), terms)
    height = (
        best.terms @ visit.design if fit.settings.trend == "multiply" else best.terms[0]
    ) / visit.sigma

    def cost(transits: np.ndarray) -> np.ndarray:
        residuals = best.residuals + (transits - best.transit) * height
        left = (residuals**2).sum(axis=1) - ((residuals @ explained.T) ** 2).sum(axis=1)
        return left / (noise.white_variance * visit.widening**2)

    return cost


def _log_probability(fit: JointFit) -> Callable[[np.ndarray], np.ndarray]:
    problem = fit.problem
    costs = {at: _visit_cost(fit, at) for at, noise in enumerate(fit.noises) if noise}

    def log_probability(positions: np.ndarray) -> np.ndarray:
        points = _coordinates(fit, positions)
        allowed = ((points >= problem.lower) & (points <= problem.upper))[:, problem.free].all(
            axis=1
        )
        result = np.full(len(points), -np.inf)
        if allowed.any():
            x = points[allowed].T[:, :, None]
            shapes, total = problem.shapes(x), np.ravel(sum(map(np.square, problem.penalties(x))))
            for at, cost in costs.items():
                visit = problem.visits[at]
                shape = shapes[visit.band]._replace(tc=problem.mid_time(x, problem.cycles[at]))
                total = total + cost(transit_flux(visit.time, shape, visit.orbit))
            result[allowed] = -0.5 * total - np.log(x[WIDTH, :, 0])
        return result

    return log_probability
