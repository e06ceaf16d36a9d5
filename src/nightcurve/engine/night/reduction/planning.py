"""Making the plan: the reference frame, the radii, and the stars to measure."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.calibration.apply import Masters
from nightcurve.engine.calibration.masters import Progress
from nightcurve.engine.errors import InputError
from nightcurve.engine.frames.colour import bayer_pattern
from nightcurve.engine.frames.info import FrameInfo, read_info
from nightcurve.engine.frames.pixels import corners_around, inside
from nightcurve.engine.frames.timing import read_timing
from nightcurve.engine.night.reduction.placing import (
    by_star_pattern,
    on_frame,
    on_stars,
    wanted_apertures,
)
from nightcurve.engine.night.reduction.plan import Plan
from nightcurve.engine.night.reduction.survey import Entry, Survey, mismatch, read_entries
from nightcurve.engine.night.reduction.view import View, detector_for, open_view
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry import choice
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.detection import Stars, detect_stars
from nightcurve.engine.photometry.limits import gain_warning, infer_detector
from nightcurve.engine.photometry.matching import Transform
from nightcurve.engine.photometry.profile import seeing_profile
from nightcurve.engine.photometry.settings import Detector, PhotometrySettings, Radii, check_radii
from nightcurve.engine.photometry.tracking import Field, field_of, find_field
from nightcurve.engine.sky.positions import Coords, parse_coords, precise
from nightcurve.engine.sky.target import Target
from nightcurve.engine.sky.wcs import Wcs

_SAMPLES = 8
_REFERENCE_TRIES = 10


class NoStars(InputError):
    """No frame so far shows a star."""


@dataclass(frozen=True)
class Reference:
    entry: Entry
    view: View
    image: np.ndarray
    stars: Stars
    warnings: tuple[str, ...] = ()

    def field(self, saturation: float) -> Field:
        return field_of(self.stars, raw_peaks(self.view, self.stars.xy[:100], 2) >= saturation)


def raw_peaks(view: View, xy: np.ndarray, half: int) -> np.ndarray:
    raw = view.pixels.cut(corners_around(xy, half), 2 * half + 1)[1]
    return np.fmax.reduce(raw, axis=(1, 2))


def reference_candidates(settings: NightSettings, found: Survey) -> list[Entry]:
    """The named reference or else, earliest first, the lights that could be it."""
    named = settings.frames.reference
    if not named:
        return [e for e in found.lights if e.label not in settings.frames.excluded] or found.lights
    if not Path(named).is_file():
        among = [entry for entry in found.lights if named in (entry.label, entry.path.name)]
        if among:
            return among[:1]
        raise InputError(f"The reference frame {named} does not exist. Name one of the frames.")
    entry = read_entries(Path(named), settings, found.instrument)[0]
    if reason := mismatch(entry.setup, found.lights[0].setup.shape, ""):
        raise InputError(f"{named} cannot be the reference: {reason}. Name one of the frames.")
    return [entry]


def find_reference(settings: NightSettings, found: Survey, masters: Masters) -> Reference:
    """The earliest frame whose stars the rest of the night shows too, and so no frame of cloud."""
    candidates = reference_candidates(settings, found)
    starry = _with_stars(candidates, settings, masters)
    best = next(starry)
    for reference in itertools.islice(itertools.chain([best], starry), _REFERENCE_TRIES):
        later = [entry for entry in found.lights if (entry.jd or 0) > (reference.entry.jd or 0)]
        if any(sample_night(later, settings, masters, reference.field(math.inf), _SAMPLES)):
            best = reference
            break
    if best.entry is candidates[0]:
        return best
    note = f"{candidates[0].label} is unusable, so positions refer to {best.entry.label}."
    return replace(best, warnings=(note,))


def _with_stars(
    entries: list[Entry], settings: NightSettings, masters: Masters
) -> Iterator[Reference]:
    fault, any_found = "it shows no stars", False
    for entry in entries:
        try:
            view = open_view(entry, settings, masters)
            image = view.pixels.read()
        except InputError as error:
            fault = str(error).rstrip(".")
            continue
        if len(stars := detect_stars(image, 1000)):
            any_found = True
            yield Reference(entry, view, image, stars)
    if not any_found:
        raise NoStars(f"No frame can be the reference. {entries[-1].label}: {fault}.")


def sample_night(
    lights: list[Entry], settings: NightSettings, masters: Masters, field: Field, count: int
) -> Iterator[tuple[Entry, View, Transform]]:
    """Frames spread over the night, with the field's place in each."""
    transform = Transform()
    for at in np.linspace(0, len(lights) - 1, min(count, len(lights))).astype(int).tolist():
        try:
            view = open_view(lights[at], settings, masters)
            fix = find_field(view.pixels, field, transform)
        except InputError:
            continue
        if fix is not None:
            transform = fix.transform
            yield lights[at], view, transform


