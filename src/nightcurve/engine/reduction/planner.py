"""Making the plan from the settings and the reference frame."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.frames.colour import is_mosaic
from nightcurve.engine.frames.fits_header import Header
from nightcurve.engine.frames.frame_info import FrameInfo, read_info
from nightcurve.engine.frames.settings import CHANNEL_FILTERS
from nightcurve.engine.frames.timing import read_timing
from nightcurve.engine.night.plan import Plan
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.aperture_radii import ladder_for, precise_for, soft_ladder
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.detector_limits import check_gain, infer_detector
from nightcurve.engine.photometry.settings import Detector, Radii, check_radii
from nightcurve.engine.photometry.stacks import is_stacked
from nightcurve.engine.photometry.tracking import StarField
from nightcurve.engine.reduction.aperture_placement import (
    Wanted,
    by_star_pattern,
    on_frame,
    on_stars,
    onto_nearest_stars,
    wanted_apertures,
)
from nightcurve.engine.reduction.calibrated_view import CalibratedView, detector_for
from nightcurve.engine.reduction.comparison_choice import along_the_track, choose_comparisons
from nightcurve.engine.reduction.faint_stars import without_faint_centroids
from nightcurve.engine.reduction.moving_target import TargetFollower, sky_path_for
from nightcurve.engine.reduction.pixel_photometry import plan_pixel_file
from nightcurve.engine.reduction.radius_choice import choose_radii, usual_fwhm
from nightcurve.engine.reduction.reference_frame import (
    SAMPLES,
    Reference,
    find_reference,
    missed_first,
    sample_night,
)
from nightcurve.engine.reduction.scan import Scan
from nightcurve.engine.reduction.standard_stars import NO_SEQUENCE, Standardised, with_sequence
from nightcurve.engine.reduction.target_identification import identify_target, planet_at, read_clues
from nightcurve.engine.reduction.transit_finding import star_by_transit
from nightcurve.engine.sky import positions
from nightcurve.engine.sky.positions import Coords, parse_coords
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

COLOURS_SUMMED = FindingKind(
    "colours-summed",
    "warning",
    "A colour camera's channels are measured together.",
    "Choose one with {}.",
    ("--channel",),
)

_TRAILED = 1.0  # FWHM in one exposure, from which a round aperture loses light


def make_plan(
    settings: NightSettings, found: Scan, masters: NightMasters, progress: Progress
) -> tuple[Plan, Target | None]:
    """The plan, and the catalogue's entry for the target if it was named or worked out."""
    if found.times == "bjd":
        named, notes = _look_up(settings)
        plan = plan_pixel_file(settings, found, named)
        if named is None and plan.coords:
            named, notes = planet_at(parse_coords(plan.coords), found)
        return replace(plan, findings=(*plan.findings, *notes)), named
    progress("finding stars", 0, 0)
    reference = find_reference(settings, found, masters)
    frame, stars = reference.view.frame, reference.stars
    located = _locate(settings, found, masters, reference, progress)
    wanted, wcs, detector = located.wanted, located.wcs, located.detector
    info, coords, target = located.info, located.coords, located.target
    field = reference.field(detector.saturation)
    placed, findings = _placed(wanted, wcs, reference, settings, found)
    stack = settings.frames.stack if is_stacked(settings.frames.stack) else ""
    placed = without_faint_centroids(placed, stars) if stack else placed
    first = placed.index(_first_target(placed))
    if settings.is_moving:
        field = _without(field, placed[first])
    samples = []
    precisely = wanted.photometry.is_precise
    standardise = settings.target.sequence != "none"
    if (
        precisely
        or standardise
        or not _has_comparisons(placed)
        or reference.entry.setup.filter != found.lights[0].setup.filter
    ):
        progress("sampling the night", 0, 0)
        samples = list(sample_night(found.lights, settings, masters, field, SAMPLES))
    radii = choose_radii(wanted.photometry, reference, placed[first], samples)
    followed, reasons = None, []
    if settings.is_moving:
        marked = complex(*_velocity(placed[first], reference, settings, found, masters, field))
        follower = TargetFollower(settings, found, masters, reference, progress)
        followed = follower.follow(
            complex(*placed[first].xy), field, radii, marked, located.path, wcs
        )
        start = followed.track.at(np.zeros(1))[0]
        placed[first] = replace(placed[first], x=float(start.real) + 1, y=float(start.imag) + 1)
        findings += followed.findings
        reasons.append(followed.reason)
    trail = followed.trail if followed and abs(followed.trail) > _TRAILED * stars.fwhm else 0j
    held = range(len(placed)) if trail or settings.target.ellipse else [first] if followed else []
    apertures, centring_notes = on_stars(
        placed, reference.view, stars, radii, wanted.photometry, held
    )
    ellipse = settings.target.ellipse or _first_target(apertures).ellipse
    precisely &= not (trail or ellipse or any(star.ellipse for star in apertures))
    if not _has_comparisons(apertures):
        chosen = choose_comparisons(reference, apertures, radii, detector, samples, precisely)
        if followed:
            chosen = along_the_track(chosen, followed, radii, detector, stars.fwhm)
        apertures += [replace(star, candidate=True) for star in chosen]
    standardised = Standardised(apertures, [])
    if standardise and wcs:
        progress("fetching the sequence", 0, 0)
        band = CHANNEL_FILTERS.get(settings.layout.channel) or found.lights[0].setup.filter
        targets = [star for star in apertures if star.role == "target"]

        def sound_stars() -> np.ndarray:
            sound = choose_comparisons(reference, targets, radii, detector, samples, True, 600)
            return np.array([star.xy for star in sound])

        standardised = with_sequence(
            apertures, settings.target.sequence, band, wcs, reference, sound_stars
        )
    elif standardise:
        findings.append(NO_SEQUENCE("A sequence needs a plate solution, and there is none."))
    apertures = [_with_sky_position(aperture, wcs) for aperture in standardised.apertures]
    if ellipse:  # a comparison in a circle would lose another share of its light
        apertures = [replace(star, ellipse=star.ellipse or ellipse) for star in apertures]
    elif trail:
        apertures = [_along(trail, star, radii[0]) for star in apertures]
        reasons.append(f"Images trail by {abs(trail):.1f} px, so the apertures are ellipses.")
    radii = _clear_of(apertures, radii)
    coords_source = "catalogue" if target or located.path else ""
    position = coords or _first_target(apertures).coords
    if target is None and position and not (followed or settings.target.kind == "variable"):
        target, of_list = planet_at(position, found)
        findings += of_list
    findings = [
        *centring_notes,
        *findings,
        *reference.findings,
        *located.findings,
        *standardised.findings,
    ]
    findings += [*_colour_note(reference.view, settings), *check_gain(info, detector)]
    noise = detector_for(reference.view.pixels, replace(detector, dark=info.dark_current or 0.0))
    ladder, precise = ladder_for(radii, wanted.photometry.extra_radii), None
    choose_radius = not wanted.photometry.radii and wanted.photometry.radius_mode == "fixed"
    if precisely:
        fwhm = usual_fwhm(reference, samples)
        if choose_radius and not wanted.photometry.extra_radii:
            ladder = soft_ladder(radii, fwhm)
        precise = precise_for(fwhm, radii, ladder)
    if choose_radius and (followed or standardised.standards):
        # A small aperture holds another share of a trail, or of a star across the field.
        choose_radius = False
        reasons.append(f"Radius {radii[0]:g} px: it holds nearly all the light of any star.")
    return Plan(
        reference=str(reference.entry.path),
        shape=frame.shape,
        filter=found.lights[0].setup.filter,
        apertures=tuple(replace(star, candidate=False) for star in apertures),
        candidates=tuple(at for at, star in enumerate(apertures) if star.candidate),
        velocities=tuple(
            speed
            for at, star in enumerate(apertures)
            for speed in (
                (0.0, 0.0)
                if followed and at == first
                else _velocity(star, reference, settings, found, masters, field)
            )
        ),
        photometry=wanted.photometry,
        radii=radii,
        ladder=tuple(ladder),
        choose_radius=choose_radius,
        precise=precise,
        gain_source="" if info.gain else "assumed",
        diameter=_diameter(frame.header),
        frames_seen=len(found.lights),
        object=info.object,
        pointing=str(info.pointing or ""),
        field_xy=tuple(field.xy.ravel().tolist()),
        guide_xy=tuple(field.guides.ravel().tolist()),
        fwhm=stars.fwhm,
        gain=noise.gain,
        step=noise.step,
        header_gain=None if wanted.instrument.gain else info.gain,
        signed_pixels=frame.is_signed,
        read_noise=noise.read_noise,
        dark_current=noise.dark,
        saturation=detector.saturation if math.isfinite(detector.saturation) else None,
        linearity=detector.linearity if math.isfinite(detector.linearity) else None,
        jd=reference.entry.jd,
        site=str(info.site or ""),
        coords=positions.precise(coords) if coords else "",
        coords_source=coords_source,
        wcs_cards=json.dumps(wcs.cards()) if wcs else "",
        findings=tuple(findings),
        reasons=tuple(reasons),
        stack=stack,
        times=found.times,
        track=followed.track if followed else None,
        chart=standardised.chart,
        standards=standardised.standards,
    ), target


