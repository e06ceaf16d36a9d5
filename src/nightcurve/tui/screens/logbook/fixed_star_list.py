"""A target's fixed stars, and the deliberate act of changing them."""

from pathlib import Path

from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.common.schema import parse_numbers
from nightcurve.engine.common.text import plain
from nightcurve.engine.logbook.answers import (
    STAR_HEADINGS,
    SequenceChange,
    change_sequence,
    star_rows,
    stars_of,
)
from nightcurve.engine.logbook.database import open_logbook
from nightcurve.engine.logbook.followed import FollowedTarget
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import host_of
from nightcurve.tui.widgets.dialogs import ask, confirm, show_text
from nightcurve.tui.widgets.rows_dialog import RowsDialog


class FixedStarList(RowsDialog):
    HELP = """The stars that every night of the target is tied to, at their pixels in its first
night. Any change remakes all its points, and names the reports that this outdates."""
    ACTIONS = Actions(
        "fixed_stars",
        Action("open_row", "enter", "Drop the star, or use it again", hint="use"),
        Action("check", "k", "Make it the check star", hint="check"),
        Action("magnitude", "m", "Give its standard magnitude", hint="magnitude"),
        Action("sequence", "a", "Look up all the stars' standard magnitudes", hint="look up"),
        Action("aperture", "r", "Set the radius on every night", hint="radius"),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self, logbook: Path, target: FollowedTarget) -> None:
        super().__init__(f"Fixed stars of {target.name}", "")
        self._logbook, self._target = logbook, target
        self._cells: list[tuple[str, ...]] = []

    def on_mount(self) -> None:
        self.attempt(self._read)

    def _read(self) -> None:
        with open_logbook(self._logbook) as book:
            self._cells = star_rows(stars_of(book, self._target))

    def rows(self) -> list[Content]:
        heading, *lines = aligned([STAR_HEADINGS, *self._cells])
        self.query_one(".columns", Static).update(Content(heading))
        return [Content(plain(line)) for line in lines]

    @property
    def _star(self) -> str:
        return f"S{self.index + 1}"

    def _change(self, change: SequenceChange) -> None:
        host = host_of(self)

        def work() -> list[str]:
            with open_logbook(self._logbook) as book:
                said, findings = change_sequence(book, self._target, change)
            return [said, *(each.message for each in findings)]

        def done(lines: list[str]) -> None:
            if self.is_attached:
                self.attempt(self._read)
                self.tell(lines[0])
                if lines[1:]:
                    show_text(self.app, "The new sequence", "\n\n".join(lines))

        def start() -> None:
            host.background("sequence", work, done, lambda why: self.tell(why, error=True))

        verb = f"Drop {change.drop[0]}, and remake" if change.drop else "Remake"
        points = f"all {self._target.points} points of {self._target.name}"
        confirm(self.app, f"{verb} {points}? That outdates any that were sent.", start)

    def action_open_row(self) -> None:
        if self._cells:
            in_use = self._cells[self.index][STAR_HEADINGS.index("Use")] == "comparison"
            stars = (self._star,)
            self._change(SequenceChange(drop=stars) if in_use else SequenceChange(use=stars))

    def action_check(self) -> None:
        self._change(SequenceChange(check=self._star))

    def action_magnitude(self) -> None:
        def typed(text: str) -> None:
            entries = tuple(f"{self._star}:{each}" for each in text.replace(",", " ").split())
            self.app.call_next(self._change, SequenceChange(magnitudes=entries))

        ask(self.app, f"Standard magnitudes of {self._star}", typed, "", "As V=12.31 B=12.95")

    def action_aperture(self) -> None:
        def typed(text: str) -> None:
            (factor,) = parse_numbers("The radius", text, 1)
            self.app.call_next(self._change, SequenceChange(aperture=factor))

        hint = "0 leaves the radius to the logbook."
        ask(self.app, "Radius over the FWHM", typed, "", hint)

    def action_sequence(self) -> None:
        self._change(SequenceChange(catalogue="auto"))
