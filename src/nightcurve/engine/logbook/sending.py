"""Reports of a whole logbook, and the record of what has been sent."""

import csv
import hashlib
import io
import itertools
import os
import sqlite3
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.findings import Finding, FindingKind, caveats_in_words, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.system import taking_turns
from nightcurve.engine.formats.settings import ReportSettings, require
from nightcurve.engine.formats.submissions import aavso
from nightcurve.engine.formats.submissions.filter_codes import standard_band
from nightcurve.engine.formats.submissions.report import DETAILS_MISSING, Report
from nightcurve.engine.formats.tables.cells import guard
from nightcurve.engine.frames.filter_names import aavso_filter
from nightcurve.engine.logbook.database import Logbook, from_text
from nightcurve.engine.logbook.fixed_stars import FixedStars, fixed_stars_of
from nightcurve.engine.logbook.followed import FollowedTarget, followed_targets
from nightcurve.engine.logbook.monitoring import take_in_edits
from nightcurve.engine.logbook.visit_records import VisitResult, has_changed, moment_of
from nightcurve.engine.sky.times import format_utc, now

LOGBOOK_FORMATS = ("aavso-extended", "minima")

HELD_BACK = FindingKind(
    "held-back",
    "warning",
    "A night of a logbook has a blocker, so its points are not sent.",
    "Mend the night, or send it all the same with {}.",
    ("--accept",),
)
NIGHT_CHANGING = FindingKind(
    "night-changing",
    "warning",
    "A night of a logbook has changed since the monitor read it, so its points are not sent yet.",
    "Send again once the monitor has run.",
)
REPORTS_OUTDATED = FindingKind(
    "reports-outdated",
    "warning",
    "Points that were sent have since moved, or have been masked.",
    "Have the receiver withdraw them; then take each back with {} and send it anew.",
    ("--undo",),
)
NOT_REPORTABLE = FindingKind(
    "not-reportable", "warning", "A target's points in some filter do not fit the report's format."
)
FILTER_UNCODED = FindingKind(
    "filter-uncoded",
    "warning",
    "A filter of a logbook is none that the AAVSO knows, so its points are not sent.",
    "Say which it is with `nightcurve export` and {}, as NAME=V.",
    ("--filter",),
)
NOTHING_NEW = FindingKind("nothing-new", "note", "All has been sent, so no report is written.")

_NOTES = 900  # characters that a row has for the observer's notes and our caveats

Key = tuple[int, int, str]  # a row's target, moment and filter


@dataclass(frozen=True)
class SendRequest:
    """With `new`, what was sent before is left out and the rest is recorded. `since` is a JD."""

    format: str
    out: Path | None  # a file, a folder, or None for the logbook's own
    details: ReportSettings
    new: bool = False
    since: float = 0.0
    overwrite: bool = False


@dataclass
class SentReport:
    """`number` is its place in the record, if it has one."""

    path: Path | None = None
    number: int | None = None
    keys: list[Key] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def formats_for(book: Logbook) -> dict[str, str]:
    """Return the formats that suit the kinds of target in a logbook, and what each would hold."""
    kinds = {target.kind for target in followed_targets(book) if target.points}
    offered = {}
    if "variable" in kinds:
        offered["aavso-extended"] = "Magnitudes of every variable, in the AAVSO's Extended format"
    events = {"variable": "of minimum", "planet": "of mid-transit"}
    if timed := [words for kind, words in events.items() if kind in kinds]:
        offered["minima"] = f"Times {' and '.join(timed)} (CSV)"
    return offered


def report_name(row: sqlite3.Row) -> str:
    name = Path(os.fsdecode(row["path"])).name
    return f"report {row['id']} ({name}, {format_utc(row['made'])[:10]})"


def outdated_reports(book: Logbook) -> list[str]:
    return [report_name(row) for row in book.rows("SELECT * FROM reports WHERE outdated")]


def send(book: Logbook, request: SendRequest) -> SentReport:
    """Write one report for all the targets.

    It is recorded before it is written, and that record stands only if the file then appears, so
    that no kill leaves a row both in a report and still to be sent.
    """
    if request.format not in LOGBOOK_FORMATS:
        raise InputError(
            f"A logbook gives {' or '.join(LOGBOOK_FORMATS)}. For {request.format}, name one of "
            "its nights, in targets/."
        )
    out, sent = (request.out or book.folder / "reports").expanduser().absolute(), SentReport()
    with taking_turns(book.folder):
        _settle_unfinished(book)
        take_in_edits(book)
        make = _minima if request.format == "minima" else _extended
        text = make(book, request, sent)
        if outdated := outdated_reports(book):
            said = f"Points have changed since they were sent in {listed(outdated, 5)}."
            sent.findings.append(replace(REPORTS_OUTDATED(said), level="note"))
        if not sent.keys:
            sent.findings.append(NOTHING_NEW("There is nothing to send, so no file is written."))
            return sent
        if out.is_dir() or not request.out:
            suffix, date = "csv" if request.format == "minima" else "txt", format_utc(now())[:10]
            # A file has its report's number, unless one that was taken back has it.
            numbers = itertools.count(1 + (book.value("SELECT max(id) FROM reports") or 0))
            names = (out / f"{request.format}-{date}-{n}.{suffix}" for n in numbers)
            out = next(path for path in names if not path.exists())
        if out.exists() and out.stat().st_size and not request.overwrite:
            raise InputError(f"{out} exists. Choose another --out, or add --overwrite.")
        sent.path = out
        if not request.new:
            write_text(out, text)
            return sent
        sent.number = _record(book, request.format, out, text, sent.keys)
        try:
            write_text(out, text)
        finally:
            _settle_unfinished(book)
    return sent


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _record(book: Logbook, name: str, out: Path, text: str, keys: list[Key]) -> int | None:
    with book.changing():
        number = book.run(
            "INSERT INTO reports (made, format, path, digest, written) VALUES (?, ?, ?, ?, 0)",
            now(), name, os.fsencode(out), _digest(text.encode(errors="replace")),
        ).lastrowid  # fmt: skip
        for key in keys:
            book.run("INSERT INTO sent VALUES (?, ?, ?, ?, ?)", *key, name, number)
    return number