def make_plan(
    settings: NightSettings, found: Survey, masters: Masters, progress: Progress
) -> tuple[Plan, Target | None]:
    """The plan, and the catalogue's entry for the target if it was named."""
    progress("finding stars", 0, 0)
    reference = find_reference(settings, found, masters)
    frame, stars = reference.view.frame, reference.stars
    target = _look_up(settings.target.name)
    jd = read_timing(frame.header, found.instrument).jd_utc
    coords = parse_coords(settings.target.coords) if settings.target.coords else None
    if coords is None and target is not None:
        coords = target.position_at(jd) if jd else target.position
    wanted = wanted_apertures(settings, found.instrument, frame.shape[0], coords)
    first = next(aperture for aperture in wanted.apertures if aperture.role == "target")
    if coords is None and first.ra is not None and first.dec is not None:
        coords = Coords(first.ra, first.dec)
    info = read_info(frame.header, replace(wanted.instrument, site=""), coords)
    detector, _ = infer_detector(info, frame.read(), frame.hdu.bitpix)
    wcs, wcs_notes = _solution(reference, wanted.apertures, settings, coords, progress)

    if settings.target.aperture_file and not settings.apertures and wcs is None:
        wanted = by_star_pattern(wanted, stars)
    apertures = on_frame(wanted.apertures, wcs, reference.view)
    main = next(at for at, aperture in enumerate(apertures) if aperture.role == "target")
    radii = _radii(wanted.photometry, reference, apertures[main])
    apertures, placing_notes = on_stars(apertures, reference.view, stars, radii, wanted.photometry)
    main = next(at for at, aperture in enumerate(apertures) if aperture.role == "target")
    field = reference.field(detector.saturation)
    chosen: list[Aperture] = []
    if all(aperture.role == "target" for aperture in apertures):
        progress("choosing comparisons", 0, 0)
        samples = sample_night(found.lights, settings, masters, field, _SAMPLES)
        chosen = _comparisons(reference, apertures, radii, detector, samples)
    everything = [_with_sky_position(aperture, wcs) for aperture in (*apertures, *chosen)]
    coords, coords_source = _target_coords(coords, target, everything[main], info)
    warnings = [*reference.warnings, *info.warnings, *gain_warning(info), *wanted.warnings]
    warnings += [*wcs_notes, *placing_notes, *_colour_note(reference.view, settings)]
    noise = detector_for(reference.view.pixels, replace(detector, dark=info.dark_current or 0.0))
    return Plan(
        reference=str(reference.entry.path),
        shape=frame.shape,
        filter=found.lights[0].setup.filter,
        apertures=tuple(everything),
        candidates=tuple(range(len(apertures), len(everything))),
        velocities=tuple(
            speed
            for aperture in everything
            for speed in _velocity(aperture, reference, settings, found, masters, field)
        ),
        photometry=wanted.photometry,
        radii=radii,
        ladder=tuple(choice.ladder_for(radii, wanted.photometry.extra_radii)),
        choose_radius=not wanted.photometry.radii and wanted.photometry.radius_mode == "fixed",
        field_xy=tuple(field.xy.ravel().tolist()),
        guide_xy=tuple(field.guides.ravel().tolist()),
        fwhm=stars.fwhm,
        gain=noise.gain,
        read_noise=noise.read_noise,
        dark_current=noise.dark,
        saturation=detector.saturation if math.isfinite(detector.saturation) else None,
        linearity=detector.linearity if math.isfinite(detector.linearity) else None,
        jd=reference.entry.jd,
        site=str(info.site or ""),
        coords=precise(coords) if coords else "",
        coords_source=coords_source,
        wcs_cards=json.dumps(wcs.cards()) if wcs else "",
        warnings=tuple(warnings),
    ), target


