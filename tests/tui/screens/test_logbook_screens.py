import pytest

from nightcurve.engine.simulation.demo_observatory import DEMO_STARS
from tests.engine.logbook.test_scenes import site_of
from tests.logbooks import NO_HEADERS
from tests.sky_scenes import Scene
from tests.tui.driving import answer, opened, press, screen_text, until


async def shown(pilot, text):
    await until(pilot, lambda: text in screen_text(pilot.app), 30)


async def test_from_the_morning_to_a_curve_to_a_night_and_back(site):
    first, _, last = site.curve()
    async with opened(site.out) as pilot:
        await shown(pilot, f"Night of {last['night']}: 1 target, 1 frame.")
        await press(pilot, "end", "enter")
        await shown(pilot, "Check star")
        assert "2025-01-1" in screen_text(pilot.app)
        await press(pilot, "left", "left", "enter")
        await shown(pilot, "returns to the logbook")
        assert pilot.app.workspace.out.name == first["night"]
        await press(pilot, "ctrl+g")
        assert pilot.app.screen.index == 2  # on the target, where it was left
        await press(pilot, "left", "left")
        await shown(pilot, f"Night of {first['night']}")


@pytest.mark.parametrize("frames", [3, 6])
async def test_the_point_that_was_opened_is_the_one_that_is_masked(tmp_path, frames):
    site = site_of(tmp_path, Scene(frames, extra=((110 + 110j, 1e5),)), "tree,111,111", "name,x,y")
    site.monitor()
    times = [row["JD_UTC"] for row in site.curve("tree")]
    async with opened(site.out) as pilot:
        await shown(pilot, "Night of")
        await press(pilot, "end", "enter")
        await shown(pilot, " UTC  JD ")
        await press(pilot, "left", "enter")
        await shown(pilot, f"f{frames - 2:04d}.fits")
        await press(pilot, "x")
    site.monitor()
    assert [row["JD_UTC"] for row in site.curve("tree")] == [*times[:-2], times[-1]]


async def test_answering_sending_and_changing_the_stars(site):
    site.observatory.write_lights(2, DEMO_STARS[0], **NO_HEADERS)
    site.monitor()
    before = site.mags()
    async with opened(site.out) as pilot:
        await shown(pilot, "Question")
        await press(pilot, "down", "down", "enter")
        await answer(pilot, "Nova")
        await answer(pilot, "76,61")
        await shown(pilot, "Press r to reduce them as Nova")
        await press(pilot, "s", "enter")
        await answer(pilot, "ABC")
        await shown(pilot, "Wrote 3 rows")
        await press(pilot, "escape", "end", "enter", "s", "m")
        await answer(pilot, "V=11")
        await press(pilot, "y")
        await shown(pilot, "outdates report 1")
    assert abs(site.mags()[0] - before[0] - 11) < 2e-4
