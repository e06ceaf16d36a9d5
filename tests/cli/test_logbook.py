import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from nightcurve.engine.common.findings import Finding
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.logbook import sending
from nightcurve.engine.logbook.database import as_text, from_text, open_logbook
from nightcurve.engine.logbook.monitoring import monitored
from nightcurve.engine.logbook.sending import formats_for
from nightcurve.engine.logbook.visit_records import TimedEvent, VisitResult
from nightcurve.engine.night.folder import Night
from tests.cli.test_start_up import loaded_by
from tests.nights import codes


def export(run, site, *flags):
    return run("export", site.out, "--obscode", "ABC", "--json", *flags).json


def rows_of(report):
    with open(report["files"][0]) as file:  # noqa: PTH123
        return [line.split(",") for line in file if not line.startswith("#")]


def change_first_night(site, **changes):
    with open_logbook(site.out) as book:
        result = from_text(VisitResult, book.value("SELECT result FROM visits WHERE id = 1"))
        book.run("UPDATE visits SET result = ? WHERE id = 1", as_text(replace(result, **changes)))


def test_a_killed_monitor_loses_nothing_and_a_second_is_refused(site, run):
    before, words = site.observe(3).curve(), ["monitor", site.observatory.tree, "--out", site.out]
    with monitored(site.observatory.tree, site.out):
        assert "being brought up to date" in run(*words).err
    words += ["--offline", "--workers", "1"]
    process = subprocess.Popen([sys.executable, "-m", "nightcurve", *words, "--watch"])
    try:
        while len(list(site.out.glob("targets/*/*/night.sqlite"))) < 4:
            assert process.poll() is None
            time.sleep(0.02)
    finally:
        process.kill()
        process.wait()
    site.monitor()
    (target,) = run(*words, "--json").json["targets"]
    assert [target[key] for key in ("name", "kind", "nights", "points")] == [
        "Cepheid",
        "variable",
        4,
        4,
    ]
    assert target["table"] == str(site.out / "targets/Cepheid/curve.csv")
    assert site.curve()[:3] == before
    assert {"JD_UTC", "BJD_TDB", "filter", "mag", "mag_err", "night"} <= before[0].keys()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_disk_that_takes_no_more_loses_nothing(site):
    import resource

    site.monitor()  # the copied nights are read again
    before, words = site.observe(3).curve(), ["monitor", site.observatory.tree, "--out", site.out]
    ran = subprocess.run(
        [sys.executable, "-m", "nightcurve", *words, "--offline", "--workers", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert ran.returncode and "finished work is kept" in ran.stderr
    assert site.curve() == before
    assert site.monitor().reduced == 1
    assert site.curve()[:3] == before and len(site.curve()) == 4


def test_a_detached_watcher_takes_new_nights_until_it_is_stopped(site, run):
    words = "monitor", site.observatory.tree, "--out", site.out, "--offline", "--workers", 1
    pid = run(*words, "--watch", "--every", 0.1, "--detach", "--json").json["pid"]
    try:
        site.observe(3)
        while len(site.curve()) < 4:
            assert run("status", site.out, "--json").json["running"]
            time.sleep(0.1)
        assert run("status", site.out, "--json").json["pid"] == pid
    finally:
        assert not run("stop", site.out, "--json").json["running"]


def test_a_run_with_nothing_new_loads_no_science(site):
    site.monitor()  # the copied nights are read again
    words = ["monitor", str(site.observatory.tree), "--out", str(site.out), "--offline"]
    words += ["--targets", str(site.folder / "targets.csv")]
    code = f"from nightcurve.cli.main import cli; cli({words}, standalone_mode=False)"
    assert "numpy" not in loaded_by(code)


def test_a_curve_whose_differences_lie_about_one_is_not_taken_for_flux(tmp_path):
    rows = (f"{2460000.5 + n},V,{1 + 0.01 * np.sin(n):.4f},0.01,2023-02-25,,0\n" for n in range(9))
    path = tmp_path / "curve.csv"
    path.write_text("JD_UTC,filter,mag,mag_err,night,fainter_than,standard\n" + "".join(rows))
    assert {each.level for each in read_table(path)[1]} == {"note"}


def test_bad_places_are_refused(site, run, tmp_path):
    tree = site.observatory.tree
    assert "is not a folder" in run("monitor", tmp_path / "none", "--out", site.out).err
    assert "would hold the tree" in run("monitor", tree, "--out", tree).err
    assert "is not empty" in run("monitor", tree, "--out", tree / "library").err
    assert "is not a logbook" in run("logbook", tree).err
    assert "has no night" in run("logbook", site.out, "--night", "1999-01-01").err
    assert "need a logbook" in run("export", tree, "--new").err


def test_each_point_is_sent_once_and_that_can_be_undone(site, run):
    first = export(run, site, "--new")
    assert [float(row[2]) for row in rows_of(first)] == site.mags()
    assert export(run, site, "--new")["files"] == []
    site.observe(3).monitor()
    assert export(run, site, "--new")["rows"] == 1
    assert export(run, site, "--since", site.curve()[2]["JD_UTC"][:-3])["rows"] == 2
    assert export(run, site, "--undo", first["report"])["rows"] == 3
    assert rows_of(export(run, site, "--new")) == rows_of(first)


def test_a_point_that_was_masked_since_the_last_run_is_not_sent(site, run):
    def mask(night):
        folder = site.out / "targets/Cepheid" / nights[night]
        Night(folder).set_masked(Night(folder).table()["Label"])

    nights = [row["night"] for row in site.curve()]
    mask(1)
    with monitored(site.observatory.tree, site.out):  # as a watcher does, between its passes
        held = export(run, site)
    assert held["rows"] == 2 and "night-changing" in codes(held)
    sent = export(run, site, "--new")
    assert (sent["rows"], len(site.curve())) == (2, 2) and "night-changing" not in codes(sent)
    mask(2)
    assert "reports-outdated" in codes(export(run, site, "--new"))
    assert "points-moved" in site.codes()


def test_a_report_that_was_not_written_is_not_recorded(site, run, monkeypatch):
    def killed(*_):
        raise SystemExit(9)

    with monkeypatch.context() as patch:
        patch.setattr(sending, "write_text", killed)
        patch.setattr(sending, "_settle_unfinished", lambda _: None)
        assert run("export", site.out, "--obscode", "ABC", "--new").code == 9
    assert export(run, site, "--new")["rows"] == 3


def test_blocked_points_stay_back_and_are_listed(site, run):
    change_first_night(site, findings=(Finding("clock-wrong", "blocker", "The clock is off."),))
    report = export(run, site, "--new")
    assert report["rows"] == 2 and "held-back" in [each["code"] for each in report["findings"]]
    assert "nights-blocked" in site.codes()
    (row,) = rows_of(export(run, site, "--new", "--accept", "clock-wrong"))
    assert "nights-blocked" not in site.codes()
    assert row[14].strip() == "Caveats: The clock is off."


def test_what_a_report_lacks_is_said_of_targets_with_a_logbooks_remedies(site, run):
    found = {each["code"]: each for each in export(run, site)["findings"]}
    assert found["differential-only"]["settings"] == ["--target", "--sequence", "--magnitude"]
    assert all("Cepheid" in each["message"] for each in found.values())
    with open_logbook(site.out) as book:
        assert formats_for(book)["minima"] == "Times of minimum (CSV)"


def test_times_of_minimum_are_sent_once(site, run):
    jd = float(site.curve()[0]["JD_UTC"])
    change_first_night(site, events=(TimedEvent("minimum", "V", 2460690.75, 1e-4, "BJD_TDB", jd),))
    rows = rows_of(export(run, site, "--new", "--format", "minima"))
    assert rows[1][:5] == ["Cepheid", "minimum", "2460690.750000", "0.000100", "BJD_TDB"]
    assert export(run, site, "--new", "--format", "minima")["rows"] == 0


def test_another_aperture_remakes_the_points_and_stays(site, run):
    before = site.mags()
    assert run("logbook", site.out, "--target", "Cepheid", "--aperture", "1.2").code == 0
    wide = site.mags()
    assert wide != before and wide == pytest.approx(before, abs=0.02)
    site.monitor()  # the copied nights are read again
    assert site.mags() == wide


def test_a_new_sequence_remakes_every_point_and_names_the_reports_it_outdates(site, run):
    before = site.mags()
    export(run, site, "--new")
    changed = run("logbook", site.out, "--target", "cepheid", "--magnitude", "S1:V=11.5")
    assert "outdates report 1" in changed.err
    assert "every night were remade" in run("logbook", site.out).out
    assert site.mags() == pytest.approx(np.add(before, 11.5), abs=2e-4)
    assert {row[6] for row in rows_of(export(run, site))} == {"STD"}
    dropped = run("logbook", site.out, "--target", "cepheid", "--drop", "S1", "--json").json
    assert "scale-lost" in codes(dropped)
