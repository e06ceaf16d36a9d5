"""The reports of magnitudes: the AAVSO's Extended format, and ALCDEF."""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.curves.colour_columns import standards_of, transforms_in_use
from nightcurve.engine.analysis.editing.checklist import retarget
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.export.reports import in_order, sound_rows
from nightcurve.engine.export.subject import Subject
from nightcurve.engine.formats.settings import ReportSettings
from nightcurve.engine.formats.submissions import aavso
from nightcurve.engine.formats.submissions.alcdef import alcdef_block
from nightcurve.engine.formats.submissions.filter_codes import transformable_band
from nightcurve.engine.formats.submissions.report import Report
from nightcurve.engine.lightcurve.ensemble import build_ensemble
from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.lightcurve.star_checks import outvoted, zero_point_offsets
from nightcurve.engine.lightcurve.table import of_star, stars
from nightcurve.engine.lightcurve.table_coordinates import table_position, table_site
from nightcurve.engine.lightcurve.transforms import (
    BandCurves,
    colour_shifts,
    ensemble_colour,
    sets_by_time,
)
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.series import separate_series
from nightcurve.engine.plotting.templates import brightest_comparisons

_ZERO_POINT = 25  # of instrumental magnitudes: VStar reads only those from -10 to 25
FAINTER_THAN = FindingKind(
    "fainter-than",
    "note",
    "The target is not detected in some rows, which are reported as limits or left out.",
)

TARGET_UNNAMED = FindingKind(
    "target-unnamed",
    "warning",
    "A further target has no name, and is left out of the report.",
    "Name it with {}.",
    ("--star-name",),
)
NAME_FROM_HEADER = FindingKind(
    "name-from-header",
    "note",
    "A report names the star by the header's OBJECT, which may be the field's name.",
    "If VSX has another, give {}.",
    ("--star",),
)
TRANSFORMED = FindingKind("transformed", "note", "Colour terms were applied to paired filters.")
NOT_TRANSFORMED = FindingKind(
    "not-transformed",
    "warning",
    "There are colour terms, but the comparisons' colours are unknown.",
)


@dataclass(frozen=True, eq=False)
class _Curve:
    """One star in one filter. `known` has the magnitudes of the comparisons that it is tied to."""

    subject: Subject
    settings: ReportSettings
    rows: aavso.Magnitudes
    known: dict[int, float]
    check: np.ndarray  # the check star's magnitudes, tied in the same way

    @property
    def in_band(self) -> BandCurves:
        band = transformable_band(self.settings.observation.filter) if self.known else ""
        target = np.where(self.rows.fainter_than, np.nan, self.rows.magnitude)
        colour = functools.partial(ensemble_colour, self.known, standards_of(self.subject.night))
        return BandCurves(band, self.rows.jd_utc, np.array([target, self.check]), colour)


def further_subjects(subject: Subject, targets: bool) -> list[Subject]:
    """Return the same star in the night's other filters and, with `targets`, each named target in
    all.

    The subject itself comes first, unless it is the sum of a colour camera's channels.
    """
    filters, seen = [subject], subject.given.observation
    if subject.night and seen.all_filters and not seen.filter:
        own = {"comp_name": "", "check_name": "", "chart": "", "exposure": None}
        given = replace(subject.given, observation=replace(seen, **own))  # type: ignore[arg-type]
        filters = [
            subject
            if folder == subject.source
            else _of_star(
                replace(
                    subject,
                    source=folder,
                    state=open_analysis(folder).state,
                    night=Night(folder),
                    given=given,
                ),
                subject.state.target,
                subject.settings.observation.star,
            )
            for folder in separate_series(subject.source)
        ]
    names = _further_names(subject) if targets and subject.is_first_target else {}
    return filters + [
        _of_star(each, number, name) for number, name in names.items() for each in filters
    ]


