"""Several visits as one least-squares problem.

Each visit's baseline and regressors are linear, so they are solved for apart and projected out of
the Jacobian (Kaufman 1975, BIT 15, 49). The solver sees only what the visits share, and the cost
grows with their number and no faster.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nightcurve.engine.transit.dip_search import orthonormal
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.limb_darkening import find_band
from nightcurve.engine.transit.model import Shape, transit_jacobian
from nightcurve.engine.transit.problem import (
    BASELINE,
    IMPACT,
    RADIUS,
    TC,
    U1,
    U2,
    WIDTH,
    Coordinates,
    Problem,
)
from nightcurve.engine.transit.settings import FitSettings, JointSettings, Parameter
from nightcurve.engine.transit.visits import Visit

PERIOD = 4  # after the four coordinates of `Problem` that all bands share; less the starting one
_NUDGE = 1e-7


@dataclass(frozen=True, eq=False)
class VisitFit:
    """One visit at one set of coordinates. Residuals and Jacobians are in units of its sigma."""

    transit: np.ndarray
    terms: np.ndarray  # the baseline, and the regressors' coefficients
    residuals: np.ndarray  # model less data
    basis: np.ndarray  # [term, point], orthonormal
    by_shape: np.ndarray  # [field of `Shape`, point], without what the terms can absorb
    dip: np.ndarray  # the same for a change of the depth alone


def band_settings(settings: FitSettings, band: str) -> FitSettings:
    """For a band's limb darkening. One that the grid lacks gets the assumed law."""
    return replace(settings, star=replace(settings.star, band=find_band(band) if band else None))


