"""A real night as a whole process, beside a photutils script that is handed the offsets."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from nightcurve.engine.night.folder import Night
from tests.benchmarks.figures import HATP32, Figure, nightcurve, python

STARS = "424,287 317,215 464,182 464,86 552,51 420,114 390,92 402,132 403,421 533,116".split()  # noqa: SIM905
PEER = """
import sys, numpy as np
from pathlib import Path
from tests.benchmarks.peers import with_photutils
frames, scratch = map(Path, sys.argv[1:])
pairs = zip(sorted(frames.iterdir()), np.load(scratch / "xy.npy"))
np.save(scratch / "nets.npy", [with_photutils(path, None, xy, (4, 9, 16)) for path, xy in pairs])
"""


def run():
    if not HATP32.is_dir():
        return []
    with tempfile.TemporaryDirectory() as folder:
        root, out = Path(folder), Path(folder) / "out"
        flags = ["--target", STARS[0], *(word for star in STARS[1:] for word in ("--comp", star))]
        flags += ["--radii", "4,9,16", "--coords", "02:04:10.28 +46:41:16.2"]

        def ours(**environment):
            shutil.rmtree(out, ignore_errors=True)
            return nightcurve("reduce", HATP32, "--out", out, *flags, **environment)[0]

        cold = ours(NUMBA_CACHE_DIR=str(root / "compiled"))
        warm = min(ours() for _ in range(4))
        table = Night(out).table()
        x, y, nets = (
            np.array([values for name, values in table.items() if name.startswith(prefix)]).T
            for prefix in ("X(FITS)", "Y(FITS)", "Source-Sky")
        )
        np.save(root / "xy.npy", np.stack([x, y], axis=-1).round() - 1)
        theirs = min(python(PEER, HATP32, root)[0] for _ in range(3))
        assert np.median(np.abs(np.load(root / "nets.npy") / nets - 1)) < 0.005
    return [
        Figure("hatp32, 10 stars, whole process", warm, "s"),
        Figure(f"  faster than photutils ({theirs:.2f} s)", theirs / warm, "x", 1.5),
        Figure("  the first run after installation", cold, "s"),
    ]
