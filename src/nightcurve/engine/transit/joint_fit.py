"""One planet fitted to any number of light curves, with its uncertainties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.lightcurve.dataset import Dataset
from nightcurve.engine.transit.assessment import draw_within, invert, one_sigma_reach
from nightcurve.engine.transit.derived import quantities
from nightcurve.engine.transit.fit_points import ROWS_NOT_FITTED
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.joint_problem import PERIOD, JointProblem, VisitFit, band_settings
from nightcurve.engine.transit.joint_start import Start, find_start, transit_gains
from nightcurve.engine.transit.least_squares import minimise
from nightcurve.engine.transit.model import Orbit, Shape, transit_flux
from nightcurve.engine.transit.noise import Noise, estimate_noise
from nightcurve.engine.transit.problem import IMPACT, TC
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings, JointSettings, Parameter
from nightcurve.engine.transit.visits import Visit, cleaned, visits_of

_DRAWS = 3000
_SEEN = 9  # the gain in chi-square from which a transit can have a mid-time of its own


def band_key(name: str, band: str) -> str:
    """What a band's own Rp/R*, u1 or u2 is called among a joint fit's values."""
    return f"{name} {band}".strip()


def time_key(cycle: int) -> str:
    return f"tc {cycle}"


def visit_noise(visit: Visit, fit: VisitFit, red: bool) -> Noise:
    """Without what a depth and a mid-time of its own would explain, which the checks look at."""
    return estimate_noise(
        visit.time, fit.residuals, np.vstack([fit.basis, fit.dip, fit.by_shape[0]]), red
    )


@dataclass(frozen=True, eq=False)
class JointFit:
    """Its values are a single fit's, for the first band, with `period` and the keys above."""

    datasets: tuple[Dataset, ...]
    problem: JointProblem
    x: np.ndarray
    converged: bool
    start: Start
    findings: tuple[Finding, ...]  # of the points that could not be used

    @property
    def settings(self) -> FitSettings:
        return self.problem.settings

    @cached_property
    def visit_fits(self) -> list[VisitFit]:
        return self.problem.fit_visits(self.x)

    @cached_property
    def noises(self) -> list[Noise | None]:
        """Of each visit that holds some of a transit."""
        pairs = zip(self.problem.visits, self.visit_fits, strict=True)
        return [
            visit_noise(visit, fit, self.settings.red_noise) if fit.dip.any() else None
            for visit, fit in pairs
        ]

    def noise_of(self, at: int, rows: np.ndarray) -> np.ndarray:
        """The covariance of the sums that `rows` make of one visit's noise."""
        noise = self.noises[at]
        return (
            noise.covariance(rows) * self.problem.visits[at].widening ** 2
            if noise
            else rows @ rows.T
        )

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the free coordinates: the sandwich of `assess`, with each visit's own noise."""
        problem = self.problem
        jacobians, _, priors = problem.linearise(self.x, self.visit_fits)
        known = priors @ priors.T + np.diag(12 / (problem.upper - problem.lower)[problem.free] ** 2)
        inverse = invert(sum(each @ each.T for each in jacobians) + known)
        return (
            inverse
            @ (sum(self.noise_of(at, each) for at, each in enumerate(jacobians)) + known)
            @ inverse
        )

    @cached_property
    def timing_weights(self) -> dict[int, float]:
        """How much each transit that was seen says of the ephemeris, by its cycle."""
        weights: dict[int, float] = {}
        for visit, cycle, fit in zip(
            self.problem.visits, self.problem.cycles, self.visit_fits, strict=True
        ):
            if weight := float(fit.by_shape[0] @ fit.by_shape[0]) / visit.widening**2:
                weights[cycle] = weights.get(cycle, 0.0) + weight
        return weights or {0: 1.0}

    @cached_property
    def cycle(self) -> int:
        """The transit whose time is Tc: where that is known best, and so apart from the period."""
        problem, weights = self.problem, self.timing_weights
        if self.settings.tc.lock or self.settings.tc.prior:
            return 0
        if problem.own_times:
            return max(problem.own_times, key=lambda cycle: weights.get(cycle, 0))
        if TC in problem.free and PERIOD in problem.free:
            at = problem.free.tolist().index(PERIOD)
            return int(
                np.clip(
                    round(-self.covariance[0, at] / self.covariance[at, at]),
                    min(weights),
                    max(weights),
                )
            )
        mean = np.average(list(weights), weights=list(weights.values()))
        return min(weights, key=lambda cycle: abs(cycle - mean))

    def quantities(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Every value at each row of coordinates."""
        problem, x = self.problem, points.T
        found = quantities(problem.first, problem.single(points))
        del found["baseline"]
        found |= {
            "tc": problem.origin + problem.mid_time(x, self.cycle),
            "period": problem.period + x[PERIOD],
        }
        for band, places in problem.places.items():
            found |= {
                band_key(name, band): x[at]
                for name, at in zip(("rp_rs", "u1", "u2"), places, strict=True)
            }
        return found | {
            time_key(cycle): problem.origin + problem.mid_time(x, cycle)
            for cycle in problem.own_times
        }

    def draws(self, count: int, scale: float = 1.0) -> np.ndarray:
        problem = self.problem
        return draw_within(
            self.x, problem.free, self.covariance * scale**2, (problem.lower, problem.upper), count
        )

    @cached_property
    def values(self) -> dict[str, float]:
        return {name: float(value[0]) for name, value in self.quantities(self.x[None]).items()}

    @cached_property
    def drawn(self) -> dict[str, np.ndarray]:
        """The values at points that are scattered as the covariance says."""
        return self.quantities(self.draws(_DRAWS))

    @cached_property
    def errors(self) -> dict[str, float]:
        """One sigma; NaN for what is held."""
        errors = {
            name: one_sigma_reach(each, self.values[name]) for name, each in self.drawn.items()
        }
        held = [name for name in PARAMETERS if getattr(self.settings, name).lock]
        return {
            name: error if error > 0 and name not in held else math.nan
            for name, error in errors.items()
        }

    def shape(self, band: str) -> Shape:
        """About a mid-time of zero."""
        return self.problem.shapes(self.x.tolist())[band]._replace(tc=0.0)

    def model(self, band: str, since: np.ndarray) -> np.ndarray:
        """The undiluted transit in a band, at days from its middle."""
        return transit_flux(since, self.shape(band), self.problem.first.orbit)

    def residuals(self, at: int) -> np.ndarray:
        """Data less model for one visit, over its baseline."""
        fit = self.visit_fits[at]
        return -fit.residuals * self.problem.visits[at].sigma / fit.terms[0]

    def rms_ppt(self, dataset: int | None = None) -> float:
        parts = [
            self.residuals(at)
            for at, visit in enumerate(self.problem.visits)
            if dataset in (None, visit.dataset)
        ]
        return 1000 * float(np.sqrt(np.mean(np.concatenate(parts) ** 2)))

    def count(self, dataset: int | None = None) -> int:
        return sum(
            len(visit.time) for visit in self.problem.visits if dataset in (None, visit.dataset)
        )

    @property
    def chi2(self) -> float:
        """With the errors as given."""
        pairs = zip(self.problem.visits, self.visit_fits, strict=True)
        return sum(
            float(np.sum((fit.residuals * visit.sigma / visit.error) ** 2)) for visit, fit in pairs
        )

    @property
    def parameter_count(self) -> int:
        return len(self.problem.free) + sum(len(fit.basis) for fit in self.visit_fits)


def fit_jointly(
    datasets: Sequence[Dataset], settings: FitSettings, joint: JointSettings | None = None
) -> JointFit:
    """The least-squares transit through all the datasets, with no starting guess but the period."""
    joint = joint or JointSettings()
    if settings.period is None:
        raise InputError(
            "A joint fit needs the planet's orbital period, at least roughly: give --period."
        )
    sound, doubts = zip(*map(cleaned, datasets), strict=True)
    orbit = Orbit(settings.period, settings.eccentricity, settings.omega)
    settings = replace(settings, detrend=(), coefficients=(), baseline=Parameter())
    start = find_start(_visits(sound, orbit), band_settings(settings, sound[0].band))
    seed = start.seed
    orbit = replace(
        orbit, period=start.period if joint.free_period or joint.free_times else orbit.period
    )
    visits = _visits(sound, orbit, seed.x[TC], max(4 * seed.duration, 0.4), seed.problem.origin)
    problem = JointProblem(
        visits,
        seed,
        settings,
        replace(joint, free_period=joint.free_period or joint.free_times),
        {},
    )
    x, converged = _solved(problem, problem.start)
    if joint.free_times:
        problem, x = _with_own_times(problem, x, seed, joint)
        x, converged = _solved(problem, x)
    findings = [each for found in doubts for each in found]
    for at, dataset in enumerate(sound):
        if lost := len(dataset.time) - sum(
            len(visit.time) for visit in visits if visit.dataset == at
        ):
            findings.append(
                ROWS_NOT_FITTED(
                    f"{dataset.source}: {lost} points are too few in their nights for a baseline: "
                    "not fitted."
                )
            )
    return JointFit(tuple(sound), problem, x, converged, start, tuple(findings))


def _visits(datasets: Sequence[Dataset], orbit: Orbit, *cutting: float) -> list[Visit]:
    visits = []
    for at, dataset in enumerate(datasets):
        if not (own := list(visits_of(dataset, at, orbit, *cutting))):
            raise InputError(
                f"{dataset.source}: no night of it has points enough for a baseline. Leave it out."
            )
        visits += own
    return visits


def _solved(problem: JointProblem, x: np.ndarray) -> tuple[np.ndarray, bool]:
    """The minimum, with each visit's sigma scaled to its residuals."""
    x, _, _ = _descend(problem, x, 0.05)
    for at, (visit, fit) in enumerate(zip(problem.visits, problem.fit_visits(x), strict=True)):
        # A few points say little of their own scatter, so the first estimate counts as four.
        dof = len(visit.time) - len(fit.basis)
        scale = math.sqrt((fit.residuals @ fit.residuals + 4) / (dof + 4))
        problem.visits[at] = replace(visit, sigma=visit.sigma * scale)
    best = _descend(problem, x, problem.settings.tolerance)
    if IMPACT in problem.free and best[0][IMPACT] > 0.6:  # a grazing minimum often has a rival
        other = _descend(
            problem,
            np.where(np.arange(len(x)) == IMPACT, 0.2, problem.start),
            problem.settings.tolerance,
        )
        best = min(best, other, key=lambda found: found[1])
    return best[0], best[2]


def _descend(
    problem: JointProblem, start: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float, bool]:
    free = problem.free

    def whole(moving: np.ndarray) -> np.ndarray:
        x = start.copy()
        x[free] = moving
        return x

    if not len(free):
        return start, 0.0, True
    found = minimise(
        lambda moving: problem.evaluate(whole(moving)),
        start[free],
        (problem.lower[free], problem.upper[free]),
        tolerance,
        problem.settings.max_steps,
        lambda _, trial: trial,
    )
    return whole(found.x), found.cost, found.converged


def _with_own_times(
    problem: JointProblem, x: np.ndarray, seed: TransitFit, joint: JointSettings
) -> tuple[JointProblem, np.ndarray]:
    """The problem in which each transit that can be seen has a time of its own, and its start."""
    shapes, length = problem.shapes(x.tolist()), seed.duration
    shifts = np.linspace(-0.6, 0.6, 49) * length
    gains: dict[int, np.ndarray] = {}
    for visit, cycle in zip(problem.visits, problem.cycles, strict=True):
        moved = shapes[visit.band]._replace(tc=(problem.mid_time(x, cycle) + shifts)[:, None])
        gains[cycle] = gains.get(cycle, 0) + transit_gains(
            visit, transit_flux(visit.time, moved, visit.orbit) - 1
        )
    offsets = {
        cycle: float(shifts[gain.argmax()])
        for cycle, gain in sorted(gains.items())
        if gain.max() > _SEEN
    }
    if not offsets:
        raise InputError(
            "No transit is clear enough for a mid-time of its own. Leave out --free-times."
        )
    freed = JointProblem(problem.visits, seed, problem.settings, joint, offsets)
    freed.start[: freed.shared] = x
    return freed, freed.start
