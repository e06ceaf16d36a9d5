"""What to look for in a variable star's light curve."""

from dataclasses import dataclass

from nightcurve.engine.common.schema import setting


@dataclass(frozen=True)
class PeriodSearch:
    method: str = setting(
        "auto",
        "Fit a sinusoid, several harmonics, bins of phase (PDM) or a repeating dip (BLS); or time "
        "one "
        "extreme. Auto is Lomb-Scargle for one curve of a star, and otherwise Fourier.",
        choices=("auto", "lomb-scargle", "fourier", "pdm", "bls", "minimum", "maximum"),
    )
    shortest: float | None = setting(
        None, "Shortest period to try; blank goes by the cadence.", unit="d", minimum=1e-5,
        maximum=1e5,
    )  # fmt: skip
    longest: float | None = setting(
        None, "Longest period to try; blank goes by the span.", unit="d", minimum=1e-5, maximum=1e5
    )
    harmonics: int | None = setting(
        None, "Harmonics of the Fourier fit; blank goes by the BIC.", minimum=1, maximum=32
    )
    offsets: str = setting(
        "auto",
        "What has an offset of its own. Auto is each source, or each night where that fits far "
        "better.",
        choices=("auto", "source", "night", "band"),
    )
    prewhiten: int = setting(
        0,
        "Further periods to look for, each once those before are taken out.",
        minimum=0,
        maximum=20,
    )
