"""A worker's job: reduce one target's night as any night is, and read what the logbook keeps."""

import json
import math
import shutil
import sqlite3
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.curves.colour_columns import transforms_in_use
from nightcurve.engine.analysis.state import State
from nightcurve.engine.catalogues.wcs_check import WCS_UNCONFIRMED
from nightcurve.engine.common.archives import is_file
from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.network import looking_up
from nightcurve.engine.common.schema import set_path, to_mapping
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.frames.listing import write_frame_list
from nightcurve.engine.lightcurve.airmass_trend import FOLLOWS_AIRMASS
from nightcurve.engine.lightcurve.ensemble import crosses_masked_pixel
from nightcurve.engine.lightcurve.star_checks import TARGET_ABSENT, TARGET_FADES
from nightcurve.engine.lightcurve.star_curves import DETECTION
from nightcurve.engine.lightcurve.table import optional_numbers
from nightcurve.engine.logbook.first_night import is_blended, stars_to_fix
from nightcurve.engine.logbook.fixed_stars import TIGHT, FixedStars
from nightcurve.engine.logbook.long_curve import FilterCounts
from nightcurve.engine.logbook.night_results import night_result
from nightcurve.engine.logbook.patterns import StarPattern, find_pattern, pattern_of
from nightcurve.engine.logbook.target_list import ListedTarget
from nightcurve.engine.logbook.visit_records import (
    FRAME_LIST,
    StarPlaces,
    VisitResult,
    night_stamps,
)
from nightcurve.engine.night.control import is_running
from nightcurve.engine.night.folder import FRAMES_AWAY, FRAMES_MISSING, Night
from nightcurve.engine.night.series import separate_series
from nightcurve.engine.night.settings import NO_FILTER, NightSettings
from nightcurve.engine.night.settings_file import is_night, save_planet
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.reduction.lights.blended_targets import TARGET_OFF_STAR
from nightcurve.engine.reduction.methods.quietest_radius import UNSEEN_FLOOR
from nightcurve.engine.reduction.plan.aperture_placement import NO_STAR_AT_APERTURE, NOT_CENTROIDED
from nightcurve.engine.reduction.plan.standard_stars import NO_SEQUENCE
from nightcurve.engine.sky.positions import precise
from nightcurve.engine.sky.target import Target

_COLUMNS = ("JD_UTC", "BJD_TDB", "AIRMASS", "FWHM_Mean")
_OF_A_FADED_STAR = (NO_STAR_AT_APERTURE.code, NOT_CENTROIDED.code, WCS_UNCONFIRMED.code)
_BLEND_LADDER = (1, 1.4, 2)  # of the tightest radius
_FULL_DISK = 50e6  # bytes left


@dataclass(frozen=True)
class VisitJob:
    """Without `files`, the night is only read again."""

    id: int
    folder: Path
    target: ListedTarget
    fixed: FixedStars | None
    placing: StarPlaces
    files: tuple[Path, ...]
    reference: Path | None
    settings: NightSettings
    avoided: tuple[float, ...] = ()  # RA, Dec pairs of the other targets, which vary
    online: bool = False


@dataclass(frozen=True)
class VisitOutcome:
    """`own` are the stars that this night would fix. The `series` are of those that are fixed."""

    result: VisitResult
    series: list[FilterCounts]
    own: FixedStars | None
    entry: ListedTarget
    stamps: str
    set_aside: tuple[str, ...] = ()


@dataclass(frozen=True)
class VisitFailure:
    """It is `passing` if the next run may do better with nothing changed."""

    message: str
    passing: bool


def process_visit(job: VisitJob) -> VisitOutcome | VisitFailure:
    """Reduce and read one night. It may be run again after any interruption, and never raises."""
    try:
        with looking_up(job.online):
            if job.files and not _reduce(job):
                return VisitFailure("It was stopped.", True)
            return _read(job)
    except (InputError, OSError, sqlite3.Error) as error:
        causes = (error, error.__context__)
        passing = any(isinstance(each, OSError | sqlite3.OperationalError) for each in causes)
        with suppress(OSError):
            passing |= is_running(job.folder) or shutil.disk_usage(job.folder).free < _FULL_DISK
        return VisitFailure(message_of(error), passing)
    except Exception as error:  # one night's surprise must not cost the others
        return VisitFailure(f"Unexpected error: {error!r}", False)


