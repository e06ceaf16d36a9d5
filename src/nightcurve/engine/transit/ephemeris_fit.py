"""A period and an epoch from mid-times, and whether the period changes."""

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import with_error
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
CYCLES_AMBIGUOUS = FindingKind(
    "cycles-ambiguous",
    "warning",
    "The mid-times cannot count the cycles across a gap, so the period is one of several.",
    "Add a time from within the gap, or give {} more exactly.",
    ("--period",),
)
SECONDARIES_DISPLACED = FindingKind(
    "secondaries-displaced",
    "note",
    "Secondary minima are not half-way between the others, and have an offset of their own.",
)
HALF_CYCLES = FindingKind(
    "half-cycles",
    "warning",
    "Some times fall between the others.",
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
_ALIKE = 9.0  # in chi-square: three sigma
_ROUGH = 0.01  # by which a period that is near enough to count by may be off
_FORETOLD = 0.005  # cycles; a wrong period lands so near a whole count once in a hundred
_MS_PER_YEAR = 365.25 * DAY * 1000  # for a rate of one day a day


@dataclass(frozen=True, eq=False)
class TimingCurve:
    """T(E) = epoch + period E + ½ (dP/dE) E², or its first two terms. Days throughout."""

    terms: np.ndarray
    covariance: np.ndarray
    chi2: float
    dof: int
    scatter: float = 0.0  # added in quadrature to every error; `chi2` is without it
    secondary: tuple[float, float] | None = None  # their delay from half-way, and its error

    def misses(self, table: "pd.DataFrame") -> np.ndarray:
        """Return the O-C of each row, in days."""
        cycles = table["cycle"].to_numpy(float)
        delay = (cycles % 1 != 0) * (self.secondary[0] if self.secondary else 0)
        return table["time"].to_numpy(float) - self.at(cycles)[0] - delay

    def at(self, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mid-times, and their errors."""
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
    findings: tuple[Finding, ...]

    @property
    def delta_bic(self) -> float:
        """The line's BIC less the parabola's: above 6 or so, the period changes."""
        if self.parabola is None:
            return math.nan
        used = self.timings[self.timings["used"]]
        line = _fit(used, 2, self.parabola.scatter, self.parabola.secondary is not None)
        gain = _chi2(used, line) - _chi2(used, self.parabola)
        return gain - math.log(len(used))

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
        """Return the cycle, the time and the error of the next transits."""
        epoch, period = self.line.terms
        cycles = math.floor((after - epoch) / period) + np.arange(-2, count + 3)
        times, errors = self.chosen.at(cycles)
        later = zip(cycles.tolist(), times.tolist(), errors.tolist(), strict=True)
        return [each for each in later if each[1] > after][:count]


def fit_ephemeris(
    timings: "pd.DataFrame",
    period: float,
    quadratic: bool = False,
    clip: bool = False,
) -> Ephemeris:
    """Fit an ephemeris to the columns `time`, `error` and `source`.

    `period` need only be near enough to count by.

    Where chance cannot explain the scatter, one is fitted and added to every error (Ivshina and
    Winn 2022, ApJS 259, 62). With `clip`, outliers are left out.
    """
    table = timings.sort_values("time", kind="stable").reset_index(drop=True)
    table["cycle"] = _cycles(table["time"].to_numpy(), table["error"].to_numpy(), period)
    table["used"] = True
    distinct, needed = table["cycle"].nunique(), 4 if quadratic else 2
    if distinct < needed:
        raise InputError(
            f"{'A quadratic' if quadratic else 'An'} ephemeris needs the times of {needed} "
            f"cycles, and has {distinct}. Add nights or published times."
        )
    terms, displaced = 3 if quadratic else 2, _are_displaced(table)
    others = _other_counts(table, period, displaced)
    table["outlier"] = _outliers(table, terms, displaced)
    table["used"] = ~(table["outlier"] & clip)
    used = table[table["used"]]
    weights = 1 / (used["error"] ** 2 + _fit(used, terms, None, displaced).scatter ** 2)
    table["cycle"] -= round(np.average(used["cycle"], weights=weights))
    used = table[table["used"]]
    line = _fit(used, 2, None, displaced)
    parabola = _fit(used, 3, None, displaced) if used["cycle"].nunique() > 3 + displaced else None
    chosen = parabola if quadratic and parabola else line
    table["o_minus_c"] = line.misses(table)
    return Ephemeris(table, line, parabola, chosen, tuple(_check(table, chosen, others, clip)))


def _cycles(time: np.ndarray, error: np.ndarray, period: float) -> np.ndarray:
    """Return each time's cycle, counting outward from the best and mending the period on the way.

    A secondary eclipse gets a half. Of the two kinds, the commoner is taken as the primary.
    """
    since = time - time[error.argmin()]
    reach = 2.0 * period
    while reach < 2 * np.abs(since).max():
        cycles, near = _counted(since, period), np.abs(since) <= reach
        near &= (np.abs(since - cycles * period) < 0.15 * period) & (cycles % 1 == 0)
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
    cycles = _counted(since, period)
    # In an eccentric orbit the secondaries share some other phase.
    phases = since / period % 1
    between = np.abs(phases - 0.5) < 0.4
    if between.sum() > 1 and (~between).sum() > 1 and np.ptp(phases[between]) < 0.02:
        cycles[between] = np.floor(since / period)[between] + 0.5
    return cycles + 0.5 * (np.mean(cycles % 1 != 0) > 0.5)


def _counted(since: np.ndarray, period: float) -> np.ndarray:
    phases = since / period
    return np.where(np.abs(phases % 1 - 0.5) < 0.1, np.floor(phases) + 0.5, np.round(phases))


def _design(cycles: np.ndarray, terms: int) -> np.ndarray:
    return np.column_stack([np.ones(len(cycles)), cycles, cycles**2 / 2])[:, :terms]


def _fit(
    table: "pd.DataFrame", terms: int, scatter: float | None = None, displaced: bool = False
) -> TimingCurve:
    """Fit a line or a parabola.

    Without a `scatter`, one is fitted if so high a chi-square is rarer than one in twenty.

    So it is if the least excess moves the period by over a sigma: a few tiny errors then lead it.
    """
    from scipy.optimize import brentq
    from scipy.special import chdtrc

    cycles, time, error = (table[name].to_numpy(float) for name in ("cycle", "time", "error"))
    columns = np.column_stack([_design(cycles, terms), *([cycles % 1 != 0] if displaced else [])])
    elapsed, dof = time - time[0], len(time) - columns.shape[1]

    def solved(added: float) -> tuple[np.ndarray, np.ndarray, float]:
        sigma = np.hypot(error, added)
        design = columns / sigma[:, None]
        sizes = np.linalg.norm(design, axis=0) + 1e-300
        response = np.linalg.pinv(design / sizes) / sizes[:, None]
        found = response @ (elapsed / sigma)
        return found, response @ response.T, float(np.sum((elapsed / sigma - design @ found) ** 2))

    found, covariance, chi2 = solved(0)
    if scatter is None and chi2 > dof > 0:
        most = 2 * math.sqrt(np.sum((elapsed - columns @ found) ** 2) / dof)
        scatter = brentq(lambda added: solved(added)[2] - dof, 0, most, xtol=1e-10)
        moves = (solved(scatter)[0][1] - found[1]) ** 2 > covariance[1, 1]
        scatter = scatter if moves or chdtrc(dof, chi2) < 0.05 else 0
    found, covariance, _ = solved(scatter or 0)
    found[0] += time[0]
    delay = (float(found[-1]), math.sqrt(covariance[-1, -1])) if displaced else None
    return TimingCurve(found[:terms], covariance[:terms, :terms], chi2, dof, scatter or 0, delay)


def _chi2(table: "pd.DataFrame", curve: TimingCurve) -> float:
    """Return the chi-square, with the curve's added scatter."""
    return float(np.sum(curve.misses(table) ** 2 / (table["error"] ** 2 + curve.scatter**2)))


def _are_displaced(table: "pd.DataFrame") -> bool:
    """Return whether secondaries lie over three sigma from half-way.

    A lone one may just be wrong.
    """
    halves = int((table["cycle"] % 1 != 0).sum())
    if halves < 2 or table["cycle"].nunique() < 3:
        return False
    delay, error = _fit(table, 2, None, True).secondary or (0, 1)
    return abs(delay) > 3 * error


def _other_counts(table: "pd.DataFrame", given: float, displaced: bool) -> list[float]:
    """Recount the table across its widest gaps; return the periods of other counts that fit alike.

    A given period that foretells the count to a small part of a cycle settles it.
    """
    gaps = np.argsort(-np.diff(table["time"].to_numpy()))[:3]
    for _ in range(100):
        line, trials = _fit(table, 2, None, displaced), []
        for gap, step in itertools.product(gaps, (-1, 1)):
            trial = table.assign(cycle=table["cycle"] + step * (table.index > gap))
            curve = _fit(trial, 2, line.scatter, displaced)
            if abs(curve.terms[1] / given - 1) < _ROUGH:
                trials.append((_chi2(trial, curve) - _chi2(table, line), curve.terms[1], trial))
        best = min(trials, key=lambda each: each[0], default=None)
        # The added scatter hides a miscount, so a better count may gain less than three sigma.
        if best is None or best[0] > -(min(_ALIKE, line.dof / 4) if line.scatter else _ALIKE):
            break
        table["cycle"] = best[2]["cycle"]
    if abs(line.terms[1] / given - 1) * np.ptp(table["cycle"]) < _FORETOLD:
        return []
    return sorted({round(float(period), 9) for loss, period, _ in trials if loss < _ALIKE})


def _outliers(table: "pd.DataFrame", terms: int, displaced: bool) -> np.ndarray:
    """Return the outliers, each judged by the curve through the others, which it cannot bend."""
    cycles, error = (table[name].to_numpy(float) for name in ("cycle", "error"))
    outlier = np.zeros(len(table), bool)
    while (~outlier).sum() > max(terms + displaced + 2, 0.7 * len(table)):
        rows = np.flatnonzero(~outlier)
        basis = np.linalg.qr(_design(cycles[rows], terms) / error[rows, None])[0]
        misses = (_fit(table[~outlier], terms, 0, displaced).misses(table) / error)[rows]
        misses /= np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), 1e-6))
        worst = rows[np.abs(misses).argmax()]
        others = ~outlier & (np.arange(len(table)) != worst)
        rest = (_fit(table[others], terms, 0, displaced).misses(table) / error)[others]
        if np.abs(misses).max() < _OUTLIER_SIGMA * max(robust_sigma(rest), 1):
            break
        outlier[worst] = True
    return outlier


