"""Periodograms: for a sinusoid, and for a repeating dip."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.variability.fourier import fit_harmonics
from nightcurve.engine.variability.points import ordered_points

_MOST_TRIALS = 400_000

PERIOD_GRID_COARSE = FindingKind(
    "period-grid-coarse", "warning", "The range of periods is too wide to search finely."
)
PERIOD_AT_EDGE = FindingKind(
    "period-at-edge", "warning", "The highest peak is at the edge of the range."
)
FEW_CYCLES = FindingKind("few-cycles", "warning", "Fewer than two cycles were observed.")
MINIMA_ALTERNATE = FindingKind(
    "minima-alternate",
    "warning",
    "Every second minimum differs, so the star's period is probably twice the one found.",
)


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
    findings: tuple[Finding, ...] = ()
    amplitude: float | None = None  # the whole range, in magnitudes


def lomb_scargle(
    time: np.ndarray,
    values: np.ndarray,
    error: np.ndarray | None = None,
    shortest: float | None = None,
    longest: float | None = None,
) -> Periodogram:
    """Search for a sinusoid, by default from twice the cadence to twice the span."""
    from astropy.timeseries import LombScargle

    start, elapsed, values, error = ordered_points(time, values, error)
    span = elapsed[-1]
    shortest, longest = checked_range(shortest or 2 * _cadence(elapsed), longest or 2 * span)
    frequency, findings = _frequencies(shortest, longest, 0.1 / span)
    search = LombScargle(elapsed, values, error)
    power = np.nan_to_num(search.power(frequency, assume_regular_frequency=True))
    peak = int(np.argmax(power))
    around = frequency[max(peak - 1, 0) : peak + 2]
    fine = np.linspace(around[0], around[-1], 101)
    fine_power = np.nan_to_num(search.power(fine, method="cython"))
    best = float(fine[np.argmax(fine_power)])
    shape, doubled = (fit_harmonics(elapsed, values, error, cycles / best) for cycles in (1, 2))
    if span > 2 * doubled.period and doubled.bic < shape.bic - 20:
        shape = doubled
        findings += (
            MINIMA_ALTERNATE(
                f"Odd and even minima differ, so the period may be {doubled.period:.6g} d. The "
                "minimum and the range are those of the deeper."
            ),
        )
    trough, faintest, brightest = shape.extremes()
    with np.errstate(all="ignore"):
        chance = search.false_alarm_probability(
            min(fine_power.max(), 1 - 1e-12), maximum_frequency=1 / shortest
        )
    return Periodogram(
        1 / frequency[::-1],
        power[::-1],
        1 / best,
        float(start + trough),
        brightest - faintest,
        amplitude=MAGNITUDES_PER_FRACTION * math.log(brightest / faintest)
        if faintest > 0
        else None,
        false_alarm=float(chance),
        findings=findings + _check_peak(1 / best, span, peak, frequency.size),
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

    start, elapsed, values, error = ordered_points(time, values, error)
    span = elapsed[-1]
    default = min(max(20 * _cadence(elapsed), min(span / 20, 0.25)), span / 4)
    shortest, longest = checked_range(shortest or default, longest or span)
    search = BoxLeastSquares(elapsed, values, error)
    # One octave at a time, so that the trial durations keep in step with the periods.
    edges = np.geomspace(shortest, longest, int(np.ceil(np.log2(longest / shortest))) + 1)
    found = []
    findings: tuple[Finding, ...] = ()
    for low, high in pairwise(edges):
        durations = low * np.geomspace(0.02, 0.25, 8)
        step = durations[0] / (2 * high * span)
        frequency, coarse = _frequencies(low, high, step, _MOST_TRIALS // (10 * edges.size))
        found.append(search.power(1 / frequency[::-1], durations, oversample=4))
        findings = findings or coarse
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
        findings=findings + _check_peak(periods[peak], span, peak, periods.size),
    )


def _cadence(elapsed: np.ndarray) -> float:
    return float(np.median(np.diff(np.unique(elapsed))))


def checked_range(shortest: float, longest: float) -> tuple[float, float]:
    if not 0 < shortest < longest:
        raise InputError(
            f"The shortest period ({shortest:.4g} d) must be less than the longest "
            f"({longest:.4g} d). Change one of them."
        )
    return shortest, longest


def _frequencies(
    shortest: float, longest: float, step: float, most: int = _MOST_TRIALS
) -> tuple[np.ndarray, tuple[Finding, ...]]:
    wanted = (1 / shortest - 1 / longest) / step
    findings = (
        PERIOD_GRID_COARSE(
            "The grid of periods is too coarse for so wide a range. Narrow the range."
        ),
    )
    count = int(np.clip(wanted, 200, most))
    return np.linspace(1 / longest, 1 / shortest, count), findings if wanted > most else ()


def _check_peak(period: float, span: float, peak: int, trials: int) -> tuple[Finding, ...]:
    if peak in (0, trials - 1):
        return (
            PERIOD_AT_EDGE("The peak is at the edge of the range searched, so it is not a period."),
        )
    if period > span / 2:
        return (FEW_CYCLES("Fewer than two cycles were observed, so this period is only a guess."),)
    return ()
