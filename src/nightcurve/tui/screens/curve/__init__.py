"""Screen 3: the plot, the reference stars and the fit's statistics."""

from nightcurve.tui.screens.curve.page import CurvePage

__all__ = ["CurvePage"]
