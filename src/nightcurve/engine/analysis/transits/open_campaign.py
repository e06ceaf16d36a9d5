"""A campaign that is being edited: every change is saved, and can be undone."""

import itertools
from collections.abc import Iterable
from pathlib import Path

from nightcurve.engine.analysis.campaign import (
    SUFFIX,
    Campaign,
    load_campaign,
    merged_campaign,
    save_campaign,
)
from nightcurve.engine.analysis.stored.stored_chain import StoredChain, load_chain, save_chain
from nightcurve.engine.analysis.transits.campaign_results import chain_path, keep_campaign_chain
from nightcurve.engine.common.undo import History
from nightcurve.engine.common.user_folders import data_dir
from nightcurve.engine.night.settings_file import editing
from nightcurve.engine.transit.result import Result


class OpenCampaign:
    """One that has no file yet gets one in the user's data folder at its first change."""

    def __init__(self, path: Path | None = None, members: Iterable[Path] = ()) -> None:
        self.path, self._history = path, History()
        self.campaign = load_campaign(path) if path else Campaign().adding(members)
        self._stored, self._is_new = self.campaign, path is None
        self.plainly_varies = False
        """Whether its members, once they were read, showed that the target is a variable."""

    @property
    def is_as_begun(self) -> bool:
        """Whether it was begun from a night, and every change since has been undone."""
        return self._is_new and self._history.last is None

    def holds(self, source: Path | None) -> bool:
        """Return whether a night or a table is a member."""
        paths = (Path(member.path).resolve() for member in self.campaign.members)
        return source is not None and source.resolve() in paths

    @property
    def is_named(self) -> bool:
        return self.path is not None and not self.path.is_relative_to(data_dir())

    def file_name(self, ending: str) -> Path:
        """Return a path for one of its files: beside it once it has a name, or else here."""
        own = self.path if self.path and self.is_named else Path.cwd() / "joint"
        return own.with_suffix(f".{ending}")

    def chain(self) -> StoredChain | None:
        return load_chain(chain_path(self.path)) if self.path else None

    def change(self, what: str, campaign: Campaign) -> None:
        """Make a change and store it. `what` completes "Undid ..."."""
        if campaign != self.campaign:
            self._history.record(what, self.campaign, campaign)
            self.campaign = campaign
            self.keep()

    def step(self, forward: bool) -> str | None:
        """Undo or redo a change, and return what it was."""
        if (step := self._history.step(forward)) is None:
            return None
        self.campaign = merged_campaign(step.before, step.after, self.campaign)
        self.keep()
        return step.what

    def refresh(self) -> None:
        """Take in what another editor has stored."""
        if self.path and self.path.is_file():
            theirs = load_campaign(self.path)
            self.campaign, self._stored = (
                merged_campaign(self._stored, self.campaign, theirs),
                theirs,
            )

    def save_as(self, path: Path) -> None:
        chain = self.chain()
        save_campaign(path, self.campaign)
        self.path, self._stored, self._is_new = path, self.campaign, False
        if chain:
            save_chain(chain_path(path), chain, {})

    def keep_chain(self, result: Result) -> None:
        keep_campaign_chain(self.keep(), result)

    def keep(self) -> Path:
        """Store it, merged with what other editors have stored meanwhile, and return where."""
        folder = self.path.parent if self.path else data_dir() / "campaigns"
        folder.mkdir(parents=True, exist_ok=True)
        with editing(folder):
            self.refresh()
            names = (folder / f"campaign-{n}{SUFFIX}" for n in itertools.count(1))
            path = self.path or next(name for name in names if not name.exists())
            save_campaign(path, self.campaign, edited=path.is_file())
        self.path, self._stored = path, self.campaign
        return path
