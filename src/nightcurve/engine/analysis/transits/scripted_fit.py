"""A fit as a script asks for it: sources of any kind, and the command's flags as keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.campaign import Campaign, is_campaign
from nightcurve.engine.analysis.curve_folders import with_folders_opened
from nightcurve.engine.analysis.curves.planet_priors import planet_settings, with_planet
from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.members import campaign_of, open_in_band
from nightcurve.engine.analysis.sources import table_state
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.stored_chain import load_chain, result_of
from nightcurve.engine.analysis.transits.campaign_results import chain_path, completed, fit_campaign
from nightcurve.engine.analysis.transits.dilution import gaia_dilution
from nightcurve.engine.analysis.transits.fit_defaults import (
    command_settings,
    refined,
    with_declared,
)
from nightcurve.engine.analysis.transits.optimiser import optimise
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.schema import describe, parse_value, set_path, setting_at
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.regressors import build_regressors
from nightcurve.engine.lightcurve.time_check import NO_BJD, best_times
from nightcurve.engine.reduction.plan.target_and_site import POSITION_UNKNOWN
from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.sky.sites import parse_site
from nightcurve.engine.sky.target import Target
from nightcurve.engine.transit.expected_transit import named_planet
from nightcurve.engine.transit.fitting import fit_transit
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings, HostStar, JointSettings

# Each keyword, as its flag is spelt, and the setting that it is.
_KEYWORDS = {
    setting_at(FitSettings, path).flag_name[2:].replace("-", "_"): path
    for path in (f"star.{name}" for name in describe(HostStar))
} | {
    name: name
    for name, spec in describe(FitSettings).items()
    if not spec.nested and name != "detrend"
}
_NO_PERIOD = "The fit needs the planet's orbital period, in days."


@dataclass(frozen=True)
class FitRequest:
    """`keywords` are those of `_KEYWORDS` and of `JointSettings`. None is the same as not given."""

    keywords: Mapping[str, Any]
    detrend: tuple[str, ...] = ()
    limb_darkening: tuple[float, float] | None = None
    lock: Mapping[str, float] = field(default_factory=dict)
    prior: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    coords: str | None = None
    site: str | None = None
    all_series: bool = False
    optimize: bool = False
    clip: float | None = None
    min_transparency: float | None = None
    segments: bool = False

    def __post_init__(self) -> None:
        known = [*_KEYWORDS, *describe(JointSettings)]
        if unknown := [name for name in self.keywords if name not in known]:
            raise InputError(
                f"A fit has no setting {unknown[0]!r}. Choose from {', '.join(known)}."
            )
        if unknown := [n for n in (*self.lock, *self.prior, *self.start) if n not in PARAMETERS]:
            raise InputError(
                f"There is no parameter {unknown[0]!r}. Choose from {', '.join(PARAMETERS)}."
            )

    @property
    def period(self) -> float | None:
        return parse_value(describe(FitSettings)["period"], self.keywords.get("period"))

    def given(self, settings: FitSettings, band: str = "") -> FitSettings:
        """Return the settings with the keywords laid over them."""
        if planet := self.keywords.get("planet"):
            settings = with_planet(settings, str(planet), band)
        for name, value in self.keywords.items():
            if (
                name in _KEYWORDS.keys() - {"planet"}
                and value is not None
                and not (name == "dilution" and value == "gaia")
            ):
                spec = setting_at(FitSettings, _KEYWORDS[name])
                settings = set_path(settings, _KEYWORDS[name], parse_value(spec, value))
        return settings

    def constrained(self, settings: FitSettings) -> FitSettings:
        """Return the settings with the limb darkening, starts, priors and locks."""
        if settings.period is None:
            raise InputError(_NO_PERIOD)
        if self.limb_darkening:
            settings = settings.with_limb_darkening(*self.limb_darkening)
        changes: list[tuple[str, dict[str, Any]]] = [
            *((name, {"start": value, "lock": False}) for name, value in self.start.items()),
            *(
                (name, {"centre": c, "width": w, "lock": False})
                for name, (c, w) in self.prior.items()
            ),
            *((name, {"start": value, "lock": True}) for name, value in self.lock.items()),
        ]
        for name, values in changes:
            if values.get("width", 1) <= 0:
                raise InputError(f"The prior on {name} needs a width above zero.")
            settings = set_path(settings, name, replace(getattr(settings, name), **values))
        return settings

    def joint(self, base: JointSettings) -> JointSettings:
        given = {name: self.keywords.get(name) for name in describe(JointSettings)}
        return replace(base, **{name: bool(on) for name, on in given.items() if on is not None})


def source_state(source: Any, request: FitRequest) -> tuple[State, list[Finding]]:
    """Return a path or a table in memory, under the request's settings; and notes on those."""
    coords = parse_coords(request.coords) if request.coords else None
    site, notes = parse_site(request.site) if request.site else None, list[Finding]()
    if not isinstance(source, str | Path):
        state = table_state(source, coords, site)
        settings = request.given(command_settings(state.choices.fit, request.period))
        return state.but(fit=replace(settings, detrend=_named(request.detrend))), notes
    analysis = open_in_band(Path(source), request.keywords.get("band"), coords, site)
    settings = command_settings(analysis.state.choices.fit, request.period)
    settings = request.given(settings, analysis.state.measurements.band)
    settings, notes = with_declared(analysis, settings, request.detrend)
    if request.keywords.get("dilution") == "gaia":
        dilution, note = gaia_dilution(analysis)
        settings, notes = replace(settings, dilution=dilution), [*notes, note]
    return analysis.state.but(fit=settings), notes


