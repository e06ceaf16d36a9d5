"""Fitting a plate solution to stars whose places on the sky are known."""

import numpy as np

from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.wcs import TanWcs, Wcs, from_tangent_plane, to_tangent_plane


def refit_wcs(like: Wcs, xy: np.ndarray, ra: np.ndarray, dec: np.ndarray) -> TanWcs:
    """A new pointing, scale and rotation. SIP distortion belongs to the optics and is kept."""
    if not isinstance(like, TanWcs):
        x, y = xy.mean(axis=0)
        like = TanWcs(Coords(ra[0], dec[0]), (x, y), np.eye(2))
    design = np.column_stack([*like.undistort(*xy.T), np.ones(len(xy))])
    centre = like.centre
    for _ in range(4):
        plane = np.column_stack(to_tangent_plane(centre, ra, dec))
        terms = np.linalg.lstsq(design, plane)[0]
        centre = Coords(*map(float, from_tangent_plane(centre, *terms[2])))
    return TanWcs(centre, like.origin, terms[:2].T, like.sip)
