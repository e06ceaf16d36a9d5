"""The one judge of every scan's peaks: their multiples, their aliases, and whether any is real."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.variability.dips import Dips, fit_dips, rough_dip
from nightcurve.engine.variability.false_alarms import (
    MOST_FALSE_ALARM,
    correlation_of,
    dips_seen,
    false_alarm,
)
from nightcurve.engine.variability.folded_shape import FoldedShape, without_offsets
from nightcurve.engine.variability.fourier import Harmonics, fit_harmonics
from nightcurve.engine.variability.magnitude_series import MagnitudeSeries
from nightcurve.engine.variability.period_fit import Alternative, PeriodFit
from nightcurve.engine.variability.period_scans import Periodogram

NOT_PERIODIC = FindingKind(
    "not-periodic", "warning", "The best period fits no better than noise could."
)
PERIOD_AT_EDGE = FindingKind(
    "period-at-edge",
    "warning",
    "The period lies at the edge of the range that was searched, or beyond it.",
    "Widen the range with {} or {}.",
    ("--shortest", "--longest"),
)
FEW_CYCLES = FindingKind("few-cycles", "warning", "Fewer than two cycles were observed.")
PERIOD_ALIAS = FindingKind(
    "period-alias",
    "warning",
    "Another period fits about as well.",
    "Compare the folds. Points from another night or longitude would settle it.",
)
PERIOD_OF_THE_SKY = FindingKind(
    "period-of-the-sky",
    "warning",
    "The period is the day's, the Moon's or the year's, so it may not be the star's.",
    "See whether the neighbouring stars have it too.",
)
PHASES_MISSING = FindingKind(
    "phases-missing", "warning", "Much of the cycle was not observed, so the range may be wider."
)
MINIMA_ALTERNATE = FindingKind(
    "minima-alternate", "note", "Every second minimum differs, so the period is twice the peak's."
)
MINIMA_EQUAL = FindingKind(
    "minima-equal", "note", "A binary with two equal minima would have twice the period found."
)

_SIDEREAL = 1.002738  # cycles a day
_OF_THE_SKY = {  # cycles a day
    "a year": 1 / 365.25,
    "the Moon's month": 1 / 29.5306,
    "a day": 1.0,
    "a sidereal day": _SIDEREAL,
    "half a day": 2.0,
    "half a sidereal day": 2 * _SIDEREAL,
}
_DECISIVE = 10.0  # in BIC (Kass and Raftery 1995)
_DEEPEST_TRANSIT = 0.03  # magnitudes
_HOPELESS = 0.55  # of the variance that the best fit explains
_SMOOTH = 6  # harmonics; a shape that needs no more has no eclipses to speak of
_MULTIPLES = (1 / 2, 2, 1 / 3, 3, 1 / 4, 4, 1 / 5, 5, 2 / 3, 3 / 2)


@dataclass
class PeriodJudge:
    """Fits trial frequencies on equal terms: the same band scales and the same red noise.

    Each is fitted with `waves` (of so many `harmonics`, or the best number) and with `dips`.
    """

    series: MagnitudeSeries
    shortest: float
    longest: float
    waves: bool = True
    dips: bool = True
    harmonics: int | None = None
    _correlation: float = 1.0
    _shapes: list[FoldedShape] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._scales = np.ones(len(self.series.bands))

    def choose(self, peaks: Iterable[float]) -> FoldedShape:
        """Return the best shape at the peaks' frequencies, their multiples and their aliases."""
        self.settle(peaks)
        for _ in range(4):
            best = self._shapes[0]
            self._try([factor / best.period for factor in _MULTIPLES] + self._aliases(best))
            if self._shapes[0] is best:
                break
            self._measure_noise()
        # A few wild points can make the best fit, and hide a true period behind it.
        real = (s for s in self._shapes[:6] if self._false_alarm(s) <= MOST_FALSE_ALARM)
        best = next(real, self._shapes[0]) if isinstance(self._shapes[0], Dips) else self._shapes[0]
        if _is_lone_dip(best):
            return best
        if isinstance(best, Dips) and self._alike_and_few(best):
            return self.fit(2 / best.period)
        # Such a shape fits whatever a fraction of its period does, so it must be decisively better.
        half = [self.fit(2 / best.period)] if self._in_range(best.period / 2) else []
        shapes = (*self._shapes, *(each for each in half if not self._is_overtone(each)))
        near = [s for s in shapes if s.bic < best.bic + _DECISIVE and self._divides(s, best)]
        return min(near, key=lambda shape: (-round(best.period / shape.period), shape.bic))

    def settle(self, frequencies: Iterable[float]) -> FoldedShape:
        """Return the best fit, once it has given the bands' scales and the red noise."""
        self._try(frequencies)
        best, given = self._shapes[0], self.series
        if len(given.bands) > 1:
            columns = np.column_stack([best.at(given.time), given.magnitude])
            model, seen = (
                without_offsets(columns, given.weights, given.group) * given.weights[:, None]
            ).T
            overlap, own = (
                np.bincount(given.band, of, len(given.bands)) for of in (model * seen, model**2)
            )
            # A band that has seen little of the curve keeps the common scale.
            # The noise is what is left once each band has its own scale.
            prior = 100 * np.mean((seen - (overlap / (own + 1e-300))[given.band] * model) ** 2)
            self._scales = np.clip((overlap + prior) / (own + prior), 0.1, 10)
            scales = self._scales[given.band]
            self.series = replace(
                given, magnitude=given.magnitude / scales, error=given.error / scales
            )
        self._measure_noise()
        return self._shapes[0]

    def fit(self, frequency: float, refine: bool = True) -> FoldedShape:
        """Return the shape with the lowest BIC at a frequency, or at the top of its peak."""
        series, correlation = self.series, self._correlation
        shapes: list[FoldedShape] = []
        if self.waves:
            shapes.append(fit_harmonics(series, frequency, self.harmonics, correlation))
        if self.dips:
            shapes.append(rough_dip(series, frequency, correlation, refine))
        # Polishing takes most of the time, and is spent only on what could come near the best.
        bar = _HOPELESS * max(map(self._explained, (*shapes, *self._shapes[:1])))
        for at, shape in enumerate(shapes):
            # A box may yet gain a second dip, and slopes.
            if self._explained(shape) * (1.5 if isinstance(shape, Dips) else 1) < bar:
                continue
            if isinstance(shape, Dips):
                waves = shapes[0]
                if (
                    isinstance(waves, Harmonics)
                    and waves.count <= _SMOOTH
                    and waves.bic < shape.bic
                ):
                    continue
                shapes[at] = fit_dips(series, shape, correlation, refine)
            elif refine:
                shapes[at] = fit_harmonics(series, frequency, self.harmonics, correlation, True)
        return min(shapes, key=lambda shape: shape.bic)

    def _explained(self, shape: FoldedShape) -> float:
        """Return the share of the variance that a shape explains."""
        whole = float(np.mean((self.series.centred * self.series.weights) ** 2))
        return 1 - shape.misfit / whole

    def result(self, best: FoldedShape, periodogram: Periodogram) -> PeriodFit:
        """Return a shape with its alternatives, and the verdict on it."""
        fit = PeriodFit(
            self.series,
            best,
            self._scales,
            self._correlation,
            periodogram,
            self._false_alarm(best),
            alternatives=self._alternatives(best),
        )
        if refusal := self._refusal(fit):
            return replace(fit, periodic=False, findings=(refusal,))
        return replace(fit, findings=(*self._doubts(fit), *self._notes(fit)))

    def _try(self, frequencies: Iterable[float]) -> None:
        for frequency in frequencies:
            if self._in_range(1 / frequency) and self._known(frequency) is None:
                self._shapes.append(shape := self.fit(frequency))
                self._shapes.sort(key=self._merit)
                if isinstance(shape, Harmonics) and self._is_overtone(shape):
                    self._try([shape.strongest / shape.period])

    def _is_overtone(self, shape: FoldedShape) -> bool:
        """Return whether it is mostly one high harmonic: a shorter period, or a beat of modes.

        So is a second harmonic beyond the limit of even sampling, which is a slower wave's alias.
        """
        if not isinstance(shape, Harmonics) or shape.strongest < 2:
            return False
        if shape.strongest == 2:
            return shape.period < 4 * self.series.cadence and self.series.evenly_sampled
        powers = (shape.coefficients.reshape(-1, 2) ** 2).sum(axis=1)
        return bool(powers.max() > powers.sum() / 3)

    def _merit(self, shape: FoldedShape) -> tuple[bool, float]:
        return self._is_overtone(shape), shape.bic

    def _known(self, frequency: float) -> FoldedShape | None:
        near = (s for s in self._shapes if abs(1 / s.period - frequency) * self.series.span < 0.06)
        return next(near, None)

    def _in_range(self, period: float) -> bool:
        return self.shortest * (1 - 1e-9) <= period <= self.longest * (1 + 1e-9)

    def _measure_noise(self) -> None:
        """Measure the noise twice, since harmonics that follow the red noise also hide it."""
        for _ in range(2):
            best = self.fit(1 / self._shapes[0].period, refine=False)
            self._correlation = correlation_of(self.series, best)
        # Red noise allows fewer harmonics, and those peak elsewhere.
        moves = self._correlation > 1.2 or len(self._scales) > 1
        again = [self.fit(1 / s.period, moves or isinstance(s, Dips)) for s in self._shapes[:8]]
        self._shapes = sorted(again, key=self._merit)

    def _false_alarm(self, shape: FoldedShape) -> float:
        return false_alarm(self.series, shape, self._correlation, self.shortest)

    def _aliases(self, shape: FoldedShape) -> list[float]:
        """Return the peaks at which the strongest harmonic gains or loses about a cycle a day."""
        series, order = self.series, shape.strongest if isinstance(shape, Harmonics) else 1
        if series.span < 1.5:
            return []
        days = np.linspace(0.999, _SIDEREAL + 0.001, int(np.clip(series.span / 10, 3, 400)))
        time = series.time[:: len(series.time) // 2000 + 1]
        day = days[np.abs(np.exp(2j * np.pi * np.outer(days, time)).sum(axis=1)).argmax()]
        aliases = (abs(1 / shape.period + sign * float(day) / order) for sign in (1, -1))
        return [alias for alias in aliases if alias * series.span > 1]

    def _alternatives(self, best: FoldedShape) -> tuple[Alternative, ...]:
        frequency, span = 1 / best.period, self.series.span
        # Over a few cycles a double would slide far from being one.
        found = [
            Alternative(relation, self.fit(factor * frequency, refine=span * frequency > 10))
            for relation, factor in (("twice", 0.5), ("half", 2))
        ]
        for alias in self._aliases(best):
            found.append(Alternative("daily alias", self._known(alias) or self.fit(alias)))
        for shape in self._shapes:
            known = [best, *(each.shape for each in found)]
            is_new = min(abs(1 / shape.period - 1 / each.period) for each in known) * span > 0.2
            if (
                is_new
                and not self._is_overtone(shape)
                and not self._divides(best, shape)
                and len(found) < 7
            ):
                found.append(Alternative("other peak", shape))
        return tuple(found)

    def _divides(self, part: FoldedShape, whole: FoldedShape) -> bool:
        """Return whether `part` is the same curve as `whole`, at a whole fraction of its period."""
        times = round(whole.period / part.period)
        if (
            isinstance(part, Harmonics)
            and isinstance(whole, Harmonics)
            and times > 1
            and times * part.strongest > whole.count
        ):
            return False  # an alias of the cadence, which lies at a fraction by chance
        return times > 0 and abs(1 / part.period - times / whole.period) * self.series.span < 0.25

    def _alike_and_few(self, dips: Dips) -> bool:
        """Return whether two dips are evenly spaced, and seen too seldom to differ in depth."""
        apart = abs((dips.epochs[1] - dips.epochs[0]) % dips.period - dips.period / 2)
        alike = apart < dips.width / 4 and dips.depths[1] > 0.6 * dips.depths[0]
        return alike and dips_seen(self.series, dips) < 3 and self._in_range(dips.period / 2)

    def _refusal(self, fit: PeriodFit) -> Finding | None:
        """Return why the best fit is no period at all."""
        shape, span = fit.shape, self.series.span
        if isinstance(shape, Dips) and dips_seen(self.series, shape) < 2:
            return NOT_PERIODIC("The best fit rests on a single dip, which gives no period.")
        if fit.false_alarm > MOST_FALSE_ALARM:
            return NOT_PERIODIC(
                f"Noise would fit as well with a probability of {fit.false_alarm:.2g}, so there is "
                "no period."
            )
        beyond = max(1 / self.longest - 1 / fit.period, 1 / fit.period - 1 / self.shortest)
        if beyond * span > 0.05:
            return PERIOD_AT_EDGE("The fit still improves at the edge of the range searched.")
        if fit.error > fit.period:
            return FEW_CYCLES(
                f"The points span {span:.3g} d, which is too little of a cycle to give a period."
            )
        return None

    def _doubts(self, fit: PeriodFit) -> Iterator[Finding]:
        shape = fit.shape
        if fit.period > self.series.span / 2:
            yield FEW_CYCLES("Fewer than two cycles were observed, so this period is only a guess.")
        # A double always fits. A half that adds dips is refuted by few points, which may be wild.
        margins = {"twice": -np.inf, "half": 2 * _DECISIVE if _is_lone_dip(shape) else -np.inf}
        close, outside = [], []
        for each in fit.alternatives:
            lead, period = shape.bic - each.shape.bic, each.shape.period
            simpler = each.relation == "half" or _is_lone_dip(each.shape)
            if not self._in_range(period) and lead > (0 if simpler else _DECISIVE):
                outside.append(f"{period:.6g} d")
            elif lead > -margins.get(each.relation, _DECISIVE):
                close.append(f"{period:.6g} d")
        if outside:
            yield PERIOD_AT_EDGE(f"The points fit better with {listed(outside)}, beyond the range.")
        if close:
            yield PERIOD_ALIAS(
                f"The points fit about as well with {listed(close)}. The stated error leaves that "
                "out."
            )
        reach = 0.5 / self.series.span  # half a peak's width; a wide one would match by chance
        for name, frequency in _OF_THE_SKY.items():
            if abs(1 / fit.period - frequency) < reach < min(frequency / 10, 0.005):
                yield PERIOD_OF_THE_SKY(f"The period cannot be told from {name}.")
                break
        if (gap := float(np.diff(shape.phases, append=shape.phases[0] + 1).max())) > 0.25:
            yield PHASES_MISSING(f"No point lies in {gap:.0%} of the cycle.")

    def _notes(self, fit: PeriodFit) -> Iterator[Finding]:
        shape, peak = fit.shape, fit.periodogram.peaks(1)[0]
        away = np.linspace(0, fit.period / 2, 100)
        before, after = (shape.at(shape.crest() + side * away) for side in (-1, 1))
        whole = max(float(np.ptp(after)), 1e-300)
        if maxima_in(shape) > 1:
            if abs(peak - 2 / fit.period) * self.series.span < 0.25:
                yield MINIMA_ALTERNATE(
                    f"The highest peak is at {1 / peak:.6g} d, but odd and even minima differ."
                )
        elif np.std(before - after) < 0.1 * whole and (
            whole > _DEEPEST_TRANSIT or not isinstance(shape, Dips)
        ):
            yield MINIMA_EQUAL(
                f"If this is a binary with equal minima, its period is {2 * fit.period:.7g} d."
            )


def _is_lone_dip(shape: FoldedShape) -> bool:
    return isinstance(shape, Dips) and len(shape.epochs) == 1


def maxima_in(shape: FoldedShape) -> int:
    """Return how often the shape rises through its mean in a cycle."""
    values = shape.at(np.linspace(0, shape.period, 2000, endpoint=False))
    above = values > values.mean()
    return int((above & ~np.roll(above, 1)).sum())
