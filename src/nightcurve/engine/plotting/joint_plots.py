"""Pictures of a joint fit and of an ephemeris."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.sky.times import format_utc, julian_year
from nightcurve.engine.transit.ephemeris_fit import Ephemeris
from nightcurve.engine.transit.joint_fit import JointFit
from nightcurve.engine.transit.model import transit_flux

_COLOURS = ("blue", "green", "orange", "purple", "teal", "yellow")
_HOURS = "Hours from mid-transit"
_BINNED_FROM = 400  # points in a band


def _points(fit: JointFit, at: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A visit's days from mid-transit, its detrended flux, and its residuals, near the transit."""
    problem = fit.problem
    visit, residuals, period = problem.visits[at], fit.residuals(at), fit.values["period"]
    since = (
        visit.time - problem.mid_time(fit.x, problem.cycles[at]) + period / 2
    ) % period - period / 2
    near = np.abs(since) < max(2 * fit.values["t14"], 0.1)
    return since[near], (fit.visit_fits[at].transit + residuals)[near], residuals[near]


def _seen(fit: JointFit) -> list[int]:
    visits = range(len(fit.problem.visits))
    return sorted(
        (at for at in visits if len(_points(fit, at)[0])),
        key=lambda at: fit.problem.visits[at].middle,
    )


