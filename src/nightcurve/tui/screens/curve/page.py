"""The light-curve screen."""

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.widgets import Static

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.editing.checklist import StarReport, preview_drawing, step_radius
from nightcurve.engine.analysis.editing.remedies import with_segment_offsets
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.formatting import counted
from nightcurve.tui.levels import worst_line
from nightcurve.tui.screens.curve import variables
from nightcurve.tui.screens.curve.curve_screen import CurveScreen
from nightcurve.tui.screens.curve.keys import CURVE_ACTIONS
from nightcurve.tui.screens.curve.markers import MarkerKeys
from nightcurve.tui.screens.curve.mask_keys import MaskKeys
from nightcurve.tui.screens.curve.navigation import Navigator
from nightcurve.tui.screens.curve.plot_keys import PlotKeys
from nightcurve.tui.screens.curve.point_keys import PointKeys
from nightcurve.tui.screens.curve.result_panel import Results, Statistics, compute
from nightcurve.tui.screens.curve.series_keys import SeriesKeys
from nightcurve.tui.screens.curve.stars import NARROW, WIDE, Checklist
from nightcurve.tui.widgets.form_dialogs import ask_setting
from nightcurve.tui.widgets.plot import PlotView

_WIDE_SCREEN = 110


class CurvePage(CurveScreen):
    HELP = """
    The light curve and its comparison stars. Left and right move a cursor along the points; up and
    down move in the list of stars. Every change is worked out and saved at once, and u takes it
    back. Masked and trimmed points are drawn as ×.
    """
    ACTIONS = CURVE_ACTIONS
    BINDINGS = ACTIONS.bindings
    AUTO_FOCUS = ""
    DEFAULT_CSS = """
    CurvePage Horizontal { height: 1fr; }
    CurvePage #side { display: none; }
    CurvePage #preview { width: 1fr; padding-left: 1; }
    CurvePage #doubt { height: 1; padding: 0 1; text-wrap: nowrap; text-overflow: ellipsis; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._points, self._masks, self._series = PointKeys(self), MaskKeys(self), SeriesKeys(self)
        self.parts = {
            "cursor": self._points,
            "masks": self._masks,
            "series": self._series,
            "plot": PlotKeys(self),
        }
        self.stars, self.statistics = Checklist(self._describe_star), Statistics()
        self._doubt, self._side = Static(id="doubt"), Vertical(id="side")
        self.preview = PlotView(x_axis=False, id="preview")
        self._marker = MarkerKeys(lambda: self.navigator, self._hold_marker)
        self._asked: State | None = None
        self._shown: Analysis | None = None
        self._stars_wanted: bool | None = None
        self._of_star = ""

    def compose_page(self) -> ComposeResult:
        with Horizontal():
            yield self.plot
            with self._side:
                yield self.stars
                yield self.preview
        yield from (self._doubt, self.statistics, self._marker)

    def on_resize(self, event: events.Resize) -> None:
        self._side.styles.width = WIDE if event.size.width >= _WIDE_SCREEN else NARROW
        self.preview.styles.height = min(event.size.height // 4, 9)
        self.preview.display = event.size.height >= 20

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action == "stars":
            return bool(self.results and self.results.stars) and not self._side.display
        if action == "orbit":  # the way back, where the kind was only inferred
            return self.results is not None and not self.results.state.measurements.kind
        return parameters[:1] != ("series",) or len(self._series.series) > 1

    # Working the results out

    def reload(self) -> None:
        analysis = self.workspace.analysis
        state = analysis.state if analysis else None
        if analysis is not self._shown:
            self._shown, self._asked, self.navigator = analysis, None, Navigator()
            self._series.series, self.overlaid = [], False
            self._show(None)
        if state is None:
            self.plot.show_message(self.why_empty())
        elif state is not self._asked and not self._catching_up(state):
            self._asked = state
            self.background(lambda: compute(state), self._arrived, failed=self._failed)
        self._series.look()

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
        self.plot.show_message(message)

    def show_progress(self) -> None:
        if self.workspace.analysis is None:
            self.reload()

    # Showing them

    def _show(self, results: Results | None) -> None:
        self.results, self._of_star = results, ""
        self.statistics.show(results, self._shown.before_last_change if self._shown else None)
        self.navigator.show(results.plot if results else None)
        if results and self.workspace.point in results.state.keys:
            self.navigator.row = results.state.keys.index(self.workspace.point)
            self.workspace.point = ""
        if results and results.no_plot:
            self.plot.show_message(self.host.worded(results.no_plot))
        self._doubt.update(line := worst_line(self.host, results.findings if results else ()))
        self._doubt.display = bool(line)
        self.want_stars(self._stars_wanted)
        self.redraw()

    def want_stars(self, wanted: bool | None) -> None:
        self._stars_wanted, results = wanted, self.results
        if wanted is None:
            wanted = results is not None and not results.state.weighted
        self._side.display = shown = bool(wanted and results and results.stars)
        if not self._marker.display:
            self.set_focus(self.stars if shown else None)
        self.stars.show(results if shown else None)
        self._show_preview()
        self.show_bars()

    def _show_preview(self) -> None:
        if self.results and self._side.display:
            self.preview.show(preview_drawing(self.results.state, self.stars.current.star))

    def _describe_star(self, report: StarReport) -> None:
        self._show_preview()
        magnitude = "" if report.magnitude is None else f"magnitude {report.magnitude:g}"
        facts = filter(
            None, ["the check star" if report.is_check else "", magnitude, report.concerns]
        )
        said = "; ".join(facts)
        self._of_star = f"{report.star.name}: {said}" if said else ""
        self.show_bars()

    def _hold_marker(self, held: bool) -> None:
        self._marker.display = held
        self.set_focus(self._marker if held else self.stars if self._side.display else None)
        self.show_bars()

    def detail(self) -> str:
        if self._marker.display:
            return self._marker.description()
        return self._points.description() or (self._of_star if self._side.display else "")

    def next_step(self) -> str:
        """Return what the curve was made with. The key line already has the hints."""
        results, analysis = self.results, self.workspace.analysis
        if results is None or results.plot is None:
            return ""
        if analysis and analysis.is_large and results.state is not self._asked:
            return "working the curve out again…"
        if self.navigator.zoomed:
            return "< and > pan, 0 shows the whole plot"
        if self.workspace.status.live and self.workspace.status.running:
            return "ctrl+x ends the night"
        state, facts = results.state, []
        if left_out := int((~state.kept).sum()):
            facts.append(f"{left_out} left out")
        if results.stars and not self._side.display:
            ensemble = counted(len(state.comparisons), "star")
            facts.append(f"{ensemble} {'weighted' if state.weighted else 'summed'}")
            facts += [f"radius {state.radius:.3g}"] if state.radius else []
        if results.fit:
            facts.append(f"trend {'+'.join(results.fit.regressors) or 'none'}")
        return " · ".join(facts)

    # Keys that belong to no part

    def on_plot_view_pointed(self, event: PlotView.Pointed) -> None:
        if event.zoom:
            self.navigator.zoom(0, event.zoom, event.x)
        else:
            self.navigator.to_nearest(event.x, event.y)
        self.redraw()

    def go_to(self, key: str) -> None:
        if key == "segments":
            what, change = with_segment_offsets(self.state)
            self.change(what, **change)
            self.say(f"Fitted {what}; u undoes that.")
        elif key == "clipping":
            self._masks.offer_rules()
        else:
            self.want_stars(True)
            if key.startswith("star."):
                self.stars.go_to(int(key.removeprefix("star.")), self.state)

    def action_period(self) -> None:
        variables.ask_period(
            self, lambda: self.selected()[1], lambda fit: self.change("the period", fit=fit)
        )

    def action_orbit(self) -> None:
        fit = self.state.choices.fit
        ask_setting(self, fit, "period", lambda new: self.change("the period", fit=new))

    def action_stars(self) -> None:
        self.want_stars(True)
        self.stars.action_move(1)

    def action_checklist(self) -> None:
        self.want_stars(not self._side.display)

    def action_radius(self, step: int) -> None:
        self.change("the radius", **step_radius(self.state, step))

    def action_vet(self) -> None:
        from nightcurve.tui.vetting_view import VettingView

        self.app.push_screen(VettingView(self.host, self.analysis))

    def action_marker(self) -> None:
        self._marker.pick()
