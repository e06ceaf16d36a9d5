"""The public Python API. What is named here keeps working; every other module may change."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.campaign import Campaign, is_campaign, load_campaign
from nightcurve.engine.analysis.quality import check_summary
from nightcurve.engine.analysis.timings import ephemeris_of, ephemeris_summary
from nightcurve.engine.analysis.transits.campaign_results import (
    campaign_check,
    stored_result,
)
from nightcurve.engine.analysis.transits.scripted_fit import FitRequest, scripted_fit, source_state
from nightcurve.engine.analysis.variables.field_search import search_data, search_field
from nightcurve.engine.analysis.variables.periods import period_of
from nightcurve.engine.analysis.variables.standard_magnitudes import magnitudes_summary
from nightcurve.engine.catalogues.settings import TransitFilter
from nightcurve.engine.catalogues.transit_schedule import schedule_for
from nightcurve.engine.common.backups import backup_findings
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import findings_as_data
from nightcurve.engine.common.schema import describe, from_mapping, parse_value, set_path
from nightcurve.engine.export.notebook import TransitResult
from nightcurve.engine.export.web_pictures import live_listeners
from nightcurve.engine.formats.tables import table_reader, table_writer
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.table import Table, typical
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.settings_file import is_night, read_settings
from nightcurve.engine.night.sibling_nights import night_for_filter
from nightcurve.engine.reduction import pipeline
from nightcurve.engine.reduction.lights import single_frame
from nightcurve.engine.reduction.scan.header_facts import explain_frame, facts_as_data
from nightcurve.engine.simulation import simulator
from nightcurve.engine.sky.converter import Converter
from nightcurve.engine.sky.sites import parse_site
from nightcurve.engine.transit.mcmc import MOST_STEPS, sample_posterior
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.variability.settings import USUAL_SLOPE, PeriodSearch

__all__ = [
    "InputError",
    "LightCurve",
    "TransitResult",
    "check",
    "ephemeris",
    "export",
    "fit",
    "fit_jointly",
    "fit_transit",
    "info",
    "magnitudes",
    "measure",
    "period",
    "planets",
    "read",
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
    """Return what a frame's header means, with the keys of `nightcurve info --json`."""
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
    chosen, folder, notes = night_for_filter(chosen, Path(out))
    outcome = pipeline.reduce_night(chosen, folder, listeners=live_listeners())
    return {**outcome.as_data(), "out": folder, **findings_as_data([*notes, *outcome.findings])}


def _names(detrend: Sequence[str]) -> tuple[str, ...]:
    return (detrend,) if isinstance(detrend, str) else tuple(detrend)


def read(
    source: Any,
    *,
    detrend: Sequence[str] = (),
    coords: str | None = None,
    site: str | None = None,
    **settings: Any,
) -> LightCurve:
    """Return the light curve of a night, a file, a DataFrame, an astropy table or lightkurve.

    A night or a file has the stars, masks and regressors that are stored for it. `settings` are
    those of `fit_transit` that say how it is read, such as `column`, `unit` and `band`.
    """
    if isinstance(source, LightCurve):
        return source
    request = FitRequest(settings, _names(detrend), coords=coords, site=site)
    return source_state(source, request)[0].light_curve


def fit_transit(
    curves: Any,
    period: float | None = None,
    *,
    detrend: Sequence[str] = (),
    limb_darkening: tuple[float, float] | None = None,
    lock: Mapping[str, float] | None = None,
    prior: Mapping[str, tuple[float, float]] | None = None,
    start: Mapping[str, float] | None = None,
    mcmc: bool = False,
    mcmc_steps: int = MOST_STEPS,
    optimize: bool = False,
    clip: float | None = None,
    min_transparency: float | None = None,
    segments: bool = False,
    coords: str | None = None,
    site: str | None = None,
    all_series: bool = False,
    **settings: Any,
) -> TransitResult:
    """Fit one planet to a `LightCurve`, to what `read` takes, to a campaign, or to a list of those.

    `settings` are the other flags of `nightcurve fit`, as `free_period=True` or `teff=5800`.
    Nothing is saved.
    """
    request = FitRequest(
        settings | {"period": period},
        _names(detrend),
        limb_darkening,
        lock or {},
        prior or {},
        start or {},
        coords,
        site,
        all_series,
        optimize,
        clip,
        min_transparency,
        segments,
    )
    several = isinstance(curves, Sequence | Iterator) and not isinstance(curves, str)
    result, changes, notes = scripted_fit(list(curves) if several else [curves], request)
    if mcmc:
        posterior = sample_posterior(result.fit, max_steps=mcmc_steps)
        result = replace(result, posterior=posterior, stale_chain=False)
    return TransitResult(result, changes, tuple(notes))


