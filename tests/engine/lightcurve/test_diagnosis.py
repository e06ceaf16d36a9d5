"""The causes of a bad night, their costs and their remedies."""

import numpy as np
import pytest

from nightcurve.engine.common.findings import Finding, diagnosis_of
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from tests.engine.lightcurve.injected import Planet, star_table
from tests.nights import codes
from tests.spoiled_nights import clean_night, flats_barely_above_the_bias
from tests.tui.driving import opened, press, screen_text

PLANET, ROWS = Planet(), np.arange(240)
STARS = ("T1", *(f"C{number}" for number in range(2, 10)))
CAUSES = {"pointing-jumps", "cloudy-night", "sky-negative"}


def write_night(path, jump=0.0, step=0.0, cloud=1.0, sky=0.0):
    """The pointing jumps at row 120, and cloud comes at row 190."""
    rng = np.random.default_rng(1)
    table = star_table(rng, PLANET, PLANET.times(len(ROWS), -1.2, 1.2))
    table["JD_UTC"] = table["BJD_TDB"] - 0.003
    table["Sky/Pixel_T1"] = 20 + rng.normal(0, 0.5, len(ROWS)) + sky * (ROWS > 100)
    for at, name in enumerate(STARS):
        table[f"X(FITS)_{name}"] = 50 * at + jump * (ROWS >= 120) + rng.normal(0, 0.3, len(ROWS))
        table[f"Y(FITS)_{name}"] = 99 + rng.normal(0, 0.3, len(ROWS))
        dimmed = np.where(ROWS >= 190, cloud, 1) * (1 + step * (-1) ** at * (ROWS >= 120))
        noise = rng.normal(0, 1, len(ROWS)) * table[f"Source_Error_{name}"] * (dimmed < 0.9)
        table[f"Source-Sky_{name}"] = table[f"Source-Sky_{name}"] * dimmed + noise
    write_table(path, with_ensemble(table))
    return path


def test_causes_come_costliest_first_with_their_symptoms_under_them(run, tmp_path):
    path = write_night(tmp_path / "t.tbl", jump=60, step=0.03, cloud=0.07, sky=-30)
    findings = run("check", path, "--json").json["findings"]
    causes = [each for each in findings if each["code"] in CAUSES]
    assert causes[0] == findings[0] and {each["code"] for each in causes} == CAUSES
    assert [each["cost_ppt"] for each in causes] == sorted(e["cost_ppt"] for e in causes)[::-1]
    # Half of the night lies 6% from the other half in the stars that step against the ensemble.
    assert causes[0]["code"] == "pointing-jumps" and 10 < causes[0]["cost_ppt"] < 30
    folded = {each["code"]: each["cause"] for each in findings}
    assert folded["comparison-varies"] == "pointing-jumps"
    assert folded["thick-cloud"] == "cloudy-night"
    assert "\n    warning [thick-cloud]" in run("check", path).out


@pytest.mark.parametrize("harmless", [{"jump": 60}, {"cloud": 0.7}, {"sky": -20}, {"step": 0.03}])
def test_what_costs_nothing_or_has_another_cause_is_not_named(run, tmp_path, harmless):
    assert (
        not codes(run("check", write_night(tmp_path / "t.tbl", **harmless), "--json").json) & CAUSES
    )


@pytest.mark.parametrize("step", [0.0, 0.02])
def test_a_meridian_flip_warns_only_of_a_step_that_is_not_fitted(run, tmp_path, step):
    table = star_table(np.random.default_rng(1), PLANET, PLANET.times(len(ROWS), -1.2, 1.2))
    table["JD_UTC"], table["Meridian_Flip"] = table["BJD_TDB"] - 0.003, np.sign(ROWS - 119.5)
    table["Source-Sky_T1"] *= 1 + step * (ROWS >= 120)
    write_table(tmp_path / "t.tbl", with_ensemble(table))
    found = run("check", tmp_path / "t.tbl", "--json").json["findings"]
    steps = [float(each["message"].split()[4]) for each in found if each["code"] == "flip-step"]
    assert steps == ([pytest.approx(1000 * step, abs=4)] if step else [])
    mended = run("fit", tmp_path / "t.tbl", "--period", 3, "--detrend", "Meridian_Flip", "--json")
    assert "flip-step" not in codes(mended.json)


def test_a_variable_stars_own_change_between_clouds_is_not_their_noise(run, tmp_path):
    table = star_table(np.random.default_rng(1), PLANET, PLANET.times(len(ROWS)))
    table["Source-Sky_T1"] *= 1 + 0.3 * np.sin(ROWS / 12)
    for name in STARS:
        table[f"Source-Sky_{name}"] *= np.where(ROWS % 20 < 4, 0.6, 1)
    write_table(tmp_path / "t.tbl", with_ensemble(table))
    assert "cloudy-night" not in codes(run("check", tmp_path / "t.tbl", "--json").json)


def test_an_offset_for_each_pointing_brings_the_transit_back(run, tmp_path):
    path = write_night(tmp_path / "t.tbl", jump=60, step=0.01)
    words = "fit", path, "--period", 3, "--detrend", "AIRMASS", "--json"
    plain, mended = run(*words).json, run(*words, "--segments").json
    assert mended["detrend"] == ["AIRMASS", "Jump_1"] and mended["rms_ppt"] < 0.9 * plain["rms_ppt"]
    assert mended["rp_rs"] == pytest.approx(PLANET.rp_rs, abs=0.006)
    steady = run("fit", write_night(tmp_path / "u.tbl"), "--period", 3, "--segments")
    assert steady.code == 2 and "never jumps" in steady.err


def test_a_blocker_and_a_finding_about_other_frames_are_not_folded():
    cloud = Finding("cloud", "warning", "", frames=("a", "b"), explains=("spot",), cost=1.0)
    under, apart = (Finding("spot", "warning", "", frames=(name,)) for name in "ac")
    blocker = Finding("spot", "blocker", "", frames=("a",))
    found = diagnosis_of([apart, under, cloud, blocker])
    assert list(found.items()) == [(blocker, []), (cloud, [under]), (apart, [])]


async def test_one_key_unfolds_a_cause_and_one_applies_its_remedy(tmp_path):
    async with opened(write_night(tmp_path / "t.tbl", jump=60, step=0.03, cloud=0.07)) as pilot:
        await press(pilot, "8")
        assert "varies by" not in screen_text(pilot.app)
        await press(pilot, "space")
        assert "└ C" in screen_text(pilot.app)
        await press(pilot, "R", "down", "R")
        choices = pilot.app.workspace.analysis.state.choices
        assert "Jump_1" in choices.fit.detrend and len(choices.masked) == 50


def test_flats_that_are_barely_above_the_bias_are_named(tmp_path):
    night = clean_night()
    flats_barely_above_the_bias(night, None)
    assert night.result(tmp_path)[1]["flat-faint"] == "warning"
