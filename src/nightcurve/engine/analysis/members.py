"""A campaign's members, read as datasets with the choices that are stored for each."""

import functools
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.analysis import Analysis, open_analysis
from nightcurve.engine.analysis.campaign import Campaign, Member, is_campaign, load_campaign
from nightcurve.engine.analysis.choice_store import ChoiceStore
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.fingerprints import file_stamp
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.lightcurve.dataset import Dataset
from nightcurve.engine.lightcurve.table import bands_of, match_column, typical
from nightcurve.engine.lightcurve.table_coordinates import table_position
from nightcurve.engine.night.control import STORE_FILE
from nightcurve.engine.night.series import separate_series
from nightcurve.engine.night.settings_file import SERIES_FOLDER, SETTINGS_FILE, find_night
from nightcurve.engine.sky.positions import Coords, parse_coords
from nightcurve.engine.sky.sites import Site, parse_site
from nightcurve.engine.transit.assessment import assess
from nightcurve.engine.transit.limb_darkening import find_band
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.transit.widening import FEWEST_STARS

_LONG_EXPOSURE = 119  # seconds, from which the model is averaged unasked
_BAND_IN_NAME = re.compile(
    r"[UBVRIJHK]c?|Ks|[griz][ps']?|up|(?i:tess|kepler|clear|cbb)|T[RGB]|S[GRIZ]"
)


@dataclass(frozen=True, eq=False)
class MemberData:
    """One member, with a dataset for each filter that it holds."""

    datasets: tuple[Dataset, ...]
    findings: tuple[Finding, ...]
    position: Coords | None
    lacking: tuple[str, ...]  # of the campaign's regressors
    states: tuple[State, ...] = ()  # one for each dataset


def campaign_of(sources: Sequence[Path], all_series: bool = False) -> Campaign:
    """The campaign among the sources, if there is one, with the others added."""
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
    """Their paths, from where those begin to differ."""
    paths = [Path(member.path) for member in members]
    paths = [path.parent if path.name == "nightcurve" else path for path in paths]
    root = os.path.commonpath([path.parent for path in paths]) if paths else ""
    short = [
        "/".join([part for part in path.parts if part not in (SERIES_FOLDER, "nightcurve")][-2:])
        if path.parent.name == SERIES_FOLDER
        else path.name
        for path in paths
    ]
    return (
        short if len(set(short)) == len(short) else [str(path.relative_to(root)) for path in paths]
    )


def open_with_choices(
    path: Path, coords: Coords | None = None, site: Site | None = None
) -> Analysis:
    """A table has the masks and ticks that the interface has stored for it, as a night does."""
    return open_analysis(
        path, coords, site, remember=path.is_file() and ChoiceStore(path, None).path.is_file()
    )


def open_member(member: Member, campaign: Campaign) -> Analysis:
    coords = parse_coords(campaign.coords) if campaign.coords else None
    return open_with_choices(
        Path(member.path), coords, parse_site(campaign.site) if campaign.site else None
    )


def member_stamp(member: Member) -> object:
    """Changes when the member's measurements or choices do."""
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
    """The period, the priors and the host star of the first member that has a period."""
    for member in (member for member in campaign.members if member.used):
        analysis = open_member(member, campaign)
        own = analysis.state.choices.fit
        if own.period:
            kept = {
                name: getattr(own, name)
                for name in (
                    "period",
                    "eccentricity",
                    "omega",
                    "epoch",
                    "epoch_error",
                    "period_error",
                    "a_rs",
                    "b",
                    "inclination",
                )
            }
            return FitSettings(**kept, star=replace(own.star, band=None))
        if analysis.declared.period:
            return FitSettings(period=analysis.declared.period)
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
        exposure=fit.exposure,
        dilution=fit.dilution,
        red_noise=fit.red_noise,
        scintillation=fit.scintillation,
    )
    try:
        return _read(
            member,
            name,
            Campaign(fit=wanted, coords=campaign.coords, site=campaign.site),
            member_stamp(member),
        )
    except InputError as error:
        raise InputError(str(error) if member.path in str(error) else f"{name}: {error}") from None


@functools.lru_cache(maxsize=256)
def _read(member: Member, name: str, campaign: Campaign, _stamp: object) -> MemberData:
    analysis, shared = open_member(member, campaign), campaign.fit
    state, own = analysis.state, analysis.state.choices.fit
    unit = own.unit if shared.unit == "auto" else shared.unit
    state = state.but(
        fit=replace(
            own,
            column=member.column or shared.column or own.column,
            unit=unit,
            period=shared.period,
            scintillation=shared.scintillation or own.scintillation,
        )
    )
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
    held = [
        band
        for band in dict.fromkeys(bands_of(state.measurements.read(None, unit)[0]).tolist())
        if not band.lower().startswith("vis")
    ]
    if len(held) > 1:
        bands = [member.band] if member.band in held else held
        states = {
            band: state.but(fit=set_path(state.choices.fit, "star.band", band)) for band in bands
        }
    else:
        states = {member.band or "".join(held) or _band(analysis) or shared.star.band or "": state}
    datasets = tuple(
        _dataset(each, f"{name} {band}" if len(states) > 1 else name, band, member, shared)
        for band, each in states.items()
    )
    position = (analysis.night and analysis.night.coords()) or table_position(state.table)
    findings = tuple(next(iter(states.values())).findings)
    return MemberData(datasets, findings, position, lacking, tuple(states.values()))


def _band(analysis: Analysis) -> str:
    """The night's, the one that was chosen, the file's own, or one in the file's name."""
    chosen = analysis.state.choices.fit.star.band or ""
    if analysis.night:
        return analysis.night.band() or chosen
    words = [
        word
        for word in re.split(r"[._\s]+", analysis.path.stem)
        if _BAND_IN_NAME.fullmatch(word) and find_band(word)
    ]
    return chosen or analysis.declared_band or (words[-1] if words else "")


def _dataset(state: State, name: str, band: str, member: Member, shared: FitSettings) -> Dataset:
    points, own = state.points(), state.choices.fit
    exposure = (
        shared.exposure or own.exposure or float(np.nan_to_num(typical(state.table, "EXPTIME")))
    )
    averaged = shared.integrate or own.integrate or exposure > _LONG_EXPOSURE
    if shared.integrate and not exposure and member.exposure is None:
        raise InputError(
            "The table has no EXPTIME values, which --integrate needs. Give --exposure."
        )
    return Dataset(
        name,
        points.time,
        points.flux,
        points.error,
        points.regressors,
        band,
        state.time_scale,
        exposure=exposure * averaged if member.exposure is None else member.exposure,
        dilution=(shared.dilution or own.dilution) if member.dilution is None else member.dilution,
        widening=_widening(state) if shared.red_noise else 1.0,
    )


def _widening(state: State) -> float:
    """The factor that this night's field stars put on the errors of its own fit."""
    fit = state.shown_fit() if len(state.comparisons) >= FEWEST_STARS else None
    if fit is None or not assess(fit).widening.stars:
        return 1.0
    found = assess(fit)
    return max(
        math.sqrt(found.widening.depth * found.widening.timing)
        if found.detected
        else found.widening.noise,
        1.0,
    )


def dataset_data(analysis: Analysis, state: State) -> dict[str, Any]:
    """A single fit's one entry in the `datasets` of the JSON."""
    fit, band = state.fit(), state.choices.fit.star.band or _band(analysis)
    return {"source": str(analysis.path), "band": band or None, "n": fit.n, "rms_ppt": fit.rms_ppt}
