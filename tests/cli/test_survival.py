"""Kills, hang-ups, a full disk and a dropped link, against real processes."""

import getpass
import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
from functools import partial

import pytest

from nightcurve.engine.common.system import HANG_UP
from nightcurve.engine.night import control
from nightcurve.engine.night.folder import Night
from nightcurve.engine.simulation.simulator import light_name
from tests.nights import COMMAND, pixel, start, wait_for
from tests.systems import limit, not_on_windows


@pytest.fixture
def arguments(sim_frames, tmp_path):
    """The command's words for a night in tmp_path/out. Afterwards the raw files are checked."""
    folder, simulation = sim_frames
    before = {path: path.read_bytes() for path in folder.rglob("*.fits")}
    yield ("reduce", folder, "--out", tmp_path / "out", "--target", pixel(simulation))
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
    if control.is_running(tmp_path / "out"):
        control.request_stop(tmp_path / "out", wait=30)


def assert_completes(run, arguments, tmp_path):
    assert run(*arguments, "--json").json["measured"] == 60
    run(*arguments[:3], tmp_path / "clean", *arguments[4:])
    tables = [
        (tmp_path / name / "measurements.tbl").read_text("utf-8") for name in ("out", "clean")
    ]
    assert tables[0] == tables[1]


# Forks of one warm process, so that the kills land in the work and not in the imports.
KILLER = """
import os, random, sys, time
from nightcurve.cli.main import cli
from nightcurve.engine.reduction import run
run._REPORT_EVERY = 0.0
words = sys.argv[1:]
def reduce(out): cli([*words[:3], out, *words[4:], "--quiet"], standalone_mode=False)
reduce(words[3] + "-warm")
started = time.monotonic(); reduce(words[3] + "-timed"); whole = time.monotonic() - started
random.seed(1)
for attempt in range(20):
    if (child := os.fork()) == 0:
        reduce(words[3]); os._exit(0)
    time.sleep(random.uniform(0, whole * (0.1 + attempt / 40)))
    os.kill(child, 9)
    print(os.waitpid(child, 0)[1])
"""


@not_on_windows("fork; another test kills one run")
def test_twenty_kills_lose_and_repeat_nothing(run, arguments, tmp_path):
    command = [sys.executable, "-c", KILLER, *map(str, arguments), "--workers", "2"]
    endings = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert endings.count("9") >= 5
    assert_completes(run, arguments, tmp_path)


def test_a_killed_run_frees_the_night_and_loses_nothing(run, arguments, tmp_path):
    process = start(*arguments, "--watch")
    wait_for(lambda: control.read_status(tmp_path / "out").done or process.poll(), 120)
    process.kill()
    process.communicate()
    wait_for(lambda: not control.is_running(tmp_path / "out"))
    assert run(*arguments, "--no-watch", "--json").json["measured"] == 60


@pytest.mark.parametrize("size", [60_000, 300_000])
@not_on_windows("limit on a process's file size")
def test_a_full_disk_gives_a_message_and_loses_nothing(run, arguments, tmp_path, size):
    run(*arguments[:3], tmp_path / "warm", *arguments[4:])
    process = start(*arguments, preexec_fn=limit("RLIMIT_FSIZE", size))
    _, errors = process.communicate()
    assert (process.returncode, "Traceback" in errors, "space" in errors) == (2, False, True)
    assert_completes(run, arguments, tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, HANG_UP])
@not_on_windows("signals that one process can send another")
def test_a_signal_ends_a_watch_with_the_table_written(arguments, tmp_path, number):
    heeding = partial(signal.signal, number, signal.SIG_DFL)  # the tests may run under nohup
    process = start(*arguments, "--watch", "--json", preexec_fn=heeding)
    wait_for(lambda: control.read_status(tmp_path / "out").done == 60 or process.poll())
    process.send_signal(number)
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    assert json.loads(output)["measured"] == 60
    assert (tmp_path / "out/measurements.tbl").read_text("utf-8").count("\n") == 61


