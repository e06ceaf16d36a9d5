"""What is changed unasked needs a witness, and what cannot be put right is said."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from nightcurve import api
from nightcurve.engine.calibration.self_dark import without_light
from nightcurve.engine.frames.fits_header import Header
from nightcurve.engine.frames.settings import Instrument
from nightcurve.engine.frames.timing import read_timing
from nightcurve.engine.night.folder import Night
from nightcurve.engine.simulation.simulator import NearbyLight
from tests.nights import codes, pixel
from tests.unusual_nights import GALAXY, STEADY, USUAL, WARM, Observing, eclipse

SHORT = replace(STEADY, frames=10, drift=(1, 1), hot_pixels=0)


def reduce(run, tmp_path, simulation, *flags, target=None, **observing):
    """The command's findings by their codes, and the night."""
    if not (tmp_path / "frames").exists():
        Observing(simulation, **observing).write(tmp_path / "frames")
    words = "--target", target or pixel(simulation), "--out", tmp_path / "night", "--workers", 1
    said = run("reduce", tmp_path / "frames", *words, *flags, "--json").json
    return {each["code"]: each for each in said["findings"]}, Night(tmp_path / "night")


def test_a_hot_pixel_map_keeps_no_galaxy_and_no_star():
    random = np.random.default_rng(1)
    y, x = np.mgrid[:120, :160]
    hot = np.where(random.random(x.shape) < 0.02, 300.0, 0) + random.normal(0, 2, x.shape)
    galaxy, star = (
        peak * np.exp(-((x - at) ** 2 + (y - 60) ** 2) / (2 * sigma**2))
        for peak, at, sigma in ((150, 40, 9), (900, 120, 1.5))
    )
    kept = without_light((hot + galaxy + star).astype("f4"), 3.5)
    for light, at, reach in ((galaxy, 40, 10), (star, 120, 4)):
        near = np.hypot(x - at, y - 60) < reach
        assert (kept - hot)[near].sum() < 0.05 * light[near].sum()
    far = (hot > 100) & (np.abs(y - 60) > 45)
    assert np.mean(np.abs(kept - hot)[far] < 10) > 0.9


def test_a_self_dark_gives_a_star_on_a_galaxy_no_dip(run, tmp_path):
    simulation = replace(WARM, rp_rs=0.0, brightness=4e4, neighbours=GALAXY, stars=40)
    _, night = reduce(run, tmp_path, simulation, calibrated=False)
    flux = night.table()["weighted_flux_T1"]
    assert night.plan().tuning.self_dark
    assert np.ptp(flux.reshape(6, 8).mean(axis=1)) < 0.02 * flux.mean()


@pytest.mark.parametrize("method", ["precise", "aij"])
def test_a_faded_variable_keeps_its_aperture_beside_a_brighter_star(run, tmp_path, method):
    simulation = replace(SHORT, brightness=6e3, neighbours=(NearbyLight(5.5, 0, 6e4),))
    found, night = reduce(run, tmp_path, simulation, "--method", method)
    assert night.apertures()[0].xy == pytest.approx(simulation.positions()[0], abs=0.3)
    assert {"not-centroided", "target-blended"} <= set(found)


def test_a_rough_position_is_moved_to_its_star_and_that_is_said(run, tmp_path):
    x, y = SHORT.positions()[0] + (5.2, 1)
    found, night = reduce(run, tmp_path, SHORT, target=f"{x:.1f},{y:.1f}")
    assert night.apertures()[0].xy == pytest.approx(SHORT.positions()[0], abs=0.3)
    assert "moved-to-star" in found


def test_a_blends_share_is_that_of_the_neighbours_light(run, tmp_path):
    simulation = replace(SHORT, neighbours=(NearbyLight(4.5, 0, SHORT.brightness / 2),))
    found, night = reduce(run, tmp_path, simulation, "--radii", "9,14,22")
    (blend,) = night.plan().blends
    assert blend.shares[night.verdict().radius] == pytest.approx(1 / 3, abs=0.05)
    assert found["target-blended"]["level"] == "warning"


def test_a_galaxys_nucleus_is_no_comparison(run, tmp_path):
    nucleus = NearbyLight(45, 20, 2e6, 2.5)
    simulation = replace(SHORT, field_brightness=1e5, neighbours=(nucleus,))
    _, night = reduce(run, tmp_path, simulation)
    places = np.array([star.xy for star in night.apertures()]) - simulation.positions()[0]
    assert len(places) > 5 and np.hypot(*(places - (45, 20)).T).min() > 5


def test_a_night_without_a_dark_or_a_flat_says_so(run, tmp_path):
    found, _ = reduce(run, tmp_path, SHORT, calibrated=False)
    assert "No dark and no flat" in found["no-calibration"]["message"]


def test_a_gain_that_nothing_bears_out_is_not_used(run, tmp_path):
    # The bias stays in the sky's level, and five frames show no scatter to go by.
    simulation = replace(SHORT, frames=5, sky=40.0)
    found, night = reduce(run, tmp_path, simulation, calibrated=False, without=("EGAIN",))
    assert "gain-assumed" in found and night.verdict().gain is None


def test_an_eclipse_is_not_counted_as_noise(run, tmp_path):
    _, night = reduce(run, tmp_path, replace(STEADY, variation=eclipse(0.5, 0.3)))
    figures = api.check(night.folder)
    steps = np.diff(np.log(night.table()["weighted_flux_T1"]))
    assert figures["scatter_ppt"] < 2 * figures["error_ppt"] < 1e3 * steps.std() / 2


@pytest.mark.parametrize("asked", [True, False])
def test_the_allowance_for_crowding_can_be_asked_for_or_refused(run, tmp_path, asked):
    _, night = reduce(run, tmp_path, SHORT, "--crowded" if asked else "--no-crowded")
    assert ("crowded" in night.plan().tuning.steps) is asked
    assert any("crowding, as asked" in reason for reason in night.reasons())


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-OBS": "2012-01-12T05:27:26", "UT-DATE": "12-01-2012"},
        {"DATE-OBS": "23/05/92", "UT": "04:53:00"},
    ],
)
def test_a_sound_header_raises_no_doubt_of_its_time(cards):
    header = Header(fits.Card(*card).image for card in (cards | {"EXPTIME": 60}).items())
    timing = read_timing(header, Instrument())
    assert timing.jd_utc and not timing.findings


def test_wasp_135_with_only_its_target(data, run, tmp_path):
    target = ("--target", "229,34", "--coords", "17:49:08.37 +29:52:44")
    assert run("reduce", data / "nights/wasp135", *target, "--out", tmp_path).code == 0
    assert api.fit(tmp_path, 1.4013794, detrend=["AIRMASS"])["rms_ppt"] <= 2.2


def test_later_commands_do_not_print_again_what_reduce_has_said(run, tmp_path):
    found, night = reduce(run, tmp_path, replace(USUAL, flip_at=20), calibrated=False)
    assert found["meridian-flip"]["level"] == "note"
    fit = run("fit", night.folder, "--period", 2.5, "--json")
    for code in ("meridian-flip", "no-calibration", "target-blemished"):
        assert found[code]["message"] not in fit.err and code in codes(fit.json)
        assert found[code]["message"] in run("check", night.folder).out
    assert "target-blemished" in fit.err
