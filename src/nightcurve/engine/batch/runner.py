"""Reducing and fitting many nights, in local processes or on a dask.distributed cluster."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.curves.planet_priors import with_planet
from nightcurve.engine.analysis.fit_results import fit_summary
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.transits.optimiser import optimise
from nightcurve.engine.batch.nights import BatchNight
from nightcurve.engine.batch.settings import BatchSettings
from nightcurve.engine.common.backups import FILE_KEPT
from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding, listed
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.logbook.scheduling import LostJob, Runner
from nightcurve.engine.night.control import SETTINGS_FILE
from nightcurve.engine.night.settings_file import read_settings
from nightcurve.engine.transit.settings import FitSettings


@dataclass(frozen=True)
class NightResult:
    folder: Path
    status: str  # fitted, no transit, blocked, reduced, failed or not done
    message: str = ""
    target: str = ""
    measured: int | None = None
    fit: dict[str, Any] = field(default_factory=dict)  # as `nightcurve fit --json` gives it
    findings: tuple[Finding, ...] = ()


Results = Iterator[NightResult]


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
        if blockers := [found.code for found in findings if found.level == "blocker"]:
            said = f"Its mid-time is not used, since it has a blocker ({listed(blockers)})."
            status, result = "blocked", replace(result, message=said)
        elif status == "fitted" and state.choices.fit.tc.width:
            status = "blocked"
            result = replace(result, message="Its mid-time is not used, since Tc has a prior.")
        return replace(result, status=status, fit=fit, findings=(*findings, *kept))
    except (InputError, OSError) as error:
        return replace(result, message=message_of(error))
    except Exception as error:  # one night's surprise must not cost the others
        return replace(result, message=f"Unexpected error: {error!r}")


def _state(folder: Path, batch: BatchSettings) -> State:
    """Return the night's saved choices under the batch's, which are not written back."""
    state = open_analysis(folder).state
    fit = state.choices.fit
    if batch.planet:
        fit = with_planet(fit, batch.planet, state.measurements.band)
    if batch.period:
        fit = replace(fit, period=batch.period, period_error=0.0)
    if batch.epoch:
        fit = replace(fit, epoch=batch.epoch, epoch_error=0.0)
    fit = replace(
        fit,
        epoch_error=fit.epoch_error if batch.epoch_error is None else batch.epoch_error,
        depth=batch.depth or fit.depth,
        duration=batch.duration or fit.duration,
    )
    if batch.detrend:
        named = tuple(name for name in batch.detrend if name.lower() != "none")
        fit = replace(fit, detrend=named, coefficients=())
    return state.but(fit=fit)


def run_batch(nights: Sequence[BatchNight], batch: BatchSettings, runner: Runner) -> Results:
    """Yield the results as they finish."""
    if batch.planet:  # a misspelt name is refused before any night is reduced
        with_planet(FitSettings(), batch.planet)
    for night, result in runner.map(functools.partial(process_night, batch=batch), nights):
        if isinstance(result, LostJob):
            result = NightResult(night.folder, "failed", result.message)
        yield result
