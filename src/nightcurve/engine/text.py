"""Text from outside: decoding it, and keeping it inert."""

import re
from pathlib import Path

from nightcurve.engine.errors import InputError, describe_os_error

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object) -> str:
    """One printable line: control characters show as `?` and cannot drive a terminal."""
    return _CONTROLS.sub("?", str(text))


def plain_lines(text: object) -> str:
    return "\n".join(plain(line) for line in str(text).split("\n"))


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(describe_os_error(error)) from error
