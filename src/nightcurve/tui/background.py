"""Slow work off the interface's thread. Of jobs with one name, only the newest counts."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Job:
    work: Callable[[], Any]
    done: Callable[[Any], object]
    failed: Callable[[Exception], object]


class Background:
    """Runs one job of each name at a time; a burst of requests collapses into its last.

    The threads are daemons, so that a hung network share cannot keep the user from quitting.
    """

    def __init__(self, deliver: Callable[..., object]) -> None:
        self._deliver = deliver
        self._newest: dict[Hashable, Job | None] = {}

    @property
    def busy(self) -> bool:
        return bool(self._newest)

    def running(self, name: Hashable) -> bool:
        return name in self._newest

    def submit(self, name: Hashable, job: Job) -> None:
        idle = name not in self._newest
        self._newest[name] = job
        if idle:
            self._start(name, job)

    def cancel(self, name: Hashable) -> None:
        if name in self._newest:
            self._newest[name] = None

    def _start(self, name: Hashable, job: Job) -> None:
        def run() -> None:
            try:
                self._deliver(self._finish, name, job, job.done, job.work())
            except Exception as error:
                self._deliver(self._finish, name, job, job.failed, error)

        threading.Thread(target=run, daemon=True).start()

    def _finish(
        self, name: Hashable, job: Job, report: Callable[[Any], object], result: Any
    ) -> None:
        newest = self._newest[name]
        if newest is not None and newest is not job:
            self._start(name, newest)
            return
        del self._newest[name]
        if newest is job:
            report(result)