def _reduce(job: VisitJob) -> bool:
    """Return whether it came to its end."""
    from nightcurve.engine.reduction.lights.night_masters import MASTERS_FOLDER
    from nightcurve.engine.reduction.lights.night_self_dark import SELF_DARK_FILE
    from nightcurve.engine.reduction.pipeline import reduce_night

    write_frame_list(job.folder / FRAME_LIST, job.files)
    # What a person has since changed in the night stays.
    settings = Night(job.folder).settings() if is_night(job.folder) else _new_settings(job)
    settings = set_path(settings, "frames.source", str(job.folder / FRAME_LIST))
    if job.reference and not is_file(settings.frames.reference):
        settings = set_path(settings, "frames.reference", str(job.reference))
    settings = set_path(settings, "run.watch", False)
    outcome = reduce_night(settings, job.folder)
    if not (job.fixed or outcome.stopped) and is_blended(plan := Night(job.folder).plan()):
        # The first night must be measured as the later ones will be.
        outcome = reduce_night(_for_a_blend(settings, plan.ladder[0]), job.folder)
    # A set of masters for each target of each night would outgrow the frames themselves.
    for path in job.folder.glob(f"**/{MASTERS_FOLDER}/**/*.fits"):
        if not path.match(SELF_DARK_FILE):
            path.unlink()
    entry = job.target
    if entry.kind == "planet" and entry.period:
        known = Night(job.folder).planet()
        known = known if known.name else Target(entry.name, source="the list of targets")
        planet = replace(known, period=entry.period, epoch=entry.epoch or known.epoch)
        save_planet(job.folder, to_mapping(planet))
    return not outcome.stopped


def _new_settings(job: VisitJob) -> NightSettings:
    entry, base = job.target, job.settings
    apertures = _apertures(job)
    moves, is_planet = entry.kind == "asteroid", entry.kind == "planet"
    must_be_named = not (apertures or entry.coords) or (is_planet and not entry.period)
    target = replace(
        base.target,
        name=entry.name if must_be_named and not (moves and apertures) else "",
        coords=precise(entry.coords) if entry.coords and not moves else "",
        kind=entry.kind or "variable",
        moving=moves,
        may_fade=bool(job.fixed) and not is_planet,
        sequence="none" if job.fixed or is_planet else base.target.sequence,
    )
    if entry.template:
        photometry = replace(base.photometry, method="subtraction", template=entry.template)
        base = replace(base, photometry=photometry)
    if job.fixed and job.fixed.blend_radius:
        base = _for_a_blend(base, job.fixed.blend_radius)
    return replace(base, target=target, apertures=apertures)


def _for_a_blend(settings: NightSettings, radius: float) -> NightSettings:
    """Return settings that keep a neighbour out alike on every night, unless a person chose."""
    own = settings.photometry
    if own.method != "auto" or own.template or own.radii or own.extra_radii or own.crowded is False:
        return settings
    extra = tuple(round(radius * factor, 1) for factor in _BLEND_LADDER)
    return replace(settings, photometry=replace(own, crowded=True, extra_radii=extra))


def _apertures(job: VisitJob) -> tuple[Aperture, ...]:
    """Return the target, and those of its fixed stars that are on the frame."""
    places = (np.reshape(job.placing.places, (-1, 2)) + 1).round(2).tolist()
    is_held = job.fixed and job.fixed.blend_radius  # a centroid would slide to its neighbour
    apertures = [Aperture(x, y, role="target", centroid=not is_held) for x, y in places[:1]]
    for (x, y), star in zip(places[1:], job.fixed.stars if job.fixed else (), strict=False):
        if x > 0:
            apertures.append(Aperture(x, y, candidate=True, name=star.name))
    return tuple(apertures)


