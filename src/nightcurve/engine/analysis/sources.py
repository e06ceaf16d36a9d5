"""Anything that a script may hold, opened as a state: a path, a DataFrame or an astropy table."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.curves.declarations import declared_settings, file_measurements
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.choices import Choices
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.formats.tables.dialects import add_standard_columns
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.formats.tables.headings import tidy_names
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import Site

_CARDS = ("TELESCOP", "OBJECT", "TEFF", "LOGG", "RADIUS", "TIMEDEL", "FILTER")
_MISSION_FORMATS = ("btjd", "bkjd")  # lightkurve's, which are barycentric


def table_state(source: Any, coords: Coords | None = None, site: Site | None = None) -> State:
    """Return a table in memory, whose columns are recognised as a file's are."""
    table, preamble = _columns(source)

    @functools.cache
    def sheet(unit: str, column_map: str) -> Sheet:
        add_standard_columns(found := Sheet(dict(table), list(preamble)), unit, column_map)
        return found

    measurements = file_measurements(Path(), sheet, coords, site)
    measurements.path = ""
    return State(measurements, Choices(fit=declared_settings(sheet("auto", ""), measurements)))


def _columns(source: Any) -> tuple[Table, list[str]]:
    """Return the columns of single values, and the lines that a file would have above them."""
    if hasattr(source, "reset_index") and hasattr(source, "columns"):  # pandas
        frame = source.reset_index(drop=not any(source.index.names))
        columns, meta = {str(name): frame[name] for name in frame.columns}, dict(source.attrs)
    elif hasattr(source, "colnames"):  # astropy, and so lightkurve
        columns, meta = {name: source[name] for name in source.colnames}, dict(source.meta)
    elif isinstance(source, Mapping) or getattr(getattr(source, "dtype", None), "names", None):
        names = source if isinstance(source, Mapping) else source.dtype.names
        columns, meta = {str(name): source[name] for name in names}, {}
    else:
        raise InputError(
            f"A {type(source).__name__} is no light curve. Give a path, a DataFrame, an astropy "
            "table, a lightkurve curve, or LightCurve(time, flux)."
        )
    cards = {str(key).upper(): value for key, value in meta.items()}
    cards.setdefault("TELESCOP", cards.get("MISSION"))
    if hasattr(columns.get("time"), "jd"):
        time = columns.pop("time")
        barycentric = time.format in _MISSION_FORMATS or time.scale == "tdb"
        scale = cards.get("TIME_SCALE") or ("BJD_TDB" if barycentric else "JD_UTC")
        columns = {scale: (time if barycentric else time.utc).jd, **columns}
        if "flux" in columns:  # the curve's own, which outranks the mission's other columns
            columns |= {"rel_flux_T1": columns["flux"]}
            columns |= {"rel_flux_err_T1": columns["flux_err"]} if "flux_err" in columns else {}
    arrays = {name: _array(values) for name, values in columns.items()}
    table = {name: values for name, values in arrays.items() if values.ndim == 1}
    if len({len(values) for values in table.values()}) != 1 or not len(next(iter(table.values()))):
        raise InputError(
            "The table needs columns of one length, with a time and a flux among them."
        )
    preamble = [f"{key}={cards[key]}" for key in _CARDS if cards.get(key) is not None]
    return dict(zip(tidy_names(table), table.values(), strict=True)), preamble


def _array(values: Any) -> np.ndarray:
    """Return numbers, with NaN for what is masked or missing; or else text."""
    values = values.jd if hasattr(values, "jd") else values
    mask = values.mask if isinstance(getattr(values, "mask", None), np.ndarray) else False
    bare = np.asarray(getattr(getattr(values, "unmasked", values), "value", values))
    if bare.dtype.kind == "M":
        return np.datetime_as_string(bare, "ms")
    try:
        if bare.dtype.kind in "US":
            raise ValueError
        numbers = values.to_numpy(float, na_value=np.nan) if hasattr(values, "iloc") else bare
        return np.where(mask, np.nan, numbers.astype(float))
    except (TypeError, ValueError):
        return bare.astype(str)
