"""A transit fit as a least-squares problem: its coordinates, bounds, priors and residuals.

The solver does not move a/R* and b, which trade against each other along a curved valley. It
moves the transit's width (the sine of half its duration in phase) and (b / (1 + Rp/R*))²,
which the data fix almost separately and whose allowed region is a box.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import robust_step_scatter
from nightcurve.engine.transit.limb_darkening import limb_parameters
from nightcurve.engine.transit.model import (
    Orbit,
    Shape,
    inclination,
    transit_flux,
    transit_jacobian,
)
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings, Parameter

# The parameter that each coordinate stands for; the regressors' coefficients follow.
COORDINATES = ("tc", "rp_rs", "a_rs", "b", "u1", "u2", "baseline")
TC, RADIUS, WIDTH, IMPACT, U1, U2, BASELINE = range(7)
_RANGES = {
    "baseline": (1e-30, 1e30),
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


class Problem:
    """Times count from `origin`, flux is in units of `level` and regressors of their `spreads`."""

    def __init__(
        self,
        time: np.ndarray,
        flux: np.ndarray,
        error: np.ndarray,
        regressors: Mapping[str, np.ndarray],
        settings: FitSettings,
    ) -> None:
        """The points are finite and in time order; the regressors are centred."""
        self.settings = settings
        self.origin, self.level = float(time[len(time) // 2]), float(np.median(flux))
        self.time, self.flux = time - self.origin, flux / self.level
        self.span = float(time[-1] - time[0])
        self.cadence = float(np.median(np.diff(time))) or self.span / len(time)
        # Priors and the tolerance are weighed against the real scatter, whatever the errors say.
        typical = float(np.median(error))
        scatter = max(robust_step_scatter((flux - self.level) * typical / error), 1e-7 * self.level)
        self.error_scale = scatter / typical
        self.sigma = error * self.error_scale / self.level
        self.names = list(regressors)
        self.spreads = np.array([values.std() for values in regressors.values()])
        self.design = np.vstack([np.ones(len(time)), *regressors.values()])
        self.design[1:] /= self.spreads[:, None]
        self.orbit = Orbit(
            settings.period or max(3.0, 4 * self.span),
            settings.eccentricity,
            settings.omega,
            (settings.exposure or 0.0) if settings.integrate else 0.0,
            settings.dilution,
        )
        self._samples = self.orbit.samples(self.time)
        self.parameters = self._parameters()
        self.locked = {name: p.given or 0.0 for name, p in self.parameters.items() if p.lock}
        self._priors = [(name, *p.prior) for name, p in self.parameters.items() if p.prior]
        self._steps = [(name, p.step) for name, p in self.parameters.items() if p.step]
        self.keys = [*COORDINATES, *(coefficient_key(name) for name in self.names)]
        held = {*self.locked, *(["b"] if "inclination" in self.locked else [])}
        if {"b", "inclination"} <= set(self.locked):
            raise InputError("b and the inclination are both locked. Unlock one of them.")
        self.free = np.array([i for i, key in enumerate(self.keys) if key not in held], dtype=int)
        self._linear = {key: i for i, key in enumerate(self.keys) if i >= BASELINE}
        self.units = self.level / np.concatenate([[1.0], self.spreads])
        self.lower, self.upper = self._bounds()

    def _parameters(self) -> dict[str, Parameter]:
        settings = self.settings
        found = {name: getattr(settings, name) for name in PARAMETERS}
        found["u1"], found["u2"], _ = limb_parameters(settings)
        found["tc"] = self._nearest_transit(found["tc"])
        for name, (least, most) in _RANGES.items():
            value = found[name].given
            if value is not None and not least <= value <= most:
                raise InputError(f"{PARAMETERS[name]} is {value:g}; give {least:g} to {most:g}.")
        found |= {coefficient_key(name): settings.coefficient(name) for name in self.names}
        for name, parameter in found.items():
            if parameter.lock and parameter.given is None:
                raise InputError(
                    f"{PARAMETERS.get(name, name)} is locked at no value. Give it one or unlock it."
                )
        return found

    def _nearest_transit(self, tc: Parameter) -> Parameter:
        """Tc's settings relative to the origin, moved by whole periods into the run."""

        def moved(value: float | None) -> float | None:
            if value is None:
                return None
            offset = value - self.origin
            inside = self.time[0] <= offset <= self.time[-1]
            return offset if inside else math.remainder(offset, self.orbit.period)

        if tc.given is None and (tc.lock or tc.width):
            tc = replace(tc, start=self.settings.epoch)
        return replace(tc, start=moved(tc.start), centre=moved(tc.centre))

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        reach = min(max(self.span, 0.15), self.orbit.period / 4)
        narrowest = min(self.width_of(3 * self.cadence), self.width_of(0.02), 0.1)
        linear = np.full(len(self.names), np.inf)
        lower = [self.time[0] - reach, 1e-3, narrowest, 0, 0, -1, 1e-3, *-linear]
        upper = [self.time[-1] + reach, 1, 0.99, 0.995, 1, 1, np.inf, *linear]
        return np.array(lower), np.array(upper)

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Which rows of coordinates are inside the bounds."""
        inside = (points >= self.lower) & (points <= self.upper)
        return np.asarray(inside[:, self.free].all(axis=1))

    def width_of(self, days: float) -> float:
        return math.sin(math.pi * min(days / self.orbit.slowness / self.orbit.period, 0.45))

    def shape(self, x: Coordinates) -> Shape:
        """The transit at coordinates `x`, which may be numbers or columns of numbers."""
        tc, k, width, impact, u1, u2 = x[:BASELINE]
        locked, contact, sine = self.locked, (1 + k) ** 2, width * width
        a_squared = locked["a_rs"] ** 2 if "a_rs" in locked else None
        if "inclination" in locked:
            tilt = (math.cos(math.radians(locked["inclination"])) * self.orbit.distance) ** 2
            if a_squared is None:
                a_squared = contact / (sine + tilt * (1 - sine))
            return Shape(tc, k, a_squared, a_squared * tilt, u1, u2)
        b_squared = locked["b"] ** 2 if "b" in locked else impact * contact
        if a_squared is None:
            a_squared = b_squared + (abs(contact - b_squared) + 1e-12) / sine
        return Shape(tc, k, a_squared, b_squared, u1, u2)

    def coordinates(self, shape: Shape) -> np.ndarray:
        """The coordinates of `shape`, with locks applied and the best baseline and trend."""
        tc, k, a_squared, b_squared, u1, u2 = shape
        contact = (1 + k) ** 2
        width = math.sqrt(abs(contact - b_squared) / max(a_squared - b_squared, 1e-9))
        x = np.array([tc, k, width, b_squared / contact, u1, u2, 1, *np.zeros(len(self.names))])
        x = np.clip(x, self.lower, self.upper)
        for i, key in enumerate(self.keys):
            if key in self.locked and i not in (WIDTH, IMPACT):
                x[i] = self.locked[key] / (self.units[i - BASELINE] if i >= BASELINE else 1)
        linear = self.free >= BASELINE
        if linear.any():
            residuals, jacobian = self.evaluate(x)
            rows = jacobian[linear]
            damped = rows @ rows.T * (1 + 1e-9 * np.eye(len(rows)))
            x[self.free[linear]] -= np.linalg.solve(damped, rows @ residuals)
        return x

    def value(self, name: str, x: Coordinates, shape: Shape) -> Any:
        """A parameter in the units of its settings, except that Tc counts from the origin."""
        if name in self._linear:
            return x[self._linear[name]] * self.units[self._linear[name] - BASELINE]
        if name == "inclination":
            return inclination(shape, self.orbit)
        if name in ("a_rs", "b"):
            return (shape.a_squared if name == "a_rs" else shape.b_squared) ** 0.5
        return getattr(shape, name)

    def penalties(self, x: Coordinates, shape: Shape) -> list[Any]:
        """The priors as residuals, and two soft walls.

        One keeps the limb neither negative nor brighter than the centre. The other, at most 1 in
        chi-square, stops a V-shaped dip from sliding to an ever larger, ever more grazing planet.
        """
        limb, beyond = shape.u1 + shape.u2, shape.b_squared**0.5 - 1
        fixed_limb = "u1" in self.locked and "u2" in self.locked
        return [
            0 * limb if fixed_limb else 100 * ((limb - 1) * (limb > 1) + limb * (limb < 0)),
            beyond * (beyond > 0),
            *((self.value(name, x, shape) - mid) / width for name, mid, width in self._priors),
        ]

    def model(self, x: Coordinates, transit: np.ndarray) -> np.ndarray:
        trend = sum(c * row for c, row in zip(x[BASELINE + 1 :], self.design[1:], strict=True))
        if self.settings.trend == "multiply":
            return (x[BASELINE] + trend) * transit
        return x[BASELINE] * transit + trend

    def residuals(self, x: Coordinates) -> np.ndarray:
        """Model less data, in units of the scatter."""
        transit = transit_flux(self.time, self.shape(x), self.orbit)
        return (self.model(x, transit) - self.flux) / self.sigma

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, then the penalties, and their derivatives by each free coordinate."""
        point, count = x.tolist(), len(self.time)
        shape = self.shape(point)
        here = [*shape, *self.penalties(point, shape)]
        nearby = []
        for i in self.free.tolist():
            moved = point.copy()
            moved[i] += _NUDGE
            there = self.shape(moved)
            nearby.append([*there, *self.penalties(moved, there)])
        chain = (np.array(nearby).reshape(-1, len(here)) - here) / _NUDGE
        transit = transit_jacobian(self._samples, shape, self.orbit)
        if self.settings.trend == "multiply":
            linear, height = self.design * transit[0], x[BASELINE:] @ self.design
        else:
            linear, height = np.vstack([transit[0], self.design[1:]]), x[BASELINE]
        jacobian = np.empty((len(chain), count + len(here) - 6))
        jacobian[:, :count] = chain[:, :6] @ transit[1:] * height
        fitted = self.free[self.free >= BASELINE] - BASELINE
        jacobian[len(chain) - len(fitted) :, :count] = linear[fitted]
        jacobian[:, :count] /= self.sigma
        jacobian[:, count:] = chain[:, 6:]
        residuals = (x[BASELINE:] @ linear - self.flux) / self.sigma
        return np.concatenate([residuals, here[6:]]), jacobian

    def shorten(self, x: np.ndarray, trial: np.ndarray) -> np.ndarray:
        """`trial`, drawn back until no parameter moves by more than its step."""
        excess = 1.0
        for name, step in self._steps:
            old, new = (self.value(name, at, self.shape(at)) for at in (x.tolist(), trial.tolist()))
            excess = max(excess, abs(new - old) / step)
        return x + (trial - x) / excess


def coefficient_key(regressor: str) -> str:
    """A coefficient's name among the parameters; no column can collide with a parameter."""
    return f"The coefficient of {regressor}"
