"""`night.toml`, and settings saved by name. Imports no science, so a first screen can read it."""

import fcntl
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nightcurve.engine.common.errors import InputError, check_format
from nightcurve.engine.common.files import config_dir, data_dir, named_file
from nightcurve.engine.common.fingerprints import short_hash
from nightcurve.engine.common.schema import (
    describe,
    from_mapping,
    read_toml,
    to_mapping,
    write_toml,
)
from nightcurve.engine.night.settings import (
    FrameSettings,
    NightSettings,
    TargetSettings,
    with_absolute_paths,
)

FORMAT = 2  # `[analysis]` has changed since format 1; the settings have not
SETTINGS_FILE = "night.toml"


def is_night(path: Path) -> bool:
    return (path / SETTINGS_FILE).is_file()


def read_sections(path: Path) -> dict[str, Any]:
    sections = read_toml(path)
    if not sections:
        raise InputError(f"{path} holds no settings. Restore it, or remove it and start again.")
    check_format(path, sections.get("format", FORMAT), FORMAT)
    return sections


def read_settings(path: Path) -> NightSettings:
    """The reduction's settings from a TOML file. Relative paths start at the file's folder."""
    sections = read_sections(path)
    others = ("format", "analysis", "planet")
    if path.name == SETTINGS_FILE:
        sections = {name: sections[name] for name in describe(NightSettings) if name in sections}
    own = {name: value for name, value in sections.items() if name not in others}
    return with_absolute_paths(from_mapping(NightSettings, own, path), path.parent)


def update_sections(folder: Path, changed: Mapping[str, Any]) -> None:
    """Replace some sections of `night.toml`, keeping those that other processes wrote."""
    path = folder / SETTINGS_FILE
    folder.mkdir(parents=True, exist_ok=True)
    with _turn_to_write(folder):
        before = read_sections(path) if path.exists() else {}
        after = {"format": FORMAT, **before, **changed}
        if after != before:
            write_toml(path, after | {"format": FORMAT})


@contextmanager
def _turn_to_write(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot lock a folder
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def save_settings(folder: Path, settings: NightSettings) -> None:
    update_sections(folder, to_mapping(settings))


def default_out(source: str) -> tuple[Path, str]:
    """`nightcurve/` beside the frames or, with a note, a place in the user's data folder."""
    frames = Path(os.path.normpath(Path(source).expanduser().absolute()))
    frames = next(folder for folder in (frames, *frames.parents) if folder.is_dir())
    beside = frames / "nightcurve"
    # The mode bits count too: root may write anywhere, but a read-only archive is meant to be so.
    if is_night(beside) or (os.access(frames, os.W_OK) and frames.stat().st_mode & 0o222):
        return beside, ""
    out = data_dir() / "nights" / f"{frames.name}-{short_hash(frames, 8)}"
    return out, f"{frames} is read-only, so results go to {out}."


def saved_names() -> list[str]:
    return sorted(path.stem for path in (config_dir() / "settings").glob("[!.]*.toml"))


def for_other_frames(settings: NightSettings, source: str = "") -> NightSettings:
    """What carries over to another night: all but this night's frames and stars."""
    return replace(
        settings,
        frames=FrameSettings(source, profile=settings.frames.profile),
        target=TargetSettings(plate_solve=settings.target.plate_solve),
        apertures=(),
    )


def save_named(name: str, settings: NightSettings) -> Path:
    path = named_file("settings", name)
    write_toml(path, {"format": FORMAT, **to_mapping(for_other_frames(settings))})
    return path


def load_named(name: str, onto: NightSettings) -> NightSettings:
    """Saved settings, keeping the frames and stars of `onto` where the file names none."""
    path = named_file("settings", name)
    if not path.is_file():
        known = ", ".join(saved_names()) or "none yet"
        raise InputError(f"There are no settings at {path}. Saved names: {known}.")
    loaded = read_settings(path)
    if not loaded.frames.source:
        loaded = replace(loaded, frames=replace(onto.frames, profile=loaded.frames.profile))
    if not loaded.has_target:
        target = replace(onto.target, plate_solve=loaded.target.plate_solve)
        loaded = replace(loaded, target=target, apertures=onto.apertures)
    return loaded


def find_night(path: Path) -> Path:
    """A night's folder, given that or its frames' folder."""
    folder = path if is_night(path) or not path.is_dir() else default_out(str(path))[0]
    if not is_night(folder):
        raise InputError(
            f"{path} is not a reduced night. Run `nightcurve reduce` first, or name the folder "
            "that it had as --out."
        )
    return folder
