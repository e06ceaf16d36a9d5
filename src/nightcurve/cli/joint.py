"""`nightcurve fit` with several sources, or with a campaign."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nightcurve.cli.analysis_flags import as_read
from nightcurve.cli.fit_options import FitOptions, dilution_of
from nightcurve.cli.flags import apply_flags
from nightcurve.cli.output import ProgressLine
from nightcurve.engine.analysis.campaign import Campaign, is_campaign, save_campaign
from nightcurve.engine.analysis.campaign_results import (
    campaign_summary,
    chain_path,
    completed,
    fit_campaign,
)
from nightcurve.engine.analysis.fit_results import Summary
from nightcurve.engine.analysis.members import campaign_of, open_member
from nightcurve.engine.analysis.stored_chain import StoredChain, load_chain, save_chain
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, findings_as_data
from nightcurve.engine.night.series import series_in_band
from nightcurve.engine.night.settings_file import find_night
from nightcurve.engine.transit.joint_mcmc import sample_jointly
from nightcurve.engine.transit.mcmc import MOST_STEPS


def fit_several(
    sources: tuple[Path, ...], options: FitOptions, joint: dict[str, Any], flags: dict[str, Any]
) -> Summary:
    """A campaign's file changes only with --save; its MCMC is kept beside it."""
    for flag in ("optimize", "clip", "min_transparency"):
        if getattr(options, flag):
            raise InputError(
                f"--{flag.replace('_', '-')} works on one night. Fit each with it first: a joint "
                "fit takes their saved choices."
            )
    campaign, notes = _campaign(sources, options, joint, flags)
    file = options.save or next(filter(is_campaign, sources), None)
    result = fit_campaign(campaign, load_chain(chain_path(file)) if file else None)
    if options.save:
        save_campaign(options.save, campaign)
    sampled = options.wants_chain(result.posterior)
    if sampled:
        posterior = sample_jointly(result.fit, ProgressLine(), options.mcmc_steps or MOST_STEPS)
        result = replace(result, chain=StoredChain.of(result.fit, posterior))
    data, text, findings = campaign_summary(result)
    if sampled and file and result.chain:
        save_chain(chain_path(file), result.chain, data | findings_as_data(findings))
    options.save_corner(result.posterior, result.time_scale)
    if options.plot:
        from nightcurve.engine.plotting.figures import save_figure
        from nightcurve.engine.plotting.joint_plots import joint_figure

        save_figure(options.plot, *joint_figure(result.fit, options.stacked))
    return Summary(data, text, [*findings, *notes])


def _campaign(
    sources: tuple[Path, ...], options: FitOptions, joint: dict[str, Any], flags: dict[str, Any]
) -> tuple[Campaign, list[Finding]]:
    campaign = campaign_of(sources, options.all_series)
    notes: list[Finding] = []
    campaign = replace(
        campaign,
        joint=apply_flags(campaign.joint, joint),
        coords=options.coords or campaign.coords,
        site=options.site or campaign.site,
    )
    members = list(campaign.members)
    for flag, given in (("--band", options.bands), ("--dilution", options.dilutions)):
        if len(given) not in (0, 1, len(members)):
            raise InputError(
                f"{flag} is given {len(given)} times for {len(members)} sources. Give it once, or "
                "for each."
            )
    for at, band in enumerate(options.bands * (len(members) if len(options.bands) == 1 else 1)):
        path = Path(members[at].path)
        if path.is_dir() and not options.all_series:
            members[at] = replace(members[at], path=str(series_in_band(find_night(path), band)))
        # Given once, it is for those that do not know their own.
        members[at] = replace(members[at], band=band) if len(options.bands) > 1 else members[at]
    for at, text in enumerate(
        options.dilutions * (len(members) if len(options.dilutions) == 1 else 1)
    ):
        dilution, of_gaia = dilution_of(text, partial(open_member, members[at], campaign))
        members[at], notes = replace(members[at], dilution=dilution), notes + of_gaia
    shared_band = options.bands[0] if len(options.bands) == 1 else None
    settings = as_read(apply_flags(campaign.fit, flags), options.unit, shared_band)
    campaign = replace(
        campaign,
        members=tuple(members),
        fit=replace(settings, detrend=options.detrend or settings.detrend),
    )
    campaign = completed(campaign)
    return replace(campaign, fit=options.constrained(campaign.fit)), notes
