"""Making the plan from the settings and the reference frame."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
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
from nightcurve.engine.frames.frame_info import read_info
from nightcurve.engine.frames.timing import read_timing
from nightcurve.engine.night.plan import Plan
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.aperture_radii import ladder_for, precise_for, soft_ladder
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.detector_limits import check_gain, infer_detector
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
from nightcurve.engine.reduction.comparison_choice import choose_comparisons
from nightcurve.engine.reduction.radius_choice import choose_radii, usual_fwhm
from nightcurve.engine.reduction.reference_frame import (
    SAMPLES,
    Reference,
    find_reference,
    missed_first,
    sample_night,
)
from nightcurve.engine.reduction.scan import Scan
from nightcurve.engine.reduction.target_identification import identify_target, planet_at, read_clues
from nightcurve.engine.reduction.transit_finding import star_by_transit
from nightcurve.engine.sky import positions
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.target import Target

NAME_NOT_FOUND = FindingKind(
    "name-not-found",
    "warning",
    "The target's name could not be looked up, so its given position is used alone.",
    "For its ephemeris, give --remeasure once the name can be found.",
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


def make_plan(
    settings: NightSettings, found: Scan, masters: NightMasters, progress: Progress
) -> tuple[Plan, Target | None]:
    """The plan, and the catalogue's entry for the target if it was named or worked out."""
    progress("finding stars", 0, 0)
    reference = find_reference(settings, found, masters)
    frame, stars = reference.view.frame, reference.stars
    target, name_notes = _look_up(settings)
    solved = None
    if not settings.has_target:
        clues = read_clues(settings, found, reference, online=True)
        solved = _solution(
            reference, clues.worth_solving, settings, clues.likely_position, progress
        )
        target, why = identify_target(clues, solved[0])
        name_notes = [why]
        if solved[0] and solved[1] and target.position != clues.likely_position:
            solved = None  # it was doubted for a position that has proved to be another field's
    jd = read_timing(frame.header, found.instrument).jd_utc
    coords = settings.target.position
    if coords is None and target is not None:
        coords = target.position_at(jd) if jd else target.position
    wanted = wanted_apertures(settings, found.instrument, frame.shape[0], coords)
    coords = coords or _first_target(wanted.apertures).coords
    info = read_info(frame.header, replace(wanted.instrument, site=""), coords)
    detector, _ = infer_detector(info, frame.read(), frame.hdu.bitpix)
    needed = any(aperture.x is None for aperture in wanted.apertures)
    wcs, wcs_notes = solved or _solution(reference, needed, settings, coords, progress)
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

    field = reference.field(detector.saturation)
    placed, placing_notes = _placed(wanted, wcs, reference, settings, found)
    samples = []
    precisely = wanted.photometry.is_precise
    if (
        precisely
        or not _has_comparisons(placed)
        or reference.entry.setup.filter != found.lights[0].setup.filter
    ):
        progress("sampling the night", 0, 0)
        samples = list(sample_night(found.lights, settings, masters, field, SAMPLES))
    radii = choose_radii(wanted.photometry, reference, _first_target(placed), samples)
    apertures, centring_notes = on_stars(placed, reference.view, stars, radii, wanted.photometry)
    chosen = []
    if not _has_comparisons(apertures):
        chosen = choose_comparisons(reference, apertures, radii, detector, samples, precisely)
    everything = [_with_sky_position(aperture, wcs) for aperture in (*apertures, *chosen)]
    coords_source = "catalogue" if target else ""
    if target is None and (position := coords or _first_target(everything).coords):
        target, of_list = planet_at(position, found)
        name_notes += of_list
    findings = [*centring_notes, *placing_notes, *reference.findings, *wcs_notes, *name_notes]
    findings += [*_colour_note(reference.view, settings), *check_gain(info, detector)]
    noise = detector_for(reference.view.pixels, replace(detector, dark=info.dark_current or 0.0))
    ladder, precise = ladder_for(radii, wanted.photometry.extra_radii), None
    choose_radius = not wanted.photometry.radii and wanted.photometry.radius_mode == "fixed"
    if precisely:
        fwhm = usual_fwhm(reference, samples)
        if choose_radius and not wanted.photometry.extra_radii:
            ladder = soft_ladder(radii, fwhm)
        precise = precise_for(fwhm, radii, ladder)
    return Plan(
        reference=str(reference.entry.path),
        shape=frame.shape,
        filter=found.lights[0].setup.filter,
        apertures=tuple(everything),
        candidates=tuple(
            at for at, star in enumerate(everything) if star.candidate or at >= len(apertures)
        ),
        velocities=tuple(
            speed
            for aperture in everything
            for speed in _velocity(aperture, reference, settings, found, masters, field)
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
    ), target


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
