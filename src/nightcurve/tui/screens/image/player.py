"""Playing or blinking images."""

from collections.abc import Callable

from textual.timer import Timer

from nightcurve.tui.page import Page
from nightcurve.tui.screens.image.open_images import OpenImages


class Player:
    def __init__(self, page: Page, images: OpenImages) -> None:
        self._page, self._images = page, images
        self._timer: Timer | None = None

    @property
    def playing(self) -> bool:
        return self._timer is not None

    def toggle(self, seconds: float, advance: Callable[[], None]) -> None:
        """Stop, or else start to `advance` at this interval, skipping while an image is read."""

        def tick() -> None:
            if self._images.sequences and not self._images.reading:
                advance()

        if not self.stop():
            self._timer = self._page.set_interval(seconds, tick)
        self._page.show_bars()

    def stop(self) -> bool:
        """Stop, and say whether there was anything to stop."""
        timer, self._timer = self._timer, None
        if timer is not None:
            timer.stop()
        return timer is not None
