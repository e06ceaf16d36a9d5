"""The one list of findings, worst first, with a key to each one's remedy, frames and stars."""

from collections.abc import Callable

from textual.content import Content
from textual.widgets import OptionList

from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding, tally, worst_first
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.export.report_details import load_details, save_details
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import Host
from nightcurve.tui.widgets.dialogs import show_text
from nightcurve.tui.widgets.rows_dialog import RowsDialog
from nightcurve.tui.wording import home_of

_COLOURS = {"blocker": "bold $error", "warning": "$warning", "note": "$text-muted"}


def show_findings(host: Host) -> None:
    """Those of the results or, before there are any, what the frames' headers give away."""
    workspace = host.workspace
    analysis, settings = workspace.analysis, workspace.settings
    if host.page and (own := host.page.own_findings()) is not None:
        lines = [f"{found.level}: {host.worded(found)}" for found in own]
        show_text(host, "Checks", "\n\n".join([tally(own), *lines]))
        return
    if analysis is None and not settings.frames.source:
        raise InputError("Nothing is open. Press o to open a folder of frames, a night or a table.")

    def look() -> list[Finding]:
        from nightcurve.engine.analysis.fit_results import all_findings
        from nightcurve.engine.reduction.preflight import preflight

        found = all_findings(analysis.state) if analysis else preflight(settings).findings
        return worst_first([*workspace.status.alerts, *found])

    def show(findings: list[Finding]) -> None:
        if workspace is host.workspace and len(host.screen_stack) == 1:
            host.push_screen(FindingsList(host, findings))

    host.background("findings", look, show)


class FindingsList(RowsDialog):
    HELP = """A blocker means that the result is probably wrong, and stops a submission until it is
accepted. A warning is worth a look. A note says what was inferred."""
    ACTIONS = Actions(
        "findings",
        Action("open_row", "enter", "Go to the remedy, or else the frames or the star", hint="go"),
        Action("frame", "f", "Show its frames, one after another", hint="frame"),
        Action("star", "s", "Go to its star in the checklist", hint="star"),
        Action("mask", "x", "Mask its frames", hint="mask"),
        Action("accept", "a", "Accept a blocker, or take that back", hint="accept"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    FindingsList > .box { width: 110; }
    FindingsList .help { min-height: 6; max-height: 10; border-top: solid $panel; }
    """

    def __init__(self, host: Host, findings: list[Finding]) -> None:
        super().__init__("Checks", tally(findings))
        self._host, self._findings = host, findings
        self._details = load_details(host.workspace.results)

    def rows(self) -> list[Content]:
        return list(map(self._row, self._findings))

    def _row(self, found: Finding) -> Content:
        accepted = found.level == "blocker" and found.code in self._details.observation.accepted
        level = "accepted" if accepted else found.level
        return Content.assemble((f"{level:9}", _COLOURS[found.level]), self._host.worded(found))

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        event.stop()
        found = self._findings[event.option_index]
        about = [found.code, *([counted(len(found.frames), "frame")] if found.frames else [])]
        self.tell(f"{self._host.worded(found)} [{', '.join(about)}]")

    def action_open_row(self) -> None:
        self._attempt(self._go)

    def action_frame(self) -> None:
        self._attempt(self._show_frame)

    def action_star(self) -> None:
        self._attempt(self._show_star)

    def action_mask(self) -> None:
        self._attempt(self._mask)

    def action_accept(self) -> None:
        self._attempt(self._accept)

    def _attempt(self, act: Callable[[Finding], None]) -> None:
        try:
            if self._findings:
                act(self._findings[self.index])
        except (InputError, OSError) as error:
            self.tell(message_of(error), error=True)

    def _go(self, found: Finding) -> None:
        homes = (home_of(flag, bool(self._host.workspace.table)) for flag in found.settings)
        if home := next(filter(None, homes), None):
            self.finish(self._host.go_to, *home)
        elif found.frames and self._host.workspace.out:
            self._show_frame(found)
        elif found.stars:
            self._show_star(found)
        else:
            raise InputError("This finding has no setting, frame or star to go to.")

    def _show_frame(self, found: Finding) -> None:
        workspace = self._host.workspace
        if not found.frames:
            raise InputError("This finding is about no frame in particular.")
        frames, last = found.frames, workspace.inspected
        workspace.inspected = frames[
            (frames.index(last) + 1) % len(frames) if last in frames else 0
        ]
        self.finish(self._host.show_frame, workspace.frame_path(workspace.inspected))

    def _show_star(self, found: Finding) -> None:
        if not (found.stars and self._host.workspace.analysis):
            raise InputError("This finding is about no measured star.")
        self.finish(self._host.go_to, "curve", f"star.{found.stars[0]}")

    def _mask(self, found: Finding) -> None:
        analysis = self._host.workspace.analysis
        rows = set(found.frames) & set(analysis.state.keys) if analysis else set()
        if analysis is None or not rows:
            raise InputError("This finding is about no rows of the curve.")
        what = counted(len(rows), "point")
        analysis.change(f"the masking of {what}", masked=analysis.state.choices.masked | rows)
        self._host.changed()
        self.finish(self._host.say, f"Masked {what}; u on screen 3 undoes that.")

    def _accept(self, found: Finding) -> None:
        source = self._host.workspace.results
        if found.level != "blocker" or source is None:
            raise InputError("Only a blocker of a result needs accepting.")
        accepted = tuple(sorted(set(self._details.observation.accepted) ^ {found.code}))
        details = set_path(load_details(source), "observation.accepted", accepted)
        save_details(source, details)
        self._details = details
        self.refill()
