import compileall
import gc
import json
import os
import shutil
import socket
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

# As the command sets itself up.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)

ROOT = Path(__file__).resolve().parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--without-shared", action="store_true", help="Skip the tests on real data.")


def pytest_configure(config):
    """Where Python may not write bytecode, each command that a test starts would compile it all."""
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(ROOT / "src", quiet=2)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores: tests of screens and of live nights wait for much of their time."""
    from nightcurve.engine.common.system import usable_cores

    return usable_cores() + 1


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that the run does not end on one core."""
    items.sort(key=lambda item: item.path.name != "test_random_keys.py")


def pytest_collection_finish():
    gc.freeze()  # what was imported lives to the end


@pytest.fixture(scope="session")
def data(request):
    """The folder of real data, where there is one."""
    if not SHARED_DATA.is_dir() or request.config.getoption("--without-shared"):
        pytest.skip("the real data (../shared/data) is not here")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Keep every test away from the user's own settings and from the network."""
    home = tmp_path_factory.mktemp("home")
    for name in ("CONFIG", "DATA", "CACHE"):
        monkeypatch.setenv(f"XDG_{name}_HOME", str(home / name.lower()))
    for name in ("SSH_CONNECTION", "SSH_TTY", "SSH_CLIENT", "NO_COLOR"):
        monkeypatch.delenv(name, raising=False)
    for name in ("NIGHTCURVE_NOVA_KEY", "NIGHTCURVE_NOVA_URL", "ASTROMETRY_NET_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    resolve = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in (None, "localhost", "127.0.0.1", "::1"):
            raise socket.gaierror(f"tests may not reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session")
def run():
    """Run a command in this process; a traceback fails the test."""
    from nightcurve.cli.main import cli

    def invoke(*args):
        result = CliRunner().invoke(cli, [str(arg) for arg in args], catch_exceptions=False)
        return Ran(result.exit_code, result.stdout, result.stderr)

    return invoke


@pytest.fixture(scope="session")
def sim_frames(tmp_path_factory):
    """A small simulated night with calibration frames, and its Simulation. Do not write to it."""
    from nightcurve.engine.simulation.simulator import Simulation, simulate_night

    folder = tmp_path_factory.mktemp("frames") / "frames"
    simulation = Simulation(frames=60, shape=(160, 200), stars=16, hot_pixels=40, wcs=True)
    return folder, simulate_night(folder, simulation)


@pytest.fixture(scope="session")
def _reduced(sim_frames, tmp_path_factory):
    from nightcurve.engine.reduction.pipeline import reduce_night
    from tests.nights import settings_for

    out = tmp_path_factory.mktemp("reduced") / "night"
    reduce_night(settings_for(*sim_frames), out)
    return out


@pytest.fixture
def night(_reduced, tmp_path):
    """A private copy of the simulated night, reduced."""
    return Path(shutil.copytree(_reduced, tmp_path / "night"))


@pytest.fixture(scope="session")
def _monitored(tmp_path_factory):
    from tests.logbooks import Site

    site = Site(tmp_path_factory.mktemp("observatory")).observe(0, 1, 2)
    site.monitor()
    return site


@pytest.fixture
def site(_monitored, tmp_path):
    """A copy of a small observatory, with three nights of one star in its logbook."""
    return _monitored.copied_to(tmp_path / "site")
