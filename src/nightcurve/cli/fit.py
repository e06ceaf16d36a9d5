"""`nightcurve fit`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nightcurve.cli.analysis_flags import (
    as_read,
    coords_option,
    curve_options,
    detrend_option,
    ld_option,
    open_source,
    site_option,
    sources_argument,
)
from nightcurve.cli.fit_options import PARAMETER_NAMES, FitOptions, dilution_of
from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import ProgressLine, json_option, report
from nightcurve.engine.analysis.campaign import is_campaign
from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.schema import describe
from nightcurve.engine.transit.settings import (
    FitSettings,
    HostStar,
    JointSettings,
)

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis

from dataclasses import fields

_OWN_FLAGS = [
    "period",
    "column",
    "eccentricity",
    "omega",
    "epoch",
    "epoch_error",
    "period_error",
    *(f"star.{name}" for name in describe(HostStar) if name != "band"),
    "trend",
    "integrate",
    "exposure",
    "red_noise",
    "scintillation",
    "tolerance",
    "max_steps",
]

NOT_SAVED = FindingKind(
    "not-saved", "warning", "The night cannot be written, so the fit is not kept in it."
)


@click.command("fit")
@sources_argument
@detrend_option
@ld_option
@curve_options
@click.option(
    "--optimize",
    "--optimise",
    is_flag=True,
    help="Choose the radius and comparisons, and the regressors unless --detrend is given.",
)
@click.option("--mcmc", is_flag=True, help="Take the uncertainties from an MCMC.")
@coords_option
@site_option
@click.option("--lock", multiple=True, metavar="NAME=VALUE", help=f"Hold one of {PARAMETER_NAMES}.")
@click.option("--prior", multiple=True, metavar="NAME=CENTRE,WIDTH", help="A Gaussian prior.")
@click.option("--start", multiple=True, metavar="NAME=VALUE", help="A starting value.")
@click.option("--clip", type=click.FloatRange(2, 100), metavar="N", help="Mask beyond N times RMS.")
@click.option(
    "--min-transparency",
    type=click.FloatRange(0.01, 0.99),
    metavar="SHARE",
    help="Mask points under more cloud than this, such as 0.8.",
)
@click.option("--mcmc-steps", type=click.IntRange(100, 200000), metavar="N", help="Longest chain.")
@click.option(
    "--corner", type=click.Path(path_type=Path), help="Run the MCMC and save its corner plot."
)
@click.option(
    "--band",
    "bands",
    multiple=True,
    metavar="NAME",
    help="Filter, for limb darkening and to pick a series or a table's rows: U B V R I J H K, up "
    "gp rp ip zp, TESS, Kepler or clear. Once, or for each source.",
)
@click.option(
    "--dilution",
    "dilutions",
    multiple=True,
    metavar="F|gaia",
    help="Other stars' light in the aperture, over the target's. Once, or for each source.",
)
@click.option("--all-series", is_flag=True, help="Fit every filter of each night together.")
@click.option(
    "--save",
    type=click.Path(path_type=Path),
    metavar="NAME.campaign",
    help="Keep the sources and settings as a campaign.",
)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Save a figure of the fit (PNG, PDF or SVG)."
)
@click.option("--stacked", is_flag=True, help="Plot each night under the last, instead of folded.")
@settings_flags(JointSettings)
@settings_flags(FitSettings, *_OWN_FLAGS)
@json_option
def command(sources: tuple[Path, ...], as_json: bool, **flags: Any) -> None:
    """Fit a transit to tables, reduced nights or a campaign, with no starting guess.

    A night supplies its saved radius, comparisons and masks, and without --period its whole
    saved fit; the fit is then saved in it, with its MCMC. A table is only read.

    Several sources are fitted together: they share the orbit, and each night has its own
    baseline, regressors and noise.
    """
    options = FitOptions(**{field.name: flags.pop(field.name) for field in fields(FitOptions)})
    joint = {name: flags.pop(name) for name in describe(JointSettings)}
    several = len(sources) > 1 or is_campaign(sources[0]) or options.all_series or options.save
    if several or any(joint.values()):
        from nightcurve.cli.joint import fit_several

        report(*fit_several(sources, options, joint, flags), as_json)
    else:
        report(*_fit_one(sources[0], options, flags), as_json)


def _fit_one(
    source: Path, options: FitOptions, flags: dict[str, Any]
) -> tuple[dict[str, Any], str, list[Finding]]:
    from nightcurve.engine.analysis.edits import clipped, cloudy_rows, mask_rows
    from nightcurve.engine.analysis.fit_results import fit_result, fit_summary
    from nightcurve.engine.analysis.members import dataset_data
    from nightcurve.engine.analysis.optimiser import optimise
    from nightcurve.engine.analysis.stored_chain import StoredChain
    from nightcurve.engine.transit.mcmc import MOST_STEPS, sample_posterior

    band, of_flags = options.last("band")
    analysis = open_source(source, options.coords, options.site, band)
    settings, notes = _settings(analysis, options, flags | {"star__band": band})
    dilution, repeated = options.last("dilution")
    if dilution is not None:
        value, of_gaia = dilution_of(dilution, lambda: analysis)
        settings, notes = replace(settings, dilution=value), [*notes, *of_gaia]
    state, progress, changes = analysis.state.but(fit=settings), ProgressLine(), []
    if least := options.min_transparency:
        cloudy = cloudy_rows(state, least)
        state = state.but(**mask_rows(state, cloudy))
        changes.append(f"Points masked below a transparency of {least:g}: {len(cloudy)}")
    held_out = None
    if options.optimize:
        found = optimise(state, not options.detrend, progress)
        state, changes = state.but(**found.choices), [*changes, *found.changes]
        held_out = found.held_out_rms_ppt
    if clip := options.clip:
        before, state = state.fit().n, clipped(state, clip)
        changes.append(f"Points masked beyond {clip:g} times the RMS: {before - state.fit().n}")
    if options.wants_chain(fit_result(state).posterior):
        posterior = sample_posterior(state.fit(), progress, options.mcmc_steps or MOST_STEPS)
        state = replace(state, chain=StoredChain.of(state.fit(), posterior))
    data, text, findings = fit_summary(state)
    options.save_corner(fit_result(state).posterior, state.time_scale)
    if options.plot:
        from nightcurve.engine.plotting.figures import save_figure
        from nightcurve.engine.plotting.fit_plots import model_drawing, residual_drawing

        save_figure(
            options.plot,
            *(draw(state.fit(), state.time_scale) for draw in (model_drawing, residual_drawing)),
        )
    if analysis.night:
        try:
            analysis.keep(state)
        except (InputError, OSError) as error:
            notes.append(NOT_SAVED(f"The fit was not saved in the night. {message_of(error)}"))
    data |= {
        "changes": changes,
        "held_out_rms_ppt": held_out,
        "datasets": [dataset_data(analysis, state)],
    }
    return (
        data,
        "\n".join([*changes, "", text]) if changes else text,
        [*findings, *notes, *of_flags, *repeated],
    )


def _settings(
    analysis: "Analysis", options: FitOptions, flags: dict[str, Any]
) -> tuple[FitSettings, list[Finding]]:
    from nightcurve.engine.analysis.fit_defaults import command_settings, with_declared

    period = apply_flags(FitSettings(), flags).period
    settings = apply_flags(command_settings(analysis.state.choices.fit, period), flags)
    settings, notes = with_declared(analysis, as_read(settings, options.unit), options.detrend)
    if settings.period is None:
        raise InputError("The fit needs the planet's orbital period: give --period DAYS.")
    return options.constrained(settings), notes
