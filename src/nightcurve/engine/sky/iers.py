"""Refreshing the leap-second table."""

from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.network import Service
from nightcurve.engine.sky.leap_seconds import (
    LeapSeconds,
    downloaded_path,
    leap_seconds,
    parse_leap_seconds,
)

IERS = Service("The IERS leap-second service", "NIGHTCURVE_IERS_URL")


def refresh_leap_seconds() -> LeapSeconds:
    import requests
    from astropy_iers_data import IERS_LEAP_SECOND_URL

    session = requests.Session()

    def fetch() -> str:
        reply = session.get(IERS_LEAP_SECOND_URL)
        reply.raise_for_status()
        if not parse_leap_seconds(reply.text):
            raise ValueError("not a leap-second table")
        return reply.text

    write_text(downloaded_path(), IERS.ask_through(session, fetch), guarded=False)
    leap_seconds.cache_clear()
    return leap_seconds()
