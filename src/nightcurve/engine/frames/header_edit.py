"""Editing FITS headers. Only header blocks are rewritten; every other byte is copied as it is."""

import bz2
import gzip
import math
import os
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from nightcurve.engine.errors import InputError
from nightcurve.engine.files import atomic_path
from nightcurve.engine.frames.cards import Card, Cards, split_images

_BLOCK = 2880
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}


def read_cards(path: Path) -> Cards:
    """The primary header's cards, then those of the image's extension if it is in one."""
    with _opened(path) as stream:
        return tuple(card for _, _, cards in _headers(stream, path) for card in cards)


def save_cards(path: Path, cards: Cards, destination: Path | None = None) -> None:
    """Write the file with these cards, in place unless there is a `destination`.

    A CHECKSUM card would no longer be true, so it is dropped; DATASUM still holds.
    """
    destination = destination or path
    _check_writable(destination)
    if destination.suffix.lower() == ".fz" != path.suffix.lower():
        raise InputError(f"{destination}: the pixels are copied uncompressed; leave out the .fz.")
    with _opened(path) as source:
        headers = list(_headers(source, path))
        stored = [card for _, _, old in headers for card in old if card.locked]
        if stored != [card for card in cards if card.locked]:
            raise InputError(f"{path} has changed since its header was read. Open it again.")
        in_place = destination.resolve() == path.resolve()
        packing = _packing(path) if in_place else destination.suffix.lower()
        source.seek(0)
        with atomic_path(destination) as scratch, _OPENERS.get(packing, open)(scratch, "wb") as out:
            for start, end, old in headers:
                out.write(source.read(start - source.tell()))
                out.write(_block([card for card in cards if card.unit == old[0].unit]))
                source.seek(end)
            shutil.copyfileobj(source, out)


def edit_files(
    paths: Sequence[Path],
    change: Callable[[Cards], Cards],
    destinations: Sequence[Path] | None = None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> list[Path]:
    """Make one change to many files, or to none if any refuses it. Gives the files written."""
    planned = []
    for path, destination in zip(paths, destinations or paths, strict=True):
        before = read_cards(path)
        try:
            after = change(before)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if after != before or destination != path:
            _check_writable(destination)
            planned.append((path, after, destination))
    for done, plan in enumerate(planned, 1):
        save_cards(*plan)
        progress("Saving", done, len(planned))
    return [destination for _, _, destination in planned]


def _check_writable(path: Path) -> None:
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only. Save under another name, or allow writing.")


def _packing(path: Path) -> str:
    with path.open("rb") as stream:
        return {b"\x1f\x8b": ".gz", b"BZ": ".bz2"}.get(stream.read(2), "")


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with _OPENERS.get(_packing(path), open)(path, "rb") as stream:
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is cut short or damaged. Copy it again.") from None


def _headers(stream: IO[bytes], path: Path) -> Iterator[tuple[int, int, list[Card]]]:
    """The byte span and cards of the primary header, and of the first that has an image."""
    unit = 0
    while True:
        start, cards = stream.tell(), _read_header(stream, path, unit)
        if not cards:
            return
        values = {card.keyword: card.value for card in cards if card.locked}
        try:
            axes = [int(values[f"NAXIS{n + 1}"]) for n in range(int(values["NAXIS"]))]
            size = (math.prod(axes) if axes else 0) + int(values.get("PCOUNT", 0))
            size = max(0, size * abs(int(values["BITPIX"])) // 8)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} has a damaged header. Copy it again.") from None
        table = "TABLE" in str(values.get("XTENSION")) and not values.get("ZIMAGE")
        image = len(axes) >= 2 and size > 0 and not table
        if image or unit == 0:
            yield start, stream.tell(), cards
        if image:
            return
        stream.seek(min(-(-size // _BLOCK) * _BLOCK, 2**40), os.SEEK_CUR)
        unit += 1


def _read_header(stream: IO[bytes], path: Path, unit: int) -> list[Card]:
    images: list[str] = []
    block = stream.read(_BLOCK)
    if not block.startswith(b"XTENSION" if unit else b"SIMPLE"):
        if unit:
            return []
        raise InputError(f"{path} is not a FITS file, so it has no header. Choose a FITS frame.")
    while len(block) == _BLOCK:
        for image in split_images(block.decode("latin-1")):
            if image[:8].rstrip(" \0") == "END":
                while not images[-1].strip():
                    images.pop()
                return [Card(image, unit) for image in images]
            if image.startswith("CONTINUE"):
                images[-1] += image
            else:
                images.append(image)
        block = stream.read(_BLOCK)
    raise InputError(f"{path} ends inside its header. Copy it again.")


def _block(cards: Sequence[Card]) -> bytes:
    text = "".join(card.image for card in cards if card.keyword != "CHECKSUM") + "END"
    return text.ljust(-(-len(text) // _BLOCK) * _BLOCK).encode("latin-1")
