"""Choosing a period among a scan's peaks, their aliases and their multiples; and its error."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.variability.fourier import (
    FoldedShape,
    design,
    fit_harmonics,
    without_offsets,
)
from nightcurve.engine.variability.magnitude_series import MagnitudeSeries
from nightcurve.engine.variability.period_scans import fourier_scan, pdm_scan
from nightcurve.engine.variability.periodograms import (
    FEW_CYCLES,
    PERIOD_AT_EDGE,
    PERIOD_GRID_COARSE,
    checked_range,
)
from nightcurve.engine.variability.settings import PeriodSearch

NOT_PERIODIC = FindingKind(
    "not-periodic", "warning", "The best period fits no better than noise could."
)
PERIOD_ALIAS = FindingKind(
    "period-alias",
    "warning",
    "Another period fits about as well.",
    "Compare the folds. Points from another night or longitude would settle it.",
)
PHASES_MISSING = FindingKind(
    "phases-missing", "warning", "Much of the cycle was not observed, so the range may be wider."
)
PERIOD_DOUBLED = FindingKind(
    "period-doubled", "note", "An asteroid's period was taken as that of two maxima."
)
OFFSETS_HIDE = FindingKind(
    "offsets-hide",
    "warning",
    "The sources are so short that their own offsets could hide a long period.",
    "If they are on one scale, set {} to band.",
    ("--offsets",),
)

_MOST_TRIALS = 400_000
_MOST_PDM_TERMS = 4e8  # points times frequencies
_OVERSAMPLING = 10
_SIDEREAL = 1.002738  # cycles a day
_DECISIVE = 10.0  # in BIC


@dataclass(frozen=True, eq=False)
class Rival:
    """Another period, and how it is related to the chosen one."""

    relation: str
    shape: FoldedShape


@dataclass(frozen=True, eq=False)
class PeriodFit:
    """`series` is as it was fitted: each band's variation is divided by its `scales`."""

    series: MagnitudeSeries
    shape: FoldedShape
    scales: np.ndarray
    correlation: float  # how many points count as one
    periods: np.ndarray
    power: np.ndarray
    rivals: tuple[Rival, ...] = ()
    findings: tuple[Finding, ...] = ()

    @property
    def period(self) -> float:
        return self.shape.period

    @cached_property
    def error(self) -> float:
        """One sigma in days, from the covariance with every other term, and the red noise."""
        series, shape = self.series, self.shape
        weights, time = series.weights, series.time
        change = -shape.slope(time) * (time - series.span / 2) / shape.period
        terms = np.column_stack([design(time / shape.period, shape.harmonics)[:, 1:], change])
        terms = without_offsets(terms, weights, series.group) * weights[:, None]
        own = (
            terms[:, -1]
            - terms[:, :-1] @ np.linalg.lstsq(terms[:, :-1], terms[:, -1], rcond=None)[0]
        )
        freedom = max(len(time) - terms.shape[1] - series.group.max() - 1, 1)
        variance = shape.misfit * len(time) / freedom * self.correlation
        return math.sqrt(variance / max(own @ own, 1e-300))

    @property
    def amplitudes(self) -> dict[str, float]:
        """Each band's whole range in magnitudes."""
        _, brightest, faintest = self.shape.extremes()
        return dict(
            zip(self.series.bands, (self.scales * (faintest - brightest)).tolist(), strict=True)
        )

    @property
    def main_band(self) -> str:
        bands = self.series.bands
        return "V" if "V" in bands else bands[int(np.bincount(self.series.band).argmax())]

    @cached_property
    def false_alarm(self) -> float:
        """Roughly the chance that noise fits as well at some period: an F-test over the trials."""
        from scipy.special import fdtrc

        series, terms = self.series, 2 * self.shape.harmonics
        flat = without_offsets(series.magnitude[:, None], series.weights, series.group)[:, 0]
        gain = max(np.mean((flat * series.weights) ** 2) / self.shape.misfit - 1, 0)
        freedom = max((len(flat) - terms - series.group.max() - 2) / self.correlation, 1)
        trials = max(3 * series.span / self.periods[0], 1) * self.shape.harmonics
        return min(trials * float(fdtrc(terms, freedom, gain * freedom / terms)), 1.0)

    def prewhitened(self) -> MagnitudeSeries:
        """The points with this period taken out."""
        scales = self.scales[self.series.band]
        return replace(
            self.series, magnitude=self.shape.residuals * scales, error=self.series.error * scales
        )


