"""The O-C diagram of an ephemeris."""

import itertools

import numpy as np

from nightcurve.engine.plotting.drawing import Drawing, Rule, Trace
from nightcurve.engine.sky.times import julian_year
from nightcurve.engine.transit.ephemeris_fit import Ephemeris

_COLOURS = ("blue", "green", "orange", "purple", "teal", "yellow")


def o_minus_c_drawing(ephemeris: Ephemeris) -> Drawing:
    """Draw O-C against the line, with the parabola if that is in use or fits clearly better."""
    table, line, traces = ephemeris.timings, ephemeris.line, []
    ordinary = table[~table["outlier"]]
    # Many nights are one set of points; a published list is another.
    groups = [*ordinary.groupby("group" if "group" in table else "source", sort=False)]
    styles = [
        (colour, "point") for colour in itertools.islice(itertools.cycle(_COLOURS), len(groups))
    ]
    for (label, rows), (colour, marker) in zip(
        [*groups, ("outlier", table[table["outlier"]])], [*styles, ("red", "x")], strict=True
    ):
        if len(rows):
            time, offset, error = (
                rows[name].to_numpy(float) for name in ("time", "o_minus_c", "error")
            )
            traces.append(
                Trace(
                    np.vectorize(julian_year)(time),
                    1440 * offset,
                    str(label),
                    colour,
                    marker,
                    error=1440 * error,
                    bars_only_in_print=len(table) > 15,
                )
            )
    if ephemeris.parabola and (ephemeris.chosen is ephemeris.parabola or ephemeris.delta_bic > 2):
        cycles = np.linspace(table["cycle"].min(), table["cycle"].max(), 200)
        straight = line.at(cycles)[0]
        years = np.vectorize(julian_year)(straight)
        traces.insert(
            0,
            Trace(
                years,
                1440 * (ephemeris.parabola.at(cycles)[0] - straight),
                "quadratic",
                "red",
                "line",
            ),
        )
    ends = 1440 * np.concatenate([table["o_minus_c"] + side * table["error"] for side in (-1, 1)])
    ends = np.concatenate([ends, [0], *(each.y for each in traces)])
    margin = 0.04 * np.ptp(ends)
    return Drawing(
        tuple(traces),
        horizontals=(Rule(0.0),),
        x_label="Year",
        y_label="O-C, minutes",
        y_limits=(ends.min() - margin, ends.max() + margin),
    )
