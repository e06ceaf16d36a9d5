import gzip
import shutil

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.frames import cards as edit
from nightcurve.engine.frames.header_edit import edit_files, read_cards, save_cards

PIXELS = np.random.default_rng(1).integers(0, 65535, (30, 40)).astype(np.uint16)
HEADER = {"EXPTIME": 30.0, "OBJECT": "HAT-P-32", "COOLED": True, "FOCUS": 12}


def write(path, layout="primary"):
    header = fits.Header(HEADER)
    units = {
        "primary": [fits.PrimaryHDU(PIXELS, header)],
        "extension": [fits.PrimaryHDU(header=header), fits.ImageHDU(PIXELS)],
        "tiles": [fits.PrimaryHDU(), fits.CompImageHDU(PIXELS, header)],
    }[layout]
    fits.HDUList([*units, fits.ImageHDU(np.arange(5.0), name="LAST")]).writeto(path)
    return path


@pytest.mark.parametrize(
    ("name", "layout", "unit"),
    [
        ("a.fits", "primary", 0),
        ("a.fits", "extension", 0),
        ("a.fits.fz", "tiles", 1),
        ("a.fits.gz", "primary", 0),
        ("a.fits.bz2", "extension", 0),
    ],
)
def test_an_edit_that_grows_the_header_changes_no_pixel(tmp_path, name, layout, unit):
    path = write(tmp_path / name, layout)
    cards = edit.set_keyword(read_cards(path), "exptime", "45")
    for line in range(50):
        cards = edit.set_keyword(cards, "HISTORY", f"line {line}")
    save_cards(path, cards)
    with fits.open(path) as units:
        assert units[unit].header["EXPTIME"] == 45
        assert len(units[-2].header["HISTORY"]) == 50
        assert np.array_equal(units[-2].data, PIXELS)
        assert units["LAST"].data.tolist() == [0, 1, 2, 3, 4]


def test_saving_without_a_change_gives_the_same_bytes(tmp_path):
    path = write(tmp_path / "a.fits")
    raw = path.read_bytes().replace(b"'HAT-P-32'", b"'\x1b[2J\xe9 bad")
    path.write_bytes(raw)
    save_cards(path, read_cards(path), tmp_path / "b.fits.gz")
    assert gzip.decompress((tmp_path / "b.fits.gz").read_bytes()) == raw
    assert "\x1b" not in edit.cards_as_text(read_cards(path))


def test_an_interrupted_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = write(tmp_path / "a.fits")
    before = path.read_bytes()

    def interrupt(source, out):
        out.write(source.read(100))
        raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "copyfileobj", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save_cards(path, edit.set_keyword(read_cards(path), "OBJECT", "x"))
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("keyword", "text", "expected"),
    [
        ("OBJECT", "51", "51"),
        ("OBJECT", "'it''s'", "it's"),
        ("EXPTIME", "6", 6.0),
        ("FOCUS", "-3", -3),
        ("COOLED", "false", False),
        ("NEW", "1.5D2", 150.0),
        ("NEW", "'7'", "7"),
        ("NEW", "x" * 150, "x" * 150),
        ("A LONG NAME", "T", True),
    ],
)
def test_values_take_the_type_of_their_card(tmp_path, keyword, text, expected):
    path = write(tmp_path / "a.fits")
    save_cards(path, edit.set_keyword(read_cards(path), keyword, text))
    value = fits.getval(path, keyword)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("keyword", "text", "message"),
    [
        ("EXPTIME", "long", "is a number"),
        ("GAIN", "1,5", "is a number"),
        ("COOLED", "2", "T or F"),
        ("NAXIS1", "5", "cannot be changed"),
        ("BZERO", "0", "cannot be changed"),
        ("END", "", "cannot be changed"),
        ("OBJECT", "caf\xe9", "ASCII"),
        ("A=B", "1", "not a FITS keyword"),
    ],
)
def test_bad_edits_are_refused(tmp_path, keyword, text, message):
    with pytest.raises(InputError, match=message):
        edit.set_keyword(read_cards(write(tmp_path / "a.fits")), keyword, text)


def test_an_inserted_card_does_not_part_the_opening_cards(tmp_path):
    path = write(tmp_path / "a.fits")
    save_cards(path, edit.insert_card(read_cards(path), 0, edit.make_card("NEW", "1")))
    with fits.open(path) as units:
        units.verify("exception")
        assert units[0].header["NEW"] == 1


def test_a_stack_is_left_alone_if_one_frame_refuses(tmp_path):
    first, second = write(tmp_path / "a.fits"), write(tmp_path / "b.fits")
    fits.setval(second, "OBJECT", value=4)
    with pytest.raises(InputError, match=r"b\.fits"):
        edit_files([first, second], lambda cards: edit.set_keyword(cards, "OBJECT", "M 4"))
    assert fits.getval(first, "OBJECT") == "HAT-P-32"


@pytest.mark.parametrize("content", [b"", b"hello", b"SIMPLE  = T", b"\x1f\x8b\x08junk", b"BZh9"])
def test_files_that_are_not_fits_get_a_message(tmp_path, content):
    (tmp_path / "a.fits").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.fits"):
        read_cards(tmp_path / "a.fits")


@given(st.text(max_size=12), st.text(st.characters(min_codepoint=32, max_codepoint=127)))
def test_any_typing_gives_whole_cards_or_a_message(keyword, text):
    try:
        card = edit.make_card(keyword, text)
    except InputError:
        return
    assert len(card.image) % 80 == 0
    assert not card.locked
