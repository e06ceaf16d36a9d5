"""All that the screen shows of one state. It is worked out away from the interface's thread."""

import math
from dataclasses import dataclass

from textual.content import Content
from textual.widget import Widget

from nightcurve.engine.analysis.editing.checklist import StarReport, rms_name, rms_ppt, star_reports
from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.choices import Choices
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, worst_first
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.text import plain
from nightcurve.engine.plotting.multiplot import Plot
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.result import Result
from nightcurve.tui.host import host_of
from nightcurve.tui.levels import verdict_style


@dataclass(frozen=True)
class Results:
    state: State
    plot: Plot | None
    no_plot: InputError | None
    fit: TransitFit | None
    result: Result | None
    no_fit: InputError | None
    rms: float
    rms_name: str
    stars: list[StarReport]
    findings: list[Finding]

    @property
    def predicted(self) -> bool:
        return self.result is not None and self.result.prediction is not None


def compute(state: State) -> Results:
    plot, fit, no_plot, no_fit = None, None, None, None
    try:
        plot = state.plot()
    except InputError as error:
        no_plot = error
    try:
        fit = None if state.choices.fit.period is None else state.fit()
    except InputError as error:
        no_fit = error
    result = None if fit is None else fit_result(state)
    findings = worst_first(
        [*(plot.findings if plot else ()), *(result.findings if result else state.findings)]
    )
    stars, rms = star_reports(state), rms_ppt(state)
    name = rms_name(state) if plot else "Scatter"
    if result:
        _ = result.prediction, result.statistics  # here, and not while a key waits
    return Results(state, plot, no_plot, fit, result, no_fit, rms, name, stars, findings)


class Statistics(Widget):
    """A line on the result, under the verdict on any prediction.

    Facts that do not fit the width are left off from the end.
    """

    DEFAULT_CSS = "Statistics { height: 1; padding: 0 1; background: $surface; }"
    ALLOW_SELECT = False
    results: Results | None = None
    _was = math.nan
    _was_with: Choices | None = None

    def show(self, results: Results | None, step_start: Choices | None) -> None:
        """A step that is still growing, such as a marker's move, is compared with its start."""
        before, self.results = self.results, results
        if not (before and results) or (before.rms_name, not before.fit) != (
            results.rms_name,
            not results.fit,
        ):
            self._was, self._was_with = math.nan, None
        elif before.state.choices != results.state.choices and (
            step_start is None or step_start is not self._was_with
        ):
            self._was, self._was_with = before.rms, before.state.choices
        self.styles.height = 2 if results and (results.no_fit or results.predicted) else 1
        self.refresh()

    def render(self) -> Content:
        results = self.results
        if results is None or (results.no_plot and str(results.no_fit) == str(results.no_plot)):
            return Content()
        if results.no_fit:
            return Content.styled(f"No fit. {host_of(self).worded(results.no_fit)}", "$warning")
        return Content("\n").join(self._line(facts) for facts in self._facts(results))

    def _facts(self, results: Results) -> list[list[Content]]:
        fit, result, state = results.fit, results.result, results.state
        changed = abs(self._was - results.rms) >= 0.005
        rms = f"{results.rms:.2f} ppt" if math.isfinite(results.rms) else "unknown"
        was = f" (was {self._was:.2f})" if changed else ""
        if fit is None or result is None:
            points = Content(counted(state.kept.sum(), "point"))
            return [[_fact(results.rms_name, rms, was), points]]
        fit = fit.accepted
        values = [
            _fact("Tc", result.text("tc")),
            _fact("Rp/R*", result.text("rp_rs")),
            _fact("depth", f"{result.value('depth_ppt'):.1f} ppt"),
            _fact("T14", f"{24 * result.value('t14'):.2f} h"),
        ]
        facts = [
            _fact("RMS", rms, was),
            *(values if fit.detected else ()),
            _fact("χ²/dof", f"{fit.chi2 / fit.dof:.2f}"),
            _fact("BIC", f"{fit.bic:.1f}"),
        ]
        if result.prediction:
            return [[Content.styled(plain(result.verdict), verdict_style(result))], facts]
        word = "Probably WRONG" if result.blockers else "Detected"
        found = Content.styled(word if fit.detected else "NOT detected", verdict_style(result))
        return [[found, *facts]]

    def _line(self, facts: list[Content]) -> Content:
        gap = Content("  ")
        while len(facts) > 1 and gap.join(facts).cell_length > self.size.width:
            facts = facts[:-1]
        return gap.join(facts).truncate(max(self.size.width, 1), ellipsis=True)


def _fact(name: str, value: str, after: str = "") -> Content:
    return Content.assemble(f"{name} ", (value, "bold"), after)
