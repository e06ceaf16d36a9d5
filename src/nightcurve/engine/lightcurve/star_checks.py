"""Whether the target is there, and whether the comparisons are steady and agree."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import (
    finite,
    finite_median,
    robust_sigma,
    robust_step_scatter,
    running_median,
)
from nightcurve.engine.lightcurve.airmass_trend import FOLLOWS_AIRMASS, check_airmass_trend
from nightcurve.engine.lightcurve.diagnosis import CAUSES, check_causes, check_flip
from nightcurve.engine.lightcurve.flag_checks import FLAG_KINDS, check_flags
from nightcurve.engine.lightcurve.star_curves import DETECTION, FEWEST_ROWS, StarCurves
from nightcurve.engine.lightcurve.table import optional_numbers
from nightcurve.engine.photometry.comparison_stars import THICK_CLOUD

THICK_CLOUD_SEEN = FindingKind(
    "thick-cloud", "warning", "Some frames have lost nearly all their light."
)
TARGET_ABSENT = FindingKind(
    "target-absent",
    "blocker",
    "There is no star in the target's aperture.",
    "Check {}, and name the frame that its position is from with {}. If it moves, give {}.",
    ("--target", "--reference", "--moving"),
)
TARGET_FADES = FindingKind(
    "target-fades",
    "blocker",
    "The target fades from its aperture while the comparisons stay.",
    "If it moves, give {}. If it really fades, accept this.",
    ("--moving",),
)
TARGET_FAINT = FindingKind(
    "target-faint",
    "warning",
    "The target is lost in the noise of single frames.",
    "Combine frames with {}.",
    ("--stack",),
)
COMPARISON_VARIES = FindingKind(
    "comparison-varies",
    "warning",
    "A comparison varies against the others by enough to shape the curve.",
    "Untick it, or give others with {}.",
    ("--comp",),
)
COMPARISON_ABSENT = FindingKind(
    "comparison-absent",
    "warning",
    "A comparison's aperture holds no star.",
    "Untick it, or correct {}.",
    ("--comp",),
)
ONE_COMPARISON = FindingKind(
    "one-comparison",
    "note",
    "With one comparison, nothing shows whether it is steady.",
)
MAGNITUDES_DISAGREE = FindingKind(
    "magnitudes-disagree",
    "warning",
    "The comparisons' entered magnitudes do not agree with their counts.",
    "Check each magnitude and its band.",
)
POINT_ERRORS_OFF = FindingKind(
    "point-errors-off",
    "warning",
    "The comparisons scatter far more, or far less, than their errors say.",
    "Check {} and {}.",
    ("--gain", "--read-noise"),
)
CURVE_CODES = frozenset(
    kind.code
    for kind in (
        *CAUSES, *FLAG_KINDS,
        THICK_CLOUD_SEEN, TARGET_ABSENT, TARGET_FADES, TARGET_FAINT, COMPARISON_VARIES,
        COMPARISON_ABSENT, ONE_COMPARISON, MAGNITUDES_DISAGREE, POINT_ERRORS_OFF, FOLLOWS_AIRMASS,
    )
)  # fmt: skip
"""What `check_stars` can find. These follow the masks and the choice of stars."""

_LEAST_EFFECT = 0.001  # of a comparison on the curve
_ALONE = 0.85  # of the other comparisons' weight, from which one star stands for them
_FEW_COMPARISONS = 6
_STAYED_DAYS = 0.7  # more than any one night
_MAGNITUDE_SLACK = 0.2  # colour terms and catalogue errors reach about this far


def check_stars(
    curve: StarCurves, magnitudes: Mapping[int, float], transient: bool = False
) -> list[Finding]:
    """Return what the rows show to be wrong with the targets and the comparisons.

    A `transient` target, as one that a template lacks, may well be absent.
    """
    if not curve.counts.net.size:
        return []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # stars with no values
        of_targets = [finding for line in curve.targets for finding in _check_target(curve, line)]
        return [
            *check_causes(curve),
            *check_flip(curve),
            *check_flags(curve),
            *(map(_as_limits, of_targets) if transient else of_targets),
            *(found for line in curve.targets for found in check_airmass_trend(curve, line)),
            *_check_comparisons(curve),
            *_check_magnitudes(curve, magnitudes),
            *_check_sky_and_errors(curve),
        ]


def _as_limits(finding: Finding) -> Finding:
    if finding.level != "blocker":
        return finding
    remedy = "Reports give those points as fainter-than limits. If it should show, check {}."
    return replace(finding, level="warning", remedy=remedy, settings=("--target",))


def _check_target(curve: StarCurves, line: int) -> Iterator[Finding]:
    net, noise, name = curve.counts.net[line], curve.noise(line), curve.name(line)
    known, star = np.isfinite(net + noise), [curve.counts.numbers[line]]
    if not known.any():
        return
    clear = np.nan_to_num(curve.transparency, nan=1.0)
    snr, rate = net / noise, net / np.where(clear > 0, clear, np.nan)
    exposure = optional_numbers(curve.table, "EXPTIME")
    rate /= np.where(exposure > 0, exposure, 1)
    usual = float(np.median(snr[known]))
    # The stated errors may be too small. Only noise, and no variation, takes a star below zero.
    if known.sum() >= FEWEST_ROWS and (net[known] < 0).any():
        usual = min(usual, np.median(net[known]) / max(robust_step_scatter(net[known]), 1e-30))
    best = float(np.nanmedian(np.sort(finite(rate))[-3:])) if finite(rate).size else math.nan
    # Rows in which the star would have stood well clear, had it kept its light.
    gone = ~curve.detected(line) & (rate < 0.3 * best) & (snr / rate * best > 2 * DETECTION)
    was_seen = np.count_nonzero(snr > 2 * DETECTION) >= min(2, known.sum() / 4)
    if was_seen and gone.sum() >= min(3, known.sum() / 3):
        frames = curve.labels_of(gone)
        said = (
            f"{name} is gone from its aperture in {counted(len(frames), 'frame')}, from "
            f"{frames[0]}."
        )
        # What comes back to its place, or held it for days, has not moved away: it is a variable.
        returns = np.count_nonzero(snr[np.flatnonzero(gone)[0] :] > 2 * DETECTION) >= 3
        seen = finite(optional_numbers(curve.table, "JD_UTC")[snr > 2 * DETECTION])
        finding = TARGET_FADES(said, frames, star)
        if returns or (seen.size and np.ptp(seen) > _STAYED_DAYS):
            remedy = "It comes back." if returns else "It held its place for days, so it has faded."
            finding = replace(finding, level="warning", remedy=remedy, settings=())
        yield finding
    elif usual < 1.5 or usual * math.sqrt(known.sum()) < DETECTION:
        yield TARGET_ABSENT(
            f"{name} has no more light than blank sky: S/N {usual:z.1f}.", stars=star
        )
    elif usual < DETECTION:
        yield TARGET_FAINT(f"{name} has an S/N of only {usual:.1f} in a frame.", stars=star)


def _check_comparisons(curve: StarCurves) -> Iterator[Finding]:
    lines, numbers = curve.comparisons, curve.counts.numbers
    if absent := [at for at in lines if curve.detected(at).mean() < 0.2]:
        said = f"There is no clear star in {listed([curve.name(at) for at in absent])}."
        yield COMPARISON_ABSENT(said, stars=[numbers[at] for at in absent])
    if len(lines) == 1:
        yield ONE_COMPARISON(f"Any change of {curve.name(lines[0])} passes for the target's.")
    if len(lines) < 2 or not len(curve.targets):
        return
    varying = _varying_comparison(curve)
    # Weights take time to find, and mostly leave a variable star too little to matter.
    # Among a few it still widens a fit's errors, which are checked on these stars.
    if varying and curve.has_weights and len(lines) > _FEW_COMPARISONS:
        varying = _varying_comparison(replace(curve, weighted=True))
    yield from filter(None, [varying])


def _varying_comparison(curve: StarCurves) -> Finding | None:
    lines, numbers = curve.comparisons, curve.counts.numbers
    shares = np.nansum(curve.ensemble.filled[lines], axis=1).clip(0)
    counts = shares > _LEAST_EFFECT * shares.sum()  # a fainter star would have to double to matter
    slow, white = np.zeros((2, len(lines)))
    for at in np.flatnonzero(counts):
        slow[at], white[at] = _slow_and_white(curve, lines[at])
    # Against the others a star shows its own change; in the sum, that counts by its share.
    effect = slow * shares / shares.sum()
    rows = len(curve.labels)
    real = slow > white * (0.7 + 4 / math.sqrt(rows))
    matters = effect > max(0.5 * _slow_and_white(curve, curve.targets[0])[1], _LEAST_EFFECT)
    if not (real & matters).any():
        return None
    worst = int(np.argmax(np.where(real & matters, slow, 0)))
    others = np.where(np.arange(len(lines)) == worst, 0, shares)
    alone = others.max() > _ALONE * others.sum()
    against = curve.name(lines[others.argmax()]) if alone else "the other comparisons"
    return COMPARISON_VARIES(
        f"{curve.name(lines[worst])} varies by {1000 * slow[worst]:.0f} ppt RMS against {against}, "
        f"which puts {1000 * effect[worst]:.1f} ppt into the curve."
        + (" Either may be the one that varies." if alone else ""),
        stars=[numbers[lines[worst]]],
    ).costing(1000 * effect[worst])


def _slow_and_white(curve: StarCurves, line: int) -> tuple[float, float]:
    """Return a star's fractional RMS over hours, beyond a line in airmass, and from row to row."""
    flux, error = curve.relative(line)
    airmass = optional_numbers(curve.table, "AIRMASS")
    trend = airmass if (airmass > 0.99).all() else np.arange(len(flux), dtype=float)
    known = np.isfinite(flux) & (error > 0)
    if known.sum() < FEWEST_ROWS or not (level := np.median(flux[known])) > 0:
        return 0.0, 0.0
    # Cloud makes some rows noisy, and they count for little; a lone spike counts for nothing.
    weights = np.minimum(np.median(error[known]) / error[known], 1)
    flux, design = flux[known] / level, np.vander(trend[known] - trend[known].mean(), 2)
    white = robust_step_scatter((flux - 1) * weights)
    local = running_median(flux, 5)
    flux = np.clip(flux, local - 3 * white / weights, local + 3 * white / weights)
    line_fit = np.linalg.lstsq(design * weights[:, None], flux * weights, rcond=None)[0]
    total = np.mean(((flux - design @ line_fit) * weights) ** 2)
    return math.sqrt(max(total - white**2, 0)), white