class JointProblem:
    """Coordinates: Tc, Rp/R*, width, impact and period; then those of bands and of transits."""

    def __init__(
        self,
        visits: Sequence[Visit],
        seed: TransitFit,
        settings: FitSettings,
        joint: JointSettings,
        offsets: Mapping[int, float],
    ) -> None:
        """`offsets` start the mid-times, by cycle, of the transits that have one of their own."""
        self.visits, self.joint, self.settings = list(visits), joint, settings
        self.origin, self.period = seed.problem.origin, visits[0].orbit.period
        self.bands = list(dict.fromkeys(visit.band for visit in visits))
        self.of_band = {band: self._band_problem(seed, band) for band in self.bands}
        self.first = first = self.of_band[self.bands[0]]
        self.cycles = [visit.cycle(seed.x[TC], self.period) for visit in visits]
        start = first.coordinates(seed.shape)
        start[WIDTH] = min(
            start[WIDTH] * seed.problem.orbit.period / self.period, first.upper[WIDTH]
        )
        rows = [
            (start[i], first.lower[i], first.upper[i], i in first.free)
            for i in (TC, RADIUS, WIDTH, IMPACT)
        ]
        rows.append(
            (0.0, -0.01 * self.period, 0.01 * self.period, joint.free_period and not offsets)
        )
        self.places: dict[str, tuple[int, int, int]] = {}  # of each band's Rp/R*, u1 and u2
        for band, problem in self.of_band.items():
            own = joint.depth_by_band and problem is not first
            rows += [rows[RADIUS]] * own
            self.places[band] = (len(rows) - 1 if own else RADIUS, len(rows), len(rows) + 1)
            rows += [
                (
                    problem.parameters[name].given or 0.0,
                    problem.lower[i],
                    problem.upper[i],
                    i in problem.free,
                )
                for name, i in (("u1", U1), ("u2", U2))
            ]
        self.shared = len(rows)
        self.own_times = {cycle: self.shared + at for at, cycle in enumerate(offsets)}
        reach = max(seed.duration, 0.02)
        rows += [(offset, offset - reach, offset + reach, True) for offset in offsets.values()]
        self.start, self.lower, self.upper, free = np.array(rows, float).T
        free[TC] *= not offsets
        self.free = np.flatnonzero(free)

    def _band_problem(self, seed: TransitFit, band: str) -> Problem:
        """A single fit's coordinates, locks and priors. Those on the orbit count once."""
        settings = replace(
            band_settings(self.settings, band),
            period=self.period,
            dilution=0.0,
            integrate=False,
            baseline=Parameter(),
        )
        if band != self.bands[0]:
            shared = ("tc", "a_rs", "b", "inclination", *["rp_rs"] * (not self.joint.depth_by_band))
            loose: dict[str, Any] = {
                name: replace(getattr(settings, name), width=None) for name in shared
            }
            settings = replace(settings, **loose)
        own = seed.problem
        problem = Problem(own.time + own.origin, own.flux, own.sigma, {}, settings)
        problem.lower[WIDTH] = min(problem.lower[WIDTH], seed.x[WIDTH])
        return problem

    def shapes(self, x: Coordinates) -> dict[str, Shape]:
        """Each band's transit at cycle 0. `x` may be numbers or columns of numbers."""
        shared = self.first.shape([*x[:PERIOD], 0.0, 0.0])
        return {
            band: shared._replace(rp_rs=x[k], u1=x[u1], u2=x[u2])
            for band, (k, u1, u2) in self.places.items()
        }

    def single(self, points: np.ndarray) -> np.ndarray:
        """Rows of coordinates as those of the first band's `Problem`."""
        single = np.ones((len(points), BASELINE + 1))
        single[:, :BASELINE] = points[
            :, [TC, RADIUS, WIDTH, IMPACT, *self.places[self.bands[0]][1:]]
        ]
        return single

    def mid_time(self, x: Coordinates, cycle: int) -> Any:
        own = x[self.own_times[cycle]] if cycle in self.own_times else 0.0
        return x[TC] + cycle * (self.period + x[PERIOD]) + own

    def penalties(self, x: Coordinates) -> list[Any]:
        shapes = self.shapes(x)
        return [
            term
            for band, shape in shapes.items()
            for term in self.of_band[band].penalties(x, shape)
        ]

    def fit_visits(self, x: np.ndarray) -> list[VisitFit]:
        shapes = self.shapes(x.tolist())
        return [
            self.fit_visit(visit, shapes[visit.band]._replace(tc=self.mid_time(x, cycle)))
            for visit, cycle in zip(self.visits, self.cycles, strict=True)
        ]

    def fit_visit(self, visit: Visit, shape: Shape) -> VisitFit:
        transit, *slopes = transit_jacobian(visit.samples, shape, visit.orbit)
        multiply = self.settings.trend == "multiply"
        linear = (
            visit.design * transit if multiply else np.vstack([transit, visit.design[1:]])
        ) / visit.sigma
        basis, data = orthonormal(linear), visit.flux / visit.sigma
        terms = np.linalg.lstsq(basis @ linear.T, basis @ data)[0]
        height = terms @ visit.design if multiply else terms[0]
        changes = np.vstack([*slopes, transit - 1]) * (height / visit.sigma)
        changes -= changes @ basis.T @ basis
        return VisitFit(transit, terms, terms @ linear - data, basis, changes[:6], changes[6])

    def linearise(
        self, x: np.ndarray, fits: Sequence[VisitFit]
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Each visit's Jacobian [free, point]; the penalties; and their Jacobian."""

        def values(point: list[float]) -> list[float]:
            return [
                *(field for shape in self.shapes(point).values() for field in shape),
                *self.penalties(point),
            ]

        here, count = values(x.tolist()), 6 * len(self.bands)
        chain = np.zeros((len(x), len(here)))
        for i in self.free[self.free < self.shared].tolist():
            chain[i] = (
                np.subtract(values((x + _NUDGE * (np.arange(len(x)) == i)).tolist()), here) / _NUDGE
            )
        jacobians = []
        for visit, cycle, fit in zip(self.visits, self.cycles, fits, strict=True):
            at = 6 * self.bands.index(visit.band)
            own = chain[:, at : at + 6].copy()
            own[PERIOD, 0] = cycle
            if cycle in self.own_times:
                own[self.own_times[cycle], 0] = 1
            jacobians.append(own[self.free] @ fit.by_shape)
        return jacobians, np.array(here[count:]), chain[self.free, count:]

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, then the penalties, and their derivatives by each free coordinate."""
        fits = self.fit_visits(x)
        jacobians, penalties, of_penalties = self.linearise(x, fits)
        return np.concatenate([*(fit.residuals for fit in fits), penalties]), np.hstack(
            [*jacobians, of_penalties]
        )
