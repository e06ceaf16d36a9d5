"""Ranking a field's stars by how much they vary, and telling blends and artefacts from them.

A star's score is the significance, in sigmas, of a smooth change or of extra scatter, beyond
what the seeing, the cloud and the drift could do to it.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import (
    MAD_TO_SIGMA,
    finite_median,
    robust_step_scatter,
    running_median,
)
from nightcurve.engine.photometry.comparison_stars import THICK_CLOUD

FEWEST_FRAMES = 8
_FEWEST_STARS = 4
_LEAST_SCORE = 5.0
_MOST_WAVES = 40
_WING_NOISE = 0.02  # as a fractional change of the seeing
_DIFFUSE = 0.2  # in ln(inner / outer aperture), which differs by 0.05 among a field's single stars
_LEAST_LEFT = 0.2  # of a blend's change; the seeing cannot be taken out more finely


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
    """Arrays are [star], and NaN for a star with too few points. `flux`, about 1, and its `noise`
    are [star, row], in the aperture that `radius` indexes."""

    flux: np.ndarray
    noise: np.ndarray
    radius: np.ndarray
    level: np.ndarray  # counts
    scatter: np.ndarray  # fractional
    usual: np.ndarray  # the scatter of steady stars of that brightness
    score: np.ndarray
    variable: np.ndarray
    doubts: dict[int, str]  # why a star that seems to vary is set aside
    remarks: dict[int, str] = field(default_factory=dict)  # on those that do vary


def rank_stars(counts: FieldCounts, radius: np.ndarray | None = None) -> Ranking:
    """Rank the stars by how they vary.

    `radius` [star] indexes the apertures to use. Without it, the quietest are chosen.
    """
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        np.errstate(all="ignore"),
    ):
        return _rank(counts, radius)


def _rank(counts: FieldCounts, radius: np.ndarray | None) -> Ranking:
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
        """Return the running median over brightness."""
        width = min(2 * max(len(order) // 30, 8) + 1, (len(order) - 1) | 1)
        result = np.full(len(stars), np.nan)
        result[order] = running_median(np.nan_to_num(values[order]), width)
        return result

    if radius is None:
        radius = np.argmin([np.nan_to_num(usual(_spread(flux - 1))) for flux in fluxes], axis=0)
    flux, noise = fluxes[radius, stars], _noise(fluxes[radius, stars], errors[radius, stars], order)
    raw = (flux - 1) / noise
    calm = _without_spikes(raw)
    concentration = np.log(levels[0] / levels[2])
    # The bright stars say what a star is like, since a galaxy's knots may be most of the faint.
    diffuse = concentration < np.percentile(concentration[order[len(order) // 2 :]], 75) - _DIFFUSE
    concentration -= usual(concentration)
    blend = np.abs(concentration) + _contamination(
        counts.xy, np.nan_to_num(level), finite_median(counts.seeing)
    )
    model = _Model(noise, _conditions(counts, trends[1]), usual)
    plain = [model.judge(values, 0 * blend)[0] for values in (raw, calm)]
    # On a neighbour's wing, the least error of position or of seeing adds noise.
    wider = np.hypot(noise, _WING_NOISE * model.judge(calm, blend)[2][:, None])
    calm, noise = calm * noise / wider, wider
    model = _Model(noise, model.terms[:, :-1], usual)
    score, shape, _ = model.judge(calm, blend)
    score[~judged] = np.nan
    threshold = max(_LEAST_SCORE, 2 * float(np.percentile(score[judged], 70)))
    doubts = {}
    for star in np.flatnonzero(judged & (np.fmax(plain[0], score) > threshold)).tolist():
        left = np.nanstd(shape[star]) / np.nanstd(calm[star])
        if not score[star] > threshold or left < _LEAST_LEFT:
            seeing = plain[1][star] > threshold
            doubts[star] = "a blend: it follows the seeing" if seeing else "a few wild points"
        elif _grows_with_radius(fluxes[:, star], shape[star], noise[star], model.terms):
            doubts[star] = "light from beside it"
        elif diffuse[star] and not exceeds_noise(raw[star]):
            doubts[star] = "diffuse light, which changes no more than its noise"
        elif diffuse[star] and _follows_seeing(calm[star], noise[star], model.terms):
            doubts[star] = "a galaxy or a blend: it follows the seeing"
        elif _is_shared(star, counts.xy, calm * noise):
            doubts[star] = "the stars around it change alike"
    variable = (score > threshold) & ~np.isin(stars, list(doubts))
    doubts |= _echoes(counts, shape * noise, levels[radius, stars], score > threshold, variable)
    variable[list(doubts)] = False
    scatter = np.sqrt(
        np.nanmean((flux - 1) ** 2 / noise**2, axis=1) / np.nanmean(noise**-2.0, axis=1)
    )
    return Ranking(flux, noise, radius, level, scatter, usual(scatter), score, variable, doubts)


def _spread(values: np.ndarray, axis: int = 1) -> np.ndarray:
    return MAD_TO_SIGMA * np.nanmedian(np.abs(values), axis=axis)


def _relative(
    net: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each star's flux and error about 1, its level, and the transparency of each row."""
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
    """Return the errors as the field shows them: scaled, with a floor, and wider in bad rows."""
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
    """A few wild points of each star, even two or three in a row, are brought into line."""
    rows = values.shape[1]
    half = int(np.clip(rows // 30, 1, 3))
    padded = np.pad(np.nan_to_num(values), ((0, 0), (half, half)), mode="reflect")
    local = np.median([padded[:, at : at + rows] for at in range(2 * half + 1)], axis=0)
    jump = np.nan_to_num(np.abs(values - local))
    allowed = np.sort(jump, axis=1)[:, -1 - max(2, rows // 16), None]
    return np.where((jump > 3.5) & (jump > allowed), local, values)


def _contamination(xy: np.ndarray, level: np.ndarray, fwhm: float) -> np.ndarray:
    """Return roughly the share of each star's light that its neighbours' wings could add."""
    from scipy.spatial import KDTree

    first, second = KDTree(xy).query_pairs(5 * fwhm, output_type="ndarray").T
    wing = (1 + (np.hypot(*(xy[first] - xy[second]).T) / (1.2 * fwhm)) ** 2) ** -3
    light = sum(
        np.bincount(own, wing * level[other].clip(0), len(xy))
        for own, other in ((first, second), (second, first))
    )
    return np.minimum(light / np.maximum(level, 1e-30), 2)


def _conditions(counts: FieldCounts, trend: np.ndarray) -> np.ndarray:
    """Return the seeing, its square, the inverse transparency and the drift, as [row, term]."""
    seeing = np.log(counts.seeing / finite_median(counts.seeing))
    terms = np.column_stack([seeing, seeing**2, 1 / trend, *counts.drift])
    return np.nan_to_num(terms - np.nanmean(terms, axis=0))


class _Model:
    """A star's curve as noise plus some of each condition, with or without smooth waves.

    All coefficients have Gaussian priors, so the two models' evidences can be compared. A free fit
    would take a slow variable for the drift of the field.
    """

    def __init__(
        self, noise: np.ndarray, terms: np.ndarray, usual: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        rows = len(terms)
        self.terms, self._usual = np.column_stack([terms, np.ones(rows)]), usual
        self._orders = np.arange(1, min(rows // 2, _MOST_WAVES) + 1)
        waves = np.cos(np.pi * np.outer(np.arange(rows) + 0.5, self._orders) / rows)
        self._design, self._noise = np.hstack([self.terms, waves]), noise
        self._weights = np.nan_to_num(1 / noise)
        pairs = (self._design[:, :, None] * self._design[:, None, :]).reshape(rows, -1)
        self._curvature = (self._weights**2 @ pairs).reshape(
            len(noise), *[self._design.shape[1]] * 2
        )

    def judge(
        self, values: np.ndarray, blend: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each star's score, its curve without the conditions, and its answer to seeing.

        Curves are in sigmas.
        """
        count, known = self.terms.shape[1], np.isfinite(values)
        values, points = np.nan_to_num(values), np.maximum(known.sum(axis=1), 1)
        gradient, total = (values * self._weights) @ self._design, (values**2).sum(axis=1)
        alone = gradient[:, :count] / (np.einsum("sii->si", self._curvature)[:, :count] + 1e-30)
        priors = np.column_stack(
            [1.5 * np.nan_to_num(self._usual(np.abs(each))) for each in alone.T]
        )
        priors[:, :3] += np.nan_to_num(blend)[:, None] * (2, 4, 0.3)
        priors[:, -1] = 10

        def fit(widths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """Return -2 ln(evidence) with the noise's scale free, chi², and the coefficients."""
            size = widths.shape[1]
            matrix = self._curvature[:, :size, :size] * widths[:, :, None] * widths[
                :, None, :
            ] + np.eye(size)
            pull = gradient[:, :size] * widths
            solved = np.linalg.solve(matrix, pull[..., None])[..., 0]
            chi2 = np.maximum(total - (solved * pull).sum(axis=1), 1e-9)
            return points * np.log(chi2) + np.linalg.slogdet(matrix)[1], chi2, solved * widths

        # Taken alone, the drift gets some of the seeing's effect. Taken together, it does not.
        priors[:, 3:-1] = np.column_stack(
            [2 * np.nan_to_num(self._usual(np.abs(each))) for each in fit(priors)[2].T[3:-1]]
        )
        steady, chi2, coefficients = fit(priors)
        best, typical = steady, np.nan_to_num(np.nanmedian(self._noise, axis=1))[:, None]
        for knee, height in ((2, 2), (6, 1), (20, 0.5), (2, 20), (8, 8)):
            waves = typical * height / np.sqrt(1 + (self._orders / knee) ** 4)
            evidence, _, own = fit(np.hstack([priors, waves]))
            coefficients = np.where((evidence < best)[:, None], own[:, :count], coefficients)
            best = np.minimum(best, evidence)
        excess = np.fmax(chi2 / points / np.fmax(self._usual(chi2 / points), 0.8), 1)
        clean = np.where(known, values - coefficients @ self.terms.T * self._weights, np.nan)
        wave = (
            np.abs(np.fft.rfft(np.nan_to_num(clean), 4 * clean.shape[1])[:, 8:]) ** 2
            * 2
            / points[:, None]
        )
        share = np.minimum(wave.max(axis=1) / np.maximum(np.nansum(clean**2, axis=1), 1e-9), 0.99)
        smooth = np.maximum(steady - best, -points * np.log(1 - share) - 3 * np.log(points))
        # Scatter alone counts half, since much besides a star can cause it.
        score = np.sqrt(smooth + 0.5 * points * (excess - 1 - np.log(excess)))
        return score, clean, coefficients[:, 0]


def exceeds_noise(sigmas: np.ndarray) -> bool:
    """Return whether chi² is three standard deviations above what noise would give."""
    return bool(np.nanvar(sigmas) > 1 + 3 * math.sqrt(2 / np.isfinite(sigmas).sum()))


def _follows_seeing(sigmas: np.ndarray, noise: np.ndarray, terms: np.ndarray) -> bool:
    """Return whether a free fit of the seeing leaves little of the variance.

    The field's stars set no limit on how far the seeing can sway what is wider than they are.
    """
    known = np.isfinite(sigmas)
    seeing, curve = terms[known][:, [0, 1, -1]] / noise[known, None], sigmas[known]
    left = curve - seeing @ np.linalg.lstsq(seeing, curve, rcond=None)[0]
    return bool(left.var() < _LEAST_LEFT * curve.var())


def _grows_with_radius(
    fluxes: np.ndarray, clean: np.ndarray, noise: np.ndarray, terms: np.ndarray
) -> bool:
    """Return whether the change is mostly in the outer aperture.

    A star's own is the same in each.
    """
    known = np.isfinite(clean)
    shape, weighted = clean[known] - clean[known].mean(), (fluxes[:, known] - 1) / noise[known]
    if len(shape) > 15 and np.corrcoef(shape[1:], shape[:-1])[0, 1] > 0.3:
        shape = np.convolve(shape, (1, 1, 0, 1, 1), "same")  # free of each point's own noise
    # The seeing sways each radius in its own way.
    seeing = terms[known][:, [0, 1, -1]] / noise[known, None]
    shape = shape - seeing @ np.linalg.lstsq(seeing, shape, rcond=None)[0]
    inner, _, outer = weighted @ shape
    error = robust_step_scatter(weighted[2] - weighted[0]) * math.sqrt(shape @ shape)
    return bool(outer > 2 * inner and outer - inner > 4 * error)


def _is_shared(star: int, xy: np.ndarray, change: np.ndarray) -> bool:
    """Return whether the nearest stars show most of the change too, as vignetting would cause."""
    distance = np.where(np.isfinite(change).any(axis=1), np.hypot(*(xy - xy[star]).T), np.inf)
    around = np.nanmedian(change[np.argsort(distance)[1:8]], axis=0)
    known = np.isfinite(around + change[star])
    if known.sum() < FEWEST_FRAMES:
        return False
    own, theirs = (
        np.convolve(each[known] - each[known].mean(), np.ones(3), "same")
        for each in (change[star], around)
    )
    return bool(np.corrcoef(own, theirs)[0, 1] > 0.65 and own @ theirs > 0.2 * own @ own)


def _echoes(
    counts: FieldCounts,
    change: np.ndarray,
    level: np.ndarray,
    varying: np.ndarray,
    variable: np.ndarray,
) -> dict[int, str]:
    """Return the stars that only repeat a neighbour's change, which is greater in counts."""
    change, doubts = np.nan_to_num(change), {}
    size, reach = change.std(axis=1) * level, 7 * finite_median(counts.seeing)
    for star in np.flatnonzero(variable).tolist():
        distance = np.hypot(*(counts.xy - counts.xy[star]).T)
        for other in np.flatnonzero(varying & (distance < reach) & (size > size[star])).tolist():
            near = distance[other] < reach / 3 or size[other] > 8 * size[star]
            if near and abs(np.corrcoef(change[star], change[other])[0, 1]) > 0.6:
                x, y = counts.xy[other] + 1
                doubts[star] = f"repeats the star at {x:.0f},{y:.0f}"
    return doubts
