"""What the screens and widgets share, and may ask of the app. The app builds on this."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast

from textual.app import App
from textual.dom import DOMNode

from nightcurve.engine.common.backups import backup_findings
from nightcurve.engine.common.errors import InputError, as_input_error
from nightcurve.engine.common.findings import Finding, listed
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.common.text import plain
from nightcurve.engine.common.undo import differences
from nightcurve.engine.night.control import request_stop
from nightcurve.engine.night.settings import NightSettings, with_kind_followed, with_target
from nightcurve.tui.background import Background, Job
from nightcurve.tui.preferences import Preferences, load_keymap
from nightcurve.tui.wording import in_screen_terms
from nightcurve.tui.workspace import Workspace

T = TypeVar("T")
Message = str | Finding | InputError | OSError


class ShownPage(Protocol):
    def reload(self) -> None: ...

    def go_to(self, key: str) -> None: ...

    def show_progress(self) -> None: ...
    def own_findings(self) -> list[Finding] | None: ...

    def show_bars(self) -> None: ...


class Host(App[None], inherit_bindings=False):
    def __init__(self, workspace: Workspace, preferences: Preferences) -> None:
        super().__init__()
        self.workspace, self.preferences = workspace, preferences
        self.keymap = load_keymap()
        self.message = (workspace.note, False)
        self.jobs = Background(self._deliver)

    @property
    def colourless(self) -> bool:
        return self.no_color

    def open_path(self, path: Path, page: str = "") -> None:
        """Open a folder, a frame or a table in place of what is open."""
        raise NotImplementedError

    def look_again(self) -> None:
        """Look at the night's run and results now, rather than at the next tick."""
        raise NotImplementedError

    def start_run(self) -> None:
        """Reduce the night, or carry on with it."""
        raise NotImplementedError

    def stop_run(self) -> None:
        if self.workspace.out is None or not self.workspace.status.running:
            raise InputError("No reduction is running.")
        request_stop(self.workspace.out)

    @property
    def page(self) -> ShownPage | None:
        """The current screen, also when a dialog lies over it."""
        bottom = self.screen_stack[0] if self.screen_stack else None
        shown = bottom is not None and bottom.is_mounted and hasattr(bottom, "show_bars")
        return cast(ShownPage, bottom) if shown else None

    @property
    def tab(self) -> str:
        """The name of the tab that is lit."""
        return "fit" if self.current_mode == "campaign" else self.current_mode

    def show(self, name: str) -> None:
        """Show a tab. The Fit screen is of the campaign while there is one."""
        self.switch_mode("campaign" if name == "fit" and self.workspace.campaign else name)

    def go_to(self, name: str, key: str) -> None:
        """Show a screen, at one of its settings or stars."""
        self.show(name)
        self.workspace.wanted = key
        self.call_after_refresh(self.changed)

    def show_frame(self, path: Path) -> None:
        self.workspace.image = path
        self.show("image")
        self.call_after_refresh(self.changed)  # it may be in view already

    def change_settings(self, settings: NightSettings, what: str = "") -> None:
        """Adopt and save the reduction's settings. A live run picks them up from the file.

        `what` completes "Undid ..."; by default it names the settings that differ.
        """
        workspace = self.workspace
        settings = with_kind_followed(workspace.settings, settings)
        if settings != workspace.settings:
            what = (
                what or f"the change of {listed(list(differences(workspace.settings, settings)))}"
            )
            workspace.history.record(what, workspace.settings, settings)
        workspace.settings = settings
        self.guarded(workspace.save_settings)
        self.changed()

    def take_target(self, name: str) -> None:
        """Make a listed planet the night's target, in place of any other star or position."""
        settings = set_path(with_target(self.workspace.settings, name), "target.coords", "")
        self.change_settings(settings, f"the target {name}")
        self.say(f"The target is {name}; u on screen 1 undoes that.")

    def step_history(self, forward: bool) -> None:
        """Undo or redo the night's last change, on whichever screen it was made."""
        workspace, analysis = self.workspace, self.workspace.analysis
        if (step := workspace.history.step(forward)) is None:
            self.say(f"There is nothing to {'redo' if forward else 'undo'}.")
            return
        self.say(f"{'Redid' if forward else 'Undid'} {step.what}.")
        if isinstance(step.before, NightSettings):
            workspace.settings = step.applied_to(workspace.settings)
            self.guarded(workspace.save_settings)
        elif analysis is None:
            workspace.history.step(not forward)
            raise InputError(
                f"The next step is {step.what}, which needs measurements. Press r first."
            )
        else:
            analysis.apply(step)
        self.changed()
        if analysis and analysis.problem:
            self.say(analysis.problem, error=True)

    def changed(self) -> None:
        """Have the page in view show the workspace again; the others do so when they return."""
        if page := self.page:
            self.guarded(page.reload)
            wanted, self.workspace.wanted = self.workspace.wanted, ""
            if wanted:
                self.guarded(page.go_to, wanted)
            page.show_bars()

    def progressed(self) -> None:
        if page := self.page:
            page.show_progress()
            page.show_bars()

    def worded(self, text: Message) -> str:
        """Return one of the engine's messages, as a screen should show it."""
        if isinstance(text, str):
            return plain(text)
        text = as_input_error(text) if isinstance(text, Exception) else text
        of_campaign = self.current_mode == "checks" and self.workspace.findings is not None
        screen = "campaign" if of_campaign else self.current_mode
        return plain(in_screen_terms(text, screen, bool(self.workspace.table)))

    def say(self, text: Message, error: bool = False) -> None:
        text = text.replace("\n", "  ") if isinstance(text, str) else text
        self.message = (" ".join(map(self.worded, (text, *backup_findings()))).strip(), error)
        if page := self.page:
            page.show_bars()

    def guarded(self, function: Callable[..., object], *arguments: object) -> None:
        """Call a function; bad input becomes a message."""
        try:
            function(*arguments)
        except (InputError, OSError) as error:
            self.say(error, error=True)

    def background(
        self,
        name: Hashable,
        work: Callable[[], T],
        done: Callable[[T], Any],
        failed: Callable[[str], Any] | None = None,
    ) -> None:
        """Run `work` in a thread. `failed` is given the text of bad input, worded for a screen."""

        def fail(error: Exception) -> None:
            if failed is None or not isinstance(error, InputError | OSError):
                raise error
            failed(self.worded(error))

        self.jobs.submit(name, Job(work, done, fail))

    def _deliver(self, function: Callable[..., object], *arguments: object) -> None:
        def unless_closing() -> None:
            if self.is_running and not self._exit:
                self.guarded(function, *arguments)

        with suppress(RuntimeError):  # the app has closed
            self.call_later(unless_closing)


def host_of(node: DOMNode) -> Host:
    return cast(Host, node.app)
