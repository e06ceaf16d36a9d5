"""What follows from the fitted parameters: durations, depth, density, radius and O-C."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nightcurve.engine.sky.times import DAY
from nightcurve.engine.transit.expected_transit import Prediction
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.model import Shape, duration, transit_flux
from nightcurve.engine.transit.problem import PERIOD, Problem
from nightcurve.engine.transit.settings import FitSettings

_GRAVITATION = 6.6743e-8  # cgs
_JUPITERS_PER_SUN = 695700 / 71492  # the IAU's nominal equatorial radii


def band_key(name: str, band: str) -> str:
    """Return what a band's own Rp/R*, u1 or u2 is called among a fit's values."""
    return f"{name} {band or '?'}"


def time_key(cycle: int) -> str:
    """Return what a transit's own mid-time is called among a fit's values."""
    return f"tc {cycle}"


def quantities(problem: Problem, points: np.ndarray, cycle: int = 0) -> dict[str, np.ndarray]:
    """Return every parameter and derived value at each row of `points`, in the fit's coordinates.

    They are the first band's, and Tc is that of `cycle`; the keys above have the others.
    Durations are in days, the star's density in g/cm³ and the planet's radius in Jupiter radii.
    The depth is that without dilution. Of several rows, each draws a radius for the star from its
    error. What cannot be known, for want of a period or a host star, is NaN.
    """
    x, orbit = points.T, problem.orbit
    shape = Shape(*np.broadcast_arrays(*problem.shape(x)))
    found: dict[str, Any] = {name: problem.value(name, shape) for name in problem.parameters}
    found |= {"tc": problem.mid_time(x, cycle), "period": orbit.period + x[PERIOD]}
    if problem.settings.period is None:
        found["a_rs"] = found["inclination"] = found["period"] = np.full(len(points), np.nan)
    for band, places in problem.places.items():
        own = zip(("rp_rs", "u1", "u2"), places, strict=True)
        found |= {band_key(name, band): x[at] for name, at in own}
    found |= {time_key(each): problem.mid_time(x, each) for each in problem.own_times}
    at_centre = Shape(*(field[:, None] for field in shape))._replace(tc=0.0)
    whole, full = duration(shape, orbit), duration(shape, orbit, limb=-1)
    seconds = orbit.period * DAY
    return found | {
        "depth_ppt": 1000 * (1 - transit_flux(np.zeros(1), at_centre, orbit)[:, 0]),
        "t14": whole,
        "t23": full,
        "tau": (whole - full) / 2,
        "density": 3 * math.pi * found["a_rs"] ** 3 / (_GRAVITATION * seconds**2),
        "planet_radius": shape.rp_rs
        * _star_radii(problem.settings, len(points))
        * _JUPITERS_PER_SUN,
    }


def _star_radii(settings: FitSettings, count: int) -> Any:
    if (host := describe_host(settings.star)) is None:
        return np.nan
    scatter = np.random.default_rng(1).standard_normal(count) * (count > 1)
    return host.radius + host.radius_error * scatter


@dataclass(frozen=True)
class TimingOffset:
    """Observed less calculated, at the nearest epoch; the error includes the ephemeris's."""

    cycle: int
    predicted: float
    minutes: float
    error_minutes: float
    epoch: float  # and the period: the ephemeris that it is from
    period: float


def timing(
    tc: float, tc_error: float, settings: FitSettings, prediction: Prediction | None = None
) -> TimingOffset | None:
    """Return O-C in minutes for a mid-time and its error in days, or None without an ephemeris."""
    known = prediction or settings
    if known.epoch is None or known.period is None:
        return None
    cycle = round((tc - known.epoch) / known.period)
    predicted = known.epoch + cycle * known.period
    error = math.hypot(tc_error, known.epoch_error, cycle * known.period_error)
    minutes = (tc - predicted) * 1440
    return TimingOffset(cycle, predicted, minutes, error * 1440, known.epoch, known.period)
