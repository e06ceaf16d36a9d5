"""The period search of one curve or of a campaign, with its aliases side by side."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.widgets import OptionList, Static

from nightcurve.engine.analysis.curves.planet_priors import with_planet
from nightcurve.engine.analysis.variables.periods import PERIOD_HEADINGS, PeriodResult
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import worst_first
from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.common.schema import format_value, parse_value, set_path, setting_at
from nightcurve.engine.common.text import plain
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.plotting.period_plots import fold_drawing, periodogram_drawing
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.variability.settings import PeriodSearch
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.levels import worst_line
from nightcurve.tui.page import Page
from nightcurve.tui.widgets.dialogs import Options, ask, ask_to_save, show_text
from nightcurve.tui.widgets.form_dialogs import JobDialog, ask_setting
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog
from nightcurve.tui.widgets.plot import PlotView

METHODS = {
    "fourier": "Period by a Fourier fit of several harmonics",
    "pdm": "Period by phase dispersion (PDM)",
    "lomb-scargle": "Lomb-Scargle periodogram",
    "bls": "Box least-squares (BLS) periodogram",
    "minimum": "Time of minimum, between the left and right markers",
    "maximum": "Time of maximum, between the left and right markers",
    "tls": "Transit least-squares (TLS) periodogram",
    "auto": "Period of any shape: harmonics or dips",
}
_TIMING = ("minimum", "maximum")


def give_or_find_period(
    page: Page, fit: FitSettings, give: Callable[[FitSettings], object], find: Callable[[], object]
) -> None:
    """Ask for an orbital period or a planet. With none to clear, a blank searches for a period."""

    def accept(text: str) -> object:
        try:
            period = parse_value(setting_at(FitSettings, "period"), text)
        except InputError:
            if not re.search("[a-z]{2}|^[a-z]", text.strip(), re.IGNORECASE):
                raise
            return give(with_planet(fit, text.strip()))
        if period is None and fit.period is None:
            return find()
        return give(replace(fit, period=period))

    help = "Type an orbital period in days, or a planet's name, to fit its transit."
    help += "" if fit.period else " Or leave it blank, to search the curve for a period."
    help += " A candidate's whole prediction is typed with t, on screen 4."
    ask(page.app, "Period or planet", accept, format_value(fit.period), help)


class PeriodView(KeyedDialog):
    HELP = """The list has the period that was found, then its double, its half and its aliases.
