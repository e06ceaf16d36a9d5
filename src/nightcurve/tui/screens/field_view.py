"""The search for variable stars, over any screen."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.widgets import OptionList, Static

from nightcurve.engine.analysis.variables.field_search import (
    CANDIDATE_HEADINGS,
    FieldSearch,
    FoundStar,
    search_field,
    stored_search,
    with_candidate,
)
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import aligned, counted
from nightcurve.engine.common.text import plain
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import Host
from nightcurve.tui.widgets.dialogs import Options, show_text
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog
from nightcurve.tui.widgets.plot import PlotView


class FieldView(KeyedDialog):
    HELP = """Every star of the field is measured. The left plot has each one's scatter against its
brightness, with the usual scatter as a line; the right has the highlighted star's curve. The score
is in sigmas. Range is in magnitudes, and Δmag counts from the brightest star. Stars that
only seem to vary, such as blends, are set aside: h lists them."""
    ACTIONS = Actions(
        "field_search",
        Action(
            "target",
            "enter",
            "Make the star the target, and reduce the night",
            hint="target",
            call="take(False)",
        ),
        Action("further", "a", "Add the star as a further target", hint="add", call="take(True)"),
        Action(
            "set_aside",
            "h",
            "List the stars that were set aside, or the candidates",
            hint="set aside",
        ),
        Action("again", "r", "Measure the field again", hint="again"),
        Action("notes", "i", "Read the search's warnings"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    FieldView > .box { width: 100%; height: 100%; }
    FieldView Horizontal { height: 1fr; }
    FieldView PlotView { width: 1fr; height: 100%; margin-right: 1; }
    FieldView Static { height: 1; text-wrap: nowrap; text-overflow: ellipsis; }
    FieldView #headings { color: $text-muted; }
    FieldView Options { height: auto; max-height: 24%; text-wrap: nowrap; text-overflow: ellipsis; }
    """

    def __init__(self, host: Host) -> None:
        if host.workspace.out is None or not host.workspace.settings.frames.source:
            raise InputError("There are no frames to search. Press o to open a folder.")
        super().__init__("Variable stars in the field")
        self._host, self._out = host, host.workspace.out
        self._scatter, self._curve, self._list = PlotView(), PlotView(), Options()
        self._found: FieldSearch | None = None
        self._aside = self._closed_down = False
        self._told = ""

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            with Horizontal():
                yield self._scatter
                yield self._curve
            yield Static(id="headings")
            yield self._list
            yield Static(id="headline")

    def on_mount(self) -> None:
        self.action_again(afresh=False)

    def on_unmount(self) -> None:
        self._closed_down = True

    def action_again(self, afresh: bool = True) -> None:
        settings, out = self._host.workspace.settings, self._out

        def work() -> FieldSearch:
            return (not afresh and stored_search(settings, out)) or search_field(
                settings, out, self._progress
            )

        self._found, self._curve.display = None, False
        self._list.set_options([])
        self._scatter.show_message("Searching…")
        self._host.background("field search", work, self._show, self._tell)

    def _progress(self, what: str, done: int, total: int) -> None:
        """Report progress from the worker's thread. Closing the view ends the search."""
        if self._closed_down:
            raise InputError("The search was ended.")
        text = f"{what.capitalize()}…" + (f" {10 * (10 * done // total)}%" if total else "")
        if text != self._told:
            self._told = text
            self.call_later(self._tell, text)

    def _tell(self, text: str) -> None:
        if self.is_attached and self._found is None:
            self._scatter.show_message(self._host.worded(text))

    @property
    def _stars(self) -> tuple[FoundStar, ...]:
        if self._found is None:
            return ()
        return self._found.set_aside if self._aside else self._found.candidates

    def _show(self, found: FieldSearch) -> None:
        if not self.is_attached:
            return
        self._found = found
        rows = (
            star.row("x" if self._aside else str(rank)) for rank, star in enumerate(self._stars, 1)
        )
        heading, *lines = aligned([CANDIDATE_HEADINGS, *rows])
        doubts = sum(each.level != "note" for each in found.findings)
        warned = f" {counted(doubts, 'warning')}: press i." if doubts else ""
        self.query_one("#headings", Static).update(Content(heading if lines else ""))
        self.query_one("#headline", Static).update(
            Content.assemble(found.headline, (warned, "$warning"))
        )
        self._list.set_options(Content(plain(line)) for line in lines)
        self._list.highlighted = 0 if lines else None
        self._list.focus()
        self._draw()

    def _draw(self) -> None:
        if self._found is None:
            return
        star = self._stars[self._list.highlighted or 0] if self._stars else None
        self._scatter.show(self._found.scatter_drawing(star))
        self._curve.display = star is not None
        if star:
            self._curve.show(self._found.curve_drawing(star))

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        event.stop()
        self._draw()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        self.action_take(False)

    def action_set_aside(self) -> None:
        self._aside = not self._aside
        if self._found:
            self._show(self._found)

    def action_notes(self) -> None:
        lines = [
            f"{each.level}: {self._host.worded(each)}"
            for each in (self._found.findings if self._found else ())
        ]
        show_text(self.app, "The search", "\n\n".join(lines) or "Nothing to note.")

    def action_take(self, further: bool) -> None:
        if self._found is None or not self._stars:
            return
        star, host = self._stars[self._list.highlighted or 0], self._host
        settings = with_candidate(host.workspace.settings, self._found, star, further)
        what = "the target " + (star.name or f"{star.x:.0f},{star.y:.0f}")
        host.change_settings(settings, what)
        if further:
            self.query_one("#headline", Static).update(
                Content(plain(f"Added {what}. Close, then r reduces."))
            )
        else:
            self.finish(host.start_run)
