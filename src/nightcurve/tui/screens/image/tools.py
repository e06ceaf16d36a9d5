"""Tools that work on the image or the stack in view."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import format_value
from nightcurve.engine.frames.annotations import Annotation, with_annotations
from nightcurve.engine.frames.header_edit import read_cards, save_cards
from nightcurve.engine.frames.pictures import save_picture
from nightcurve.engine.imaging import image_tools
from nightcurve.engine.imaging import settings as how
from nightcurve.engine.imaging.alignment import align_images
from nightcurve.engine.imaging.image_files import ImageFile
from nightcurve.engine.imaging.image_output import SavedImages
from nightcurve.engine.imaging.snapshot import render_view, view_for_saving
from nightcurve.engine.reduction.preview.cursor_photometer import (
    CursorPhotometer,
    Reading,
    readings_table,
)
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.screens.image.editing import Editing
from nightcurve.tui.screens.image.stacks import Stack
from nightcurve.tui.screens.image.tool_dialogs import ReadingsDialog, tool_dialog
from nightcurve.tui.widgets.dialogs import ask, confirm


class Tools(Editing):
    ACTIONS = Actions(
        "image_tools",
        Action("menu", "T", "Choose a tool", hint="tools"),
        Action("profile", "p", "Seeing profile of the star at the cursor"),
        Action("header", "h", "View and edit the header"),
        Action("record", "R", "Record the measurement at the cursor"),
        Action("measurements", "D", "Show and save the recorded measurements"),
        Action("annotate", "a", "Annotate this place, or change its annotation"),
        Action("save_annotations", "", "Save the annotations in the frame's header"),
        Action("save_view", "E", "Save the view, with its overlay, as a picture"),
        Action("align", "", "Align the stack by stars or WCS"),
        Action("stabilise", "", "Stabilise the stack on the planet or comet at the cursor"),
        Action("combine", "", "Combine the stack: mean, median or sum"),
        Action("calculate", "", "Arithmetic and logic with a number, an image or a stack"),
        Action("reshape", "", "Crop, bin, flip or rotate"),
        Action("rgb", "", "Compose a colour picture from three frames"),
        Action("convert", "", "Save as FITS, TIFF, PNG or JPEG"),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self) -> None:
        super().__init__()
        self.readings: list[Reading] = []

    def action_menu(self) -> None:
        from nightcurve.tui.screens.image.lists import Lists

        self.offer("Tools", [*Tools.ACTIONS.actions[1:], *Lists.ACTIONS.actions])

    def action_profile(self) -> None:
        from nightcurve.engine.reduction.preview.image_charts import StarProfile, star_profile
        from nightcurve.tui.screens.image.plots import ProfileDialog

        arguments = self.shown, *self.cursor, self.by_hand, self.workspace.settings.photometry

        def show(found: StarProfile) -> None:
            radii = found.profile.radii
            what = f"The radii are {format_value(radii)}."
            apertures = self.workspace.settings.apertures
            if self.is_current:
                dialog = ProfileDialog(found, lambda: self.set_apertures(apertures, what, radii))
                self.app.push_screen(dialog)

        self.background(lambda: star_profile(*arguments), show, "profile")

    def action_header(self) -> None:
        from nightcurve.tui.screens.image.header_editor import HeaderEditor

        self.app.push_screen(HeaderEditor(self))

    def action_record(self) -> None:
        settings, exposure, cursor, radii = (
            self.workspace.settings,
            self.shown,
            self.cursor,
            self.radii,
        )

        def keep(reading: Reading) -> None:
            self.readings.append(reading)
            self.say(f"Measurement {len(self.readings)}: net {reading.net:.6g}. D shows the table.")

        if self.probe is not None and self.probe.exposure is exposure:
            keep(self.probe.read(*cursor, radii))
        else:
            self.background(
                lambda: CursorPhotometer(exposure, settings).read(*cursor, radii),
                keep,
                f"record {cursor}",
            )

    def action_measurements(self) -> None:
        from nightcurve.engine.formats.tables.table_writer import write_table

        if not self.readings:
            raise InputError("Nothing has been recorded. R records the measurement at the cursor.")

        def save() -> None:
            hint = "AstroImageJ's layout; commas if the name ends in .csv."
            table = readings_table(self.readings)
            self.ask_to_save("Save", "single.tbl", hint, lambda path: write_table(path, table))

        self.app.push_screen(ReadingsDialog(self.readings, save))

    def action_annotate(self) -> None:
        exposure, (x, y), radius = self.shown, self.cursor, self.radii[0]
        near = [n for n in exposure.annotations if abs(complex(n.x - 1 - x, n.y - 1 - y)) <= radius]
        note = near[0] if near else Annotation(x + 1, y + 1, radius=2 * radius)

        def accept(label: str) -> None:
            others = [other for other in exposure.annotations if other is not note]
            self.annotate(exposure, others + ([replace(note, label=label)] if label else []))

        ask(self.app, "Annotation", accept, note.label, "A blank label removes it.")

    def action_save_annotations(self) -> None:
        path, notes = self.shown.source.path, self.shown.annotations

        def save() -> None:
            save_cards(path, with_annotations(read_cards(path), notes))
            self.say(f"Saved {len(notes)} annotation(s) in {path.name}.")

        confirm(self.app, f"Write the annotations into the header of {path}?", save)

    def action_save_view(self) -> None:
        exposure = self.shown
        view = view_for_saving(self.view, exposure.pixels.shape, self.fitting)
        orientation = self.orientation if self.overlaid else how.Orientation()
        drawing = exposure.pyramid, view, self.look, self.shapes(), orientation
        name, hint = f"{exposure.source.path.stem}-view.png", "PNG, JPEG or TIFF."
        self.ask_to_save(
            "Save the view", name, hint, lambda p: save_picture(p, render_view(*drawing))
        )

    def action_align(self) -> None:
        self._align(how.Alignment())

    def action_stabilise(self) -> None:
        self._align(how.Alignment("object", (self.cursor[0] + 1.0, self.cursor[1] + 1.0)))

    def action_combine(self) -> None:
        self._tool("Combine", how.Combination(), "combined.fits", image_tools.combine_images, True)

    def action_calculate(self) -> None:
        self._tool("Arithmetic", how.Arithmetic(), "calculated", image_tools.calculate_images)

    def action_reshape(self) -> None:
        """The crop starts as the ruler's two ends, if it is in use."""
        corners = self.ruler_start and tuple(int(n) + 1 for n in (*self.ruler_start, *self.cursor))
        self._tool("Reshape", how.Reshaping(corners), "reshaped", image_tools.reshape_images)

    def action_convert(self) -> None:
        self._tool("Save as", how.Conversion(), "converted", image_tools.convert_images)

    def action_rgb(self) -> None:
        look = replace(self.look, negative=False)

        def compose(
            _: list[ImageFile], out: Path, channels: how.Channels, __: object
        ) -> SavedImages:
            return image_tools.compose_images(channels, out, look)

        paths = [str(stack.source.path) for stack in self.stacks[:3]]
        self._tool("Colour picture", how.Channels(*paths), "colour.png", compose, True)

    def _align(self, alignment: how.Alignment) -> None:
        reference = self.shown.source

        def align(*arguments: Any) -> SavedImages:
            return align_images(*arguments, reference=reference)  # type: ignore[misc]

        self._tool("Align to the frame in view", alignment, "aligned", align, True)

    def _tool(
        self,
        title: str,
        settings: Any,
        name: str,
        tool: Callable[..., SavedImages],
        whole: bool = False,
    ) -> None:
        """Ask for a tool's settings, run it, and open what it wrote."""
        source, stack = self.shown.source, self.stacks[0]
        dropped = self.workspace.settings.frames.excluded if stack.is_night else ()
        kept = [other for other in stack.sources if other.name not in dropped] or [source]

        def finished(outcome: SavedImages) -> None:
            self.show_stack(Stack([ImageFile(path) for path in outcome.written]))
            self.say(
                " ".join(
                    [
                        outcome.summary,
                        *map(self.host.worded, outcome.findings[:2]),
                        "w switches back.",
                    ]
                )
            )

        def start(settings: Any, everything: bool, out: Path) -> None:
            self.claim(out)
            sources = kept if everything else [source]
            self.run_errand(
                title, lambda progress: tool(sources, out, settings, progress), finished
            )

        out = self.unused_path(name)
        self.app.push_screen(tool_dialog(title, settings, out, whole, start))