def _read(job: VisitJob) -> VisitOutcome:
    main = Night(job.folder)
    nights = [Night(folder) for folder in separate_series(job.folder)]
    states = [open_analysis(night.folder).state for night in nights]
    plan = main.plan()
    pattern = pattern_of(plan.field.xy, plan.fwhm, plan.shape, plan.wcs)
    own = None if job.fixed else stars_to_fix(nights[0], states, pattern, job.avoided)
    places = own.xy if own else _places(job, main, pattern)
    terms = json.dumps(transforms_in_use(main)[0])
    fixed = own or job.fixed
    assert fixed
    series = [
        _counts(night, state, fixed, places, terms)
        for night, state in zip(nights, states, strict=True)
    ]
    has_other_light = any(each.is_off_star and _has_light(each) for each in series)
    if own:
        own = replace(own, is_off_star=has_other_light)
    result = night_result(job.target.kind, nights, states)
    findings = [
        _for_a_logbook(each, job, has_other_light)
        for each in (*job.placing.findings, *result.findings)
    ]
    if job.target.colour is None or series[0].second_order is None:
        findings = [_uncorrected(each, job) for each in findings]
    # Frames are archived in the ordinary course of things.
    kept = (each for each in findings if each.code not in (FRAMES_AWAY.code, FRAMES_MISSING.code))
    result = replace(result, findings=tuple(dict.fromkeys(kept)))
    if own and job.target.kind != "asteroid":
        _check_first_night(own, result)
    set_aside = {label for each in (main, *nights) for label in each.skipped()}
    stamps = night_stamps(job.folder)
    return VisitOutcome(result, series, own, _entry(job, main), stamps, tuple(set_aside))


def _at_apertures(night: Night, state: State, fixed: FixedStars) -> tuple[State, State]:
    """Return the state that gives the night's curve, and the one that ties it to other nights.

    A radius that a person gave for the target comes first, and then one given for this night.
    """
    plan, target = night.plan(), night.plan().targets[0]

    def at(radius: float) -> State:
        return state.but(radius=plan.ladder[plan.nearest_radius(radius)])

    if fixed.aperture:
        return (given := at(fixed.aperture * plan.seeing)), given
    if plan.photometry.radii or state.choices.radius or plan.moves[target]:
        return state, state
    shared = fixed.radius_for(plan.shape)
    # Where the stars' shapes differ, only a wide aperture holds the same share on every night.
    tie = at(shared or plan.ladder[plan.usual_radius])
    if shared and fixed.blend_radius:
        return tie, tie
    line = tie.curves.counts.numbers.index(target + 1)
    if np.nansum((tie.curves.counts.net[line] / tie.curves.noise(line)) ** 2) > UNSEEN_FLOOR**-2:
        return state, tie
    # A faint target would lose more to the sky's noise than a shared radius gains.
    return state, at(min(shared, TIGHT * plan.seeing)) if shared else state


def _check_first_night(own: FixedStars, result: VisitResult) -> None:
    """Every later night will be tied to it, so one that may have missed its star is refused."""
    for each in result.findings:
        if each.code == TARGET_ABSENT.code and each.level == "blocker":
            raise InputError(f"There is no star where the target should be. {each.evidence}")
    if not own.stars:
        raise InputError("The field has no star that can serve as a comparison.")


def _entry(job: VisitJob, night: Night) -> ListedTarget:
    """Return the target's entry with the position that the night found for it."""
    from nightcurve.engine.reduction.plan.target_and_site import target_position

    entry = job.target
    if entry.coords or entry.kind == "asteroid":
        return entry
    found = target_position(night.settings(), night.plan())
    return replace(entry, ra=found.ra, dec=found.dec) if found else entry


def _uncorrected(finding: Finding, job: VisitJob) -> Finding:
    """Return a variable's trend with airmass as a warning, since nothing will detrend it."""
    if finding.code != FOLLOWS_AIRMASS.code or job.target.kind == "planet":
        return finding
    remedy = "If that is why, give its B-V in the list of targets, and K2 among the transforms."
    return replace(finding.remedied(remedy), level="warning")


def _has_light(counts: FilterCounts) -> bool:
    return finite_median(counts.net[0] / counts.error[0]) >= DETECTION


