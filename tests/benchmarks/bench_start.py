"""Start-up, beside an empty Textual app."""

import os
import select
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from nightcurve.engine.simulation.simulator import Simulation, simulate_night
from tests.benchmarks.figures import Figure, best_time
from tests.nights import COMMAND

EMPTY_APP = """
from textual.app import App
from textual.widgets import Static
class Empty(App):
    def compose(self): yield Static("painted")
Empty().run()
"""


def until_painted(command, text):
    outer, inner = os.openpty()
    environment = os.environ | {
        "TERM": "xterm-256color",
        "COLUMNS": "80",
        "LINES": "24",
        "LANG": "C.UTF-8",
    }
    started, seen = time.perf_counter(), b""
    process = subprocess.Popen(command, stdin=inner, stdout=inner, stderr=inner, env=environment)
    while text not in seen:
        assert select.select([outer], [], [], 30)[0], seen
        seen += os.read(outer, 65536)
    seconds = time.perf_counter() - started
    process.kill()
    process.wait()
    os.close(outer)
    os.close(inner)
    return seconds


def run():
    def best(command, text):
        return min(until_painted(command, text) for _ in range(7))

    empty = best([sys.executable, "-c", EMPTY_APP], b"painted")
    helped = best_time(lambda: subprocess.run([*COMMAND, "--help"], capture_output=True), 7)
    figures = [
        Figure(f"--help over an empty app ({1000 * empty:.0f} ms)", helped / empty, "x", at_most=2)
    ]
    with tempfile.TemporaryDirectory() as folder:
        night = Path(folder) / "demo"
        simulate_night(Path(folder) / "frames", Simulation(frames=5))
        subprocess.run([*COMMAND, "demo", night, "--headless"], capture_output=True, check=True)
        for name, path, content in (
            ("a folder", Path(folder) / "frames", b"EGAIN"),
            ("a frame", Path(folder) / "frames/light_0001.fits", "▀".encode()),
            ("a reduced night", night / "nightcurve", b"Detected"),
        ):
            ratio = best([*COMMAND, path], b"quit") / empty
            figures.append(
                Figure(f"First paint for {name} over an empty app", ratio, "x", at_most=2)
            )
            figures.append(
                Figure("  until its content shows", best([*COMMAND, path], content), "s")
            )
    return figures
