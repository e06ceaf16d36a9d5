"""Periods, and times of minimum and maximum, as numbers, words and drawings."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.campaign import is_campaign
from nightcurve.engine.analysis.editing.edits import Change, single_points
from nightcurve.engine.analysis.members import campaign_of, members_in_band, open_in_band
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.variables.period_sources import (
    AS_MEASURED,
    PeriodSources,
    sources_of_campaign,
    sources_of_state,
)
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, unused
from nightcurve.engine.common.formatting import aligned, counted, with_error
from nightcurve.engine.common.schema import describe
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.lightcurve.time_columns import UNSTATED, scale_in_words, time_axis
from nightcurve.engine.plotting.curves import Curve, in_region
from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.plotting.period_plots import fold_drawing, periodogram_drawing, trial_period
from nightcurve.engine.plotting.settings import CurveSettings
from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.variability.dips import Dips
from nightcurve.engine.variability.folded_shape import FoldedShape
from nightcurve.engine.variability.fourier import Harmonics
from nightcurve.engine.variability.magnitude_series import magnitude_series
from nightcurve.engine.variability.minima import time_extremes, time_of_maximum, time_of_minimum
from nightcurve.engine.variability.period_fit import Alternative, PeriodFit
from nightcurve.engine.variability.period_search import find_period, fit_at
from nightcurve.engine.variability.settings import DIP_METHODS, PeriodSearch

_MOST_ASYMMETRY = 1.5
_REJECTED = "rejected trial"
_TIMING = {"minimum": time_of_minimum, "maximum": time_of_maximum}
PERIOD_HEADINGS = ("", "Period, d", "Hours", "Shape", "RMS, mmag", "ΔBIC")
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
        if not self.fits or not self.fits[0].periodic:
            return self.summary
        return "\n".join(
            [self.summary, "", *aligned([PERIOD_HEADINGS, *(row for row, _, _ in self.choices())])]
        )

    def choices(self) -> list[tuple[tuple[str, ...], PeriodFit, FoldedShape]]:
        """Return each period as a row under `PERIOD_HEADINGS`, with its fit and its shape."""
        found: list[tuple[tuple[str, ...], PeriodFit, FoldedShape]] = []
        for count, fit in enumerate(self.fits):
            name = f"signal {count + 1}" if count else "found" if fit.periodic else _REJECTED
            own = Alternative(name, fit.shape)
            for each in (own, *(() if count else fit.alternatives)):
                shape, stated = each.shape, each is own and fit.periodic
                row = (
                    each.relation,
                    with_error(fit.period, fit.error)
                    if stated
                    else trial_period(fit, shape.period),
                    f"{24 * shape.period:.5g}"
                    if fit.periodic
                    else trial_period(fit, 24 * shape.period),
                    shape.name,
                    f"{1000 * np.std(shape.residuals * fit.scales[fit.series.band]):.1f}",
                    "" if each is own else f"{shape.bic - fit.shape.bic:+.0f}",
                )
                found.append((row, fit, shape))
        return found

    def figure(self) -> list[Drawing]:
        """Return the periodogram, the fold, that on the next best period, and further signals."""
        if not self.fits:
            return [self.drawing]
        first, *further = self.fits
        rival = min(first.alternatives, key=lambda each: each.shape.bic)
        return [
            self.drawing,
            fold_drawing(
                first, first.shape, "Period" if first.periodic else _REJECTED.capitalize()
            ),
            fold_drawing(first, rival.shape, rival.relation.capitalize()),
            *(fold_drawing(fit, fit.shape, "Prewhitened") for fit in further[:2]),
        ]


def search_curve(state: State, settings: CurveSettings, search: PeriodSearch) -> PeriodResult:
    """Search or time one curve, as its settings detrend and flatten it."""
    if search.method not in _TIMING:
        return search_sources(sources_of_state(state, settings, slope=search.slope), search)
    if not settings.y:
        state.points()  # raises the message that says why there is no flux
    found = _extreme(state, single_points(state, replace(settings, normalise="all")), search.method)
    given = {
        spec.flag_name: getattr(search, name) != spec.default
        for name, spec in describe(PeriodSearch).items()
        if name != "method"
    }
    ignored = unused(given, f"A {search.method} is timed, and no period is sought.")
    return replace(found, findings=(*found.findings, *ignored))


def search_sources(sources: PeriodSources, search: PeriodSearch) -> PeriodResult:
    if search.method in _TIMING:
        raise InputError(
            f"The method {search.method} times one curve. Name one, or see `nightcurve ephemeris "
            "--minima`."
        )
    if search.offsets == "band" and not sources.standard:
        raise InputError(
            "One offset for each band needs standard magnitudes in every source.",
            "Reduce the nights with {} auto, or join the files into one.",
            ("--sequence",),
        )
    by_band = search.offsets == "band"
    series = magnitude_series(
        sources.standard if by_band else sources.datasets, by_band, search.keep_spikes
    )
    first = find_period(series, search, sources.moving)
    fits = _with_further_periods(first, search)
    findings = [*sources.findings, *first.findings, *series.findings]
    findings += [
        replace(found, evidence=f"Signal {number}: {found.evidence}")
        for number, fit in enumerate(fits[1:], 2)
        for found in fit.findings
        if found.level != "note"
    ]
    if search.method in DIP_METHODS:
        findings += unused({"--harmonics": search.harmonics}, "A dip has none.")
    if first.periodic and len(fits) <= search.prewhiten:
        said = f"Nothing periodic is left after {counted(len(fits), 'period')}."
        findings.append(NO_FURTHER_PERIOD(said))
    chosen = "bls" if isinstance(first.shape, Dips) else "fourier"
    values = {
        "method": chosen if search.method == "auto" else search.method,
        **_values(fits[0]),
        "further_periods": [_signal(fit) for fit in fits[1:]],
        "time_scale": sources.scale,
    }
    summary = _summary(fits, "on the file's scale" if sources.scale == UNSTATED else sources.scale)
    return PeriodResult(values, summary, periodogram_drawing(first), tuple(findings), tuple(fits))


def _with_further_periods(first: PeriodFit, search: PeriodSearch) -> list[PeriodFit]:
    """Return the fit, and each further period in what is left, until one is only noise."""
    fits, again = [first], replace(search, offsets="source")
    with suppress(InputError):  # too few points are left
        while first.periodic and len(fits) <= search.prewhiten:
            if not (fit := find_period(fits[-1].remainder(), again)).periodic:
                break
            fits.append(fit)
    if len(fits) == 1 or any(isinstance(fit.shape, Dips) for fit in fits):
        return fits
    # Fitting each again with the others taken out frees it of their pull.
    rest = fits[-1].prewhitened()
    for at in [*range(len(fits))] * 2:
        fit = fits[at]
        own = fit.shape.at(rest.time) * fit.scales[rest.band]
        alone = fit_at(
            replace(rest, magnitude=rest.magnitude + own), fit.period, 0, search.harmonics
        )
        fits[at] = replace(
            alone, periodogram=fit.periodogram, periodic=True, false_alarm=fit.false_alarm
        )
        rest = alone.prewhitened()
    return fits


def _signal(fit: PeriodFit) -> dict[str, Any]:
    """A flux that comes near zero has no magnitudes, and its depth is of its usual size."""
    shape, fraction = fit.shape, fit.amplitudes[fit.main_band] / MAGNITUDES_PER_FRACTION
    depth = -math.expm1(-fraction) if isinstance(shape, Dips) else 2 * math.tanh(fraction / 2)
    return {
        "period": fit.period,
        "period_err": fit.error,
        "epoch": fit.series.start + shape.crest(),
        "depth_ppt": 1000 * (fraction if fit.series.linear else depth),
        "amplitude_mag": None if fit.series.linear else fit.amplitudes[fit.main_band],
        "duration": shape.duration if isinstance(shape, Dips) else None,
    }


def _values(fit: PeriodFit) -> dict[str, Any]:
    """Where there is no period, all that would describe it is null or empty."""

    def times(maxima: bool) -> list[dict[str, float]]:
        timed = fit.periodic and not (maxima and isinstance(fit.shape, Dips))
        found = time_extremes(fit, maxima) if timed else []
        return [{"time": each.time, "error": each.error} for each in found]

    shape, frequency = fit.shape, fit.periodogram.frequency
    waves = fit.periodic and isinstance(shape, Harmonics)
    return {
        **(_signal(fit) if fit.periodic else dict.fromkeys(_signal(fit))),
        "best_trial": fit.period,
        "false_alarm": fit.false_alarm,
        "epoch_of_maximum": fit.series.start + shape.extremes()[0] if waves else None,
        "harmonics": shape.count if isinstance(shape, Harmonics) else 0,
        "amplitudes": fit.amplitudes if fit.periodic and not fit.series.linear else {},
        "n": len(fit.series.time),
        "alternatives": [
            {
                "relation": each.relation,
                "period": each.shape.period,
                "delta_bic": each.shape.bic - shape.bic,
            }
            for each in fit.alternatives
        ],
        "minima": times(False),
        "maxima": times(True),
        "shortest": float(1 / frequency[-1]),
        "longest": float(1 / frequency[0]),
    }


def _summary(fits: Sequence[PeriodFit], scale: str) -> str:
    fit, series, frequency = fits[0], fits[0].series, fits[0].periodogram.frequency
    wild = f"; {counted(series.wild, 'lone point')} left out" if series.wild else ""
    searched = (
        f"Searched {1 / frequency[-1]:.3g} to {1 / frequency[0]:.3g} d. "
        f"{counted(len(series.time), 'point')} with "
        f"{counted(series.group.max() + 1, 'offset')}{wild}."
    )
    if not fit.periodic:
        return f"No period. {searched}"
    if len(fits) > 1:
        each = "; ".join(f"{with_error(f.period, f.error)} d, {_size(f)}" for f in fits)
        return f"{len(fits)} periods, each with the others taken out: {each}. {searched}"
    extremes = f"Model minimum at {series.start + fit.shape.crest():.4f}"
    if isinstance(fit.shape, Harmonics):
        extremes += f" and maximum at {series.start + fit.shape.extremes()[0]:.4f}"
    return (
        f"Period {with_error(fit.period, fit.error)} d ({24 * fit.period:.5g} h), {_size(fit)}. "
        f"{extremes} {scale}. {searched}"
    )


def _size(fit: PeriodFit) -> str:
    signal = _signal(fit)
    if signal["duration"]:
        places = 1 if signal["depth_ppt"] > 1 else 3
        return (
            f"depth {signal['depth_ppt']:.{places}f} ppt, duration {24 * signal['duration']:.2f} h"
        )
    if fit.series.linear:
        return f"range {signal['depth_ppt'] / 1000:.3g} times the flux's usual size"
    return "range " + ", ".join(
        f"{value:.3f} mag" + (f" in {band}" if band else "")
        for band, value in fit.amplitudes.items()
    )


def _extreme(state: State, curve: Curve, which: str) -> PeriodResult:
    """Time a minimum or maximum, between the left and right markers if they were set by hand."""
    used = curve.used & in_region(curve.clock, "inside", state.choices.plot.markers)
    time, flux = curve.time[used], curve.y[used]
    found = _TIMING[which](time, flux)
    day, method = found.time // 1, "Kwee-van Woerden" if which == "minimum" else "polynomial"
    name, scale = in_words(curve.column), scale_in_words(state.time_scale)
    drawing = Drawing(
        (
            Trace(2 * found.time - time - day, flux, "mirrored", "orange", sets_limits=False),
            Trace(time - day, flux, name),
        ),
        (Rule(found.time - day, which, "red"),),
        x_label=time_axis(state.time_scale, day),
        y_label="Relative flux",
    )
    summary = (
        f"{name}: {which} at {found.time:.5f} ± {found.error:.5f} {scale}, "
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
    """Return a time of minimum as a marker, whose label keeps its value, error and scale."""
    label = f"{which} {with_error(time, error)} {scale_in_words(state.time_scale)}"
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
    check_times: bool = True,
    column_map: str | None = None,
) -> PeriodResult:
    """Search nights, tables or a campaign.

    A source's filters are searched together, unless a `band` is named.
    """
    alone = len(sources) == 1 and not is_campaign(sources[0])
    if not alone or (search.method not in _TIMING and not band):
        campaign = campaign_of(sources, all_series=True)
        campaign, findings = members_in_band(campaign, band) if band else (campaign, [])
        fit = replace(
            campaign.fit,
            unit=unit or campaign.fit.unit,
            column=settings.y or campaign.fit.column,
            check_times=check_times and campaign.fit.check_times,
            column_map=column_map or campaign.fit.column_map,
        )
        campaign = replace(campaign, fit=fit, coords=coords or campaign.coords)
        found = search_sources(sources_of_campaign(campaign, settings, search.slope), search)
        return replace(found, findings=(*findings, *found.findings))
    state = open_in_band(sources[0], band, parse_coords(coords) if coords else None).state
    fit = state.choices.fit
    fit = replace(
        fit,
        column=settings.y or fit.column,
        unit=unit or fit.unit,
        star=replace(fit.star, band=band or fit.star.band),
        check_times=check_times and fit.check_times,
        column_map=column_map or fit.column_map,
    )
    found = search_curve(state := state.but(fit=fit), settings, search)
    return replace(found, findings=(*state.findings, *found.findings))
