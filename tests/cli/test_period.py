import numpy as np
import pytest

from tests.star_tables import TC, VARIABLE, star_table_file


def test_finds_the_period_of_a_variable_comparison(run, tmp_path):
    found = run("period", star_table_file(tmp_path), "--column", f"rel_flux_C{VARIABLE}", "--json")
    assert found.json["period"] == pytest.approx(2 * np.pi / 300, rel=0.01)
    assert found.json["depth_ppt"] == pytest.approx(60, rel=0.1)
    assert found.json["time_scale"] == "BJD_TDB"


def test_times_a_minimum(run, tmp_path):
    found = run("period", star_table_file(tmp_path), "--method", "minimum", "--json").json
    assert found["epoch"] == pytest.approx(TC, abs=0.004) and found["epoch_err"] > 0


def test_a_range_that_is_upside_down_is_refused(run, tmp_path):
    ran = run("period", star_table_file(tmp_path), "--shortest", 2, "--longest", 1)
    assert ran.code == 2 and "must be less than the longest" in ran.err
