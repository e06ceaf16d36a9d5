"""Pictures of a fit: the model through the points, the residuals, and how they bin down."""

import math

import numpy as np

from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.plotting.traces import bin_width, binned, worth_drawing
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.noise import binned_scatter


def _dates(fit: TransitFit, scale: str) -> tuple[np.ndarray, float, str]:
    """The points' times from an origin, that origin, and the axis label. Many nights are folded."""
    time, period = fit.time[fit.used], fit.problem.orbit.period
    if np.ptp(time) > max(period, 1):
        folded = (time - fit.values["tc"] + period / 2) % period - period / 2
        return folded, fit.values["tc"], "Days from mid-transit, folded"
    day = math.floor(time.min())
    return time - day, day, f"{scale} − {day}"


def with_means(x: np.ndarray, y: np.ndarray, error: np.ndarray | None = None) -> tuple[Trace, ...]:
    """The points; or where there are many, their means over faint points. `x` is in days."""
    if not (minutes := bin_width(x)):
        return (Trace(x, y, error=error, bars_only_in_print=True),)
    means = binned(Trace(x, y, marker="point", error=error, bars_only_in_print=True), x, minutes)
    return Trace(x, y, colour="grey", faint=True), means


def model_drawing(fit: TransitFit, scale: str) -> Drawing:
    time, start, label = _dates(fit, scale)
    flux, error = fit.detrended[fit.used], fit.error[fit.used]
    fine = np.linspace(time.min(), time.max(), 600)
    return Drawing(
        (
            *with_means(time, flux, error if worth_drawing(error, flux) else None),
            Trace(fine, fit.model(fine + start), colour="red", marker="line"),
        ),
        x_label=label,
        y_label="Detrended flux",
    )


def residual_drawing(fit: TransitFit, scale: str) -> Drawing:
    time, day, label = _dates(fit, scale)
    contacts = (fit.values["tc"] - day + side * fit.duration / 2 for side in (-1, 1))
    residuals, error = 1000 * fit.residuals[fit.used], 1000 * fit.error[fit.used]
    return Drawing(
        with_means(time, residuals, error if worth_drawing(error, residuals) else None),
        verticals=tuple(map(Rule, contacts, ("T1", "T4"))),
        horizontals=(Rule(0.0, colour="red"),),
        x_label=label,
        y_label="Residual, ppt",
    )


def noise_drawing(fit: TransitFit) -> Drawing:
    binned = binned_scatter(fit.time[fit.used], 1000 * fit.residuals[fit.used])
    return Drawing(
        (
            Trace(binned.minutes, binned.expected, "if white", "red", "line"),
            Trace(binned.minutes, binned.rms, "measured", joined=True),
        ),
        x_label="Bin, minutes",
        y_label="RMS, ppt",
        log_x=True,
        log_y=True,
    )
