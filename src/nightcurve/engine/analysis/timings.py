"""Mid-times from nights, light curves, campaigns and published lists, and their ephemeris."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.campaign import Campaign, Member, is_campaign, load_campaign
from nightcurve.engine.analysis.fit_results import Summary, fit_result
from nightcurve.engine.analysis.members import campaign_of, member_names
from nightcurve.engine.analysis.transits.campaign_results import fit_campaign
from nightcurve.engine.analysis.transits.fit_defaults import with_declared
from nightcurve.engine.analysis.variables.period_sources import sources_of_campaign
from nightcurve.engine.catalogues.planet_list import stored_planets
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import aligned, with_error
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.formats.tables.flux_units import UNIT_GUESSED
from nightcurve.engine.formats.tables.table_reader import open_sheet
from nightcurve.engine.formats.tables.timing_lists import (
    TIMINGS_LEFT_OUT,
    is_light_curve,
    read_timings,
)
from nightcurve.engine.lightcurve.barycentric_times import TIME_COLUMNS_DISAGREE, TIMES_DOUBTFUL
from nightcurve.engine.lightcurve.time_columns import UNSTATED
from nightcurve.engine.sky.positions import Coords, precise
from nightcurve.engine.sky.times import format_utc, now
from nightcurve.engine.transit.dataset_checks import SCALE_UNSTATED, SCALES_DIFFER
from nightcurve.engine.transit.ephemeris_fit import Ephemeris, fit_ephemeris
from nightcurve.engine.transit.settings import Parameter
from nightcurve.engine.variability.false_alarms import MOST_FALSE_ALARM
from nightcurve.engine.variability.magnitude_series import magnitude_series
from nightcurve.engine.variability.minima import time_extremes
from nightcurve.engine.variability.period_search import find_period, fit_at
from nightcurve.engine.variability.settings import PeriodSearch

TIMINGS_REPEATED = FindingKind(
    "timings-repeated",
    "note",
    "The same mid-time is in several sources.",
)

MEASURED_HERE = "measured here"
_OF_READING = {kind.code for kind in (TIME_COLUMNS_DISAGREE, TIMES_DOUBTFUL, UNIT_GUESSED)}


@dataclass
class Timings:
    """Rows of a time and its error in days, its scale, its source and the group it is drawn in."""

    coords: Coords | None = None
    period: float | None = None  # as given, or as the first source that knows one has it
    rows: list[tuple[float, float, str, str, str]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    keep_spikes: bool = False
    detrend: tuple[str, ...] = ()  # in place of each light curve's own
    planet: str = ""  # whose rows are taken from a list of many
    column_map: str = ""
    numbered: float | None = None  # the period by a list's own cycle numbers

    def add(self, path: Path) -> None:
        """Add the mid-times of a night, a light curve, a campaign or a list."""
        if is_campaign(path):
            self.add_campaign(load_campaign(path))
        elif path.is_dir() or is_light_curve(sheet := open_sheet(path, "auto", self.column_map)):
            self._add_curve(path)
        else:
            found = read_timings(sheet, path, self.coords, self.planet)
            self.rows += [
                (*pair, found.scale, path.name, path.name)
                for pair in zip(found.time.tolist(), found.error.tolist(), strict=True)
            ]
            self.findings += found.findings
            self.numbered = self.numbered or found.period

    def add_measured(self, times: Sequence[tuple[float, float]], scale: str) -> None:
        """Add times of our own, with their errors. Each is known by its date."""
        self.rows += [
            (time, error, scale, format_utc(time)[:10], MEASURED_HERE) for time, error in times
        ]

    def add_campaign(self, campaign: Campaign) -> None:
        """Add its transits, fitted with one shape and free times, and its published lists."""
        campaign = replace(campaign, coords=precise(self.coords)) if self.coords else campaign
        if self.column_map:
            campaign = set_path(campaign, "fit.column_map", self.column_map)
        if campaign.events != "transits" and any(member.used for member in campaign.members):
            self._add_extremes(campaign)
        elif any(member.used for member in campaign.members):
            fit = replace(campaign.fit, period=campaign.fit.period or self.period, tc=Parameter())
            fit = replace(fit, detrend=self.detrend or fit.detrend)
            result = fit_campaign(
                replace(campaign, fit=fit, joint=replace(campaign.joint, free_times=True))
            )
            self.period = self.period or result.value("period")
            self.add_measured(
                [(each["tc"], each["tc_err"]) for each in result.mid_times()], result.time_scale
            )
            self.findings += [found for found in result.findings if found.level == "blocker"]
        self.period = self.period or campaign.fit.period
        for path in campaign.timings:
            self.add(Path(path))

    def _add_extremes(self, campaign: Campaign) -> None:
        """Add every extreme that the members cover, by one shape at the best period near theirs."""
        sources = sources_of_campaign(campaign)
        series = magnitude_series(sources.datasets, keep_spikes=self.keep_spikes)
        period = self.period or campaign.fit.period
        fit = (
            fit_at(series, period, 0.002)
            if period
            else find_period(series, PeriodSearch("fourier"), sources.moving)
        )
        self.period = fit.period
        self.findings += [*sources.findings, *series.findings, *fit.findings]
        if fit.false_alarm > MOST_FALSE_ALARM:
            raise InputError(
                f"The points do not fold on {fit.period:.6g} d. Find the period first."
            )
        extremes = time_extremes(fit, campaign.events == "maxima")
        self.add_measured([(each.time, each.error) for each in extremes], sources.scale)

    def _add_curve(self, path: Path) -> None:
        analysis = open_analysis(path, self.coords)
        state, name = analysis.state, member_names([Member(str(path.absolute()))])[0]
        markers, own = state.choices.plot.markers, state.choices.fit
        if markers.minimum is not None and markers.minimum_error and not own.period:
            if markers.minimum_of != state.curve_key():
                self.findings.append(
                    TIMINGS_LEFT_OUT(
                        f"{name}: its points have changed since its minimum was timed."
                    )
                )
                return
            time = 2 * markers.minimum - state.on_clock(markers.minimum)
            self.rows.append((time, markers.minimum_error, state.time_scale, name, MEASURED_HERE))
            return
        self.period = self.period or own.period or analysis.declared.period
        if self.period is None:
            raise InputError(
                f"{path} has no fit and no time of minimum.",
                "Fit it first, or give {}.",
                ("--period",),
            )
        settings = replace(
            own, period=own.period or self.period, column_map=self.column_map or own.column_map
        )
        state = state.but(fit=with_declared(analysis, settings, self.detrend)[0])
        result = fit_result(state)
        self.findings += [
            replace(found, evidence=f"{name}: {found.evidence}")
            for found in state.findings
            if found.code in _OF_READING
        ]
        why = "" if result.error("tc") > 0 else "its Tc is locked"
        why = "its Tc has a prior" if result.fit.settings.tc.width and not why else why
        why = why if result.detected else "it shows no transit"
        why = f"its fit has a blocker ({listed(result.blockers)})" if result.blockers else why
        if why:
            self.findings.append(TIMINGS_LEFT_OUT(f"{name} is left out: {why}."))
            return
        self.rows.append(
            (result.value("tc"), result.error("tc"), state.time_scale, name, MEASURED_HERE)
        )

    def _counting_period(self) -> float | None:
        """A list's cycle numbers are better than a rough period that agrees with them."""
        if self.numbered and abs(self.numbered / (self.period or self.numbered) - 1) < 0.01:
            return self.numbered
        known = stored_planets().named(self.planet) if self.planet and not self.period else []
        return known[0].target.period if len(known) == 1 else self.period

    def ephemeris(self, quadratic: bool = False, clip: bool = False) -> Ephemeris:
        import pandas as pd

        period = self._counting_period()
        if period is None:
            raise InputError(
                "Counting the transits needs the period, at least roughly:",
                "give {}.",
                ("--period",),
            )
        table = pd.DataFrame(self.rows, columns=["time", "error", "scale", "source", "group"])
        if table.empty:
            why = " ".join(found.message for found in self.findings)
            raise InputError(f"There is no mid-time. {why}".strip())
        findings = list(self.findings)
        # Lists quote one another, and a time that is counted twice weighs twice.
        repeated = table.assign(
            time=table["time"].round(5), error=table["error"].round(5)
        ).duplicated(["time", "error"])
        if repeated.any():
            findings.append(
                TIMINGS_REPEATED(f"{repeated.sum()} mid-times are given twice, and count once.")
            )
        table = table[~repeated]
        for scale, kind, words in (
            ("JD_UTC", SCALES_DIFFER, "are JD_UTC, up to 9 minutes from"),
            (UNSTATED, SCALE_UNSTATED, "have no stated scale, and are taken as"),
        ):
            if sources := table.loc[table["scale"] == scale, "source"].unique().tolist():
                findings.append(kind(f"The times of {listed(sources)} {words} BJD_TDB."))
        found = fit_ephemeris(table, period, quadratic, clip)
        return replace(found, findings=(*findings, *found.findings))


