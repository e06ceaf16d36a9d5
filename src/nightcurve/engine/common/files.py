"""Atomic writes, and where the user's own files live."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from nightcurve.engine.common.errors import InputError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is written whole.

    The scratch name is hidden, so that no watcher takes it for a frame, and keeps the suffix,
    from which libraries choose a format.
    """
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{secrets.token_hex(4)}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        scratch.replace(path)
    except OSError as error:
        if error.errno is None:  # numpy reports a short write without its cause
            raise OSError(errno.ENOSPC, "It could not be written whole", str(path)) from error
        if error.filename in (None, str(scratch)):
            error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode(encoding, errors="replace"))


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
