"""BJD_TDB and altitude for a long night, beside astropy."""

import time

import numpy as np

from nightcurve.engine.sky.observing import observe
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import Site
from tests.benchmarks.figures import Figure


def run() -> list[Figure]:
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import iers

    jd, coords, site = 2456753.5 + np.linspace(0, 0.4, 5000), Coords(97.6, 29.7), Site(38.3, -85.5)
    place = EarthLocation.from_geodetic(site.longitude, site.latitude)
    star = SkyCoord(coords.ra, coords.dec, unit="deg")

    def peer(dates):
        moment = Time(dates, format="jd", location=place)
        star.transform_to(AltAz(obstime=moment, location=place))
        return (moment.tdb + moment.light_travel_time(star)).jd

    def timed(work):
        work(jd[:2])
        start = time.process_time()
        return work(jd), time.process_time() - start

    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        expected, theirs = timed(peer)
    found, ours = timed(lambda dates: observe(dates, coords, site).bjd_tdb)
    return [
        Figure("BJD_TDB against astropy", abs(found - expected).max() * 864e5, "ms", at_most=1),
        Figure("Times and altitudes, faster than astropy", theirs / ours, "x", at_least=10),
    ]