def ephemeris_of(
    sources: Sequence[Path],
    period: float | None,
    quadratic: bool = False,
    clip: bool = False,
    coords: Coords | None = None,
    events: str = "",
    keep_spikes: bool = False,
    detrend: tuple[str, ...] = (),
    planet: str = "",
    column_map: str = "",
) -> Ephemeris:
    """Return the ephemeris of the sources.

    With `events`, light curves give their minima or maxima.
    """
    timings = Timings(
        coords,
        period,
        keep_spikes=keep_spikes,
        detrend=detrend,
        planet=planet,
        column_map=column_map,
    )
    if events:
        curves = [
            path
            for path in sources
            if path.is_dir()
            or is_campaign(path)
            or is_light_curve(open_sheet(path, "auto", column_map))
        ]
        timings.add_campaign(replace(campaign_of(curves, all_series=True), events=events))
        sources = [path for path in sources if path not in curves]
    for source in sources:
        timings.add(source)
    return timings.ephemeris(quadratic, clip)


def ephemeris_rows(found: Ephemeris) -> list[tuple[str, str]]:
    chosen = found.chosen
    rows = [
        ("Period", f"{with_error(*chosen.value(1))} d"),
        ("Epoch", with_error(*chosen.value(0))),
    ]
    rows.append(
        (
            "χ²/dof",
            f"{chosen.chi2:.1f} / {chosen.dof}, "
            f"{'linear' if chosen is found.line else 'quadratic'}",
        )
    )
    if math.isfinite(found.delta_bic):
        lead = found.delta_bic
        verdict = (
            "the period changes"
            if lead > 6
            else "a hint of change"
            if lead > 2
            else "no sign of change"
        )
        rows += [("dP/dt", f"{with_error(*found.dp_dt)} ms/yr"), ("ΔBIC", f"{lead:.1f}: {verdict}")]
    return rows


