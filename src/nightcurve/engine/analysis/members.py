"""A campaign's members, read as light curves with the choices that are stored for each."""

import functools
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from nightcurve.engine.analysis.analysis import Analysis, open_analysis
from nightcurve.engine.analysis.campaign import Campaign, Member, is_campaign, load_campaign
from nightcurve.engine.analysis.curves.bands import (
    BAND_DIFFERS,
    check_band,
    named_band,
    no_such_band,
    source_in_band,
)
from nightcurve.engine.analysis.curves.declarations import band_in_name
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.choice_store import ChoiceStore
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.fingerprints import file_stamp
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.formats.tables.column_roles import with_scale
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.table import bands_of, match_column, measured_bands
from nightcurve.engine.lightcurve.table_coordinates import table_position
from nightcurve.engine.lightcurve.time_columns import UNSTATED
from nightcurve.engine.night.control import SERIES_FOLDER, SETTINGS_FILE, STORE_FILE
from nightcurve.engine.night.series import separate_series
from nightcurve.engine.night.settings_file import find_night
from nightcurve.engine.sky.positions import Coords, parse_coords
from nightcurve.engine.sky.sites import Site, parse_site
from nightcurve.engine.transit.settings import PREDICTION_FIELDS, FitSettings

_LONG_NAME = 32  # characters; a longer one leaves an 80-column line no room for a finding

OTHER_BANDS = FindingKind(
    "other-bands", "note", "Sources with no points in the chosen band were left out."
)


@dataclass(frozen=True, eq=False)
class MemberData:
    """One member, with a light curve for each filter that it holds."""

    curves: tuple[LightCurve, ...]
    position: Coords | None
    lacking: tuple[str, ...]  # of the campaign's regressors
    states: tuple[State, ...] = ()  # one for each curve


def campaign_of(sources: Sequence[Path], all_series: bool = False) -> Campaign:
    """Return the campaign among the sources, if there is one, with the others added."""
    files = [source for source in sources if is_campaign(source)]
    if len(files) > 1:
        raise InputError(
            f"{files[0]} and {files[1]} are both campaigns. Name one, and any further nights or "
            "tables."
        )
    paths = [
        find_night(source) if source.is_dir() else source
        for source in sources
        if source not in files
    ]
    if all_series:
        paths = [
            each for path in paths for each in (separate_series(path) if path.is_dir() else [path])
        ]
    return (load_campaign(files[0]) if files else Campaign()).adding(paths)


def member_names(members: Sequence[Member]) -> list[str]:
    """Return the members' paths, from where those begin to differ."""
    paths = [Path(member.path) for member in members]
    paths = [path.parent if path.name == "nightcurve" else path for path in paths]
    root = os.path.commonpath([path.parent for path in paths]) if paths else ""
    short = [
        "/".join([part for part in path.parts if part not in (SERIES_FOLDER, "nightcurve")][-2:])
        if path.parent.name == SERIES_FOLDER
        else path.name
        for path in paths
    ]
    if len(set(short)) < len(short):
        return [str(path.relative_to(root)) for path in paths]
    brief = [_brief_name(name, short) for name in short]
    return brief if len(set(brief)) == len(brief) else short


def _brief_name(name: str, names: Sequence[str]) -> str:
    """Return a long name as its TESS sector, or else without the words that all the names have."""
    if len(name) <= _LONG_NAME or len(names) < 2:
        return name
    if sector := re.search(r"tess.*[-_]s(\d{4})[-_]", name):
        return f"TESS sector {int(sector[1])}"
    shared = set.intersection(*(set(each.split("_")) for each in names))
    return "_".join(word for word in name.split("_") if word not in shared) or name


def open_member(member: Member, campaign: Campaign) -> Analysis:
    coords = parse_coords(campaign.coords) if campaign.coords else None
    return open_analysis(
        Path(member.path), coords, parse_site(campaign.site) if campaign.site else None
    )


def member_stamp(member: Member) -> object:
    """Return a value that changes when the member's measurements or choices do."""
    path = Path(member.path)
    with suppress(InputError):
        path = find_night(path) if path.is_dir() else path
    files = (
        [path / SETTINGS_FILE, path / STORE_FILE]
        if path.is_dir()
        else [path, ChoiceStore(path, None).path]
    )
    return tuple(file.exists() and file_stamp(file) for file in files)


def own_settings(campaign: Campaign) -> FitSettings:
    """Return the period, the priors and the host star of the first member that has a period.

    A lone member brings its whole fit, so that it gives the same result as it does by itself.
    """
    used = [member for member in campaign.members if member.used]
    for member in used:
        analysis = open_member(member, campaign)
        own = analysis.state.choices.fit
        own = own if own.period else replace(analysis.declared, detrend=())
        if own.period and len(used) == 1:
            return own
        if own.period:
            kept = {
                name: getattr(own, name)
                for name in (
                    "period",
                    "eccentricity",
                    "omega",
                    *PREDICTION_FIELDS,
                    "a_rs",
                    "b",
                    "inclination",
                )
            }
            return FitSettings(**kept, star=replace(own.star, band=None))
    return FitSettings()


def read_member(member: Member, name: str, campaign: Campaign) -> MemberData:
    # Nothing else that a campaign holds can change what is read.
    fit = campaign.fit
    wanted = FitSettings(
        fit.column,
        fit.unit,
        fit.detrend,
        fit.period,
        star=replace(FitSettings().star, band=fit.star.band),
        integrate=fit.integrate,
        mask_planets=fit.mask_planets,
        exposure=fit.exposure,
        dilution=fit.dilution,
        scintillation=fit.scintillation,
        check_times=fit.check_times,
        column_map=fit.column_map,
        planet=fit.planet,
    )
    try:
        return _read(
            member,
            name,
            Campaign(
                fit=wanted,
                coords=campaign.coords,
                time_scale=campaign.time_scale,
                site=campaign.site,
            ),
            member_stamp(member),
        )
    except InputError as error:
        raise (error if member.path in error.evidence else error.within(name)) from None


