"""The Campaign screen: its keys, and the fit or the ephemeris that it shows and saves."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.content import Content
from textual.widgets import Static

from nightcurve.engine.analysis.campaign import SUFFIX, Campaign, matching_paths
from nightcurve.engine.analysis.campaign_results import (
    MEMBER_HEADINGS,
    CampaignResult,
    campaign_summary,
    fit_campaign,
)
from nightcurve.engine.analysis.members import member_names, member_stamp
from nightcurve.engine.analysis.open_campaign import OpenCampaign
from nightcurve.engine.analysis.stored_chain import StoredChain
from nightcurve.engine.analysis.timings import Timings, ephemeris_rows, ephemeris_summary
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import aligned, counted, shortened
from nightcurve.engine.common.text import plain, plain_lines
from nightcurve.engine.common.user_folders import data_dir
from nightcurve.engine.night.series import separate_series
from nightcurve.engine.plotting import joint_plots
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.sky.times import format_utc, now
from nightcurve.engine.transit.ephemeris_fit import Ephemeris
from nightcurve.engine.transit.joint_mcmc import sample_jointly
from nightcurve.engine.transit.mcmc import Posterior
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.sampler import Sampler
from nightcurve.tui.screens.campaign.editor import CampaignEditor
from nightcurve.tui.screens.fit.corner import show_corner
from nightcurve.tui.widgets.dialogs import ask, ask_to_save, show_text
from nightcurve.tui.widgets.plot import PlotView

_VIEWS = ("folded", "night by night", "residuals", "O-C")
_O_C = _VIEWS.index("O-C")


class CampaignPage(CampaignEditor):
    HELP = """
    Nights, series and tables are fitted together. They share the orbit; each night has its own
    baseline, regressors and noise, and each filter its own limb darkening. A member brings the
    stars and masks that were chosen for it on screen 3.

    Every change is saved at once. The O-C view fits each transit's time, beside any published ones.
    """
    ACTIONS = Actions(
        "campaign",
        Action("cancel", "escape", "Cancel the MCMC", hint="cancel"),
        Action("add", "a", "Add nights or tables, by name or pattern", hint="add"),
        Action("view", "v", "Plot folded, night by night, the residuals or O-C", hint="view"),
        Action("settings", "s", "What is free; the orbit, the host star and O-C", hint="settings"),
        Action("period", "p", "Enter the orbital period", hint="period"),
        Action("find", "f", "Find a variable star's or an asteroid's period", hint="find P"),
        Action("regressors", "d", "Name the regressors of all members", hint="detrend"),
        Action("mcmc", "m", "Run an MCMC", hint="MCMC"),
        Action("corner", "c", "Show the MCMC's corner plot", hint="corner"),
        Action("constraints", "l", "Locks and priors"),
        Action("edit", "enter", "Edit the member's filter, regressors and dilution"),
        Action("use", "space", "Use the member, or leave it out"),
        Action("remove", "delete", "Remove the member"),
        Action("member", "e", "Open the member on screen 3"),
        Action("dilution", "g", "Work out the member's dilution from Gaia's neighbours"),
        Action("timings", "t", "Add a list of published mid-times to the O-C view"),
        Action(
            "report",
            "w",
            "Show the full result, or the mid-times and coming transits",
            hint="report",
        ),
        Action("enlarge", "z", "Enlarge the plot, or restore it"),
        Action("save", "S", "Save the campaign under a name"),
        Action("figure", "P", "Save the plot as a figure"),
        Action("new", "ctrl+n", "Start a new campaign from what is open"),
        Action("undo", "u", "Undo the campaign's last change", call="step(False)"),
        Action("redo", "U,ctrl+r", "Redo what was undone", call="step(True)"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = """
    CampaignPage Static { text-wrap: nowrap; text-overflow: ellipsis; padding: 0 1; }
    CampaignPage #verdict, CampaignPage #headings { height: 1; }
    CampaignPage #headings { color: $text-muted; }
    CampaignPage Options, CampaignPage Options:focus {
        height: auto; max-height: 20%; border: none; padding: 0 1; background: $background;
        background-tint: transparent; text-wrap: nowrap; text-overflow: ellipsis;
    }
    CampaignPage #lower { height: 1fr; }
    CampaignPage PlotView { width: 1fr; height: 100%; }
    CampaignPage #values { width: auto; max-width: 45%; height: 100%; }
    CampaignPage #warning { height: auto; color: $warning; }
    CampaignPage.enlarged Options, CampaignPage.enlarged #headings { display: none; }
    CampaignPage.enlarged #values, CampaignPage #warning.empty { display: none; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._sampler, self._plot = Sampler(self), PlotView()
        self._result: CampaignResult | None = None
        self._ephemeris: Ephemeris | None = None
        self._fitted: object = None  # what those two are of
        self._started_from: object = None
        self._view = 0

    def compose_page(self) -> ComposeResult:
        yield Static(id="verdict")
        yield Static(id="headings")
        yield self._members
        with Horizontal(id="lower"):
            yield self._plot
            yield Static(id="values")
        yield Static(id="warning")

    def subject(self) -> str:
        return self._open.path.name if self._open.path else "new campaign"

    def own_findings(self) -> list[Finding]:
        shown = self._ephemeris if self._view == _O_C else self._result
        return list(shown.findings) if shown else []

    def next_step(self) -> str:
        if self._sampler.fit:
            return f"{self._sampler.activity} · esc cancels"
        if not (self.campaign.members or self.campaign.timings):
            return "a adds nights or tables"
        return f"{_VIEWS[self._view]} · " + (
            "t adds published times" if self._view == _O_C else "S saves under a name"
        )

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        sampling, sampled = bool(self._sampler.fit), bool(self._result and self._result.posterior)
        return {"cancel": sampling, "mcmc": not sampling, "corner": sampled}.get(action, True)

    # Fitting and showing

    def reload(self) -> None:
        workspace = self.workspace
        if path := workspace.campaign:
            workspace.campaign = None
            self._open = OpenCampaign(path)
        elif self._open.path is None and workspace.analysis is not self._started_from:
            self._start_afresh()
        self._open.refresh()
        campaign = self.campaign
        if campaign.events != "transits":
            self._view = _O_C
        wanted = campaign, self._view == _O_C, list(map(member_stamp, campaign.members))
        if wanted == self._fitted:
            return
        self._fitted = wanted
        self._list_members()
        if self._view == _O_C:
            self.background(
                partial(_ephemeris, campaign), self._show_ephemeris, failed=self._show_fault
            )
        else:
            self.background(
                partial(_fitted, self._open, campaign), self._show_fit, failed=self._show_fault
            )

    def _start_afresh(self) -> None:
        self._started_from = analysis = self.workspace.analysis
        self._open = OpenCampaign(
            members=(separate_series(analysis.path) if analysis.night else [analysis.path])
            if analysis
            else []
        )

    def go_to(self, key: str) -> None:
        """The key is `minima` or `maxima`, and a period."""
        events, _, period = key.partition(" ")
        self._time_extremes(float(period), events)

    def _list_members(self) -> None:
        members, result = self.campaign.members, self._result
        rows: list[tuple[str, ...]] = [("   ", *MEMBER_HEADINGS)]
        for member, name in zip(members, member_names(members), strict=True):
            known = result and member.used and member in result.members
            cells = (
                result.dataset_row(result.members.index(member))[1:]
                if result and known
                else (member.band, "", "", "")
            )
            rows.append(
                (
                    "[x]" if member.used else "[ ]",
                    shortened(name, max(self.size.width // 2 - 8, 20), keep_end=True),
                    *cells,
                )
            )
        heading, *lines = aligned(rows)
        at = self._members.highlighted or 0
        self._put("headings", heading if lines else "")
        self._members.set_options(map(Content, lines))
        self._members.highlighted = min(at, len(lines) - 1) if lines else None

    def _show_fit(self, result: CampaignResult) -> None:
        if self._result and self._result.fit is not result.fit:
            self._sampler.follow(result.fit)
        self._result, fit = result, result.fit
        self._list_members()
        self._show(
            f"{result.verdict} · RMS {fit.rms_ppt():.2f} ppt · n {fit.count()}",
            result.parameter_rows(brief=True),
        )

    def _show_ephemeris(self, found: Ephemeris) -> None:
        self._ephemeris = found
        rows = ephemeris_rows(found)
        for _, time, error in found.coming(now(), 1):
            rows += [("Next", f"{format_utc(time)[:16]}"), ("", f"± {1440 * error:.1f} min")]
        self._show(f"Ephemeris of {counted(found.timings['used'].sum(), 'mid-time')}", rows)

    def _show(self, verdict: str, rows: list[tuple[str, str]]) -> None:
        doubts = [found for found in self.own_findings() if found.level != "note"]
        colour = "$error" if doubts and doubts[0].level == "blocker" else "$primary"
        self.query_one("#verdict", Static).update(Content.styled(plain(verdict), f"bold {colour}"))
        self._put("values", "\n".join(aligned(rows, gap=" ")))
        count = f"1 of {len(doubts)}; " * (len(doubts) > 1)
        self._put("warning", f"! ({count}press 8) {self.host.worded(doubts[0])}" if doubts else "")
        self._plot.show(self._drawings(raw=False)[0])
        self.show_bars()

    def _show_fault(self, message: str) -> None:
        self._result = self._ephemeris = None
        self._sampler.follow(None)
        self._list_members()
        for name in ("verdict", "values", "warning"):
            self._put(name, "")
        if (
            self.campaign.members
            and self.campaign.events == "transits"
            and not self._whole().fit.period
        ):
            message += " For a variable star or an asteroid, f finds it."
        empty = "Press a to add nights or tables, or t for a list of mid-times. o opens a campaign."
        self._plot.show_message(
            self.host.worded(message) if self.campaign.members or self.campaign.timings else empty
        )
        self.show_bars()

    def _put(self, name: str, text: str) -> None:
        widget = self.query_one(f"#{name}", Static)
        widget.update(Content(plain_lines(text)))
        widget.set_class(not text, "empty")

    def _drawings(self, raw: bool) -> list[Drawing]:
        """The view in hand; with `raw`, as it is saved."""
        if self._view == _O_C and self._ephemeris:
            return [joint_plots.o_minus_c_drawing(self._ephemeris)]
        fit = self._needed_result().fit
        if self._view == 2:
            return [joint_plots.joint_residual_drawing(fit, raw)]
        if raw:
            return joint_plots.joint_figure(fit, stacked=self._view == 1)
        return [
            joint_plots.stacked_drawing(fit, self._plot.size.height // 4)
            if self._view
            else joint_plots.folded_drawing(fit, raw)
        ]

    def _needed_result(self) -> CampaignResult:
        if self._result is None or self._view == _O_C:
            raise InputError("There is no joint fit in view. Add members and a period, or press v.")
        return self._result

    def action_view(self) -> None:
        if self.campaign.events != "transits":
            raise InputError("A variable star has only the O-C view here. Press f for its fold.")
        self._go_to_view((self._view + 1) % len(_VIEWS))

    def _go_to_view(self, view: int) -> None:
        same_kind, self._view = (view == _O_C) == (self._view == _O_C), view
        if same_kind and view != _O_C and self._result:
            self._show_fit(self._result)
        self.reload()
        self.show_bars()

    def action_enlarge(self) -> None:
        self.toggle_class("enlarged")

    def action_report(self) -> None:
        found = self._ephemeris if self._view == _O_C else None
        summary = ephemeris_summary(found) if found else campaign_summary(self._needed_result())
        show_text(self.app, "Ephemeris" if found else "Joint fit", summary.text)

    def action_timings(self) -> None:
        def add(text: str) -> None:
            paths = matching_paths(text)
            for path in paths:
                Timings(period=1.0).add(path)  # a bad file is refused here, where it is typed
            self._view = _O_C
            timings = (*self.campaign.timings, *(str(path.absolute()) for path in paths))
            self._change(
                "the published times", replace(self.campaign, timings=tuple(dict.fromkeys(timings)))
            )

        ask(
            self.app,
            "Published mid-times",
            add,
            help="A table with a time and an error in each row.",
            path=True,
        )

    def action_new(self) -> None:
        left = self._open.path
        self._start_afresh()
        self.reload()
        self.say(f"The last campaign stays in {left}." if left else "")

    # Saving, and the MCMC

    def _beside(self, suffix: str) -> Path:
        return (
            self._open.path.with_suffix(suffix)
            if self._open.path and not self._open.path.is_relative_to(data_dir())
            else Path.cwd() / f"planet{suffix}"
        )

    def action_save(self) -> None:
        def write(path: Path) -> None:
            self._open.save_as(path)
            self.say(f"Saved. Open it again with: nightcurve {path}")

        ask_to_save(
            self.app,
            "Save the campaign",
            self._beside(SUFFIX),
            f"A name that ends in {SUFFIX}.",
            write,
        )

    def action_figure(self) -> None:
        from nightcurve.engine.plotting.figures import save_figure

        drawings = self._drawings(raw=True)

        def write(path: Path) -> None:
            self.background(
                lambda: save_figure(path, *drawings), lambda _: self.say(f"Saved {path}."), "figure"
            )

        ask_to_save(self.app, "Save the plot", self._beside(".png"), "PNG, PDF or SVG.", write)

    def action_mcmc(self) -> None:
        result = self._needed_result()

        def done(posterior: Posterior) -> str:
            sampled = replace(result, chain=StoredChain.of(result.fit, posterior))
            self._open.keep_chain(sampled)
            if self._view != _O_C:
                self._show_fit(sampled)
            return f"{posterior.method}. Press c for the corner plot."

        self._sampler.start(result.fit, partial(sample_jointly, result.fit), done)

    def action_cancel(self) -> None:
        self._sampler.cancel()

    def on_unmount(self) -> None:
        self._sampler.stop()

    def action_corner(self) -> None:
        if self._result and self._result.posterior:
            show_corner(
                self, self._result.posterior, self._result.time_scale, self._beside(".corner.png")
            )


def _fitted(opened: OpenCampaign, campaign: Campaign) -> CampaignResult:
    result = fit_campaign(campaign, opened.chain())
    _ = result.findings, result.parameter_rows()  # here, and not while a key waits
    return result


def _ephemeris(campaign: Campaign) -> Ephemeris:
    timings = Timings()
    timings.add_campaign(campaign)
    return timings.ephemeris(campaign.quadratic, campaign.clip)
