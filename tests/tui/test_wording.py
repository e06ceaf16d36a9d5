import ast
import pickle
import re
from pathlib import Path

import pytest

import nightcurve.engine
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.night.settings import NightSettings, check_settings
from nightcurve.tui.wording import in_screen_terms, log_in_screen_terms
from tests.reference_page import all_kinds


@pytest.mark.parametrize(
    ("flag", "screen", "table", "field"),
    [
        ("--gain", "curve", False, "Gain (screen 1)"),
        ("--gain", "setup", False, "Gain"),
        ('--coords "RA DEC"', "fit", True, "RA and Dec (a on screen 5)"),
        ("--filter", "export", False, "Filter"),
        ("--odd", "curve", False, "--odd"),
    ],
)
def test_an_error_names_a_flag_in_a_command_and_a_field_on_a_screen(flag, screen, table, field):
    error = InputError("{a} --gain.fits is odd.", "Give {}.", (flag,)).within("night")
    error = pickle.loads(pickle.dumps(error))  # as it comes back from a worker
    assert str(error) == f"night: {{a}} --gain.fits is odd. Give {flag}."
    assert (
        in_screen_terms(error, screen, table) == f"night: {{a}} --gain.fits is odd. Give {field}."
    )


def test_no_remedy_sends_a_user_of_the_screens_to_a_flag():
    with_flags = [kind("") for kind in all_kinds() if kind.settings]
    assert len(with_flags) > 50
    for found in with_flags:
        for screen in ("fit", "campaign", "export"):
            assert "--" not in in_screen_terms(found, screen), found
        assert "--" not in log_in_screen_terms(found.line, "setup"), found
    command = "Run `nightcurve reduce --gain 2` on a --gain.fits."
    assert log_in_screen_terms(command, "setup") == command


def test_no_error_that_a_screen_can_show_has_a_flag_in_its_text():
    """A quoted command may have flags, and so may the packages that only commands call."""
    untyped = []
    for path in Path(nightcurve.engine.__file__).parent.rglob("*.py"):
        if {"batch", "logbook", "astrometry", "updates.py"} & set(path.parts[-3:]):
            continue
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source)) if "--" in source else ():
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "InputError":
                text = re.sub(r"`[^`]*`", "", ast.unparse(node.args[0]))
                untyped += [(path.name, flag) for flag in re.findall(r"--(?!out)[a-z-]+", text)]
    assert untyped == []


@pytest.mark.parametrize("name", ["TrES-1 b", "HD 189733", "51 Peg"])
def test_a_name_in_place_of_coordinates_is_told_where_it_goes(name):
    with pytest.raises(InputError) as refused:
        check_settings(set_path(NightSettings(), "target.coords", name))
    assert "A name goes in Target;" in in_screen_terms(refused.value, "setup")
