"""A tool's settings, and the table of single measurements."""

from collections.abc import Callable
from dataclasses import field, make_dataclass
from pathlib import Path
from typing import Any

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content

from nightcurve.engine.night.viewing.probe import Reading
from nightcurve.engine.settings import setting
from nightcurve.engine.text import plain
from nightcurve.tui.screens.image.rows import RowsDialog
from nightcurve.tui.widgets.dialogs import Dialog
from nightcurve.tui.widgets.form import Form, fields_of


class ToolDialog(Dialog):
    """`everything` is whether to work on the whole stack; None where the tool always does."""

    DEFAULT_CSS = "ToolDialog > .box { height: 13; }"
    BINDINGS = [("r", "start", "Run")]

    def __init__(
        self,
        title: str,
        settings: Any,
        out: Path,
        everything: bool | None,
        start: Callable[[Any, bool, Path], None],
    ) -> None:
        super().__init__(title)
        # The tool's own settings and these two make one form.
        stack = setting(everything is None, "Every image of the stack, or only the one in view.")
        where = setting(
            str(out), "A folder; or, for one image, a file.", label="Save to", path=True
        )
        fields = [
            ("tool", type(settings), field()),
            ("whole_stack", bool, stack),
            ("out", str, where),
        ]
        job = make_dataclass("Job", fields, frozen=True)
        lines = [
            *fields_of(job, "tool"),
            *(["whole_stack"] if everything is not None else []),
            "out",
        ]
        self._form, self._start = Form(job(settings), lines), start

    def compose(self) -> ComposeResult:
        with self.framed(Vertical(), "enter edit · r run · esc cancel"):
            yield self._form

    def action_start(self) -> None:
        job = self._form.settings
        self.finish(self._start, job.tool, job.whole_stack, Path(job.out).expanduser().absolute())


class Measurements(RowsDialog):
    KEYS = "s save · x delete · esc close"
    BINDINGS = [("s", "save", "Save"), ("x,delete", "delete", "Delete")]

    def __init__(self, readings: list[Reading], save: Callable[[], None]) -> None:
        columns = "".join(f"{name:>9}" for name in ("x", "y", "net", "error", "peak", "FWHM"))
        super().__init__("Measurements", f"{columns}  frame")
        self._readings, self._save = readings, save

    def rows(self) -> list[Content]:
        return [
            Content(
                f"{r.x + 1:9.2f}{r.y + 1:9.2f} {r.net:8.6g} {r.error:8.4g} {r.peak:8.5g}"
                f"{r.fwhm:9.2f}  {plain(r.label[-20:])}"
            )
            for r in self._readings
        ]

    def action_save(self) -> None:
        if self._readings:
            self.finish(self._save)

    def action_delete(self) -> None:
        del self._readings[self.index : self.index + 1]
        self.refill()
