"""Screen 4: the transit fit."""

from nightcurve.tui.screens.fit.page import FitPage

__all__ = ["FitPage"]
