"""Periods, and times of minimum and maximum, as numbers, words and drawings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.campaign import is_campaign
from nightcurve.engine.analysis.edits import Change, single_points
from nightcurve.engine.analysis.members import campaign_of
from nightcurve.engine.analysis.period_sources import (
    AS_MEASURED,
    PeriodSources,
    sources_of_campaign,
    sources_of_state,
)
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import aligned, counted, with_error
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.night.series import series_in_band
from nightcurve.engine.night.settings_file import find_night
from nightcurve.engine.plotting.curves import Curve, in_region
from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.plotting.period_plots import fold_drawing, periodogram_drawing
from nightcurve.engine.plotting.settings import CurveSettings
from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.variability.fourier import FoldedShape
from nightcurve.engine.variability.magnitude_series import MagnitudeSeries, magnitude_series
from nightcurve.engine.variability.minima import time_extremes, time_of_maximum, time_of_minimum
from nightcurve.engine.variability.period_fit import PeriodFit, Rival, find_period, fit_at
from nightcurve.engine.variability.periodograms import box_search, lomb_scargle
from nightcurve.engine.variability.settings import PeriodSearch

_MOST_ASYMMETRY = 1.5
_TIMING = {"minimum": time_of_minimum, "maximum": time_of_maximum}
PERIOD_HEADINGS = ("", "Period, d", "Hours", "Harmonics", "RMS, mmag", "ΔBIC")
NO_FURTHER_PERIOD = FindingKind("no-further-period", "note", "Prewhitening found no more periods.")

MINIMUM_LOPSIDED = FindingKind(
    "minimum-lopsided", "warning", "The two branches of a minimum differ."
)


@dataclass(frozen=True)
class PeriodResult:
    """`fits` has the period's, then that of each further one that prewhitening found."""

    values: dict[str, Any]
    summary: str
    drawing: Drawing
    findings: tuple[Finding, ...] = ()
    fits: tuple[PeriodFit, ...] = ()

    @property
    def text(self) -> str:
        """The summary, then the other periods that were compared."""
        if not self.fits:
            return self.summary
        return "\n".join(
            [self.summary, "", *aligned([PERIOD_HEADINGS, *(row for row, _, _ in self.choices())])]
        )

    def choices(self) -> list[tuple[tuple[str, ...], PeriodFit, FoldedShape]]:
        """Each period as a row under `PERIOD_HEADINGS`, with its fit and its shape."""
        found: list[tuple[tuple[str, ...], PeriodFit, FoldedShape]] = []
        for count, fit in enumerate(self.fits):
            own = Rival(f"signal {count + 1}" if count else "found", fit.shape)
            for rival in (own, *(() if count else fit.rivals)):
                shape = rival.shape
                value, error = (
                    (shape.period, fit.error)
                    if count
                    else (self.values["period"], self.values["period_err"])
                )
                period = with_error(value, error) if rival is own else f"{shape.period:.7g}"
                rms = f"{1000 * np.std(shape.residuals * fit.scales[fit.series.band]):.1f}"
                lead = "" if rival is own else f"{shape.bic - fit.shape.bic:+.0f}"
                found.append(
                    (
                        (
                            rival.relation,
                            period,
                            f"{24 * shape.period:.5g}",
                            str(shape.harmonics),
                            rms,
                            lead,
                        ),
                        fit,
                        shape,
                    )
                )
        return found

    def figure(self) -> list[Drawing]:
        """The periodogram, the fold, the fold on its closest rival, and any further signals."""
        if not self.fits:
            return [self.drawing]
        first, *further = self.fits
        rival = min(first.rivals, key=lambda each: each.shape.bic)
        return [
            self.drawing,
            fold_drawing(first, first.shape, "Period"),
            fold_drawing(first, rival.shape, rival.relation.capitalize()),
            *(fold_drawing(fit, fit.shape, "Prewhitened") for fit in further[:2]),
        ]


