"""The public Python API. What is named here keeps working; every other module may change."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.campaign import Campaign, is_campaign
from nightcurve.engine.analysis.campaign_results import (
    campaign_check,
    campaign_summary,
    fit_campaign,
)
from nightcurve.engine.analysis.edits import cloudy_rows, mask_rows
from nightcurve.engine.analysis.field_search import search_data, search_field
from nightcurve.engine.analysis.fit_defaults import command_settings, with_declared
from nightcurve.engine.analysis.fit_results import fit_summary
from nightcurve.engine.analysis.members import campaign_of, dataset_data
from nightcurve.engine.analysis.optimiser import optimise
from nightcurve.engine.analysis.periods import period_of
from nightcurve.engine.analysis.quality import check_summary
from nightcurve.engine.analysis.standard_magnitudes import magnitudes_summary
from nightcurve.engine.analysis.timings import ephemeris_of, ephemeris_summary
from nightcurve.engine.catalogues.settings import TransitFilter
from nightcurve.engine.catalogues.transit_schedule import event_as_data, schedule_for
from nightcurve.engine.common.backups import backup_findings
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import findings_as_data
from nightcurve.engine.common.schema import describe, from_mapping, parse_value, set_path
from nightcurve.engine.export.web_pictures import live_listeners
from nightcurve.engine.formats.tables import table_reader, table_writer
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.settings_file import is_night, read_settings
from nightcurve.engine.reduction import pipeline, single_frame
from nightcurve.engine.reduction.header_facts import explain_frame, facts_as_data
from nightcurve.engine.simulation import simulator
from nightcurve.engine.sky.converter import Converter
from nightcurve.engine.sky.sites import parse_site
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.variability.settings import PeriodSearch

__all__ = [
    "InputError",
    "check",
    "ephemeris",
    "export",
    "fit",
    "fit_jointly",
    "info",
    "magnitudes",
    "measure",
    "period",
    "planets",
    "read_table",
    "reduce",
    "search",
    "simulate",
    "write_table",
]

Settings = Mapping[str, Any] | str | Path
"""The sections of a settings file as nested dicts, or the path of one."""


def _settings(settings: Settings | None) -> NightSettings:
    if isinstance(settings, str | Path):
        return read_settings(Path(settings))
    return from_mapping(NightSettings, settings or {})


def _paths(sources: Sequence[str | Path] | str | Path) -> list[Path]:
    return [Path(sources)] if isinstance(sources, str | Path) else list(map(Path, sources))


def _warn_of_backups() -> None:
    for finding in backup_findings():
        warnings.warn(finding.message, stacklevel=3)


def info(frame: str | Path, settings: Settings | None = None) -> dict[str, Any]:
    """What a frame's header means, with the keys of `nightcurve info --json`."""
    facts, findings = explain_frame(Path(frame), _settings(settings))
    return {**facts_as_data(facts), **findings_as_data(findings)}


def measure(
    frame: str | Path, positions: Sequence[tuple[float, float]], settings: Settings | None = None
) -> dict[str, Any]:
    """Measure stars at FITS pixels, with the keys of `nightcurve measure --json`."""
    stars, radii, findings = single_frame.measure_frame(frame, positions, _settings(settings))
    return {"stars": stars, "radii": radii, **findings_as_data(findings)}


def reduce(frames: str | Path, out: str | Path, settings: Settings | None = None) -> dict[str, Any]:
    """Reduce a night into `out`, with the keys of `nightcurve reduce --json`."""
    chosen = _settings(settings)
    chosen = replace(chosen, frames=replace(chosen.frames, source=str(frames)))
    outcome = pipeline.reduce_night(chosen, out, listeners=live_listeners())
    return {**outcome.as_data(), "out": Path(out), **findings_as_data(outcome.findings)}


def fit(
    source: str | Path,
    period: float | None = None,
    *,
    detrend: Sequence[str] = (),
    column: str | None = None,
    limb_darkening: tuple[float, float] | None = None,
    optimize: bool = False,
    unit: str = "auto",
    min_transparency: float | None = None,
    dilution: float | None = None,
) -> dict[str, Any]:
    """Fit a table or a reduced night, with the keys of `nightcurve fit --json`. Saves nothing."""
    analysis = open_analysis(Path(source))
    state = analysis.state
    period = parse_value(describe(FitSettings)["period"], period)
    regressors = (detrend,) if isinstance(detrend, str) else tuple(detrend)
    settings = command_settings(state.choices.fit, period)
    settings = replace(
        settings,
        column=column or settings.column,
        unit=parse_value(describe(FitSettings)["unit"], unit),
    )
    settings, notes = with_declared(analysis, settings, regressors)
    if dilution is not None:
        settings = replace(
            settings, dilution=parse_value(describe(FitSettings)["dilution"], dilution)
        )
    if settings.period is None:
        raise InputError("The fit needs the planet's orbital period, in days.")
    state = state.but(
        fit=settings.with_limb_darkening(*limb_darkening) if limb_darkening else settings
    )
    if min_transparency:
        state = state.but(**mask_rows(state, cloudy_rows(state, min_transparency)))
    found = optimise(state, not regressors) if optimize else None
    if found:
        state = state.but(**found.choices)
    data, _, findings = fit_summary(state)
    data["held_out_rms_ppt"] = found and found.held_out_rms_ppt
    data["datasets"] = [dataset_data(analysis, state)]
    return {**data, **findings_as_data([*findings, *notes])}


