"""Screen 7: the night's log, and exports."""

from nightcurve.tui.screens.export.page import ExportPage

__all__ = ["ExportPage"]
