"""Java properties files, in which AstroImageJ keeps apertures and plot settings."""

import re
from collections.abc import Mapping
from pathlib import Path

from nightcurve.engine.common.files import write_text

_ENTRY = re.compile(r"((?:[^\\=:\s]|\\.)*+)\s*[=:]?\s*(.*)")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_NAMED = {"t": "\t", "n": "\n", "r": "\r", "f": "\f"}


def parse_properties(text: str) -> dict[str, str]:
    # An odd number of backslashes at the end of a line continues it.
    joined = re.sub(r"\\(?:(\\)|\n[ \t]*)", lambda m: m[0] if m[1] else "", text)
    lines = (line.strip() for line in joined.split("\n"))
    entries = (_ENTRY.match(line) for line in lines if line and line[0] not in "#!")
    return {_unescape(entry[1]): _unescape(entry[2]) for entry in entries if entry}


def write_properties(path: Path, title: str, values: Mapping[str, object]) -> None:
    lines = [f"{key}={_escape(_spell(value))}" for key, value in values.items()]
    write_text(path, "\n".join([f"#{title}", *sorted(lines), ""]), "ascii")


def _spell(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_spell, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _unescape(text: str) -> str:
    if "\\" not in text:
        return text
    text = _ESCAPE.sub(
        lambda m: chr(int(m[1][1:], 16)) if len(m[1]) > 1 else _NAMED.get(m[1], m[1]), text
    )
    # Java writes a character beyond 16 bits as two escapes.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _escape(text: str) -> str:
    def units(match: re.Match[str]) -> str:
        digits = match[0].encode("utf-16-be", "surrogatepass").hex().upper()
        return "".join(f"\\u{digits[at : at + 4]}" for at in range(0, len(digits), 4))

    return re.sub(r"[^ -~]", units, re.sub(r"[\\=:#!]|^ ", r"\\\g<0>", text))
