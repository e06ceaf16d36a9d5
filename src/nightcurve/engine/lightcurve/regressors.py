"""From named columns to the arrays that a fit or a plot works on."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.lightcurve.table import (
    MERIDIAN_FLIP,
    Table,
    error_column,
    find_column,
    holds_magnitudes,
    match_column,
    numbers,
    optional_numbers,
    star_column,
)

MAGNITUDES_PER_FRACTION = 2.5 / np.log(10)
MAGNITUDE_UNITS = {"magnitudes": 1.0, "mmag": 1e-3}
_CHANGE_UNITS = {"fraction": 1.0, "ppt": 1e-3, "ppm": 1e-6}  # of the flux less its mean


def as_flux(
    values: np.ndarray, error: np.ndarray | None, unit: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """Turn values and errors in that unit into flux.

    A magnitude of ±99 or beyond stands for none.
    """
    if scale := _CHANGE_UNITS.get(unit):
        return 1 + scale * values, None if error is None else scale * error
    if not (scale := MAGNITUDE_UNITS.get(unit)):
        return values, error
    with np.errstate(all="ignore"):
        flux = np.where(np.abs(scale * values) < 99, 10 ** (-0.4 * scale * values), np.nan)
        if error is None:
            return flux, None
        # An error of 3 beside millimagnitudes is in those too; one of 0.003 is not.
        scale = scale if finite_median(error) > 0.03 else 1.0
        return flux, flux * scale * error / MAGNITUDES_PER_FRACTION


def flux_and_error(
    table: Table, name: str, from_magnitudes: bool | None = None, unit: str = "auto"
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a column as flux, with its errors if it has any.

    `from_magnitudes` outranks the `unit`. With neither, magnitudes are told by the name.
    """
    name = find_column(table, name)
    values, paired = numbers(table, name), error_column(table, name)
    error = None if paired is None else numbers(table, paired)
    if from_magnitudes is not None or unit == "auto":
        magnitudes = holds_magnitudes(name) if from_magnitudes is None else from_magnitudes
        unit = "magnitudes" if magnitudes else "flux"
    values, error = as_flux(values, error, unit)
    # AstroImageJ writes a relative flux of 0 where it has none.
    unknown = ~np.isfinite(values) | ((values == 0) & name.startswith("rel_flux"))
    return np.where(unknown, np.nan, values), error


def build_regressors(table: Table, names: Iterable[str], kept: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns by name.

    One named for the k-th time is the k-th power of its centred values.
    """
    regressors = {}
    repeats: Counter[str] = Counter()
    for given in names:
        if given.lower() == MERIDIAN_FLIP.lower() and not match_column(table, given):
            raise InputError(
                "No meridian flip is recorded, so Meridian_Flip cannot be a regressor. "
                "Leave it out, or set the flip marker on the Light curve screen."
            )
        name = find_column(table, given)
        values = numbers(table, name)
        repeats[name] += 1
        if (power := repeats[name]) == 1:
            regressors[name] = values
        else:
            known = values[kept & np.isfinite(values)]
            regressors[f"{name}^{power}"] = (values - (known.mean() if known.size else 0)) ** power
    return regressors


def flip_time(table: Table, time: np.ndarray) -> float | None:
    """Return the time midway between the rows at which `Meridian_Flip` first changes."""
    sides = optional_numbers(table, MERIDIAN_FLIP)
    known = np.isfinite(sides + time)
    changes = np.flatnonzero(np.diff(sides[known]))
    return float(time[known][changes[0] : changes[0] + 2].mean()) if changes.size else None


def width_column(table: Table, star: int | None) -> str | None:
    """Return the column that best shows the seeing: the stars' mean FWHM, or this star's width."""
    own = star_column(table, "FWHM", star) or star_column(table, "Width", star)
    return match_column(table, "FWHM_Mean") or own


def condition_columns(table: Table, target: int | None, time_column: str) -> list[str]:
    """Return the table's record of the conditions.

    None is made from the target's own brightness.
    """

    def own(*quantities: str) -> list[str | None]:
        return [star_column(table, quantity, target) for quantity in quantities]

    def varying(name: str | None) -> str | None:
        varies = name and len(np.unique(finite(optional_numbers(table, name)))) > 1
        return match_column(table, name) if name and varies else None

    kinds: list[Sequence[str | None]] = [
        ["AIRMASS"],
        [time_column],
        ["FWHM_Mean", *own("FWHM", "Width")],
        own("Sky/Pixel"),
        own("X(FITS)", "X(IJ)"),
        own("Y(FITS)", "Y(IJ)"),
        ["tot_C_cnts"],
        [MERIDIAN_FLIP],
    ]
    found = (next(filter(None, map(varying, names)), None) for names in kinds)
    return list(filter(None, found))
