"""A campaign's joint fit as numbers and as text, for the commands and the screen alike."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.campaign import Campaign, Member, load_campaign
from nightcurve.engine.analysis.fit_results import DERIVED_LABELS, Summary, check_chain
from nightcurve.engine.analysis.members import MemberData, member_names, own_settings, read_member
from nightcurve.engine.analysis.stored_chain import StoredChain, load_chain
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed, tally, worst_first
from nightcurve.engine.common.formatting import aligned, counted, with_error
from nightcurve.engine.common.undo import merged
from nightcurve.engine.sky.positions import separation
from nightcurve.engine.transit.assessment import FALSE_ALARM_LIMIT
from nightcurve.engine.transit.joint_checks import check_joint, significance
from nightcurve.engine.transit.joint_fit import JointFit, band_key, fit_jointly, time_key
from nightcurve.engine.transit.mcmc import Posterior
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings

TARGETS_DIFFER = FindingKind(
    "targets-differ",
    "blocker",
    "The members of a campaign are of different stars.",
    "Leave out those that are not of this planet.",
)
REGRESSOR_LACKING = FindingKind(
    "regressor-lacking",
    "warning",
    "A member of a campaign lacks a regressor that the others have.",
)
BAND_UNKNOWN = FindingKind(
    "band-unknown",
    "warning",
    "A joint fit does not know each dataset's filter.",
    "Give {} once for each source.",
    ("--band",),
)

_SHAPE = ("rp_rs", "a_rs", "b", "inclination")
MEMBER_HEADINGS = ("Dataset", "Band", "Points", "RMS, ppt", "With")


def chain_path(campaign_file: Path) -> Path:
    return campaign_file.with_name(f"{campaign_file.name}.npz")


@dataclass(frozen=True, eq=False)
class CampaignResult:
    fit: JointFit
    members: tuple[Member, ...]  # of each dataset
    of_members: tuple[Finding, ...]
    chain: StoredChain | None = None

    @cached_property
    def posterior(self) -> Posterior | None:
        return self.chain.posterior if self.chain and self.chain.is_of(self.fit) else None

    def value(self, name: str) -> float:
        return self.fit.values[name]

    def error(self, name: str) -> float:
        error = self.fit.errors[name]
        return self.posterior.error(name) if self.posterior and error > 0 else error

    def text(self, name: str) -> str:
        _, factor, unit = DERIVED_LABELS.get(
            name, ("", 1, {"inclination": "deg", "period": "d"}.get(name, ""))
        )
        value, error = self.value(name) * factor, self.error(name) * factor
        shown = f"{value:.10g}" if name == "period" and not error > 0 else with_error(value, error)
        return shown if shown == "-" else f"{shown} {unit}".strip()

    @property
    def time_scale(self) -> str:
        scales = {dataset.scale for dataset in self.fit.datasets}
        return scales.pop() if len(scales) == 1 else "mixed"

    @cached_property
    def significance(self) -> tuple[float, float]:
        return significance(self.fit)

    @property
    def detected(self) -> bool:
        return self.significance[1] < FALSE_ALARM_LIMIT

    @cached_property
    def findings(self) -> list[Finding]:
        return worst_first(
            [*check_joint(self.fit), *self.of_members, *check_chain(self.chain, self.posterior)]
        )

    @property
    def verdict(self) -> str:
        word = "Transit detected" if self.detected else "No transit detected"
        if blockers := list(
            dict.fromkeys(found.code for found in self.findings if found.level == "blocker")
        ):
            word = f"Probably wrong ({listed(blockers)})"
        return (
            f"{word}: S/N {self.significance[0]:.1f} in "
            f"{counted(len(self.fit.timing_weights), 'transit')}"
        )

    @property
    def statistics(self) -> str:
        fit = self.fit
        dof = max(fit.count() - fit.parameter_count, 1)
        return (
            f"RMS {fit.rms_ppt():.2f} ppt  χ²/dof {fit.chi2 / dof:.2f}  BIC {self.bic:.1f}  n "
            f"{fit.count()}"
        )

    @property
    def bic(self) -> float:
        return self.fit.chi2 + self.fit.parameter_count * math.log(self.fit.count())

    @cached_property
    def chromaticity(self) -> float:
        """The chance that one Rp/R* for all bands would scatter as much; NaN if they have one."""
        from scipy.special import chdtrc

        keys = [band_key("rp_rs", band) for band in self.fit.problem.bands]
        if not (self.fit.problem.joint.depth_by_band and len(keys) > 1 and self.error(keys[0]) > 0):
            return math.nan
        samples = self.posterior.samples if self.posterior else self.fit.drawn
        spread = np.atleast_2d(np.cov(np.diff([samples[key] for key in keys], axis=0)))
        steps = np.diff([self.value(key) for key in keys])
        return float(chdtrc(len(steps), steps @ np.linalg.pinv(spread) @ steps))

    def parameter_rows(self, brief: bool = False) -> list[tuple[str, str]]:
        problem = self.fit.problem
        rows = [
            ("Period", self.text("period")),
            ("Tc", self.text("tc") + f" {self.time_scale}" * (not brief)),
        ]
        if math.isfinite(self.chromaticity):
            rows += [
                (f"Rp/R* {band or '?'}", self.text(band_key("rp_rs", band)))
                for band in problem.bands
            ]
            rows.append(
                ("Same?" if brief else "Same in all bands", f"chance {self.chromaticity:.2g}")
            )
        rows[2:2] = [("", self.time_scale)] * brief
        shape = _SHAPE[math.isfinite(self.chromaticity) : 3 if brief else 4]
        rows += [(PARAMETERS[name], self.text(name)) for name in shape]
        if not brief:
            rows += [
                (
                    f"u1, u2 {band}".strip(),
                    ", ".join(self.text(band_key(name, band)) for name in ("u1", "u2")),
                )
                for band in problem.bands
            ]
        derived = [(label, self.text(name)) for name, (label, _, _) in DERIVED_LABELS.items()]
        rows += [row for row in derived[: 2 if brief else None] if row[1] != "-"]
        method = (
            self.posterior.method if self.posterior else "covariance, with each night's own noise"
        )
        return [
            *rows,
            ("Errors", method.partition(" (" if self.posterior else ",")[0] if brief else method),
        ]

    def dataset_row(self, at: int) -> tuple[str, ...]:
        """The cells under `MEMBER_HEADINGS`."""
        fit, dataset = self.fit, self.fit.datasets[at]
        terms = [*dataset.regressors, *[f"{dataset.exposure:g} s"] * bool(dataset.exposure)]
        terms += [f"dilution {dataset.dilution:.3g}"] * bool(dataset.dilution)
        terms += [f"errors ×{dataset.widening:.1f}"] * (dataset.widening > 1.05)
        return (
            dataset.source,
            dataset.band or "?",
            f"{fit.count(at):6}",
            f"{fit.rms_ppt(at):8.2f}",
            ", ".join(terms),
        )

    def mid_times(self) -> list[dict[str, Any]]:
        """Of the transits that have one of their own. Cycles count from Tc."""
        return [
            {
                "cycle": cycle - self.fit.cycle,
                "tc": self.value(time_key(cycle)),
                "tc_err": self.error(time_key(cycle)),
            }
            for cycle in self.fit.problem.own_times
        ]


def completed(campaign: Campaign) -> Campaign:
    """With a member's period, priors and host star, if it has no period of its own."""
    if campaign.fit.period:
        return campaign
    return replace(campaign, fit=merged(FitSettings(), campaign.fit, own_settings(campaign)))


