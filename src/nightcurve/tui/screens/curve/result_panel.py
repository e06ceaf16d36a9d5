"""All that the screen shows of one state. It is worked out away from the interface's thread."""

import math
from dataclasses import dataclass

from textual.content import Content
from textual.widget import Widget

from nightcurve.engine.analysis.checklist import StarReport, rms_ppt, star_reports
from nightcurve.engine.analysis.choices import Choices
from nightcurve.engine.analysis.fit_results import Result, fit_result
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, worst_first
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.text import plain
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.plotting.multiplot import Plot
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.tui.host import host_of


@dataclass(frozen=True)
class Results:
    state: State
    plot: Plot | None
    no_plot: str
    fit: TransitFit | None
    result: Result | None
    no_fit: str
    rms: float
    stars: list[StarReport]
    findings: list[Finding]


def compute(state: State) -> Results:
    plot, fit, no_plot, no_fit = None, None, "", ""
    try:
        plot = state.plot()
    except InputError as error:
        no_plot = str(error)
    try:
        fit = None if state.choices.fit.period is None else state.fit()
    except InputError as error:
        no_fit = str(error)
    result = None if fit is None else fit_result(state)
    findings = worst_first(
        [*(plot.findings if plot else ()), *(result.findings if result else state.findings)]
    )
    stars = star_reports(state)
    return Results(state, plot, no_plot, fit, result, no_fit, rms_ppt(state), stars, findings)


class Statistics(Widget):
    """Two lines on the fit. Facts that do not fit the width are left off from the end."""

    DEFAULT_CSS = "Statistics { height: 2; padding: 0 1; background: $surface; }"
    ALLOW_SELECT = False
    results: Results | None = None
    _was = math.nan
    _was_with: Choices | None = None

    def show(self, results: Results | None, step_start: Choices | None) -> None:
        """A step that is still growing, such as a marker's move, is compared with its start."""
        before, self.results = self.results, results
        if not (before and results) or (before.fit is None) != (results.fit is None):
            self._was, self._was_with = math.nan, None
        elif before.state.choices != results.state.choices and (
            step_start is None or step_start is not self._was_with
        ):
            self._was, self._was_with = before.rms, before.state.choices
        self.refresh()

    def render(self) -> Content:
        results = self.results
        if results is None or results.no_fit == results.no_plot != "":
            return Content()
        if results.no_fit:
            return Content.styled(f"No fit. {host_of(self).worded(results.no_fit)}", "$warning")
        return Content("\n").join(self._line(facts) for facts in self._facts(results))

    def _facts(self, results: Results) -> list[list[Content]]:
        fit, result, state = results.fit, results.result, results.state
        changed = abs(self._was - results.rms) >= 0.005
        rms = f"{results.rms:.2f} ppt" if math.isfinite(results.rms) else "unknown"
        was = f" (was {self._was:.2f})" if changed else ""
        left_out = f" ({count} left out)" if (count := int((~state.kept).sum())) else ""
        if fit is None or result is None:
            advice = "Press p and type the period to fit a transit; v has the variable-star tools."
            if state.measurements.kind in VARYING_KINDS:
                standard = (
                    "shows the zero point" if state.magnitudes else "fetches standard magnitudes"
                )
                advice = f"M {standard}; v times a minimum; 9 joins other nights."
            points = Content(counted(state.kept.sum(), "point") + left_out)
            return [
                [_fact("Point-to-point scatter", rms, was), points],
                [Content.styled(advice, "$accent")],
            ]
        assessment = result.assessment
        found = ("Detected", "$success") if assessment.detected else ("NOT detected", "$warning")
        if assessment.detected and any(each.level == "blocker" for each in results.findings):
            found = ("Probably WRONG", "$error")
        return [
            [
                _fact("RMS", rms, was),
                _fact("χ²/dof", f"{fit.chi2 / fit.dof:.2f}"),
                _fact("BIC", f"{fit.bic:.1f}"),
                Content(f"{fit.n} points{left_out}"),
                Content(plain(f"trend {'+'.join(fit.coefficients) or 'none'}")),
                _fact("χ²", f"{fit.chi2:.1f}"),
                _fact("dof", str(fit.dof)),
            ],
            [
                Content.styled(found[0], f"bold {found[1]}"),
                _fact("Tc", result.text("tc"), f" {state.time_scale}"),
                _fact("Rp/R*", result.text("rp_rs")),
                _fact("depth", f"{result.value('depth_ppt'):.1f} ppt"),
                _fact("T14", f"{24 * fit.duration:.2f} h"),
                _fact("b", f"{result.value('b'):.2f}"),
            ],
        ]

    def _line(self, facts: list[Content]) -> Content:
        gap = Content("  ")
        while len(facts) > 1 and gap.join(facts).cell_length > self.size.width:
            facts = facts[:-1]
        return gap.join(facts).truncate(max(self.size.width, 1), ellipsis=True)


def _fact(name: str, value: str, after: str = "") -> Content:
    return Content.assemble(f"{name} ", (value, "bold"), after)
