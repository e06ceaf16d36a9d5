"""Pixels (0-based) to J2000 degrees and back.

Importing astropy.wcs takes longer than reducing a small night, so the plain tangent projection
that plate solvers write, with or without SIP, is computed here. Everything else goes to astropy.
"""

import math
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nightcurve.engine.sky.positions import Coords, separation

Pair = tuple[np.ndarray, np.ndarray]

_KEYWORD = re.compile(
    r"WCSAXES|C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA)[12]|(CD|PC)[12]_[12]|PC00[12]00[12]|PV[12]_\d+"
    r"|(LON|LAT)POLE|RADE(C?)SYS|EQUINOX|EPOCH|[AB]P?_(ORDER|\d_\d)|WAT[012]_\d+|WCSCAT"
)


def is_wcs_keyword(keyword: str) -> bool:
    return bool(_KEYWORD.fullmatch(keyword))


class Wcs(ABC):
    @abstractmethod
    def to_sky(self, x: ArrayLike, y: ArrayLike) -> Pair:
        """Return RA and Dec in degrees."""

    @abstractmethod
    def to_pixel(self, ra: ArrayLike, dec: ArrayLike) -> Pair:
        """Return the pixel of a position, or NaN for one on the far side of the sky."""

    @abstractmethod
    def cards(self) -> dict[str, Any]:
        """Return the header keywords that describe this solution."""

    def coords_at(self, x: float, y: float) -> Coords:
        return Coords(*map(float, self.to_sky(x, y)))

    @property
    def scale(self) -> float:
        """Arcseconds per pixel, at the reference pixel."""
        cards = self.cards()
        x, y = cards.get("CRPIX1", 1) - 1, cards.get("CRPIX2", 1) - 1
        here = self.coords_at(x, y)
        steps = (
            separation(here, self.coords_at(x + 1, y)),
            separation(here, self.coords_at(x, y + 1)),
        )
        return 3600 * math.sqrt(math.prod(steps))

    def footprint(self, shape: tuple[int, ...]) -> tuple[Coords, float]:
        """Return the centre of a frame, and the radius in degrees that reaches its corners."""
        centre = self.coords_at((shape[1] - 1) / 2, (shape[0] - 1) / 2)
        corners = [self.coords_at(x, y) for x in (0, shape[1]) for y in (0, shape[0])]
        return centre, max(separation(centre, corner) for corner in corners)


@dataclass(frozen=True, eq=False)
class TanWcs(Wcs):
    centre: Coords
    origin: tuple[float, float]  # the pixel at `centre`
    matrix: np.ndarray  # degrees per pixel
    sip: Mapping[str, float] = field(default_factory=dict)  # by keyword, orders included
    catalogue: str = ""  # whose stars it was fitted to, where that is known

    def undistort(self, x: ArrayLike, y: ArrayLike) -> Pair:
        """Return the pixels from the origin that a perfect lens would give."""
        u, v = np.subtract(x, self.origin[0]), np.subtract(y, self.origin[1])
        return u + self._distortion("A", u, v), v + self._distortion("B", u, v)

    def _distortion(self, axis: str, u: np.ndarray, v: np.ndarray) -> Any:
        terms = ((key.split("_"), value) for key, value in self.sip.items() if "ORDER" not in key)
        return sum(c * u ** int(p) * v ** int(q) for (name, p, q), c in terms if name == axis)

    def to_sky(self, x: ArrayLike, y: ArrayLike) -> Pair:
        u, v = self.undistort(x, y)
        (a, b), (c, d) = self.matrix
        return from_tangent_plane(self.centre, a * u + b * v, c * u + d * v)

    def to_pixel(self, ra: ArrayLike, dec: ArrayLike) -> Pair:
        east, north = to_tangent_plane(self.centre, ra, dec)
        (a, b), (c, d) = np.linalg.inv(self.matrix)
        ideal_u, ideal_v = a * east + b * north, c * east + d * north
        u, v = ideal_u, ideal_v
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(30 if self.sip else 0):
                u, v = ideal_u - self._distortion("A", u, v), ideal_v - self._distortion("B", u, v)
            # Far outside the frame the polynomial means nothing and the iteration runs away.
            settled = abs(u + self._distortion("A", u, v) - ideal_u) < 0.01
            settled &= abs(v + self._distortion("B", u, v) - ideal_v) < 0.01
        u, v = np.where(settled, u, ideal_u), np.where(settled, v, ideal_v)
        return u + self.origin[0], v + self.origin[1]

    def cards(self) -> dict[str, Any]:
        suffix = "-SIP" if self.sip else ""
        return {
            "CTYPE1": f"RA---TAN{suffix}",
            "CTYPE2": f"DEC--TAN{suffix}",
            "CUNIT1": "deg",
            "CUNIT2": "deg",
            "RADESYS": "ICRS",
            "EQUINOX": 2000.0,
            "CRVAL1": float(self.centre.ra),
            "CRVAL2": float(self.centre.dec),
            "CRPIX1": float(self.origin[0] + 1),
            "CRPIX2": float(self.origin[1] + 1),
            **{f"CD{i + 1}_{j + 1}": float(cd) for (i, j), cd in np.ndenumerate(self.matrix)},
            **{key: int(value) if "ORDER" in key else value for key, value in self.sip.items()},
            **({"WCSCAT": self.catalogue} if self.catalogue else {}),
        }


def to_tangent_plane(centre: Coords, ra: ArrayLike, dec: ArrayLike) -> Pair:
    """Return the standard coordinates east and north of `centre`, in degrees."""
    across, dec = np.radians(np.subtract(ra, centre.ra)), np.radians(dec)
    sin0, cos0 = math.sin(math.radians(centre.dec)), math.cos(math.radians(centre.dec))
    depth = sin0 * np.sin(dec) + cos0 * np.cos(dec) * np.cos(across)
    depth = np.where(depth > 0, depth, np.nan)
    north = cos0 * np.sin(dec) - sin0 * np.cos(dec) * np.cos(across)
    return np.degrees(np.cos(dec) * np.sin(across) / depth), np.degrees(north / depth)