def _of_star(subject: Subject, number: int | None, name: str) -> Subject:
    state = subject.state
    if number and number != state.target:
        state = state.but(**retarget(state, number))
    return replace(subject, state=state, given=set_path(subject.given, "observation.star", name))


def _further_names(subject: Subject) -> dict[int, str]:
    """Return the further targets that have names, as given or from VSX."""
    targets = _further_targets(subject)
    names = {n: subject.aperture(n).name for n in targets if not subject.aperture(n).check}
    for text in subject.given.observation.star_names:
        found = re.fullmatch(r"\s*[Tt]?(\d{1,5})\s*=\s*(\S.*)", text)
        if not found or int(found[1]) not in targets:
            raise InputError(
                f"{excerpt(text)} names no further target.",
                "Give {} a further target and its name, as T3=RR Lyr.",
                ("--star-name",),
            )
        names[int(found[1])] = found[2]
    return {n: name for n, name in names.items() if name and n != subject.given.observation.check}


def _further_targets(subject: Subject) -> list[int]:
    # A night's table also shows refused comparisons as targets.
    placed = dict(enumerate(subject.night.apertures() if subject.night else (), 1))
    found = (
        s for s in stars(subject.state.table) if s.role == placed.get(s.number, s).role == "target"
    )
    return [star.number for star in found if star.number != subject.state.target]


def _check_star(subject: Subject) -> int | None:
    """Return the star asked for, the sequence's, or else a second target that has no name."""
    asked, names = (
        subject.given.observation.check,
        _further_names(subject) if subject.is_first_target else {},
    )
    if asked is None:
        spare = [number for number in _further_targets(subject) if number not in names]
        return min(spare, key=lambda number: not subject.aperture(number).check, default=None)
    if asked == subject.state.target or asked not in (star.number for star in stars(subject.table)):
        raise InputError(
            f"Aperture {asked} cannot be the check star.", "Give another with {}.", ("--check",)
        )
    return asked


def aavso_extended(subject: Subject) -> Report:
    """Return a report of every named target in every filter.

    Rows of different filters are grouped by time.
    """
    check, names = _check_star(subject), _further_names(subject) if subject.is_first_target else {}
    unnamed = [
        n
        for n in _further_targets(subject)
        if n != check and n not in names and not subject.aperture(n).check
    ]
    if unnamed and subject.is_first_target:
        said = f"Left out for want of a name: {listed([f'T{number}' for number in unnamed])}."
        subject.findings.append(TARGET_UNNAMED(said, stars=unnamed))
    if subject.star_is_assumed:
        said = f"The star's name, {subject.settings.observation.star}, is the header's OBJECT."
        subject.findings.append(NAME_FROM_HEADER(said))
    by_star: dict[int | None, list[_Curve]] = {}
    for each in further_subjects(subject, targets=True):
        by_star.setdefault(each.state.target, []).append(_measure(each, check))
    curves: list[_Curve] = []
    for own in by_star.values():
        last = max((int(c.rows.group.max()) for c in curves if c.rows.group is not None), default=0)
        curves += _transformed(_grouped(own, last)) if len(own) > 1 else own
    return aavso.joined_extended(
        [aavso.extended_report(curve.settings, curve.rows) for curve in curves]
    )


def alcdef_blocks(subject: Subject) -> Report:
    """Return a block for each filter.

    Without standards, magnitudes are those of the curve in use.
    """
    reports = []
    for each in further_subjects(subject, targets=False):
        state = each.state
        if state.target and set(state.magnitudes) & set(state.comparisons):
            rows = _measure(each, None).rows
        else:
            rows = _differential(each)
        if not (seen := ~rows.fainter_than).any():
            raise InputError("The target is detected in no row, so there is nothing to report.")
        rows = replace(
            rows, jd_utc=rows.jd_utc[seen], magnitude=rows.magnitude[seen], error=rows.error[seen]
        )
        reports.append(
            alcdef_block(
                each.settings,
                rows,
                table_position(each.table),
                table_site(each.table),
                finite_median(each.column("Phase_Angle")),
            )
        )
    return Report([line for report in reports for line in report.lines], reports[0].findings)


