"""The time of a minimum."""

from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import robust_sigma
from nightcurve.engine.variability.points import FEWEST_POINTS, ordered_points


@dataclass(frozen=True)
class Minimum:
    time: float
    error: float
    points: int
    asymmetry: float  # how far the two branches differ, over what noise alone would give


def time_of_minimum(time: np.ndarray, values: np.ndarray) -> Minimum:
    """The time about which the curve is most symmetric (Kwee and van Woerden 1956).

    Their error formula fails on good data, so the error is the spread over noisy copies, widened
    where the branches differ by more than the noise.
    """
    start, elapsed, values, _ = ordered_points(time, values, None)
    noise = robust_sigma(np.diff(values, 2)) / np.sqrt(6)
    centre = _middle_of_the_dip(elapsed, values, noise)
    reach = 0.85 * min(centre, elapsed[-1] - centre)
    random = np.random.default_rng(0)
    copies = values + random.normal(0, noise, (200, values.size))
    spread = np.std([_mirror_time(elapsed, copy, centre, reach) for copy in copies])
    best = _mirror_time(elapsed, values, centre, reach)
    near = np.abs(elapsed - best) <= reach
    mismatch = values[near] - np.interp(2 * best - elapsed[near], elapsed, values)
    asymmetry = float(np.sqrt(np.mean(mismatch**2) / 2) / noise) if noise else 1.0
    return Minimum(start + best, float(spread) * max(asymmetry, 1), int(near.sum()), asymmetry)


def _middle_of_the_dip(elapsed: np.ndarray, values: np.ndarray, noise: float) -> float:
    """The middle of its lower half, since the lowest point of a flat bottom may be anywhere."""
    width = max(values.size // 10, 2)
    smooth = _running_mean(values, width)
    lowest = int(np.argmin(smooth))
    height = smooth - smooth[lowest]
    rise = min(height[: lowest + 1].max(), height[lowest:].max())
    if rise > 4.5 * noise * np.sqrt(2 / width):
        rims = np.flatnonzero(height > 0.8 * rise)
        dip = np.arange(rims[rims < lowest][-1], rims[rims > lowest][0])
        lower = elapsed[dip[height[dip] < rise / 2]]
        centre = float(lower[0] + lower[-1]) / 2
        mirrored = np.abs(elapsed - centre) <= min(centre, elapsed[-1] - centre)
        if mirrored.sum() >= FEWEST_POINTS - 1:
            return centre
    raise InputError(
        "No minimum with both a fall and a rise lies here. "
        "Put the left and right markers on either side of one."
    )


def _running_mean(values: np.ndarray, width: int) -> np.ndarray:
    window = np.ones(width | 1)
    return np.convolve(values, window, "same") / np.convolve(np.ones_like(values), window, "same")


def _mirror_time(elapsed: np.ndarray, values: np.ndarray, centre: float, reach: float) -> float:
    """The vertex of a parabola through the mismatch of the two branches, near its least."""
    offsets = np.linspace(0, reach, min(values.size, 400))
    for width in (0.15 * reach, 0.08 * reach):
        trials = centre + np.linspace(-width, width, 15)[:, None]
        early, late = (np.interp(trials + side * offsets, elapsed, values) for side in (-1, 1))
        mismatch = np.mean((early - late) ** 2, axis=1)
        curvature, slope, _ = np.polyfit(trials[:, 0] - centre, mismatch, 2)
        shift = -slope / (2 * curvature) if curvature > 0 else -np.sign(slope) * width
        centre += float(np.clip(shift, -width, width))
    return centre