Move down it to see each one's fold beside the first. A ΔBIC above 10 rules a period out; a double
always fits as well as the period itself, and is right for an eclipsing binary or an asteroid that
shows two minima in a turn."""
    ACTIONS = Actions(
        "search",
        Action("fold", "enter", "Take the highlighted period", hint="take", call="fold(1)"),
        Action("double", "d", "Take twice the period", call="fold(2)"),
        Action("shortest", "s", "Shortest period to try", hint="range", call="limit('shortest')"),
        Action("longest", "l", "Longest period to try", hint="range", call="limit('longest')"),
        Action("method", "m", "Switch between the Fourier fit and PDM, or BLS and TLS"),
        Action("settings", "e", "Harmonics and offsets", hint="more"),
        Action("prewhiten", "w", "Take the periods out, and look for one more", hint="prewhiten"),
        Action(
            "minima", "o", "Time every minimum, for the O-C view", hint="O-C", call="time('minima')"
        ),
        Action("maxima", "O", "Time every maximum, for the O-C view", call="time('maxima')"),
        Action("report", "i", "Read the whole result and its warnings"),
        Action("figure", "", "Save the plots as a figure"),
        Action("mark", "enter", "Keep the time on the plot", hint="keep it on the plot"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    PeriodView > .box { width: 100%; height: 100%; }
    PeriodView Horizontal { height: 1fr; }
    PeriodView PlotView { width: 1fr; height: 100%; margin-right: 1; }
    PeriodView #headings { height: 1; color: $text-muted; }
    PeriodView Options { height: auto; max-height: 16%; text-wrap: nowrap; }
    PeriodView #summary { max-height: 3; }
    PeriodView #doubt { height: 1; text-wrap: nowrap; text-overflow: ellipsis; }
    """

    def __init__(
        self,
        page: Page,
        search: PeriodSearch,
        find: Callable[[PeriodSearch], PeriodResult],
        take: Callable[[float, float], object],
    ) -> None:
        """`take` gets the period and its epoch; or the time of an extreme and its error."""
        super().__init__(METHODS[search.method])
        self._page, self._search, self._find, self._take = page, search, find, take
        self._left, self._right, self._list = PlotView(), PlotView(), Options()
        self._found: PeriodResult | None = None

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            with Horizontal():
                yield self._left
                yield self._right
            yield Static(id="headings")
            yield self._list
            yield Static(id="summary")
            yield Static(id="doubt")

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        timing = self._search.method in _TIMING
        if action in ("method", "settings", "prewhiten", "time", "fold", "double", "limit"):
            return not timing
        return timing or action != "mark"

    def on_mount(self) -> None:
        self._page.host.guarded(self._run, self._search)

    def _run(self, search: PeriodSearch) -> None:
        self._search = search
        self.query_one(".box").border_title = Content(METHODS[search.method])
        self._show(None)
        self._left.show_message("Searching…")
        self._page.background(lambda: self._find(search), self._show, "search", self._failed)

    def _show(self, found: PeriodResult | None) -> None:
        if not self.is_attached:
            return
        self._found = found
        rows = [row for row, _, _ in found.choices()] if found else []
        heading, *lines = aligned([PERIOD_HEADINGS, *rows])
        texts = {
            "headings": Content(plain(heading if lines else "")),
            "summary": Content(plain(found.summary if found else "")),
            "doubt": worst_line(self._page.host, found.findings if found else (), "i"),
        }
        for name, text in texts.items():
            self.query_one(f"#{name}", Static).update(text)
            self.query_one(f"#{name}").display = bool(text)
        self._list.set_options(map(Content, lines))
        self._list.display = self._right.display = bool(lines)
        self.set_focus(self._list if lines else None)
        if found:
            newest = len(lines) - 1 if len(found.fits) > 1 else 0  # after prewhitening, the last
            self._list.highlighted = newest if lines else None
            self._draw(found)

    def _draw(self, found: PeriodResult) -> None:
        if not found.fits:
            self._left.show(found.drawing)
            return
        row, fit, shape = found.choices()[self._list.highlighted or 0]
        if shape is not fit.shape:
            self._left.show(fold_drawing(fit, fit.shape, found.choices()[0][0][0]))
        elif fit is found.fits[0]:
            self._left.show(found.drawing)
        else:
            self._left.show(periodogram_drawing(fit))
        self._right.show(fold_drawing(fit, shape, row[0]))

    def _failed(self, message: str) -> None:
        if self.is_attached:
            self._left.show_message(message)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        event.stop()
        if self._found:
            self._draw(self._found)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        self._page.host.guarded(self.action_fold, 1)

    def action_limit(self, name: str) -> None:
        ask_setting(self._page, self._search, name, self._run)

    def action_method(self) -> None:
        others = {"fourier": "pdm"}
        if self._page.kind not in VARYING_KINDS:
            others |= {"bls": "tls", "tls": "bls"}
        self._run(replace(self._search, method=others.get(self._search.method, "fourier")))

    def action_settings(self) -> None:
        lines = ["shortest", "longest", "harmonics", "offsets", "prewhiten", "keep_spikes"]
        self.app.push_screen(JobDialog("Period search", self._search, self._run, lines))

    def action_prewhiten(self) -> None:
        found = 1 + len(self._result().values.get("further_periods", ()))
        self._run(replace(self._search, prewhiten=found))

    def action_fold(self, times: int) -> None:
        period, epoch = self._highlighted()
        self.finish(self._take, times * period, epoch)

    def action_time(self, events: str) -> None:
        self.finish(self._time_extremes, events, float(self._highlighted()[0]))

    def _time_extremes(self, events: str, period: float) -> None:
        host = self._page.host
        opened = host.workspace.campaign_to_extend()
        timed = set_path(replace(opened.campaign, events=events), "fit.period", period)
        opened.change(f"the timing of {events}", timed)
        host.workspace.campaign = opened
        host.go_to("fit", "timings")

    def action_mark(self) -> None:
        values = self._result().values
        self.finish(self._take, values["epoch"], values["epoch_err"])

    def action_report(self) -> None:
        found = self._result()
        notes = [
            f"{each.level}: {self._page.host.worded(each)}" for each in worst_first(found.findings)
        ]
        show_text(self.app, "Period search", "\n\n".join([found.text, *notes]))

    def action_figure(self) -> None:
        from nightcurve.engine.plotting.figures import save_panels

        drawings, page = self._result().figure(), self._page

        def write(path: Path) -> None:
            page.background(
                lambda: save_panels(path, *drawings), lambda _: page.say(f"Saved {path}."), "figure"
            )

        ask_to_save(
            self.app, "Save the plots", Path.cwd() / "period.png", "PNG, PDF or SVG.", write
        )

    def _highlighted(self) -> tuple[float, float]:
        """Return the highlighted period, and the time of its deepest minimum."""
        _, fit, shape = self._result().choices()[self._list.highlighted or 0]
        return shape.period, fit.series.start + shape.crest()

    def _result(self) -> PeriodResult:
        if self._found is None:
            raise InputError("Nothing has been found yet.")
        return self._found
