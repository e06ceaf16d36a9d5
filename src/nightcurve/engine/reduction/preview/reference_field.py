"""The night's reference frame, and how any other image lies on it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.frames.settings import Instrument, Layout
from nightcurve.engine.frames.timing import read_timing
from nightcurve.engine.imaging.aperture_edits import Apertures, moved_to, positions
from nightcurve.engine.imaging.bearings import Point
from nightcurve.engine.imaging.image_files import ImageCache, ImageFile, LoadedImage, field_offset
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.star_matching import Transform


@dataclass(frozen=True)
class Placement:
    transform: Transform  # from the reference frame's pixels
    jd: float


class ReferenceField:
    def __init__(self, reference: LoadedImage, instrument: Instrument) -> None:
        self.reference, self.stars, self.wcs = reference.source, reference.stars, reference.wcs
        self.shape = reference.pixels.shape
        self._instrument = instrument
        self._placed: dict[ImageFile, Placement] = {
            reference.source: Placement(Transform(), self._time(reference))
        }

    def locate(self, exposure: LoadedImage) -> None:
        """Match an image's stars to the reference frame's, if they can be. Slow."""
        if exposure.source not in self._placed:
            with suppress(InputError):
                transform = field_offset(self.stars, exposure)
                self._placed[exposure.source] = Placement(transform, self._time(exposure))

    def locate_ends(self, apertures: Apertures, sources: list[ImageFile], layout: Layout) -> None:
        """Match the frames in which moving targets were marked. Slow."""
        names = {aperture.end_frame for aperture in apertures}
        for source in sources:
            if source.name in names and source not in self._placed:
                with suppress(InputError):
                    self.locate(LoadedImage(source, layout))

    def placement(self, source: ImageFile) -> Placement | None:
        return self._placed.get(source)

    def carry(self, point: Point, start: ImageFile, end: ImageFile) -> Point | None:
        """A place in one image as it lies in another."""
        if start not in self._placed or end not in self._placed:
            return None
        on_reference = self._placed[start].transform.inverse().apply(np.array(point))
        x, y = self._placed[end].transform.apply(on_reference).tolist()
        return x, y

    def positions(self, apertures: Apertures, source: ImageFile) -> np.ndarray:
        """Where the apertures lie in an image; NaN where that is not known."""
        xy, here = positions(apertures, self.wcs), self._placed.get(source)
        if here is None:
            return xy * np.nan
        for index, aperture in enumerate(apertures):
            xy[index] += self._travel(aperture, xy[index], here.jd)
        return here.transform.apply(xy)

    def with_end(
        self, aperture: Aperture, placed_in: ImageFile, source: ImageFile, xy: Point
    ) -> Aperture:
        """Moving from where it was placed in one frame to `xy` in another."""
        start_jd, end_jd = (self._placed[frame].jd for frame in (placed_in, source))
        if not abs(end_jd - start_jd) > 0:
            raise InputError("Step to a frame taken at another time, and mark the target there.")
        start = positions([aperture], self.wcs)[0]
        if not np.isfinite(start).all():
            raise InputError("The target has no pixel position yet. Place it on the image first.")
        # The line is kept from the reference frame's time, wherever it was begun.
        share = (self._placed[self.reference].jd - start_jd) / (end_jd - start_jd)
        x, y = start + np.nan_to_num(share) * (self.carry(xy, source, self.reference) - start)
        return replace(
            moved_to(aperture, (float(x), float(y))),
            end_frame=source.name,
            end_x=round(xy[0] + 1, 2),
            end_y=round(xy[1] + 1, 2),
        )

    def _travel(self, aperture: Aperture, start: np.ndarray, jd: float) -> np.ndarray:
        """How far a moving target has gone since the reference frame."""
        if aperture.end_x is None or aperture.end_y is None:
            return np.zeros(2)
        first = self._placed[self.reference].jd
        for source, last in list(self._placed.items()):
            if source.name == aperture.end_frame and abs(last.jd - first) > 0:
                end = last.transform.inverse().apply(np.array([aperture.end_x, aperture.end_y]) - 1)
                return (end - start) * (jd - first) / (last.jd - first)
        return np.zeros(2)

    def _time(self, exposure: LoadedImage) -> float:
        return (
            read_timing(exposure.header, self._instrument, exposure.source.plane).jd_utc or math.nan
        )


def open_field(
    settings: NightSettings, shelf: ImageCache, known: ReferenceField | None = None
) -> tuple[list[ImageFile], ReferenceField]:
    """The night's frames, dropped ones included, and its field. Reads every header.

    `known` is kept if the reference frame is still the same.
    """
    from nightcurve.engine.night.records import FrameEntry
    from nightcurve.engine.reduction.reference_frame import reference_candidates
    from nightcurve.engine.reduction.scan import scan_frames

    found = scan_frames(settings)
    cubes = {entry.path for entry in found.lights if entry.plane}

    def source_of(entry: FrameEntry) -> ImageFile:
        return ImageFile(entry.path, entry.plane if entry.path in cubes else None, entry.label)

    candidates = [source_of(entry) for entry in reference_candidates(settings, found)]
    reference = next((s for s in candidates if _shows_stars(s, settings, shelf)), candidates[0])
    if known is None or known.reference != reference:
        known = ReferenceField(shelf.load(reference, settings.layout), found.instrument)
    sources = [source_of(entry) for entry in found.lights]
    known.locate_ends(settings.apertures, sources, settings.layout)
    return sources, known


def _shows_stars(source: ImageFile, settings: NightSettings, shelf: ImageCache) -> bool:
    try:
        return len(shelf.load(source, settings.layout).stars) > 0
    except InputError:
        return False
