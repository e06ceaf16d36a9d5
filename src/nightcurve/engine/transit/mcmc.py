"""Uncertainties by MCMC, with emcee."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.transit.assessment import assess, draw_points
from nightcurve.engine.transit.derived import quantities
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.problem import BASELINE, IMPACT, WIDTH
from nightcurve.engine.transit.settings import PARAMETERS
from nightcurve.engine.transit.widening import Widening

# The usual test: a chain this many autocorrelation times long.
CONVERGED_LENGTH = 50
MOST_STEPS = 8000
_CHECK_EVERY = 250
ALL_LOCKED = "The transit's parameters are all locked. Unlock one to run an MCMC."


@dataclass(frozen=True, eq=False)
class Posterior:
    samples: dict[str, np.ndarray]  # of each parameter and derived value
    sampled: tuple[str, ...]  # the transit's free parameters
    steps: int
    walkers: int
    autocorrelation: float  # the longest, in steps
    acceptance: float

    @property
    def converged(self) -> bool:
        return self.steps >= CONVERGED_LENGTH * self.autocorrelation

    @property
    def method(self) -> str:
        length = f"{self.steps / self.autocorrelation:.0f} autocorrelation times"
        return f"MCMC, {'converged' if self.converged else 'NOT converged'} ({length})"

    def as_data(self) -> dict[str, Any]:
        figures = ("converged", "steps", "walkers", "autocorrelation", "acceptance")
        percentiles = {name: self.interval(name) for name in self.sampled}
        return {name: getattr(self, name) for name in figures} | {"percentiles": percentiles}

    def interval(self, name: str) -> tuple[float, float, float]:
        """The 16th, 50th and 84th percentiles; NaN for what most samples lack."""
        values = self.samples[name]
        if np.isfinite(values).mean() < 0.5:
            return math.nan, math.nan, math.nan
        low, median, high = np.nanpercentile(values, [15.865, 50, 84.135]).tolist()
        return low, median, high

    def error(self, name: str) -> float:
        low, _, high = self.interval(name)
        return (high - low) / 2 or math.nan

    def widened(self, wider: Widening) -> "Posterior":
        """With each value's samples spread about their median, as the fit's errors are."""
        samples = {}
        for name, values in self.samples.items():
            middle = finite_median(values)
            spread = middle + (values - middle) * wider.of(name) if wider.of(name) != 1 else values
            samples[name] = (
                spread
                if name in ("tc", "u1", "u2")
                else spread.clip(0, 90 if name == "inclination" else None)
            )
        return replace(self, samples=samples)

    def summary(self, name: str, offset: float = 0.0) -> str:
        """The median less `offset`, with its distances to the 84th and 16th percentiles."""
        low, median, high = self.interval(name)
        places = min(max(1 - math.floor(math.log10((high - low) / 2 + 1e-12)), 0), 9)
        plus, minus = high - median, median - low
        return f"{median - offset:.{places}f} +{plus:.{places}f} -{minus:.{places}f}"

    def extent(self, name: str) -> tuple[float, float]:
        """The range worth drawing."""
        low, high = np.percentile(self.samples[name], [0.2, 99.8]).tolist()
        return low, max(high, low + 1e-8)

    def histogram(self, name: str, bins: int) -> np.ndarray:
        return np.histogram(self.samples[name], bins, self.extent(name))[0]

    def enclosed(self, x: str, y: str, bins: tuple[int, int]) -> np.ndarray:
        """For each cell [y, x] of the extents, the share of the samples in denser cells."""
        from scipy.ndimage import gaussian_filter

        ranges = [self.extent(y), self.extent(x)]
        counts = np.histogram2d(self.samples[y], self.samples[x], bins[::-1], ranges)[0]
        density = gaussian_filter(counts, np.array(counts.shape) / 30, mode="nearest").ravel()
        order = np.argsort(-density)
        shares = np.empty(len(density))
        shares[order] = np.cumsum(density[order]) / density.sum()
        return shares.reshape(counts.shape)


def sample_posterior(
    fit: TransitFit, progress: Progress = silently, max_steps: int = MOST_STEPS, seed: int = 0
) -> Posterior:
    """The posterior, sampled until the chain has converged or for `max_steps`."""
    free = fit.problem.free
    names = [fit.problem.keys[i] for i in free if i < BASELINE]
    if fit.settings.period is None:
        raise InputError("An MCMC needs the orbital period. Enter it first.")
    if not names:
        raise InputError(ALL_LOCKED)
    starts = _first_positions(fit, max(40, 4 * len(free)), seed)
    chain, figures = run_chain(_log_probability(fit), starts, progress, max_steps, seed)
    samples = quantities(fit.problem, _coordinates(fit, chain))
    return Posterior(samples, tuple(name for name in PARAMETERS if name in names), *figures)


def run_chain(
    log_probability: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    progress: Progress,
    max_steps: int,
    seed: int,
) -> tuple[np.ndarray, tuple[int, int, float, float]]:
    """Thinned positions [sample, coordinate], and the figures that `Posterior` has of the chain.

    The ensemble sampler is emcee's (Foreman-Mackey et al. 2013, PASP 125, 306). `progress` cancels
    by raising.
    """
    import emcee

    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.StretchMove(), 0.1)]
    sampler = emcee.EnsembleSampler(*starts.shape, log_probability, vectorize=True, moves=moves)
    state = emcee.State(starts, random_state=np.random.RandomState(seed).get_state())
    memory, goal, step = math.inf, min(2000, max_steps), 0
    for step, _ in enumerate(
        sampler.sample(state, iterations=max_steps, skip_initial_state_check=True), 1
    ):
        if step % _CHECK_EVERY == 0 or step == max_steps:
            memory = _autocorrelation(sampler.get_chain(discard=step // 10))
            if step >= CONVERGED_LENGTH * memory:
                break
            goal = min(math.ceil(CONVERGED_LENGTH * memory / 250) * 250, max_steps)
        if step % 25 == 0:
            progress("MCMC", step, max(goal, step + 1))
    progress("MCMC", step, step)
    burn = int(min(5 * memory, step // 2))
    chain = sampler.get_chain(discard=burn, thin=max((step - burn) // 300, 1), flat=True)
    return chain, (step, len(starts), memory, float(sampler.acceptance_fraction.mean()))


def _autocorrelation(chain: np.ndarray) -> float:
    import emcee

    thin = max(len(chain) // 500, 1)
    with np.errstate(all="ignore"):
        times = emcee.autocorr.integrated_time(chain[::thin], tol=0)
    # A walker that never moved gives NaN: such a chain has not converged.
    return max(thin * float(np.nan_to_num(times, nan=len(chain)).max()), 1.0)


def _coordinates(fit: TransitFit, positions: np.ndarray) -> np.ndarray:
    """Walkers move in b, where the prior is flat, rather than in the solver's b²."""
    points = np.tile(fit.x, (len(positions), 1))
    points[:, fit.problem.free] = positions
    points[:, IMPACT] *= np.abs(points[:, IMPACT])
    return points


