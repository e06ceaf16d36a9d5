"""The precise method's steps, each against a sum or a truth worked out here."""

import numpy as np
import pytest

from nightcurve.engine.frames.pixels import as_pixels
from nightcurve.engine.photometry.forced_positions import forced_positions
from nightcurve.engine.photometry.photometer import measure_stars
from nightcurve.engine.photometry.settings import Detector, PhotometrySettings, Precise
from nightcurve.engine.photometry.sky_masks import find_masks, masks_as_text, masks_from_text

RADII = (5.0, 12.0, 22.0)
IN_PLACE = PhotometrySettings(centroid="none")
ROWS, COLUMNS = np.indices((81, 81))


def star(x, y, flux, fwhm=4.0):
    spread = (fwhm / 2.355) ** 2
    squares = (COLUMNS - x) ** 2 + (ROWS - y) ** 2
    return flux / (2 * np.pi * spread) * np.exp(-squares / (2 * spread))


def test_a_soft_sum_is_the_sum_under_its_documented_weights():
    light = star(40.3, 39.6, 1e5)
    inward = np.clip((5 - np.hypot(COLUMNS - 40.3, ROWS - 39.6)) / 4 + 0.5, 0, 1)
    weights = inward**2 * (3 - 2 * inward)
    found = measure_stars(light + 100, [(40.3, 39.6)], RADII, IN_PLACE, precise=Precise(4, 4))[0]
    assert found["net"] == pytest.approx((weights * light).sum(), rel=1e-5)
    assert found["area"] == pytest.approx(weights.sum())


def test_a_soft_sum_depends_less_on_where_the_pixels_fall():
    def sway(precise):
        places = [(40 + step, 40 + step / 2) for step in np.arange(0, 1, 0.1)]
        nets = [
            measure_stars(star(*xy, 1e5, 2.5) + 100, [xy], (2, 12, 22), IN_PLACE, precise=precise)
            for xy in places
        ]
        return np.std([net["net"] for net in nets]) / 1e5

    assert sway(Precise(2.5, 3)) < 0.5 * sway(None)


@pytest.mark.parametrize("flux", [2e3, 2e5])
def test_the_error_is_the_real_scatter_though_the_sky_level_says_nothing_of_its_noise(flux):
    random, gain, light = np.random.default_rng(1), 2.5, star(40, 40, flux)
    frames = (
        random.poisson(gain * light) / gain + random.normal(5, 12, light.shape) for _ in range(300)
    )
    found = np.concatenate(
        [
            measure_stars(f, [(40, 40)], RADII, IN_PLACE, Detector(gain), Precise(4, 4))
            for f in frames
        ]
    )
    assert found["net"].std() == pytest.approx(found["error"].mean(), rel=0.1)


def test_a_hot_pixel_is_mended_and_a_clean_star_is_left_alone():
    places = [(40.2, 40.4), (14.6, 15.1), (65.3, 14.8), (15.9, 66.2), (66.5, 65.5)]
    clean = sum(star(*xy, 5e4) for xy in places) + np.random.default_rng(2).normal(
        100, 5, ROWS.shape
    )
    hot = clean.copy()
    hot[42, 37] += 3000

    def net(image, repair):
        precise = Precise(4, 4, repair)
        return measure_stars(image, places, (5, 9, 13), IN_PLACE, precise=precise)["net"][0]

    assert net(hot, False) - net(clean, False) > 2000
    assert net(hot, True) == pytest.approx(net(clean, False), abs=300)
    assert net(clean, True) == net(clean, False)


def test_faint_stars_go_where_the_field_puts_them_and_a_moving_one_keeps_its_centroid():
    random = np.random.default_rng(3)
    expected = random.uniform(0, 1000, (40, 2))
    true = expected @ [[1.0005, 0.0003], [-0.0002, 0.9996]] + (0.4, -0.3)
    true[0] += (3, 0)
    noise = np.where(np.arange(40) < 20, 0.01, 0.5)
    centroids = true + random.normal(size=(40, 2)) * noise[:, None]
    placed = forced_positions(expected, centroids, noise**2, np.ones(40, bool))
    assert np.abs(placed - true).max() < 0.06


def test_a_neighbour_too_faint_for_one_frame_is_masked_on_both_sides_of_a_flip():
    random = np.random.default_rng(4)

    def frame(flipped):
        side = -1 if flipped else 1
        image = star(40, 40, 1e5) + star(40 + 16 * side, 40 + 5 * side, 270)
        noisy = image + random.normal(100, 10, image.shape)
        return as_pixels(noisy), np.array([[40.0, 40.0]]), np.pi * flipped

    masks = find_masks((frame(number >= 12) for number in range(24)), RADII, 4.0)
    assert masks[0, 22 + 5, 22 + 16]
    assert not masks[0, 22 - 5, 22 - 16]
    assert masks.mean() < 0.08
    assert np.array_equal(masks_from_text(masks_as_text(masks), 1, RADII), masks)
