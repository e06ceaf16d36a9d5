"""Exporting a night or a table in any format."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.campaign import Campaign, is_campaign
from nightcurve.engine.analysis.fit_results import all_findings
from nightcurve.engine.analysis.variables.period_sources import (
    AS_MEASURED,
    sources_of_campaign,
    sources_of_state,
)
from nightcurve.engine.common.archives import archive_of, is_archive
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import (
    Finding,
    FindingKind,
    caveats_in_words,
    listed,
    worst_first,
)
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.common.schema import setting_at
from nightcurve.engine.common.system import split_path
from nightcurve.engine.export import magnitude_reports, reports, save_all
from nightcurve.engine.export.export_formats import (
    FORMATS,
    OF_RESULTS,
    OF_TRANSITS,
    SUBMISSIONS,
    find_format,
)
from nightcurve.engine.export.folded_curve import folded_files
from nightcurve.engine.export.journal import figure_file, journal_figure, timing_figure
from nightcurve.engine.export.juliet_files import juliet_files
from nightcurve.engine.export.latex_tables import latex_tables
from nightcurve.engine.export.neb_check import neb_check, predicted_depth
from nightcurve.engine.export.paper import Paper, picture_caveats
from nightcurve.engine.export.report_figures import light_curve, paper_of, plain_panel, title
from nightcurve.engine.export.subject import Output, Subject, file_word, with_given_prediction
from nightcurve.engine.export.summary_page import paper_summary, summary_page
from nightcurve.engine.export.tfop import lacking_names, tfop_package, tfop_stem
from nightcurve.engine.formats.settings import MissingDetails, ReportSettings
from nightcurve.engine.formats.submissions import aavso
from nightcurve.engine.formats.submissions.report import REPORT_LIMITED, SOFTWARE, Report
from nightcurve.engine.formats.tables.table_writer import write_csv, write_ecsv
from nightcurve.engine.frames.listing import is_frame_name, is_picture_name
from nightcurve.engine.lightcurve.table import row_count, stars

NOT_THE_TARGET = FindingKind(
    "not-the-target",
    "blocker",
    "The curve is of a comparison star, not of the target.",
    "Make the target the fitted star again (t on its row of screen 3).",
)
OTHER_TARGET = FindingKind(
    "other-target",
    "warning",
    "The curve is of a second target, so the night's names are not used for it.",
    "Check {} and {}.",
    ("--star", "--planet"),
)

_REPORTS: dict[str, Callable[[Subject], Report]] = {
    "aavso-exoplanet": reports.aavso_exoplanet,
    "aavso-extended": magnitude_reports.aavso_extended,
    "alcdef": magnitude_reports.alcdef_blocks,
    "exoclock": reports.exoclock_curve,
    "etd": reports.etd_curve,
    "mpc": reports.mpc_records,
    "ades": reports.ades_records,
}
_PAPER = ("pdf", "figure-data", "latex", "summary")
_SETS: dict[str, Callable[[Subject], list[Output]]] = {
    "all": save_all.save_all,
    "tfop": tfop_package,
    "neb": neb_check,
    "fold": lambda subject: _folded(subject),
    "juliet": lambda subject: juliet_files(paper_of(subject)),
    "paper": lambda subject: [
        *(_of_paper(paper_of(subject), part) for part in _PAPER[:-1]),
        _single(subject, "summary"),
    ],
}

ROWS_MASKED = FindingKind("rows-masked", "note", "Masked or trimmed rows are not exported.")
NOT_RAISED = FindingKind(
    "not-raised",
    "note",
    "A code was accepted that no finding has.",
)


@dataclass(frozen=True)
class Export:
    """Files that have passed their format's checks, and are not yet written."""

    files: dict[Path, Output]
    rows: int
    findings: list[Finding]

    @property
    def existing(self) -> list[Path]:
        """The files that writing would replace. An empty file, as from mktemp, loses nothing."""
        return [path for path in self.files if path.exists() and path.stat().st_size]

    def write(self, overwrite: bool = False) -> list[Path]:
        if not overwrite and (existing := self.existing):
            more = f" and {len(existing) - 1} more exist" if existing[1:] else " exists"
            raise InputError(
                f"{existing[0]}{more}.", "Choose another {}, or add {}.", ("--out", "--overwrite")
            )
        for path, output in self.files.items():
            if isinstance(found := output.write(path), list):  # a figure tells of its fonts
                self.findings.extend(each for each in found if each not in self.findings)
        return list(self.files)


