"""The Fit screen of a campaign, with its members and their ephemeris."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from textual.content import Content

from nightcurve.engine.analysis.campaign import Campaign, matching_paths
from nightcurve.engine.analysis.fit_results import dataset_row
from nightcurve.engine.analysis.members import member_names, member_stamp
from nightcurve.engine.analysis.timings import Timings, ephemeris_rows, ephemeris_summary
from nightcurve.engine.analysis.transits.campaign_results import fit_campaign
from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign
from nightcurve.engine.analysis.variables.period_sources import PeriodSources, sources_of_campaign
from nightcurve.engine.analysis.variables.periods import PeriodResult
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.ephemeris_plot import o_minus_c_drawing
from nightcurve.engine.sky.times import format_utc, now
from nightcurve.engine.transit.ephemeris_fit import Ephemeris
from nightcurve.engine.transit.result import Result
from nightcurve.engine.variability.evident_variation import plainly_varies
from nightcurve.engine.variability.settings import PeriodSearch
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.levels import STYLES
from nightcurve.tui.screens.campaign.editor import CampaignEditor, search_campaign
from nightcurve.tui.screens.campaign.saving import ask_for_name
from nightcurve.tui.screens.fit.view import MODEL, NO_PERIOD
from nightcurve.tui.widgets.dialogs import ask

_O_C = "O-C"


class CampaignPage(CampaignEditor):
    HELP = """
    Nights, filters and tables are fitted together. Each member keeps its own baseline and noise,
    and brings the stars and masks that were chosen for it on screen 3.

    Every change is saved at once. The O-C view times each event, beside any published times.
    """
    ACTIONS = Actions(
        "campaign",
        Action("use", "space", "Use the member, or leave it out"),
        Action("member", "enter", "Open the member on screen 3"),
        Action("edit", "e", "Edit the member's filter and other details"),
        Action("remove", "delete", "Remove the member"),
        Action("timings", "plus", "Add a list of published times to the O-C view"),
        Action("save", "w", "Write the campaign under a name"),
        Action("alone", "ctrl+n", "Leave the campaign, and fit what is open alone"),
        Action("undo", "u", "Undo the campaign's last change", call="step(False)"),
        Action("redo", "U,ctrl+r", "Redo what was undone", call="step(True)"),
    )
    BINDINGS = ACTIONS.bindings

    def __init__(self) -> None:
        super().__init__()
        self._ephemeris: Ephemeris | None = None
        self._fitted: object = None  # what that and the result are of

    def subject(self) -> str:
        return self.workspace.campaign_name

    def own_findings(self) -> list[Finding]:
        shown = self._ephemeris if self._view == _O_C else self._result or self._found
        return list(shown.findings) if shown else []

    def next_step(self) -> str:
        if self._sampler.fit:
            return f"{self._sampler.activity} · esc cancels"
        if not (self.campaign.members or self.campaign.timings):
            return "a adds nights or tables"
        return (
            "+ adds published times"
            if self._view == _O_C
            else "space ticks · enter opens · w saves the set"
        )

    # Fitting and showing

    def reload(self) -> None:
        if self.workspace.campaign is None:
            return
        if self.workspace.campaign is not self._open:
            self._open, self._view, self._on_members = self.workspace.campaign, MODEL, True
        self._open.refresh()
        campaign, timed = self.campaign, self._view == _O_C
        wanted = campaign, timed, list(map(member_stamp, campaign.members))
        if wanted == self._fitted:
            return
        self._fitted, self._has_orbit = wanted, self.settings.period is not None
        self.list_members()
        self.show_panes()
        if timed:
            work = partial(_ephemeris, self._to_time(campaign))
            self.background(work, self._show_ephemeris, failed=self.show_fault)
        elif self.kind in VARYING_KINDS:
            search = partial(search_campaign, campaign, PeriodSearch("fourier"))
            self.background(search, self.show_period, failed=self.show_fault)
        elif not self.kind:
            read = partial(sources_of_campaign, campaign)  # a bad member is told of at once
            self.background(read, self._show_unknown, failed=self.show_fault)
        else:
            fit = partial(_fitted, self._open, campaign)
            self.background(fit, self.show_result, failed=self.show_fault)

    def _show_unknown(self, sources: PeriodSources) -> None:
        """Ask for the period, unless most members show that the target is a variable."""
        varying = [plainly_varies(each.time, each.flux, each.error) for each in sources.datasets]
        if 2 * sum(varying) > len(varying):
            self._open.plainly_varies, self._fitted = True, None
            self.reload()
        else:
            self.show_fault(NO_PERIOD)

    def _to_time(self, campaign: Campaign) -> Campaign:
        """Return it with the period in view, if it is a variable star's and none was taken."""
        if not (self._found and self._found.fits and campaign.events == "transits"):
            return campaign
        timed = replace(campaign, events="minima")
        return set_path(timed, "fit.period", self._found.fits[0].period)

    def go_to(self, key: str) -> None:
        if key == "timings":
            self._view = _O_C
            self.reload()
        elif key == "member":
            self.say("Highlight the member, and press e.")
        elif key != "mcmc":
            self.action_settings(key)

    def member_rows(self) -> list[tuple[str, ...]]:
        """Return a row for each member. One that has several datasets shows its first."""
        members, result = self.campaign.members, self._result
        paths = [each.curve.path for each in result.fit.datasets] if result else []
        return [
            (
                "[x]" if member.used else "[ ]",
                name,
                *(
                    dataset_row(result, paths.index(member.path))[1:]
                    if result and member.used and member.path in paths
                    else (member.band, "", "", "")
                ),
            )
            for member, name in zip(members, member_names(members), strict=True)
        ]

    def show_result(self, result: Result) -> None:
        self._sheet.show(self.settings, result, [])
        if self._view == _O_C:
            self._result = result
        else:
            super().show_result(result)

    def show_period(self, found: PeriodResult) -> None:
        if self._view != _O_C:
            super().show_period(found)

    def _show_ephemeris(self, found: Ephemeris) -> None:
        self._ephemeris = found
        rows = ephemeris_rows(found)
        for _, time, error in found.coming(now(), 1):
            rows += [("Next", f"{format_utc(time)[:16]}"), ("", f"± {1440 * error:.1f} min")]
        said = f"Ephemeris of {counted(found.timings['used'].sum(), 'mid-time')}"
        blocked = any(each.level == "blocker" for each in found.findings)
        verdict = Content.styled(said, STYLES["blocker"] if blocked else "bold")
        self.show_parts(verdict, rows, list(found.findings))

    def show_fault(self, message: str) -> None:
        self._ephemeris, campaign = None, self.campaign
        self._sampler.follow(None)
        self._sheet.show(self.settings, None, [])
        if not (campaign.members or campaign.timings):
            message = (
                "Press a to add nights or tables, or + for a list of times. o opens a campaign."
            )
        super().show_fault(message)

    def views(self) -> list[str]:
        return [*super().views(), _O_C]

    def drawings(self, saved: bool) -> list[Drawing]:
        if self._view == _O_C and self._ephemeris:
            return [o_minus_c_drawing(self._ephemeris)]
        return super().drawings(saved)

    def needed_result(self) -> Result:
        if self._result is None or self._view == _O_C:
            raise InputError("There is no joint fit in view. Add members and a period, or press v.")
        return self._result

    def action_view(self) -> None:
        super().action_view()
        self.reload()

    def action_vet(self) -> None:
        from nightcurve.tui.vetting_view import VettingView

        self.app.push_screen(VettingView(self.host, self.needed_result()))

    def action_report(self) -> None:
        if self._view == _O_C and self._ephemeris:
            self.show_report(ephemeris_summary(self._ephemeris).text, self._ephemeris.findings)
        else:
            super().action_report()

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

    # Saving, and the MCMC

    def beside(self, name: str) -> Path:
        return self._open.file_name(name)

    def action_save(self) -> None:
        def saved(path: Path) -> None:
            self.say(f"Saved. Open it again with: nightcurve {path}")

        ask_for_name(self.host, self._open, saved)

    def keep_chain(self, result: Result) -> str:
        self._open.keep_chain(result)
        self.show_result(result)
        return ""


def _fitted(opened: OpenCampaign, campaign: Campaign) -> Result:
    result = fit_campaign(campaign, opened.chain())
    _ = result.findings  # here, and not while a key waits
    return result


def _ephemeris(campaign: Campaign) -> Ephemeris:
    timings = Timings()
    timings.add_campaign(campaign)
    return timings.ephemeris(campaign.quadratic, campaign.clip)
