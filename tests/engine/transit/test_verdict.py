"""The verdict on a predicted transit. The transits are made by brute force, not by our model."""

from dataclasses import replace

import numpy as np
import pytest

from nightcurve import api
from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.curves.planet_priors import with_planet
from nightcurve.engine.analysis.editing.edits import place_marker
from nightcurve.engine.analysis.fit_results import prediction_lines
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.plotting.fit_plots import model_drawing
from nightcurve.engine.sky.observing import to_jd_utc
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.transit.fitting import fit_transit
from nightcurve.engine.transit.result import Result
from tests.campaigns import A_RS, PERIOD, SETTINGS, TC, B, observed, transit, write
from tests.nights import codes, list_planets
from tests.tui.driving import answer, opened, press, screen_text

MINUTE = 1 / 1440
DEPTH = 1000 * (1 - transit(np.array([TC]))[0])
LENGTH = PERIOD / np.pi * np.arcsin(np.sqrt((1.11**2 - B**2) / (A_RS**2 - B**2)))
PREDICTED = replace(SETTINGS, epoch=TC, epoch_error=3 * MINUTE, depth=DEPTH, duration=24 * LENGTH)
FLAGS = ("--period", PERIOD, "--epoch", TC, "--depth", DEPTH, "--duration", 24 * LENGTH)


def curve(first=-1.0, last=1.0, late=0.0, share=1.0, noise=0.002, seed=0):
    """A run between two times, in durations from the predicted middle."""
    time = TC + np.arange(first * LENGTH, last * LENGTH, 1.5 * MINUTE)
    flux = 1 + share * (transit(time, TC + late * MINUTE) - 1)
    flux += np.random.default_rng(seed).normal(0, noise, len(time))
    return LightCurve(time, flux, np.full(len(time), noise))


def result_of(points, **changes):
    return Result(fit_transit([points], replace(PREDICTED, **changes)), (points,))


def labels(result):
    return [trace.label for trace in model_drawing(result.fit, result.time_scale).series]


def test_a_whole_transit_is_seen_with_its_own_shape():
    result = result_of(curve())
    found = result.prediction
    assert found.seen and not found.partial and result.verdict.startswith("Seen: on time")
    assert abs(found.tc - TC) < 3 * found.tc_err < 4 * MINUTE
    assert abs(found.depth_ppt - DEPTH) < 3 * found.depth_ppt_err < 3
    share = result.value("depth_ppt") / DEPTH
    assert f"{share:.2f} ± " in result.verdict and "depth" not in "".join(prediction_lines(result))
    assert found.tc == result.value("tc") and "shape-assumed" not in {
        each.code for each in result.findings
    }


@pytest.mark.parametrize("span", [(-1.1, 0.05), (-0.05, 1.1)])
def test_half_a_transit_takes_the_catalogues_shape_and_says_so(span):
    result = result_of(curve(*span, late=2))
    found = result.prediction
    assert found.partial and result.detected
    assert abs(found.late_minutes - 2) < 3 * 1440 * found.tc_err < 12
    assert "shape-assumed" in {each.code for each in result.findings}


@pytest.mark.parametrize("span", [(-1, 1.2), (-1.1, 0.15)])
def test_three_errors_late_is_late_and_the_ephemeris_does_not_pull_the_mid_time(span):
    points = curve(*span, late=15)
    tight, loose = (result_of(points, epoch_error=e * MINUTE).prediction for e in (5, 30))
    assert tight.seen and tight.timing.endswith("min late")
    assert abs(tight.late_minutes - 15) < 3 * 1440 * tight.tc_err
    assert abs(tight.tc - loose.tc) < 0.1 * tight.tc_err
    assert "(ephemeris ± 30)" in loose.detail and "ephemeris" not in tight.detail


