"""The AAVSO's Exoplanet report and its Extended format for variable stars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.settings import Observation, ReportSettings, blank_flags, require
from nightcurve.engine.formats.submissions.filter_codes import standard_band
from nightcurve.engine.formats.submissions.report import (
    DETAILS_MISSING,
    REPORT_LIMITED,
    SOFTWARE,
    Report,
    field,
)
from nightcurve.engine.formats.tables.cells import guard
from nightcurve.engine.frames.filter_names import aavso_filter

SUFFIXES = (".txt", ".csv", ".tsv")

_MOST_REGRESSORS = 4
_EXTENDED_COLUMNS = (
    "NAME,DATE,MAG,MERR,FILT,TRANS,MTYPE,CNAME,CMAG,KNAME,KMAG,AMASS,GROUP,CHART,NOTES"
)

DIFFERENTIAL_ONLY = FindingKind(
    "differential-only",
    "warning",
    "No comparison has a magnitude.",
    "For standard magnitudes give one: {} C2=12.3.",
    ("--magnitude",),
)


@dataclass(frozen=True)
class Magnitudes:
    """A variable star's rows. Values that do not apply are NaN."""

    jd_utc: np.ndarray
    magnitude: np.ndarray
    error: np.ndarray
    fainter_than: np.ndarray  # the rows whose magnitude is a limit
    airmass: np.ndarray
    standard: bool  # tied to catalogue magnitudes, rather than differential
    comparison: str  # "ENSEMBLE", or the one comparison's aperture
    comparison_magnitude: np.ndarray  # instrumental
    check: str
    check_magnitude: np.ndarray  # measured for an ensemble, otherwise instrumental
    extras: Mapping[str, np.ndarray]  # VMAGINS and so on
    transformed: np.ndarray | None = None
    group: np.ndarray | None = None  # from 1; 0 for a row of no set


def exoplanet_report(
    settings: ReportSettings,
    scale: str,
    columns: tuple[np.ndarray, np.ndarray, np.ndarray],
    regressors: Mapping[str, np.ndarray],
    priors: str = "",
    results: str = "",
) -> Report:
    """Return the report.

    `columns` are time, normalised flux that has not been detrended, and its error.
    """
    require("An AAVSO Exoplanet report", settings, "observer.obscode")
    seen = settings.observation
    findings = [
        DETAILS_MISSING(
            f"The {name} is not known, so {meanwhile}.", settings=blank_flags(seen, name)
        )
        for name, meanwhile in (
            ("star", "the star and planet are left blank"),
            ("filter", "it is reported as O, other"),
            ("exposure", "it is left blank"),
            ("binning", "1x1 is assumed"),
        )
        if not getattr(seen, name)
    ]
    if (seen.binning or 1) > 4:
        raise InputError(f"The AAVSO takes binning up to 4x4, and this is {seen.binning}.")
    if len(regressors) > _MOST_REGRESSORS:
        findings.append(
            REPORT_LIMITED(f"Only the first {_MOST_REGRESSORS} regressors can be reported.")
        )
    names = list(regressors)[:_MOST_REGRESSORS]
    code, remark = _filter(seen.filter, unavailable={"CR": "CV", "STHBW": "O", "STHBN": "O"})
    if code == "O" and seen.filter.upper() not in ("", "O"):
        said = f"The AAVSO has no code for the filter {excerpt(seen.filter)}, so it is O, other."
        findings.append(DETAILS_MISSING(said, settings=["--filter"]))
    listed = ",".join(field("The regressor", name, 100, ",") for name in names)
    header = _common_header("EXOPLANET", settings) | {
        "DATE_TYPE": scale,
        "OBSTYPE": _camera(settings),
        "STAR_NAME": field("The star", seen.star, 100, ","),
        "EXOPLANET_NAME": field("The planet", seen.planet, 100, ","),
        "BINNING": f"{seen.binning or 1}x{seen.binning or 1}",
        "EXPOSURE_TIME": f"{seen.exposure:.5g}" if seen.exposure else "",
        "FILTER": code,
        "DETREND_PARAMETERS": field("The list of regressors", listed, 100),
        "MEASUREMENT_TYPE": "Rnflux",
        "SECONDARY_OBSCODES": field("Other codes", seen.secondary_obscodes, 60),
        "PRIORS": field("The priors", priors, 250),
        "RESULTS": field("The results", results, 250),
        "NOTES": field("The note", f"{seen.notes} {remark}".replace(",", ";"), 1000),
    }
    lines = [f"#{key}={value}" for key, value in header.items()]
    lines.append(",".join(["#DATE,DIFF,ERR", *(f"DETREND_{n + 1}" for n in range(len(names)))]))
    for time, flux, error, *trend in zip(*columns, *(regressors[n] for n in names), strict=True):
        cells = [f"{time:.7f}", _number(flux, 6, 15), _number(error, 6, 15)]
        lines.append(",".join(cells + [_number(value, 6, 12) for value in trend]))
    return Report(lines, findings)


