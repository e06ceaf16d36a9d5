"""The two dialogs that hold a plot: the histogram and the seeing profile."""

from collections.abc import Callable
from dataclasses import replace

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import parse_numbers
from nightcurve.engine.imaging.image_files import LoadedImage
from nightcurve.engine.imaging.settings import Display
from nightcurve.engine.reduction.preview.image_charts import StarProfile, histogram
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import host_of
from nightcurve.tui.screens.image.viewer import Viewer
from nightcurve.tui.widgets.dialogs import ask
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog
from nightcurve.tui.widgets.plot import PlotView


class ContrastDialog(KeyedDialog):
    DEFAULT_CSS = """
    ContrastDialog { align: center bottom; }
    ContrastDialog > .box { width: 100%; height: 45%; min-height: 11; }
    """
    ACTIONS = Actions(
        "contrast",
        Action("black_down", "left", "Lower the black point", hint="black", call="shift(-1, 0)"),
        Action("black_up", "right", "Raise the black point", hint="black", call="shift(1, 0)"),
        Action("white_down", "down", "Lower the white point", hint="white", call="shift(0, -1)"),
        Action("white_up", "up", "Raise the white point", hint="white", call="shift(0, 1)"),
        Action("type", "t", "Type both points", hint="type"),
        Action("auto", "a", "Automatic contrast", hint="auto", call="contrast('auto')"),
        Action("full", "f", "The full range", hint="full", call="contrast('full')"),
        Action("done", "enter,C", "Keep this contrast", call="close"),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self, viewer: Viewer, image: LoadedImage) -> None:
        super().__init__("Contrast")
        self._viewer, self._image = viewer, image
        self._plot, self._figures = PlotView(), Static()

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            yield self._figures
            yield self._plot

    def on_mount(self) -> None:
        self._adopt(self._viewer.look)

    def action_shift(self, black_steps: int, white_steps: int) -> None:
        black, white = self._viewer.limits()
        span = white - black or 1.0
        self._fix(black + black_steps * span / 40, black + span * 1.25**white_steps)

    def action_type(self) -> None:
        def accept(text: str) -> None:
            black, white = parse_numbers("The contrast", text, 2)
            if black >= white:
                raise InputError("The black point must be below the white point.")
            self._fix(black, white)

        black, white = self._viewer.limits()
        ask(self.app, "Black and white points", accept, f"{black:.6g},{white:.6g}")

    def action_contrast(self, contrast: str) -> None:
        self._adopt(replace(self._viewer.look, contrast=contrast))

    def on_plot_view_pointed(self, event: PlotView.Pointed) -> None:
        black, white = self._viewer.limits()
        nearer_black = abs(event.x - black) < abs(event.x - white)
        self._fix(*((event.x, white) if nearer_black else (black, event.x)))

    def _fix(self, black: float, white: float) -> None:
        self._adopt(replace(self._viewer.look, contrast="fixed", black=black, white=white))

    def _adopt(self, look: Display) -> None:
        self._viewer.look = look
        host_of(self).guarded(self._viewer.restyle)
        (black, white), (low, high) = self._viewer.limits(), self._image.pyramid.range
        figures = f"min {low:.6g} · black {black:.6g} · white {white:.6g} · max {high:.6g}"
        self._figures.update(Content(f"{figures} · {look.contrast}"))
        self._plot.show(histogram(self._image, black, white))


class ProfileDialog(KeyedDialog):
    DEFAULT_CSS = "ProfileDialog > .box { height: 22; }"
    ACTIONS = Actions(
        "profile",
        Action("adopt", "a,enter", "Use the suggested radii", hint="adopt the radii"),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self, found: StarProfile, adopt: Callable[[], None]) -> None:
        super().__init__("Seeing profile")
        self._found, self._adopt = found, adopt

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            yield Static(
                Content("\n".join(f"{name:<16}{text}" for name, text in self._found.lines()))
            )
            yield PlotView(self._found.drawing())

    def action_adopt(self) -> None:
        self.finish(self._adopt)
