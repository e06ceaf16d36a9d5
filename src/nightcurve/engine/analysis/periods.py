"""Periodograms and times of minimum of an analysis, as numbers, words and a drawing."""

from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.analysis.edits import Change, single_points
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.plotting.curves import Curve, in_region
from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.plotting.settings import CurveSettings
from nightcurve.engine.variability.minima import time_of_minimum
from nightcurve.engine.variability.periodograms import box_search, lomb_scargle
from nightcurve.engine.variability.settings import PeriodSearch

_MOST_ASYMMETRY = 1.5

MINIMUM_LOPSIDED = FindingKind(
    "minimum-lopsided", "warning", "The two branches of a minimum differ."
)


@dataclass(frozen=True)
class PeriodResult:
    values: dict[str, float | None]
    summary: str
    drawing: Drawing
    findings: tuple[Finding, ...] = ()


def search_curve(state: State, settings: CurveSettings, search: PeriodSearch) -> PeriodResult:
    if not settings.y:
        state.points()  # raises the message that says why there is no flux
    curve = single_points(state, replace(settings, normalise="all"))
    if search.method == "minimum":
        return _minimum(state, curve)
    used, boxes = curve.used, search.method == "bls"
    error = None if curve.error is None else curve.error[used]
    found = (box_search if boxes else lomb_scargle)(
        curve.time[used], curve.y[used], error, search.shortest, search.longest
    )
    detail = (
        f"false-alarm probability {found.false_alarm:.2g} if the noise is white"
        if found.duration is None
        else f"duration {24 * found.duration:.2f} h"
    )
    detail = f"range {found.amplitude:.3f} mag, {detail}" if found.amplitude else detail
    summary = (
        f"{curve.column}: period {found.period:.6g} d ({24 * found.period:.5g} h), minimum at "
        f"{found.epoch:.4f} {state.time_scale}, depth {1000 * found.depth:.1f} ppt, {detail}."
    )
    drawing = Drawing(
        (Trace(found.periods, found.power, marker="line"),),
        (Rule(found.period, f"{found.period:.5g} d", "red"),),
        x_label="Period (d)",
        y_label="Box least-squares power" if boxes else "Lomb-Scargle power",
        log_x=True,
    )
    values = {
        "period": found.period,
        "epoch": found.epoch,
        "depth_ppt": 1000 * found.depth,
        "amplitude_mag": found.amplitude,
        "duration": found.duration,
        "false_alarm": found.false_alarm,
    }
    return PeriodResult(values, summary, drawing, found.findings)


def _minimum(state: State, curve: Curve) -> PeriodResult:
    """Between the left and right markers, where they were set by hand."""
    used = curve.used & in_region(curve.clock, "inside", state.choices.plot.markers)
    time, flux = curve.time[used], curve.y[used]
    found = time_of_minimum(time, flux)
    day = found.time // 1
    drawing = Drawing(
        (
            Trace(2 * found.time - time - day, flux, "mirrored", "orange", sets_limits=False),
            Trace(time - day, flux, curve.column),
        ),
        (Rule(found.time - day, "minimum", "red"),),
        x_label=f"{state.time_scale} − {day:.0f}",
        y_label="Relative flux",
    )
    summary = (
        f"{curve.column}: minimum at {found.time:.5f} ± {found.error:.5f} {state.time_scale}, "
        f"from {found.points} of {np.count_nonzero(used)} points (Kwee-van Woerden)."
    )
    lopsided = (
        f"The fall and the rise differ by {found.asymmetry:.1f} times the noise. A slope shifts "
        "the time by more than its error: remove the trend, or narrow the markers."
    )
    findings = (MINIMUM_LOPSIDED(lopsided),) if found.asymmetry > _MOST_ASYMMETRY else ()
    return PeriodResult({"epoch": found.time, "epoch_err": found.error}, summary, drawing, findings)


def mark_minimum(state: State, time: float, error: float) -> Change:
    """A time of minimum as a marker, whose label keeps its value, its error and its scale."""
    label = f"minimum {with_error(time, error)} {state.time_scale}"
    markers = replace(
        state.choices.plot.markers,
        minimum=state.on_clock(time),
        minimum_text=label,
        minimum_error=error,
        minimum_of=state.curve_key(),
    )
    return {"plot": replace(state.choices.plot, markers=markers)}