def search_curve(state: State, settings: CurveSettings, search: PeriodSearch) -> PeriodResult:
    """Of one curve, as its settings detrend and flatten it."""
    if search.method not in _TIMING:
        return search_sources(sources_of_state(state, settings), search)
    if not settings.y:
        state.points()  # raises the message that says why there is no flux
    return _extreme(state, single_points(state, replace(settings, normalise="all")), search.method)


def search_sources(sources: PeriodSources, search: PeriodSearch) -> PeriodResult:
    if search.method in _TIMING:
        raise InputError(
            f"--method {search.method} times one curve. Name one, or see `nightcurve ephemeris "
            "--minima`."
        )
    if search.offsets == "band" and not sources.standard:
        raise InputError(
            "One offset for each band needs standard magnitudes in every source. Reduce the nights "
            "with --sequence auto, or join the files into one."
        )
    if search.method == "auto":
        simple = len(sources.datasets) == 1 and not (sources.moving or search.harmonics)
        search = replace(search, method="lomb-scargle" if simple else "fourier")
    by_band = search.offsets == "band"
    series = magnitude_series(sources.standard if by_band else sources.datasets, by_band)
    if search.method in ("fourier", "pdm"):
        result = _by_shape(find_period(series, search, sources.moving), sources, search)
    else:
        result = _by_periodogram(series, sources, search)
    result = _prewhitened(result, search) if result.fits else result
    values = {"method": search.method, **result.values, "time_scale": sources.scale}
    return replace(result, values=values, findings=(*sources.findings, *result.findings))


def _by_shape(fit: PeriodFit, sources: PeriodSources, search: PeriodSearch) -> PeriodResult:
    series, amplitude = fit.series, fit.amplitudes[fit.main_band]
    minimum, maximum = series.start + fit.shape.crest(), series.start + fit.shape.extremes()[0]
    values = {
        "period": fit.period,
        "epoch": minimum,
        "depth_ppt": 2000 * math.tanh(amplitude / 2 / MAGNITUDES_PER_FRACTION),
        "amplitude_mag": amplitude,
        "duration": None,
        "false_alarm": fit.false_alarm,
        "epoch_of_maximum": maximum,
        "harmonics": fit.shape.harmonics,
        "amplitudes": fit.amplitudes,
        "n": len(series.time),
        **_of_fit(fit),
        **_of_range(fit.periods),
    }
    ranges = ", ".join(
        f"{value:.3f} mag" + f" in {band}" * bool(band) for band, value in fit.amplitudes.items()
    )
    wild = f"; {counted(series.wild, 'lone point')} left out" if series.wild else ""
    summary = (
        f"Period {with_error(fit.period, fit.error)} d ({24 * fit.period:.5g} h), range {ranges}. "
        "Minimum at "
        f"{minimum:.4f} and maximum at {maximum:.4f} {sources.scale}. {_searched(fit.periods)} "
        f"{counted(len(series.time), 'point')} with "
        f"{counted(series.group.max() + 1, 'offset')}{wild}."
    )
    label = "1 − θ of PDM" if search.method == "pdm" else "Variance explained"
    drawing = periodogram_drawing(fit.periods, fit.power, fit.period, label)
    return PeriodResult(values, summary, drawing, fit.findings, (fit,))