def subject_of(
    analysis: Analysis, settings: ReportSettings, progress: Progress = silently
) -> Subject:
    subject = Subject(analysis.path, analysis.state, settings, analysis.night, progress)
    return with_given_prediction(subject)


def suggested_path(subject: Subject, name: str) -> Path:
    """Return a path in a folder beside the data, or under the current one if that is read-only."""
    home = subject.source if subject.night else subject.source.parent
    folder = (home if os.access(home, os.W_OK) else Path.cwd()) / "exports"
    if ending := FORMATS[name].ending:
        return folder / f"{subject.stem}_{ending}"
    return folder / name


@dataclass(frozen=True)
class Gaps:
    """The paths of the details that a format cannot do without, and of those that it asks for too.

    `findings` are what a report that can be written says of its details.
    """

    needed: tuple[str, ...] = ()
    wanted: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    why: InputError | None = None  # where a detail is given, but will not do


def gaps_in_details(subject: Subject, name: str) -> Gaps:
    """Return all that the format lacks or assumes, so that it can be asked for at once.

    Whatever else stops a text report, such as a blocker, is raised as it would be on writing.
    """
    details = {setting_at(ReportSettings, path).flag_name: path for path in FORMATS[name].details}
    try:
        if name in _REPORTS:
            found = prepare_export(subject, name, suggested_path(subject, name)).findings
            return Gaps(findings=tuple(each for each in found if details.keys() & each.settings))
        if name == "neb":
            predicted_depth(subject)
        if name == "tfop" and (lacking := lacking_names(subject)):
            asked = (
                "{} (like TIC 120916706.01)" if flag == "--planet" else "{}" for flag in lacking
            )
            why = InputError("TFOP's file names need", f"{', '.join(asked)}.", lacking)
            return Gaps(tuple(details[flag] for flag in lacking), why=why)
    except MissingDetails as error:
        return Gaps(error.paths, tuple(details[flag] for flag in error.wanted))
    except InputError as error:
        if len(error.settings) == 1 and error.settings[0] in details:
            return Gaps((details[error.settings[0]],), why=error)
        raise
    return Gaps()


def prepare_export(subject: Subject, name: str, destination: str | Path) -> Export:
    """Prepare an export.

    A set of files goes into a folder. One file takes the name given, unless that is a folder.
    """
    (out, into_folder), single = _destination(name, destination), bool(FORMATS[name].ending)
    _ = subject.given.figure.inches
    rows, left_out = row_count(subject.table), int((~subject.state.kept).sum())
    standing = (
        all_findings(subject.state)
        if name in OF_TRANSITS or FORMATS[name].plotted
        else subject.state.findings
    )
    if name in SUBMISSIONS:
        standing = [*_check_star(subject), *standing, *_of_further_curves(subject, name)]
        subject = _past_blockers(subject, name, standing)
    subject = replace(subject, standing=standing)
    outputs = [_single(subject, name)] if single else _SETS[name](subject)
    stem = tfop_stem(subject) if name == "tfop" else subject.stem
    files = _placed(outputs, name, destination, stem)
    for path in files:
        _check_destination(subject, path)
    if name.startswith("aavso") and not into_folder and out.suffix.lower() not in aavso.SUFFIXES:
        subject.findings.append(
            REPORT_LIMITED(
                f"The AAVSO takes only {', '.join(aavso.SUFFIXES)} files. Rename {out.name} before "
                "sending it."
            )
        )
    masks = [ROWS_MASKED(f"{left_out} masked or trimmed rows were left out.")] if left_out else []
    findings = [*standing, *masks, *subject.findings]
    return Export(files, rows, worst_first(findings))