def fit_campaign(campaign: Campaign, chain: StoredChain | None = None) -> CampaignResult:
    """The one result of a campaign."""
    campaign = completed(campaign)
    named = [
        (member, name)
        for member, name in zip(campaign.members, member_names(campaign.members), strict=True)
        if member.used
    ]
    if not named:
        raise InputError("The campaign has no member in use. Add a night or a table.")
    readings = {name: read_member(member, name, campaign) for member, name in named}
    for regressor in campaign.fit.detrend:
        if all(regressor in reading.lacking for reading in readings.values()):
            raise InputError(f"No member has a column {regressor!r} to detrend by. Check its name.")
    datasets = [dataset for reading in readings.values() for dataset in reading.datasets]
    members = tuple(member for member, name in named for _ in readings[name].datasets)
    fit = fit_jointly(datasets, campaign.fit, campaign.joint)
    return CampaignResult(
        fit, members, (*_check_members(readings, fit), *_gathered(readings)), chain
    )


def _check_members(readings: dict[str, MemberData], fit: JointFit) -> Iterator[Finding]:
    placed = [(name, reading.position) for name, reading in readings.items() if reading.position]
    # A table may hold the telescope's pointing in place of the star's position.
    if far := [name for name, position in placed if separation(position, placed[0][1]) > 1]:
        yield TARGETS_DIFFER(f"{listed(far)}: over a degree from the target of {placed[0][0]}.")
    if lacking := {name: reading.lacking for name, reading in readings.items() if reading.lacking}:
        columns = listed(list(dict.fromkeys(each for names in lacking.values() for each in names)))
        yield REGRESSOR_LACKING(
            f"There is no {columns} in {listed(list(lacking))}, which is fitted without."
        )
    if len(fit.problem.bands) > 1 and (
        unknown := [each.source for each in fit.datasets if not each.band]
    ):
        yield BAND_UNKNOWN(
            f"The filter of {listed(unknown)} is unknown, and counts as one of its own."
        )
    if fit.problem.joint.depth_by_band and len(fit.problem.bands) == 1:
        yield BAND_UNKNOWN("Rp/R* cannot go by band: the datasets have one filter, or name none.")


