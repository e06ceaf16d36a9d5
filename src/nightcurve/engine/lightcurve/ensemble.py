"""Dividing stars by an ensemble of comparisons, over arrays of stars x rows."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.lightcurve.table import Table, flag_bits, is_text, row_count, stars
from nightcurve.engine.lightcurve.weights import capped_precisions, fractional_variances, precisions
from nightcurve.engine.photometry.apertures import UNUSABLE, Flag

_NEARBY_ROWS = 15  # on each side: enough to average the noise of a share, few enough to be local
_FILL_PASSES = 4
_CACHED_CELLS = 50_000

CAPPED_COLUMN = "Weights_Capped"
"""Marks the table of a night that keeps the weights which it was first shown with."""


@dataclass(frozen=True)
class StarCounts:
    """Net counts, their errors and their flags: one line a star, in the order of `numbers`."""

    numbers: tuple[int, ...]
    net: np.ndarray
    error: np.ndarray
    flags: np.ndarray
    capped: bool = False  # see `capped_precisions`

    def members(self, numbers: Collection[int]) -> np.ndarray:
        """Return which lines belong to those stars."""
        wanted = set(numbers)
        return np.array([number in wanted for number in self.numbers], dtype=bool)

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

    @cached_property
    def _sums(self) -> list[tuple[np.ndarray, np.ndarray]]:
        parts = (self.filled, self.measured, self.variance, self.present)
        return [(part, part.sum(axis=0)) for part in parts]

    def total(self, without: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum and its error; with `without`, one for each of those lines, less it.

        Filled-in counts add no information, so the fractional error is that of the stars present.
        """
        total, measured, variance, present = (
            whole - (0 if without is None else part[without]) for part, whole in self._sums
        )
        with np.errstate(all="ignore"):
            total = np.where((present > 0) & (measured != 0), total, np.nan)
            return total, np.sqrt(variance) * np.abs(total / measured)


def star_counts(table: Table) -> StarCounts:
    found = stars(table)
    shape = len(found), row_count(table)
    net, error, flags = np.empty(shape), np.empty(shape), np.empty(shape, np.int32)
    unknown = np.full(shape[1], np.nan)

    def column(name: str) -> np.ndarray:
        values = table.get(name)
        return unknown if values is None or is_text(values) else values

    # A star at a time, since a night keeps its counts and errors side by side in memory.
    for line, name in enumerate(star.name for star in found):
        net[line], error[line] = column(f"Source-Sky_{name}"), column(f"Source_Error_{name}")
        flags[line] = flag_bits(column(f"Flags_{name}"))
    return StarCounts(
        tuple(star.number for star in found), net, error, flags, CAPPED_COLUMN in table
    )


def build_ensemble(
    counts: StarCounts, comparisons: Collection[int], weighted: bool = False
) -> Ensemble:
    """Return the summed comparisons, or their mean `weighted` by each one's measured scatter."""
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
    """Return flux and error [line, row] of the stars on `lines`, over the other comparisons."""
    flux, error = np.empty((2, len(lines), counts.net.shape[1]))
    for part in _parts(flux):
        total, total_error = ensemble.total(without=lines[part])
        with np.errstate(all="ignore"):
            flux[part] = counts.net[lines[part]] / total
            spread = np.hypot(counts.error[lines[part]], flux[part] * total_error)
            error[part] = spread / np.abs(total)
    return flux, error


