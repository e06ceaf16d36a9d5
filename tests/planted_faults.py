"""python -m tests.planted_faults: check that the tests catch mistakes planted in the science.

Each mistake is made in a copy of the source, and tests that need no outside data are run on it.
Numbers after the command choose faults by their places in the list, from 1.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORACLES = "tests/test_oracles.py"
LONG_CURVE = "tests/engine/logbook/test_long_curve.py"
STACKS = "tests/cli/test_stack.py -k unequal"
EPHEMERIS = "tests/cli/test_ephemeris.py"
VARIABILITY = "tests/engine/variability/test_variability.py"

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
        "scale * error / MAGNITUDES_PER_FRACTION",
        "scale * error * MAGNITUDES_PER_FRACTION",
        ORACLES,
    ),
    ('"tau": (whole - full) / 2', '"tau": whole - full', ORACLES),
    ("695700 / 71492", "695700 / 69911", ORACLES),
    ("(tc - predicted) * 1440", "(predicted - tc) * 1440", ORACLES),
    (
        "self.parameter_count * math.log(self.n)",
        "self.parameter_count * math.log10(self.n)",
        ORACLES,
    ),
    ("rows @ rows.T for rows in jacobians", "4 * rows @ rows.T for rows in jacobians", ORACLES),
    ("int(ONE_SIGMA * len(distances))", "int(0.5 * len(distances))", ORACLES),
    ("np.sqrt(2 * exposure)", "np.sqrt(exposure)", ORACLES),
    (
        '(zone if clock[4] == "-" else -zone)',
        '(-zone if clock[4] == "-" else zone)',
        "tests/engine/frames",
    ),
    # Periods and minima
    ("len(time) / freedom * self.correlation", "len(time) / freedom", VARIABILITY),
    (
        "self.scales * (faintest - brightest)",
        "self.scales**0 * (faintest - brightest)",
        VARIABILITY,
    ),
    ("float(spread) * max(asymmetry, 1)", "float(spread)", VARIABILITY),
    # Stacks
    ("np.average(elapsed[own], 0, weights[own])", "np.mean(elapsed[own])", STACKS),
    ('np.sqrt((sums["error"] ** 2).sum(axis=0))', 'sums["error"].mean(axis=0)', STACKS),
    # Asteroids
    (
        "jd - earth * LIGHT_SECONDS_PER_AU",
        "jd - sun * LIGHT_SECONDS_PER_AU",
        "tests/cli/test_moving.py -k light_time",
    ),
    (
        "(1 - slope) * steep + slope * shallow",
        "slope * steep + (1 - slope) * shallow",
        "tests/engine/sky/test_phase_angles.py",
    ),
    # Ephemerides
    ("_MS_PER_YEAR / self.parabola.terms[1]", "_MS_PER_YEAR", EPHEMERIS),
    ("return gain - math.log(len(used))", "return gain", EPHEMERIS),
    ("found, covariance, _ = solved(scatter or 0)", "found, covariance, _ = solved(0)", EPHEMERIS),
    # Standard magnitudes
    ("1 - terms[0] + terms[1]\n", "1\n", LONG_CURVE),
    ("return 1 - 1 / both + second, second", "return 1 - both + second, second", LONG_CURVE),
    ("tie_error**2 + scale.error**2", "tie_error**2", LONG_CURVE),
    ("np.sqrt(np.maximum(chi2, 1) / total)", "np.sqrt(1 / total)", LONG_CURVE),
    (
        "np.maximum(flux, 0) + _LIMIT_SIGMAS * noise, flux",
        "_LIMIT_SIGMAS * noise, flux",
        LONG_CURVE,
    ),
    # Verdicts and blends
    (
        "max(self.duration_error, 1e-3) * self.duration",
        "1e-3 * self.duration",
        "tests/engine/transit/test_verdict.py -k one_edge",
    ),
    (
        "np.asarray(delta_mag) - _BAND_ALLOWANCE",
        "np.asarray(delta_mag) + _BAND_ALLOWANCE",
        "tests/engine/lightcurve/test_neb.py",
    ),
    (
        "light[1:].sum() / light[0]",
        "light[1:].sum() / light.sum()",
        "tests/cli/test_campaign.py -k gaia",
    ),
    # Ensembles and subtraction
    (
        "return products / pairs / freedom,",
        "return products / freedom,",
        "tests/engine/lightcurve/test_ensemble.py",
    ),
    (
        "variance += np.sum(passed**2 * of_template, axis=(1, 2))",
        "pass",
        "tests/engine/reduction/test_crowded_methods.py -k templates_noise",
    ),
]


def files_with(source, text):
    return [path for path in source.rglob("*.py") if text in path.read_text("utf-8")]


def exit_status(source, tests):
    command = [sys.executable, "-B", "-m", "pytest", "-qx", "--without-shared", *tests.split()]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True).returncode


def is_caught(source, right, wrong, tests):
    paths = files_with(source, right)
    assert len(paths) == 1, f"{right!r} stands in {len(paths)} files: bring the fault up to date"
    [path] = paths
    original = path.read_text("utf-8")
    path.write_text(original.replace(right, wrong), "utf-8")
    try:
        return exit_status(source, tests) == pytest.ExitCode.TESTS_FAILED
    finally:
        path.write_text(original, "utf-8")


def main(numbers):
    faults = {number: FAULTS[number - 1] for number in numbers}
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        source = Path(shutil.copytree(ROOT / "src", Path(folder) / "src"))
        for tests in {tests for _, _, tests in faults.values()}:
            assert exit_status(source, tests) == 0, f"{tests} fails without any fault"
        for number, (right, wrong, tests) in faults.items():
            caught = is_caught(source, right, wrong, tests)
            missed += not caught
            print(number, "caught" if caught else "MISSED", right.strip(), flush=True)
    print(f"{len(faults) - missed} of {len(faults)} caught.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(list(map(int, sys.argv[1:])) or range(1, len(FAULTS) + 1)))
