"""The naming rules of docs/architecture.md, and what every finding and command must have."""

import ast
import re
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.io import fits

import nightcurve
from nightcurve import api
from nightcurve.cli.main import COMMANDS, cli
from tests.reference_page import all_kinds

FILES = sorted(Path(nightcurve.__file__).parent.rglob("*.py"))
CLASSES = [
    node
    for path in FILES
    for node in ast.parse(path.read_text("utf-8")).body
    if isinstance(node, ast.ClassDef)
]


def repeated(names):
    return {name for name, count in Counter(names).items() if count > 1}


def test_names_occur_once():
    assert repeated(path.name for path in FILES) == {"__init__.py", "settings.py", "page.py"}
    assert repeated(node.name for node in CLASSES) == set()


def test_no_class_has_more_than_70_methods():
    ours = {node.name: node for node in CLASSES}

    def methods(node):
        bases = (ours[base.id] for base in node.bases if getattr(base, "id", "") in ours)
        own = {
            part.name
            for part in node.body
            if isinstance(part, ast.FunctionDef | ast.AsyncFunctionDef)
        }
        return own.union(*map(methods, bases))

    assert [name for name, node in ours.items() if len(methods(node)) > 70] == []


def test_codes_are_distinct_and_remedies_name_real_flags():
    commands = [cli.get_command(None, name) for name in COMMANDS]
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    kinds = all_kinds()
    assert repeated(kind.code for kind in kinds) == set()
    for kind in kinds:
        assert re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", kind.code)
        assert set(kind.settings) <= flags, kind.code
        assert all(flag in kind("Seen.").message for flag in kind.settings), kind.code


def test_json_has_findings_and_keeps_the_warnings(run, tmp_path):
    fits.writeto(tmp_path / "bare.fits", np.zeros((20, 20), np.int16))
    result = run("info", tmp_path / "bare.fits", "--json").json
    [finding] = result["findings"]
    assert (finding["code"], finding["level"]) == ("no-time", "warning")
    assert result["warnings"] == [finding["message"]] and "--keyword-map" in finding["message"]
    assert api.info(tmp_path / "bare.fits")["findings"] == [finding]