def prepare_paper(paper: Paper, name: str, destination: str | Path) -> Export:
    """Prepare the export of a result that is not one night's: a campaign's or a notebook's."""
    if name not in OF_RESULTS:
        raise InputError(
            f"{find_format(name).title} is of one night or table. Export each member by itself, or "
            f"choose from {', '.join(OF_RESULTS)}."
        )
    _ = paper.settings.figure.inches
    parts = _PAPER if name == "paper" else (name,)
    outputs = juliet_files(paper) if name == "juliet" else [_of_paper(paper, n) for n in parts]
    outputs += timing_figure(paper) if name == "paper" else []
    stem = file_word(paper.settings.observation.planet or Path(paper.source).stem) or "fit"
    files = _placed(outputs, name, destination, stem)
    sources = [Path(curve.path) for curve in paper.result.curves if curve.path]
    for path in filter(Path.exists, files):
        _check_file(path, [*sources, *(own for each in sources for own in _stores(each))])
    return Export(files, paper.result.fit.n, list(paper.result.findings))


def prepare_fold(
    campaign: Campaign, stem: str, settings: ReportSettings, destination: str | Path
) -> Export:
    """Prepare the export of a campaign's members, folded together."""
    sources = sources_of_campaign(campaign)
    outputs, rows, findings = folded_files(
        sources, campaign.fit.period, settings.figure, settings.observation.star
    )
    files = _placed(outputs, "fold", destination, file_word(stem) or "joint")
    for path in filter(Path.exists, files):
        _check_file(path, [Path(member.path) for member in campaign.members])
    return Export(files, rows, worst_first(findings))


def _folded(subject: Subject) -> list[Output]:
    choices = subject.state.choices
    sources = sources_of_state(subject.state, AS_MEASURED, band=subject.settings.observation.filter)
    period = choices.fit.period or choices.plot.period
    seen = subject.settings.observation
    star = seen.designation or seen.star
    outputs, _, findings = folded_files(sources, period, subject.settings.figure, star)
    subject.findings += findings
    return outputs


def _destination(name: str, destination: str | Path) -> tuple[Path, bool]:
    """Return the path, and whether the files go into it as a folder."""
    out = Path(os.path.expanduser(destination))  # noqa: PTH111 (pathlib raises on an unknown user)
    single = bool(find_format(name).ending)
    if not single and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and {FORMATS[name].title} needs a folder. Give one.")
    return out, not single or out.is_dir() or not split_path(str(destination))[1]


def _placed(
    outputs: list[Output], name: str, destination: str | Path, stem: str
) -> dict[Path, Output]:
    out, into_folder = _destination(name, destination)
    prefix = "" if name == "juliet" else f"{stem}_"  # juliet finds its files by their names
    return {out / f"{prefix}{output.name}" if into_folder else out: output for output in outputs}


def _check_star(subject: Subject) -> list[Finding]:
    state = subject.state
    if state.target in (None, state.first_target) or state.first_target is None:
        return []
    roles = [a.role for a in subject.night.apertures()] if subject.night else []
    measured = dict(enumerate(roles, 1)) or {
        star.number: star.role for star in stars(state.measured)
    }
    kind = NOT_THE_TARGET if measured.get(state.target) == "comparison" else OTHER_TARGET
    return [
        kind(
            f"The curve is that of star {state.target}, and the target is T{state.first_target}.",
            stars=[state.target],
        )
    ]


def _of_further_curves(subject: Subject, name: str) -> Iterator[Finding]:
    """Return what is doubtful about the other filters and targets that a report of magnitudes
    holds.
    """
    if name not in ("aavso-extended", "alcdef"):
        return
    for each in magnitude_reports.further_subjects(subject, targets=name != "alcdef"):
        where = f"In {each.night.band()}: " if each.night and each.source != subject.source else ""
        for found in each.state.findings:
            if found.level != "note" and found not in subject.state.findings:
                yield replace(found, evidence=where + found.evidence)


