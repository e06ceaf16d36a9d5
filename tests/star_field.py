"""A small field of known stars, for the viewer and the image tools."""

import numpy as np
from astropy.io import fits

from nightcurve.engine.astrometry.wcs import TanWcs
from nightcurve.engine.sky.positions import Coords

SHAPE = 150, 200
# 0-based x, y and peak, brightest first.
STARS = np.array(
    [
        (120.3, 80.6, 9000),
        (45.2, 110.4, 7000),
        (160.7, 35.1, 5500),
        (70.5, 40.8, 4000),
        (150.1, 118.9, 3000),
        (30.9, 60.3, 2200),
        (95.4, 115.2, 1600),
        (112.8, 30.6, 1100),
    ]
)
WCS = TanWcs(Coords(31.0, 46.7), (100.0, 75.0), np.array([[-0.96, 0.28], [0.28, 0.96]]) / 1800)


def moved(xy, shift=(0, 0), degrees=0.0):
    """Turned about the frame's centre, then shifted."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (xy - WCS.origin) @ np.array([[cos, sin], [-sin, cos]]) + WCS.origin + np.array(shift)


def write_field(path, number=0, shift=(0, 0), degrees=0.0, solved=False, stars=STARS, **cards):
    rows, columns = np.indices(SHAPE)
    pixels = np.random.default_rng(number).normal(500, 8, SHAPE)
    for (x, y), peak in zip(moved(stars[:, :2], shift, degrees), stars[:, 2], strict=True):
        pixels += peak * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * 1.5**2))
    header = fits.Header({"DATE-OBS": f"2024-01-01T03:{number:02}:00", "EXPTIME": 30.0, **cards})
    if solved:
        turn = moved(np.eye(2) + WCS.origin, degrees=degrees) - WCS.origin
        origin = tuple(np.add(WCS.origin, shift))
        header.update(TanWcs(WCS.centre, origin, WCS.matrix @ turn).cards())
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.writeto(path, pixels.astype(np.uint16), header)
    return path


def write_drifting_night(folder, solved=False):
    """Three frames, each 7,-4 px on from the last."""
    return [write_field(folder / f"f{n}.fits", n, (7 * n, -4 * n), solved=solved) for n in range(3)]
