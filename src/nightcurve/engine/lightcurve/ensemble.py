"""Dividing stars by an ensemble of comparisons, over arrays of stars x rows."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nightcurve.engine.lightcurve.table import Table, flag_bits, is_text, row_count, stars
from nightcurve.engine.photometry.apertures import UNUSABLE, Flag

_NEARBY_ROWS = 15  # on each side: enough to average the noise of a share, few enough to be local
_FILL_PASSES = 4


@dataclass(frozen=True)
class StarCounts:
    """Net counts, their errors and their flags: one line a star, in the order of `numbers`."""

    numbers: tuple[int, ...]
    net: np.ndarray
    error: np.ndarray
    flags: np.ndarray

    def members(self, numbers: Collection[int]) -> np.ndarray:
        """Which lines belong to those stars."""
        return np.array([number in numbers for number in self.numbers], dtype=bool)

    @cached_property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.net) & (self.flags & int(UNUSABLE) == 0)


@dataclass(frozen=True)
class Ensemble:
    """What each comparison gives to the sum. Lines of other stars are zero."""

    filled: np.ndarray  # counts, with the gaps filled in
    measured: np.ndarray  # counts, zero in the gaps
    variance: np.ndarray
    present: np.ndarray

    def total(self, without: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The sum and its error; with `without`, one for each of those lines, less that star.

        Filled-in counts add no information, so the fractional error is that of the stars present.
        """
        parts = (self.filled, self.measured, self.variance, self.present)
        total, measured, variance, present = (
            part.sum(axis=0) - (0 if without is None else part[without]) for part in parts
        )
        with np.errstate(all="ignore"):
            total = np.where((present > 0) & (measured != 0), total, np.nan)
            return total, np.sqrt(variance) * np.abs(total / measured)


def star_counts(table: Table) -> StarCounts:
    found = stars(table)
    rows = row_count(table)

    def gather(prefix: str, absent: float) -> np.ndarray:
        lines = np.full((len(found), rows), absent)
        for line, star in zip(lines, found, strict=True):
            values = table.get(prefix + star.name)
            if values is not None and not is_text(values):
                line[:] = values
        return lines

    flags = flag_bits(gather("Flags_", 0.0))
    numbers = tuple(star.number for star in found)
    return StarCounts(
        numbers, gather("Source-Sky_", np.nan), gather("Source_Error_", np.nan), flags
    )


def build_ensemble(
    counts: StarCounts, comparisons: Collection[int], weighted: bool = False
) -> Ensemble:
    """The summed comparisons, or with `weighted` their inverse-variance mean."""
    present = counts.usable & counts.members(comparisons)[:, None]
    unmasked = present & ~crosses_masked_pixel(counts.flags)
    present = np.where(unmasked.any(axis=0), unmasked, present)
    measured = np.where(present, counts.net, 0.0)
    variance = np.where(present, counts.error**2, 0.0)
    plain = Ensemble(_fill_gaps(measured, present), measured, variance, present)
    return _weighted(counts, plain, _weights(counts, plain)) if weighted else plain


