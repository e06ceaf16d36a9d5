"""A dialog with actions of its own, which help, the palette and remapped keys all reach."""

from textual.content import Content

from nightcurve.tui.actions import Action, Actions, fitting_hints, key_hints
from nightcurve.tui.host import host_of
from nightcurve.tui.widgets.dialogs import Dialog

_BORDER = 5  # cells of the bottom edge that hold no text


class KeyedDialog(Dialog):
    """Its bottom edge is its key line."""

    ACTIONS = Actions(
        "dialog",
        Action("palette", "ctrl+p", "Find any action by name", call="app.palette"),
        Action("help", "question_mark,f1", "Help for this dialog", hint="help", call="app.help"),
        Action("close", "escape,q", "Close", hint="close"),
    )
    BINDINGS = ACTIONS.bindings

    def on_resize(self) -> None:
        self.call_after_refresh(self._show_keys)

    def on_descendant_focus(self) -> None:
        self._show_keys()

    def _show_keys(self) -> None:
        for box in self.query(".box"):
            hints = key_hints(self, host_of(self).keymap)
            shown = fitting_hints(hints, box.outer_size.width - _BORDER + 3, gap=3)
            box.border_subtitle = Content(" · ".join(map(" ".join, shown)))
