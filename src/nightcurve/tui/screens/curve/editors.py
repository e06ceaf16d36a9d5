"""The dialogs that change what is plotted."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import OptionList

from nightcurve.engine.errors import InputError
from nightcurve.engine.lightcurve.plotting.curves import Curve, curve_columns, saved_name
from nightcurve.engine.lightcurve.plotting.settings import (
    X_MODES,
    CurveSettings,
    PlotSettings,
)
from nightcurve.engine.lightcurve.plotting.templates import new_curve, unused_colour
from nightcurve.engine.lightcurve.regressors import build_regressors
from nightcurve.engine.lightcurve.table import match_column, number_columns, numbers
from nightcurve.engine.night.analysis.edits import add_values, with_curves
from nightcurve.engine.night.analysis.plot_templates import (
    apply_template,
    save_template,
    template_names,
)
from nightcurve.engine.settings import format_value, parse_value, setting_at
from nightcurve.engine.text import plain
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.widgets.dialogs import Dialog, Options, ask, choose
from nightcurve.tui.widgets.form import FormDialog, fields_of


def ask_setting(page: AnalysisPage, settings: Any, name: str, accept: Callable[[Any], Any]) -> None:
    """Ask for one field; `accept` gets the settings with it changed."""
    spec = setting_at(type(settings), name)
    title = spec.label + (f" ({spec.unit})" if spec.unit else "")

    def parsed(text: str) -> None:
        accept(replace(settings, **{name: parse_value(spec, text)}))

    ask(page.app, title, parsed, format_value(getattr(settings, name)), spec.help)


def set_curve(page: AnalysisPage, index: int, curve: CurveSettings) -> None:
    state = page.state
    for column in filter(None, (curve.y, curve.x)):
        numbers(state.table, column)
    build_regressors(state.table, curve.detrend or (), state.kept)
    curves = list(state.choices.plot.curves)
    curves[index : index + 1] = [curve]
    page.change(f"the change to curve {index + 1}", **with_curves(state, curves))


def edit_axes(page: AnalysisPage) -> None:
    def accept(plot: PlotSettings) -> None:
        if plot.x:
            numbers(page.state.table, plot.x)
        page.change("the change to the plot", plot=plot)

    lines = [*fields_of(PlotSettings), "markers.ingress_text", "markers.egress_text"]
    page.app.push_screen(FormDialog("Titles and axes", page.state.choices.plot, accept, lines))


def pick_template(page: AnalysisPage) -> None:
    names = template_names()

    def accept(at: int) -> None:
        if at < len(names):
            page.change("the template", plot=apply_template(page.state, list(names)[at]))
        else:
            ask(page.app, "Name of the template", save)

    def save(name: str) -> None:
        page.say(f"Saved {save_template(name, page.state.choices.plot)}")

    labels = [f"{name:<16} {about}" for name, about in names.items()]
    choose(page.app, "Plot template", [*labels, "Save this plot as a template…"], accept)


def pick_fold(page: AnalysisPage) -> None:
    choices = page.state.choices

    def fold(plot: PlotSettings) -> None:
        page.change("the fold", plot=plot)

    def accept(at: int) -> None:
        plot = replace(choices.plot, x_mode=X_MODES[at], x_min=None, x_max=None)
        if plot.x_mode == "phase":
            ask_setting(
                page, replace(plot, period=plot.period or choices.fit.period), "period", fold
            )
        else:
            fold(plot)

    labels = ["Time", "Phase", "Hours from Tc or the epoch", "Days from Tc or the epoch"]
    choose(page.app, "X axis", labels, accept, X_MODES.index(choices.plot.x_mode))


def pick_regressor(page: AnalysisPage) -> None:
    """Those in use come first, then the target's own columns and those of no star."""
    state = page.state
    fit = state.choices.fit
    used = list(dict.fromkeys(fit.detrend))
    taken = {match_column(state.table, name) for name in used}
    others = [name for name in number_columns(state.table) if name not in taken]
    names = used + sorted(others, key=lambda name: _regressor_rank(name, state.target))

    def accept(at: int) -> None:
        detrend = tuple(name for name in fit.detrend if name != names[at])
        detrend += () if at < len(used) else (names[at],)
        page.change(f"the regressor {names[at]}", fit=replace(fit, detrend=detrend))

    labels = [f"[{'x' if at < len(used) else ' '}] {name}" for at, name in enumerate(names)]
    choose(page.app, "Add or remove a regressor", labels, accept)


def _regressor_rank(name: str, target: int | None) -> int:
    own = tuple(f"{stem}_T{target}" for stem in ("Width", "Sky/Pixel", "X(FITS)", "Y(FITS)"))
    usual = ("AIRMASS", "BJD_TDB", "Meridian_Flip", "FWHM_Mean", "tot_C_cnts", *own)
    return usual.index(name) if name in usual else len(usual)


