"""The screens say what suits the target, and leave the room to the plot."""

import re

import numpy as np
import pytest

from nightcurve.engine.common.findings import Finding
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.night.folder import Night
from nightcurve.tui.actions import available
from nightcurve.tui.levels import worst_line
from tests.cli.test_period import binary, nights_of
from tests.star_tables import PERIOD, star_table, star_table_file
from tests.tui.driving import answer, opened, palette, press, screen_text

OF_PLANETS = re.compile(r"planet|transit|\bTc\b|Rp/R|ingress", re.IGNORECASE)


def all_words(pilot):
    """The screen, and the titles that help and the palette would list."""
    actions = available(pilot.app.screen, pilot.app.keymap)
    return " ".join([screen_text(pilot.app), *(each.action.title for each in actions)])


async def test_a_dip_is_not_called_a_transit_until_there_is_an_orbit(tmp_path):
    async with opened(star_table_file(tmp_path, rows=60)) as pilot:
        for key in "34":
            await press(pilot, key)
            assert not OF_PLANETS.search(all_words(pilot)), key
        await press(pilot, "s")
        assert "Fit settings" in screen_text(pilot.app) and not OF_PLANETS.search(all_words(pilot))
        await press(pilot, "escape", "p")
        await answer(pilot, str(PERIOD))
        assert "Transit detected" in screen_text(pilot.app)


async def test_a_star_that_was_folded_on_its_period_is_taken_for_a_variable(tmp_path):
    [table] = nights_of(tmp_path, binary, 0.1713, (0,), hours=9)
    async with opened(table) as pilot:
        await press(pilot, "p")
        assert "found 0.171" in screen_text(pilot.app)  # no transit is as deep, so none is asked of
        await press(pilot, "enter")
        scatter = re.search(r"Scatter about the fold (\S+) ppt", screen_text(pilot.app))
        assert float(scatter[1]) == pytest.approx(9.2, rel=0.15)  # 0.01 mag
        assert "(range " in screen_text(pilot.app) and "RMS" not in screen_text(pilot.app)
        for key in "345678":
            await press(pilot, key)
            assert not OF_PLANETS.search(all_words(pilot)), key
        await press(pilot, "4")
        assert re.search(r"Period 0\.171", screen_text(pilot.app))
        assert "Phase" in screen_text(pilot.app)
        await press(pilot, "3")
        await palette(pilot, "orbital period")
        await answer(pilot, "0.1713")
        assert pilot.app.workspace.kind == "planet"


async def test_a_weighted_ensemble_is_one_line_and_a_plain_sum_keeps_its_list(night):
    async with opened(night) as pilot:
        plot = pilot.app.page.plot
        assert re.search(r"\d+ stars weighted", screen_text(pilot.app))
        assert plot.size.width == 80 and plot.size.height >= 19
        await press(pilot, "down")
        assert "==> T1" in screen_text(pilot.app)
        await press(pilot, "escape")
        assert "==> T1" not in screen_text(pilot.app)
        await press(pilot, "down", "%", "escape")
        assert "==> T1" in screen_text(pilot.app) and "summed" in screen_text(pilot.app)


async def test_cloud_is_masked_in_two_keys(tmp_path):
    table = star_table(rows=60)
    for name in (name for name in table if name.startswith("Source-Sky_")):
        table[name][20:27] *= 0.5
    write_table(tmp_path / "cloud.tbl", table)
    async with opened(tmp_path / "cloud.tbl") as pilot:
        await press(pilot, "x", "enter")
        assert np.flatnonzero(pilot.app.page.state.masked).tolist() == list(range(20, 27))


async def test_nothing_is_measured_again_for_a_sequence_that_cannot_be_had(night, monkeypatch):
    before = Night(night).settings()
    async with opened(night) as pilot:
        monkeypatch.setattr(pilot.app, "start_run", lambda: pytest.fail("it began to measure"))
        await press(pilot, "M")
        assert "cannot be reached" in pilot.app.message[0]
    assert Night(night).settings() == before and not Night(night).is_stale()


async def test_start_and_step_are_folded_away_until_they_are_wanted(tmp_path):
    async with opened(star_table_file(tmp_path, rows=60)) as pilot:
        await press(pilot, "4")
        await palette(pilot, "dip whose period")
        assert "Prior" in screen_text(pilot.app) and "Start" not in screen_text(pilot.app)
        await press(pilot, "down", "enter")
        await answer(pilot, "0.12")
        rp_rs = pilot.app.page.settings.rp_rs
        assert (rp_rs.lock, rp_rs.start) == (True, 0.12) and "Start" not in screen_text(pilot.app)
        await press(pilot, "right", "right", "right")
        assert re.search("Start +Step", screen_text(pilot.app))


async def test_one_screen_fits_one_night_or_several_and_exports_either(tmp_path):
    first = star_table_file(tmp_path, rows=60)
    later = star_table(rows=60, seed=2)
    for name in {"BJD_TDB", "JD_UTC", "J.D.-2400000"} & set(later):
        later[name] = later[name] + PERIOD
    write_table(tmp_path / "later.tbl", later)
    async with opened(first) as pilot:
        await press(pilot, "4", "p")
        await answer(pilot, str(PERIOD))
        assert "Dataset" not in screen_text(pilot.app)
        await press(pilot, "a")
        await answer(pilot, str(tmp_path / "later.tbl"))
        await press(pilot, "3", "4")
        assert "in 2 transits" in screen_text(pilot.app) and "later.tbl" in screen_text(pilot.app)
        await press(pilot, "7", "/")
        await answer(pilot, "data")
        await answer(pilot, str(tmp_path / "points.csv"))
        assert len((tmp_path / "points.csv").read_text("utf-8").splitlines()) == 121
        await press(pilot, "4", "u")
        assert "n 60" in screen_text(pilot.app) and "Dataset" not in screen_text(pilot.app)


async def test_a_blocker_does_not_look_like_the_warnings_beside_it():
    found = [Finding("a", "warning", "Odd."), Finding("b", "blocker", "Wrong.")]
    async with opened() as pilot:
        line, mild = worst_line(pilot.app, found), worst_line(pilot.app, found[:1])
    assert "Wrong." in line.plain and "$error" in line.spans[0].style
    assert mild.spans[0].style == "$warning"
