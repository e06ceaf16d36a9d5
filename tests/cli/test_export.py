import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table as AstropyTable
from PIL import Image

from nightcurve import api
from nightcurve.engine.export.report_details import load_details
from nightcurve.engine.formats.aij.aperture_files import read_apertures
from nightcurve.engine.formats.aij.plotcfg import config_for
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.formats.tables.table_writer import write_table
from tests.engine.formats.samples import assert_same_table, measurement_table, without

TABLE = measurement_table()
WHO = ("--obscode", "abc", "--star", "WASP-135", "--filter", "ip")
SECOND = 1 / 86400


@pytest.fixture
def table(tmp_path):
    write_table(tmp_path / "wasp_measurements.tbl", TABLE)
    return tmp_path / "wasp_measurements.tbl"


@pytest.fixture
def export(run, table):
    def invoke(name, *flags, out="out.txt"):
        ran = run("export", table, "--format", name, "--out", table.parent / out, *flags)
        assert ran.code == 0, ran.err
        return table.parent / out

    return invoke


def parts(path, divider="="):
    lines = path.read_text("utf-8").splitlines()
    header = dict(line[1:].split(divider, 1) for line in lines if re.match(f"#.*{divider}", line))
    return header, [re.split("[,\t]", line) for line in lines if not line.startswith("#")]


def test_tables_keep_every_value(export):
    assert_same_table(read_table(export("aij", out="a.tbl"))[0], TABLE)
    frame = pd.read_csv(export("csv", out="a.csv"))
    assert list(frame) == list(TABLE)
    np.testing.assert_allclose(frame["BJD_TDB"], TABLE["BJD_TDB"], rtol=1e-15)
    assert AstropyTable.read(export("ecsv", out="a.ecsv")).colnames == list(TABLE)


def test_aavso_exoplanet(export, run):
    path = export("aavso-exoplanet", *WHO, "--period", 1.4, "--detrend", "tot_C_cnts")
    header, rows = parts(path)
    assert list(header)[:5] == ["TYPE", "OBSCODE", "SOFTWARE", "DELIM", "DATE_TYPE"]
    wanted = {"OBSCODE": "ABC", "DATE_TYPE": "BJD_TDB", "EXOPLANET_NAME": "WASP-135 b"}
    wanted |= {"FILTER": "SI", "EXPOSURE_TIME": "120", "DETREND_PARAMETERS": "AIRMASS,tot_C_cnts"}
    assert wanted.items() <= header.items() and header["RESULTS"].startswith("Tc=2458962.86")
    assert "Fitted with tot_C_cnts." in header["NOTES"]
    assert max(len(cell) for row in rows for cell in row[:3]) <= 15
    time, flux, error, airmass, _ = np.array(rows, float).T
    np.testing.assert_allclose(time, TABLE["BJD_TDB"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(airmass, TABLE["AIRMASS"], atol=1e-6)
    # Normalised by one number, so not detrended.
    np.testing.assert_allclose(flux / error, TABLE["rel_flux_SNR_T1"], rtol=1e-3)
    assert np.ptp(flux / TABLE["rel_flux_T1"]) < 1e-5 and abs(flux[:20].mean() - 1) < 0.002
    again = run("fit", path, "--period", 1.4, "--detrend", "AIRMASS", "--json").json
    assert again["tc"] == pytest.approx(TABLE["BJD_TDB"][45], abs=0.002)


def test_aavso_extended_against_an_ensemble(export):
    flags = ("--magnitude", "C3=10", "--magnitude", "C4=10.3123", "--notes", "a,b|c")
    header, rows = parts(export("aavso-extended", *WHO, *flags))
    assert (header["TYPE"], header["DATE"]) == ("EXTENDED", "JD")
    limits = (30, 16, 8, 6, 5, 3, 3, 20, 8, 20, 8, 7, 5, 20, 1000)
    for row in rows:
        assert all(0 < len(cell) <= limit for cell, limit in zip(row, limits, strict=True))
    name, date, magnitude, _, *same, check, _, _, _, notes = rows[0]
    assert [name, *same] == ["WASP-135", "SI", "NO", "STD", "ENSEMBLE", "na", "T2"]
    assert float(date) == pytest.approx(TABLE["JD_UTC"][0], abs=1e-6)
    assert (float(magnitude), float(check)) == pytest.approx((10.753, 11.505), abs=0.01)
    assert notes.startswith("a b c|VMAGINS=")
    checked = export("aavso-extended", *WHO, *flags, "--check", "C4", out="checked.txt")
    assert parts(checked)[1][0][9] == "C4"


def test_aavso_extended_without_magnitudes_is_differential(export):
    row = parts(export("aavso-extended", *WHO, "--comp-name", "000-ABC-123"))[1][0]
    assert row[6:8] == ["DIF", "000-ABC-123"]
    assert float(row[2]) == pytest.approx(0.753, abs=0.01)
    assert float(row[8]) == pytest.approx(25 - 2.5 * np.log10(4e5 / 120), abs=0.01)


@pytest.mark.parametrize(("name", "stamp", "early"), [("exoclock", "start", 60), ("etd", "Mid", 0)])
def test_exoclock_and_etd_stamp_their_own_moment(export, name, stamp, early):
    path = export(name)
    header, rows = parts(path, ":")
    assert header["Time format"] == " JD_UTC" and stamp in header["Time stamp"]
    time = np.array(rows, float)[:, 0]
    np.testing.assert_allclose(time, TABLE["JD_UTC"] - early * SECOND, rtol=0, atol=1e-8)
    assert read_table(path)[0]["JD_SOBS" if early else "JD_UTC"][0] == time[0]


def test_an_old_table_gives_its_exposure_by_its_start_times(export, table):
    write_table(table, without(TABLE, "EXPTIME") | {"JD_SOBS": TABLE["JD_UTC"] - 45 * SECOND})
    assert parts(export("exoclock"), ":")[0]["Exposure time in seconds"] == " 90"


def test_mpc_records_are_in_utc(export):
    flags = ("--designation", "433", "--mpc-code", "500", "--filter", "V", "--magnitude", "C3=10")
    assert len(export("mpc", *flags).read_text("utf-8").splitlines()[2:]) == 3
    records = (
        export("mpc", *flags, "--positions", "90", "--overwrite")
        .read_text("utf-8")
        .splitlines()[2:]
    )
    assert len(records) == 90 and {len(record) for record in records} == {80}
    assert records[0][:56] == "00433         C2020 04 23.27499 17 49 08.40 +29 52 44.4 "
    assert records[0][65:71] in ("10.7 V", "10.8 V")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("aavso-exoplanet", ["--obscode"]),
        ("aavso-extended", ["--obscode", "--star", "--filter", "--chart", "--check-name"]),
        ("mpc", ["--designation", "--mpc-code", "--contact"]),
        ("ades", ["--designation", "--observer", "--telescope", "--diameter"]),
        ("neb", ["--depth"]),
        ("nonsense", ["exoclock"]),
    ],
)
def test_missing_details_are_all_named_and_nothing_is_written(run, table, name, flags):
    ran = run("export", table, "--format", name, "--out", table.parent / "out")
    assert ran.code == 2 and all(flag in ran.err for flag in flags)
    assert not (table.parent / "out").exists()


