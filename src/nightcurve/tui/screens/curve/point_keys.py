"""The keys that move the cursor along the points, and zoom and pan the plot."""

from nightcurve.engine.common.formatting import shortened
from nightcurve.engine.lightcurve.table import short_name
from nightcurve.engine.lightcurve.time_columns import scale_in_words
from nightcurve.tui.screens.curve.curve_screen import CurveScreen


class PointKeys:
    def __init__(self, page: CurveScreen) -> None:
        self._page = page

    def description(self) -> str:
        """Return a line on the cursor's point; blank without a cursor."""
        navigator, results = self._page.navigator, self._page.results
        if (index := navigator.index) is None or results is None:
            return ""
        state, curve = results.state, navigator.placed.curve
        row = int(curve.rows[index])
        name = shortened(state.keys[row], 30, keep_end=True)
        value = f"{short_name(curve.column)} {curve.y[index]:.5g}"
        if curve.fit is not None:
            value += f" ({curve.residuals[index] / curve.rms(state.markers):+.1f}σ)"
        status = "MASKED " if state.masked[row] else "" if state.kept[row] else "TRIMMED "
        scale = scale_in_words(state.time_scale)
        return f"{status}{name}  {value}  {curve.time[index]:.5f} {scale}"

    def action_step(self, count: int) -> None:
        self._page.navigator.step(count)
        self._page.redraw()

    def action_worst(self) -> None:
        page = self._page
        if page.results and page.results.state.keys == page.state.keys:
            page.selected()  # the plot in view may still hold the point that was just masked
        page.navigator.to_worst()
        page.redraw()

    def action_next_curve(self) -> None:
        self._page.navigator.next_curve()
        self.action_step(0 if self._page.navigator.row is not None else 1)

    def action_no_cursor(self) -> None:
        if self._page.navigator.row is None:
            self._page.want_stars(None)
        self._page.navigator.row = None
        self._page.redraw()

    def action_frame(self) -> None:
        self._page.open_frame(self._page.cursor_row())

    def action_zoom(self, axis: int, steps: int) -> None:
        self._page.navigator.zoom(axis, steps)
        self._page.redraw()

    def action_pan(self, axis: int, steps: int) -> None:
        self._page.navigator.pan(axis, steps)
        self._page.redraw()

    def action_whole(self) -> None:
        self._page.navigator.reset()
        self._page.redraw()