def test_detach_status_and_stop(run, arguments, tmp_path):
    out = tmp_path / "out"
    assert run(*arguments[:-1], "900,9", "--watch", "--detach").code == 2
    assert run(*arguments, "--watch", "--detach", "--json").json["detached"]
    wait_for(lambda: run("status", out, "--json").json["measured"] == 60)
    assert run("status", out, "--json").json["running"]
    assert "already being reduced" in run(*arguments).err
    assert run("stop", out, "--json").json["running"] is False
    assert (out / "measurements.tbl").exists()


def test_detaching_reports_a_bad_target_while_the_camera_is_writing(run, sim_frames, tmp_path):
    camera, over = tmp_path / "camera", threading.Event()
    shutil.copytree(sim_frames[0], camera)

    def write_slowly():
        with (camera / "unfinished.fits").open("wb", buffering=0) as file:
            while not over.wait(0.02):
                file.write(b" ")

    writer = threading.Thread(target=write_slowly)
    writer.start()
    try:
        flags = ("--out", tmp_path / "out", "--target", "900,9", "--watch", "--detach")
        assert run("reduce", camera, *flags).code == 2
    finally:
        over.set()
        writer.join()
        run("stop", tmp_path / "out")


@pytest.fixture
def ssh(tmp_path):
    """The words that run a command through a private sshd on loopback."""
    sshd = shutil.which("sshd", path="/usr/sbin:/usr/bin")
    if not (sshd and shutil.which("ssh")) or (os.geteuid() == 0 and not os.path.isdir("/run/sshd")):  # noqa: PTH112
        pytest.skip("needs openssh-server and its /run/sshd")
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", tmp_path / key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (tmp_path / "sshd.conf").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {tmp_path}/user.pub\nPasswordAuthentication no\nUsePAM yes\n"
    )
    server = subprocess.Popen(
        [sshd, "-D", "-e", "-f", tmp_path / "sshd.conf"], stderr=subprocess.PIPE
    )
    assert b"listening" in server.stderr.readline()
    options = ("StrictHostKeyChecking=no", f"UserKnownHostsFile={tmp_path}/known", "BatchMode=yes")
    yield [
        *("ssh", "-F", "none", "-tt", "-p", str(port), "-i", str(tmp_path / "user")),
        *(f"-o{option}" for option in options),
        f"{getpass.getuser()}@127.0.0.1",
    ]
    server.kill()
    server.communicate()


def test_a_detached_run_outlives_a_killed_ssh_client(ssh, sim_frames, tmp_path):
    (folder, simulation), camera, out = sim_frames, tmp_path / "camera", tmp_path / "out"
    camera.mkdir()
    shutil.copy(folder / light_name(0), camera)

    def remote(*words):
        homes = [f"{name}={value}" for name, value in os.environ.items() if name.startswith("XDG_")]
        return shlex.join(["env", "TERM=xterm", *homes, *COMMAND, *map(str, words)])

    def connect(line):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        client = subprocess.Popen([*ssh, f"stty rows 24 cols 80; {line}"], **pipes)
        os.set_blocking(client.stdout.fileno(), False)
        return client

    def see(client, text):
        seen = bytearray()
        wait_for(lambda: seen.extend(client.stdout.read() or b"") or text in seen)
        client.kill()
        client.wait()

    flags = ("--out", out, "--target", pixel(simulation), "--watch", "--detach")
    try:
        see(connect(remote("reduce", camera, *flags) + " && sleep 600"), b"Running as process")
        for frame in (1, 2):
            shutil.copy(folder / light_name(frame), camera)
        wait_for(lambda: Night(out).measured() == 3 == control.read_status(out).done)
        see(connect(remote(out)), b"live, 3 frames")
        assert control.is_running(out)
    finally:
        assert control.request_stop(out, wait=60)
