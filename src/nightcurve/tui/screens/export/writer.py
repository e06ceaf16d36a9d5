"""Writing one export: asking for what it lacks and for its name, making it, and telling of it."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.export.export_formats import FIGURES, FORMATS, figure_format
from nightcurve.engine.formats.settings import ReportSettings
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.export.details import Details
from nightcurve.tui.screens.export.format_list import LISTED
from nightcurve.tui.widgets.dialogs import ask, confirm

if TYPE_CHECKING:
    from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign
    from nightcurve.engine.export.exporter import Export
    from nightcurve.engine.export.subject import Subject


class Writer:
    def __init__(self, page: AnalysisPage, details: Details) -> None:
        self._page, self._details = page, details
        self.activity = ""  # blank unless an export is being made
        self.history: list[str] = []  # lines for the log
        self.written: list[Path] = []  # the files of the last export
        self.known: list[Finding] = []  # those of the data, which screen 8 lists already

    def forget(self) -> None:
        self.history, self.written, self.known = [], [], []

    def campaign(self, name: str = "") -> "OpenCampaign | None":
        """Return the campaign, if the format is of it. A variable star's has only its fold."""
        opened = self._page.workspace.campaign
        if name == "fold":
            return opened
        of_transits = opened and opened.campaign.events == "transits"
        return opened if of_transits and self._page.kind not in VARYING_KINDS else None

    def subject(self) -> "Subject":
        from nightcurve.engine.export.exporter import subject_of

        return subject_of(self._page.analysis, self._details.settings())

    def start(self, name: str) -> None:
        if self.activity:
            raise InputError("An export is still being made. Wait for it to finish.")
        night = None if self.campaign(name) else self._page.analysis.night
        if night and night.is_stale():
            question = "The settings have changed, and r has not yet applied them. Export anyway?"
            confirm(self._page.app, question, partial(self._ask_where, name))
        else:
            self._ask_where(name)

    def _ask_where(self, name: str) -> None:
        """Ask for all that the format lacks; or else for the file's name, with what is assumed."""
        from nightcurve.engine.export.exporter import gaps_in_details, suggested_path

        kind = LISTED[name]
        hint = "The file to write." if kind.ending else "The folder to write the files into."
        if campaign := self.campaign(name):
            hint += f" It is of the campaign: {self._page.workspace.campaign_name}."
            own = campaign.file_name("campaign")
            suggestion = own.with_name(f"{own.stem}-{kind.ending or name}")
        elif (gaps := gaps_in_details(self.subject(), name)).needed:
            said = self._details.ask_for(gaps)
            self._page.say(self._page.host.worded(gaps.why) if gaps.why else f"{kind.title} {said}")
            return
        else:
            suggestion = suggested_path(self.subject(), name)
            if self._page.workspace.campaign:
                hint += " It is of the open night or table alone."
            hint = " ".join([hint, *map(self._page.host.worded, gaps.findings)])
        ask(self._page.app, kind.title, partial(self._prepare, name), str(suggestion), hint, True)

    def _prepare(self, name: str, destination: str) -> None:
        from nightcurve.engine.export.exporter import prepare_export

        if not destination:
            raise InputError("Give a path, or press esc.")
        name = figure_format(destination) if name in FIGURES else name
        if campaign := self.campaign(name):
            work = partial(_joint_export, campaign, self._details.settings(), name, destination)
        else:
            subject = self.subject()
            subject.progress = self._report_progress
            work = partial(prepare_export, subject, name, destination)
        self._working(f"making {FORMATS[name].title}")
        self._page.background(work, self._ready, "export", self._failed)

    def _report_progress(self, what: str, done: int, total: int) -> None:
        """This is called in the worker's thread."""
        if done % max(1, total // 10) == 0:
            self._page.call_later(self._still_working, f"{what.lower()} {done}/{total}")

    def _still_working(self, what: str) -> None:
        if self.activity:
            self._working(what)

    def _ready(self, export: "Export") -> None:
        def write(overwrite: bool) -> None:
            self._working("writing")
            work = partial(export.write, overwrite)
            self._page.background(work, lambda _: self._done(export), "export", self._failed)

        self._working("")
        if existing := export.existing:
            more = f" and {counted(len(existing) - 1, 'more file')}" if existing[1:] else ""
            confirm(self._page.app, f"Replace {existing[0]}{more}?", lambda: write(True))
        else:
            write(False)

    def _done(self, export: "Export") -> None:
        page, self.written = self._page, list(export.files)
        new = [found for found in export.findings if found not in self.known]
        self.history.append(f"Wrote in {self.written[0].parent}:")
        self.history += [f"  {path.name}" for path in self.written]
        self.history += [f"{found.level.capitalize()}: {page.host.worded(found)}" for found in new]
        doubts = [page.host.worded(found) for found in new if found.level != "note"]
        more = f"The log has {counted(len(doubts) - 1, 'more warning')}." if doubts[1:] else ""
        what = f"{len(self.written)} files" if self.written[1:] else self.written[0].name
        self._working("")
        page.say(" ".join([f"Wrote {what}.", *doubts[:1], more]))
        page.show_progress()

    def _failed(self, message: str) -> None:
        self.history.append(f"Not written: {message}")
        self._working("")
        self._page.say(message, error=True)
        self._page.show_progress()

    def _working(self, what: str) -> None:
        self.activity = what
        self._page.show_bars()


def _joint_export(
    opened: "OpenCampaign", settings: ReportSettings, name: str, destination: str
) -> "Export":
    from nightcurve.engine.analysis.transits.campaign_results import fit_campaign
    from nightcurve.engine.export.exporter import prepare_fold, prepare_paper
    from nightcurve.engine.export.paper import Paper

    if name == "fold":
        stem = opened.file_name("campaign").stem
        return prepare_fold(opened.campaign, stem, settings, destination)
    result = fit_campaign(opened.campaign, opened.chain())
    source = opened.file_name("campaign").name
    paper = Paper(result, settings, source=source, campaign=opened.campaign)
    return prepare_paper(paper, name, destination)
