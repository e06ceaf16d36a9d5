"""Matching two star lists of one pixel scale by their pattern, at any shift and rotation."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

# The accepted risks that unrelated lists match: to stop searching, at last, and with few stars.
_CERTAIN, _RISK, _SPARSE_RISK = 1e-9, 1e-5, 1e-2
_SPARSE = 8


@dataclass(frozen=True)
class Transform:
    """y is negated if `mirrored`; then a zoom and a turn (radians) about (0, 0), and a shift."""

    angle: float = 0.0
    dx: float = 0.0
    dy: float = 0.0
    zoom: float = 1.0
    mirrored: bool = False

    def apply(self, xy: np.ndarray) -> np.ndarray:
        cos, sin = self.zoom * math.cos(self.angle), self.zoom * math.sin(self.angle)
        of_y = [sin, -cos] if self.mirrored else [-sin, cos]
        return np.asarray(xy, float) @ np.array([[cos, sin], of_y]) + (self.dx, self.dy)

    def inverse(self) -> "Transform":
        angle = self.angle if self.mirrored else -self.angle
        back = Transform(angle, 0, 0, 1 / self.zoom, self.mirrored)
        dx, dy = (-back.apply(np.array([self.dx, self.dy]))).tolist()
        return replace(back, dx=dx, dy=dy)

    @property
    def flipped(self) -> bool:
        return math.cos(self.angle) < 0

    @property
    def is_rigid(self) -> bool:
        return self.zoom == 1 and not self.mirrored


_RIGID = Transform()


def _complex(xy: np.ndarray) -> np.ndarray:
    return xy[:, 0] + 1j * xy[:, 1]


def fit_transform(
    source: np.ndarray, found: np.ndarray, angle: float | None = None, like: Transform = _RIGID
) -> Transform:
    """Return the least-squares transform between paired positions.

    It has the zoom and the mirror of `like`. An `angle` fixes the turn.
    """
    a, b = like.zoom * _complex(source), _complex(found)
    a = a.conj() if like.mirrored else a
    a_mean, b_mean = a.mean(), b.mean()
    if angle is None:
        angle = cmath.phase(np.vdot(a - a_mean, b - b_mean))
    shift = b_mean - a_mean * cmath.exp(1j * angle)
    return Transform(angle, float(shift.real), float(shift.imag), like.zoom, like.mirrored)


def fit_similarity(source: np.ndarray, found: np.ndarray) -> Transform:
    """Fit a shift, turn, zoom and mirror to three points or more."""
    a, b = (_complex(xy - xy.mean(axis=0)) for xy in (source, found))
    plain, mirrored = (float(abs(np.vdot(each, b) / np.vdot(a, a))) for each in (a, a.conj()))
    zoom = max(plain, mirrored)
    # Two solutions of one camera differ a little in scale, which must not change the radii.
    like = Transform(zoom=1.0 if abs(zoom - 1) < 0.005 else zoom, mirrored=mirrored > plain)
    return fit_transform(source, found, like=like)


def match_stars(
    reference_xy: np.ndarray, xy: np.ndarray, tolerance: float = 2.5
) -> Transform | None:
    """Return the transform from reference positions to these, or None.

    Both lists are [star, 2] in pixels, brightest first; `tolerance` is in pixels.
    """
    a, b = _complex(reference_xy[:50]), _complex(xy[:50])
    if min(len(a), len(b)) < 3:
        return _match_few(reference_xy, xy, tolerance)
    sparse = max(len(a), len(b)) <= _SPARSE
    for depth, risk in ((8, _CERTAIN), (18, _CERTAIN), (32, _SPARSE_RISK if sparse else _RISK)):
        turns, shifts = _guesses(a[:depth], b[:depth], tolerance)
        if not len(turns):
            continue
        best = int(_votes(a, b, turns, shifts, tolerance).argmax())
        guess = Transform(cmath.phase(turns[best]), shifts[best].real, shifts[best].imag)
        transform = _refined(guess, reference_xy[:50], xy[:50], tolerance)
        misses = np.abs(_complex(transform.apply(reference_xy[:50]))[:, None] - b).min(axis=1)
        # Many stars that agree roughly, or a few that agree closely, both rule out chance.
        reaches = (tolerance, tolerance / 4)
        chance = min(_chance(int((misses < r).sum()) - 2, a, b, r) for r in reaches)
        if len(turns) * chance < risk:
            return transform
    # In a sparse field all but the brightest two may be specks of noise.
    return _match_few(reference_xy, xy, tolerance) if sparse else None


def _guesses(a: np.ndarray, b: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a transform for each pair of stars in `a` that is as far apart as a pair in `b`."""
    i, j = np.triu_indices(len(a), 1)
    k, m = np.nonzero(~np.eye(len(b), dtype=bool))
    a_side, b_side = a[j] - a[i], b[m] - b[k]
    alike = np.abs(np.abs(a_side)[:, None] - np.abs(b_side)) < tolerance
    p, q = np.nonzero(alike & (np.abs(a_side) > 4 * tolerance)[:, None])
    turns = np.exp(1j * np.angle(b_side[q] / a_side[p]))
    shifts = (b[k[q]] + b[m[q]] - turns * (a[i[p]] + a[j[p]])) / 2
    return turns[:4000], shifts[:4000]


def _votes(
    a: np.ndarray, b: np.ndarray, turns: np.ndarray, shifts: np.ndarray, tolerance: float
) -> np.ndarray:
    """Return how many stars of `a` each transform puts on a star of `b`."""
    moved, targets = (a * turns[:, None] + shifts[:, None]).astype(np.complex64), b.astype("c8")
    parts = np.array_split(moved, len(moved) // 200 + 1)
    near = [np.abs(part[:, :, None] - targets).min(axis=2) < tolerance for part in parts]
    return np.concatenate(near).sum(axis=1)


def _chance(extra: int, a: np.ndarray, b: np.ndarray, tolerance: float) -> float:
    """Return a bound on the probability that `extra` further stars line up by accident."""
    if extra < 1:
        return 1.0
    area = max(np.ptp(b.real), np.ptp(b.imag), 25) ** 2 * 0.7
    expected = (len(a) - 2) * (len(b) - 2) * math.pi * tolerance**2 / area
    return expected**extra / math.factorial(extra)


def _refined(guess: Transform, source: np.ndarray, found: np.ndarray, limit: float) -> Transform:
    for _ in range(3):
        distances = np.abs(_complex(guess.apply(source))[:, None] - _complex(found))
        nearest = distances.min(axis=1)
        paired = nearest < limit
        guess = fit_transform(source[paired], found[distances.argmin(axis=1)[paired]])
        limit = max(3 * float(np.median(nearest[paired])), limit / 3)
    return guess


def _match_few(source: np.ndarray, found: np.ndarray, tolerance: float) -> Transform | None:
    """Match lists too short for a pattern by their brightest stars, upright or flipped."""
    if len(source) == len(found) == 1:
        return fit_transform(source, found, 0.0)
    if min(len(source), len(found)) < 2:
        return None
    for angle in (0.0, math.pi):
        transform = fit_transform(source[:2], found[:2], angle)
        if np.abs(transform.apply(source[:2]) - found[:2]).max() < tolerance:
            return transform
    return None
