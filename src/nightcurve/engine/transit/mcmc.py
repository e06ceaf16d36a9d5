"""The posterior by MCMC, with the likelihood and the noise of the best fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import with_sides
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.sky.times import DAY
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.model import duration, transit_flux
from nightcurve.engine.transit.problem import IMPACT, WIDTH
from nightcurve.engine.transit.settings import PARAMETERS
from nightcurve.engine.transit.uncertainties import UNKNOWN, Interval, draw_points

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
        """Return the 16th, 50th and 84th percentiles; NaN for what most samples lack."""
        values = self.samples[name]
        if np.isfinite(values).mean() < 0.5:
            return math.nan, math.nan, math.nan
        low, median, high = np.nanpercentile(values, [15.865, 50, 84.135]).tolist()
        return low, median, high

    def sides(self, name: str) -> Interval:
        """Return half the range from the 16th to the 84th percentile, and each from the median."""
        low, median, high = self.interval(name)
        return Interval((high - low) / 2, high - median, median - low) if high > low else UNKNOWN

    def summary(self, name: str, offset: float = 0.0) -> str:
        """Return the median less `offset`, and its interval, as every text states them."""
        return with_sides(self.interval(name)[1] - offset, *self.sides(name))

    def extent(self, name: str) -> tuple[float, float]:
        """Return the range worth drawing."""
        low, high = np.percentile(self.samples[name], [0.2, 99.8]).tolist()
        return low, max(high, low + 1e-8)

    def histogram(self, name: str, bins: int) -> np.ndarray:
        return np.histogram(self.samples[name], bins, self.extent(name))[0]

    def enclosed(self, x: str, y: str, bins: tuple[int, int]) -> np.ndarray:
        """Return, for each cell [y, x] of the extents, the share of the samples in denser cells."""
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
    """Return the posterior, sampled until the chain has converged or for `max_steps`."""
    problem = fit.problem
    if fit.settings.period is None:
        raise InputError("An MCMC needs the orbital period. Enter it first.")
    if not len(problem.free):
        raise InputError(ALL_LOCKED)
    walkers = max(40, 3 * len(problem.free))
    points = draw_points(problem, fit.x, fit.covariance / 4, 40 * walkers)
    starts = np.random.default_rng(seed).permutation(points)[:walkers]
    starts[:, IMPACT] = np.sqrt(starts[:, IMPACT])
    probability = log_probability(fit)
    chain, figures = _run_chain(probability, starts[:, problem.free], progress, max_steps, seed)
    free = {problem.names[at] for at in problem.free}
    sampled = tuple(name for name in (*PARAMETERS, "period") if name in free)
    return Posterior(fit.quantities(_coordinates(fit, chain)), sampled or ("tc",), *figures)


def _run_chain(
    probability: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    progress: Progress,
    max_steps: int,
    seed: int,
) -> tuple[np.ndarray, tuple[int, int, float, float]]:
    """Return thinned positions [sample, coordinate], and the chain's figures for `Posterior`.

    The ensemble sampler is emcee's (Foreman-Mackey et al. 2013, PASP 125, 306). `progress` cancels
    by raising.
    """
    import emcee

    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.StretchMove(), 0.1)]
    sampler = emcee.EnsembleSampler(*starts.shape, probability, vectorize=True, moves=moves)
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
    if IMPACT in fit.problem.free:
        points[:, IMPACT] *= np.abs(points[:, IMPACT])
    return points


def log_probability(fit: TransitFit) -> Callable[[np.ndarray], np.ndarray]:
    """Return the log posterior of walkers [walker, free]: `Problem.evaluate` for many at once.

    Each visit's baseline, regressors and Gaussian process are integrated out.
    """
    problem = fit.problem
    instants = [visit.time - problem.origin for visit in problem.visits]
    since = [t - c * problem.orbit.period for t, c in zip(instants, problem.cycles, strict=True)]

    def cost(x: np.ndarray) -> np.ndarray:
        shapes = problem.shapes(x)
        total = np.ravel(sum(map(np.square, problem.penalties(shapes))))
        for at, best in enumerate(fit.visit_fits):
            orbit, shape, cycles = best.visit.orbit, shapes[best.visit.band], problem.cycles[at]
            tc = shape.tc + problem.delays(x, cycles if np.ptp(cycles) else cycles[:1])
            # Only the points that some walker has in transit are worked out.
            reach = 0.6 * np.nanmax(duration(shape, orbit), initial=0) + orbit.exposure / DAY
            low, high = tc.min() - reach, tc.max() + reach
            near = ((since[at] - low) % orbit.period < high - low) | (orbit.eccentricity > 0)
            transit = np.ones((x.shape[1], len(near)))
            if near.any():
                own = (
                    np.repeat(tc[:, near], best.visit.samples.shape[1], 1)
                    if tc.shape[1] > 1
                    else tc
                )
                transit[:, near] = transit_flux(since[at][near], shape._replace(tc=own), orbit)
            residuals = best.residuals + best.projected((transit - best.transit) * best.height)
            total = total + (residuals**2).sum(axis=1)
        return total

    def of_walkers(positions: np.ndarray) -> np.ndarray:
        points = _coordinates(fit, positions)
        inside = (points >= problem.lower) & (points <= problem.upper)
        result = np.full(len(points), -np.inf)
        if (allowed := inside[:, problem.free].all(axis=1)).any():
            x = points[allowed].T[:, :, None]
            # The last term makes the prior flat in the logarithm of the duration.
            result[allowed] = -0.5 * cost(x) - np.log(x[WIDTH, :, 0])
        return result

    return of_walkers