def _past_blockers(subject: Subject, name: str, findings: list[Finding]) -> Subject:
    """Return the subject with its caveats for its notes, if every blocker has been accepted."""
    accepted = subject.given.observation.accepted
    blockers = [found for found in findings if found.level == "blocker"]
    if standing := [found for found in blockers if found.code not in accepted]:
        codes = ",".join(dict.fromkeys(found.code for found in standing))
        flags = (*standing[0].settings, f"--accept {codes}")
        remedy = replace(standing[0], evidence="").worded(lambda flag: f"{{{flags.index(flag)}}}")
        raise InputError(
            f"{FORMATS[name].title} is not written, since the result is probably wrong. "
            f"{standing[0].evidence}",
            f"{remedy} To submit it all the same: {{{len(flags) - 1}}}.".strip(),
            flags,
        )
    unused = [code for code in accepted if code not in {found.code for found in findings}]
    if unused:
        subject.findings.append(
            NOT_RAISED(f"No finding here has the accepted code {listed(unused)}.")
        )
    room = 100 if name == "ades" else 76 if name == "mpc" else 900
    room -= len(subject.given.observation.notes) + 1
    return replace(subject, caveats=caveats_in_words(findings, room))


def _single(subject: Subject, name: str) -> Output:
    ending, table = FORMATS[name].ending, save_all.written_columns(subject)
    if name in _REPORTS:
        report = _REPORTS[name](subject)
        subject.findings += report.findings
        return save_all.text_file(ending, report.text)
    if name == "aij":
        return save_all.table_file(subject)
    if name == "csv":
        return Output(ending, lambda path: write_csv(path, table))
    if name == "ecsv":
        seen = subject.settings.observation
        meta = {"software": SOFTWARE, "star": seen.star, "filter": seen.filter}
        meta |= {"caveats": " ".join(subject.caveat_lines())} if subject.caveat_lines() else {}
        return Output(ending, lambda path: write_ecsv(path, table, meta))
    if name in ("latex", "figure-data"):
        return _of_paper(paper_of(subject), name)
    if name == "summary":
        return summary_page(subject, ending)
    if (look := subject.settings.figure).style != "journal":
        return save_all.figure(ending, light_curve(subject), look)
    if subject.state.shown_fit():
        return _of_paper(paper_of(subject), name)
    heading = "\n".join(
        filter(None, (look.titled(title(subject)), picture_caveats(subject.standing)))
    )
    return figure_file(ending, look, [plain_panel(subject)], heading)


def _of_paper(paper: Paper, name: str) -> Output:
    ending = FORMATS[name].ending
    if name == "latex":
        return save_all.text_file(ending, latex_tables(paper))
    if name == "figure-data":
        return Output(ending, lambda path: write_csv(path, paper.points()))
    return paper_summary(paper, ending) if name == "summary" else journal_figure(paper, ending)


def _check_destination(subject: Subject, path: Path) -> None:
    if not path.exists():
        return
    own = [subject.source, *([subject.frame.path] if subject.frame else [])]
    own = [archive_of(source) or source for source in own]
    if subject.night:
        own += _stores(subject.source)
        own += subject.night.frame_files() if _may_be_input(path.resolve()) else []
    _check_file(path, own)


def _stores(source: Path) -> list[Path]:
    return [*source.glob("night.*"), *source.glob("measurements.tbl")] if source.is_dir() else []


def _check_file(path: Path, sources: list[Path]) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Give the name of one.")
    if is_campaign(path) or any(source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"{path} is part of the data being exported. Choose another name.")


def _may_be_input(path: Path) -> bool:
    return is_frame_name(path.name) or is_picture_name(path) or is_archive(path)
