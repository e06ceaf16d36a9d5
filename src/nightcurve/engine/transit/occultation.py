"""How much of a limb-darkened star a dark disc leaves in view.

The star has radius 1, and its brightness is a sum of three terms: 1, μ and 4μ² - 2 (Agol, Luger &
Foreman-Mackey 2020, AJ 159, 123). By Green's theorem each hidden part is an integral around the
hidden area's edge. Two have closed forms. The third is elliptic, and Gauss's rule gives it to a
part in 10⁸ of the star's light. The libraries that do this need a compiler on some machines, and
compiled loops of our own would add a second to the start of every fit.
"""

import math
from typing import Any

import numpy as np

_NODES = 8


def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Return shares of the half arc and their weights, crowded at the limb where μ is steep."""
    t, weights = (part[_NODES:] for part in np.polynomial.legendre.leggauss(2 * _NODES))
    return (t * (3 - t * t) / 2)[:, None], weights * 1.5 * (1 - t * t)


_SHARES, _WEIGHTS = _rule()


def occult(separation: np.ndarray, radius: Any, gradients: bool = False) -> np.ndarray:
    """Return the three terms' light in view [term, point], for a disc that touches the star.

    With `gradients`, [3, term, point]: those, and their derivatives by separation and by radius.
    """
    b, k = separation, radius
    k2, b2 = k * k, b * b
    # Along the disc's edge, at an angle φ from the star's centre, μ² = level + swing cos φ.
    level, swing = (1 - k2) - b2, (2 * k) * b
    kite = np.sqrt(np.maximum((swing - level) * (swing + level), 0))
    arc, limb = np.arctan2(kite, -level), np.arctan2(kite, (1 - k2) + b2)  # half of each edge
    cosine = np.cos(_SHARES * arc)
    lean = swing * cosine
    mu = np.sqrt(np.maximum(level + lean, 0))
    hidden = _WEIGHTS @ ((mu + 1 / (1 + mu)) * (k2 - 0.5 * lean))

    result = np.empty((3 if gradients else 1, 3, len(b)))
    in_view = result[0]
    in_view[0] = math.pi - limb - k2 * arc + 0.5 * kite
    in_view[1] = (2 / 3) * (math.pi - limb - arc * hidden)
    in_view[2] = arc * (0.5 * swing * swing - 2 * k2 * level) + kite * (0.5 * level - 2 * k2)
    if not gradients:
        return in_view
    sine, flat = np.sin(arc), 4 * level - 2
    result[1, 0], result[2, 0] = sine, arc
    result[1, 1], result[2, 1] = arc * (_WEIGHTS @ (mu * cosine)), arc * (_WEIGHTS @ mu)
    result[1, 2] = (flat - 2 * level) * sine + 2 * swing * arc
    result[2, 2] = flat * arc + 4 * kite
    result[1] *= 2 * k
    result[2] *= -2 * k
    return result
