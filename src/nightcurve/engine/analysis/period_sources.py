"""Nights and tables as the datasets of a period search."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.analysis.campaign import Campaign
from nightcurve.engine.analysis.edits import single_points
from nightcurve.engine.analysis.members import member_names, read_member
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, grouped
from nightcurve.engine.lightcurve.dataset import Dataset
from nightcurve.engine.lightcurve.table import (
    flag_bits,
    match_column,
    optional_numbers,
    star_number,
)
from nightcurve.engine.lightcurve.time_columns import EMITTED
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.plotting.settings import CurveSettings

SCALES_MIXED = FindingKind(
    "scales-mixed",
    "warning",
    "The sources' times are on different scales, which may be minutes apart.",
    "Give {} to bring them to BJD_TDB.",
    ("--coords",),
)
AS_MEASURED = CurveSettings(mode="detrend", detrend=())


@dataclass(frozen=True, eq=False)
class PeriodSources:
    """`standard` has the same datasets on the scale of standard magnitudes, if all have those."""

    datasets: tuple[Dataset, ...]
    column: str
    moving: bool = False
    findings: tuple[Finding, ...] = ()
    standard: tuple[Dataset, ...] = ()

    @property
    def scale(self) -> str:
        return self.datasets[0].scale


def sources_of_state(
    state: State, settings: CurveSettings, name: str = "", band: str = ""
) -> PeriodSources:
    """One curve, as its settings detrend and flatten it, without the passes over stars.

    Each block of an ALCDEF file is a dataset, since each has its own zero point.
    """
    if not settings.y:
        state.points()  # raises the message that says why there is no flux
    curve = single_points(state, replace(settings, normalise="all"))
    star = star_number(curve.column) or 0
    flags = flag_bits(optional_numbers(state.table, f"Flags_T{star}"))[curve.rows]
    used = curve.used & (flags & int(Flag.STAR_PASS) == 0)
    blocks = np.nan_to_num(optional_numbers(state.table, "ALCDEF_Block"))[curve.rows]

    def split(flux: np.ndarray, error: np.ndarray | None) -> Iterator[Dataset]:
        for block in np.unique(blocks[used]):
            own = used & (blocks == block)
            errors = None if error is None else error[own]
            yield Dataset(
                name, curve.time[own], flux[own], errors, band=band, scale=state.time_scale
            )

    standard: tuple[Dataset, ...] = ()
    if apparent := match_column(state.table, f"Source_AMag_T{star}"):
        flux = 10 ** (-0.4 * state.table[apparent][curve.rows])
        standard = tuple(split(flux, None if curve.error is None else flux * curve.error / curve.y))
    if not (datasets := tuple(split(curve.y, curve.error))):
        raise InputError(f"{curve.column} has no points. Restore some, or choose another column.")
    return PeriodSources(
        datasets,
        curve.column,
        EMITTED in state.table or state.measurements.kind == "asteroid",
        standard=standard,
    )


def sources_of_campaign(campaign: Campaign, settings: CurveSettings = AS_MEASURED) -> PeriodSources:
    """Every filter of every member that is used, with its own masks and stars."""
    members = [member for member in campaign.members if member.used]
    if not members:
        raise InputError("There are no nights or tables to search. Add some.")
    reading = replace(
        campaign, fit=replace(campaign.fit, period=None, red_noise=False, detrend=("none",))
    )
    parts, findings = [], []
    for member, name in zip(members, member_names(members), strict=True):
        data = read_member(member, name, reading)
        findings += [
            replace(found, evidence=f"{name}: {found.evidence}") for found in data.findings
        ]
        for dataset, state in zip(data.datasets, data.states, strict=True):
            if np.isfinite(dataset.flux).sum() > 1 or len(data.datasets) == 1:
                parts.append(sources_of_state(state, settings, dataset.source, dataset.band))
    datasets = tuple(each for part in parts for each in part.datasets)
    if len(scales := list(dict.fromkeys(each.scale for each in datasets))) > 1:
        findings.append(SCALES_MIXED(f"The times are {' and '.join(scales)}."))
    standard = (
        tuple(each for part in parts for each in part.standard)
        if all(part.standard for part in parts)
        else ()
    )
    moving = any(part.moving for part in parts)
    return PeriodSources(datasets, parts[0].column, moving, tuple(grouped(findings)), standard)
