"""Which regressors are worth their place in a fit, by the Bayesian information criterion."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.lightcurve.table import MERIDIAN_FLIP, match_column, optional_numbers
from nightcurve.engine.transit.fitting import TransitFit, fit_transit
from nightcurve.engine.transit.settings import FitSettings

_LEAST_GAIN = 2.0  # in BIC, for each regressor
_MOST_REGRESSORS = 4
_POINTS_PER_REGRESSOR = 15


def usual_regressors(state: State) -> list[str]:
    """The table's record of the conditions. None is made from the target's own brightness."""
    star, table = f"T{state.target}", state.table
    kinds = (
        ("AIRMASS",),
        (state.time_column,),
        ("FWHM_Mean", f"FWHM_{star}", f"Width_{star}"),
        (f"Sky/Pixel_{star}",),
        (f"X(FITS)_{star}", f"X(IJ)_{star}"),
        (f"Y(FITS)_{star}", f"Y(IJ)_{star}"),
        ("tot_C_cnts",),
        (MERIDIAN_FLIP,),
    )

    def varying(name: str) -> str | None:
        varies = len(np.unique(finite(optional_numbers(table, name)))) > 1
        return match_column(table, name) if varies else None

    found = (next(filter(None, map(varying, names)), None) for names in kinds)
    return list(filter(None, found))


def spelt_settings(state: State) -> FitSettings:
    """The fit's settings with the regressors as the table spells them."""
    settings = state.choices.fit
    names = tuple(match_column(state.table, name) or name for name in settings.detrend)
    return replace(settings, detrend=names)


def regressor_names(detrend: tuple[str, ...]) -> list[str]:
    """What a fit calls each entry: a column's second mention is its square, and so on."""
    powers = (detrend[: at + 1].count(name) for at, name in enumerate(detrend))
    return [n if power == 1 else f"{n}^{power}" for n, power in zip(detrend, powers, strict=True)]


def with_regressors(state: State, names: tuple[str, ...]) -> State:
    return state.but(fit=replace(state.choices.fit, detrend=names))


def bic_change(without: TransitFit, including: TransitFit) -> float:
    """What a regressor does to the BIC; NaN if it changes which points are fitted.

    The errors are scaled to the real scatter, or small ones would make every regressor worthwhile.
    """
    if without.n != including.n or without.dof == including.dof or not including.chi2 > 0:
        return math.nan
    gain = (without.chi2 - including.chi2) * including.dof / including.chi2
    return (without.dof - including.dof) * math.log(including.n) - gain


def regressor_worth(state: State) -> dict[str, float]:
    """`bic_change` for each regressor in the fit, by its name there, then for the usual others."""
    fit, detrend = state.fit(), spelt_settings(state).detrend
    used = regressor_names(detrend)
    trials = {name: detrend[:at] + detrend[at + 1 :] for at, name in enumerate(used)}
    trials |= {name: (*detrend, name) for name in usual_regressors(state) if name not in used}
    worth = {}
    for name, others in trials.items():
        try:
            other = with_regressors(state, others).fit()
        except InputError:
            continue
        worth[name] = bic_change(other, fit) if name in used else bic_change(fit, other)
    return worth


def best_regressors(state: State) -> tuple[str, ...]:
    """Stepwise, from none: add the best while it lowers the BIC by 2, drop what stops earning."""
    bare = with_regressors(state, ()).fit()
    names = dict.fromkeys([*usual_regressors(state), *state.choices.fit.detrend])
    columns = {name: match_column(state.table, name) for name in names}
    values = {column: state.table[column] for column in columns.values() if column}
    # The slow drifts are always on offer, though to a partial transit they look much alike.
    drifts = ("AIRMASS", state.time_column)
    pool = [
        name
        for name in complete_regressors(values, bare)
        if name in drifts or not mimics_transit(values[name], bare)
    ]

    def nearby(fit: TransitFit, chosen: list[str]) -> TransitFit:
        """A quick trial, which stays with the transit already found."""
        points = with_regressors(state, tuple(chosen)).points()
        arrays = points.time, points.flux, points.error, points.regressors
        return fit_transit(*arrays, fit.settings, fit, search=False)

    chosen: list[str] = []
    fit = bare
    for _ in range(min(_MOST_REGRESSORS, bare.n // _POINTS_PER_REGRESSOR)):
        changes = {n: bic_change(fit, nearby(fit, [*chosen, n])) for n in pool if n not in chosen}
        earning = [name for name, change in changes.items() if change < -_LEAST_GAIN]
        if not earning:
            break
        chosen.append(min(earning, key=changes.__getitem__))
        fit = with_regressors(state, tuple(chosen)).fit()
        for name in chosen[:-1]:
            rest = [other for other in chosen if other != name]
            if not bic_change(without := nearby(fit, rest), fit) < -_LEAST_GAIN:
                chosen, fit = rest, without
    return tuple(name for name in pool if name in chosen)


def mimics_transit(values: np.ndarray, fit: TransitFit) -> bool:
    """Whether a regressor is so like the transit that it would take the transit's place."""
    dip = fit.model(fit.time[fit.used])
    return bool(np.ptp(dip) > 0 and abs(np.corrcoef(values[fit.used], dip)[0, 1]) > 0.85)


def complete_regressors(columns: Mapping[str, np.ndarray], fit: TransitFit) -> list[str]:
    """The columns that vary and would cost the fit none of its points."""
    return [
        name
        for name, values in columns.items()
        if np.isfinite(values[fit.used]).all() and np.ptp(values[fit.used]) > 0
    ]