def _first_positions(fit: TransitFit, walkers: int, seed: int) -> np.ndarray:
    points = draw_points(fit, assess(fit).covariance / 4, 40 * walkers)
    points = np.random.default_rng(seed).permutation(points)[:walkers]
    points[:, IMPACT] = np.sqrt(points[:, IMPACT])
    return points[:, fit.problem.free]


def _log_probability(fit: TransitFit) -> Callable[[np.ndarray], np.ndarray]:
    """With the white and correlated noise that the residuals show."""
    problem, noise = fit.problem, assess(fit).noise
    white, kernel = noise.white_variance, noise.kernel
    # Woodbury's identity: what the correlated noise can explain is a small matrix over the bins.
    explained = np.linalg.solve(white * np.eye(len(kernel)) + kernel * noise.sizes, kernel)

    def log_probability(positions: np.ndarray) -> np.ndarray:
        points = _coordinates(fit, positions)
        allowed = problem.allows(points)
        result = np.full(len(points), -np.inf)
        if allowed.any():
            x = points[allowed].T[:, :, None]
            residuals = problem.residuals(x)
            binned = noise.binned(residuals)
            cost = ((residuals**2).sum(axis=1) - (binned @ explained * binned).sum(axis=1)) / white
            penalty = sum(np.square(term) for term in problem.penalties(x, problem.shape(x)))
            # The last term makes the prior flat in the logarithm of the duration.
            result[allowed] = -0.5 * (cost + np.ravel(penalty)) - np.log(x[WIDTH, :, 0])
        return result

    return log_probability
