import codecs

import pytest

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.text import plain, read_text

TEXT = "name = 'Zoë'\nradius = 5\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(TEXT.encode(name) for name in ("utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"\x89PNG\r\n\x00\x00\x01IHDR", "not a text"), (b"a" * 2**21, "over 1 MB")],
    ids=["binary", "large"],
)
def test_binary_and_oversized_files_are_refused(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", limit=2**20)


def test_control_characters_cannot_reach_a_terminal():
    assert plain("a\x1b]52;c\x07\nb\u202e") == "a?]52;c??b?"
