"""The frame that positions refer to, and samples of the night placed against it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.calibration.correction import Masters
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.frames.listing import natural_key
from nightcurve.engine.frames.pixels import corners_around
from nightcurve.engine.night.records import FrameEntry
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.detection import Stars, detect_stars
from nightcurve.engine.photometry.star_matching import Transform
from nightcurve.engine.photometry.tracking import StarField, field_of, find_field
from nightcurve.engine.reduction.calibrated_view import CalibratedView, open_view
from nightcurve.engine.reduction.scan import Scan, mismatch, read_entries

SAMPLES = 8
_REFERENCE_TRIES = 10

Sample = tuple[FrameEntry, CalibratedView, Transform]

REFERENCE_CHANGED = FindingKind(
    "reference-changed", "warning", "The first frame cannot be the reference."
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
    """The highest raw level (ADU) within `half` pixels of each 0-based position [star, 2]."""
    raw = view.pixels.cut(corners_around(xy, half), 2 * half + 1)[1]
    return np.fmax.reduce(raw, axis=(1, 2))


def reference_candidates(settings: NightSettings, found: Scan) -> list[FrameEntry]:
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


def find_reference(settings: NightSettings, found: Scan, masters: Masters) -> Reference:
    """The earliest frame whose stars the rest of the night shows too, and so no frame of cloud."""
    candidates = reference_candidates(settings, found)
    starry = _with_stars(candidates, settings, masters)
    best = next(starry)
    for reference in itertools.islice(itertools.chain([best], starry), _REFERENCE_TRIES):
        later = [entry for entry in found.lights if (entry.jd or 0) > (reference.entry.jd or 0)]
        if any(sample_night(later, settings, masters, reference.field(math.inf), SAMPLES)):
            best = reference
            break
    if best.entry is candidates[0]:
        return best
    note = REFERENCE_CHANGED(
        f"{candidates[0].label} is unusable, so positions refer to {best.entry.label}.",
        [candidates[0].label],
    )
    return replace(best, findings=(note,))


def _with_stars(
    entries: list[FrameEntry], settings: NightSettings, masters: Masters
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
    lights: list[FrameEntry],
    settings: NightSettings,
    masters: Masters,
    field: StarField,
    count: int,
) -> Iterator[Sample]:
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


def missed_first(reference: Reference, found: Scan) -> bool:
    """Whether the frame that the user took positions from may have been set aside."""
    names = [natural_key(skipped.path) for skipped in found.skipped]
    return bool(reference.findings) or any(
        name < natural_key(reference.entry.path) for name in names
    )
