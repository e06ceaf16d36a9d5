"""Screen 1: the Data Processor."""

from nightcurve.tui.screens.setup.page import SetupPage

__all__ = ["SetupPage"]
