"""What follows from the fitted parameters: durations, depth, density, radius and O-C."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nightcurve.engine.sky.times import DAY
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.model import Shape, duration, transit_flux
from nightcurve.engine.transit.problem import Problem
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings

DERIVED = ("depth_ppt", "t14", "t23", "tau", "density", "planet_radius")
_GRAVITATION = 6.6743e-8  # cgs
_JUPITERS_PER_SUN = 695700 / 71492  # the IAU's nominal equatorial radii


def quantities(problem: Problem, points: np.ndarray) -> dict[str, np.ndarray]:
    """Every parameter and derived value at each row of `points`, in the fit's coordinates.

    Durations are in days, the star's density in g/cm³ and the planet's radius in Jupiter radii.
    The depth is that without dilution.
    What cannot be known, for want of a period or a host star, is NaN.
    """
    x = points.T
    shape, orbit = (
        Shape(*np.broadcast_arrays(*problem.shape(x))),
        replace(problem.orbit, dilution=0.0),
    )
    found: dict[str, Any] = {name: problem.value(name, x, shape) for name in PARAMETERS}
    found["tc"] = found["tc"] + problem.origin
    if problem.settings.period is None:
        found["a_rs"] = found["inclination"] = np.full(len(points), np.nan)
    at_centre = Shape(*(field[:, None] for field in shape))._replace(tc=0.0)
    host = describe_host(problem.settings.star)
    whole, full = duration(shape, orbit), duration(shape, orbit, limb=-1)
    seconds = orbit.period * DAY
    return found | {
        "depth_ppt": 1000 * (1 - transit_flux(np.zeros(1), at_centre, orbit)[:, 0]),
        "t14": whole,
        "t23": full,
        "tau": (whole - full) / 2,
        "density": 3 * math.pi * found["a_rs"] ** 3 / (_GRAVITATION * seconds**2),
        "planet_radius": shape.rp_rs * (host.radius if host else np.nan) * _JUPITERS_PER_SUN,
    }


@dataclass(frozen=True)
class TimingOffset:
    """Observed less calculated, at the nearest epoch; the error includes the ephemeris's."""

    cycle: int
    predicted: float
    minutes: float
    error_minutes: float


def timing(tc: float, tc_error: float, settings: FitSettings) -> TimingOffset | None:
    """O-C in minutes for a mid-time and its error in days; None without an ephemeris."""
    if settings.epoch is None or settings.period is None:
        return None
    cycle = round((tc - settings.epoch) / settings.period)
    predicted = settings.epoch + cycle * settings.period
    error = math.hypot(tc_error, settings.epoch_error, cycle * settings.period_error)
    return TimingOffset(cycle, predicted, (tc - predicted) * 1440, error * 1440)
