"""Opening a folder of light curves, and leaving a joint fit."""

import re
from dataclasses import replace

import numpy as np
import pytest

from nightcurve.engine.analysis.campaign import Campaign, Member, load_campaign, save_campaign
from nightcurve.engine.analysis.members import read_member
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.tui.widgets.form import Form
from nightcurve.tui.workspace import workspace_for
from tests.campaigns import SETTINGS, observed, write
from tests.star_tables import PERIOD, star_table
from tests.tui.driving import answer, opened, press, screen_text


@pytest.fixture
def curves(tmp_path):
    folder = tmp_path / "curves"
    folder.mkdir()
    for cycle in range(2):
        table = star_table(rows=60, seed=cycle + 1)
        for name in {"BJD_TDB", "JD_UTC", "J.D.-2400000"} & set(table):
            table[name] = table[name] + cycle * PERIOD
        write_table(folder / f"night{cycle}.tbl", table)
    (folder / "README.txt").write_text("Two nights of one star.\n")
    return folder


async def test_a_folder_of_curves_is_fitted_together_or_one_is_chosen(curves):
    async with opened(curves) as pilot:
        assert "2 light curves" in screen_text(pilot.app) and "README" not in screen_text(pilot.app)
        await press(pilot, "u", "p")
        await answer(pilot, str(PERIOD))
        assert "in 2 transits" in screen_text(pilot.app)
        await press(pilot, "3")
        assert "Press enter on one" in screen_text(pilot.app)
        await press(pilot, "4", "down", "enter")
        assert pilot.app.workspace.table == curves / "night1.tbl"
        assert pilot.app.current_mode == "curve"


def test_only_a_folder_or_a_pattern_without_frames_is_taken_for_curves(curves, sim_frames):
    assert len(workspace_for(curves / "*.tbl")[0].campaign.campaign.members) == 2
    (curves / "night0.tbl").unlink()
    assert workspace_for(curves)[0].table == curves / "night1.tbl"
    (curves / "lights").mkdir()
    frame = next(sim_frames[0].glob("*.fits"))
    (curves / "lights" / frame.name).write_bytes(frame.read_bytes())
    assert workspace_for(curves)[0].settings.frames.source == str(curves)


async def test_a_fitted_period_heads_the_screen_with_its_error(curves):
    async with opened(curves) as pilot:
        await press(pilot, "p")
        await answer(pilot, str(PERIOD + 0.002))
        assert f"P {PERIOD + 0.002:g} d" in screen_text(pilot.app)
        await press(pilot, "s")
        pilot.app.screen.query_one(Form).go_to("joint.free_period")
        await press(pilot, "enter", "escape")
        value, error = re.search(r"P ([\d.]+) ± ([\d.]+) d", screen_text(pilot.app)).groups()
        assert float(value) == pytest.approx(PERIOD, abs=min(4 * float(error), 0.0015))


async def test_the_warning_of_an_unstated_time_scale_leads_to_its_field(tmp_path):
    for cycle in range(2):
        write(
            observed(np.random.default_rng(cycle), cycle, points=50), tmp_path / f"{cycle}.txt", "t"
        )
    campaign = Campaign(fit=replace(SETTINGS, red_noise=False)).adding(tmp_path.glob("*.txt"))
    save_campaign(tmp_path / "c.campaign", campaign)
    async with opened(tmp_path / "c.campaign") as pilot:
        assert "unstated scale" in screen_text(pilot.app)
        await press(pilot, "8", "enter", "enter")
        await answer(pilot, "BJD_TDB")
        await press(pilot, "escape")
        assert "BJD_TDB" in screen_text(pilot.app) and "unstated" not in screen_text(pilot.app)


def test_a_members_time_scale_outranks_its_file_and_the_campaigns_does_not(tmp_path):
    path = str(write(observed(np.random.default_rng(1), 0), tmp_path / "a.txt", "JD_UTC"))
    for own, scale in (("", "JD_UTC"), ("BJD_TDB", "BJD_TDB")):
        read = read_member(Member(path, time_scale=own), "a", Campaign(time_scale="BJD_TDB"))
        assert read.curves[0].scale == scale


async def test_quitting_offers_a_joint_fit_a_name(curves):
    async with opened(curves) as pilot:
        await press(pilot, "space", "q")
        assert "has no name yet" in screen_text(pilot.app)
        await press(pilot, "escape", "q", "enter")
        assert not pilot.app._exit
        await answer(pilot, str(curves / "both.campaign"))
        assert pilot.app._exit
    assert [each.used for each in load_campaign(curves / "both.campaign").members] == [False, True]
    async with opened(curves / "both.campaign") as pilot:
        await press(pilot, "space", "q")
        assert pilot.app._exit


async def test_a_joint_fit_that_is_left_without_a_name_is_kept_and_its_place_is_told(curves):
    async with opened(curves) as pilot:
        await press(pilot, "space", "o")
        kept = pilot.app.workspace.campaign.path
        await answer(pilot, str(curves))
        assert str(kept) in pilot.app.message[0]
        await press(pilot, "space", "q", "down", "enter")
        assert pilot.app._exit
        assert not load_campaign(pilot.app.workspace.campaign.path).members[0].used
