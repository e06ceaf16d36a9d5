import re
import shutil

import numpy as np
import pytest

from nightcurve.engine.astrometry.wcs import read_wcs
from nightcurve.engine.frames.reader import open_frame, read_header
from tests.cli.test_period import binary, nights_of
from tests.sky_scenes import Scene
from tests.stand_ins import catalogues, chart_rows, vsx_row  # noqa: F401
from tests.tui.driving import answer, opened, press, screen_text, until


async def reduced(pilot, condition=lambda night: True):
    workspace = pilot.app.workspace

    def done():
        analysis = workspace.analysis
        return (
            analysis
            and not (workspace.status.running or analysis.stale)
            and condition(analysis.state)
        )

    await until(pilot, done)
    await press(pilot)


async def folder_to_report(pilot):
    """Returns the keys that it took, with the observer's code typed in."""
    await press(pilot, "ctrl+f")
    listed = screen_text(pilot.app)
    await press(pilot, "enter")
    await reduced(pilot)
    await press(pilot, "M")
    await reduced(pilot, lambda state: state.magnitudes)
    keys = ["7", "enter", "enter", *"ABC", "enter", "w", "enter"]
    await press(pilot, *keys)
    await until(pilot, lambda: list(pilot.app.workspace.out.glob("exports/*aavso-extended.txt")))
    return listed, 3 + len(keys), next(pilot.app.workspace.out.glob("exports/*")).read_text("utf-8")


async def test_a_variable_goes_from_folder_to_report(tmp_path, catalogues):  # noqa: F811
    scene = Scene(wcs=True, extra=((100 + 100j, 8e4),), stars=25, cadence=200)
    places, counts = scene.catalogue
    scene.light = lambda at: np.append(1 + 0.2 * np.sin(at / 1.5), np.ones(len(places) - 1))
    catalogues.chart = chart_rows(
        scene.solution, places[1:], {"V": 24 - 2.5 * np.log10(counts[1:])}
    )
    catalogues.vsx = [vsx_row("RR Sim", scene.solution.coords_at(100, 100))]
    async with opened(scene.write(tmp_path)) as pilot:
        listed, _, report = await folder_to_report(pilot)
        assert "RR Sim EA" in listed and "1 candidate among" in listed
        first = report.split("\n")[7].split(",")
        assert (first[0], float(first[2]), first[6]) == (
            "RR Sim",
            pytest.approx(11.742, abs=0.015),
            "STD",
        )
        await press(pilot, "3")
        assert pilot.app.workspace.analysis.state.choices.plot.curves[0].y == "Source_AMag_T1"
        [check] = pilot.app.workspace.analysis.state.measurements.check_stars
        await press(pilot, *["down"] * (check - 1))
        assert f"chk T{check}" in screen_text(pilot.app)
        assert re.search(r"==> T1 +11\.7 ", screen_text(pilot.app))
        assert f"T{check}: the check star" in screen_text(pilot.app)
        await press(pilot, "M")
        assert "Zero point" in screen_text(pilot.app) and "000-BBB-" in screen_text(pilot.app)
        await press(pilot, "t")
        assert "two standard filters" in screen_text(pilot.app)
        await press(pilot, "escape", "p", "enter")
        plot = pilot.app.workspace.analysis.state.choices.plot
        assert plot.x_mode == "phase" and plot.period == pytest.approx(
            3 * np.pi * 200 / 86400, rel=0.01
        )


async def test_lpseb35_goes_from_folder_to_report_in_fifteen_keys(data, tmp_path, catalogues):  # noqa: F811
    for path in (data / "nights/lpseb35").rglob("*.fz"):
        link = tmp_path / path.relative_to(data / "nights/lpseb35")
        link.parent.mkdir(exist_ok=True)
        shutil.copyfile(path, link)
    wcs = read_wcs(read_header(min(tmp_path.glob("light/*"))))
    places = np.array([484.7 + 619j, 494.7 + 751j, 818.4 + 214.7j])
    # The stand-in's magnitudes are made up, so they are brought into line with the counts.
    pixels = open_frame(min(tmp_path.glob("light/*"))).read().astype(float)
    boxes = [pixels[int(at.imag) - 20 :, int(at.real) - 20 :][:41, :41] for at in places]
    counts = [(box[10:31, 10:31] - np.median(box[[0, 1, -2, -1]])).sum() for box in boxes]
    catalogues.chart = chart_rows(wcs, places, {"SG": 27 - 2.5 * np.log10(counts)})
    async with opened(tmp_path) as pilot:
        _, keys, report = await folder_to_report(pilot)
    rows = [line.split(",") for line in report.split("\n")[7:-1]]
    assert (
        keys <= 15
        and len(rows) > 55
        and {(r[0], r[4], r[13]) for r in rows} == {("LPSEB35", "SG", "X12345AB")}
    )


async def test_a_campaign_finds_its_period_and_times_its_minima(tmp_path):
    files = nights_of(tmp_path, binary, 0.3713, (0, 1, 3, 4, 7, 10), hours=8)
    async with opened(files[0]) as pilot:
        await press(pilot, "4", "a")
        await answer(pilot, str(tmp_path / "n*.csv"))
        assert "Period 0.371" in screen_text(pilot.app)
        await press(pilot, "7", "enter")
        await answer(pilot, str(tmp_path / "fold"))
        await until(pilot, lambda: "Wrote 3 files" in screen_text(pilot.app))
        rows = (tmp_path / "fold/joint_fold.csv").read_text("utf-8").splitlines()
        assert len(rows) == 1 + 6 * 111
        await press(pilot, "4", "p")
        assert "Period 0.371" in screen_text(pilot.app)
        await press(pilot, "down")
        assert "found 0.371" in screen_text(pilot.app) and "twice 0.742" in screen_text(pilot.app)
        await press(pilot, "up", "o")
        await until(pilot, lambda: "Ephemeris of" in screen_text(pilot.app))
        assert "0.371" in screen_text(pilot.app)


async def test_an_asteroid_is_offered_moving_and_its_aperture_is_drawn_on_its_track(tmp_path, run):
    scene = Scene(16, mover=lambda at: (60 + 70j + 2 * at, 4e4))
    run("reduce", scene.write(tmp_path), "--target", "61,71")
    async with opened(tmp_path / "nightcurve") as pilot:
        await reduced(pilot)
        await press(pilot, "8", "enter", "enter", "r")
        await reduced(pilot, lambda state: state.time_scale == "JD_UTC")
        await press(pilot, "7")
        assert "An asteroid's magnitudes" in screen_text(pilot.app)
        pilot.app.show_frame(tmp_path / "f0015.fits")
        await press(pilot, "ctrl+l")
        images = pilot.app.screen.images
        await until(
            pilot,
            lambda: (
                images.field and images.field.track and images.field.placement(images.shown.file)
            ),
        )
        x, y = images.field.positions(pilot.app.workspace.settings.apertures, images.shown.file)[0]
        assert abs(complex(x, y) - scene.on_frame(90 + 70j, 15)) < 0.5