def _gathered(readings: dict[str, MemberData]) -> Iterator[Finding]:
    """The members' own findings. One that several share is given once."""
    holders: dict[Finding, list[str]] = {}
    for name, reading in readings.items():
        for found in reading.findings:
            holders.setdefault(replace(found, frames=(), stars=()), []).append(name)
    for found, names in holders.items():
        who = "Every member" if len(names) == len(readings) > 1 else listed(names, 2)
        yield replace(found, evidence=f"{who}: {found.evidence}")


def campaign_summary(result: CampaignResult) -> Summary:
    """What `fit` prints for several sources."""
    fit = result.fit
    rows = [MEMBER_HEADINGS, *map(result.dataset_row, range(len(fit.datasets)))]
    parts: list[Sequence[str]] = [[result.verdict], aligned(result.parameter_rows()), aligned(rows)]
    if times := result.mid_times():
        parts.append(
            aligned(
                [
                    ("Cycle", "Mid-time"),
                    *((each["cycle"], with_error(each["tc"], each["tc_err"])) for each in times),
                ]
            )
        )
    return Summary(
        _data(result), "\n\n".join(map("\n".join, [*parts, [result.statistics]])), result.findings
    )


def campaign_check(path: Path) -> Summary:
    """What `check` prints for a campaign's file."""
    result = fit_campaign(load_campaign(path), load_chain(chain_path(path)))
    data = {"points": result.fit.count(), "rms_ppt": result.fit.rms_ppt()}
    return Summary(data, f"{result.statistics}\n\n{tally(result.findings)}", result.findings)


def _data(result: CampaignResult) -> dict[str, Any]:
    fit, chain = result.fit, result.posterior

    def with_errors(names: Sequence[str], band: str = "") -> dict[str, float]:
        pairs = ((name, band_key(name, band)) for name in names)
        return {
            key: value
            for name, own in pairs
            for key, value in ((name, result.value(own)), (f"{name}_err", result.error(own)))
        }

    datasets = [
        {
            "source": member.path,
            "band": each.band or None,
            "n": fit.count(at),
            "rms_ppt": fit.rms_ppt(at),
            "detrend": list(each.regressors),
            "dilution": each.dilution,
            "exposure": each.exposure,
            "widening": each.widening,
            "time_scale": each.scale,
        }
        for at, (member, each) in enumerate(zip(result.members, fit.datasets, strict=True))
    ]
    return with_errors(("tc", "period", *_SHAPE, "u1", "u2", *DERIVED_LABELS)) | {
        "time_scale": result.time_scale,
        "rms_ppt": fit.rms_ppt(),
        "chi2": fit.chi2,
        "dof": fit.count() - fit.parameter_count,
        "bic": result.bic,
        "n": fit.count(),
        "detected": result.detected,
        "snr": result.significance[0],
        "false_alarm": result.significance[1],
        "converged": fit.converged,
        "datasets": datasets,
        "bands": [
            {"band": band or None} | with_errors(("rp_rs", "u1", "u2"), band)
            for band in fit.problem.bands
        ],
        "same_depth_chance": result.chromaticity,
        "mid_times": result.mid_times(),
        "mcmc": chain and chain.as_data(),
    }