def _without(field: StarField, target: Aperture) -> StarField:
    """A moving target cannot place the field."""
    xy, guides = (
        part[np.hypot(*(part - target.xy).T) > 2 * field.fwhm] for part in (field.xy, field.guides)
    )
    return StarField(xy, guides, field.fwhm) if len(guides) else field


def _along(trail: complex, star: Aperture, radius: float) -> Aperture:
    """Every star gets the same ellipse, whether the telescope follows the stars or the target."""
    angle = math.degrees(math.atan2(trail.imag, trail.real))
    return replace(star, ellipse=(round(radius + abs(trail) / 2, 2), radius, round(angle, 2)))


def _clear_of(apertures: Sequence[Aperture], radii: Radii) -> Radii:
    """The radii with the annulus moved out, where an ellipse would reach into it."""
    longest = max((max(star.ellipse[:2]) for star in apertures if star.ellipse), default=0.0)
    if any(min(star.ellipse[:2]) <= 0 for star in apertures if star.ellipse):
        raise InputError("An ellipse's semi-axes must be above 0. Correct the apertures.")
    if longest + 2 <= radii[1]:
        return radii
    outward = math.ceil(longest - radii[0])
    moved = radii[0], radii[1] + outward, radii[2] + outward
    check_radii(moved)
    return moved


