"""`fit` with several sources, campaigns, and the Campaign screen."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from nightcurve import api
from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.campaign import Member, load_campaign
from nightcurve.engine.analysis.editing.edits import append_table, mask_rows
from nightcurve.engine.analysis.members import member_names
from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign
from nightcurve.engine.simulation.simulator import COORDS
from tests import stand_ins
from tests.campaigns import PERIOD, SETTINGS, TC, observed, write
from tests.nights import codes
from tests.stand_ins import gaia_rows
from tests.tui.driving import answer, opened, press, screen_text

catalogues = stand_ins.catalogues

FLAGS = ("--period", 2.3457, "--free-period", "--detrend", "AIRMASS", "--ld", "0.35,0.25")


@pytest.fixture
def files(tmp_path):
    random, folder = np.random.default_rng(4), tmp_path / "work"
    folder.mkdir()
    return [
        write(observed(random, cycle, points=80), folder / f"planet_b_{cycle:03}_{band}.txt")
        for cycle, band in ((0, "R"), (5, "R"), (21, "gp"), (90, "gp"))
    ]


def test_the_json_of_several_sources_and_of_one(files, run):
    fit = run("fit", *files, *FLAGS, "--json").json
    assert abs(fit["period"] - PERIOD) < 3 * fit["period_err"] and (fit["n"], fit["warnings"]) == (
        320,
        [],
    )
    assert [(each["source"], each["band"], each["n"]) for each in fit["datasets"]] == [
        (str(file), band, 80) for file, band in zip(files, ("R", "R", "gp", "gp"), strict=True)
    ]
    assert (
        api.fit_jointly(
            files, 2.3457, detrend="AIRMASS", limb_darkening=(0.35, 0.25), free_period=True
        )["tc"]
        == fit["tc"]
    )
    one = run("fit", files[0], "--period", PERIOD, "--json").json
    assert one["period_err"] is None and one["datasets"][0]["rms_ppt"] == one["rms_ppt"]


def test_a_campaign_moves_with_its_members_and_keeps_its_mcmc(files, run, tmp_path):
    saved = run(
        "fit",
        *files,
        *FLAGS,
        "--save",
        files[0].with_name("p.campaign"),
        "--mcmc",
        "--mcmc-steps",
        100,
        "--json",
    ).json
    campaign = shutil.move(files[0].parent, tmp_path / "moved") / "p.campaign"
    again = run(
        "fit",
        campaign,
        "--plot",
        tmp_path / "fit.png",
        "--corner",
        tmp_path / "corner.png",
        "--json",
    ).json
    assert again["mcmc"]["steps"] == 100 and again["tc_err"] == saved["tc_err"]
    assert (tmp_path / "fit.png").exists() and (tmp_path / "corner.png").exists()
    assert "mcmc-stale" in codes(run("fit", campaign, "--depth-by-band", "--json").json)
    assert (
        not load_campaign(campaign).joint.depth_by_band
        and run("check", campaign, "--json").json["points"] == 320
    )
    assert run("ephemeris", campaign, "--json").json["period"] == pytest.approx(PERIOD, abs=3e-5)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--detrend", "AIRMAS"), "No member has a column"),
        (("--dilution", 0.1, "--dilution", 0.2), "2 times for 4 sources"),
        (("--optimize",), "works on one night"),
        (("--dilution", "gaia"), "as a number"),
        (("--save", "fit.toml"), ".campaign"),
    ],
)
def test_mistakes_get_one_message(files, run, flags, words):
    refused = run("fit", *files, "--period", PERIOD, *flags)
    assert refused.code == 2 and words in refused.err


def test_a_file_named_twice_or_gone_is_named(files, run):
    assert "twice" in run("fit", files[0], files[0], *FLAGS).err
    assert "gone.txt" in run("fit", files[0], files[0].with_name("gone.txt"), *FLAGS).err


def test_a_member_brings_the_masks_that_the_interface_stored(files, run):
    analysis = open_analysis(files[0], remember=True)
    analysis.change("masking", **mask_rows(analysis.state, range(5)))
    assert run("fit", *files, *FLAGS, "--json").json["n"] == 315


def test_dilution_deepens_a_single_fit(run, tmp_path):
    path = write(
        observed(np.random.default_rng(1), 0, dilution=0.5, noise=5e-4), tmp_path / "blend.txt"
    )
    flags = ("--period", PERIOD, "--detrend", "AIRMASS", "--ld", "0.35,0.25", "--json")
    assert run("fit", path, *flags).json["rp_rs"] < 0.095
    assert run("fit", path, *flags, "--dilution", 0.5).json["rp_rs"] == pytest.approx(
        0.11, abs=0.002
    )


def test_dilution_from_gaia_counts_what_falls_in_the_aperture(night, run, catalogues):
    north = np.array([0, 1, 19]) / 3600
    catalogues.gaia = gaia_rows(np.full(3, COORDS.ra), COORDS.dec + north, np.array([12, 14.5, 12]))
    fit = run("fit", night, "--period", 2.5, "--dilution", "gaia", "--json").json
    assert fit["dilution"] == pytest.approx(0.1, abs=0.008) and "dilution-from-gaia" in codes(fit)
    assert run("fit", night, "--json").json["dilution"] == fit["dilution"]


def test_an_appended_night_has_its_own_baseline_and_the_model_shows_every_transit(files):
    state = open_analysis(files[0]).state
    state = state.but(**append_table(state, files[2]), fit=replace(SETTINGS, detrend=("AIRMASS",)))
    fit = state.fit()
    assert fit.values["rp_rs"] == pytest.approx(0.11, abs=0.005) and fit.rms_ppt < 2.3
    model = next(trace for trace in state.drawing().series if trace.colour == "red")
    assert np.sum(np.diff((model.y < 0.99) * 1) == 1) == 22


async def test_a_campaign_by_keys(files, run, tmp_path):
    (tmp_path / "published.txt").write_text(f"BJD_TDB error\n{TC - 400 * PERIOD} 0.0004\n")
    async with opened(files[0]) as pilot:
        await press(pilot, "4", "a")
        await answer(pilot, str(files[0].parent / "*.txt"))
        assert "period" in screen_text(pilot.app)
        await press(pilot, "p")
        await answer(pilot, "2.3457")
        await press(pilot, "d")
        await answer(pilot, "AIRMASS")
        await press(pilot, "s", "enter", "escape")
        assert "in 4 transits" in screen_text(pilot.app) and re.search(
            r"\bP 2.3456[78]\d* ± ", screen_text(pilot.app)
        )
        await press(pilot, "down", "space", "v")
        assert "in 3 transits" in screen_text(pilot.app) and "night by night" in screen_text(
            pilot.app
        )
        await press(pilot, "u", "+")
        await answer(pilot, str(tmp_path / "published.txt"))
        assert "Ephemeris of 5 mid-times" in screen_text(pilot.app)
        await press(pilot, "v", "w")
        await answer(pilot, str(tmp_path / "p.campaign"))
        shown = pilot.app.screen._result.value("period")
    assert run("fit", tmp_path / "p.campaign", "--json").json["period"] == shown
    async with opened(tmp_path / "p.campaign") as pilot:
        assert "in 4 transits" in screen_text(pilot.app)
        await press(pilot, "down", "enter")
        assert pilot.app.workspace.table == files[1]
        await press(pilot, "right", "x", "4")
        assert "n 319" in screen_text(pilot.app)


def test_two_editors_of_a_campaign_keep_each_others_changes(files, run):
    path = files[0].with_name("p.campaign")
    run("fit", *files[:2], *FLAGS, "--save", path)
    one, other = OpenCampaign(path), OpenCampaign(path)
    one.change("adding", one.campaign.adding([files[2]]))
    first, second = other.campaign.members
    edited = replace(other.campaign, members=(replace(first, dilution=0.2), second), quadratic=True)
    other.change("editing", edited)
    stored = load_campaign(path)
    assert [each.dilution for each in stored.members] == [0.2, None, None] and stored.quadratic
    one.step(forward=False)
    assert load_campaign(path) == edited


def test_saving_over_a_hand_written_campaign_keeps_a_copy(files, run):
    path, text = files[0].with_name("p.campaign"), "# By hand\nquadratic = true\n"
    path.write_text(text)
    assert run("fit", *files[:2], *FLAGS, "--save", path).code == 0
    copies = [each for each in path.parent.rglob("p*") if each != path and each not in files]
    assert len(load_campaign(path).members) == 2 and [e.read_text() for e in copies] == [text]


def test_long_names_are_cut_to_what_tells_them_apart():
    def names(*files):
        return member_names([Member(f"/data/{file}") for file in files])

    tess = "tess2022164095748-s0053-0000000308172249-0226-s_lc.fits"
    assert names(tess, "a.txt") == ["TESS sector 53", "a.txt"]
    assert names(tess, tess.replace("s_lc", "a_fast-lc"))[0] == tess
    tfop = [f"TIC308172249-01_2019080{day}_Asiago_{day}p_measurements.tbl" for day in (3, 4)]
    assert names(*tfop) == ["20190803_3p", "20190804_4p"]