def _check(
    table: "pd.DataFrame", curve: TimingCurve, others: list[float], clip: bool
) -> list[Finding]:
    def names(rows: "pd.DataFrame") -> str:
        return listed([f"{row.time:.5f} ({row.source})" for row in rows.itertuples()])

    findings, period = [], float(curve.terms[1])
    if len(far := table[table["used"] & (table["o_minus_c"].abs() > 0.1 * period)]):
        findings.append(
            CYCLES_UNCERTAIN(f"{names(far)}: over a tenth of the period from the line.")
        )
    if others:
        periods = listed([f"{other:.7f} d" for other in others])
        findings.append(
            CYCLES_AMBIGUOUS(
                f"A count that is one cycle different fits alike, and gives {periods}. The stated "
                "error leaves that out."
            )
        )
    halves = table[table["cycle"] % 1 != 0]
    if curve.secondary:
        delay, error = (days / period for days in curve.secondary)
        findings.append(
            SECONDARIES_DISPLACED(
                f"{len(halves)} times are secondaries at phase {with_error(0.5 + delay, error)}"
                ", as in an eccentric orbit. The epoch is that of the others."
            )
        )
    elif len(halves):
        findings.append(
            HALF_CYCLES(
                f"{names(halves)}: half a period from the others, so counted as secondary eclipses."
            )
        )
    if len(outliers := table[table["outlier"]]):
        kind, fate = (TIMINGS_CLIPPED, ", and left out") if clip else (TIMING_OUTLIERS, "")
        findings.append(kind(f"Far from the others' ephemeris{fate}: {names(outliers)}."))
    if curve.scatter:
        findings.append(
            TIMINGS_SCATTER(
                f"The times scatter {math.sqrt(curve.chi2 / curve.dof):.3g} times as much as their "
                f"errors say, so {1440 * curve.scatter:.2g} min is added to each in quadrature."
            )
        )
    return findings
