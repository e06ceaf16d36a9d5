"""A fit at its minimum: the values and their errors, and the model of each point."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.transit.datasets import Dataset
from nightcurve.engine.transit.derived import quantities, time_key
from nightcurve.engine.transit.expected_transit import Prediction
from nightcurve.engine.transit.first_guess import Guess
from nightcurve.engine.transit.least_squares import LeastSquaresSolution
from nightcurve.engine.transit.model import Orbit, Shape, duration, transit_flux
from nightcurve.engine.transit.noise import FieldCheck, Noise
from nightcurve.engine.transit.prediction import judge_prediction
from nightcurve.engine.transit.problem import PERIOD, TC, Problem, VisitFit, fit_visit
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.transit.significance import Significance, significance
from nightcurve.engine.transit.uncertainties import (
    UNKNOWN,
    Interval,
    covariance_at,
    draw_points,
    interval_of,
    least_errors,
    term_errors,
)
from nightcurve.engine.transit.verdict import TransitVerdict
from nightcurve.engine.transit.visits import Visit, locked_terms

_DRAWS = 3000


class _Points(NamedTuple):
    used: np.ndarray
    normalised: np.ndarray
    detrended: np.ndarray
    error: np.ndarray
    transit: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class TransitFit:
    """The best fit. Its arrays have a value for every point of its curves, one after another.

    Values go by the names of `derived.quantities`. Each is worked out when first asked for.
    """

    curves: tuple[LightCurve, ...]
    datasets: tuple[Dataset, ...]
    visits: tuple[Visit, ...]  # all; the problem has those that are near a transit
    problem: Problem
    solution: LeastSquaresSolution
    guess: Guess
    prediction: Prediction | None = None
    guide: TransitVerdict | None = None  # the verdict that the fit started from, if it did

    @property
    def settings(self) -> FitSettings:
        return self.problem.settings

    @property
    def x(self) -> np.ndarray:
        return self.solution.x

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @cached_property
    def visit_fits(self) -> list[VisitFit]:
        """The fit of each of the problem's visits."""
        return self.problem.fit_visits(self.x)

    @cached_property
    def all_visit_fits(self) -> list[VisitFit]:
        """The fit of every visit. A piece that is far from the transits has the others' noise."""
        fitted = {fit.visit: fit for fit in self.visit_fits}
        shared = {fit.visit.dataset: fit.noise for fit in self.visit_fits if fit.visit.from_space}

        def flat(visit: Visit) -> VisitFit:
            noise = shared.get(visit.dataset, Noise()).weighing().for_visit(visit)
            rows = np.eye(7, 1) * np.ones(len(visit.time))
            return fit_visit(visit, noise, rows, self.settings.trend)

        return [fitted.get(visit) or flat(visit) for visit in self.visits]

    # The values and their errors

    @cached_property
    def covariance(self) -> np.ndarray:
        return covariance_at(self.problem, self.x, self.visit_fits)

    @cached_property
    def timing_weights(self) -> dict[int, float]:
        """How much each transit that was seen says of the ephemeris, by its cycle."""
        weights: dict[int, float] = {}
        for fit, cycles in zip(self.visit_fits, self.problem.cycles, strict=True):
            for cycle in np.unique(cycles[fit.transit < 1]).tolist():
                row = fit.projected(fit.changes[:1] * (cycles == cycle))
                weights[cycle] = weights.get(cycle, 0.0) + float(np.sum(row**2)) + 1e-300
        return weights or {0: 1.0}

    @cached_property
    def cycle(self) -> int:
        """The transit whose time is Tc: where that is known best, and so apart from the period."""
        problem, tc = self.problem, self.settings.tc
        if problem.own_times:
            return max(problem.own_times, key=lambda cycle: self.timing_weights.get(cycle, 0))
        if tc.lock or tc.prior or not any(cycles.any() for cycles in problem.cycles):
            return 0
        weights = self.timing_weights
        if PERIOD in problem.free:
            at = problem.free.tolist().index(PERIOD)
            apart = round(-self.covariance[0, at] / self.covariance[at, at])
            return int(np.clip(apart, min(weights), max(weights)))
        mean = np.average(list(weights), weights=list(weights.values()))
        return min(weights, key=lambda cycle: abs(cycle - mean))

    def quantities(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return every value at each row of coordinates."""
        return quantities(self.problem, points, self.cycle)

    @cached_property
    def values(self) -> dict[str, float]:
        """The fitted and derived values, with the `baseline` of the first visit that is fitted."""
        first = self.visit_fits[0]
        found = {name: float(value[0]) for name, value in self.quantities(self.x[None]).items()}
        return found | {"baseline": float(first.terms[0] * first.visit.level)}

    @cached_property
    def drawn(self) -> dict[str, np.ndarray]:
        """The values at points that are scattered as the covariance says."""
        return self.quantities(draw_points(self.problem, self.x, self.covariance, _DRAWS))

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        """One sigma of each value, by the steps of `uncertainties`. Unknown for what is held."""
        problem, values = self.problem, self.values
        found = {name: interval_of(draws, values[name]) for name, draws in self.drawn.items()}
        exact = self._time_errors() | {"baseline": float(self._term_errors[0])}
        found |= {name: Interval(*[error or math.nan] * 3) for name, error in exact.items()}
        for name, least in self._least_errors().items():
            found[name] = Interval(*(max(side, least) for side in found[name]))
        for name, parameter in problem.parameters.items():
            if parameter.lock and not (name == "tc" and problem.own_times):
                found[name] = UNKNOWN
            elif parameter.prior and not (name == "tc" and problem.own_times):
                # Draws stray from a narrow prior that curves through the coordinates.
                found[name] = Interval(*(min(side, parameter.prior[1]) for side in found[name]))
        return found

    @cached_property
    def errors(self) -> dict[str, float]:
        return {name: interval.error for name, interval in self.intervals.items()}

    def _time_errors(self) -> dict[str, float]:
        problem = self.problem
        unit = np.eye(len(self.x))[:, problem.free]
        rows = {"tc": unit[TC] + problem.delays(unit, self.cycle), "period": unit[PERIOD]}
        rows |= {time_key(cycle): unit[at] for cycle, at in problem.own_times.items()}
        return {name: math.sqrt(abs(row @ self.covariance @ row)) for name, row in rows.items()}

    def _least_errors(self) -> dict[str, float]:
        shape = self.problem.parameters["a_rs"]
        if self.detected and (any(self.baselines) or shape.lock or shape.prior):
            return {}
        reach = max(np.abs(self.since(visit.time)).max() for visit in self.problem.visits)
        return least_errors(self.values, float(reach))

    @cached_property
    def _term_errors(self) -> np.ndarray:
        first = self.visit_fits[0]
        errors = term_errors(self.problem, self.x, 0, first, self.covariance) * first.visit.units
        return np.where(locked_terms(first.visit), np.nan, errors)

    @property
    def regressors(self) -> list[str]:
        """The names of those that any visit has."""
        return list(dict.fromkeys(name for visit in self.visits for name in visit.names))

    @property
    def coefficients(self) -> dict[str, float]:
        """Flux for one unit of each regressor, in the first visit that is fitted."""
        first = self.visit_fits[0]
        return dict(
            zip(first.visit.names, (first.terms * first.visit.units)[1:].tolist(), strict=False)
        )

    @property
    def coefficient_errors(self) -> dict[str, float]:
        return dict(zip(self.problem.visits[0].names, self._term_errors[1:].tolist(), strict=False))

    @cached_property
    def field_check(self) -> FieldCheck:
        """What the field stars did to the errors: the mean over the visits, by their weight."""
        weights = [np.sum(fit.projected(fit.changes[6:]) ** 2) + 1e-300 for fit in self.visit_fits]
        checks = [noise.check for noise in self.problem.noises]
        _, depth, timing = np.average(checks, axis=0, weights=weights).tolist()
        return FieldCheck(max(check.stars for check in checks), depth, timing)

    @cached_property
    def significance(self) -> Significance:
        whole = all(self.baselines)
        # The search has this many independent tries over Tc and duration, as simulated noise shows.
        # A locked Tc earns no fewer: it may have been locked where the search put it.
        tries = 4 * self.n * (100 if PERIOD in self.problem.free or self.problem.own_times else 1)
        tries = tries if len(self.timing_weights) > 1 else 4 * self.n
        # Half a transit is a step, which dew, twilight and guiding make more often than noise does.
        return significance(self.visit_fits, whole, tries * (1 if whole else 3))

    @cached_property
    def verdict(self) -> TransitVerdict | None:
        if self.guide or self.prediction is None:
            return self.guide
        return judge_prediction(self.datasets, self.prediction)

    @cached_property
    def as_prediction(self) -> Prediction:
        """The fitted transit, to be tested or measured as a predicted one is."""
        tc, depth, b, u1, u2 = (self.values[name] for name in ("tc", "depth_ppt", "b", "u1", "u2"))
        own = Prediction(tc, depth, self.duration, self.period, self.duration / 50)
        return replace(own, impact=min(b, 0.9), limb=(u1, u2))

    @cached_property
    def detected(self) -> bool:
        """Whether this is the predicted transit, or a dip that the blind search can vouch for.

        Where a prediction was not seen, another dip must pass the test that it failed.
        """
        if self.verdict is None or self.verdict.seen:
            return self.verdict is not None or self.significance.detected
        found = self.significance.detected and self.duration > 0
        return found and judge_prediction(self.datasets, self.as_prediction).seen

    @cached_property
    def accepted(self) -> "TransitFit":
        """What is shown: this fit; or if its dip is rejected, the baseline and regressors alone."""
        if self.detected:
            return self
        x, problem = self.x.copy(), self.problem
        x[[radius for radius, _, _ in problem.places.values()]] = 1e-9
        white = [
            n if v.from_space else Noise()
            for n, v in zip(problem.noises, problem.visits, strict=True)
        ]
        flat = replace(
            self, problem=problem.with_noise(white), solution=replace(self.solution, x=x)
        )
        vars(flat).update(verdict=self.verdict, detected=False, accepted=flat)
        return flat

    # The transit

    @property
    def period(self) -> float:
        return self.problem.orbit.period + float(self.x[PERIOD])

    def shape(self, band: str | None = None) -> Shape:
        """Return a band's transit, or the first band's, about a mid-time of zero."""
        shapes = self.problem.shapes(self.x.tolist())
        return shapes[self.problem.bands[0] if band is None else band]._replace(tc=0.0)

    @property
    def duration(self) -> float:
        """T14 in days."""
        return float(np.nan_to_num(duration(self.shape(), self.problem.orbit)))

    def since(self, time: np.ndarray) -> np.ndarray:
        """Return days from the middle of the nearest transit."""
        problem = self.problem
        cycles = np.rint(np.nan_to_num(time - problem.origin - self.x[TC]) / self.period)
        return time - problem.mid_time(self.x, cycles.astype(int))

    def model(self, time: np.ndarray, dataset: int = 0) -> np.ndarray:
        """Return the transit alone, 1 outside it, as a dataset would see it at any times."""
        with np.errstate(invalid="ignore"):
            return transit_flux(
                self.since(time), self.shape(self.band(dataset)), self.orbit(dataset)
            )

    def band(self, dataset: int) -> str:
        return self.datasets[dataset].curve.band

    def orbit(self, dataset: int) -> Orbit:
        return next(visit.orbit for visit in self.visits if visit.dataset == dataset)

    @cached_property
    def phases(self) -> np.ndarray:
        """Each fitted point's time from mid-transit, in half durations."""
        time = np.concatenate([visit.time for visit in self.problem.visits])
        return self.since(time) / max(self.duration / 2, 1e-9)

    @property
    def baselines(self) -> tuple[bool, bool]:
        """Whether there are points to speak of before the transit, and after it."""
        enough = max(3, 0.04 * len(self.phases))
        return bool((self.phases < -1).sum() >= enough), bool((self.phases > 1).sum() >= enough)

    # The points

    @cached_property
    def time(self) -> np.ndarray:
        return np.concatenate([curve.time for curve in self.curves])

    def rows_of(self, visit: Visit) -> np.ndarray:
        """Return the places of a visit's points in the fit's arrays."""
        return self.datasets[visit.dataset].rows[visit.points]

    @cached_property
    def _points(self) -> _Points:
        """A point that was not fitted has the trend of its dataset's nearest visit."""
        found = _Points(np.zeros(len(self.time), bool), *np.full((4, len(self.time)), np.nan))
        for index, dataset in enumerate(self.datasets):
            fits = [fit for fit in self.all_visit_fits if fit.visit.dataset == index]
            ends = np.array([fit.visit.time[[0, -1]] for fit in fits]).ravel()
            nearest = np.searchsorted((ends[1:-1:2] + ends[2::2]) / 2, dataset.curve.time)
            found.transit[dataset.rows] = self.model(dataset.curve.time, index)
            for at, fit in enumerate(fits):
                points = np.flatnonzero(nearest == at)
                rows = dataset.rows[points]
                found.used[self.rows_of(fit.visit)] = True
                parts = self._detrended(dataset, fit, points)
                found.normalised[rows], found.detrended[rows], found.error[rows] = parts
        return found

    def _detrended(
        self, dataset: Dataset, fit: VisitFit, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return flux, detrended flux and error.

        From space the Gaussian process is part of the trend.
        """
        visit, curve = fit.visit, dataset.curve
        assert curve.error is not None
        with np.errstate(all="ignore"):
            baseline = fit.terms[0] * visit.level
            flux = curve.flux[points] / baseline
            trend = fit.terms[1:] @ visit.design_at(dataset, points)[1:] / fit.terms[0]
            flat = flux / (1 + trend) if self.settings.trend == "multiply" else flux - trend
            if visit.from_space:
                process = fit.noise.mean(-fit.misfit) * visit.sigma / fit.terms[0]
                flat = flat - np.interp(curve.time[points], visit.time, process)
            return flux, flat, curve.error[points] / baseline

    @property
    def used(self) -> np.ndarray:
        return self._points.used

    @property
    def rows(self) -> np.ndarray:
        """The points that were fitted, visit by visit and in time order."""
        return np.concatenate([self.rows_of(visit) for visit in self.visits])

    @property
    def normalised(self) -> np.ndarray:
        """The flux over its visit's baseline."""
        return self._points.normalised

    @property
    def detrended(self) -> np.ndarray:
        return self._points.detrended

    @property
    def error(self) -> np.ndarray:
        """Each point's error as given, over the baseline."""
        return self._points.error

    @property
    def transit(self) -> np.ndarray:
        return self._points.transit

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.detrended - self.transit

    @property
    def n(self) -> int:
        return sum(len(visit.time) for visit in self.visits)

    @property
    def parameter_count(self) -> int:
        terms = sum(int((~locked_terms(visit)).sum()) for visit in self.visits)
        return len(self.problem.free) + terms

    @property
    def dof(self) -> int:
        return max(self.n - self.parameter_count, 1)

    @cached_property
    def chi2(self) -> float:
        """The chi-square of the points alone, with the errors as given."""
        return sum(map(chi2_of, self.all_visit_fits))

    @property
    def bic(self) -> float:
        return self.chi2 + self.parameter_count * math.log(self.n)

    @cached_property
    def rms_ppt(self) -> float:
        return 1000 * float(np.sqrt(np.mean(self.residuals[self.used] ** 2)))


def chi2_of(fit: VisitFit) -> float:
    """Return a visit's chi-square about its transit and its trend, with the errors as given."""
    left = fit.misfit - fit.noise.mean(fit.misfit) if fit.visit.from_space else fit.misfit
    return float(np.sum((left * fit.visit.sigma / fit.visit.error) ** 2))


def mimics_transit(values: np.ndarray, fit: TransitFit) -> bool:
    """Return whether a regressor is so like the transit that it would take the transit's place."""
    dip, fitted = fit.transit[fit.used], values[fit.used]
    both_vary = np.ptp(dip) > 0 and np.ptp(fitted) > 0
    return bool(both_vary and abs(np.corrcoef(fitted, dip)[0, 1]) > 0.85)