def _by_band(fit: JointFit) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each band, its colour, and rows of time, undiluted flux, residual and weight."""
    seen = _seen(fit)
    for band, colour in zip(fit.problem.bands, itertools.cycle(_COLOURS)):
        parts = []
        for at in (at for at in seen if fit.problem.visits[at].band == band):
            visit, (since, flux, residuals) = fit.problem.visits[at], _points(fit, at)
            gain = 1 + visit.orbit.dilution
            parts.append(
                [
                    since,
                    1 + (flux - 1) * gain,
                    residuals * gain,
                    np.full(len(since), (gain * np.median(visit.sigma)) ** -2),
                ]
            )
        if parts:
            yield band, colour, np.hstack(parts)


def _traces(
    fit: JointFit,
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    label: str,
    colour: str,
    raw: bool,
) -> list[Trace]:
    """The points; or, of many, their bins over them."""
    if len(x) < _BINNED_FROM:
        return [Trace(24 * x, y, label, colour)]
    bins = np.unique(x // (max(fit.values["t14"], 0.01) / 25), return_inverse=True)[1]
    total = np.bincount(bins, weight)
    binned = Trace(
        24 * np.bincount(bins, x * weight) / total,
        np.bincount(bins, y * weight) / total,
        f"{label} binned".strip(),
        colour,
        "point" if raw else "dot",
    )
    return [Trace(24 * x, y, colour="grey"), binned] if raw else [binned]


def _step(fit: JointFit) -> float:
    return float(np.nan_to_num(fit.values["depth_ppt"]) * 0.6 + 4 * fit.rms_ppt()) / 1000


def folded_drawing(fit: JointFit, raw: bool = True) -> Drawing:
    """Each band, under the last. Without `raw`, points that are binned are left out."""
    traces: list[Trace] = []
    for row, (band, colour, (since, flux, _, weight)) in enumerate(_by_band(fit)):
        fine, shift = np.linspace(since.min(), since.max(), 800), row * _step(fit)
        traces += _traces(fit, since, flux - shift, weight, band, colour, raw)
        traces.append(Trace(24 * fine, fit.model(band, fine) - shift, colour="red", marker="line"))
    return Drawing(
        tuple(traces),
        x_label=_HOURS,
        y_label="Relative flux" + ", shifted" * (len(fit.problem.bands) > 1),
    )


def stacked_drawing(fit: JointFit, most: int = 16) -> Drawing:
    """Each visit with its own model, the earliest on top. Of many, those that say the most."""
    seen = _seen(fit)
    best = sorted(seen, key=lambda at: -float(np.sum(fit.visit_fits[at].dip ** 2)))[: max(most, 2)]
    traces = []
    for row, (at, colour) in enumerate(
        zip((at for at in seen if at in best), itertools.cycle(_COLOURS))
    ):
        visit, (since, flux, _), shift = fit.problem.visits[at], _points(fit, at), row * _step(fit)
        fine, date = (
            np.linspace(since.min(), since.max(), 400),
            format_utc(fit.problem.origin + visit.middle)[:10],
        )
        label = f"{date} {visit.band}".strip()
        traces.append(
            Trace(
                24 * since,
                flux - shift,
                f"{label}: {fit.datasets[visit.dataset].source}",
                colour,
                short_label=label,
            )
        )
        traces.append(
            Trace(
                24 * fine,
                transit_flux(fine, fit.shape(visit.band), visit.orbit) - shift,
                colour=colour,
                marker="line",
            )
        )
    subtitle = f"The best {len(best)} of {len(seen)}" if len(best) < len(seen) else ""
    return Drawing(
        tuple(traces), subtitle=subtitle, x_label=_HOURS, y_label="Relative flux, shifted"
    )


def joint_residual_drawing(fit: JointFit, raw: bool = True) -> Drawing:
    traces = [
        trace
        for band, colour, (since, _, residuals, weight) in _by_band(fit)
        for trace in _traces(fit, since, 1000 * residuals, weight, band, colour, raw)
    ]
    return Drawing(
        tuple(traces),
        horizontals=(Rule(0.0, colour="red"),),
        x_label=_HOURS,
        y_label="Residual, ppt",
    )


def o_minus_c_drawing(ephemeris: Ephemeris) -> Drawing:
    """Against the line, with the parabola if that is in use or fits clearly better."""
    table, line, traces = ephemeris.timings, ephemeris.line, []
    ordinary = table[~table["outlier"]]
    # Many nights are one set of points; a published list is another.
    groups = [*ordinary.groupby("group" if "group" in table else "source", sort=False)]
    styles = [
        (colour, "point") for colour in itertools.islice(itertools.cycle(_COLOURS), len(groups))
    ]
    for (label, rows), (colour, marker) in zip(
        [*groups, ("outlier", table[table["outlier"]])], [*styles, ("red", "x")], strict=True
    ):
        if len(rows):
            time, offset, error = (
                rows[name].to_numpy(float) for name in ("time", "o_minus_c", "error")
            )
            traces.append(
                Trace(
                    np.vectorize(julian_year)(time),
                    1440 * offset,
                    str(label),
                    colour,
                    marker,
                    error=1440 * error,
                    bars_only_in_print=len(table) > 15,
                )
            )
    if ephemeris.parabola and (ephemeris.chosen is ephemeris.parabola or ephemeris.delta_bic > 2):
        cycles = np.linspace(table["cycle"].min(), table["cycle"].max(), 200)
        straight = line.at(cycles)[0]
        years = np.vectorize(julian_year)(straight)
        traces.insert(
            0,
            Trace(
                years,
                1440 * (ephemeris.parabola.at(cycles)[0] - straight),
                "quadratic",
                "red",
                "line",
            ),
        )
    return Drawing(tuple(traces), horizontals=(Rule(0.0),), x_label="Year", y_label="O-C, minutes")


def joint_figure(fit: JointFit, stacked: bool = False) -> list[Drawing]:
    """The panels of a saved figure, under the fit's chief values."""
    shown = (("P", "period"), ("Tc", "tc"), ("Rp/R*", "rp_rs"))
    caption = ", ".join(
        f"{label} {fit.values[name]:.{places}f}"
        for (label, name), places in zip(shown, (7, 5, 4), strict=True)
    )
    panels = (
        [stacked_drawing(fit)] if stacked else [folded_drawing(fit), joint_residual_drawing(fit)]
    )
    return [
        replace(panels[0], subtitle=f"{caption}. {panels[0].subtitle}".strip(". ")),
        *panels[1:],
    ]