@functools.lru_cache(maxsize=256)
def _read(member: Member, name: str, campaign: Campaign, _stamp: object) -> MemberData:
    analysis, shared = open_member(member, campaign), campaign.fit
    state, own = analysis.state, analysis.state.choices.fit
    unit = own.unit if shared.unit == "auto" else shared.unit
    column_map = shared.column_map or own.column_map
    state = state.but(
        fit=replace(
            own,
            column_map=column_map,
            column=member.column or shared.column or own.column,
            unit=unit,
            period=shared.period,
            planet=shared.planet or own.planet,
            scintillation=shared.scintillation or own.scintillation,
            exposure=shared.exposure or own.exposure,
            check_times=shared.check_times and own.check_times,
            mask_planets=shared.mask_planets and own.mask_planets,
        )
    )
    if scale := member.time_scale or (state.time_scale == UNSTATED and campaign.time_scale):
        column_map = with_scale(column_map or "", scale)
        state = state.but(fit=replace(state.choices.fit, column_map=column_map))
    asked = member.detrend or shared.detrend or own.detrend or analysis.declared.detrend
    asked = tuple(each for each in asked if each.lower() != "none")
    lacking = (
        ()
        if member.detrend
        else tuple(each for each in asked if not match_column(state.table, each))
    )
    state = state.but(
        fit=replace(state.choices.fit, detrend=tuple(each for each in asked if each not in lacking))
    )
    rows = state.measurements.read(None, unit, column_map or "")[0]
    held = [band for band in measured_bands(rows) if not band.lower().startswith("vis")]
    if len(held) > 1:
        picked = named_band(held, member.band) if member.band else None
        if member.band and picked is None:
            raise no_such_band(name, held, member.band)
        bands = [picked] if picked else held
        states = {
            band: state.but(fit=set_path(state.choices.fit, "star.band", band)) for band in bands
        }
    else:
        states = {member.band or state.light_curve.band or shared.star.band or "": state}
    curves = tuple(
        _curve(each, f"{name} {band}" if len(states) > 1 else name, band, member, shared)
        for band, each in states.items()
    )
    position = (analysis.night and analysis.night.coords()) or table_position(state.table)
    return MemberData(curves, position, lacking, tuple(states.values()))


def open_in_band(
    source: Path, band: str | None, coords: Coords | None = None, site: Site | None = None
) -> Analysis:
    """Return a night's series or a table, which must have points in `band` if that is given."""
    analysis = open_analysis(source_in_band(source, band), coords, site)
    analysis.state.measurements.findings += tuple(vouch_for_band(analysis, band))
    return analysis


def vouch_for_band(analysis: Analysis, band: str | None) -> list[Finding]:
    """Return any doubt that the source has points in that filter. Raise if it plainly has none."""
    if not band:
        return []
    name, held = analysis.path, held_bands(analysis)
    if len(held) > 1:
        if named_band(held, band) is None:
            raise no_such_band(name, held, band)
        return []
    if held:
        return check_band(name, held[0], band)
    # A file's name is too weak a claim to refuse it by.
    if (own := band_in_name(name)) and not named_band([own], band):
        return [BAND_DIFFERS(f"By its name {name} is in {own}, but it is taken to be in {band}.")]
    return []


def has_band(member: Member, campaign: Campaign, band: str) -> bool:
    """Return whether the member has points in that filter, or does not say which it has."""
    analysis = open_member(member, campaign)
    held = [member.band] if member.band else held_bands(analysis)
    held = held or list(filter(None, [band_in_name(analysis.path)]))
    return not held or named_band(held, band) is not None


def members_in_band(campaign: Campaign, band: str) -> tuple[Campaign, list[Finding]]:
    """Return the campaign with only the members that have points in that filter."""
    used = [member for member in campaign.members if member.used]
    kept = [member for member in used if has_band(member, campaign, band)]
    if not kept:
        raise InputError(
            f"No source has points in {band}.", "Name another {}, or leave it out.", ("--band",)
        )
    others = [name for each, name in zip(used, member_names(used), strict=True) if each not in kept]
    said = f"Left out, with no points in {band}: {listed(others)}."
    members = tuple(replace(member, band=band) for member in kept)
    return replace(campaign, members=members), [OTHER_BANDS(said)] if others else []


def held_bands(analysis: Analysis) -> list[str]:
    """Return the filters that the night, the table's rows or the lines above them state."""
    if analysis.night:
        return list(filter(None, [analysis.night.band()]))
    column_map = analysis.state.choices.fit.column_map or ""
    rows = bands_of(analysis.state.measurements.read(None, "auto", column_map)[0]).tolist()
    return list(filter(None, dict.fromkeys(rows))) or list(filter(None, [analysis.declared_band]))


def _curve(state: State, name: str, band: str, member: Member, shared: FitSettings) -> LightCurve:
    """Return the state's curve, under what the campaign and then the member say of it."""
    curve = replace(state.light_curve, name=name, band=band, path=member.path)
    if shared.integrate is not None:
        curve = replace(curve, integrate=shared.integrate)
    if member.exposure is not None:
        curve = replace(curve, exposure=member.exposure, integrate=member.exposure > 0)
    dilution = (shared.dilution or curve.dilution) if member.dilution is None else member.dilution
    return replace(curve, dilution=dilution, telescope=member.telescope or curve.telescope)
