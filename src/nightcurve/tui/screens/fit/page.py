"""The Fit screen: what it shows, and its keys."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.analysis.detrending import regressor_worth, spelt_settings, usual_regressors
from nightcurve.engine.analysis.fit_results import Result, fit_result, fit_summary
from nightcurve.engine.analysis.noise_budget import budget_text, noise_budget
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.schema import format_value
from nightcurve.engine.common.text import plain
from nightcurve.engine.lightcurve.table import number_columns
from nightcurve.engine.plotting.fit_plots import model_drawing, noise_drawing, residual_drawing
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.limb_darkening import limb_parameters
from nightcurve.engine.transit.mcmc import Posterior, sample_posterior
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.sampler import Sampler
from nightcurve.tui.screens.curve.editors import ask_setting
from nightcurve.tui.screens.fit.corner import show_corner
from nightcurve.tui.screens.fit.sheet import ParameterSheet
from nightcurve.tui.widgets.dialogs import choose, show_text
from nightcurve.tui.widgets.form import fields_of
from nightcurve.tui.widgets.form_dialogs import FormDialog
from nightcurve.tui.widgets.plot import PlotView

T = TypeVar("T")

_SETTINGS = [
    "# Orbit",
    "period",
    "eccentricity",
    "omega",
    "# Ephemeris",
    "epoch",
    "epoch_error",
    "period_error",
    "# Model",
    "column",
    "unit",
    "trend",
    "integrate",
    "exposure",
    "dilution",
    "# Noise",
    "red_noise",
    "scintillation",
    "# Solver",
    "tolerance",
    "max_steps",
]
_VIEWS = ("the model", "the residuals", "RMS against bin size")


class FitPage(AnalysisPage):
    HELP = (
        "The transit is fitted again at every change. Enter the period first; nothing else is "
        "needed. Uncertainties allow for the real scatter and for correlated noise, and come from "
        "the covariance until an MCMC has run, which is then kept. Masks, trims and stars are "
        "chosen on screen 3."
    )
    ACTIONS = Actions(
        "fit",
        Action("cancel", "escape", "Cancel the MCMC", hint="cancel"),
        Action("corner", "c", "Show the MCMC's corner plot", hint="corner"),
        Action("period", "p", "Enter the orbital period", hint="period"),
        Action("regressors", "d", "Go to the regressors, or back", hint="detrend"),
        Action("mcmc", "m", "Run an MCMC", hint="MCMC"),
        Action("settings", "s", "Orbit, ephemeris, exposure and solver", hint="settings"),
        Action("star", "h", "Host star and limb darkening", hint="star"),
        Action("view", "v", "Plot the model, the residuals or RMS against bin size", hint="view"),
        Action("optimise", "O", "Optimise radius, comparisons and regressors", hint="optimise"),
        Action("enlarge", "z", "Enlarge the plot, or restore it", hint="zoom"),
        Action("report", "w", "Show the full result and every warning", hint="report"),
        Action(
            "budget", "b", "Show the noise budget, and how the night was measured", hint="noise"
        ),
        Action("add", "a", "Add any column as a regressor"),
        Action("dilution", "g", "Work out the dilution from Gaia's neighbours"),
        Action("reset", "", "Clear every start, lock and prior"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    FitPage Static { text-wrap: nowrap; text-overflow: ellipsis; padding: 0 1; }
    FitPage #verdict { height: 2; }
    FitPage #lower { height: 1fr; }
    FitPage PlotView { width: 1fr; height: 100%; }
    FitPage #derived { width: auto; max-width: 42%; height: 100%; }
    FitPage #warnings { height: auto; max-height: 8%; color: $warning; }
    FitPage.enlarged ParameterSheet, FitPage.enlarged #derived { display: none; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._sheet, self._plot = ParameterSheet(), PlotView(pictured=True)
        self._result: Result | None = None
        self._offered: list[str] = []
        self._view = 0
        self._sampler = Sampler(self)

    def compose_page(self) -> ComposeResult:
        yield Static(id="verdict")
        yield self._sheet
        with Horizontal(id="lower"):
            yield self._plot
            yield Static(id="derived")
        yield Static(id="warnings")

    def next_step(self) -> str:
        if self._sampler.fit:
            return f"{self._sampler.activity} · esc cancels"
        if self.workspace.analysis is None:
            return "r runs the night · o opens a table"
        return "7 exports" if self.state.choices.fit.period else "p enters the period"

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        sampled = bool(self._result and self._result.posterior)
        applies = {
            "cancel": bool(self._sampler.fit),
            "corner": sampled,
            "mcmc": not self._sampler.fit,
        }
        return applies.get(action, True)

    # Fitting and showing

    def reload(self) -> None:
        if self.workspace.analysis is None:
            self._sheet.show(FitSettings(), None, [])
            self._show_fault(self.why_empty())
            return
        state = self.state
        self._sheet.show(spelt_settings(state), self._result, self._offered)
        self._for_state(state, "fit", lambda: fit_result(state), self._fitted, self._show_fault)

    def _for_state(
        self,
        state: State,
        name: str,
        work: Callable[[], T],
        done: Callable[[T], Any],
        failed: Callable[[str], Any],
    ) -> None:
        """Background work whose outcome is dropped if the state has moved on."""

        def if_current(report: Callable[[Any], Any]) -> Callable[[Any], Any]:
            analysis = self.workspace.analysis
            return lambda outcome: (
                self.workspace.analysis is analysis and self.state is state and report(outcome)
            )

        self.background(work, if_current(done), name, if_current(failed))

    def _fitted(self, result: Result) -> None:
        state, before = result.state, self._result
        if not (before and before.fit is result.fit):
            self._sheet.show_worth({})
        self._sampler.follow(result.fit)
        self._offered = usual_regressors(state)
        self._show(result)
        self._for_state(state, "worth", lambda: regressor_worth(state), self._sheet.show_worth, str)

    def _show(self, result: Result) -> None:
        self._result, period = result, result.fit.settings.period
        self._sheet.show(spelt_settings(result.state), result, self._offered)
        colour = "$success" if result.assessment.detected else "$warning"
        orbit = f"P {format_value(period)} d" if period else "no period"
        verdict = Content.assemble((result.verdict, f"bold {colour}"), f" · {orbit}\n")
        self._put("verdict", verdict + result.statistics)
        rows = [
            *result.derived_rows(brief=True),
            ("Detrend", plain(", ".join(result.fit.coefficients) or "none")),
            ("Errors", result.method_name),
            ("Widened", result.widening_brief),
            ("Limb", limb_parameters(result.fit.settings)[2].partition(";")[0].partition(":")[0]),
        ]
        self._put("derived", Content("\n".join(f"{label:<7} {text}" for label, text in rows)))
        notes = [self.host.worded(note) for note in result.findings if note.level != "note"]
        count = f"(1 of {len(notes)}, w shows all) " if len(notes) > 1 else ""
        self._put("warnings", Content(f"! {count}" + "\n! ".join(notes) if notes else ""))
        self._draw(result)
        self.show_bars()

    def _show_fault(self, message: str) -> None:
        self._result = None
        self._sheet.show(self._sheet.settings, None, self._offered)
        self._sheet.show_worth({})
        self._put("verdict", Content.styled("No fit", "bold $warning"))
        self._put("derived", Content())
        self._put("warnings", Content())
        self._plot.show_message(self.host.worded(message))

    def _put(self, name: str, content: Content) -> None:
        self.query_one(f"#{name}", Static).update(content)
        if name == "warnings":
            self.query_one("#warnings").display = bool(content)

    def _draw(self, result: Result) -> None:
        fit, scale = result.fit, result.state.time_scale
        over_time = (model_drawing, residual_drawing)
        self._plot.show(over_time[self._view](fit, scale) if self._view < 2 else noise_drawing(fit))

    def action_view(self) -> None:
        self._view = (self._view + 1) % len(_VIEWS)
        self.say(f"Plotting {_VIEWS[self._view]}.")
        if self._result:
            self._draw(self._result)

    def action_enlarge(self) -> None:
        self.toggle_class("enlarged")
        self.set_focus(None if self.has_class("enlarged") else self._sheet)

    def action_report(self) -> None:
        _, text, findings = fit_summary(self.state)
        notes = [f"! {self.host.worded(warning)}" for warning in dict.fromkeys(findings)]
        show_text(self.app, "Fit", "\n".join([*notes, *[""] * bool(notes), text]))

    def action_budget(self) -> None:
        night = self.analysis.night
        text = budget_text(noise_budget(self.state, night), night)
        if not text:
            raise InputError("A noise budget needs the target's counts and their errors.")
        show_text(self.app, "Noise", "\n".join(map(self.host.worded, text.split("\n"))))

    # Changing

    def _change(self, what: str, settings: FitSettings) -> None:
        u1, u2, source = limb_parameters(settings)  # refuses an unknown filter where it is typed
        describe_host(settings.star)
        if settings.star != self.state.choices.fit.star:
            self.say(f"Limb darkening {u1.given:.3f}, {u2.given:.3f}: {source}.")
        self.change(what, fit=settings)

    def on_parameter_sheet_changed(self, event: ParameterSheet.Changed) -> None:
        self.host.guarded(self._change, event.what, event.settings)

    def on_parameter_sheet_moved(self) -> None:
        self.show_bars()

    def go_to(self, key: str) -> None:
        if key == "mcmc":
            self.say("Press m to run the MCMC again.")
        elif key.startswith("star."):
            self._form("Host star and limb darkening", fields_of(FitSettings, "star"), key)
        else:
            self._form("Fit settings", _SETTINGS, key)

    def action_period(self) -> None:
        ask_setting(self, self.state.choices.fit, "period", partial(self._change, "the period"))

    def action_settings(self) -> None:
        self._form("Fit settings", _SETTINGS)

    def action_star(self) -> None:
        self._form("Host star and limb darkening", fields_of(FitSettings, "star"))

    def _form(self, title: str, lines: list[str], start: str = "") -> None:
        settings = self.state.choices.fit
        dialog = FormDialog(
            title, settings, lambda new: self._change("a fit setting", new), lines, start
        )
        self.app.push_screen(dialog)

    def action_regressors(self) -> None:
        self._sheet.jump()

    def action_add(self) -> None:
        names = number_columns(self.state.table)

        def accept(at: int) -> None:
            settings = self.state.choices.fit
            detrend = (*settings.detrend, names[at])
            self._change(f"the regressor {names[at]}", replace(settings, detrend=detrend))

        choose(self.app, "Add a regressor (again for its square)", names, accept)

    def action_dilution(self) -> None:
        from nightcurve.engine.analysis.dilution import gaia_dilution

        analysis = self.analysis

        def adopt(found: tuple[float, Finding]) -> None:
            if analysis is self.workspace.analysis:
                self._change("the dilution", replace(self.state.choices.fit, dilution=found[0]))
                self.say(found[1].message)

        self.say("Asking Gaia…")
        self.background(lambda: gaia_dilution(analysis), adopt, "dilution")

    def action_reset(self) -> None:
        self._change("clearing the parameters", self.state.choices.fit.unconstrained())

    # The MCMC

    def action_mcmc(self) -> None:
        fit = self.state.fit()

        def done(posterior: Posterior) -> str:
            if not (self._result and self._result.fit is fit):
                return "The fit changed while the MCMC ran. Press m to run it again."
            self.analysis.keep_chain(fit, posterior)
            self._show(fit_result(self.state))
            return self.analysis.problem or f"{self._result.method}. Press c for the corner plot."

        self._sampler.start(fit, partial(sample_posterior, fit), done)

    def action_cancel(self) -> None:
        self._sampler.cancel()

    def on_unmount(self) -> None:
        self._sampler.stop()

    def action_corner(self) -> None:
        if self._result and (posterior := self._result.posterior):
            source = self.analysis.path
            name = source / "corner.png" if source.is_dir() else source.with_suffix(".corner.png")
            show_corner(self, posterior, self._result.state.time_scale, name)
