"""The part of the Fit screen that changes a campaign: its members and its settings."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from textual.widgets import OptionList

from nightcurve.engine.analysis.campaign import Campaign, Member
from nightcurve.engine.analysis.members import open_member
from nightcurve.engine.analysis.transits.campaign_results import completed
from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign
from nightcurve.engine.analysis.variables.period_sources import sources_of_campaign
from nightcurve.engine.analysis.variables.periods import PeriodResult, search_sources
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.schema import describe, format_value, parse_value, set_path
from nightcurve.engine.night.settings import VARYING_KINDS
from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.sky.sites import parse_site
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.engine.variability.settings import PeriodSearch
from nightcurve.tui.screens.fit.view import FitView
from nightcurve.tui.screens.period_view import PeriodView, give_or_find_period
from nightcurve.tui.widgets.dialogs import ask
from nightcurve.tui.widgets.form import FormField, declared, fields_of
from nightcurve.tui.widgets.form_dialogs import FormDialog

_SETTINGS = [
    "# What is free",
    *fields_of(Campaign, "joint"),
    "# Orbit and model",
    *(
        f"fit.{name}"
        for name in ("period", "eccentricity", "omega", "epoch", "trend", "red_noise", "gp")
    ),
    *("# Tables", "time_scale", "coords", "site"),
    *("# O-C", "events", "quadratic", "clip", "timings"),
]
_EXTREMES = replace(
    declared(Campaign, "events", help="What the O-C view times.", choices=("minima", "maxima")),
    read=lambda campaign: "maxima" if campaign.events == "maxima" else "minima",
)
_OF_VARIABLES: list[str | FormField] = [
    *("# Tables", "time_scale", "coords", "site", "# O-C"),
    _EXTREMES,
    *("quadratic", "clip", "timings"),
]
_OF_A_VARIABLES_MEMBER: list[str | FormField] = [
    "used",
    declared(Member, "band", help="Its filter. Read or inferred when blank."),
    "column",
    "time_scale",
]


class CampaignEditor(FitView):
    def __init__(self) -> None:
        super().__init__()
        self._open, self._on_members = OpenCampaign(), True
        self._has_orbit = False  # of its own, or from a member

    @property
    def kind(self) -> str:
        if self.campaign.events != "transits":
            return "asteroid" if super().kind == "asteroid" else "variable"
        return "planet" if self._has_orbit or self.campaign.timings else super().kind

    def taken_period(self) -> float | None:
        return self.campaign.fit.period

    @property
    def settings(self) -> FitSettings:
        return self._whole().fit

    def store_settings(self, what: str, settings: FitSettings) -> None:
        self._change(what, replace(self._whole(), fit=settings))

    @property
    def campaign(self) -> Campaign:
        return self._open.campaign

    def _change(self, what: str, campaign: Campaign) -> None:
        try:
            self._open.change(what, campaign)
        finally:
            self.reload()
            self.show_bars()

    def _member(self) -> tuple[int, Member]:
        if (at := self._members.highlighted) is None:
            raise InputError("There is no member yet. Press a to add one.")
        return at, self.campaign.members[at]

    def _set_member(self, at: int, what: str, *member: Member) -> None:
        members = self.campaign.members
        self._change(
            what, replace(self.campaign, members=(*members[:at], *member, *members[at + 1 :]))
        )

    def action_step(self, forward: bool) -> None:
        what = self._open.step(forward)
        if self._open.is_as_begun and not forward and self.workspace.results:
            self.action_alone()
            what = what or "the joining"
        else:
            self.reload()
        self.say(
            f"{'Redid' if forward else 'Undid'} {what}."
            if what
            else f"There is nothing to {'redo' if forward else 'undo'}."
        )

    def action_alone(self) -> None:
        self.workspace.campaign, left = None, self._open.path
        self.host.go_to("fit", "")
        self.say(f"The campaign stays in {left}." if left else "")

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        self.host.guarded(self.action_member)

    def action_edit(self) -> None:
        at, member = self._member()
        every = [name for name in fields_of(Member) if name != "path"]
        lines = _OF_A_VARIABLES_MEMBER if self.kind in VARYING_KINDS else every
        change = partial(self._set_member, at, "a member's setting")
        self.app.push_screen(FormDialog(Path(member.path).name, member, change, lines))

    def action_use(self) -> None:
        at, member = self._member()
        self._set_member(at, "the tick", replace(member, used=not member.used))

    def action_remove(self) -> None:
        self._set_member(self._member()[0], "the removal")

    def action_member(self) -> None:
        path = Path(self._member()[1].path)
        self._open.keep()
        self.host.open_path(path, "curve")

    def action_dilution(self) -> None:
        from nightcurve.engine.analysis.transits.dilution import gaia_dilution

        (at, member), campaign = self._member(), self.campaign

        def adopt(found: tuple[float, Finding]) -> None:
            if self.campaign.members[at : at + 1] == (member,):
                self._set_member(at, "the dilution", replace(member, dilution=found[0]))
                self.host.say(found[1])

        self.say("Asking Gaia…")
        self.background(lambda: gaia_dilution(open_member(member, campaign)), adopt, "dilution")

    def _whole(self) -> Campaign:
        """Return the campaign with what it takes from its members, so that an edit loses none."""
        with suppress(InputError):
            return completed(self.campaign)
        return self.campaign

    def action_period(self) -> None:
        if self.kind in VARYING_KINDS:
            self._search()
        else:
            give = partial(self.change_fit, "the period")
            give_or_find_period(self, self.settings, give, self._search)

    def _search(self) -> None:
        def take(period: float, _epoch: float) -> None:
            events = "maxima" if self.campaign.events == "maxima" else "minima"
            self._change(
                "the period", set_path(replace(self.campaign, events=events), "fit.period", period)
            )

        find = partial(search_campaign, self.campaign)
        self.app.push_screen(PeriodView(self, PeriodSearch("fourier"), find, take))

    def action_regressors(self) -> None:
        def accept(text: str) -> None:
            names = parse_value(describe(FitSettings)["detrend"], text)
            self.change_fit("the regressors", replace(self.settings, detrend=names))

        help = "Columns, separated by commas. Blank leaves each member its own; none uses none."
        ask(self.app, "Regressors", accept, format_value(self.settings.detrend), help)

    def action_settings(self, start: str = "") -> None:
        def change(campaign: Campaign) -> None:
            for parse, text in ((parse_coords, campaign.coords), (parse_site, campaign.site)):
                if text:
                    parse(text)
            self._change("a setting", campaign)

        of_any = _OF_VARIABLES if self.kind else _SETTINGS[_SETTINGS.index("# Tables") :]
        lines = _SETTINGS if self.kind == "planet" else of_any
        self.app.push_screen(FormDialog("Campaign", self._whole(), change, lines, start))


def search_campaign(campaign: Campaign, search: PeriodSearch) -> PeriodResult:
    return search_sources(sources_of_campaign(campaign, slope=search.slope), search)