def _by_periodogram(
    series: MagnitudeSeries, sources: PeriodSources, search: PeriodSearch
) -> PeriodResult:
    """Lomb-Scargle or the box search, on the fluxes. Each dataset has a mean of 1."""
    boxes, datasets = search.method == "bls", sources.datasets
    time, flux = (
        np.concatenate(part)
        for part in zip(*((d.time, d.flux / np.mean(d.flux)) for d in datasets), strict=True)
    )
    errors = [each.error / np.mean(each.flux) for each in datasets if each.error is not None]
    error = np.concatenate(errors) if len(errors) == len(datasets) else None
    flux, error = (datasets[0].flux, datasets[0].error) if len(datasets) == 1 else (flux, error)
    found = (box_search if boxes else lomb_scargle)(
        time, flux, error, search.shortest, search.longest
    )
    values = {
        "period": found.period,
        "period_err": None,
        "epoch": found.epoch,
        "depth_ppt": 1000 * found.depth,
        "amplitude_mag": found.amplitude,
        "duration": found.duration,
        "false_alarm": found.false_alarm,
        **_of_range(found.periods),
    }
    period, fits = f"{found.period:.6g}", []
    if found.duration is None:
        fit = fit_at(series, found.period)
        # A sinusoid misplaces the period of any other shape, and the error must allow for that.
        error_of_peak = math.hypot(fit.error, fit.period - found.period)
        values |= _of_fit(fit) | {"period_err": error_of_peak}
        period, fits = with_error(found.period, error_of_peak), [fit]
        detail = f"false-alarm probability {found.false_alarm:.2g} if the noise is white"
    else:
        detail = f"duration {24 * found.duration:.2f} h"
    detail = f"range {found.amplitude:.3f} mag, {detail}" if found.amplitude else detail
    summary = (
        f"{in_words(sources.column)}: period {period} d ({24 * found.period:.5g} h), minimum at "
        f"{found.epoch:.4f} {sources.scale}, depth {1000 * found.depth:.1f} ppt, {detail}. "
        f"{_searched(found.periods)}"
    )
    label = "Box least-squares power" if boxes else "Lomb-Scargle power"
    drawing = periodogram_drawing(found.periods, found.power, found.period, label)
    return PeriodResult(values, summary, drawing, found.findings, tuple(fits))


def _of_fit(fit: PeriodFit) -> dict[str, Any]:
    def times(maxima: bool) -> list[dict[str, float]]:
        return [{"time": each.time, "error": each.error} for each in time_extremes(fit, maxima)]

    rivals = [
        {
            "relation": each.relation,
            "period": each.shape.period,
            "delta_bic": each.shape.bic - fit.shape.bic,
        }
        for each in fit.rivals
    ]
    return {
        "period_err": fit.error,
        "alternatives": rivals,
        "minima": times(False),
        "maxima": times(True),
    }


def _of_range(periods: np.ndarray) -> dict[str, float]:
    return {"shortest": float(periods.min()), "longest": float(periods.max())}


def _searched(periods: np.ndarray) -> str:
    return f"Searched {periods.min():.3g} to {periods.max():.3g} d."


def _prewhitened(result: PeriodResult, search: PeriodSearch) -> PeriodResult:
    """With further periods, until one is no better than noise. Each is then fitted again with
    the others taken out, which frees it of their pull."""
    fits, findings = list(result.fits), list(result.findings)
    wanted = replace(search, method="fourier", offsets="source")
    while len(fits) <= search.prewhiten:
        fit = find_period(fits[-1].prewhitened(), wanted)
        if fit.false_alarm > 0.01:
            findings.append(
                NO_FURTHER_PERIOD(f"Nothing periodic is left after {counted(len(fits), 'period')}.")
            )
            break
        fits.append(fit)
    rest = fits[-1].prewhitened()
    for at in [*range(len(fits))] * 2 if len(fits) > 1 else ():
        own = fits[at].shape.at(rest.time) * fits[at].scales[rest.band]
        again = fit_at(
            replace(rest, magnitude=rest.magnitude + own),
            fits[at].period,
            harmonics=search.harmonics,
        )
        fits[at], rest = (
            replace(again, periods=fits[at].periods, power=fits[at].power),
            again.prewhitened(),
        )
    signals = [
        {
            "period": fit.period,
            "period_err": fit.error,
            "amplitude_mag": fit.amplitudes[fit.main_band],
        }
        for fit in fits
    ]
    values = (
        result.values | (signals[0] if len(fits) > 1 else {}) | {"further_periods": signals[1:]}
    )
    summary = result.summary
    if len(fits) > 1:
        each = ", ".join(
            f"{with_error(s['period'], s['period_err'])} d ({s['amplitude_mag']:.3f} mag)"
            for s in signals
        )
        summary = (
            f"{len(fits)} periods, each fitted with the others taken out: {each}. "
            f"{_searched(fits[0].periods)}"
        )
    return replace(
        result, values=values, summary=summary, findings=tuple(findings), fits=tuple(fits)
    )


