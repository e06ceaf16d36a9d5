"""Live mode, through the real interface on a pty."""

import statistics
import tempfile
import time
from pathlib import Path

from nightcurve.engine.night import control
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings_file import save_settings
from nightcurve.engine.simulation.simulator import Simulation, light_name
from tests.benchmarks.figures import Figure
from tests.benchmarks.scenes import light_bytes, scene_settings, write_night
from tests.nights import wait_for
from tests.tui.terminal import Terminal

SIMULATION = Simulation(frames=6, shape=(300, 400), stars=30, drift=(6, 3), calibration_frames=0)


def shoot(frames, numbers):
    for number in numbers:
        (frames / light_name(number)).write_bytes(light_bytes(frames, SIMULATION, number))


def processor_seconds(pid):
    return int(Path(f"/proc/{pid}/schedstat").read_text("utf-8").split()[0]) / 1e9


def frame_cost(frames, out, first, pid):
    """The writer's processor time for each of twenty frames that come a second apart."""
    before = processor_seconds(pid)
    for number in range(first, first + 20):
        shoot(frames, [number])
        time.sleep(1)
    wait_for(lambda: Night(out).measured() == first + 20)
    return (processor_seconds(pid) - before) / 20


def shown_after(terminal, text):
    started = time.perf_counter()
    while text not in terminal.text:
        assert time.perf_counter() - started < 60, terminal.text
        terminal.run_for(0.005)
    return time.perf_counter() - started


def run():
    with tempfile.TemporaryDirectory() as folder:
        frames, out = Path(folder) / "frames", Path(folder) / "out"
        write_night(frames, SIMULATION, 100)
        save_settings(out, scene_settings(frames, SIMULATION, 5, run__watch=True))
        writer = control.start_detached(out)
        try:
            wait_for(lambda: control.read_status(out).phase == "watching")
            time.sleep(3)
            early = frame_cost(frames, out, 100, writer.pid)
            with Terminal(out) as terminal:
                terminal.until_shown("120 points")
                delays, answers = [], []
                for number in range(120, 130):
                    terminal.run_for(0.7)
                    shoot(frames, [number])
                    delays.append(shown_after(terminal, f"{number + 1} points"))
                terminal.press("1")
                terminal.until_shown("Before the run")
                shoot(frames, range(130, 10_000))
                for key, text in [("down", "J2000"), ("up", "FITS pixel")] * 10:
                    terminal.press(key)
                    answers.append(shown_after(terminal, text))
                    terminal.run_for(0.15)
                assert Night(out).measured() < 10_000, "the keys were not timed during a reduction"
            wait_for(lambda: Night(out).measured() == 10_000, 600)
            time.sleep(20)
            late = frame_cost(frames, out, 10_000, writer.pid)
        finally:
            writer.kill()
            writer.wait()
    return [
        Figure("A finished file reaches the plot, slowest of 10", max(delays), "s", at_most=1),
        Figure(
            "A key is answered during a reduction, median",
            1000 * statistics.median(answers),
            "ms",
            at_most=100,
        ),
        Figure("  slowest of 20", 1000 * max(answers), "ms", at_most=100),
        Figure(
            f"Processor time of frame 10,000 over frame 100 ({1000 * early:.0f} ms)",
            late / early,
            "x",
            at_most=1.5,
        ),
    ]
