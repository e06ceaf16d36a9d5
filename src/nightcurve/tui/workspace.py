"""What is open: the state that the screens share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from nightcurve.engine.analysis.curve_folders import curves_in, holds_table, saved_campaign
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.undo import History, differences, merged
from nightcurve.engine.frames.listing import is_frame_name, is_pattern, is_picture_name
from nightcurve.engine.logbook.database import (
    LOGBOOK_FILE,
    is_logbook,
    is_target_folder,
    logbook_above,
)
from nightcurve.engine.night.control import (
    SERIES_FOLDER,
    SETTINGS_FILE,
    STORE_FILE,
    RunStatus,
    is_running,
)
from nightcurve.engine.night.settings import FrameSettings, NightSettings, names_frame
from nightcurve.engine.night.settings_file import (
    default_out,
    is_night,
    read_settings,
    save_settings,
)

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis
    from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign
    from nightcurve.engine.analysis.transits.outlook import Outlook


@dataclass
class Workspace:
    """Change `settings` through `app.change_settings`; after other changes call `app.changed`."""

    settings: NightSettings = field(default_factory=NightSettings)
    out: Path | None = None  # the night's folder, which may not exist yet
    table: Path | None = None  # a table file opened in place of a night
    campaign: "OpenCampaign | None" = None  # the nights that are fitted together, if any are
    logbook: Path | None = None  # a logbook, whose view lies over the screens
    image: Path | None = None  # a frame or picture that the viewer was asked to show
    analysis: "Analysis | None" = None
    problem: str = ""  # why there is no analysis, when opening one failed
    status: RunStatus = field(default_factory=RunStatus)
    outlook: "Outlook | None" = None  # of a live night's transit
    note: str = ""
    inspected: str = ""  # the frame that a finding last led to
    findings: list[Finding] | None = None  # for the Checks, where they are not the night's own
    history: History = field(default_factory=History)  # of the settings and the analysis alike
    stored: NightSettings | None = None  # the settings as night.toml last had them
    point: str = ""  # the label of the point that the plot's cursor should start on
    wanted: str = ""  # the setting or the star that the next screen shown should go to

    @property
    def name(self) -> str:
        if self.table:
            return self.table.name
        source = Path(self.settings.frames.source)
        if not source.name:
            return self.campaign_name or "no night"
        in_series = self.out is not None and self.out.parent.name == SERIES_FOLDER
        series = f" {self.out.name.rstrip('_')}" if self.out and in_series else ""
        return (source if source.is_dir() else source.parent).name + series

    @property
    def kind(self) -> str:
        """`planet`, `variable` or `asteroid`; blank while nothing says which the target is."""
        own = self.analysis.state.kind if self.analysis else self.settings.kind
        joint = self.campaign
        varies = joint and (joint.campaign.events != "transits" or joint.plainly_varies)
        return own or ("variable" if varies else "")

    @property
    def campaign_name(self) -> str:
        """The name of the campaign's file, or else its size; blank if there is no campaign."""
        if self.campaign is None:
            return ""
        named = self.campaign.path if self.campaign.is_named else None
        return named.name if named else counted(len(self.campaign.campaign.members), "member")

    @property
    def unnamed_campaign(self) -> Path | None:
        """The automatic copy of a campaign that the user has changed, but has not named."""
        return self.campaign.path if self.campaign and not self.campaign.is_named else None

    def campaign_to_extend(self) -> "OpenCampaign":
        """Return the campaign, or else a new one of what is open, with each of its filters."""
        from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign
        from nightcurve.engine.night.series import separate_series

        if self.campaign or not (analysis := self.analysis):
            return self.campaign or OpenCampaign()
        paths = separate_series(analysis.path) if analysis.night else [analysis.path]
        return OpenCampaign(members=paths)

    @property
    def results(self) -> Path | None:
        """What the analysis is opened from, once there is something to open."""
        measured = self.out is not None and (self.out / STORE_FILE).exists()
        return self.table or (self.out if measured else None)

    def save_settings(self) -> None:
        """Store the settings, merged with whatever another editor has stored."""
        if self.out is not None:
            self.settings = self.stored = save_settings(self.out, self.settings, self.stored)

    def adopt_stored_settings(self) -> list[str]:
        """Take in what another editor has stored, and name the settings that changed."""
        if self.out is None or not is_night(self.out):
            return []
        before, theirs = self.settings, read_settings(self.out / SETTINGS_FILE)
        self.settings, self.stored = merged(self.stored or before, before, theirs), theirs
        return list(differences(before, self.settings))

    def frame_path(self, label: str) -> Path:
        """Return the file of a row's frame, or of one that was set aside."""
        night = self.analysis.night if self.analysis else None
        path = night.frame_path(label) if night else None
        if path is None and self.table:
            path = self.table.parent / label.strip()
        elif path is None:
            from nightcurve.engine.night.frame_files import night_files

            files = night_files(self.settings.frames.source)
            path = next((file for file in files if names_frame(str(file), label)), None)
        if not label or path is None or not path.is_file():
            where = "beside the table" if self.table else "where it was measured"
            raise InputError(f"The frame {label} is not {where}, so it cannot be shown.")
        return path


def workspace_for(path: Path) -> tuple[Workspace, str]:
    """Return the workspace that a path opens, and the screen to start on."""
    from nightcurve.engine.frames.reader import holds_a_night

    path = path.expanduser().absolute()
    if path.name in (SETTINGS_FILE, STORE_FILE, LOGBOOK_FILE):
        path = path.parent
    if is_logbook(path) or is_target_folder(path):
        return Workspace(logbook=logbook_above(path)), "setup"
    if is_night(path):
        workspace = _for_night(path)
        return workspace, "curve" if workspace.results else "setup"
    if (path.is_dir() or is_pattern(path)) and (found := _for_curves(path)):
        return found
    if path.is_dir() or is_pattern(path) or holds_a_night(path):
        workspace = _for_frames(path)
        rejoining = workspace.results is not None and is_running(workspace.results)
        return workspace, "curve" if rejoining else "setup"
    if not path.exists():
        raise InputError(
            f"{path} does not exist. Give a folder, a frame or a table, or see `nightcurve --help`."
        )
    if path.suffix.lower() == ".campaign":
        from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign

        return Workspace(campaign=OpenCampaign(path)), "fit"
    if is_picture_name(path) or (is_frame_name(path.name) and not holds_table(path)):
        workspace = _for_frames(path.parent)
        workspace.image = path
        return workspace, "image"
    return Workspace(table=path), "curve"


def _for_curves(source: Path) -> tuple[Workspace, str] | None:
    """Return the workspace of a folder or a pattern of light curves; None for any other."""
    if not (curves := curves_in(source)):
        return None
    if len(curves) == 1:
        return Workspace(table=curves[0]), "curve"
    from nightcurve.engine.analysis.transits.open_campaign import OpenCampaign

    note = f"{len(curves)} light curves are fitted together. Space leaves one out; enter opens it."
    if saved := saved_campaign(curves):
        shown = saved.relative_to(Path.cwd()) if saved.is_relative_to(Path.cwd()) else saved
        note = f"This is a new fit. To go on with {shown}, open that with o."
    return Workspace(campaign=OpenCampaign(members=curves), note=note), "fit"


def _for_frames(source: Path) -> Workspace:
    out, note = default_out(str(source))
    if not is_night(out):
        return Workspace(NightSettings(FrameSettings(str(source))), out=out, note=note)
    return _for_night(out, note)


def _for_night(out: Path, note: str = "") -> Workspace:
    settings = read_settings(out / SETTINGS_FILE)
    return Workspace(settings, out=out, note=note, stored=settings)
