"""What to look for in a variable star's light curve."""

from dataclasses import dataclass

from nightcurve.engine.common.schema import setting


@dataclass(frozen=True)
class PeriodSearch:
    method: str = setting(
        "lomb-scargle",
        "Look for a sinusoid, for a repeating dip (box least squares), or time one minimum.",
        choices=("lomb-scargle", "bls", "minimum"),
    )
    shortest: float | None = setting(
        None, "Shortest period to try; blank goes by the cadence.", unit="d", minimum=1e-5,
        maximum=1e5,
    )  # fmt: skip
    longest: float | None = setting(
        None, "Longest period to try; blank goes by the span.", unit="d", minimum=1e-5, maximum=1e5
    )
