"""Saving an image as FITS."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.common.files import atomic_path

_STALE = ("BZERO", "BSCALE", "BLANK", "CHECKSUM", "DATASUM", "EXTNAME", "DATAMIN", "INHERIT")


def to_uint16(pixels: np.ndarray) -> np.ndarray:
    """Rounded and clipped to 0-65535; masked pixels become 0."""
    return np.rint(np.nan_to_num(pixels).clip(0, 65535)).astype(np.uint16)


def write_frame(
    path: Path, pixels: np.ndarray, header: Mapping[str, Any] | None = None, guarded: bool = True
) -> None:
    """Write atomically, in the array's own type. The suffix chooses .fz, .gz or .bz2."""
    from astropy.io import fits

    with warnings.catch_warnings(), atomic_path(path, guarded) as scratch:
        warnings.simplefilter("ignore")
        cards = fits.Header(header or {}, copy=True)
        cards.strip()
        for keyword in _STALE:
            cards.remove(keyword, ignore_missing=True, remove_all=True)
        cards = fits.Header([card for card in cards.cards if _repaired(card)])
        if path.suffix.lower() == ".fz":
            # Rice would quantise floats; unquantised gzip tiles lose nothing.
            lossless = {"compression_type": "GZIP_2", "quantize_level": 0}
            options = lossless if pixels.dtype.kind == "f" else {}
            hdus = [fits.PrimaryHDU(), fits.CompImageHDU(pixels, cards, **options)]
        else:
            hdus = [fits.PrimaryHDU(pixels, cards)]
        fits.HDUList(hdus).writeto(scratch, output_verify="silentfix+ignore")


def _repaired(card: Any) -> bool:
    """Mend a camera's malformed card in place; False where that cannot be done."""
    try:
        card.verify("silentfix+ignore")
        return card.image.isascii()
    except ValueError:
        return False
