"""Placing and changing apertures on the picture."""

from dataclasses import replace

from textual import events

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.imaging import aperture_edits as edit
from nightcurve.engine.imaging.bearings import Point
from nightcurve.engine.imaging.image_files import ImageFile
from nightcurve.engine.photometry.apertures import Aperture, aperture_name
from nightcurve.engine.reduction.preview.cursor_photometer import nearest_star
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.screens.image.editing import Editing
from nightcurve.tui.screens.image.viewer import HINT_KEYS


class Picking(Editing):
    ACTIONS = Actions(
        "apertures",
        Action("add", "enter,space", "Put an aperture on the star at the cursor", hint="pick"),
        Action("labels", "f", "Label the stars, to pick one by its letters", hint="labels"),
        Action("add_here", "exclamation_mark", "Put an aperture exactly here, not centroided"),
        Action("role", "t", "Switch between target and comparison"),
        Action("only_target", "asterisk", "Make this star the one target, T1"),
        Action("delete", "x,delete,backspace", "Delete the aperture", hint="delete"),
        Action("move", "m", "Pick the aperture up, to put it down elsewhere"),
        Action("centroid", "c", "Turn its centroiding off or on"),
        Action("magnitude", "M", "Enter its magnitude"),
        Action("moving", "A", "Mark where a moving target is in this frame"),
        Action("next_aperture", "tab", "Go to the next aperture", call="aperture(1)"),
        Action("previous_aperture", "shift+tab", "Go to the previous one", call="aperture(-1)"),
        Action("undo", "u", "Undo", call="history(False)"),
        Action("redo", "U,ctrl+r", "Redo", call="history(True)"),
        Action("cancel", "escape", "Stop labelling, moving, playing or a tool at work"),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self) -> None:
        super().__init__()
        self._placed_in: dict[tuple[float | None, float | None], ImageFile] = {}

    def on_key(self, event: events.Key) -> None:
        if not self.labelling or self.exposure is None or event.key not in set(HINT_KEYS):
            return
        event.stop()
        event.prevent_default()
        hints, typed = {hint.keys: hint.star for hint in self.hints()}, self.typed + event.key
        self.typed = typed if any(keys.startswith(typed) for keys in hints) else ""
        if typed in hints:
            self.move_cursor(*hints[typed])
            self.host.guarded(self.action_add)
        self.draw()

    def action_labels(self) -> None:
        self.labelling, self.typed = not self.labelling, ""
        self.host.changed()

    def action_cancel(self) -> None:
        if self.errand:
            self.cancelled.set()
            self.errand = ""
            self.say("Cancelled. Files already written are kept.")
        elif not self.stop_playing():
            self.labelling, self.typed, self.held, self.ruler_start = False, "", None, None
        self.host.changed()

    def action_add(self) -> None:
        cursor = self.cursor if self.exposure else None

        def pick() -> None:
            self.move_cursor(*cursor or self.cursor)
            self._pick()

        self.when_ready(pick)

    def _pick(self) -> None:
        self.labelling, self.typed = False, ""
        if self.held is not None and self.held < len(self.apertures):
            self._put_down(self.held)
        elif (index := self._occupant()) is not None:
            self.say(f"{self.name_of(index)} is here already; t switches its role, x deletes it.")
            self.draw()
        else:
            self._add(self._star(), Aperture())

    def action_add_here(self) -> None:
        self._add(self.cursor, Aperture(centroid=False))

    def action_role(self) -> None:
        index = self._occupant()
        if index is None:
            self._add(self._star(), Aperture(role="target"))
        else:
            changed = edit.with_other_role(self.apertures, index)
            name = aperture_name(index, changed[index].role)
            self.set_apertures(changed, f"{self.name_of(index)} is now {name}.")

    def action_only_target(self) -> None:
        index = self._occupant()
        star = self._new(self._star(), Aperture()) if index is None else self.apertures[index]
        others = self.apertures if index is None else edit.without(self.apertures, index)
        comparisons = [aperture for aperture in others if aperture.role != "target"]
        self.set_apertures((replace(star, role="target"), *comparisons), "This star is now T1.")

    def action_delete(self) -> None:
        index = self._selected()
        self.set_apertures(edit.without(self.apertures, index), f"Deleted {self.name_of(index)}.")

    def action_move(self) -> None:
        if self.held is not None:
            self.action_add()
        else:
            self.held = self._selected()
            self.host.changed()

    def action_centroid(self) -> None:
        index = self._selected()
        centroid = not self.apertures[index].centroid
        what = "is centroided" if centroid else "follows the field without centroiding"
        self.change_aperture(index, replace(self.apertures[index], centroid=centroid), what)

    def action_magnitude(self) -> None:
        self.ask_magnitude(self._selected())

    def action_moving(self) -> None:
        targets = [n for n, aperture in enumerate(self.apertures) if aperture.role == "target"]
        if not targets:
            raise InputError("Pick the target in one frame first, then mark it in a later one.")
        index, field = targets[-1], self.night_field()
        aperture, star = self.apertures[index], self._star()
        self.on_reference(star)
        start = self._placed_in.get((aperture.x, aperture.y), field.reference)
        start = start if field.placement(start) else field.reference
        moving = field.with_end(aperture, start, self.shown.source, star)
        self.change_aperture(index, moving, "now follows a line through its two positions")

    def action_aperture(self, step: int) -> None:
        xy = self.aperture_positions().tolist()
        in_frame = [n for n, point in enumerate(xy) if self.shown.holds(*point)]
        if not in_frame:
            raise InputError("There is no aperture on this image. Enter adds one.")
        here = self.aperture_at_cursor()
        place = in_frame.index(here) + step if here in in_frame else 0
        self.move_cursor(*xy[in_frame[place % len(in_frame)]])

    def action_history(self, forward: bool) -> None:
        self.step_history(forward)

    def _star(self) -> Point:
        """The centre of the star at the cursor; the cursor itself if there is none."""
        if self.probe is not None and self.probe.exposure is self.shown:
            reading = self.probe.read(*self.cursor, self.radii)
            if reading.on_star:
                return reading.x, reading.y
        return nearest_star(self.shown, *self.cursor, self.radii[0]) or self.cursor

    def _occupant(self) -> int | None:
        return edit.index_near(self.aperture_positions(), self._star(), self.radii[0] / 2)

    def _selected(self) -> int:
        index = self.aperture_at_cursor()
        if index is None:
            raise InputError("There is no aperture at the cursor. Tab goes to the next one.")
        return index

    def _new(self, point: Point, like: Aperture) -> Aperture:
        aperture = edit.moved_to(like, self.on_reference(point))
        self._placed_in[aperture.x, aperture.y] = self.shown.source
        return aperture

    def _add(self, point: Point, like: Aperture) -> None:
        aperture = self._new(point, like)
        apertures = edit.with_added(self.apertures, [aperture])
        index = len(apertures) - 1 if apertures[-1] is aperture else 0
        name = aperture_name(index, apertures[index].role)
        where = " of the reference frame" * (self.shown.source != self.night_field().reference)
        self.set_apertures(apertures, f"{name} is at {aperture.x:g},{aperture.y:g}{where}.")

    def _put_down(self, index: int) -> None:
        aperture = replace(self.apertures[index], end_frame="", end_x=None, end_y=None)
        moved = self._new(self._star() if aperture.centroid else self.cursor, aperture)
        self.change_aperture(index, moved, f"is now at {moved.x:g},{moved.y:g}")
