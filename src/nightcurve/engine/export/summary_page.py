"""One page to send to a colleague: field, curve, conditions, noise, result and findings."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np

from nightcurve.engine.analysis.fit_results import (
    DATASET_HEADINGS,
    band_rows,
    dataset_row,
    fit_result,
)
from nightcurve.engine.analysis.noise_budget import NoiseBudget, noise_budget
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, worst_first
from nightcurve.engine.common.formatting import aligned, counted, shortened, with_error
from nightcurve.engine.common.schema import format_value
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.common.text import plain
from nightcurve.engine.export.journal import fit_panels
from nightcurve.engine.export.paper import Paper
from nightcurve.engine.export.report_figures import ShownFrame, plain_panel, title
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.formats.submissions.report import SOFTWARE
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.plotting.drawing import Drawing, Trace
from nightcurve.engine.plotting.field_chart import FieldChart, draw_chart
from nightcurve.engine.plotting.figures import as_strip, draw_on, save_built
from nightcurve.engine.plotting.fit_plots import observed
from nightcurve.engine.plotting.settings import FigureSettings
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.settings import PARAMETERS

_A4 = (8.27, 11.69)
_CONDITIONS = ("AIRMASS", "tot_C_cnts", "FWHM_Mean", "Sky/Pixel_T{}")
_MOST_DATASETS = 24
_MOST_FINDING_LINES = 13
_KINDS = {"variable": "Variable star", "asteroid": "Moving target"}


def summary_page(subject: Subject, name: str) -> Output:
    """Return the page of one night or table, with its field, its conditions and its noise."""
    result = fit_result(subject.state) if subject.state.shown_fit() else None
    panels = [*fit_panels(result)] if result else [plain_panel(subject)]
    panels += _conditions(subject) if panels[0].x_label[:3] in ("BJD", "JD_") else []
    try:
        inset: FieldChart | str = ShownFrame(subject).chart()
    except InputError as error:
        inset = textwrap.fill(plain(f"No field is shown: {error}."), 50)
    if result and len(result.fit.datasets) > 1:
        inset = _datasets(result)
    look = subject.settings.figure
    words = (
        look.titled(title(subject) or subject.stem),
        _observation(subject),
        subject.source.absolute().name,
    )
    rows = _result_rows(result) if result else _variation_rows(subject)
    return _page(
        name,
        look,
        words,
        panels,
        inset,
        rows,
        subject.standing,
        noise_budget(subject.state, subject.night),
    )


def paper_summary(paper: Paper, name: str) -> Output:
    """Return the page of any result, with its datasets in place of the field."""
    result, fit = paper.result, paper.result.fit
    facts = (
        paper.settings.observer.observer,
        f"{fit.n} points in {counted(len(fit.datasets), 'dataset')}",
        " to ".join(dict.fromkeys(pick(visit.date for visit in fit.visits) for pick in (min, max))),
    )
    words = (paper.title or paper.source, plain(", ".join(filter(None, facts))), paper.source)
    panels, rows = list(fit_panels(result)), _result_rows(result)
    if paper.ephemeris:  # the epoch that goes with the period, and not one transit's time
        epoch = "T0", f"{with_error(*paper.ephemeris.line.value(0))} {result.scale_name}"
        rows = [epoch if row[0] == "Tc" else row for row in rows]
    return _page(
        name, paper.settings.figure, words, panels, _datasets(result), rows, result.findings
    )


def _datasets(result: Result) -> str:
    fit = result.fit
    rows = [
        (
            shortened(observed(fit, [v for v in fit.visits if v.dataset == at]), 38),
            *dataset_row(result, at)[2:4],
        )
        for at in range(min(len(fit.datasets), _MOST_DATASETS))
    ]
    more = [f"And {len(fit.datasets) - len(rows)} more."] if len(fit.datasets) > len(rows) else []
    return "\n".join([*aligned([("Observed", *DATASET_HEADINGS[2:4]), *rows]), *more])


def _page(
    name: str,
    look: FigureSettings,
    words: tuple[str, str, str],
    panels: list[Drawing],
    inset: FieldChart | str,
    rows: list[tuple[str, str]],
    findings: list[Finding],
    budget: NoiseBudget | None = None,
) -> Output:
    """Draw the page. The `words` are the heading, the line under it and the source."""
    look, (heading, about, source) = replace(look, style="plain", font_size=8), words

    def build() -> Any:
        from matplotlib.figure import Figure

        figure = Figure(_A4)
        figure.text(0.07, 0.965, plain(heading), fontsize=15, fontweight="bold")
        figure.text(0.07, 0.948, about, fontsize=9)
        figure.text(0.07, 0.02, f"{SOFTWARE}; {plain(source)}", color="grey")
        _draw_curve(figure, panels)
        field = figure.add_axes((0.09, 0.215, 0.42, 0.25))
        if isinstance(inset, str):
            field.axis("off")
            field.text(-0.05, 1, inset, family="monospace", fontsize=7, va="top")
        else:
            draw_chart(field, inset, 3.2)
        _write_rows(figure, rows)
        if budget:
            _draw_budget(figure.add_axes((0.68, 0.215, 0.25, 0.07)), budget)
        figure.text(0.07, 0.165, "Findings", fontweight="bold", fontsize=9)
        for at, (line, colour) in enumerate(_finding_lines(findings)):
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
        handles = draw_on(axes, drawing)
        if names := [plain(each.label) for each in drawing.series if each.label]:
            axes.legend(handles, names, frameon=False, fontsize=7, loc="lower right")
        axes.set(xlim=panels[0].limits()[0], xlabel="")
        if drawing is not panels[0]:
            as_strip(axes)
    every[-1].set_xlabel(plain(panels[0].x_label))
    figure.align_ylabels(every)


def _variation_rows(subject: Subject) -> list[tuple[str, str]]:
    state = subject.state
    flux = finite(state.points().flux)
    faint, bright = np.percentile(flux, (2, 98)) if flux.size else (0, 0)
    swing = f"{2.5 * math.log10(bright / faint):.3f} mag" if faint > 0 else "unknown"
    heading = _KINDS.get(state.kind, "No transit was fitted")
    rows = [(heading, ""), ("Range", f"{swing} (2nd to 98th percentile)")]
    period = state.choices.plot.period
    return [*rows, *([("Folded on", f"{period:.7g} d")] if period else [])]


def _result_rows(result: Result) -> list[tuple[str, str]]:
    verdict, _, evidence = result.verdict.partition(": ")
    rows = [
        (shortened(verdict, 48), ""),
        (
            "Significance",
            evidence.replace(
                "false-alarm chance", "false alarm" if " in " in evidence else "false-alarm chance"
            ),
        ),
    ]
    if result.prediction:
        rows[1:] = [(line, "") for line in textwrap.wrap(evidence, 50)]
    if result.detected:
        rows.append(("Tc", f"{result.text('tc')} {result.scale_name}"))
        if len(result.fit.visits) > 1:
            rows.append(("Period", result.text("period")))
        rows += band_rows(result, brief=True)[-7:]
        rows += [(PARAMETERS[name], result.text(name)) for name in ("rp_rs", "a_rs", "b")]
        rows += [
            row
            for row in result.derived_rows(brief=True)
            if row[0] not in ("T23", "tau", "Density")
        ]
    return [
        *rows,
        ("RMS", f"{result.fit.accepted.rms_ppt:.2f} ppt"),
        (
            "Detrended by",
            shortened(", ".join(map(in_words, result.fit.regressors)) or "nothing", 38),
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


def _finding_lines(standing: list[Finding]) -> list[tuple[str, str]]:
    colours = {"blocker": "#c62828", "warning": "#a85500", "note": "#444444"}
    findings = worst_first(standing)
    lines: list[tuple[str, str]] = []
    for at, found in enumerate(findings):
        wrapped = textwrap.wrap(
            f"{found.level}, {found.code}: {plain(found.evidence)}", 135, max_lines=2
        )
        if len(lines) + len(wrapped) >= _MOST_FINDING_LINES:
            return [*lines, (f"And {len(findings) - at} more; see nightcurve check.", "#444444")]
        lines += [(line, colours[found.level]) for line in wrapped]
    return lines or [("None.", colours["note"])]
