import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightcurve.engine.astrometry.wcs import TanWcs
from nightcurve.engine.imaging.bearings import measure_between, orientation_at
from nightcurve.engine.imaging.display import palette, shade
from nightcurve.engine.imaging.overlay import Line, guide_marks
from nightcurve.engine.imaging.pyramid import Pyramid
from nightcurve.engine.imaging.settings import Display, Orientation
from nightcurve.engine.imaging.snapshot import field_picture
from nightcurve.engine.imaging.viewport import Viewport
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.sky.positions import Coords


def add_star(pixels, x, y, peak, sigma=1.7):
    rows, columns = np.mgrid[y - 8 : y + 9, x - 8 : x + 9]
    pixels[rows, columns] += peak * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 2 / sigma**2)


def test_faint_stars_survive_shrinking_and_hot_pixels_do_not():
    rng = np.random.default_rng(0)
    pixels = rng.standard_normal((1800, 3200), np.float32)
    stars = [(230 + 303 * n, 170 + 97 * n) for n in range(10)]
    for x, y in stars:
        add_star(pixels, x, y, peak=6)
    pixels[1500, 300] = 5000
    pyramid, view = Pyramid(pixels), Viewport(32, 18, 0, 0, 1).fitted(pixels.shape)
    limits = pyramid.limits(Display(), view.scale, hide_noise=True)
    shades = shade(pyramid.sample(view), limits, "asinh", 8)
    assert view.scale == 100
    assert all(shades[view.dot_at(x, y)[::-1]] >= 3 for x, y in stars)
    assert shades[view.dot_at(300, 1500)[::-1]] <= 1
    assert np.mean(shades == 0) > 0.9


@given(st.sampled_from([1 / 8, 0.5, 1, 1.6, 2, 5.3, 16]), st.booleans(), st.booleans())
def test_a_star_is_drawn_where_the_viewport_says(scale, flip_x, flip_y):
    pixels = np.zeros((200, 300), np.float32)
    add_star(pixels, 121, 77, 100)
    view = Viewport(81, 40, 119.5, 78, scale, flip_x, flip_y)
    dots = Pyramid(pixels).sample(view)
    assert dots[view.dot_at(121, 77)[::-1]] >= 0.8 * np.nanmax(dots) > 50
    assert view.to_pixel(*view.to_dot(121, 77)) == pytest.approx((121, 77))


def test_y_is_up_and_beyond_the_frame_is_blank():
    pixels = np.arange(6, dtype=np.float32).reshape(2, 3)
    dots = Pyramid(pixels).sample(Viewport(5, 2, 1, 0.5, 1))
    assert dots[:, 1:4].tolist() == [[3, 4, 5], [0, 1, 2]]
    assert np.isnan(dots[:, [0, 4]]).all()


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("contrast", ["auto", "full"])
def test_featureless_frames_can_be_shown(value, contrast):
    pyramid, view = Pyramid(np.full((1, 9), value, np.float32)), Viewport(3, 2, 4, 0, 3)
    assert np.isfinite(pyramid.limits(Display(contrast), view.scale, False)).all()


def test_stretches_keep_their_ends_and_lift_the_middle():
    values = np.array([-5, 0, 10, 100, 500, np.nan])
    linear, asinh, log = (shade(values, (0, 100), s, 101) for s in ("linear", "asinh", "log"))
    assert linear.tolist() == [0, 0, 10, 100, 100, 0]
    assert linear[2] < asinh[2] < log[2] < log[3] == asinh[3] == 100
    assert palette(Display(negative=True), 2).tolist() == [[255] * 3, [0] * 3]


@pytest.mark.parametrize("parity", [1, -1])
def test_the_ruler_and_the_compass_agree_with_astropy(parity):
    from astropy.coordinates import SkyCoord

    matrix = np.array([[-0.8 * parity, 0.6], [0.6 * parity, 0.8]]) / 1800
    wcs = TanWcs(Coords(31, 46), (100, 100), matrix)
    start, end = (SkyCoord(*wcs.to_sky(*xy), unit="deg") for xy in ((100, 100), (30, 170)))
    ruler = measure_between((100, 100), (30, 170), wcs, Orientation())
    assert ruler.arcseconds == pytest.approx(start.separation(end).arcsec)
    assert ruler.angle == pytest.approx(start.position_angle(end).deg)

    orientation = orientation_at(wcs, 100, 100)
    by_hand = measure_between((100, 100), (30, 170), None, orientation)
    assert (by_hand.arcseconds, by_hand.angle) == pytest.approx(
        (ruler.arcseconds, ruler.angle), 1e-4
    )
    shapes = guide_marks(Viewport(200, 200, 100, 100, 1), orientation)
    north, east, _ = (line for line in shapes if isinstance(line, Line))
    assert measure_between(east.start, east.end, wcs, Orientation()).angle == pytest.approx(
        90, abs=1
    )
    assert wcs.to_sky(*north.end)[1] > wcs.to_sky(*north.start)[1]


def test_the_field_picture_rings_the_target_in_green():
    picture = field_picture(
        np.zeros((50, 100), np.float32), [Aperture(21, 11, "target")], (5, 8, 9), longest=100
    )
    assert picture.size == (100, 50)
    assert picture.getpixel((15, 39)) == (0, 200, 0)
