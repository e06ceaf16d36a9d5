"""What the viewer's tools share: menus, choosing where to save, and work that can be cancelled."""

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.night.settings_file import is_night
from nightcurve.tui.actions import Action, key_label
from nightcurve.tui.page import Page
from nightcurve.tui.widgets.dialogs import ask_to_save, choose

T = TypeVar("T")


class _Cancelled(Exception):
    """Not an InputError, which a tool would take for one bad frame and carry on."""


class Errands(Page):
    def __init__(self) -> None:
        super().__init__()
        self.errand, self.cancelled = "", threading.Event()

    def offer(self, title: str, actions: Sequence[Action]) -> None:
        labels = [f"{action.title:<66}{key_label(action.keys)}" for action in actions]

        def run(at: int) -> None:
            self.app.call_later(self.app.run_action, actions[at].name, self)

        choose(self.app, title, labels, run)

    def unused_path(self, name: str) -> Path:
        """A name in the night's output folder that nothing has yet."""
        first = (self.workspace.out or Path.cwd()) / name
        others = (first.with_stem(f"{first.stem}-{n}") for n in itertools.count(2))
        return next(path for path in itertools.chain([first], others) if not path.exists())

    def claim(self, path: Path) -> None:
        """Make the output folder a night's, lest images put there be taken for its frames."""
        out = self.workspace.out
        if out is not None and out in path.parents and not is_night(out):
            self.host.change_settings(self.workspace.settings)

    def ask_to_save(self, title: str, name: str, hint: str, save: Callable[[Path], Any]) -> None:
        def write(path: Path) -> None:
            self.claim(path)
            save(path)
            self.say(f"Wrote {path}.")

        ask_to_save(self.app, title, self.unused_path(name), hint, write)

    def run_errand(
        self, title: str, work: Callable[[Callable[..., None]], T], done: Callable[[T], Any]
    ) -> None:
        """Slow work that reports through the function it is given, and that escape cancels."""
        if self.errand:
            raise InputError(f"Still busy: {self.errand}. Wait, or cancel it with escape.")
        self.errand, self.cancelled = title, threading.Event()
        cancelled, told = self.cancelled, time.monotonic()

        def tell(text: str) -> None:
            if self.errand and not cancelled.is_set():
                self.errand = text
                self.show_bars()

        def progress(text: str, count: int = 0, total: int = 0) -> None:
            nonlocal told
            if cancelled.is_set():
                raise _Cancelled
            if time.monotonic() - told > 0.5:
                told = time.monotonic()
                self.call_later(tell, f"{text} {100 * count // total}%" if total else text)

        def attempt() -> T | None:
            with suppress(_Cancelled):
                return work(progress)
            return None

        def finish(report: Callable[[Any], Any], result: Any) -> None:
            if not cancelled.is_set():
                self.errand = ""
                self.show_bars()
                report(result)

        self.show_bars()
        self.background(
            attempt,
            lambda result: finish(done, result),
            "errand",
            lambda message: finish(lambda text: self.say(text, error=True), message),
        )
