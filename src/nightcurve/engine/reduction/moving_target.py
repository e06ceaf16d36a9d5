"""Following a moving target through the frames, before any of them is measured."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.common.statistics import finite, finite_median
from nightcurve.engine.frames.pixels import Pixels, inside
from nightcurve.engine.night.records import FrameEntry
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.detection import Stars, detect_stars
from nightcurve.engine.photometry.ellipses import trail_centre
from nightcurve.engine.photometry.photometer import measure_stars
from nightcurve.engine.photometry.settings import PhotometrySettings, Radii
from nightcurve.engine.photometry.stacks import is_stacked
from nightcurve.engine.photometry.star_matching import Transform
from nightcurve.engine.photometry.tracking import StarField, find_field
from nightcurve.engine.photometry.tracks import (
    Detections,
    Leg,
    Path2D,
    Track,
    as_pairs,
    as_places,
    field_stars,
    find_velocity,
    smooth_path,
)
from nightcurve.engine.reduction.calibrated_view import CalibratedView, open_view
from nightcurve.engine.reduction.reference_frame import Reference
from nightcurve.engine.reduction.scan import Scan
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.sky_path import SkyPath
from nightcurve.engine.sky.times import DAY

TRACK_NOT_FOUND = FindingKind(
    "track-not-found",
    "blocker",
    "Nothing was seen to move away from the target's first position.",
    "Check {}, mark the target in a later frame on the Image screen, or give {}.",
    ("--target", "--ephemeris"),
)
TRACK_UNSEEN = FindingKind(
    "track-unseen",
    "warning",
    "In much of the night the moving target was not seen, and its aperture goes by prediction.",
)
TARGET_STILL = FindingKind(
    "target-still",
    "warning",
    "A target that was said to move stays where it is.",
    "Check that {} is not a star.",
    ("--target",),
)
EPHEMERIS_OFF = FindingKind(
    "ephemeris-off",
    "warning",
    "The target is not where its ephemeris puts it.",
    "Check that {} is of this object and this site, and check the clock.",
    ("--ephemeris",),
)

_MOST_FOLLOWED = 400  # frames
_MOVED_ON = 0.3  # of the frame, after which other stars place it
_CLEAR = 4.5  # signal to noise
_CONTAMINATION = 0.03


@dataclass(frozen=True)
class Followed:
    """`trail` is the motion in one exposure. `later_fields` are frames to find comparisons in."""

    jd: float  # from which the track's times count
    track: Track
    trail: complex
    later_fields: list[tuple[Reference, Transform]]
    findings: list[Finding]
    reason: str


def sky_path_for(settings: NightSettings, found: Scan, site: Site | None) -> SkyPath | None:
    """The ephemeris that the settings name, from its file or from Horizons."""
    from nightcurve.engine.formats.tables.sky_paths import parse_sky_path, read_sky_path

    target, times = settings.target, [entry.jd for entry in found.lights if entry.jd]
    if not times or not (target.ephemeris or target.designation):
        return None
    if target.ephemeris:
        path = read_sky_path(Path(target.ephemeris))
    else:
        from nightcurve.engine.catalogues.horizons import horizons_text

        path = parse_sky_path(horizons_text(target.designation, times[0], site), "JPL Horizons")
    path.check_covers(min(times), max(times))
    return path


class TargetFollower:
    """Places the frames against the reference, and looks for the target in them."""

    def __init__(
        self,
        settings: NightSettings,
        found: Scan,
        masters: NightMasters,
        reference: Reference,
        progress: Progress,
    ) -> None:
        self._settings, self._masters, self._progress = settings, masters, progress
        self._reference, self._fwhm = reference, reference.stars.fwhm
        lights = [e for e in found.lights if e.jd and not settings.frames.excludes(e.label)]
        if not (lights and reference.entry.jd):
            raise InputError("A moving target needs the frames' times. See --keyword-map time=KEY.")
        self._zero = reference.entry.jd
        self._times = np.unique([0.0, *map(self._time, lights)])
        self._lights = lights[:: -(-len(lights) // _MOST_FOLLOWED)]
        self._exposure = float(np.median([e.setup.exposure or 0 for e in lights])) / DAY
        self._placed: list[tuple[FrameEntry, Transform]] = []
        self._later: list[tuple[Reference, Transform]] = []
        self._legs: list[Leg] = []

    def follow(
        self,
        start: complex,
        field: StarField,
        radii: Radii,
        marked: complex,
        path: SkyPath | None,
        wcs: Wcs | None,
    ) -> Followed:
        """From the first position. The `path`, or else a `marked` velocity, says which way."""
        self._place_frames(field)
        frames, findings = list(self._detections()), []
        distance, index = frames[0].nearest(np.array([start]))
        is_seen = distance[0] <= self._reference.stars.reach
        flux = float(frames[0].flux[index[0]]) if is_seen else None
        guide = self._predicted(path, wcs) if path and wcs else None
        guided = bool(guide or marked)
        if guide is None:
            start = complex(frames[0].places[index[0]]) if is_seen else start
            velocity, met = (
                (marked, 2)
                if marked
                else find_velocity(start, flux, frames, self._fwhm, self._exposure)
            )
            if met < min(2, len(frames) - 1):
                velocity = 0j
                findings.append(
                    TRACK_NOT_FOUND(
                        f"Nothing leaves {start.real + 1:.0f},{start.imag + 1:.0f} on a steady "
                        "path."
                    )
                )
            guide = np.poly1d([velocity, start])
        motion = complex(np.diff(guide(self._times[[0, -1]]))[0]) / (np.ptp(self._times) or 1)
        leaving = 2 * self._fwhm / max(abs(motion), 1e-9) + self._exposure
        stars, light = field_stars(frames, self._fwhm, leaving)
        if abs(motion) * np.ptp(self._times) < 2 * self._fwhm:  # it would pass for a star itself
            stars, light = (
                part[np.abs(stars - start) > 1.5 * self._fwhm] for part in (stars, light)
            )
        trail, offset = motion * self._exposure, start - complex(guide(np.zeros(1))[0])
        rivals = stars[light > 0.1 * (flux or 0)]
        times, places, snr = self._sightings(guide, offset, trail, rivals).T
        track, seen = self._track(
            guide, offset, times.real, places, snr.real, 1 if path and wcs else 5
        )
        if not findings:
            findings += self._check(track, seen, guided)
        if (
            path
            and wcs
            and (
                off := wcs.scale
                * float(np.median(np.abs(track.at(self._times) - guide(self._times))))
            )
            > 30
        ):
            findings.append(
                EPHEMERIS_OFF(
                    f"The target is {off:.0f} arcseconds from where {path.source} puts it."
                )
            )
        passes = self._passes(track, trail, radii, stars, light / (flux or np.nan))
        track = _on_the_sky(
            replace(
                track,
                passes=passes,
                stars=self._near(track, radii, stars, light),
                legs=tuple(self._legs),
            ),
            self._zero,
            path,
            wcs,
        )
        reason = f"The target moves {abs(motion) / 24:.3g} px an hour. " + (
            f"It was seen in {len(seen)} of {counted(len(self._placed), 'frame')}, "
            f"{track.scatter:.2f} px from a smooth path."
            if len(seen)
            else "Single frames do not show it."
        )
        return Followed(self._zero, track, trail, self._later, findings, reason)

    def _time(self, entry: FrameEntry) -> float:
        return (entry.jd or 0) - self._zero

    def _view(self, entry: FrameEntry) -> CalibratedView:
        return open_view(entry, self._settings, self._masters)

    def _predicted(self, path: SkyPath, wcs: Wcs) -> Path2D:
        def guide(time: np.ndarray) -> np.ndarray:
            ra, dec = path.at(self._zero + time)[:2]
            return np.dot((1, 1j), wcs.to_pixel(ra % 360, dec))

        return guide

    def _place_frames(self, first: StarField) -> None:
        """Outward from the reference in time. A telescope that follows the target leaves the
        reference's stars behind, so the stars of a later frame take over from them."""
        shape = self._reference.image.shape
        middle = np.array(shape[::-1]) / 2
        after = [entry for entry in self._lights if self._time(entry) >= 0]
        for lights in (after, self._lights[: len(self._lights) - len(after)][::-1]):
            field, centre, transform = first, middle, Transform()
            for entry in lights:
                self._progress("following the target", len(self._placed), len(self._lights))
                try:
                    view = self._view(entry)
                    if (fix := find_field(view.pixels, field, transform)) is None:
                        continue
                    transform, back = fix.transform, fix.transform.inverse()
                    self._placed.append((entry, transform))
                    if (np.abs(back.apply(middle) - centre) < 2 * _MOVED_ON * middle).all():
                        continue
                    image = view.pixels.read()
                except InputError:
                    continue
                later = Reference(entry, view, image, detect_stars(image, 1000))
                if len(later.stars) >= min(len(first.xy) / 2, 8):  # not in cloud
                    own, centre = later.field(math.inf), back.apply(middle)
                    field = StarField(back.apply(own.xy), back.apply(own.guides), first.fwhm)
                    flat = (tuple(xy.ravel().tolist()) for xy in (field.xy, field.guides))
                    self._legs.append(Leg(self._time(entry), *flat))
                    self._later.append((later, transform))
        self._placed.sort(key=lambda pair: abs(self._time(pair[0])))

    def _samples(self) -> list[tuple[FrameEntry, Transform]]:
        """The next few frames, which show a fast object, and some from all over the night."""
        count = len(self._placed)
        spread = np.linspace(0, count - 1, min(count, 10 + 2 * len(self._legs))).round().astype(int)
        wanted = {0, 1, 2, 3, 4, 6, *spread.tolist()}
        return [self._placed[at] for at in sorted(wanted) if at < count]

    def _detections(self) -> Iterator[Detections]:
        """The reference frame's come first."""
        shape = self._reference.image.shape

        def of(time: float, stars: Stars, transform: Transform) -> Detections:
            places = as_places(transform.inverse().apply(stars.xy))
            return Detections(
                time, places, stars.flux, lambda at: inside(transform.apply(as_pairs(at)), shape, 3)
            )

        yield of(0.0, detect_stars(self._reference.image, 2000), Transform())
        for entry, transform in self._samples():
            if self._time(entry) and len(
                stars := detect_stars(self._view(entry).pixels.read(), 2000)
            ):
                yield of(self._time(entry), stars, transform)

    def _sightings(
        self, guide: Path2D, offset: complex, trail: complex, stars: np.ndarray
    ) -> np.ndarray:
        """[sighting, 3]: its time, its place and its signal to noise. Each predicts the next."""
        found: list[tuple[float, complex, float]] = []
        fwhm = self._fwhm
        for done, (entry, transform) in enumerate(self._placed, 1):
            self._progress("looking for the target", done, len(self._placed))
            time = np.array([self._time(entry)])
            expected, unseen = complex(guide(time)[0]) + offset, abs(time[0])
            if found:
                times, places, _ = np.array(found).T
                near = np.argsort(np.abs(times - time))[:12]
                times, places = times.real[near], places[near]
                correction = smooth_path(times, places - guide(times), (len(near) + 1) // 5, 1.0)[0]
                expected, unseen = (
                    complex((guide(time) + correction(time))[0]),
                    abs(times[0] - time[0]),
                )
            if (_from_trail(stars, expected, trail) < 1.5 * fwhm).any():
                continue
            travelled = abs(complex(np.diff(guide(np.append(time, time + unseen)))[0]))
            reach = fwhm * (1 if found else 2) + min(0.25 * travelled, 4 * fwhm) + 0.2 * abs(trail)
            with suppress(InputError):
                place, snr = _look(
                    self._view(entry).pixels, transform, expected, trail, fwhm, reach
                )
                if snr > _CLEAR and (_from_trail(stars, place, trail) > 1.5 * fwhm).all():
                    found.append((time[0], place, snr))
        return np.array(found, complex).reshape(-1, 3)

    def _track(
        self,
        guide: Path2D,
        offset: complex,
        times: np.ndarray,
        places: np.ndarray,
        snr: np.ndarray,
        degree: int,
    ) -> tuple[Track, np.ndarray]:
        """The track, and the times of the sightings that it rests on."""
        track, scatter = guide(self._times) + offset, 0.0
        # What shows in only a few frames of a guided track is noise, or stars.
        if len(times) >= max(
            min(3, len(self._placed)), 0.25 * len(self._placed) * (degree == 1), 1
        ):
            correction, kept = smooth_path(times, places - guide(times), degree)
            track = guide(self._times) + correction(self._times)
            misses = np.abs(places - guide(times) - correction(times))
            scatter = float(np.sqrt(np.mean(misses[kept] ** 2)))
            # A time that is a second off puts a fast object beside its path.
            own = (snr > 10) & (misses > 0.25 * self._fwhm)
            track[np.searchsorted(self._times, times[own])] = places[own]
            times = times[kept | own]
        else:
            times = times[:0]
        nodes, x, y = (tuple(part.tolist()) for part in (self._times, track.real, track.imag))
        return Track(nodes, x, y, scatter=scatter), times

    def _check(self, track: Track, seen: np.ndarray, guided: bool) -> Iterator[Finding]:
        if len(self._placed) < 5:
            return
        in_view = [
            entry
            for entry, transform in self._placed
            if inside(
                transform.apply(as_pairs(track.at(np.array([self._time(entry)])))),
                self._reference.image.shape,
            ).all()
        ]
        beyond = [
            entry.label
            for entry in in_view
            if not (len(seen) >= 3 and seen.min() <= self._time(entry) <= seen.max())
        ]
        if len(beyond) > max(0.25 * len(in_view), 3) and not (
            guided and is_stacked(self._settings.frames.stack)
        ):
            yield TRACK_UNSEEN(
                f"The target was not seen in {counted(len(beyond), 'frame')} at the ends of its "
                "track, so there its aperture goes by prediction.",
                sorted(beyond),
            )
        elif (moved := abs(np.diff(track.at(self._times[[0, -1]]))[0])) < max(
            0.15 * self._fwhm, track.scatter
        ):
            yield TARGET_STILL(f"The target moves only {moved:.1f} px in the whole night.")

    def _near(
        self, track: Track, radii: Radii, stars: np.ndarray, light: np.ndarray
    ) -> tuple[float, ...]:
        """The stars that will be in the annulus, and how far their wings stand above the noise."""
        peaks = light / (1.13 * self._fwhm**2) / max(self._reference.stars.noise, 1e-30)
        reach = self._fwhm * np.clip(1.1 * (1 + peaks) ** 0.16, 1.2, 5)
        places = track.at(self._times[:: len(self._times) // 200 + 1])
        step = np.abs(np.diff(places)).max(initial=0)
        near = np.abs(stars[:, None] - places).min(axis=1) < radii[2] + reach + step
        return tuple(
            np.column_stack([stars.real, stars.imag, reach])[near].ravel().round(2).tolist()
        )

    def _passes(
        self, track: Track, trail: complex, radii: Radii, stars: np.ndarray, shares: np.ndarray
    ) -> tuple[int, ...]:
        """When a star adds to the target's light. `shares` are the stars' fluxes over its own."""
        from scipy.special import ndtr

        places, sigma = track.at(self._times), self._fwhm / 2.355
        spilt = [
            (
                np.nan_to_num(shares) * ndtr((radii[0] - _from_trail(stars, place, trail)) / sigma)
            ).sum()
            for place in places
        ]
        excess, error, noise = self._light_behind(track, trail, radii)
        enough = max(_CONTAMINATION, 0.7 * noise)
        return tuple(
            np.flatnonzero(
                (np.array(spilt) > enough) | (excess > np.maximum(enough, 3.5 * error))
            ).tolist()
        )

    def _light_behind(
        self, track: Track, trail: complex, radii: Radii
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """What each place on the track holds when the target is elsewhere, which shows stars too
        faint for one frame; its error; and one frame's noise. All are over the target's light."""
        steps = (
            np.linspace(-0.5, 0.5, 2 * int(abs(trail) / (2 * radii[0])) + 1)
            if abs(trail) > 2 * radii[0]
            else np.zeros(1)
        )
        places = track.at(self._times)[:, None] + trail * steps
        behind, own = [], []
        for entry, transform in self._samples():
            target = track.at(np.array([self._time(entry)]))[0]
            xy = transform.apply(as_pairs(np.append(places, target)))
            pixels = self._view(entry).pixels
            net = measure_stars(pixels, xy, radii, PhotometrySettings(centroid="none"))["net"]
            away = np.abs(places - target) > radii[0] + 2 * self._fwhm + abs(trail) / 2
            behind.append(np.where(away, net[:-1].reshape(places.shape), np.nan))
            own.append(net[-1] * max(1, abs(trail) / (1.6 * radii[0])))
        counts = np.isfinite(behind).sum(axis=0)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            level = np.nanmedian(behind, axis=0)
            noise = (
                1.48
                * finite_median(np.abs(np.where(counts > 2, behind - level, np.nan)).ravel())
                * 1.15
            )
            level = np.where(
                counts > 2, level - max(finite_median(level.ravel()), 0) * (len(level) > 20), 0
            )
        light = finite_median(np.array(own))
        light = max(light, noise) if noise > 0 else math.inf
        error = 1.25 * np.nan_to_num(noise) / np.sqrt(np.maximum(counts.min(axis=1), 1))
        return level.max(axis=1) / light, error / light, float(np.nan_to_num(noise)) / light


def _from_trail(stars: np.ndarray, place: complex, trail: complex) -> np.ndarray:
    """Each star's distance from the line that the target draws about `place`."""
    along = (stars - place) * np.exp(-1j * np.angle(trail))
    return np.hypot(np.maximum(np.abs(along.real) - abs(trail) / 2, 0), along.imag)


def _look(
    pixels: Pixels,
    transform: Transform,
    expected: complex,
    trail: complex,
    fwhm: float,
    reach: float,
) -> tuple[complex, float]:
    """The clearest thing within `reach` of where the target is expected, and its S/N."""
    xy = transform.apply(as_pairs(expected))
    if not inside(xy, pixels.shape, fwhm):
        return expected, 0.0
    ellipse = (fwhm + abs(trail) / 2, fwhm, float(np.angle(trail)) + transform.angle)
    steps = np.arange(-int(reach / fwhm), int(reach / fwhm) + 1) * fwhm
    grid = (steps + 1j * steps[:, None]).ravel()
    best = expected, 0.0
    for step in sorted(grid[np.abs(grid) <= reach].tolist(), key=abs):
        centre, snr = trail_centre(pixels, xy + as_pairs(step), ellipse)
        if math.dist(centre, xy) <= reach and snr > best[1]:
            best = complex(*transform.inverse().apply(centre)), snr
        if not step and best[1] > _CLEAR:
            break
    return best


def _on_the_sky(track: Track, zero: float, path: SkyPath | None, wcs: Wcs | None) -> Track:
    if path:
        ra, dec, earth, sun = (
            tuple(finite(row).tolist()) for row in path.at(zero + np.array(track.times))
        )
        return replace(track, ra=ra, dec=dec, earth=earth, sun=sun)
    if wcs:
        east, north = wcs.to_sky(track.x, track.y)
        return replace(
            track, ra=tuple(np.unwrap(east, period=360).tolist()), dec=tuple(north.tolist())
        )
    return track
