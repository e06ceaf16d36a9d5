"""A night or a table with the user's choices, their undo history and their keeping."""

import functools
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.choice_store import ChoiceStore
from nightcurve.engine.analysis.choices import Choices
from nightcurve.engine.analysis.measurements import MeasuredData
from nightcurve.engine.analysis.planet_priors import planet_settings
from nightcurve.engine.analysis.renumbering import (
    StarList,
    carried,
    stars_of_plan,
    stars_of_table,
)
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.undo import History
from nightcurve.engine.formats.aij.plotcfg import config_for, read_plotcfg
from nightcurve.engine.formats.tables.table_reader import open_sheet
from nightcurve.engine.frames.frame_info import FAR_FROM_POINTING
from nightcurve.engine.frames.pointing_and_site import LONGITUDE_DOUBTFUL, SITES_DISAGREE
from nightcurve.engine.frames.sky_evidence import BELOW_HORIZON
from nightcurve.engine.lightcurve.ensemble_columns import comparison_numbers
from nightcurve.engine.lightcurve.star_checks import CURVE_CODES
from nightcurve.engine.lightcurve.table import Table, optional_numbers, row_count
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings_file import find_night
from nightcurve.engine.reduction.target_and_site import POSITION_FROM_POINTING, POSITION_UNKNOWN
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import SITE_UNKNOWN, Site
from nightcurve.engine.transit.settings import FitSettings

STALE = FindingKind(
    "stale",
    "warning",
    "The settings have changed since the frames were measured.",
    "Reduce the night again.",
)
STARS_CHANGED = FindingKind(
    "stars-changed", "warning", "The night was measured again with other apertures."
)
PLOTCFG_UNREADABLE = FindingKind(
    "plotcfg-unreadable", "warning", "The plot configuration beside a table cannot be read."
)


def open_analysis(
    path: Path, coords: Coords | None = None, site: Site | None = None, remember: bool = False
) -> "Analysis":
    """Open a reduced night or a table. `coords` and `site` have times recomputed from JD_UTC.

    A night always starts from its stored choices. `remember` is for the interface: changes are
    stored, and a table starts from what was stored for it or else from its .plotcfg.
    """
    path = Path(path)
    return Analysis(find_night(path) if path.is_dir() else path, coords, site, remember)


