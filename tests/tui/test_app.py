import asyncio
import locale
import re
import sys

import pytest
from textual import events
from textual.keys import key_to_character

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.user_folders import config_dir
from nightcurve.tui.app import NightcurveApp
from nightcurve.tui.background import Background, Job
from nightcurve.tui.preferences import Preferences, load_preferences
from nightcurve.tui.widgets.bars import PAGES
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog
from tests.reference_page import all_actions
from tests.systems import not_on_windows
from tests.tui.driving import answer, opened, press, screen_text, settle


def test_no_default_key_is_swallowed_or_hides_a_global_one():
    swallowed = {"ctrl+a", "ctrl+b", "ctrl+s", "ctrl+q", "ctrl+z"}
    actions = all_actions()
    in_dialogs = {cls.ACTIONS.group for cls in descendants(KeyedDialog)}
    for group, action in actions:
        # A dialog takes all keys, so there its own global ones must stay free.
        everywhere = (KeyedDialog if group in in_dialogs else NightcurveApp).ACTIONS
        global_keys = {key for other in everywhere.actions for key in other.keys.split(",")}
        keys = set(action.keys.split(",")) - {""}
        assert not keys & swallowed, (group, action)
        assert group == everywhere.group or not keys & global_keys, (group, action)


def descendants(cls):
    return [cls, *(found for child in cls.__subclasses__() for found in descendants(child))]


async def test_help_and_the_palette_list_the_same_actions_and_keys_can_be_remapped():
    write_text(config_dir() / "preferences.toml", '[keys]\nsetup.save = "f5"\n')
    async with opened(size=(100, 60)) as pilot:
        await press(pilot, "question_mark")
        assert ["f5", "Write"] in [
            line.strip("│ ").split()[:2] for line in screen_text(pilot.app).splitlines()
        ]
        await press(pilot, "escape", "w")
        assert "Save settings as" not in screen_text(pilot.app)
        await press(pilot, "f5")
        assert "Save settings as" in screen_text(pilot.app)
        await press(pilot, "escape", "ctrl+p")
        await answer(pilot, "write these")
        assert "Save settings as" in screen_text(pilot.app)


async def test_keys_that_arrive_in_one_burst_reach_the_prompts_that_they_open(night):
    async with opened(night) as pilot:
        for key in ("p", "2", "full_stop", "5", "1", "enter", "1", *["down"] * 4, "enter"):
            pilot.app.post_message(events.Key(key, key_to_character(key)))
        for key in ("3", "1", "comma", "7", "enter"):
            pilot.app.post_message(events.Key(key, key_to_character(key)))
        await settle(pilot)
        assert pilot.app.workspace.analysis.state.choices.fit.period == 2.51
        assert pilot.app.workspace.settings.instrument.site == "31,7"


async def test_a_prompt_shows_the_end_of_a_long_line():
    async with opened() as pilot:
        await press(pilot, "o")
        pilot.app.focused.insert_text_at_cursor("/long" * 30 + "/frames")
        await settle(pilot)
        assert "/long/frames" in screen_text(pilot.app)
        await press(pilot, "enter")  # refused, and so shown again
        assert (
            "/long/frames  " in screen_text(pilot.app).partition("Open ─")[2].splitlines()[1] + " "
        )


async def test_night_vision_emits_no_green_or_blue(night):
    async with opened(night, preferences=Preferences(theme="night-vision")) as pilot:
        for key in "1234567":
            await press(pilot, key)
            for strip in pilot.app.screen._compositor.render_strips():
                for style in (segment.style for segment in strip if segment.style):
                    colours = (colour for colour in (style.color, style.bgcolor) if colour)
                    assert all(colour.get_truecolor()[1:] == (0, 0) for colour in colours), key


async def test_without_colour_further_curves_differ_in_shape(night):
    async with opened(night, preferences=Preferences(theme="night-vision")) as pilot:
        await press(pilot, "p")
        await answer(pilot, "2.5")
        assert "•" not in screen_text(pilot.app)
        await press(pilot, "v")
        await answer(pilot, "transit")
        assert screen_text(pilot.app).count("•") > 30


async def test_a_users_theme_is_offered_and_remembered():
    write_text(config_dir() / "themes/mine.toml", '[colours]\nprimary = "#123456"\n')
    async with opened() as pilot:
        await press(pilot, "ctrl+p")
        await answer(pilot, "choose a theme")
        await answer(pilot, "mine")
        assert pilot.app.current_theme.primary == "#123456"
    assert load_preferences().theme == "mine"
    with pytest.raises(InputError, match="colour-blind, dark, light, night-vision, mine"):
        NightcurveApp(preferences=Preferences(theme="nope"))


@not_on_windows("console that is limited to ASCII")
async def test_ascii_no_colour_and_tiny_windows(night, monkeypatch):
    monkeypatch.setattr(locale, "getencoding", lambda: "ANSI_X3.4-1968")
    monkeypatch.setenv("NO_COLOR", "1")
    async with opened(night) as pilot:
        for key, page in zip("12345678", PAGES, strict=True):
            await press(pilot, key)
            assert screen_text(pilot.app).isascii(), page
            for size in ((12, 4), (1, 1), (80, 24)):
                await pilot.resize_terminal(*size)
                await settle(pilot)
            assert "q quit" in screen_text(pilot.app), page


async def test_an_unexpected_error_is_logged():
    app = NightcurveApp()
    with pytest.raises(ZeroDivisionError):
        async with app.run_test() as pilot:
            app.background("test", lambda: 1 / 0, print)
            while app.crash_log is None:
                await asyncio.sleep(0.01)
            await pilot.pause()
    assert "ZeroDivisionError" in app.crash_log.read_text("utf-8")


async def test_a_stale_result_never_arrives():
    results = []
    jobs = Background(asyncio.get_running_loop().call_soon_threadsafe)
    for number in range(50):
        jobs.submit("fit", Job(lambda number=number: number, results.append, results.append))
    while jobs.busy:
        await asyncio.sleep(0.01)
    assert results == [49]


def test_setup_snapshot(snap_compare, monkeypatch):
    monkeypatch.setattr(locale, "getencoding", lambda: "UTF-8")
    assert snap_compare(NightcurveApp(), terminal_size=(80, 24), run_before=settle)


def test_the_keys_that_mask_undo_and_delete_have_one_meaning():
    meanings = {
        "x": "mask",
        "X": "restore",
        "u": "undo",
        "U": "redo",
        "delete": "delete|remove|clear|default",
    }
    for group, action in all_actions():
        for key in set(action.keys.split(",")) & set(meanings):
            assert re.match(meanings[key], action.name), (group, action)


def test_the_interface_starts_without_textuals_private_parser(monkeypatch):
    for name in ("driver", "windows_driver"):
        monkeypatch.setitem(sys.modules, f"nightcurve.tui.terminal.{name}", None)
    assert NightcurveApp().driver_class.__module__.startswith("textual.")
