"""The aperture list, and the suggested comparisons."""

from collections.abc import Callable
from dataclasses import replace

from textual import events
from textual.content import Content

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import format_value
from nightcurve.engine.imaging import aperture_edits as edit
from nightcurve.engine.imaging.overlay import Mark
from nightcurve.engine.night.settings import parse_star
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.comparison_stars import Candidate
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.screens.image.night_apertures import NightApertures
from nightcurve.tui.screens.image.viewer import Viewer
from nightcurve.tui.widgets.dialogs import ask
from nightcurve.tui.widgets.rows_dialog import RowsDialog
from nightcurve.tui.wording import in_screen_terms

_POSITION = 'X,Y in the reference frame, or J2000 "RA DEC".'


class ApertureList(RowsDialog):
    ACTIONS = Actions(
        "listed_aperture",
        Action("add", "a,insert", "Add stars by position", hint="add"),
        Action("open_row", "enter", "Edit the position", hint="edit"),
        Action("role", "t", "Switch between target and comparison", hint="role"),
        Action("delete", "delete,backspace", "Delete the aperture", hint="delete"),
        Action("magnitude", "M,m", "Enter its magnitude", hint="mag"),
        Action("centroid", "c", "Turn its centroiding off or on", hint="centroid"),
        Action("undo", "u", "Undo", hint="undo", call="history(False)"),
        Action("redo", "U", "Redo", call="history(True)"),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self, stars: NightApertures) -> None:
        super().__init__("Apertures", f"{'':5}{'x':>8} {'y':>8}  {'RA and Dec':<24}{'mag':>7}")
        self._stars = stars

    def rows(self) -> list[Content]:
        apertures = edit.with_sky_positions(self._stars.apertures, self._stars.night_field().wcs)
        if not apertures:
            self.tell("Press a to type positions, or paste a list with one star a line.")
        return [
            _row(self._stars.name_of(index), aperture) for index, aperture in enumerate(apertures)
        ]

    def on_paste(self, event: events.Paste) -> None:
        self.attempt(self._add, event.text)

    def action_add(self) -> None:
        ask(self.app, "Add stars", self._add, help=f"{_POSITION} Separate several with semicolons.")

    def action_open_row(self) -> None:
        if not self._stars.apertures:
            self.action_add()
            return
        index, old = self.index, self._stars.apertures[self.index]

        def place(text: str) -> None:
            new = parse_star(text, old.role)
            self._check([new])
            self._change(index, replace(old, x=new.x, y=new.y, ra=new.ra, dec=new.dec))

        text = str(old.coords) if old.x is None else format_value((old.x, old.y))
        ask(self.app, f"Position of {self._stars.name_of(index)}", place, text, _POSITION)

    def action_role(self) -> None:
        if self._stars.apertures:
            self._change(
                self.index, edit.with_other_role(self._stars.apertures, self.index)[self.index]
            )

    def action_centroid(self) -> None:
        if self._stars.apertures:
            old = self._stars.apertures[self.index]
            self._change(self.index, replace(old, centroid=not old.centroid))

    def action_magnitude(self) -> None:
        if self._stars.apertures:
            self._stars.ask_magnitude(self.index)

    def action_delete(self) -> None:
        if self._stars.apertures:
            what = f"Deleted {self._stars.name_of(self.index)}."
            self._set(edit.without(self._stars.apertures, self.index), what)

    def action_history(self, forward: bool) -> None:
        self.attempt(self._stars.step_history, forward)

    def on_screen_resume(self) -> None:
        self.call_after_refresh(self.refill)

    def _add(self, text: str) -> None:
        from nightcurve.engine.formats.aij.aperture_files import parse_apertures

        stars, field = self._stars, self._stars.night_field()
        typed = parse_apertures(text if "\n" in text else text.replace(";", "\n"), field.shape[0])
        added = list(typed.apertures)
        if any(aperture.role == "target" for aperture in stars.apertures):
            added = [replace(aperture, role="comparison") for aperture in added]
        self._check(added)
        message = " ".join(
            [f"Added {len(added)}.", *(in_screen_terms(found, "image") for found in typed.findings)]
        )
        self._set(edit.with_added(stars.apertures, added), message)

    def _check(self, apertures: list[Aperture]) -> None:
        height, width = self._stars.night_field().shape
        for x, y in edit.positions(apertures, None) + 1:
            if x < 0.5 or y < 0.5 or x > width + 0.5 or y > height + 0.5:
                raise InputError(f"{x:g},{y:g} is off the frame, which is {width}x{height}.")

    def _change(self, index: int, aperture: Aperture) -> None:
        what = f"Changed {self._stars.name_of(index)}."
        self._set(edit.with_changed(self._stars.apertures, index, aperture), what)

    def _set(self, apertures: edit.Apertures, what: str) -> None:
        self._stars.set_apertures(apertures, what)
        self.tell(what)
        self.refill()


def _row(name: str, aperture: Aperture) -> Content:
    x, y = ("-" if value is None else f"{value:.2f}" for value in (aperture.x, aperture.y))
    magnitude = format_value(aperture.magnitude)
    notes = "" if aperture.centroid else "  no centroid"
    notes += "  moving" if aperture.end_frame else ""
    return Content.assemble(
        (f"{name:<5}", f"bold ${aperture.role}"),
        f"{x:>8} {y:>8}  {aperture.coords or ''!s:<24}{magnitude:>7}{notes}",
    )


class Suggestions(RowsDialog):
    ACTIONS = Actions(
        "suggestions",
        Action("tick", "space", "Tick or untick the star", hint="tick"),
        Action("open_row", "enter", "Add the ticked stars as comparisons", hint="add"),
    )
    BINDINGS = ACTIONS.bindings

    DEFAULT_CSS = """
    Suggestions { align: right middle; background: transparent; }
    Suggestions > .box { width: 25; height: 100%; }
    Suggestions .help { min-height: 5; max-height: 5; }
    """

    def __init__(
        self, stars: list[Candidate], viewer: Viewer, accept: Callable[[list[Candidate]], None]
    ) -> None:
        super().__init__("Suggested", f"{'':7}{'x':>5} {'y':>5}")
        self._stars, self._viewer, self._accept = stars, viewer, accept

    def rows(self) -> list[Content]:
        self.call_after_refresh(self._mark)
        return [
            Content(f"[{'x' if star.taken else ' '}] {at:<3}{star.x + 1:5.0f} {star.y + 1:5.0f}")
            for at, star in enumerate(self._stars, 1)
        ]

    def on_option_list_option_highlighted(self) -> None:
        self._mark()

    def on_unmount(self) -> None:
        self._viewer.proposed = []
        if self._viewer.is_attached:
            self._viewer.draw()

    def _mark(self) -> None:
        """The ticked stars are numbered on the image, and its cursor is on the highlighted one."""
        if not self.is_attached:
            return
        star = self._stars[self.index]
        self.tell(
            f"{sum(each.taken for each in self._stars)} ticked; space ticks, enter adds. "
            f"{self.index + 1}: {star.reason}"
        )
        self._viewer.proposed = [
            Mark(each.x, each.y, "note", str(at), (3.0,))
            for at, each in enumerate(self._stars, 1)
            if each.taken
        ]
        self._viewer.move_cursor(star.x, star.y)

    def action_tick(self) -> None:
        star = self._stars[self.index]
        self._stars[self.index] = replace(star, taken=not star.taken)
        self.refill()

    def action_open_row(self) -> None:
        self.finish(self._accept, [star for star in self._stars if star.taken])
