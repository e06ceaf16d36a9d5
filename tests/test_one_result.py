"""One result in every front end, however many editors the night has and whatever happens to it."""

import random
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.editing import checklist, edits
from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.variables.periods import mark_minimum
from nightcurve.engine.frames.writer import write_frame
from nightcurve.engine.night import control
from nightcurve.engine.night.folder import Night
from nightcurve.engine.simulation.simulator import light_name
from tests.nights import pixel, start, wait_for
from tests.stand_ins import NOVA_WCS, catalogues, nova  # noqa: F401 (fixtures)
from tests.star_field import write_drifting_night
from tests.tui.driving import answer, opened, press, screen_text, settle, until

AAVSO = ("--format", "aavso-exoplanet", "--obscode", "ABC", "--overwrite")


def codes(ran):
    return {found["code"] for found in ran.json["findings"]}


def assert_reports_agree(run, night, folder):
    """The command's numbers, once each report is seen to state them too."""
    fitted = run("fit", night, "--json").json
    assert run("export", night, *AAVSO, "--out", folder / "a.txt").code == 0
    stated = re.search(r"a/R\*=(\S+) \+/- ([\d.]+)", (folder / "a.txt").read_text("utf-8"))
    assert tuple(map(float, stated.groups())) == pytest.approx(
        (fitted["a_rs"], fitted["a_rs_err"]), abs=1e-5
    )
    assert run("export", night, "--format", "tfop", "--overwrite", "--out", folder / "t").code == 0
    assert f"Measured Tc: {fitted['tc']:.5f} +/- {fitted['tc_err']:.5f}" in next(
        (folder / "t").glob("*notes.txt")
    ).read_text("utf-8")
    assert (
        run(
            "export",
            night,
            "--format",
            "all",
            "--parts",
            "fit",
            "--overwrite",
            "--out",
            folder / "s",
        ).code
        == 0
    )
    assert (
        next((folder / "s").glob("*fitpanel.txt"))
        .read_text("utf-8")
        .startswith(run("fit", night).out.strip())
    )
    return fitted


async def test_an_mcmc_is_the_result_everywhere_until_it_is_stale(run, night, tmp_path):
    quick = run("fit", night, "--period", 2.5, "--detrend", "AIRMASS", "--json").json
    sampled = run("fit", night, "--mcmc", "--mcmc-steps", 300, "--json").json
    assert sampled["a_rs_err"] != pytest.approx(quick["a_rs_err"], rel=0.01)
    assert sampled["a_rs_err_plus"] != pytest.approx(sampled["a_rs_err_minus"], rel=0.01)
    assert assert_reports_agree(run, night, tmp_path) == sampled
    assert "Uncertainties: MCMC" in (tmp_path / "a.txt").read_text("utf-8")
    result = fit_result(open_analysis(night).state)
    assert re.search(r" \+[\d.]+ -[\d.]+", run("fit", night).out)
    async with opened(night, (120, 40)) as pilot:
        assert result.text("tc") in screen_text(pilot.app)
        await press(pilot, "4")
        assert result.text("a_rs") in screen_text(pilot.app)
        await press(pilot, "3", "right", "x", "4")
        assert "MCMC stale" in screen_text(pilot.app)
        stale = run("fit", night, "--json")
        assert stale.json["mcmc"] is None and "mcmc-stale" in codes(stale)
        await press(pilot, "u")
    assert run("fit", night, "--json").json == sampled
    (night / "mcmc.npz").write_bytes(b"PK")
    assert "chain-unreadable" in codes(run("fit", night, "--json"))


def test_markers_follow_a_corrected_clock_and_a_minimum_goes_stale(run, night):
    run("fit", night, "--period", 2.5)
    analysis = open_analysis(night, remember=True)
    analysis.change(
        "trim", **edits.place_marker(analysis.state, "trim_left", analysis.state.clock[3] + 1e-5)
    )
    analysis.change("minimum", **mark_minimum(analysis.state, analysis.state.clock[30], 1e-3))
    before = analysis.state
    assert "minimum-stale" not in {found.code for found in open_analysis(night).state.findings}
    assert run("reduce", night, "--clock-offset", 900).code == 0
    analysis.refresh()
    for state in (analysis.state, open_analysis(night).state):
        assert state.kept.tolist() == before.kept.tolist()
        assert state.markers.minimum == pytest.approx(state.clock[30], abs=1e-6)
        assert state.markers.minimum_text.endswith("(stale)")
        assert "minimum-stale" in {found.code for found in state.findings}


