import numpy as np
import pytest

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.lightcurve.astro_columns import AstroColumns, astro_columns

WASP12 = {"coords": "06:30:32.79 +29:40:20.3", "site": "38.344,-85.529,229"}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("JD_UTC", 2456753.570012),
        ("J.D.-2400000", 56753.570012),
        ("MJD", 56753.070012),
        ("BJD_TDB", 2456753.569847),
        ("HJD_UTC", 2456753.569082),
    ],
)
def test_the_papers_example_from_any_time_column(name, value):
    columns, _ = astro_columns({name: np.array([value, np.nan, 0])}, AstroColumns(**WASP12))
    assert columns["BJD_TDB"][0] == pytest.approx(2456753.569847, abs=2e-6)
    assert columns["ALTITUDE"][0] == pytest.approx(59.07, abs=0.01)
    assert np.isnan(columns["AIRMASS"][1:]).all()


def test_positions_and_dates_from_text_columns():
    table = {"when": np.array(["2014-04-06T01:40:49"] * 2), "ra": np.array([6.509108, 18.5])}
    table["dec"] = np.array(["29:40:20.3", "-00:30:00"])
    settings = AstroColumns(
        "when", ra_column="RA", dec_column="dec", site="Moore", columns=("AIRMASS", "DEC_J2000")
    )
    columns, notes = astro_columns(table, settings)
    assert columns["AIRMASS"][0] == pytest.approx(1.166, abs=0.002)
    assert columns["DEC_J2000"][1] == -0.5 and "below the horizon in 1 row." in notes[-1].message


@pytest.mark.parametrize(("given", "missing"), [("coords", "site"), ("site", "RA and Dec")])
def test_what_is_missing_is_asked_for(given, missing):
    with pytest.raises(InputError, match=missing):
        astro_columns({"JD_UTC": np.array([2456753.5])}, AstroColumns(**{given: WASP12[given]}))


def test_a_target_that_never_rises_is_refused():
    settings = AstroColumns(**WASP12 | {"coords": "06:30:32.79 -79:40:20.3"})
    with pytest.raises(InputError, match="signs of the Dec"):
        astro_columns({"JD_UTC": np.array([2456753.57])}, settings)
