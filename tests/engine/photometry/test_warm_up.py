import os
import subprocess
import sys

from nightcurve.engine.simulation.simulator import Simulation, simulate_night

RUN = """
import sys
sys.path.insert(0, ".")
from nightcurve.engine.photometry import warm_up
from nightcurve.engine.reduction.pipeline import reduce_night
from nightcurve.engine.simulation.simulator import Simulation
from tests.nights import settings_for
phases = set()
settings = settings_for(sys.argv[1], Simulation(frames=4, calibration_frames=0), [1, 2])
reduce_night(settings, sys.argv[2], lambda phase, *_: phases.add(phase))
from nightcurve.engine.photometry.kernels import centre_stars, sum_stars
misses = centre_stars.stats.cache_misses + sum_stars.stats.cache_misses
print(warm_up.COMPILING in phases, len(misses))
if warm_up.start_compiling():
    warm_up.start_compiling().wait()
"""


def test_the_first_run_says_that_it_compiles_and_compiles_once(tmp_path, request):
    simulate_night(tmp_path / "frames", Simulation(frames=4, calibration_frames=0))
    said = [
        subprocess.run(
            [sys.executable, "-c", RUN, tmp_path / "frames", tmp_path / name],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")},
            cwd=request.config.rootpath,
            capture_output=True,
            text=True,
            check=True,
        ).stdout.split()
        for name in ("first", "second")
    ]
    assert said == [["True", "0"], ["False", "0"]]