def _settle_unfinished(book: Logbook) -> None:
    for report in book.rows("SELECT * FROM reports WHERE NOT written"):
        path = Path(os.fsdecode(report["path"]))
        if path.is_file() and _digest(path.read_bytes()) == report["digest"]:
            book.run("UPDATE reports SET written = 1 WHERE id = ?", report["id"])
        else:
            _forget(book, report["id"])


def _forget(book: Logbook, report: int) -> int:
    with book.changing():
        book.run("DELETE FROM reports WHERE id = ?", report)
        return book.run("DELETE FROM sent WHERE report = ?", report).rowcount


def undo_report(book: Logbook, number: int | None = None) -> tuple[str, int]:
    """Take a report off the record, the last unless one is named. Return its name and its rows."""
    with taking_turns(book.folder):
        _settle_unfinished(book)
        reports = book.rows("SELECT * FROM reports ORDER BY id DESC")
        if not (found := [row for row in reports if number in (None, row["id"])]):
            known = listed([report_name(row) for row in reports], 5) or "none"
            raise InputError(f"{book.folder} records no such report. It records: {known}.")
        return report_name(found[0]), _forget(book, found[0]["id"])


def _is_held(
    book: Logbook,
    target: FollowedTarget,
    visit: sqlite3.Row,
    rows: int,
    request: SendRequest,
    sent: SentReport,
) -> bool:
    said = f"{target.name}, {visit['night']}: {counted(rows, 'row')} held back"
    if has_changed(str(book.folder / visit["folder"]), visit["stamps"]):
        sent.findings.append(NIGHT_CHANGING(f"{said}, since that night has just been changed."))
        return True
    result = from_text(VisitResult, visit["result"])
    blockers = result.blockers(request.details.observation.accepted)
    if blockers:
        codes = ", ".join(dict.fromkeys(each.code for each in blockers))
        sent.findings.append(HELD_BACK(f"{said} ({codes}). {blockers[0].evidence}"))
    return bool(blockers)


def _minima(book: Logbook, request: SendRequest, sent: SentReport) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(("name", "event", "time", "error", "scale", "filter", "night", "observer"))
    observer = request.details.observer.observer or request.details.observer.obscode
    for target in followed_targets(book):
        for visit in book.rows(
            "SELECT * FROM visits WHERE target = ? AND end >= ?"
            " AND json_array_length(result, '$.events') ORDER BY start",
            target.id, request.since,
        ):  # fmt: skip
            span = moment_of(visit["start"] - 0.01), moment_of(visit["end"] + 0.01)
            query = (
                "SELECT filter FROM sent WHERE target = ? AND moment BETWEEN ? AND ? AND format = ?"
            )
            before = book.column(query, target.id, *span, request.format) if request.new else []
            events = [
                e for e in from_text(VisitResult, visit["result"]).events if e.filter not in before
            ]
            if not events or _is_held(book, target, visit, len(events), request, sent):
                continue
            for each in events:
                sent.keys.append((target.id, moment_of(each.jd_utc), each.filter))
                numbers = f"{each.time:.6f}", f"{each.error:.6f}"
                rest = each.scale, guard(each.filter), visit["night"], guard(observer)
                writer.writerow((guard(target.name), each.event, *numbers, *rest))
    return text.getvalue()


def _extended(book: Logbook, request: SendRequest, sent: SentReport) -> str:
    require("An AAVSO Extended report", request.details, "observer.obscode")
    request.details.observer.checked_code()
    reports = [
        (target.name, band, report)
        for target in followed_targets(book)
        if target.kind == "variable" and (fixed := fixed_stars_of(book, target.id))
        for band, report in _of_target(book, target, fixed, request, sent)
    ]
    sent.findings = [*dict.fromkeys(sent.findings), *_lacking(reports)]
    return aavso.joined_extended([report for *_, report in reports]).text if reports else ""


