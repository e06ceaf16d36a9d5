"""Nights written by earlier releases, from the simulator. Never rewrite them; add new ones."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from nightcurve import api
from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.night.folder import Night

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_format_1_night_opens_whole(run, tmp_path):
    folder = shutil.copytree(FIXTURES / "night-format-1", tmp_path / "night")
    night, written = Night(folder), api.read_table(folder / "measurements.tbl")
    table = night.table()
    assert list(table["Label"]) == list(written.pop("Label"))
    for name, values in written.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-9, err_msg=name)
    assert (len(night.radii()), list(night.skipped())) == (2, ["light_0006.fits"])
    assert night.flip_times() == pytest.approx([2460690.766068], abs=1e-6, rel=0)

    analysis = open_analysis(folder)
    state = analysis.state
    assert not analysis.stale
    assert (state.radius, state.comparisons, state.magnitudes) == (4.0, (2, 3, 4), {2: 11.5})
    np.testing.assert_allclose(state.table["twice"], 2 * table["AIRMASS"])
    assert np.isfinite(state.table["kept"]).all()
    fit = run("fit", folder, "--json").json
    assert (fit["n"], fit["u1"], fit["detrend"]) == (38, 0.4, ["AIRMASS"])
    assert fit["tc"] == pytest.approx(2460690.73319, abs=2e-5, rel=0)