def ephemeris_summary(found: Ephemeris, after: float | None = None, count: int = 5) -> Summary:
    """Return what the `ephemeris` command prints. Transits are predicted from `after` on."""
    table, coming = found.timings, found.coming(after or now(), count)
    times = table.assign(o_minus_c_minutes=1440 * table["o_minus_c"])[
        ["time", "error", "source", "cycle", "o_minus_c_minutes", "outlier", "used"]
    ]
    (epoch, epoch_error), (period, period_error) = found.chosen.value(0), found.chosen.value(1)
    secondary = found.chosen.secondary
    data: dict[str, Any] = {
        "period": period,
        "period_err": period_error,
        "epoch": epoch,
        "epoch_err": epoch_error,
        "dp_dt_ms_per_year": found.dp_dt[0],
        "dp_dt_ms_per_year_err": found.dp_dt[1],
        "delta_bic": found.delta_bic,
        "model": "linear" if found.chosen is found.line else "quadratic",
        "chi2": found.chosen.chi2,
        "dof": found.chosen.dof,
        "added_scatter": found.chosen.scatter,
        "secondary_phase": secondary and 0.5 + secondary[0] / period,
        "secondary_phase_err": secondary and secondary[1] / period,
        "n": int(table["used"].sum()),
        "times": times.to_dict("records"),
        "coming": [
            {"cycle": cycle, "mid": time, "error_minutes": 1440 * error}
            for cycle, time, error in coming
        ],
    }
    against = "O-C, min" if found.chosen is found.line else "Off the line, min"
    listing = [("Cycle", "Mid-time", against, "Source", "")]
    for row in data["times"]:
        offset = with_error(row["o_minus_c_minutes"], 1440 * row["error"])
        listing.append(
            (
                f"{row['cycle']:g}",
                f"{row['time']:.5f}",
                offset,
                row["source"],
                "outlier" if row["outlier"] else "",
            )
        )
    future = [
        ("Cycle", "Coming, BJD_TDB", "±min", "About, UTC"),
        *(
            (str(cycle), f"{time:.5f}", f"{1440 * error:.1f}", format_utc(time)[:16])
            for cycle, time, error in coming
        ),
    ]
    parts = [
        aligned(listing),
        *([aligned(future)] if coming else []),
        aligned(ephemeris_rows(found)),
    ]
    return Summary(data, "\n\n".join(map("\n".join, parts)), list(found.findings))
