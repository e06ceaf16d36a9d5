"""The frame that every screen shares: tabs above, the status and the keys below."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from textual.actions import parse
from textual.app import ComposeResult
from textual.containers import Vertical
from textual.screen import Screen

from nightcurve.engine.common.findings import Finding
from nightcurve.tui.actions import Action, Actions, key_hints
from nightcurve.tui.host import Host, host_of
from nightcurve.tui.widgets.bars import HealthLine, KeyLine, MessageLine, StatusLine, Tabs
from nightcurve.tui.workspace import Workspace

T = TypeVar("T")


class Page(Screen[None]):
    """A screen gives `compose_page`, `reload`, `next_step`, `HELP` and its `ACTIONS`.

    At 80x24 its own part is 21 rows high. A widget may have `HELP` and `ACTIONS` too.
    """

    HELP = ""
    PART_ACTIONS: tuple[Actions, ...] = ()
    parts: Mapping[str, Any] = {}  # the objects that `part_call` passes actions to, by name
    DEFAULT_CSS = """
    Page { layers: base message; background: $background; overflow: hidden; }
    Page > #page { height: 1fr; }
    """

    @property
    def host(self) -> Host:
        return host_of(self)

    @property
    def workspace(self) -> Workspace:
        return self.host.workspace

    @property
    def kind(self) -> str:
        """The kind of target that the screen's hints and actions follow; blank if unknown."""
        return self.workspace.kind

    def compose(self) -> ComposeResult:
        yield Tabs()
        with Vertical(id="page"):
            yield from self.compose_page()
        yield HealthLine()
        yield StatusLine()
        yield KeyLine()
        yield MessageLine()

    def compose_page(self) -> ComposeResult:
        yield from ()

    def reload(self) -> None:
        """Show the workspace. Called when the page comes into view and at each change after."""

    def go_to(self, key: str) -> None:
        """Bring a setting, by its dotted path, or a star before the user."""

    def show_progress(self) -> None:
        """Show the run's progress, when only `workspace.status` has changed."""

    def more_help(self) -> str:
        """Return a paragraph that follows `HELP` for some kinds of target only."""
        return ""

    def subject(self) -> str:
        """Return what the status line calls the thing that is open."""
        return self.workspace.name

    def own_findings(self) -> "list[Finding] | None":
        """Return the screen's findings, if they are not those of the open night."""
        return None

    def next_step(self) -> str:
        """Return a few words for the status line on what to do next."""
        return ""

    def detail(self) -> str:
        """Return what is under the cursor. It takes the whole status line."""
        return ""

    def say(self, text: str, error: bool = False) -> None:
        """Show a message that stays until the next key."""
        self.host.say(text, error)

    def background(
        self,
        work: Callable[[], T],
        done: Callable[[T], Any],
        name: str = "",
        failed: Callable[[str], Any] | None = None,
    ) -> None:
        """Run `work` in a thread, then `done` with its result here, unless a newer job of this
        name was asked for. An InputError's message goes to `failed`, or is shown."""
        self.host.background((type(self), name), work, done, failed)

    def show_bars(self) -> None:
        """Refresh the tabs, the status line and the key line."""
        if not self.query(KeyLine):
            return
        self.query_one(Tabs).show(self.host.tab)
        self.query_one(HealthLine).show(self.workspace)
        self.query_one(StatusLine).show(
            self.workspace, self.subject(), self.next_step(), self.detail()
        )
        self.query_one(KeyLine).show(key_hints(self, self.host.keymap))
        self.query_one(MessageLine).show(*self.host.message)

    def action_part(self, group: str, call: str) -> None:
        _, name, arguments = parse(call)
        getattr(self.parts[group], f"action_{name}")(*arguments)

    def on_screen_resume(self) -> None:
        self.call_after_refresh(self.host.changed)

    def on_descendant_focus(self) -> None:
        self.show_bars()


class EditingPage(Page):
    """A screen that changes the night. They all share one history."""

    ACTIONS = Actions(
        "history",
        Action("undo", "u", "Undo the last change, on any screen", hint="undo"),
        Action("redo", "U,ctrl+r", "Redo what was undone"),
    )
    BINDINGS = ACTIONS.bindings

    def action_undo(self) -> None:
        self.host.step_history(forward=False)

    def action_redo(self) -> None:
        self.host.step_history(forward=True)


class OpeningPage(Page):
    """Paints at once, while the first real screen loads its libraries."""

    def on_mount(self) -> None:
        self.show_bars()

    def next_step(self) -> str:
        return "opening…"