def test_details_are_remembered_when_asked(export):
    export("csv", *WHO, "--remember")
    header, _ = parts(export("aavso-exoplanet", out="later.txt"))
    assert (header["OBSCODE"], header["STAR_NAME"]) == ("ABC", "WASP-135")


def test_an_observatorys_code_is_remembered_for_its_own_site(run, night, tmp_path):
    def remember(*flags):
        words = "--format", "csv", "--out", tmp_path / "a.csv", "--overwrite", "--remember"
        assert run("export", night, *words, *flags).code == 0

    def known_at(site):
        assert run("reduce", night, "--site", site).code == 0
        who = load_details(night).observer
        return who.obscode, who.mpc_code, who.diameter

    known_at("35.097,-111.537")
    remember("--obscode", "ABC", "--mpc-code", "688", "--diameter", 1.1)
    assert known_at("42.61,-71.485") == ("ABC", "", None)
    remember("--mpc-code", "254")
    assert known_at("35.1,-111.54") == ("ABC", "688", 1.1)
    assert known_at("42.61,-71.485") == ("ABC", "254", None)


def test_nothing_is_overwritten_unasked_and_never_the_source(run, export, table):
    (table.parent / "out.txt").write_text("mine")
    ran = run("export", table, "--format", "csv", "--out", table.parent / "out.txt")
    assert ran.code == 2 and "--overwrite" in ran.err
    assert (table.parent / "out.txt").read_text("utf-8") == "mine"
    assert export("csv", "--overwrite").read_text("utf-8").startswith("Label,")
    assert run("export", table, "--format", "aij", "--out", table, "--overwrite").code == 2


@pytest.mark.parametrize(("name", "start"), [("pdf", b"%PDF"), ("jpeg", b"\xff\xd8")])
def test_figures(export, name, start):
    assert export(name, "--star", "$a^{ b", out="plot").read_bytes().startswith(start)


def test_save_all_opens_again_with_its_settings(export):
    folder = export("all", "--period", 1.4, "--detrend", "AIRMASS", out="all")
    assert {path.name.removeprefix("wasp_") for path in folder.iterdir()} == {
        *("measurements.tbl", "measurements.plotcfg", "measurements.apertures", "subset.dat"),
        *("lightcurve.png", "fitpanel.png", "fitpanel.txt", "calibration.log"),
    }
    config = config_for(folder / "wasp_measurements.tbl", TABLE, "BJD_TDB")
    assert (config.fit.period, config.fit.detrend, config.findings) == (1.4, ("AIRMASS",), ())
    saved = read_apertures(folder / "wasp_measurements.apertures", 1024)
    assert saved.radii == (8, 16, 24) and (saved.apertures[1].x, saved.apertures[1].y) == (470, 540)
    assert list(read_table(folder / "wasp_subset.dat")[0])[:2] == ["Label", "BJD_TDB"]
    assert Image.open(folder / "wasp_lightcurve.png").width >= 1600