def zero_point_offsets(curve: StarCurves, magnitudes: Mapping[int, float]) -> dict[int, float]:
    """Return each comparison's entered magnitude less the one that the others' median gives it."""
    counts, points = curve.counts, {}
    for line in curve.comparisons:
        if (number := counts.numbers[line]) in magnitudes:
            with np.errstate(all="ignore"):
                share = counts.net[line] / curve.ensemble.total()[0]
            if (level := finite_median(share[counts.usable[line]])) > 0:
                points[number] = magnitudes[number] + 2.5 * math.log10(level)
    middle = float(np.median(list(points.values()))) if points else 0.0
    return {number: point - middle for number, point in points.items()}


def outvoted(offsets: Mapping[int, float]) -> list[int]:
    """Return the stars whose zero points are far from one on which most of the stars agree."""
    spread = robust_sigma(np.array(list(offsets.values()))) if len(offsets) > 2 else math.inf
    far = [star for star, off in offsets.items() if abs(off) > max(_MAGNITUDE_SLACK, 5 * spread)]
    return far if 2 * len(far) < len(offsets) else []


def _check_magnitudes(curve: StarCurves, magnitudes: Mapping[int, float]) -> Iterator[Finding]:
    offsets = zero_point_offsets(curve, magnitudes)
    if far := outvoted(offsets):
        each = [
            f"C{n} is entered as {magnitudes[n]:g} but measures {magnitudes[n] - offsets[n]:.2f}"
            for n in far
        ]
        yield MAGNITUDES_DISAGREE(
            f"Against the other comparisons, {listed(each)}: {abs(offsets[far[0]]):.1f} mag off. "
            "That shifts the table's magnitudes; an AAVSO report leaves the star out.",
            stars=far,
        )
    elif offsets and (span := np.ptp(list(offsets.values()))) > _MAGNITUDE_SLACK * (
        1 + (len(offsets) > 2)
    ):
        ends = [pick(offsets, key=offsets.__getitem__) for pick in (min, max)]
        said = f"The zero points of C{ends[0]} and C{ends[1]} are {span:.2f} mag apart."
        yield MAGNITUDES_DISAGREE(said, stars=ends)


def _check_sky_and_errors(curve: StarCurves) -> Iterator[Finding]:
    if dim := curve.labels_of(curve.transparency < THICK_CLOUD):
        yield THICK_CLOUD_SEEN(
            f"The comparisons have under {THICK_CLOUD:.0%} of their usual light in "
            f"{counted(len(dim), 'frame')}, from {dim[0]}. Consider masking there.",
            dim,
        )
    slack = 1 + 3 / math.sqrt(len(curve.labels))
    # With one comparison, all that scatters may be the target's own light.
    too_small = curve.error_ratio > 2 * slack and len(curve.comparisons) > 1
    if too_small or curve.error_ratio < 0.5 / slack:
        ratio = curve.error_ratio
        yield POINT_ERRORS_OFF(f"The stars scatter {ratio:.2g} times as much as their errors say.")
