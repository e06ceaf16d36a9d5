"""5,000 stars in 1,000 frames, and a table that is too long."""

import os
import select
import subprocess
import tempfile
import time
from pathlib import Path

from nightcurve.engine.formats.tables.size_limits import MAX_ROWS
from nightcurve.engine.night.settings_file import save_settings
from nightcurve.engine.simulation.simulator import Simulation
from tests.benchmarks.figures import Figure, best_time, nightcurve
from tests.benchmarks.scenes import field_stars, first, write_night
from tests.nights import COMMAND, settings_for


def interface(night):
    """Seconds until the first paint and the curve; and until a step and a tick are answered."""
    outer, inner = os.openpty()
    terminal = {"TERM": "xterm-256color", "COLUMNS": "80", "LINES": "24", "LANG": "C.UTF-8"}
    started = time.perf_counter()
    process = subprocess.Popen(
        [*COMMAND, night], stdin=inner, stdout=inner, stderr=inner, env=os.environ | terminal
    )

    def until(text, since):
        seen = b""
        while not seen or text not in seen:
            assert select.select([outer], [], [], 60)[0], seen
            seen += os.read(outer, 65536)
        return time.perf_counter() - since

    def answer(key):
        while select.select([outer], [], [], 1)[0]:
            os.read(outer, 65536)
        os.write(outer, key)
        return until(b"", time.perf_counter())

    try:
        painted, shown = until(b"quit", started), until(b"summed", started)
        step = max(answer(key) for key in (b"\x1b[C", b"\x1b[B") * 4)
        return painted, shown, step, answer(b" ")
    finally:
        process.kill()
        process.wait()
        os.close(outer)
        os.close(inner)


def large_night(root):
    simulation = Simulation(
        frames=6, shape=(1200, 1200), stars=7500, fwhm=2.5, drift=(3, -2), calibration_frames=1
    )
    write_night(root / "frames", simulation, 1000)
    stars = field_stars(simulation, 5000, 4.5)
    settings = settings_for(root / "frames", simulation, stars, photometry__radii=(3.0, 6.0, 10.0))
    costs = []
    for frames in (100, 1000):
        save_settings(root / f"{frames}", first(settings, frames))
        costs.append(nightcurve("reduce", root / f"{frames}", "--workers", 2))
    (short, _), (long, memory) = costs
    painted, shown, step, tick = interface(root / "1000")
    return [
        Figure(f"5,000 stars in 1,000 frames ({long:.0f} s)", memory, "MB", at_most=2000),
        Figure("  over the time for 100 frames", long / short, "x", at_most=11),
        Figure("  the interface opens", painted, "s", at_most=3),
        Figure("  until the curve shows", shown, "s", at_most=3),
        Figure("  an arrow key, at worst", 1000 * step, "ms", at_most=100),
        Figure("  a tick, until anything is painted", 1000 * tick, "ms", at_most=100),
    ]


def long_table(root):
    path = root / "long.csv"
    rows = (f"{2460000 + n / 86400:.6f},1.0{n % 97},0.001\n" for n in range(MAX_ROWS + 1))
    path.write_text("BJD_TDB,flux,flux_err\n" + "".join(rows))

    def refuse():
        done = subprocess.run([*COMMAND, "fit", path, "--period", "3"], capture_output=True)
        assert b"more than the limit" in done.stderr

    return [Figure("A table one row over the limit is refused", best_time(refuse), "s", at_most=2)]


def run():
    with tempfile.TemporaryDirectory() as folder:
        return [*long_table(Path(folder)), *large_night(Path(folder))]
