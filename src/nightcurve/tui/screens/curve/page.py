"""The light-curve screen."""

from dataclasses import replace
from functools import partial

import numpy as np
from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.checklist import StarReport, preview_drawing
from nightcurve.engine.analysis.edits import (
    Clipping,
    cloudy_rows,
    mask_rows,
    outliers,
    single_points,
)
from nightcurve.engine.analysis.series_overlay import overlay_drawing
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import counted, shortened
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.common.text import plain
from nightcurve.engine.lightcurve.table import short_name
from nightcurve.engine.night.series import Series, series_of
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.plotting.curve_offsets import Placed
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.settings import CurveSettings
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.curve import editors, variables
from nightcurve.tui.screens.curve.curve_list import CurveList
from nightcurve.tui.screens.curve.markers import MarkerBar
from nightcurve.tui.screens.curve.navigation import Navigator
from nightcurve.tui.screens.curve.result_panel import Results, Statistics, compute
from nightcurve.tui.screens.curve.stars import NARROW, WIDE, Checklist
from nightcurve.tui.widgets.dialogs import show_text
from nightcurve.tui.widgets.form_dialogs import FormDialog, ask_setting
from nightcurve.tui.widgets.plot import PlotView

_WIDE_SCREEN = 110
_FAR = 10**9


