"""The field search's yield, the stack's scatter and bias, and whether a period's error holds."""

import tempfile
from pathlib import Path

import numpy as np

from nightcurve import api
from tests.benchmarks.figures import Figure
from tests.cli.test_period import binary, nights_of, pulsator
from tests.cli.test_stack import FAINT, turning_field
from tests.sky_scenes import crowded_field, recovered

FIELDS = [
    {"seed": 11},
    {"seed": 12, "fwhm": 4, "shift": lambda at: 0.3 * np.exp(7j * at)},
    {"seed": 13, "fwhm": 2.4, "shift": lambda at: 0.4 * at},
    {"seed": 14, "frames": 100, "size": 1400},
    {"seed": 15, "size": 800, "fwhm": 3, "turn": lambda at: 0.002 * at},
]


def search(folder):
    shares = []
    for details in FIELDS:
        scene, chosen = crowded_field(**details)
        frames = scene.write(folder / str(details["seed"]))
        shares.append(
            recovered(scene, chosen, api.search(frames, frames / "out", vsx=False)["candidates"])[0]
        )
    yield Figure(
        "Variables found before a fourth false one, in five fields", 100 * np.mean(shares), "%", 95
    )
    yield Figure("  in the worst field", 100 * min(shares), "%")


def stack(folder):
    scene = turning_field(1600)
    scene.write(folder)
    targets = [{"x": at.real + 1.4, "y": at.imag + 1, "role": "target"} for at in FAINT]
    for method in ("aij", "precise"):
        scatters = {}
        for size in (2, 16, 64):
            settings = {
                "apertures": targets,
                "frames": {"stack": str(size)},
                "photometry": {"method": method, "radii": [5, 8, 14]},
            }
            result = api.reduce(folder, folder / "out", settings)
            table = api.read_table(folder / "out")
            net = np.array([table[f"Source-Sky_T{n + 1}"] for n in range(len(FAINT))])
            flux = net / table[f"Source-Sky_{result['comparisons'][0]}"] * 1e5 / 95
            scatters[size] = flux.std() * np.sqrt(size)
        yield Figure(f"{method}: S/N in one frame", 1 / scatters[2], "")
        for size in (16, 64):
            yield Figure(
                f"  scatter of {size} over that of the root of N",
                scatters[size] / scatters[2],
                "x",
                0.9,
                1.1,
            )
        yield Figure("  bias, good to 0.5%", 100 * (flux.mean() - 1), "%", -2, 2)


def periods(folder):
    misses, folder = [], folder / "curves"
    folder.mkdir()
    for seed in range(100):
        shape, period = ((binary, 0.3713), (pulsator, 0.2234))[seed % 2]
        found = api.period(nights_of(folder, shape, period, seed=seed, noise=0.02), shortest=0.05)
        misses.append(abs(found["period"] - period) / found["period_err"])
    yield Figure(
        "100 sets of four nights: true period within 1 sigma",
        100 * np.mean(np.less(misses, 1)),
        "%",
        60,
        80,
    )
    yield Figure("  more than 4 sigma out", 100 * np.mean(np.greater(misses, 4)), "%", at_most=1)


def run():
    with tempfile.TemporaryDirectory() as name:
        yield from search(Path(name))
        yield from stack(Path(name) / "stack")
        yield from periods(Path(name))
