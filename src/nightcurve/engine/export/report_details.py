"""Remembering report details: the observer's for every night, an observation's with its data."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nightcurve.engine.common.errors import check_format
from nightcurve.engine.common.fingerprints import short_hash
from nightcurve.engine.common.schema import from_mapping, to_mapping
from nightcurve.engine.common.toml_files import read_toml, write_toml
from nightcurve.engine.common.user_folders import config_dir, data_dir
from nightcurve.engine.formats.settings import ReportSettings

_FORMAT = 1


def load_details(source: Path | None) -> ReportSettings:
    """What was remembered for a night's folder or a table."""
    settings = _load(_observer_file())
    if source is None:
        return settings
    return replace(settings, observation=_load(_observation_file(source)).observation)


def save_details(source: Path | None, settings: ReportSettings) -> None:
    before, sections = load_details(source), to_mapping(settings)
    observation = sections.pop("observation")
    if (settings.observer, settings.save_all) != (before.observer, before.save_all):
        write_toml(_observer_file(), {"format": _FORMAT, **sections})
    if source is not None and settings.observation != before.observation:
        write_toml(_observation_file(source), {"format": _FORMAT, "observation": observation})


def _observer_file() -> Path:
    return config_dir() / "observer.toml"


def _observation_file(source: Path) -> Path:
    if source.is_dir():
        return source / "report.toml"
    return data_dir() / "reports" / f"{short_hash(source.resolve(), 16)}.toml"


def _load(path: Path) -> ReportSettings:
    sections: dict[str, Any] = read_toml(path) if path.is_file() else {}
    check_format(path, sections.pop("format", _FORMAT), _FORMAT)
    return from_mapping(ReportSettings, sections, path)
