"""The comparisons, check star and zero point that a target keeps from night to night."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.common.statistics import robust_sigma
from nightcurve.engine.formats.submissions.filter_codes import standard_band
from nightcurve.engine.logbook.database import Logbook, as_text, from_text
from nightcurve.engine.logbook.patterns import StarPattern

TIGHT = 0.7
"""A radius, in FWHM, near which the sky's noise and faint neighbours cost a soft aperture least."""

_FARTHEST_STANDARD = 0.2  # mag from the others, which colour terms and a catalogue's errors reach
_LONE_STANDARD = 0.03  # mag: the usual error of one catalogued star


@dataclass(frozen=True)
class BandValue:
    band: str
    value: float


def in_band(values: tuple[BandValue, ...], band: str | None) -> float:
    return next((each.value for each in values if each.band == band), math.nan)


def with_value(values: tuple[BandValue, ...], band: str, value: float) -> tuple[BandValue, ...]:
    others = tuple(each for each in values if each.band != band)
    return (*others, BandValue(band, float(value))) if math.isfinite(value) else others


@dataclass(frozen=True)
class FixedStar:
    """A star at its 0-based pixel in the target's first night.

    `levels` are its instrumental magnitudes by filter, as they were first measured. They keep the
    zero point where it is when a star is missing, which a catalogue's magnitudes are too rough for.
    """

    x: float
    y: float
    use: str = "comparison"  # or check, or dropped
    name: str = ""
    catalogue: tuple[BandValue, ...] = ()
    levels: tuple[BandValue, ...] = ()


@dataclass(frozen=True)
class MagnitudeScale:
    """What turns levels into magnitudes. Without a catalogue, the first comparison is at 0."""

    offset: float
    error: float
    standard: bool
    stars: tuple[int, ...]  # the indices of those that it rests on


@dataclass(frozen=True)
class FixedStars:
    """`x` and `y` are the target's 0-based pixel in the frame of the `pattern`."""

    pattern: StarPattern
    x: float
    y: float
    stars: tuple[FixedStar, ...]
    chart: str = ""  # the AAVSO's, or the name of the catalogue
    aperture: float = 0.0  # its radius over each night's FWHM; 0 leaves that to `radius_for`
    is_uniform: bool = False  # whether the first night's stars had one shape across the frame
    blend_radius: float = 0.0  # px: the tightest then, if the target had other light in it
    is_off_star: bool = False  # whether all its light was then other stars', as at a wrong place

    @property
    def xy(self) -> np.ndarray:
        """Return the target's position and then the stars', [star, 2]."""
        return np.array([(self.x, self.y), *((star.x, star.y) for star in self.stars)])

    @property
    def check(self) -> int | None:
        return next((at for at, star in enumerate(self.stars) if star.use == "check"), None)

    @property
    def comparisons(self) -> np.ndarray:
        return np.array([star.use == "comparison" for star in self.stars], bool)

    @property
    def dropped(self) -> np.ndarray:
        return np.array([star.use == "dropped" for star in self.stars], bool)

    @property
    def filters(self) -> list[str]:
        return list(dict.fromkeys(level.band for star in self.stars for level in star.levels))

    def radius_for(self, shape: tuple[int, ...]) -> float:
        """Return the radius in px that all of a camera's nights share, or 0 if there is none.

        A radius that grew with the seeing would take in more of each star's neighbours.
        """
        if shape != self.pattern.shape:
            return 0.0
        return self.blend_radius or (TIGHT * self.pattern.fwhm if self.is_uniform else 0.0)

    def label(self, at: int) -> str:
        return self.stars[at].name or f"S{at + 1}"

    def levels(self, filter_name: str) -> np.ndarray:
        return np.array([in_band(star.levels, filter_name) for star in self.stars])

    def catalogued(self, band: str | None) -> np.ndarray:
        return np.array([in_band(star.catalogue, band) for star in self.stars])

    def with_levels(self, filter_name: str, levels: np.ndarray) -> "FixedStars":
        stars = (
            replace(star, levels=with_value(star.levels, filter_name, level))
            for star, level in zip(self.stars, levels, strict=True)
        )
        return replace(self, stars=tuple(stars))

    def scale(self, filter_name: str) -> MagnitudeScale:
        levels = np.where(self.comparisons, self.levels(filter_name), np.nan)
        offsets = self.catalogued(standard_band(filter_name) or "V") - levels
        if (known := np.flatnonzero(np.isfinite(offsets))).size:
            reach = min(max(3 * robust_sigma(offsets[known]), 0.05), _FARTHEST_STANDARD)
            agree = known[np.abs(offsets[known] - np.median(offsets[known])) <= reach]
            known = agree if agree.size else known
            spread = offsets[known].std(ddof=1) if known.size > 1 else _LONE_STANDARD
            error = float(spread / math.sqrt(known.size))
            return MagnitudeScale(float(offsets[known].mean()), error, True, (*known.tolist(),))
        origin = next(iter(np.flatnonzero(np.isfinite(levels)).tolist()), None)
        if origin is None:
            return MagnitudeScale(math.nan, 0.0, False, ())
        return MagnitudeScale(-float(levels[origin]), 0.0, False, (origin,))


def fixed_stars_of(book: Logbook, target: int) -> FixedStars | None:
    text = book.value("SELECT stars FROM targets WHERE id = ?", target)
    return from_text(FixedStars, text) if text else None


def keep_fixed_stars(book: Logbook, target: int, fixed: FixedStars) -> None:
    book.run("UPDATE targets SET stars = ? WHERE id = ?", as_text(fixed), target)
