"""The variable-star tools."""

from dataclasses import replace

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.analysis.periods import PeriodResult, mark_minimum, search_curve
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.text import plain
from nightcurve.engine.plotting.curve_offsets import Placed
from nightcurve.engine.variability.settings import PeriodSearch
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.curve.editors import ask_setting, set_curve
from nightcurve.tui.widgets.dialogs import choose
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog
from nightcurve.tui.widgets.plot import PlotView

_TOOLS = {
    "lomb-scargle": "Lomb-Scargle periodogram",
    "bls": "Box least-squares (BLS) periodogram",
    "minimum": "Time of minimum, between the left and right markers",
    "flatten": "Flatten with a spline",
}


def pick_tool(page: AnalysisPage, placed: Placed) -> None:
    settings = page.state.choices.plot.curves[placed.index]

    def accept(at: int) -> None:
        tool = list(_TOOLS)[at]
        if tool == "flatten":
            ask_setting(page, settings, "flatten", lambda new: set_curve(page, placed.index, new))
        else:
            page.app.push_screen(SearchView(page, placed, PeriodSearch(tool)))

    choose(page.app, f"Variable-star tools for {placed.curve.column}", [*_TOOLS.values()], accept)


class SearchView(KeyedDialog):
    ACTIONS = Actions(
        "search",
        Action("fold", "enter", "Fold on the period", hint="fold", call="fold(1)"),
        Action("double", "d", "Fold on twice the period", hint="double", call="fold(2)"),
        Action(
            "shortest", "s", "Shortest period to try", hint="shortest", call="limit('shortest')"
        ),
        Action("longest", "l", "Longest period to try", hint="longest", call="limit('longest')"),
        Action("mark", "enter", "Keep the time of minimum on the plot", hint="keep it on the plot"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = "SearchView > .box { width: 100%; height: 100%; }"

    def __init__(self, page: AnalysisPage, placed: Placed, search: PeriodSearch) -> None:
        super().__init__(_TOOLS[search.method])
        self._page, self._settings, self._search = page, placed.curve.settings, search
        self._plot, self._summary = PlotView(), Static()
        self._found: PeriodResult | None = None

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            yield self._plot
            yield self._summary

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        timing = self._search.method == "minimum"
        return {"fold": not timing, "limit": not timing, "mark": timing}.get(action, True)

    def on_mount(self) -> None:
        self._page.host.guarded(self._run, self._search)

    def _run(self, search: PeriodSearch) -> None:
        self._search, self._found, state = search, None, self._page.state
        self._plot.show_message("Searching…")
        self._summary.update("")
        self._page.background(
            lambda: search_curve(state, self._settings, search), self._show, "search", self._failed
        )

    def _show(self, found: PeriodResult) -> None:
        if self.is_attached:
            self._found = found
            self._plot.show(found.drawing)
            notes = "".join(f"\n! {finding.message}" for finding in found.findings)
            self._summary.update(Content.assemble(plain(found.summary), (notes, "$warning")))

    def _failed(self, message: str) -> None:
        if self.is_attached:
            self._plot.show_message(message)

    def action_limit(self, name: str) -> None:
        ask_setting(self._page, self._search, name, self._run)

    def action_fold(self, times: int) -> None:
        found = self._values()
        period = times * (found["period"] or 0)
        plot = replace(self._page.state.choices.plot, x_mode="phase", x_min=None, x_max=None)
        plot = replace(plot, period=period, epoch=found["epoch"])
        self.finish(lambda: self._page.change("the fold", plot=plot))

    def action_mark(self) -> None:
        found, state = self._values(), self._page.state
        change = mark_minimum(state, found["epoch"] or 0, found["epoch_err"] or 0)
        self.finish(lambda: self._page.change("the time of minimum", **change))

    def _values(self) -> dict[str, float | None]:
        if self._found is None:
            raise InputError("Nothing has been found yet.")
        return self._found.values
