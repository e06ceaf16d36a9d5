"""An MCMC that runs behind a screen, tells its progress and can be cancelled."""

import threading
import time
from collections.abc import Callable

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.transit.mcmc import Posterior
from nightcurve.tui.page import Page


class Sampler:
    def __init__(self, page: Page) -> None:
        self._page, self._stop = page, threading.Event()
        self.fit: object = None  # that is being sampled
        self.activity = ""

    def start(
        self, fit: object, sample: Callable[[Progress], Posterior], done: Callable[[Posterior], str]
    ) -> None:
        """`done` keeps the posterior, and returns what to say."""
        stop, told = threading.Event(), time.monotonic()

        def progress(what: str, count: int, total: int) -> None:
            nonlocal told
            if stop.is_set():
                raise InputError("Cancelled.")
            if time.monotonic() - told > 0.5:
                told, self.activity = time.monotonic(), f"{what} step {count} of about {total}"
                self._page.call_later(self._page.show_bars)

        def end(message: Callable[[], str]) -> None:
            if not stop.is_set():
                self.fit = None
                self._page.say(message())

        self.fit, self._stop, self.activity = fit, stop, "MCMC starting"
        self._page.background(
            lambda: sample(progress),
            lambda posterior: end(lambda: done(posterior)),
            "mcmc",
            lambda fault: end(lambda: fault),
        )
        self._page.show_bars()

    def stop(self) -> None:
        self._stop.set()
        self.fit = None

    def cancel(self, why: str = "") -> None:
        if self.fit is not None:
            self.stop()
            self._page.say(f"The MCMC was cancelled{why}.")

    def follow(self, fit: object) -> None:
        """Give up a chain of any other fit than this."""
        if self.fit is not fit:
            self.cancel(", since the fit changed")
