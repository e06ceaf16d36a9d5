import re

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.catalogues import gaia
from nightcurve.engine.catalogues.simbad import SIMBAD
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.export.exporter import subject_of
from nightcurve.engine.export.neb_check import with_neighbours
from nightcurve.engine.export.report_details import load_details
from nightcurve.engine.reduction.pipeline import reduce_night
from nightcurve.engine.simulation.simulator import simulate_night
from nightcurve.engine.transit.settings import FitSettings
from tests.engine.export.test_exporting import EclipsedNeighbour
from tests.nights import settings_for
from tests.tui.driving import answer, opened, press, screen_text


async def test_the_neighbours_that_the_vetting_measured_are_in_the_tfop_package(
    tmp_path, monkeypatch
):
    simulation = EclipsedNeighbour(
        frames=30, shape=(120, 140), stars=8, hot_pixels=0, calibration_frames=0, wcs=True
    )
    simulate_night(tmp_path / "frames", simulation)
    night, asked = tmp_path / "night", []
    reduce_night(settings_for(tmp_path / "frames", simulation, comparisons=range(3, 8)), night)
    predicted = FitSettings(period=2.5, epoch=simulation.tc, depth=30.0, duration=2.0)
    open_analysis(night, remember=True).change("", fit=predicted)

    def catalogue(*_):
        SIMBAD.ask(lambda: asked.append(True))  # as any service, unless look-ups are off
        raise InputError("Gaia cannot be reached.")

    monkeypatch.setattr(gaia, "neighbours", catalogue)
    async with opened(night) as pilot:
        await press(pilot, "V")
        assert "other neighbours are unmeasured" in screen_text(pilot.app)
        await press(pilot, "n")
        assert "unmeasured" not in screen_text(pilot.app)
        assert re.search(r"Disposition.*\n.*Not Cleared", screen_text(pilot.app))
        assert re.search(r"within 2.5': \d; 1 Not Cleared", screen_text(pilot.app))
        await press(pilot, "escape", "7", "/")
        await answer(pilot, "tfop")
        assert re.search(r"Observatory +NEEDED.*Planet .*NEEDED", screen_text(pilot.app), re.S)
        for detail in ("Home", "TIC 12.01"):
            await press(pilot, "enter")
            await answer(pilot, detail)
        await press(pilot, "w")
        await answer(pilot, str(tmp_path / "package"))
        assert "Wrote" in pilot.app.message[0], screen_text(pilot.app)
    [table] = (tmp_path / "package").glob("TIC12-01_*_Home_*NEB-table.txt")
    rows = table.read_text("utf-8")
    assert "\nT7 " in rows and "\nT8 " in rows and "only stars that have an aperture" not in rows
    assert "Gaia was not consulted" in rows and len(asked) == 1
    [notes] = (tmp_path / "package").glob("*notes.txt")
    for text in (rows, notes.read_text("utf-8")):
        assert re.search(r"\d+% of the circle is off the frame", text)
    assert "the target's median over all frames" in text
    analysis = open_analysis(night)
    assert analysis.state.markers.left
    measured = with_neighbours(subject_of(analysis, load_details(night)))
    assert measured.night.folder != night
    assert not {"left", "right"} & {rule.label for rule in measured.state.drawing().verticals}
