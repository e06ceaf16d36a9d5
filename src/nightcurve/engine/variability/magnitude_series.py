"""Several light curves as one list of magnitudes, in groups that each have their own offset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import robust_step_scatter, running_median
from nightcurve.engine.lightcurve.light_curve import LightCurve, night_numbers
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.variability.folded_shape import without_offsets
from nightcurve.engine.variability.points import FEWEST_POINTS

SPIKES_LEFT_OUT = FindingKind(
    "spikes-left-out",
    "note",
    "Lone points that stand far from both neighbours were left out of a period's fit.",
    "To keep them, give {}.",
    ("--keep-spikes",),
)
NO_MAGNITUDE = FindingKind(
    "no-magnitude", "warning", "Points with a flux of zero or less are not in a period's fit."
)
FLUX_NEAR_ZERO = FindingKind(
    "flux-near-zero",
    "note",
    "A flux near or below zero has no magnitude, and is searched as it is.",
)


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
    dark: int = 0  # and those with no light
    linear: bool = False  # `magnitude` is a flux turned over, and scaled as small changes would be

    @property
    def findings(self) -> list[Finding]:
        """Which points were left out."""
        wild = f"Left out {counted(self.wild, 'lone point')}, over 8 sigma from both neighbours."
        dark = f"Left out {counted(self.dark, 'point')} with a flux of zero or less."
        linear = "The flux comes near zero or below it, so it was not turned into magnitudes."
        return (
            ([SPIKES_LEFT_OUT(wild)] if self.wild else [])
            + ([NO_MAGNITUDE(dark)] if self.dark else [])
            + ([FLUX_NEAR_ZERO(linear)] if self.linear else [])
        )

    @property
    def span(self) -> float:
        return float(self.time[-1])

    @cached_property
    def weights(self) -> np.ndarray:
        """Inverse errors. These are trusted only so far: a few tiny ones must not lead a fit."""
        return 1 / np.maximum(self.error, np.median(self.error))

    @cached_property
    def centred(self) -> np.ndarray:
        """The magnitudes, less their group's weighted mean."""
        return without_offsets(self.magnitude[:, None], self.weights, self.group)[:, 0]

    @cached_property
    def tamed(self) -> np.ndarray:
        """As `centred`, but with no two faint points that could make a dip by themselves."""
        return np.minimum(self.centred, np.sort(self.centred)[-3])

    @cached_property
    def group_spans(self) -> np.ndarray:
        """Each group's span, in days."""
        return np.array([np.ptp(self.time[self.group == at]) for at in np.unique(self.group)])

    @property
    def evenly_sampled(self) -> bool:
        """Whether nearly all steps are whole multiples of the cadence, but for a camera's jitter.

        No points can then tell a period from its aliases beyond the Nyquist limit.
        """
        steps = np.diff(np.unique(self.time)) / self.cadence
        return bool(np.mean(np.abs(steps - np.rint(steps).clip(1)) < 0.01) > 0.9)

    @cached_property
    def cadence(self) -> float:
        steps = np.concatenate(
            [np.diff(np.unique(self.time[self.group == at])) for at in np.unique(self.group)]
        )
        return float(np.median(steps if steps.size else np.diff(np.unique(self.time))))

    def binned(self, values: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean time, the summed weight and the mean value in bins of `width` days."""
        cells = np.cumsum(np.diff(np.floor(self.time / width), prepend=0) > 0)
        weights = np.bincount(cells, self.weights**2)
        time, means = (np.bincount(cells, self.weights**2 * of) for of in (self.time, values))
        return time / weights, weights, means / weights

    def take(self, kept: np.ndarray) -> "MagnitudeSeries":
        """Return the series with only the points that are `kept`."""
        if np.unique(time := self.time[kept]).size < FEWEST_POINTS:
            raise InputError("Too few points are left.")
        return replace(
            self,
            start=self.start + time[0],
            time=time - time[0],
            magnitude=self.magnitude[kept],
            error=self.error[kept],
            group=np.unique(self.group[kept], return_inverse=True)[1],
            band=self.band[kept],
        )

    def by_night(self) -> "MagnitudeSeries":
        """Return the series with an offset for each night of each group."""
        pairs = self.group * (len(self.time) + 1) + night_numbers(self.time)
        return replace(self, group=np.unique(pairs, return_inverse=True)[1])


def magnitude_series(
    datasets: Sequence[LightCurve], by_band: bool = False, keep_spikes: bool = False
) -> MagnitudeSeries:
    """Each dataset is a group; or each band, where its datasets share a scale."""
    bands, parts, wild = tuple(dict.fromkeys(each.band for each in datasets)), [], 0
    unit = _linear_unit(datasets)
    for number, each in enumerate(datasets):
        rows = np.flatnonzero(np.isfinite(each.time + each.flux) & ((each.flux > 0) | bool(unit)))
        rows = rows[np.argsort(each.time[rows], kind="stable")]
        if not rows.size:
            continue
        time, flux = each.time[rows], each.flux[rows]
        magnitude = -MAGNITUDES_PER_FRACTION * (flux / unit if unit else np.log(flux))
        noise = max(robust_step_scatter(magnitude), 1e-6) if rows.size > 3 else 0.05
        error = np.full(rows.size, noise)
        if each.error is not None and (stated := each.error[rows] > 0).mean() > 0.5:
            error = MAGNITUDES_PER_FRACTION * each.error[rows] / (unit or flux)
            error = np.where(stated, error, np.median(error[stated]))
        kept, band = keep_spikes | ~_lone_points(time, magnitude, noise), bands.index(each.band)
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
    dark = sum(int((each.flux <= 0).sum()) for each in datasets) * (not unit)
    return MagnitudeSeries(
        float(time[0]),
        time - time[0],
        magnitude,
        error,
        group,
        band_of.astype(int),
        bands,
        wild,
        dark,
        bool(unit),
    )


def _linear_unit(datasets: Sequence[LightCurve]) -> float:
    """Return the flux that counts as 1 where over one point in 100 has none; otherwise 0."""
    flux = np.concatenate([np.empty(0), *(each.flux[np.isfinite(each.flux)] for each in datasets)])
    if np.count_nonzero(flux <= 0) <= max(0.01 * len(flux), 2):
        return 0.0
    return float(max(np.median(flux), np.median(np.abs(flux))) or np.abs(flux).max())


def _lone_points(time: np.ndarray, magnitude: np.ndarray, noise: float) -> np.ndarray:
    """Return the spikes of a dense run. In sparse data a lone point may be all of an eclipse."""
    if len(time) < 20 or np.median(np.diff(time)) > 0.015:
        return np.zeros(len(time), bool)
    jump = np.abs(magnitude - running_median(magnitude, 3))
    return jump > max(8 * noise, 0.5 * float(np.subtract(*np.percentile(magnitude, (95, 5)))))
