"""The list of a night's transits, over the Sky screen."""

from collections.abc import Callable
from dataclasses import replace

from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.catalogues.settings import ORDERS, TransitFilter
from nightcurve.engine.catalogues.transit_schedule import HEADINGS, Event, Schedule
from nightcurve.engine.common.formatting import aligned, shortened
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.widgets.form_dialogs import FormDialog
from nightcurve.tui.widgets.rows_dialog import RowsDialog


class TransitList(RowsDialog):
    HELP = """Transits of which at least half is above 20 degrees in nautical darkness. The three
altitudes are at ingress, middle and egress. Base is the hours that can be seen before and after, up
to two. ±min is the error of the prediction."""
    ACTIONS = Actions(
        "transits",
        Action("open_row", "enter", "Make it the night's target", hint="target"),
        Action("plot", "p", "Show it on the Sky screen", hint="plot"),
        Action("sort", "s", "Sort by time, depth, brightness, altitude or error", hint="sort"),
        Action("filter", "f", "Choose which are listed", hint="filter"),
        Action("local", "l", "Local time, or UTC", hint="local"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = "TransitList > .box { width: 90; height: 100%; max-height: 40; }"

    def __init__(
        self,
        schedule: Schedule,
        wanted: TransitFilter,
        remember: Callable[[TransitFilter], object],
        chosen: Callable[[Event, bool], object],
    ) -> None:
        """`chosen` is told too whether the planet is to be the target."""
        super().__init__("Transits", "")
        self._schedule, self._wanted, self._remember, self._chosen = (
            schedule,
            wanted,
            remember,
            chosen,
        )
        self._events: list[Event] = []

    def rows(self) -> list[Content]:
        self._events = self._schedule.chosen(self._wanted)
        cells = [self._schedule.row(event, self._wanted) for event in self._events]
        heading, *lines = aligned(
            [HEADINGS, *((shortened(name, 14), *rest) for name, *rest in cells)],
            gap=" " * (1 + (self.app.size.width > 84)),
        )
        self.query_one(".columns", Static).update(Content(heading))
        self.tell(f"{self._schedule.summary(self._wanted)}, by {self._wanted.sort}.")
        return list(map(Content, lines))

    def _want(self, wanted: TransitFilter) -> None:
        self._wanted = wanted
        self._remember(wanted)
        self.refill(0)

    def action_sort(self) -> None:
        self._want(
            replace(self._wanted, sort=ORDERS[(ORDERS.index(self._wanted.sort) + 1) % len(ORDERS)])
        )

    def action_local(self) -> None:
        self._want(replace(self._wanted, local=not self._wanted.local))

    def action_filter(self) -> None:
        self.app.push_screen(FormDialog("Which transits", self._wanted, self._want))

    def action_open_row(self) -> None:
        if self._events:
            self.finish(self._chosen, self._events[self.index], True)

    def action_plot(self) -> None:
        if self._events:
            self.finish(self._chosen, self._events[self.index], False)
