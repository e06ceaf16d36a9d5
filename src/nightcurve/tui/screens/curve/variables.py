"""The variable-star tools of the light-curve screen."""

from dataclasses import replace
from functools import partial

from nightcurve.engine.analysis.periods import mark_minimum, search_curve
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.plotting.curve_offsets import Placed
from nightcurve.engine.variability.settings import PeriodSearch
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.curve.editors import set_curve
from nightcurve.tui.screens.period_view import METHODS, PeriodView
from nightcurve.tui.widgets.dialogs import choose
from nightcurve.tui.widgets.form_dialogs import ask_setting

_TOOLS = METHODS | {"flatten": "Flatten with a spline"}


def pick_tool(page: AnalysisPage, placed: Placed) -> None:
    settings = page.state.choices.plot.curves[placed.index]

    def accept(at: int) -> None:
        tool = list(_TOOLS)[at]
        if tool == "flatten":
            ask_setting(page, settings, "flatten", lambda new: set_curve(page, placed.index, new))
        else:
            show_search(page, placed, tool)

    title = f"Variable-star tools: {in_words(placed.curve.column)}"
    choose(page.app, title, [*_TOOLS.values()], accept)


def show_search(page: AnalysisPage, placed: Placed, method: str) -> None:
    def fold(period: float, epoch: float) -> None:
        plot = replace(page.state.choices.plot, x_mode="phase", x_min=None, x_max=None)
        page.change("the fold", plot=replace(plot, period=period, epoch=epoch))

    def mark(time: float, error: float) -> None:
        page.change(f"the time of {method}", **mark_minimum(page.state, time, error, method))

    find = partial(search_curve, page.state, placed.curve.settings)
    take = mark if method in ("minimum", "maximum") else fold
    page.app.push_screen(PeriodView(page, PeriodSearch(method), find, take))
