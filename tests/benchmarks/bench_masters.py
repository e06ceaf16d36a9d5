"""Median masters of 4096x4096 frames, beside ccdproc."""

import tempfile
from pathlib import Path

import numpy as np

from nightcurve.engine.frames.writer import write_frame
from tests.benchmarks.figures import Figure, nightcurve, python

OURS = """
import sys, numpy as np
from nightcurve.engine.calibration.combine import combine
from nightcurve.engine.frames.reader import open_frame
np.save(sys.argv[1], combine([open_frame(path).rows for path in sys.argv[2:]], (4096, 4096)))
"""
PEER = """
import sys, ccdproc, numpy as np
master = ccdproc.combine(sys.argv[2:], method="median", unit="adu", dtype=np.float32, mem_limit=4e9)
np.save(sys.argv[1], master.data)
"""


def run():
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        paths = [root / "bias" / f"{number}.fits" for number in range(50)]
        for path in [*paths, root / "light.fits"]:
            write_frame(path, random.integers(950, 1050, (4096, 4096), np.uint16))
        ours, memory = python(OURS, root / "ours.npy", *paths[:30])
        theirs, _ = python(PEER, root / "theirs.npy", *paths[:30])
        np.testing.assert_array_equal(np.load(root / "ours.npy"), np.load(root / "theirs.npy"))
        flags = ("--bias", root / "bias", "--out", root / "out")
        _, whole = nightcurve("calibrate", root / "light.fits", *flags)
    return [
        Figure("Median of 30 frames", ours, "s"),
        Figure(f"  faster than ccdproc.combine ({theirs:.0f} s)", theirs / ours, "x", 3),
        Figure("  peak memory", memory, "MB", at_most=600),
        Figure("`calibrate` with a median of 50 frames: peak memory", whole, "MB", at_most=600),
    ]
