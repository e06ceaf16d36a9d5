"""The x axis of the light-curve plot: a column, less its whole days, or folded on a period."""

from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.lightcurve.table import Table, find_column, match_column, numbers
from nightcurve.engine.lightcurve.time_columns import is_julian_date, time_axis
from nightcurve.engine.plotting.curves import PlotData
from nightcurve.engine.plotting.settings import PlotSettings

_SHORT_DATE = "J.D.-2400000"

AXIS_FALLBACK = FindingKind(
    "axis-fallback", "warning", "The x axis that was asked for cannot be made, so time is shown."
)


@dataclass(frozen=True)
class XAxis:
    label: str
    timed: bool = False
    origin: float = 0.0
    period: float | None = None  # times are folded to within half of this from the origin
    per_day: float = 1.0

    def place(self, values: np.ndarray) -> np.ndarray:
        """Return where values of the x column lie on the axis."""
        days = values - self.origin
        if self.period:
            days = (days + self.period / 2) % self.period - self.period / 2
        return days * self.per_day


def julian_dates(table: Table, name: str) -> np.ndarray | None:
    """Return the column as whole Julian dates, if it holds dates."""
    column = match_column(table, name)
    if column is None or table[column].dtype.kind != "f":
        return None
    values = table[column] + (2_400_000 if column == _SHORT_DATE else 0)
    dated = is_julian_date(values)
    return np.where(dated, values, np.nan) if dated.any() else None


def x_axis(data: PlotData, plot: PlotSettings) -> tuple[XAxis, np.ndarray, list[Finding]]:
    """Return the axis, the value of its column in each row, and findings."""
    name = find_column(data.table, plot.x or data.time_column)
    dates = julian_dates(data.table, name)
    if dates is None:
        return XAxis(name), numbers(data.table, name), []
    name = "JD_UTC" if name == _SHORT_DATE else name
    first = float(np.nanmin(dates))
    period = plot.period or data.fit_settings.period
    if plot.x_mode == "time" or (plot.x_mode == "phase" and not period):
        findings = (
            []
            if plot.x_mode == "time"
            else [AXIS_FALLBACK("Phase needs a period, so time is shown.")]
        )
        return XAxis(time_axis(name, first // 1), True, first // 1), dates, findings
    epoch = plot.epoch
    if epoch is None:
        epoch = first if data.fit is None else data.fit.values["tc"]
    if period and plot.x_mode == "phase":
        label = f"Phase (P {period:.7g} d, {name} {epoch:.4f})"
        return XAxis(label, True, epoch, period, 1 / period), dates, []
    label = f"{plot.x_mode.capitalize()} from {name} {epoch:.4f}"
    return XAxis(label, True, epoch, period, 24 if plot.x_mode == "hours" else 1), dates, []
