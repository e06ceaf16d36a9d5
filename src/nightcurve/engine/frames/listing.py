"""Finding frames by folder, file name or pattern."""

import glob
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path

from nightcurve.engine.common.errors import InputError, describe_os_error
from nightcurve.engine.frames.settings import Instrument, Layout

_FRAME_NAME = re.compile(
    r"[^.].*\.(?:(?:fits?|fts)(?:\.(?:gz|bz2))?|fz)", re.IGNORECASE | re.DOTALL
)
_TABLES = (".tbl", ".xls", ".csv", ".ecsv")


def is_frame_name(name: str) -> bool:
    return _FRAME_NAME.fullmatch(name) is not None


def natural_key(path: Path) -> list[str]:
    """Sorts frame_9 before frame_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def unpacked_name(name: str) -> str:
    """A frame's name without the ending that gzip, bzip2 or fpack adds."""
    return re.sub(r"\.(gz|bz2|fz)(?=(\[\d+\])?$)", "", name, flags=re.IGNORECASE)


def packed_or_not(path: Path) -> Path | None:
    """The file at `path`, or what packing or unpacking has made of it."""
    bare = unpacked_name(str(path))
    names = (str(path), *(bare + ending for ending in ("", ".gz", ".fz", ".bz2")))
    return next((Path(name) for name in names if os.path.isfile(name)), None)  # noqa: PTH113


def is_pattern(source: str | Path) -> bool:
    return bool(re.search(r"[*?\[]", str(source))) and not os.path.lexists(source)


def find_frames(source: str | Path) -> list[Path]:
    """The frames of a folder, a file or a pattern, by name; there may be none."""
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            with os.scandir(path) as entries:
                found = [Path(e.path) for e in entries if is_frame_name(e.name) and e.is_file()]
        elif is_pattern(path):
            matches = map(Path, glob.iglob(str(path), recursive=True))  # noqa: PTH207
            found = [match for match in matches if match.is_file()]
            found = [match for match in found if is_frame_name(match.name)] or found
        else:
            found = [path] if path.exists() else []
    except OSError as error:
        raise InputError(describe_os_error(error)) from None
    return sorted(found, key=natural_key)


def list_frames(source: str | Path) -> list[Path]:
    """Like `find_frames`, but finding none is an error."""
    if found := find_frames(source):
        return found
    raise no_frames(source)


def no_frames(source: str | Path) -> InputError:
    if (folder := Path(source).expanduser()).is_dir():
        tables = sorted(path.name for path in folder.glob("[!.]*") if path.suffix in _TABLES)
        remedy = "Name the folder that has them, or wait for some in live mode (--watch)."
        return InputError(
            f"{source} holds no FITS frames (.fits, .fit, .fts, .fz, .gz, .bz2). "
            + (f"{remedy} To open a table, name it: {', '.join(tables[:4])}." if tables else remedy)
        )
    cause = "matches no file" if is_pattern(source) else "does not exist"
    return InputError(f"{source} {cause}. Name a folder, a file or a quoted pattern of frames.")


def order_by_time(paths: Iterable[Path], layout: Layout | None = None) -> list[Path]:
    """Earliest first; files with no readable time come last."""
    from nightcurve.engine.frames.reader import read_header
    from nightcurve.engine.frames.timing import read_timing

    def time(path: Path) -> float:
        try:
            return read_timing(read_header(path, layout), Instrument()).jd_utc or math.inf
        except InputError:
            return math.inf

    return sorted(paths, key=time)


PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")


def is_picture_name(name: str | Path) -> bool:
    return str(name).lower().endswith(PICTURE_SUFFIXES)
