"""How well aligned hatp32 frames agree, by photutils' centroids."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from photutils.centroids import centroid_com

from nightcurve.engine.imaging.alignment import align_images
from nightcurve.engine.imaging.image_files import list_images
from nightcurve.engine.imaging.settings import Alignment
from tests.benchmarks.figures import Figure
from tests.conftest import SHARED_DATA

# FITS pixels of isolated, unsaturated stars in the first frame.
STARS = [(424, 287), (549, 365), (407, 211), (318, 215), (216, 307), (465, 183), (497, 422)]
_HALF = 5


def _centres(path):
    pixels, found = fits.getdata(path), []
    for x, y in STARS:
        stamp = pixels[y - 1 - _HALF : y + _HALF, x - 1 - _HALF : x + _HALF].astype(float)
        light = stamp - np.median(stamp)
        whole = np.isfinite(light).all()
        found.append(
            centroid_com(np.maximum(light - 0.1 * light.max(), 0)) if whole else (np.nan,) * 2
        )
    return found


def run() -> list[Figure]:
    sources = list_images(SHARED_DATA / "nights" / "hatp32")
    with tempfile.TemporaryDirectory() as out:
        written = align_images(sources, Path(out), Alignment(), lambda *_: None).written
        centres = np.array([_centres(path) for path in written])
    offsets = centres - np.nanmedian(centres, axis=0)
    by_frame = np.hypot(*np.nanmean(offsets, axis=1).T)
    by_star = np.sqrt(np.nanmean(np.square(offsets).sum(axis=2)))
    return [
        Figure("hatp32 frames aligned", len(written), "frames", at_least=len(sources)),
        Figure("offset of the worst aligned frame", float(by_frame.max()), "px", at_most=0.2),
        Figure("RMS offset of single stars", float(by_star), "px", at_most=0.2),
    ]
