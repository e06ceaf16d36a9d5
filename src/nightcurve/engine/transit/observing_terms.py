"""What a fit takes from the table besides its points: the exposure and the scintillation."""

from dataclasses import replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.lightcurve.table import Table, optional_numbers
from nightcurve.engine.transit.noise import scintillation
from nightcurve.engine.transit.settings import FitSettings


def complete(
    table: Table,
    settings: FitSettings,
    error: np.ndarray | None,
    flux: np.ndarray,
    elevation: float | None = None,
) -> tuple[FitSettings, np.ndarray | None]:
    """The settings with the exposure filled in, and the errors with scintillation if asked for.

    An unknown elevation counts as sea level, which gives the most scintillation.
    """
    if not (settings.integrate or settings.scintillation):
        return settings, error
    exposure = settings.exposure or _positive(table, "EXPTIME", "Give the exposure (--exposure).")
    if settings.scintillation:
        airmass = _positive(table, "AIRMASS", "Give --coords and --site, or omit scintillation.")
        extra = flux * scintillation(settings.scintillation, airmass, exposure, elevation or 0.0)
        error = np.abs(extra) if error is None else np.hypot(error, extra)
    return replace(settings, exposure=float(np.median(exposure))), error


def _positive(table: Table, name: str, remedy: str) -> np.ndarray:
    """A column with its gaps filled by its median."""
    values = optional_numbers(table, name)
    known = np.isfinite(values) & (values > 0)
    if not known.any():
        raise InputError(f"The table has no {name} values, which this fit needs. {remedy}")
    return np.where(known, values, np.median(values[known]))
