"""The Export screen: the formats, the chosen one's details, and the log."""

from textual.app import ComposeResult
from textual.containers import Horizontal

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.export.export_formats import FORMATS, USUAL_FORMAT
from nightcurve.engine.night.control import LOG_FILE, log_tail
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.tui.actions import MAYBE_PLANETS, Action, Actions, of_part
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.export.copy_keys import CopyKeys
from nightcurve.tui.screens.export.details import Details, inferred_details
from nightcurve.tui.screens.export.format_list import JOINT, FormatList, formats_of
from nightcurve.tui.screens.export.log import LogView
from nightcurve.tui.screens.export.writer import Writer
from nightcurve.tui.widgets.dialogs import choose
from nightcurve.tui.widgets.form import Form
from nightcurve.tui.wording import log_in_screen_terms

_LOG_LINES = 300


class ExportPage(AnalysisPage):
    HELP = """Choose a format and press enter to write it. Masked and trimmed points are left out.
The list has the formats that suit the kind of target, and l lists the others. While
several nights are fitted together, it has those of their joint result.

Tab moves between the formats, their details and the log. Your own details are remembered for
every night; the rest stay with this one. A detail in italics was taken from the data.

Copying reaches your own computer's clipboard over SSH, in a terminal that allows OSC 52."""
    ACTIONS = Actions(
        "export",
        Action("write", "w", "Write the highlighted format", hint="write"),
        Action("find", "slash", "Find a format by name, and write it", hint="find"),
        Action("save_all", "", "Save All"),
        Action("every_format", "l", "List every format, or only those that suit the target"),
        *of_part(
            "copying",
            Action("view", "v", "View the last report written", hint="view"),
            Action("copy_path", "y", "Copy the path of the last export", hint="copy path"),
            Action("copy_fit", "", "Copy the fit's result", kinds=MAYBE_PLANETS),
            Action("copy_report", "Y", "Copy the text of the last report written"),
        ),
        Action("log", "z", "Zoom the log to the whole screen, or put it back", hint="log"),
        Action("formats", "left,escape", "Go to the formats"),
        Action("details", "right", "Go to the format's details"),
    )
    BINDINGS = ACTIONS.bindings
    AUTO_FOCUS = "#formats"
    DEFAULT_CSS = """
    ExportPage #choice { height: 16; max-height: 77%; }
    ExportPage.log-only #choice { display: none; }
    ExportPage #formats, ExportPage #formats:focus {
        width: 20; height: 100%; max-height: 100%; border: none; padding: 0 1;
        background: transparent; background-tint: transparent; text-wrap: nowrap;
    }
    ExportPage LogView { height: 1fr; padding: 0 1; border-top: solid $panel; }
    ExportPage LogView { border-title-color: $text-muted; }
    ExportPage LogView:focus { border-title-color: $primary; border-title-style: bold reverse; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._formats, self._details, self._log_view = FormatList(), Details(), LogView()
        self._writer = Writer(self, self._details)
        self.parts = {"copying": CopyKeys(self, self._details, self._writer)}
        self._kind: str | None = None  # whose formats are offered; None before the first look
        self._is_folded = False  # whether a variable star's or an asteroid's campaign is open

    def compose_page(self) -> ComposeResult:
        with Horizontal(id="choice"):
            yield self._formats
            yield self._details
        yield self._log_view

    def next_step(self) -> str:
        if self._writer.activity:
            return self._writer.activity
        if self._details.source is None and not self._is_folded:
            return "nothing to export"
        if self._formats.has_focus:
            return "enter writes, tab edits details"
        return "enter edits, w writes"

    def reload(self) -> None:
        campaign = self._writer.campaign()
        source = (campaign.path or campaign.keep()) if campaign else self.workspace.results
        if source != self._details.source or self._kind is None:
            self._writer.forget()
            self.host.guarded(self._details.open, source)
        kind = JOINT if campaign else self.kind
        is_folded = self.workspace.campaign is not None and not campaign
        if (kind, is_folded) != (self._kind, self._is_folded):
            usual = "paper" if campaign else USUAL_FORMAT.get(kind, self._formats.chosen)
            self._formats.offer(kind, "fold" if is_folded else usual)
        self._kind, self._is_folded = kind, is_folded
        self._show_details()
        self.show_progress()
        if self.workspace.analysis and not campaign:
            subject = self._writer.subject()
            self.background(
                lambda: (inferred_details(subject), subject.state.findings),
                self._show_inferred,
                "infer",
                lambda _: None,  # writing the format will say what is wrong
            )

    def show_progress(self) -> None:
        out = self.workspace.out
        logged = log_tail(out, _LOG_LINES) if out else []
        logged = [log_in_screen_terms(line, "export") for line in logged]
        if out and len(logged) == _LOG_LINES:
            logged[0] = f"Earlier lines are in {out / LOG_FILE}."
        opened = self.workspace.analysis or self.workspace.campaign
        empty = "Nothing is written yet." if opened else self.why_empty()
        self._log_view.show(logged, self._writer.history, empty)

    def _show_inferred(self, found: tuple[dict[str, str], list[Finding]]) -> None:
        self._details.inferred, self._writer.known = found
        self._show_details()

    def _show_details(self) -> None:
        name, kind = self._formats.chosen, self.kind
        self._details.show(name, kind in VARYING_KINDS and name in formats_of(kind))

    def on_option_list_option_highlighted(self) -> None:
        self._show_details()

    def on_option_list_option_selected(self) -> None:
        self.host.guarded(self.action_write)

    def on_form_changed(self, event: Form.Changed) -> None:
        self.host.guarded(self._details.store, event.settings)
        self.host.guarded(self.reload)
        self._details.go_to_gap(event.key)

    def go_to(self, key: str) -> None:
        """Go to a detail, in the first format that has it."""
        kind = self._kind or ""
        names = (self._formats.chosen, *self._formats.names, *formats_of(""))
        if name := next((name for name in names if key in FORMATS[name].details), None):
            self._formats.offer(kind if name in formats_of(kind) else "", name)
            self._show_details()
        if (form := self._details.form) and any(field.key == key for field in form.fields):
            self.call_after_refresh(form.go_to, key)
            self.call_after_refresh(self.action_details)

    def action_write(self) -> None:
        self._show_details()  # the list tells of a new highlight only later
        self._writer.start(self._formats.chosen)

    def action_find(self) -> None:
        def write(at: int) -> None:
            self._formats.highlighted = at
            self.action_write()

        choose(self.app, "Format", self._formats.titles, write)

    def action_save_all(self) -> None:
        if self._kind == JOINT:
            raise InputError("Save All is of one night. ctrl+n on screen 4 leaves the campaign.")
        self._formats.highlighted = self._formats.names.index("all")
        self.action_write()

    def action_every_format(self) -> None:
        if self._kind == JOINT:
            raise InputError(
                "The other formats are of one night. ctrl+n on screen 4 leaves the campaign."
            )
        has_all = self._formats.names == formats_of("")
        self._formats.offer(self.kind if has_all else "", self._formats.chosen)

    def action_formats(self) -> None:
        self.remove_class("log-only")
        self._formats.focus()

    def action_details(self) -> None:
        if (form := self._details.form) and form.is_mounted:
            self.remove_class("log-only")
            form.focus()

    def action_log(self) -> None:
        self.toggle_class("log-only")
        (self._log_view if self.has_class("log-only") else self._formats).focus()
