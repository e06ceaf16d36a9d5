"""One table for a batch: each night's mid-time and O-C, and the ephemeris that they give."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.batch.runner import NightResult
from nightcurve.engine.formats.tables.table_writer import write_csv

Row = dict[str, Any]

_TIMING = ("cycle", "o_minus_c_minutes", "o_minus_c_minutes_err")
_NUMBERS = (
    "tc",
    "tc_err",
    *_TIMING,
    "period",
    "rp_rs",
    "rp_rs_err",
    "a_rs",
    "b",
    "rms_ppt",
    "chi2",
    "dof",
    "n",
    "radius",
)


@dataclass(frozen=True)
class Ephemeris:
    """A straight line through the mid-times. The epoch is central, so its error stands alone."""

    period: float
    period_err: float
    epoch: float
    epoch_err: float
    nights: int


def summarise(results: Sequence[NightResult]) -> tuple[list[Row], list[Ephemeris]]:
    """A row for each night, and an ephemeris for each planet that was timed three times."""
    rows = [_row(result) for result in results]
    # Nights that were fitted with one period are taken to be of one planet.
    planets: dict[float, list[Row]] = defaultdict(list)
    for row in rows:
        if row["status"] == "fitted" and row["time_scale"] == "BJD_TDB" and row["tc_err"] > 0:
            planets[row["period"]].append(row)
        else:
            row |= dict.fromkeys(_TIMING) | {"o_minus_c_from": ""}
    for timed in planets.values():
        _time_against_best(timed)
    return rows, [found for timed in planets.values() if (found := _ephemeris(timed))]


def _row(result: NightResult) -> Row:
    fit = result.fit
    return {
        "night": str(result.folder),
        "target": result.target,
        "status": result.status,
        "measured": result.measured,
        "time_scale": fit.get("time_scale", ""),
        **{name: fit.get(name) for name in _NUMBERS},
        "o_minus_c_from": "" if fit.get("cycle") is None else "ephemeris",
        "detrend": " ".join(fit.get("detrend", ())),
        "comparisons": " ".join(fit.get("comparisons", ())),
        "message": result.message,
        "warnings": " ".join(found.message for found in result.findings if found.level != "note"),
    }


def _time_against_best(timed: list[Row]) -> None:
    """Nights with no epoch of their own are counted from the best-timed one."""
    best = min(timed, key=lambda row: row["tc_err"])
    for row in timed:
        if row["cycle"] is None and len(timed) > 1:
            cycle = round((row["tc"] - best["tc"]) / row["period"])
            row["cycle"], row["o_minus_c_from"] = cycle, "best night"
            row["o_minus_c_minutes"] = (row["tc"] - best["tc"] - cycle * row["period"]) * 1440
            row["o_minus_c_minutes_err"] = row["tc_err"] * 1440


def _ephemeris(timed: list[Row]) -> Ephemeris | None:
    tc, error = np.array([(row["tc"], row["tc_err"]) for row in timed]).T
    cycles = np.round((tc - tc[0]) / timed[0]["period"])
    if len(set(cycles)) < 3:
        return None
    cycles -= round(np.average(cycles, weights=error**-2))
    line, covariance = np.polyfit(cycles, tc - tc[0], 1, w=1 / error, cov="unscaled")
    chi2 = float((((tc - tc[0] - np.polyval(line, cycles)) / error) ** 2).sum())
    # Errors grow with the scatter about the line, but never shrink.
    errors = np.sqrt(np.diag(covariance) * max(1, chi2 / (len(tc) - 2)))
    return Ephemeris(line[0], errors[0], tc[0] + line[1], errors[1], len(tc))


def write_summary(path: Path, rows: Sequence[Row]) -> None:
    import pandas as pd

    frame = pd.DataFrame(rows)
    frame = frame.astype(dict.fromkeys(("measured", *_NUMBERS), float))
    write_csv(path, {name: np.array(frame[name].tolist()) for name in frame.columns})