class CurvePage(AnalysisPage):
    HELP = """
    The light curve, its comparison stars and its fit. Up and down move in the checklist; left and
    right move a cursor along the points. Every change is refitted and saved at once, and u takes
    it back. Masked and trimmed points are drawn as ×.

    In the checklist, [x] is a comparison and ==> the target. "flux" is the star's counts over the
    target's, "noise" the scatter of its own relative flux in ppt, and "new RMS" the RMS if it were
    ticked or unticked, with ↓ where that is lower. Letters are flags: S saturated, N non-linear,
    E off the edge, C not centroided, B bad pixel, K no sky, P passing over a star. Under the
    list is the highlighted star's own curve, against the other comparisons.
    """
    ACTIONS = Actions(
        "curve",
        Action(
            "period",
            "p",
            "Enter a planet's period and fit its transit, or find a star's",
            hint="period",
        ),
        Action("optimise", "O", "Optimise the radius, ensemble and regressors", hint="optimise"),
        Action("regressor", "d", "Add or remove a regressor", hint="detrend"),
        Action("series", "F", "Go to the night's next filter or colour channel", hint="filter"),
        Action(
            "overlay", "V", "Overlay all the night's filters, or show one again", hint="overlay"
        ),
        Action("template", "T", "Choose or save a plot template", hint="plots"),
        Action("previous", "left", "Cursor to the previous point", call="step(-1)"),
        Action("next", "right", "Cursor to the next point", call="step(1)"),
        Action("back", "comma,ctrl+left", "Cursor ten points back", call="step(-10)"),
        Action("on", "full_stop,ctrl+right", "Cursor ten points on", call="step(10)"),
        Action("first", "home", "Cursor to the first point", call=f"step(-{_FAR})"),
        Action("last", "end", "Cursor to the last point", call=f"step({_FAR})"),
        Action("worst", "W", "Cursor to the worst point"),
        Action("next_curve", "tab", "Cursor to the next curve"),
        Action("no_cursor", "escape", "Hide the cursor"),
        Action("frame", "enter", "Open the cursor's frame in the viewer"),
        Action("mask", "x", "Mask or restore the cursor's point", hint="mask"),
        Action("restore", "X", "Restore all masked points"),
        Action("clip", "c", "Sigma-clip once", hint="clip"),
        Action("clipping", "C", "Choose how to sigma-clip"),
        Action("marker", "k", "Move a marker: region, trim, ingress, egress, flip", hint="markers"),
        Action("curves", "e", "Add and edit curves", hint="curves"),
        Action("axes", "E", "Edit titles, axes and limits"),
        Action("bins", "b", "Bin the curve for display"),
        Action("fold", "f", "Fold on a period, or show hours from Tc"),
        Action("variable", "v", "Periods, times of minimum and maximum, spline flattening"),
        Action(
            "magnitudes",
            "M",
            "Standard magnitudes: fetch a sequence, or see its residuals",
            call="app.magnitudes",
        ),
        Action("save_column", "S", "Save the curve, model or residuals as a column"),
        Action("zoom_in", "plus,equals_sign", "Zoom in along x", call="zoom(0, 1)"),
        Action("zoom_out", "minus", "Zoom out along x", call="zoom(0, -1)"),
        Action("zoom_in_y", "z", "Zoom in along y", call="zoom(1, 1)"),
        Action("zoom_out_y", "Z", "Zoom out along y", call="zoom(1, -1)"),
        Action("pan_left", "shift+left,less_than_sign", "Pan left", call="pan(0, -1)"),
        Action("pan_right", "shift+right,greater_than_sign", "Pan right", call="pan(0, 1)"),
        Action("pan_up", "shift+up,K", "Pan up", call="pan(1, 1)"),
        Action("pan_down", "shift+down,J", "Pan down", call="pan(1, -1)"),
        Action("whole", "0", "Show the whole plot"),
        Action("picture", "P", "Switch between a text plot and a sixel picture"),
        Action("checklist", "h", "Hide or show the checklist"),
        Action("notes", "i", "Read all warnings, and the full legend"),
    )
    BINDINGS = ACTIONS.bindings
    AUTO_FOCUS = "Checklist"
    DEFAULT_CSS = """
    CurvePage Horizontal { height: 1fr; }
    CurvePage #preview { width: 1fr; padding-left: 1; }
    CurvePage #note { height: 1; padding: 0 1; text-wrap: nowrap; text-overflow: ellipsis; }
    """

    def __init__(self) -> None:
        super().__init__()
        self.navigator = Navigator()
        self.results: Results | None = None
        self.plot, self.stars, self.statistics = (
            PlotView(pictured=True),
            Checklist(self.describe_star),
            Statistics(),
        )
        self.note, self._side = Static(id="note"), Vertical(id="side")
        self.preview = PlotView(x_axis=False, id="preview")
        self._marker_bar = MarkerBar(lambda: self.navigator, self.show_marker_bar)
        self._asked: State | None = None
        self._shown: Analysis | None = None
        self._clipping = Clipping()
        self._stars_wanted = True
        self._series: list[Series] = []
        self._overlaid = False

    def compose_page(self) -> ComposeResult:
        with Horizontal():
            yield self.plot
            with self._side:
                yield self.stars
                yield self.preview
        yield self.statistics
        yield self.note
        yield self._marker_bar

    def on_resize(self, event: events.Resize) -> None:
        self._side.styles.width = WIDE if event.size.width >= _WIDE_SCREEN else NARROW
        self.preview.styles.height = min(event.size.height // 4, 9)
        self.preview.display = event.size.height >= 20

    def reload(self) -> None:
        analysis = self.workspace.analysis
        state = analysis.state if analysis else None
        if analysis is not self._shown:
            self._shown, self._asked, self.navigator = analysis, None, Navigator()
            self._series, self._overlaid = [], False
            self._show(None)
        if state is None:
            self.plot.show_message(self.why_empty())
        elif state is not self._asked and not self._catching_up(state):
            self._asked = state
            if analysis and analysis.is_large and self.results:
                self.note.update("Working out the curve again…")
            self.background(lambda: compute(state), self._arrived, failed=self._failed)
        if analysis and analysis.night:
            self.background(partial(series_of, analysis.path), self._show_series, "series")

    def _show_series(self, series: list[Series]) -> None:
        self._series, analysis = series, self.workspace.analysis
        if self._overlaid and analysis:
            work = partial(overlay_drawing, analysis.path, analysis.state.target)
            self.background(work, self._show_overlay, "overlay")
        self.show_bars()

    def _show_overlay(self, drawing: Drawing) -> None:
        if self._overlaid:
            self.plot.show(drawing)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action == "optimise" and (results := self.results):
            return results.fit is not None or results.state.measurements.kind not in VARYING_KINDS
        return len(self._series) > 1 if action in ("series", "overlay") else True

    def action_series(self) -> None:
        folders = [each.folder for each in self._series]
        here = folders.index(self.analysis.path) if self.analysis.path in folders else -1
        at = (here + 1) % len(folders)
        name, count = self._series[at].filter or "no filter", len(folders)
        self.host.open_path(folders[at], "curve")
        self.say(f"Series {at + 1} of {count}: {name}.")

    def action_overlay(self) -> None:
        self._overlaid = not self._overlaid
        self.navigator.row = None
        self.navigator.reset()
        self._redraw()
        self._show_series(self._series)

    def _catching_up(self, state: State) -> bool:
        """Frames that come faster than they are fitted must not keep all results from showing."""
        if self._asked is None or (self.results and self.results.state is self._asked):
            return False
        return self._asked.choices == state.choices

    def _arrived(self, results: Results) -> None:
        if results.state is self._asked:
            self._show(results)
            self.reload()

    def _failed(self, message: str) -> None:
        self._asked = None
        self._show(None)
        self.plot.show_message(self.host.worded(message))

    def show_progress(self) -> None:
        if self.workspace.analysis is None:
            self.reload()

    def next_step(self) -> str:
        results = self.results
        if results is None or results.plot is None:
            return ""
        if self.navigator.row is not None:
            return "x masks the point, enter opens its frame, esc hides"
        if self.navigator.zoomed:
            return "< and > pan, 0 shows the whole plot"
        if (
            results.state.choices.fit.period is None
            and results.state.measurements.kind in VARYING_KINDS
        ):
            return "p finds the period · 7 reports"
        if results.state.choices.fit.period is None:
            return "press p for the period"
        if self.workspace.status.live and self.workspace.status.running:
            return "ctrl+x ends the night"
        return "←→ points · 4 the fit · 7 export"

    def _show_preview(self) -> None:
        if self.results and self.results.stars:
            self.preview.show(preview_drawing(self.results.state, self.stars.current.star))

    def describe_star(self, report: StarReport) -> None:
        self._show_preview()
        magnitude = "" if report.magnitude is None else f"magnitude {report.magnitude:g}"
        if facts := "; ".join(filter(None, [magnitude, report.concerns])):
            self.note.update(Content(plain(f"{report.star.name}: {facts}")))
        else:
            self._show_note()

    def show_marker_bar(self, shown: bool) -> None:
        self._marker_bar.display, self.note.display = shown, not shown
        self.set_focus(self._marker_bar if shown else self.stars if self.stars.display else None)
        self.show_bars()

    def _show(self, results: Results | None) -> None:
        self.results = results
        self.statistics.show(results, self._shown.before_last_change if self._shown else None)
        self.navigator.show(results.plot if results else None)
        if results and results.plot is None:
            self.plot.show_message(self.host.worded(results.no_plot))
        self._place_checklist()
        self._redraw()
        self.stars.show(results)
        self._show_preview()

    def _place_checklist(self) -> None:
        shown = self._stars_wanted and bool(self.results and self.results.stars)
        self.stars.display = self._side.display = shown
        if not self._marker_bar.display:
            self.set_focus(self.stars if shown else None)

    def _redraw(self) -> None:
        self._overlaid &= self.navigator.row is None and not self.navigator.zoomed
        if self.navigator.plot is not None and not self._overlaid:
            drawing = self.navigator.drawing()
            if not _same_view(drawing, self.plot.drawing):
                self.plot.show(drawing)
        strip = self.navigator.placed.strip if self.navigator.plot else None
        self.plot.place_cursor(self.navigator.point, strip)
        self._show_note()
        self.show_bars()

    def _show_note(self) -> None:
        findings = [f for f in self.results.findings if f.level != "note"] if self.results else []
        if (index := self.navigator.index) is not None:
            self.note.update(Content(plain(self._describe_point(index))))
        elif findings:
            count = f"1 of {len(findings)}; press 8" if len(findings) > 1 else "press 8"
            self.note.update(
                Content.styled(
                    f"! ({count}) {self.host.worded(findings[0])}",
                    "bold $error" if findings[0].level == "blocker" else "$warning",
                )
            )
        else:
            self.note.update("")

    def _describe_point(self, index: int) -> str:
        assert self.results is not None
        state, curve = self.results.state, self.navigator.placed.curve
        row = int(curve.rows[index])
        name = shortened(state.keys[row], 30, keep_end=True)
        value = f"{short_name(curve.column)} {curve.y[index]:.5g}"
        if curve.fit is not None:
            value += f" ({curve.residuals[index] / curve.rms(state.markers):+.1f}σ)"
        status = "MASKED " if state.masked[row] else "" if state.kept[row] else "TRIMMED "
        return f"{status}{name}  {value}  {curve.time[index]:.5f} {state.time_scale}"

    def _selected(self) -> tuple[Placed, CurveSettings]:
        """The cursor's curve, as the state that is current has it."""
        self.navigator.show(self.state.plot())
        placed = self.navigator.placed
        return placed, self.state.choices.plot.curves[placed.index]

    def _cursor_row(self) -> int:
        if (index := self.navigator.index) is None or self.results is None:
            raise InputError("Move the cursor to a point first, with the left and right arrows.")
        key = self.results.state.keys[self.navigator.placed.curve.rows[index]]
        if key not in self.state.keys:
            raise InputError("That point is no longer in the table.")
        return self.state.keys.index(key)

    def on_plot_view_pointed(self, event: PlotView.Pointed) -> None:
        if event.zoom:
            self.navigator.zoom(0, event.zoom, event.x)
        else:
            self.navigator.to_nearest(event.x, event.y)
        self._redraw()

    def action_period(self) -> None:
        fit = self.state.choices.fit
        if fit.period is None and self.state.measurements.kind in VARYING_KINDS:
            variables.show_search(self, self._selected()[0], "fourier")
            return
        ask_setting(self, fit, "period", lambda new: self.change("the period", fit=new))

    def action_regressor(self) -> None:
        editors.pick_regressor(self)

    def action_template(self) -> None:
        editors.pick_template(self)

    def action_step(self, count: int) -> None:
        self.navigator.step(count)
        self._redraw()

    def action_worst(self) -> None:
        self.navigator.to_worst()
        self._redraw()

    def action_next_curve(self) -> None:
        self.navigator.next_curve()
        self.action_step(0 if self.navigator.row is not None else 1)

    def action_no_cursor(self) -> None:
        self.navigator.row = None
        self._redraw()

    def action_frame(self) -> None:
        self.open_frame(self._cursor_row())

    def action_mask(self) -> None:
        row, state = self._cursor_row(), self.state
        what = f"{'restoring' if state.masked[row] else 'masking'} {state.keys[row]}"
        self.change(what, **mask_rows(state, [row], not state.masked[row]))

    def action_restore(self) -> None:
        count = int(self.state.masked.sum())
        self.change("restoring all points", masked=frozenset())
        self.say(f"Restored {counted(count, 'point')}." if count else "No point is masked.")

    def action_clip(self) -> None:
        if self._clipping.rule == "transparency":
            rows = cloudy_rows(self.state, self._clipping.limit)
        else:
            rows = outliers(single_points(self.state, self._selected()[1]), self._clipping)
        self.change("the clipping", **mask_rows(self.state, rows))
        count = counted(rows.size, "point")
        self.say(f"Masked {count}; u restores." if rows.size else "No point is beyond the limit.")

    def action_clipping(self) -> None:
        def accept(clipping: Clipping) -> None:
            self._clipping = clipping

        self.app.push_screen(FormDialog("How c clips", self._clipping, accept))

    def action_marker(self) -> None:
        self._marker_bar.pick()

    def action_curves(self) -> None:
        if self.analysis:
            self.app.push_screen(CurveList(self))

    def action_axes(self) -> None:
        editors.edit_axes(self)

    def action_bins(self) -> None:
        placed, settings = self._selected()
        if settings.bin_minutes is None:
            settings = replace(settings, keep_unbinned=True)
        ask_setting(
            self, settings, "bin_minutes", lambda new: editors.set_curve(self, placed.index, new)
        )

    def action_fold(self) -> None:
        editors.pick_fold(self)

    def action_variable(self) -> None:
        variables.pick_tool(self, self._selected()[0])

    def action_save_column(self) -> None:
        editors.save_column(self, self._selected()[0].curve)

    def action_zoom(self, axis: int, steps: int) -> None:
        self.navigator.zoom(axis, steps)
        self._redraw()

    def action_pan(self, axis: int, steps: int) -> None:
        self.navigator.pan(axis, steps)
        self._redraw()

    def action_whole(self) -> None:
        self.navigator.reset()
        self._redraw()

    def go_to(self, key: str) -> None:
        if key == "clipping":
            self._clipping = Clipping("transparency")
            self.action_clipping()
            return
        self._stars_wanted = True
        self._place_checklist()
        if key.startswith("star."):
            self.query_one(Checklist).go_to(int(key.removeprefix("star.")), self.state)

    def action_checklist(self) -> None:
        self._stars_wanted = not self._stars_wanted
        self._place_checklist()
        self.show_bars()

    def action_picture(self) -> None:
        pictured = self.plot.picture is not None
        self.host.preferences = replace(
            self.host.preferences, plots="text" if pictured else "picture"
        )
        if self.plot.drawing:
            self.plot.show(self.plot.drawing)
        if not (pictured or self.plot.picture):
            self.say("A picture needs a terminal with sixel, outside tmux, and must fit in 30 kB.")

    def action_notes(self) -> None:
        if self.results is None:
            raise InputError(self.why_empty())
        drawing = self.results.plot.drawing if self.results.plot else Drawing()
        faults: list[str | Finding] = [
            *dict.fromkeys([self.results.no_plot, self.results.no_fit]),
            *self.results.findings,
        ]
        notes = (
            "\n".join(f"! {self.host.worded(fault)}" for fault in faults if fault) or "No warnings."
        )
        named = [(series.colour, series.label) for series in drawing.series]
        named += [(strip.series[-1].colour, _strip_words(strip)) for strip in drawing.strips]
        named += [(rule.colour, rule.label) for rule in drawing.verticals]
        legend = "\n".join(f"{colour}: {label}" for colour, label in named if label)
        show_text(self.app, "Warnings and legend", f"{notes}\n\n{legend}".strip())


def _same_view(one: Drawing, other: Drawing | None) -> bool:
    return (
        other is not None
        and one.series is other.series
        and np.array_equal(one.limits(), other.limits())
    )


def _strip_words(strip: Drawing) -> str:
    values = finite(np.concatenate([series.y for series in strip.series]))
    return f"{', '.join(strip.y_label.splitlines())} ({values.min():.5g} to {values.max():.5g})"
