"""Finding out who the target is, and where on the reference frame."""

import math
import re
import time
from dataclasses import dataclass, replace

from nightcurve.engine.astrometry.settings import SolveSettings
from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.network import ServiceError
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.frames.frame_info import FrameInfo, read_info
from nightcurve.engine.frames.timing import read_timing
from nightcurve.engine.night.settings import VARYING_KINDS, NightSettings
from nightcurve.engine.photometry.detector_limits import LINEAR_SHARE, infer_detector
from nightcurve.engine.photometry.saturation import CLIPPING_FOUND, blurred_ceiling
from nightcurve.engine.photometry.settings import Detector
from nightcurve.engine.reduction.lights.reference_frame import Reference, raw_peaks
from nightcurve.engine.reduction.lights.series_lights import Lights
from nightcurve.engine.reduction.plan.aperture_placement import (
    Wanted,
    first_target,
    wanted_apertures,
)
from nightcurve.engine.reduction.plan.moving_target import sky_path_for
from nightcurve.engine.reduction.plan.target_identification import (
    identify_target,
    read_clues,
)
from nightcurve.engine.reduction.plan.transit_finding import star_by_transit
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sky_path import SkyPath
from nightcurve.engine.sky.target import Target

NAME_NOT_FOUND = FindingKind(
    "name-not-found",
    "warning",
    "The target's name could not be looked up, so its given position is used alone.",
    "For its ephemeris, give {} once the name can be found.",
    ("--remeasure",),
)
NO_EPHEMERIS = FindingKind(
    "no-ephemeris",
    "warning",
    "The target was found, but not as a planet with an ephemeris.",
    "Check the name, or give {}.",
    ("--period",),
)
BODY_NAMED = FindingKind("body-named", "note", "Which body an ephemeris is for.")

_UNASKED_SOLVING = 14.0  # seconds


@dataclass(frozen=True)
class Located:
    """The target, and what it takes to put the wanted apertures on the reference frame."""

    wanted: Wanted
    target: Target | None
    coords: Coords | None
    path: SkyPath | None
    wcs: Wcs | None
    info: FrameInfo
    detector: Detector
    findings: list[Finding]


def locate_target(lights: Lights, reference: Reference) -> Located:
    settings, found, progress = lights.settings, lights.found, lights.progress
    frame = reference.view.frame
    target, name_notes = (None, []) if settings.target.moving else look_up(settings)
    solved = path = None
    if settings.is_moving:
        if not settings.has_target:
            raise InputError(
                "A moving target needs its first position:",
                "give {} X,Y, or {} NAME.",
                ("--target", "--horizons"),
            )
        try:
            path = sky_path_for(settings, found, read_info(frame.header, found.instrument).site)
        except ServiceError as error:
            if settings.target.horizons:
                raise
            # As with a star's name, failing stops only a night that has no other position.
            if not settings.targets:
                remedy = "Or give the target's X,Y in the first frame with {}."
                raise InputError(error.evidence, remedy, ("--target",)) from error
            name_notes = [NAME_NOT_FOUND(error.evidence)]
        if path and path.body:
            name_notes = [*name_notes, BODY_NAMED(f"{path.source} gives the path of {path.body}.")]
    elif not settings.has_target:
        clues = read_clues(settings, found, reference, online=True)
        brief = _briefly(settings)
        solved = _solution(reference, clues.worth_solving, brief, clues.likely_position, progress)
        target, why = identify_target(clues, solved[0])
        settings = brief
        name_notes = [why]
        if solved[0] and solved[1] and target.position != clues.likely_position:
            solved = None  # it was doubted for a position that has proved to be another field's
    jd = read_timing(frame.header, found.instrument).jd_utc
    coords = path.coords_at(reference.entry.jd or 0) if path else settings.target.position
    if coords is None and target is not None:
        coords = target.position_at(jd) if jd else target.position
    wanted = wanted_apertures(settings, found.instrument, frame.shape[0], coords)
    coords = coords or first_target(wanted.apertures).coords
    info = read_info(frame.header, replace(wanted.instrument, site=""), coords)
    detector, detector_notes = _detector(info, reference)
    needed = any(aperture.x is None for aperture in wanted.apertures)
    useful = needed or settings.target.sequence != "none"
    wcs, wcs_notes = solved or _solution(reference, useful, settings, coords, progress)
    if wcs is None and needed:
        # Of the stars that have no pixel, only a planet's can be found some other way.
        alone = target and all(star.placed for star in wanted.apertures[1:])
        seen = (
            target
            and alone
            and star_by_transit(target, reference, detector, settings, found, lights.masters)
        )
        if not seen:
            raise _unplaced(target, wcs_notes)
        wanted, wcs_notes = replace(wanted, apertures=(seen[0], *wanted.apertures[1:])), [seen[1]]
    findings = [*wcs_notes, *name_notes, *detector_notes]
    return Located(wanted, target, coords, path, wcs, info, detector, findings)


