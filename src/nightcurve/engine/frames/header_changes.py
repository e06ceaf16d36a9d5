"""Changes to the header of an image that is about to be saved."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from astropy.io.fits import Header


def drop_cards(header: "Header", unwanted: Callable[[str], object]) -> None:
    for keyword in set(filter(unwanted, header)):
        header.remove(keyword, remove_all=True)


def scale_cards(header: "Header", factor: int, *keywords: str) -> None:
    for keyword in keywords:
        if factor != 1 and isinstance(header.get(keyword), int | float):
            header[keyword] *= factor
