"""The files that belong to a night's folder, file or pattern of frames."""

import os
from pathlib import Path

from nightcurve.engine.frames.listing import find_frames
from nightcurve.engine.night.control import LOCK_FILE
from nightcurve.engine.night.settings_file import is_night

_DEPTH = 3


def night_files(source: str, depth: int = _DEPTH) -> list[Path]:
    """The frames of a file, a pattern, or a folder with its subfolders but not its results."""
    files = find_frames(source)
    folder = Path(source).expanduser()
    if depth and folder.is_dir():
        with os.scandir(folder) as entries:
            inner = sorted(e.path for e in entries if e.is_dir() and not e.name.startswith("."))
        for path in inner:
            if os.access(path, os.R_OK | os.X_OK) and not _is_output(Path(path)):
                files += night_files(path, depth - 1)
    return files


def _is_output(folder: Path) -> bool:
    return is_night(folder) or (folder / LOCK_FILE).exists()
