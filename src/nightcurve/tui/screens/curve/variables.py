"""The variable-star tools."""

from dataclasses import replace

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.errors import InputError
from nightcurve.engine.lightcurve.plotting.stacking import Placed
from nightcurve.engine.lightcurve.variables.settings import PeriodSearch
from nightcurve.engine.night.analysis.periods import Finding, search_curve
from nightcurve.engine.text import plain
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.curve.editors import ask_setting, set_curve
from nightcurve.tui.widgets.dialogs import Dialog, choose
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


class SearchView(Dialog):
    BINDINGS = [
        ("enter", "fold(1)", "Fold on the period"),
        ("d", "fold(2)", "Fold on twice the period"),
        ("s", "limit('shortest')", "Shortest period"),
        ("l", "limit('longest')", "Longest period"),
        ("q", "close", "Close"),
    ]
    DEFAULT_CSS = "SearchView > .box { width: 100%; height: 100%; }"

    def __init__(self, page: AnalysisPage, placed: Placed, search: PeriodSearch) -> None:
        super().__init__(_TOOLS[search.method])
        self._page, self._settings, self._search = page, placed.curve.settings, search
        self._plot, self._summary = PlotView(), Static()
        self._found: Finding | None = None

    def compose(self) -> ComposeResult:
        keys = "enter fold · d fold on double · s shortest · l longest · esc close"
        with self.framed(Vertical(), "esc close" if self._timing else keys):
            yield self._plot
            yield self._summary

    @property
    def _timing(self) -> bool:
        return self._search.method == "minimum"

    def on_mount(self) -> None:
        self._page.host.guarded(self._run, self._search)

    def _run(self, search: PeriodSearch) -> None:
        self._search, self._found, state = search, None, self._page.state
        self._plot.show_message("Searching…")
        self._summary.update("")
        self._page.background(
            lambda: search_curve(state, self._settings, search), self._show, "search", self._failed
        )

    def _show(self, found: Finding) -> None:
        if self.is_attached:
            self._found = found
            self._plot.show(found.drawing)
            notes = "".join(f"\n! {note}" for note in found.notes)
            self._summary.update(Content.assemble(plain(found.summary), (notes, "$warning")))

    def _failed(self, message: str) -> None:
        if self.is_attached:
            self._plot.show_message(message)

    def action_limit(self, name: str) -> None:
        if not self._timing:
            ask_setting(self._page, self._search, name, self._run)

    def action_fold(self, times: int) -> None:
        if self._found is None:
            raise InputError("There is no period to fold on yet.")
        period, epoch = self._found.values.get("period"), self._found.values["epoch"]
        if period is None:
            self.action_close()
            return
        plot = replace(
            self._page.state.choices.plot,
            x_mode="phase", period=times * period, epoch=epoch, x_min=None, x_max=None,
        )  # fmt: skip
        self.finish(lambda: self._page.change("the fold", plot=plot))