async def test_an_open_interface_takes_in_and_shows_what_others_save(run, night):
    async with opened(night) as pilot:
        workspace = pilot.app.workspace
        run("fit", night, "--period", 2.5, "--ld", "0.3,0.2")
        await until(pilot, lambda: "Changed elsewhere" in screen_text(pilot.app))
        await press(pilot, "right", "x")
        run("reduce", night, "--gain", 2)
        await until(pilot, lambda: workspace.settings.instrument.gain == 2)
        await press(pilot, "u")
    choices = open_analysis(night).state.choices
    assert (choices.fit.period, choices.fit.u1.start, choices.masked) == (2.5, 0.3, frozenset())
    assert Night(night).settings().instrument.gain == 2


def test_editors_that_have_not_seen_each_other_lose_nothing(night):
    first, second = (open_analysis(night, remember=True) for _ in range(2))
    first.change(
        "a", fit=replace(first.state.choices.fit, period=2.5), **edits.mask_rows(first.state, [1])
    )
    second.change(
        "b",
        fit=replace(second.state.choices.fit, trend="multiply"),
        **edits.mask_rows(second.state, [2]),
    )
    choices = open_analysis(night).state.choices
    assert (choices.fit.period, choices.fit.trend, len(choices.masked)) == (2.5, "multiply", 2)
    assert "period" in second.news


async def test_looking_at_a_comparison_or_a_frame_changes_nothing(run, night, tmp_path):
    fitted = run("fit", night, "--period", 2.5, "--json").json
    async with opened(night) as pilot:
        apertures = pilot.app.workspace.settings.apertures
        await press(pilot, "down", "t")
        refused = run("export", night, *AAVSO, "--out", tmp_path / "a.txt")
        assert (refused.code, "not-the-target" in refused.err) == (2, True)
        run("export", night, *AAVSO, "--accept", "not-the-target", "--out", tmp_path / "a.txt")
        assert "#EXOPLANET_NAME=\n" in (tmp_path / "a.txt").read_text("utf-8")
        await press(pilot, "up", "t")
        assert run("fit", night, "--json").json == fitted
        await press(pilot, "right", "right", "enter", "x")
        assert "MASKED" in screen_text(pilot.app)
        assert pilot.app.workspace.settings.apertures == apertures
        assert run("fit", night, "--json").json["n"] == fitted["n"] - 1


async def test_one_history_covers_setup_the_image_and_the_curve(night):
    async with opened(night) as pilot:
        workspace = pilot.app.workspace
        first = workspace.settings, workspace.analysis.state.choices
        await press(pilot, "right", "x", "1", *["down"] * 4, "enter")
        await answer(pilot, "31,7")
        await press(pilot, "2", "delete", "4")
        assert workspace.settings.instrument.site == "31,7"
        assert workspace.settings.apertures != first[0].apertures
        await press(pilot, "u", "1", "u", "2", "u")
        assert (workspace.settings, workspace.analysis.state.choices) == first
        await press(pilot, "U", "U")
    assert Night(night).settings().instrument.site == "31,7" and Night(night).masked()


async def test_labels_stay_up_between_picks(tmp_path):
    async with opened(write_drifting_night(tmp_path)[0].parent) as pilot:
        await press(pilot, "2", "s", "a", "d")
        settings = pilot.app.workspace.settings
        assert (len(settings.apertures), settings.frames.excluded) == (3, ())


def test_a_name_that_cannot_be_looked_up_stops_only_a_night_with_no_position(run, night, tmp_path):
    path = night / "night.toml"
    path.write_text(path.read_text("utf-8").replace('name = ""', 'name = "WASP-12 b"'))
    assert "name-not-found" in codes(run("reduce", night, "--json"))
    source = Night(night).settings().frames.source
    assert run("reduce", source, "--target", "WASP-12 b", "--out", tmp_path / "n").code == 2


@pytest.mark.usefixtures("nova")
async def test_the_reduction_uses_the_viewers_solution(run, tmp_path, monkeypatch):
    frames = write_drifting_night(tmp_path)
    async with opened(frames[1]) as pilot:
        await press(pilot, "G", "enter", "n", "enter")
        shown = pilot.app.screen.images.field.wcs
    monkeypatch.delenv("NIGHTCURVE_NOVA_KEY")
    assert run("reduce", frames[0].parent).code == 0
    used = Night(frames[0].parent / "nightcurve").wcs()
    assert used.to_sky(50, 50) == pytest.approx(shown.to_sky(50, 50), abs=2e-5)


