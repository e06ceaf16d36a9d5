"""Choosing radii and comparison stars from one frame."""

import math
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.frames.pixels import Pixels, as_pixels, inside
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.photometry.detection import Stars, detect_stars
from nightcurve.engine.photometry.photometer import measure_stars
from nightcurve.engine.photometry.settings import Detector, Radii

MAX_COMPARISONS = 40
_LADDER = (0.55, 0.67, 0.8, 1.0, 1.2, 1.45)


@dataclass(frozen=True)
class Candidate:
    """A star at a 0-based position, with its counts as a multiple of the target's."""

    x: float
    y: float
    brightness: float
    taken: bool
    reason: str


def radii_for(fwhm: float) -> Radii:
    """An aperture with nearly all the light, and an annulus clear of the whole ladder."""
    radius = max(3.0, round(3 * fwhm) / 2)
    inner = math.ceil(max(2 * radius, radius + 5))
    return radius, float(inner), float(inner + max(7, math.ceil(1.2 * radius)))


def ladder_for(radii: Radii, extra: tuple[float, ...] | None) -> list[float]:
    """The radii to measure in one pass, ascending. None of them reaches into the annulus."""
    if extra is None:
        extra = tuple(round(2 * radii[0] * factor) / 2 for factor in _LADDER if factor != 1)
        extra = tuple(radius for radius in extra if radius >= 1.5)
    return sorted({radii[0], *(radius for radius in extra if radius <= radii[1])})


def suggest_comparisons(
    pixels: np.ndarray | Pixels,
    target_xy: np.ndarray | tuple[float, float],
    radii: Radii,
    detector: Detector | None = None,
    stars: Stars | None = None,
    limit: int = MAX_COMPARISONS,
) -> list[Candidate]:
    """Judge the frame's stars as comparisons. Those taken come first, the best at the front."""
    pixels = as_pixels(pixels)
    stars = detect_stars(pixels.read(), 400) if stars is None else stars
    targets = np.reshape(target_xy, (-1, 2))
    apart = np.linalg.norm(stars.xy[:, None] - targets, axis=2).min(axis=1)
    others = np.flatnonzero(apart > max(stars.fwhm, 2))[:200]
    measured = measure_stars(
        pixels, np.vstack([targets[:1], stars.xy[others]]), radii, None, detector
    )
    target, measured = measured[0], measured[1:]
    # Against a target too faint to measure, every star would count as too bright.
    unit = np.fmax(target["net"], _faintest(stars, radii))
    candidates = []
    for index, star in zip(others, measured, strict=True):
        brightness = float(star["net"] / unit)
        fault = _fault(stars, index, star, brightness, apart[index], radii, pixels.shape)
        reason = fault or f"isolated and unsaturated, {brightness:.2f} times the target"
        x, y = stars.xy[index].tolist()
        candidates.append(Candidate(x, y, brightness, not fault, reason))
    candidates.sort(key=lambda c: (not c.taken, -_merit(c, targets[0], pixels.shape)))
    return [
        Candidate(c.x, c.y, c.brightness, False, f"usable, but {limit} others are better")
        if c.taken and rank >= limit
        else c
        for rank, c in enumerate(candidates)
    ]


def _faintest(stars: Stars, radii: Radii) -> float:
    """Ten times an aperture's sky noise, as measured, since the gain may be unknown."""
    return 10 * stars.noise * radii[0] * math.sqrt(math.pi)


def _fault(
    stars: Stars,
    index: int,
    star: np.void,
    brightness: float,
    from_target: float,
    radii: Radii,
    shape: tuple[int, int],
) -> str:
    flags = Flag(int(star["flags"]))
    if not inside(stars.xy[index], shape, radii[1]) or flags & (Flag.EDGE | Flag.NO_SKY):
        return "too near the edge"
    if flags & Flag.SATURATED:
        return "saturated"
    if flags & Flag.NONLINEAR:
        return "close to saturation"
    if from_target < 2 * radii[0]:
        return "overlaps the target's aperture"
    distance = np.hypot(*(stars.xy - stars.xy[index]).T)
    distance[index] = math.inf
    if stars.flux[distance < radii[0] + stars.fwhm].sum() > 0.1 * stars.flux[index]:
        return f"has a neighbour {distance.min():.0f} px away"
    if flags & Flag.NO_CENTROID or math.dist((star["x"], star["y"]), stars.xy[index]) > max(
        1.5, 0.5 * stars.fwhm
    ):
        return "its centroid wanders"
    if not 0.5 * stars.fwhm < star["fwhm"] < 2 * stars.fwhm + 1:
        return "not shaped like the other stars"
    if not star["net"] > _faintest(stars, radii) or brightness < 0.02:
        return "too faint"
    return ""


def _merit(candidate: Candidate, target: np.ndarray, shape: tuple[int, int]) -> float:
    """Brighter is better up to a few times the target; nearer shares its air and flat field."""
    distance = math.dist((candidate.x, candidate.y), target) / math.hypot(*shape)
    brightness = candidate.brightness if candidate.brightness > 0 else 0.0
    return min(brightness, 4.0) / (1 + 2 * distance)
