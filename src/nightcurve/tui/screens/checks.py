"""The one list of findings, worst first, with a key to each one's remedy, frames and stars."""

from collections.abc import Callable

from textual.app import ComposeResult
from textual.content import Content
from textual.widgets import OptionList, Static

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, diagnosis_of, tally
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.export.report_details import load_details, save_details
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.levels import STYLES
from nightcurve.tui.method_choice import show_method_comparison, take_method
from nightcurve.tui.page import EditingPage
from nightcurve.tui.widgets.dialogs import Options
from nightcurve.tui.wording import remedy_home


class ChecksPage(EditingPage):
    HELP = """A blocker means that the result is probably wrong, and stops a submission until it is
accepted. A warning is worth a look. A note says what was inferred.

The causes that cost most come first. A cost is the error that one puts into half an hour of the
curve. +3 counts the symptoms that are folded under a cause."""
    ACTIONS = Actions(
        "findings",
        Action("remedy", "R", "Apply the remedy, or else go to it", hint="remedy"),
        Action("unfold", "space,right,left", "Show or fold the symptoms of a cause", hint="unfold"),
        Action("open_row", "enter", "Go to the remedy, or else the frames or the star", hint="go"),
        Action("compare", "", "Compare apertures, PSF fitting and subtraction"),
        Action("frame", "v", "View its frames, one after another", hint="frame"),
        Action("star", "asterisk", "Go to its star in the checklist", hint="star"),
        Action("mask", "x", "Mask its frames", hint="mask"),
        Action("accept", "A", "Accept a blocker, or take that back", hint="accept"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    ChecksPage #tally { height: 1; padding: 0 1; text-style: bold; }
    ChecksPage OptionList, ChecksPage OptionList:focus {
        height: 1fr; max-height: 100%; border: none; padding: 0 1; background: $background;
        text-wrap: nowrap; text-overflow: ellipsis;
    }
    ChecksPage #details { height: 7; padding: 0 1; border-top: solid $panel; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._tally, self._list, self._note = Static(id="tally"), Options(), Static(id="details")
        self._causes: dict[Finding, list[Finding]] = {}
        self._unfolded: set[Finding] = set()
        self._findings: list[Finding] = []
        self._accepted: tuple[str, ...] = ()

    def compose_page(self) -> ComposeResult:
        yield from (self._tally, self._list, self._note)

    def subject(self) -> str:
        of_campaign = self.workspace.findings is not None
        return self.workspace.campaign_name if of_campaign else super().subject()

    def reload(self) -> None:
        """Show those of the results or, before there are any, what the headers give away."""
        workspace = self.workspace
        analysis, settings, given = workspace.analysis, workspace.settings, workspace.findings

        def look() -> list[Finding]:
            from nightcurve.engine.analysis.fit_results import all_findings
            from nightcurve.engine.reduction.preflight import preflight

            found = all_findings(analysis.state) if analysis else preflight(settings).findings
            return [*workspace.status.alerts, *found]

        if given is not None:
            self._show(given)
        elif analysis or settings.frames.source:
            self.background(look, self._show, failed=self._show_nothing)
        elif workspace.campaign:
            self._show_nothing("For the checks of the joint fit, press 4 and then 8.")
        else:
            self._show_nothing("Nothing is open. Press o to open frames, a night or a table.")

    def _show(self, findings: list[Finding]) -> None:
        causes, before = diagnosis_of(findings), self._causes
        self._causes, self._accepted = (
            causes,
            load_details(self.workspace.results).observation.accepted,
        )
        self._tally.update(tally(findings))
        self._note.update("")
        self.refill(self.index if causes == before else 0)
        self.show_bars()

    def _show_nothing(self, why: str) -> None:
        self._show([])
        self._tally.update("")
        self._note.update(Content(why))

    def on_screen_suspend(self) -> None:
        if self.host.current_mode != "checks":  # the worst comes first on each visit
            self._causes, self._unfolded = {}, set()

    @property
    def index(self) -> int:
        return self._list.highlighted or 0

    def refill(self, index: int) -> None:
        self._list.set_options(self.rows())
        self._list.highlighted = index if self._findings else None

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        self.action_open_row()

    def rows(self) -> list[Content]:
        self._findings = [
            found
            for cause, symptoms in self._causes.items()
            for found in (cause, *(symptoms if cause in self._unfolded else ()))
        ]
        return list(map(self._row, self._findings))

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action == "compare":
            return any("--method" in found.settings for found in self._causes)
        found = self._findings[self.index] if self.index < len(self._findings) else None
        offered = {
            "unfold": any(self._causes.values()),
            "remedy": found and (found.settings or found.frames or found.stars),
            "open_row": found and (found.settings or found.frames or found.stars),
            "frame": found and found.frames,
            "mask": found and found.frames,
            "star": found and found.stars,
            "accept": found and found.level == "blocker",
        }
        return bool(offered.get(action, True))

    def action_compare(self) -> None:
        show_method_comparison(self.host)

    def action_unfold(self) -> None:
        """Show or fold the symptoms of the highlighted cause, or of a symptom's cause."""
        above = [found for found in self._findings[: self.index + 1] if found in self._causes]
        if above:
            self._unfolded ^= {above[-1]}
            self.refill(self._findings.index(above[-1]))

    def action_remedy(self) -> None:
        self._attempt(self._remedy)

    def _remedy(self, found: Finding) -> None:
        from nightcurve.engine.analysis.editing.remedies import remedy_of

        analysis = self.host.workspace.analysis
        if found.code == "target-blended" and self.workspace.out and not self.workspace.table:
            take_method(self.host, "psf")
            return
        if analysis is None or (remedy := remedy_of(analysis.state, found)) is None:
            self._go(found)
            return
        analysis.change(remedy[0], **remedy[1])
        self.host.changed()
        self.say(f"Applied {remedy[0]}; u undoes that.")

    def _row(self, found: Finding) -> Content:
        accepted = found.level == "blocker" and found.code in self._accepted
        level = "accepted" if accepted else found.level
        if found not in self._causes:
            return Content.assemble((f"{'└':>8} ", "dim"), self.host.worded(found))
        cost, symptoms = f"{found.cost:g} ppt " if found.cost else "", self._causes[found]
        return Content.assemble(
            (f"{level:9}", STYLES[found.level]),
            (cost, "bold"),
            (f"+{len(symptoms)} " if symptoms else "", "dim"),
            self.host.worded(found),
        )

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        event.stop()
        found = self._findings[event.option_index]
        about = [found.code, *([counted(len(found.frames), "frame")] if found.frames else [])]
        text = f"{self.host.worded(found)} [{', '.join(about)}]"  # the highlight hides its colour
        self._note.update(
            Content.styled(text, "" if found.level == "note" else STYLES[found.level])
        )
        self.show_bars()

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
        if self._findings:
            self.host.guarded(act, self._findings[self.index])

    def _go(self, found: Finding) -> None:
        if "--method" in found.settings and self.workspace.analysis and not self.workspace.table:
            self.action_compare()
            return
        table, campaign = bool(self.workspace.table), self.workspace.findings is not None
        if home := remedy_home(found, table, campaign):
            self.host.go_to(*home)
        elif found.frames and self.host.workspace.out:
            self._show_frame(found)
        elif found.stars:
            self._show_star(found)
        else:
            raise InputError("This finding has no setting, frame or star to go to.")

    def _show_frame(self, found: Finding) -> None:
        workspace = self.host.workspace
        if not found.frames:
            raise InputError("This finding is about no frame in particular.")
        frames, last = found.frames, workspace.inspected
        workspace.inspected = frames[
            (frames.index(last) + 1) % len(frames) if last in frames else 0
        ]
        self.host.show_frame(workspace.frame_path(workspace.inspected))

    def _show_star(self, found: Finding) -> None:
        if not (found.stars and self.host.workspace.analysis):
            raise InputError("This finding is about no measured star.")
        self.host.go_to("curve", f"star.{found.stars[0]}")

    def _mask(self, found: Finding) -> None:
        analysis = self.host.workspace.analysis
        rows = set(found.frames) & set(analysis.state.keys) if analysis else set()
        if analysis is None or not rows:
            raise InputError("This finding is about no rows of the curve.")
        what = counted(len(rows), "point")
        analysis.change(f"the masking of {what}", masked=analysis.state.choices.masked | rows)
        self.host.changed()
        self.say(f"Masked {what}; u undoes that.")

    def _accept(self, found: Finding) -> None:
        source = self.host.workspace.results
        if found.level != "blocker" or source is None:
            raise InputError("Only a blocker of a result needs accepting.")
        accepted = tuple(sorted(set(self._accepted) ^ {found.code}))
        details = set_path(load_details(source), "observation.accepted", accepted)
        save_details(source, details)
        self._accepted = accepted
        self.refill(self.index)
