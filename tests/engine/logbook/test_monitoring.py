import errno
import gzip
import shutil
from dataclasses import replace

import numpy as np
import pytest

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.logbook import visit_reduction
from nightcurve.engine.logbook.scheduling import InProcess, LostJob
from nightcurve.engine.night.folder import Night
from nightcurve.engine.simulation import demo_observatory
from nightcurve.engine.simulation.demo_observatory import DEMO_STARS, field_stars
from tests.logbooks import CEPHEID, NO_HEADERS, NO_WCS, Site

BRIGHTEST = min(mag for _, mag in field_stars(CEPHEID.field))


def truth(*nights):
    return pytest.approx([CEPHEID.magnitude(night) - BRIGHTEST for night in nights], abs=0.02)


def test_the_curve_holds_through_dust_flips_spellings_and_another_camera(site):
    before, observatory = site.curve(), site.observatory
    for night in 3, 5:
        observatory.write_flats(night)
    observatory.write_lights(3, CEPHEID, OBJECT="cepheid_V_60s", FILTER="Bessell V", **NO_WCS)
    observatory.write_lights(4, CEPHEID, zoom=1.4, INSTRUME="another", FILTER="Johnson V", **NO_WCS)
    observatory.write_lights(5, CEPHEID, **NO_HEADERS)
    files = sorted(observatory.tree.rglob("*"))
    assert site.monitor().reduced == 3
    assert site.mags() == truth(*range(6))
    assert site.curve()[:3] == before
    assert {row["filter"] for row in site.curve()} == {"V"}
    assert sorted(observatory.tree.rglob("*")) == files
    assert site.monitor().reduced == 0


def test_two_stars_under_one_name_are_two_targets(site):
    site.observatory.write_lights(2, DEMO_STARS[0], OBJECT="Cepheid")
    site.monitor()
    targets = {each.target.name: each.target.points for each in site.morning().targets}
    assert targets == {"Cepheid": 3, "Cepheid (2)": 1}
    assert "target-at-pointing" in site.codes()


def test_late_flats_are_taken_in_but_a_later_nights_are_not(tmp_path):
    site = Site(tmp_path).observe(0)  # its flats are from before the dust
    observatory = site.observatory
    observatory.write_lights(4, CEPHEID)
    site.monitor()
    without = site.mags()
    assert without[-1] - (CEPHEID.magnitude(4) - BRIGHTEST) == pytest.approx(0.11, abs=0.03)
    assert "dust-moved" in site.codes()
    observatory.write_flats(5)
    assert site.monitor().reduced == 0
    observatory.write_flats(4)
    assert site.monitor().reduced == 1
    assert site.mags() == truth(0, 4)
    assert site.mags()[0] == without[0]
    assert "dust-moved" not in site.codes()


@pytest.mark.parametrize(("flats", "lights", "moved"), [(3, 4, False), (2, 1, True)])
def test_a_borrowed_flat_is_doubted_only_if_its_dust_differs(tmp_path, flats, lights, moved):
    site = Site(tmp_path).observe()
    site.observatory.write_flats(flats)
    site.observatory.write_lights(lights, CEPHEID)
    site.monitor()
    assert ("dust-moved" in site.codes()) == moved


def test_a_filter_without_flats_or_a_code_is_said_to_lack_them(site, run):
    site.observatory.write_lights(3, CEPHEID, FILTER="Slot 2")
    site.monitor()
    assert "calibration-mismatch" in site.codes()
    words = "export", site.out, "--obscode", "ABC", "--new", "--json"
    assert "Slot 2 stays back" in run(*words).err
    assert run(*words, "--filter", "Slot 2=R").json["rows"] == 1


def test_a_faded_star_is_a_limit_and_no_blocker(site):
    site.observatory.write_lights(3, replace(CEPHEID, magnitude=lambda _: 12))
    site.monitor()
    last = site.curve()[-1]
    assert last["mag"] == "" and 4 < float(last["fainter_than"]) < 8
    assert all(each.level != "blocker" for each in site.morning().findings)
    opened = open_analysis(site.morning().observed[0].folder).state
    assert all(each.level != "blocker" for each in opened.findings)


