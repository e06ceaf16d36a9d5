"""The frame that positions refer to, and samples of the night placed against it."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.common.archives import is_file
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.frames.listing import natural_key
from nightcurve.engine.frames.pixels import corners_around
from nightcurve.engine.night.records import FrameEntry
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.detection import Stars, detect_stars
from nightcurve.engine.photometry.star_matching import Transform, match_stars
from nightcurve.engine.photometry.tracking import StarField, field_of, find_field
from nightcurve.engine.reduction.lights.calibrated_view import CalibratedView, open_view
from nightcurve.engine.reduction.scan.frame_sorting import Scan, read_entries

SAMPLES = 8
_REFERENCE_TRIES = 10
_MOST_TRACKED = 300
_MOST_STARS = 1000

Sample = tuple[FrameEntry, CalibratedView, Transform]

REFERENCE_CHANGED = FindingKind(
    "reference-changed",
    "warning",
    "The first frame cannot be the reference, or the given positions fit a later one.",
    "If they are from another frame, name it with {}.",
    ("--reference",),
)


class NoStars(InputError):
    """No frame so far shows a star."""


@dataclass(frozen=True)
class Reference:
    entry: FrameEntry
    view: CalibratedView
    image: np.ndarray
    stars: Stars
    findings: tuple[Finding, ...] = ()

    def field(self, saturation: float) -> StarField:
        return field_of(self.stars, raw_peaks(self.view, self.stars.xy[:100], 2) >= saturation)


def raw_peaks(view: CalibratedView, xy: np.ndarray, half: int) -> np.ndarray:
    """Return the highest raw level (ADU) within `half` px of each 0-based position [star, 2]."""
    raw = view.pixels.cut(corners_around(xy, half), 2 * half + 1)[1]
    return np.fmax.reduce(raw, axis=(1, 2))


def reference_candidates(settings: NightSettings, found: Scan) -> list[FrameEntry]:
    """Return the named reference or else, earliest first, the lights that could be it."""
    named = settings.frames.reference
    if not named:
        usual = [entry for entry in found.lights if entry.setup.shape == found.shape]
        return [entry for entry in usual if not settings.frames.excludes(entry.label)] or usual
    if not is_file(named):
        among = [entry for entry in found.lights if named in (entry.label, entry.path.name)]
        if among:
            return among[:1]
        raise InputError(f"The reference frame {named} does not exist. Name one of the frames.")
    entry = read_entries(Path(named), settings, found.instrument)[0]
    timed = (light for light in found.lights if (light.path, light.plane) == (entry.path, 0))
    return [next(timed, entry)]


def find_reference(settings: NightSettings, found: Scan, masters: NightMasters) -> Reference:
    """Return the earliest frame of the night's field, or the one that the given positions fit."""
    candidates = reference_candidates(settings, found)
    if settings.frames.reference:
        return next(_with_stars(candidates, settings, masters))
    search = _Search(settings, candidates, masters)
    best = search.of_the_field()
    why = f"{candidates[0].label} does not show the night's stars"
    if search.fits(best) is False and (fitting := search.fitting_frame(best)):
        best, why = fitting, f"The given positions are not on the stars of {best.entry.label}"
    if best.entry is candidates[0]:
        return best
    note = REFERENCE_CHANGED(
        f"{why}, so positions refer to {best.entry.label}.", [best.entry.label]
    )
    return replace(best, findings=(note,))


