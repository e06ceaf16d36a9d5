"""The Fit screen. Its forms for one light curve and for many differ in where those come from."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.analysis.curves.planet_priors import with_planet
from nightcurve.engine.analysis.fit_results import (
    DATASET_HEADINGS,
    band_rows,
    dataset_row,
    summary_of,
)
from nightcurve.engine.analysis.variables.periods import PeriodResult
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, worst_first
from nightcurve.engine.common.formatting import aligned, shortened
from nightcurve.engine.common.text import plain, plain_lines
from nightcurve.engine.plotting import fit_plots
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.period_plots import fold_drawing
from nightcurve.engine.transit.expected_transit import prediction_of
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.limb_darkening import limb_parameters
from nightcurve.engine.transit.mcmc import Posterior, sample_posterior
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.settings import PREDICTION_FIELDS, FitSettings
from nightcurve.tui.actions import KNOWN_KINDS, MAYBE_PLANETS, PLANETS, Action, Actions
from nightcurve.tui.levels import STYLES, verdict_style, worst_line
from nightcurve.tui.page import Page
from nightcurve.tui.sampler import Sampler
from nightcurve.tui.screens.fit.adding import ask_for_members
from nightcurve.tui.screens.fit.corner import show_corner
from nightcurve.tui.screens.fit.sheet import ParameterSheet
from nightcurve.tui.widgets.dialogs import Options, ask_to_save, show_text
from nightcurve.tui.widgets.form import fields_of
from nightcurve.tui.widgets.form_dialogs import FormDialog
from nightcurve.tui.widgets.plot import PlotView

MODEL, STACKED, RESIDUALS, NOISE = (
    "the model",
    "night by night",
    "the residuals",
    "RMS against bin size",
)
NO_PERIOD = "Press p to give the period, or to search for one. t takes a prediction."
FOLD, PERIODOGRAM = "the fold", "the periodogram"


class FitView(Page):
    """A subclass gives the settings, takes their changes and keeps the MCMC."""

    ACTIONS = Actions(
        "fit",
        Action("cancel", "escape", "Cancel the MCMC", hint="cancel"),
        Action("period", "p", "Give the period, or search for one", hint="period"),
        Action(
            "predict", "t", "Name the target, or type a prediction", "predict", kinds=MAYBE_PLANETS
        ),
        Action(
            "add", "a", "Add nights, filters or tables, to fit them together", hint="add nights"
        ),
        Action("regressors", "d", "Detrend: choose the regressors", "detrend", kinds=PLANETS),
        Action("mcmc", "m", "Run an MCMC, or show its corner plot", hint="MCMC", kinds=PLANETS),
        Action("view", "v", "View the next plot", hint="view"),
        Action("report", "i", "Information: the whole result and every warning", hint="info"),
        Action("settings", "s", "Settings of the fit", "settings", kinds=KNOWN_KINDS),
        Action("vet", "V", "Vet the transit, and check the neighbours", "vet", kinds=PLANETS),
        Action("star", "asterisk", "Host star and limb darkening", hint="star", kinds=PLANETS),
        Action("enlarge", "z", "Zoom the plot to the whole screen, or restore it"),
        Action("constraints", "l", "List the members, or the locks and priors", kinds=PLANETS),
        Action("dilution", "", "Work out the dilution from Gaia's neighbours", kinds=PLANETS),
        Action("sample", "", "Run the MCMC again", kinds=PLANETS),
        Action("figure", "", "Save the plot in view as a figure"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    FitView Static { text-wrap: nowrap; text-overflow: ellipsis; padding: 0 1; }
    FitView #verdict { height: auto; max-height: 3; }
    FitView #verdict.wrapped { text-wrap: wrap; }
    FitView #headings { height: 1; color: $text-muted; }
    FitView Options, FitView Options:focus {
        height: auto; max-height: 20%; border: none; padding: 0 1; background: $background;
        background-tint: transparent; text-wrap: nowrap; text-overflow: ellipsis;
    }
    FitView.low ParameterSheet { max-height: 7; }
    FitView #lower { height: 1fr; }
    FitView PlotView { width: 1fr; height: 100%; }
    FitView #derived { width: auto; max-width: 45%; height: 100%; }
    FitView #warnings { height: 1; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._sheet, self._members = ParameterSheet(), Options()
        self._plot, self._sampler = PlotView(pictured=True), Sampler(self)
        self._result: Result | None = None
        self._found: PeriodResult | None = None  # in place of a result, for a target that varies
        self._view = MODEL
        self._enlarged, self._on_members = False, False

    def compose_page(self) -> ComposeResult:
        yield Static(id="verdict")
        yield Static(id="headings")
        yield self._members
        yield self._sheet
        with Horizontal(id="lower"):
            yield self._plot
            yield Static(id="derived")
        yield Static(id="warnings")

    @property
    def settings(self) -> FitSettings:
        raise NotImplementedError

    def store_settings(self, what: str, settings: FitSettings) -> None:
        """Make a change that can be undone; `what` completes "Undid ..."."""
        raise NotImplementedError

    def taken_period(self) -> float | None:
        """Return the period that was taken from a search."""
        raise NotImplementedError

    def keep_chain(self, result: Result) -> str:
        """Store the result's MCMC and show it. Returns what went wrong, if anything did."""
        raise NotImplementedError

    def beside(self, name: str) -> Path:
        """Return where a file of the fit is offered to be saved."""
        raise NotImplementedError

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        sampling = bool(self._sampler.fit)
        offered = {
            "cancel": sampling,
            "mcmc": not sampling,
            "sample": not sampling and bool(self._result and self._result.posterior),
            "view": len(self.views()) > 1,
        }
        return offered.get(action, True)

    # Showing

    def show_result(self, result: Result) -> None:
        if not (self._result and self._result.fit is result.fit):
            self._sampler.follow(result.fit)
        self._result, self._found, fit = result, None, result.fit
        self._view = self._view if self._view in self.views() else MODEL
        orbit = f"P {result.text('period')}" if fit.settings.period else "no period"
        verdict = Content.assemble((plain(result.verdict), verdict_style(result)), f"\n{orbit}  ")
        self.list_members()
        self.show_panes()
        fits = len(f"{orbit}  {result.statistics}") < self.app.size.width - 1
        statistics = result.statistics if fits else result.brief_statistics
        self.show_parts(
            verdict + statistics, _side_rows(result, self._sheet.display), result.findings
        )

    def show_period(self, found: PeriodResult) -> None:
        """Show a variable star's or an asteroid's period, with the points folded on it."""
        self._result, self._found = None, found
        self._sampler.follow(None)
        self.list_members()
        self.show_panes()
        self.show_parts(Content(plain(found.summary)), [], list(found.findings))

    def show_parts(
        self, verdict: Content, rows: list[tuple[str, str]], findings: list[Finding]
    ) -> None:
        self.query_one("#verdict").set_class(self._result is None, "wrapped")
        self._put("verdict", verdict)
        self._put("derived", Content(plain_lines("\n".join(aligned(rows, gap=" ")))))
        self._put("warnings", worst_line(self.host, findings, "i"))
        self._plot.show(self.drawings(saved=False)[0])
        self.show_bars()

    def show_fault(self, message: str) -> None:
        self._result = self._found = None
        self.list_members()
        self.show_panes()
        style = STYLES["warning" if self.kind == "planet" else "note"]
        self._put("verdict", Content.styled("No fit", style))
        self._put("derived", Content())
        self._put("warnings", Content())
        self._plot.show_message(message)
        self.show_bars()

    def _put(self, name: str, content: Content) -> None:
        self.query_one(f"#{name}", Static).update(content)
        if name == "warnings":
            self.query_one("#warnings").display = bool(content)

    def member_rows(self) -> list[tuple[str, ...]]:
        """Return a tick and the cells under `DATASET_HEADINGS`; none for one dataset."""
        count = len(self._result.fit.datasets) if self._result else 0
        return [
            ("", *dataset_row(self._result, at))
            for at in range(count)
            if self._result and count > 1
        ]

    def list_members(self) -> None:
        width, at = max(self.size.width // 2 - 8, 20), self._members.highlighted or 0
        rows = [(t, shortened(name, width, True), *cells) for t, name, *cells in self.member_rows()]
        headings = DATASET_HEADINGS if self._result else DATASET_HEADINGS[:1]
        heading, *lines = aligned([("", *headings), *(row[: 1 + len(headings)] for row in rows)])
        self._put("headings", Content(plain(heading)))
        self._members.set_options(map(Content, lines))
        self._members.highlighted = min(at, len(lines) - 1) if lines else None

    def show_panes(self) -> None:
        """A low terminal has room for the members or for the sheet, and `l` changes over."""
        listed, both = bool(self._members.option_count), self.size.height >= 36
        self.set_class(self.size.height < 30, "low")
        has_sheet = self.kind == "planet" and self._found is None
        members = listed and (both or self._on_members or not has_sheet) and not self._enlarged
        self._members.display = self.query_one("#headings").display = members
        self._sheet.display = has_sheet and (both or not self._on_members) and not self._enlarged
        self.query_one("#derived").display = not self._enlarged
        wanted = self._members if self._on_members or not has_sheet else self._sheet
        if not (self.focused and self.focused.display):
            self.set_focus(wanted if wanted.display else None)

    def redraw(self) -> None:
        self.show_panes()
        if self._result:
            self.show_result(self._result)
        elif self._found:
            self.show_period(self._found)

    on_resize = redraw

    def action_constraints(self) -> None:
        if not self._members.option_count:
            raise InputError("There is one light curve, so there is no list of them.")
        self._on_members = not self._on_members
        self.set_focus(None)
        self.redraw()

    def action_enlarge(self) -> None:
        self._enlarged = not self._enlarged
        self.show_panes()

    def views(self) -> list[str]:
        if self.kind != "planet":
            return [FOLD, PERIODOGRAM] if self._found and self._found.fits else [FOLD]
        several = self._result is not None and len(self._result.fit.visits) > 1
        return [MODEL, STACKED, RESIDUALS, NOISE] if several else [MODEL, RESIDUALS, NOISE]

    def needed_result(self) -> Result:
        if self._result is None:
            raise InputError("There is no fit in view. Press p to give the period.")
        return self._result

    def drawings(self, saved: bool) -> list[Drawing]:
        """Return the plot in view, with its further panels if it is to be `saved`."""
        if found := self._found:
            is_fold = found.fits and self._view != PERIODOGRAM
            return found.figure() if saved else [self._fold(found) if is_fold else found.drawing]
        result = self.needed_result()
        if self._view == NOISE:
            return [fit_plots.noise_drawing(result.fit)]
        if self._view == RESIDUALS:
            return [fit_plots.residual_drawing(result.fit, result.time_scale)]
        if saved:
            return fit_plots.result_figure(result, self._view == STACKED)
        if self._view == STACKED:
            return [fit_plots.stacked_drawing(result.fit, self._plot.size.height // 4)]
        return [fit_plots.model_drawing(result.fit, result.time_scale)]

    def _fold(self, found: PeriodResult) -> Drawing:
        """Return the fold on the period that was taken, if it is among those of the search."""
        choices, taken = found.choices(), self.taken_period() or 0
        own = (each for each in choices if math.isclose(each[2].period, taken, rel_tol=1e-3))
        row, fit, shape = next(own, choices[0])
        return fold_drawing(fit, shape, row[0])

    def action_view(self) -> None:
        views = self.views()
        at = views.index(self._view) if self._view in views else 0
        self._view = views[(at + 1) % len(views)]
        self.say(f"Plotting {self._view}.")
        self.redraw()

    def action_report(self) -> None:
        if found := self._found:
            self.show_report(found.text, found.findings)
        else:
            self.show_report(*summary_of(self.needed_result())[1:])

    def show_report(self, text: str, findings: Sequence[Finding]) -> None:
        notes = [f"{each.level}: {self.host.worded(each)}" for each in worst_first(findings)]
        show_text(self.app, "Fit", "\n".join([*notes, "", text] if notes else [text]))

    def action_figure(self) -> None:
        from nightcurve.engine.plotting.figures import save_figure

        drawings = self.drawings(saved=True)

        def write(path: Path) -> None:
            self.background(
                lambda: save_figure(path, *drawings), lambda _: self.say(f"Saved {path}."), "figure"
            )

        ask_to_save(self.app, "Save the plot", self.beside("fit.png"), "PNG, PDF or SVG.", write)

    # Changing

    def change_fit(self, what: str, settings: FitSettings) -> FitSettings:
        """Store the settings and return them, with the ephemeris and priors of a new planet."""
        if settings.planet and settings.planet != self.settings.planet:
            band = self._result.curves[0].band if self._result else ""
            settings = with_planet(settings, settings.planet, band)
        u1, u2, source = limb_parameters(settings)  # refuses an unknown filter where it is typed
        describe_host(settings.star)
        if settings.star != self.settings.star and settings.planet == self.settings.planet:
            self.say(f"Limb darkening {u1.given:.3f}, {u2.given:.3f}: {source}.")
        self.store_settings(what, settings)
        return settings

    def on_parameter_sheet_changed(self, event: ParameterSheet.Changed) -> None:
        self.host.guarded(self.change_fit, event.what, event.settings)

    def on_parameter_sheet_moved(self) -> None:
        self.show_bars()

    def action_add(self) -> None:
        ask_for_members(self.host)

    def action_predict(self) -> None:
        notes = {}
        listed = self._result.planet if self._result and not self.settings.planet else None
        if listed and (own := prediction_of(FitSettings(), listed)):
            notes["planet"] = f"(the night's is {own.name}, {24 * own.duration:.2f} h long)"
        lines = ["planet", "period", *PREDICTION_FIELDS[1:]]
        change = partial(self.change_fit, "the prediction")
        self.app.push_screen(
            FormDialog("The predicted transit", self.settings, change, lines, "", notes)
        )

    def action_star(self, start: str = "") -> None:
        lines, change = fields_of(FitSettings, "star"), partial(self.change_fit, "the host star")
        title = "Host star and limb darkening"
        self.app.push_screen(FormDialog(title, self.settings, change, lines, start))

    # The MCMC

    def action_mcmc(self) -> None:
        if self._result and (posterior := self._result.posterior):
            show_corner(self, posterior, self._result.time_scale, self.beside("corner.png"))
        else:
            self.action_sample()

    def action_sample(self) -> None:
        fit = self.needed_result().fit

        def done(posterior: Posterior) -> str:
            if not (self._result and self._result.fit is fit):
                return "The fit changed while the MCMC ran. Press m to run it again."
            problem = self.keep_chain(replace(self._result, posterior=posterior, stale_chain=False))
            return problem or f"{posterior.method}. Press m for the corner plot."

        self._sampler.start(fit, partial(sample_posterior, fit), done)

    def action_cancel(self) -> None:
        self._sampler.cancel()

    def on_unmount(self) -> None:
        self._sampler.stop()


def _side_rows(result: Result, with_sheet: bool) -> list[tuple[str, str]]:
    """Return what stands beside the plot, with the chief parameters where the sheet is hidden."""
    if (found := result.prediction) and not result.detected:
        return [*found.rows(), ("Detrend", ", ".join(result.fit.regressors) or "none")]
    rows = []
    if not with_sheet:
        rows += [("Tc", result.text("tc")), ("", result.scale_name)]
        names = {"Rp/R*": "rp_rs", "a/R*": "a_rs", "b": "b"}
        if band_rows(result):  # which give Rp/R* for each band
            del names["Rp/R*"]
        rows += [(label, result.text(name)) for label, name in names.items()]
    return [
        *rows,
        *band_rows(result, brief=True),
        *result.derived_rows(brief=True),
        ("Detrend", ", ".join(result.fit.regressors) or "none"),
        ("Errors", result.method_name),
        ("Scaled", result.widening_brief),
        ("Limb", result.limb_source().partition(";")[0].partition(":")[0]),
    ]
