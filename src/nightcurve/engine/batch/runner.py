"""Reducing and fitting many nights, in local processes or on a dask.distributed cluster."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.fit_results import fit_summary
from nightcurve.engine.analysis.optimiser import optimise
from nightcurve.engine.analysis.state import State
from nightcurve.engine.batch.nights import BatchNight
from nightcurve.engine.batch.settings import BatchSettings
from nightcurve.engine.common.backups import FILE_KEPT
from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.night.settings_file import SETTINGS_FILE, read_settings

_DIED = "The process that worked on it kept dying; it may have run out of memory."


@dataclass(frozen=True)
class NightResult:
    folder: Path
    status: str  # fitted, no transit, reduced, failed or not done
    message: str = ""
    target: str = ""
    measured: int | None = None
    fit: dict[str, Any] = field(default_factory=dict)  # as `nightcurve fit --json` gives it
    findings: tuple[Finding, ...] = ()


Results = Generator[NightResult, None, None]


def process_night(night: BatchNight, batch: BatchSettings) -> NightResult:
    """Reduce and fit one night. It may be run again after any interruption, and never raises."""
    result, kept = NightResult(night.folder, "failed"), []
    try:
        settings = night.settings or read_settings(night.folder / SETTINGS_FILE)
        result = replace(result, target=settings.target.name)
        if batch.reduce:
            from nightcurve.engine.reduction.pipeline import reduce_night

            outcome = reduce_night(set_path(settings, "run.watch", False), night.folder)
            kept = [found for found in outcome.findings if found.code == FILE_KEPT.code]
            if outcome.stopped:
                return replace(result, status="not done", message="It was stopped.")
        state = _state(night.folder, batch)
        result = replace(result, measured=len(state.kept), findings=(*state.findings, *kept))
        if state.choices.fit.period is None:
            return replace(result, status="reduced", message="No period is known; give --period.")
        if batch.optimize:
            state = state.but(**optimise(state, not batch.detrend).choices)
        fit, _, findings = fit_summary(state)
        status = "fitted" if fit["detected"] else "no transit"
        return replace(result, status=status, fit=fit, findings=(*findings, *kept))
    except (InputError, OSError) as error:
        return replace(result, message=message_of(error))
    except Exception as error:  # one night's surprise must not cost the others
        return replace(result, message=f"Unexpected error: {error!r}")


def _state(folder: Path, batch: BatchSettings) -> State:
    """The night's saved choices under the batch's, which are not written back."""
    state = open_analysis(folder).state
    fit = state.choices.fit
    if batch.period:
        fit = replace(fit, period=batch.period, period_error=0.0)
    if batch.epoch:
        fit = replace(fit, epoch=batch.epoch, epoch_error=0.0)
    if batch.detrend:
        fit = replace(fit, detrend=batch.detrend, coefficients=())
    return state.but(fit=fit)


def run_locally(nights: Sequence[BatchNight], batch: BatchSettings, workers: int) -> Results:
    """Results as they finish. Each worker is a pool of one, so that a death costs one night."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    waiting, retried = deque(nights), set()
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[NightResult], tuple[BatchNight, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _tie, (lifeline,))
                night = waiting.popleft()
                running[pool.submit(process_night, night, batch)] = night, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                night, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield future.result()
                elif night.folder in retried:
                    yield NightResult(night.folder, "failed", _DIED)
                else:
                    retried.add(night.folder)
                    waiting.append(night)
    finally:
        for pool in idle:
            pool.shutdown()
        held.close()
        for _, pool in running.values():
            pool.shutdown()
        lifeline.close()


def _tie(lifeline: Connection) -> None:
    """End this worker when the batch ends or dies. A night loses at most the frame in flight."""

    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A second thread also keeps the night from forking workers of its own.
    threading.Thread(target=watch, daemon=True).start()


async def _greet(address: str) -> None:
    """A Client hangs on an address that is malformed, or where something else is listening."""
    from distributed import Security
    from distributed.comm import connect

    link = await connect(address, **Security().get_connection_args("client"))
    await link.close()


def run_on_cluster(nights: Sequence[BatchNight], batch: BatchSettings, address: str) -> Results:
    """Results as they finish. The scheduler gives a lost worker's nights to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError('--scheduler needs dask: pip install "dask[distributed]".') from None
    try:
        asyncio.run(asyncio.wait_for(_greet(address), 10))
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error!r}). Give its tcp://HOST:PORT."
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(f"The scheduler at {address} has no workers. Start some first.")
        folders = {
            client.submit(process_night, night, batch, pure=False): night.folder for night in nights
        }
        for future in as_completed(folders, loop=client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = NightResult(folders[future], "failed", _DIED)
            except Exception as error:
                message = f"The cluster failed: {error!r}. Has each worker this nightcurve?"
                result = NightResult(folders[future], "failed", message)
            yield result
