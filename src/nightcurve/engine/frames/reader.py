"""Opening a frame. Only the header is read until pixels are asked for."""

import hashlib
import os
import re
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.text import read_text
from nightcurve.engine.frames.fits_header import Header
from nightcurve.engine.frames.hdus import (
    BLOCK,
    ImageHdu,
    find_image,
    is_packed,
    open_stream,
    truncated,
)
from nightcurve.engine.frames.settings import Layout
from nightcurve.engine.frames.storage import PlainPlane, TiledPlane

if TYPE_CHECKING:
    from astropy.io import fits

_MOST_OPEN = 48
_RGB_PLANES = {"red": (0,), "green": (1,), "blue": (2,)}
_CUBE_KEYWORDS = ("KCT", "FRAMETIM", "CADENCE", "CYCLETIM", "NUMKIN")


class Frame:
    """One 2-D image of a FITS file, in physical units."""

    def __init__(self, path: Path, hdu: ImageHdu, layout: Layout, plane: int) -> None:
        self.path, self.hdu, self.plane = path, hdu, plane
        self.header, self.shape = hdu.header, hdu.shape
        self._channel = layout.channel
        self.stays_open = True
        """False opens the file anew for each reading of rows, to spare descriptors."""

    @property
    def is_rgb(self) -> bool:
        """Three planes are colours, unless the header speaks of a series in time."""
        in_time = any(keyword in self.header for keyword in _CUBE_KEYWORDS)
        return self.hdu.planes == 3 and not in_time and "TIME" not in self.header.text("CTYPE3")

    @property
    def planes(self) -> int:
        """How many exposures the file holds."""
        return 1 if self.is_rgb else self.hdu.planes

    @cached_property
    def _stored(self) -> list[PlainPlane | TiledPlane]:
        planes = _RGB_PLANES.get(self._channel, (0, 1, 2)) if self.is_rgb else (self.plane,)
        kind = TiledPlane if self.hdu.tiled else PlainPlane
        return [kind(self.path, self.hdu, plane) for plane in planes]

    def rows(self, start: int, stop: int) -> np.ndarray:
        first, *others = (plane.rows(start, stop) for plane in self._stored)
        if not self.stays_open:
            del self._stored
        return sum(others, first)

    @cached_property
    def middle_rows(self) -> np.ndarray:
        """Two rows, the second of them the middle one: a cheap look at the frame's sky."""
        return self.rows(max(self.shape[0] // 2 - 1, 0), self.shape[0] // 2 + 1)

    @property
    def is_signed(self) -> bool:
        """Whether the pixels are stored as 16-bit integers with no offset."""
        return self.hdu.bitpix == 16 and not self.header.number("BZERO") and not self.hdu.tiled

    def read(self) -> np.ndarray:
        return self.rows(0, self.shape[0])

    def cut(self, corners: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        stamps = [plane.stamps(corners, size) for plane in self._stored]
        if len(stamps) == 1:
            return stamps[0], stamps[0]
        return np.sum(stamps, axis=0), np.max(stamps, axis=0)

    def fits_header(self) -> "fits.Header":
        """The image's header as astropy has it, with the primary header's cards."""
        from astropy.io import fits

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(self.path, ignore_missing_end=True) as hdus:
                header = fits.Header(hdus[self.hdu.index].header.cards, copy=True)
                if self.hdu.index:
                    header.extend(hdus[0].header, unique=True)
        return header


def open_frame(path: str | Path, layout: Layout | None = None, plane: int = 0) -> Frame:
    """Open a FITS frame, or one plane of a cube. Raises InputError for anything else."""
    path, layout = Path(path), layout or Layout()
    with open_stream(path) as stream:
        hdu = find_image(stream, path, layout.extension)
        # A missing last block of padding loses no pixel, so only the data must be there.
        needed = hdu.offset + hdu.stored_bytes
        if not is_packed(stream) and os.fstat(stream.fileno()).st_size < needed:
            raise truncated(path)
    frame = Frame(path, hdu, layout, plane)
    if not 0 <= plane < frame.planes:
        raise InputError(f"{path} has {frame.planes} plane(s); choose one of them.")
    return frame


def spare_descriptors(frames: Sequence[Frame]) -> None:
    """Let only so many of the frames keep their files open; 256 is a usual limit for a process."""
    for frame in frames[_MOST_OPEN:]:
        frame.stays_open = False


def read_header(path: str | Path, layout: Layout | None = None) -> Header:
    """The header of a frame, or of a text dump with one card a line."""
    path = Path(path)
    if is_header_dump(path):
        return Header(read_text(path).splitlines())
    with open_stream(path) as stream:
        return find_image(stream, path, (layout or Layout()).extension).header


def is_header_dump(path: Path) -> bool:
    with open_stream(path) as stream:
        start = stream.read(BLOCK)
    return b"\n" in start[:86] and len(re.findall(rb"(?m)^[-\w ]{8}= ", start)) > 1


def content_key(frame: Frame) -> str:
    """A digest of the middle row's pixels: renaming, packing and header edits leave it alone.

    It is blank for a row without noise, which could be any frame's.
    """
    row = frame.middle_rows[-1:]
    varied = np.count_nonzero(row[0, 1:] != row[0, :-1]) >= 16
    return hashlib.sha256(row.astype("<f4").tobytes()).hexdigest()[:20] if varied else ""
