"""The work that a pass finds due: sorting new lights, and reducing nights."""

import json
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from nightcurve.engine.common.progress import Progress
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.logbook.database import Logbook, from_text
from nightcurve.engine.logbook.entering import enter_visit
from nightcurve.engine.logbook.fixed_stars import fixed_stars_of
from nightcurve.engine.logbook.followed import FollowedTarget, followed_targets
from nightcurve.engine.logbook.identification import Identifier, settle_kinds
from nightcurve.engine.logbook.scheduling import LostJob, Runner
from nightcurve.engine.logbook.sightings import header_groups, keep_sightings, sort_by_stars
from nightcurve.engine.logbook.stored_settings import stored_settings
from nightcurve.engine.logbook.tree import files_of, path_of
from nightcurve.engine.logbook.visit_calibration import take_late_calibration, with_late_frames
from nightcurve.engine.logbook.visit_records import StarPlaces, night_stamps
from nightcurve.engine.logbook.visit_reduction import VisitJob, VisitOutcome, process_visit
from nightcurve.engine.logbook.visits import hand_back, set_state

_AT_ONCE = 200  # jobs, which bounds the memory that they and their results take


class DueWork:
    """It counts the nights that it has `reduced`, and the jobs that `failed`."""

    def __init__(self, book: Logbook, runner: Runner, progress: Progress) -> None:
        self._book, self._settings = book, stored_settings(book)
        self._runner, self._progress = runner, progress
        self._attempted: set[int] = set()
        self.reduced = self.failed = 0

    def sort(self) -> None:
        groups = header_groups(self._book, self._settings)
        for start in range(0, len(groups), _AT_ONCE):
            finishing = self._runner.map(sort_by_stars, groups[start : start + _AT_ONCE])
            for count, (_, found) in enumerate(finishing, start + 1):
                if isinstance(found, LostJob):
                    self.failed += 1
                else:
                    keep_sightings(self._book, found)
                self._progress("sorting by the stars", count, len(groups))

    def reduce(self, online: bool) -> None:
        """Go round until nothing is due, since a target's first night lets others be recognised."""
        book, identifier = self._book, Identifier(self._book, online)
        take_late_calibration(book, self._settings)
        settle_kinds(book)
        while True:
            identifier.assign()
            due = book.column(
                "SELECT id FROM visits WHERE state IN ('due', 'edited') ORDER BY start"
            )
            if not (due := [visit for visit in due if visit not in self._attempted]):
                return
            for start in range(0, len(due), _AT_ONCE):
                for count in self._reduce_visits(due[start : start + _AT_ONCE], online):
                    self._progress("reducing nights", start + count, len(due))

    def read_edited(self) -> None:
        """Read again the nights that a person has changed, and reduce nothing."""
        edited = self._book.column("SELECT id FROM visits WHERE state = 'edited' ORDER BY start")
        for start in range(0, len(edited), _AT_ONCE):
            for count in self._reduce_visits(edited[start : start + _AT_ONCE], False):
                self._progress("reading nights", start + count, len(edited))

    def _reduce_visits(self, visits: list[int], online: bool) -> Iterator[int]:
        book, targets = self._book, {each.id: each for each in followed_targets(self._book)}
        with book.changing():
            rows = [book.rows("SELECT * FROM visits WHERE id = ?", visit)[0] for visit in visits]
            jobs = [self._job(row, targets, online) for row in rows]
        for count, (job, outcome) in enumerate(self._runner.map(process_visit, jobs), 1):
            with book.changing():
                if isinstance(outcome, VisitOutcome):
                    enter_visit(book, job.id, outcome)
                    hand_back(book, job.id, outcome.set_aside)
                    self.reduced += bool(job.files)
                    if outcome.own and job.target.kind != "asteroid":  # others may now be known
                        book.run("UPDATE sightings SET state = 'new' WHERE state = 'waiting'")
                else:
                    self._fail(
                        job, outcome.message, isinstance(outcome, LostJob) or outcome.passing
                    )
            yield count

    def _job(
        self, visit: sqlite3.Row, targets: dict[int, FollowedTarget], online: bool
    ) -> VisitJob:
        book, target = self._book, targets[visit["target"]]
        files: tuple[Path, ...] = ()
        folder, placing = book.folder / visit["folder"], from_text(StarPlaces, visit["placing"])
        if visit["state"] == "due":
            calibration = with_late_frames(book, visit, self._settings)
            query = "UPDATE visits SET calibration = ? WHERE id = ?"
            book.run(query, json.dumps(calibration), visit["id"])
            files = files_of(book, visit["id"], calibration)
        others = (each.entry.coords for each in targets.values() if each is not target)
        return VisitJob(
            visit["id"], folder, target.entry, fixed_stars_of(book, target.id), placing, files,
            path_of(book, placing.reference) if placing.reference else None,
            self._settings if online else set_path(self._settings, "target.sequence", "none"),
            tuple(angle for place in others if place for angle in (place.ra, place.dec)), online,
        )  # fmt: skip

    def _fail(self, job: VisitJob, message: str, passing: bool) -> None:
        """Record a failure, keeping any earlier points. A failed first night becomes a question."""
        book, message = self._book, message.encode(errors="replace").decode()
        is_new = book.value("SELECT result IS NULL FROM visits WHERE id = ?", job.id)
        if passing:
            self._attempted.add(job.id)
            self.failed += 1
            book.run("UPDATE visits SET fault = ? WHERE id = ?", message, job.id)
        elif is_new and job.fixed is None:
            for sighting in book.column(
                "SELECT sighting FROM visit_sightings WHERE visit = ?", job.id
            ):
                set_state(book, sighting, "waiting", message)
            book.run("DELETE FROM visit_sightings WHERE visit = ?", job.id)
            book.run("DELETE FROM visits WHERE id = ?", job.id)
            shutil.rmtree(job.folder, ignore_errors=True)
            with suppress(OSError):
                job.folder.parent.rmdir()
        else:
            book.run(
                "UPDATE visits SET state = 'failed', fault = ?, stamps = ? WHERE id = ?",
                message, night_stamps(job.folder), job.id,
            )  # fmt: skip
