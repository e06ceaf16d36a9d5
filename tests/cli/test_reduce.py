import csv

import numpy as np
import pytest

from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.night.folder import Night
from nightcurve.engine.simulation.simulator import COORDS, light_name
from tests.nights import pixel

HATP32 = ("--target", "424,287", "--coords", "02:04:10.28 +46:41:16.2")


def test_hatp32_from_frames_to_fit(run, data, tmp_path):
    outcome = run("reduce", data / "nights/hatp32", "--out", tmp_path, *HATP32, "--json").json
    assert (outcome["measured"], outcome["skipped"]) == (142, [])
    table, _ = read_table(tmp_path / "measurements.tbl")
    expected = [2458107.569858, 2458107.863228]
    np.testing.assert_allclose(table["BJD_TDB"][[0, -1]], expected, atol=1 / 86400, rtol=0)
    np.testing.assert_allclose(table["AIRMASS"][[0, -1]], [1.126, 1.91], atol=0.005)
    fit = run("fit", tmp_path, "--period", 2.1500082, "--detrend", "AIRMASS", "--json").json
    assert fit["tc"] == pytest.approx(2458107.7118, abs=0.002, rel=0)
    assert 0.148 <= fit["rp_rs"] <= 0.165
    assert (fit["rms_ppt"] <= 5.0, fit["n"]) == (True, 142)


def test_hatp32_with_a_self_dark_and_the_optimiser(run, data, tmp_path):
    assert (
        run("reduce", data / "nights/hatp32", "--out", tmp_path, *HATP32, "--self-dark").code == 0
    )
    flags = ("--period", 2.1500082, "--detrend", "AIRMASS", "--optimize", "--json")
    fit = run("fit", tmp_path, *flags).json
    assert fit["rms_ppt"] <= 4.2
    assert fit["n"] >= 140
    assert 0.148 <= fit["rp_rs"] <= 0.162


def test_lpseb35_follows_its_reference(run, data, tmp_path):
    night = data / "nights/lpseb35"
    comps = ("--comp", "485.7,620.0", "--comp", "495.7,752.0", "--comp", "819.4,215.7")
    run(
        "reduce", night, "--out", tmp_path, "--target", "506.9,504.2", *comps, "--radii", "10,16,26"
    )
    table, _ = read_table(tmp_path / "measurements.tbl")
    with (night / "reference.csv").open() as file:
        reference = {row["file"]: float(row["rel_flux"]) for row in csv.DictReader(file)}
    assert list(table["Label"]) == list(reference)
    ratio = table["rel_flux_T1"] / list(reference.values())
    assert (ratio / ratio.mean()).std() < 0.01


def test_stars_by_sky_position_with_magnitudes(run, sim_frames, tmp_path):
    folder, simulation = sim_frames
    xy = simulation.positions()
    nearest = np.sort(np.linalg.norm(xy[:, None] - xy, axis=2))[:, 1]
    comp, other = 1 + np.argsort(-nearest[1:] * inside(xy[1:], simulation.shape, 12))[:2]
    stars = ("--target", str(COORDS), "--target", pixel(simulation, other))
    stars += ("--comp", pixel(simulation, comp) + "=11.5", "--keywords", "filter,airmass")
    run("reduce", folder / "light_000?.fits", "--out", tmp_path, *stars, "--radii", "8,12,20")
    table, _ = read_table(tmp_path / "measurements.tbl")
    counts = simulation.counts()
    expected = 11.5 - 2.5 * np.log10(counts[0] / counts[comp])
    assert table["Source_AMag_T1"][0] == pytest.approx(expected, abs=0.15)
    assert (len(table["Label"]), table["FILTER"][0], "rel_flux_T2" in table) == (9, "R", True)