def _look_up(name: str) -> Target | None:
    if not name:
        return None
    from nightcurve.engine.night.astrometry.locate import resolve_target

    return resolve_target(name)


def _solution(
    reference: Reference,
    apertures: tuple[Aperture, ...],
    settings: NightSettings,
    coords: Coords | None,
    progress: Progress,
) -> tuple[Wcs | None, list[str]]:
    frame = reference.view.frame
    needed = any(aperture.x is None for aperture in apertures)
    solve = needed or settings.target.plate_solve
    if not solve and "CTYPE1" not in frame.header:
        return None, []
    from nightcurve.engine.night.astrometry.locate import reference_wcs

    def solving(_: str) -> None:
        progress("solving", 0, 0)

    wcs, notes = reference_wcs(frame, reference.image, solve, settings.solve, coords, solving)
    if wcs is None and needed:
        raise InputError(
            f"A star given by RA and Dec needs a plate solution. {' '.join(notes)} "
            "Or give the star's pixel position as X,Y."
        )
    return wcs, notes


def _radii(photometry: PhotometrySettings, reference: Reference, target: Aperture) -> Radii:
    if photometry.radius_mode == "profile":
        return seeing_profile(reference.view.pixels, *target.xy, photometry).radii
    radii = photometry.radii or choice.radii_for(reference.stars.fwhm)
    if photometry.radii is None and photometry.radius_mode != "fixed":
        # A radius that follows the seeing needs room to grow inside the annulus.
        radii = (radii[0], math.ceil(1.5 * radii[1]), math.ceil(0.5 * radii[1] + radii[2]))
    check_radii(radii)
    return tuple(map(float, radii))


def _comparisons(
    reference: Reference,
    targets: list[Aperture],
    radii: Radii,
    detector: Detector,
    samples: Iterator[tuple[Entry, View, Transform]],
) -> list[Aperture]:
    """The best stars that samples of the night show to stay in the field and unsaturated."""
    stars = reference.stars
    judged = choice.suggest_comparisons(
        reference.view.pixels, np.array([t.xy for t in targets]), radii, detector, stars, limit=200
    )
    xy = np.array([(star.x, star.y) for star in judged if star.taken]).reshape(-1, 2)
    if not len(xy):
        return []
    faults = np.zeros(len(xy))
    for _, view, transform in samples:
        moved = transform.apply(xy)
        faults += ~inside(moved, view.pixels.shape, radii[1])
        faults += raw_peaks(view, moved, math.ceil(stars.fwhm)) >= detector.linearity
    best = xy[faults == faults.min()][: choice.MAX_COMPARISONS]
    return [Aperture(x + 1, y + 1) for x, y in best.tolist()]


def _with_sky_position(aperture: Aperture, wcs: Wcs | None) -> Aperture:
    if wcs is None:
        return aperture
    position = wcs.coords_at(*aperture.xy)
    return replace(aperture, ra=position.ra, dec=position.dec)


def _target_coords(
    known: Coords | None, target: Target | None, aperture: Aperture, info: FrameInfo
) -> tuple[Coords | None, str]:
    if known:
        return known, "catalogue" if target else "given"
    if aperture.ra is not None and aperture.dec is not None:
        return Coords(aperture.ra, aperture.dec), "WCS"
    return info.pointing, "pointing" if info.pointing else ""


def _velocity(
    aperture: Aperture,
    reference: Reference,
    settings: NightSettings,
    found: Survey,
    masters: Masters,
    field: Field,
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


def _colour_note(view: View, settings: NightSettings) -> list[str]:
    frame = view.frame
    in_colour = frame.is_rgb or bayer_pattern(frame.header, frame.shape[0]) is not None
    if in_colour and settings.layout.channel == "all":
        return ["These are colour frames, and all colours are summed. Choose one with --channel."]
    return []
