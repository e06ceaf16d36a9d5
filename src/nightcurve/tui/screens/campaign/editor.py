"""The part of the Campaign screen that changes the campaign: its members and its settings."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from textual.widgets import OptionList

from nightcurve.engine.analysis.campaign import Campaign, Member, matching_paths
from nightcurve.engine.analysis.campaign_results import (
    completed,
)
from nightcurve.engine.analysis.members import campaign_of, open_member
from nightcurve.engine.analysis.open_campaign import OpenCampaign
from nightcurve.engine.analysis.period_sources import sources_of_campaign
from nightcurve.engine.analysis.periods import PeriodResult, search_sources
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import describe, format_value, parse_value, set_path
from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.sky.sites import parse_site
from nightcurve.engine.transit.settings import PARAMETERS, FitSettings
from nightcurve.engine.variability.settings import PeriodSearch
from nightcurve.tui.page import Page
from nightcurve.tui.screens.period_view import PeriodView
from nightcurve.tui.widgets.dialogs import Options, ask
from nightcurve.tui.widgets.form import fields_of
from nightcurve.tui.widgets.form_dialogs import FormDialog

_SETTINGS = [
    "# What is free",
    *fields_of(Campaign, "joint"),
    "# Orbit and model",
    *(f"fit.{name}" for name in ("period", "eccentricity", "omega", "trend", "red_noise")),
    "# Tables",
    "coords",
    "site",
    "# O-C",
    "events",
    "quadratic",
    "clip",
    "timings",
    "# Host star",
    *(f"fit.star.{name}" for name in ("teff", "logg", "radius")),
]
_CONSTRAINTS = [
    line
    for name, label in PARAMETERS.items()
    if name != "baseline"
    for line in (
        f"# {label}",
        *(f"fit.{name}.{part}" for part in ("start", "lock", "centre", "width")),
    )
]


class CampaignEditor(Page):
    def __init__(self) -> None:
        super().__init__()
        self._open, self._members = OpenCampaign(), Options()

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
        self.reload()
        self.say(
            f"{'Redid' if forward else 'Undid'} {what}."
            if what
            else f"There is nothing to {'redo' if forward else 'undo'}."
        )

    def action_add(self) -> None:
        def add(text: str) -> None:
            found = [
                Path(member.path)
                for member in campaign_of(matching_paths(text), all_series=True).members
            ]
            known = {Path(member.path).resolve() for member in self.campaign.members}
            new = [path for path in found if path.resolve() not in known] or found
            self._change(f"adding {counted(len(new), 'member')}", self.campaign.adding(new))

        ask(
            self.app,
            "Add",
            add,
            help="A night, a table, or a pattern such as nights/* or *.dat.",
            path=True,
        )

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        self.action_edit()

    def action_edit(self) -> None:
        at, member = self._member()
        lines = [name for name in fields_of(Member) if name != "path"]
        self.app.push_screen(
            FormDialog(
                Path(member.path).name,
                member,
                partial(self._set_member, at, "a member's setting"),
                lines,
            )
        )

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
        from nightcurve.engine.analysis.dilution import gaia_dilution

        (at, member), campaign = self._member(), self.campaign

        def adopt(found: tuple[float, Finding]) -> None:
            if self.campaign.members[at : at + 1] == (member,):
                self._set_member(at, "the dilution", replace(member, dilution=found[0]))
                self.say(found[1].message)

        self.say("Asking Gaia…")
        self.background(lambda: gaia_dilution(open_member(member, campaign)), adopt, "dilution")

    def _ask(self, name: str, title: str, help: str) -> None:
        spec = describe(FitSettings)[name]

        def accept(text: str) -> None:
            self._change(
                f"the {title.lower()}",
                set_path(self._whole(), f"fit.{name}", parse_value(spec, text)),
            )

        ask(self.app, title, accept, format_value(getattr(self._whole().fit, name)), help)

    def _whole(self) -> Campaign:
        """With what it takes from its members, so that editing one setting loses no other."""
        with suppress(InputError):
            return completed(self.campaign)
        return self.campaign

    def action_period(self) -> None:
        self._ask("period", "Period", "In days. If it is to be fitted (s), a rough one will do.")

    def action_find(self) -> None:
        campaign = self.campaign

        def find(search: PeriodSearch) -> PeriodResult:
            return search_sources(sources_of_campaign(campaign), search)

        events = "maxima" if campaign.events == "maxima" else "minima"
        view = PeriodView(
            self,
            PeriodSearch("fourier"),
            find,
            lambda period, _: self._time_extremes(period, events),
        )
        self.app.push_screen(view)

    def _time_extremes(self, period: float, events: str) -> None:
        campaign = set_path(replace(self.campaign, events=events), "fit.period", period)
        self._change(f"the timing of {events}", campaign)

    def action_regressors(self) -> None:
        self._ask(
            "detrend",
            "Regressors",
            "Columns, separated by commas. Blank leaves each member its own; none uses none.",
        )

    def action_settings(self) -> None:
        self.app.push_screen(
            FormDialog("Campaign", self._whole(), self._checked("a setting"), _SETTINGS)
        )

    def action_constraints(self) -> None:
        self.app.push_screen(
            FormDialog(
                "Locks and priors", self._whole(), self._checked("a lock or a prior"), _CONSTRAINTS
            )
        )

    def _checked(self, what: str) -> Callable[[Campaign], None]:
        def change(campaign: Campaign) -> None:
            for parse, text in ((parse_coords, campaign.coords), (parse_site, campaign.site)):
                if text:
                    parse(text)
            self._change(what, campaign)

        return change
