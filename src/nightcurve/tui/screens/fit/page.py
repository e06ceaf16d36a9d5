"""The Fit screen of the open night or table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.noise_budget import budget_text, noise_budget
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.transits.detrending import (
    regressor_worth,
    spelt_settings,
    usual_regressors,
)
from nightcurve.engine.analysis.variables.periods import PeriodResult, search_curve
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.lightcurve.table import number_columns
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.plotting.settings import CurveSettings
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.settings import PREDICTION_FIELDS, FitSettings
from nightcurve.engine.variability.settings import PeriodSearch
from nightcurve.tui.actions import PLANETS, Action, Actions
from nightcurve.tui.analysis_page import AnalysisPage
from nightcurve.tui.screens.curve.variables import ask_period, show_search
from nightcurve.tui.screens.fit.view import NO_PERIOD, FitView
from nightcurve.tui.widgets.dialogs import choose, show_text
from nightcurve.tui.widgets.form_dialogs import FormDialog

T = TypeVar("T")

_OF_THE_DATA = ["column", "unit", "check_times"]
_SETTINGS = [
    "# Orbit",
    "period",
    "eccentricity",
    "omega",
    "# Prediction",
    *PREDICTION_FIELDS,
    "# Model",
    *_OF_THE_DATA,
    "trend",
    "integrate",
    "exposure",
    "dilution",
    "mask_planets",
    "# Noise",
    "red_noise",
    "gp",
    "scintillation",
    "# Solver",
    "tolerance",
    "max_steps",
]


class FitPage(FitView, AnalysisPage):
    HELP = (
        "The curve is fitted again at every change, and nothing is needed but its period. Masks, "
        "trims and stars are chosen on screen 3. Further nights are added with a."
    )
    ACTIONS = Actions(
        "one_fit",
        Action("optimise", "O", "Optimise radius, comparisons and regressors", kinds=PLANETS),
        Action("budget", "", "Show the noise budget, and how the night was measured"),
        Action("regressor", "", "Add any column as a regressor", kinds=PLANETS),
        Action("reset", "", "Clear every start, lock and prior", kinds=PLANETS),
        Action("lone_dip", "", "Fit a dip whose period is not known", kinds=("",)),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self) -> None:
        super().__init__()
        self._offered: list[str] = []
        self._searched: State | None = None
        self._has_dip: Analysis | None = None  # one that is to be fitted without a period

    @property
    def kind(self) -> str:
        analysis = self.workspace.analysis
        return "planet" if analysis and analysis is self._has_dip else super().kind

    @property
    def settings(self) -> FitSettings:
        return self.state.choices.fit

    def store_settings(self, what: str, settings: FitSettings) -> None:
        self.change(what, fit=settings)

    def taken_period(self) -> float | None:
        return self.state.choices.plot.period

    def keep_chain(self, result: Result) -> str:
        assert result.posterior is not None
        self.analysis.keep_chain(result.fit, result.posterior)
        self._fitted(self.state, fit_result(self.state))
        return self.analysis.problem

    def beside(self, name: str) -> Path:
        source = self.analysis.path
        return source / name if source.is_dir() else source.with_suffix(f".{name}")

    def next_step(self) -> str:
        if self._sampler.fit:
            return f"{self._sampler.activity} · esc cancels"
        if self.workspace.analysis is None:
            return "r runs the night · o opens a table"
        if self._found:
            if self._found.values.get("period"):
                return "p compares its aliases, and times the minima"
            return "p changes the search, and times a minimum"
        return "7 exports" if self.state.choices.fit.period else ""

    # Fitting and showing

    def reload(self) -> None:
        if self.workspace.analysis is None:
            self._sheet.show(FitSettings(), None, [])
            self.show_fault(self.why_empty())
            return
        state = self.state
        if self.kind in VARYING_KINDS:
            self._search(state)
            return
        if self.kind != "planet":
            self.show_fault(NO_PERIOD)
            return
        self._sheet.show(spelt_settings(state), self._result, self._offered)

        def work() -> Result:
            result = fit_result(state)
            _ = result.findings, result.prediction  # here, and not while a key waits
            return result

        self._for_state(state, "fit", work, lambda r: self._fitted(state, r), self.show_fault)

    def _search(self, state: State) -> None:
        """Show the period. The last one stays in view meanwhile, if it is of the same data."""
        before = self._searched if self._found else None
        if before is state:
            return
        if before is None or before.measurements.path != state.measurements.path:
            self.show_fault("Searching for the period…")

        def show(found: PeriodResult) -> None:
            self._searched = state
            self.show_period(found)

        search = partial(search_curve, state, _own_curve(state), PeriodSearch("fourier"))
        self._for_state(state, "fit", search, show, self.show_fault)

    def _for_state(
        self,
        state: State,
        name: str,
        work: Callable[[], T],
        done: Callable[[T], Any],
        failed: Callable[[str], Any],
    ) -> None:
        """Do work in the background, and drop its outcome if the state has moved on."""

        def if_current(report: Callable[[Any], Any]) -> Callable[[Any], Any]:
            analysis = self.workspace.analysis
            return lambda outcome: (
                self.workspace.analysis is analysis and self.state is state and report(outcome)
            )

        self.background(work, if_current(done), name, if_current(failed))

    def _fitted(self, state: State, result: Result) -> None:
        if not (self._result and self._result.fit is result.fit):
            self._sheet.show_worth({})
        self._offered = usual_regressors(state)
        self._sheet.show(spelt_settings(state), result, self._offered)
        self.show_result(result)
        self._for_state(state, "worth", lambda: regressor_worth(state), self._sheet.show_worth, str)

    def show_fault(self, message: str) -> None:
        self._sheet.show(self._sheet.settings, None, self._offered)
        self._sheet.show_worth({})
        super().show_fault(message)

    def needed_result(self) -> Result:
        if self.workspace.analysis and self.kind != "planet":
            return super().needed_result()
        return self._result or fit_result(self.state)

    def action_vet(self) -> None:
        from nightcurve.tui.vetting_view import VettingView

        self.app.push_screen(VettingView(self.host, self.analysis))

    def action_budget(self) -> None:
        night = self.analysis.night
        text = budget_text(noise_budget(self.state, night), night)
        if not text:
            raise InputError("A noise budget needs the target's counts and their errors.")
        show_text(self.app, "Noise", text)

    # Changing

    def go_to(self, key: str) -> None:
        if key == "mcmc":
            self.say("m runs an MCMC, and ctrl+p has Run the MCMC again.")
        elif key.startswith("star.") and self.kind not in VARYING_KINDS:
            self.action_star(key)
        else:
            self.action_settings(key)

    def action_settings(self, start: str = "") -> None:
        change = partial(self.change_fit, "a fit setting")
        # A finding may lead to a setting of the orbit before the target is known for a planet.
        of_orbit = self.kind == "planet" or (not self.kind and start not in ("", *_OF_THE_DATA))
        lines = _SETTINGS if of_orbit else _OF_THE_DATA
        self.app.push_screen(FormDialog("Fit settings", self.settings, change, lines, start))

    def action_period(self) -> None:
        curve = _own_curve(self.state)
        if self._found:
            show_search(self, curve, "fourier")
        else:
            ask_period(self, lambda: curve, partial(self.change_fit, "the period"))

    def action_lone_dip(self) -> None:
        self._has_dip = self.analysis
        self.reload()

    def action_regressors(self) -> None:
        self._sheet.jump()

    def action_regressor(self) -> None:
        names = number_columns(self.state.table)

        def accept(at: int) -> None:
            settings = self.state.choices.fit
            detrend = (*settings.detrend, names[at])
            self.change_fit(f"the regressor {names[at]}", replace(settings, detrend=detrend))

        choose(self.app, "Add a regressor (again for its square)", names, accept)

    def action_dilution(self) -> None:
        from nightcurve.engine.analysis.transits.dilution import gaia_dilution

        analysis = self.analysis

        def adopt(found: tuple[float, Finding]) -> None:
            if analysis is self.workspace.analysis:
                self.change_fit("the dilution", replace(self.state.choices.fit, dilution=found[0]))
                self.host.say(found[1])

        self.say("Asking Gaia…")
        self.background(lambda: gaia_dilution(analysis), adopt, "dilution")

    def action_reset(self) -> None:
        self.change_fit("clearing the parameters", self.settings.unconstrained())


def _own_curve(state: State) -> CurveSettings:
    """Return the target's curve as screen 3 detrends and flattens it, if it is plotted there."""
    return next((curve for curve in state.choices.plot.curves if not curve.y), CurveSettings())
