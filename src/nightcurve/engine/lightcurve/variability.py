"""Tools for variable stars: periodograms, times of minimum and spline flattening."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nightcurve.engine.errors import InputError
from nightcurve.engine.statistics import MAD_TO_SIGMA

_FEWEST_POINTS = 8
_MOST_TRIALS = 400_000


@dataclass(frozen=True)
class Periodogram:
    """Power against period in days, and what is known of the highest peak."""

    periods: np.ndarray
    power: np.ndarray
    period: float
    epoch: float  # of a minimum
    depth: float  # from maximum to minimum
    false_alarm: float | None = None  # Lomb-Scargle, for white noise
    duration: float | None = None  # box search
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Minimum:
    time: float
    error: float
    points: int
    asymmetry: float  # how far the two branches differ, over what noise alone would give


def robust_sigma(values: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return float(MAD_TO_SIGMA * np.median(np.abs(values - np.median(values))))


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    padded = np.pad(values, width // 2, mode="reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, width), axis=1)


def lomb_scargle(
    time: np.ndarray,
    values: np.ndarray,
    error: np.ndarray | None = None,
    shortest: float | None = None,
    longest: float | None = None,
) -> Periodogram:
    """Search for a sinusoid, by default from twice the cadence to twice the span."""
    from astropy.timeseries import LombScargle

    start, elapsed, values, error = _prepared(time, values, error)
    span = elapsed[-1]
    shortest, longest = _range(shortest or 2 * _cadence(elapsed), longest or 2 * span)
    frequency, notes = _frequencies(shortest, longest, 0.1 / span)
    search = LombScargle(elapsed, values, error)
    power = np.nan_to_num(search.power(frequency, assume_regular_frequency=True))
    peak = int(np.argmax(power))
    around = frequency[max(peak - 1, 0) : peak + 2]
    fine = np.linspace(around[0], around[-1], 101)
    fine_power = np.nan_to_num(search.power(fine, method="cython"))
    best = float(fine[np.argmax(fine_power)])
    _, sine, cosine = search.model_parameters(best)
    trough = (np.arctan2(sine, cosine) / (2 * np.pi) + 0.5) % 1 / best
    with np.errstate(all="ignore"):
        chance = search.false_alarm_probability(
            min(fine_power.max(), 1 - 1e-12), maximum_frequency=1 / shortest
        )
    return Periodogram(
        1 / frequency[::-1],
        power[::-1],
        1 / best,
        float(start + trough),
        float(2 * np.hypot(sine, cosine)),
        false_alarm=float(chance),
        notes=notes + _peak_notes(1 / best, span, peak, frequency.size),
    )


def box_search(
    time: np.ndarray,
    values: np.ndarray,
    error: np.ndarray | None = None,
    shortest: float | None = None,
    longest: float | None = None,
) -> Periodogram:
    """Box least squares (Kovács, Zucker and Mazeh 2002): search for a repeating dip."""
    from astropy.timeseries import BoxLeastSquares

    start, elapsed, values, error = _prepared(time, values, error)
    span = elapsed[-1]
    default = min(max(20 * _cadence(elapsed), min(span / 20, 0.25)), span / 4)
    shortest, longest = _range(shortest or default, longest or span)
    search = BoxLeastSquares(elapsed, values, error)
    # One octave at a time, so that the trial durations keep in step with the periods.
    edges = np.geomspace(shortest, longest, int(np.ceil(np.log2(longest / shortest))) + 1)
    found = []
    notes: tuple[str, ...] = ()
    for low, high in pairwise(edges):
        durations = low * np.geomspace(0.02, 0.25, 8)
        step = durations[0] / (2 * high * span)
        frequency, coarse = _frequencies(low, high, step, _MOST_TRIALS // (10 * edges.size))
        found.append(search.power(1 / frequency[::-1], durations, oversample=4))
        notes = notes or coarse
    periods, power, epochs, depths, durations = (
        np.concatenate([result[name] for result in found])
        for name in ("period", "power", "transit_time", "depth", "duration")
    )
    power = np.nan_to_num(power, posinf=0, neginf=0)
    peak = int(np.argmax(power))
    return Periodogram(
        periods,
        power,
        float(periods[peak]),
        float(start + epochs[peak]),
        float(depths[peak]),
        duration=float(durations[peak]),
        notes=notes + _peak_notes(periods[peak], span, peak, periods.size),
    )


def time_of_minimum(time: np.ndarray, values: np.ndarray) -> Minimum:
    """The time about which the curve is most symmetric (Kwee and van Woerden 1956).

    Their error formula fails on good data, so the error is the spread over noisy copies, widened
    where the branches differ by more than the noise.
    """
    start, elapsed, values, _ = _prepared(time, values, None)
    noise = robust_sigma(np.diff(values, 2)) / np.sqrt(6)
    edge = max(values.size // 10, 2)
    lowest = float(elapsed[np.argmin(_running_mean(values, edge))])
    reach = 0.8 * min(lowest, elapsed[-1] - lowest)
    inside = np.abs(elapsed - lowest) <= reach
    sides = np.interp([lowest - reach, lowest + reach], elapsed, _running_mean(values, edge))
    rise = sides.min() - _running_mean(values, edge).min()
    if inside.sum() < _FEWEST_POINTS - 1 or rise <= 4 * noise * np.sqrt(2 / edge):
        raise InputError(
            "No minimum with both a fall and a rise lies here. "
            "Put the left and right markers on either side of one."
        )
    # The lowest point of a flat-bottomed eclipse is anywhere; the middle of its lower half is not.
    lower = elapsed[_running_mean(values, edge) < sides.min() - rise / 2]
    lower = lower[np.abs(lower - lowest) <= reach / 0.8]
    centre = float(lower[0] + lower[-1]) / 2
    reach = 0.85 * min(centre, elapsed[-1] - centre)
    random = np.random.default_rng(0)
    copies = values + random.normal(0, noise, (200, values.size))
    spread = np.std([_mirror_time(elapsed, copy, centre, reach) for copy in copies])
    best = _mirror_time(elapsed, values, centre, reach)
    near = np.abs(elapsed - best) <= reach
    mismatch = values[near] - np.interp(2 * best - elapsed[near], elapsed, values)
    asymmetry = float(np.sqrt(np.mean(mismatch**2) / 2) / noise) if noise else 1.0
    return Minimum(start + best, float(spread) * max(asymmetry, 1), int(near.sum()), asymmetry)


def spline_trend(
    time: np.ndarray, values: np.ndarray, spacing: float, use: np.ndarray | None = None
) -> np.ndarray:
    """A cubic spline with knots about `spacing` apart, fitted to the `use` points less outliers."""
    from scipy.interpolate import BSpline
    from scipy.sparse import diags
    from scipy.sparse.linalg import spsolve

    use = np.isfinite(values) if use is None else use & np.isfinite(values)
    if use.sum() < _FEWEST_POINTS or np.ptp(time[use]) == 0:
        raise InputError("Too few points to flatten. Restore some, or clear the flattening.")
    elapsed = time - time.min()
    pieces = int(np.clip(np.ceil(elapsed.max() / spacing), 1, 20_000))
    knots = np.arange(-3, pieces + 4) * (elapsed.max() * (1 + 1e-12) / pieces)
    basis = BSpline.design_matrix(elapsed, knots, 3).tocsr()
    # A slight penalty on bending carries the spline across gaps and left-out transits.
    bend = diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(pieces + 1, pieces + 3))
    stiffness = 1e-3 * (bend.T @ bend)
    kept = use
    for _ in range(5):
        design = basis[kept]
        trend = basis @ spsolve((design.T @ design + stiffness).tocsc(), design.T @ values[kept])
        residual = values - trend
        within = use & (np.abs(residual) <= 3.5 * robust_sigma(residual[use]))
        if within.sum() < _FEWEST_POINTS or np.array_equal(within, kept):
            break
        kept = within
    return trend


def _prepared(
    time: np.ndarray, values: np.ndarray, error: np.ndarray | None
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray | None]:
    """The first time, and the known points in order with their times counted from it."""
    known = np.flatnonzero(np.isfinite(time) & np.isfinite(values))
    known = known[np.argsort(time[known], kind="stable")]
    if np.unique(time[known]).size < _FEWEST_POINTS or np.ptp(values[known]) == 0:
        raise InputError(
            f"This needs at least {_FEWEST_POINTS} points at different times that are not all "
            "equal. Restore masked points, or choose another column."
        )
    weights = error[known] if error is not None and (error[known] > 0).all() else None
    return float(time[known[0]]), time[known] - time[known[0]], values[known], weights


def _cadence(elapsed: np.ndarray) -> float:
    return float(np.median(np.diff(np.unique(elapsed))))


def _range(shortest: float, longest: float) -> tuple[float, float]:
    if not 0 < shortest < longest:
        raise InputError(
            f"The shortest period ({shortest:.4g} d) must be less than the longest "
            f"({longest:.4g} d). Change one of them."
        )
    return shortest, longest


def _frequencies(
    shortest: float, longest: float, step: float, most: int = _MOST_TRIALS
) -> tuple[np.ndarray, tuple[str, ...]]:
    wanted = (1 / shortest - 1 / longest) / step
    notes = ("The grid of periods is too coarse for so wide a range. Narrow the range.",)
    count = int(np.clip(wanted, 200, most))
    return np.linspace(1 / longest, 1 / shortest, count), notes if wanted > most else ()


def _peak_notes(period: float, span: float, peak: int, trials: int) -> tuple[str, ...]:
    if peak in (0, trials - 1):
        return ("The peak is at the edge of the range searched, so it is not a period.",)
    if period > span / 2:
        return ("Fewer than two cycles were observed, so this period is only a guess.",)
    return ()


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