def test_a_flat_star_is_ruled_out_with_a_limit_and_no_model_is_shown():
    points = curve(share=0)
    result = result_of(points)
    found = result.prediction
    assert found.answer == "ruled-out" and not result.detected
    assert 0.5 < found.depth_limit_ppt < DEPTH / 3 and np.isnan(found.tc)
    assert f"deeper than {found.depth_limit_ppt:.1f} ppt" in result.verdict
    assert "predicted" in labels(result) and "model" not in labels(result)
    assert result.fit.accepted.rms_ppt == pytest.approx(1000 * points.flux.std(), rel=0.03)
    assert not {each.code for each in result.findings} & {"off-ephemeris", "grazing", "density-odd"}


def test_the_limit_lies_above_a_shallower_transit():
    found = result_of(curve(share=0.2, noise=0.001)).prediction
    assert 0.2 * DEPTH < found.depth_limit_ppt < 0.6 * DEPTH


@pytest.mark.parametrize(
    ("points", "verdict", "reason"),
    [
        (curve(noise=0.04), "inconclusive", "could make or hide it"),
        (curve(-0.25, 0.25), "inconclusive", "neither ingress nor egress"),
        (curve(-3, -1.5), "not-covered", "ingress is 2.3 h after the last point"),
    ],
)
def test_data_that_cannot_tell_say_why(points, verdict, reason):
    result = result_of(points)
    assert result.prediction.answer == verdict and reason in result.verdict


def test_the_blind_search_still_finds_a_dip_at_another_time():
    result = result_of(curve(), epoch=TC + 0.6)
    assert result.prediction.answer == "not-covered" and result.detected
    assert "but a dip of" in result.verdict and abs(result.value("tc") - TC) < 3 * MINUTE


def test_a_drift_that_the_field_shares_is_no_transit():
    flat, rng = curve(-1.1, 0.05, share=0), np.random.default_rng(1)
    fade = transit(flat.time) - 1
    stars = 1 + np.outer(np.linspace(-1.8, 1.8, 12), fade) + rng.normal(0, 0.002, (12, len(fade)))
    alone = replace(flat, flux=flat.flux + fade)
    assert result_of(alone).prediction.seen
    assert result_of(replace(alone, field_stars=stars)).prediction.answer == "inconclusive"


def test_a_table_a_campaign_and_a_script_can_name_their_planet(run, tmp_path):
    list_planets(run, tmp_path, ("Test-1 b", Coords(150, 30), PERIOD, TC))
    rng = np.random.default_rng(0)
    files = [write(observed(rng, n, rp_rs=0.118), tmp_path / f"{n}.txt") for n in (3, 8)]
    one = run("fit", files[0], "--planet", "test-1b", "--json").json["prediction"]
    both = run("fit", *files, "--planet", "test-1b", "--json").json["prediction"]
    assert one["verdict"] == both["verdict"] == "seen" and one["planet"] == "Test-1 b"
    assert set(one) == set(both) and both["depth_ppt_err"] < one["depth_ppt_err"]
    assert one["predicted_tc"] == pytest.approx(TC + 3 * PERIOD, abs=1e-6)
    assert run("fit", files[0], "--planet", "test-1b").out.startswith("Seen: on time")
    scripted = api.fit_transit(files[0], planet="Test-1 b").to_dict()
    assert scripted["prediction"] == pytest.approx(one)
    ran = run("fit", files[0], "--planet", "Nowhere b")
    assert ran.code and "Nowhere b" in ran.err and "Traceback" not in ran.err


def test_flags_make_a_prediction_and_what_is_missing_is_named(run, tmp_path):
    path = write(observed(np.random.default_rng(0), 0, rp_rs=1e-4), tmp_path / "flat.txt")
    found = run("fit", path, *FLAGS, "--json").json
    assert found["prediction"]["verdict"] == "ruled-out" and "epoch-error-assumed" in codes(found)
    assert run("fit", path, "--period", PERIOD, "--json").json["prediction"] is None
    found = run("fit", path, *FLAGS[:-2], "--json").json
    assert found["prediction"] is None and "prediction-incomplete" in codes(found)


