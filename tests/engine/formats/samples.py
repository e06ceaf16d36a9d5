"""A made-up night's table, as AstroImageJ would have measured it."""

import numpy as np

from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from nightcurve.engine.sky.observing import observe
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import Site

TARGET = Coords(267.285, 29.879)
SITE = Site(32.6, -116.3)
# Name, counts, and offset from the target in arcseconds east and north. A pixel is 1".
STARS = (("T1", 2e5, 0, 0), ("T2", 1e5, 30, 40), ("C3", 4e5, -200, 90), ("C4", 3e5, 180, -220))


def measurement_table(rows=90, depth=0.02, eclipses=None, seed=1):
    """`eclipses` maps a star's name to the share of its light that is left in each row."""
    rng = np.random.default_rng(seed)
    jd = 2458962.7749881 + np.arange(rows) * 0.0018731
    sky = observe(jd, TARGET, SITE)
    middle = np.abs(np.arange(rows) - rows / 2) / rows
    light = {"T1": 1 - depth * np.clip((0.22 - middle) / 0.06, 0, 1)} | (eclipses or {})
    table = {
        "Label": np.array([f"wasp 135_{row:03d}.fits" for row in range(rows)]),
        "slice": np.arange(rows) + 1.0,
        "J.D.-2400000": jd - 2400000,
        "JD_UTC": jd,
        "HJD_UTC": sky.hjd_utc,
        "BJD_TDB": sky.bjd_tdb,
        "AIRMASS": sky.airmass,
    }
    columns = {"EXPTIME": 120, "Source_Radius": 8, "Sky_Rad(min)": 16, "Sky_Rad(max)": 24}
    for name, counts, east, north in STARS:
        error = np.sqrt(counts)
        columns |= {
            f"Source-Sky_{name}": counts * light.get(name, 1) + rng.normal(0, error, rows),
            f"Source_Error_{name}": error,
            f"X(IJ)_{name}": 499.5 - east,
            f"Y(IJ)_{name}": 524.5 - north,
            f"X(FITS)_{name}": 500 - east,
            f"Y(FITS)_{name}": 500 + north,
            f"RA_{name}": (TARGET.ra + east / 3600 / np.cos(np.radians(TARGET.dec))) / 15,
            f"DEC_{name}": TARGET.dec + north / 3600,
        }
    return with_ensemble(table | {k: np.full(rows, v, float) for k, v in columns.items()})


def without(table, *starts):
    return {name: values for name, values in table.items() if not name.startswith(starts)}


def assert_same_table(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)
