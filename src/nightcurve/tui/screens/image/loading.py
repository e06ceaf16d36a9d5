"""Keeping the viewer in step with the workspace, and reading images without holding up keys."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.common.undo import History
from nightcurve.engine.frames.annotations import Annotation
from nightcurve.engine.imaging.image_files import ImageCache, ImageFile, LoadedImage, list_images
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.viewer_state import recall_viewing
from nightcurve.engine.photometry.detection import Stars
from nightcurve.engine.reduction.preview.cursor_photometer import CursorPhotometer
from nightcurve.engine.reduction.preview.measured_apertures import read_reduction
from nightcurve.engine.reduction.preview.reference_field import ReferenceField, open_field
from nightcurve.tui.screens.image.stacks import Stack
from nightcurve.tui.screens.image.viewer import Viewer
from nightcurve.tui.workspace import Workspace

_SURVEYED_AT_ONCE = 3_000_000  # pixels; a larger frame is shown before its stars are found


class Loading(Viewer):
    def __init__(self) -> None:
        super().__init__()
        self.shelf = ImageCache()
        self.solution: tuple[Wcs, Stars] | None = None  # carried to every frame of its field
        self.previous: ImageFile | None = None
        self.history = History[NightSettings]()
        self.reading = False
        self._unsaved: dict[ImageFile, list[Annotation]] = {}
        self._opened: Workspace | None = None
        self._listed: object = None
        self._offer_labels = self._listing = False
        self._waiting: list[Callable[[], object]] = []

    def reload(self) -> None:
        workspace, settings = self.workspace, self.workspace.settings
        if workspace is not self._opened:
            self._opened, self._listed = workspace, None
            self.forget()
            self.host.guarded(self._recall)
            self._offer_labels = workspace.image is None and not workspace.results
        if workspace.image is not None:
            path, workspace.image = workspace.image, None
            self._show_path(path)
        ends = {aperture.end_frame for aperture in settings.apertures} - {""}
        listing = (
            settings.frames,
            ends,
            settings.layout,
            settings.instrument,
            workspace.status.total,
        )
        # A frame that was asked for by name is shown before the rest of its folder is read.
        if listing != self._listed and settings.frames.source and not self.reading:
            self._listed, self._listing = listing, True
            self.background(self._read_night, self._adopt_night, "night", self._no_night)
        if self._offer_labels:
            self._offer_labels, self.labelling = False, not settings.apertures
        self._read_reduction()
        self._start_on_target()
        self.draw()
        while self._waiting and not self.starting:
            self.host.guarded(self._waiting.pop(0))

    @property
    def starting(self) -> bool:
        """Whether the first image, or the night around it, is still being read."""
        return (self.exposure is None and self.reading) or (self.field is None and self._listing)

    def when_ready(self, action: Callable[[], object]) -> None:
        """Keys may be typed ahead of the first picture."""
        if self.starting:
            self._waiting.append(action)
        else:
            action()

    def forget(self) -> None:
        """Close everything: another night has been opened."""
        self.stop_playing()
        self.history.clear()
        self._waiting.clear()
        self._listing = False
        self.stacks, self.problem = [], ""
        self.exposure = self.field = self.probe = self.solution = self.previous = None
        self.held = self.ruler_start = None
        self.labelling, self.fitting, self.cursor_moved = False, True, False

    def open_stack(self, where: Path) -> None:
        """Open images beside those already open."""
        layout = self.workspace.settings.layout
        self.background(lambda: Stack(list_images(where, layout)), self.show_stack, "open")

    def annotate(self, exposure: LoadedImage, notes: list[Annotation]) -> None:
        """Change an image's annotations in memory; its file is written only on request."""
        exposure.annotations = self._unsaved[exposure.source] = notes
        self.overlaid = True
        self.say(f"{len(notes)} annotation(s), not yet in the file: T offers to save them there.")
        self.draw()

    def show_stack(self, stack: Stack) -> None:
        self.stacks = [stack, *(other for other in self.stacks if other is not stack)]
        self.load()

    def load(self) -> None:
        """Show the front stack's current image. Keys may run ahead; the last one wins."""
        if self.reading or not self.stacks:
            return
        source, layout = self.stacks[0].source, self.workspace.settings.layout
        follow = self.exposure is not None

        def read() -> LoadedImage:
            exposure = self.shelf.load(source, layout)
            if exposure.pixels.size > _SURVEYED_AT_ONCE:
                exposure.pyramid.layer(1)
            elif follow:
                self._survey(exposure)
            return exposure

        self.reading = True
        self.background(
            read,
            lambda exposure: self._loaded(source, exposure, ""),
            "load",
            lambda message: self._loaded(source, None, message),
        )

    def survey(self) -> None:
        """Find the stars of the image in view and place it, then start the photometer on it."""
        exposure, settings = self.exposure, self.workspace.settings
        if exposure is None:
            return

        def start_probe() -> CursorPhotometer:
            probe = CursorPhotometer(exposure, settings)
            probe.read(0, 0)  # loads the compiled photometer, which takes a while the first time
            return probe

        def surveyed(_: None) -> None:
            self._start_on_target()
            self.draw()
            self.background(start_probe, self._adopt_probe, "probe")

        self.background(lambda: self._survey(exposure), surveyed, "survey")

    def _recall(self) -> None:
        viewing = recall_viewing(self.workspace.out)
        self.look, self.by_hand = viewing.display, viewing.orientation
        self.view = replace(self.view, flip_x=viewing.flip_x, flip_y=viewing.flip_y)

    def _read_reduction(self) -> None:
        analysis, field, self.reduction = self.workspace.analysis, self.field, None
        if analysis is not None and analysis.night is not None and field is not None:
            self.reduction = read_reduction(analysis.night, field)
            if self.reduction and self.reduction.wcs and field.wcs is None:
                field.wcs = self.reduction.wcs
                self.survey()

    def _start_on_target(self) -> None:
        if self.exposure is not None and not self.cursor_moved and self.apertures:
            x, y = self.aperture_positions()[0].tolist()
            if self.exposure.holds(x, y):
                self.move_cursor(x, y)

    def _survey(self, exposure: LoadedImage) -> None:
        field, solution = self.field, self.solution
        stars = exposure.stars
        if field is not None:
            field.locate(exposure)
        if solution is None and field is not None and field.wcs is not None:
            solution = field.wcs, field.stars
        if solution is not None and (exposure.wcs is None or self.solution is not None):
            from nightcurve.engine.astrometry.plate_solving import carry_wcs

            wcs = solution[0] if solution[1] is stars else carry_wcs(*solution, stars)
            exposure.wcs = wcs or exposure.wcs

    def _adopt_probe(self, probe: CursorPhotometer) -> None:
        self.probe = probe
        self.draw()

    def _loaded(self, source: ImageFile, exposure: LoadedImage | None, problem: str) -> None:
        self.reading = False
        if any(source in stack.sources for stack in self.stacks):
            before, self.exposure, self.problem = self.exposure, exposure, problem
            if before is not None and before.source != source:
                self.previous = before.source
            if exposure is not None:
                exposure.annotations = self._unsaved.get(source, exposure.annotations)
                self._keep_place(before, exposure)
            self.survey()
        if self.stacks and self.stacks[0].source != source:
            self.load()
        self.host.changed()

    def _keep_place(self, before: LoadedImage | None, exposure: LoadedImage) -> None:
        """Keep the cursor on its star and that star where it was on the screen."""
        height, width = exposure.pixels.shape
        if before is None or before.pixels.shape != exposure.pixels.shape:
            # Only a zoomed view outlives an unreadable frame between two good ones.
            if before is not None or self.fitting or not exposure.holds(*self.cursor):
                self.cursor, self.fitting = (width // 2, height // 2), True
            self.ruler_start = None
            return
        moved = self.field and self.field.carry(self.cursor, before.source, exposure.source)
        if moved and exposure.holds(*moved):
            (old_x, old_y), self.cursor = self.cursor, (round(moved[0]), round(moved[1]))
            x, y = self.view.x + self.cursor[0] - old_x, self.view.y + self.cursor[1] - old_y
            self.view = replace(self.view, x=x, y=y)
        if self.probe is not None and exposure.pixels.size <= _SURVEYED_AT_ONCE:
            self.probe = CursorPhotometer(exposure, self.workspace.settings)

    def _show_path(self, path: Path) -> None:
        self.labelling = self._offer_labels = False
        for stack in self.stacks:
            if (index := stack.find(path)) is not None:
                stack.index = index
                self.show_stack(stack)
                return
        self.show_stack(Stack([ImageFile(path)]))

    def _read_night(self) -> tuple[Workspace, list[ImageFile], ReferenceField]:
        workspace = self.workspace
        return workspace, *open_field(workspace.settings, self.shelf, self.field)

    def _adopt_night(self, night: tuple[Workspace, list[ImageFile], ReferenceField]) -> None:
        workspace, sources, field = night
        if workspace is not self.workspace:
            return
        self.field, self._listing = field, False
        stack = Stack(sources or [field.reference], is_night=True)
        stack.index = stack.find(field.reference.path) or 0
        # The night takes the place of its earlier listing, and of a frame of it opened alone.
        merged = [
            other
            for other in self.stacks
            if other.is_night
            or (len(other.sources) == 1 and stack.find(other.source.path) is not None)
        ]
        place = self.stacks.index(merged[0]) if merged else len(self.stacks)
        if merged:
            source = merged[0].source
            kept = (
                stack.sources.index(source) if source in stack.sources else stack.find(source.path)
            )
            stack.index = stack.index if kept is None else kept
        self.stacks = [other for other in self.stacks if other not in merged]
        self.stacks.insert(place, stack)
        self.load()

    def _no_night(self, message: str) -> None:
        self._listing = False
        if not self.stacks:
            self.problem = message
        self.host.changed()
