"""A logbook's night: what was observed, what needs a look, and every target."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from textual.content import Content
from textual.widgets import OptionList, Static

from nightcurve.engine.common.archives import is_file
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import aligned, counted, shortened
from nightcurve.engine.common.text import plain
from nightcurve.engine.logbook.database import LOGBOOK_FILE, open_logbook
from nightcurve.engine.logbook.followed import FollowedTarget
from nightcurve.engine.logbook.morning import (
    TARGET_HEADINGS,
    LookAt,
    Morning,
    ObservedNight,
    Question,
    TargetSummary,
    logged_nights,
    morning_of,
)
from nightcurve.engine.night.control import is_running
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import host_of
from nightcurve.tui.widgets.dialogs import ask, choose, confirm, show_text
from nightcurve.tui.widgets.rows_dialog import RowsDialog
from nightcurve.tui.workspace import Workspace

Row = ObservedNight | LookAt | TargetSummary | None

_STYLES = {"blocker": "$error", "warning": "$warning", "note": ""}
_MARGINS = 6  # columns of border, padding and scroll bar
_LOOK_EVERY = 2.0  # s


@dataclass
class Bookmark:
    """Where the view of a logbook was left. A blank `night` is the last."""

    folder: Path
    night: str = ""
    row: int = 0


class MorningView(RowsDialog):
    HELP = """The night's targets and their results, what needs a look with the worst first, and
