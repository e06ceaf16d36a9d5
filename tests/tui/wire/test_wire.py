import re

import numpy as np
import pyte
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightcurve.tui.graphics import AnswerFilter, Terminal, detect_graphics
from nightcurve.tui.terminal.cell_buffer import PICTURE_CELL, Mirror, move_to
from nightcurve.tui.terminal.pace import SLOW_LINK, WINDOW, Pace
from nightcurve.tui.terminal.picture import Picture, take_picture_changes
from nightcurve.tui.terminal.sixel import encode_sixel

STYLES = ["", "1", "7;31", "38;2;1;2;3;48;5;17", "4;48;2;8;8;8", "38;5;200", "97;44"]
writes = st.tuples(
    st.integers(0, 18), st.integers(0, 2), st.sampled_from(STYLES), st.text("ab ▀é", max_size=12)
)


def looks(screen):
    cells = [screen.buffer[row][column] for row in range(3) for column in range(30)]
    plain_blank = [c.data == " " and not (c.reverse or c.underscore) for c in cells]
    return [c.bg if blank else c for c, blank in zip(cells, plain_blank, strict=True)]


@given(st.lists(st.lists(writes, max_size=6), max_size=6))
def test_the_mirror_shows_what_textual_wrote(updates):
    direct, mirrored, mirror = pyte.Screen(30, 3), pyte.Screen(30, 3), Mirror()
    for update in updates:
        output = "".join(f"{move_to(x, y)}\x1b[{pen}m{text}\x1b[0m" for x, y, pen, text in update)
        pyte.Stream(direct).feed(output)
        mirror.feed(output)
        pyte.Stream(mirrored).feed(mirror.take_changes(30, 3))
        assert looks(mirrored) == looks(direct)


def test_only_what_changed_is_sent():
    mirror = Mirror()
    mirror.feed(move_to(0, 0) + "漢字 and the rest\a")
    assert "漢字 and" in mirror.take_changes(80, 24)
    assert mirror.take_others() == "\a"
    mirror.feed(move_to(0, 0) + "漢字 and the rest")
    assert mirror.take_changes(80, 24) == ""
    mirror.feed(move_to(0, 0) + "漢字 and the best")
    assert mirror.take_changes(80, 24) == move_to(13, 0) + "b"


def decode_sixel(text):
    width, height, body = re.fullmatch(r'\x1bP0;1q"1;1;(\d+);(\d+)(.*)\x1b\\', text).groups()
    dots, x, y, ink = np.full((int(height), int(width)), -1), 0, 0, 0
    for colour, repeat, sign in re.findall(r"#(\d+)[;\d]*|(?:!(\d+))?([?-~$-])", body):
        if colour:
            ink = int(colour)
        elif sign in "$-":
            x, y = 0, y + 6 * (sign == "-")
        else:
            for bit in range(6):
                if (ord(sign) - 63) >> bit & 1:
                    dots[y + bit, x : x + int(repeat or 1)] = ink
            x += int(repeat or 1)
    return dots


@given(st.integers(1, 20), st.integers(1, 9), st.integers(0, 99))
def test_sixel_round_trip(height, width, seed):
    dots = np.random.default_rng(seed).integers(0, 3, (height, width), np.uint8).repeat(3, axis=1)
    assert np.array_equal(decode_sixel(encode_sixel(dots, [(0, 0, 0)] * 3)), dots)


def test_a_picture_is_patched_where_it_changed_or_was_covered():
    mirror, dots = Mirror(), np.zeros((24, 40), np.uint8)
    first = Picture(0, 1, (4, 8), dots, ((0, 0, 0), (255, 255, 255)))
    mirror.feed("".join(move_to(0, row) + PICTURE_CELL * 10 for row in (1, 2, 3)))
    assert '"1;1;40;24' in take_picture_changes(mirror, first, None)
    assert take_picture_changes(mirror, first, first) + mirror.take_changes(10, 5) == ""

    second = Picture(0, 1, (4, 8), dots.copy(), first.colours)
    second.dots[9, 21] = 1
    assert take_picture_changes(mirror, second, first).startswith(
        move_to(5, 2) + '\x1bP0;1q"1;1;4;8'
    )

    mirror.feed(move_to(2, 1) + "T1")
    assert take_picture_changes(mirror, second, second) == ""
    assert mirror.take_changes(10, 5).endswith("T1")
    mirror.feed(move_to(2, 1) + PICTURE_CELL * 2)
    assert '"1;1;8;8' in take_picture_changes(mirror, second, second)


ANSWERS = "a\x1b[0n\x1b[6;20;10t\x1b[A\x1b[?63;1;4;22c\x1b[?1;0;16S\x1b[?2;0;1000;900Sb"


@pytest.mark.parametrize("size", [1, 2, 5, 100])
def test_answers_never_become_keys_however_they_are_split(size):
    terminal = Terminal()
    answers = AnswerFilter(terminal)
    keys = "".join(answers.feed(ANSWERS[i : i + size]) for i in range(0, len(ANSWERS), size))
    assert keys == "a\x1b[Ab"
    assert terminal == Terminal(True, True, (10, 20), 16, (1000, 900), 1)
    assert answers.feed("\x1b") + answers.release() == "\x1b"


@pytest.mark.parametrize(
    ("sixel", "coloured", "environment", "expected"),
    [
        (True, True, {}, "sixel"),
        (True, True, {"TMUX": "x"}, "halfblock"),
        (True, True, {"TERM": "screen-256color"}, "halfblock"),
        (False, True, {"LANG": "en_GB.UTF-8"}, "halfblock"),
        (False, True, {"LANG": "de_DE.ISO-8859-1"}, "plain"),
        (False, False, {}, "plain"),
    ],
)
def test_detection(sixel, coloured, environment, expected):
    assert detect_graphics(Terminal(sixel=sixel, cell=(8, 16)), coloured, environment) == expected


def test_paints_wait_for_the_terminal_but_not_for_ever():
    pace = Pace()
    pace.answered(0)
    pace.sent(4 * WINDOW, 0, assume_slow=False)
    assert pace.delay(0.1) > 1
    pace.answered(0.2)
    assert pace.delay(0.2) == 0
    pace.sent(2 * WINDOW, 0.2, assume_slow=False)
    assert pace.delay(0.3) > 0 == pace.delay(0.6)
    pace.sent(4 * WINDOW, 1, assume_slow=False)
    assert pace.delay(60) == 0
    assert not pace.answering


def test_without_answers_a_held_key_is_paced_as_for_a_slow_link():
    pace = Pace()
    pace.sent(2 * SLOW_LINK, 0, assume_slow=True)
    pace.keyed(0)
    assert pace.delay(0) == 0
    waits = []
    for tick in range(1, 60):
        pace.keyed(tick / 30)
        waits.append(pace.delay(tick / 30))
    assert all(waits[2:45]) and not any(waits[50:])
