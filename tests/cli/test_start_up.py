import subprocess
import sys

import pytest

from nightcurve.cli.main import COMMANDS
from tests.nights import pixel


def loaded_by(code):
    report = "; import sys; print(*{name.partition('.')[0] for name in sys.modules})"
    done = subprocess.run([sys.executable, "-c", code + report], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(run, name):
    shown = run(name, "--help")
    assert (shown.code, "Usage:" in shown.out) == (0, True)


def test_the_first_screen_loads_no_science():
    code = "import nightcurve.cli.open, nightcurve.tui.app, nightcurve.tui.screens.setup"
    assert not loaded_by(code) & {"numpy", "astropy", "scipy", "pandas", "numba"}


def test_a_plain_reduction_loads_no_heavy_library_and_no_interface(sim_frames, tmp_path):
    words = [
        "reduce",
        f"{sim_frames[0]}/light*",
        "--out",
        str(tmp_path),
        "--target",
        pixel(sim_frames[1]),
    ]
    code = f"from nightcurve.cli.main import cli; cli({words}, standalone_mode=False)"
    assert not loaded_by(code) & {"astropy", "pandas", "photutils", "matplotlib", "textual"}


def test_version_and_a_path_that_is_not_there(run):
    assert run("--version").out.startswith("nightcurve 0.")
    assert "redcue does not exist" in run("redcue").err
