"""Logbooks of other fields than the demo's: with catalogues, uneven optics and a noisy star."""

import numpy as np
import pytest

from nightcurve import api
from nightcurve.engine.logbook.database import open_logbook
from nightcurve.engine.logbook.fixed_stars import fixed_stars_of
from nightcurve.engine.simulation.simulator import SITE
from nightcurve.engine.sky.observing import observe
from tests.cli.test_magnitudes import COLOUR, PLACES, V, scene_of
from tests.cli.test_moving import asteroid, horizons
from tests.logbooks import Site
from tests.sky_scenes import Scene
from tests.stand_ins import catalogues, chart_rows  # noqa: F401


def site_of(folder, scene, row, headings="name,ra,dec"):
    scene.write(folder / "tree")
    (folder / "targets.csv").write_text(f"{headings}\n{row}\n")
    return Site(folder)


def next_night(scene, folder):
    scene.pause = lambda at: 86400
    scene.write(folder / "tree" / "next")


@pytest.fixture
def charted(catalogues):  # noqa: F811
    scene = scene_of("V", 2)
    catalogues.chart = chart_rows(scene.solution, PLACES[3:], {"V": V[3:], "B": (V + COLOUR)[3:]})
    return scene


def test_the_first_nights_sequence_serves_the_later_ones(tmp_path, charted, catalogues):  # noqa: F811
    at = charted.solution.coords_at(PLACES[1].real, PLACES[1].imag)
    site = site_of(tmp_path, charted, f"Star,{at.ra},{at.dec}")
    site.monitor(online=True)
    asked = len(catalogues.requests)
    next_night(charted, tmp_path)
    site.monitor(online=True)
    assert site.mags("Star") == pytest.approx([12.26] * 4, abs=0.03)  # less its colour term
    assert {row["standard"] for row in site.curve("Star")} == {"1"}
    assert len(catalogues.requests) == asked


def test_a_later_nights_plate_solution_finds_the_sequence(tmp_path, charted, run):
    charted.wcs = False
    site = site_of(tmp_path, charted, f"tree,{charted.pixel(PLACES[1])}", "name,x,y")
    site.monitor()
    words = "logbook", site.out, "--target", "tree", "--sequence", "aavso"
    assert "No night of tree has a plate solution" in run(*words).err
    charted.wcs = True
    next_night(charted, tmp_path)
    site.monitor()
    assert run(*words).code == 0
    assert site.mags("tree") == pytest.approx([12.26] * 4, abs=0.03)


def test_an_asteroid_is_looked_up_unless_offline(tmp_path, catalogues):  # noqa: F811
    scene = asteroid(lambda at: 3 * at + 2j * at, wcs=True, frames=10)
    scene.cards, catalogues.horizons = lambda at: {"OBJECT": "2713"}, horizons(scene)
    site = site_of(tmp_path, scene, "2713,asteroid", "name,kind")
    site.monitor()
    assert not catalogues.requests and "--offline" in site.morning().findings[0].evidence
    site.monitor(online=True)
    assert len(site.curve("2713")) == 10
    assert site.morning().observed[0].result.startswith("tracked at 48")


def test_a_time_series_is_its_nights_own_curve_less_any_dropped_star(tmp_path, run):
    places = [complex(x, y) for x in (30, 70, 110) for y in (40, 100)]
    jitter = 1 + 0.012 * np.random.default_rng(1).normal(size=(30, 1)) * (np.arange(6) == 1)
    stars = tuple(zip(places, (3e5, 4e5, 3e5, 3e4, 2e4, 1e4), strict=True))
    scene = Scene(30, 140, 0, extra=stars, light=jitter.__getitem__)
    site = site_of(tmp_path, scene, f"tree,{scene.pixel(places[0])}", "name,x,y")
    site.monitor()
    alone = api.read_table(site.morning().observed[0].folder)["weighted_flux_T1"]
    assert np.ptp(site.mags("tree") + 2.5 * np.log10(alone)) < 2e-4
    errors = [float(row["mag_err"]) for row in site.curve("tree")]
    assert np.std(site.mags("tree")) < np.mean(errors) < 0.01
    with open_logbook(site.out) as book:
        best = np.abs(fixed_stars_of(book, 1).xy @ [1, 1j] - places[2]).argmin()
    assert run("logbook", site.out, "--target", "tree", "--drop", f"S{best}").code == 0
    assert np.std(site.mags("tree")) > 1.5 * np.std(2.5 * np.log10(alone))


def test_a_time_series_and_a_snapshot_share_a_level_where_the_stars_differ_in_shape(tmp_path):
    sharp, soft = (Scene(12, fwhm=fwhm, extra=((40 + 110j, 2e4),), sky=900) for fwhm in (3, 6))
    share, clear = 0.5 * np.linspace(0, 1, sharp.size), sharp.image
    sharp.image = lambda at: ((1 - share) * clear(at) + share * soft.image(at)).astype(np.uint16)
    site = site_of(tmp_path, sharp, "tree,41,111,f0000.fits", "name,x,y,frame")
    site.monitor()
    sharp.frames = 4
    next_night(sharp, tmp_path)
    site.monitor()
    assert np.mean(site.mags("tree")[:12]) == pytest.approx(
        np.mean(site.mags("tree")[12:]), abs=0.015
    )


