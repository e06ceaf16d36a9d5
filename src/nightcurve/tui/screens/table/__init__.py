"""Screen 5: the measurement table."""

from nightcurve.tui.screens.table.page import TablePage

__all__ = ["TablePage"]
