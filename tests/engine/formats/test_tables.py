import csv
import gzip
import io
import re
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from astropy.io import fits
from astropy.table import Table as AstropyTable
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.formats.tables import size_limits
from nightcurve.engine.formats.tables.delimited import split_rows
from nightcurve.engine.formats.tables.table_reader import holds_fits_table, read_table
from nightcurve.engine.formats.tables.table_writer import (
    write_csv,
    write_ecsv,
    write_subset,
    write_table,
)
from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from nightcurve.engine.lightcurve.time_check import best_times
from nightcurve.engine.lightcurve.time_columns import UNSTATED
from tests.engine.formats.samples import assert_same_table, measurement_table

TABLE = measurement_table(rows=12)
ROWS = [list(TABLE), *zip(*(map(str, values.tolist()) for values in TABLE.values()), strict=True)]
CURVE = np.array([TABLE[name] for name in ("BJD_TDB", "rel_flux_T1", "rel_flux_err_T1")]).T


def joined(separator="\t", rows=ROWS):
    return "".join(separator.join(row) + "\n" for row in rows)


def commas(text):
    header, rest = text.split("\n", 1)
    return header + "\n" + re.sub(r"(?<=\d)\.(?=\d)", ",", rest)


def curve(separator, rows=CURVE):
    return joined(separator, [map(repr, row) for row in np.asarray(rows).tolist()])


def quoted():
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(
        line.split("\t") for line in commas(joined()).splitlines()
    )
    return out.getvalue()


def workbook():
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("data")
    for row in [["WASP-135"], [], ROWS[0], *ROWS[1:]]:
        sheet.append(row if len(row) < 2 or row is ROWS[0] else [row[0], *map(float, row[1:])])
    book.save(out)
    return out.getvalue()


def read(tmp_path, content, name="table.txt"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / name)


