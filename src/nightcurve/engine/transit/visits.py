"""The stretches of a dataset that each have their own baseline, regressors and noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.statistics import robust_step_scatter
from nightcurve.engine.lightcurve.dataset import Dataset, night_numbers
from nightcurve.engine.transit.fit_points import usable_points
from nightcurve.engine.transit.model import Orbit

_FEWEST_POINTS = 8
_LONGEST_NIGHT = 1.0  # days; a longer stretch is from space


@dataclass(frozen=True, eq=False)
class Visit:
    """Arrays are [point] in time order. Flux and errors are in units of the visit's median."""

    dataset: int  # its index
    band: str
    time: np.ndarray  # days from the fit's origin
    flux: np.ndarray
    error: np.ndarray  # as given
    sigma: np.ndarray  # scaled to the scatter
    design: np.ndarray  # [term, point]: a constant, then the standardised regressors
    orbit: Orbit
    widening: float

    @cached_property
    def samples(self) -> np.ndarray:
        return self.orbit.samples(self.time)

    @property
    def middle(self) -> float:
        return float(self.time[0] + self.time[-1]) / 2

    def cycle(self, tc: float, period: float) -> int:
        """The number of the nearest transit, counted from `tc`."""
        return round((self.middle - tc) / period)


def cleaned(dataset: Dataset) -> tuple[Dataset, list[Finding]]:
    """The points that have every value, in time order, with errors."""
    try:
        used, error, regressors, findings = usable_points(
            dataset.time, dataset.flux, dataset.error, dataset.regressors, None
        )
    except InputError as fault:
        raise InputError(f"{dataset.source}: {fault}") from None
    rows = np.flatnonzero(used)[np.argsort(dataset.time[used], kind="stable")]
    picked = {name: values[rows] for name, values in regressors.items()}
    sound = replace(
        dataset,
        time=dataset.time[rows],
        flux=dataset.flux[rows],
        error=error[rows],
        regressors=picked,
    )
    return sound, [
        replace(each, evidence=f"{dataset.source}: {each.evidence}") for each in findings
    ]


def visits_of(
    dataset: Dataset,
    index: int,
    orbit: Orbit,
    tc: float = 0.0,
    length: float = 1.0,
    origin: float = 0.0,
) -> Iterator[Visit]:
    """A `cleaned` dataset's nights.

    A run from space is cut into pieces of about `length` days, with the transits at `tc` in the
    middle of theirs, and each piece gets a slope in time for the star's own changes.
    """
    assert dataset.error is not None
    own_orbit = replace(orbit, exposure=dataset.exposure, dilution=dataset.dilution)
    time, nights = dataset.time - origin, night_numbers(dataset.time)
    step = orbit.period / max(round(orbit.period / length), 1)
    for night in np.split(np.arange(len(time)), np.flatnonzero(np.diff(nights)) + 1):
        from_space = np.ptp(time[night]) > _LONGEST_NIGHT
        pieces = np.floor((time[night] - tc) / step + 0.5) if from_space else np.zeros(len(night))
        for rows in _joined(np.split(night, np.flatnonzero(np.diff(pieces)) + 1)):
            trends = [values[rows] for values in dataset.regressors.values()] + [time[rows]] * bool(
                from_space
            )
            trends = [(each - each.mean()) / each.std() for each in trends if np.ptp(each) > 0]
            level = float(np.median(dataset.flux[rows]))
            if len(rows) < len(trends) + 5 or not level > 0:
                continue
            flux, error = dataset.flux[rows] / level, dataset.error[rows] / level
            typical = float(np.median(error))
            scatter = max(robust_step_scatter((flux - 1) * typical / error), 1e-7)
            design = np.vstack([np.ones(len(rows)), *trends])
            yield Visit(
                index,
                dataset.band,
                time[rows],
                flux,
                error,
                error * scatter / typical,
                design,
                own_orbit,
                dataset.widening,
            )


def _joined(pieces: list[np.ndarray]) -> list[np.ndarray]:
    """With each piece that is too short for a baseline added to its neighbour."""
    joined = pieces[:1]
    for piece in pieces[1:]:
        if min(len(piece), len(joined[-1])) < _FEWEST_POINTS:
            joined[-1] = np.concatenate([joined[-1], piece])
        else:
            joined.append(piece)
    return joined
