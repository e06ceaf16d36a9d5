"""A night's counts as magnitudes on a target's own zero point, which no other night moves."""

import functools
import io
import json
import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.formats.submissions.filter_codes import transformable_band
from nightcurve.engine.frames.filter_names import aavso_filter, same_filter
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.lightcurve.star_curves import DETECTION
from nightcurve.engine.lightcurve.transforms import PAIRS, BandCurves, colour_shifts
from nightcurve.engine.logbook.fixed_stars import FixedStars

FIXED_STAR_OFF = FindingKind(
    "fixed-star-off",
    "note",
    "One of a target's fixed comparisons is off its usual level, and is left out of those frames.",
)
NO_ZERO_POINT = FindingKind(
    "no-zero-point",
    "warning",
    "None of a target's fixed comparisons is measured in some frames, which give no point.",
)

LEVEL_FLOOR = 0.005
"""A flat leaves a star so many magnitudes off its level, wherever it falls on the chip."""

_TAILS = 2  # degrees of freedom of the t distribution that comparisons scatter by between nights
_PASSES = 8
_EXCESS = 3.0  # sigma of the reduced chi-square, from which some comparisons are taken to vary
_OUTLIER = 4.0  # sigma
_FAINTEST = 0.15  # mag: the error beyond which a star's magnitude is biased
_LIMIT_SIGMAS = 3
_FEWEST_ROWS = 3  # that show a scatter


@dataclass(frozen=True, eq=False)
class FilterCounts:
    """A night's rows in one filter. `net` and `error` are [star, row], in counts a second.

    Line 0 is the target, and the others are its fixed stars in order; NaN where unusable. With
    `is_off_star`, the light in the target's aperture is not its own, and only bounds that.
    `relative` is the night's own curve of the target, [flux or error, row].
    """

    filter: str
    terms: str  # the instrument's colour terms, as JSON
    jd: np.ndarray
    bjd: np.ndarray
    airmass: np.ndarray
    fwhm: np.ndarray
    net: np.ndarray
    error: np.ndarray
    is_off_star: bool = False
    relative: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))

    @property
    def second_order(self) -> float | None:
        """Return the filter's k'', in mag for each airmass and magnitude of B-V, if it is known."""
        return json.loads(self.terms).get(f"k2_{aavso_filter(self.filter) or 'CV'}".lower())

    def instrumental(self) -> tuple[np.ndarray, np.ndarray]:
        """Return magnitudes and their errors, NaN for a star that is not detected."""
        with np.errstate(all="ignore"):
            net = np.where(self.net >= DETECTION * self.error, self.net, np.nan).astype(float)
            return -2.5 * np.log10(net), MAGNITUDES_PER_FRACTION * self.error / net


@dataclass(frozen=True, eq=False)
class FilterPoints:
    """Magnitudes by row. `throughput` is the zero point, which falls as less light arrives."""

    counts: FilterCounts
    mag: np.ndarray
    error: np.ndarray
    is_limit: np.ndarray
    check: np.ndarray
    check_error: np.ndarray
    throughput: np.ndarray
    transformed: np.ndarray
    standard: bool
    findings: tuple[Finding, ...] = ()


def packed(series: Sequence[FilterCounts]) -> bytes:
    arrays = {
        f"{at}.{name}": value
        for at, each in enumerate(series)
        for name, value in vars(each).items()
    }
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def unpacked(data: bytes) -> list[FilterCounts]:
    series: dict[str, dict[str, Any]] = defaultdict(dict)
    with np.load(io.BytesIO(data)) as arrays:
        for key, value in arrays.items():
            at, name = key.split(".")
            series[at][name] = value if value.ndim else value.item()
    return [FilterCounts(**values) for values in series.values()]


def in_known_filters(fixed: FixedStars | None, series: list[FilterCounts]) -> list[FilterCounts]:
    """Return a night's series under the target's own names: `Johnson V` continues `V`."""
    taken, renamed = {each.filter for each in series}, []
    known = fixed.filters if fixed else []
    for each in series:
        alike = (name for name in known if name not in taken and same_filter(name, each.filter))
        taken.add(name := each.filter if each.filter in known else next(alike, each.filter))
        renamed.append(replace(each, filter=name))
    return renamed


