"""Entering a reduced night in the logbook: its counts, its points and their nightly means."""

import math
import sqlite3
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.logbook.database import Logbook, as_text, from_text
from nightcurve.engine.logbook.fixed_stars import FixedStars, fixed_stars_of, keep_fixed_stars
from nightcurve.engine.logbook.followed import keep_entry
from nightcurve.engine.logbook.long_curve import (
    FilterCounts,
    FilterPoints,
    in_known_filters,
    night_points,
    packed,
    unpacked,
    with_new_levels,
)
from nightcurve.engine.logbook.target_list import ListedTarget
from nightcurve.engine.logbook.visit_records import StarPlaces, VisitResult, moment_of
from nightcurve.engine.logbook.visit_reduction import VisitOutcome

POINTS_MOVED = FindingKind(
    "points-moved",
    "note",
    "A night of the logbook was measured again, for late frames or an edit, and its points "
    "changed. It is a warning if they had been sent.",
)

_NOTICEABLE = 0.0005  # mag


def enter_visit(book: Logbook, number: int, outcome: VisitOutcome) -> None:
    with book.changing():
        visit = book.rows("SELECT * FROM visits WHERE id = ?", number)[0]
        target = visit["target"]
        entry = from_text(
            ListedTarget, book.value("SELECT entry FROM targets WHERE id = ?", target)
        )
        if outcome.entry.coords and not entry.coords:
            keep_entry(book, target, replace(entry, ra=outcome.entry.ra, dec=outcome.entry.dec))
        earlier = from_text(VisitResult, visit["result"]) if visit["result"] else VisitResult()
        of_points = earlier.of_points
        series = in_known_filters(fixed_stars_of(book, target), outcome.series)
        stored = book.value("SELECT series FROM counts WHERE visit = ?", number)
        before = unpacked(stored) if stored else []
        if before and series[0].terms == "{}":
            # A profile is recognised by the frames, which may have been archived since.
            series = [replace(each, terms=before[0].terms) for each in series]
        outcome = _in_filters_of(outcome, series)
        if not _is_unchanged(before, outcome.series):
            fixed = _fixed_stars(book, visit, entry, outcome)
            book.run("REPLACE INTO counts VALUES (?, ?)", number, packed(outcome.series))
            of_points = enter_points(book, visit, night_points(fixed, outcome.series, entry.colour))
        book.run(
            "UPDATE visits SET state = 'done', fault = '', stamps = ?, result = ? WHERE id = ?",
            outcome.stamps,
            as_text(replace(outcome.result, of_points=of_points)),
            number,
        )


def _in_filters_of(outcome: VisitOutcome, series: list[FilterCounts]) -> VisitOutcome:
    """Return the outcome with these series, and its events under their filters' names."""
    names = {old.filter: new.filter for old, new in zip(outcome.series, series, strict=True)}
    events = (replace(e, filter=names.get(e.filter, e.filter)) for e in outcome.result.events)
    return replace(outcome, series=series, result=replace(outcome.result, events=tuple(events)))


def _is_unchanged(before: list[FilterCounts], series: list[FilterCounts]) -> bool:
    return len(before) == len(series) and all(
        np.array_equal(old, new, equal_nan=not isinstance(old, str))
        for first, second in zip(before, series, strict=True)
        for old, new in zip(vars(first).values(), vars(second).values(), strict=True)
    )


