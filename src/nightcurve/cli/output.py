"""Results on stdout; warnings and progress on stderr."""

import json
import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from nightcurve.engine.text import plain, plain_lines

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def report(data: Mapping[str, Any], text: str, warnings: Iterable[str], as_json: bool) -> None:
    """Print a command's result: `data` with `--json`, `text` without."""
    warnings = list(dict.fromkeys(warnings))
    for warning in warnings:
        note(f"warning: {warning}")
    if as_json:
        click.echo(json.dumps(_jsonable({**data, "warnings": warnings}), allow_nan=False))
    elif text:
        click.echo(plain_lines(text))


def note(message: str) -> None:
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    click.echo(clear + plain(message), err=True)


def columns(rows: Iterable[Sequence[object]]) -> str:
    """Rows of cells as aligned text."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


class ProgressLine:
    """A counter that rewrites its line on a terminal, and writes seldom to a log."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._shown = time.monotonic()

    def __call__(self, what: str, done: int, total: int) -> None:
        now = time.monotonic()
        if now - self._shown >= (0.25 if self._live else 10):
            self._shown = now
            line = f"{plain(what)} {done}/{total}"
            click.echo(f"\r\x1b[K{line}" if self._live else line, err=True, nl=not self._live)
        if self._live and done >= total:
            click.echo("\r\x1b[K", err=True, nl=False)


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
