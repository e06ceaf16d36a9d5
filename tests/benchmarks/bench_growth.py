"""Two workers against one, and a night ten times as long."""

import shutil
import tempfile
from pathlib import Path

from nightcurve.engine.night.settings_file import save_settings
from nightcurve.engine.simulation.simulator import Simulation
from tests.benchmarks.figures import Figure, nightcurve
from tests.benchmarks.scenes import first, scene_settings, write_night


def whole_process(settings, out, *flags):
    shutil.rmtree(out / "night", ignore_errors=True)
    if (out / "masters").exists():
        shutil.copytree(out / "masters", out / "night/masters")
    save_settings(out / "night", settings)
    cost = nightcurve("reduce", out / "night", *flags)
    if (out / "night/masters").exists():
        shutil.copytree(out / "night/masters", out / "masters", dirs_exist_ok=True)
    return cost


def workers(root):
    simulation = Simulation(frames=6, shape=(2048, 2048), stars=60, fwhm=5, calibration_frames=1)
    write_night(root / "frames", simulation, 500)
    settings = scene_settings(root / "frames", simulation, 30)
    seconds = {}
    for frames in (4, 500):
        for count in (1, 2):
            runs = (
                whole_process(first(settings, frames), root, "--workers", count) for _ in range(3)
            )
            seconds[frames, count] = min(runs)[0]
    one, two = (seconds[500, count] - seconds[4, count] for count in (1, 2))
    name = f"500 frames: 2 workers against 1 ({one:.1f} s), past start-up"
    return [Figure(name, one / two, "x", 1.6)]


def long_night(root):
    simulation = Simulation(
        frames=6, shape=(300, 400), stars=30, drift=(6, 3), calibration_frames=0
    )
    write_night(root / "frames", simulation, 10_000)
    settings = scene_settings(root / "frames", simulation, 5)
    (short, small), (long, large) = (
        whole_process(first(settings, n), root) for n in (1000, 10_000)
    )
    table = (root / "night/measurements.tbl").stat().st_size / 2**20
    return [
        Figure(
            f"1,000 to 10,000 frames: time ({short:.1f} s) grows by", long / short, "x", at_most=11
        ),
        Figure(
            f"  memory ({small:.0f} MB) grows by, beside a table of {table:.0f} MB",
            large - small,
            "MB",
        ),
    ]


def run():
    figures = []
    for part in (workers, long_night):
        with tempfile.TemporaryDirectory() as folder:
            figures += part(Path(folder))
    return figures
