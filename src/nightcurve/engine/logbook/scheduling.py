"""Running jobs in local processes, or on a dask.distributed cluster."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from nightcurve.engine.common.errors import InputError

# A run with nothing new starts no worker, and would spend much of its time on these imports.
if TYPE_CHECKING:
    from concurrent.futures import Future, ProcessPoolExecutor
    from multiprocessing.connection import Connection

Job = TypeVar("Job")
Done = TypeVar("Done")

_DIED = "The process that worked on it kept dying; it may have run out of memory."


@dataclass(frozen=True)
class LostJob:
    """Stands for the result of a job that no worker finished."""

    message: str


class Runner(Protocol):
    def map(
        self, work: Callable[[Job], Done], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Done | LostJob]]:
        """Yield each job with its result, as they finish. `work` must not raise."""


def open_runner(
    workers: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[Runner]:
    """Return a runner. Nothing is started until it has a job, and closing it ends its workers."""
    if scheduler:
        return closing(ClusterRunner(scheduler))
    return closing(ProcessRunner(workers or min(os.cpu_count() or 1, 4)))


class InProcess:
    """Does the jobs here, for those that are quicker than starting a worker."""

    def map(
        self, work: Callable[[Job], Done], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Done | LostJob]]:
        return ((job, work(job)) for job in jobs)


class ProcessRunner:
    """Each worker is a pool of one, so that a death costs one job, which is tried once more."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._lifeline: tuple[Connection, ...] = ()  # the workers' end of a pipe, and ours
        self._idle: list[ProcessPoolExecutor] = []
        self._running: dict[Future[Any], tuple[int, ProcessPoolExecutor]] = {}

    def map(
        self, work: Callable[[Job], Done], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Done | LostJob]]:
        from concurrent.futures import FIRST_COMPLETED, wait
        from concurrent.futures.process import BrokenProcessPool

        waiting, retried = deque(range(len(jobs))), set()
        while waiting or self._running:
            while waiting and len(self._running) < self._workers:
                pool = self._idle.pop() if self._idle else self._new_worker()
                with suppress(BrokenProcessPool):  # it died while it was idle
                    future = pool.submit(work, jobs[waiting[0]])
                    self._running[future] = waiting.popleft(), pool
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                at, pool = self._running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    self._idle.append(pool)
                    yield jobs[at], future.result()
                elif at in retried:
                    yield jobs[at], LostJob(_DIED)
                else:
                    retried.add(at)
                    waiting.append(at)

    def _new_worker(self) -> "ProcessPoolExecutor":
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        context = multiprocessing.get_context("spawn")
        self._lifeline = self._lifeline or context.Pipe(duplex=False)
        return ProcessPoolExecutor(1, context, _tie, (self._lifeline[0],))

    def close(self) -> None:
        for pool in self._idle:
            pool.shutdown()
        for end in self._lifeline:
            end.close()
        for _, pool in self._running.values():
            pool.shutdown()


def _tie(lifeline: "Connection") -> None:
    """End this worker when its parent ends or dies. A night loses at most the frame in flight."""

    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A second thread also keeps the night from forking workers of its own.
    threading.Thread(target=watch, daemon=True).start()


class ClusterRunner:
    """The scheduler gives a lost worker's jobs to another."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None

    def map(
        self, work: Callable[[Job], Done], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Done | LostJob]]:
        if not jobs:
            return
        client = self._client = self._client or _connect(self._address)
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            raise InputError(f"The scheduler at {self._address} has no workers. Start some first.")
        futures = {client.submit(work, job, pure=False): job for job in jobs}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = LostJob(_DIED)
            except Exception as error:
                result = LostJob(f"The cluster failed: {error!r}. Has each worker this nightcurve?")
            yield futures.pop(future), result

    def close(self) -> None:
        if self._client:
            self._client.close()


def _connect(address: str) -> Any:
    import asyncio

    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs dask: pip install "dask[distributed]".') from None
    try:
        asyncio.run(asyncio.wait_for(_greet(address), 10))
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error!r}). Give its tcp://HOST:PORT."
        ) from None


async def _greet(address: str) -> None:
    """A Client hangs on an address that is malformed, or where something else is listening."""
    from distributed import Security
    from distributed.comm import connect

    link = await connect(address, **Security().get_connection_args("client"))
    await link.close()
