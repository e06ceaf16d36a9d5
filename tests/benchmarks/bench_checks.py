"""How often a clean simulated night raises a finding, and what the checks add to a reduction."""

import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np

from nightcurve import api
from nightcurve.engine.simulation.simulator import COORDS, Simulation, simulate_night
from tests.benchmarks.figures import Figure, best_time
from tests.conftest import SHARED_DATA

NIGHTS = 200
# Each check, with what it returns when it finds nothing.
CHECKS = {
    "frames.timing._other_clocks": lambda *_: [],
    "reduction.scan.check_clock": lambda *_: [],
    "reduction.scan.read_mount": lambda *_: None,
    "reduction.target_and_site.check_night_sky": lambda *_: [],
    "reduction.night_masters._samples": lambda *_: [],
    "reduction.calibrated_view.is_mosaic": lambda *_: False,
    "reduction.reference_frame._Search._share_showing": lambda *_: 1.0,
    "reduction.night_checks.stray_light": lambda *_: {},
    "reduction.night_checks.clipping_level": lambda *_: None,
    "reduction.night_checks._check_motion": lambda *_: [],
    "reduction.night_checks._check_shapes": lambda *_: [],
    "reduction.target_and_site.is_mirrored": lambda *_: False,
    "reduction.run.check_table": lambda *_: [],
}


def findings_of(seed):
    random = np.random.default_rng(seed)
    night = Simulation(
        seed,
        frames=int(random.integers(50, 130)),
        shape=(200, 260),
        stars=int(random.integers(12, 40)),
        fwhm=random.uniform(2.5, 5),
        drift=tuple(random.uniform(-20, 20, 2)),
        calibration_frames=int(random.integers(3, 8)),
        rp_rs=random.uniform(0.11, 0.16),
        b=random.uniform(0, 0.6),
    )
    x, y = (night.positions()[0] + 1).tolist()
    settings = {
        "apertures": [{"x": x, "y": y, "role": "target"}],
        "target": {"coords": str(COORDS)},
    }
    with tempfile.TemporaryDirectory() as folder:
        simulate_night(Path(folder), night)
        found = api.reduce(folder, f"{folder}/out", settings | {"run": {"workers": 1}})["findings"]
        found += api.fit(f"{folder}/out", night.period, detrend=["AIRMASS"])["findings"]
    return {(each["level"], each["code"]) for each in found if each["level"] != "note"}


def added_cost(name, x, y):
    def reduce():
        with tempfile.TemporaryDirectory() as out:
            settings = {"apertures": [{"x": x, "y": y, "role": "target"}], "run": {"workers": 1}}
            api.reduce(SHARED_DATA / "nights" / name, out, settings)

    checked, unchecked = [], []
    for _ in range(5):
        checked.append(best_time(reduce, 1))
        with ExitStack() as patches:
            for path, nothing in CHECKS.items():
                patches.enter_context(mock.patch(f"nightcurve.engine.{path}", nothing))
            unchecked.append(best_time(reduce, 1))
    share = min(checked) / min(unchecked) - 1
    return Figure(f"{name}: time added by the checks", 100 * share, "%", at_most=10)


def run():
    with ProcessPoolExecutor(2) as pool:
        nights = list(pool.map(findings_of, range(NIGHTS)))
    blocked = sum(any(level == "blocker" for level, _ in found) for found in nights)
    yield Figure(f"of {NIGHTS} clean nights, those with a blocker", blocked, "", at_most=0)
    yield Figure("  with any warning", 100 * sum(map(bool, nights)) / NIGHTS, "%", at_most=2)
    for (_, code), count in Counter(each for found in nights for each in found).most_common():
        seeds = [seed for seed, found in enumerate(nights) if code in dict(found).values()]
        yield Figure(f"    {code}, as seeds {seeds[:4]}", count, "")
    if SHARED_DATA.is_dir():
        yield added_cost("hatp32", 424.2, 287.0)
        yield added_cost("lpseb35", 506.9, 504.2)