def divide(
    counts: StarCounts, ensemble: Ensemble, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Relative flux and its error for the stars on `lines`, each against the other comparisons."""
    total, total_error = ensemble.total(without=lines)
    with np.errstate(all="ignore"):
        flux = counts.net[lines] / total
        return flux, np.hypot(counts.error[lines], flux * total_error) / np.abs(total)


def relative_flux(
    counts: StarCounts, star: int, comparisons: Collection[int], weighted: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """One star's relative flux and error: the quick way to try an ensemble."""
    ensemble = build_ensemble(counts, comparisons, weighted)
    flux, error = divide(counts, ensemble, np.array([counts.numbers.index(star)]))
    return flux[0], error[0]


def _fill_gaps(measured: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give a missing star the share of the total that it has in the nearest good rows."""
    used = present.any(axis=1)
    gappy = np.flatnonzero(used & ~present.all(axis=1))
    if not gappy.size:
        return measured
    missing = ~present[gappy]
    filled, seen = measured.copy(), measured.sum(axis=0)
    with np.errstate(all="ignore"):
        shares = _overall_shares(measured, present)[gappy, None] * missing
        for _ in range(_FILL_PASSES):
            total = seen / (1 - shares.sum(axis=0))
            shares = _nearby_shares(measured[gappy], total, present[gappy]) * missing
        total = seen / (1 - shares.sum(axis=0))
        filled[gappy] += np.where(missing, shares * total, 0.0)
    return filled


def _overall_shares(measured: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Solve counts = share of the star x total of the row, by alternating between the two."""
    own, seen = measured.sum(axis=1), measured.sum(axis=0)
    shares = own / np.maximum(present.sum(axis=1), 1)
    for _ in range(20):
        total = np.nan_to_num(seen / (shares @ present), posinf=0, neginf=0)
        shares = np.nan_to_num(own / (present @ total), posinf=0, neginf=0)
    return shares / shares.sum()


def _nearby_shares(measured: np.ndarray, total: np.ndarray, present: np.ndarray) -> np.ndarray:
    present = present & np.isfinite(total)
    local = _running_sum(measured * present) / _running_sum(np.where(present, total, 0.0))
    rows = np.arange(total.size)
    shares = np.zeros_like(local)
    for line, good in enumerate(present & np.isfinite(local)):
        if good.any():
            shares[line] = np.interp(rows, rows[good], local[line, good])
    return shares


def _running_sum(lines: np.ndarray) -> np.ndarray:
    sums = np.pad(lines, ((0, 0), (_NEARBY_ROWS + 1, _NEARBY_ROWS))).cumsum(axis=1)
    width = 2 * _NEARBY_ROWS + 1
    return sums[:, width:] - sums[:, :-width]


def _weighted(counts: StarCounts, plain: Ensemble, weights: np.ndarray) -> Ensemble:
    """Weights are scaled so that the total keeps the level of the plain sum."""
    level = plain.measured.sum(axis=1)
    with np.errstate(all="ignore"):
        weights = (weights * level.sum() / (weights @ level))[:, None]
    present = plain.present & (weights > 0)
    measured = plain.measured * weights
    variance = np.where(present, (counts.error * weights) ** 2, 0.0)
    return Ensemble(_fill_gaps(measured, present), measured, variance, present)


def _weights(counts: StarCounts, plain: Ensemble) -> np.ndarray:
    """Inverse variance, lowered for a star that scatters more than its errors allow.

    The excess is judged against the typical star's, so that a wrong gain does not matter.
    """
    lines = np.flatnonzero(plain.present.any(axis=1))
    weights = np.zeros(len(counts.numbers))
    with np.errstate(all="ignore"):
        formal = plain.measured[lines].sum(axis=1) / plain.variance[lines].sum(axis=1)
        weights[lines] = np.maximum(formal, 0) if np.isfinite(formal).all() else 1.0
        if lines.size < 3:
            return weights
        flux, error = divide(counts, _weighted(counts, plain, weights), lines)
        good = plain.present[lines] & np.isfinite(flux) & (error > 0)
        precision = np.where(good, error**-2, 0.0)
        flux = np.where(good, flux, 0.0)
        mean = (flux * precision).sum(axis=1) / precision.sum(axis=1)
        excess = ((flux - mean[:, None]) ** 2 * precision).sum(axis=1) / (good.sum(axis=1) - 1)
    known = np.isfinite(excess) & (excess > 0)
    if known.any():
        weights[lines[known]] /= np.maximum(excess[known] / np.median(excess[known]), 1)
    return weights


def crosses_masked_pixel(flags: np.ndarray) -> np.ndarray:
    """The rows, along the last axis, in which a star has a masked pixel that it usually has not.

    One that lies in the aperture all night takes a steady share, and leaves no rows to prefer.
    """
    masked = flags & int(Flag.BAD_PIXEL) > 0
    return masked & (masked.sum(axis=-1, keepdims=True) < 0.9 * masked.shape[-1])