class Analysis:
    """Only `state` changes, and only by being replaced. `refresh` may run in another thread."""

    def __init__(
        self, path: Path, coords: Coords | None, site: Site | None, remember: bool
    ) -> None:
        self.path = path
        self.night = Night(path) if path.is_dir() else None
        self.stale = False
        """Whether the night's settings have been edited since it was measured."""
        self.declared = FitSettings()
        """The period and the regressors that a table's own file gives."""
        self.problem = ""
        """Why the last change could not be stored, if it could not."""
        self._coords, self._site, self._remember = coords, site, remember
        self._notes: tuple[Finding, ...] = ()
        self._lock = threading.Lock()
        self._store = ChoiceStore(path, self.night)
        self._history = History[Choices]()
        self._revision = self.night and self.night.revision()
        measurements, self._stars = self._measure()
        stored = self._store.load() if self.night or remember else None
        choices = stored[0] if stored else self._first_choices(measurements)
        if stored and stored[1] not in (StarList(), self._stars):
            choices = self._carried(choices, stored[1], self._stars, measurements)
        self.state = State(measurements, self._with_night(choices))

    def change(self, what: str, *, merge: bool = False, **choices: Any) -> None:
        """One step that can be undone. With `merge`, it joins a last step of the same name."""
        with self._lock:
            state = self.state.but(**choices)
            if state.choices == self.state.choices:
                return
            self._history.record(what, self.state.choices, merge)
            self._adopt(state)

    def apply_plotcfg(self, path: Path) -> list[Finding]:
        """Take AstroImageJ's plot and fit settings; returns findings on what did not suit."""
        config = read_plotcfg(path, self.state.measured, self.state.time_column)
        self.change(f"the settings of {path.name}", fit=config.fit, plot=config.plot)
        return list(config.findings)

    def keep(self, state: State) -> None:
        """Adopt a state and store its choices, whether or not changes are being remembered."""
        with self._lock:
            self._save(state.choices, masks=True)
            self.state = state

    @property
    def before_last_change(self) -> Choices | None:
        return self._history.before_last

    def undo(self) -> str | None:
        """Take back the last change, and say what it was."""
        return self._step(forward=False)

    def redo(self) -> str | None:
        return self._step(forward=True)

    def refresh(self) -> bool:
        """Take in new frames, masks and planet details; whether anything changed."""
        if self.night is None:
            return False
        measurements, current = self.state.measurements, self._stars
        if (revision := self.night.revision()) != self._revision:
            measurements, current = self._measure()
            # The slow reading is done before the lock is taken, so that no key waits for it.
            _ = State(measurements, self.state.choices).table
        with self._lock:
            before, choices = self.state, self.state.choices
            if self._stars != current:
                choices = self._carried(choices, self._stars, current, measurements)
                self._history.clear()
            self._revision, self._stars = revision, current
            choices = self._with_night(choices)
            if measurements is not before.measurements or choices != before.choices:
                self.state = State(measurements, choices)
            return self.state is not before

    def _step(self, forward: bool) -> str | None:
        with self._lock:
            if (step := self._history.step(forward, self.state.choices)) is None:
                return None
            what, choices = step
            self._adopt(State(self.state.measurements, choices))
            return what

    def _adopt(self, state: State) -> None:
        before, self.state = self.state, state
        if not self._remember:
            return
        try:
            masks = bool(self.problem) or state.choices.masked != before.choices.masked
            self._save(state.choices, masks)
            self.problem = ""
        except (InputError, OSError) as error:
            self.problem = f"Changes are not being saved. {message_of(error)}"

    def _save(self, choices: Choices, masks: bool) -> None:
        if self.night and masks:
            self.night.set_masked(choices.masked)
        self._store.save(choices, self._stars)

    def _measure(self) -> tuple[MeasuredData, StarList]:
        """The measurements, and what their star numbers stand for."""
        night = self.night
        if night is None:
            sheet = functools.cache(functools.partial(open_sheet, self.path))
            self.declared = FitSettings(
                period=sheet("auto").period, detrend=sheet("auto").regressors
            )
            measurements = MeasuredData(
                lambda _, unit: (sheet(unit).table, sheet(unit).findings),
                (),
                self._coords,
                self._site,
            )
            return measurements, stars_of_table(sheet("auto").table)
        measurements = MeasuredData(
            lambda radius, _: (night.table(radius), ()),
            tuple(night.radii()),
            self._coords,
            self._site or night.site(),
            self._night_findings(night),
            planet=night.planet(),
            refused={index + 1: why for index, why in night.verdict().refused.items()},
        )
        return measurements, stars_of_plan(night.plan())

    def _first_choices(self, measurements: MeasuredData) -> Choices:
        if not self._remember:
            return Choices()
        bare = State(measurements, Choices())
        if self.night is None:
            try:
                config = config_for(self.path, bare.measured, bare.time_column)
            except InputError as error:
                config = None
                measurements.findings += (PLOTCFG_UNREADABLE(str(error)),)
            if config is not None:
                measurements.findings += tuple(config.findings)
                return Choices(fit=config.fit, plot=config.plot)
        if self.declared.detrend:
            return Choices(fit=self.declared)
        # A live night may have too few rows yet to show that its airmass varies.
        if _has_airmass(bare.measured) or (self.night and row_count(bare.measured) < 2):
            return Choices(fit=replace(self.declared, detrend=("AIRMASS",)))
        return Choices(fit=self.declared)

    def _with_night(self, choices: Choices) -> Choices:
        if self.night is None:
            return choices
        fit = choices.fit if choices.fit.period else planet_settings(self.night, choices.fit)
        if self.problem or (
            self._history.last and not self._remember
        ):  # the masks here are not stored
            return replace(choices, fit=fit)
        return replace(choices, fit=fit, masked=frozenset(self.night.masked()))

    def _carried(
        self, choices: Choices, before: StarList, after: StarList, measurements: MeasuredData
    ) -> Choices:
        usual = comparison_numbers(State(measurements, Choices()).measured)
        kept = carried(choices, before, after, usual)
        if kept != choices and not before.has_stars_of(after):
            self._notes = (
                STARS_CHANGED(
                    "The apertures have changed, so check the radius and the choice of stars."
                ),
            )
            measurements.findings = (*self._notes, *measurements.findings)
        return kept

    def _night_findings(self, night: Night) -> tuple[Finding, ...]:
        """The reduction's findings, less those that the given position or site has answered."""
        given = {"--coords": self._coords, "--site": self._site}
        answered = (
            POSITION_UNKNOWN,
            POSITION_FROM_POINTING,
            FAR_FROM_POINTING,
            SITE_UNKNOWN,
            BELOW_HORIZON,
            LONGITUDE_DOUBTFUL,
            SITES_DISAGREE,
        )
        # The stars are checked again, with the masks and the ticks.
        gone = CURVE_CODES | {kind.code for kind in answered if any(map(given.get, kind.settings))}
        standing = (found for found in night.findings() if found.code not in gone)
        self.stale = night.is_stale()
        stale = STALE("The settings have changed since these frames were measured.")
        return (*([stale] if self.stale else []), *self._notes, *standing)


def _has_airmass(table: Table) -> bool:
    airmass = optional_numbers(table, "AIRMASS")
    known = airmass[airmass > 0.99]
    return bool(2 * known.size > airmass.size and np.ptp(known) > 0)
