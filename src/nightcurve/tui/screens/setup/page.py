"""The settings of a night, what the frames say, and the run."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from textual.app import ComposeResult
from textual.containers import Horizontal, VerticalScroll
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import listed
from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.common.schema import format_value
from nightcurve.engine.common.text import plain
from nightcurve.engine.night import control, settings_file
from nightcurve.engine.night.settings import NightSettings, check_settings, with_absolute_paths
from nightcurve.tui.actions import MAYBE_PLANETS, Action, Actions
from nightcurve.tui.levels import STYLES
from nightcurve.tui.page import EditingPage
from nightcurve.tui.screens.setup.lines import LINES
from nightcurve.tui.widgets.dialogs import ask, choose, confirm
from nightcurve.tui.widgets.form import Form
from nightcurve.tui.wording import log_in_screen_terms

if TYPE_CHECKING:
    from nightcurve.engine.night.folder import Night
    from nightcurve.engine.reduction.preflight import Preflight

_LOG_LINES = 2


class SetupPage(EditingPage):
    HELP = """
    A folder is enough. The target and other blank settings are worked out from the frames: the
    panel on the right shows each value and where it came from, and tab moves there to scroll it.

    Every change is saved at once, and u undoes it. The reduction runs in a process of its own, so
    quitting or a dropped link does not end it. Turn Live on to follow the camera.
    """
    ACTIONS = Actions(
        "setup",
        Action("pick", "", "Pick the target on the image", call="app.show('image')"),
        Action(
            "planets",
            "t",
            "Choose the target among the planets in the field",
            hint="planets",
            kinds=MAYBE_PLANETS,
        ),
        Action("pause", "P", "Pause or continue the reduction", hint="pause"),
        Action("stop", "", "Stop the reduction; r carries on from there"),
        Action("reset", "ctrl+n", "Reset: forget the measurements and start again"),
        Action("drop_missing", "", "Forget the measurements of frames whose files have gone"),
        Action("save", "w", "Write these settings under a name", hint="save"),
        Action("load", "", "Load saved settings"),
        Action("profile", "", "Keep the instrument settings for this camera"),
        Action(
            "magnitudes",
            "M",
            "Standard magnitudes: fetch a sequence, or see its residuals",
            call="app.magnitudes",
        ),
        Action("check", "", "Check the frames again"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    SetupPage Horizontal { height: 1fr; }
    SetupPage Form { width: 11fr; }
    SetupPage #summary { width: 9fr; border-left: solid $panel; padding-left: 1; }
    SetupPage #summary:focus { border-left: solid $primary; }
    SetupPage #run { height: auto; padding: 0 1; text-wrap: nowrap; text-overflow: ellipsis; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._checked: object = None
        self._candidates: dict[str, str] = {}
        self._concluded = False
        self._facts, self._run = Static(), Static(id="run")
        self._run_text = Content()

    def compose_page(self) -> ComposeResult:
        with Horizontal():
            yield Form(self.workspace.settings, LINES, check=check_settings)
            with VerticalScroll(id="summary"):
                yield self._facts
        yield self._run

    def on_mount(self) -> None:
        form = self.query_one(Form)
        form.focus()
        form.go_to("target" if self.workspace.settings.frames.source else "frames.source")

    def go_to(self, key: str) -> None:
        form = self.query_one(Form)
        if key == "drop_missing":
            self.action_drop_missing()
        elif key == "reset":
            self.action_reset()
        elif any(field.key == key for field in form.fields):
            form.focus()
            form.go_to(key)

    def reload(self) -> None:
        settings = self.workspace.settings
        self.query_one(Form).show(settings)
        self.show_progress()
        analysis = self.workspace.analysis
        finished = bool(analysis and not analysis.stale and not self.workspace.status.running)
        subject = replace(settings, apertures=settings.apertures[:1]), finished
        if subject == self._checked:
            return
        self._checked = subject
        if not settings.frames.source:
            self._show_problem("Name a folder of frames, or press o to open a night or a table.")
            return
        if not self._facts.content:
            self._facts.update("Reading the headers…")
        self.background(lambda: _check(settings), self._show_checked, failed=self._show_problem)

    def next_step(self) -> str:
        workspace = self.workspace
        if workspace.status.running:
            return (
                "P continues"
                if workspace.status.phase == "paused"
                else "3 shows the curve; ctrl+x stops"
            )
        if not workspace.settings.frames.source:
            return "enter names the frames"
        if not (workspace.settings.has_target or self._concluded or workspace.analysis):
            return "enter types the target, 2 picks it, ctrl+f finds variables"
        return "r reduces again; 3 shows the curve" if workspace.analysis else "r reduces the night"

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action == "planets":
            return bool(self._candidates)
        return self.workspace.status.running if action in ("pause", "stop") else True

    def on_form_changed(self, event: Form.Changed) -> None:
        settings: NightSettings = with_absolute_paths(event.settings, Path.cwd())
        if event.key == "frames.source" and settings.frames.source:
            self.host.guarded(self._change_frames, settings)
        elif event.key == "frames.first":
            from nightcurve.engine.reduction.preflight import with_reference_kept

            self.host.change_settings(with_reference_kept(self.workspace.settings, settings))
        elif event.key == "frames.filter":
            self.host.guarded(self._change_filter, settings)
        else:
            self.host.change_settings(settings)

    def _change_frames(self, settings: NightSettings) -> None:
        """Another folder is another night; a narrower pattern in the same folder is not."""
        source = settings.frames.source
        out, note = settings_file.default_out(source)
        before = self.workspace.settings.frames.source
        if before and settings_file.default_out(before)[0] == out:
            self.host.change_settings(settings)
        elif settings_file.is_night(out):
            self.host.open_path(out, "setup")
        else:
            fresh = settings_file.for_other_frames(settings, source) if before else settings
            settings_file.save_settings(out, fresh)
            self.host.open_path(out, "setup")
            self.say(note)

    def _change_filter(self, settings: NightSettings) -> None:
        from nightcurve.engine.night.sibling_nights import night_for_filter

        before = self.workspace.out
        settings, out, moved = (
            night_for_filter(settings, before) if before else (settings, None, [])
        )
        if out is None or out == before:
            self.host.change_settings(settings)
            return
        if not settings_file.is_night(out):
            settings_file.save_settings(out, settings)
        self.host.open_path(out, "setup")
        self.say(" ".join(map(self.host.worded, moved)))

    def _show_facts(self, checked: "Preflight") -> None:
        from nightcurve.engine.photometry.detector_limits import GAIN_ASSUMED

        self._candidates, self._concluded = checked.candidates, "target" in checked.notes
        self.show_bars()
        blank = {"comparisons": "" if self.workspace.settings.apertures[1:] else "automatic"}
        blank["target.kind"] = self.workspace.settings.kind or checked.notes.get("target.kind", "")
        if any(star.ra is not None for star in self.workspace.settings.apertures[:1]):
            blank["target.coords"] = "" if self.workspace.settings.target.coords else "the target's"
        self.query_one(Form).show(self.workspace.settings, checked.notes | blank | self._used())
        lines, facts = [Content.styled("Before the run", "bold $primary")], checked.facts
        night = self._measured_night()
        if gain := night and night.measured_gain():
            measured = "Gain", f"{gain:.3g} e-/ADU", "measured"
            facts = [measured if fact[0] == measured[0] else fact for fact in facts]
        if night and not self.workspace.settings.photometry.radii:
            chosen = f"{format_value(night.chosen_radii())} px"
            facts = [
                (name, chosen if name == "Radii" else value, how) for name, value, how in facts
            ]
        lines += [
            Content.assemble(f"{label} ", (plain(value), "bold"), (f" {plain(source)}", "dim"))
            for label, value, source in facts
        ]
        for each in checked.findings:
            if not (gain and each.code == GAIN_ASSUMED.code):
                mark = "" if each.level == "note" else "! "
                lines.append(Content.styled(mark + self.host.worded(each), STYLES[each.level]))
        if night and (reasons := night.reasons()):
            lines += [Content(), Content.styled("The method", "bold $primary")]
            lines += [Content(plain(reason)) for reason in reasons]
        self._facts.update(Content("\n").join(lines))

    def _measured_night(self) -> "Night | None":
        """Return the night, if it was measured with the settings that are shown."""
        analysis = self.workspace.analysis
        return analysis.night if analysis and not analysis.stale else None

    def _used(self) -> dict[str, str]:
        """Return what the reduction chose for the settings that were left blank."""
        analysis, settings = self.workspace.analysis, self.workspace.settings
        if analysis is None or analysis.night is None or analysis.stale:
            return {}
        used = {} if settings.has_target else {"target": analysis.night.planet().name}
        if not settings.photometry.radii:
            used["photometry.radii"] = f"{format_value(analysis.night.chosen_radii())} px chosen"
        if gain := analysis.night.measured_gain():
            used["instrument.gain"] = f"{gain:.3g} e-/ADU measured"
        if settings.target.kind == "auto":
            used["target.kind"] = analysis.state.kind
        if analysis.state.is_placed:
            used["target.coords"] = "the planet's"
        if not settings.apertures[1:]:
            used["comparisons"] = f"{len(analysis.state.comparisons)} chosen"
        return used

    def _show_checked(self, checked: "Preflight | None") -> None:
        if checked is None:
            self._show_problem("No frames yet. Press r, and each is measured as it arrives.")
        else:
            self._show_facts(checked)

    def _show_problem(self, message: str) -> None:
        self.query_one(Form).show(self.workspace.settings, {})
        self._facts.update(Content.styled(message, "$warning"))

    def show_progress(self) -> None:
        status, out = self.workspace.status, self.workspace.out
        lines = [Content.styled(plain(line), "dim") for line in _log_tail(out)]
        if status.phase == "done":  # the status line has the count, and screen 8 the notes
            lines = lines[-1:]
        elif status.total:
            filled = 20 * status.done // status.total
            counts = f" {status.phase}: {status.done} done, {status.total - status.done} to go"
            lines.insert(
                0, Content.assemble(("█" * filled + "░" * (20 - filled), "$primary"), counts)
            )
        text = Content("\n").join(lines)
        self._run.display = bool(lines)
        if text != self._run_text:
            resized = text.plain.count("\n") != self._run_text.plain.count("\n")
            self._run.update(text, layout=resized or not self._run_text)
            self._run_text = text

    def action_planets(self) -> None:
        names = list(self._candidates)

        def adopt(at: int) -> None:
            self.host.take_target(names[at])

        choose(self.app, "Planets in the field", aligned(self._candidates.items()), adopt)

    def action_check(self) -> None:
        self._checked = None
        self.reload()

    def action_pause(self) -> None:
        out = self._out()
        control.set_paused(out, not control.is_paused(out))

    def action_stop(self) -> None:
        self.host.stop_run()

    def action_reset(self) -> None:
        out = self._out()

        def reset() -> None:
            from nightcurve.engine.reduction.pipeline import reset_night

            reset_night(out)
            self.host.look_again()
            self.say("The measurements are gone. r measures every frame again.")

        confirm(
            self.app, "Forget this night's measurements? Frames, settings and masks stay.", reset
        )

    def action_drop_missing(self) -> None:
        from nightcurve.engine.night.folder import Night
        from nightcurve.engine.reduction.pipeline import drop_missing

        out = self._out()
        if not (missing := Night(out).missing()):
            raise InputError("Every measured frame is where it was.")

        def drop() -> None:
            drop_missing(out)
            self.say("Their points have left the curve. r writes the table again.")

        confirm(
            self.app, f"Forget the measurements of {listed(missing)}? This cannot be undone.", drop
        )

    def action_save(self) -> None:
        def save(name: str) -> None:
            self.say(f"Saved as {settings_file.save_named(name, self.workspace.settings)}")

        ask(self.app, "Save settings as", save, help="All but this night's frames and stars.")

    def action_load(self) -> None:
        def load(name: str) -> None:
            self.host.change_settings(settings_file.load_named(name, self.workspace.settings))
            self.say(f"Loaded {name}.")

        if names := settings_file.saved_names():
            choose(self.app, "Load settings", names, lambda at: load(names[at]))
        else:
            ask(self.app, "Load settings", load, help="None are saved; name a file.", path=True)

    def action_profile(self) -> None:
        def save(name: str) -> None:
            from nightcurve.engine.reduction.preflight import save_instrument

            self.say(f"Saved {save_instrument(name, self.workspace.settings)}")

        self._out()
        ask(self.app, "Name this instrument", save, help="It is recognised from the header later.")

    def _out(self) -> Path:
        if self.workspace.out is None:
            raise InputError("No night is open. Name a folder of frames first.")
        return self.workspace.out


def _check(settings: NightSettings) -> "Preflight | None":
    """Return what the headers show; None for a live night that has no frames yet."""
    from nightcurve.engine.reduction.preflight import preflight

    try:
        return preflight(settings)
    except InputError as error:
        if settings.run.watch and "--watch" in error.settings:
            return None
        raise


def _log_tail(out: Path | None) -> list[str]:
    """Return the last lines of the log, with the time of day but not the date."""
    lines = control.log_tail(out, _LOG_LINES) if out else []
    return [log_in_screen_terms(line[11:], "setup") for line in lines]
