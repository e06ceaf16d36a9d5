"""Screen 2: the image and its apertures."""

from nightcurve.tui.screens.image.page import ImagePage

__all__ = ["ImagePage"]