def _differential(subject: Subject) -> aavso.Magnitudes:
    points, target = subject.state.points(), subject.state.target
    usable = np.isfinite(subject.jd_utc) & (points.flux > 0) & sound_rows(subject, target or 1)
    rows = in_order(
        subject,
        subject.jd_utc,
        usable,
        "a time, or a target free of saturation, edges and passing stars",
    )
    flux, nothing = points.flux[rows], np.full(len(rows), np.nan)
    error = nothing if points.error is None else MAGNITUDES_PER_FRACTION * points.error[rows] / flux
    return aavso.Magnitudes(
        subject.jd_utc[rows], -2.5 * np.log10(flux), error, np.zeros(len(rows), bool), nothing,
        False, "ENSEMBLE", nothing, "", nothing, {},
    )  # fmt: skip


def _grouped(curves: list[_Curve], last: int) -> list[_Curve]:
    """Return the rows with one group number for each set of rows, counted on from `last`."""
    sets = sets_by_time([curve.rows.jd_utc for curve in curves])
    known = np.unique(np.concatenate([[-1], *sets]))
    groups = (np.where(own < 0, 0, last + np.searchsorted(known, own)) for own in sets)
    return [
        replace(curve, rows=replace(curve.rows, group=group))
        for curve, group in zip(curves, groups, strict=True)
    ]


def _transformed(curves: list[_Curve]) -> list[_Curve]:
    """Return the curves with each paired row transformed, by the first colour that serves."""
    subject = curves[0].subject
    wanted = subject.night and subject.given.observation.transform
    coefficients, profile = (
        transforms_in_use(subject.night) if subject.night and wanted else ({}, "")
    )
    shifts, unknown = colour_shifts([curve.in_band for curve in curves], coefficients)
    for colour in unknown:
        said = f"The comparisons' {colour} is unknown, so that colour transforms nothing."
        subject.findings.append(NOT_TRANSFORMED(said))
    if any(np.isfinite(shift[0]).any() for shift in shifts):
        source = f"the profile {profile}" if profile else "the night's settings"
        subject.findings.append(
            TRANSFORMED(f"Paired rows are transformed with the colour terms of {source}.")
        )
    return list(map(_shifted, curves, shifts))


def _shifted(curve: _Curve, shift: np.ndarray) -> _Curve:
    rows, (target, check) = curve.rows, np.nan_to_num(shift) * np.isfinite(shift[0])
    of_check = rows.check_magnitude + check * (rows.comparison == "ENSEMBLE")
    rows = replace(
        rows,
        magnitude=rows.magnitude + target,
        check_magnitude=of_check,
        transformed=np.isfinite(shift[0]),
    )
    return replace(curve, rows=rows)


def _catalogued(subject: Subject, number: int | None) -> float:
    magnitude = subject.state.magnitudes.get(number or 0, subject.aperture(number).magnitude)
    return np.nan if magnitude is None else magnitude


def _target(subject: Subject, report: str) -> int:
    if subject.state.target is None:
        raise InputError(f"{report} needs each star's Source-Sky column, and the table has none.")
    return subject.state.target


