import math

import numpy as np
import pytest

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.sky.almanac import next_transits, night_sky
from nightcurve.engine.sky.bodies import moon_phase
from nightcurve.engine.sky.converter import FIELDS, Converter
from nightcurve.engine.sky.positions import Coords, separation
from nightcurve.engine.sky.sites import Site, parse_site
from nightcurve.engine.sky.systems import SYSTEMS
from nightcurve.engine.sky.target import Target
from nightcurve.engine.sky.times import format_utc, parse_utc

JD = parse_utc("2014-04-06 01:40:49")
MOORE = parse_site("Moore")
WASP12 = Converter(JD, site=MOORE).edit("j2000", "06:30:32.79 +29:40:20.3")


def test_systems_and_bodies_against_astropy(offline_astropy):
    from astropy import coordinates as c
    from astropy.time import Time

    place = c.EarthLocation.from_geodetic(MOORE.longitude, MOORE.latitude, MOORE.elevation)
    time = Time(JD, format="jd", location=place)
    star = c.SkyCoord(WASP12.coords.ra, WASP12.coords.dec, unit="deg")
    frames = {"b1950": c.FK4(), "galactic": c.Galactic(), "of_date": c.TETE(obstime=time)}
    for system, frame in (frames | {"ecliptic": c.BarycentricMeanEcliptic()}).items():
        expected = star.transform_to(frame).spherical
        assert (
            separation(WASP12.position(system), Coords(expected.lon.deg, expected.lat.deg)) < 5e-5
        )
    assert WASP12.sidereal == pytest.approx(time.sidereal_time("apparent").hour, abs=1 / 3600)
    local = c.AltAz(obstime=time, location=place)
    for name, body in WASP12.bodies.items():
        seen = c.get_body(name, time, place).transform_to(local)
        assert body.altitude == pytest.approx(seen.alt.deg, abs=0.02)
        assert body.separation == pytest.approx(
            seen.separation(star.transform_to(local)).deg, abs=0.02
        )


@pytest.mark.parametrize("system", SYSTEMS)
def test_any_position_field_leads_back_to_the_same_star(system):
    moving = WASP12.edit("proper_motion", "-800, 10300")
    typed = moving.edit("j2000", "0 0").edit(system, moving.texts[system])
    limit = 0.01 if system == "horizontal" else 1e-4
    assert separation(typed.target.position, WASP12.coords) < limit
    assert separation(moving.coords, WASP12.coords) * 3600 == pytest.approx(147.3, abs=0.2)


@pytest.mark.parametrize(
    "name", ["utc", "local", "sidereal", "jd_utc", "hjd_utc", "bjd_tdb", "hour_angle", "airmass"]
)
def test_any_time_field_leads_back_to_the_same_time(name):
    typed = WASP12.at(JD + 0.1).edit(name, WASP12.texts[name])
    assert abs(typed.jd_utc - JD) * 86400 < (30 if name == "airmass" else 1)


def test_a_typed_altitude_stays_put_while_the_sky_turns():
    fixed = WASP12.edit("horizontal", "45 180")
    later = fixed.at(JD + 1 / 24)
    assert later.texts["horizontal"] == "45.00 180.00"
    assert later.coords.ra - fixed.coords.ra == pytest.approx(15.04, abs=0.02)


@pytest.mark.parametrize("name", ["j2000", "b1950", "of_date"])
def test_half_a_degree_south_keeps_its_sign(name):
    assert WASP12.edit(name, "12:00:00 -00:30:00").texts[name] == "12:00:00.00 -00:30:00.0"
    assert WASP12.edit("hour_angle", "-00:30:00").texts["hour_angle"] == "-00:30:00"
    assert WASP12.edit("zone", "-00:30").texts["local"] == "2014-04-06 01:10:49"


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("converter", [WASP12, Converter(JD)])
def test_nonsense_is_refused_in_every_field(name, converter):
    for text in ("what", "1e300", "../x", "nan nan"):
        with pytest.raises(InputError):
            converter.edit(name, text)


def test_twilight_is_where_the_sun_crosses_and_is_absent_in_polar_summer():
    dusk, dawn = night_sky(JD, MOORE).twilight("nautical")
    assert dusk < JD < dawn
    for moment in (dusk, dawn):
        assert WASP12.at(moment).bodies["Sun"].altitude == pytest.approx(-12, abs=0.01)
    assert night_sky(dawn + 0.1, MOORE).twilight("nautical")[0] == pytest.approx(dusk + 1, abs=0.01)
    assert np.isnan(night_sky(parse_utc("2020-06-21"), Site(78, 15)).twilight("sunset")).all()


def test_moon_phases_at_two_eclipses_and_between():
    assert moon_phase(parse_utc("2024-04-08 18:21")) == (pytest.approx(0, abs=1e-3), "new")
    assert moon_phase(parse_utc("2022-11-08 11:00")) == (pytest.approx(1, abs=1e-3), "full")
    assert moon_phase(parse_utc("2024-04-12"))[1] == "waxing crescent"
    assert moon_phase(parse_utc("2022-11-12"))[1] == "waning gibbous"


def test_the_observed_hatp32_transit_is_predicted():
    planet = Target(
        coords="02:04:10.28 +46:41:16.2", period=2.1500082, epoch=2455867.402743, duration=3.1
    )
    first, *later = next_transits(planet, parse_site("Whipple"), parse_utc("2017-12-19 20:00"), 3)
    assert first.bjd_tdb == pytest.approx(2458107.7113, abs=1e-4) and first.visible == 1
    assert format_utc(first.jd_utc[1]).startswith("2017-12-20 04:57") and math.isnan(first.error)
    assert len(later) == 2 and later[1].bjd_tdb > first.bjd_tdb + 3 * planet.period
    assert next_transits(planet, Site(-80, 0), JD, 3) == []
