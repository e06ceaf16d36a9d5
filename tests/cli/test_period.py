import numpy as np
import pytest

from nightcurve.engine.formats.tables.table_writer import write_table
from tests.star_tables import TC, VARIABLE, star_table_file


def test_finds_the_period_of_a_variable_comparison(run, tmp_path):
    found = run("period", star_table_file(tmp_path), "--column", f"rel_flux_C{VARIABLE}", "--json")
    assert found.json["period"] == pytest.approx(2 * np.pi / 300, rel=0.01)
    assert found.json["depth_ppt"] == pytest.approx(60, rel=0.1)
    assert found.json["time_scale"] == "BJD_TDB"


@pytest.mark.parametrize("slope", [0, 0.5])
def test_times_a_minimum_and_warns_when_it_is_lopsided(run, tmp_path, slope):
    days = np.linspace(-0.08, 0.1, 90)
    noise = np.random.default_rng(0).normal(0, 0.003, 90)
    flux = 1 - 0.2 * np.exp(-((days / 0.02) ** 2)) + slope * days + noise
    write_table(tmp_path / "t.tbl", {"BJD_TDB": TC + days, "rel_flux_T1": flux})
    found = run("period", tmp_path / "t.tbl", "--method", "minimum", "--json").json
    assert any("fall and the rise" in text for text in found["warnings"]) == bool(slope)
    assert (abs(found["epoch"] - TC) < 3e-4) != bool(slope)


def test_a_range_that_is_upside_down_is_refused(run, tmp_path):
    ran = run("period", star_table_file(tmp_path), "--shortest", 2, "--longest", 1)
    assert ran.code == 2 and "must be less than the longest" in ran.err