def test_a_neighbours_light_is_not_taken_for_a_faded_star(site, monkeypatch):
    stars = [*field_stars(CEPHEID.field), ((4.5, 0), 2.5)]
    monkeypatch.setattr(demo_observatory, "field_stars", lambda _: stars)
    site.observatory.write_flats(3)
    site.observatory.write_lights(3, replace(CEPHEID, magnitude=lambda _: 12))
    site.monitor()
    last = site.curve()[-1]
    assert last["mag"] == last["mag_err"] == "" and float(last["fainter_than"]) > 2
    levels = {each.code: each.level for each in site.morning().findings}
    assert levels["target-off-star"] == "warning" and "blocker" not in levels.values()


def test_moving_packing_and_archiving_lose_nothing_and_redo_nothing(site):
    before, moved = site.curve(), site.folder / "elsewhere"
    site.observatory.tree.rename(moved)
    first, second, _ = sorted(moved.glob("*/field*.fits"))
    second.with_suffix(".fits.gz").write_bytes(gzip.compress(second.read_bytes()))
    second.unlink()
    shutil.rmtree(first.parent)
    assert site.monitor(tree=moved).reduced == 0
    assert site.curve() == before
    night = Night(site.out / "targets/Cepheid" / before[1]["night"])
    assert night.frame_path(second.name) == second.with_suffix(".fits.gz")


def test_zipped_nights_are_read_and_a_damaged_archive_is_named(site):
    before, observatory = site.curve(), site.observe(3).observatory
    for folder in observatory.folder(2), observatory.folder(3):
        shutil.make_archive(folder, "zip", folder)
        shutil.rmtree(folder)
    (observatory.tree / "cut.zip").write_text("PK")
    assert site.monitor().reduced == 1
    assert site.curve()[:3] == before and site.mags() == truth(0, 1, 2, 3)
    assert ["cut.zip" in each.evidence for each in site.morning().findings] == [True]


def test_a_point_that_is_masked_in_its_night_leaves_the_curve(site):
    before = site.curve()
    Night(site.out / "targets/Cepheid" / before[1]["night"]).set_masked(["field2_V.fits"])
    site.monitor()
    assert site.curve() == [before[0], before[2]]


class Losing(InProcess):
    def map(self, work, jobs):
        if work is visit_reduction.process_visit:
            return ((job, LostJob("Its worker died.")) for job in jobs)
        return super().map(work, jobs)


def test_a_lost_worker_and_a_full_disk_leave_the_night_for_the_next_run(site, monkeypatch):
    site.observe(3)
    assert site.monitor(Losing()).failed == 1
    assert "visit-failed" in site.codes()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(visit_reduction, "write_frame_list", full)
        assert site.monitor().failed == 1
    assert site.monitor().reduced == 1
    assert site.mags() == truth(0, 1, 2, 3)
    assert "visit-failed" not in site.codes()


def test_a_question_stops_nothing_and_its_answer_settles_other_nights(site, run):
    other = DEMO_STARS[0]
    for night in 0, 1:
        site.observatory.write_lights(night, other, **NO_HEADERS)
    (site.observatory.tree / "broken.fits").write_text("not a frame")
    site.observe(3).monitor()
    assert len(site.curve()) == 4
    assert site.codes().count("target-unsettled") == 2 and "files-unread" in site.codes()
    number = run("logbook", site.out, "--json").json["questions"][0]["number"]
    x, y = np.add(np.random.default_rng((1, 0, other.field)).uniform(-4, 4, 2), (76, 61))
    assert (
        "off the frame"
        in run("logbook", site.out, "--answer", number, "--name", "N", "--at", "999,1").err
    )
    assert run("logbook", site.out, "--answer", number, "--name", "N", "--at", f"{x},{y}").code == 0
    site.monitor()
    assert np.diff(site.mags("N")) == pytest.approx(0.05, abs=0.03)
    assert "target-unsettled" not in site.codes()


def test_fields_that_take_turns_under_the_same_headers_are_told_apart(tmp_path):
    site = Site(tmp_path, DEMO_STARS[:2]).observe(0)
    for star in DEMO_STARS[:2]:
        site.observatory.write_lights(1, star, **NO_HEADERS)
    site.monitor()
    assert site.mags() == truth(0, 1)
    assert np.diff(site.mags("Dwarf_nova")) == pytest.approx(0.05, abs=0.03)
