"""For a paper: the fit over its residuals, as a figure of a column's width."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nightcurve.engine.common.text import plain, plain_lines
from nightcurve.engine.export.latex_tables import SCALES, SYMBOLS, as_maths, ephemeris_terms
from nightcurve.engine.export.paper import Paper
from nightcurve.engine.export.subject import Output
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.ephemeris_plot import o_minus_c_drawing
from nightcurve.engine.plotting.figures import draw_on, save_built
from nightcurve.engine.plotting.fit_plots import model_drawing, residual_drawing
from nightcurve.engine.plotting.settings import FigureSettings
from nightcurve.engine.transit.result import Result

_SINGLE_COLUMN = 88 / 25.4


def fit_panels(result: Result) -> tuple[Drawing, Drawing]:
    """Return the fit over its residuals."""
    curve = model_drawing(result.fit, result.time_scale, predicted=not result.detected)
    residuals = residual_drawing(result.fit, result.time_scale)
    shifted = curve.y_label.endswith("shifted")
    curve = curve if shifted else replace(curve, y_label="Relative flux")
    return curve, replace(residuals, verticals=(), y_label="Residuals\n(ppt)")


def journal_figure(paper: Paper, name: str) -> Output:
    look = replace(paper.settings.figure, style="journal")
    return figure_file(name, look, *_parts(paper))


def timing_figure(paper: Paper) -> list[Output]:
    """Return the O-C diagram of the paper's ephemeris, if it has one."""
    if (found := paper.ephemeris) is None:
        return []
    drawing = o_minus_c_drawing(found)
    if len(drawing.series) == 1:
        drawing = replace(drawing, series=(replace(drawing.series[0], label=""),))
    look = replace(paper.settings.figure, style="journal")
    values = ephemeris_terms(found.chosen) if look.legend else []
    return [figure_file("o-c.pdf", look, [drawing], _heading(paper), values)]


def paper_figure(paper: Paper) -> Any:
    """Return the fit over its residuals as a matplotlib figure, in whatever style is in force."""
    return _figure(paper.settings.figure, *_parts(paper))


def _heading(paper: Paper) -> str:
    return "\n".join(filter(None, (paper.title, paper.caveats)))


def _parts(paper: Paper) -> tuple[Sequence[Drawing], str, list[str]]:
    return (
        fit_panels(paper.result),
        _heading(paper),
        _fitted_values(paper) if paper.settings.figure.legend else [],
    )


def figure_file(
    name: str,
    look: FigureSettings,
    panels: Sequence[Drawing],
    heading: str,
    values: Sequence[str] = (),
) -> Output:
    """Return a file of panels in the journal's style.

    The `values` stand above them, so that they hide no point.
    """
    kind = name.rpartition(".")[2]
    return Output(
        name,
        lambda path: save_built(
            path, lambda: _figure(look, panels, heading, values), 600, kind, look
        ),
    )


def _figure(
    look: FigureSettings, panels: Sequence[Drawing], heading: str, values: Sequence[str]
) -> Any:
    from matplotlib.figure import Figure

    width = look.inches or _SINGLE_COLUMN
    names = [plain(each.label) for each in panels[0].series if each.label and look.legend]
    columns = max(int(width // 3.4), 1)
    natural = min(0.62 * width, 3.4) + 0.7 * (len(panels) - 1) + 0.15 * len(values)
    natural += 0.45 * max(len(names) - 1, 0) + 0.15 * len(names) / columns
    figure = Figure(
        (width, look.height / 25.4 if look.height else min(natural, 9)), layout="constrained"
    )
    figure.get_layout_engine().set(h_pad=0.015, hspace=0)  # type: ignore[union-attr, call-arg]
    ratios = (3 + 0.7 * max(len(names) - 1, 0), 1)[: len(panels)]
    every = figure.subplots(len(panels), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    for axes, drawing in zip(every, panels, strict=True):
        handles = draw_on(axes, drawing)
        axes.grid(False)
        axes.set(xlim=panels[0].limits()[0], xlabel="")
        axes.yaxis.label.set_linespacing(1)
        for line in axes.lines if width < 5 else ():
            line.set_markersize(0.62 * line.get_markersize())
        if drawing is panels[0] and names:
            style = {
                "frameon": False,
                "fontsize": "small",
                "handletextpad": 0.2,
                "borderaxespad": 0,
            }
            figure.legend(handles, names, loc="outside lower center", ncols=columns, **style)
    label = plain(panels[0].x_label).replace("$", r"\$")
    every[-1].set_xlabel(re.sub("|".join(SCALES), lambda m: SCALES[m[0]], label), parse_math=True)
    if values:
        apart = "\n" if width < 6.5 else "     "
        every[0].set_title(apart.join(values), fontsize="medium", parse_math=True, pad=4)
    if heading:
        figure.suptitle(plain_lines(heading), x=0.5 + 0.25 / width, fontsize="large")
    return figure


def _fitted_values(paper: Paper) -> list[str]:
    result = paper.result
    if not result.detected:
        found = result.prediction
        return [f"{found.word}:", found.detail] if found else ["No transit detected"]

    def stated(name: str) -> str:
        return f"${SYMBOLS[name][1]} = {as_maths(result, name)}$ {SYMBOLS[name][2]}".strip()

    epoch = ephemeris_terms(paper.ephemeris.line)[0] if paper.ephemeris else stated("tc")
    return [
        f"{epoch},  RMS {result.fit.rms_ppt:.2f} ppt",
        f"{stated('rp_rs')},  {stated('t14')}",
    ]
