"""The Image screen: the viewer, with each of its groups of actions."""

from nightcurve.tui.screens.image.appearance import Appearance
from nightcurve.tui.screens.image.catalogues import Catalogues
from nightcurve.tui.screens.image.lists import Lists
from nightcurve.tui.screens.image.moving import Moving
from nightcurve.tui.screens.image.picking import Picking
from nightcurve.tui.screens.image.stepping import Stepping
from nightcurve.tui.screens.image.tools import Tools


class ImagePage(Picking, Moving, Stepping, Lists, Appearance, Tools, Catalogues):
    HELP = """
    The cursor is a photometer: the panel shows the pixel under it and the star that it is on.
    Arrows move it a cell at a time and settle on any star in that cell; zoom in to reach the rest.

    To pick a star, press f and type the letters beside it, or move the cursor there and press
    enter, or press g and type its position. The first star is the target and the others are
    comparisons. With only a target, r chooses the comparisons for you.

    Mouse: click to move the cursor, double-click to pick, drag to pan, wheel to zoom.
    """

    def next_step(self) -> str:
        if self.errand:
            return f"{self.errand}; esc cancels"
        if self.exposure is None:
            return "" if self.stacks else "o opens a folder or a frame"
        if self.labelling:
            return "type a star's letters, or g for its position; esc"
        if self.held is not None:
            return "enter puts the aperture down; esc leaves it"
        if self.player is not None:
            return "esc stops"
        if not self.apertures:
            return "pick the target: enter at the cursor, or f for labels"
        if self.reduction is not None:
            return "3 shows the light curve"
        if any(aperture.role == "comparison" for aperture in self.apertures):
            return "r reduces the night"
        return "r reduces, choosing comparisons; or pick them"
