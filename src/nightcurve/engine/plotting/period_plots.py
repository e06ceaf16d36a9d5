"""A periodogram, and the points folded on a period with the fitted shape."""

import itertools

import numpy as np

from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.variability.folded_shape import FoldedShape
from nightcurve.engine.variability.period_fit import PeriodFit

BAND_COLOURS = {"U": "purple", "B": "blue", "V": "green", "R": "orange", "I": "yellow"}
_MOST_DRAWN = 4000
_MOST_NIGHTS = 12  # that are told apart by colour
_DAYTIME = 0.3  # days without a point


def periodogram_drawing(fit: PeriodFit) -> Drawing:
    """A long one is thinned to the highest and lowest of each stretch, so that no peak is lost."""
    periods, power = 1 / fit.periodogram.frequency[::-1], fit.periodogram.power[::-1]
    if len(periods) > 2 * _MOST_DRAWN:
        starts = np.unique(
            np.searchsorted(periods, np.geomspace(periods[0], periods[-1], _MOST_DRAWN)).clip(
                0, len(periods) - 1
            )
        )
        power = np.column_stack(
            [pick.reduceat(power, starts) for pick in (np.minimum, np.maximum)]
        ).ravel()
        periods = np.repeat(periods[starts], 2)
    return Drawing(
        (Trace(periods, power, marker="line"),),
        (Rule(fit.period, f"{fit.period:.5g} d", "red"),) if fit.periodic else (),
        x_label="Period (d)",
        y_label=fit.periodogram.label,
        log_x=True,
    )


def _nights(time: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each night; none if the nights have only a point or two each."""
    order = np.argsort(time)
    nights = np.split(order, np.flatnonzero(np.diff(time[order]) > _DAYTIME) + 1)
    return nights if len(time) > 3 * len(nights) else []


def trial_period(fit: PeriodFit, period: float) -> str:
    """Write a period that has no error. Where the search found none, it is only a rough trial."""
    return f"{period:.7g}" if fit.periodic else f"{float(f'{period:.2g}'):g}"


def folded_points(fit: PeriodFit, shape: FoldedShape) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's phase, from -0.25 to 0.75, and its magnitude less its group's offset."""
    series = fit.series
    phase = ((series.time - shape.crest()) / shape.period + 0.25) % 1 - 0.25
    return phase, (shape.at(series.time) + shape.residuals - shape.level) * fit.scales[series.band]


def fold_drawing(fit: PeriodFit, shape: FoldedShape, title: str = "") -> Drawing:
    """Phase 0 is the deepest minimum. Each group's offset is taken off, and each band has its own
    range. The shape is drawn at the main band's."""
    series, zero = fit.series, shape.crest()
    phase, values = folded_points(fit, shape)
    spare = itertools.cycle(("blue", "green", "orange", "purple", "teal", "yellow"))
    named = len(series.bands) > 1
    traces = [
        Trace(
            phase[series.band == at],
            values[series.band == at],
            band if named else "",
            (BAND_COLOURS.get(band) if set(series.bands) <= set(BAND_COLOURS) else None)
            or next(spare),
        )
        for at, band in enumerate(series.bands)
    ]
    if not named and 1 < len(nights := _nights(series.time)) <= _MOST_NIGHTS:
        traces = [
            Trace(
                phase[own], values[own], f"night {number}" if len(nights) <= 6 else "", next(spare)
            )
            for number, own in enumerate(nights, 1)
        ]
    grid = np.linspace(-0.25, 0.75, 600)
    model = (shape.at(zero + grid * shape.period) - shape.level) * fit.scales[
        series.bands.index(fit.main_band)
    ]
    ordered = np.sort(phase)
    after = np.searchsorted(ordered, grid).clip(1, len(ordered) - 1)
    near = np.minimum(np.abs(ordered[after] - grid), np.abs(ordered[after - 1] - grid)) < 0.05
    line = Trace(grid, np.where(near, model, np.nan), "", "red", "line", sets_limits=False)
    return Drawing(
        (line, *traces),
        title=f"{title} {trial_period(fit, shape.period)} d".strip(),
        x_label="Phase",
        y_label="Fall in flux" if series.linear else "Δ mag",
        x_limits=(-0.25, 0.75),
        invert_y=True,
    )
