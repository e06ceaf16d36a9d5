"""The one period search: a range, the method's scans, and the judge's verdict on their peaks."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.variability.dips import Dips
from nightcurve.engine.variability.folded_shape import information
from nightcurve.engine.variability.magnitude_series import MagnitudeSeries
from nightcurve.engine.variability.period_fit import PeriodFit
from nightcurve.engine.variability.period_judge import (
    MINIMA_ALTERNATE,
    MINIMA_EQUAL,
    PeriodJudge,
    maxima_in,
)
from nightcurve.engine.variability.period_scans import (
    OVERSAMPLING,
    Periodogram,
    box_scan,
    fourier_scan,
    most_pdm_trials,
    pdm_scan,
    transit_scan,
)
from nightcurve.engine.variability.settings import DIP_METHODS, PeriodSearch

PERIOD_GRID_COARSE = FindingKind(
    "period-grid-coarse", "warning", "The range of periods is too wide to search finely."
)
PERIOD_DOUBLED = FindingKind(
    "period-doubled", "note", "An asteroid's period was taken as that of two maxima."
)
SLOW_CHANGES = FindingKind(
    "slow-changes", "note", "Slow changes hid the dips, and were taken out for the search."
)
OFFSETS_HIDE = FindingKind(
    "offsets-hide",
    "warning",
    "The sources are so short that their own offsets could hide a long period.",
    "If they are on one scale, set {} to band.",
    ("--offsets",),
)

_SHORTEST_WAVE = 0.03  # days: the fastest delta Scuti and SX Phoenicis stars
_SHORTEST_ORBIT = 0.2  # days: the limit of contact binaries, and about that of planets
_SLOW = 0.75  # days: over twice the length of most transits
_USUAL_TRIALS = 400_000  # beyond which dense points are not searched below the shortest wave
_BOX_BUDGET = 1e9  # terms, or about a second, for the dips that `auto` also looks for


def find_period(
    series: MagnitudeSeries, search: PeriodSearch, two_maxima: bool = False
) -> PeriodFit:
    """Return the period of least BIC. An asteroid's curve has `two_maxima` in a turn."""
    nightly = series.by_night()
    found = _search(nightly if search.offsets == "night" else series, search, two_maxima)
    if (
        np.median(nightly.group_spans) > 2 * _SLOW
        and search.method in ("auto", *DIP_METHODS)
        and not two_maxima
    ):
        return _under_slow_changes(series, search, found)
    several = series.group.max() < nightly.group.max() < len(series.time) / 12
    if search.offsets == "auto" and several and np.median(nightly.group_spans) < 1:
        with suppress(InputError):
            other = _search(nightly, search, two_maxima)
            explains = _scatter(other) ** 2 < 0.5 * nightly.centred.var()
            # Nightly offsets must buy much, or they would swallow the change of a slow star.
            better = _scatter(other) < 0.8 * _scatter(found) or _white_bic(other) < _white_bic(
                found
            )
            only_dips = other.periodic and not found.periodic and isinstance(other.shape, Dips)
            if (explains and better) or only_dips:
                return other
    return found


def _under_slow_changes(
    series: MagnitudeSeries, search: PeriodSearch, found: PeriodFit
) -> PeriodFit:
    """Search a run from space for brief dips, where spots or drifts led the search astray."""
    shape = found.shape
    if found.periodic and not (isinstance(shape, Dips) and shape.duration > _SLOW):
        return found
    points = 2 * int(np.clip(_SLOW / series.cadence / 2, 2, len(series.time) / 4)) + 1
    from scipy.ndimage import median_filter

    values, nights = series.magnitude.copy(), series.by_night().group
    for night in np.unique(nights):
        values[nights == night] -= median_filter(values[nights == night], points, mode="nearest")
    if values.var() > series.centred.var() / 2:
        return found
    method = search.method if search.method in DIP_METHODS else "bls"
    flat = _search(replace(series, magnitude=values), replace(search, method=method), False)
    said = f"The dips were found once a running median of {_SLOW:g} d had been subtracted."
    return replace(flat, findings=(SLOW_CHANGES(said), *flat.findings)) if flat.periodic else found


def fit_at(
    series: MagnitudeSeries, period: float, reach: float = 0.0, harmonics: int | None = None
) -> PeriodFit:
    """Return the harmonics at a known period, or at the best within a fraction `reach` of it."""
    reach = min(reach + 0.2 * period / series.span, 0.5) if reach else 0
    ends = period / (1 + max(reach, 1e-6)), period / (1 - max(reach, 1e-6))
    scan = fourier_scan(series, *ends, _scanned_harmonics(series, harmonics))
    ends = ends if reach else (period / 2, 2 * period)
    judge = PeriodJudge(series, *ends, dips=False, harmonics=harmonics)
    fit = judge.result(judge.settle(scan.peaks(1)), scan)
    return replace(fit, findings=())


