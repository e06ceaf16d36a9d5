"""The one-line bars around every screen."""

from textual import events
from textual.content import Content
from textual.widget import Widget
from textual.widgets import Static

from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.text import plain
from nightcurve.engine.night.control import RunStatus
from nightcurve.engine.sky.times import now
from nightcurve.tui.actions import fitting_hints
from nightcurve.tui.wording import in_screen_terms
from nightcurve.tui.workspace import Workspace

PAGES = {
    "setup": "Setup",
    "image": "Image",
    "curve": "Light curve",
    "fit": "Fit",
    "table": "Table",
    "sky": "Sky",
    "export": "Export",
    "checks": "Checks",
}
KEYS = dict(zip(PAGES, "12345678", strict=True))


class _Bar(Widget):
    DEFAULT_CSS = "_Bar { height: 1; text-wrap: nowrap; text-overflow: ellipsis; }"
    ALLOW_SELECT = False
    _shown: tuple = ()

    def _show(self, *values: object) -> None:
        if values != self._shown:
            self._shown = values
            self.refresh()


class Tabs(_Bar):
    DEFAULT_CSS = "Tabs { background: $panel; }"

    def show(self, current: str) -> None:
        self._show(current)

    def _labels(self) -> dict[str, str]:
        tabs = [(KEYS[name], name, title) for name, title in PAGES.items()]
        width = self.size.width
        return {
            name: f" {key} {title} " if name in self._shown or width >= 80 else f" {key} "
            for key, name, title in tabs
        }

    def render(self) -> Content:
        return Content.assemble(
            *(
                (label, "bold reverse $primary" if name in self._shown else "")
                for name, label in self._labels().items()
            )
        )

    async def on_click(self, event: events.Click) -> None:
        edge = 0
        for name, label in self._labels().items():
            edge += len(label)
            if event.x < edge:
                await self.app.run_action(f"show('{name}')")
                return


def describe_status(status: RunStatus) -> str:
    counts = f"{status.done}/{status.total}" if status.total else ""
    if status.phase == "watching":
        return f"live, {counted(status.done, 'frame')}"
    if status.phase == "done":
        return counted(status.done, "frame")
    return f"{status.phase} {counts}".strip()


class StatusLine(_Bar):
    DEFAULT_CSS = "StatusLine { background: $panel; }"

    def show(self, workspace: Workspace, subject: str, next_step: str, detail: str) -> None:
        if detail:
            self._show(plain(detail), "", "", False)
            return
        name = plain(subject)
        name = name if len(name) <= 22 else f"{name[:10]}…{name[-11:]}"
        alerts = " ".join(in_screen_terms(alert, "") for alert in workspace.status.alerts)
        if workspace.analysis and workspace.analysis.stale and not workspace.status.running:
            alerts = "settings changed: r brings the results up to date"
        elif workspace.status.phase == "interrupted":
            alerts = "r carries on"
        self._show(
            name, describe_status(workspace.status), plain(alerts or next_step), bool(alerts)
        )

    def render(self) -> Content:
        name, progress, advice, alarming = self._shown or ("", "", "", False)
        return Content.assemble(
            (f" {name}", "bold" if progress or advice else ""),
            f" · {progress}" if progress else "",
            (f" · {advice}" if advice else "", "bold $error" if alarming else ""),
        )


class HealthLine(_Bar):
    """The readings of a live night, and under them where it stands in its transit."""

    DEFAULT_CSS = "HealthLine { display: none; }"

    def show(self, workspace: Workspace) -> None:
        status, outlook = workspace.status, workspace.outlook
        self.display = status.live and status.running
        self.styles.height = 2 if outlook else 1
        self._show(plain(status.message), outlook.line(now()) if outlook else "")

    def render(self) -> Content:
        readings, transit = self._shown or ("", "")
        return Content.assemble(f" {readings}", (f"\n {transit}" if transit else "", "bold"))


class KeyLine(_Bar):
    def show(self, hints: list[tuple[str, str]]) -> None:
        self._show(*hints)

    def render(self) -> Content:
        hints = fitting_hints(self._shown, self.size.width, gap=2)
        return Content.assemble(
            *(part for key, hint in hints for part in ((f" {key}", "bold $primary"), f" {hint} "))
        )


class MessageLine(Static):
    """Lies over the status line, and grows upwards so that a long message can be read whole."""

    DEFAULT_CSS = """
    MessageLine {
        layer: message; dock: bottom; display: none; height: auto; max-height: 8;
        padding: 0 1; offset: 0 -1; background: $panel; color: $foreground;
    }
    MessageLine.error { color: $error; text-style: bold; }
    """
    _shown = ("", False)

    def show(self, text: str, error: bool) -> None:
        if (text, error) != self._shown:
            self._shown = (text, error)
            self.update(Content(plain(("! " if error else "") + text)))
            self.set_class(error, "error")
            self.display = bool(text)
