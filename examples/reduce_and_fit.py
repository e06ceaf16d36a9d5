"""Simulate a night in the folder given, reduce it and fit its transit."""

import sys
from pathlib import Path

from nightcurve import api

folder = Path(sys.argv[1])
truth = api.simulate(folder / "frames")
settings = {
    "apertures": [{"x": truth["x"], "y": truth["y"], "role": "target"}],
    "target": {"coords": truth["coords"]},
}
print(api.reduce(folder / "frames", folder / "night", settings)["measured"], "frames")

fit = api.fit(folder / "night", truth["period"], detrend=["AIRMASS"])
print(f"Tc {fit['tc']:.5f} +/- {fit['tc_err']:.5f} BJD_TDB, simulated {truth['tc']:.5f}")
