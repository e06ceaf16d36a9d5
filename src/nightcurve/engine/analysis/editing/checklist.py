"""The reference-star checklist: what is known of each star, and the changes that it offers.

A change is given as the keyword arguments of `Analysis.change` and `State.but`.
"""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nightcurve.engine.analysis.editing.edits import Change
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.choices import StarMagnitude
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import bend_scatter, finite, finite_median, middle_value
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION, flux_and_error
from nightcurve.engine.lightcurve.table import (
    Table,
    TableStar,
    magnitude_column,
    of_star,
    optional_numbers,
    star_number,
    stars,
)
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.plotting.curves import weighted_mean
from nightcurve.engine.plotting.drawing import Drawing, Trace
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.variability.evident_variation import is_sparse
from nightcurve.engine.variability.fourier import fit_harmonics
from nightcurve.engine.variability.magnitude_series import magnitude_series

RmsName = Literal["RMS", "Scatter about the fold", "Point-to-point scatter", "Typical error"]

_MATCH_ARCSEC = 5.0
_MOST_CELLS_TRIED = 20_000_000

FLAG_LETTERS = {
    Flag.SATURATED: ("S", "saturated"),
    Flag.NONLINEAR: ("N", "non-linear"),
    Flag.EDGE: ("E", "off the edge"),
    Flag.NO_CENTROID: ("C", "not centroided"),
    Flag.BAD_PIXEL: ("B", "on a bad pixel"),
    Flag.NO_SKY: ("K", "without sky"),
    Flag.STAR_PASS: ("P", "passing over a star"),
    Flag.STAR_SUBTRACTED: ("R", "passing a star that was removed"),
}


@dataclass(frozen=True)
class StarReport:
    star: TableStar
    brightness: float  # net counts over the target's
    scatter_ppt: float  # of its relative flux
    flagged: dict[Flag, int]  # how many of the frames in use
    magnitude: float | None
    refusal: str  # why the reduction left it out of the ensemble, if it did
    is_check: bool = False
    measured_magnitude: float = np.nan  # the target's median, once a comparison has a magnitude

    @property
    def letters(self) -> str:
        return "".join(FLAG_LETTERS[flag][0] for flag in self.flagged)

    @property
    def concerns(self) -> str:
        flags = [
            f"{FLAG_LETTERS[flag][1]} in {counted(n, 'frame')}" for flag, n in self.flagged.items()
        ]
        return "; ".join(filter(None, [self.refusal, *flags]))


def star_reports(state: State) -> list[StarReport]:
    table, kept, counts = state.table, state.kept, state.curves.counts
    levels = [middle_value(net) for net in counts.net]
    target = levels[counts.numbers.index(state.target)] if state.target else np.nan
    reports, rows, kind = [], np.flatnonzero(kept), "weighted" if state.weighted else "rel"
    for line, star in enumerate(stars(table)):
        flags = counts.flags[line] | _saturation_flags(table, star, kept)
        seen = int(np.bitwise_or.reduce(flags))
        flagged = {f: int(np.count_nonzero(flags & int(f))) for f in FLAG_LETTERS if seen & f}
        scatter = _star_scatter(table, f"{kind}_flux_{star.name}", rows[counts.usable[line]])
        brightness = levels[line] / target if target else np.nan
        magnitude = state.magnitudes.get(star.number)
        refused = state.measurements.refused.get(star.number)
        refusal = refused.reason if refused else ""
        is_check = star.number in state.measurements.check_stars and star.role != "comparison"
        report = StarReport(star, brightness, scatter, flagged, magnitude, refusal, is_check)
        reports.append(_of_target(state, report) if star.number == state.target else report)
    return reports


def _of_target(state: State, report: StarReport) -> StarReport:
    """Return the report with the measured magnitude, and a noise that is not the star's doing."""
    if column := magnitude_column(state.table, state.target):
        report = replace(report, measured_magnitude=finite_median(state.table[column][state.kept]))
    return replace(report, scatter_ppt=rms_ppt(state)) if state.kind in VARYING_KINDS else report


def rms_name(state: State) -> RmsName:
    """Return which measure of the precision `rms_ppt` gives."""
    plot = state.choices.plot
    if state.choices.fit.period is not None:
        return "RMS"
    if plot.period and plot.x_mode == "phase":
        return "Scatter about the fold"
    # Between points that are nights apart, a step is the star's own change.
    return "Typical error" if is_sparse(state.clock[state.kept]) else "Point-to-point scatter"


def rms_ppt(state: State) -> float:
    """Return the target's precision, by the measure that `rms_name` gives.

    Unlike the standard deviation, each leaves out an eclipse or a pulsation.
    """
    try:
        if (name := rms_name(state)) == "RMS":
            fit = state.fit()
            return (fit if fit.significance.detected else fit.accepted).rms_ppt
        points, period = state.points(), state.choices.plot.period
        if name == "Scatter about the fold" and period:
            shape = fit_harmonics(magnitude_series([points], keep_spikes=True), 1 / period)
            return 1000 * float(shape.residuals.std()) / MAGNITUDES_PER_FRACTION
        if name == "Typical error":
            with np.errstate(all="ignore"):
                errors = np.empty(0) if points.error is None else points.error / points.flux
            return 1000 * finite_median(np.abs(errors))
        flux = finite(points.flux[np.argsort(points.time)])
        level = abs(finite_median(flux))
        return 1000 * float(bend_scatter(flux)) / level if flux.size > 2 and level else np.nan
    except InputError:
        return np.nan