class _Search:
    """Tries frames as the reference, against the rest of the night and the user's positions."""

    def __init__(
        self, settings: NightSettings, lights: list[FrameEntry], masters: NightMasters
    ) -> None:
        self._settings, self._lights, self._masters = settings, lights, masters
        typed = (star for star in settings.apertures if star.placed and star.centroid)
        self._xy = np.array([star.xy for star in typed]).reshape(-1, 2)

    def _track(
        self, lights: list[FrameEntry], reference: Reference, count: int
    ) -> Iterator[Sample]:
        return sample_night(lights, self._settings, self._masters, reference.field(math.inf), count)

    def _reference(self, entry: FrameEntry) -> Reference:
        return next(_with_stars([entry], self._settings, self._masters))

    def fits(self, reference: Reference) -> bool | None:
        """Return whether most of the positions are on stars; None if there are none to go by."""
        if not len(self._xy) or self._settings.photometry.centroid == "none":
            return None
        stars = reference.stars
        # Of a rich field only the brightest stars are listed, and those may be fewer than given.
        possible = min(len(self._xy), len(stars)) if len(stars) >= _MOST_STARS else len(self._xy)
        return bool((_misses(self._xy, stars) <= stars.reach).sum() > 0.6 * possible)

    def of_the_field(self) -> Reference:
        """Return the earliest frame whose stars much of the night shows, so no blank or stray."""
        early = itertools.islice(
            _with_stars(self._lights, self._settings, self._masters), _REFERENCE_TRIES
        )
        tried: list[tuple[float, Reference]] = []
        for reference in itertools.chain(early, self._spread()):
            if any(_same_field(reference, other) for share, other in tried if share):
                continue
            share = self._share_showing(reference)
            tried.append((share, reference))
            if share >= 0.5:
                break
        # A field that the positions fit is the user's, even if it has the lesser part of the night.
        best = max(tried, key=lambda pair: (pair[0] > 0.2 and bool(self.fits(pair[1])), pair[0]))
        return self._earliest_like(best[1])

    def _spread(self) -> Iterator[Reference]:
        with suppress(NoStars):
            spread = self._lights[_REFERENCE_TRIES :: -(-len(self._lights) // SAMPLES)]
            yield from _with_stars(spread, self._settings, self._masters) if spread else ()

    def _share_showing(self, reference: Reference) -> float:
        """Return the share of sampled frames that show the field; 1 once half of them have."""
        others = [entry for entry in self._lights if entry is not reference.entry]
        count, fits = min(SAMPLES, len(others)), self.fits(reference)
        enough = math.ceil(count / 2)
        # The middle of the night settles it on most nights.
        seen = list(self._track(others[len(others) // 2 :], reference, 1))
        enough = len(seen) or enough
        seen = seen or list(itertools.islice(self._track(others, reference, SAMPLES), enough))
        # A few specks, or the detector's own blemishes, are found in any frame.
        stars = len(reference.stars)
        sparse = seen and stars < (4 if fits else 30)
        if sparse and len(detect_stars(seen[-1][1].pixels.read(), 100)) > 2 * stars + 2:
            return 0.0
        return 1.0 if len(seen) == enough else len(seen) / count

    def _earliest_like(self, reference: Reference) -> Reference:
        """Go back from a sampled frame to the first of its field that has as many stars."""
        earlier = self._lights[_REFERENCE_TRIES : self._lights.index(reference.entry)]
        for entry, _, _ in self._track(earlier, reference, len(earlier)):
            with suppress(NoStars):
                if 2 * len((first := self._reference(entry)).stars) >= len(reference.stars):
                    return first
        return reference

    def fitting_frame(self, reference: Reference) -> Reference | None:
        """Return the earliest frame in which the positions are on the reference's stars.

        One or two positions cross some star as a field drifts, so they must fit half the night.
        """
        stars, few = reference.stars, len(self._xy) < 3

        def miss(transform: Transform) -> float:
            misses = np.sort(_misses(transform.inverse().apply(self._xy), stars))
            return float(misses[-1 if len(misses) < 5 else -2])  # one may be too faint to detect

        if few:
            tracked = [miss(at) for _, _, at in self._track(self._lights, reference, SAMPLES)]
            if sum(off <= stars.reach for off in tracked) < max(len(tracked) / 2, 2):
                return None
        best: tuple[float, FrameEntry] | None = None
        for entry, _, transform in self._track(self._lights, reference, _MOST_TRACKED):
            off = miss(transform)
            if best and (few or off > best[0] - 0.3):
                break
            if off <= (stars.reach if few else max(2.5, stars.fwhm)):
                best = off, entry
        with suppress(NoStars):
            return self._reference(best[1]) if best else None
        return None


def _misses(xy: np.ndarray, stars: Stars) -> np.ndarray:
    """Return each position's distance from the nearest star."""
    if len(xy) > 200:  # worth the import
        from scipy.spatial import KDTree

        return KDTree(stars.xy).query(xy)[0]
    return np.linalg.norm(xy[:, None] - stars.xy, axis=2).min(axis=1)


def _same_field(first: Reference, second: Reference) -> bool:
    return match_stars(first.stars.xy, second.stars.xy) is not None


def _with_stars(
    entries: list[FrameEntry], settings: NightSettings, masters: NightMasters
) -> Iterator[Reference]:
    fault, any_found = "it shows no stars", False
    for entry in entries:
        try:
            view = open_view(entry, settings, masters)
            image = view.pixels.read()
        except InputError as error:
            fault = str(error).rstrip(".")
            continue
        if len(stars := detect_stars(image, _MOST_STARS)):
            any_found = True
            yield Reference(entry, view, image, stars)
    if not any_found:
        raise NoStars(f"No frame can be the reference. {entries[-1].label}: {fault}.")


def sample_night(
    lights: list[FrameEntry],
    settings: NightSettings,
    masters: NightMasters,
    field: StarField,
    count: int,
) -> Iterator[Sample]:
    """Yield frames spread over the night, with the field's place in each."""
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


def missed_first(reference: Reference, found: Scan) -> bool:
    """Return whether the frame that the user took positions from may have been set aside."""
    names = [natural_key(skipped.path) for skipped in found.skipped]
    return bool(reference.findings) or any(
        name < natural_key(reference.entry.path) for name in names
    )