def _parts(lines: np.ndarray) -> list[slice]:
    """Return slices of so few lines that a calculation's steps stay in the processor's cache."""
    step = max(1, _CACHED_CELLS // max(lines.shape[1], 1))
    return [slice(start, start + step) for start in range(0, len(lines), step)]


def relative_flux(
    counts: StarCounts, star: int, comparisons: Collection[int], weighted: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return one star's relative flux and error, which is the quick way to try an ensemble."""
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
            for part in _parts(shares):
                lines = gappy[part]
                shares[part] = (
                    _nearby_shares(measured[lines], total, present[lines]) * missing[part]
                )
        total = seen / (1 - shares.sum(axis=0))
        filled[gappy] += np.where(missing, shares * total, 0.0)
    return filled


def _overall_shares(measured: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Solve counts = share of the star x total of the row, by alternating between the two."""
    own, seen = measured.sum(axis=1), measured.sum(axis=0)
    shares = own / np.maximum(present.sum(axis=1), 1)
    # Where stars come and go, the scale must pass along the chain of their overlaps.
    passes, present = 20 if present.all(axis=1).any() else 400, present.astype(float)
    for _ in range(passes):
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
    """Return what each star's counts are multiplied by: its inverse variance over its level."""
    lines = np.flatnonzero(plain.present.any(axis=1))
    weights = np.zeros(len(counts.numbers))
    present, filled = plain.present[lines], np.nan_to_num(plain.filled[lines], posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        rows = _row_weights(plain) * present
        level = (filled * rows).sum(axis=1) / rows.sum(axis=1)
        stated = (plain.variance[lines] * rows).sum(axis=1) / rows.sum(axis=1) / level**2
        sound = level > 0
        if not (np.isfinite(stated[sound]).all() and stated[sound].all()):
            stated = 1 / level
        weigh = capped_precisions if counts.capped else precisions
        shapes = filled[sound] / level[sound, None]
        weights[lines[sound]] = weigh(shapes, stated[sound], rows[sound]) / level[sound]
    return weights


def _row_weights(ensemble: Ensemble) -> np.ndarray:
    """Cloud makes a row noisy for every star, and it then says less about any of them."""
    total, error = ensemble.total()
    with np.errstate(all="ignore"):
        snr = np.where(total > 0, total / error, 0.0)
        return np.nan_to_num(np.minimum(snr / finite_median(snr[snr > 0]), 1) ** 2, nan=1.0) * (
            total > 0
        )


def star_scatters(
    counts: StarCounts,
    comparisons: Collection[int],
    steps: bool = False,
    ensemble: Ensemble | None = None,
) -> np.ndarray:
    """Return each star's fractional scatter against the weighted others; NaN if often lost.

    With `steps` it is the scatter from each row to the next three, which a transit hardly changes.
    `ensemble` is the weighted one, if it is at hand.
    """
    ensemble = ensemble or build_ensemble(counts, comparisons, weighted=True)
    flux = np.where(
        counts.usable, divide(counts, ensemble, np.arange(len(counts.numbers)))[0], np.nan
    )
    weights, known = _row_weights(ensemble), np.isfinite(flux)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if steps:
            variance = _step_variances(flux, weights)
        else:
            variance = fractional_variances(flux, weights * known)
        return np.where(known.mean(axis=1) >= 0.8, np.sqrt(variance), np.nan)


def _step_variances(flux: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each star's fractional variance from each row to the next three, less wild steps."""
    flux = flux / np.abs(np.nanmedian(flux, axis=1, keepdims=True))
    by_lag = [
        (flux[:, lag:] - flux[:, :-lag]) * np.sqrt(np.minimum(weights[lag:], weights[:-lag]))
        for lag in (1, 2, 3)
    ]
    steps = np.abs(np.hstack(by_lag))
    tamed = np.minimum(steps, 5 * np.nanmedian(steps, axis=1, keepdims=True))
    return np.nanmean(tamed**2, axis=1) / 2


def stated_scatters(
    counts: StarCounts, comparisons: Collection[int], ensemble: Ensemble | None = None
) -> np.ndarray:
    """Return what `star_scatters` would be if the stated errors were the whole of the noise."""
    ensemble = ensemble or build_ensemble(counts, comparisons, weighted=True)
    flux, error = divide(counts, ensemble, np.arange(len(counts.numbers)))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        share = np.where(counts.usable, error / np.nanmedian(flux, axis=1, keepdims=True), np.nan)
        return np.sqrt(np.nanmean(share**2 * _row_weights(ensemble), axis=1))


def counts_of(sums: np.ndarray) -> StarCounts:
    """Return the counts in the photometer's `SUM[row, star]`. The stars are numbered from 1."""
    numbers = tuple(range(1, sums.shape[1] + 1))
    return StarCounts(numbers, sums["net"].T, sums["error"].T, sums["flags"].T)


def crosses_masked_pixel(flags: np.ndarray) -> np.ndarray:
    """Return the rows, along the last axis, in which a star has an unusual masked pixel.

    One that lies in the aperture all night takes a steady share, and leaves no rows to prefer.
    """
    masked = flags & int(Flag.BAD_PIXEL) > 0
    return masked & (masked.sum(axis=-1, keepdims=True) < 0.9 * masked.shape[-1])


def best_plain_sum(counts: StarCounts, comparisons: Collection[int]) -> list[int]:
    """Return the comparisons whose plain sum is quietest.

    The best for their light are taken first.
    """
    lines = np.flatnonzero(counts.members(comparisons))
    level = np.array([finite_median(counts.net[line]) for line in lines])
    variance = (star_scatters(counts, comparisons)[lines] * level) ** 2
    order = [at for at in np.argsort(variance / level) if variance[at] > 0 and level[at] > 0]
    if len(order) < 4:
        return sorted(comparisons)
    noise = np.sqrt(np.cumsum(variance[order])) / np.cumsum(level[order])
    count = max(int(np.flatnonzero(noise <= 1.02 * noise.min())[-1]) + 1, 3)
    return sorted(counts.numbers[lines[at]] for at in order[:count])
