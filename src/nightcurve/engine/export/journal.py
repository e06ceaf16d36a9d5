"""For a paper: the fit as a figure of a column's width, and its parameters as a LaTeX table."""

import math
import re
from dataclasses import replace
from typing import Any

from nightcurve.engine.analysis.fit_results import DERIVED_LABELS, Result, fit_result
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.common.text import plain, plain_lines
from nightcurve.engine.export.report_figures import caveats, light_curve, title
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.formats.submissions.report import SOFTWARE
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.figures import draw_on, save_built
from nightcurve.engine.plotting.fit_plots import model_drawing, residual_drawing
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.settings import PARAMETERS

_SINGLE_COLUMN = 88 / 25.4
_SYMBOLS = {
    "tc": ("Mid-transit time", r"T_\mathrm{c}", ""),
    "rp_rs": ("Radius ratio", r"R_\mathrm{p}/R_\star", ""),
    "a_rs": ("Scaled semi-major axis", r"a/R_\star", ""),
    "b": ("Impact parameter", "b", ""),
    "inclination": ("Inclination", "i", "deg"),
    "u1": ("Linear limb darkening", "u_1", ""),
    "u2": ("Quadratic limb darkening", "u_2", ""),
    "depth_ppt": ("Depth", r"\delta", "ppt"),
    "t14": ("Duration", "T_{14}", "h"),
    "tau": ("Ingress duration", r"\tau", "min"),
    "density": ("Stellar density", r"\rho_\star", r"g\,cm$^{-3}$"),
    "planet_radius": ("Planet radius", r"R_\mathrm{p}", r"$R_\mathrm{J}$"),
}
_SCALES = {"BJD_TDB": r"BJD$_\mathrm{TDB}$", "JD_UTC": r"JD$_\mathrm{UTC}$"}
_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def _as_maths(result: Result, name: str) -> str:
    """The value and its uncertainty, with the digits of every other report."""
    unit = DERIVED_LABELS.get(name, ("", 1, "deg" if name == "inclination" else ""))[2]
    text = result.text(name).removesuffix(unit).strip()
    text = re.sub(r" \+(\S+) -(\S+)", r"^{+\1}_{-\2}", text).replace("±", r"\pm")
    return re.sub(r"e([-+])0*(\d+)", r"\\times 10^{\1\2}", text)


def _prior(prior: tuple[float, float], origin: float) -> str:
    return with_error(prior[0] + origin, prior[1]).replace("±", r"\pm")


def _escaped(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda m: _SPECIAL.get(m[0], "\\" + m[0]), plain(text))


