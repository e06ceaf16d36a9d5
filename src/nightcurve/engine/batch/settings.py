"""What a batch lays over each night's own settings."""

from dataclasses import dataclass

from nightcurve.engine.common.schema import setting


@dataclass(frozen=True)
class BatchSettings:
    planet: str | None = setting(None, "A planet of the stored list, in place of each night's own")
    period: float | None = setting(
        None, "Orbital period, in place of each night's own", unit="days", minimum=0.01
    )
    epoch: float | None = setting(
        None, "A mid-transit time to count O-C from", unit="BJD_TDB", minimum=2400000
    )
    epoch_error: float | None = setting(None, "Uncertainty of that epoch", unit="days", minimum=0)
    depth: float | None = setting(
        None, "Predicted depth, for each night's verdict", unit="ppt", minimum=0.001, maximum=999
    )
    duration: float | None = setting(
        None, "Predicted duration, for each night's verdict", unit="h", minimum=0.01, maximum=1000
    )
    detrend: tuple[str, ...] = setting((), "Regressors, in place of each night's own", flag=None)
    optimize: bool = setting(False, "Choose each night's radius, comparisons and regressors")
    reduce: bool = setting(True, "Measure any frames that are not measured yet")
