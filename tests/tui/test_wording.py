import pytest

from nightcurve.tui.wording import in_screen_terms
from tests.reference_page import all_kinds


@pytest.mark.parametrize(
    ("text", "screen", "table", "expected"),
    [
        ("Give --gain for errors.", "curve", False, "Give Gain (screen 1) for errors."),
        ("Give --gain.", "setup", False, "Give Gain."),
        ('Give --coords "RA DEC".', "fit", True, "Give RA and Dec (a on screen 5)."),
        ("It needs: AAVSO code (--obscode).", "export", False, "It needs: AAVSO code."),
        ("Choose with --filter.", "export", False, "Choose with Filter."),
        ("For `reduce --apertures` a--gain --odd", "curve", False, None),
    ],
)
def test_flags_become_the_names_of_fields(text, screen, table, expected):
    assert in_screen_terms(text, screen, table) == (expected or text)


def test_no_remedy_sends_a_user_of_the_screens_to_a_flag():
    with_flags = [kind("") for kind in all_kinds() if kind.settings]
    assert len(with_flags) > 50
    for found in with_flags:
        assert any("--" not in in_screen_terms(found, on) for on in ("fit", "campaign")), found
