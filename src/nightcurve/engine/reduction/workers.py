"""Measuring frames in several processes, each following the field through its own stretch."""

import fcntl
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from nightcurve.engine.common.backups import adopt_backups, take_backups
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.frames.storage import LARGE_FRAME, allow_mapping
from nightcurve.engine.night.records import FrameEntry, Measured, Skipped
from nightcurve.engine.night.settings import RunSettings
from nightcurve.engine.reduction.frame_measurement import Measurer

_MOST_BY_DEFAULT = 4
_WORTHWHILE_FRAMES = 40  # for each worker, to repay its start


class _Worker(NamedTuple):
    process: Any
    left: deque[FrameEntry]  # the frames whose results have not come


def worker_count(settings: RunSettings, frames: int) -> int:
    """How many processes are worth starting for so many frames."""
    if settings.gentle or multiprocessing.current_process().daemon:
        return 1
    if settings.workers:
        return max(1, min(settings.workers, frames // 2))
    if not _can_fork():
        return 1
    cores = len(os.sched_getaffinity(0))
    return max(1, min(cores, _MOST_BY_DEFAULT, frames // _WORTHWHILE_FRAMES))


def _can_fork() -> bool:
    """Forked workers share the masters and the compiled code, but threads make forking unsafe."""
    return sys.platform == "linux" and threading.active_count() == 1


def be_gentle() -> None:
    """Keep this process to one core, at low priority."""
    os.nice(10)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def measure_all(
    measurer: Measurer, entries: list[FrameEntry], settings: RunSettings
) -> Generator[Measured | Skipped, None, None]:
    """Results as they finish. Workers wait while the caller does, and end when it stops."""
    workers = worker_count(settings, len(entries))
    # Only a worker may map frames, which for large ones repays even a lone worker.
    large = len(entries) > 8 and entries[0].stamp[0] >= LARGE_FRAME
    if workers == 1 and not (
        large and _can_fork() and not multiprocessing.current_process().daemon
    ):
        yield from map(measurer.measure, entries)
        return
    # The first frame loads the compiled code once, for all the workers.
    yield measurer.measure(entries[0])
    context: Any = multiprocessing.get_context("fork" if _can_fork() else "spawn")
    share = -(-(len(entries) - 1) // workers)
    running: dict[Any, _Worker] = {}
    try:
        for start in range(1, len(entries), share):
            reader, writer = context.Pipe(duplex=False)
            _widen(writer)
            stretch = entries[start : start + share]
            job = (measurer, stretch, writer, [*running, reader])
            running[reader] = _Worker(
                context.Process(target=_work, args=job, daemon=True), deque(stretch)
            )
            running[reader].process.start()
            writer.close()
        while running:
            for reader in wait(list(running)):
                yield from _receive(reader, running, measurer)
    finally:
        for reader, (process, _) in running.items():
            process.kill()
            process.join()
            reader.close()


def _widen(pipe: Connection) -> None:
    """Let a whole field's result fit in the pipe, so that its worker need not wait for us."""
    with suppress(AttributeError, OSError):  # only Linux can
        fcntl.fcntl(pipe.fileno(), fcntl.F_SETPIPE_SZ, 2**20)


def _receive(
    reader: Any, running: dict[Any, _Worker], measurer: Measurer
) -> Iterator[Measured | Skipped]:
    try:
        message = reader.recv()
    except EOFError:
        process, left = running.pop(reader)
        process.join()
        reader.close()
        if process.exitcode not in (0, -signal.SIGBUS):
            raise InputError("A worker process died. Run again to carry on from here.") from None
        # A frame was rewritten under its map. Here frames are read, which is safe.
        yield from map(measurer.measure, left)
        return
    if isinstance(message, OSError):
        raise message
    running[reader].left.popleft()
    adopt_backups(message[1])
    yield message[0]


def _work(
    measurer: Measurer, entries: list[FrameEntry], writer: Connection, readers: list[Connection]
) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # the parent decides when to stop
    # With no reader left here, the pipe breaks when the parent dies, and this worker ends.
    for reader in readers:
        reader.close()
    take_backups()  # those are the parent's to tell of
    allow_mapping()
    try:
        for entry in entries:
            writer.send((measurer.measure(entry), take_backups()))
    except BrokenPipeError:
        pass
    except OSError as error:
        writer.send(error)
