import numpy as np
import pytest
from PIL import Image

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.lightcurve.table import take_rows
from nightcurve.engine.night.folder import Night
from tests.engine.lightcurve.injected import TC, Planet, write_star_table

REFERENCE = ("--detrend", "AIRMASS", "--ld", "0.35,0.25", "--json")


@pytest.fixture
def table(tmp_path):
    return write_star_table(tmp_path / "star.tbl", Planet(), variable=(2,))


@pytest.mark.parametrize(
    ("pattern", "period", "tc", "rp_rs", "chi2"),
    [
        ("wasp135*/*.xls", 1.40137944, 2458962.86357, 0.1365, 607.7),
        ("toi263*/*ip*.tbl", 0.55680953, 2458466.35334, 0.190, 225.5),
        ("toi263*/*rp*.tbl", 0.55680953, 2458478.60269, 0.189, 73.4),
    ],
)
def test_real_tables_reach_the_reference(run, data, pattern, period, tc, rp_rs, chi2):
    found = run("fit", next((data / "tables").glob(pattern)), "--period", period, *REFERENCE).json
    assert found["chi2"] <= chi2
    assert found["tc"] == pytest.approx(tc, abs=2e-5)
    assert found["rp_rs"] == pytest.approx(rp_rs, abs=6e-4)
    assert found["detected"]


def test_wasp135s_error_reflects_its_scatter_and_the_mcmc_agrees(run, data):
    command = ("fit", data / "tables/wasp135-20200423/Measurements.xls", "--period", 1.40137944)
    white, red, sampled = (
        run(*command, *REFERENCE, *flags).json for flags in (["--no-red-noise"], [], ["--mcmc"])
    )
    assert white["tc_err"] == pytest.approx(0.00031 * np.sqrt(2.15), rel=0.05)
    assert red["tc_err"] > white["tc_err"]
    assert sampled["mcmc"]["converged"]
    assert 1 / 1.5 < sampled["tc_err"] / red["tc_err"] < 1.5


@pytest.mark.parametrize("flags", [[], ["--detrend", "AIRMASS"], ["--optimize"]])
def test_no_transit_is_found_where_none_is_predicted(run, data, flags):
    path = next((data / "tables/toi3505-gmu").glob("*.tbl"))
    assert not run("fit", path, "--period", 2.9151556, "--json", *flags).json["detected"]


def test_a_table_is_only_read_and_the_text_tells_what_the_json_does(run, table):
    before = table.read_bytes()
    command = ("fit", table, "--period", 3, "--optimize", "--epoch", TC - 30, "--teff", 5772)
    found, text = run(*command, "--json").json, run(*command).out
    assert (list(table.parent.iterdir()), table.read_bytes()) == ([table], before)
    assert abs(found["tc"] - TC) < 3 * found["tc_err"]
    assert found["o_minus_c_minutes"] == pytest.approx((found["tc"] - TC) * 1440)
    assert found["planet_radius"] == pytest.approx(found["rp_rs"] * 9.73, rel=0.02)
    assert "C2" not in found["comparisons"]
    for words in (
        with_error(found["tc"], found["tc_err"]),
        "BJD_TDB",
        "at epoch 10",
        "assumed",
        *found["changes"],
    ):
        assert words in text


def test_locks_priors_and_the_grid(run, table):
    flags = ("--lock", "b=0.4", "--prior", "a_rs=9,0.001", "--lock", "u2=0.2")
    star = ("--teff", 5750, "--logg", 4.5, "--band", "V")
    found = run("fit", table, "--period", 3, "--json", *flags, *star).json
    assert (found["b"], found["b_err"], found["u2"]) == (pytest.approx(0.4), None, 0.2)
    assert found["a_rs"] == pytest.approx(9, abs=0.01)
    assert found["limb_darkening"] == "Claret & Bloemen 2011: V, 5750 K, log g 4.50"


def test_points_are_dropped_only_when_asked(run, table):
    rows = read_table(table)[0]
    rows["rel_flux_T1"] = rows["rel_flux_T1"] * np.where(np.arange(150) == 20, 1.2, 1)
    write_table(table, rows)
    assert run("fit", table, "--period", 3, "--json").json["n"] == 150
    assert run("fit", table, "--period", 3, "--clip", 5, "--json").json["n"] == 149


def test_a_short_mcmc_warns_and_saves_its_corner_plot(run, table, tmp_path):
    flags = ("--corner", tmp_path / "corner.png", "--mcmc-steps", 100, "--lock", "a_rs=8")
    found = run("fit", table, "--period", 3, *REFERENCE, *flags).json
    assert any("not converged" in warning for warning in found["warnings"])
    assert list(found["mcmc"]["percentiles"]) == ["rp_rs", "tc", "b"]
    assert np.asarray(Image.open(tmp_path / "corner.png").convert("L")).mean() < 250


def test_a_night_keeps_its_fit_and_a_period_starts_a_new_one(run, night, sim_frames):
    truth = sim_frames[1]
    first = run("fit", night, "--period", truth.period, "--optimize", *REFERENCE).json
    assert abs(first["tc"] - truth.tc) < 4 * first["tc_err"]
    assert open_analysis(night).state.fit().chi2 == pytest.approx(first["chi2"])
    again = run("fit", night, "--json").json
    for key in ("period", "radius", "comparisons"):
        assert again[key] == first[key]
    assert (again["detrend"], again["chi2"]) == (["AIRMASS"], pytest.approx(first["chi2"]))
    again = run("fit", night, "--period", truth.period, "--json").json
    assert again["detrend"] == []
    assert again["u1_err"] > 0


def test_a_nights_planet_gives_the_period_and_priors_unless_a_period_is_given(run, night):
    planet = {"period": 2.5, "epoch": 2460000.1, "a_rs": 8.0, "inclination": 87.0}
    Night(night).save_section("planet", {**planet, "star_teff": 5800, "star_radius": 1.1})
    assert open_analysis(night).state.choices.fit.star.band is not None
    text = run("fit", night).out
    assert "(prior 8.0 ± 1.2)" in text
    assert "(prior 0.42 ± 0.20)" in text
    assert "O-C" in text
    text = run("fit", night, "--period", 2.4).out
    assert "prior 8.0" not in text
    assert "O-C" not in text


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (None, ["--detrend", "AIRMAS"], "Did you mean AIRMASS"),
        (None, ["--column", "flux"], "no column 'flux'"),
        (None, ["--ld", "0.3"], "2 values"),
        (None, ["--ld", "30,4"], "u1 is 30"),
        (None, ["--lock", "radius=3"], "rp_rs"),
        (None, ["--prior", "b=0.3,0"], "above zero"),
        (None, ["--period", "-1"], "at least"),
        (None, ["--teff", "5000", "--band", "OIII"], "Choose from"),
        (None, ["--spectral-type", "Q"], "such as G2"),
        (lambda rows: take_rows(rows, np.arange(6)), [], "Too few points"),
        (lambda rows: {**rows, "rel_flux_T1": np.full(150, np.nan)}, [], "no values"),
        (
            lambda rows: {k: v for k, v in rows.items() if "_C" not in k and "rel_" not in k},
            ["--optimize"],
            "no comparison stars",
        ),
    ],
)
def test_bad_input_gets_one_message(run, table, change, flags, words):
    if change:
        write_table(table, change(read_table(table)[0]))
    ran = run("fit", table, "--period", 3, *flags)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_the_period_is_required(run, table):
    ran = run("fit", table)
    assert ran.code == 2
    assert "--period" in ran.err
