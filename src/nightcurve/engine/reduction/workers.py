"""Measuring frames in several processes, each following the field through its own stretch."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator
from multiprocessing.connection import Connection, wait
from typing import Any

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.night.records import FrameEntry, Measured, Skipped
from nightcurve.engine.night.settings import RunSettings
from nightcurve.engine.reduction.frame_measurement import Measurer

_MOST_BY_DEFAULT = 4
_WORTHWHILE_FRAMES = 40  # for each worker, to repay its start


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
    measurer: Measurer, entries: list[FrameEntry], workers: int
) -> Generator[Measured | Skipped, None, None]:
    """Results as they finish. Workers wait while the caller does, and end when it stops."""
    if workers == 1:
        yield from map(measurer.measure, entries)
        return
    # The first frame loads the compiled code once, for all the workers.
    yield measurer.measure(entries[0])
    context: Any = multiprocessing.get_context("fork" if _can_fork() else "spawn")
    share = -(-(len(entries) - 1) // workers)
    running: dict[Any, Any] = {}
    try:
        for start in range(1, len(entries), share):
            reader, writer = context.Pipe(duplex=False)
            job = (measurer, entries[start : start + share], writer, [*running, reader])
            running[reader] = context.Process(target=_work, args=job, daemon=True)
            running[reader].start()
            writer.close()
        while running:
            for reader in wait(list(running)):
                yield from _receive(reader, running)
    finally:
        for reader, process in running.items():
            process.kill()
            process.join()
            reader.close()


def _receive(reader: Any, running: dict[Any, Any]) -> list[Measured | Skipped]:
    try:
        result = reader.recv()
    except EOFError:
        process = running.pop(reader)
        process.join()
        reader.close()
        if process.exitcode:
            raise InputError("A worker process died. Run again to carry on from here.") from None
        return []
    if isinstance(result, OSError):
        raise result
    return [result]


def _work(
    measurer: Measurer, entries: list[FrameEntry], writer: Connection, readers: list[Connection]
) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # the parent decides when to stop
    # With no reader left here, the pipe breaks when the parent dies, and this worker ends.
    for reader in readers:
        reader.close()
    try:
        for entry in entries:
            writer.send(measurer.measure(entry))
    except BrokenPipeError:
        pass
    except OSError as error:
        writer.send(error)