@dataclass(frozen=True)
class _Located:
    """The target, and what it takes to put the wanted apertures on the reference frame."""

    wanted: Wanted
    target: Target | None
    coords: Coords | None
    path: SkyPath | None
    wcs: Wcs | None
    info: FrameInfo
    detector: Detector
    findings: list[Finding]


def _locate(
    settings: NightSettings,
    found: Scan,
    masters: NightMasters,
    reference: Reference,
    progress: Progress,
) -> _Located:
    frame = reference.view.frame
    target, name_notes = (None, []) if settings.target.moving else _look_up(settings)
    solved = path = None
    if settings.is_moving:
        if not settings.has_target:
            raise InputError(
                "A moving target needs its first position: give --target X,Y, or --horizons NAME."
            )
        path = sky_path_for(settings, found, read_info(frame.header, found.instrument).site)
    elif not settings.has_target:
        clues = read_clues(settings, found, reference, online=True)
        solved = _solution(
            reference, clues.worth_solving, settings, clues.likely_position, progress
        )
        target, why = identify_target(clues, solved[0])
        name_notes = [why]
        if solved[0] and solved[1] and target.position != clues.likely_position:
            solved = None  # it was doubted for a position that has proved to be another field's
    jd = read_timing(frame.header, found.instrument).jd_utc
    coords = path.coords_at(reference.entry.jd or 0) if path else settings.target.position
    if coords is None and target is not None:
        coords = target.position_at(jd) if jd else target.position
    wanted = wanted_apertures(settings, found.instrument, frame.shape[0], coords)
    coords = coords or _first_target(wanted.apertures).coords
    info = read_info(frame.header, replace(wanted.instrument, site=""), coords)
    detector, _ = infer_detector(info, frame.read(), frame.hdu.bitpix)
    needed = any(aperture.x is None for aperture in wanted.apertures)
    useful = needed or settings.target.sequence != "none"
    wcs, wcs_notes = solved or _solution(reference, useful, settings, coords, progress)
    if wcs is None and needed:
        # Of the stars that have no pixel, only a planet's can be found some other way.
        alone = target and all(star.placed for star in wanted.apertures[1:])
        seen = (
            target
            and alone
            and star_by_transit(target, reference, detector, settings, found, masters)
        )
        if not seen:
            raise _unplaced(target, wcs_notes)
        wanted, wcs_notes = replace(wanted, apertures=(seen[0], *wanted.apertures[1:])), [seen[1]]
    return _Located(wanted, target, coords, path, wcs, info, detector, [*wcs_notes, *name_notes])


