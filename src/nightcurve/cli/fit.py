"""`nightcurve fit`: fit a transit to one source or to several."""

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nightcurve.cli.analysis_flags import (
    coords_option,
    curve_options,
    detrend_option,
    ld_option,
    open_source,
    site_option,
    sources_argument,
)
from nightcurve.cli.fit_options import PARAMETER_NAMES, FitOptions, dilution_of, last_given
from nightcurve.cli.flags import settings_flags
from nightcurve.cli.output import ProgressLine, json_option, report
from nightcurve.engine.analysis.campaign import is_campaign
from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.schema import describe
from nightcurve.engine.transit.settings import (
    PREDICTION_FIELDS,
    FitSettings,
    HostStar,
    JointSettings,
)

if TYPE_CHECKING:
    from nightcurve.engine.transit.result import Result

_OWN_FLAGS = [
    "period",
    "column",
    "eccentricity",
    "omega",
    *PREDICTION_FIELDS,
    *(f"star.{name}" for name in describe(HostStar) if name != "band"),
    "trend",
    "integrate",
    "mask_planets",
    "exposure",
    "red_noise",
    "gp",
    "scintillation",
    "check_times",
    "column_map",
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
@click.option("--segments", is_flag=True, help="Fit an offset at each jump of the pointing.")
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

    With a prediction, the verdict on it comes first. It is that of the night's planet, of --planet,
    or of --period, --epoch, --depth and --duration.

    Several sources, or the light curves of a folder, are fitted together: they share the orbit,
    and each night has its own baseline, regressors and noise.
    """
    from nightcurve.engine.analysis.curve_folders import with_folders_opened

    sources = tuple(with_folders_opened(sources))
    options = FitOptions(**{field.name: flags.pop(field.name) for field in fields(FitOptions)})
    joint = {name: flags.pop(name) for name in describe(JointSettings)}
    several = len(sources) > 1 or is_campaign(sources[0]) or options.all_series or options.save
    if several or any(joint.values()):
        from nightcurve.cli.joint import fit_several

        result, notes = fit_several(sources, options, joint, flags)
        extra: dict[str, Any] = {"changes": []}
    else:
        result, notes, extra = _fit_one(sources[0], options, flags)
    options.save_figures(result)
    from nightcurve.engine.analysis.fit_results import summary_of

    data, text, findings = summary_of(result)
    notes += options.unused(result, flags)
    text = "\n".join([*extra["changes"], "", text]) if extra["changes"] else text
    report(data | extra, text, [*findings, *notes], as_json)


def _fit_one(
    source: Path, options: FitOptions, flags: dict[str, Any]
) -> tuple["Result", list[Finding], dict[str, Any]]:
    """Fit one source, and return the result, findings on the flags and JSON of what changed."""
    from nightcurve.engine.analysis.fit_results import fit_result
    from nightcurve.engine.analysis.stored.stored_chain import StoredChain
    from nightcurve.engine.analysis.transits.fit_defaults import refined

    band, of_flags = last_given("--band", options.bands)
    analysis = open_source(source, options.coords, options.site, band)
    settings, notes = options.settings_of(analysis, flags | {"star__band": band})
    dilution, repeated = last_given("--dilution", options.dilutions)
    if dilution is not None:
        value, of_gaia = dilution_of(dilution, lambda: analysis)
        settings, notes = replace(settings, dilution=value), [*notes, *of_gaia]
    state, changes = refined(
        analysis.state.but(fit=settings),
        options.min_transparency,
        options.optimize,
        not options.detrend,
        options.clip,
        options.segments,
        ProgressLine(),
    )
    if posterior := options.new_posterior(fit_result(state)):
        state = replace(state, chain=StoredChain.of(state.fit(), posterior))
    if analysis.night:
        try:
            analysis.keep(state)
        except (InputError, OSError) as error:
            notes.append(NOT_SAVED(f"The fit was not saved in the night. {message_of(error)}"))
    return fit_result(state), [*notes, *of_flags, *repeated], changes
