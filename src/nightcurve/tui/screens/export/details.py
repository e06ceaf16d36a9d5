"""The details that a format asks for: their forms, what the data say of them, and their keeping."""

from pathlib import Path
from typing import TYPE_CHECKING

from textual.containers import Vertical
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.common.schema import (
    Setting,
    format_value,
    get_path,
    set_path,
    setting_at,
)
from nightcurve.engine.common.undo import merged
from nightcurve.engine.export.export_formats import FORMATS
from nightcurve.engine.export.report_details import load_details, save_details
from nightcurve.engine.formats.settings import PARTS, ReportSettings
from nightcurve.tui.screens.export.format_list import LISTED
from nightcurve.tui.widgets.form import Form, FormField

if TYPE_CHECKING:
    from nightcurve.engine.export.exporter import Gaps
    from nightcurve.engine.export.subject import Subject

_DETAILS = list(dict.fromkeys(path for kind in FORMATS.values() for path in kind.details))
_PARTS = "save_all.parts"
_LABELS = {"plotcfg": "Plot settings", "lightcurve": "Light curve", "profile": "Seeing profile"}


class Details(Vertical):
    """Shows the summary of one format, over the form of its details."""

    DEFAULT_CSS = """
    Details { border-left: solid $panel; }
    Details Form > OptionList:blur > .option-list--option-highlighted {
        background: transparent; color: $foreground; text-style: none;
    }
    Details #summary { height: 2; padding: 0 1; color: $text-muted; }
    """

    def __init__(self) -> None:
        self._summary = Static(id="summary")
        super().__init__(self._summary)
        self.source: Path | None = None  # the night, the table or the campaign
        self.inferred: dict[str, str] = {}
        self.form: Form | None = None  # that is in view
        self._settings = ReportSettings()
        self._marks: dict[str, str] = {}  # of the details that the last attempt to write lacked
        self._refused: dict[str, object] = {}  # what each of those was then
        self._forms: dict[tuple[tuple[str, ...], bool], Form] = {}

    def open(self, source: Path | None) -> None:
        """Take up the details that are remembered for this source."""
        self.source, self.inferred, self._settings = source, {}, ReportSettings()
        self._settings, self._marks = load_details(source), {}

    def settings(self) -> ReportSettings:
        """Return the details, with the blockers that have been accepted on screen 8 meanwhile."""
        accepted = load_details(self.source).observation.accepted
        return set_path(self._settings, "observation.accepted", accepted)

    def store(self, settings: ReportSettings) -> None:
        """Remember what was changed here, beside what another window has changed meanwhile."""
        before, self._settings = self._settings, settings
        save_details(self.source, merged(before, settings, load_details(self.source)))

    def show(self, name: str, varies: bool) -> None:
        """Show a format. If it is for a target that `varies`, nothing is asked about a planet."""
        kind = LISTED[name]
        self._summary.update(Content(kind.summary))
        key = kind.details, varies
        if kind.details and key not in self._forms:
            self._forms[key] = Form(self._settings, _lines(*key), _check)
            self.mount(self._forms[key])
        if self.form is not self._forms.get(key):
            self.form, self._marks = self._forms.get(key), {}
        for form in self._forms.values():
            form.display = form is self.form
            form.show(self._settings, self._notes())

    def ask_for(self, gaps: "Gaps") -> str:
        """Mark the lacking details in the form, go to the first, and return words for them all."""
        self._marks = dict.fromkeys(gaps.wanted, "wanted") | dict.fromkeys(gaps.needed, "NEEDED")
        self._refused = {path: get_path(self._settings, path) for path in self._marks}
        if self.form:
            self.form.show(self._settings, self._notes())
            self.go_to_gap()
            self.call_after_refresh(self.form.focus)  # it may not be mounted yet
        needed, wanted = (
            ", ".join(setting_at(ReportSettings, path).label for path in paths)
            for paths in (gaps.needed, gaps.wanted)
        )
        also = f", and asks for {wanted}" if wanted else ""
        return f"needs {needed}{also}. Enter edits a line; then w writes."

    def go_to_gap(self, after: str = "") -> None:
        """Move down to the next marked detail that still lacks, if there is one."""
        keys = [field.key for field in self.form.fields] if self.form else []
        keys = keys[keys.index(after) + 1 :] if after in keys else keys
        gaps = [key for key in keys if self._is_gap(key)]
        if self.form and gaps:
            self.form.go_to(gaps[0])

    def _notes(self) -> dict[str, str]:
        return self.inferred | {
            path: f"{self.inferred.get(path, '')} {mark}".strip()
            for path, mark in self._marks.items()
            if self._is_gap(path)
        }

    def _is_gap(self, path: str) -> bool:
        """Return whether a marked detail is blank, or is still what would not do."""
        if path not in self._marks:
            return False
        value = get_path(self._settings, path)
        return not value or value == self._refused[path]


def inferred_details(subject: "Subject") -> dict[str, str]:
    """Return what each blank detail turns out to be."""
    from nightcurve.engine.export.neb_check import has_measured_neighbours

    values = {path: get_path(subject.settings, path) for path in _DETAILS}
    if window := subject.window:
        values["observation.ingress"], values["observation.egress"] = (round(t, 4) for t in window)
    if has_measured_neighbours(subject):
        values["observation.neighbours"] = "those measured already"
    if subject.star_is_assumed:
        values["observation.star"] += " (from OBJECT; check it)"
    return {
        path: format_value(value)
        for path, value in values.items()
        if value and not get_path(subject.given, path)
    }


def _check(settings: ReportSettings) -> None:
    if settings.observer.obscode:
        settings.observer.checked_code()


def _lines(details: tuple[str, ...], varies: bool) -> list[str | FormField]:
    """Return the lines of a form. Save All's parts are one setting, shown as a switch for each."""
    lines: list[str | FormField] = []
    for path in details:
        if path == _PARTS:
            lines += [_part(name) for name in PARTS if not (varies and name == "fit")]
        else:
            lines.append("observation.star" if varies and path == "observation.planet" else path)
    return lines


def _part(name: str) -> FormField:
    def write(settings: ReportSettings, wanted: bool) -> ReportSettings:
        chosen = settings.save_all.parts
        parts = tuple(part for part in PARTS if (wanted if part == name else part in chosen))
        return set_path(settings, _PARTS, parts)

    spec = Setting(
        name, bool, default=True, help=PARTS[name], label=_LABELS.get(name, name.title())
    )
    return FormField(name, spec, lambda settings: name in settings.save_all.parts, write)
