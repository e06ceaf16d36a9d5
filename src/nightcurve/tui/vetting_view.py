"""The vetting of a candidate, over the screen of its curve or its fit."""

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.widgets import OptionList, Static
from textual.widgets.option_list import Option

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.editing.checklist import with_comparisons
from nightcurve.engine.analysis.transits.false_positives import VettingTest
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import listed
from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.common.schema import parse_value, set_path, setting_at
from nightcurve.engine.common.text import plain, plain_lines
from nightcurve.engine.export.report_details import load_details, save_details
from nightcurve.engine.export.vetting_report import VettingReport, vet_analysis, vet_result
from nightcurve.engine.formats.settings import Observation
from nightcurve.engine.formats.submissions import neb_report
from nightcurve.engine.lightcurve.neb import CheckedStar
from nightcurve.engine.transit.result import Result
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import Host
from nightcurve.tui.levels import verdict_style
from nightcurve.tui.widgets.dialogs import Options, ask, show_text
from nightcurve.tui.widgets.keyed_dialog import KeyedDialog
from nightcurve.tui.widgets.plot import PlotView

_COLOURS = {"passed": "$success", "failed": "bold $error", "not made": "dim"}


class VettingView(KeyedDialog):
    HELP = """The four tests for a false positive, and then the stars within 2.5' that are measured,
the nearest first. The plot is of the highlighted row. A neighbour's shows its curve against the
eclipse that it would need in order to make the target's dip. Needs is that depth and RMS the star's
scatter in 3-minute bins, in ppt, in the radius that tests it best. n measures the stars that have
no aperture yet."""
    ACTIONS = Actions(
        "vetting",
        Action("measure", "n", "Look up all neighbours, and measure them", hint="all neighbours"),
        Action("untick", "e", "Take the suspects out of the night's ensemble", hint="untick"),
        Action("scale", "s", "Give the pixel scale, for want of a plate solution", hint="scale"),
        Action("notes", "i,enter", "Read it all as text", hint="text"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    VettingView > .box { width: 100%; height: 100%; }
    VettingView PlotView { height: 1fr; }
    VettingView Static { height: 1; text-wrap: nowrap; text-overflow: ellipsis; }
    VettingView #totals { height: auto; max-height: 3; text-wrap: wrap; }
    VettingView Options {
        height: auto; max-height: 45%; text-wrap: nowrap; text-overflow: ellipsis;
    }
    VettingView Options > .option-list--option-disabled { color: $text-muted; }
    """

    def __init__(self, host: Host, subject: Analysis | Result) -> None:
        super().__init__("Vetting")
        self._host, self._subject = host, subject
        self._plot, self._list = PlotView(), Options()
        self._report: VettingReport | None = None
        self._rows: list[VettingTest | CheckedStar | None] = []
        self._measured, self._closed_down = False, False
        self._scale: float | None = None
        self._told = ""

    def compose(self) -> ComposeResult:
        with self.framed(Vertical()):
            yield Static(id="verdict")
            yield self._plot
            yield self._list
            yield Static(id="totals")

    def on_mount(self) -> None:
        self._vet()

    def on_unmount(self) -> None:
        self._closed_down = True

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        subject = self._subject
        if action == "untick":
            return bool(self._report and self._report.suspects)
        if action == "measure":
            return isinstance(subject, Analysis) and subject.night is not None
        unplaced = bool(self._scale or (self._report and not self._report.stars))
        return action != "scale" or (isinstance(subject, Analysis) and unplaced)

    def _vet(self, measure: bool = False) -> None:
        subject, measure = self._subject, measure or self._measured

        def work() -> VettingReport:
            if isinstance(subject, Result):
                return vet_result(subject)
            return vet_analysis(subject, measure, self._scale, self._progress)

        def show(report: VettingReport) -> None:
            self._measured = measure
            if self.is_attached:
                self._show(report)

        self._tell("Testing…")
        self._host.background("vetting", work, show, self._tell)

    def _progress(self, what: str, done: int, total: int) -> None:
        """Report progress from the worker's thread. Closing the view ends the measuring."""
        if self._closed_down:
            raise InputError("The vetting was ended.")
        text = f"{what.capitalize()}…" + (f" {10 * (10 * done // total)}%" if total else "")
        if text != self._told:
            self._told = text
            self.call_later(self._tell, text)

    def _tell(self, text: str) -> None:
        if self.is_attached:
            self._plot.show_message(text)

    def _show(self, report: VettingReport) -> None:
        # A low terminal shows four stars, so those in doubt come first.
        self._report, stars = report, sorted(report.neighbours, key=lambda star: not star.in_doubt)
        tests = aligned((test.name, test.outcome) for test in report.tests)
        options = [
            Option(Content.assemble((f"{name:27}", _COLOURS[test.outcome]), plain(test.summary)))
            for name, test in zip(tests, report.tests, strict=True)
        ]
        self._rows = [*report.tests, *([None, *stars] if stars else ())]
        if stars:
            heading, *lines = aligned(
                [neb_report.BRIEF_HEADINGS, *map(neb_report.brief_row, stars)]
            )
            options.append(Option(Content(heading), disabled=True))
            options += [
                Option(Content.styled(line, "$warning" if star.in_doubt else "$foreground"))
                for line, star in zip(lines, stars, strict=True)
            ]
        self.query_one("#verdict", Static).update(
            Content.styled(plain(report.result.verdict), verdict_style(report.result))
        )
        unscaled = report.no_stars and "--pixel-scale" in report.no_stars.settings
        self._note(
            "For the neighbours, press s and give the pixel scale."
            if unscaled
            else report.no_stars or report.totals
        )
        self._list.set_options(options)
        drawn = (at for at, row in enumerate(self._rows) if row and getattr(row, "drawing", True))
        self._list.highlighted = next(drawn, 0)
        self._list.focus()
        self._draw()
        self._show_keys()

    def _note(self, text: str | InputError) -> None:
        said = plain_lines(text) if isinstance(text, str) else self._host.worded(text)
        self.query_one("#totals", Static).update(Content(said))

    def _draw(self) -> None:
        if self._report is None:
            return
        row = self._rows[self._list.highlighted or 0]
        if isinstance(row, CheckedStar):
            scale = self._report.result.time_scale
            self._plot.show(neb_report.star_drawing(row, self._report.window, scale, titled=False))
        elif row and row.drawing:
            self._plot.show(row.drawing)
        elif row:
            self._plot.show_message(row.summary)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        event.stop()
        self._draw()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        self.action_notes()

    def action_measure(self) -> None:
        self._vet(measure=True)

    def action_scale(self) -> None:
        def accept(text: str) -> None:
            self._scale = parse_value(setting_at(Observation, "pixel_scale"), text)
            if isinstance(self._subject, Analysis):  # the reports need it too
                details = load_details(source := self._subject.path)
                save_details(source, set_path(details, "observation.pixel_scale", self._scale))
            self._vet()

        ask(self.app, "Pixel scale (arcsec/px)", accept)

    def action_untick(self) -> None:
        if isinstance(analysis := self._subject, Analysis) and self._report:
            state, suspects = analysis.state, self._report.suspects
            what = f"the unticking of {listed([f'C{number}' for number in suspects])}"
            analysis.change(what, **with_comparisons(state, set(state.ticked) - set(suspects)))
            self._vet()

    def action_notes(self) -> None:
        if report := self._report:
            notes = [f"{each.level}: {self._host.worded(each)}" for each in report.findings]
            show_text(self.app, "Vetting", "\n\n".join([report.text(), *notes]))
