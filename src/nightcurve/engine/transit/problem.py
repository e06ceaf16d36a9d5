"""The one likelihood of a transit: its coordinates, bounds and priors, and each visit's misfit.

The solver does not move a/R* and b, which trade against each other along a curved valley. It
moves the transit's width (the sine of half its duration in phase) and (b / (1 + Rp/R*))²,
which the data fix almost separately and whose allowed region is a box.

Each visit's baseline and regressors are linear, so they are solved for apart and projected out of
the Jacobian (Kaufman 1975, BIT 15, 49). The cost grows with the number of visits and no faster.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.transit.least_squares import LeastSquaresSolution, minimise
from nightcurve.engine.transit.limb_darkening import band_limb_parameters
from nightcurve.engine.transit.model import Orbit, Shape, duration, inclination, transit_jacobian
from nightcurve.engine.transit.noise import Noise
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings, JointSettings, Parameter
from nightcurve.engine.transit.visits import Visit

# The coordinates that all bands share. Each band's follow, and then the transits' own times.
TC, RADIUS, WIDTH, IMPACT, PERIOD = range(5)
_RANGES = {
    "rp_rs": (0.0, 1.0),
    "a_rs": (1.0, 1e5),
    "tc": (-1e8, 1e8),
    "b": (0.0, 2.0),
    "inclination": (1.0, 90.0),
    "u1": (-1.0, 2.0),
    "u2": (-1.0, 1.0),
}
_NUDGE = 1e-7

Coordinates = list[float] | np.ndarray  # one point, or an array for each coordinate


@dataclass(frozen=True, eq=False)
class VisitFit:
    """One visit under one transit, with its best baseline and regressors.

    A whitened row has a value for each point, and then one for the prior of each term.
    """

    visit: Visit
    noise: Noise
    transit: np.ndarray
    terms: np.ndarray
    misfit: np.ndarray  # model less data, in sigmas
    height: np.ndarray  # the change of the misfit with the transit's flux
    changes: np.ndarray  # [row, point]: of the misfit, with each field of `Shape` and the depth
    linear: np.ndarray  # [term, point]: the same with each term
    residuals: np.ndarray  # the misfit, whitened
    basis: np.ndarray  # the terms [term, value], whitened
    inverse: np.ndarray  # the terms' covariance under this transit

    def projected(self, rows: np.ndarray) -> np.ndarray:
        """Return the misfit's changes [row, point], whitened, less what the terms can absorb."""
        count = len(self.misfit)
        whitened = self.noise.whiten(rows)
        left = whitened @ self.basis[:, :count].T @ -self.inverse @ self.basis
        left[:, :count] += whitened
        return left

    @property
    def has_transit(self) -> bool:
        return bool(self.changes[-1].any())

    @property
    def transit_terms(self) -> np.ndarray:
        """The change [3, point] of the transit's flux with its depth, mid-time and duration."""
        return self.changes[[6, 0, 2]] / self.height

    @property
    def absorbed(self) -> np.ndarray:
        """The terms [term, point] of a fit with a depth, mid-time and duration of its own."""
        return np.vstack([self.changes[[6, 0, 2]], self.visit.design / self.visit.sigma])


def fit_visit(visit: Visit, noise: Noise, rows: np.ndarray, trend: str) -> VisitFit:
    """Fit a visit's baseline and regressors.

    `rows` are the transit's flux and its derivatives, as `transit_jacobian` gives them.
    """
    transit, count = rows[0], len(visit.time)
    linear = visit.design * transit if trend == "multiply" else visit.design.copy()
    linear[0] = transit
    linear /= visit.sigma
    start = visit.expected @ linear - visit.flux / visit.sigma
    whitened = noise.whiten(np.vstack([linear, start]))
    basis = np.hstack([whitened[:-1], np.diag(visit.held)])
    normal = basis @ basis.T
    normal.flat[:: len(normal) + 1] *= 1 + 1e-12  # regressors may be copies of each other
    inverse = np.linalg.inv(normal)
    move = -inverse @ (whitened[:-1] @ whitened[-1])
    terms, residuals = visit.expected + move, move @ basis
    residuals[:count] += whitened[-1]
    height = (terms @ visit.design if trend == "multiply" else terms[0]) / visit.sigma
    changes = np.vstack([rows[1:], transit - 1]) * height
    misfit = start + move @ linear
    return VisitFit(
        visit, noise, transit, terms, misfit, height, changes, linear, residuals, basis, inverse
    )


