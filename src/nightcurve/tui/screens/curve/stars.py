"""The reference-star checklist."""

import math
from collections.abc import Callable
from typing import cast

from textual import events
from textual.content import Content
from textual.widget import Widget

from nightcurve.engine.analysis.editing import checklist
from nightcurve.engine.analysis.editing.checklist import StarReport
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.choices import StarMagnitude
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import format_value, parse_value, setting_at
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.lightcurve.table import magnitude_column, stars
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.tui.actions import NOT_PLANETS, Action, Actions
from nightcurve.tui.screens.curve.curve_screen import CurveScreen
from nightcurve.tui.screens.curve.result_panel import Results
from nightcurve.tui.widgets.dialogs import ask, choose

NARROW, WIDE = 29, 39
_HEADING_LINES = 2
_LEAST_GAIN = 0.002  # of the RMS; less is no reason to change the ensemble


class Checklist(Widget, can_focus=True):
    HELP = """
    In the list of stars, [x] is a comparison, ==> the target and chk the check star. "flux" is the
    star's counts over the target's, "noise" the scatter of its own relative flux in ppt, and "new
    RMS" the RMS if it were ticked or unticked, with ↓ where that is lower. Letters are flags: S
    saturated, N non-linear, E off the edge, C not centroided, B bad pixel, K no sky, P passing over
    a star. A variable target's noise is the figure under the plot, and its magnitude the median.
    Under the list is the highlighted star's own curve, against the other comparisons.
    """
    ACTIONS = Actions(
        "stars",
        Action("tick", "space", "Tick or untick the star as a comparison", hint="tick"),
        Action("up", "up", "Previous star", call="move(-1)"),
        Action("down", "down", "Next star", call="move(1)"),
        Action("page_up", "pageup", "Ten stars up", call="move(-10)"),
        Action("page_down", "pagedown", "Ten stars down", call="move(10)"),
        Action("target", "t", "Make the star the target"),
        Action("all", "", "Tick all stars"),
        Action("none", "", "Untick all stars"),
        Action(
            "less_one", "left_parenthesis", "Cycle the ensemble less one star", call="cycle(False)"
        ),
        Action("singly", "right_parenthesis", "Cycle the comparisons singly", call="cycle(True)"),
        Action("weighted", "percent_sign", "Switch between the summed and the weighted ensemble"),
        Action(
            "magnitude",
            "number_sign",
            "Type the star's apparent magnitude",
            "mag",
            kinds=NOT_PLANETS,
        ),
        Action("look_up", "", "Look up the comparisons' magnitudes in SIMBAD"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = "Checklist { height: 1fr; padding-left: 1; text-wrap: nowrap; }"
    ALLOW_SELECT = False

    def __init__(self, describe: Callable[[StarReport], None]) -> None:
        """`describe` is given the star that the cursor moves to."""
        super().__init__()
        self._describe = describe
        self.results: Results | None = None
        self.toggled: dict[int, float] = {}
        self._tried: Results | None = None  # what `toggled` was worked out from
        self._at = self._top = 0
        # The ensemble that a cycle began with, its step, and the ensemble that the step gave.
        self._cycle: tuple[tuple[int, ...], int, tuple[int, ...]] = ((), 0, ())

    @property
    def page(self) -> CurveScreen:
        return cast(CurveScreen, self.screen)

    @property
    def reports(self) -> list[StarReport]:
        return self.results.stars if self.results else []

    @property
    def current(self) -> StarReport:
        if not self.reports:
            raise InputError(
                "The table has no Source-Sky_ columns, so its stars cannot be changed."
                if self.results
                else self.page.why_empty()
            )
        return self.reports[min(self._at, len(self.reports) - 1)]

    def show(self, results: Results | None) -> None:
        self.results = results
        tried, self._tried = self._tried, results
        if not (tried and results and _same_question(tried, results)):
            self.toggled = {}
        elif self.page.workspace.status.running and _few_new_rows(tried.state, results.state):
            self._tried = tried  # a refit for every star at every frame would slow the camera
        self._scroll()
        if self._tried is results:
            self._try_toggles(self._visible())

    def on_resize(self) -> None:
        self.action_move(0)

    def on_click(self, event: events.Click) -> None:
        if 0 <= (line := event.y - _HEADING_LINES) < len(self._visible()):
            self.action_move(self._top + line - self._at)
            self.page.host.guarded(self.action_tick)

    def render(self) -> Content:
        if self.results is None:
            return Content()
        wide = self.size.width >= WIDE - 1
        heading = "    star flux noise new RMS" + ("       mag" if wide else "")
        if not wide and self._has_magnitudes:
            heading = heading.replace("flux", " mag")
        rows = [self._row(report, self.results, wide) for report in self._visible()]
        title = Content.styled(self._title(self.results.state), "bold")
        return Content("\n").join([title, Content.styled(heading, "dim"), *rows])

    @property
    def _has_magnitudes(self) -> bool:
        """Whether any star has one. A narrow list then shows them in place of the fluxes."""
        return any(report.magnitude is not None for report in self.reports)

    def _title(self, state: State) -> str:
        kind = "weighted" if state.weighted else "summed"
        more = " ↕" if len(self._visible()) < len(self.reports) else ""
        ensemble = f"{len(state.comparisons)}/{len(self.reports) - 1} {kind}{more}"
        radii = (
            ("",)
            if state.radius is None
            else (f"radius {state.radius:.3g}  ", f"r {state.radius:.3g} ")
        )
        return next((r for r in radii if len(r + ensemble) < self.size.width), radii[-1]) + ensemble

    def _row(self, report: StarReport, results: Results, wide: bool) -> Content:
        star = report.star
        box, colour = ("[x]", "$comparison") if star.role == "comparison" else ("[ ]", "")
        box = "chk" if report.is_check else box
        if star.number == results.state.target:
            box, colour = "==>", "$target"
        # In a live run the trials may be a few frames old; what holds is the change that they gave.
        drift = results.rms - self._tried.rms if self._tried else 0.0
        toggled = self.toggled.get(star.number, math.nan) + (drift if math.isfinite(drift) else 0)
        better = toggled < results.rms - max(0.005, _LEAST_GAIN * results.rms)
        magnitude = report.measured_magnitude
        if math.isnan(magnitude) and report.magnitude is not None:
            magnitude = report.magnitude
        brightness = magnitude if not wide and self._has_magnitudes else report.brightness
        row = Content.assemble(
            (f"{box} {star.name:<4}", colour),
            f"{_short(brightness, 2, 5)}{_short(report.scatter_ppt, 1, 6)}",
            (_short(toggled, 2, 7), "bold $success" if better else ""),
            ("↓", "bold $success") if better else " ",
            (f"{report.letters[:3]:<3}" if wide else report.letters[:1] or " ", "bold $warning"),
            _short(magnitude, 3, 8) if wide else "",
        )
        return Content.styled(row.plain, "reverse") if report is self.current else row

    def _visible(self) -> list[StarReport]:
        return self.reports[self._top : self._top + max(self.size.height - _HEADING_LINES, 1)]

    def _scroll(self) -> None:
        room = max((self.size.height or self.screen.size.height) - _HEADING_LINES, 1)
        self._at = max(min(self._at, len(self.reports) - 1) if self.reports else self._at, 0)
        self._top = min(max(self._top, self._at - room + 1), self._at)
        self._top = max(min(self._top, len(self.reports) - room), 0)
        self.refresh()

    def _try_toggles(self, reports: list[StarReport]) -> None:
        """Refit without or with each star, giving up as soon as anything changes."""
        results, analysis = self._tried, self.page.workspace.analysis
        if results is None or analysis is None or not reports:
            return

        def work() -> dict[int, float]:
            state = results.state
            numbers = (r.star.number for r in reports if analysis.state.choices == state.choices)
            return {number: checklist.rms_if_toggled(state, number) for number in numbers}

        def done(found: dict[int, float]) -> None:
            if self._tried is results:
                self.toggled |= found
                self.refresh()

        self.page.background(work, done, "toggles")

    def go_to(self, number: int, state: State) -> None:
        numbers = [star.number for star in stars(state.table)]
        self._at = numbers.index(number) if number in numbers else 0
        if self.reports:
            self.action_move(0)

    def action_move(self, step: int) -> None:
        self._at += step
        self._scroll()
        self._try_toggles([r for r in self._visible() if r.star.number not in self.toggled])
        if step and self.reports:
            self._describe(self.current)

    def action_tick(self) -> None:
        star, state = self.current.star, self.page.state
        verb = "unticking" if star.number in state.comparisons else "ticking"
        self.page.change(f"{verb} star {star.number}", **checklist.toggle(state, star.number))

    def action_target(self) -> None:
        number = self.current.star.number
        self.page.change("the change of target", **checklist.retarget(self.page.state, number))

    def action_all(self) -> None:
        self.page.change("ticking all stars", **checklist.all_comparisons(self.page.state))

    def action_none(self) -> None:
        self.page.change(
            "unticking all stars", **checklist.with_comparisons(self.page.state, set())
        )

    def action_cycle(self, singly: bool) -> None:
        state = self.page.state
        ensemble, step, given = self._cycle
        going = given == state.comparisons and step < len(ensemble)
        ensemble, step = (ensemble, step + 1) if going else (state.comparisons, 0)
        if len(ensemble) < 2:
            raise InputError("Tick at least two comparisons to cycle through them.")
        change = checklist.with_comparisons(state, checklist.cycled(ensemble, step, singly))
        self._cycle = ensemble, step, state.but(**change).comparisons
        self.page.change("the cycle of stars", merge=going, **change)
        if step == len(ensemble):
            self.page.say("The whole ensemble is back.")
            return
        self._at = [star.number for star in stars(state.measured)].index(ensemble[step])
        which = f"{'Only' if singly else 'Without'} star {ensemble[step]}"
        self.page.say(f"{which} ({step + 1} of {len(ensemble)}). Press again, or u for them all.")

    def action_weighted(self) -> None:
        self.page.want_stars(True)  # the list must not go from under the cursor
        self.page.change("the weighting", weighted=not self.page.state.weighted)

    def action_magnitude(self) -> None:
        report, spec = self.current, setting_at(StarMagnitude, "magnitude")

        def accept(text: str) -> None:
            entered = {report.star.number: parse_value(spec, text)}
            self.page.change("the magnitude", **checklist.with_magnitudes(self.page.state, entered))
            if (magnitude := entered[report.star.number]) is not None:
                effect = _effect_of_magnitude(self.page.state, report)
                self.page.say(f"{report.star.name} is magnitude {magnitude:g}. {effect}")

        title = f"Apparent magnitude of {report.star.name}"
        ask(self.app, title, accept, format_value(report.magnitude), spec.help)

    def action_look_up(self) -> None:
        from nightcurve.engine.catalogues.simbad import BANDS

        state, page = self.page.state, self.page

        def done(found: dict[int, float | None]) -> None:
            if page.state.choices == state.choices:
                page.change("the magnitudes", **checklist.with_magnitudes(page.state, found))
                page.say(f"SIMBAD knows {len(found)} of the {len(state.comparisons)} comparisons.")

        def accept(at: int) -> None:
            page.say("Asking SIMBAD…")
            page.background(
                lambda: checklist.looked_up_magnitudes(state, BANDS[at]), done, "SIMBAD"
            )

        choose(self.app, "Band of the magnitudes", BANDS, accept, BANDS.index("V"))


def _effect_of_magnitude(state: State, report: StarReport) -> str:
    column = magnitude_column(state.table, state.target)
    if report.star.role != "comparison" or column is None:
        return "It will count once the star is ticked as a comparison."
    said = f"That puts the target at {finite_median(state.table[column][state.kept]):.2f}."
    follows = state.measurements.kind in VARYING_KINDS  # such a night's plot changes by itself
    is_plotted = follows or any(curve.y == column for curve in state.choices.plot.curves)
    return said if is_plotted else f"{said} To plot magnitudes, press v and choose variable star."


def _same_question(one: Results, other: Results) -> bool:
    """Return whether only the look of the plot, or the number of frames, differs."""
    same_fit = one.fit is other.fit and one.fit is not None
    return same_fit or one.state.choices == other.state.choices


def _few_new_rows(before: State, now: State) -> bool:
    return len(now.keys) < 1.05 * len(before.keys)


def _short(value: float, decimals: int, width: int) -> str:
    """Return the number with as many of the decimals as leave a space before it."""
    if not math.isfinite(value):
        return " " * width
    fitting = (text for n in range(decimals, -1, -1) if len(text := f"{value:.{n}f}") < width)
    return next(fitting, "big").rjust(width)
