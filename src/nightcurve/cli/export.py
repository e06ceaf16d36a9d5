"""`nightcurve export`: a report, a table or a figure."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nightcurve.cli.analysis_flags import (
    as_read,
    band_option,
    coords_option,
    curve_options,
    detrend_option,
    ld_option,
    open_source,
    site_option,
    source_argument,
)
from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import ProgressLine, json_option, report
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.schema import parse_numbers, set_path
from nightcurve.engine.export.export_formats import FORMATS, find_format
from nightcurve.engine.formats.settings import ReportSettings
from nightcurve.engine.transit.settings import FitSettings

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis

_LISTING = "\b\n" + "\n".join(f"{name:16} {kind.title}" for name, kind in FORMATS.items())

PLOTCFG_USED = FindingKind("plotcfg-used", "note", "A table's own plot configuration was used.")


@click.command(epilog=_LISTING)
@source_argument
@click.option("--format", "name", required=True, metavar="F", help="One of those listed below.")
@click.option(
    "--out",
    required=True,
    type=click.Path(readable=False),
    help="The file to write; a folder for all, tfop and neb.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@settings_flags(FitSettings, "period", "column")
@detrend_option
@ld_option
@curve_options
@band_option
@coords_option
@site_option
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
    from nightcurve.engine.export.exporter import prepare_export, subject_of
    from nightcurve.engine.export.report_details import load_details, save_details

    name = name.lower().replace("jpg", "jpeg")
    kind = find_format(name)
    band = flags["band"]
    analysis = open_source(source, coords, site, band)
    notes = _use_plot_config(analysis) if kind.plotted else []
    _choose(analysis, {key: flags.pop(key) for key in list(flags) if "__" not in key})
    stored = load_details(analysis.path)
    settings = apply_flags(stored, flags)
    accepted = tuple(dict.fromkeys((*stored.observation.accepted, *settings.observation.accepted)))
    settings = set_path(settings, "observation.accepted", accepted)
    wanted = set_path(settings, "observation.all_filters", False) if band else settings
    export = prepare_export(subject_of(analysis, wanted, ProgressLine()), name, out)
    files = export.write(overwrite)
    if remember:
        save_details(analysis.path, settings)
    elif accepted != stored.observation.accepted:
        with suppress(OSError):  # a read-only night is asked again
            save_details(analysis.path, set_path(stored, "observation.accepted", accepted))
    data = {"format": name, "files": files, "rows": export.rows}
    report(data, "\n".join(map(str, files)), [*notes, *export.findings], as_json)


def _use_plot_config(analysis: "Analysis") -> list[Finding]:
    from nightcurve.engine.formats.aij.plotcfg import config_for

    state = analysis.state
    config = None if analysis.night else config_for(analysis.path, state.table, state.time_column)
    if config is None:
        return []
    analysis.change("plot configuration", fit=config.fit, plot=config.plot)
    return [
        PLOTCFG_USED("The plot and fit settings that came with the table were used."),
        *config.findings,
    ]


def _choose(analysis: "Analysis", flags: dict[str, Any]) -> None:
    from nightcurve.engine.analysis.choices import StarMagnitude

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
    fit = as_read(choices.fit, flags.pop("unit"), flags.pop("band"))
    fit = apply_flags(replace(fit, detrend=detrend or fit.detrend), flags)
    if darkening:
        fit = fit.with_limb_darkening(*parse_numbers("--ld", darkening, 2))
    analysis.change("flags", fit=fit, magnitudes=tuple(magnitudes))
