import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from photutils.aperture import CircularAperture

from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.photometry.photometer import measure_stars
from nightcurve.engine.photometry.seeing_profile import seeing_profile
from nightcurve.engine.photometry.settings import Detector, PhotometrySettings
from nightcurve.engine.simulation.simulator import Simulation

FIXED = PhotometrySettings(centroid="none")
Y, X = np.mgrid[:70, :80]


def gaussian(x=40.3, y=33.6, sigma=2.0, flux=1e5):
    return flux / (2 * np.pi * sigma**2) * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * sigma**2))


@given(st.floats(30, 50), st.floats(28, 40), st.floats(0.3, 12), st.booleans())
def test_sums_equal_photutils(x, y, radius, whole):
    image = np.random.default_rng(1).uniform(0, 100, X.shape).astype("f4")
    settings = PhotometrySettings(centroid="none", whole_pixels=whole)
    x, y, radius = x + 1e-4, y + 3e-4, max(radius, 0.8 * whole)
    star = measure_stars(image, [(x, y)], (radius, 14, 22), settings)[0]
    method = "center" if whole else "exact"
    total = CircularAperture((x, y), radius).do_photometry(image, method=method)[0][0]
    assert star["net"] + star["sky"] * star["area"] == pytest.approx(total, rel=1e-7)


def test_a_plane_takes_out_a_gradient_that_a_neighbour_would_skew():
    image = gaussian() + 500 + 3 * X - 2 * Y + gaussian(57, 34, 1.0, 2e4)
    settings = PhotometrySettings(centroid="none", sky_plane=True)
    assert measure_stars(image, [(40.3, 33.6)], (10, 14, 22), settings)[0]["net"] == pytest.approx(
        1e5, rel=3e-3
    )


def test_errors_match_the_scatter_of_repeated_frames():
    random, detector = np.random.default_rng(2), Detector(gain=2.0, read_noise=9.0)
    truth = (gaussian(flux=2e4) + 300) * 2
    settings = PhotometrySettings(centroid="none", star_removal=False)
    frames = ((random.poisson(truth) + random.normal(0, 9, X.shape)) / 2 for _ in range(400))
    stars = np.concatenate(
        [measure_stars(frame, [(40.3, 33.6)], (7, 12, 20), settings, detector) for frame in frames]
    )
    assert stars["net"].std() == pytest.approx(stars["error"].mean(), rel=0.1)


@pytest.mark.parametrize("method", ["howell", "com"])
def test_centroids_find_the_middle_of_a_doughnut(method):
    image = 100 + 900 * np.exp(-((np.hypot(X - 40.3, Y - 33.6) - 7) ** 2) / 4)
    star = measure_stars(image, [(43, 31)], (13, 17, 24), PhotometrySettings(centroid=method))[0]
    assert (star["x"], star["y"]) == pytest.approx((40.3, 33.6), abs=0.1)


def test_doubtful_measurements_are_flagged():
    image = gaussian() + gaussian(2, 10) + 100
    image[34, 42] = np.nan
    stars = measure_stars(
        image, [(40, 34), (2, 10)], (5, 9, 15), FIXED, Detector(1, 0, 0, 9e3, 3e3)
    )
    assert stars["flags"][0] == Flag.NONLINEAR | Flag.BAD_PIXEL
    assert stars["flags"][1] & Flag.EDGE
    assert np.isnan(stars["net"][1])
    clipped = np.minimum(gaussian(flux=3e5), 4095)
    assert measure_stars(clipped, [(40, 34)], (5, 9, 15))[0]["flags"] == Flag.SATURATED
    assert measure_stars(X * 0, [(40, 34)], (5, 9, 15))[0]["flags"] == Flag.NO_CENTROID


def test_the_seeing_profile_gives_the_width_and_radii():
    profile = seeing_profile(gaussian(40, 34) + 50, 41, 33)
    assert profile.fwhm == pytest.approx(2.355 * 2, rel=0.05)
    assert profile.radii == (7, 13, 26)  # 1, 2 and 4 times the first ring under 1%, at 6.4 px
    defocused = Simulation(frames=1, stars=1, doughnut=9)
    assert seeing_profile(defocused.light(0)[0], *defocused.positions()[0]).radii[0] > 12


def test_astroimagej_agrees_in_all_eight_settings(data):
    with (data / "aij-photometer-hatp32.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 640
    for row in rows:
        frame = open_frame(data / "nights/hatp32" / row["file"])
        options = {
            "star_removal": row["remove_stars"] == "1",
            "sky_plane": row["plane"] == "1",
            "whole_pixels": row["exact"] == "0",
        }

        def measure(prefix, method, row=row, frame=frame, options=options):
            xy = [(float(row[f"{prefix}x_fits"]) - 1, float(row[f"{prefix}y_fits"]) - 1)]
            settings = PhotometrySettings(centroid=method, **options)
            return measure_stars(frame, xy, (5, 9, 16), settings, Detector(2, 10, 30))[0]

        star = measure("", "none")
        columns = {"net": "net_aij5", "sky": "sky_per_pixel_aij5", "peak": "peak"}
        columns |= {} if row["known_aij_bug"] else {"error": "error", "sky_pixels": "n_sky"}
        for ours, theirs in columns.items():
            assert star[ours] == pytest.approx(float(row[theirs]), rel=1e-7)
        for method in ("howell", "com"):
            star = measure("start_", method)
            expected = [float(row[f"{method}_{name}"]) for name in ("x_fits", "y_fits", "x_width")]
            assert [star["x"] + 1, star["y"] + 1, star["x_width"]] == pytest.approx(
                expected, abs=1e-5
            )
