import numpy as np

from tests.star_tables import star_table_file
from tests.tui.driving import answer, opened, press, screen_text


async def test_sort_filter_mask_and_search(tmp_path):
    async with opened(star_table_file(tmp_path)) as pilot:
        analysis = pilot.app.workspace.analysis
        await press(pilot, "5", "c")
        await answer(pilot, "airmass")
        await press(pilot, "s", "s", "x")
        assert analysis.state.choices.masked == {"frame_0119.fits"}
        assert "AIRMASS▼" in screen_text(pilot.app) and "×120" in screen_text(pilot.app)
        await press(pilot, "f")
        await answer(pilot, "AIRMASS > 1.3")
        await press(pilot, "M")
        np.testing.assert_array_equal(analysis.state.masked, analysis.state.table["AIRMASS"] > 1.3)
        await press(pilot, "escape", "X", "slash")
        await answer(pilot, "_0077")
        assert not analysis.state.masked.any()
        assert "Label = frame_0077.fits" in screen_text(pilot.app)
        await press(pilot, "end")
        assert "Width_C6 =" in screen_text(pilot.app) and "frame_0077" in screen_text(pilot.app)


async def test_formulae_astronomy_and_appending(tmp_path):
    other = star_table_file(tmp_path, "other.tbl", rows=20, seed=2)
    async with opened(star_table_file(tmp_path, rows=30)) as pilot:
        analysis = pilot.app.workspace.analysis
        await press(pilot, "5", "equals_sign")
        await answer(pilot, "ratio = Source-Sky_T1 / Sorce")
        assert "no column 'Sorce'" in screen_text(pilot.app)
        await answer(pilot, "ratio = Source-Sky_T1 / Source-Sky_C2")
        await press(pilot, "A")
        await answer(pilot, str(other))
        table = analysis.state.table
        assert len(table["ratio"]) == 50
        assert any("count twice" in warning.message for warning in analysis.state.findings)
        np.testing.assert_allclose(table["ratio"], table["Source-Sky_T1"] / table["Source-Sky_C2"])
        await press(pilot, "delete")
        assert "ratio" not in analysis.state.table
        await press(pilot, "a", "down", "down", "enter")
        await answer(pilot, "150 30")
        await press(pilot, "down", "down", "down", "down", "enter")
        await answer(pilot, "30,-20")
        await press(pilot, "a")
        assert np.isfinite(analysis.state.table["ALTITUDE"]).all()
