"""Colour terms: deriving them from standard stars, and applying them to paired filters.

For a pair of bands P and Q, a star of colour C = P - Q has the standard magnitude
X = x + Tx_pq (C - C_comparisons), where x is its magnitude tied to the comparisons in band X.
The AAVSO's Tpq is then 1 / (1 - Tp_pq + Tq_pq). Keys are those of `parse_transforms`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nightcurve.engine.common.statistics import robust_sigma

PAIRS = {
    "bv": ("B", "V"),
    "vi": ("V", "I"),
    "vr": ("V", "R"),
    "ri": ("R", "I"),
    "ub": ("U", "B"),
    "gr": ("SG", "SR"),
    "gi": ("SG", "SI"),
}
"""In the order in which a band takes its colour from them."""

_FEWEST_STARS, _LEAST_RANGE = 5, 0.3
_PAIRED_WITHIN = 20 / 1440  # days


class ColourTerm(NamedTuple):
    slope: float
    error: float
    stars: int


def fit_colour_term(colour: np.ndarray, offset: np.ndarray) -> ColourTerm | None:
    """The slope of standard less instrumental magnitude on colour, without outliers.

    None unless there are five stars whose colours span 0.3 mag.
    """
    from scipy.stats import theilslopes

    if len(colour) < _FEWEST_STARS or np.ptp(colour) < _LEAST_RANGE:
        return None
    rest = offset - theilslopes(offset, colour)[0] * colour
    kept = np.abs(rest - np.median(rest)) <= max(3.5 * robust_sigma(rest), 0.02)
    if kept.sum() < _FEWEST_STARS or np.ptp(colour[kept]) < _LEAST_RANGE:
        return None
    (slope, _), covariance = np.polyfit(colour[kept], offset[kept], 1, cov=True)
    return ColourTerm(float(slope), math.sqrt(covariance[0, 0]), int(kept.sum()))


def terms_of(coefficients: Mapping[str, float], pair: str) -> tuple[float, float] | None:
    """The colour terms of a pair's two bands. Any two of its three coefficients give both."""
    first, second, both = (
        coefficients.get(name) for name in (f"{pair[0]}_{pair}", f"{pair[1]}_{pair}", pair)
    )
    if both and second is not None:
        return 1 - 1 / both + second, second
    if both and first is not None:
        return first, 1 / both - 1 + first
    return None if first is None or second is None else (first, second)


def corrections(
    index: np.ndarray, terms: tuple[float, float], comparisons: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """What to add in each band of a pair, for a star whose untransformed colour is `index`.

    `comparisons` is their mean standard colour in each band's ensemble.
    """
    colour = (index - terms[0] * comparisons[0] + terms[1] * comparisons[1]) / (
        1 - terms[0] + terms[1]
    )
    return terms[0] * (colour - comparisons[0]), terms[1] * (colour - comparisons[1])


def sets_by_time(times: list[np.ndarray]) -> list[np.ndarray]:
    """For each filter's times, the number of each row's set, from 0; -1 for a lone row.

    A set has at most one row of each filter, within 20 minutes of its row in the fullest filter.
    As many rows as can be are paired, and those as closely as can be.
    """
    from scipy.optimize import linear_sum_assignment

    fullest = max(range(len(times)), key=lambda at: len(times[at]))
    numbers = [np.full(len(own), -1) for own in times]
    for at in set(range(len(times))) - {fullest}:
        gaps = np.abs(times[at][:, None] - times[fullest]) / _PAIRED_WITHIN
        rows, partners = linear_sum_assignment(np.minimum(gaps, 1) ** 2)
        near = gaps[rows, partners] < 1
        numbers[at][rows[near]] = numbers[fullest][partners[near]] = partners[near]
    return numbers