every target's latest magnitude. Δ marks a difference from a comparison star, where no catalogue
gave magnitudes, and < a fainter-than limit. Enter opens a night, answers a question, or shows a
target's whole curve. From any screen, ctrl+g comes back here."""
    ACTIONS = Actions(
        "logbook",
        Action("open_row", "enter", "Open the night, the question or the curve", hint="open"),
        Action("earlier", "left", "The night before", hint="night", call="step(-1)"),
        Action("later", "right", "The night after", hint="night", call="step(1)"),
        Action("targets", "t", "Go to a target by name", hint="target"),
        Action("send", "s", "Write a report of all that has not been sent", hint="send"),
        Action("undo_sending", "u", "Take the last report off the record"),
        Action("monitor", "r", "Reduce what is new in the tree", hint="run"),
        Action("frame", "v", "Look at a question's frame"),
        Action("mask_frames", "x", "Leave out a question's frames for good"),
        Action("quit", "ctrl+c", "Quit; the monitor carries on", call="app.quit"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = "MorningView > .box { width: 100%; height: 100%; }"

    def __init__(self, bookmark: Bookmark) -> None:
        super().__init__(f"Logbook: {bookmark.folder.name}", "")
        self._bookmark, self._folder, self._stamp = bookmark, bookmark.folder, 0
        self._morning = Morning("", [], [], [])
        self._rows: list[Row] = []

    def on_mount(self) -> None:
        self.attempt(self._read)
        self.refill(self._bookmark.row)
        self.set_interval(_LOOK_EVERY, self._follow)

    def _read(self) -> None:
        self._stamp = (self._folder / LOGBOOK_FILE).stat().st_mtime_ns
        with open_logbook(self._folder) as book:
            self._morning = morning_of(book, self._bookmark.night)

    def _follow(self) -> None:
        path = self._folder / LOGBOOK_FILE
        if self.is_current and path.exists() and path.stat().st_mtime_ns != self._stamp:
            self.attempt(self._read)

    def rows(self) -> list[Content]:
        morning, host = self._morning, host_of(self)
        self.query_one(".columns", Static).update(Content(morning.headline))
        cells = [
            (shortened(e.target, 22), counted(e.frames, "frame"), e.result)
            for e in morning.observed
        ]
        shown: list[tuple[Row, str, str]] = [
            (each, line, "") for each, line in zip(morning.observed, aligned(cells), strict=True)
        ]
        if morning.looks:
            shown.append((None, f"Needs a look ({len(morning.looks)})", "bold"))
        for look in morning.looks:
            mark = "!!" if look.finding.level == "blocker" else "!"
            shown.append((look, f"{mark} {host.worded(look.finding)}", _STYLES[look.finding.level]))
        if morning.targets:
            table = [(shortened(e.cells()[0], 18), *e.cells()[1:]) for e in morning.targets]
            # Where the small curves do not fit, it is their oldest nights that go.
            before = len(aligned([TARGET_HEADINGS, *table])[0]) - len(TARGET_HEADINGS[-1])
            room = max(self.app.size.width - _MARGINS - before, 1)
            heading, *lines = aligned([TARGET_HEADINGS, *((*e[:-1], e[-1][-room:]) for e in table)])
            shown.append((None, heading, "bold"))
            shown += [(each, line, "") for each, line in zip(morning.targets, lines, strict=True)]
        self._rows = [row for row, _, _ in shown]
        return [Content.styled(plain(text), style) for _, text, style in shown]

    @property
    def _row(self) -> Row:
        return self._rows[self.index] if self.index < len(self._rows) else None

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        event.stop()
        self._bookmark.row = self.index
        if isinstance(row := self._row, LookAt):
            keys = "Enter answers, v shows the frame, x ignores. " if row.question else ""
            self.tell(keys + host_of(self).worded(row.finding))
        elif isinstance(row, TargetSummary) and row.check:
            self.tell(
                "Check star: {:.3f} mag from night to night; errors {:.3f}.".format(*row.check)
            )
        else:
            self.tell("")

    def _try(self, action: Callable[[], object]) -> None:
        """Say here why an action is refused, since this hides the page."""
        try:
            action()
        except (InputError, OSError) as error:
            self.tell(host_of(self).worded(error), error=True)

    def action_open_row(self) -> None:
        row = self._row
        if isinstance(row, LookAt) and row.question:
            self._ask(row.question)
        elif isinstance(row, LookAt | TargetSummary) and row.target:
            self._show_curve(row.target)
        elif isinstance(row, LookAt | ObservedNight) and (folder := row.folder):
            self._try(lambda: self.leave_for(folder))
        elif isinstance(row, LookAt):
            show_text(self.app, "Needs a look", host_of(self).worded(row.finding))

    def leave_for(self, path: Path, page: str = "", jd: float = 0) -> None:
        """Open a night or a campaign in the other screens, at the point of a `jd`."""
        from nightcurve.engine.night.folder import Night

        host = host_of(self)
        if not path.exists():
            raise InputError(f"{path} has been removed. Its points are kept.")
        label = Night(path).label_at(jd) if jd else ""
        frame = Night(path).frame_path(label) if label and page == "image" else None
        if page == "image" and not (frame and is_file(frame)):
            page, frame = "curve", None  # it has been archived

        def leave() -> None:
            host.open_path(path, page)
            host.workspace.point = label
            if frame:
                host.show_frame(frame)
            host.say(f"{label and f'This is {label}. '}ctrl+g returns to the logbook.")

        self.dismiss()
        self.app.call_next(host.guarded, leave)

    def _show_curve(self, target: FollowedTarget) -> None:
        from nightcurve.tui.screens.logbook.long_curve_view import LongCurveView

        self.app.push_screen(LongCurveView(self._folder, target, self._open_from_curve))

    def _open_from_curve(self, path: Path, page: str, jd: float) -> None:
        self._try(lambda: self.leave_for(path, page, jd))

    def action_targets(self) -> None:
        targets = [each.target for each in self._morning.targets]
        choose(
            self.app, "Target", [e.name for e in targets], lambda at: self._show_curve(targets[at])
        )

    def action_step(self, step: int) -> None:
        def move() -> None:
            with open_logbook(self._folder) as book:
                nights = logged_nights(book)
            if self._morning.night in nights:
                at = max(nights.index(self._morning.night) + step, 0)
                self._bookmark.night = nights[at] if at < len(nights) - 1 else ""
            self._read()

        self.attempt(move)

    def _question(self) -> Question:
        if not (isinstance(row := self._row, LookAt) and row.question):
            raise InputError("Move to a question first.")
        return row.question

    def _ask(self, question: Question) -> None:
        from nightcurve.engine.logbook.answers import answer_question

        def answer(name: str, text: str) -> None:
            place, _, kind = text.partition(";")
            with open_logbook(self._folder) as book:
                target = answer_question(book, question, name, place, kind.strip().lower())
            self.attempt(self._read)
            self.call_after_refresh(self.tell, f"Press r to reduce them as {target.name}.")

        def named(name: str) -> None:
            hint = 'X,Y in the frame that v shows, or "RA DEC". Add ;planet or ;asteroid for one.'
            self.app.call_next(
                ask, self.app, "Where is it?", functools.partial(answer, name), "", hint
            )

        ask(self.app, "The target's name", named, question.object.replace("_", " "), question.why)

    def action_frame(self) -> None:
        def show() -> None:
            if not ((path := self._question().frame) and is_file(path)):
                raise InputError("That frame is no longer in the tree.")
            # The night that was open has apertures, which are not of this field.
            (host := host_of(self)).workspace = Workspace()
            host.look_again()
            self.finish(host.show_frame, path)

        self._try(show)

    def action_mask_frames(self) -> None:
        from nightcurve.engine.logbook.answers import ignore_question

        def ignore(question: Question) -> None:
            with open_logbook(self._folder) as book:
                ignore_question(book, question)
            self._read()

        def check() -> None:
            question = self._question()
            said = f"Leave out these {question.frames} frames, and later ones like them?"
            confirm(self.app, said, lambda: self.attempt(ignore, question))

        self._try(check)

    def action_monitor(self) -> None:
        from nightcurve.engine.logbook.monitoring import start_monitor

        def start() -> None:
            if not is_running(self._folder):
                with open_logbook(self._folder) as book:
                    tree, online = Path(book.fact("tree", "")), book.fact("online", True)
                start_monitor(tree, self._folder, [] if online else ["--offline"])
            self.tell("The monitor is running, and this view follows it.")

        self._try(start)

    def action_send(self) -> None:
        from nightcurve.engine.export.report_details import load_details, save_details
        from nightcurve.engine.logbook.sending import formats_for

        def with_code(name: str, code: str) -> None:
            details = load_details(self._folder)
            details = replace(details, observer=replace(details.observer, obscode=code))
            details.observer.checked_code()
            save_details(self._folder, details)
            self._send(name)

        def chosen(name: str) -> None:
            if name == "minima" or load_details(self._folder).observer.obscode:
                self._try(lambda: self._send(name))
            else:
                ask(self.app, "Your AAVSO code", functools.partial(with_code, name))

        def offer() -> None:
            with open_logbook(self._folder) as book:
                formats = formats_for(book)
            if not (names := list(formats)):
                raise InputError("No variable or planet has a point yet, so there is no report.")
            summaries = list(formats.values())
            choose(self.app, "Report what is new", summaries, lambda at: chosen(names[at]))

        self._try(offer)

    def _send(self, name: str) -> None:
        from nightcurve.engine.export.report_details import load_details
        from nightcurve.engine.logbook.sending import HELD_BACK, SendRequest, send

        with open_logbook(self._folder) as book:
            sent = send(book, SendRequest(name, None, load_details(self._folder), new=True))
        # Only a blocker is remedied in a night's screens. The other remedies name their commands.
        lines = [
            host_of(self).worded(each) if each.code == HELD_BACK.code else each.message
            for each in sent.findings
        ]
        if sent.path:
            lines.insert(0, f"Wrote {counted(len(sent.keys), 'row')} to {sent.path}; u undoes.")
        self.app.call_next(show_text, self.app, "Report", "\n\n".join(lines))

    def action_undo_sending(self) -> None:
        from nightcurve.engine.logbook.sending import undo_report

        def undo() -> None:
            with open_logbook(self._folder) as book:
                what, rows = undo_report(book)
            self.tell(f"Took {what} off the record: {counted(rows, 'row')} will be sent again.")

        confirm(self.app, "Take the last report off the record?", lambda: self._try(undo))
