"""One step that chooses the radius, the comparison stars and the regressors."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nightcurve.engine.analysis.comparison_search import best_ensemble, candidate_stars, linearise
from nightcurve.engine.analysis.detrending import best_regressors, with_regressors
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.lightcurve.ensemble import relative_flux, star_counts
from nightcurve.engine.lightcurve.table import optional_numbers, stars

_DEPTH_SIGMAS = 3  # a choice that makes the transit shallower by more is diluting it


@dataclass(frozen=True)
class Optimised:
    choices: dict[str, Any]  # for `Analysis.change` or `State.but`
    changes: list[str]  # for the user


def optimise(state: State, regressors: bool = True, progress: Progress = silently) -> Optimised:
    """The choices that leave the least scatter without losing a point or diluting the transit.

    `progress` cancels by raising.
    """
    state.fit()
    best = with_regressors(state, best_regressors(state)) if regressors else state
    if re.fullmatch(r"(rel|weighted)_flux_[TC]\d+", state.flux_column) and state.target:
        stars_before = best
        best = _best_photometry(best, state.target, progress)
        if regressors and best is not stars_before:
            progress("Choosing regressors", 0, 1)
            best = with_regressors(best, best_regressors(best))
    progress("Optimised", 1, 1)
    names = ("radius", "target", "comparisons", "fit")
    return Optimised(
        {name: getattr(best.choices, name) for name in names}, list(_changes(state, best))
    )


def _best_photometry(state: State, target: int, progress: Progress) -> State:
    linear = linearise(state.fit())
    counts, weighted = star_counts(state.measured), state.flux_column.startswith("weighted")
    variable = {n for n, why in state.measurements.refused.items() if why.cause == "varies"}
    barred = {target} | (variable - set(state.comparisons))
    others = [number for number in _unblended(state, target) if number not in barred]
    pool = candidate_stars(counts, others, linear)
    if not pool:
        return state
    # The depth to keep is that given by the stars in use, less those that cannot be trusted.
    trusted = [number for number in state.comparisons if number in pool] or pool
    depth, error = linear.depth(relative_flux(counts, target, trusted, weighted)[0][linear.rows])
    trials = []
    for done, radius in enumerate(state.radii or (state.choices.radius,)):
        progress("Trying radii and comparisons", done, len(state.radii) or 1)
        at_radius = state if radius == state.radius else state.but(radius=radius)
        counts = star_counts(at_radius.measured)
        pool = candidate_stars(counts, others, linear)
        chosen = best_ensemble(counts, target, pool, state.comparisons, linear) if pool else ()
        for ensemble in dict.fromkeys(filter(None, [chosen, tuple(pool) if weighted else ()])):
            flux = relative_flux(counts, target, ensemble, weighted)[0][linear.rows]
            if not linear.depth(flux)[0] < depth - _DEPTH_SIGMAS * error:
                trials.append((float(linear.scatter(flux)), at_radius, ensemble))
    before = state.fit()
    # If the stars in use were changing the depth, their scatter is no standard to beat.
    present = linear.depth(before.normalised[linear.rows])[0]
    to_beat = np.inf if abs(present - depth) > _DEPTH_SIGMAS * error else before.rms_ppt - 1e-9
    for scatter, at_radius, ensemble in sorted(trials, key=lambda trial: trial[0]):
        if np.isfinite(scatter):
            trial = at_radius.but(comparisons=ensemble, target=target)
            fit = trial.fit()
            if fit.used[before.used].all() and fit.rms_ppt < to_beat:
                return trial
    return state


def _unblended(state: State, target: int) -> Iterator[int]:
    """The stars whose apertures do not overlap the target's, and so hold none of its transit."""
    table, reach = state.measured, 2 * max(state.radii or (state.radius or 0,))

    def place(number: int, axis: str) -> np.ndarray:
        return optional_numbers(table, f"{axis}(FITS)_T{number}")

    for star in stars(table):
        apart = np.hypot(*(place(star.number, axis) - place(target, axis) for axis in "XY"))
        if not (apart < reach).mean() > 0.5:
            yield star.number


def _changes(before: State, after: State) -> Iterator[str]:
    same = True
    if after.radius != before.radius:
        same = False
        yield f"Radius {before.radius:g} → {after.radius:g} px"
    old, new = set(before.comparisons), set(after.comparisons)
    if old != new:
        same = False
        moves = [
            f"{verb} {', '.join(f'C{number}' for number in sorted(numbers))}"
            for verb, numbers in (("added", new - old), ("dropped", old - new))
            if numbers
        ]
        yield f"Comparisons {len(old)} → {len(new)}: {'; '.join(moves)}"
    first, second = before.fit(), after.fit()
    if set(first.coefficients) != set(second.coefficients):
        same = False
        was, now = (", ".join(fit.coefficients) or "none" for fit in (first, second))
        yield f"Regressors {was} → {now}"
    if same:
        yield f"Nothing better was found: RMS stays {first.rms_ppt:.2f} ppt"
    else:
        yield (
            f"RMS {first.rms_ppt:.2f} → {second.rms_ppt:.2f} ppt, Rp/R* "
            f"{first.values['rp_rs']:.4f} → {second.values['rp_rs']:.4f}, {second.n} points"
        )