def _lacking(reports: list[tuple[str, str, Report]]) -> Iterator[Finding]:
    """Yield what the targets' reports lack, with the remedies that a logbook has for it."""

    def targets_with(kind: FindingKind, flag: str) -> str:
        names = (
            f"{name} in {band}" if kind is aavso.DIFFERENTIAL_ONLY else name
            for name, band, report in reports
            for each in report.findings
            if each.code == kind.code and flag in each.settings
        )
        return listed(list(dict.fromkeys(names)))

    for kind, flag, evidence, remedy, settings in (
        (
            aavso.DIFFERENTIAL_ONLY, "--magnitude",
            "No comparison has a magnitude, so these are differential",
            "Give `nightcurve logbook` {} with {} or {}, or press s on the target's curve.",
            ("--target", "--sequence", "--magnitude"),
        ),
        (
            DETAILS_MISSING, "--chart", "The AAVSO asks for a chart, and these have none",
            "A sequence brings its own; or give `nightcurve export` {}.", ("--chart",),
        ),
        (
            DETAILS_MISSING, "--check", "The AAVSO asks for a check star, and these have none",
            "Give `nightcurve logbook` {} with {}, or press s on the target's curve.",
            ("--target", "--check"),
        ),
    ):  # fmt: skip
        if names := targets_with(kind, flag):
            yield replace(kind(f"{evidence}: {names}."), remedy=remedy, settings=settings)


def _of_target(
    book: Logbook, target: FollowedTarget, fixed: FixedStars, request: SendRequest, sent: SentReport
) -> Iterator[tuple[str, Report]]:
    points = book.rows(
        "SELECT * FROM points WHERE target = ? AND jd >= ? AND NOT (? AND EXISTS ("
        " SELECT 1 FROM sent WHERE target = points.target AND moment = points.moment"
        " AND filter = points.filter AND format = ?)) ORDER BY filter, moment",
        target.id, request.since, request.new, request.format,
    )  # fmt: skip
    caveats = {}  # of the nights that are not held back
    for number, count in Counter(point["visit"] for point in points).items():
        visit = book.rows("SELECT * FROM visits WHERE id = ?", number)[0]
        if not _is_held(book, target, visit, count, request, sent):
            findings = from_text(VisitResult, visit["result"]).findings
            room = _NOTES - len(request.details.observation.notes)
            caveats[number] = caveats_in_words(findings, room)
    codes = _filter_codes(request.details)
    free = [point for point in points if point["visit"] in caveats]
    for name in dict.fromkeys(point["filter"] for point in free):
        if aavso_filter(codes.get(name, name)) in (None, "O"):
            said = f"{target.name} in {name} stays back, since the AAVSO has no such filter."
            sent.findings.append(FILTER_UNCODED(said))
            free = [point for point in free if point["filter"] != name]
    for (name, said), group in itertools.groupby(
        free, lambda p: (p["filter"], caveats[p["visit"]])
    ):
        rows, notes = list(group), f"{request.details.observation.notes} {said}".strip()
        seen = replace(request.details.observation, notes=notes, filter=codes.get(name, name))
        details = replace(request.details, observation=seen)
        try:
            yield name, _of_filter(target, fixed, name, rows, details)
        except InputError as error:
            sent.findings.append(NOT_REPORTABLE(f"{target.name} in {name} stays back. {error}"))
        else:
            sent.keys += [(target.id, row["moment"], name) for row in rows]


def _filter_codes(details: ReportSettings) -> dict[str, str]:
    """Return what `--filter` says that the headers' filters are, as in `Filter 2=V,58=I`."""
    pairs = [each.rpartition("=") for each in details.observation.filter.split(",") if each]
    if not all(name.strip() and aavso_filter(code) for name, _, code in pairs):
        raise InputError("For a logbook, --filter gives a header's filter its code, as 58=I,L=CV.")
    return {name.strip(): code.strip() for name, _, code in pairs}


def _of_filter(
    target: FollowedTarget,
    fixed: FixedStars,
    name: str,
    rows: list[sqlite3.Row],
    details: ReportSettings,
) -> Report:
    """Without a catalogue, the magnitudes are differences from one star, which is named."""

    def column(key: str) -> np.ndarray:
        return np.array([row[key] for row in rows], float)

    scale, check = fixed.scale(name), fixed.check
    comparison = "ENSEMBLE" if scale.standard else fixed.label(scale.stars[0])
    known = np.nan if check is None else fixed.catalogued(standard_band(name) or "V")[check]
    magnitudes = aavso.Magnitudes(
        jd_utc=column("jd"),
        magnitude=column("mag"),
        error=column("error"),
        fainter_than=column("is_limit") > 0,
        airmass=np.where(column("airmass") > 0.99, column("airmass"), np.nan),
        standard=scale.standard,
        comparison=comparison,
        comparison_magnitude=np.full(len(rows), np.nan if scale.standard else 0.0),
        check="" if check is None else fixed.label(check),
        check_magnitude=column("check_mag"),
        extras={"KREFMAG": np.full(len(rows), known)},
        transformed=column("transformed") > 0,
    )
    seen = replace(
        details.observation,
        star=target.name,
        chart=fixed.chart or details.observation.chart,
        comp_name=comparison,
        check_name=magnitudes.check,
    )
    return aavso.extended_report(replace(details, observation=seen), magnitudes)
