"""The variable-star tools of the light-curve screen."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from nightcurve.engine.analysis.variables.periods import mark_minimum, search_curve
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.plotting.curve_offsets import Placed
from nightcurve.engine.plotting.settings import CurveSettings
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.variability.settings import DIP_METHODS, PeriodSearch
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.curve.editors import set_curve
from nightcurve.tui.screens.period_view import METHODS, PeriodView, give_or_find_period
from nightcurve.tui.widgets.dialogs import choose
from nightcurve.tui.widgets.form_dialogs import ask_setting

_TOOLS = METHODS | {"flatten": "Flatten with a spline"}


def ask_period(
    page: AnalysisPage, curve: Callable[[], CurveSettings], give: Callable[[FitSettings], object]
) -> None:
    """Search for the period of what is known to vary. Of any other target, ask for it."""
    fit = page.state.choices.fit

    def search() -> None:
        show_search(page, curve(), "fourier")

    if page.kind in VARYING_KINDS:
        search()
    else:
        give_or_find_period(page, fit, give, search)


def pick_tool(page: AnalysisPage, placed: Placed) -> None:
    settings = page.state.choices.plot.curves[placed.index]
    varies = page.kind in VARYING_KINDS
    tools = {name: title for name, title in _TOOLS.items() if not (varies and name == "tls")}

    def accept(at: int) -> None:
        tool = list(tools)[at]
        if tool == "flatten":
            ask_setting(page, settings, "flatten", lambda new: set_curve(page, placed.index, new))
        else:
            show_search(page, settings, tool)

    choose(page.app, f"Tools: {in_words(placed.curve.column)}", [*tools.values()], accept)


def show_search(page: AnalysisPage, curve: CurveSettings, method: str) -> None:
    def fold(period: float, epoch: float) -> None:
        choices = page.state.choices
        plot = replace(choices.plot, x_mode="phase", x_min=None, x_max=None)
        is_transit = method in DIP_METHODS and page.kind == ""
        fit = replace(choices.fit, period=period) if is_transit else choices.fit
        page.change("the fold", plot=replace(plot, period=period, epoch=epoch), fit=fit)

    def mark(time: float, error: float) -> None:
        page.change(f"the time of {method}", **mark_minimum(page.state, time, error, method))

    find = partial(search_curve, page.state, curve)
    take = mark if method in ("minimum", "maximum") else fold
    page.app.push_screen(PeriodView(page, PeriodSearch(method), find, take))
