"""Textual's Windows driver, sending only the cells that have changed.

It reads keys from the console, where the terminal's answers cannot be told from typing. So it
asks nothing: there is no pacing and no sixel.
"""

import shutil
from typing import Any

from textual.drivers.windows_driver import WindowsDriver

from nightcurve.tui.terminal.cell_buffer import Mirror, move_to

_PIECE = 8192  # characters; Python's console output can garble a longer write


class ConsoleDriver(WindowsDriver):
    def __init__(self, app: Any, **options: Any) -> None:
        super().__init__(app, **options)
        self._mirror: Mirror | None = None
        self._cells = (0, 0)
        self._written: list[str] = []

    def start_application_mode(self) -> None:
        super().start_application_mode()
        self._mirror = Mirror()

    def disable_input(self) -> None:
        self.flush()
        self._mirror = None
        super().disable_input()

    def stop_application_mode(self) -> None:
        self.flush()
        self._mirror = None
        super().stop_application_mode()

    def write(self, data: str) -> None:
        if self._mirror is None:
            super().write(data)
            return
        # Textual cuts an update into pieces, even within a code, and does not flush a bell.
        if not self._written:
            self._loop.call_soon_threadsafe(self.flush)
        self._written.append(data)

    def flush(self) -> None:
        if (mirror := self._mirror) is None:
            return
        written, self._written = self._written, []
        mirror.feed("".join(written))
        width, height = shutil.get_terminal_size()
        if (width, height) != self._cells:
            self._cells = width, height
            mirror.shown.clear()
        if changes := mirror.take_changes(width, height):
            changes = mirror.as_one_update(changes + move_to(*mirror.cursor))
        output = mirror.take_others() + changes
        for start in range(0, len(output), _PIECE):
            super().write(output[start : start + _PIECE])

    def repaint(self) -> None:
        """Send every cell again: the terminal may no longer show what it was sent."""
        self._cells = (0, 0)
        self.flush()
