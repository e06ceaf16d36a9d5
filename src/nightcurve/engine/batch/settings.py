"""What a batch lays over each night's own settings."""

from dataclasses import dataclass

from nightcurve.engine.common.schema import setting


@dataclass(frozen=True)
class BatchSettings:
    period: float | None = setting(
        None, "Orbital period, in place of each night's own", unit="days", minimum=0.01
    )
    epoch: float | None = setting(
        None, "A mid-transit time to count O-C from", unit="BJD_TDB", minimum=2400000
    )
    detrend: tuple[str, ...] = setting((), "Regressors, in place of each night's own", flag=None)
    optimize: bool = setting(False, "Choose each night's radius, comparisons and regressors")
    reduce: bool = setting(True, "Measure any frames that are not measured yet")