def _named(detrend: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in detrend if name.lower() != "none")


def scripted_fit(
    sources: Sequence[Any], request: FitRequest
) -> tuple[Result, dict[str, Any], list[Finding]]:
    """Return the result, the JSON of what was changed on the way, and notes on the request."""
    if not sources:
        raise InputError("There is nothing to fit. Give a light curve, a path or a table.")
    sources = with_folders_opened(sources)
    paths = [Path(each) for each in sources if isinstance(each, str | Path)]
    joint, campaigns = request.joint(JointSettings()), list(filter(is_campaign, paths))
    alone = len(sources) == 1 and not (campaigns or request.all_series or joint != JointSettings())
    if alone and not isinstance(sources[0], LightCurve):
        state, notes = source_state(sources[0], request)
        state = state.but(fit=request.constrained(state.choices.fit))
        wanted = (request.min_transparency, request.optimize, not request.detrend, request.clip)
        state, changes = refined(state, *wanted, request.segments)
        return fit_result(state), changes, notes
    if request.segments or request.keywords.get("dilution") == "gaia":
        raise InputError("For segments or Gaia, give one night's or table's path by itself.")
    if request.optimize and paths:
        raise InputError("To optimise several sources, give each as a curve from read().")
    if len(paths) == len(sources):
        campaign = _campaign(campaign_of(paths, request.all_series), request)
        result = fit_campaign(campaign, load_chain(chain_path(campaigns[0])) if campaigns else None)
        return _masked(result, request), {}, []
    result, said = _fit_curves(sources, request, joint)
    return _masked(result, request), {"changes": said} if request.optimize else {}, []


def _campaign(campaign: Campaign, request: FitRequest) -> Campaign:
    settings = request.given(campaign.fit)
    campaign = replace(
        campaign,
        fit=replace(settings, detrend=request.detrend or settings.detrend),
        joint=request.joint(campaign.joint),
        coords=request.coords or campaign.coords,
        site=request.site or campaign.site,
    )
    campaign = completed(campaign)
    return replace(campaign, fit=request.constrained(campaign.fit))