FORMS = {
    "commas": joined(","),
    "comma and space": joined(", "),
    "semicolons with decimal commas": "sep=;\n" + commas(joined(";")),
    "quoted decimal commas": quoted(),
    "spaces, with one in each label": joined("  "),
    "spaces with decimal commas": commas(joined(" ")),
    "numbered": joined("\t", [[str(n or " "), *row] for n, row in enumerate(ROWS)]),
    "numbered, with spaces": joined(" ", [[str(n or ""), *row] for n, row in enumerate(ROWS)]),
    "commented header": "# made on 2020-04-23\n#" + joined(),
    "title and units": "WASP 135, night 2\n\n" + joined(",", [ROWS[0], "-d---", *ROWS[1:]]),
    "blank rows": joined(",").replace("\n", "\r\n,,,\r\n\r\n"),
    "trailing separator": joined(";").replace("\n", ";\n"),
    "upper case": joined("\t", [[name.upper() for name in ROWS[0]], *ROWS[1:]]),
    "words": joined("\t", [[name.replace("_", " ").title() for name in ROWS[0]], *ROWS[1:]]),
    "two files joined": joined("\t", [*ROWS[:5], ROWS[0], *ROWS[5:]]),
    "totals": joined("\t", [*ROWS, ["Total", *ROWS[1][1:]]]),
    "utf-16": joined().encode("utf-16"),
    "gzip": gzip.compress(joined().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_table(tmp_path, form):
    assert_same_table(read(tmp_path, FORMS[form])[0], TABLE)


def test_a_real_workbook_is_known_by_its_content(tmp_path):
    table, notes = read(tmp_path, workbook(), "Measurements.xls")
    assert list(table) == list(TABLE) and "'data' was read" in notes[0].message
    np.testing.assert_allclose(table["BJD_TDB"], TABLE["BJD_TDB"], rtol=1e-15)


def test_a_code_page_is_noted(tmp_path):
    table, notes = read(tmp_path, joined().replace("wasp", "étoile").encode("cp1252"))
    assert table["Label"][0] == "étoile 135_000.fits" and "Windows-1252" in notes[0].message


def test_spoilt_cells_are_unknown_and_named(tmp_path):
    text = (
        "JD_UTC;rel_flux_T1\n2458000,5;1 234,5\n2458000,6;#DIV/0!\n2458000,7;−1.234,5\n2458000,8;"
    )
    table, notes = read(tmp_path, text)
    np.testing.assert_array_equal(table["rel_flux_T1"], [1234.5, np.nan, -1234.5, np.nan])
    assert "line 3, '#DIV/0!' in rel_flux_T1" in notes[0].message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        ("JD_UTC\tflux\n", "no rows of numbers"),
        ("JD_UTC;flux\n2458000;1,234\n2458001;1,250\n", "decimals or thousands"),
        (commas(joined(",")), "decimal commas"),
        (joined("\t", [row[3:9] for row in ROWS[1:]]), "no header"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Excel 97"),
        (b"PK\x03\x04 not a workbook", "not a readable Excel"),
        (gzip.compress(joined().encode())[:200], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.txt: .*{cause}"):
        read(tmp_path, content)


FOREIGN = {
    "EXOTIC": "# FINAL TIMESERIES OF X b\n# BJD_TDB,Orbital Phase,Flux,Uncertainty,Model,Airmass\n"
    + curve(", ", [[t, 0.1, f, e, 1.0, 1.2] for t, f, e in CURVE]),
    "EXOTIC flux": "BJD,Norm Flux,Norm Err,AM\n" + curve(",", [[*row, 1.2] for row in CURVE]),
    "AAVSO": "#TYPE=EXOPLANET\n#DATE_TYPE=BJD_TDB\n#PRIORS=a=1,b=2,c=3\n#DATE,DIFF,ERR\n"
    + curve(","),
    "IPAC": "\\STAR = 'X'\n|bjd|flux|flux_err|\n|double|double|double|\n" + curve(" "),
    "offset": "BJD - 2457000;flux;flux_err\n" + curve(";", CURVE - [2457000, 0, 0]),
    "ECSV": "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: bjd, datatype: float64}\nbjd flux sigma\n"
    + curve(" "),
}


@pytest.mark.parametrize("program", FOREIGN)
def test_other_programs_get_the_standard_columns(tmp_path, program):
    table, _ = read(tmp_path, FOREIGN[program])
    found = [table[name] for name in ("BJD_TDB", "rel_flux_T1", "rel_flux_err_T1")]
    np.testing.assert_allclose(np.transpose(found), CURVE, rtol=1e-15)


@pytest.mark.parametrize("title", ["", "My transit of 23 April\n"])
def test_bare_columns_are_time_flux_and_error_in_no_stated_scale(tmp_path, title):
    table, _ = read(tmp_path, title + curve(" "))
    _, column, scale, findings = best_times(table)
    assert scale == UNSTATED and "time scale" in findings[0].message
    found = [table[name] for name in (column, "rel_flux_T1", "rel_flux_err_T1")]
    np.testing.assert_array_equal(np.transpose(found), CURVE)


def test_hops_times_move_from_the_start_to_the_middle_of_the_exposure(tmp_path):
    (tmp_path / "ExoClock_info.txt").write_text("Planet: X\nExposure time in seconds: 120.0\n")
    rows = np.column_stack([TABLE["JD_UTC"] - 60 / 86400, CURVE[:, 1:]])
    table, column, scale, _ = best_times(
        read(tmp_path, curve(" ", rows), "PHOTOMETRY_GAUSS.txt")[0]
    )
    assert scale == "JD_UTC"
    np.testing.assert_allclose(table[column], TABLE["JD_UTC"], rtol=0, atol=1e-8)


def test_magnitudes_become_flux(tmp_path):
    table, _ = read(tmp_path, "HJD mag err\n2458000.1 10 .01\n2458000.2 10 .01\n2458000.3 12.5 .01")
    np.testing.assert_allclose(table["rel_flux_T1"], [1, 1, 0.1])
    np.testing.assert_allclose(table["rel_flux_err_T1"][0], 0.00921, rtol=1e-3)


def tess_file(path):
    time, flux, error = CURVE.T
    columns = {"TIME": time - 2457000, "SAP_FLUX": flux * 2, "PDCSAP_FLUX": flux}
    columns |= {"PDCSAP_FLUX_ERR": error, "QUALITY": np.arange(12) // 11, "FLUX": np.ones((12, 3))}
    hdu = fits.table_to_hdu(AstropyTable(columns))
    hdu.header.update(BJDREFI=2457000, BJDREFF=0.0, TIMESYS="TDB", RA_OBJ=30.0, DEC_OBJ=-5.0)
    hdu.writeto(path)
    return path


def test_a_tess_light_curve(tmp_path):
    table, notes = read_table(tess_file(tmp_path / "lc.fits"))
    np.testing.assert_array_equal(table["BJD_TDB"], CURVE[:, 0])
    np.testing.assert_array_equal(table["rel_flux_T1"], [*CURVE[:11, 1], np.nan])
    assert table["RAOBJ2K"][0] == 2 and any("QUALITY" in note.message for note in notes)
    fits.writeto(tmp_path / "frame.fits", np.zeros((4, 4)))
    assert holds_fits_table(tmp_path / "lc.fits") and not holds_fits_table(tmp_path / "frame.fits")
    with pytest.raises(InputError, match="holds no table"):
        read_table(tmp_path / "frame.fits")


def test_a_tile_compressed_table(tmp_path):
    shuffled = [column.astype(">f8").view("u1").reshape(-1, 8).T.tobytes() for column in CURVE.T]
    names = ("BJD_TDB", "rel_flux_T1", "rel_flux_err_T1")
    hdu = fits.BinTableHDU.from_columns(
        [
            fits.Column(name, "1PB()", array=[np.frombuffer(gzip.compress(raw), "u1")])
            for name, raw in zip(names, shuffled, strict=True)
        ]
    )
    hdu.header.update(ZTABLE=True, ZNAXIS1=24, ZNAXIS2=12, ZFORM1="1D", ZFORM2="D", ZFORM3="D")
    hdu.writeto(tmp_path / "t.fits.fz")
    assert_same_table(read_table(tmp_path / "t.fits.fz")[0], {name: TABLE[name] for name in names})


AWKWARD = TABLE | {
    "Label": np.array(["=1+1", "a;b", '"q"', "-x", "#1", "'", "é", "'=y", "7", "a b", "@", "nan"]),
    "odd": np.array([np.nan, np.inf, -np.inf, 1e-30, -0.5, 1e22, 10, 0, 100.05, 1, 2, 3]),
}


@pytest.mark.parametrize("suffix", [".tbl", ".csv", ".fits"])
def test_what_is_written_reads_back_exactly(tmp_path, suffix):
    write_table(tmp_path / f"t{suffix}", AWKWARD)
    assert_same_table(read_table(tmp_path / f"t{suffix}")[0], AWKWARD)


def test_a_wide_fits_table_continues_in_further_extensions(tmp_path):
    wide = TABLE | {f"c{number}": np.full(12, float(number)) for number in range(1000)}
    write_table(tmp_path / "t.fits", wide)
    assert fits.getheader(tmp_path / "t.fits", 2)["AIJ_XTRC"]
    assert_same_table(read_table(tmp_path / "t.fits")[0], wide)


def test_the_layout_is_the_one_that_astroimagej_reads(tmp_path):
    write_table(tmp_path / "t.tbl", {"Label": np.array(["a\tb\nc"]), "x": np.array([np.nan])})
    assert (tmp_path / "t.tbl").read_text("utf-8") == " \tLabel\tx\n1\ta?b?c\tNaN\n"
    write_subset(tmp_path / "t.dat", {"x": np.array([np.nan, 1 / 3]), "y": np.ones(2)})
    expected = "#\tx\ty\n1\t\t1.000000\n2\t0.333333\t1.000000\n"
    assert (tmp_path / "t.dat").read_text("utf-8") == expected
    assert list(read_table(tmp_path / "t.dat")[0]) == ["x", "y"]
    for extras, text in ((("headings", "hash"), "#y\n"), (("headings",), "y\n"), ((), "")):
        write_subset(tmp_path / "t.dat", {"y": np.ones(1)}, extras)
        assert (tmp_path / "t.dat").read_text("utf-8") == f"{text}1.000000\n"


def test_no_cell_of_a_csv_is_a_formula(tmp_path):
    write_csv(tmp_path / "t.csv", AWKWARD)
    with (tmp_path / "t.csv").open(encoding="utf-8") as file:
        assert not [row for row in csv.reader(file) if row[0].startswith(tuple("=+-@#"))]
    assert_same_table(read_table(tmp_path / "t.csv")[0], AWKWARD)


def test_astropy_reads_our_ecsv(tmp_path):
    write_ecsv(tmp_path / "t.ecsv", TABLE, {"note": "two\nlines: é"})
    theirs = AstropyTable.read(tmp_path / "t.ecsv")
    assert theirs.meta["note"] == "two\nlines: é"
    assert_same_table({name: np.asarray(theirs[name]) for name in theirs.colnames}, TABLE)


def test_bombs_and_vast_claims_are_refused(tmp_path):
    with pytest.raises(InputError, match="unpacks to more than"):
        read(tmp_path, gzip.compress(bytes(2**20), 9) * 200)
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=6) as bomb:
        bomb.writestr("xl/sharedStrings.xml", bytes(9 * 2**20))
    with pytest.raises(InputError, match="unpacks to more than"):
        read(tmp_path, out.getvalue())
    with pytest.raises(InputError, match="rows"):
        read(tmp_path, "1\n" * (size_limits.MAX_ROWS + 2000))
    with pytest.raises(InputError, match="rows"):
        next(split_rows("time,flux\n" + "1,2\n" * (size_limits.MAX_ROWS + 1)))
    assert next(split_rows("# made today\ntime,flux\n" + "1,2\n" * size_limits.MAX_ROWS)).comment
    with pytest.raises(InputError, match="shorter than the header"):
        read(tmp_path, ",".join(f"flux{n}" for n in range(20000)) + "\n1,2" * 1000)
    whole = tess_file(tmp_path / "lc.fits").read_bytes()
    for rows, cause in ((10**12, "limit"), (10**5, "ends before")):
        claim = re.sub(rb"NAXIS2  = +12", b"NAXIS2  = %20d" % rows, whole)
        with pytest.raises(InputError, match=cause):
            read(tmp_path, claim)


PIECES = [
    "JD_UTC",
    "Label",
    "flux",
    "mag",
    "time",
    "2458000.5",
    "1,5",
    "1e999",
    "nan",
    "0",
    "12:30",
]
PIECES += [*'\t\t,; \n\n\n#"-=', "BJDREFI=", "2020-01-01T10:00", "BJD_TDB", "RA_T1", "DEC_T1"]


@given(st.one_of(st.binary(), st.lists(st.sampled_from(PIECES), max_size=60).map("".join)))
def test_no_text_raises_anything_but_an_input_error(tmp_path_factory, content):
    with suppress(InputError):
        table, _ = read(tmp_path_factory.getbasetemp(), content)
        assert len({len(values) for values in table.values()}) == 1
        best_times(table)


@given(st.lists(st.tuples(st.integers(0, 6500), st.sampled_from(b"09-.' A\xff\x00")), max_size=30))
def test_no_damage_to_a_fits_table_raises_anything_else(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "whole.fits"
    data = bytearray((path if path.exists() else tess_file(path)).read_bytes())
    for at, byte in changes:
        data[at] = byte
    with suppress(InputError):
        assert read(path.parent, bytes(data))[0]


def test_real_tables_keep_every_value_and_their_relative_flux(data, tmp_path):
    paths = [*data.glob("tables/*/*.tbl"), *data.glob("tables/*/*.xls")]
    assert len(paths) >= 7
    for path in paths:
        table, notes = read_table(path)
        assert not notes
        write_table(tmp_path / "again.tbl", table)
        assert_same_table(read_table(tmp_path / "again.tbl")[0], table)
        ours = with_ensemble(table)["rel_flux_T1"]
        np.testing.assert_allclose(ours, table["rel_flux_T1"], rtol=0, atol=5.01e-7)


def test_an_astroimagej_table_without_its_header_is_known_by_its_numbers(tmp_path):
    table, notes = read(tmp_path, joined("\t", ROWS[1:]))
    assert "no header" in notes[0].message and notes[0].level == "warning"
    bare = "".join(
        f"{2459000.5 + i / 99:.5f} 1.00{i % 3} 0.002 {1.2 + i / 99}\n" for i in range(30)
    )
    assert [n.level for n in read(tmp_path, bare)[1] if n.code == "no-header"] == ["note"]
    for name in ("JD_UTC", "BJD_TDB", "AIRMASS", "rel_flux_T1", "rel_flux_err_T1"):
        np.testing.assert_array_equal(table[name], TABLE[name])


@pytest.mark.parametrize("name", ["t.fits", "t.ecsv"])
@pytest.mark.parametrize(("scale", "column"), [("tdb", "BJD_TDB"), ("utc", "JD_UTC")])
def test_astropy_times_keep_their_scale(tmp_path, name, scale, column):
    time = Time(CURVE[:, 0], format="jd", scale=scale)
    AstropyTable({"time": time, "flux": CURVE[:, 1]}).write(tmp_path / name)
    np.testing.assert_array_equal(read_table(tmp_path / name)[0][column], CURVE[:, 0])


def test_numbers_are_written_with_their_shortest_exact_digits(tmp_path):
    rng = np.random.default_rng(3)
    odd = [0.0, -0.0, 10.0, 1.05, 100.01, np.nan, np.inf, -np.inf, 2460000.5, 1e22, 1e-7]
    values = rng.choice([*odd, *rng.normal(0, 1e4, 20)], (40, 2000))
    table = {f"c{n}": column for n, column in enumerate(values)}
    table["c7"] = np.array(["a, b"] * 2000)
    write_table(tmp_path / "t.csv", table)
    rows = [
        line.split(",")[1:] for line in (tmp_path / "t.csv").read_text("utf-8").splitlines()[1:]
    ]
    assert {row.pop(7) for row in rows} == {"a; b"}
    np.testing.assert_array_equal(np.array(rows, float).T, np.delete(values, 7, axis=0))
    cells = {cell for row in rows for cell in row}
    assert {"0", "10", "1.05", "NaN", "Infinity", "-Infinity", "2460000.5"} <= cells
