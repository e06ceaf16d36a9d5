"""A period and an epoch from mid-times, and whether the period changes."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.statistics import robust_sigma
from nightcurve.engine.sky.times import DAY

if TYPE_CHECKING:
    import pandas as pd

CYCLES_UNCERTAIN = FindingKind(
    "cycles-uncertain",
    "blocker",
    "The mid-times do not follow the period, so their cycles may be miscounted.",
    "Check {}, and that all are of one object.",
    ("--period",),
)
HALF_CYCLES = FindingKind(
    "half-cycles",
    "warning",
    "Some times fall half-way between the others.",
    "For a planet, check {}.",
    ("--period",),
)
TIMING_OUTLIERS = FindingKind(
    "timing-outliers",
    "warning",
    "Some mid-times are far from the ephemeris of the others.",
    "Check their time scales, or leave them out with {}.",
    ("--clip",),
)
TIMINGS_CLIPPED = FindingKind(
    "timings-clipped",
    "note",
    "Outlying mid-times were left out, as asked.",
)
TIMINGS_SCATTER = FindingKind(
    "timings-scatter",
    "note",
    "The mid-times scatter more than their errors allow.",
)

_OUTLIER_SIGMA = 4
_MS_PER_YEAR = 365.25 * DAY * 1000  # for a rate of one day a day


@dataclass(frozen=True, eq=False)
class TimingCurve:
    """T(E) = epoch + period E + ½ (dP/dE) E², or its first two terms. Days throughout."""

    terms: np.ndarray
    covariance: np.ndarray
    chi2: float
    dof: int

    def at(self, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mid-times, and their errors."""
        design = _design(cycles, len(self.terms))
        return design @ self.terms, np.sqrt(np.abs((design @ self.covariance * design).sum(axis=1)))

    def value(self, term: int) -> tuple[float, float]:
        return float(self.terms[term]), math.sqrt(self.covariance[term, term])


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """`timings` has `time`, `error`, `source`, `cycle`, `o_minus_c`, `outlier` and `used`.

    O-C is from the line, in days. Cycle 0 is the weighted mean of the cycles.
    """

    timings: "pd.DataFrame"
    line: TimingCurve
    parabola: TimingCurve | None
    chosen: TimingCurve
    scale: float  # on the given errors
    findings: tuple[Finding, ...]

    @property
    def delta_bic(self) -> float:
        """The line's BIC less the parabola's: above 6 or so, the period changes."""
        if self.parabola is None:
            return math.nan
        scale = _scale(self.parabola.chi2, self.parabola.dof)
        return (self.line.chi2 - self.parabola.chi2) / scale**2 - math.log(
            self.timings["used"].sum()
        )

    @property
    def dp_dt(self) -> tuple[float, float]:
        """The change of the period and its error, in milliseconds a year."""
        if self.parabola is None:
            return math.nan, math.nan
        rate, error = np.multiply(
            self.parabola.value(2), _MS_PER_YEAR / self.parabola.terms[1]
        ).tolist()
        return rate, error

    def coming(self, after: float, count: int) -> list[tuple[int, float, float]]:
        """The cycle, the time and the error of the next transits."""
        epoch, period = self.line.terms
        cycles = math.floor((after - epoch) / period) + np.arange(-2, count + 3)
        times, errors = self.chosen.at(cycles)
        later = zip(cycles.tolist(), times.tolist(), errors.tolist(), strict=True)
        return [each for each in later if each[1] > after][:count]


def fit_ephemeris(
    timings: "pd.DataFrame", period: float, quadratic: bool = False, clip: bool = False
) -> Ephemeris:
    """From the columns `time`, `error` and `source`. `period` need only be near enough to count by.

    Errors grow with the scatter where chance cannot explain it. With `clip`, outliers are left out.
    """
    table = timings.sort_values("time", kind="stable").reset_index(drop=True)
    table["cycle"] = _cycles(table["time"].to_numpy(), table["error"].to_numpy(), period)
    table["used"] = True
    distinct, needed = table["cycle"].nunique(), 4 if quadratic else 2
    if distinct < needed:
        raise InputError(
            f"{'A quadratic' if quadratic else 'An'} ephemeris needs the times of {needed} "
            f"transits, and there are {distinct}. Add nights or published times."
        )
    table["outlier"] = _outliers(table, 3 if quadratic else 2)
    table["used"] = ~(table["outlier"] & clip)
    used = table[table["used"]]
    table["cycle"] -= round(np.average(used["cycle"], weights=used["error"] ** -2))
    used = table[table["used"]]
    line, parabola = _fit(used, 2), _fit(used, 3) if used["cycle"].nunique() > 3 else None
    chosen = parabola if quadratic and parabola else line
    table["o_minus_c"] = table["time"] - line.at(table["cycle"].to_numpy())[0]
    scale = _scale(chosen.chi2, chosen.dof)
    return Ephemeris(
        table,
        line,
        parabola,
        chosen,
        scale,
        tuple(_check(table, float(line.terms[1]), scale, clip)),
    )


