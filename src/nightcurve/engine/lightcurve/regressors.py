"""From named columns to the arrays that a fit or a plot works on."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.lightcurve.table import (
    MERIDIAN_FLIP,
    Table,
    error_column,
    find_column,
    holds_magnitudes,
    match_column,
    numbers,
    optional_numbers,
)

MAGNITUDES_PER_FRACTION = 2.5 / np.log(10)


def flux_and_error(
    table: Table, name: str, from_magnitudes: bool | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """A column as flux, with its errors if it has any. `None` tells magnitudes by the name."""
    name = find_column(table, name)
    values, paired = numbers(table, name), error_column(table, name)
    error = None if paired is None else numbers(table, paired)
    with np.errstate(all="ignore"):
        if holds_magnitudes(name) if from_magnitudes is None else from_magnitudes:
            values = np.where(values < 99, 10 ** (-0.4 * values), np.nan)
            error = None if error is None else values * error / MAGNITUDES_PER_FRACTION
    # AstroImageJ writes a relative flux of 0 where it has none.
    unknown = ~np.isfinite(values) | ((values == 0) & name.startswith("rel_flux"))
    return np.where(unknown, np.nan, values), error


def build_regressors(table: Table, names: Iterable[str], kept: np.ndarray) -> dict[str, np.ndarray]:
    """The columns by name. One named for the k-th time is the k-th power of its centred values."""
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
    """Midway between the rows at which the table's `Meridian_Flip` first changes."""
    sides = optional_numbers(table, MERIDIAN_FLIP)
    known = np.isfinite(sides + time)
    changes = np.flatnonzero(np.diff(sides[known]))
    return float(time[known][changes[0] : changes[0] + 2].mean()) if changes.size else None


def condition_columns(table: Table, target: int | None, time_column: str) -> list[str]:
    """The table's record of the conditions. None is made from the target's own brightness."""
    star = f"T{target}"
    kinds = (
        ("AIRMASS",),
        (time_column,),
        ("FWHM_Mean", f"FWHM_{star}", f"Width_{star}"),
        (f"Sky/Pixel_{star}",),
        (f"X(FITS)_{star}", f"X(IJ)_{star}"),
        (f"Y(FITS)_{star}", f"Y(IJ)_{star}"),
        ("tot_C_cnts",),
        (MERIDIAN_FLIP,),
    )

    def varying(name: str) -> str | None:
        varies = len(np.unique(finite(optional_numbers(table, name)))) > 1
        return match_column(table, name) if varies else None

    found = (next(filter(None, map(varying, names)), None) for names in kinds)
    return list(filter(None, found))
