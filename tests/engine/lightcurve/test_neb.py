import numpy as np
import pytest

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.formats.submissions.neb_report import why_not_cleared
from nightcurve.engine.lightcurve import neb
from tests.engine.formats.samples import measurement_table, without

ROWS = np.arange(200)


def neighbour(share=1.0, depth=20, hidden=(), **options):
    table = without(measurement_table(200, depth=0, eclipses={"T2": share}), *hidden)
    time = table["BJD_TDB"]
    target, star = neb.check_neighbours(table, time, 1, depth, (time[70], time[130]), **options)
    assert target.is_target and target.required_depth == depth
    return star


def test_a_quiet_bright_neighbour_is_cleared():
    star = neighbour()
    assert star.disposition == neb.CLEARED
    assert (star.separation, star.angle) == pytest.approx((50, 36.87), abs=0.01)
    assert star.required_depth == pytest.approx(20 * 2 * 10**-0.2, rel=0.01)
    assert star.rms == pytest.approx(1000 * np.sqrt(1 / 1e5 + 1 / 7e5), rel=0.15)


@pytest.mark.parametrize("rows", [(70, 130), (5, 30), (95, 113)])
def test_an_eclipse_on_a_neighbour_is_not_cleared_wherever_it_falls(rows):
    eclipsed = (rows[0] <= ROWS) & (rows[1] > ROWS)
    assert neighbour(1 - 0.04 * eclipsed, depth=30).disposition == neb.NOT_CLEARED


@pytest.mark.parametrize(
    ("share", "depth", "verdict"),
    [
        (1, 11, neb.LIKELY_CLEARED),
        (1, 5, neb.NOT_CLEARED),
        (0.02, 20, neb.TOO_FAINT),
        (0.002, 20, neb.FLUX_TOO_LOW),
        (np.nan, 20, neb.FLUX_TOO_LOW),
    ],
)
def test_the_other_dispositions(share, depth, verdict):
    assert neighbour(share, depth).disposition == verdict


def test_a_neighbour_that_is_not_cleared_is_given_the_reason():
    eclipsed = neighbour(1 - 0.04 * ((ROWS >= 95) & (ROWS < 135)), depth=30)
    assert float(why_not_cleared(eclipsed).split("dips by ")[1][:4]) == pytest.approx(40, abs=5)
    assert "too few counts" in why_not_cleared(neighbour(0.002))
    table = measurement_table(200, depth=0) | {"Flags_T2": 3.0 * (ROWS < 150)}
    star = neb.check_neighbours(table, table["BJD_TDB"], 1, 5)[1]
    assert "too high" in why_not_cleared(star) and "saturated in 75%" in why_not_cleared(star)


def test_a_pixel_scale_stands_in_for_a_plate_solution():
    assert neighbour(hidden=("RA_", "DEC_"), pixel_scale=0.9).separation == pytest.approx(45)
    assert neb.sky_scale(measurement_table()) == pytest.approx(1, rel=1e-3)
    with pytest.raises(InputError, match="--pixel-scale"):
        neighbour(hidden=("RA_", "DEC_"))


@pytest.mark.parametrize(
    ("shape", "xy", "share"),
    [
        ((400, 400), (200, 200), 0),
        ((400, 400), (-0.5, -0.5), 0.75),
        ((150, 400), (200, 74.5), 0.391),
    ],
)
def test_the_share_of_the_circle_that_is_off_the_frame(shape, xy, share):
    assert neb.share_off_frame(shape, xy, 1.0) == pytest.approx(share, abs=0.002)