def _measure(subject: Subject, check: int | None) -> _Curve:
    """Return magnitudes against every comparison that has one, or else against the brightest."""
    target, state = _target(subject, "A report of magnitudes"), subject.state
    others = [number for number in state.comparisons if number not in (target, check)]
    mistaken = outvoted(zero_point_offsets(state.curves, state.magnitudes))
    known = {n: state.magnitudes[n] for n in others if n in state.magnitudes and n not in mistaken}
    used = list(known) or [n for n in brightest_comparisons(subject.table) if n in others][:1]
    if not used:
        raise InputError("Magnitudes need a comparison star. Choose one on the Light curve screen.")
    table = with_ensemble(subject.table, used, known or {used[0]: 0.0})

    def measured(number: int | None, quantity: str = "Source_AMag") -> np.ndarray:
        return of_star(table, quantity, number)

    single = used[0] if len(used) == 1 else None
    extras = {
        "VMAGINS": _instrumental(subject, target),
        "CREFMAG": np.full(len(subject.time), known.get(single or 0, np.nan)),
        "KMAGINS": _instrumental(subject, check),
        "KREFMAG": np.full(len(subject.time), _catalogued(subject, check)),
    }
    sound = sound_rows(subject, target) & (sound_rows(subject, single) if single else True)
    limits = _fainter_than(subject, known or {used[0]: 0.0})
    unseen = np.isfinite(limits)
    magnitude = np.where(unseen, limits, measured(target))
    usable = np.isfinite(subject.jd_utc) & (np.abs(magnitude) < 99) & sound
    if frames := state.curves.labels_of(unseen & usable):
        fate = (
            "are fainter-than limits" if known else "are left out, since a limit needs a standard"
        )
        said = f"The target is not detected in {counted(len(frames), 'row')}; they {fate}."
        subject.findings.append(FAINTER_THAN(said, frames))
    lacking = "a time, or a target and comparison free of saturation, edges and masked pixels"
    rows = in_order(subject, subject.jd_utc, usable, lacking)
    rows = rows if known else rows[~unseen[rows]]
    extras["VMAGINS"] = np.where(unseen, np.nan, extras["VMAGINS"])
    airmass = subject.column("AIRMASS")
    magnitudes = aavso.Magnitudes(
        jd_utc=subject.jd_utc[rows],
        magnitude=magnitude[rows],
        error=np.where(unseen, np.nan, measured(target, "Source_AMag_Err"))[rows],
        fainter_than=unseen[rows],
        airmass=np.where(airmass > 0.99, airmass, np.nan)[rows],
        standard=bool(known),
        comparison=f"C{single}" if single else "ENSEMBLE",
        comparison_magnitude=_instrumental(subject, single)[rows],
        check=next((star.name for star in stars(subject.table) if star.number == check), ""),
        check_magnitude=(_instrumental(subject, check) if single else measured(check))[rows],
        extras={key: values[rows] for key, values in extras.items()},
    )
    settings = subject.settings
    if single and not settings.observation.comp_name:
        settings = set_path(settings, "observation.comp_name", subject.aperture(single).name)
    if check and not settings.observation.check_name:
        settings = set_path(settings, "observation.check_name", subject.aperture(check).name)
    return _Curve(subject, settings, magnitudes, known, measured(check)[rows])


def _fainter_than(subject: Subject, standards: dict[int, float]) -> np.ndarray:
    """Return the limiting magnitude of each row in which the target is not detected; NaN in the
    others.

    The limit is three times the noise above the counts that were measured, or above zero.
    """
    curves = subject.state.curves
    line = curves.targets[0]
    ensemble = build_ensemble(curves.counts, standards)
    counted_in = [
        n for n, on in zip(curves.counts.numbers, ensemble.present, strict=True) if on.any()
    ]
    flux = sum(10 ** (-0.4 * standards[number]) for number in counted_in)
    counts = np.maximum(curves.counts.net[line], 0) + 3 * curves.noise(line)
    with np.errstate(all="ignore"):
        limits = -2.5 * np.log10(flux * counts / ensemble.total()[0])
    return np.where(curves.detected(line), np.nan, limits)


def _instrumental(subject: Subject, number: int | None) -> np.ndarray:
    exposure = subject.column("EXPTIME")
    exposure = np.where(exposure > 0, exposure, subject.settings.observation.exposure or 1)
    with np.errstate(all="ignore"):
        return _ZERO_POINT - MAGNITUDES_PER_FRACTION * np.log(
            subject.of_star("Source-Sky", number) / exposure
        )
