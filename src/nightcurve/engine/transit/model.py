"""The transit of a quadratically limb-darkened star (Mandel & Agol 2002), with derivatives."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nightcurve.engine.sky.times import DAY
from nightcurve.engine.transit.occultation import occult


class Shape(NamedTuple):
    """One transit, or one for each row when the fields are columns.

    a/R* and b enter squared: the light curve is smooth in those even at b = 0.
    """

    tc: Any
    rp_rs: Any
    a_squared: Any
    b_squared: Any
    u1: Any
    u2: Any


@dataclass(frozen=True)
class Orbit:
    period: float
    eccentricity: float = 0.0
    omega: float = 90.0
    exposure: float = 0.0  # seconds over which to average; 0 for the instant
    dilution: float = 0.0  # other stars' light in the aperture, over the host's

    @property
    def distance(self) -> float:
        """The planet's distance at transit, in semi-major axes."""
        e = self.eccentricity
        return (1 - e * e) / (1 + e * math.sin(math.radians(self.omega)))

    @property
    def slowness(self) -> float:
        """A transit's duration over that of a circular orbit with the same a/R* and b."""
        return self.distance / math.sqrt(1 - self.eccentricity**2)

    def samples(self, time: np.ndarray) -> np.ndarray:
        """Return instants over each exposure, at most 20 s apart, along a new last axis."""
        count = min(math.ceil(self.exposure / 20) + 2, 31) if self.exposure else 1
        offsets = (np.arange(count) + 0.5) / count - 0.5
        return time[:, None] + offsets * self.exposure / DAY

    def track(self, since_transit: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return (x, y) and their rates, where separation² = (a x)² + (b y)² and y > 0 in front."""
        rate, e = 2 * math.pi / self.period, self.eccentricity
        if e == 0:
            x, y = np.sin(rate * since_transit), np.cos(rate * since_transit)
            return x, y, rate * y, -rate * x
        omega = math.radians(self.omega)
        sin_w, cos_w, root = math.sin(omega), math.cos(omega), math.sqrt(1 - e * e)
        at_transit = math.atan2(root * cos_w, e + sin_w)
        sin_f, cos_f = true_anomaly(at_transit - e * math.sin(at_transit) + rate * since_transit, e)
        along, towards = sin_w * sin_f - cos_w * cos_f, sin_w * cos_f + cos_w * sin_f
        radius, speed = (1 - e * e) / (1 + e * cos_f), rate / root
        return (
            radius * along,
            radius * towards / self.distance,
            speed * (towards + e * sin_w),
            speed * (e * cos_w - along) / self.distance,
        )


def true_anomaly(mean: np.ndarray, eccentricity: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the true anomaly's sine and cosine, by Newton's method with Danby's (1987) start."""
    e, mean = eccentricity, np.remainder(mean + math.pi, 2 * math.pi) - math.pi
    eccentric = mean + 0.85 * e * np.sign(mean)
    for _ in range(50):
        step = (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        eccentric = eccentric - step
        if not (np.abs(step) > 1e-9).any():
            break
    cosine = np.cos(eccentric)
    distance = 1 - e * cosine
    return math.sqrt(1 - e * e) * np.sin(eccentric) / distance, (cosine - e) / distance


def transit_flux(time: np.ndarray, shape: Shape, orbit: Orbit) -> np.ndarray:
    """Return the flux over the unobscured star's, at `time` [point] in days on the scale of Tc.

    The quadratic law of Mandel & Agol (2002, ApJ 580, L171).
    """
    x, y, _, _ = orbit.track(orbit.samples(time).ravel() - shape.tc)
    squared = shape.a_squared * x * x + shape.b_squared * y * y
    inside = (squared < (1 + shape.rp_rs) ** 2) & (y > 0)

    def spread(value: Any) -> Any:
        return np.broadcast_to(value, squared.shape)[inside] if np.ndim(value) else value

    integrals = occult(np.sqrt(squared[inside]), spread(shape.rp_rs))
    flux = np.ones(squared.shape)
    weights = _limb_weights(shape.u1, shape.u2)
    flux[inside] = sum(spread(w) * term for w, term in zip(weights, integrals, strict=True))
    if orbit.dilution:
        flux = 1 + (flux - 1) / (1 + orbit.dilution)
    return flux.reshape(*flux.shape[:-1], len(time), -1).mean(axis=-1) if len(time) else flux


def transit_jacobian(samples: np.ndarray, shape: Shape, orbit: Orbit) -> np.ndarray:
    """Return the flux and its derivative by each field of `shape`, as rows at `orbit.samples`."""
    tc, k, a_squared, b_squared, u1, u2 = shape
    x, y, dx, dy = orbit.track(samples.ravel() - tc)
    squared = a_squared * x * x + b_squared * y * y
    inside = np.flatnonzero((squared < (1 + k) ** 2) & (y > 0))
    x, y, separation = x[inside], y[inside], np.sqrt(squared[inside] + 1e-18)
    integrals, by_separation, by_radius = occult(separation, k, True).transpose(0, 2, 1)
    weights = np.array(_limb_weights(u1, u2))
    flux = integrals @ weights
    by_squared = by_separation @ weights / (2 * separation)
    total = math.pi * (1 - u1 / 3 - u2 / 6)
    rows = np.zeros((7, samples.size))
    rows[0] = 1
    rows[:, inside] = (
        flux,
        -2 * by_squared * (a_squared * x * dx[inside] + b_squared * y * dy[inside]),
        by_radius @ weights,
        by_squared * x * x,
        by_squared * y * y,
        (integrals @ _BY_U1 + flux * (math.pi / 3)) / total,
        (integrals @ _BY_U2 + flux * (math.pi / 6)) / total,
    )
    if orbit.dilution:
        rows[0] += orbit.dilution
        rows /= 1 + orbit.dilution
    return rows if samples.shape[1] == 1 else rows.reshape(7, *samples.shape).mean(axis=2)


_BY_U1 = np.array([-1.0, 1.0, 0.0])
_BY_U2 = np.array([-1.5, 2.0, -0.25])


def _limb_weights(u1: Any, u2: Any) -> tuple[Any, Any, Any]:
    total = math.pi * (1 - u1 / 3 - u2 / 6)
    return (1 - u1 - 1.5 * u2) / total, (u1 + 2 * u2) / total, -0.25 * u2 / total


def inclination(shape: Shape, orbit: Orbit) -> Any:
    """Return the orbit's inclination in degrees, from b = (a/R*) cos i (1 - e²) / (1 + e sin ω)."""
    cosine = (shape.b_squared / shape.a_squared) ** 0.5 / orbit.distance
    return np.degrees(np.arccos(np.minimum(cosine, 1.0)))


def duration(shape: Shape, orbit: Orbit, limb: int = 1) -> Any:
    """Return days from first to last contact, or with `limb` -1 second to third (NaN when grazing).

    Winn (2010, arXiv:1001.2010), equations 14 to 16.
    """
    chord = (1 + limb * shape.rp_rs) ** 2 - shape.b_squared
    reach = shape.a_squared - shape.b_squared / orbit.distance**2
    with np.errstate(invalid="ignore", divide="ignore"):
        angle = np.arcsin(np.minimum(np.sqrt(np.divide(chord, reach)), 1.0))
    return orbit.period / math.pi * angle * orbit.slowness