def from_tangent_plane(centre: Coords, east: ArrayLike, north: ArrayLike) -> Pair:
    east, north = np.radians(east), np.radians(north)
    sin0, cos0 = math.sin(math.radians(centre.dec)), math.cos(math.radians(centre.dec))
    towards = cos0 - north * sin0
    dec = np.arctan2(sin0 + north * cos0, np.hypot(east, towards))
    return (centre.ra + np.degrees(np.arctan2(east, towards))) % 360, np.degrees(dec)


class _AstropyWcs(Wcs):
    def __init__(self, cards: dict[str, Any]) -> None:
        from astropy.io import fits
        from astropy.wcs import WCS

        self._cards = cards
        with warnings.catch_warnings(action="ignore"):
            self._wcs = WCS(fits.Header(cards), naxis=2)

    def to_sky(self, x: ArrayLike, y: ArrayLike) -> Pair:
        position = self._wcs.pixel_to_world(x, y).icrs
        return position.ra.deg, position.dec.deg

    def to_pixel(self, ra: ArrayLike, dec: ArrayLike) -> Pair:
        from astropy.coordinates import SkyCoord

        with warnings.catch_warnings(action="ignore"):
            return self._wcs.world_to_pixel(SkyCoord(ra, dec, unit="deg"))

    def cards(self) -> dict[str, Any]:
        return dict(self._cards)


def read_wcs(header: Mapping[str, Any]) -> Wcs | None:
    """Return the celestial solution in a header; None where there is none, or only part of one."""
    cards = {key: _unquoted(header[key]) for key in header if is_wcs_keyword(key)}
    axes = str(cards.get("CTYPE1", "")).strip(), str(cards.get("CTYPE2", "")).strip()
    if not all(re.match(r"RA--|DEC-|[GE]L(ON|AT)", axis) for axis in axes):
        return None
    if all(axis.endswith("-SIP") for axis in axes) and "A_ORDER" in cards:
        # Left by an earlier solution: as in astropy, SIP outranks them.
        cards = {key: value for key, value in cards.items() if not key.startswith("PV")}
    try:
        cards = {key: value for key, value in cards.items() if not _beyond_order(key, cards)}
        origin = float(cards["CRPIX1"]) - 1, float(cards["CRPIX2"]) - 1
        centre = Coords(float(cards["CRVAL1"]), float(cards["CRVAL2"]))
        matrix = _matrix(cards)
        if not np.isfinite([*origin, *matrix.flat]).all() or not np.linalg.det(matrix):
            return None
        wcs: Wcs
        if _is_plain_tangent(cards, axes) and abs(centre.dec) < 90:
            sip = {key: float(cards[key]) for key in cards if re.match("[AB]P?_", key)}
            wcs = TanWcs(centre, origin, matrix, sip, str(cards.get("WCSCAT", "")).strip())
        else:
            wcs = _AstropyWcs(cards)
        # A degree or more a pixel is a placeholder, not a solution.
        return wcs if 0 < wcs.scale < 3500 else None
    except (KeyError, ValueError, TypeError, AttributeError, MemoryError):
        # wcslib reports a malformed distortion as a MemoryError.
        return None


def _unquoted(value: Any) -> Any:
    """Return a number that was written as text as a number, since wcslib would ignore it.

    PHOTOMETRYPIPELINE writes all of SCAMP's solution so.
    """
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+\.?\d*([eE][-+]?\d+)?\s*", value):
        return int(value) if value.strip().isdigit() else float(value)
    return value


def _beyond_order(key: str, cards: Mapping[str, Any]) -> bool:
    """Return whether a SIP term is of a higher order than the header gives its polynomial."""
    term = re.fullmatch(r"([AB]P?)_(\d)_(\d)", key)
    return term is not None and int(term[2]) + int(term[3]) > float(
        cards.get(f"{term[1]}_ORDER", 9)
    )


def _matrix(cards: Mapping[str, Any]) -> np.ndarray:
    cells = [(i, j) for i in (1, 2) for j in (1, 2)]
    if any(f"CD{i}_{j}" in cards for i, j in cells):
        return np.reshape([float(cards.get(f"CD{i}_{j}", 0)) for i, j in cells], (2, 2))
    steps = np.diag([float(cards.get(f"CDELT{i}", 1)) for i in (1, 2)])
    if any(key.startswith("PC") for key in cards):
        pc = [cards.get(f"PC{i}_{j}", cards.get(f"PC00{i}00{j}", i == j)) for i, j in cells]
        return steps @ np.array(pc, float).reshape(2, 2)
    turn = math.radians(float(cards.get("CROTA2", 0)))
    return np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]) @ steps


def _is_plain_tangent(cards: Mapping[str, Any], axes: tuple[str, str]) -> bool:
    system = str(cards.get("RADESYS", cards.get("RADECSYS", ""))).strip()
    equinox = str(cards.get("EQUINOX", cards.get("EPOCH", 2000))).strip("J ")
    return (
        axes in (("RA---TAN", "DEC--TAN"), ("RA---TAN-SIP", "DEC--TAN-SIP"))
        and (system == "ICRS" or (system in ("", "FK5") and float(equinox or 2000) == 2000))
        and float(cards.get("LONPOLE", 180)) == 180
        and all(str(cards.get(f"CUNIT{i}", "")).lower()[:3] in ("", "deg") for i in (1, 2))
        and not any(key.startswith("PV") for key in cards)
    )
