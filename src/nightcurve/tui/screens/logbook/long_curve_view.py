"""A target's whole curve against calendar dates, and its fixed stars."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.common.text import plain
from nightcurve.engine.logbook.database import CURVE_FILE, open_logbook
from nightcurve.engine.logbook.followed import FollowedTarget, nights_in
from nightcurve.engine.logbook.morning import magnitude_text
from nightcurve.engine.logbook.target_curve import Span, TargetCurve, add_archive, target_curve
from nightcurve.engine.sky.times import format_utc
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import host_of
from nightcurve.tui.widgets.dialogs import ask
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog
from nightcurve.tui.widgets.plot import PlotView

_FEWEST_PLOTTED = 4  # points; of a shorter night the frame says more than the curve


class LongCurveView(KeyedDialog):
    HELP = """Every point of the target, by filter. ^ is a fainter-than limit. The strip has the
check star, less its median. Tables from the AAVSO or a survey are drawn in grey behind standard
magnitudes."""
    ACTIONS = Actions(
        "long_curve",
        Action("open", "enter", "Open the night at this point", hint="night"),
        Action("left", "left", "The point before", hint="point", call="move(-1)"),
        Action("right", "right", "The point after", hint="point", call="move(1)"),
        Action("earlier", "pageup,up", "The night before", call="jump(-1)"),
        Action("later", "pagedown,down", "The night after", call="jump(1)"),
        Action("zoom_in", "plus,equals_sign", "Zoom in on the point", call="zoom(0.25)"),
        Action("zoom_out", "minus", "Zoom out", call="zoom(4)"),
        Action("filter", "f", "Show the next filter alone, or all", hint="filter"),
        Action("check", "c", "Show or hide the check star"),
        Action("stars", "s", "List and change the fixed stars", hint="stars"),
        Action("period", "p", "Search all the nights for a period", hint="period"),
        Action("campaign", "j", "Fit the nights jointly, or time them for O-C"),
        Action("archive", "a", "Draw a table from the AAVSO or a survey behind the curve"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    LongCurveView > .box { width: 100%; height: 100%; }
    LongCurveView PlotView { height: 1fr; }
    LongCurveView Static { height: auto; max-height: 2; }
    """

    def __init__(
        self, logbook: Path, target: FollowedTarget, leave: Callable[[Path, str, float], object]
    ) -> None:
        """`leave` gets a night or a campaign, the screen to open it on, and a point's JD or 0."""
        super().__init__(target.name)
        self._logbook, self._target, self._leave = logbook, target, leave
        self._folder = logbook / target.folder
        self._plot, self._line = PlotView(), Static()
        self._curve: TargetCurve | None = None
        self._filter, self._check, self._at = "", True, -1
        self._days: float | None = None  # in view, when zoomed
        self._span: Span = (None, None)

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            yield self._plot
            yield self._line

    def on_mount(self) -> None:
        self._load()

    def _load(self) -> None:
        def read() -> TargetCurve:
            with open_logbook(self._logbook) as book:
                return target_curve(book, self._target)

        def show(curve: TargetCurve) -> None:
            if self.is_attached and len(curve.jd):
                self._curve, self._at = curve, int(curve.rows(self._filter)[-1])
                self._draw()

        host_of(self).background("long curve", read, show, self._plot.show_message)

    def _draw(self) -> None:
        if curve := self._curve:
            jd, half = float(curve.jd[self._at]), (self._days or 0) / 2
            self._span = (jd - half, jd + half) if half else (None, None)
            self._plot.show(curve.drawing(self._filter, self._check, self._span))
            self._point_at(self._at)

    def _point_at(self, at: int) -> None:
        curve = self._curve
        assert curve
        self._at, jd, (first, last) = at, float(curve.jd[at]), self._span
        if first and last and not first <= jd <= last:
            self._draw()
            return
        self._plot.place_cursor((jd, float(curve.mag[at])))
        mag = magnitude_text(curve.mag[at], curve.is_limit[at], curve.standard[at], decimals=3)
        error = "" if curve.is_limit[at] else f" ± {curve.error[at]:.3f}"
        said = f"{format_utc(jd)[:16]} UTC  JD {jd:.4f}  {curve.filter[at]} {mag}{error}"
        self._line.update(Content(plain(said)))

    def action_move(self, step: int) -> None:
        if self._curve:
            rows = self._curve.rows(self._filter)
            self._point_at(
                int(rows[(np.searchsorted(rows, self._at) + step).clip(0, len(rows) - 1)])
            )

    def action_jump(self, step: int) -> None:
        if curve := self._curve:
            rows = curve.rows(self._filter)[::step]
            beyond = ((rows - self._at) * step > 0) & (curve.visit[rows] != curve.visit[self._at])
            self._point_at(int(next(iter(rows[beyond]), self._at)))

    def action_zoom(self, factor: float) -> None:
        if self._curve:
            whole = float(np.ptp(self._curve.jd))
            days = max((self._days or whole) * factor, 0.02)
            self._days = days if days < whole else None
            self._draw()

    def action_filter(self) -> None:
        if curve := self._curve:
            names = ["", *curve.filters]
            self._filter = names[(names.index(self._filter) + 1) % len(names)]
            rows = curve.rows(self._filter)
            self._at = int(rows[np.abs(rows - self._at).argmin()])
            self._draw()

    def action_check(self) -> None:
        self._check = not self._check
        self._draw()

    def action_open(self) -> None:
        from nightcurve.engine.night.series import series_in_band

        if curve := self._curve:
            night = curve.folders[int(curve.visit[self._at])]
            band = str(curve.filter[self._at]) if night.exists() else None
            own = (curve.visit == curve.visit[self._at]) & (curve.filter == band)
            page = "image" if own.sum() < _FEWEST_PLOTTED else ""
            jd = float(curve.jd[self._at])
            self.finish(lambda: self._leave(series_in_band(night, band), page, jd))

    def action_stars(self) -> None:
        from nightcurve.tui.screens.logbook.fixed_star_list import FixedStarList

        self.app.push_screen(FixedStarList(self._logbook, self._target), lambda _: self._load())

    def action_period(self) -> None:
        from nightcurve.engine.analysis.variables.periods import period_of
        from nightcurve.engine.variability.settings import PeriodSearch
        from nightcurve.tui.page import Page
        from nightcurve.tui.screens.period_view import PeriodView

        def take(period: float, epoch: float) -> None:
            self._line.update(Content(f"Period {period:.7g} d, with a minimum at {epoch:.4f}."))

        if isinstance(page := host_of(self).page, Page):
            table = self._folder / CURVE_FILE
            self.app.push_screen(
                PeriodView(page, PeriodSearch(), lambda s: period_of([table], s), take)
            )

    def action_campaign(self) -> None:
        from nightcurve.engine.analysis.campaign import save_campaign
        from nightcurve.engine.analysis.members import campaign_of

        def leave() -> None:
            path = self._folder / "nights.campaign"
            earlier = [path] if path.exists() else []
            save_campaign(path, campaign_of([*earlier, *nights_in(self._folder)]))
            self._leave(path, "fit", 0)

        self.finish(leave)

    def action_archive(self) -> None:
        def add(text: str) -> None:
            add_archive(self._folder, Path(text).expanduser())
            self._load()

        ask(
            self.app,
            "Other observers' table",
            add,
            "",
            "A download from the AAVSO or a survey.",
            True,
        )