def rms_if_toggled(state: State, number: int) -> float:
    """Return the RMS with a star ticked or unticked; NaN for the target or a star with no light.

    NaN too in a field so large that each trial would take seconds.
    """
    if len(state.measured) * len(state.keys) > _MOST_CELLS_TRIED:
        return np.nan
    counts = state.measured.get(f"Source-Sky_T{number}")
    if number == state.target or (counts is not None and not middle_value(counts) > 0):
        return np.nan
    return rms_ppt(state.but(**toggle(state, number)))


def toggle(state: State, number: int) -> Change:
    if number == state.target and number not in state.comparisons:
        raise InputError("The target cannot be its own comparison. Choose another target first.")
    return with_comparisons(state, set(state.comparisons) ^ {number})


def with_comparisons(state: State, numbers: set[int]) -> Change:
    """The target is named too, or an unticked star of a lower number would become it."""
    resting = set(state.ticked) - set(state.comparisons)  # it is ticked again with another target
    return {
        "comparisons": tuple(sorted((numbers - {state.target}) | resting)),
        "target": state.target,
    }


def all_comparisons(state: State) -> Change:
    return with_comparisons(state, {star.number for star in stars(state.table)})


def retarget(state: State, number: int) -> Change:
    """Look at another star. The ticks stay as they are, so going back changes nothing."""
    column = state.choices.fit.column
    renamed = re.sub(r"(?<=_)[TC]\d+$", f"T{number}", column or "", flags=re.IGNORECASE)
    of_a_star = star_number(renamed.upper()) is not None
    return {
        "target": number,
        "fit": replace(state.choices.fit, column=renamed if of_a_star else None),
    }


def cycled(ensemble: tuple[int, ...], step: int, singly: bool) -> set[int]:
    """Return the ensemble less its star `step`, or that star alone; past the end, all of it."""
    if step >= len(ensemble):
        return set(ensemble)
    return {ensemble[step]} if singly else set(ensemble) - {ensemble[step]}


def with_magnitudes(state: State, magnitudes: dict[int, float | None]) -> Change:
    entered = {entry.star: entry.magnitude for entry in state.choices.magnitudes} | magnitudes
    return {"magnitudes": tuple(StarMagnitude(*entry) for entry in sorted(entered.items()))}


def looked_up_magnitudes(state: State, band: str) -> dict[int, float | None]:
    """Ask SIMBAD for the comparisons' magnitudes, and return those that it knows."""
    from nightcurve.engine.catalogues.cross_match import catalogue_magnitudes

    positions = {}
    for number in state.comparisons:
        hours, dec = (middle_value(of_star(state.table, axis, number)) for axis in ("RA", "DEC"))
        if np.isfinite(hours + dec):
            positions[number] = Coords(15 * hours % 360, dec)
    if not positions:
        raise InputError(
            "No comparison has an RA and Dec in the table. Reduce plate-solved frames, or type "
            "the magnitudes."
        )
    found = catalogue_magnitudes(list(positions.values()), band, _MATCH_ARCSEC)
    return {n: value for n, value in zip(positions, found, strict=True) if value is not None}


def step_radius(state: State, step: int) -> Change:
    if state.radius not in state.radii or len(state.radii) < 2:
        raise InputError("Only one radius was measured. Others need the frames: reduce them.")
    index = state.radii.index(state.radius) + step
    if not 0 <= index < len(state.radii):
        which = "largest" if step > 0 else "smallest"
        raise InputError(f"{state.radius:g} px is the {which} radius that was measured.")
    return {"radius": state.radii[index]}


def _saturation_flags(table: Table, star: TableStar, kept: np.ndarray) -> np.ndarray | int:
    """AstroImageJ keeps only the highest saturated peak of a frame; any star that high is too."""
    peak, level = (optional_numbers(table, name) for name in (f"Peak_{star.name}", "Saturated"))
    if f"Flags_{star.name}" in table or not (level > 0).any():
        return 0
    return np.where(peak[kept] >= level[level > 0].min(), int(Flag.SATURATED), 0)


def _star_scatter(table: Table, column: str, rows: np.ndarray) -> float:
    try:
        flux, error = flux_and_error(table, column, from_magnitudes=False)
    except InputError:
        return np.nan
    return _scatter_ppt(flux[rows], None if error is None else error[rows])


def _scatter_ppt(flux: np.ndarray, error: np.ndarray | None) -> float:
    known = np.isfinite(flux)
    level = weighted_mean(flux, error, known)
    return 1000 * float(flux[known].std() / abs(level)) if known.sum() > 1 and level else np.nan


def preview_drawing(state: State, star: TableStar) -> Drawing:
    """Return one star's relative flux through the night, in per cent from its median."""
    kind = "weighted" if state.weighted else "rel"
    flux = optional_numbers(state.table, f"{kind}_flux_{star.name}")[state.kept]
    with np.errstate(all="ignore"):
        change = 100 * (flux / finite_median(flux) - 1)
    colour = "blue" if star.number == state.target else "orange"
    name = "Check star" if star.number in state.measurements.check_stars else star.name
    points = Trace(state.clock[state.kept], change, f"{name} as measured, %", colour)
    return Drawing((points,))