async def test_suggestions_leave_out_a_star_that_saturates_later(sim_frames, tmp_path):
    frames, simulation = Path(shutil.copytree(sim_frames[0], tmp_path / "f")), sim_frames[1]

    async def suggested():
        async with opened(frames / light_name(0), (120, 40)) as pilot:
            await press(pilot, "g")
            await answer(pilot, pixel(simulation))
            await press(pilot, "enter", "a")
            return screen_text(pilot.app)

    x, y = map(float, re.search(r"\[x\] +([\d.]+) +([\d.]+)", await suggested()).groups())
    for frame in range(50, 60):
        pixels, header = simulation.light(frame)
        moved = np.median(simulation.positions(frame) - simulation.positions(), axis=0)
        column, row = np.rint(np.array([x, y]) - 1 + moved).astype(int)
        pixels[row, column] = 65535
        write_frame(frames / light_name(frame), pixels, header)
    shutil.rmtree(frames / "nightcurve")
    assert not re.search(rf"\[x\] +{x} +{y}", await suggested())


async def test_the_viewer_sees_the_first_frame_of_an_empty_folder(sim_frames, tmp_path):
    (tmp_path / "tonight").mkdir()
    async with opened(tmp_path / "tonight") as pilot:
        await press(pilot, "2")
        shutil.copy(sim_frames[0] / light_name(0), tmp_path / "tonight")
        await until(pilot, lambda: pilot.app.screen.images.image is not None)


@pytest.mark.parametrize("seed", range(2))
async def test_random_edits_kills_moves_and_renames_end_in_one_result(
    run, sim_frames, tmp_path, seed
):
    dice = random.Random(seed)
    frames = Path(shutil.copytree(sim_frames[0], tmp_path / "frames"))
    raw = {path.read_bytes() for path in frames.rglob("*.fits")}
    run("reduce", frames, "--target", pixel(sim_frames[1]))
    run("fit", frames, "--period", 2.5, "--detrend", "AIRMASS")
    editors, masked = [open_analysis(frames, remember=True) for _ in range(2)], set()
    events = [*["mask", "radius", "tick", "fit"] * 3, "kill", "move", "rename", "rename", "move"]
    for turn, event in enumerate(dice.sample(events, len(events))):
        editor, night = dice.choice(editors), frames / "nightcurve"
        if event == "mask":
            masked.add(row := dice.randrange(60))
            editor.change(event, **edits.mask_rows(editor.state, [row]))
        elif event == "radius":
            editor.change(event, radius=dice.choice(editor.state.radii[3:-1]))
        elif event == "tick":
            editor.change(event, **checklist.toggle(editor.state, dice.choice([4, 5])))
        elif event == "fit":
            assert run("fit", frames, "--ld", f"0.{dice.randrange(2, 5)},0.2").code == 0
        elif event == "kill":
            process = start("reduce", night, "--remeasure")
            wait_for(
                lambda n=night, p=process: (
                    control.read_status(n).phase == "measuring" or p.poll() is not None
                )
            )
            process.kill()
            process.communicate()
        elif event == "move":
            frames = frames.rename(tmp_path / f"moved{turn}")
            editors = [open_analysis(frames, remember=True) for _ in range(2)]
        else:
            for path in dice.sample(sorted(frames.glob("*.fits")), 20):
                path.rename(path.with_name(f"{turn}_{path.name}"))
        if event in ("kill", "rename"):
            assert run("reduce", frames).code == 0
            editors[0].refresh()  # the other goes on under the old names
    assert {path.read_bytes() for path in frames.rglob("*.fits")} >= raw
    fitted = assert_reports_agree(run, frames, tmp_path)
    for editor in editors:
        editor.refresh()
        assert set(np.flatnonzero(editor.state.masked)) == masked
        assert editor.state.fit().values["tc"] == fitted["tc"]
    async with opened(frames / "nightcurve") as pilot:
        await settle(pilot)
        assert f"{fitted['tc']:.4f}"[:-1] in screen_text(pilot.app)
        assert fit_result(pilot.app.workspace.analysis.state).error("tc") == fitted["tc_err"]
