"""The end of the night's log, and what has been exported since the program started."""

from pathlib import Path

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.text import plain

_TAIL_BYTES = 40_000


def log_tail(path: Path | None) -> list[str]:
    """The last few hundred lines, however long the file has grown."""
    if path is None or not path.is_file():
        return []
    with path.open("rb") as file:
        start = file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        lines = file.read(_TAIL_BYTES).decode(errors="replace").splitlines()
    return [f"Earlier lines are in {path}.", *lines[1:]] if start else lines


class LogView(VerticalScroll):
    HELP = "The night's log, then notes on the table and on exports. Arrows and page keys scroll."

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self._text = Static()

    def compose(self) -> ComposeResult:
        yield self._text

    def on_resize(self) -> None:
        self.scroll_end(animate=False)

    def show(self, lines: list[str]) -> None:
        if lines != self.lines:
            following, self.lines = self.is_vertical_scroll_end, lines
            self._text.update(Content("\n".join(map(plain, lines))))
            if following:
                self.scroll_end(animate=False)