def with_new_levels(fixed: FixedStars, counts: FilterCounts) -> FixedStars:
    """Return the stars with levels in this filter, if they had none. No level is ever changed."""
    if np.isfinite(fixed.levels(counts.filter)[fixed.comparisons]).any():
        return fixed
    mags, errors = (each[1:] for each in counts.instrumental())
    mags = np.where(errors < _FAINTEST, mags, np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # Median polish: each star's level, less each frame's transparency.
        levels = np.nanmedian(mags, axis=1)
        for _ in range(3):
            sky = np.nanmedian(mags - levels[:, None], axis=0)
            levels = np.nanmedian(mags - sky, axis=1)
    return fixed.with_levels(counts.filter, levels)


def night_points(
    fixed: FixedStars, series: Sequence[FilterCounts], colour: float | None = None
) -> list[FilterPoints]:
    """Return each filter's magnitudes. `colour` is the target's B-V, if that is known."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = [_for_extinction(fixed, _points(fixed, each), colour) for each in series]
        return _transformed(fixed, found)


def _points(fixed: FixedStars, counts: FilterCounts) -> FilterPoints:
    mags, errors = counts.instrumental()
    zero, zero_error, strays = _zero_points(fixed, counts.filter, mags[1:], errors[1:])
    scale, line = fixed.scale(counts.filter), fixed.check
    flux, noise, tie_error = _target_flux(fixed, counts, zero, zero_error)
    is_limit = (flux < DETECTION * noise) | counts.is_off_star
    flux = np.where(is_limit, np.maximum(flux, 0) + _LIMIT_SIGMAS * noise, flux)
    error = np.sqrt((MAGNITUDES_PER_FRACTION * noise / flux) ** 2 + tie_error**2 + scale.error**2)
    check = (
        (np.full((2, len(zero)), np.nan)) if line is None else (mags[line + 1], errors[line + 1])
    )
    findings = []
    if strays:
        said = f"In {counts.filter}, these are off their levels: {listed(strays)}."
        findings.append(FIXED_STAR_OFF(said))
    if lost := int((np.isnan(zero) & np.isnan(flux)).sum()):
        said = f"In {counts.filter}, {lost} of {len(zero)} frames show no fixed comparison."
        findings.append(NO_ZERO_POINT(said))
    return FilterPoints(
        counts,
        mag=scale.offset - 2.5 * np.log10(flux),
        error=np.where(is_limit, np.nan, error),
        is_limit=is_limit,
        check=check[0] + zero + scale.offset,
        check_error=np.hypot(check[1], zero_error),
        throughput=zero,
        transformed=np.zeros(len(zero), bool),
        standard=scale.standard,
        findings=tuple(findings),
    )


def _zero_points(
    fixed: FixedStars, filter_name: str, mags: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return each row's zero point and its error, and the stars that are mostly outliers.

    It is the weighted mean over the comparisons, or a robust one where they scatter beyond their
    errors. Its error is the larger of what their own errors and their scatter give.
    """
    levels = np.where(fixed.comparisons, fixed.levels(filter_name), np.nan)
    each, sigma = levels[:, None] - mags, np.hypot(errors, LEVEL_FLOOR)
    known = np.isfinite(each)
    each = np.where(
        known & ((errors < _FAINTEST) | ~(errors < _FAINTEST).any(axis=0)), each, np.nan
    )
    misses = np.abs(each - np.nanmedian(each, axis=0)) / sigma
    spread = np.fmax(1.4826 * np.nanmedian(misses, axis=0), 1)
    stray = (misses > _OUTLIER * spread) & (np.isfinite(each).sum(axis=0) > 2)
    weights = np.where(np.isfinite(each) & ~stray, sigma**-2, 0)
    total, count = weights.sum(axis=0), np.count_nonzero(weights, axis=0)
    zero = np.nansum(weights * each, axis=0) / total
    freedom = np.maximum(count - 1, 1)
    chi2 = np.nansum(weights * (each - zero) ** 2, axis=0) / freedom
    some_vary = chi2 > 1 + _EXCESS * np.sqrt(2 / freedom)
    zero = np.where(some_vary, _student_mean(each, weights, zero), zero)
    strays = np.flatnonzero(2 * stray.sum(axis=1) > known.sum(axis=1)).tolist()
    return zero, np.sqrt(np.maximum(chi2, 1) / total), [fixed.label(at) for at in strays]


def _student_mean(values: np.ndarray, weights: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the likeliest mean of `values` [star, row] under a t distribution, from a first one.

    A star then counts for less the farther it is from the others.
    """
    for _ in range(_PASSES):
        trusted = weights / (_TAILS + np.nan_to_num(weights * (values - mean) ** 2))
        mean = np.nansum(trusted * values, axis=0) / trusted.sum(axis=0)
    return mean


def _target_flux(
    fixed: FixedStars, counts: FilterCounts, zero: np.ndarray, zero_error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the target's flux on the zero point, its error, and what that tie adds in mag.

    A time series keeps its night's own curve, which has the radius and the weights that suit that
    night. The fixed stars only set its level.
    """
    flux, noise = (each[0] * 10 ** (-0.4 * zero) for each in (counts.net, counts.error))
    if not counts.relative.size:
        return flux, noise, zero_error
    own, own_noise = counts.relative.astype(float)
    variance = (MAGNITUDES_PER_FRACTION * noise / flux) ** 2 + zero_error**2
    tied = (variance < _FAINTEST**2) & (flux > 0) & (own > 0)
    if tied.sum() < _FEWEST_ROWS:
        return flux, noise, zero_error
    level = np.exp(np.average(np.log(flux / own)[tied], weights=1 / variance[tied]))
    # The night's errors have the comparisons' photon noise already.
    photons = 1 / np.nansum(counts.instrumental()[1][1:][fixed.comparisons] ** -2, axis=0)
    beyond = np.median((zero_error**2 - photons)[tied].clip(0)) + 1 / np.sum(1 / variance[tied])
    return level * own, level * own_noise, np.full(len(own), math.sqrt(beyond))


def _mean_colour(fixed: FixedStars, stars: Sequence[int], bands: tuple[str, str]) -> float:
    colours = fixed.catalogued(bands[0]) - fixed.catalogued(bands[1])
    return float(np.nanmean(colours[list(stars)])) if len(stars) else math.nan


def _for_extinction(fixed: FixedStars, points: FilterPoints, colour: float | None) -> FilterPoints:
    """Take off k'' X (B-V less the comparisons'), where all three are known."""
    counts = points.counts
    if (k2 := counts.second_order) is None or colour is None:
        return points
    theirs = _mean_colour(fixed, np.flatnonzero(fixed.comparisons).tolist(), PAIRS["bv"])
    return replace(points, mag=points.mag - np.nan_to_num(k2 * counts.airmass * (colour - theirs)))


def _transformed(fixed: FixedStars, found: list[FilterPoints]) -> list[FilterPoints]:
    """Apply colour terms to each row that has a detected partner."""
    terms: Mapping[str, float] = json.loads(found[0].counts.terms) if found else {}
    curves = [
        BandCurves(
            transformable_band(each.counts.filter) if each.standard else "",
            each.counts.jd,
            np.array([np.where(each.is_limit, np.nan, each.mag), each.check]),
            functools.partial(_mean_colour, fixed, fixed.scale(each.counts.filter).stars),
        )
        for each in found
    ]
    return list(map(_shifted, found, colour_shifts(curves, terms)[0]))


def _shifted(points: FilterPoints, shift: np.ndarray) -> FilterPoints:
    """`shift` is [target or check star, row]."""
    done = np.isfinite(shift[0])
    target, check = np.nan_to_num(shift) * done
    return replace(points, mag=points.mag + target, check=points.check + check, transformed=done)