def period_range(series: MagnitudeSeries, search: PeriodSearch) -> tuple[float, float]:
    """Return the range to search, in days: as given, or all that the points can show.

    Only even sampling has a Nyquist limit (Eyer and Bartholdi 1999, A&AS 135, 1).
    """
    longest = search.longest or min(series.span, 4 * series.group_spans.max()) or series.span
    nyquist = 2 * series.cadence
    if search.method in DIP_METHODS:
        usual = max(min(_SHORTEST_ORBIT, series.span / 20), min(4 * nyquist, _SHORTEST_ORBIT))
    else:
        usual = min(max(nyquist, OVERSAMPLING * series.span / _USUAL_TRIALS), _SHORTEST_WAVE)
    if search.method == "pdm":
        usual = max(usual, OVERSAMPLING * series.span / most_pdm_trials(series))
    usual = max(usual, nyquist) if series.evenly_sampled else usual
    shortest = search.shortest or min(usual, longest / 3)
    if not 0 < shortest < longest:
        raise InputError(
            f"The shortest period ({shortest:.4g} d) must be less than the longest "
            f"({longest:.4g} d). Change one of them."
        )
    return shortest, longest


def _scatter(fit: PeriodFit) -> float:
    return float(np.std(fit.prewhitened().magnitude))


def _white_bic(fit: PeriodFit) -> float:
    series = fit.series
    free = fit.shape.terms(series.time[:1]).size + int(series.group.max())
    return information(_scatter(fit) ** 2, len(series.time), free, 1)


def _scanned_harmonics(series: MagnitudeSeries, given: int | None) -> int:
    freedom = len(series.time) - series.group.max() - 1
    return int(np.clip(freedom // 15, 1, min(given or 4, 4)))


def _scans(series: MagnitudeSeries, search: PeriodSearch, dips: bool) -> list[Periodogram]:
    """Return the method's scans, its own first."""
    ends = period_range(series, search)
    if scan := {"pdm": pdm_scan, "bls": box_scan, "tls": transit_scan}.get(search.method):
        return [scan(series, *ends)]
    harmonics = _scanned_harmonics(series, search.harmonics)
    counts = {"lomb-scargle": [1], "fourier": [harmonics]}.get(search.method, [harmonics, 1])
    scans = [fourier_scan(series, *ends, count) for count in dict.fromkeys(counts)]
    if search.method == "auto" and dips:
        shortest = max(ends[0], period_range(series, replace(search, method="bls"))[0])
        scans.append(box_scan(series, shortest, ends[1], _BOX_BUDGET))
    return scans


def _search(series: MagnitudeSeries, search: PeriodSearch, two_maxima: bool) -> PeriodFit:
    waves = search.method not in DIP_METHODS
    dips = not (waves and (two_maxima or search.harmonics))
    scans = _scans(series, search, dips)
    judge = PeriodJudge(series, *period_range(series, search), waves, dips, search.harmonics)
    best = judge.choose(peak for scan in scans for peak in scan.peaks(4 + 8 // len(scans)))
    findings: list[Finding] = []
    if scans[0].coarse:
        said = "The grid of periods is too coarse for so wide a range. Narrow the range."
        findings.append(PERIOD_GRID_COARSE(said))
    if two_maxima and waves and maxima_in(best) == 1:
        judge.harmonics = max(search.harmonics or 0, 2, 2 * best.terms(series.time[:1]).size // 2)
        judge.longest *= 2
        best = judge.fit(0.5 / best.period)
        findings.append(
            PERIOD_DOUBLED(
                f"The curve has one maximum in {12 * best.period:.5g} h. An asteroid has two in a "
                "turn, so the period is twice that."
            )
        )
    groups, widest = series.group.max(), series.group_spans.max()
    if groups > 2 and widest < series.span / 10 and len(series.time) < 12 * groups:
        said = f"No group of points spans more than {widest:.3g} d, and each has its own offset."
        findings.append(OFFSETS_HIDE(said))
    fit = judge.result(best, scans[0])
    of_binaries = (MINIMA_EQUAL.code, MINIMA_ALTERNATE.code) if two_maxima else ()
    own = [each for each in fit.findings if each.code not in of_binaries]
    if not fit.periodic:
        findings = [each for each in findings if each.code != PERIOD_DOUBLED.code]
    return replace(fit, findings=(*findings, *own))
