"""Where the user's own settings, data and cache live."""

import re
from pathlib import Path

import platformdirs

from nightcurve.engine.common.errors import InputError


def config_dir() -> Path:
    return platformdirs.user_config_path("nightcurve")


def data_dir() -> Path:
    return platformdirs.user_data_path("nightcurve")


def cache_dir() -> Path:
    return platformdirs.user_cache_path("nightcurve")


def named_file(folder: str, name: str) -> Path:
    """A TOML file given by its path, or by a name in one of the user's settings folders."""
    if name.lower().endswith(".toml") or "/" in name:
        return Path(name).expanduser()
    if not re.fullmatch(r"\w[\w .+-]{0,80}", name):
        raise InputError(f"{name!r} cannot be a name. Use letters, digits, spaces and dashes.")
    return config_dir() / folder / f"{name}.toml"