def find_period(
    series: MagnitudeSeries, search: PeriodSearch, two_maxima: bool = False
) -> PeriodFit:
    """The period of least BIC. An asteroid's curve has `two_maxima` in a turn."""
    found = _search(series.by_night() if search.offsets == "night" else series, search, two_maxima)
    if search.offsets != "auto":
        return found
    nightly = series.by_night()
    if series.group.max() < nightly.group.max() < len(series.time) / 12:
        with suppress(InputError):
            other = _search(nightly, search, two_maxima)
            within = without_offsets(
                other.series.magnitude[:, None], other.series.weights, nightly.group
            )
            explains = other.shape.residuals.var() < 0.5 * within.var()
            # Nightly offsets must buy much, or they would swallow the change of a slow star.
            if explains and _scatter(other) < 0.8 * _scatter(found):
                return other
    return found


def _scatter(fit: PeriodFit) -> float:
    return float(np.std(fit.prewhitened().magnitude))


def _search(series: MagnitudeSeries, search: PeriodSearch, two_maxima: bool) -> PeriodFit:
    step, indices, findings = _grid(series, search)
    if search.method == "pdm":
        power = pdm_scan(series, step, indices)
    else:
        freedom = len(series.time) - series.group.max() - 1
        power = fourier_scan(
            series, step, indices, int(np.clip(freedom // 15, 1, min(search.harmonics or 4, 4)))
        )
    judge = _Judge(series, step * indices, power, search.harmonics)
    best = judge.choose()
    if two_maxima and _maxima(best) == 1:
        best = judge.refined(0.5 / best.period, fewest=2)
        findings.append(
            PERIOD_DOUBLED(
                f"The curve repeats after {12 * best.period:.5g} h with one maximum, so the period "
                "is twice that."
            )
        )
    fit = judge.result(best)
    return replace(fit, findings=(*findings, *_check(fit)))


def fit_at(
    series: MagnitudeSeries, period: float, reach: float = 0.0, harmonics: int | None = None
) -> PeriodFit:
    """The fit at a known period, or at the best within a fraction `reach` of it."""
    step = 1 / (_OVERSAMPLING * series.span)
    ends = (1 / period / step * (1 + side * reach) + side for side in (-1, 1))
    indices = np.arange(*(max(int(end), 1) + at for at, end in enumerate(ends)))
    power = fourier_scan(
        series, step, indices, harmonics or int(np.clip(len(series.time) // 15, 1, 4))
    )
    judge = _Judge(series, step * indices, power, harmonics)
    return judge.result(judge.settle([step * indices[power.argmax()] if reach else 1 / period])[0])


def _grid(series: MagnitudeSeries, search: PeriodSearch) -> tuple[float, np.ndarray, list[Finding]]:
    """From a few points a cycle, or 0.1 d in sparse data, to as long as a group can show."""
    most = (
        int(min(_MOST_TRIALS, _MOST_PDM_TERMS / len(series.time)))
        if search.method == "pdm"
        else _MOST_TRIALS
    )
    step = 1 / (_OVERSAMPLING * series.span)
    longest = search.longest or min(series.span, 4 * series.longest_group) or series.span
    usual = max(min(5 * series.cadence, 0.1, longest / 3), 1 / (step * most))
    shortest, longest = checked_range(search.shortest or min(usual, longest / 2), longest)
    findings = []
    if 1 / (shortest * step) > 1.01 * most:
        findings.append(
            PERIOD_GRID_COARSE(
                "The grid of periods is too coarse for so wide a range. Narrow the range."
            )
        )
    step = max(min(step, (1 / shortest - 1 / longest) / 200), 1 / (shortest * most))
    first = max(math.ceil(1 / (longest * step) - 1e-9), 1)
    return step, np.arange(first, max(math.floor(1 / (shortest * step)), first + 2) + 1), findings


class _Judge:
    """Fits trial frequencies on equal terms: the same band scales and the same red noise."""

    def __init__(
        self,
        series: MagnitudeSeries,
        frequency: np.ndarray,
        power: np.ndarray,
        harmonics: int | None,
    ) -> None:
        self._given = self._series = series
        self._frequency, self._power, self._harmonics = frequency, power, harmonics
        self._scales, self._correlation = np.ones(len(series.bands)), 1.0
        self._others: list[FoldedShape] = []

    def choose(self) -> FoldedShape:
        """A multiple fits whatever its period does, so it must be decisively better."""
        shapes = self.settle(self._peaks())
        for _ in range(2):
            best = shapes[0]
            kin = [factor / best.period for factor in (0.5, 2, 3, 1 / 3)]
            low, high = self._frequency[[0, -1]]
            tried = [1 / shape.period for shape in shapes]
            new = [
                f
                for f in kin
                if low <= f <= high
                and np.abs(np.subtract(tried, f)).min() * self._series.span > 0.1
            ]
            shapes = sorted([*shapes, *map(self.refined, new)], key=lambda shape: shape.bic)
        near = [
            s for s in shapes if s.bic < shapes[0].bic + _DECISIVE and self._divides(s, shapes[0])
        ]
        self._others = shapes
        return min(near, key=lambda shape: shape.period)

    def settle(self, frequencies: list[float]) -> list[FoldedShape]:
        """The fits, best first, once the best has given the bands' scales and the red noise."""
        shapes = [self.refined(frequency) for frequency in frequencies]
        best, given = min(shapes, key=lambda shape: shape.bic), self._given
        if len(given.bands) > 1:
            columns = np.column_stack([best.at(given.time), given.magnitude])
            model, seen = (
                without_offsets(columns, given.weights, given.group) * given.weights[:, None]
            ).T
            overlap, own = (
                np.bincount(given.band, of, len(given.bands)) for of in (model * seen, model**2)
            )
            # A band that has seen little of the curve keeps the common scale.
            self._scales = np.clip(
                (overlap + 100 * best.misfit) / (own + 100 * best.misfit), 0.1, 10
            )
            scales = self._scales[given.band]
            self._series = replace(
                given, magnitude=given.magnitude / scales, error=given.error / scales
            )
            best = self.refined(1 / best.period)
        # Twice: harmonics that follow the red noise also hide it.
        for _ in range(2):
            self._correlation = _correlation(self._series, best)
            best = self._fit(1 / best.period)
        return sorted(
            (self.refined(1 / shape.period) for shape in shapes), key=lambda shape: shape.bic
        )

    def refined(self, frequency: float, fewest: int = 1) -> FoldedShape:
        from scipy.optimize import minimize_scalar

        count, reach = max(self._fit(frequency).harmonics, fewest), 0.12 / self._series.span
        found = minimize_scalar(
            lambda shift: self._fit(frequency + shift * reach, range(count, count + 1)).misfit,
            bounds=(max(-1, -0.5 * frequency / reach), 1),
            method="bounded",
            options={"xatol": 1e-4},
        )
        return self._fit(
            frequency + found.x * reach, range(count, count + 1) if fewest > 1 else None
        )

    def result(self, best: FoldedShape) -> PeriodFit:
        frequency, span = 1 / best.period, self._series.span
        # Over a few cycles a double would slide far from being one.
        fit = self.refined if span * frequency > 10 else self._fit
        rivals = [Rival("twice", fit(frequency / 2)), Rival("half", fit(2 * frequency))]
        # An alias shifts the strongest harmonic by a cycle a day.
        order = 1 + int(np.hypot(*best.coefficients[1:].reshape(-1, 2).T).argmax())
        for sign in (1, -1) if span > 1.5 else ():
            if (alias := abs(frequency + sign * _SIDEREAL / order)) * span > 1:
                rivals.append(Rival("daily alias", self.refined(self._peak_near(alias))))
        for shape in self._others:
            known = [best, *(rival.shape for rival in rivals)]
            is_new = min(abs(1 / shape.period - 1 / each.period) for each in known) * span > 0.2
            if is_new and not self._divides(best, shape) and len(rivals) < 7:
                rivals.append(Rival("other peak", shape))
        periods = 1 / self._frequency[::-1]
        return PeriodFit(
            self._series,
            best,
            self._scales,
            self._correlation,
            periods,
            self._power[::-1],
            tuple(rivals),
        )

    def _fit(self, frequency: float, harmonics: range | None = None) -> FoldedShape:
        series = self._series
        most = int(np.clip((len(series.time) - series.group.max()) // 8, 1, 24))
        given = self._harmonics and range(self._harmonics, self._harmonics + 1)
        return fit_harmonics(
            series.time, series.magnitude, series.error, 1 / frequency, series.group,
            harmonics or given or range(1, most + 1), self._correlation,
        )  # fmt: skip

    def _peaks(self) -> list[float]:
        power = np.pad(self._power, 1, constant_values=-np.inf)
        tops = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
        return self._frequency[tops[np.argsort(-self._power[tops])[:12]]].tolist()

    def _peak_near(self, frequency: float) -> float:
        near = np.flatnonzero(
            np.abs(self._frequency - frequency) < max(0.5 / self._series.span, 0.004)
        )
        return float(self._frequency[near[self._power[near].argmax()]]) if near.size else frequency

    def _divides(self, part: FoldedShape, whole: FoldedShape) -> bool:
        times = round(whole.period / part.period)
        return times > 0 and abs(1 / part.period - times / whole.period) * self._series.span < 0.25


def _correlation(series: MagnitudeSeries, shape: FoldedShape) -> float:
    """How many points count as one: the residuals' variance in bins, over that of white noise."""
    residuals = shape.residuals * series.weights
    width = min(shape.period / 4, series.span / 8)
    cells = np.unique(np.floor(series.time / width), return_inverse=True)[1]
    seen = float((np.bincount(cells, residuals) ** 2).sum() / max(residuals @ residuals, 1e-300))
    return float(np.clip(seen, 1, max(len(residuals) / 12, 1)))


def _maxima(shape: FoldedShape) -> int:
    values = shape.at(np.linspace(0, shape.period, 200, endpoint=False))
    above = values > values.mean()
    return int((above & ~np.roll(above, 1)).sum())


def _check(fit: PeriodFit) -> Iterator[Finding]:
    series, period = fit.series, fit.period
    if (
        series.group.max() > 2
        and series.longest_group < series.span / 10
        and len(series.time) < 12 * series.group.max()
    ):
        yield OFFSETS_HIDE(
            f"No group of points spans more than {series.longest_group:.3g} d, and each has its "
            "own offset."
        )
    if fit.false_alarm > 0.01:
        yield NOT_PERIODIC(
            f"Noise would fit as well with a probability of {fit.false_alarm:.2g}, so this is no "
            "period."
        )
        return
    if (
        min(abs(1 / period - 1 / end) for end in fit.periods[[0, -1]]) * series.span < 0.11
        or period > fit.periods[-1]
    ):
        yield PERIOD_AT_EDGE(
            "The peak is at the edge of the range searched, so it is not a period."
        )
    elif period > series.span / 2:
        yield FEW_CYCLES("Fewer than two cycles were observed, so this period is only a guess.")
    close = [
        r
        for r in fit.rivals
        if r.relation not in ("twice", "half") and r.shape.bic < fit.shape.bic + _DECISIVE
    ]
    if close:
        others = listed([f"{rival.shape.period:.6g} d" for rival in close])
        yield PERIOD_ALIAS(
            f"The points fit about as well with {others}. The stated error leaves that out."
        )
    phases = fit.shape.phases
    if (gap := float(np.diff(phases, append=phases[0] + 1).max())) > 0.25:
        yield PHASES_MISSING(f"No point lies in {gap:.0%} of the cycle.")