def fit_jointly(
    sources: Sequence[str | Path] | str | Path,
    period: float | None = None,
    *,
    detrend: Sequence[str] = (),
    limb_darkening: tuple[float, float] | None = None,
    free_period: bool | None = None,
    free_times: bool | None = None,
    depth_by_band: bool | None = None,
    all_series: bool = False,
) -> dict[str, Any]:
    """Fit nights, tables or a campaign together, with the keys of `nightcurve fit --json`."""
    campaign = campaign_of(_paths(sources), all_series)
    given = {"free_period": free_period, "free_times": free_times, "depth_by_band": depth_by_band}
    regressors = (detrend,) if isinstance(detrend, str) else tuple(detrend)
    settings = replace(
        campaign.fit,
        period=parse_value(describe(FitSettings)["period"], period) or campaign.fit.period,
        detrend=regressors or campaign.fit.detrend,
    )
    settings = settings.with_limb_darkening(*limb_darkening) if limb_darkening else settings
    joint = replace(
        campaign.joint, **{name: value for name, value in given.items() if value is not None}
    )
    data, _, findings = campaign_summary(fit_campaign(replace(campaign, fit=settings, joint=joint)))
    return {**data, **findings_as_data(findings)}


def ephemeris(
    sources: Sequence[str | Path] | str | Path,
    period: float | None = None,
    *,
    quadratic: bool = False,
    clip: bool = False,
    events: str | None = None,
) -> dict[str, Any]:
    """Fit the mid-times of nights or lists, with the keys of `nightcurve ephemeris --json`."""
    period = parse_value(describe(FitSettings)["period"], period)
    timed = parse_value(describe(Campaign)["events"], events) if events else ""
    data, _, findings = ephemeris_summary(
        ephemeris_of(_paths(sources), period, quadratic, clip, events=timed)
    )
    return {**data, **findings_as_data(findings)}


def period(
    sources: Sequence[str | Path] | str | Path,
    method: str = "auto",
    *,
    shortest: float | None = None,
    longest: float | None = None,
    harmonics: int | None = None,
    offsets: str = "auto",
    prewhiten: int = 0,
    unit: str = "auto",
) -> dict[str, Any]:
    """Search nights or tables for a period, with the keys of `nightcurve period --json`."""
    limits = {"shortest": shortest, "longest": longest, "harmonics": harmonics}
    wanted = {"method": method, "offsets": offsets, "prewhiten": prewhiten}
    search = from_mapping(PeriodSearch, wanted | {k: v for k, v in limits.items() if v is not None})
    found = period_of(
        _paths(sources),
        search,
        unit=None if unit == "auto" else parse_value(describe(FitSettings)["unit"], unit),
    )
    return {**found.values, **findings_as_data(found.findings)}


def search(
    frames: str | Path, out: str | Path, settings: Settings | None = None, *, vsx: bool = True
) -> dict[str, Any]:
    """Rank a field's variable stars, with the keys of `nightcurve search --json`."""
    found = search_field(
        set_path(_settings(settings), "frames.source", str(frames)),
        Path(out).absolute(),
        look_up=vsx,
    )
    return {
        **search_data(found),
        "out": Path(out),
        **findings_as_data([*found.findings, *backup_findings()]),
    }


def magnitudes(
    sources: Sequence[str | Path] | str | Path, save_profile: str | None = None
) -> dict[str, Any]:
    """Zero points and colour terms, with the keys of `nightcurve magnitudes --json`."""
    data, _, findings = magnitudes_summary(_paths(sources), save_profile)
    return {**data, **findings_as_data(findings)}


def planets(site: str, night: str | None = None, *, min_depth: float = 2.0) -> list[dict[str, Any]]:
    """The `transits` of `nightcurve planets --json`, from the list that that command has stored."""
    place = parse_site(site)
    schedule = schedule_for(place, Converter(site=place).zone, night)
    return list(map(event_as_data, schedule.chosen(TransitFilter(min_depth))))


def check(source: str | Path) -> dict[str, Any]:
    """A table's or a reduced night's findings, with the keys of `nightcurve check --json`."""
    path = Path(source)
    data, _, findings = (
        campaign_check(path) if is_campaign(path) else check_summary(open_analysis(path))
    )
    return {**data, **findings_as_data(findings)}


def export(
    source: str | Path,
    format: str,
    out: str | Path,
    details: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write a report, a table or a figure, with the keys of `nightcurve export --json`.

    `details` has the sections of the report settings, as in `{"figure": {"style": "journal"}}`.
    """
    from nightcurve.engine.export.exporter import prepare_export, subject_of
    from nightcurve.engine.formats.settings import ReportSettings

    subject = subject_of(open_analysis(Path(source)), from_mapping(ReportSettings, details or {}))
    prepared = prepare_export(subject, format, out)
    files = list(map(str, prepared.write(overwrite)))
    _warn_of_backups()
    return {
        "format": format,
        "files": files,
        "rows": prepared.rows,
        **findings_as_data(prepared.findings),
    }


def read_table(source: str | Path, radius: float | None = None) -> Table:
    """A table file or a reduced night as numpy columns by name. `radius` picks a night's."""
    path = Path(source)
    return Night(path).table(radius) if is_night(path) else table_reader.read_table(path)[0]


def write_table(path: str | Path, table: Table) -> None:
    """Write columns in AstroImageJ's layout, replacing any file at `path`.

    A file that nightcurve did not write is first kept as `NAME.bak`, with a `UserWarning`.
    """
    table_writer.write_table(Path(path), table)
    _warn_of_backups()


def simulate(folder: str | Path, seed: int = 1) -> dict[str, Any]:
    """Write the demo's night of frames, and return its truth and the target's FITS pixel."""
    night = simulator.simulate_night(Path(folder), simulator.Simulation(seed=seed, wcs=True))
    _warn_of_backups()
    x, y = (night.positions()[0] + 1).tolist()
    return night.truth | {"x": x, "y": y, "coords": str(simulator.COORDS)}
