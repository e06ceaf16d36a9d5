"""python -m tests.planted_faults: check that the tests catch mistakes planted in the science.

Each mistake is made in a copy of the source, and tests that need no outside data are run on it.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
ORACLES = "tests/test_oracles.py"

# The right text, which stands once in the engine; the wrong one; and the tests to run.
FAULTS = [
    (
        'names = ("HJD_UTC", "BJD_TDB", "AIRMASS"',
        'names = ("BJD_TDB", "HJD_UTC", "AIRMASS"',
        ORACLES,
    ),
    ("area * sky_term * per_pixel", "area * per_pixel", ORACLES),
    ("self.dark_current * (setup.exposure or 1.0)", "self.dark_current", ORACLES),
    ("jd - rows.exposure / 2", "jd + rows.exposure / 2", ORACLES),
    ('"end": -0.5}', '"end": 0.5}', "tests/engine/frames"),
    (": jd - 2400000,", ": jd - 2400000.5,", ORACLES),
    ("detector.read_noise**2", "detector.read_noise", ORACLES),
    ("gain * np.maximum(sky, 0)", "np.maximum(sky, 0)", ORACLES),
    ("part(masters.dark) * np.float32(self.dark_scale)", "part(masters.dark)", ORACLES),
    ("values /= part(masters.flat)", "values *= part(masters.flat)", ORACLES),
    ('height - star["y"] - 0.5', 'height - star["y"] + 0.5', ORACLES),
    (
        "total, total_error = ensemble.total(without=lines[part])",
        "total, total_error = ensemble.total()",
        ORACLES,
    ),
    (
        "np.hypot(counts.error[lines[part]], flux[part] * total_error)",
        "counts.error[lines[part]]",
        ORACLES,
    ),
    ("combined - 2.5 * np.log10(flux)", "combined - np.log(flux)", ORACLES),
    ("2.5 * np.log10(1 + np.abs(spread))", "np.abs(spread)", ORACLES),
    (
        "values * error / MAGNITUDES_PER_FRACTION",
        "values * error * MAGNITUDES_PER_FRACTION",
        ORACLES,
    ),
    ('"tau": (whole - full) / 2', '"tau": whole - full', ORACLES),
    ("695700 / 71492", "695700 / 69911", ORACLES),
    ("(tc - predicted) * 1440", "(predicted - tc) * 1440", ORACLES),
    (
        "len(self.problem.free) * math.log(self.n)",
        "len(self.problem.free) * math.log10(self.n)",
        ORACLES,
    ),
    ("inverse @ (noise.covariance(points) + known) @ inverse", "inverse", ORACLES),
    ("int(0.6827 * len(distances))", "int(0.5 * len(distances))", ORACLES),
    ("np.sqrt(2 * exposure)", "np.sqrt(exposure)", ORACLES),
    (
        '(zone if clock[4] == "-" else -zone)',
        '(-zone if clock[4] == "-" else zone)',
        "tests/engine/frames",
    ),
]


def survives(source, right, wrong, tests):
    [path] = [path for path in source.rglob("*.py") if right in path.read_text("utf-8")]
    original = path.read_text("utf-8")
    path.write_text(original.replace(right, wrong))
    try:
        command = [sys.executable, "-B", "-m", "pytest", "-qx", "--without-shared", tests]
        environment = os.environ | {"PYTHONPATH": str(source)}
        return (
            subprocess.run(command, cwd=ROOT, env=environment, capture_output=True).returncode != 1
        )
    finally:
        path.write_text(original)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        source = Path(shutil.copytree(ROOT / "src", Path(folder) / "src"))
        harmless = ("def ccd_error(", "def ccd_error(", ORACLES)
        assert survives(source, *harmless), "the tests fail without any fault"
        missed = [fault[1] for fault in FAULTS if survives(source, *fault)]
    print(f"{len(FAULTS) - len(missed)} of {len(FAULTS)} caught.", *missed, sep="\n")
    sys.exit(bool(missed))