def _fixed_stars(
    book: Logbook, visit: sqlite3.Row, entry: ListedTarget, outcome: VisitOutcome
) -> FixedStars:
    """Return the target's stars, with levels in any new filter. An asteroid's last one night."""
    fixed = outcome.own or fixed_stars_of(book, visit["target"])
    assert fixed
    for counts in outcome.series:
        others = "SELECT 1 FROM nightly WHERE target = ? AND filter = ? AND visit != ? LIMIT 1"
        if not book.value(others, visit["target"], counts.filter, visit["id"]):
            # No other night rests on the levels, so they may follow this one's late flats.
            fixed = fixed.with_levels(counts.filter, np.full(len(fixed.stars), np.nan))
        fixed = with_new_levels(fixed, counts)
    if entry.kind != "asteroid" and fixed.stars:
        keep_fixed_stars(book, visit["target"], fixed)
        if outcome.own:
            placing = from_text(StarPlaces, visit["placing"])
            placing = replace(placing, places=tuple(fixed.xy.ravel().tolist()))
            book.run("UPDATE visits SET placing = ? WHERE id = ?", as_text(placing), visit["id"])
    return fixed


def enter_points(
    book: Logbook, visit: sqlite3.Row, series: list[FilterPoints], *, remade: bool = False
) -> tuple[Finding, ...]:
    """Replace a night's points, and return what is to be said of them.

    `remade` says that the target's other nights are being replaced too.
    """
    number, target = visit["id"], visit["target"]
    query = "SELECT moment, filter, mag FROM points WHERE visit = ?"
    before = {(moment, band): mag for moment, band, mag in book.rows(query, number)}
    book.run("DELETE FROM points WHERE visit = ?", number)
    book.run("DELETE FROM nightly WHERE visit = ?", number)
    for points in series:
        _enter_filter(book, number, target, points)
    book.run("UPDATE targets SET stale = 1 WHERE id = ?", target)
    after = {(moment, band): mag for moment, band, mag in book.rows(query, number)}
    shifts = {key: abs(after[key] - mag) for key, mag in before.items() if key in after}
    moved = [key for key, shift in shifts.items() if shift > _NOTICEABLE]
    gone = [key for key in before if key not in after]
    query = "SELECT report FROM sent WHERE target = ? AND moment = ? AND filter = ?"
    reports = sorted({each for key in moved + gone for each in book.column(query, target, *key)})
    for report in reports:
        book.run("UPDATE reports SET outdated = 1 WHERE id = ?", report)
    findings = tuple(each for points in series for each in points.findings)
    if not (moved or reports):
        return findings
    said = ["The points of every night were remade."] if remade else []
    if moved:
        said.append(f"This night's points moved by up to {max(shifts.values()):.3f} mag.")
    if gone:
        said.append(f"This night has {counted(len(gone), 'point')} fewer.")
    if reports:
        said.append(f"That outdates report {', '.join(map(str, reports))}.")
    found = POINTS_MOVED(" ".join(said))
    return (*findings, replace(found, level="warning") if reports else found)


def _enter_filter(book: Logbook, visit: int, target: int, points: FilterPoints) -> None:
    counts, entered = points.counts, []
    columns = (
        counts.jd, counts.bjd, points.mag, points.error, points.is_limit, points.check,
        counts.airmass, points.transformed,
    )  # fmt: skip
    for row in np.flatnonzero(np.isfinite(points.mag + counts.jd)).tolist():
        values = [column[row].item() for column in columns]  # SQLite takes NaN for NULL
        key = target, counts.filter, moment_of(counts.jd[row]), visit
        marks = ", ".join("?" * 13)
        added = book.run(
            f"INSERT OR IGNORE INTO points VALUES ({marks})", *key, *values, points.standard
        )
        if added.rowcount:
            entered.append(row)
    if not entered:
        return
    seen = [row for row in entered if not points.is_limit[row]]
    is_limit = 2 * len(seen) < len(entered)
    mag = max(points.mag[entered]) if is_limit else finite_median(points.mag[seen])
    typical = (points.check, points.check_error, counts.fwhm, points.throughput)
    book.run(
        "INSERT INTO nightly VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        visit, counts.filter, target, finite_median(counts.jd[entered]), len(entered), float(mag),
        math.nan if is_limit else finite_median(points.error[seen]), is_limit,
        *(finite_median(values[entered]) for values in typical),
    )  # fmt: skip
