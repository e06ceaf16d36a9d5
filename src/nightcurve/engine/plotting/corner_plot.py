"""The corner plot of an MCMC, for print."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.lightcurve.time_columns import scale_in_words
from nightcurve.engine.plotting.figures import save_built
from nightcurve.engine.transit.mcmc import Posterior
from nightcurve.engine.transit.settings import PARAMETERS

_BINS = 32
_SHADES = ("#a9c9ea", "#0b5cad")


def save_corner(path: Path, posterior: Posterior, time_scale: str) -> None:
    """Draw each parameter's distribution, and the 68% and 95% regions of each pair."""
    save_built(path, lambda: corner_figure(posterior, time_scale))


def corner_figure(posterior: Posterior, time_scale: str) -> Any:
    from matplotlib.figure import Figure

    names = posterior.sampled
    day = math.floor(posterior.interval("tc")[1])
    labels = {**PARAMETERS, "period": "Period", "tc": f"Tc - {day} ({scale_in_words(time_scale)})"}
    offsets = {name: day if name == "tc" else 0 for name in names}

    def centres(name: str) -> np.ndarray:
        edges = np.linspace(*posterior.extent(name), _BINS + 1) - offsets[name]
        return (edges[1:] + edges[:-1]) / 2

    side = max(2.1 * len(names), 4)
    figure = Figure(figsize=(side, side), layout="constrained")
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        x, y = names[column], names[row]
        if column > row:
            axes.remove()
            continue
        if column == row:
            axes.plot(centres(x), posterior.histogram(x, _BINS), _SHADES[1], drawstyle="steps-mid")
            for value in posterior.interval(x):
                axes.axvline(value - offsets[x], color="grey", linestyle="--", linewidth=0.7)
            axes.set_title(posterior.summary(x, offsets[x]), fontsize=9)
            axes.set(yticks=[], ylim=(0, None))
        else:
            enclosed = posterior.enclosed(x, y, (_BINS, _BINS))
            axes.contourf(centres(x), centres(y), enclosed, [0, 0.683, 0.954], colors=_SHADES[::-1])
            axes.set_ylabel(labels[y] if column == 0 else "")
            axes.tick_params(labelleft=column == 0)
        axes.set_xlabel(labels[x] if row == len(names) - 1 else "")
        axes.locator_params(axis="x", nbins=3)
    return figure