def _extreme(state: State, curve: Curve, which: str) -> PeriodResult:
    """Between the left and right markers, where they were set by hand."""
    used = curve.used & in_region(curve.clock, "inside", state.choices.plot.markers)
    time, flux = curve.time[used], curve.y[used]
    found = _TIMING[which](time, flux)
    day, method = found.time // 1, "Kwee-van Woerden" if which == "minimum" else "polynomial"
    name = in_words(curve.column)
    drawing = Drawing(
        (
            Trace(2 * found.time - time - day, flux, "mirrored", "orange", sets_limits=False),
            Trace(time - day, flux, name),
        ),
        (Rule(found.time - day, which, "red"),),
        x_label=f"{state.time_scale} − {day:.0f}",
        y_label="Relative flux",
    )
    summary = (
        f"{name}: {which} at {found.time:.5f} ± {found.error:.5f} {state.time_scale}, "
        f"from {found.points} of {np.count_nonzero(used)} points ({method})."
    )
    lopsided = (
        f"The fall and the rise differ by {found.asymmetry:.1f} times the noise. A slope shifts "
        "the time by more than its error: remove the trend, or narrow the markers."
    )
    findings = (MINIMUM_LOPSIDED(lopsided),) if found.asymmetry > _MOST_ASYMMETRY else ()
    return PeriodResult(
        {
            "method": which,
            "epoch": found.time,
            "epoch_err": found.error,
            "time_scale": state.time_scale,
        },
        summary,
        drawing,
        findings,
    )


def mark_minimum(state: State, time: float, error: float, which: str = "minimum") -> Change:
    """A time of minimum as a marker, whose label keeps its value, its error and its scale."""
    label = f"{which} {with_error(time, error)} {state.time_scale}"
    markers = replace(
        state.choices.plot.markers,
        minimum=state.on_clock(time),
        minimum_text=label,
        minimum_error=error,
        minimum_of=state.curve_key(),
    )
    return {"plot": replace(state.choices.plot, markers=markers)}


def period_of(
    sources: Sequence[Path],
    search: PeriodSearch,
    settings: CurveSettings = AS_MEASURED,
    unit: str | None = None,
    band: str | None = None,
    coords: str = "",
) -> PeriodResult:
    """Of nights, tables or a campaign. One source's other filters join it only in a fit of the
    shape, and unless a `band` is named."""
    alone = len(sources) == 1 and not is_campaign(sources[0])
    if not alone or (search.method in ("fourier", "pdm") and not band):
        campaign = campaign_of(sources, all_series=not band)
        members = (
            replace(
                each,
                band=band,
                path=str(series_in_band(Path(each.path), band))
                if Path(each.path).is_dir()
                else each.path,
            )
            if band
            else each
            for each in campaign.members
        )
        fit = replace(
            campaign.fit, unit=unit or campaign.fit.unit, column=settings.y or campaign.fit.column
        )
        campaign = replace(
            campaign, members=tuple(members), fit=fit, coords=coords or campaign.coords
        )
        return search_sources(sources_of_campaign(campaign, settings), search)
    path = series_in_band(find_night(sources[0]), band) if sources[0].is_dir() else sources[0]
    state = open_analysis(path, parse_coords(coords) if coords else None).state
    fit = state.choices.fit
    fit = replace(
        fit,
        column=settings.y or fit.column,
        unit=unit or fit.unit,
        star=replace(fit.star, band=band or fit.star.band),
    )
    found = search_curve(state := state.but(fit=fit), settings, search)
    return replace(found, findings=(*state.findings, *found.findings))