def save_column(page: AnalysisPage, curve: Curve) -> None:
    parts = ["curve", "model", "residual"] if curve.fit else ["curve"]

    def name_it(at: int) -> None:
        def accept(name: str) -> None:
            columns = curve_columns(curve, parts[at], len(page.state.keys), name)
            page.change("the saved column", **add_values(page.state, columns))
            page.say(f"Added {' and '.join(columns)} to the table.")

        hint = "The values stay as they are now; the shift, scale and bins are left out."
        ask(page.app, "Name of the column", accept, saved_name(curve, parts[at]), hint)

    choose(page.app, f"Save as a column, from {curve.column}", parts, name_it)


class CurveList(Dialog):
    """The curves of the plot. It lies low on the screen, so that changes show above it."""

    BINDINGS = [
        ("a", "add", "Add"),
        ("c", "copy", "Copy"),
        ("space", "show", "Show or hide"),
        ("delete,backspace", "remove", "Remove"),
        ("shift+up,minus", "move(-1)", "Move up"),
        ("shift+down,plus", "move(1)", "Move down"),
    ]
    DEFAULT_CSS = """
    CurveList { align: center bottom; }
    CurveList > .box { width: 100%; }
    CurveList OptionList { height: auto; max-height: 8; text-wrap: nowrap; }
    """

    def __init__(self, page: AnalysisPage) -> None:
        super().__init__("Curves")
        self._page, self._list = page, Options()

    @property
    def _curves(self) -> list[CurveSettings]:
        analysis = self._page.workspace.analysis
        return list(analysis.state.choices.plot.curves) if analysis else []

    @property
    def _at(self) -> int:
        if not self._curves:
            raise InputError("There is no curve. Press a to add one.")
        return min(self._list.highlighted or 0, len(self._curves) - 1)

    def compose(self) -> ComposeResult:
        keys = "enter edit · a add · c copy · space hide · del remove · -/+ move · esc"
        with self.framed(Vertical(), keys):
            yield self._list

    def on_screen_resume(self) -> None:
        self._fill(self._list.highlighted or 0)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        at = event.option_index
        if self.app.screen is self and at < len(self._curves):
            dialog = FormDialog(
                f"Curve {at + 1}", self._curves[at], lambda new: set_curve(self._page, at, new)
            )
            self.app.push_screen(dialog)

    def action_add(self) -> None:
        names = number_columns(self._page.state.table)

        def accept(at: int) -> None:
            curves = [*self._curves, new_curve(names[at], self._curves)]
            self._set("the new curve", curves, len(curves) - 1)

        choose(self.app, "Column to plot", names, accept)

    def action_copy(self) -> None:
        curves, at = self._curves, self._at
        curves.insert(at + 1, replace(curves[at], colour=unused_colour(curves), shift=None))
        self._set("the new curve", curves, at + 1)

    def action_show(self) -> None:
        curves, at = self._curves, self._at
        curves[at] = replace(curves[at], shown=not curves[at].shown)
        self._set("showing or hiding a curve", curves, at)

    def action_remove(self) -> None:
        curves, at = self._curves, self._at
        self._set("removing a curve", curves[:at] + curves[at + 1 :], at)

    def action_move(self, step: int) -> None:
        curves, at = self._curves, self._at
        to = min(max(at + step, 0), len(curves) - 1)
        curves.insert(to, curves.pop(at))
        self._set("the order of the curves", curves, to)

    def _set(self, what: str, curves: list[CurveSettings], at: int) -> None:
        self._page.change(what, **with_curves(self._page.state, curves))
        self._fill(at)

    def _fill(self, at: int) -> None:
        self._list.set_options(_curve_line(curve) for curve in self._curves)
        self._list.highlighted = min(at, len(self._curves) - 1) if self._curves else None


def _curve_line(curve: CurveSettings) -> Content:
    facts = [
        "" if curve.mode == "off" else curve.mode,
        "page-relative" if curve.page_relative else "",
        "" if curve.unit == "flux" else curve.unit,
        f"{curve.bin_minutes:g} min bins" if curve.bin_minutes else "",
        f"against {curve.x}" if curve.x else "",
    ]
    colour = "" if curve.colour == "ink" else f"$plot-{curve.colour}"
    return Content.assemble(
        f"[{'x' if curve.shown else ' '}] ",
        (f"{plain(curve.y or 'the fitted star'):<24}", colour),
        plain(f" {curve.colour:<7} {', '.join(filter(None, facts))}"),
    )
