"""A variable star's or an asteroid's points folded on its period, as a figure and a table."""

import math
from dataclasses import replace

import numpy as np

from nightcurve.engine.analysis.variables.period_sources import PeriodSources
from nightcurve.engine.analysis.variables.periods import search_sources
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, worst_first
from nightcurve.engine.common.text import plain_lines
from nightcurve.engine.export.save_all import figure, text_file
from nightcurve.engine.export.subject import Output
from nightcurve.engine.formats.tables.table_writer import write_csv
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.plotting.period_plots import fold_drawing, folded_points
from nightcurve.engine.plotting.settings import FigureSettings
from nightcurve.engine.variability.fourier import fit_harmonics
from nightcurve.engine.variability.magnitude_series import magnitude_series
from nightcurve.engine.variability.period_fit import PeriodFit
from nightcurve.engine.variability.period_search import fit_at
from nightcurve.engine.variability.settings import PeriodSearch


def folded_files(
    sources: PeriodSources, period: float | None, look: FigureSettings, star: str
) -> tuple[list[Output], int, list[Finding]]:
    """Return the files, the number of points and the findings of the search.

    The fold is on `period`, or without one on that which the search finds.
    """
    found = search_sources(sources, PeriodSearch("fourier"))
    fit = found.fits[0]
    if period and not math.isclose(period, fit.period, rel_tol=1e-9):
        # That fit scales the filters, but also moves the period, which must stay as it was given.
        fit = fit_at(magnitude_series(sources.datasets), period)
        fit = replace(fit, shape=fit_harmonics(fit.series, 1 / period, None, fit.correlation))
    elif not (period or fit.periodic):
        raise InputError("No period was found to fold on.", "Give one with {}.", ("--period",))
    table, shape = _table(fit, sources.scale), fit.shape
    zero = f"{fit.series.start + shape.crest():.5f} {sources.scale}"
    folded = f"Folded on {shape.period:.7g} d. Phase 0 is the minimum at {zero}."
    doubts = [each.line for each in worst_first(found.findings) if each.level != "note"]
    text = plain_lines("\n\n".join([folded, found.text, *doubts])) + "\n"
    bands = ", ".join(filter(None, fit.series.bands))
    title = look.titled(f"{star}{bands and f' in {bands}'}, period" if star else "Period")
    files = [
        figure("fold.png", fold_drawing(fit, shape, title), look),
        Output("fold.csv", lambda path: write_csv(path, table)),
        text_file("period.txt", text),
    ]
    return files, len(fit.series.time), list(found.findings)


def _table(fit: PeriodFit, scale: str) -> Table:
    """Each source and filter has had its own offset taken off, as in the figure."""
    series, (phase, values) = fit.series, folded_points(fit, fit.shape)
    scales, name = fit.scales[series.band], "fall_in_flux" if series.linear else "delta_mag"
    return {
        scale: series.start + series.time,
        "phase": phase % 1,
        "filter": np.array(series.bands)[series.band],
        name: values,
        f"{name}_err": series.error * scales,
        "model": values - fit.shape.residuals * scales,
    }