class Problem:
    """A transit in some visits. Tc counts from `origin`, and the period from `orbit.period`."""

    def __init__(
        self,
        visits: Sequence[Visit],
        settings: FitSettings,
        tc: float,
        joint: JointSettings | None = None,
        own_times: Sequence[int] = (),
        bands: Sequence[str] = (),
        assumed: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        """`tc` is roughly a mid-time, and `own_times` are cycles that have one of their own.

        `assumed` are priors from a prediction, by name. They give way to the settings' own.
        """
        self.visits, self.settings, self.joint = list(visits), settings, joint or JointSettings()
        self.noises = [Noise()] * len(visits)
        self.orbit: Orbit = replace(visits[0].orbit, exposure=0.0, dilution=0.0)
        self.bands = list(dict.fromkeys([*bands, *(visit.band for visit in visits)]))
        self.origin = self._origin(tc)
        self.limbs = {band: band_limb_parameters(settings, band)[:2] for band in self.bands}
        self.parameters = self._parameters()
        self.locked = {name: p.given or 0.0 for name, p in self.parameters.items() if p.lock}
        if {"b", "inclination"} <= set(self.locked):
            raise InputError("b and the inclination are both locked. Unlock one of them.")
        self.cycles = [self.cycle_at(visit.time) for visit in visits]
        self.places: dict[str, tuple[int, int, int]] = {}  # of each band's Rp/R*, u1 and u2
        self.own_times: dict[int, int] = {}  # the place of each cycle's offset
        self._lay_out(own_times)
        self.assumed = {n: prior for n, prior in (assumed or {}).items() if not self._is_held(n)}
        self._priors = self._prior_list()
        self._groups = self._grouped()

    def _origin(self, tc: float) -> float:
        """Return `tc`, or the transit that the settings name if that is among the data."""
        given, period = self.settings.tc.given, self.orbit.period
        first = min(visit.time[0] for visit in self.visits)
        last = max(visit.time[-1] for visit in self.visits)
        if given is not None and first <= given <= last:
            return tc + round((given - tc) / period) * period
        return tc

    def _parameters(self) -> dict[str, Parameter]:
        """Return the first band's parameters, with Tc's moved by whole periods to the origin."""
        found = {name: getattr(self.settings, name) for name in _RANGES}
        found["u1"], found["u2"] = self.limbs[self.bands[0]]
        if (tc := found["tc"]).given is None and (tc.lock or tc.width):
            found["tc"] = replace(tc, start=self.settings.epoch)
        for name, (least, most) in _RANGES.items():
            value = found[name].given
            if value is not None and not least <= value <= most:
                raise InputError(f"{PARAMETERS[name]} is {value:g}; give {least:g} to {most:g}.")
            if found[name].lock and value is None:
                raise InputError(
                    f"{PARAMETERS[name]} is locked at no value. Give it one or unlock it."
                )
        start, centre = (
            None if time is None else self.nearest(time - self.origin)
            for time in (found["tc"].start, found["tc"].centre)
        )
        return found | {"tc": replace(found["tc"], start=start, centre=centre)}

    def _lay_out(self, own_times: Sequence[int]) -> None:
        """Give each coordinate its name and its bounds, and list the free ones."""
        period, locked = self.orbit.period, self.locked
        nearest = min(self.visits, key=lambda visit: abs(visit.middle - self.origin))
        first, last = np.clip(nearest.time[[0, -1]] - self.origin, -period / 2, period / 2)
        reach = min(max(last - first, 0.15), period / 4)
        self.cadence = float(np.median(np.diff(nearest.time))) or nearest.length / len(nearest.time)
        narrowest = min(self.width_of(3 * self.cadence), self.width_of(0.02), 0.1)
        free_period = self.joint.free_period or self.joint.free_times
        rows = [
            ("tc", min(first, 0) - reach, max(last, 0) + reach, not ("tc" in locked or own_times)),
            ("rp_rs", 1e-3, 1, "rp_rs" not in locked),
            ("a_rs", narrowest, 0.99, "a_rs" not in locked),
            ("b", 0, 0.995, not {"b", "inclination"} & set(locked)),
            ("period", -0.01 * period, 0.01 * period, free_period and not own_times),
        ]
        for band, (u1, u2) in self.limbs.items():
            own = self.joint.depth_by_band and band != self.bands[0]
            rows += [rows[RADIUS]] if own else []
            self.places[band] = (len(rows) - 1 if own else RADIUS, len(rows), len(rows) + 1)
            rows += [("u1", 0, 1, not u1.lock), ("u2", -1, 1, not u2.lock)]
        self.shared = len(rows)
        self.own_times = {cycle: self.shared + at for at, cycle in enumerate(own_times)}
        rows += [("time", -reach, reach, True)] * len(own_times)
        self.names, lower, upper, free = zip(*rows, strict=True)
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)
        self.free = np.flatnonzero(free)

    def _is_held(self, name: str) -> bool:
        """Return whether the settings say what a value is.

        A prior on a/R* leaves the duration open.
        """
        if name == "t14":
            return "a_rs" in self.locked
        own = [self.parameters[key] for key in (("b", "inclination") if name == "b" else (name,))]
        return any(each.lock or each.prior for each in own)

    def _prior_list(self) -> list[tuple[str, str, float, float]]:
        """Return the band, name, centre and width of each prior. One on the orbit counts once."""
        priors = [(self.bands[0], name, *prior) for name, prior in self.assumed.items()]
        for band, (u1, u2) in self.limbs.items():
            own = {"u1": u1, "u2": u2}
            if band == self.bands[0]:
                own = self.parameters
            elif self.joint.depth_by_band:
                own["rp_rs"] = self.parameters["rp_rs"]
            priors += [(band, name, *each.prior) for name, each in own.items() if each.prior]
        return priors

    def _grouped(self) -> list[tuple[list[int], np.ndarray, np.ndarray]]:
        """Return the visits whose model is the same, with all their samples and cycles.

        The samples count from their own transit's time, as the origin and the period give it.
        """
        groups: dict[tuple[str, Orbit], list[int]] = {}
        for at, visit in enumerate(self.visits):
            groups.setdefault((visit.band, visit.orbit), []).append(at)
        return [
            (
                members,
                np.vstack([self.samples(at) for at in members]),
                np.concatenate([self.cycles[at] for at in members]),
            )
            for members in groups.values()
        ]

    def samples(self, at: int) -> np.ndarray:
        """Return a visit's instants [point, sample], in days from their unmoved transit."""
        visit = self.visits[at]
        starts = visit.time[0] - self.origin - self.cycles[at] * self.orbit.period
        return visit.samples + starts[:, None]

    def with_noise(self, noises: Sequence[Noise]) -> "Problem":
        changed = copy.copy(self)
        changed.noises = list(noises)
        return changed

    # From coordinates to transits

    def cycle_at(self, time: Any) -> Any:
        """Return the number of the transit that is nearest to each time."""
        return np.rint(np.nan_to_num(time - self.origin) / self.orbit.period).astype(int)

    def nearest(self, tc: float) -> float:
        """Return a mid-time from the origin, moved by whole periods to be nearest to it."""
        return math.remainder(tc, self.orbit.period)

    def width_of(self, days: float) -> float:
        return math.sin(math.pi * min(days / self.orbit.slowness / self.orbit.period, 0.45))

    def shapes(self, x: Coordinates) -> dict[str, Shape]:
        """Return each band's transit at cycle 0. `x` may be numbers or columns of numbers."""
        tc, k, width, impact = x[:PERIOD]
        locked, contact, sine = self.locked, (1 + k) ** 2, width * width
        a_squared = locked["a_rs"] ** 2 if "a_rs" in locked else None
        if "inclination" in locked:
            tilt = (math.cos(math.radians(locked["inclination"])) * self.orbit.distance) ** 2
            if a_squared is None:
                a_squared = contact / (sine + tilt * (1 - sine))
            b_squared = a_squared * tilt
        else:
            b_squared = locked["b"] ** 2 if "b" in locked else impact * contact
            if a_squared is None:
                a_squared = b_squared + (abs(contact - b_squared) + 1e-12) / sine
        return {
            band: Shape(tc, x[radius], a_squared, b_squared, x[u1], x[u2])
            for band, (radius, u1, u2) in self.places.items()
        }

    def shape(self, x: Coordinates) -> Shape:
        """Return the first band's transit."""
        return self.shapes(x)[self.bands[0]]

    def delays(self, x: Coordinates, cycles: Any) -> Any:
        """Return the days by which these cycles are later than Tc and the first period say."""
        delays = cycles * x[PERIOD]
        for cycle in self.own_times.keys() & set(np.unique(cycles)) if self.own_times else ():
            delays = delays + x[self.own_times[cycle]] * (cycles == cycle)
        return delays

    def mid_time(self, x: Coordinates, cycles: Any) -> Any:
        """Return the whole Julian date of these cycles' transits."""
        return self.origin + cycles * self.orbit.period + x[TC] + self.delays(x, cycles)

    def coordinates(self, shape: Shape) -> np.ndarray:
        """Return the coordinates of a transit in every band, with the locks applied."""
        tc, k, a_squared, b_squared = shape[:4]
        contact = (1 + k) ** 2
        width = math.sqrt(abs(contact - b_squared) / max(a_squared - b_squared, 1e-9))
        x = np.zeros(len(self.names))
        x[:PERIOD] = self.nearest(tc), k, width, b_squared / contact
        for band, (radius, u1, u2) in self.places.items():
            x[[radius, u1, u2]] = k, *(each.given for each in self.limbs[band])
        wanted, x = x, np.clip(x, self.lower, self.upper)
        for band, (radius, u1, u2) in self.places.items():
            x[radius] = self.locked.get("rp_rs", x[radius])
            for at, parameter in zip((u1, u2), self.limbs[band], strict=True):
                x[at] = wanted[at] if parameter.lock else x[at]
        x[TC] = self.locked.get("tc", x[TC])
        return x

    def value(self, name: str, shape: Shape) -> Any:
        """Return a parameter in its settings' units, except that Tc counts from the origin."""
        if name == "inclination":
            return inclination(shape, self.orbit)
        if name == "t14":
            return duration(shape, self.orbit)
        if name in ("a_rs", "b"):
            return (shape.a_squared if name == "a_rs" else shape.b_squared) ** 0.5
        return getattr(shape, name)

    # The likelihood

    def penalties(self, shapes: Mapping[str, Shape]) -> list[Any]:
        """Return the priors as residuals, and two soft walls.

        One keeps the limb neither negative nor brighter than the centre. The other, at most 1 in
        chi-square, stops a V-shaped dip from sliding to an ever larger, ever more grazing planet.
        """
        beyond = shapes[self.bands[0]].b_squared ** 0.5 - 1
        terms = [beyond * (beyond > 0)]
        for band, (u1, u2) in self.limbs.items():
            if not (u1.lock and u2.lock):
                limb = shapes[band].u1 + shapes[band].u2
                terms.append(100 * ((limb - 1) * (limb > 1) + limb * (limb < 0)))
        return terms + [
            (self.value(name, shapes[band]) - centre) / width
            for band, name, centre, width in self._priors
        ]

    def fit_visits(self, x: np.ndarray) -> list[VisitFit]:
        point = x.tolist()
        shapes, fits = self.shapes(point), {}
        for members, samples, cycles in self._groups:
            visit, first = self.visits[members[0]], 0
            moved = samples - self.delays(point, cycles)[:, None]
            rows = transit_jacobian(moved, shapes[visit.band], visit.orbit)
            for at in members:
                own = rows[:, first : (first := first + len(self.cycles[at]))]
                fits[at] = fit_visit(self.visits[at], self.noises[at], own, self.settings.trend)
        return [fits[at] for at in range(len(fits))]

    def chain(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the derivatives [free, field] of the bands' shapes; the penalties; and theirs."""

        def values(point: list[float]) -> list[float]:
            shapes = self.shapes(point)
            return [*(each for shape in shapes.values() for each in shape), *self.penalties(shapes)]

        point, count = x.tolist(), 6 * len(self.bands)
        here, nearby = values(point), []
        for at in self.free.tolist():
            moved = point.copy()
            moved[at] += _NUDGE
            nearby.append(values(moved) if at < self.shared else here)
        chain = (np.array(nearby).reshape(-1, len(here)) - here) / _NUDGE
        return chain[:, :count], np.array(here[count:]), chain[:, count:]

    def changes(self, at: int, fit: VisitFit, of_shapes: np.ndarray) -> np.ndarray:
        """Return how a visit's misfit [free, point] changes with the free coordinates."""
        band, cycles = 6 * self.bands.index(fit.visit.band), self.cycles[at]
        rows = of_shapes[:, band : band + 6] @ fit.changes[:6]
        if self.own_times:
            for cycle in self.own_times.keys() & set(np.unique(cycles)):
                row = np.searchsorted(self.free, self.own_times[cycle])
                rows[row] = fit.changes[0] * (cycles == cycle)
        elif self.joint.free_period or self.joint.free_times:
            rows[np.searchsorted(self.free, PERIOD)] = fit.changes[0] * cycles
        return rows

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened residuals and penalties, and their derivatives [free, residual].

        The sum of their squares is -2 ln(posterior), but for a constant.
        """
        fits = self.fit_visits(x)
        of_shapes, penalties, of_penalties = self.chain(x)
        jacobians = [fit.projected(self.changes(at, fit, of_shapes)) for at, fit in enumerate(fits)]
        residuals = np.concatenate([*(fit.residuals for fit in fits), penalties])
        return residuals, np.hstack([*jacobians, of_penalties])

    def descend(self, start: np.ndarray, to_beat: float = math.inf) -> LeastSquaresSolution:
        """Return the minimum nearest to `start`.

        The descent is given up if it cannot get below `to_beat`.
        """
        free, settings = self.free, self.settings
        steps = [(name, each.step) for name, each in self.parameters.items() if each.step]

        def whole(moving: np.ndarray) -> np.ndarray:
            x = start.copy()
            x[free] = moving
            return x

        def shorten(moving: np.ndarray, trial: np.ndarray) -> np.ndarray:
            """Return `trial`, drawn back until no parameter moves by more than its step."""
            excess = 1.0
            for name, step in steps:
                old, new = (self.value(name, self.shape(whole(at))) for at in (moving, trial))
                excess = max(excess, abs(new - old) / step)
            return moving + (trial - moving) / excess

        found = minimise(
            lambda moving: self.evaluate(whole(moving)),
            start[free],
            (self.lower[free], self.upper[free]),
            settings.tolerance,
            settings.max_steps,
            shorten,
            to_beat,
        )
        return replace(found, x=whole(found.x))
