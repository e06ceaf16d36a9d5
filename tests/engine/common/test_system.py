import contextlib
import os
import shutil
import sqlite3
import sys
import sysconfig
import threading
import time
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

from nightcurve.engine.common import system
from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.toml_files import read_toml, write_toml
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.frames.writer import write_frame
from nightcurve.engine.night.folder import Night
from tests.nights import pixel, wait_for


def test_a_lock_excludes_a_writer_but_not_another_reader(tmp_path):
    first, second, third = (os.open(tmp_path / "a", os.O_RDWR | os.O_CREAT) for _ in range(3))
    assert system.lock(first, shared=True) and system.lock(second, shared=True)
    assert not system.lock(third)
    system.unlock(first)
    system.unlock(second)
    assert system.lock(third)
    system.unlock(third)


def test_the_camera_can_replace_and_rename_a_frame_that_is_being_read(tmp_path):
    for name, level in (("a.fits", 1), ("b.fits", 2)):
        write_frame(tmp_path / name, np.full((4, 4), level, "f4"), {})
    frame = open_frame(tmp_path / "a.fits")
    assert frame.rows(0, 1).sum() == 4
    (tmp_path / "b.fits").replace(tmp_path / "a.fits")
    (tmp_path / "a.fits").rename(tmp_path / "c.fits")
    assert open_frame(tmp_path / "c.fits").read().sum() == 32


def test_a_file_is_replaced_once_its_reader_lets_go(tmp_path):
    write_text(tmp_path / "a.txt", "old")
    threading.Timer(0.2, (tmp_path / "a.txt").open().close).start()
    write_text(tmp_path / "a.txt", "new")
    assert (tmp_path / "a.txt").read_text("utf-8") == "new"


def test_a_process_started_apart_can_be_ended(tmp_path):
    program = "import sys, time; open(sys.argv[1], 'w').close(); time.sleep(100)"
    process = system.start_apart([sys.executable, "-c", program, str(tmp_path / "up")])
    wait_for((tmp_path / "up").exists)
    started = time.monotonic()
    system.kill_with_children(process)
    assert process.returncode and time.monotonic() - started < 90


@pytest.mark.parametrize("installed", [True, False])
def test_the_launcher_makes_way_for_a_new_one_or_comes_back(tmp_path, monkeypatch, installed):
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    (launcher := tmp_path / "nightcurve.exe").write_text("old")
    with system.launcher_aside():
        assert not launcher.exists()
        if installed:
            launcher.write_text("new")
    assert launcher.read_text("utf-8") == ("new" if installed else "old")


def test_a_night_from_the_other_system_opens_and_resumes(sim_frames, run, tmp_path):
    frames = Path(shutil.copytree(sim_frames[0], tmp_path / "frames"))
    run("reduce", frames, "--target", pixel(sim_frames[1]))
    out = frames / "nightcurve"
    before = Night(out).table()

    def foreign(path):
        inner = Path(path).relative_to(tmp_path)
        return (
            f"/home/obs/{inner.as_posix()}"
            if system.WINDOWS
            else str(PureWindowsPath("D:/obs") / inner)
        )

    stored = read_toml(out / "night.toml")
    stored |= {"home": foreign(out), "frames": stored["frames"] | {"source": foreign(frames)}}
    write_toml(out / "night.toml", stored, guarded=False)
    with contextlib.closing(sqlite3.connect(out / "night.sqlite")) as db, db:
        for frame, path in db.execute("SELECT id, path FROM frames").fetchall():
            db.execute(
                "UPDATE frames SET path = ? WHERE id = ?", (foreign(path.decode()).encode(), frame)
            )
    night = Night(out)
    assert night.settings().frames.source == str(frames)
    assert not night.missing() and not night.is_stale()
    assert run("reduce", out, "--json").json["measured"] == 60
    assert "measured again" not in night.log_path.read_text("utf-8")
    np.testing.assert_array_equal(night.table()["rel_flux_T1"], before["rel_flux_T1"])
