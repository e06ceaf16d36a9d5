"""Measurements seen through the user's choices: the table, the fit and the plot."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nightcurve.engine.analysis.curves.measured_curves import (
    FitInputs,
    RowInputs,
    TableInputs,
    TimedRows,
    built_table,
    fitted,
    light_curve,
    marker_clock,
    timed_rows,
)
from nightcurve.engine.analysis.curves.measurements import MeasuredData
from nightcurve.engine.analysis.stored.choices import Choices
from nightcurve.engine.analysis.stored.renumbering import retimed
from nightcurve.engine.analysis.stored.stored_chain import StoredChain
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, unused
from nightcurve.engine.common.fingerprints import digest
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.formats.tables.column_roles import COLUMNS_ALIKE
from nightcurve.engine.formats.tables.flux_units import unit_of
from nightcurve.engine.lightcurve.diagnosis import FLIP_STEP
from nightcurve.engine.lightcurve.ensemble_columns import (
    comparison_numbers,
    entered_magnitudes,
)
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.regressors import flip_time, flux_and_error
from nightcurve.engine.lightcurve.star_checks import check_stars
from nightcurve.engine.lightcurve.star_curves import StarCurves, star_curves
from nightcurve.engine.lightcurve.table import (
    MERIDIAN_FLIP,
    Table,
    find_column,
    holds_magnitudes,
    match_column,
    of_star,
    optional_numbers,
    row_count,
    row_keys,
    star_column,
    star_number,
    stars,
)
from nightcurve.engine.lightcurve.time_check import POSITION_FROM_PLANET
from nightcurve.engine.night.records import FrameTimes
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.plotting.curves import PlotData, in_region
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.multiplot import Plot, lay_out
from nightcurve.engine.plotting.settings import Markers, PlotSettings
from nightcurve.engine.reduction.plan.target_and_site import POSITION_UNKNOWN
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.expected_transit import Prediction, named_planet, prediction_of
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.variability.evident_variation import plainly_varies

MINIMUM_STALE = FindingKind(
    "minimum-stale",
    "warning",
    "The kept time of minimum was measured before the curve changed.",
    "Measure it again.",
)


@dataclass(frozen=True, eq=False)
class State:
    """Immutable, so that any thread may compute from it. Results are made when first asked for."""

    measurements: MeasuredData
    choices: Choices
    chain: StoredChain | None = None  # the last MCMC, which may be of other choices

    def but(self, **choices: Any) -> "State":
        """Return the state with other choices. Markers stay on their points if the times move."""
        state = replace(self, choices=replace(self.choices, **choices))
        has_markers = "plot" not in choices and self.choices.plot.markers != Markers()
        if not has_markers or named_planet(state.choices.fit) == named_planet(self.choices.fit):
            return state
        # A named planet's position may turn JD_UTC into BJD_TDB.
        before, after = (finite_median(marker_clock(each._timed, "")) for each in (self, state))
        times = FrameTimes(), FrameTimes(best=float(np.nan_to_num(after - before)))
        return replace(state, choices=retimed(state.choices, *times))

    @property
    def kind(self) -> str:
        """`planet`, `variable` or `asteroid`; blank while nothing says which the target is.

        An orbit makes it a planet. Where the night does not say, so does a fold on another
        period, a time of minimum, a typed magnitude or the curve itself make it a variable star.
        """
        fit, plot = self.choices.fit, self.choices.plot
        if fit.period or fit.planet:
            return "planet"
        varies = plot.period or plot.markers.minimum or self.choices.magnitudes
        return self.measurements.kind or ("variable" if varies or self._plainly_varies else "")

    @cached_property
    def _plainly_varies(self) -> bool:
        """It goes by the curve as measured, since every key asks, and must not wait for another."""
        try:
            table, kept, time = self.measured, self.kept, self.measured[self.time_column]
        except (InputError, KeyError):
            return False
        star = self.target or 1  # another program's curve is read as T1's
        stem = "weighted_flux" if star_column(table, "weighted_flux", star) else "rel_flux"
        flux, error = (of_star(table, name, star) for name in (stem, f"{stem}_err"))
        return plainly_varies(time[kept], flux[kept], error[kept])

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
            raise self._timed.fault.with_traceback(None)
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
        for found in self._timed.findings:
            if found.code == COLUMNS_ALIKE.code:
                raise found.as_error(self.measurements.name)
        if self.measurements.lists_mid_times():
            raise InputError(
                "This looks like a list of mid-times: give it to `nightcurve ephemeris`.",
                "If it is a light curve, name its column with {} flux=NAME or mag=NAME.",
                ("--column-map",),
            )
        raise InputError(
            "The table has no rel_flux_T1.",
            "Name the column that holds the light curve with {} flux=NAME or mag=NAME.",
            ("--column-map",),
        )

    @cached_property
    def curves(self) -> StarCurves:
        """The target and the comparisons, in the rows that are kept."""
        targets = [] if self.target is None else [self.target]
        return star_curves(self.table, targets, self.comparisons, self.kept)

    @property
    def is_placed(self) -> bool:
        """Whether the named planet has given the data the position that they lacked."""
        return any(each.code == POSITION_FROM_PLANET.code for each in self._timed.findings)

    @cached_property
    def findings(self) -> list[Finding]:
        """All that is known to be doubtful before any fit."""
        of_stars = check_stars(self.curves, self.magnitudes, self.measurements.transient)
        named, alike = bool(self.choices.fit.column), COLUMNS_ALIKE.code
        fits_flip = MERIDIAN_FLIP.lower() in map(str.lower, self.choices.fit.detrend)
        answered = POSITION_UNKNOWN.code if self.is_placed else ""
        return [
            *(each for each in self.measurements.findings if each.code != answered),
            *(each for each in self._timed.findings if not (named and each.code == alike)),
            *self._built[1],
            *self._read_as[1],
            *(each for each in of_stars if not (fits_flip and each.code == FLIP_STEP.code)),
            *self._check_minimum(),
        ]

    @cached_property
    def light_curve(self) -> LightCurve:
        """Every row, with all that is known of it."""
        curve, clarity = (
            light_curve(self.measurements, self._fit_inputs),
            np.full(len(self.kept), np.nan),
        )
        clarity[self.kept] = self.curves.transparency
        same_rows = np.array_equal(curve.in_use, self.kept)
        return replace(
            curve,
            transparency=clarity,
            stars=self.curves if same_rows else None,
            labels=np.array(self.keys),
            findings=(*curve.findings, *self.findings),
            radius=self.radius,
        )

    def points(self) -> LightCurve:
        """Return the light curve of the rows that are neither masked nor trimmed."""
        return replace(light_curve(self.measurements, self._fit_inputs), columns={}).take(self.kept)

    def fit(self) -> TransitFit:
        """Return the transit fit, whose arrays have a value for every row of the table."""
        result = self._fitted
        if isinstance(result, InputError):
            raise result.with_traceback(None)
        return result

    def shown_fit(self) -> TransitFit | None:
        """Return the fit, once a period is known and the points allow one."""
        result = None if self.choices.fit.period is None else self._fitted
        return result if isinstance(result, TransitFit) else None

    @cached_property
    def prediction(self) -> Prediction | None:
        """The transit that the settings or the night's planet predict."""
        if fit := self.shown_fit():
            return fit.prediction
        settings = self.choices.fit
        return prediction_of(settings, named_planet(settings) or self.measurements.planet)

    @cached_property
    def markers(self) -> Markers:
        """The markers, with blanks worked out from the fit, the ephemeris or the night."""
        given, found = self.choices.plot.markers, {"flip": flip_time(self.table, self.clock)}
        prediction, fit, times = self.prediction, self.shown_fit(), finite(self.clock)
        settings = self.choices.fit
        hours = settings.duration or self.measurements.planet.duration
        if prediction and times.size:
            middle = float(np.median(times))
            centre = fit.verdict.predicted if fit and fit.verdict else prediction.mid_time(middle)
            found["ingress"], found["egress"] = self._contacts(centre, prediction.duration)
        elif times.size and hours and settings.epoch and settings.period:  # no depth is known
            cycles = round((float(np.median(times)) - settings.epoch) / settings.period)
            centre = settings.epoch + cycles * settings.period
            found["ingress"], found["egress"] = self._contacts(centre, hours / 24)
        if fit and fit.detected:
            found["left"], found["right"] = self._contacts(fit.values["tc"], fit.duration)
        elif fit and prediction:
            found["left"], found["right"] = found.get("ingress"), found.get("egress")
        blank: dict[str, Any] = {k: v for k, v in found.items() if getattr(given, k) is None}
        if self._check_minimum():
            blank["minimum_text"] = f"{given.minimum_text} (stale)"
        return replace(given, **blank)

    def plot_data(self) -> PlotData:
        self._check_rows()
        fit = self.shown_fit()
        posterior = self.chain.posterior if fit and self.chain and self.chain.is_of(fit) else None
        return PlotData(
            self.table, self.kept, self.time_column, self.flux_column, self.clock, self.markers,
            self._read_as[0], fit, posterior, self.prediction, self.kind in VARYING_KINDS,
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
        """Return a time moved from the fit's scale to the markers'."""
        offsets = self.clock - self.measured.get(self._timed.column, self.clock)
        return time + float(np.nan_to_num(finite_median(offsets)))

    def curve_key(self) -> str:
        """Return a key that changes with the points between the left and right markers."""
        try:
            points = self.points()
        except InputError:
            return "none"
        inside = in_region(self.clock[self.kept], "inside", self.choices.plot.markers)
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
        flux, error = flux_and_error(self.table, column, unit=self._read_as[0].column_unit)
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
    def _read_as(self) -> tuple[FitSettings, list[Finding]]:
        """The fit's settings, with the unit of a named column of another program's curve."""
        fit, findings = self.choices.fit, list[Finding]()
        column = match_column(self.measured, fit.column or "")
        own_flux = stars(self.measured) and fit.column_unit == "auto"
        if own_flux and fit.unit not in ("auto", "flux"):
            said = f"The curve is a ratio of counts, and not in {fit.unit}."
            return fit, unused({"--unit": True}, said)
        if not column or fit.unit != "auto" or star_number(column) or stars(self.measured):
            return fit, findings
        unit = unit_of(column, "", optional_numbers(self.measured, column), findings)
        by_name = "magnitudes" if holds_magnitudes(column) else "flux"
        return fit if unit == by_name else replace(fit, unit=unit), findings

    @cached_property
    def _fitted(self) -> TransitFit | InputError:
        try:
            return fitted(self.measurements, self._fit_inputs)
        except InputError as fault:
            return fault

    @cached_property
    def _fit_inputs(self) -> FitInputs:
        self._flux()
        return FitInputs(
            self._table_inputs, self.flux_column, self._read_as[0], self.kept.tobytes()
        )

    @cached_property
    def _row_inputs(self) -> RowInputs:
        choices = self.choices
        radius = choices.radius if choices.radius in self.radii else None
        column = (choices.fit.column or "").upper()
        if radius is None and (not column or column.startswith("WEIGHTED")):
            radius = self.measurements.own_radii.get(star_number(column) or choices.target or 0)
        return RowInputs(
            radius,
            choices.appended,
            tuple(c for c in choices.columns if not c.formula),
            choices.fit.unit,
            choices.fit.star.band,
            choices.fit.check_times,
            choices.fit.column_map or "",
            named_planet(choices.fit),
        )

    @cached_property
    def _table_inputs(self) -> TableInputs:
        choices, table, flip = self.choices, self.measured, self.choices.plot.markers.flip
        changed = self.comparisons != comparison_numbers(table) or choices.magnitudes
        kind = "weighted_flux" if self.weighted else "rel_flux"
        missing = self.target is not None and not star_column(table, kind, self.target)
        return TableInputs(
            rows=self._row_inputs,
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
        return timed_rows(self.measurements, self._row_inputs)

    @cached_property
    def _built(self) -> tuple[Table, list[Finding]]:
        return built_table(self.measurements, self._table_inputs)