def _detector(info: FrameInfo, reference: Reference) -> tuple[Detector, list[Finding]]:
    """Return the detector, with a lower saturation level if the reference's stars show one."""
    frame, stars = reference.view.frame, reference.stars
    detector, source = infer_detector(info, frame.read(), frame.hdu.bitpix)
    level = blurred_ceiling(reference.image, stars, raw_peaks(reference.view, stars.xy, 1))
    if source == "given" or level is None or level >= detector.linearity:
        return detector, []
    said = f"The brightest stars grow wider but hardly higher from {level:.5g}: that is saturation."
    lower = replace(detector, saturation=0.98 * level, linearity=LINEAR_SHARE * level)
    return lower, [CLIPPING_FOUND(said)]


def look_up(settings: NightSettings) -> tuple[Target | None, list[Finding]]:
    """Return the catalogue's entry. Failing stops only a night that has no other position."""
    name = settings.target.name
    if not name:
        return None, []
    from nightcurve.engine.catalogues.target_names import resolve_target

    try:
        target = resolve_target(name)
    except InputError as error:
        if not set_path(settings, "target.name", "").has_target:
            raise
        return None, [NAME_NOT_FOUND(error.evidence)]
    meant_a_planet = re.search(r"(?<=[\dA-C ])[b-h]$|\d\.\d\d$|^(TOI|TIC)", name)
    if (
        meant_a_planet
        and settings.target.kind not in VARYING_KINDS
        and not (target.period and target.epoch)
    ):
        return target, [
            NO_EPHEMERIS(f"{name} was found as {target.name} ({target.source}), with no ephemeris.")
        ]
    return target, []


def _briefly(settings: NightSettings) -> NightSettings:
    """Return the settings with a short time for a solution that nobody asked for.

    A local solver that is going to succeed does so in seconds. nova's queue takes minutes.
    """
    from nightcurve.engine.astrometry import nova

    asked = settings.target.plate_solve or settings.solve != SolveSettings() or nova.has_key()
    return settings if asked else set_path(settings, "solve.timeout", _UNASKED_SOLVING)


def _solution(
    reference: Reference,
    needed: bool,
    settings: NightSettings,
    coords: Coords | None,
    progress: Progress,
) -> tuple[Wcs | None, list[Finding]]:
    frame = reference.view.frame
    if settings.target.solution:
        from nightcurve.engine.astrometry.plate_solving import recall_solution

        if kept := recall_solution(settings.target.solution, reference.stars):
            return kept, []
    solve = needed or settings.target.plate_solve
    if not solve and "CTYPE1" not in frame.header:
        return None, []
    from nightcurve.engine.catalogues.wcs_check import reference_wcs

    started = time.monotonic()

    def solving(_: str) -> None:
        allowed = math.ceil(settings.solve.timeout)
        progress("solving, seconds", min(int(time.monotonic() - started), allowed - 1), allowed)

    return reference_wcs(frame, reference.image, solve, settings.solve, coords, solving)


def _unplaced(target: Target | None, notes: list[Finding]) -> InputError:
    what = (
        f"Finding {target.name} in the frames"
        if target and target.name
        else "A star given by RA and Dec"
    )
    why = " ".join(note.message for note in notes)
    return InputError(
        f"{what} needs a plate solution. {why} Or give the star's pixel position as X,Y."
    )
