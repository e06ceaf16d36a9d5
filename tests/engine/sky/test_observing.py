import numpy as np
import pytest

from nightcurve.engine.sky.observing import airmass, observe, to_jd_utc
from nightcurve.engine.sky.positions import Coords, parse_coords
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.times import parse_utc

WASP12 = parse_coords("06:30:32.79 +29:40:20.3")
MOORE = Site(38.344, -85.529, 229)
TIMES = np.random.default_rng(1).uniform(2448000, 2460500, 40)


def test_the_papers_example():
    seen = observe([parse_utc("2014-04-06 01:40:49")], WASP12, MOORE)
    assert seen.bjd_tdb[0] == pytest.approx(2456753.569847, abs=0.1 / 86400)
    assert seen.hjd_utc[0] == pytest.approx(2456753.569082, abs=0.1 / 86400)
    assert seen.altitude[0] == pytest.approx(59.07, abs=0.01)
    assert seen.airmass[0] == pytest.approx(1.166, abs=0.001)


@pytest.mark.parametrize("coords", [WASP12, Coords(300, -0.5), Coords(10, -89)])
def test_against_astropy(coords, offline_astropy):
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord
    from astropy.time import Time

    place = EarthLocation.from_geodetic(MOORE.longitude, MOORE.latitude, MOORE.elevation)
    time = Time(TIMES, format="jd", location=place)
    star = SkyCoord(coords.ra, coords.dec, unit="deg")
    seen = observe(TIMES, coords, MOORE)
    assert abs(seen.bjd_tdb - (time.tdb + time.light_travel_time(star)).jd).max() * 86400 < 2e-4
    heliocentric = time + time.light_travel_time(star, "heliocentric")
    assert abs(seen.hjd_utc - heliocentric.jd).max() * 86400 < 2e-4
    local = star.transform_to(AltAz(obstime=time, location=place))
    ours = SkyCoord(seen.azimuth, seen.altitude, unit="deg", frame=local.frame)
    assert ours.separation(local).deg.max() < 0.004


@pytest.mark.parametrize("scale", ["BJD_TDB", "HJD_UTC"])
def test_back_to_utc_within_a_millisecond(scale):
    there = getattr(observe(TIMES, WASP12, MOORE), scale.lower())
    assert abs(to_jd_utc(there, scale, WASP12, MOORE) - TIMES).max() * 86400 < 1e-3


@pytest.mark.filterwarnings("error")
def test_a_row_does_not_depend_on_the_others_however_bad():
    together = observe([np.nan, 0, np.inf, *TIMES], WASP12, MOORE)
    assert np.isnan(together.bjd_tdb[:3]).all()
    assert together.bjd_tdb[5] == observe(TIMES[2], WASP12, MOORE).bjd_tdb[0]
    assert observe([], WASP12, MOORE).airmass.size == 0


def test_without_a_site_times_are_geocentric():
    seen = observe(TIMES, WASP12, None)
    assert np.isnan(seen.airmass).all()
    assert 0.005 < abs(seen.bjd_tdb - observe(TIMES, WASP12, MOORE).bjd_tdb).max() * 86400 < 0.022


def test_airmass_rises_all_the_way_to_the_horizon():
    values = airmass(np.linspace(90, 0, 500))
    assert values[0] == 1 and 30 < values[-1] < 40 and (np.diff(values) > 0).all()
    assert np.isnan(airmass(-0.1))
