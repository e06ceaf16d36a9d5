"""The viewer's state, and drawing it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.content import Content
from textual.timer import Timer
from textual.widgets import Static

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import shortened
from nightcurve.engine.common.text import plain
from nightcurve.engine.imaging.aperture_edits import Apertures, index_near, placed_at
from nightcurve.engine.imaging.bearings import Point, measure_between, orientation_of
from nightcurve.engine.imaging.image_files import LoadedImage
from nightcurve.engine.imaging.overlay import (
    Line,
    Mark,
    Shape,
    annotation_marks,
    aperture_marks,
    guide_marks,
)
from nightcurve.engine.imaging.settings import Display, Orientation
from nightcurve.engine.imaging.viewport import Viewport
from nightcurve.engine.night.viewer_state import Viewing, remember_viewing
from nightcurve.engine.photometry.apertures import aperture_name
from nightcurve.engine.photometry.settings import Radii
from nightcurve.engine.reduction.preview.cursor_photometer import CursorPhotometer, radii_on
from nightcurve.engine.reduction.preview.measured_apertures import Reduction
from nightcurve.engine.reduction.preview.reference_field import ReferenceField
from nightcurve.tui.graphics import detect_graphics
from nightcurve.tui.screens.image.errands import Errands
from nightcurve.tui.screens.image.panel import Panel, Readout
from nightcurve.tui.screens.image.stacks import Stack
from nightcurve.tui.widgets.frame_scene import Hint, Scene, star_hints
from nightcurve.tui.widgets.frame_view import FrameView

# Not q, o or r, which work everywhere; nor f and g, which stay useful while labels are up.
HINT_KEYS = "asdhjklewtyuipzxcvbnm"
_CELLS_TO_A_HINT = 16
_MOST_HINTS = 120
_LOW_BANDWIDTH_BYTES = 24_000


class Viewer(Errands):
    DEFAULT_CSS = """
    Viewer #title { height: 1; padding: 0 1; text-wrap: nowrap; text-overflow: ellipsis; }
    Viewer #picture { width: 1fr; height: 1fr; }
    Viewer #nothing { width: 1fr; height: 1fr; content-align: center middle; text-align: center; }
    """

    def __init__(self) -> None:
        super().__init__()
        self.stacks: list[Stack] = []  # the one in view comes first
        self.exposure: LoadedImage | None = None
        self.field: ReferenceField | None = None
        self.reduction: Reduction | None = None
        self.probe: CursorPhotometer | None = None
        self.problem = ""
        self.view = Viewport(1, 2, 0, 0, 1)
        self.fitting = True
        self.cursor: Point = (0, 0)
        self.cursor_moved = False
        self.look, self.by_hand = Display(), Orientation()
        self.overlaid, self.bare_rings = True, False
        self.labelling, self.typed = False, ""
        self.held: int | None = None  # the aperture that is being moved
        self.ruler_start: Point | None = None  # the ruler's fixed end
        self.player: Timer | None = None
        self.picture, self.panel = FrameView(id="picture"), Panel()
        self._title, self._nothing = Static(id="title"), Static(id="nothing")

    def compose_page(self) -> ComposeResult:
        yield self._title
        with Horizontal():
            yield self.picture
            yield self._nothing
            yield self.panel

    @property
    def shown(self) -> LoadedImage:
        if self.exposure is None:
            if self.stacks or self.workspace.settings.frames.source:
                raise InputError(self.problem or "The image is still being read.")
            raise InputError("No image is open. Press o to open a folder or a frame.")
        return self.exposure

    @property
    def radii(self) -> Radii:
        given = self.workspace.settings.photometry.radii or (
            self.reduction and self.reduction.radii
        )
        if self.field is not None:
            return given or radii_on(self.field.stars)
        return given or radii_on(self.shown.stars if self.shown.surveyed else None)

    @property
    def apertures(self) -> Apertures:
        """The user's; or, where they left the comparisons to the reduction, those that it used."""
        settings, reduction = self.workspace.settings, self.reduction
        return (
            reduction.apertures
            if reduction and reduction.completes(settings)
            else settings.apertures
        )

    @property
    def unticked(self) -> set[int]:
        """The comparisons that the light curve leaves out. Like a table, it names them T."""
        analysis, reduction, apertures = self.workspace.analysis, self.reduction, self.apertures
        if not (analysis and reduction) or analysis.stale:
            return set()
        if len(apertures) != len(reduction.apertures):
            return set()
        comparisons = (n for n, aperture in enumerate(apertures) if aperture.role == "comparison")
        return {index for index in comparisons if index + 1 not in analysis.state.comparisons}

    def name_of(self, index: int) -> str:
        return aperture_name(
            index, "target" if index in self.unticked else self.apertures[index].role
        )

    def aperture_positions(self) -> np.ndarray:
        if self.field is None:
            return np.full((len(self.apertures), 2), np.nan)
        xy = self.field.positions(self.apertures, self.shown.source)
        if self.held is not None and self.held < len(xy):
            xy[self.held] = self.cursor
        return xy

    def aperture_at_cursor(self) -> int | None:
        return index_near(self.aperture_positions(), self.cursor, self.radii[0])

    @property
    def orientation(self) -> Orientation:
        return orientation_of(self.shown.wcs, self.shown.pixels.shape, self.by_hand)

    def hints(self) -> list[Hint]:
        if not self.labelling or not self.shown.surveyed:
            return []
        most = min(self.view.width * self.view.height // 2 // _CELLS_TO_A_HINT, _MOST_HINTS)
        return star_hints(self.view, self.shown.stars.xy.tolist(), HINT_KEYS, most)

    def shapes(self) -> list[Shape]:
        shapes: list[Shape] = [Line(self.ruler_start, self.cursor)] if self.ruler_start else []
        if self.overlaid:
            here = placed_at(self.apertures, self.aperture_positions())
            marks = aperture_marks(
                here, self.radii[:1] if self.bare_rings else self.radii, self.unticked
            )
            if self.bare_rings:
                return [
                    *shapes,
                    *(replace(mark, label="") for mark in marks if isinstance(mark, Mark)),
                ]
            shapes += marks + annotation_marks(self.shown.annotations)
        return shapes

    @property
    def hides_noise(self) -> bool:
        return bool(self.host.preferences.low_bandwidth) or self.picture.graphics == "plain"

    def draw(self) -> None:
        """Bring the picture, the title and the panel up to date."""
        exposure = self.exposure
        self.picture.display, self._nothing.display = exposure is not None, exposure is None
        self.panel.display = exposure is not None
        self._title.update(self._heading(), layout=False)
        if exposure is None:
            waiting = "Reading…" if self.stacks or self.workspace.settings.frames.source else ""
            self._nothing.update(Content(plain(self.problem or waiting or "Nothing is open.")))
            self.picture.show(None)
        elif self.picture.size.area:
            self._lay_out(exposure)
            self.picture.show(self._scene(exposure))
            self._title.update(self._heading(), layout=False)
            self.panel.show(self._readout(exposure), self.look, self.picture.graphics)

    def restyle(self) -> None:
        """Draw after a change to how frames are shown, and keep it with the night."""
        self.draw()
        viewing = Viewing(self.look, self.by_hand, self.view.flip_x, self.view.flip_y)
        with suppress(OSError):  # a read-only night can still be looked at
            remember_viewing(self.workspace.out, viewing)

    def on_frame_view_resized(self) -> None:
        self.host.guarded(self.draw)

    def move_cursor(self, x: float, y: float) -> None:
        """To the nearest pixel of the frame; the view follows if it has to."""
        height, width = self.shown.pixels.shape
        self.cursor_moved = True
        self.cursor = min(max(round(x), 0), width - 1), min(max(round(y), 0), height - 1)
        if not self.view.shows(*self.cursor):
            centred = replace(self.view, x=self.cursor[0], y=self.cursor[1])
            self.view = centred.within(self.shown.pixels.shape)
        self.draw()

    def limits(self) -> tuple[float, float]:
        """The black and white points in use."""
        return self.shown.pyramid.limits(self.look, self.picture.dot_scale, self.hides_noise)

    def stop_playing(self) -> bool:
        """Whether there was anything to stop."""
        player, self.player = self.player, None
        if player is not None:
            player.stop()
        return player is not None

    def _lay_out(self, exposure: LoadedImage) -> None:
        chosen = self.host.preferences.graphics
        coloured = self.app.console.color_system in ("256", "truecolor") and not self.app.no_color
        detected = detect_graphics(self.picture.terminal, coloured)
        self.picture.graphics = detected if chosen == "auto" else chosen
        width, height = self.picture.size
        self.view = replace(self.view, width=width, height=2 * height, aspect=self.picture.aspect)
        whole = self.view.fitted(exposure.pixels.shape)
        self.fitting = self.fitting or self.view.scale > whole.scale
        if self.fitting:
            self.view = whole

    def _scene(self, exposure: LoadedImage) -> Scene:
        guides = guide_marks(self.view, self.orientation) if self.overlaid else []
        hints = tuple(hint for hint in self.hints() if hint.keys.startswith(self.typed))
        shapes = (*self.shapes(), *guides)
        scene = Scene(exposure.pyramid, self.view, self.look, shapes, self.cursor, hints)
        budget = _LOW_BANDWIDTH_BYTES if self.host.preferences.low_bandwidth else None
        return replace(scene, hide_noise=self.hides_noise, budget=budget)

    def _readout(self, exposure: LoadedImage) -> Readout:
        ready = self.probe is not None and self.probe.exposure is exposure
        ruler = self.ruler_start and measure_between(
            self.ruler_start, self.cursor, exposure.wcs, self.by_hand
        )
        return Readout(
            exposure,
            self.view,
            self.cursor,
            self.probe.read(*self.cursor, self.radii) if self.probe and ready else None,
            self.radii,
            self.orientation.scale,
            ruler,
            self.apertures,
            self.unticked,
            self.aperture_at_cursor(),
        )

    def _heading(self) -> Content:
        if not self.stacks:
            return Content("")
        stack = self.stacks[0]
        source = self.exposure.source if self.exposure else stack.source
        count = len(stack.sources)
        number = stack.sources.index(source) + 1 if source in stack.sources else 0
        source = stack.sources[number - 1] if number else source
        facts = [f"{number}/{count}"] if count > 1 and number else []
        if self.field and source == self.field.reference and count > 1:
            facts.append("reference")
        dropped = stack.is_night and source.name in self.workspace.settings.frames.excluded
        if self.exposure:
            facts += _view_facts(self.view, self.look)
            facts.append(self.picture.graphics)
            facts += ["low bandwidth"] if self.host.preferences.low_bandwidth else []
        room = max(12, self.size.width - 36)
        name = shortened(source.name, room, keep_end=True)
        return Content.assemble(
            (plain(name), "bold"),
            (" DROPPED" if dropped else "", "bold $error"),
            ("".join(f" · {fact}" for fact in facts), "dim"),
        )


def _view_facts(view: Viewport, look: Display) -> list[str]:
    zoom = f"1:{view.scale:.3g}" if view.scale >= 1 else f"{1 / view.scale:.3g}:1"
    flips = "x" * view.flip_x + "y" * view.flip_y
    stretch = look.stretch if look.contrast == "auto" else f"{look.stretch}, {look.contrast}"
    return [zoom, *([f"flip {flips}"] if flips else []), stretch]
