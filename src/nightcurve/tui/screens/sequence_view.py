"""Standard magnitudes: fetching a sequence, and how the comparisons agree with it."""

from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.curves.colour_columns import transforms_in_use
from nightcurve.engine.analysis.editing import checklist
from nightcurve.engine.analysis.variables.standard_magnitudes import (
    NO_TERMS,
    RESIDUAL_HEADINGS,
    Residual,
    derive_transforms,
    keep_transforms,
    transform_lines,
    zero_point,
)
from nightcurve.engine.catalogues.sequences import check_reachable
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.common.text import plain
from nightcurve.engine.lightcurve.transforms import ColourTerm
from nightcurve.engine.night.folder import Night
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.times import now
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.host import Host
from nightcurve.tui.widgets.dialogs import ask, choose
from nightcurve.tui.widgets.rows_dialog import RowsDialog
from nightcurve.tui.wording import in_screen_terms

_BY_HAND = "To type a magnitude, go down to the star on screen 3 and press #."
_SMALL_FIELD = 0.05  # degrees
_SOURCES = {
    "auto": "The AAVSO's sequence; APASS or Gaia where there is none",
    "aavso": "The AAVSO's sequence only",
    "apass": "APASS",
    "gaia": "Gaia, converted from its own bands",
    "none": "No sequence",
}


def show_magnitudes(host: Host) -> None:
    """Fetch the sequence and reduce with it; once there are magnitudes, show their residuals."""
    analysis = host.workspace.analysis
    if analysis and (analysis.state.magnitudes or not analysis.night):
        zero_point(analysis.state, analysis.night)  # says why, if there is none
        host.push_screen(SequenceView(host, analysis))
    else:
        _use_sequence(host, "auto")


def _use_sequence(host: Host, source: str) -> None:
    workspace = host.workspace
    if workspace.out is None or not workspace.settings.frames.source:
        raise InputError("A sequence needs frames. Press o to open a folder.")
    if workspace.status.running and not workspace.status.live:
        raise InputError("The night is being reduced. Press M again when that has ended.")
    night = workspace.analysis.night if workspace.analysis else None
    if night is None or source == "none":
        _reduce_with(host, source)
        return

    def reached(_: None) -> None:
        if workspace is host.workspace:
            _reduce_with(host, source)

    def unreached(why: str) -> None:
        host.say(f"{why} The night stays as it was measured. {_BY_HAND}", error=True)

    host.say("Asking for the sequence…")
    host.background("sequence", lambda: _fetch(night, source), reached, unreached)


def _fetch(night: Night, source: str) -> None:
    """Look the field up before any frame is measured again. Unsolved, its middle stands for it."""
    plan = night.plan()
    middle = night.coords() or Coords(0, 0)
    centre, radius = plan.wcs.footprint(plan.shape) if plan.wcs else (middle, _SMALL_FIELD)
    check_reachable(source, centre, radius, plan.jd or now())


def _reduce_with(host: Host, source: str) -> None:
    workspace = host.workspace
    running = workspace.status.running
    if workspace.out and workspace.settings.target.sequence == source and not running:
        from nightcurve.engine.reduction.pipeline import outdate_night

        outdate_night(workspace.out)  # the last look-up found nothing
    host.change_settings(set_path(workspace.settings, "target.sequence", source), "the sequence")
    if not running:
        host.start_run()
    host.say("Reducing the night with its sequence. M then shows the residuals.")


class SequenceView(RowsDialog):
    HELP = """Each star's catalogue magnitude, the one that the median zero point gives it, and the
difference. Residuals that follow the colour call for colour terms: t derives them, on a standard
field in two or more filters."""
    ACTIONS = Actions(
        "sequence",
        Action("open_row", "space,enter", "Tick or untick the star as a comparison", hint="tick"),
        Action("source", "s", "Choose the source of the magnitudes", hint="source"),
        Action(
            "transforms",
            "t",
            "Derive colour terms, for the instrument profile",
            hint="colour terms",
        ),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = "SequenceView > .box { width: 90; height: 100%; max-height: 38; }"

    def __init__(self, host: Host, analysis: Analysis) -> None:
        chart = analysis.night.plan().chart if analysis.night else ""
        super().__init__(f"Standard magnitudes {chart}".strip(), "")
        self._host, self._analysis = host, analysis
        self._residuals: tuple[Residual, ...] = ()

    def rows(self) -> list[Content]:
        found = zero_point(self._analysis.state, self._analysis.night)
        self._residuals = found.residuals
        heading, *lines = aligned(
            [RESIDUAL_HEADINGS, *(each.row() for each in found.residuals)], gap=" "
        )
        self.query_one(".columns", Static).update(Content(heading))
        self.tell(found.sentence())
        styles = {"outvoted": "$warning", "unticked": "dim", "check": "bold"}
        return [
            Content.styled(plain(line), styles.get(each.use, ""))
            for line, each in zip(lines, found.residuals, strict=True)
        ]

    def action_open_row(self) -> None:
        self.attempt(self._tick, self._residuals[self.index].star)

    def _tick(self, number: int) -> None:
        state = self._analysis.state
        change = checklist.toggle(state, number)
        zero_point(state.but(**change), self._analysis.night)  # the last one must stay
        self._analysis.change(f"the tick of star {number}", **change)
        self._host.changed()

    def action_source(self) -> None:
        def offer() -> None:
            choose(
                self._host,
                "Magnitudes from",
                [*_SOURCES.values()],
                lambda at: _use_sequence(self._host, [*_SOURCES][at]),
            )

        self.finish(offer)

    def action_transforms(self) -> None:
        night = self._analysis.night
        if night is None:
            self.tell("Colour terms need a reduced night.", error=True)
            return

        def offer(found: tuple[dict[str, ColourTerm], list[Finding]]) -> None:
            terms, doubts = found
            if not self.is_attached:
                return
            if not terms:
                self.tell(NO_TERMS, error=True)
                return
            said = "; ".join(" ".join(line.split()) for line in transform_lines(terms))
            said = " ".join([f"{said}.", *(in_screen_terms(each, "curve") for each in doubts)])
            ask(
                self._host,
                "Keep in the instrument profile",
                lambda name: self.tell(f"Saved in {keep_transforms(night, terms, name)}"),
                transforms_in_use(night)[1],
                said,
            )

        self.tell("Fitting the colour terms…")
        self._host.background("transforms", lambda: derive_transforms([night.folder]), offer)
