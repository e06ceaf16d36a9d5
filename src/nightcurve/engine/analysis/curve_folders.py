"""Telling a folder of light curves from a folder of frames."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.user_folders import data_dir
from nightcurve.engine.frames.listing import (
    find_frames,
    is_frame_name,
    is_pattern,
    is_picture_name,
    natural_key,
)
from nightcurve.engine.night.frame_files import night_files
from nightcurve.engine.night.settings_file import default_out, is_night

T = TypeVar("T")


def curves_in(source: Path) -> list[Path]:
    """Return the light curves of a folder or a pattern; none if it holds frames or a night.

    Pictures count as frames only where they outnumber the curves, which may have plots beside them.
    """
    if is_night(source) or is_night(default_out(str(source))[0]):
        return []
    if is_pattern(source):
        files = frames = find_frames(source)
    else:
        files = [path for path in source.glob("[!.]*") if path.is_file()]
        frames = night_files(str(source))
    pictures = [path for path in frames if is_picture_name(path)]
    if not all(_may_be_table(path) for path in frames if not is_picture_name(path)):
        return []
    curves = [path for path in files if not is_picture_name(path) and _is_curve(path)]
    return sorted(curves, key=natural_key) if len(curves) >= len(pictures) else []


def with_folders_opened(sources: Iterable[T]) -> list[T | Path]:
    """Return the sources, with the light curves of each folder of them in its place."""
    opened: list[T | Path] = []
    for source in sources:
        is_folder = isinstance(source, str | Path) and Path(source).is_dir()
        opened += (curves_in(Path(str(source))) if is_folder else []) or [source]
    return opened


def saved_campaign(curves: list[Path]) -> Path | None:
    """Return the latest campaign of some of these curves. One with a name comes first.

    It is sought in their folder, beside that, in the working folder and in the automatic copies.
    """
    from nightcurve.engine.analysis.campaign import SUFFIX, load_campaign

    own, home = {path.resolve() for path in curves}, curves[0].absolute().parent
    for folders in ((home, home.parent, Path.cwd()), (data_dir() / "campaigns",)):
        found = []
        for path in (each for folder in folders for each in folder.glob(f"[!.]*{SUFFIX}")):
            with suppress(InputError, OSError):
                if own & {Path(each.path).resolve() for each in load_campaign(path).members}:
                    found.append((path.stat().st_mtime, path))
        if found:
            return max(found)[1]
    return None


def _may_be_table(path: Path) -> bool:
    from nightcurve.engine.frames.reader import holds_a_night

    return not is_frame_name(path.name) or (holds_table(path) and not holds_a_night(path))


def holds_table(path: Path) -> bool:
    """Return whether a file with a frame's name is a FITS table."""
    from nightcurve.engine.frames.hdus import find_image, open_stream

    with suppress(InputError), open_stream(path) as stream:
        if find_image(stream, path).index == 0:
            return False  # the usual case, settled without loading the table readers
    from nightcurve.engine.formats.tables.table_reader import holds_fits_table

    return holds_fits_table(path)


def _is_curve(path: Path) -> bool:
    from nightcurve.engine.analysis.analysis import open_analysis

    try:
        return len(open_analysis(path).state.light_curve.time) > 1
    except (InputError, OSError):
        return False