def extended_report(settings: ReportSettings, rows: Magnitudes) -> Report:
    needed = ("observer.obscode", "observation.star", "observation.filter")
    seen, wanted = settings.observation, _wanted_flags(settings.observation, rows)
    code, remark = _filter(seen.filter, unavailable={"CBB": "CR"})
    uncoded = ["--filter"] if seen.filter and code == "O" else []
    require("An AAVSO Extended report", settings, *needed, wanted=[*uncoded, *wanted])
    if code == "O":
        raise InputError(
            f"The AAVSO has no code for the filter {excerpt(seen.filter)}.",
            "Give the nearest with {}, such as V, R, SR, TG or CV.",
            ("--filter",),
        )
    comparison = rows.comparison if rows.comparison == "ENSEMBLE" else seen.comp_name
    name, comparison, check, chart, notes = (
        field(what, guard(" ".join(text.split())), limit, ",|#") or "na"
        for what, text, limit in (
            ("The star", seen.star, 30),
            ("The comparison", comparison or rows.comparison, 20),
            ("The check star", rows.check and (seen.check_name or rows.check), 20),
            ("The chart", seen.chart, 20),
            ("The note", f"{seen.notes} {remark}", 1000),
        )
    )
    header = _common_header("EXTENDED", settings) | {"DATE": "JD", "OBSTYPE": _camera(settings)}
    lines = [*(f"#{key}={value}" for key, value in header.items()), f"#{_EXTENDED_COLUMNS}"]
    for row in np.flatnonzero(np.abs(rows.magnitude) < 99):
        extras = "".join(
            f"|{key}={values[row]:.3f}"
            for key, values in rows.extras.items()
            if np.isfinite(values[row])
        )
        transformed = rows.transformed is not None and rows.transformed[row]
        cells = (
            name,
            f"{rows.jd_utc[row]:.6f}",
            f"<{rows.magnitude[row]:.2f}"
            if rows.fainter_than[row]
            else _number(rows.magnitude[row], 4, 8),
            _number(rows.error[row], 4, 6),
            (standard_band(code) or code) if transformed else code,
            "YES" if transformed else "NO",
            "STD" if rows.standard else "DIF",
            comparison,
            _number(rows.comparison_magnitude[row], 3, 8),
            check,
            _number(rows.check_magnitude[row], 3, 8),
            _number(rows.airmass[row], 4, 7),
            str(rows.group[row]) if rows.group is not None and 0 < rows.group[row] < 1e5 else "na",
            chart,
            notes + extras,
        )
        lines.append(",".join(cells))
    if len(lines) == len(header) + 1:
        raise InputError("No row has a magnitude. Check that the target and comparisons have flux.")
    return Report(lines, _check_extended(wanted, rows))


def joined_extended(reports: Sequence[Report]) -> Report:
    """Return one header, then every report's rows."""
    rows = (line for report in reports[1:] for line in report.lines if not line.startswith("#"))
    return Report(
        [*reports[0].lines, *rows],
        list(dict.fromkeys(f for report in reports for f in report.findings)),
    )


def _wanted_flags(seen: Observation, rows: Magnitudes) -> list[str]:
    wanted = {
        "chart": True,
        "check": not rows.check,
        "check_name": True,
        "comp_name": rows.comparison != "ENSEMBLE",
    }
    return blank_flags(seen, *(name for name, asked in wanted.items() if asked))


def _check_extended(blank: list[str], rows: Magnitudes) -> list[Finding]:
    findings = (
        [DETAILS_MISSING("The AAVSO asks for more details.", settings=blank)] if blank else []
    )
    if not rows.standard:
        findings.append(
            DIFFERENTIAL_ONLY(
                "No comparison has a magnitude, so these are differential, against "
                f"{rows.comparison}."
            )
        )
    return findings


def _common_header(kind: str, settings: ReportSettings) -> dict[str, str]:
    code = settings.observer.checked_code()
    return {"TYPE": kind, "OBSCODE": code, "SOFTWARE": SOFTWARE, "DELIM": ","}


def _camera(settings: ReportSettings) -> str:
    return "DSLR" if settings.observer.detector == "DSLR" else "CCD"


def _filter(name: str, unavailable: Mapping[str, str]) -> tuple[str, str]:
    """Return the code, and a remark where the code does not say what the filter was."""
    code = aavso_filter(name) or "O"
    exact = code != "O" and code not in unavailable
    return unavailable.get(code, code), "" if exact else f"Filter: {name or 'not stated'}"


def _number(value: float, decimals: int, width: int) -> str:
    """Return a number with as many of the decimals as fit; `na` if unknown or too large."""
    texts = (f"{value:.{places}f}" for places in range(decimals, 0, -1) if np.isfinite(value))
    return next((text for text in texts if len(text) <= width), "na")
