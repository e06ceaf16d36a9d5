"""Finding a planet's star with no plate solution: it is the one that dims when it should."""

import warnings

import numpy as np

from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.catalogues.planet_list import is_candidate
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.aperture_radii import radii_for
from nightcurve.engine.photometry.apertures import UNUSABLE, Aperture
from nightcurve.engine.photometry.photometer import measure_stars
from nightcurve.engine.photometry.settings import Detector
from nightcurve.engine.reduction.lights.reference_frame import Reference, sample_night
from nightcurve.engine.reduction.scan.frame_sorting import Scan
from nightcurve.engine.sky.observing import observe
from nightcurve.engine.sky.target import Target

FOUND_BY_TRANSIT = FindingKind(
    "found-by-transit",
    "warning",
    "With no plate solution, the target is the one star that shows the predicted transit.",
    "Check it against a chart; {} names another.",
    ("--target",),
)

_STARS, _FRAMES, _FEWEST_FRAMES = 100, 150, 8
_CERTAIN, _RUNNER_UP = 10.0, 0.6  # signal to noise; and a second star's, as a share of that


def star_by_transit(
    planet: Target,
    reference: Reference,
    detector: Detector,
    settings: NightSettings,
    found: Scan,
    masters: NightMasters,
) -> tuple[Aperture, Finding] | None:
    """Return the one star whose dip has the predicted time, length and depth, beyond any doubt.

    A candidate's dip may be a neighbour's, which is the very thing that its observer must find out.
    """
    position = planet.position
    is_timed = planet.period and planet.epoch
    if not (position and is_timed and planet.duration and planet.depth) or is_candidate(planet):
        return None
    xy, radii = reference.stars.xy[:_STARS], radii_for(reference.stars.fwhm)
    timed = [entry for entry in found.lights if entry.jd]
    times, counts = [], []
    for entry, view, transform in sample_night(
        timed, settings, masters, reference.field(detector.saturation), _FRAMES
    ):
        stars = measure_stars(view.pixels, transform.apply(xy), radii, detector=detector)
        times.append(entry.jd or 0.0)
        counts.append(
            np.where((stars["flags"] & UNUSABLE == 0) & (stars["net"] > 0), stars["net"], np.nan)
        )
    if len(times) < 2 * _FEWEST_FRAMES or len(xy) < 5:
        return None
    time = observe(times, position, None).bjd_tdb
    middle, _ = planet.nearest_transit(float(time.mean())) or (0.0, 0.0)
    dip = np.clip((1 - np.abs(time - middle) / (planet.duration / 48)) / 0.25, 0, 1)
    with warnings.catch_warnings(action="ignore"):
        curves = np.log(counts / np.nanmedian(counts, axis=0))
        curves -= np.nanmedian(curves[:, :30], axis=1, keepdims=True)
    depths, errors = np.transpose([_depth(time - middle, curve, dip) for curve in curves.T])
    snr = np.where(
        np.abs(np.log(np.maximum(depths, 1e-9) * 1000 / planet.depth)) < np.log(1.7),
        depths / errors,
        0,
    )
    second, best = np.argsort(snr)[-2:]
    if snr[best] < _CERTAIN or snr[second] > _RUNNER_UP * snr[best]:
        return None
    x, y = (xy[best] + 1).tolist()
    said = (
        f"There is no plate solution. The star at {x:.1f},{y:.1f} is taken for the host of "
        f"{planet.name}, "
        f"since it alone dims as predicted, by {1000 * depths[best]:.0f} ppt on average."
    )
    return Aperture(x, y, role="target"), FOUND_BY_TRANSIT(said, stars=[1])


def _depth(time: np.ndarray, curve: np.ndarray, dip: np.ndarray) -> tuple[float, float]:
    """Return the depth of that dip beside a slope in time, and its error."""
    known = np.isfinite(curve)
    if (
        min((known & (dip == 0)).sum(), (known & (dip == 1)).sum()) < _FEWEST_FRAMES
        or known.mean() < 0.8
    ):
        return 0.0, 1.0
    design = np.column_stack([-dip, np.ones(len(time)), time])[known]
    response = np.linalg.pinv(design)
    terms = response @ curve[known]
    error = np.std(curve[known] - design @ terms) * np.linalg.norm(response[0])
    return float(terms[0]), float(error) + 1e-9
