"""Measurements seen through the user's choices: the table, the fit and the plot."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nightcurve.engine.analysis.choices import Choices
from nightcurve.engine.analysis.measurements import MeasuredData
from nightcurve.engine.analysis.recipes import (
    FitRecipe,
    RowRecipe,
    TableRecipe,
    TimedRows,
    built_table,
    fit_arrays,
    fitted,
    marker_clock,
    timed_rows,
)
from nightcurve.engine.analysis.stored_chain import StoredChain
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.fingerprints import digest
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.lightcurve.ensemble_columns import (
    comparison_numbers,
    entered_magnitudes,
)
from nightcurve.engine.lightcurve.regressors import flip_time, flux_and_error
from nightcurve.engine.lightcurve.star_checks import check_stars
from nightcurve.engine.lightcurve.star_curves import StarCurves, star_curves
from nightcurve.engine.lightcurve.table import (
    Table,
    find_column,
    match_column,
    row_count,
    row_keys,
    star_number,
    stars,
)
from nightcurve.engine.plotting.curves import PlotData, in_region
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.multiplot import Plot, lay_out
from nightcurve.engine.plotting.settings import Markers, PlotSettings
from nightcurve.engine.transit.fitting import TransitFit

MINIMUM_STALE = FindingKind(
    "minimum-stale",
    "warning",
    "The kept time of minimum was measured before the curve changed.",
    "Measure it again.",
)


@dataclass(frozen=True, eq=False)
class Points:
    """What is fitted: the rows that are neither masked nor trimmed."""

    time: np.ndarray
    flux: np.ndarray
    error: np.ndarray | None
    regressors: dict[str, np.ndarray]
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class State:
    """Immutable, so that any thread may compute from it. Results are made when first asked for."""

    measurements: MeasuredData
    choices: Choices
    chain: StoredChain | None = None  # the last MCMC, which may be of other choices

    def but(self, **choices: Any) -> "State":
        return replace(self, choices=replace(self.choices, **choices))

    @property
    def radii(self) -> tuple[float, ...]:
        return self.measurements.radii

    @property
    def radius(self) -> float | None:
        """The radius in use: one of `radii` where there are any."""
        if self.choices.radius in self.radii:
            return self.choices.radius
        typical = finite_median(self.measured.get("Source_Radius", np.empty(0)))
        if np.isnan(typical):
            return None
        return min(self.radii, key=lambda radius: abs(radius - typical), default=typical)

    @property
    def measured(self) -> Table:
        """The table before any change of ensemble."""
        return self._timed.table

    @property
    def time_column(self) -> str:
        if self._timed.fault:
            raise InputError(self._timed.fault)
        return self._timed.column

    @property
    def time_scale(self) -> str:
        return self._timed.scale

    @cached_property
    def target(self) -> int | None:
        """The number of the star that is fitted."""
        found = stars(self.measured)
        known = {star.number for star in found}
        named = star_number((self.choices.fit.column or "").upper())
        wanted = (named, self.choices.target, self.first_target, min(known, default=None))
        return next((number for number in wanted if number in known), None)

    @cached_property
    def ticked(self) -> tuple[int, ...]:
        """The comparisons, with the one that is being looked at as the target, if any."""
        wanted = self.choices.comparisons
        if wanted is None:
            return comparison_numbers(self.measured)
        return tuple(sorted({star.number for star in stars(self.measured)} & set(wanted)))

    @cached_property
    def comparisons(self) -> tuple[int, ...]:
        return tuple(n for n in self.ticked if not n == self.target == self.choices.target)

    @cached_property
    def named_targets(self) -> set[int]:
        """The stars that were measured as targets, and not the refused ones that look like them."""
        named = {star.number for star in stars(self.measured) if star.role == "target"}
        return named - set(self.measurements.refused)

    @cached_property
    def first_target(self) -> int | None:
        """The star that was measured as the target, and that the night's names refer to."""
        return next((star.number for star in stars(self.measured) if star.role == "target"), None)

    @cached_property
    def weighted(self) -> bool:
        """Whether the weighted curves are in use. A column that is named decides for itself."""
        if (self.choices.fit.column or "").lower().startswith("weighted_flux"):
            return True
        if self.choices.weighted is not None:
            return self.choices.weighted
        return any(name.startswith("weighted_flux_T") for name in self.measured)

    @cached_property
    def magnitudes(self) -> dict[int, float]:
        entered = {entry.star: entry.magnitude for entry in self.choices.magnitudes}
        merged = {**entered_magnitudes(self.measured), **entered}
        return {star: value for star, value in merged.items() if value is not None}

    @property
    def table(self) -> Table:
        """Every row, with the ensemble applied and the added columns."""
        return self._built[0]

    @cached_property
    def keys(self) -> list[str]:
        return row_keys(self.measured)

    @cached_property
    def masked(self) -> np.ndarray:
        return np.array([key in self.choices.masked for key in self.keys], dtype=bool)

    @cached_property
    def clock(self) -> np.ndarray:
        """The times that markers are given in."""
        return marker_clock(self._timed, self.choices.plot.x)

    @cached_property
    def kept(self) -> np.ndarray:
        """The rows that are neither masked nor trimmed."""
        markers, kept = self.choices.plot.markers, ~self.masked
        if markers.trim_left is not None:
            kept = kept & ~(self.clock <= markers.trim_left)
        if markers.trim_right is not None:
            kept = kept & ~(self.clock >= markers.trim_right)
        return kept

    @cached_property
    def flux_column(self) -> str:
        if self.choices.fit.column:
            return find_column(self.table, self.choices.fit.column)
        if self.target is not None:
            kind = "weighted" if self.weighted else "rel"
            return find_column(self.table, f"{kind}_flux_T{self.target}")
        for name in self.table:
            if re.fullmatch(r"rel_flux_T\d+", name):
                return name
        raise InputError(
            "The table has no rel_flux_T1. Name the column that holds the light curve: "
            "--column, or Column in the fit settings."
        )

    @cached_property
    def curves(self) -> StarCurves:
        """The target and the comparisons, in the rows that are kept."""
        targets = [] if self.target is None else [self.target]
        return star_curves(self.table, targets, self.comparisons, self.kept)

    @cached_property
    def findings(self) -> list[Finding]:
        """All that is known to be doubtful before any fit."""
        of_stars = check_stars(self.curves, self.magnitudes)
        return [
            *self.measurements.findings,
            *self._timed.findings,
            *self._built[1],
            *of_stars,
            *self._check_minimum(),
        ]

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, dict[str, np.ndarray]]:
        """Time, flux, error and regressors, each with a value for every row."""
        return fit_arrays(self.measurements, self._fit_recipe)

    def points(self) -> Points:
        time, flux, error, regressors = self.arrays()
        rows = np.flatnonzero(self.kept)
        picked = {name: values[rows] for name, values in regressors.items()}
        return Points(time[rows], flux[rows], None if error is None else error[rows], picked, rows)

    def fit(self) -> TransitFit:
        """The transit fit, whose arrays have a value for every row of the table."""
        result = self._fitted
        if isinstance(result, str):
            raise InputError(result)
        return result

    def shown_fit(self) -> TransitFit | None:
        """The fit, once a period is known and the points allow one."""
        result = None if self.choices.fit.period is None else self._fitted
        return result if isinstance(result, TransitFit) else None

    @cached_property
    def markers(self) -> Markers:
        """The markers, with blanks worked out from the fit, the ephemeris or the night."""
        given, found = self.choices.plot.markers, {"flip": flip_time(self.table, self.clock)}
        if fit := self.shown_fit():
            found["left"], found["right"] = self._contacts(fit.values["tc"], fit.duration)
        settings, duration = self.choices.fit, (self.measurements.planet.duration or 0) / 24
        times = finite(self.clock)
        if settings.epoch and settings.period and duration and times.size:
            cycles = round((float(np.median(times)) - settings.epoch) / settings.period)
            centre = settings.epoch + cycles * settings.period
            found["ingress"], found["egress"] = self._contacts(centre, duration)
        blank: dict[str, Any] = {k: v for k, v in found.items() if getattr(given, k) is None}
        if self._check_minimum():
            blank["minimum_text"] = f"{given.minimum_text} (stale)"
        return replace(given, **blank)

    def plot_data(self) -> PlotData:
        self._check_rows()
        return PlotData(
            self.table, self.kept, self.time_column, self.flux_column, self.clock, self.markers,
            self.choices.fit, self.shown_fit(),
        )  # fmt: skip

    def plot(self) -> Plot:
        return self._plot

    def drawing(self, plot: PlotSettings | None = None) -> Drawing:
        return (self.plot() if plot is None else lay_out(self.plot_data(), plot)).drawing

    @cached_property
    def _plot(self) -> Plot:
        if any(curve.shown and not curve.y for curve in self.choices.plot.curves):
            self._flux()
        return lay_out(self.plot_data(), self.choices.plot)

    def on_clock(self, time: float) -> float:
        """A time moved from the fit's scale to the markers'."""
        offsets = self.clock - self.measured.get(self._timed.column, self.clock)
        return time + float(np.nan_to_num(finite_median(offsets)))

    def curve_key(self) -> str:
        """Changes with the points between the left and right markers, to the digits that matter."""
        try:
            points = self.points()
        except InputError:
            return "none"
        inside = in_region(self.clock[points.rows], "inside", self.choices.plot.markers)
        return digest(
            points.time[inside].round(6).tolist(),
            [f"{flux:.5g}" for flux in points.flux[inside]],
            list(points.regressors),
        )

    def _check_minimum(self) -> list[Finding]:
        markers = self.choices.plot.markers
        if markers.minimum is None or markers.minimum_of in ("", self.curve_key()):
            return []
        return [
            MINIMUM_STALE(f"The points have changed since the {markers.minimum_text} was found.")
        ]

    def _contacts(self, centre: float, duration: float) -> tuple[float, float]:
        return self.on_clock(centre - duration / 2), self.on_clock(centre + duration / 2)

    def _check_rows(self) -> None:
        if not row_count(self.measured):
            raise InputError("There are no measurements yet. Run the night, or wait for a frame.")
        if not self.kept.any():
            raise InputError("Every point is masked or trimmed. Restore some, or clear the trims.")

    def _flux(self) -> tuple[np.ndarray, np.ndarray | None]:
        self._check_rows()
        column = self.flux_column
        flux, error = flux_and_error(self.table, column, self.choices.fit.from_magnitudes)
        if np.isfinite(flux[self.kept]).any():
            return flux, error
        relative = column.startswith(("rel_flux_", "weighted_flux_")) and self.target is not None
        if relative and not set(self.comparisons) - {self.target}:
            raise InputError(
                "There are no comparison stars, so there is no relative flux. Tick at least one "
                f"on the Light curve screen, or fit the column Source-Sky_T{self.target}."
            )
        cause = "the target, or every comparison, is off the frame, saturated or lost"
        remedy = f"Check whether {cause}; choose other stars" if relative else "Restore points"
        raise InputError(f"{column} has no values. {remedy}, or choose another column.")

    @cached_property
    def _fitted(self) -> TransitFit | str:
        try:
            return fitted(self.measurements, self._fit_recipe)
        except InputError as fault:
            return str(fault)

    @cached_property
    def _fit_recipe(self) -> FitRecipe:
        self._flux()
        return FitRecipe(
            self._table_recipe, self.flux_column, self.choices.fit, self.kept.tobytes()
        )

    @cached_property
    def _row_recipe(self) -> RowRecipe:
        choices = self.choices
        radius = choices.radius if choices.radius in self.radii else None
        column = (choices.fit.column or "").upper()
        if radius is None and (not column or column.startswith("WEIGHTED")):
            radius = self.measurements.own_radii.get(star_number(column) or choices.target or 0)
        return RowRecipe(
            radius,
            choices.appended,
            tuple(c for c in choices.columns if not c.formula),
            choices.fit.unit,
            choices.fit.star.band,
        )

    @cached_property
    def _table_recipe(self) -> TableRecipe:
        choices, table, flip = self.choices, self.measured, self.choices.plot.markers.flip
        changed = self.comparisons != comparison_numbers(table) or choices.magnitudes
        missing = self.target is not None and not match_column(
            table, f"{'weighted' if self.weighted else 'rel'}_flux_T{self.target}"
        )
        return TableRecipe(
            rows=self._row_recipe,
            comparisons=self.comparisons,
            magnitudes=tuple(self.magnitudes.items()),
            weighted=self.weighted,
            # Left alone, a table keeps the very numbers that it came with.
            rebuilt=bool(changed or missing or choices.appended),
            flip=None if flip is None else (flip, choices.plot.x),
            formulas=tuple(column for column in choices.columns if column.formula),
        )

    @cached_property
    def _timed(self) -> TimedRows:
        return timed_rows(self.measurements, self._row_recipe)

    @cached_property
    def _built(self) -> tuple[Table, list[Finding]]:
        return built_table(self.measurements, self._table_recipe)
