"""Several light curves as one list of magnitudes, in groups that each have their own offset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import robust_step_scatter, running_median
from nightcurve.engine.lightcurve.dataset import Dataset, night_numbers
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.variability.points import FEWEST_POINTS


@dataclass(frozen=True, eq=False)
class MagnitudeSeries:
    """Arrays are [point], in time order. `time` is days from `start`; `band` indexes `bands`."""

    start: float
    time: np.ndarray
    magnitude: np.ndarray
    error: np.ndarray
    group: np.ndarray
    band: np.ndarray
    bands: tuple[str, ...]
    wild: int = 0  # lone points that were left out

    @property
    def span(self) -> float:
        return float(self.time[-1])

    @property
    def weights(self) -> np.ndarray:
        return 1 / np.maximum(self.error, np.median(self.error))

    @property
    def longest_group(self) -> float:
        """The span of the group that has the longest, in days."""
        return max(float(np.ptp(self.time[self.group == at])) for at in np.unique(self.group))

    @property
    def cadence(self) -> float:
        steps = np.concatenate(
            [np.diff(np.unique(self.time[self.group == at])) for at in np.unique(self.group)]
        )
        return float(np.median(steps if steps.size else np.diff(np.unique(self.time))))

    def by_night(self) -> "MagnitudeSeries":
        """With an offset for each night of each group."""
        pairs = self.group * (len(self.time) + 1) + night_numbers(self.time)
        return replace(self, group=np.unique(pairs, return_inverse=True)[1])


def magnitude_series(datasets: Sequence[Dataset], by_band: bool = False) -> MagnitudeSeries:
    """Each dataset is a group; or each band, where its datasets share a scale."""
    bands, parts, wild = tuple(dict.fromkeys(each.band for each in datasets)), [], 0
    for number, each in enumerate(datasets):
        rows = np.flatnonzero(np.isfinite(each.time + each.flux) & (each.flux > 0))
        rows = rows[np.argsort(each.time[rows], kind="stable")]
        if not rows.size:
            continue
        time, magnitude = each.time[rows], -2.5 * np.log10(each.flux[rows])
        noise = max(robust_step_scatter(magnitude), 1e-6) if rows.size > 3 else 0.05
        error = np.full(rows.size, noise)
        if each.error is not None and (stated := each.error[rows] > 0).mean() > 0.5:
            error = MAGNITUDES_PER_FRACTION * each.error[rows] / each.flux[rows]
            error = np.where(stated, error, np.median(error[stated]))
        kept, band = ~_lone_points(time, magnitude, noise), bands.index(each.band)
        labels = np.full((2, rows.size), [[band if by_band else number], [band]])
        parts.append(np.vstack([time, magnitude, error, labels])[:, kept])
        wild += int((~kept).sum())
    table = np.hstack([np.empty((5, 0)), *parts])
    time, magnitude, error, group, band_of = table[:, np.argsort(table[0], kind="stable")]
    group = np.unique(group, return_inverse=True)[1]
    if np.unique(time).size < FEWEST_POINTS + len(set(group)) - 1 or np.ptp(magnitude) == 0:
        raise InputError(
            f"This needs at least {FEWEST_POINTS} points at different times that are not all "
            "equal. Restore masked points, or choose another column."
        )
    return MagnitudeSeries(
        float(time[0]), time - time[0], magnitude, error, group, band_of.astype(int), bands, wild
    )


def _lone_points(time: np.ndarray, magnitude: np.ndarray, noise: float) -> np.ndarray:
    """Spikes in a dense run. In sparse data a lone point may be all that is seen of an eclipse."""
    if len(time) < 20 or np.median(np.diff(time)) > 0.015:
        return np.zeros(len(time), bool)
    jump = np.abs(magnitude - running_median(magnitude, 3))
    return jump > max(8 * noise, 0.5 * float(np.subtract(*np.percentile(magnitude, (95, 5)))))