def test_the_tfop_package_has_its_names_and_the_neb_check(export):
    flags = ("--planet", "TIC 12.01", "--observatory", "../My 1m", "--filter", "r'")
    folder = export("tfop", *flags, "--depth", 20, "--ingress", 0.82, "--egress", 0.9, out="t")
    stem = "TIC12-01_20200423_My1m_rp_"
    assert {path.name.removeprefix(stem) for path in folder.iterdir()} == {
        *("measurements.tbl", "measurements.plotcfg", "measurements.apertures", "notes.txt"),
        *("lightcurve.png", "measurements_NEB-table.txt", "measurements_NEBcheck.zip"),
        "measurements_dmagRMS-plot.png",
    }
    rows = (folder / f"{stem}measurements_NEB-table.txt").read_text("utf-8")
    assert re.search(r"^T2 +00'50\" +36.9 +0.7\d+ .* Cleared$", rows, re.M) and "C3" not in rows
    with zipfile.ZipFile(folder / f"{stem}measurements_NEBcheck.zip") as plots:
        assert len(plots.namelist()) == 2
    assert (
        (folder / f"{stem}notes.txt")
        .read_text("utf-8")
        .startswith("TIC 12.01 on UT2020.04.23 from")
    )
    plot = config_for(folder / f"{stem}measurements.tbl", TABLE, "BJD_TDB").plot
    assert plot.subtitle.endswith("(r' filter, 120 s exp, fap 8-16-24)")
    assert plot.markers.ingress == pytest.approx(2458962.82, abs=1e-6)


def test_a_report_names_the_only_scale_that_can_be_had(export, table):
    write_table(table, without(TABLE, "RA_", "HJD") | {"BJD_TDB": np.zeros(90)})
    assert parts(export("aavso-exoplanet", *WHO))[0]["DATE_TYPE"] == "JD_UTC"
    header, rows = parts(export("aavso-exoplanet", *WHO, "--coords", "267.285 29.879", out="b"))
    assert header["DATE_TYPE"] == "BJD_TDB"
    assert float(rows[0][0]) == pytest.approx(TABLE["BJD_TDB"][0], abs=0.1 * SECOND)


def test_wasp135_fits_the_same_whatever_was_done_to_its_times(run, data, tmp_path):
    whole, _ = read_table(data / "tables/wasp135-20200423/Measurements.xls")
    bjd, results = whole["BJD_TDB"], []
    for times in (bjd, bjd * 0, bjd.round(3), bjd + 10 / 1440):
        write_table(tmp_path / "t.csv", whole | {"BJD_TDB": times})
        flags = ("--period", 1.40137944, "--detrend", "AIRMASS", "--ld", "0.35,0.25", "--json")
        results.append(run("fit", tmp_path / "t.csv", *flags).json)
    for result in results[1:]:
        assert result["tc"] == pytest.approx(results[0]["tc"], abs=5 * SECOND)
        assert any("BJD_TDB" in warning for warning in result["warnings"])


def test_suffixes_and_columns_can_be_chosen(run, night, tmp_path):
    flags = ("--parts", "table", "--suffixes", "measurements=data", "--leave-out", "angle_*,*(IJ)*")
    (path,) = run("export", night, "--format", "all", "--out", tmp_path, "--json", *flags).json[
        "files"
    ]
    names = Path(path).read_text("utf-8").partition("\n")[0]
    assert path.endswith("_data.tbl")
    assert ("Angle_T1" in names, "X(IJ)_T1" in names, "X(FITS)_T1" in names) == (False, False, True)
    assert run("export", night, "--format", "all", "--out", tmp_path, "--suffixes", "x=y").code == 2


def test_the_aavso_priors_are_priors_and_wrong_errors_are_named(run, night, tmp_path):
    run("reduce", night, "--gain", 0.01)
    flags = ("--format", "aavso-exoplanet", "--obscode", "ABC", "--period", 2.5, "--planet", "X b")
    exported = run("export", night, "--out", tmp_path / "a.txt", *flags)
    assert "u1=0.350 +/- 0.150,u2=0.250 +/- 0.150" in (tmp_path / "a.txt").read_text("utf-8")
    assert "times the errors in this report" in exported.err


def test_save_all_of_a_weighted_night_states_what_astroimagej_will_refit(run, night, tmp_path):
    ours = run("fit", night, "--period", 2.5, "--detrend", "AIRMASS", "--json").json
    parts = ("--parts", "table,plotcfg,fit")
    assert run("export", night, "--format", "all", *parts, "--out", tmp_path / "all").code == 0
    table, config, panel = (
        next((tmp_path / "all").glob(end)) for end in ("*.tbl", "*.plotcfg", "*.txt")
    )
    assert ".ylabel0=rel_flux_T1" in config.read_text("utf-8")
    theirs = api.fit(table, 2.5, detrend=["AIRMASS"], column="rel_flux_T1")
    assert f"RMS {ours['rms_ppt']:.2f} ppt  χ²" in panel.read_text("utf-8")
    assert f", RMS {theirs['rms_ppt']:.2f} ppt." in panel.read_text("utf-8")