def _cycles(time: np.ndarray, error: np.ndarray, period: float) -> np.ndarray:
    """Counted outward from the best time, with the period mended on the way.

    A secondary eclipse gets a half.
    """
    since = time - time[error.argmin()]
    reach = 2.0 * period
    while reach < 2 * np.abs(since).max():
        cycles, near = _counted(since, period), np.abs(since) <= reach
        near &= np.abs(since - cycles * period) < 0.15 * period
        # Only a drift that most of the further times share is the period's: one may be a clock's.
        further = near & (np.abs(since) > reach / 4) & (cycles != 0)
        drifts = (since - cycles * period)[further]
        if len(drifts) and np.median(np.abs(drifts)) > max(
            0.01 * period, 5 * np.median(error[further])
        ):
            mended = period + float(np.median(drifts / cycles[further]))
            period = min(
                period,
                mended,
                key=lambda trial: np.abs(since - _counted(since, trial) * trial).mean(),
            )
        reach *= 2
    return _counted(since, period)


def _counted(since: np.ndarray, period: float) -> np.ndarray:
    phases = since / period
    return np.where(np.abs(phases % 1 - 0.5) < 0.1, np.floor(phases) + 0.5, np.round(phases))


def _design(cycles: np.ndarray, terms: int) -> np.ndarray:
    return np.column_stack([np.ones(len(cycles)), cycles, cycles**2 / 2])[:, :terms]


def _fit(table: "pd.DataFrame", terms: int) -> TimingCurve:
    cycles, time, error = (table[name].to_numpy(float) for name in ("cycle", "time", "error"))
    design = _design(cycles, terms) / error[:, None]
    sizes = np.linalg.norm(design, axis=0) + 1e-300
    response = np.linalg.pinv(design / sizes) / sizes[:, None]
    found = response @ ((time - time[0]) / error)
    chi2, dof = float(np.sum(((time - time[0]) / error - design @ found) ** 2)), len(time) - terms
    found[0] += time[0]
    return TimingCurve(found, response @ response.T * _scale(chi2, dof) ** 2, chi2, dof)


def _scale(chi2: float, dof: int) -> float:
    """1, unless a chi-square as high would come by chance less than once in twenty."""
    from scipy.special import chdtrc

    return math.sqrt(chi2 / dof) if dof > 0 and chdtrc(dof, chi2) < 0.05 else 1.0


def _outliers(table: "pd.DataFrame", terms: int) -> np.ndarray:
    """One at a time, each judged by the curve through the others, which it cannot have bent."""
    cycles, time, error = (table[name].to_numpy(float) for name in ("cycle", "time", "error"))
    outlier = np.zeros(len(table), bool)
    while (~outlier).sum() > max(terms + 2, 0.7 * len(table)):
        rows = np.flatnonzero(~outlier)
        basis = np.linalg.qr(_design(cycles[rows], terms) / error[rows, None])[0]
        misses = (time - _fit(table[~outlier], terms).at(cycles)[0])[rows] / error[rows]
        misses /= np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), 1e-6))
        worst = rows[np.abs(misses).argmax()]
        others = ~outlier & (np.arange(len(table)) != worst)
        scatter = robust_sigma(((time - _fit(table[others], terms).at(cycles)[0]) / error)[others])
        if np.abs(misses).max() < _OUTLIER_SIGMA * max(scatter, 1):
            break
        outlier[worst] = True
    return outlier


def _check(table: "pd.DataFrame", period: float, scale: float, clip: bool) -> list[Finding]:
    def names(rows: "pd.DataFrame") -> str:
        return listed([f"{row.time:.5f} ({row.source})" for row in rows.itertuples()])

    findings = []
    if len(far := table[table["used"] & (table["o_minus_c"].abs() > 0.1 * period)]):
        findings.append(
            CYCLES_UNCERTAIN(f"{names(far)}: over a tenth of the period from the line.")
        )
    if len(
        halves := table[
            (table["cycle"] - table["cycle"].iloc[int(table["error"].argmin())]) % 1 != 0
        ]
    ):
        findings.append(
            HALF_CYCLES(
                f"{names(halves)}: half a period from the others, so counted as secondary eclipses."
            )
        )
    if len(outliers := table[table["outlier"]]):
        findings.append(
            (TIMINGS_CLIPPED if clip else TIMING_OUTLIERS)(
                f"Far from the others' ephemeris{', and left out' * clip}: {names(outliers)}."
            )
        )
    if scale > 1:
        findings.append(
            TIMINGS_SCATTER(
                f"The times scatter {scale:.2g} times as much as their errors say, so those are "
                "widened."
            )
        )
    return findings