def _diameter(header: Header) -> float | None:
    """The telescope's aperture in cm. Capture programs give millimetres."""
    millimetres = header.number("APTDIA")
    return millimetres / 10 if millimetres and 20 <= millimetres <= 12000 else None


def _first_target(apertures: Sequence[Aperture]) -> Aperture:
    return next((star for star in apertures if star.role == "target"), apertures[0])


def _has_comparisons(apertures: Sequence[Aperture]) -> bool:
    return any(aperture.role == "comparison" for aperture in apertures)


def _placed(
    wanted: Wanted, wcs: Wcs | None, reference: Reference, settings: NightSettings, found: Scan
) -> tuple[list[Aperture], list[Finding]]:
    """The wanted apertures as pixels of the reference frame, and findings."""
    if settings.target.aperture_file and not settings.apertures and wcs is None:
        wanted = by_star_pattern(wanted, reference.stars)
    apertures, notes = on_frame(wanted.apertures, wcs, reference.view), list(wanted.findings)
    typed = wanted.apertures[0].ra is None and wanted.photometry.centroid != "none"
    if typed and not settings.frames.reference and missed_first(reference, found):
        apertures, moved = onto_nearest_stars(apertures, reference.stars)
        notes += moved
    return apertures, notes


def _look_up(settings: NightSettings) -> tuple[Target | None, list[Finding]]:
    """The catalogue's entry. Failing to get it stops only a night that has no other position."""
    name = settings.target.name
    if not name:
        return None, []
    from nightcurve.engine.catalogues.target_names import resolve_target

    try:
        target = resolve_target(name)
    except InputError as error:
        if not set_path(settings, "target.name", "").has_target:
            raise
        return None, [NAME_NOT_FOUND(str(error).removesuffix(' Or give "RA DEC" instead.'))]
    meant_a_planet = re.search(r"(?<=[\dA-C ])[b-h]$|\d\.\d\d$|^(TOI|TIC)", name)
    if meant_a_planet and not (target.period and target.epoch):
        return target, [
            NO_EPHEMERIS(f"{name} was found as {target.name} ({target.source}), with no ephemeris.")
        ]
    return target, []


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

    def solving(_: str) -> None:
        progress("solving", 0, 0)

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


def _with_sky_position(aperture: Aperture, wcs: Wcs | None) -> Aperture:
    if wcs is None:
        return aperture
    position = wcs.coords_at(*aperture.xy)
    return replace(aperture, ra=position.ra, dec=position.dec)


def _velocity(
    aperture: Aperture,
    reference: Reference,
    settings: NightSettings,
    found: Scan,
    masters: NightMasters,
    field: StarField,
) -> tuple[float, float]:
    """How a moving target crosses the reference frame, in px/day."""
    if not aperture.end_frame or aperture.end_x is None or aperture.end_y is None:
        return 0.0, 0.0
    marked = [e for e in found.lights if Path(aperture.end_frame).name in (e.label, e.path.name)]
    for entry, _, transform in sample_night(marked, settings, masters, field, 1):
        if entry.jd and reference.entry.jd and entry.jd != reference.entry.jd:
            end = transform.inverse().apply(np.array([aperture.end_x, aperture.end_y]) - 1)
            speed_x, speed_y = (end - aperture.xy) / (entry.jd - reference.entry.jd)
            return float(speed_x), float(speed_y)
    raise InputError(
        f"The moving target's end frame {aperture.end_frame} is not another usable frame of this "
        "night. Mark the target in a later one."
    )


def _colour_note(view: CalibratedView, settings: NightSettings) -> list[Finding]:
    frame = view.frame
    in_colour = frame.is_rgb or is_mosaic(frame)
    if in_colour and settings.layout.channel == "all":
        return [COLOURS_SUMMED("These are colour frames, and all colours are summed.")]
    return []
