"""Screen 4: the transit fit."""

from nightfit.tui.screens.fit.page import FitPage

__all__ = ["FitPage"]
