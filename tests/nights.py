"""Helpers for tests that reduce simulated nights."""

import subprocess
import sys
import time

from nightcurve.engine.common.schema import set_path
from nightcurve.engine.night.settings import FrameSettings, NightSettings
from nightcurve.engine.photometry.apertures import Aperture

COMMAND = [sys.executable, "-m", "nightcurve"]


def settings_for(folder, simulation, comparisons=(), **changes):
    """Settings with star 0 as the target. `changes` are dotted paths, with __ for the dot."""
    xy = (simulation.positions() + 1).tolist()
    stars = [Aperture(*xy[0], role="target"), *(Aperture(*xy[at]) for at in comparisons)]
    settings = NightSettings(FrameSettings(str(folder)), apertures=tuple(stars))
    for path, value in {"run__workers": 1, **changes}.items():
        settings = set_path(settings, path.replace("__", "."), value)
    return settings


def pixel(simulation, star=0):
    return ",".join(f"{value + 1:.1f}" for value in simulation.positions()[star])


def start(*arguments, **options):
    """The command in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options)


def wait_for(condition, timeout=40):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
