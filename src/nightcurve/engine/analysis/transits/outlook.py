"""Where a live night stands in its transit, what it may yet give, and when it can end."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.state import State
from nightcurve.engine.catalogues.past_precision import BIN_HOURS
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import bend_scatter, finite, finite_median
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.table import optional_numbers
from nightcurve.engine.reduction.checks.night_precision import binned_noise
from nightcurve.engine.transit.expected_transit import Prediction
from nightcurve.engine.transit.verdict import TransitVerdict, days_in_words

_LEAST_BASELINE = 30 / 1440  # days after the egress
_SAME_NIGHT = 0.5  # days within which a predicted transit is tonight's
_STILL_RUNNING = 0.25  # days; after a longer wait the frames are an old night's, played again


@dataclass(frozen=True)
class Outlook:
    """Times are in days from the latest frame."""

    jd_utc: float  # of that frame
    ingress: float
    egress: float
    stop: float  # when there will be baseline enough
    tc_error: float  # to be expected by then; NaN if it cannot be said
    verdict: TransitVerdict | None

    def _elapsed(self, now: float) -> float:
        return now - self.jd_utc if 0 < now - self.jd_utc < _STILL_RUNNING else 0.0

    @property
    def enough(self) -> bool:
        """Whether the frames reach far enough past the transit."""
        return -_SAME_NIGHT < self.stop <= 0

    def line(self, now: float) -> str:
        """Return the outlook at a JD_UTC, in 80 columns."""
        ingress, egress, stop = np.subtract(
            [self.ingress, self.egress, self.stop], self._elapsed(now)
        )
        if ingress > _SAME_NIGHT or self.stop <= -_SAME_NIGHT:
            when = (
                f"is in {days_in_words(ingress)}"
                if ingress > 0
                else f"was {days_in_words(-egress)} ago"
            )
            return f"no transit tonight: the nearest {when}"
        parts = [
            f"ingress in {days_in_words(ingress)}"
            if ingress > 0
            else f"egress in {days_in_words(egress)}"
            if egress > 0
            else f"egress {days_in_words(-egress)} ago"
        ]
        if (found := self.verdict) and found.answer != "not-covered":
            late = f", {found.late_minutes:+z.0f} min" if found.barycentric else ""
            late = late if found.seen else " so far"
            parts.append(found.word.lower() + late)
        if self.tc_error > 0 and not (found and found.answer == "ruled-out"):
            parts.append(f"Tc to ±{1440 * self.tc_error:.1f} min")
        parts.append("baseline enough" if self.enough else f"stop in {days_in_words(max(stop, 0))}")
        return " · ".join(parts)

    def as_data(self, now: float) -> dict[str, Any]:
        """Return the `outlook` of `status --json`."""
        times = {"ingress": self.ingress, "egress": self.egress, "stop": self.stop}
        return {
            **{f"{k}_in_minutes": 1440 * (days - self._elapsed(now)) for k, days in times.items()},
            "baseline_enough": self.enough,
            "expected_tc_err_minutes": 1440 * self.tc_error,
            "prediction": self.verdict and self.verdict.as_data(),
        }


def outlook_of(state: State) -> Outlook | None:
    """Return the night's outlook; None without a prediction, or without a frame."""
    try:
        prediction, curve = state.prediction, state.points()
    except InputError:
        return None
    times = finite(curve.time)
    if prediction is None or not times.size:
        return None
    first, last, length = float(times.min()), float(times.max()), prediction.duration
    verdict = fit_result(state).prediction if state.shown_fit() else None
    middle, doubt = prediction.mid_time(last), 2 * prediction.error(last)
    if verdict and verdict.seen:
        middle, doubt = verdict.tc, 2 * verdict.tc_err
    ingress, egress = middle - length / 2, middle + length / 2
    # A quarter of the duration after it, and half of it on the two sides together.
    after = max(_LEAST_BASELINE, length / 4, length / 2 - max(ingress - first, 0))
    stop = egress + min(doubt, length) + after
    error = math.nan
    if stop <= last and verdict and verdict.seen:
        error = verdict.tc_err
    elif 0 < stop - last < 2 * _SAME_NIGHT:
        error = expected_tc_error(curve, prediction, middle, stop)
    clock = finite(optional_numbers(state.table, "JD_UTC"))
    jd_utc = float(clock.max()) if clock.size else math.nan
    return Outlook(jd_utc, ingress - last, egress - last, stop - last, error, verdict)


def expected_tc_error(curve: LightCurve, prediction: Prediction, tc: float, stop: float) -> float:
    """Return Tc's error in days, if frames keep coming until `stop`; NaN before there are ten.

    It is the Fisher error beside a depth, a duration and a sloping baseline. The noise is the
    target's from point to point, raised by what the field stars show of correlated noise.
    """
    known = np.isfinite(curve.time + curve.flux)
    order = np.argsort(curve.time[known])
    time, flux = curve.time[known][order], curve.flux[known][order]
    if len(time) < 10 or not (cadence := float(np.median(np.diff(time[-30:])))) > 0:
        return math.nan
    noise = (
        float(bend_scatter(flux[-100:])) / abs(float(np.median(flux))) * _red_factor(curve, cadence)
    )
    time = np.concatenate([time, np.arange(time[-1] + cadence, stop, max(cadence, 1e-5))])
    since, step = time - tc, prediction.duration / 400

    def dip(at: np.ndarray) -> np.ndarray:
        return prediction.flux(prediction.epoch + at, curve.dilution or 0) - 1

    slope = (dip(since + step) - dip(since - step)) / (2 * step)
    others = [dip(since), np.ones(len(time)), since]
    others += [slope * since] if since[0] < -prediction.duration / 2 else []
    design = np.transpose(others)
    left = slope - design @ np.linalg.lstsq(design, slope)[0]
    return noise / math.sqrt(left @ left) if left @ left > 0 else math.nan


def _red_factor(curve: LightCurve, cadence: float) -> float:
    """Return the field stars' scatter in bins over what white noise would give; at least 1."""
    points = max(BIN_HOURS / 24 / cadence, 1)
    factors = [
        binned_noise(curve.time, star) * finite_median(star) * points**0.5 / 1000 / white
        for star in (() if curve.field_stars is None else curve.field_stars[:10])
        if (white := float(bend_scatter(star))) > 0
    ]
    return float(np.fmax(finite_median(np.array(factors)), 1))