def test_a_night_is_reproduced_from_its_own_settings(run, night, tmp_path):
    assert run("reduce", night, "--out", tmp_path / "again", "--json").json["measured"] == 60
    assert (tmp_path / "again/measurements.tbl").read_text("utf-8") == (
        night / "measurements.tbl"
    ).read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--target", "900,20"), "off the image: light_0001.fits is 200x160"),
        ((), "no target"),
        (("--target", "9,9", "--radii", "9,5,7"), "do not nest"),
        (("--target", "9,9", "--radii", "5"), "--radii"),
        (("--target", "9,9", "--coords", "25:00:00 +10:00:00"), "25"),
        (("--target", "9,9", "--dark", "/nowhere"), "nowhere does not exist"),
        (("--target", "9,9", "--reference", "x.fits"), "x.fits does not exist"),
    ],
)
def test_bad_input_gets_one_message(run, sim_frames, tmp_path, flags, words):
    refused = run("reduce", sim_frames[0], "--out", tmp_path, *flags)
    assert (refused.code, refused.out, refused.err.count("\n")) == (2, "", 1)
    assert words in refused.err


def test_an_empty_folder_is_named_and_left_empty(run, tmp_path):
    refused = run("reduce", tmp_path, "--target", "5,5")
    assert (refused.code, f"{tmp_path} holds no FITS frames" in refused.err) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [["reduce", "--target", "5,5"], ["fit", "--period", "2"]])
def test_a_folder_of_light_curves_is_told_how_they_are_opened(run, tmp_path, command):
    for name in ("a.dat", "b.dat"):
        (tmp_path / name).write_text("2460000.1 1.0 0.01\n")
    refused = run(*command, tmp_path)
    assert refused.code == 2 and "name it: a.dat, b.dat" in refused.err
    assert str(tmp_path / "*.dat") in refused.err


def test_info_and_measure(run, sim_frames):
    folder, simulation = sim_frames
    frame = folder / light_name(0)
    info = run("info", frame, "--json").json
    assert info["jd_utc"] == pytest.approx(simulation.jd_utc[0], abs=1e-8, rel=0)
    assert [info[key] for key in ("exposure", "longitude", "width", "height")] == [
        60,
        -110,
        200,
        160,
    ]
    assert "EGAIN" in run("info", frame).out
    stars = run("measure", frame, pixel(simulation), "2,2", "--radii", "9,13,20", "--json").json[
        "stars"
    ]
    assert stars[0]["net"] == pytest.approx(simulation.counts()[0], rel=0.08)
    assert stars[0]["fwhm"] == pytest.approx(3.5, rel=0.15)
    assert (stars[1]["net"], "edge" in stars[1]["flags"]) == (None, True)
    assert "off the image" in run("measure", frame, "-5,2", "--radii", "5,9,16").err


def test_a_profile_saved_once_is_used_next_time(run, sim_frames):
    frame = sim_frames[0] / light_name(0)
    before = run("info", frame, "--json").json["jd_utc"]
    run("info", frame, "--clock-offset", 86.4, "--gain", 3, "--save-profile", "roof")
    after = run("info", frame, "--json").json
    assert after["jd_utc"] - before == pytest.approx(0.001, abs=1e-8)
    assert (after["gain"], after["sources"]["gain"]) == (3, "profile roof")


@pytest.mark.parametrize("live", [(), ("--live",)])
def test_the_demo_recovers_its_transit(run, tmp_path, live):
    fit = run("demo", tmp_path / "demo", "--headless", "--json", *live).json
    assert (fit["detected"], fit["n"]) == (True, 120)
    for name in ("tc", "rp_rs"):
        assert abs(fit[name] - fit["truth"][name]) < 3 * fit[f"{name}_err"]


def test_the_demo_spares_a_folder_in_use(run, tmp_path):
    (tmp_path / light_name(0)).write_text("mine")
    assert run("demo", tmp_path, "--headless").code == 2
    assert (tmp_path / light_name(0)).read_text("utf-8") == "mine"


def test_a_later_first_frame_keeps_the_apertures_on_their_stars(run, night):
    before = Night(night).table(99)["Source-Sky_T1"][-1]
    assert run("reduce", night, "--first", 50, "--json").json["measured"] == 11
    assert Night(night).table(99)["Source-Sky_T1"][-1] == pytest.approx(before, rel=0.2)


def test_starting_afresh_names_the_settings_that_it_drops(run, sim_frames, tmp_path):
    command = ("reduce", sim_frames[0], "--out", tmp_path, "--target", pixel(sim_frames[1]))
    for flags in (("--gain", 53, "--last", 3),) * 2:
        assert "afresh" not in run(*command, *flags).err
    assert "afresh, without its earlier --gain 53" in run(*command, "--last", 3).err
