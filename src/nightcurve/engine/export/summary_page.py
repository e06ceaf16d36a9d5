"""One page to send to a colleague: field, curve, conditions, noise, result and findings."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np

from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.noise_budget import NoiseBudget, noise_budget
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import worst_first
from nightcurve.engine.common.formatting import counted, shortened
from nightcurve.engine.common.schema import format_value
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.common.text import plain
from nightcurve.engine.export.journal import fit_panels
from nightcurve.engine.export.report_figures import ShownFrame, title
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.formats.submissions.report import SOFTWARE
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.plotting.drawing import Drawing, Trace
from nightcurve.engine.plotting.field_chart import draw_chart
from nightcurve.engine.plotting.figures import as_strip, draw_on, save_built
from nightcurve.engine.transit.settings import PARAMETERS

_A4 = (8.27, 11.69)
_CONDITIONS = ("AIRMASS", "tot_C_cnts", "FWHM_Mean", "Sky/Pixel_T{}")
_MOST_FINDING_LINES = 13
_KINDS = {"variable": "Variable star", "asteroid": "Moving target"}


def summary_page(subject: Subject, name: str) -> Output:
    look = replace(subject.settings.figure, style="plain", font_size=8)
    panels = [*fit_panels(subject)]
    panels += _conditions(subject) if panels[0].x_label[:3] in ("BJD", "JD_") else []
    budget = noise_budget(subject.state, subject.night)
    chart, no_chart = None, ""
    try:
        chart = ShownFrame(subject).chart()
    except InputError as error:
        no_chart = f"No field is shown: {error}."

    def build() -> Any:
        from matplotlib.figure import Figure

        figure = Figure(_A4)
        heading = look.titled(title(subject) or subject.stem)
        figure.text(0.07, 0.965, plain(heading), fontsize=15, fontweight="bold")
        figure.text(0.07, 0.948, _observation(subject), fontsize=9)
        figure.text(
            0.07, 0.02, f"{SOFTWARE}; {plain(subject.source.absolute().name)}", color="grey"
        )
        _draw_curve(figure, panels)
        field = figure.add_axes((0.09, 0.215, 0.42, 0.25))
        if chart:
            draw_chart(field, chart, 3.2)
        else:
            field.axis("off")
            field.text(0, 0.5, textwrap.fill(plain(no_chart), 50), color="grey")
        _write_rows(figure, _result_rows(subject))
        if budget:
            _draw_budget(figure.add_axes((0.68, 0.215, 0.25, 0.07)), budget)
        figure.text(0.07, 0.165, "Findings", fontweight="bold", fontsize=9)
        for at, (line, colour) in enumerate(_finding_lines(subject)):
            figure.text(0.07, 0.153 - 0.0095 * at, line, fontsize=7, color=colour)
        return figure

    return Output(name, lambda path: save_built(path, build, 200, "pdf", look))


def _observation(subject: Subject) -> str:
    seen, who, state = subject.settings.observation, subject.settings.observer, subject.state
    facts = (
        who.observer,
        who.observatory,
        seen.filter and f"filter {seen.filter}",
        f"{state.kept.sum()} points" + (f" of {seen.exposure:g} s" if seen.exposure else ""),
        subject.radii and f"radii {format_value(subject.radii)} px",
        state.comparisons and counted(len(state.comparisons), "comparison"),
    )
    return plain(", ".join(str(fact) for fact in facts if fact))


def _conditions(subject: Subject) -> list[Drawing]:
    fit = subject.state.shown_fit()
    time = subject.time - math.floor(np.nanmin(fit.time[fit.used] if fit else subject.state.clock))
    columns = (name.format(subject.state.target) for name in _CONDITIONS)
    return [
        Drawing((Trace(time, values, colour="teal"),), y_label=in_words(name))
        for name in columns
        if np.isfinite(values := subject.column(name)).any()
    ]


def _draw_curve(figure: Any, panels: list[Drawing]) -> None:
    place = {"left": 0.11, "right": 0.93, "top": 0.93, "bottom": 0.52, "hspace": 0.08}
    ratios = [5, *[1] * (len(panels) - 1)]
    every = figure.subplots(
        len(panels), sharex=True, height_ratios=ratios, gridspec_kw=place, squeeze=False
    )[:, 0]
    for axes, drawing in zip(every, panels, strict=True):
        draw_on(axes, drawing)
        axes.set(xlim=panels[0].limits()[0], xlabel="")
        if drawing is not panels[0]:
            as_strip(axes)
    every[-1].set_xlabel(plain(panels[0].x_label))
    figure.align_ylabels(every)


def _result_rows(subject: Subject) -> list[tuple[str, str]]:
    state = subject.state
    if state.shown_fit() is None:
        flux = finite(state.points().flux)
        faint, bright = np.percentile(flux, (2, 98)) if flux.size else (0, 0)
        swing = f"{2.5 * math.log10(bright / faint):.3f} mag" if faint > 0 else "unknown"
        heading = _KINDS.get(state.measurements.kind, "No transit was fitted")
        rows = [(heading, ""), ("Range", f"{swing} (2nd to 98th percentile)")]
        period = state.choices.plot.period
        return [*rows, *([("Folded on", f"{period:.7g} d")] if period else [])]
    result = fit_result(state)
    verdict, _, evidence = result.verdict.rpartition(": ")
    rows = [(shortened(verdict, 48), ""), ("Significance", evidence)]
    if result.detected:
        rows.append(("Tc", f"{result.text('tc')} {state.time_scale}"))
        rows += [(PARAMETERS[name], result.text(name)) for name in ("rp_rs", "a_rs", "b")]
        rows += [
            row
            for row in result.derived_rows(brief=True)
            if row[0] not in ("T23", "tau", "Density")
        ]
    return [
        *rows,
        ("RMS", f"{result.fit.rms_ppt:.2f} ppt"),
        (
            "Detrended by",
            shortened(", ".join(map(in_words, result.fit.coefficients)) or "nothing", 38),
        ),
        ("Errors from", result.method_name),
    ]


def _write_rows(figure: Any, rows: list[tuple[str, str]]) -> None:
    for at, (label, text) in enumerate(rows):
        height = 0.465 - 0.0118 * at
        figure.text(0.56, height, plain(label), fontweight="normal" if at else "bold")
        figure.text(0.67, height, plain(text))


def _draw_budget(axes: Any, budget: NoiseBudget) -> None:
    terms = budget.known_terms()
    bars = axes.barh(list(terms), list(terms.values()), color="#0b5cad", height=0.7)
    axes.bar_label(bars, fmt="%.2f", padding=2, fontsize=7)
    axes.set(xticks=[], xlim=(0, 1.2 * max(terms.values(), default=1) or 1))
    axes.set_title(
        f"Noise of one point: {budget.scatter:.2f} ppt", loc="left", fontsize=8, fontweight="bold"
    )
    axes.invert_yaxis()
    axes.tick_params(length=0, labelsize=7)
    axes.spines[["top", "right", "bottom"]].set_visible(False)


def _finding_lines(subject: Subject) -> list[tuple[str, str]]:
    colours = {"blocker": "#c62828", "warning": "#a85500", "note": "#444444"}
    findings = worst_first(subject.standing)
    lines: list[tuple[str, str]] = []
    for at, found in enumerate(findings):
        wrapped = textwrap.wrap(
            f"{found.level}, {found.code}: {plain(found.evidence)}", 135, max_lines=2
        )
        if len(lines) + len(wrapped) >= _MOST_FINDING_LINES:
            return [*lines, (f"And {len(findings) - at} more; see nightcurve check.", "#444444")]
        lines += [(line, colours[found.level]) for line in wrapped]
    return lines or [("None.", colours["note"])]
