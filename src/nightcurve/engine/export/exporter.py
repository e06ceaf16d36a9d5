"""Exporting a night or a table in any format."""

import os
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.fit_results import all_findings
from nightcurve.engine.common.archives import archive_of, is_archive
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed, worst_first
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.common.system import split_path
from nightcurve.engine.export import magnitude_reports, reports, save_all
from nightcurve.engine.export.export_formats import FORMATS, OF_TRANSITS, SUBMISSIONS, find_format
from nightcurve.engine.export.journal import journal_figure, latex_table
from nightcurve.engine.export.neb_check import neb_check
from nightcurve.engine.export.report_figures import light_curve
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.export.summary_page import summary_page
from nightcurve.engine.export.tfop import tfop_package, tfop_stem
from nightcurve.engine.formats.settings import ReportSettings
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
_SETS = {"all": save_all.save_all, "tfop": tfop_package, "neb": neb_check}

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
        """Those that writing would replace. An empty file, as from mktemp, loses nothing."""
        return [path for path in self.files if path.exists() and path.stat().st_size]

    def write(self, overwrite: bool = False) -> list[Path]:
        if not overwrite and (existing := self.existing):
            more = f" and {len(existing) - 1} more exist" if existing[1:] else " exists"
            raise InputError(f"{existing[0]}{more}. Choose another --out, or add --overwrite.")
        for path, output in self.files.items():
            if isinstance(found := output.write(path), list):  # a figure tells of its fonts
                self.findings.extend(each for each in found if each not in self.findings)
        return list(self.files)


def subject_of(
    analysis: Analysis, settings: ReportSettings, progress: Progress = silently
) -> Subject:
    return Subject(analysis.path, analysis.state, settings, analysis.night, progress)


def suggested_path(subject: Subject, name: str) -> Path:
    """In a folder of exports beside the data, or under the current one if that is read-only."""
    home = subject.source if subject.night else subject.source.parent
    folder = (home if os.access(home, os.W_OK) else Path.cwd()) / "exports"
    if ending := FORMATS[name].ending:
        return folder / f"{subject.stem}_{ending}"
    return folder / name


def prepare_export(subject: Subject, name: str, destination: str | Path) -> Export:
    """A set of files goes into a folder. One file takes the name given, unless that is a folder."""
    out = Path(os.path.expanduser(destination))  # noqa: PTH111 (pathlib raises on an unknown user)
    single = bool(find_format(name).ending)
    _ = subject.given.figure.inches
    into_folder = not single or out.is_dir() or not split_path(str(destination))[1]
    if not single and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and {FORMATS[name].title} needs a folder. Give one.")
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
    files = {out / f"{stem}_{output.name}" if into_folder else out: output for output in outputs}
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
    """What is doubtful about the other filters and targets that a report of magnitudes holds."""
    if name not in ("aavso-extended", "alcdef"):
        return
    for each in magnitude_reports.further_subjects(subject, targets=name != "alcdef"):
        where = f"In {each.night.band()}: " if each.night and each.source != subject.source else ""
        for found in each.state.findings:
            if found.level != "note" and found not in subject.state.findings:
                yield replace(found, evidence=where + found.evidence)


def _past_blockers(subject: Subject, name: str, findings: list[Finding]) -> Subject:
    """The subject with the findings' codes for its notes, if every blocker has been accepted."""
    accepted = subject.given.observation.accepted
    blockers = [found for found in findings if found.level == "blocker"]
    if standing := [found for found in blockers if found.code not in accepted]:
        codes = ",".join(dict.fromkeys(found.code for found in standing))
        raise InputError(
            f"{FORMATS[name].title} is not written, since the result is probably wrong. "
            f"{standing[0].message} To submit it all the same: `--accept {codes}`."
        )
    unused = [code for code in accepted if code not in {found.code for found in findings}]
    if unused:
        subject.findings.append(
            NOT_RAISED(f"No finding here has the accepted code {listed(unused)}.")
        )
    codes = " ".join(
        dict.fromkeys(found.code for found in worst_first(findings) if found.level != "note")
    )
    room = 100 if name == "ades" else 76 if name == "mpc" else 900
    caveats = f"Caveats: {codes}" if codes else ""
    room -= len(subject.given.observation.notes) + 1
    return replace(
        subject, caveats=textwrap.shorten(caveats, room, placeholder=" ...") if room > 20 else ""
    )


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
    if name == "latex":
        return save_all.text_file(ending, latex_table(subject))
    if name == "summary":
        return summary_page(subject, ending)
    if subject.settings.figure.style == "journal":
        return journal_figure(subject, ending)
    return save_all.figure(ending, light_curve(subject), subject.settings.figure)


def _check_destination(subject: Subject, path: Path) -> None:
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Give the name of one.")
    own = [subject.source, *([subject.frame.path] if subject.frame else [])]
    own = [archive_of(source) or source for source in own]
    if subject.night:
        own += [*subject.source.glob("night.*"), *subject.source.glob("measurements.tbl")]
        own += subject.night.frame_files() if _may_be_input(path.resolve()) else []
    if any(path.samefile(source) for source in own):
        raise InputError(f"{path} is part of the data being exported. Choose another name.")


def _may_be_input(path: Path) -> bool:
    return is_frame_name(path.name) or is_picture_name(path) or is_archive(path)
