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
    flagged_campaign,
    ld_option,
    open_source,
    site_option,
    source_argument,
)
from nightcurve.cli.flags import apply_flags, given_flags, settings_flags
from nightcurve.cli.output import ProgressLine, json_option, report
from nightcurve.engine.analysis.campaign import is_campaign
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, unused
from nightcurve.engine.common.schema import parse_numbers, set_path
from nightcurve.engine.export.export_formats import FORMATS, bears_on, find_format
from nightcurve.engine.formats.settings import ReportSettings
from nightcurve.engine.logbook.database import is_logbook
from nightcurve.engine.transit.settings import FitSettings

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis
    from nightcurve.engine.export.paper import Paper

_LISTING = "\b\n" + "\n".join(f"{name:16} {kind.title}" for name, kind in FORMATS.items())
_LISTING += f"\n{'minima':16} A logbook's times of minimum and of mid-transit"

PLOTCFG_USED = FindingKind("plotcfg-used", "note", "A table's own plot configuration was used.")


@click.command(epilog=_LISTING)
@source_argument
@click.option("--format", "name", metavar="F", help="One of those listed below.")
@click.option(
    "--out",
    type=click.Path(readable=False),
    help="The file to write; a folder for all, tfop, neb, fold, paper and juliet.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@click.option("--new", is_flag=True, help="Of a logbook: only what was not sent, and record it.")
@click.option("--since", metavar="DATE", help="Of a logbook: only from this UTC date or JD on.")
@click.option(
    "--undo",
    is_flag=False,
    flag_value=0,
    type=click.IntRange(0),
    metavar="[N]",
    help="Of a logbook: take the last report, or report N, off the record.",
)
@settings_flags(FitSettings, "period", "column", "check_times", "column_map")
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
    name: str | None,
    out: str | None,
    overwrite: bool,
    coords: str | None,
    site: str | None,
    remember: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Write a report, a table or a figure from a table, a night, a campaign or a logbook."""
    from nightcurve.engine.export.exporter import (
        prepare_export,
        prepare_fold,
        prepare_paper,
        subject_of,
    )
    from nightcurve.engine.export.report_details import load_details, save_details

    sending = {key: flags.pop(key) for key in ("new", "since", "undo")}
    if is_logbook(source):
        from nightcurve.cli.logbook_export import export_logbook

        export_logbook(source, name, out, overwrite, remember, as_json, flags, **sending)
        return None
    if sending != {"new": False, "since": None, "undo": None}:
        raise InputError(f"--new, --since and --undo need a logbook, and {source} is none.")
    if name is None or out is None:
        raise click.UsageError(f"Missing option '{'--out' if name else '--format'}'.")

    name = name.lower().replace("jpg", "jpeg")
    kind = find_format(name)
    band = flags["band"]
    # The report's own settings lie in sections, so only their keys hold a `__`.
    chosen = {key: flags.pop(key) for key in list(flags) if "__" not in key}
    of_flags = [] if remember else _of_other_formats(name, flags)
    if is_campaign(source):
        settings = apply_flags(load_details(source), flags)
        if name == "fold":
            idle = {"--ld": chosen.pop("ld"), "--magnitude": chosen.pop("magnitude")}
            campaign, notes = flagged_campaign(source, coords, site, chosen)
            notes += unused(idle, "This is a campaign's fold.")
            export = prepare_fold(campaign, source.stem, settings, out)
        else:
            paper, notes = _campaign_paper(source, settings, coords, site, chosen)
            export = prepare_paper(paper, name, out)
        files = export.write(overwrite)
        if remember:
            save_details(source, settings)
        return _report(name, files, export.rows, [*notes, *of_flags, *export.findings], as_json)
    analysis = open_source(source, coords, site, band)
    notes = _use_plot_config(analysis) if kind.plotted else []
    notes += _choose(analysis, chosen) + of_flags
    if band:
        notes += unused({"--all-filters": flags["observation__all_filters"]}, "One band is named.")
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
    return _report(name, files, export.rows, [*notes, *export.findings], as_json)


def _report(
    name: str, files: list[Path], rows: int, findings: list[Finding], as_json: bool
) -> None:
    data = {"format": name, "files": files, "rows": rows}
    report(data, "\n".join(map(str, files)), findings, as_json)


def _campaign_paper(
    source: Path,
    settings: ReportSettings,
    coords: str | None,
    site: str | None,
    flags: dict[str, Any],
) -> tuple["Paper", list[Finding]]:
    from nightcurve.engine.analysis.transits.campaign_results import completed, stored_result
    from nightcurve.engine.export.paper import Paper

    darkening = flags.pop("ld")
    notes = unused({"--magnitude": flags.pop("magnitude")}, "This is a campaign.")
    campaign, of_band = flagged_campaign(source, coords, site, flags)
    if darkening:
        campaign = completed(campaign)
        fit = campaign.fit.with_limb_darkening(*parse_numbers("--ld", darkening, 2))
        campaign = replace(campaign, fit=fit)
    result = stored_result(source, campaign)
    return Paper(result, settings, source=source.name, campaign=campaign), notes + of_band


def _of_other_formats(name: str, flags: dict[str, Any]) -> list[Finding]:
    """Return a warning of the flags that shape only other formats' files."""
    given = given_flags(ReportSettings, flags)
    idle = {flag: not bears_on(path, name) for flag, path in given.items()}
    return unused(idle, f"The format is {FORMATS[name].title}.")


def _use_plot_config(analysis: "Analysis") -> list[Finding]:
    """Apply the `.plotcfg` beside a table that has no stored choices, and return a note of it."""
    from nightcurve.engine.formats.aij.plotcfg import config_for

    state = analysis.state
    stored = analysis.night or analysis.has_choices
    config = None if stored else config_for(analysis.path, state.table, state.time_column)
    if config is None:
        return []
    analysis.change("plot configuration", fit=config.fit, plot=config.plot)
    return [
        PLOTCFG_USED("The plot and fit settings that came with the table were used."),
        *config.findings,
    ]


def _choose(analysis: "Analysis", flags: dict[str, Any]) -> list[Finding]:
    """Lay the flags of the fit and the comparisons' magnitudes over the stored choices."""
    from nightcurve.engine.analysis.stored.choices import StarMagnitude
    from nightcurve.engine.analysis.transits.fit_defaults import command_settings, with_declared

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
    unit, band, notes = flags.pop("unit"), flags.pop("band"), list[Finding]()
    fit, period = choices.fit, apply_flags(FitSettings(), flags).period
    if analysis.has_choices and not analysis.night:  # as `fit` does
        fit = command_settings(fit, period)
    fit = as_read(fit, unit, band)
    named = tuple(name for name in detrend if name.lower() != "none")
    fit = apply_flags(replace(fit, detrend=named if detrend else fit.detrend), flags)
    if fit.period or analysis.declared.period:
        fit, notes = with_declared(analysis, fit, detrend)
    if darkening:
        fit = fit.with_limb_darkening(*parse_numbers("--ld", darkening, 2))
    analysis.change("flags", fit=fit, magnitudes=tuple(magnitudes))
    return notes
