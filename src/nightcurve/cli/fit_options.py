"""The flags of `nightcurve fit` that no setting declares."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nightcurve.cli.flags import apply_flags
from nightcurve.cli.output import FLAG_REPEATED
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.schema import parse_numbers
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings, Parameter

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis
    from nightcurve.engine.transit.mcmc import Posterior

PARAMETER_NAMES = ", ".join(PARAMETERS)


@dataclass(frozen=True)
class FitOptions:
    unit: str | None
    detrend: tuple[str, ...]
    ld: str | None
    lock: tuple[str, ...]
    prior: tuple[str, ...]
    start: tuple[str, ...]
    bands: tuple[str, ...]
    dilutions: tuple[str, ...]
    coords: str | None
    site: str | None
    optimize: bool
    clip: float | None
    min_transparency: float | None
    mcmc: bool
    mcmc_steps: int | None
    corner: Path | None
    all_series: bool
    save: Path | None
    plot: Path | None
    stacked: bool

    def last(self, flag: str) -> tuple[str | None, list[Finding]]:
        """For one source, the value of a flag that several sources would each take."""
        given = getattr(self, f"{flag}s")
        said = f"--{flag} overrides a value that was given before it; the last is used."
        return given[-1] if given else None, [FLAG_REPEATED(said)] * (len(given) > 1)

    def constrained(self, settings: FitSettings) -> FitSettings:
        """With the limb darkening, starts, priors and locks."""
        if self.ld is not None:
            settings = settings.with_limb_darkening(*parse_numbers("--ld", self.ld, 2))
        for flag, entries, fields in (
            ("--start", self.start, ("start",)),
            ("--prior", self.prior, ("centre", "width")),
            ("--lock", self.lock, ("start",)),
        ):
            for entry in entries:
                name, _, text = (part.strip() for part in entry.partition("="))
                if name not in PARAMETERS or not text:
                    raise InputError(
                        f"{flag} is {entry!r}; give NAME=..., with one of {PARAMETER_NAMES}."
                    )
                values: dict[str, Any] = dict(
                    zip(fields, parse_numbers(flag, text, len(fields)), strict=True)
                )
                if values.get("width", 1) <= 0:
                    raise InputError(f"{flag} is {entry!r}; give a width above zero.")
                parameter: Parameter = replace(
                    getattr(settings, name), lock=flag == "--lock", **values
                )
                settings = replace(settings, **{name: parameter})  # type: ignore[arg-type]
        return settings

    def wants_chain(self, stored: "Posterior | None") -> bool:
        return self.mcmc or bool(self.corner and (self.mcmc_steps or not stored))

    def save_corner(self, posterior: "Posterior | None", time_scale: str) -> None:
        if self.corner and posterior:
            from nightcurve.engine.plotting.corner_plot import save_corner

            save_corner(self.corner, posterior, time_scale)


def dilution_of(text: str, analysis: Callable[[], "Analysis"]) -> tuple[float, list[Finding]]:
    if text.strip().lower() != "gaia":
        return apply_flags(FitSettings(), {"dilution": text}).dilution, []
    from nightcurve.engine.analysis.dilution import gaia_dilution

    dilution, note = gaia_dilution(analysis())
    return dilution, [note]
