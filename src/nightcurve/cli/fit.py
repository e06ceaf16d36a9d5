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
    source_argument,
)
from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import ProgressLine, json_option, report
from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.schema import parse_numbers
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings, Parameter

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis

_OWN_FLAGS = [
    "period",
    "column",
    "eccentricity",
    "omega",
    "epoch",
    "epoch_error",
    "period_error",
    "star",
    "trend",
    "integrate",
    "exposure",
    "red_noise",
    "scintillation",
    "tolerance",
    "max_steps",
]
_NAMES = ", ".join(PARAMETERS)

NOT_SAVED = FindingKind(
    "not-saved", "warning", "The night cannot be written, so the fit is not kept in it."
)


@click.command("fit")
@source_argument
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
@click.option("--lock", multiple=True, metavar="NAME=VALUE", help=f"Hold one of {_NAMES}.")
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
@settings_flags(FitSettings, *_OWN_FLAGS)
@json_option
def command(
    source: Path,
    optimize: bool,
    mcmc: bool,
    coords: str | None,
    site: str | None,
    clip: float | None,
    min_transparency: float | None,
    mcmc_steps: int | None,
    corner: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Fit a transit to a table or a reduced night, with no starting guess.

    A night supplies its saved radius, comparisons and masks, and without --period its whole
    saved fit; the fit is then saved in it, with its MCMC. A table is only read.
    """
    from nightcurve.engine.analysis.edits import clipped, cloudy_rows, mask_rows
    from nightcurve.engine.analysis.fit_results import fit_result, fit_summary
    from nightcurve.engine.analysis.optimiser import optimise
    from nightcurve.engine.analysis.stored_chain import StoredChain
    from nightcurve.engine.transit.mcmc import MOST_STEPS, sample_posterior

    analysis = open_source(source, coords, site)
    settings, notes = _settings(analysis, **flags)
    state, progress, changes = analysis.state.but(fit=settings), ProgressLine(), []
    if min_transparency:
        cloudy = cloudy_rows(state, min_transparency)
        state = state.but(**mask_rows(state, cloudy))
        changes.append(f"Points masked below a transparency of {min_transparency:g}: {len(cloudy)}")
    held_out = None
    if optimize:
        found = optimise(state, not flags["detrend"], progress)
        state, changes = state.but(**found.choices), [*changes, *found.changes]
        held_out = found.held_out_rms_ppt
    if clip:
        before, state = state.fit().n, clipped(state, clip)
        changes.append(f"Points masked beyond {clip:g} times the RMS: {before - state.fit().n}")
    posterior = fit_result(state).posterior
    if mcmc or (corner and (mcmc_steps or not posterior)):
        posterior = sample_posterior(state.fit(), progress, mcmc_steps or MOST_STEPS)
        state = replace(state, chain=StoredChain.of(state.fit(), posterior))
        posterior = fit_result(state).posterior
    data, text, findings = fit_summary(state)
    if corner and posterior:
        from nightcurve.engine.plotting.corner_plot import save_corner

        save_corner(corner, posterior, state.time_scale)
    if analysis.night:
        try:
            analysis.keep(state)
        except (InputError, OSError) as error:
            notes.append(NOT_SAVED(f"The fit was not saved in the night. {message_of(error)}"))
    text = "\n".join([*changes, "", text]) if changes else text
    report(
        {**data, "changes": changes, "held_out_rms_ppt": held_out},
        text,
        [*findings, *notes],
        as_json,
    )


def _settings(
    analysis: "Analysis",
    unit: str | None,
    detrend: tuple[str, ...],
    ld: str | None,
    lock: tuple[str, ...],
    prior: tuple[str, ...],
    start: tuple[str, ...],
    **flags: Any,
) -> tuple[FitSettings, list[Finding]]:
    from nightcurve.engine.analysis.fit_defaults import command_settings, with_declared

    period = apply_flags(FitSettings(), flags).period
    settings = apply_flags(command_settings(analysis.state.choices.fit, period), flags)
    settings, notes = with_declared(analysis, as_read(settings, unit), detrend)
    if settings.period is None:
        raise InputError("The fit needs the planet's orbital period: give --period DAYS.")
    if ld is not None:
        settings = settings.with_limb_darkening(*parse_numbers("--ld", ld, 2))
    for flag, entries, fields in (
        ("--start", start, ("start",)),
        ("--prior", prior, ("centre", "width")),
        ("--lock", lock, ("start",)),
    ):
        for entry in entries:
            name, _, text = (part.strip() for part in entry.partition("="))
            if name not in PARAMETERS or not text:
                raise InputError(f"{flag} is {entry!r}; give NAME=..., with one of {_NAMES}.")
            values: dict[str, Any] = dict(
                zip(fields, parse_numbers(flag, text, len(fields)), strict=True)
            )
            if values.get("width", 1) <= 0:
                raise InputError(f"{flag} is {entry!r}; give a width above zero.")
            parameter: Parameter = replace(getattr(settings, name), lock=flag == "--lock", **values)
            settings = replace(settings, **{name: parameter})  # type: ignore[arg-type]
    return settings, notes
