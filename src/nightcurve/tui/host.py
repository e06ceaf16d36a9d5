"""The app, with its type, for the screens and widgets that it cannot import back."""

from typing import TYPE_CHECKING, cast

from textual.dom import DOMNode

if TYPE_CHECKING:
    from nightcurve.tui.app import NightcurveApp


def host_of(node: DOMNode) -> "NightcurveApp":
    return cast("NightcurveApp", node.app)
