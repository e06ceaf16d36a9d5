"""All of a night's series in one plot."""

import itertools
from contextlib import suppress
from pathlib import Path

import numpy as np

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.lightcurve.time_columns import time_axis
from nightcurve.engine.night.series import series_of
from nightcurve.engine.plotting.curve_offsets import round_up
from nightcurve.engine.plotting.drawing import Drawing, Trace

_COLOURS = ("blue", "green", "orange", "purple", "teal", "yellow")


def overlay_drawing(folder: Path, target: int | None) -> Drawing:
    """Return that star in each series, with the series' own choices, over its median.

    Each lies under the one before, far enough that their points do not mix.
    """
    traces, day, scale, floor = [], None, "", None
    for series, colour in zip(series_of(folder), itertools.cycle(_COLOURS)):
        with suppress(InputError):  # a series that has no curve yet must not hide the others
            state = open_analysis(series.folder).state
            state = state.but(target=target) if target != state.target else state
            points = state.points()
            day, scale = day or np.floor(np.nanmin(points.time)), state.time_scale
            flux = points.flux / finite_median(points.flux)
            if not (known := finite(flux)).size:
                continue
            low, high = np.percentile(known, (1, 99))
            shift = 0.0 if floor is None else -round_up(high - floor + 0.2 * (high - low))
            floor = low + shift
            label = (series.filter or "no filter") + (f" {shift:+.3g}" if shift else "")
            traces.append(Trace(points.time - day, flux + shift, label, colour))
    return Drawing(
        tuple(traces), x_label=time_axis(scale, day or 0), y_label="Flux over its median, shifted"
    )
