"""Ranking a field's stars by how much they vary, and telling blends and artefacts from them.

The score is the geometric mean of two ratios that are 1 for a steady star: its variance over that
of the stars of its brightness, and over half its mean squared step (the von Neumann ratio's
inverse; Sokolovsky et al. 2017, MNRAS 464, 274).
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import (
    MAD_TO_SIGMA,
    finite_median,
    robust_sigma,
    running_median,
)
from nightcurve.engine.photometry.comparison_stars import THICK_CLOUD

FEWEST_FRAMES = 8
_FEWEST_STARS = 4
_LEAST_SCORE = 1.5


@dataclass(frozen=True, eq=False)
class FieldCounts:
    """`net` and `error` are [radius, star, row] for three rising radii, and NaN where a flag
    spoils them. `seeing` is each row's FWHM, and `drift` [2, row] the field's shift, in pixels."""

    xy: np.ndarray
    net: np.ndarray
    error: np.ndarray
    seeing: np.ndarray
    drift: np.ndarray


@dataclass(frozen=True, eq=False)
class Ranking:
    """Arrays are [star], and NaN for a star with too few points. `flux` is [star, row] about 1."""

    flux: np.ndarray
    level: np.ndarray  # counts
    scatter: np.ndarray  # fractional
    usual: np.ndarray  # the scatter of steady stars of that brightness
    score: np.ndarray
    variable: np.ndarray
    doubts: dict[int, str]  # why a star that seems to vary is set aside


def rank_stars(counts: FieldCounts) -> Ranking:
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        np.errstate(all="ignore"),
    ):
        return _rank(counts)


def _rank(counts: FieldCounts) -> Ranking:
    curves = [_relative(net, error) for net, error in zip(counts.net, counts.error, strict=True)]
    fluxes, errors, levels, trends = (np.array(part) for part in zip(*curves, strict=True))
    level, stars = levels[1], np.arange(len(counts.xy))
    known = np.isfinite(fluxes + errors).all(axis=0)
    judged = (known.sum(axis=1) >= max(FEWEST_FRAMES, 0.4 * known.any(axis=0).sum())) & (
        levels > 0
    ).all(axis=0)
    if judged.sum() < _FEWEST_STARS:
        raise InputError(
            f"Only {counted(judged.sum(), 'star')} can be measured in most frames, and a search "
            "needs "
            f"{_FEWEST_STARS}. Check that the frames show one field."
        )
    fluxes[:, ~(known & judged[:, None])] = np.nan
    order = np.flatnonzero(judged)[np.argsort(level[judged])]

    def usual(values: np.ndarray) -> np.ndarray:
        """The running median over brightness."""
        width = min(2 * max(len(order) // 30, 8) + 1, (len(order) - 1) | 1)
        result = np.full(len(stars), np.nan)
        result[order] = running_median(np.nan_to_num(values[order]), width)
        return result

    radius = np.argmin([np.nan_to_num(usual(_spread(flux - 1))) for flux in fluxes], axis=0)
    flux, noise = fluxes[radius, stars], _noise(fluxes[radius, stars], errors[radius, stars], order)
    raw = (flux - 1) / noise
    calm = _without_spikes(raw)
    concentration = np.log(levels[0] / levels[2])
    concentration -= usual(concentration)
    blend = np.abs(concentration) + _contamination(
        counts.xy, np.nan_to_num(level), finite_median(counts.seeing)
    )
    clean = _without_conditions(calm, noise, _conditions(counts, trends[1]), blend, usual)
    scores = [_score(values, usual) for values in (raw, calm, clean)]
    logs = np.log(scores[2][judged])
    threshold = max(_LEAST_SCORE, math.exp(np.median(logs) + 3.5 * robust_sigma(logs)))
    doubts = {}
    for star in np.flatnonzero(np.fmax(scores[0], scores[2]) > threshold).tolist():
        if not scores[2][star] > threshold:
            doubts[star] = (
                "a wild point"
                if scores[1][star] <= threshold
                else "follows the seeing or the drift"
            )
        elif scores[2][star] < 0.35 * scores[1][star] and scores[2][star] < 2 * threshold:
            doubts[star] = "follows the seeing or the drift"
        elif _grows_with_radius(fluxes[:, star], clean[star], noise[star]):
            doubts[star] = "light from beside it"
    variable = (scores[2] > threshold) & ~np.isin(stars, list(doubts))
    doubts |= _echoes(counts, fluxes[0], levels[0], scores[2] > threshold, variable)
    variable[list(doubts)] = False
    scatter = np.sqrt(
        np.nanmean((flux - 1) ** 2 / noise**2, axis=1) / np.nanmean(noise**-2.0, axis=1)
    )
    return Ranking(flux, level, scatter, usual(scatter), scores[2], variable, doubts)


def _spread(values: np.ndarray, axis: int = 1) -> np.ndarray:
    return MAD_TO_SIGMA * np.nanmedian(np.abs(values), axis=axis)


def _relative(
    net: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each star's flux and error about 1, its level, and the transparency of each row."""
    level = np.nanmedian(net, axis=1)
    whole = np.isfinite(net).mean(axis=1)
    bright = np.argsort(
        -np.nan_to_num(np.nanmedian(net / error, axis=1)) * (whole > 0.7 * whole.max())
    )
    bright = bright[: int(np.clip(len(bright) // 3, 8, 300))]
    scaled = net[bright] / level[bright, None]
    trend = np.nanmedian(scaled, axis=0)
    for _ in range(3):
        scaled = scaled / np.nanmedian(scaled / trend, axis=1, keepdims=True)
        weights = np.nan_to_num(np.nanstd(scaled / trend, axis=1) ** -2.0, posinf=0)
        # No star may lead the mean, which would hide its own scatter.
        weights = np.minimum(weights, np.percentile(weights, 60))[:, None] * np.isfinite(scaled)
        trend = np.nansum(scaled * weights, axis=0) / weights.sum(axis=0)
    trend = np.where(trend > THICK_CLOUD, trend, np.nan)
    level = np.nanmedian(net / trend, axis=1)
    return net / trend / level[:, None], error / trend / level[:, None], level, trend


def _noise(flux: np.ndarray, error: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The errors as the field shows them: scaled, with a floor, and wider in its bad rows."""
    seen, stated = _spread(flux - 1), np.nanmedian(error, axis=1)
    scale = finite_median((seen / stated)[order[: len(order) // 2 + 1]])
    bright = order[-max(len(order) // 10, 5) :]
    floor = max(finite_median((seen**2 - (scale * stated) ** 2)[bright]), 1e-10)
    noise = np.sqrt((scale * error) ** 2 + floor)
    # Cloud is uneven, which the bright stars show best.
    excess = (
        _spread(((flux - 1) / noise)[bright], axis=0) ** 2 - 1.5
        if len(bright) > 9
        else np.zeros(flux.shape[1])
    )
    noise = np.sqrt(
        noise**2 + np.nan_to_num(excess).clip(0) * np.nanmedian(noise[bright] ** 2, axis=0)
    )
    return noise * np.fmax(_spread((flux - 1) / noise, axis=0) / 1.15, 1)


def _without_spikes(values: np.ndarray) -> np.ndarray:
    """A few lone points of each star are put where their neighbours lie."""
    padded = np.pad(np.nan_to_num(values), ((0, 0), (1, 1)), mode="reflect")
    local = np.median([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], axis=0)
    jump = np.nan_to_num(np.abs(values - local))
    allowed = np.sort(jump, axis=1)[:, -1 - max(2, values.shape[1] // 25), None]
    return np.where((jump > 3.5) & (jump > allowed), local, values)


def _contamination(xy: np.ndarray, level: np.ndarray, fwhm: float) -> np.ndarray:
    """Roughly the share of each star's light that its neighbours' wings could add."""
    from scipy.spatial import KDTree

    first, second = KDTree(xy).query_pairs(5 * fwhm, output_type="ndarray").T
    wing = (1 + (np.hypot(*(xy[first] - xy[second]).T) / (1.2 * fwhm)) ** 2) ** -3
    light = sum(
        np.bincount(own, wing * level[other].clip(0), len(xy))
        for own, other in ((first, second), (second, first))
    )
    return np.minimum(light / np.maximum(level, 1e-30), 2)


def _conditions(counts: FieldCounts, trend: np.ndarray) -> np.ndarray:
    """[row, term]: the seeing, its square, the inverse transparency and the drift."""
    seeing = np.log(counts.seeing / finite_median(counts.seeing))
    terms = np.column_stack([seeing, seeing**2, 1 / trend, *counts.drift])
    return np.nan_to_num(terms - np.nanmean(terms, axis=0))


def _without_conditions(
    values: np.ndarray,
    noise: np.ndarray,
    terms: np.ndarray,
    blend: np.ndarray,
    usual: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Less as much of each condition as the other stars show, or as a blend could cause.

    A free fit would take a slow variable for the drift of the field.
    """
    weights = np.where(np.isfinite(values), 1 / noise, 0.0)
    terms = np.column_stack([terms, np.ones(len(terms))])
    curvature = np.einsum("sr,ri,rj->sij", weights**2, terms, terms, optimize=True)
    gradient = (np.nan_to_num(values) * weights) @ terms
    own = np.einsum("sii->si", curvature) + 1e-30
    priors = np.column_stack(
        [2 * np.nan_to_num(usual(np.abs(each))) for each in (gradient / own).T]
    )
    priors[:, :3] += np.nan_to_num(blend)[:, None] * (3, 6, 0.5)
    priors[:, -1] = 10
    curvature += np.eye(terms.shape[1]) / (priors[:, None, :] ** 2 + 1e-20)
    return values - np.linalg.solve(curvature, gradient[..., None])[..., 0] @ terms.T * weights


def _score(values: np.ndarray, usual: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    variance = np.nanvar(values, axis=1)
    smoothness = 2 * variance / np.nanmean(np.diff(values, axis=1) ** 2, axis=1)
    return np.sqrt(
        variance / usual(variance) * np.fmax(smoothness / np.fmax(usual(smoothness), 1), 1)
    )


def _grows_with_radius(fluxes: np.ndarray, clean: np.ndarray, noise: np.ndarray) -> bool:
    """Whether the change is mostly in the outer aperture. A star's own is the same in each."""
    known = np.isfinite(clean)
    shape, weighted = clean[known] - clean[known].mean(), (fluxes[:, known] - 1) / noise[known]
    if len(shape) > 15 and np.corrcoef(shape[1:], shape[:-1])[0, 1] > 0.3:
        shape = np.convolve(shape, (1, 1, 0, 1, 1), "same")  # free of each point's own noise
    inner, _, outer = weighted @ shape
    error = robust_sigma(weighted[2] - weighted[0]) * math.sqrt(shape @ shape)
    return bool(outer > 1.8 * inner and outer - inner > 3 * error)


def _echoes(
    counts: FieldCounts,
    flux: np.ndarray,
    level: np.ndarray,
    varying: np.ndarray,
    variable: np.ndarray,
) -> dict[int, str]:
    """The stars that only repeat a neighbour's change, which is greater in counts."""
    change, doubts = np.nan_to_num(flux - 1), {}
    size, reach = change.std(axis=1) * level, 7 * finite_median(counts.seeing)
    for star in np.flatnonzero(variable).tolist():
        distance = np.hypot(*(counts.xy - counts.xy[star]).T)
        for other in np.flatnonzero(varying & (distance < reach) & (size > size[star])).tolist():
            near = distance[other] < reach / 3 or size[other] > 8 * size[star]
            if near and abs(np.corrcoef(change[star], change[other])[0, 1]) > 0.6:
                x, y = counts.xy[other] + 1
                doubts[star] = f"repeats the star at {x:.0f},{y:.0f}"
    return doubts
