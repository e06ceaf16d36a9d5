"""Light curves from other programs, given the columns that AstroImageJ would have written.

The original columns stay. Beside them come a time column named for its scale, `rel_flux_T1` and
`rel_flux_err_T1`, and each choice is noted.
"""

import re

import numpy as np

from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.tables.cells import parse_number
from nightcurve.engine.formats.tables.flux_units import unit_of
from nightcurve.engine.formats.tables.grid import Sheet
from nightcurve.engine.formats.tables.headings import key, matching_column
from nightcurve.engine.formats.tables.time_dialects import add_time
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.lightcurve.table import Table, bands_of, number_columns, row_count

# Best first: the start of a heading, the column that it becomes, and the days to add.
_FLUXES = (
    "pdcsapflux|kspsapflux|detflux",
    r"ratio(t\d+)?",
    "(rel|relative|diff|differential)?(norm|normali[sz]ed)?flux|rnflux|rflux|diff|brightness",
    "sapflux|sourcesky",
    r"(?!.*(err|unc|sig|snr|bkg|sky|model|resid)).*flux.*",
)
_MAGNITUDES = (
    r"sourceamagt\d+",
    r"(d|diff|delta|rel|differential|[ubvrig])?(m|milli)?mag(nitudes?|s)?|vc|(d|diff|delta)m",
)
_ERROR_WORDS = r"(e|err|error|errors|unc|uncertainty|sig|sigma)"

FLUX_COLUMN_READ = FindingKind(
    "flux-column-read",
    "note",
    "A column was recognised as the light curve, in flux or in magnitudes.",
)
QUALITY_FLAGGED = FindingKind(
    "quality-flagged", "warning", "Rows that a mission flagged have no flux."
)


def add_standard_columns(sheet: Sheet, unit: str = "auto") -> None:
    """`unit` says whether the light curve is in `flux` or `magnitudes`."""
    _take_declared(sheet)
    time = add_time(sheet)
    if not any(re.fullmatch(r"(rel_flux|Source-Sky)_[TC]\d+", name) for name in sheet.table):
        _add_flux(sheet, time, unit)
    _add_constants(sheet)


def _take_declared(sheet: Sheet) -> None:
    """An AAVSO report numbers its regressors, and names them and the period in its header."""
    table, details = sheet.table, sheet.details
    names = [name.strip() for name in details.get("detrendparameters", "").split(",")]
    aliases = {f"DETREND_{number}": name for number, name in enumerate(names, 1) if name}
    for old, new in (aliases | {"AM": "AIRMASS", "AMASS": "AIRMASS", "airmass": "AIRMASS"}).items():
        if old in table and new not in table:
            table[new] = table[old]
    # EXOTIC lists its fitted airmass function too, which already holds the transit's baseline.
    declared = (name for name in aliases.values() if "function" not in name.lower())
    sheet.regressors = tuple(name for name in declared if name in number_columns(table))
    stated = [f"period={details.get(name, '')}" for name in ("period", "perioddays", "periodd")]
    for text in (details.get("priors", ""), *stated, details.get("priorsxc", "")):
        found = re.search(r"\bperiod\W+(?:value\W+)?(\d+(?:\.\d+)?)", text, re.IGNORECASE)
        if found and 0.001 <= float(found[1]) <= 1e5:
            sheet.period = float(found[1])
            return


def _add_flux(sheet: Sheet, time: str | None, unit: str) -> None:
    table, details = sheet.table, sheet.details
    flux = matching_column(table, _FLUXES)
    source = flux or matching_column(table, _MAGNITUDES) or _after(sheet, time)
    if source is None:
        return
    error = _error_for(table, source) or _after(sheet, source)
    declared = details.get("measurementtype") or details.get("fluxformat", "")
    values, errors = table[source].copy(), table[error].copy() if error else None
    if unit == "auto":
        unit = unit_of(source, declared, values, sheet.findings)
    if unit == "magnitudes":
        values, errors = _as_flux(sheet, source, error)
    if "bjdrefi" in details and (quality := matching_column(table, ["(sap)?quality"])):
        values[flagged := table[quality] != 0] = np.nan
        sheet.findings.append(
            QUALITY_FLAGGED(f"{flagged.sum()} rows with a {quality} flag have no rel_flux_T1.")
        )
    table["rel_flux_T1"] = values
    if errors is not None:
        table["rel_flux_err_T1"] = errors
    sheet.findings.append(
        FLUX_COLUMN_READ(
            f"rel_flux_T1 is the column {excerpt(source)}, read as {unit}"
            + (f", with errors from {excerpt(error)}." if error else "; it has no errors.")
        )
    )


def _as_flux(sheet: Sheet, source: str, error: str | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Magnitudes as flux that is 1 at the median of its band."""
    table = sheet.table
    scale = 1e-3 if re.search(r"mmag|milli", source.lower()) else 1.0
    values, bands = table[source] * scale, bands_of(table)
    values[np.abs(values) >= 99] = np.nan
    for band in np.unique(bands):
        values[bands == band] -= finite_median(values[bands == band])
    with np.errstate(all="ignore"):
        flux = 10 ** (-0.4 * values)
        if error is None:
            return flux, None
        # An error of 3 beside millimagnitudes is in those too; one of 0.003 is not.
        in_thousandths = "mmag" in error.lower() or (
            scale < 1 and finite_median(table[error]) > 0.03
        )
        return flux, table[error] * (1e-3 if in_thousandths else 1) * flux / MAGNITUDES_PER_FRACTION


def _after(sheet: Sheet, name: str | None) -> str | None:
    """Without a header the order is time, flux, error."""
    names = [name for name in number_columns(sheet.table) if name.startswith("Col_")]
    if sheet.headed or name not in names[:-1]:
        return None
    following = names[names.index(name) + 1 :]
    # The model files of HOPS put the phase, which only rises, between time and flux.
    phase = len(following) > 2 and (np.diff(sheet.table[following[0]]) > 0).all()
    return following[1 if phase else 0]


def _error_for(table: Table, name: str) -> str | None:
    stem = key(re.sub(r"[(\[].*", "", name))
    base = re.sub(r"t\d+$", "", stem)
    patterns = (
        f"{base}{_ERROR_WORDS}{stem.removeprefix(base)}|{_ERROR_WORDS}{stem}|d{stem}",
        f"(flux|norm|mag|f|m|source)?{_ERROR_WORDS}|s1",
    )
    return matching_column(table, patterns)


def _add_constants(sheet: Sheet) -> None:
    table, details, rows = sheet.table, sheet.details, row_count(sheet.table)
    constants = {"EXPTIME": sheet.exposure}
    if "bjdrefi" in details:  # the missions give degrees
        ra, dec = (parse_number(details.get(name, "none")) for name in ("raobj", "decobj"))
        constants |= {"RAOBJ2K": ra and ra / 15, "DECOBJ2K": dec}
    for name, value in constants.items():
        if value is not None and np.isfinite(value):
            table.setdefault(name, np.full(rows, value))
