import numpy as np
import pytest
from astropy.io import fits


@pytest.fixture
def frames(tmp_path):
    for n in (1, 2):
        header = fits.Header({"OBJECT": "[b]M 13", "EXPTIME": 5.0, "OLD": n})
        fits.writeto(tmp_path / f"f{n}.fits", np.full((4, 4), n, np.int16), header)
    return tmp_path


def test_a_header_is_printed_as_text(run, frames):
    path = frames / "f1.fits"
    path.write_bytes(path.read_bytes().replace(b"M 13", b"\x1b[2J"))
    lines = run("header", path).out.splitlines()
    assert lines[0].startswith("SIMPLE") and lines[-1] == "END"
    assert "OBJECT  = '[b]?[2J '" in lines


def test_cards_are_found_across_a_stack(run, frames):
    listed = run("header", frames, "--get", "old", "--json").json["frames"]
    assert [frame["cards"][0]["value"] for frame in listed] == [1, 2]
    assert run("header", frames / "f1.fits", "--find", "m 13").out.startswith("OBJECT")


def test_one_change_across_a_stack(run, frames):
    edits = ["--set", "OBJECT=M 4", "--rename", "OLD=NEW", "--comment", "NEW=why"]
    assert run("header", frames, *edits, "--delete", "exptime", "--annotate", "2,3,a, b").code == 0
    pixels, header = fits.getdata(frames / "f2.fits", header=True)
    assert (header["OBJECT"], header["NEW"], header.comments["NEW"]) == ("M 4", 2, "why")
    assert "EXPTIME" not in header and header.comments["ANNOTATE"] == "a, b"
    assert (pixels == 2).all()


def test_copies_and_text_leave_the_original(run, frames):
    path = frames / "f1.fits"
    before = path.read_bytes()
    run("header", path, "--set", "EXPTIME=9", "--out", frames / "copy.fits")
    run("header", path, "--out", frames / "header.txt")
    assert run("header", path, "--out", path).code == 2
    assert path.read_bytes() == before
    assert fits.getval(frames / "copy.fits", "EXPTIME") == 9
    assert "EXPTIME" in (frames / "header.txt").read_text("utf-8")


@pytest.mark.parametrize("edit", ["EXPTIME=long", "BITPIX=8", "OBJECT"])
def test_a_bad_edit_gets_one_message(run, frames, edit):
    ran = run("header", frames, "--set", edit)
    assert ran.code == 2 and ran.err.count("\n") == 1
