"""`nightcurve period`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from nightcurve.cli.analysis_flags import (
    as_read,
    band_option,
    curve_options,
    detrend_option,
    open_source,
    source_argument,
)
from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import json_option, report
from nightcurve.engine.plotting.settings import CurveSettings
from nightcurve.engine.variability.settings import PeriodSearch


@click.command("period")
@source_argument
@click.option("--column", default="", metavar="NAME", help="Flux or magnitude column.")
@detrend_option
@curve_options
@band_option
@settings_flags(PeriodSearch)
@settings_flags(CurveSettings, "flatten")
@click.option("--plot", type=click.Path(path_type=Path), help="Save a figure (PNG or PDF).")
@json_option
def command(
    source: Path,
    column: str,
    detrend: tuple[str, ...],
    flatten: str | None,
    unit: str | None,
    band: str | None,
    plot: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Search a light curve for a period, or time its minimum."""
    from nightcurve.engine.analysis.periods import search_curve

    search = apply_flags(PeriodSearch(), flags)
    curve = apply_flags(CurveSettings(y=column), {"flatten": flatten})
    state = open_source(source, None, None, band).state
    reading = as_read(
        replace(state.choices.fit, column=column or state.choices.fit.column), unit, band
    )
    state = state.but(fit=reading)
    found = search_curve(state, replace(curve, mode="detrend", detrend=detrend), search)
    if plot is not None:
        from nightcurve.engine.plotting.figures import save_figure

        save_figure(plot, found.drawing)
    data = {"method": search.method, **found.values, "time_scale": state.time_scale}
    report(data, found.summary, [*state.findings, *found.findings], as_json)
