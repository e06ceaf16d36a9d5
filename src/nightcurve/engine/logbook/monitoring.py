"""One pass over an observatory's tree, which does only what is new."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.common.schema import to_mapping
from nightcurve.engine.common.system import start_apart
from nightcurve.engine.frames.listing import write_frame_list
from nightcurve.engine.logbook.database import Logbook, is_logbook, open_logbook
from nightcurve.engine.logbook.followed import (
    take_list,
    write_curves,
)
from nightcurve.engine.logbook.scheduling import InProcess, Runner
from nightcurve.engine.logbook.target_list import ListedTarget
from nightcurve.engine.logbook.tree import UNSORTED, files_of, index_tree
from nightcurve.engine.logbook.visit_records import (
    FRAME_LIST,
    has_changed,
    night_stamps,
)
from nightcurve.engine.night import control

if TYPE_CHECKING:
    from nightcurve.engine.night.settings import NightSettings

MONITOR_LOG = "monitor.log"


@dataclass(frozen=True)
class MonitorRequest:
    """`targets` and `settings` are remembered, and None keeps those of earlier runs."""

    tree: Path
    targets: Sequence[ListedTarget] | None = None
    settings: "NightSettings | None" = None
    online: bool = True
    retry: bool = False  # whether what failed, or waits for a person, is tried again


@dataclass
class PassDone:
    """How many nights of targets a pass reduced, and how many it could not."""

    reduced: int = 0
    failed: int = 0


@contextmanager
def monitored(tree: Path, out: Path) -> Iterator[Logbook]:
    """Open or begin a logbook, as its one writer."""
    out = out.expanduser().absolute()
    check_places(tree, out)
    with ExitStack() as stack:
        try:
            stack.enter_context(control.writer_lock(out))
        except InputError:
            raise already_monitored(out) from None
        yield stack.enter_context(open_logbook(out, create=True))


def check_places(tree: Path, out: Path) -> None:
    if not tree.is_dir():
        raise InputError(f"{tree} is not a folder. Name the one that holds the frames.")
    if is_logbook(tree) or (tree / control.SETTINGS_FILE).is_file():
        raise InputError(f"{tree} holds results. Name the folder that holds the frames.")
    if tree.resolve().is_relative_to(out.resolve()):
        raise InputError(f"The logbook {out} would hold the tree. Give --out a folder of its own.")
    if out.exists() and not is_logbook(out) and (out.is_file() or any(out.glob("[!.]*"))):
        raise InputError(f"{out} is not a logbook, and is not empty. Give --out a new folder.")


def already_monitored(out: Path) -> InputError:
    return InputError(
        f"{out} is being brought up to date by process {control.read_status(out).pid}. Wait for "
        f"that, or end it with `nightcurve stop {out}`."
    )


def start_monitor(tree: Path, out: Path, flags: Sequence[str] = ()) -> int:
    """Run `nightcurve monitor` in a process that outlives this terminal, and return its id."""
    with monitored(tree, out):
        pass  # what would stop it is said here, and not in its log
    command = [sys.executable, "-P", "-m", "nightcurve", "monitor", str(tree), f"--out={out}"]
    with (out / MONITOR_LOG).open("ab") as log:
        process = start_apart([*command, *flags], stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    while process.poll() is None and not control.is_running(out):  # so that `stop` finds it
        time.sleep(0.05)
    return process.pid


def monitor_tree(
    book: Logbook, request: MonitorRequest, runner: Runner, progress: Progress = silently
) -> PassDone:
    """Bring the logbook up to date. Each step is kept as it ends, so a killed pass loses none."""
    tree = Path(os.path.realpath(request.tree))
    _take_request(book, request, tree)
    index_tree(book, tree, progress)
    if book.fact("moved"):
        with book.changing():
            _follow_moves(book)
    _notice_edits(book)
    try:
        if not _has_work(book):
            return PassDone()
        from nightcurve.engine.logbook.due_work import DueWork  # it loads the whole engine

        work = DueWork(book, runner, progress)
        work.sort()
        work.reduce(request.online)
        return PassDone(work.reduced, work.failed)
    finally:
        write_curves(book)


def take_in_edits(book: Logbook) -> None:
    """Bring what a person has changed in the nights into the curves, unless a monitor will."""
    _notice_edits(book)
    if not book.value("SELECT 1 FROM visits WHERE state = 'edited' LIMIT 1"):
        return
    from nightcurve.engine.logbook.due_work import DueWork

    with ExitStack() as stack:
        try:
            stack.enter_context(control.writer_lock(book.folder))
        except InputError:
            return
        DueWork(book, InProcess(), silently).read_edited()
        write_curves(book)


def _take_request(book: Logbook, request: MonitorRequest, tree: Path) -> None:
    with book.changing():
        book.keep_fact("tree", str(tree))
        retry = request.retry or (request.online and not book.fact("online"))
        book.keep_fact("online", request.online)
        before = book.column("SELECT entry FROM targets"), book.fact("settings")
        if request.settings is not None:
            from nightcurve.engine.night.settings import check_settings

            check_settings(request.settings)
            book.keep_fact("settings", to_mapping(request.settings))
        take_list(book, request.targets or ())
        after = book.column("SELECT entry FROM targets"), book.fact("settings")
        if retry or before != after:
            book.run("UPDATE sightings SET state = 'new' WHERE state = 'waiting'")
            book.run("UPDATE visits SET state = 'due' WHERE state = 'failed'")
        if before[1] != after[1]:  # the settings may say where a header has its time
            book.run(
                "DELETE FROM folders WHERE path IN (SELECT folder FROM files WHERE frame IS NULL)"
            )
            book.run("DELETE FROM files WHERE frame IS NULL")


def _has_work(book: Logbook) -> bool:
    return any(
        book.value(f"SELECT 1 FROM {rows} LIMIT 1")
        for rows in (
            "frames WHERE new",
            f"frames WHERE sighting = {UNSORTED} AND id IN (SELECT frame FROM files)",
            "sightings WHERE state = 'new'",
            "visits WHERE state IN ('due', 'edited')",
        )
    )


def _follow_moves(book: Logbook) -> None:
    """Tell each night where its frames now are."""
    for visit in book.rows(
        "SELECT id, folder, calibration, stamps FROM visits WHERE result NOT NULL"
    ):
        folder = book.folder / visit["folder"]
        if (folder / control.SETTINGS_FILE).is_file() and (
            files := files_of(book, visit["id"], json.loads(visit["calibration"]))
        ):
            is_edited = has_changed(str(folder), visit["stamps"] or "0:.")
            write_frame_list(folder / FRAME_LIST, files)
            if not is_edited and (stamps := night_stamps(folder)) != visit["stamps"]:
                book.run("UPDATE visits SET stamps = ? WHERE id = ?", stamps, visit["id"])
    book.keep_fact("moved", False)


def _notice_edits(book: Logbook) -> None:
    """Have the nights read again in which a person may have masked points or changed stars."""
    root = str(book.folder)
    rows = book.run("SELECT id, stamps, folder FROM visits WHERE stamps > ''")
    if edited := [visit for visit, stamps, own in rows if has_changed(f"{root}/{own}", stamps)]:
        with book.changing():
            for visit in edited:
                book.run(
                    "UPDATE visits SET state = 'edited' WHERE id = ? AND state != 'due'", visit
                )
