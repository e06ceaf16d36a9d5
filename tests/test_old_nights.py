"""Nights written by earlier releases, from the simulator. Never rewrite them; add new ones."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from nightcurve import api
from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.common.findings import findings_as_data
from nightcurve.engine.night.control import writer_lock
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.store import is_old_format, open_store
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import Site

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "night-format-1", tmp_path / "night")


def upgrade(folder):
    with open_store(folder, write=True):
        pass


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_format_1_night_opens_whole(run, folder, upgraded):
    if upgraded:
        upgrade(folder)
        assert run("fit", folder).code == 0 and "made_for" in (folder / "night.toml").read_text(
            "utf-8"
        )
    night, written = Night(folder), api.read_table(folder / "measurements.tbl")
    table = night.table()
    assert list(table["Label"]) == list(written.pop("Label"))
    for name, values in written.items():
        within = {"rtol": 0, "atol": 1e-8} if "JD" in name.replace(".", "") else {"rtol": 1e-9}
        np.testing.assert_allclose(table[name], values, err_msg=name, **within)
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


def test_reading_an_old_night_writes_nothing(folder):
    before = contents(folder)
    state = open_analysis(folder, remember=True).state
    assert state.fit().n == 38 and state.masked.sum() == 1
    assert contents(folder) == before


def test_old_warnings_have_codes_and_a_position_answers_its_own(folder):
    def codes(**given):
        return {found.code for found in open_analysis(folder, **given).state.findings}

    assert codes() == {"uncoded"} | codes(coords=Coords(97.5, 30.0))
    stored = "The site is unknown, so there is no airmass. Give --site."
    with closing(sqlite3.connect(folder / "night.sqlite")) as db, db:
        db.execute("REPLACE INTO meta VALUES ('warnings', ?)", (json.dumps([stored]),))
    assert findings_as_data(Night(folder).findings())["warnings"] == [stored]
    assert "site-unknown" in codes() - codes(site=Site(32.0, -110.0))


KILLED = """
import os, sqlite3, sys
from nightcurve.engine.night.migrations import upgrade_store
db, left = sqlite3.connect(sys.argv[1]), iter(range(int(sys.argv[2])))
db.execute("PRAGMA cache_size = 1")  # so that half-made pages reach the file
db.set_trace_callback(lambda _: next(left, None) is None and os._exit(9))
upgrade_store(db)
"""


@pytest.mark.parametrize("statements", [5, 13, 17, 26])
def test_a_kill_during_the_migration_loses_nothing(folder, statements):
    before, masked = Night(folder).table(), Night(folder).masked()
    command = [sys.executable, "-c", KILLED, folder / "night.sqlite", str(statements)]
    assert subprocess.run(command).returncode == 9
    upgrade(folder)
    np.testing.assert_equal(Night(folder).table(), before)
    assert Night(folder).masked() == masked


def test_an_earlier_release_that_is_still_writing_is_not_upgraded_under(folder):
    with writer_lock(folder), pytest.raises(api.InputError, match="earlier release"):
        Night(folder).set_masked(["light_0002.fits"])
    assert is_old_format(folder)