async def test_a_planet_is_named_by_keys_and_its_values_outlast_the_next_edit(run, tmp_path):
    list_planets(run, tmp_path, ("Test-1 b", Coords(150, 30), PERIOD, TC))
    path = write(observed(np.random.default_rng(0), 3, rp_rs=0.118), tmp_path / "a.txt")
    async with opened(path) as pilot:
        await press(pilot, "4", "t", "enter")
        await answer(pilot, "test-1b")
        await press(pilot, *["down"] * 5, "enter")
        await answer(pilot, "8")
        await press(pilot, "escape")
        fit = pilot.app.workspace.analysis.state.choices.fit
        assert (fit.period, fit.epoch, fit.depth) == (PERIOD, TC, 8)
        assert "Seen" in screen_text(pilot.app) and "predicted" in screen_text(pilot.app)
        await press(pilot, "u", "u", "p")
        assert pilot.app.workspace.analysis.state.choices.fit.period is None
        await answer(pilot, "Test-1 b")
        fit = pilot.app.workspace.analysis.state.choices.fit
        assert (fit.planet, fit.period, fit.epoch) == ("Test-1 b", PERIOD, TC)


def test_one_edge_times_the_middle_only_as_well_as_the_duration_is_known():
    ingress = curve(-1.1, 0.05, noise=1e-3)
    exact, rough = (result_of(ingress, duration_error=h).prediction.tc_err for h in (1e-3, 0.08))
    assert np.sqrt(rough**2 - exact**2) == pytest.approx(0.08 / 24 / 2, rel=0.25)


def test_naming_the_planet_gives_utc_times_their_bjd_and_only_then_an_o_c(run, tmp_path):
    at, points = Coords(250.0, -20.0), observed(np.random.default_rng(1), 0, points=70)
    list_planets(run, tmp_path, ("X-1 b", at, PERIOD, TC), ("Y-1 b", Coords(70, 20), PERIOD, TC))
    utc = replace(points, time=to_jd_utc(points.time, "BJD_TDB", at, None))
    path = write(utc, tmp_path / "utc.txt", "JD_UTC")
    untimed = run("fit", path, *FLAGS, "--no-gp", "--json").json
    assert untimed["o_minus_c_minutes"] is untimed["prediction"]["late_minutes"] is None
    text = run("fit", path, *FLAGS, "--no-gp").out
    assert "Seen: not timed without BJD_TDB" in text and "O-C" not in text
    named = run("fit", path, "--planet", "X-1 b", "--no-gp", "--json").json
    assert named["time_scale"] == "BJD_TDB" and abs(named["o_minus_c_minutes"]) < 3
    assert "position-from-planet" in {found["code"] for found in named["findings"]}
    for sources in (api.read(path), [path]):
        found = api.fit_transit(sources, planet="X-1 b", red_noise=False)
        assert found.tc == pytest.approx(named["tc"], abs=0.3 * MINUTE)
    placed = run("fit", path, "--planet", "Y-1 b", "--coords", at, "--no-gp", "--json").json
    assert placed["tc"] == pytest.approx(named["tc"], abs=0.01 * MINUTE)
    unstated = write(points, tmp_path / "unstated.txt", "time")
    assumed = run("fit", unstated, "--planet", "X-1 b", "--no-gp", "--json").json
    assert assumed["o_minus_c_minutes"] == pytest.approx(named["o_minus_c_minutes"], abs=0.01)
    assert "epoch-scale" in {found["code"] for found in assumed["findings"]}
    state = open_analysis(path).state
    state = state.but(**place_marker(state, "trim_left", utc.time[10:12].mean()))
    timed = state.but(fit=with_planet(state.choices.fit, "X-1 b"))
    assert timed.time_scale == "BJD_TDB" and timed.kept.sum() == state.kept.sum() == 59
