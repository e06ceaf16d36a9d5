"""Choosing a night's comparison stars from the reference frame and samples of the night."""

import math
from collections.abc import Iterable

import numpy as np

from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.photometry import comparison_stars
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.photometer import measure_stars
from nightcurve.engine.photometry.settings import Detector, PhotometrySettings, Radii
from nightcurve.engine.reduction.reference_frame import Reference, Sample, raw_peaks

_IN_PLACE = PhotometrySettings(centroid="none")


def choose_comparisons(
    reference: Reference,
    targets: list[Aperture],
    radii: Radii,
    detector: Detector,
    samples: list[Sample],
    weighted: bool,
) -> list[Aperture]:
    """The best stars that samples of the night show to stay in the field and unsaturated."""
    stars = reference.stars
    judged = comparison_stars.suggest_comparisons(
        reference.view.pixels,
        np.array([t.xy for t in targets]),
        radii,
        detector,
        stars,
        600,
        weighted,
    )
    xy = np.array([(star.x, star.y) for star in judged if star.taken]).reshape(-1, 2)
    xy = xy[~_fleeting(xy, reference, radii, samples)] if len(xy) else xy
    if not len(xy):
        return []
    faults = np.add(*faults_in(samples, xy, radii, stars.fwhm, detector))
    best = xy[faults == faults.min()][
        : comparison_stars.MAX_WEIGHTED if weighted else comparison_stars.MAX_COMPARISONS
    ]
    return [Aperture(x + 1, y + 1) for x, y in best.tolist()]


def faults_in(
    samples: Iterable[Sample], xy: np.ndarray, radii: Radii, fwhm: float, detector: Detector
) -> tuple[np.ndarray, np.ndarray]:
    """In how many samples each star [star, 2] is off the frame, and in how many too bright."""
    off, bright = np.zeros((2, len(xy)))
    for _, view, transform in samples if len(xy) else ():
        moved = transform.apply(xy)
        off += ~inside(moved, view.pixels.shape, radii[1])
        bright += raw_peaks(view, moved, math.ceil(fwhm)) >= detector.linearity
    return off, bright


def _fleeting(
    xy: np.ndarray, reference: Reference, radii: Radii, samples: list[Sample]
) -> np.ndarray:
    """Cosmic rays and glints: what has no light in any other frame that was sampled."""
    first = measure_stars(reference.view.pixels, xy, radii, _IN_PLACE)["net"]
    others = [sample for sample in samples if sample[0] != reference.entry]
    gone = np.full(len(xy), len(others) > 1)
    for _, view, transform in others:
        share = measure_stars(view.pixels, transform.apply(xy), radii, _IN_PLACE)["net"] / first
        gone &= share < 0.2 * finite_median(share)
    return gone
