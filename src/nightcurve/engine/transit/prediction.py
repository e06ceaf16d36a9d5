"""The verdict on a predicted transit: seen, ruled out, inconclusive, or not in these data.

A blind search pays for trying every time, depth and duration. An observer knows all three, so the
predicted transit is weighed against none at all, by their Bayes factor. `evidence` gives the
likelihood of each share of the predicted depth at each offset from the predicted time; here it is
summed over the priors of those two. docs/validation.md has the rates that were measured.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.sky.times import DAY
from nightcurve.engine.transit.datasets import Dataset
from nightcurve.engine.transit.evidence import VisitEvidence, log_sum
from nightcurve.engine.transit.expected_transit import DEPTH_WIDTH, Prediction
from nightcurve.engine.transit.model import Orbit, transit_flux
from nightcurve.engine.transit.verdict import TransitVerdict, days_in_words
from nightcurve.engine.transit.visits import Visit, visits_of

DECISIVE = math.log(100)  # odds of 100 to 1, either way
# The prior of the time is Student's t with three degrees of freedom, since an ephemeris is often
# off by several of its errors. A little of it is spread wider still, for a clock that is wrong.
_CLOCK_ERROR = 1 / 1440
_SCALE_ERRORS = {"BJD_TDB": 0.0, "HJD_UTC": 1.2 / 1440}  # days, and `_UNKNOWN_SCALE` for any other
_UNKNOWN_SCALE = 6 / 1440
_FAR_SHARE, _FAR_WIDTH = 0.03, 30 / 1440
# The prior of the depth, as a share of the predicted one, is normal with a log-normal tail.
_ODD_SHARE, _ODD_WIDTH = 0.05, 0.5
_SHARES = np.array([0, 0.05, *np.arange(0.1, 1.65, 0.1), 1.8, 2.1, 2.5, 3])
_BEYOND_THE_FIELD = 1.25  # a dip must be this many times what field stars show of its shape
_ONE_SIGMA = (0.1587, 0.5, 0.8413)


class PredictionTrial:
    """A prediction, and the visits that may hold its transit. They share one offset in time."""

    def __init__(self, datasets: Sequence[Dataset], prediction: Prediction) -> None:
        self.prediction, length = prediction, prediction.duration
        curves = [dataset.curve for dataset in datasets]
        scale = max(_SCALE_ERRORS.get(curve.scale, _UNKNOWN_SCALE) for curve in curves)
        self._barycentric = all(curve.scale == "BJD_TDB" for curve in curves)
        first = float(np.nanmin(curves[0].time))
        orbit, piece = Orbit(prediction.period), max(4 * length, 0.4)
        visits = visits_of(datasets, orbit, prediction.mid_time(first), piece)
        gaps = [float(np.abs(prediction.since(visit.time)).min()) - length / 2 for visit in visits]
        errors = [math.hypot(prediction.error(v.middle), _CLOCK_ERROR, scale) for v in visits]
        near = [at for at in range(len(visits)) if gaps[at] < 3 * errors[at]]
        inside = [np.sum(np.abs(prediction.since(visit.time)) < length / 2) for visit in visits]
        best = max(range(len(visits)), key=lambda at: (inside[at], -gaps[at]))
        time = visits[best].time
        nearest = float(time[np.abs(prediction.since(time)).argmin()])
        self.predicted, self.span = prediction.mid_time(nearest), (float(time[0]), float(time[-1]))
        self.error = max((errors[at] for at in near), default=errors[best])
        self._evidence = [_evidence(datasets, visits[at], length / 20) for at in near]
        self.visits = [each.visit for each in self._evidence]  # binned
        self._profiles = list(map(self._profiles_of, self._evidence))

    def _profiles_of(self, evidence: VisitEvidence) -> tuple[np.ndarray, np.ndarray]:
        """Return days from mid-transit, and each shape's dip [shape, time] in this visit."""
        orbit = evidence.visit.orbit
        smeared = max(orbit.exposure / DAY, evidence.bin_width)
        since = np.linspace(-0.65, 0.65, 261) * (self.prediction.duration + 2 * smeared)
        orbit = replace(orbit, exposure=0.0)
        dips = np.array([transit_flux(since, each, orbit) - 1 for each in self.prediction.shapes])
        count = 1 + 2 * round(smeared / (since[1] - since[0]) / 2)
        return since, np.array([np.convolve(dip, np.ones(count) / count, "same") for dip in dips])

    def log_ratios(
        self, shares: np.ndarray, offsets: np.ndarray, visits: Sequence[int] | None = None
    ) -> np.ndarray:
        """Return ln(likelihood over that of no transit) [share, offset], summed over the shapes."""
        weights = np.log(list(self.prediction.shapes.values()))[:, None]
        total = np.zeros((len(shares), len(weights) * len(offsets)))
        for at in range(len(self.visits)) if visits is None else visits:
            since = self.prediction.since(self.visits[at].time - offsets[:, None])
            grid, profiles = self._profiles[at]
            dips = np.vstack([np.interp(since, grid, dip, 0, 0) for dip in profiles])
            total += self._evidence[at].log_ratios(dips, shares)
        return log_sum(total.reshape(len(shares), len(weights), -1) + weights, axis=1)

    def depth(
        self, offsets: Mapping[float, float] | None = None, visits: Sequence[int] | None = None
    ) -> tuple[float, float]:
        """Return the depth in ppt and its error, under a flat prior, in all `visits` or in some.

        `offsets` from the predicted time have their weights; by default there is none.
        """
        times, weights = np.transpose(list((offsets or {0.0: 1.0}).items()))

        def log_likelihood(shares: np.ndarray) -> np.ndarray:
            return log_sum(self.log_ratios(shares, times, visits) + np.log(weights), axis=1)

        share, error = _quantiles(*_zoomed(log_likelihood, -4.0, 6.0))
        return share * self.prediction.depth_ppt, error * self.prediction.depth_ppt

    def verdict(self) -> TransitVerdict:
        found = TransitVerdict(
            self.prediction,
            "not-covered",
            self.predicted,
            self.error,
            barycentric=self._barycentric,
        )
        if not self.visits:
            return replace(found, reason=self._why_not_covered())
        offsets, weights = self._offsets()
        unseen = max(1 - float(weights.sum()), 1e-9)  # the chance that it came at another time
        surface = self.log_ratios(_SHARES, offsets)
        by_share = np.logaddexp(log_sum(surface + np.log(weights), axis=1), math.log(unseen))
        ln_bayes = float(log_sum(by_share[1:] + _log_depth_prior(_SHARES[1:])))
        by_offset = log_sum(surface[1:] + _log_depth_prior(_SHARES[1:])[:, None], axis=0)
        found = replace(found, ln_bayes=ln_bayes, answer="inconclusive", edges=self._edges(0.0))
        if ln_bayes > DECISIVE:
            found = self._timed(found, float(offsets[np.argmax(by_offset + np.log(weights))]))
            offsets = found.tc - self.predicted + found.tc_err * np.array([-1.22, 0, 1.22])
            depth, error = self.depth(dict.fromkeys(offsets.tolist(), 1.0))
        else:
            likely = np.flatnonzero(weights > 0.02 * weights.max())
            likely = likely[:: 1 + len(likely) // 12]
            depth, error = self.depth(dict(zip(offsets[likely], weights[likely], strict=True)))
        limit = _upper_limit(by_share) * self.prediction.depth_ppt
        if math.isfinite(limit):  # the grid of shares is too coarse for a precise depth
            limit = max(limit, max(depth, 0) + 3 * error)
        found = replace(found, depth_ppt=depth, depth_ppt_err=error, depth_limit_ppt=limit)
        if ln_bayes < -DECISIVE and math.isfinite(limit):
            return replace(found, answer="ruled-out")
        if found.seen and depth < _BEYOND_THE_FIELD * (spread := self._field_spread(found)):
            reason = f"the dip is {depth:.1f} ppt, but field stars move by {spread:.1f} with it"
            return replace(found, answer="inconclusive", reason=reason, tc=np.nan, tc_err=np.nan)
        return found if found.seen else replace(found, reason=self._why_in_doubt(found))

    def _field_spread(self, found: TransitVerdict) -> float:
        """Return the spread of the field stars' false depths in the quietest visit, in ppt.

        The field's patterns are noisy, so the true shape can beat them on a dip that all share.
        """
        offset = found.tc - self.predicted
        return self.prediction.depth_ppt * min(
            each.field_spread(self.prediction.flux(visit.time - offset, visit.orbit.dilution) - 1)
            for each, visit in zip(self._evidence, self.visits, strict=True)
        )

    def _time_prior(self, offsets: np.ndarray) -> np.ndarray:
        """Return the probability that the transit is earlier than each offset."""
        t = offsets / self.error / math.sqrt(3)
        width = math.hypot(self.error, _FAR_WIDTH) * math.sqrt(2)
        far = np.array([math.erfc(-offset / width) / 2 for offset in offsets.tolist()])
        return (1 - _FAR_SHARE) * (
            0.5 + (t / (1 + t * t) + np.arctan(t)) / math.pi
        ) + _FAR_SHARE * far

    def _offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets that put some of the transit in the data, and their probabilities."""
        length, period = self.prediction.duration, self.prediction.period
        since = np.concatenate([self.prediction.since(visit.time) for visit in self.visits])
        reach = min(max(10 * self.error, 3 * _FAR_WIDTH), period / 2)
        low, high = max(-reach, since.min() - length / 2), min(reach, since.max() + length / 2)
        edges = np.linspace(low, high, int(np.clip(40 * (high - low) / length, 20, 120)) + 1)
        return (edges[1:] + edges[:-1]) / 2, np.maximum(np.diff(self._time_prior(edges)), 1e-300)

    def _timed(self, found: TransitVerdict, near: float) -> TransitVerdict:
        """Return the verdict with its mid-time. The ephemeris only picks the dip."""
        length, shares = self.prediction.duration, _SHARES[2::2]
        prior = _log_depth_prior(shares)[:, None]

        def log_likelihood(offsets: np.ndarray) -> np.ndarray:
            return log_sum(self.log_ratios(shares, offsets) + prior, axis=0)

        offset, error = _quantiles(*_zoomed(log_likelihood, near - length / 4, near + length / 4))
        edges = self._edges(offset)
        if not all(edges):  # one edge gives the middle only as well as the duration is known
            error = math.hypot(error, self.prediction.duration_error * length / 2)
        return replace(found, answer="seen", tc=self.predicted + offset, tc_err=error, edges=edges)

    def _edges(self, offset: float) -> tuple[bool, bool]:
        """Return whether some visit has points on both sides of the ingress; and of the egress."""

        def spanned(side: int) -> bool:
            phases = (
                side * self.prediction.since(visit.time - offset) / self.prediction.duration
                for visit in self.visits
            )
            return any(min(np.sum(at > 0.5), np.sum(abs(at) < 0.45)) >= 3 for at in phases)

        return spanned(-1), spanned(1)

    def _why_not_covered(self) -> str:
        start, end = self.span
        half = self.prediction.duration / 2
        if self.predicted > end:
            return f"ingress is {days_in_words(self.predicted - half - end)} after the last point"
        if self.predicted < start:
            return (
                f"egress is {days_in_words(start - self.predicted - half)} before the first point"
            )
        return "it falls in a gap of the data"

    def _why_in_doubt(self, found: TransitVerdict) -> str:
        expected, depth, error = self.prediction.depth_ppt, found.depth_ppt, found.depth_ppt_err
        measured = f"the depth is {with_error(depth, error)} ppt"
        if error < expected / 3 and self.error > self.prediction.duration / 4:
            return f"{measured}, but the time is uncertain by {days_in_words(self.error)}"
        if not any(found.edges):
            return "the data span neither ingress nor egress"
        if depth > 3 * error and abs(depth - expected) > 2 * math.hypot(
            error, DEPTH_WIDTH * expected
        ):
            return f"{measured}, unlike the predicted {expected:.1f}"
        cause = "drifts" if error > 3 * self._white_error() else "noise"
        depths = f"{with_error(depth, error)} ppt, {expected:.1f} predicted"
        return f"{cause} could make or hide it ({depths})"

    def _white_error(self) -> float:
        """Return the depth's error in ppt, were there white noise and nothing else."""
        information = 1e-300
        for visit in self.visits:
            dip, weights = self.prediction.flux(visit.time, visit.orbit.dilution), visit.sigma**-2
            information += float(weights @ (dip - np.average(dip, weights=weights)) ** 2)
        return self.prediction.depth_ppt / math.sqrt(information)


def judge_prediction(datasets: Sequence[Dataset], prediction: Prediction) -> TransitVerdict:
    """Return the verdict of some datasets on a prediction."""
    return PredictionTrial(datasets, prediction).verdict()


def _evidence(datasets: Sequence[Dataset], visit: Visit, widest: float) -> VisitEvidence:
    """The chosen regressors join the conditions, and leave the baseline's terms."""
    curve = datasets[visit.dataset].curve
    columns = {**curve.conditions, **curve.regressors}.values()
    conditions = np.reshape([each[visit.points] for each in columns], (-1, len(visit.time)))
    baseline = np.delete(visit.design, slice(1, 1 + len(visit.names)), axis=0)
    return VisitEvidence(replace(visit, design=baseline), conditions, widest)


def _log_depth_prior(shares: np.ndarray) -> np.ndarray:
    """Return the logarithm of each share's probability."""
    usual = np.exp(-0.5 * ((shares - 1) / DEPTH_WIDTH) ** 2) / DEPTH_WIDTH
    odd = np.exp(-0.5 * (np.log(shares) / _ODD_WIDTH) ** 2) / (_ODD_WIDTH * shares)
    weights = ((1 - _ODD_SHARE) * usual + _ODD_SHARE * odd) * np.gradient(shares)
    return np.log(weights / weights.sum())


def _upper_limit(by_share: np.ndarray) -> float:
    """Return the share beyond which the likelihood is under a hundredth of its peak; else NaN."""
    level = by_share.max() - DECISIVE
    last = int(np.flatnonzero(by_share >= level)[-1])
    if last + 1 == len(_SHARES):
        return math.nan
    return float(np.interp(level, by_share[[last + 1, last]], _SHARES[[last + 1, last]]))


def _zoomed(
    log_likelihood: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid narrowed until it resolves the likelihood's peak, and the likelihood on it."""
    for _ in range(4):
        grid = np.linspace(low, high, 33)
        logs = log_likelihood(grid)
        likely = np.flatnonzero(logs > logs.max() - 7)
        if np.ptp(likely) >= 10:
            break
        low, high = grid[max(likely[0] - 1, 0)], grid[min(likely[-1] + 1, len(grid) - 1)]
    return grid, logs


def _quantiles(grid: np.ndarray, logs: np.ndarray) -> tuple[float, float]:
    """Return the median, and half of the interval that holds 68%."""
    fine = np.linspace(grid[0], grid[-1], 8 * len(grid))
    density = np.exp(np.interp(fine, grid, logs) - logs.max())
    low, middle, high = np.interp(
        _ONE_SIGMA, (density.cumsum() - density / 2) / density.sum(), fine
    )
    return float(middle), float(high - low) / 2
