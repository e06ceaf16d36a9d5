"""A campaign that is being edited: every change is saved, and can be undone."""

import itertools
from collections.abc import Iterable
from pathlib import Path

from nightcurve.engine.analysis.campaign import SUFFIX, Campaign, load_campaign, save_campaign
from nightcurve.engine.analysis.campaign_results import CampaignResult, campaign_summary, chain_path
from nightcurve.engine.analysis.stored_chain import StoredChain, load_chain, save_chain
from nightcurve.engine.common.findings import findings_as_data
from nightcurve.engine.common.undo import History, merged
from nightcurve.engine.common.user_folders import data_dir


class OpenCampaign:
    """One that has no file yet gets one in the user's data folder at its first change."""

    def __init__(self, path: Path | None = None, members: Iterable[Path] = ()) -> None:
        self.path, self._history = path, History()
        self.campaign = load_campaign(path) if path else Campaign().adding(members)
        self._stored = self.campaign

    def chain(self) -> StoredChain | None:
        return load_chain(chain_path(self.path)) if self.path else None

    def change(self, what: str, campaign: Campaign) -> None:
        """`what` completes "Undid ..."."""
        if campaign != self.campaign:
            self._history.record(what, self.campaign, campaign)
            self.campaign = campaign
            self.keep()

    def step(self, forward: bool) -> str | None:
        """Undo or redo a change, and return what it was."""
        if (step := self._history.step(forward)) is None:
            return None
        self.campaign = step.applied_to(self.campaign)
        self.keep()
        return step.what

    def refresh(self) -> None:
        """Take in what another editor has stored."""
        if self.path and self.path.is_file():
            theirs = load_campaign(self.path)
            self.campaign, self._stored = merged(self._stored, self.campaign, theirs), theirs

    def save_as(self, path: Path) -> None:
        chain = self.chain()
        save_campaign(path, self.campaign)
        self.path, self._stored = path, self.campaign
        if chain:
            save_chain(chain_path(path), chain, {})

    def keep_chain(self, result: CampaignResult) -> None:
        assert result.chain is not None
        data, _, findings = campaign_summary(result)
        save_chain(chain_path(self.keep()), result.chain, data | findings_as_data(findings))

    def keep(self) -> Path:
        """Store it, and return where."""
        self.refresh()
        if self.path is None:
            names = (data_dir() / "campaigns" / f"campaign-{n}{SUFFIX}" for n in itertools.count(1))
            self.path = next(name for name in names if not name.exists())
        save_campaign(self.path, self.campaign)
        self._stored = self.campaign
        return self.path
