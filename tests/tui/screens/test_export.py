import random
import re

import pytest

from nightcurve.engine.common.schema import set_path
from nightcurve.engine.export.export_formats import offered_formats
from nightcurve.engine.export.report_details import load_details, save_details
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings_file import save_settings
from nightcurve.tui.app import NightcurveApp
from tests.engine.formats.samples import measurement_table
from tests.tui.driving import answer, opened, palette, press, screen_text, settle

TO_AAVSO = ("7", *["down"] * offered_formats("").index("aavso-exoplanet"))


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "TIC12-01_20200423_Home_ip_measurements.tbl"
    write_table(path, measurement_table())
    return path


async def test_a_missing_detail_is_asked_for_and_remembered(table):
    async with opened(table) as pilot:
        await press(pilot, "7", "/")
        await answer(pilot, "aavso exo")
        assert "AAVSO Exoplanet needs AAVSO code" in screen_text(pilot.app)
        save_details(None, set_path(load_details(None), "observer.observer", "Another window"))
        await press(pilot, "enter")
        await answer(pilot, "ABC")
        await press(pilot, "w")
        assert "The file to write" in screen_text(pilot.app)
        await press(pilot, "enter")
        (report,) = (table.parent / "exports").iterdir()
        assert "#OBSCODE=ABC\n" in report.read_text("utf-8") and "#FILTER=SI\n" in report.read_text(
            "utf-8"
        )
        await press(pilot, "y")
        assert pilot.app.clipboard == str(report)
        await press(pilot, "Y")
        assert pilot.app.clipboard == report.read_text("utf-8")
        await press(pilot, "v")
        assert "#STAR_NAME=TIC 12" in screen_text(pilot.app)
    who = load_details(None).observer
    assert (who.obscode, who.observer) == ("ABC", "Another window")


async def test_a_file_is_replaced_only_after_a_yes(table):
    mine = table.parent / "mine.csv"
    mine.write_text("mine")
    async with opened(table) as pilot:
        await press(pilot, "7", "end")
        for reply, start in (("n", "mine"), ("y", "# %ECSV")):
            await press(pilot, "enter")
            await answer(pilot, str(mine))
            await press(pilot, reply)
            assert mine.read_text("utf-8").startswith(start)


async def test_a_nights_log_is_shown_as_text_and_its_fit_is_copied(night):
    with (night / "night.log").open("a") as log:
        log.write("[bold]star\x1b[2J\n")
    async with opened(night) as pilot:
        await press(pilot, "7", "z")
        assert "Measured 60 frames" in screen_text(pilot.app)
        assert "[bold]star?[2J" in screen_text(pilot.app)
        await palette(pilot, "copy the fit")
        assert "Give the period" in screen_text(pilot.app)
        analysis = pilot.app.workspace.analysis
        analysis.change("period", fit=type(analysis.state.choices.fit)(period=2.5))
        await palette(pilot, "copy the fit")
        assert "BJD_TDB" in pilot.app.clipboard


async def test_a_part_of_save_all_is_a_switch(table):
    async with opened(table) as pilot:
        await press(pilot, "7", "right", "down", "space")
    assert load_details(None).save_all.parts[:2] == ("table", "plotcfg")


async def test_any_key_is_safe_with_nothing_open(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = [*"w/vyYlzu", "enter", "escape", "tab", "down", "down", "right", "left", "delete"]
    async with opened(size=(40, 10)) as pilot:
        await press(pilot, "7", *random.Random(1).choices(keys, k=25), "escape", "escape", "w")
        assert "Nothing is open" in pilot.app.message[0]


def test_the_screen(snap_compare, table):
    async def show(pilot):
        await settle(pilot)
        await press(pilot, *TO_AAVSO)

    assert snap_compare(NightcurveApp(table), terminal_size=(80, 24), run_before=show)


async def test_results_that_lag_the_settings_are_exported_only_after_a_yes(night):
    save_settings(night, set_path(Night(night).settings(), "instrument.gain", 3.0))
    async with opened(night) as pilot:
        await press(pilot, "7", "end", "enter")
        assert "The settings have changed" in screen_text(pilot.app)
        await press(pilot, "n", "enter", "y", "enter")
        assert len(list((night / "exports").iterdir())) == 1


async def test_a_malformed_observer_code_is_refused_as_it_is_typed(table):
    async with opened(table) as pilot:
        await press(pilot, *TO_AAVSO, "right", "enter")
        await answer(pilot, "506.9,504.2")
        assert "up to 5 letters" in screen_text(pilot.app)
    assert load_details(None).observer.obscode == ""


async def test_a_figure_takes_its_format_from_its_name(table):
    async with opened(table) as pilot:
        await press(pilot, "7", "down", "enter")
        await answer(pilot, str(table.parent / "curve.svg"))
        assert "<svg" in (table.parent / "curve.svg").read_text("utf-8")


async def test_a_variable_star_is_offered_nothing_of_planets(run, night):
    assert run("reduce", night, "--kind", "variable").code == 0
    async with opened(night) as pilot:
        await press(pilot, "4")
        assert "planet" not in screen_text(pilot.app)
        await press(pilot, "7")
        assert "AAVSO Extended" in screen_text(pilot.app)
        assert "ExoClock" not in screen_text(pilot.app)
        assert "Simulated star (from OBJECT; check it)" in screen_text(pilot.app)
        await press(pilot, "enter")
        assert re.search(r"AAVSO code +NEEDED.*Chart +wanted", screen_text(pilot.app), re.S)
        await press(pilot, "enter")
        await answer(pilot, "ABC")
        await press(pilot, "enter")  # the cursor has gone on to the next gap
        await answer(pilot, "X1234")
        assert load_details(night).observation.chart == "X1234"
        await press(pilot, "w")
        assert "If VSX has" in " ".join(screen_text(pilot.app).replace("│", " ").split())
        await press(pilot, "escape", "l")
        assert "ExoClock" in screen_text(pilot.app)