def test_neighbours_shift_a_point_less_than_if_the_radius_followed_the_seeing(tmp_path, run):
    scene = Scene(1, extra=((110 + 110j, 1e5),))
    places, counts = scene.catalogue
    scene.catalogue = np.append(places, places[1:] + 6), np.append(counts, 0.15 * counts[1:])
    site = site_of(tmp_path, scene, "tree,111,111,f0000.fits", "name,x,y,frame")
    site.monitor()
    scene.fwhm *= 1.4
    next_night(scene, tmp_path)
    site.monitor()
    shift = np.ptp(site.mags("tree"))
    assert run("logbook", site.out, "--target", "tree", "--aperture", 0.7).code == 0
    assert shift < 0.02 < np.ptp(site.mags("tree"))


def test_a_blurred_first_night_costs_a_faded_star_no_precision(tmp_path, run):
    scene = Scene(1, 300, fwhm=7, brightest=1e6, extra=((150 + 150j, 3e5),))
    site = site_of(tmp_path, scene, "tree,151,151,f0000.fits", "name,x,y,frame")
    site.monitor()
    scene.fwhm, scene.catalogue[1][0] = 3, 2000
    next_night(scene, tmp_path)
    site.monitor()
    error = float(site.curve("tree")[1]["mag_err"])
    assert run("logbook", site.out, "--target", "tree", "--aperture", 1.6).code == 0
    assert error < 0.8 * float(site.curve("tree")[1]["mag_err"])


def test_a_night_whose_stars_are_fainter_than_its_cosmic_rays_joins_the_curve(tmp_path):
    places = (60 + 70j, 150 + 40j, 190 + 130j, 110 + 180j, 40 + 160j, 120 + 105j, 175 + 190j)
    stars = tuple(zip(places, np.linspace(4e5, 2e5, 7), strict=True))
    scene = Scene(2, 240, 0, fwhm=9, extra=stars)
    site = site_of(tmp_path, scene, f"tree,{scene.pixel(places[0])},f0000.fits", "name,x,y,frame")
    site.monitor()
    scene.clear, sky = lambda at: 0.025, scene.image

    def with_cosmic_rays(at):
        image = sky(at)
        for x, y in np.random.default_rng(at).integers(5, 235, (60, 2)):
            if np.abs(np.subtract(places, complex(x, y))).min() > 20:
                image[y : y + 2, x : x + 2] += 700
        return image

    scene.image = with_cosmic_rays
    next_night(scene, tmp_path)
    site.monitor()
    assert site.mags("tree") == pytest.approx([site.mags("tree")[0]] * 4, abs=0.15)
    assert "target-unsettled" not in site.codes()


@pytest.mark.parametrize(("softening", "uniform"), [(0, True), (0.5, False)])
def test_only_uniform_stars_get_a_tight_aperture(tmp_path, softening, uniform):
    sharp, soft = (scene_of("V", 1) for _ in range(2))
    soft.fwhm *= 2
    share = softening * np.linspace(0, 1, sharp.size)
    image = (1 - share) * sharp.image(0) + share * soft.image(0)
    sharp.image = lambda at: image.round().astype(np.uint16)
    site = site_of(tmp_path, sharp, f"tree,{sharp.pixel(PLACES[0])}", "name,x,y")
    site.monitor()
    with open_logbook(site.out) as book:
        assert fixed_stars_of(book, 1).is_uniform == uniform


def test_a_star_that_follows_the_airmass_needs_a_look(tmp_path):
    scene = scene_of("V", 12)
    scene.cadence = 1500
    at = scene.solution.coords_at(PLACES[0].real, PLACES[0].imag)
    airmass = observe([scene.jd(row) for row in range(12)], at, SITE).airmass
    scene.light = lambda row: 2e5 * 10 ** (0.4 * 0.04 * COLOUR * airmass[row])
    site = site_of(tmp_path, scene, f"Star,{at.ra},{at.dec}")
    site.monitor()
    assert "follows-airmass" in site.codes()


def test_a_blended_target_keeps_its_neighbour_out_in_any_seeing(tmp_path):
    stars = ((110 + 110j, 3e4), (117 + 110j, 1e5))
    scene = Scene(1, extra=stars, wcs=True)
    at = scene.solution.coords_at(110, 110)
    site = site_of(tmp_path, scene, f"Star,{at.ra},{at.dec}")
    scene.fwhm *= 1.3
    next_night(scene, tmp_path)
    site.monitor()
    assert np.ptp(site.mags("Star")) < 0.1 and len(site.curve("Star")) == 2
