import re
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.catalogues import gaia
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.export.exporter import prepare_export, subject_of
from nightcurve.engine.export.report_details import load_details, save_details
from nightcurve.engine.formats.aij.aperture_files import read_apertures
from nightcurve.engine.formats.settings import Observation, Observer, ReportSettings, SaveAll
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.reduction.pipeline import reduce_night
from nightcurve.engine.simulation.simulator import Simulation, simulate_night
from tests.nights import settings_for


def exported(analysis, name, out, **details):
    settings = ReportSettings(Observer(obscode="ABC"), Observation(**details))
    export = prepare_export(subject_of(analysis, settings), name, out)
    return {path.name.split("_", 4)[-1]: path for path in export.write()}, [
        found.message for found in export.findings
    ]


def test_every_report_leaves_out_the_same_masked_rows(night, tmp_path):
    analysis = open_analysis(night)
    analysis.change("mask", masked=frozenset(analysis.state.keys[3:10]))
    for name in ("aij", "csv", "ecsv", "aavso-exoplanet", "aavso-extended", "exoclock", "etd"):
        _, findings = exported(analysis, name, tmp_path / name, filter="V")
        table, _ = read_table(tmp_path / name)
        assert len(table["rel_flux_T1"]) == 53, name
        assert "7 masked or trimmed rows were left out." in findings
    assert "#STAR_NAME=Simulated star" in (tmp_path / "aavso-exoplanet").read_text("utf-8")


def test_save_all_writes_the_chosen_parts(night, sim_frames, tmp_path):
    wanted = ReportSettings(save_all=SaveAll(("apertures", "field", "profile", "log"), (), "jpg"))
    files = prepare_export(subject_of(open_analysis(night), wanted), "all", tmp_path / "a").write()
    endings = ["measurements.apertures", "field.jpg", "seeing-profile.jpg", "calibration.log"]
    assert [path.name.rpartition("_")[2] for path in files] == endings
    target = read_apertures(files[0], 160).apertures[0]
    assert target.xy == pytest.approx(sim_frames[1].positions()[0], abs=0.3)
    assert files[3].read_text("utf-8") == (night / "night.log").read_text("utf-8")


def test_a_nights_own_files_are_never_replaced(night):
    with pytest.raises(InputError, match="part of the data"):
        exported(open_analysis(night), "csv", night / "night.toml")


def test_the_observer_is_remembered_everywhere_and_the_star_with_its_night(night, tmp_path):
    settings = ReportSettings(Observer(obscode="ABC"), Observation(star="X"))
    save_details(night, settings)
    assert load_details(night) == settings
    assert load_details(tmp_path / "other.tbl") == ReportSettings(Observer(obscode="ABC"))


@dataclass(frozen=True)
class EclipsedNeighbour(Simulation):
    """Stars 1 and 2 lie beside the target, and star 1 dims in its place."""

    def positions(self, frame=0):
        xy = super().positions(frame)
        xy[1:3] = xy[0] + [(16, 0), (0, -16)]
        return xy

    def counts(self, frame=0):
        counts = super().counts(frame)
        counts[0] /= self.transit[frame]
        counts[1:3] = counts[0] / 2
        counts[1] *= 1 - 0.06 * (10 <= frame < 20)
        return counts


@pytest.mark.parametrize("online", [True, False])
def test_neighbours_are_measured_and_an_eclipsed_one_is_not_cleared(tmp_path, monkeypatch, online):
    simulation = EclipsedNeighbour(
        frames=30, shape=(120, 140), stars=8, hot_pixels=0, calibration_frames=0, wcs=True
    )
    simulate_night(tmp_path / "frames", simulation)
    settings = settings_for(tmp_path / "frames", simulation, comparisons=range(3, 8))
    reduce_night(settings, tmp_path / "night")
    analysis = open_analysis(tmp_path / "night")
    wcs, before = analysis.night.wcs(), (tmp_path / "night" / "measurements.tbl").read_bytes()

    def catalogue(*_):
        if not online:
            raise InputError("Gaia cannot be reached.")
        places = [wcs.coords_at(*xy) for xy in simulation.positions()[1:3]]
        return [SimpleNamespace(coords=place, delta_mag=0.75) for place in places]

    monkeypatch.setattr(gaia, "neighbours", catalogue)
    name = "tfop" if online else "neb"
    files, findings = exported(analysis, name, tmp_path / "out", depth=30.0, neighbours=True)
    rows = next(path for path in files.values() if "NEB-table" in path.name).read_text("utf-8")
    verdicts = re.findall(r"^T[78] +00'19\" .*\d +(\S.*)$", rows, re.MULTILINE)
    assert sorted(verdicts) == ["***Not Cleared***", "Cleared"]
    assert any("Gaia was not consulted" in warning for warning in findings) != online
    assert (tmp_path / "night" / "measurements.tbl").read_bytes() == before
    if online:
        assert len(files) == 12
        notes = files["notes.txt"].read_text("utf-8")
        why = re.search(
            r'Not cleared: T[78] at 19", dmag 0\.8\. .* the ([\d.]+) ppt eclipse', notes
        )
        assert float(why[1]) == pytest.approx(30 * 2 / 10**0.2, rel=0.05)
        assert "Caveats" not in notes
        assert "--" not in notes and any("--observatory" in each for each in findings)
        frame = fits.open(files["WCS.fits"])[0]
        np.testing.assert_array_equal(frame.data, fits.getdata(analysis.night.reference_path()))
        place = WCS(frame.header, fix=False).pixel_to_world_values(10, 20)
        np.testing.assert_allclose(place, np.ravel(wcs.to_sky(10, 20)), atol=1e-7)