def _fit_curves(
    sources: Sequence[Any], request: FitRequest, joint: JointSettings
) -> tuple[Result, list[str]]:
    """Return the result, and what the optimiser changed."""
    settings, curves = request.given(FitSettings()), []
    for number, source in enumerate(sources, 1):
        if isinstance(source, LightCurve):
            curve = _overridden(source, request, settings)
        else:
            curve = source_state(source, request)[0].light_curve
        curves.append(
            curve if curve.name or len(sources) == 1 else replace(curve, name=f"curve {number}")
        )
    if settings.period is None:
        settings = planet_settings(curves[0].planet, "", settings)
    settings, changes = request.constrained(settings), list[str]()
    for at, curve in enumerate(curves if request.optimize else ()):
        curves[at], said = _optimised(curve, settings)
        changes += [f"{curve.name}: {line}" if len(curves) > 1 else line for line in said]
    return result_of(fit_transit(curves, settings, joint), curves), changes


def _optimised(curve: LightCurve, settings: FitSettings) -> tuple[LightCurve, list[str]]:
    """Return the curve with its best regressors. Its radius and comparisons are past choosing."""
    offered = {curve.scale: curve.time, **curve.conditions, **curve.regressors}
    errors = {} if curve.error is None else {"rel_flux_err_T1": curve.error}
    columns = {**offered, "rel_flux_T1": curve.flux, **errors}
    state = table_state({name: values[curve.in_use] for name, values in columns.items()})
    fit = replace(settings, detrend=tuple(curve.regressors), column=None, check_times=False)
    found = optimise(state.but(fit=fit))
    chosen = build_regressors(offered, found.choices["fit"].detrend, curve.in_use)
    return replace(curve, regressors=chosen), found.changes


def _overridden(curve: LightCurve, request: FitRequest, settings: FitSettings) -> LightCurve:
    """Return the curve with the request's regressors, and with its keywords for all curves."""
    if reading := [
        n
        for n in ("column", "unit", "scintillation")
        if request.keywords.get(n) not in (None, "auto")
    ]:
        raise InputError(f"{reading[0]} is for reading a source. Give it to read().")
    names = [
        n for n in ("exposure", "integrate", "dilution") if request.keywords.get(n) is not None
    ]
    curve = replace(
        curve, band=settings.star.band or curve.band, **{n: getattr(settings, n) for n in names}
    )
    curve = _barycentric(curve, named_planet(settings))
    if not request.detrend:
        return curve
    columns = {"time": curve.time, **curve.columns, **curve.regressors}
    return replace(
        curve, regressors=build_regressors(columns, _named(request.detrend), curve.in_use)
    )


def _barycentric(curve: LightCurve, planet: Target | None) -> LightCurve:
    """Return the curve in BJD_TDB, if it lacked only the position that the planet has."""
    if not (planet and planet.position and curve.scale in ("JD_UTC", "HJD_UTC")):
        return curve
    table, column, scale, notes = best_times({curve.scale: curve.time}, planet=planet)
    answered = (NO_BJD.code, POSITION_UNKNOWN.code)
    standing = (found for found in curve.findings if found.code not in answered)
    return replace(curve, time=table[column], scale=scale, findings=(*standing, *notes))


def _masked(result: Result, request: FitRequest) -> Result:
    """Return the result without the points that are under cloud or far from the model."""
    least, fit, curves = request.min_transparency, result.fit, list(result.curves)
    if least and any(
        curve.transparency is None or np.isnan(curve.transparency).all() for curve in curves
    ):
        raise InputError("The transparency comes from the comparisons' counts, and there are none.")
    for turn in range(6 if request.clip else bool(least)):
        far = np.zeros(len(fit.time), bool)
        if least and not turn:
            far = np.concatenate([curve.transparency for curve in curves]) < least
        elif request.clip:
            for dataset in fit.datasets:
                rows = dataset.rows[fit.used[dataset.rows]]
                residuals = fit.residuals[rows]
                far[rows] = np.abs(residuals) > request.clip * np.sqrt(np.mean(residuals**2))
        if (far & fit.used).any():
            parts = np.split(far, np.cumsum([len(curve) for curve in curves])[:-1])
            curves = [
                replace(c, kept=c.in_use & ~own, stars=None)
                for c, own in zip(curves, parts, strict=True)
            ]
            fit = fit_transit(curves, fit.settings, fit.problem.joint)
    return result if fit is result.fit else result_of(fit, curves, findings=result.of_sources)
