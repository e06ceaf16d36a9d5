"""Stepping through a stack, and between the stacks that are open."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import describe, format_value, parse_value, set_path
from nightcurve.engine.imaging.aperture_edits import placed_at
from nightcurve.engine.imaging.image_files import ImageFile
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.preferences import Preferences
from nightcurve.tui.screens.image.loading import Loading
from nightcurve.tui.screens.image.stacks import Stack
from nightcurve.tui.widgets.dialogs import ask, choose


class Stepping(Loading):
    ACTIONS = Actions(
        "frames",
        Action("next", "full_stop,pagedown", "Next frame", hint="frame", call="frame(1)"),
        Action("previous", "comma,pageup", "Previous frame", call="frame(-1)"),
        Action("first", "home", "First frame", call="frame_at(0)"),
        Action("last", "end", "Last frame", call="frame_at(-1)"),
        Action("choose_frame", "number_sign", "Go to a frame by number or name"),
        Action("play", "P", "Play the stack, or stop"),
        Action("play_rate", "", "Set how fast the stack plays"),
        Action("blink", "b", "Blink this image with the one before, or stop"),
        Action("drop", "d", "Drop this frame from the night, or bring it back"),
        Action("make_reference", "", "Make this frame the reference"),
        Action("open_beside", "O", "Open another image or stack"),
        Action("next_stack", "w", "Switch to the next open image or stack"),
        Action("close_stack", "ctrl+w", "Close this image or stack"),
    )
    BINDINGS = ACTIONS.bindings

    @property
    def stack(self) -> Stack:
        if not self.stacks:
            raise InputError("No image is open. Press o to open a folder or a frame.")
        return self.stacks[0]

    def action_frame(self, step: int) -> None:
        self.action_frame_at(min(max(self.stack.index + step, 0), len(self.stack.sources) - 1))

    def action_frame_at(self, index: int) -> None:
        self.stack.index = index % len(self.stack.sources)
        self.load()

    def action_choose_frame(self) -> None:
        dropped = self.workspace.settings.frames.excluded
        names = [
            f"{number:>4}  {source.name}" + "  dropped" * (source.name in dropped)
            for number, source in enumerate(self.stack.sources, 1)
        ]
        choose(self.app, "Go to frame", names, self.action_frame_at, self.stack.index)

    def action_play(self) -> None:
        if len(self.stack.sources) < 2:
            raise InputError("There is only one image to play. Open a folder with O.")
        rate = self.host.preferences.play_rate or (1 if self.host.preferences.low_bandwidth else 5)
        self._repeat(1 / rate, lambda: self.action_frame_at(self.stack.index + 1))

    def action_play_rate(self) -> None:
        spec, preferences = describe(Preferences)["play_rate"], self.host.preferences

        def accept(text: str) -> None:
            self.host.preferences = replace(preferences, play_rate=parse_value(spec, text))

        title = f"{spec.label} ({spec.unit})"
        ask(self.app, title, accept, format_value(preferences.play_rate), spec.help)

    def action_blink(self) -> None:
        stack = self.stack
        other = self.previous or stack.sources[(stack.index + 1) % len(stack.sources)]
        pair = [stack.source, other]
        if other == stack.source:
            raise InputError("There is no second image to blink. Open one with O.")

        def swap() -> None:
            pair.reverse()
            self._show_source(pair[0])

        self.fitting = False  # so that the view follows the stars
        self._repeat(1.0 if self.host.preferences.low_bandwidth else 0.6, swap)

    def on_screen_suspend(self) -> None:
        self.stop_playing()

    def action_drop(self) -> None:
        settings, stack, field = self.workspace.settings, self.stack, self.field
        if not stack.is_night or field is None:
            raise InputError("This image is not one of the night's frames.")
        name, dropped = stack.source.name, settings.frames.excluded
        kept = tuple(other for other in dropped if other != name)
        dropping = kept == dropped
        # The earliest frame is the reference unless one is named, and the pixels refer to it.
        if self.apertures and field.reference not in stack.sources[: stack.index]:
            settings = set_path(settings, "frames.reference", str(field.reference.path))
        excluded = (*kept, name) if dropping else kept
        self.host.change_settings(set_path(settings, "frames.excluded", excluded))
        self.say(f"{name} is {'dropped; d brings it back' if dropping else 'back'}.")

    def action_make_reference(self) -> None:
        source, settings = self.shown.source, self.workspace.settings
        if not self.stack.is_night or source.plane:
            raise InputError("The reference must be one of the night's frames, or a cube's first.")
        if settings.apertures:
            if self.field is None or self.field.placement(source) is None:
                raise InputError("The apertures cannot be carried here: the stars do not match.")
            xy = self.field.positions(settings.apertures, source)
            settings = set_path(settings, "apertures", placed_at(settings.apertures, xy))
        self.history.clear()
        self.host.change_settings(set_path(settings, "frames.reference", str(source.path)))
        self.say(f"Positions now refer to {source.name}.")

    def action_open_beside(self) -> None:
        hint = "A frame, a folder or a pattern: FITS, TIFF, PNG or JPEG. The night stays open."
        start = f"{self.stacks[0].source.path.parent}/" if self.stacks else ""
        ask(self.app, "Open beside", self._open_typed, start, hint, path=True)

    def action_next_stack(self) -> None:
        if len(self.stacks) < 2:
            raise InputError("Nothing else is open. O opens another image or stack.")
        self.stacks = [*self.stacks[1:], self.stacks[0]]
        self.load()
        self.say(f"{self.stack.name}; {len(self.stacks)} are open.")

    def action_close_stack(self) -> None:
        if self.stack.is_night or len(self.stacks) == 1:
            raise InputError("The night and the last image stay open. Press o to open another.")
        self.stop_playing()
        self.stacks.pop(0)
        self.load()

    def _open_typed(self, text: str) -> None:
        self.open_stack(Path(text).expanduser().absolute())

    def _show_source(self, source: ImageFile) -> None:
        for stack in self.stacks:
            if source in stack.sources:
                stack.index = stack.sources.index(source)
                self.show_stack(stack)
                return

    def _repeat(self, seconds: float, advance: Callable[[], None]) -> None:
        def tick() -> None:
            if self.stacks and not self.reading:
                advance()

        if not self.stop_playing():
            self.player = self.set_interval(seconds, tick)
        self.show_bars()
