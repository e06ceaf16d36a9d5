"""A dialog that is a list of rows, with keys that act on the highlighted one."""

from collections.abc import Callable
from typing import Any

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import OptionList, Static

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.text import plain
from nightcurve.tui.host import host_of
from nightcurve.tui.widgets.dialogs import Options
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog


class RowsDialog(KeyedDialog):
    """A subclass gives `ACTIONS`, `rows` and `action_open_row`."""

    DEFAULT_CSS = """
    RowsDialog > .box { width: 80; height: 22; }
    RowsDialog OptionList {
        height: 1fr; max-height: 100%; text-wrap: nowrap; text-overflow: ellipsis;
    }
    RowsDialog .columns { height: 1; text-style: bold; }
    RowsDialog .help { height: auto; min-height: 1; max-height: 3; }
    """

    def __init__(self, title: str, columns: str) -> None:
        super().__init__(title)
        self._columns, self._list, self._note = columns, Options(), Static(classes="help")

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            yield Static(Content(self._columns), classes="columns")
            yield self._list
            yield self._note

    def on_mount(self) -> None:
        self.refill()

    def rows(self) -> list[Content]:
        return []

    def action_open_row(self) -> None:
        """Do what enter does on the highlighted row."""

    @property
    def index(self) -> int:
        return self._list.highlighted or 0

    def refill(self, index: int | None = None) -> None:
        index, offset = self.index if index is None else index, self._list.scroll_y
        self._list.set_options(self.rows())
        self._list.scroll_y = offset
        self._list.highlighted = index

    def start_at(self, index: int) -> None:
        self._list.highlighted = index
        self._list.scroll_to_highlight(top=True)

    def tell(self, text: str, error: bool = False) -> None:
        self._note.update(Content(plain(("! " if error else "") + text)))
        self._note.set_class(error, "error")

    def attempt(self, change: Callable[..., Any], *arguments: object) -> None:
        """Make a change; if it is refused, say why here, since the dialog hides the page."""
        try:
            change(*arguments)
        except (InputError, OSError) as error:
            self.tell(host_of(self).worded(error), error=True)
        else:
            self.refill()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        if self.app.screen is self:
            self.action_open_row()
