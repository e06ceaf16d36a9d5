import csv
import json
import multiprocessing
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from nightcurve.cli.batch import _text as batch_text
from nightcurve.engine.batch import runner
from nightcurve.engine.batch.nights import find_nights
from nightcurve.engine.batch.runner import NightResult
from nightcurve.engine.batch.settings import BatchSettings
from nightcurve.engine.batch.summary import summarise
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.common.system import WINDOWS
from nightcurve.engine.night.control import read_status
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.settings_file import save_planet, save_settings
from tests.nights import settings_for, wait_for


def plant(root, sim_frames):
    """Three nights that differ in their comparisons, and one whose frames are gone."""
    for number in (1, 2, 3):
        save_settings(root / f"night{number}", settings_for(*sim_frames, range(1, 4 * number + 1)))
    lost = set_path(settings_for(*sim_frames), "frames.source", "/no/such/frames")
    save_settings(root / "night0", lost)
    return root


def arguments(root, simulation):
    ephemeris = ("--period", simulation.period, "--epoch", simulation.tc - 10 * simulation.period)
    return (
        "batch",
        root,
        "--out",
        root / "summary.csv",
        "--detrend",
        "AIRMASS",
        *ephemeris,
        "--json",
    )


def summary(root):
    with (root / "summary.csv").open() as table:
        return [row | {"night": Path(row["night"]).name} for row in csv.DictReader(table)]


def kill_mid_night(root, is_ours):
    """Kill one of our own workers while it holds a night."""

    def caught():
        status = read_status(root / "night1")
        if status.running and status.pid and is_ours(status.pid):
            os.kill(status.pid, 9)
            return True
        return False

    wait_for(caught)


@pytest.fixture(scope="module")
def local(sim_frames, tmp_path_factory, run):
    root = plant(tmp_path_factory.mktemp("local"), sim_frames)
    return root, run(*arguments(root, sim_frames[1]), "--workers", 1)


def test_a_failed_night_does_not_stop_the_others(local):
    root, ran = local
    assert ran.code == 1 and json.loads(ran.out)["failed"] == 1
    lost, *rows = summary(root)
    assert (
        lost["status"] == "failed"
        and str(Path("/no/such/frames")) in lost["message"]
        and not lost["tc"]
    )
    assert len({row["tc"] for row in rows}) == 3
    for row in rows:
        assert (row["status"], row["measured"], row["cycle"]) == ("fitted", "60", "10")
        assert abs(float(row["o_minus_c_minutes"])) < 4 * float(row["o_minus_c_minutes_err"]) < 15


def test_a_night_with_a_planet_has_its_verdict_in_the_summary(night, sim_frames, run):
    root, simulation = night.parent, sim_frames[1]
    orbit = {"period": simulation.period, "epoch": simulation.tc, "a_rs": simulation.a_rs}
    save_planet(night, {"name": "Test b", "rp_rs": simulation.rp_rs, "duration": 2.3, **orbit})
    ran = run("batch", root, "--out", root / "summary.csv", "--workers", 1)
    assert [(row["status"], row["verdict"]) for row in summary(root)] == [("fitted", "seen")]
    assert ran.out.splitlines()[1].split()[1] == "seen"
    typed = BatchSettings(epoch_error=0.004, depth=9.0, duration=1.2)
    predicted = runner._state(night, typed).prediction
    assert (predicted.epoch_error, predicted.depth_ppt) == (0.004, 9)
    assert predicted.duration == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("status", "verdict", "shown"),
    [
        ("no transit", "ruled-out", "ruled-out over 3.2 ppt"),
        ("no transit", "not-covered", "not-covered"),
        ("blocked", "seen", "seen, blocked"),
        ("reduced", None, "reduced"),
    ],
)
def test_the_printed_status_is_the_verdict_and_what_it_leaves_unsaid(status, verdict, shown):
    prediction = verdict and {"verdict": verdict, "depth_limit_ppt": 3.24}
    result = NightResult(Path("tree", "night1"), status, fit={"prediction": prediction})
    text = batch_text(*summarise([result]), Path("summary.csv"))
    assert text.splitlines()[1].split(maxsplit=1) == ["night1", shown]


def test_a_batch_resumes_and_outlives_a_local_worker(local, sim_frames, run, tmp_path):
    root = plant(tmp_path, sim_frames)
    shutil.copytree(local[0] / "night3", root / "night3", dirs_exist_ok=True)
    with ThreadPoolExecutor() as pool:
        batch = pool.submit(run, *arguments(root, sim_frames[1]), "--workers", 1)
        kill_mid_night(root, lambda pid: pid in [p.pid for p in multiprocessing.active_children()])
        batch.result()
    assert summary(root) == summary(local[0])


@pytest.mark.skipif(WINDOWS, reason="under Wine even a bare dask cluster never starts")
def test_a_cluster_that_loses_a_worker_gives_the_local_results(local, sim_frames, run, tmp_path):
    distributed = pytest.importorskip("distributed")
    root = plant(tmp_path, sim_frames)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        workers = [nanny.pid for nanny in cluster.workers.values()]
        address = cluster.scheduler_address
        batch = pool.submit(run, *arguments(root, sim_frames[1]), "--scheduler", address)
        kill_mid_night(root, workers.__contains__)
        batch.result()
    assert summary(root) == summary(local[0])


def test_lists_trees_and_folders_of_frames(sim_frames, tmp_path):
    root = plant(tmp_path / "tree", sim_frames)
    shutil.copytree(sim_frames[0], root / "raw")
    (tmp_path / "list.txt").write_text("# chosen\ntree/night2\n\ngone\ntree/night1/night.toml\n")
    names = [night.folder.name for night in find_nights([tmp_path / "list.txt", root])]
    assert names == ["night2", "gone", "night1", "night0", "night3"]
    (new,) = [night for night in find_nights([root], NightSettings()) if night.settings]
    assert new.folder == root / "raw/nightcurve"
    assert new.settings.frames.source == str(root / "raw")


def test_nothing_to_do_is_bad_input(run, tmp_path):
    ran = run("batch", tmp_path, "--out", tmp_path / "summary.csv")
    assert ran.code == 2 and "--target" in ran.err and not list(tmp_path.iterdir())


def test_a_malformed_scheduler_address_is_bad_input(run, sim_frames, tmp_path):
    pytest.importorskip("distributed")
    ran = run(*arguments(plant(tmp_path, sim_frames), sim_frames[1]), "--scheduler", "wrong://x")
    assert ran.code == 2 and "tcp://HOST:PORT" in ran.err


def test_mid_times_give_the_ephemeris_and_other_scales_stay_out_of_it():
    def timed(cycle, error, scale="BJD_TDB"):
        fit = {"tc": 2460000 + 2.5001 * cycle, "tc_err": error, "period": 2.5, "time_scale": scale}
        return NightResult(Path(str(cycle)), "fitted", fit=fit)

    nights = [timed(0, 1e-3), timed(10, 5e-4), timed(20, 1e-3), timed(7.1, 1e-5, "JD_UTC")]
    rows, (line,) = summarise(nights)
    assert [row["cycle"] for row in rows] == [-10, 0, 10, None]
    assert rows[2]["o_minus_c_minutes"] == pytest.approx(1.44, abs=1e-4)
    assert (line.period, line.epoch) == pytest.approx((2.5001, 2460025.001), abs=1e-8)
    assert line.period_err == pytest.approx(1e-3 / 200**0.5)