def fit(
    source: Any,
    period: float | None = None,
    *,
    detrend: Sequence[str] = (),
    column: str | None = None,
    limb_darkening: tuple[float, float] | None = None,
    optimize: bool = False,
    unit: str = "auto",
    min_transparency: float | None = None,
    dilution: float | None = None,
    check_times: bool = True,
) -> dict[str, Any]:
    """Fit a table or a reduced night, with the keys of `nightcurve fit --json`. Saves nothing."""
    return fit_transit(
        source,
        period,
        detrend=detrend,
        column=column,
        limb_darkening=limb_darkening,
        optimize=optimize,
        unit=None if unit == "auto" else unit,
        min_transparency=min_transparency,
        dilution=dilution,
        check_times=None if check_times else False,
    ).to_dict()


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
    return fit_transit(
        sources,
        period,
        detrend=detrend,
        limb_darkening=limb_darkening,
        free_period=free_period,
        free_times=free_times,
        depth_by_band=depth_by_band,
        all_series=all_series,
    ).to_dict()


def ephemeris(
    sources: Sequence[str | Path] | str | Path,
    period: float | None = None,
    *,
    quadratic: bool = False,
    clip: bool = False,
    events: str | None = None,
    planet: str = "",
    column_map: str = "",
) -> dict[str, Any]:
    """Fit the mid-times of nights or lists, with the keys of `nightcurve ephemeris --json`."""
    period = parse_value(describe(FitSettings)["period"], period)
    timed = parse_value(describe(Campaign)["events"], events) if events else ""
    data, _, findings = ephemeris_summary(
        ephemeris_of(
            _paths(sources),
            period,
            quadratic,
            clip,
            events=timed,
            planet=planet,
            column_map=column_map,
        )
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
    keep_spikes: bool = False,
    slope: float = USUAL_SLOPE,
    column_map: str = "",
) -> dict[str, Any]:
    """Search nights or tables for a period, with the keys of `nightcurve period --json`."""
    limits = {"shortest": shortest, "longest": longest, "harmonics": harmonics}
    wanted = {
        "method": method,
        "offsets": offsets,
        "prewhiten": prewhiten,
        "keep_spikes": keep_spikes,
        "slope": slope,
    }
    search = from_mapping(PeriodSearch, wanted | {k: v for k, v in limits.items() if v is not None})
    found = period_of(
        _paths(sources),
        search,
        unit=None if unit == "auto" else parse_value(describe(FitSettings)["unit"], unit),
        column_map=column_map,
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
    """Fit zero points and colour terms, with the keys of `nightcurve magnitudes --json`."""
    data, _, findings = magnitudes_summary(_paths(sources), save_profile)
    return {**data, **findings_as_data(findings)}


def planets(site: str, night: str | None = None, *, min_depth: float = 2.0) -> list[dict[str, Any]]:
    """Return the `transits` of `nightcurve planets --json`, from the stored planet list."""
    place = parse_site(site)
    schedule = schedule_for(place, Converter(site=place).zone, night)
    return list(map(schedule.as_data, schedule.chosen(TransitFilter(min_depth))))


def check(source: str | Path) -> dict[str, Any]:
    """Return a table's or a night's findings, with the keys of `nightcurve check --json`."""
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
    from nightcurve.engine.export.exporter import prepare_export, prepare_paper, subject_of
    from nightcurve.engine.export.paper import Paper
    from nightcurve.engine.formats.settings import ReportSettings

    path, settings = Path(source), from_mapping(ReportSettings, details or {})
    if is_campaign(path):
        paper = Paper(stored_result(path), settings, source=path.name, campaign=load_campaign(path))
        prepared = prepare_paper(paper, format, out)
    else:
        prepared = prepare_export(subject_of(open_analysis(path), settings), format, out)
    files = list(map(str, prepared.write(overwrite)))
    _warn_of_backups()
    return {
        "format": format,
        "files": files,
        "rows": prepared.rows,
        **findings_as_data(prepared.findings),
    }


def read_table(source: str | Path, radius: float | None = None) -> Table:
    """Return a table file or a reduced night as numpy columns by name. `radius` picks a night's.

    Where the table is of another radius, there is a `UserWarning`.
    """
    path = Path(source)
    table = Night(path).table(radius) if is_night(path) else table_reader.read_table(path)[0]
    if radius is not None and not abs((own := typical(table, "Source_Radius")) - radius) < 0.01:
        nearest = f" The table is of {own:g} px." if own > 0 else ""
        warnings.warn(f"{path} was not measured at {radius:g} px.{nearest}", stacklevel=2)
    return table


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
