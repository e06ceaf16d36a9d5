"""The updater, against a local git repository whose package builds with no network."""

import importlib.util
import json
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from nightcurve.engine.common import updates
from nightcurve.engine.common.errors import InputError
from tests.systems import not_on_windows

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")

PROJECT = '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n'
BACKEND = """
import zipfile

def build_wheel(folder, *_, **__):
    version = open("VERSION").read()
    name, info = f"nightcurve-{version}-py3-none-any.whl", f"nightcurve-{version}.dist-info"
    with zipfile.ZipFile(f"{folder}/{name}", "w") as wheel:
        metadata = f"Metadata-Version: 2.1\\nName: nightcurve\\nVersion: {version}"
        wheel.writestr(f"{info}/METADATA", metadata)
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true")
        wheel.writestr(f"{info}/RECORD", "")
    return name
"""


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a repository")

    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        subprocess.run(["git", *identity, *arguments], cwd=folder, check=True, capture_output=True)

    git("init")
    (folder / "pyproject.toml").write_text(PROJECT)
    (folder / "backend.py").write_text(BACKEND)
    for version in ("7.9.0", "7.10.0"):
        (folder / "VERSION").write_text(version)
        git("add", ".")
        git("commit", "-m", "Change the version")
        git("tag", "-a", f"v{version}", "-m", f"Notes of {version}\n\nSecond \x1b[2Jparagraph")
    git("tag", "not-a-release")
    git("commit", "--allow-empty", "-m", "Work in progress")
    return folder


def test_releases_are_listed_newest_first_with_their_notes(repository, run):
    releases = run("update", "--source", repository, "--json").json["releases"]
    assert [release["version"] for release in releases] == ["7.10.0", "7.9.0", "head"]
    text = run("update", "--source", repository.as_uri()).out
    assert "Notes of 7.9.0\n  Second ?[2Jparagraph" in text and "A newer release" in text


@pytest.mark.skipif(not importlib.util.find_spec("pip"), reason="pip is not installed")
@not_on_windows("such layout of an environment")
def test_the_chosen_release_is_installed_and_remembers_its_source(
    repository, run, tmp_path, monkeypatch
):
    venv.create(tmp_path, symlinks=True)
    pip = Path(importlib.util.find_spec("pip").origin).parent
    (next(tmp_path.glob("lib/*/site-packages")) / "pip").symlink_to(pip)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "bin/python"))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert run("update", "7.9.0", "--source", repository, "--json").json["installed"]
    (record,) = tmp_path.glob("lib/*/site-packages/nightcurve-7.9.0.dist-info/direct_url.json")
    source = updates.source_from_record(json.loads(record.read_text("utf-8")))
    monkeypatch.setattr(updates, "installed_source", lambda: source)
    assert run("update", "latest", "--json").json["installed"]
    assert [path.name for path in record.parents[1].glob("night*")] == [
        "nightcurve-7.10.0.dist-info"
    ]


def test_a_working_copy_is_left_alone_and_the_command_is_printed(repository, run, monkeypatch):
    record = {"url": repository.as_uri(), "dir_info": {"editable": True}}
    monkeypatch.setattr(updates, "installed_source", lambda: updates.source_from_record(record))
    ran = run("update", "v7.9.0")
    assert ran.code == 1 and f"git -C '{repository}' checkout " in ran.out
    assert (repository / "VERSION").read_text("utf-8") == "7.10.0"


@pytest.mark.parametrize(
    ("marker", "tool"), [("uv-receipt.toml", "uv tool"), ("pipx_metadata.json", "pipx")]
)
def test_each_installer_is_given_the_source_in_full(marker, tool, run, tmp_path, monkeypatch):
    for name in (marker, "nightcurve-1.2-py3-none-any.whl", "nightcurve-1.10-py3-none-any.whl"):
        (tmp_path / name).touch()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    command = run("update", "latest", "--source", tmp_path, "--dry-run", "--json").json["command"]
    wheel = (tmp_path / "nightcurve-1.10-py3-none-any.whl").as_uri()
    assert command == f"{tool} install --force 'nightcurve @ {wheel}'"


def test_with_no_recorded_source_no_index_is_tried():
    with pytest.raises(InputError, match="--source"):
        updates.source_from_record({})


def test_a_wrong_version_or_source_is_one_message(repository, run, tmp_path):
    assert "latest, 7.10.0, 7.9.0, head" in run("update", "3", "--source", repository).err
    ran = run("update", "--source", tmp_path)
    assert ran.code == 2 and "No releases could be read" in ran.err
