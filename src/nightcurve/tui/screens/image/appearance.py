"""How the picture looks."""

from dataclasses import replace

from nightcurve.engine.common.schema import describe
from nightcurve.engine.imaging.settings import Display, Orientation
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.preferences import Preferences
from nightcurve.tui.screens.image.loading import Loading
from nightcurve.tui.widgets.form_dialogs import FormDialog


class Appearance(Loading):
    ACTIONS = Actions(
        "display",
        Action("contrast", "C", "Set the black and white points on a histogram"),
        Action("stretch", "v", "Next stretch: asinh, linear, log", call="cycle('stretch')"),
        Action("range", "V", "Next contrast: auto, fixed, full range", call="cycle('contrast')"),
        Action("colour_map", "z", "Next colour map", call="cycle('colour_map')"),
        Action("negative", "I", "Negative"),
        Action("flip_x", "X", "Flip left and right", call="flip('x')"),
        Action("flip_y", "Y", "Flip up and down", call="flip('y')"),
        Action("inset", "i", "Show or hide the magnified inset"),
        Action("overlay", "semicolon", "Next overlay: everything, bare rings, nothing"),
        Action("orientation", "", "Set the pixel scale and north by hand"),
        Action("graphics", "G", "Next kind of graphics: auto, sixel, half-block, plain"),
        Action("low_bandwidth", "B", "Turn low-bandwidth mode on or off"),
    )
    BINDINGS = ACTIONS.bindings

    def action_contrast(self) -> None:
        from nightcurve.tui.screens.image.plots import ContrastDialog

        self.app.push_screen(ContrastDialog(self))

    def action_cycle(self, name: str) -> None:
        choice = _following(describe(Display)[name].choices, getattr(self.look, name))
        if choice == "fixed" and self.look.black is None:
            black, white = self.limits()
            self.look = replace(self.look, black=black, white=white)
        self.look = replace(self.look, **{name: choice})  # type: ignore[arg-type]
        self.say(f"{describe(Display)[name].label}: {choice}.")
        self.restyle()

    def action_negative(self) -> None:
        self.look = replace(self.look, negative=not self.look.negative)
        self.restyle()

    def action_flip(self, axis: str) -> None:
        view = self.view
        self.view = replace(
            view, flip_x=view.flip_x ^ (axis == "x"), flip_y=view.flip_y ^ (axis == "y")
        )
        self.restyle()

    def action_inset(self) -> None:
        self.panel.inset.display = not self.panel.inset.display
        self.draw()

    def action_overlay(self) -> None:
        self.overlaid, self.bare_rings = not self.bare_rings, self.overlaid and not self.bare_rings
        self.draw()

    def action_orientation(self) -> None:
        def adopt(orientation: Orientation) -> None:
            self.by_hand = orientation
            self.restyle()

        # A solved frame's figures are the likeliest ones for the frames that have no WCS.
        self.by_hand = self.orientation
        self.app.push_screen(FormDialog("For frames without a WCS", self.by_hand, adopt))

    def action_graphics(self) -> None:
        preferences = self.host.preferences
        choice = _following(describe(Preferences)["graphics"].choices, preferences.graphics)
        self.host.preferences = replace(preferences, graphics=choice)
        self.draw()
        doubt = choice == "sixel" and not self.picture.terminal.sixel
        self.say(f"Graphics: {choice}." + " This terminal may not show it; G goes on." * doubt)

    def action_low_bandwidth(self) -> None:
        on = not self.host.preferences.low_bandwidth
        self.host.preferences = replace(self.host.preferences, low_bandwidth=on)
        self.say(f"Low-bandwidth mode is {'on: the sky is left black' if on else 'off'}.")
        self.draw()


def _following(choices: tuple[str, ...], current: str) -> str:
    return choices[(choices.index(current) + 1) % len(choices)]