def _for_a_logbook(finding: Finding, job: VisitJob, has_other_light: bool) -> Finding:
    """Return a night's finding in the light of what the logbook knows.

    Where the stars or a plate solution fix its place, a variable that is not there has faded. If a
    neighbour's light is left in its aperture, it must once have been seen at that place.
    """
    if finding.code == NO_SEQUENCE.code:
        later = "Magnitudes are differences until `nightcurve logbook` is given {} and {}."
        return replace(finding, level="note", remedy=later, settings=("--target", "--sequence"))
    is_placed = job.fixed is not None or (
        not job.placing.places and job.placing.reference is not None
    )
    if job.target.kind not in ("", "variable") or finding.stars not in ((), (1,)):
        return finding
    as_limits = finding.remedied("Those points are fainter-than limits.")
    if finding.code == TARGET_OFF_STAR.code and has_other_light:
        was_seen = job.fixed and not job.fixed.is_off_star
        return replace(as_limits, level="warning") if was_seen else finding
    if is_placed and finding.code in (TARGET_ABSENT.code, TARGET_FADES.code, TARGET_OFF_STAR.code):
        return replace(as_limits, level="note")
    if job.fixed and finding.code in _OF_A_FADED_STAR:
        return replace(finding, level="note")
    return finding


def _places(job: VisitJob, night: Night, pattern: StarPattern) -> np.ndarray:
    """Return where the target and its fixed stars lie in the night's reference frame."""
    assert job.fixed
    plan, given = night.plan(), np.reshape(job.placing.places, (-1, 2))
    target = plan.apertures[plan.targets[0]].xy
    reach = max(5.0, 1.5 * plan.fwhm)
    if len(given) == len(job.fixed.xy) and math.dist(given[0], target) <= reach:
        return given
    match = find_pattern(job.fixed.pattern, pattern, any_scale=True)
    if match and math.dist((places := match.carry(job.fixed.xy))[0], target) <= reach:
        return places
    raise InputError(
        f"The target of {job.folder} is not the star of {job.target.name}'s other nights. Put its "
        "aperture back, and reduce that night again."
    )


def _counts(
    night: Night, state: State, fixed: FixedStars, places: np.ndarray, terms: str
) -> FilterCounts:
    """Return the rows that are not masked, with a line for each of the `places`."""
    own, state = _at_apertures(night, state, fixed)
    plan, curves = night.plan(), state.curves
    counts, table = curves.counts, curves.table
    xy = np.array([plan.apertures[number - 1].xy for number in counts.numbers])
    apart = np.linalg.norm(places[:, None] - xy, axis=2)
    lines, found = apart.argmin(axis=1), apart.min(axis=1) <= max(3.0, plan.fwhm)
    lines[0], found[0] = counts.numbers.index(plan.targets[0] + 1), True
    found[1:] &= lines[1:] != lines[0]
    sound = np.array(
        [counts.usable[line] & ~crosses_masked_pixel(counts.flags[line]) for line in lines]
    )
    exposure = optional_numbers(table, "EXPTIME")
    rate = np.where(sound & found[:, None], 1 / np.where(exposure > 0, exposure, 1), np.nan)
    error = counts.error[lines]
    error[0] = curves.noise(lines[0])
    columns: list[Any] = [optional_numbers(table, name) for name in _COLUMNS]
    columns += [(each * rate).astype(np.float32) for each in (counts.net[lines], error)]
    of_target = (each for each in state.findings if plan.targets[0] + 1 in each.stars)
    columns.append(any(each.code == TARGET_OFF_STAR.code for each in of_target))
    columns.append(_own_curve(own, lines[0], lines[1:][found[1:] & fixed.dropped]))
    return FilterCounts(night.band() or NO_FILTER, terms, *columns)


def _own_curve(state: State, line: int, dropped: np.ndarray) -> np.ndarray:
    """Return a star's flux and error [2, row] as its night shows them, less the dropped stars."""
    curves = state.curves
    used = np.setdiff1d(curves.comparisons, [line, *dropped])
    if not len(used):
        return np.empty((2, 0))
    own = replace(curves, comparisons=used, weighted=state.weighted)
    flux, error = own.relative(line)
    with np.errstate(all="ignore"):
        return np.array([flux, error * curves.noise(line) / curves.counts.error[line]])
