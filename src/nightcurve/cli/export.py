"""`nightcurve export`: a report, a table or a figure."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import ProgressLine, json_option, report
from nightcurve.engine.errors import InputError
from nightcurve.engine.formats.report_settings import ReportSettings
from nightcurve.engine.lightcurve.fitting.settings import FitSettings
from nightcurve.engine.night.export.formats import FORMATS, find_format
from nightcurve.engine.settings import Setting, parse_value

if TYPE_CHECKING:
    from nightcurve.engine.night.analysis.analysis import Analysis

_DARKENING = Setting("ld", float, True, False, (), label="--ld", count=2)
_LISTING = "\b\n" + "\n".join(f"{name:16} {kind.title}" for name, kind in FORMATS.items())


@click.command(epilog=_LISTING)
@click.argument("source", metavar="TABLE|DIR", type=click.Path(path_type=Path, readable=False))
@click.option("--format", "name", required=True, metavar="F", help="One of those listed below.")
@click.option(
    "--out",
    required=True,
    type=click.Path(readable=False),
    help="The file to write; a folder for all, tfop and neb.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@settings_flags(FitSettings, "period", "column")
@click.option("--detrend", multiple=True, metavar="COLUMN", help="A regressor; may be repeated.")
@click.option("--ld", metavar="U1,U2", help="Lock the limb darkening.")
@click.option("--coords", metavar='"RA DEC"', help="Recompute times for this J2000 position.")
@click.option("--site", metavar="S", help="LAT,LON[,METRES], east-positive, or an observatory.")
@click.option(
    "--magnitude", multiple=True, metavar="C2=12.3", help="A comparison's; may be repeated."
)
@settings_flags(ReportSettings)
@click.option("--remember", is_flag=True, help="Keep these details for later exports.")
@json_option
def command(
    source: Path,
    name: str,
    out: str,
    overwrite: bool,
    coords: str | None,
    site: str | None,
    remember: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Write a report, a table or a figure from a table or a reduced night."""
    from nightcurve.engine.night.analysis.analysis import open_analysis
    from nightcurve.engine.night.export.exporting import prepare_export, subject_of
    from nightcurve.engine.night.export.memory import load_details, save_details
    from nightcurve.engine.sky.positions import parse_coords
    from nightcurve.engine.sky.sites import parse_site

    name = name.lower().replace("jpg", "jpeg")
    kind = find_format(name)
    analysis = open_analysis(
        source, parse_coords(coords) if coords else None, parse_site(site) if site else None
    )
    notes = _use_plot_config(analysis) if kind.plotted else []
    _choose(analysis, {key: flags.pop(key) for key in list(flags) if "__" not in key})
    settings = apply_flags(load_details(analysis.path), flags)
    export = prepare_export(subject_of(analysis, settings, ProgressLine()), name, out)
    files = export.write(overwrite)
    if remember:
        save_details(analysis.path, settings)
    data = {"format": name, "files": files, "rows": export.rows}
    report(data, "\n".join(map(str, files)), [*notes, *export.warnings], as_json)


def _use_plot_config(analysis: "Analysis") -> list[str]:
    from nightcurve.engine.formats.plotcfg import config_for

    state = analysis.state
    config = None if analysis.night else config_for(analysis.path, state.table, state.time_column)
    if config is None:
        return []
    analysis.change("plot configuration", fit=config.fit, plot=config.plot)
    return ["The plot and fit settings that came with the table were used.", *config.notes]


def _choose(analysis: "Analysis", flags: dict[str, Any]) -> None:
    from nightcurve.engine.night.analysis.choices import StarMagnitude

    choices = analysis.state.choices
    magnitudes = list(choices.magnitudes)
    for text in flags.pop("magnitude"):
        found = re.fullmatch(r"\s*[TCtc]?(\d{1,6})\s*[=:]\s*(-?\d{1,2}(?:\.\d*)?)\s*", text)
        if not found or f"Source-Sky_C{found[1]}" not in analysis.state.table:
            raise InputError(
                f"--magnitude {text}: give a comparison and its magnitude, as C2=12.3."
            )
        magnitudes.append(StarMagnitude(int(found[1]), float(found[2])))
    detrend, darkening = flags.pop("detrend"), flags.pop("ld")
    fit = apply_flags(replace(choices.fit, detrend=detrend or choices.fit.detrend), flags)
    if darkening:
        fit = fit.with_limb_darkening(*parse_value(_DARKENING, darkening))
    analysis.change("flags", fit=fit, magnitudes=tuple(magnitudes))