def latex_table(subject: Subject) -> str:
    """It needs no package. Its note says where the uncertainties and the priors come from."""
    if subject.state.choices.fit.period is None:
        raise InputError("The table is of a transit fit, and there is none. Give --period.")
    result = fit_result(subject.state)
    fit, scale = result.fit, _SCALES.get(subject.state.time_scale, "time scale not stated")
    if not result.detected:
        raise InputError(f"There are no parameters to tabulate. {result.verdict}.")
    rows = [f"Period & $P$ & ${fit.settings.period:.10g}$ (fixed) & d"]
    for name, (words, symbol, unit) in _SYMBOLS.items():
        if math.isfinite(result.value(name)):
            held = " (fixed)" * (name in PARAMETERS and not result.error(name) > 0)
            unit = scale if name == "tc" else unit
            rows.append(f"{words} & ${symbol}$ & ${_as_maths(result, name)}${held} & {unit}")
    rows.append(f"Residual scatter & & ${fit.rms_ppt:.2f}$ & ppt")
    priors = [
        rf"${symbol} = {_prior(own.prior, fit.problem.origin * (name == 'tc'))}$"
        for name, (_, symbol, _) in _SYMBOLS.items()
        if (own := fit.problem.parameters.get(name)) and own.prior and not own.lock
    ]
    host = describe_host(fit.settings.star)
    notes = [
        f"{fit.n} points. Uncertainties are $1\\sigma$, from the {_escaped(result.method_name)}.",
        f"Gaussian priors: {', '.join(priors)}." if priors else "",
        f"Detrended by {_escaped(', '.join(map(in_words, fit.coefficients)))}."
        * bool(fit.coefficients),
        rf"$R_\star = {host.radius:.2f}\,R_\odot$ ({_escaped(host.radius_source)})."
        if host
        else "",
        _escaped(caveats(subject)),
    ]
    heading = subject.settings.figure.titled(title(subject))
    lines = [
        f"% Written by {SOFTWARE}",
        *(f"% {line}" for line in subject.caveat_lines()),
        r"\begin{table}",
        r"\centering",
        rf"\caption{{Transit parameters{f' of {_escaped(heading)}' if heading else ''}.}}",
        r"\begin{tabular}{llll}",
        r"\hline",
        r"Parameter & Symbol & Value & Unit \\",
        r"\hline",
        *(rf"{row} \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
        r"\par\smallskip\footnotesize " + " ".join(filter(None, notes)),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def fit_panels(subject: Subject) -> tuple[Drawing, ...]:
    """The fit over its residuals. With no fit, the plot of screen 3 without its marks."""
    if (fit := subject.state.shown_fit()) is None:
        drawing = light_curve(subject)
        series = tuple(each for each in drawing.series if not each.cut)
        return (replace(drawing, series=series, verticals=()),)
    scale = subject.state.time_scale
    curve = replace(model_drawing(fit, scale), y_label="Relative flux")
    return curve, replace(residual_drawing(fit, scale), verticals=(), y_label="Residuals\n(ppt)")


def journal_figure(subject: Subject, name: str) -> Output:
    look, panels = subject.settings.figure, fit_panels(subject)
    heading = "\n".join(filter(None, (look.titled(title(subject)), caveats(subject))))
    values = _fitted_values(subject) if look.legend else []
    width = look.inches or _SINGLE_COLUMN

    def build() -> Any:
        from matplotlib.figure import Figure

        natural = min(0.62 * width, 3.4) + 0.7 * (len(panels) - 1) + 0.15 * len(values)
        figure = Figure(
            (width, look.height / 25.4 if look.height else natural), layout="constrained"
        )
        figure.get_layout_engine().set(h_pad=0.015, hspace=0)  # type: ignore[union-attr, call-arg]
        ratios = (3, 1)[: len(panels)]
        every = figure.subplots(len(panels), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
        for axes, drawing in zip(every, panels, strict=True):
            handles = draw_on(axes, drawing)
            axes.grid(False)
            axes.set(xlim=panels[0].limits()[0], xlabel="")
            for line in axes.lines if width < 5 else ():
                line.set_markersize(0.62 * line.get_markersize())
            if look.legend and len(handles) > 1:
                names = [each.short_label or each.label for each in drawing.series if each.label]
                axes.legend(handles, map(plain, names), frameon=False, fontsize="small")
        label = plain(panels[0].x_label).replace("$", r"\$")
        every[-1].set_xlabel(
            re.sub("|".join(_SCALES), lambda m: _SCALES[m[0]], label), parse_math=True
        )
        figure.align_ylabels(every)
        if values:
            apart = "\n" if width < 6.5 else "     "
            every[0].set_title(apart.join(values), fontsize="medium", parse_math=True, pad=4)
        if heading:
            figure.suptitle(plain_lines(heading), x=0.5 + 0.25 / width, fontsize="large")
        return figure

    return Output(name, lambda path: save_built(path, build, 600, name.rpartition(".")[2], look))


def _fitted_values(subject: Subject) -> list[str]:
    """Two lines, which stand above the plot so that they hide no point."""
    if subject.state.shown_fit() is None:
        return []
    if not (result := fit_result(subject.state)).detected:
        return ["No transit detected"]

    def stated(name: str) -> str:
        return f"${_SYMBOLS[name][1]} = {_as_maths(result, name)}$ {_SYMBOLS[name][2]}".strip()

    return [
        f"{stated('tc')},  RMS {result.fit.rms_ppt:.2f} ppt",
        f"{stated('rp_rs')},  {stated('t14')}",
    ]
