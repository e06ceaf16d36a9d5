"""A campaign: the nights and files that are fitted together, and its small file."""

import glob
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from nightcurve.engine.common.errors import InputError, check_format
from nightcurve.engine.common.schema import changed_settings, from_mapping, setting
from nightcurve.engine.common.system import native_path
from nightcurve.engine.common.toml_files import read_toml, write_toml
from nightcurve.engine.common.undo import merged
from nightcurve.engine.transit.settings import FitSettings, JointSettings

SUFFIX = ".campaign"
_FORMAT = 1


@dataclass(frozen=True)
class Member:
    """A night, a series or a table. What is blank is its own."""

    path: str = setting("", "A night's folder, or a table.", path=True)
    used: bool = setting(True, "Take it into the fit.")
    band: str = setting(
        "", "Its filter, for the limb darkening. Read or inferred when blank.", label="Filter"
    )
    column: str = setting("", "Its flux column.")
    time_scale: str = setting(
        "", "What its times are, whatever the file says: BJD_TDB, HJD_UTC, JD_UTC, BJD_TDB-2450000."
    )
    detrend: tuple[str, ...] = setting(
        (), "Its regressors, or none. The campaign's when blank.", label="Regressors"
    )
    dilution: float | None = setting(
        None, "Other stars' light in its aperture, over the target's.", minimum=0, maximum=1000
    )
    exposure: float | None = setting(
        None,
        "Over which the model is averaged; beyond two minutes if blank.",
        unit="s",
        minimum=0,
        maximum=86400,
    )
    telescope: str = setting("", "Its telescope, for a paper's legend and observing log.")


@dataclass(frozen=True)
class Campaign:
    members: tuple[Member, ...] = ()
    fit: FitSettings = FitSettings()
    joint: JointSettings = JointSettings()
    coords: str = setting(
        "", 'The target\'s "RA DEC", for tables whose times are JD_UTC.', label="RA and Dec"
    )
    time_scale: str = setting(
        "", "The times of tables that do not say: BJD_TDB, HJD_UTC, JD_UTC, BJD_TDB-2450000."
    )
    site: str = setting("", "The site of tables that have no airmass.")
    timings: tuple[str, ...] = setting(
        (), "Lists of published mid-times, for the O-C view.", label="Published times"
    )
    events: str = setting(
        "transits",
        "What the O-C view times: a planet's transits, or a variable star's extremes.",
        choices=("transits", "minima", "maxima"),
    )
    quadratic: bool = setting(False, "Let the period of the O-C view change steadily.")
    clip: bool = setting(
        False, "Leave outlying mid-times out of the O-C view's ephemeris.", label="Clip O-C"
    )

    def adding(self, paths: Iterable[Path]) -> "Campaign":
        members = list(self.members)
        for path in paths:
            if any(Path(member.path).resolve() == path.resolve() for member in members):
                raise InputError(f"{path} is named twice, and would count twice. Name it once.")
            members.append(Member(str(path.absolute())))
        return replace(self, members=tuple(members))


def is_campaign(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX and not path.is_dir()


def matching_paths(text: str) -> list[Path]:
    """Return the path, or those that a typed pattern matches."""
    path = Path(text).expanduser()
    found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
    if not (text and found):
        raise InputError(f"{text or 'That'} names no file or folder.")
    return found


def load_campaign(path: Path) -> Campaign:
    """Its members' paths start at its own folder, so they can all move together."""
    stored = read_toml(path)
    check_format(path, stored.pop("format", _FORMAT), _FORMAT)
    folder = path.resolve().parent
    return _with_paths(
        from_mapping(Campaign, stored, path),
        lambda each: os.path.normpath(folder / Path(native_path(each)).expanduser()),
    )


def save_campaign(path: Path, campaign: Campaign, edited: bool = False) -> None:
    """A file that is being `edited` keeps its comments; any other, if not ours, is backed up."""
    if not is_campaign(path):
        raise InputError(f"{path}: end the name of a campaign with {SUFFIX}.")
    folder = path.resolve().parent

    def near(each: str) -> str:
        full = Path(each).resolve()
        close = full.is_relative_to(folder.parent)
        return Path(os.path.relpath(full, folder)).as_posix() if close else str(full)

    write_toml(
        path,
        {"format": _FORMAT, **changed_settings(_with_paths(campaign, near))},
        guarded=not edited,
    )


def merged_campaign(base: Campaign, ours: Campaign, theirs: Campaign) -> Campaign:
    """Return `theirs` with what `ours` changed from `base`, member by member."""
    was, mine, others = ({m.path: m for m in each.members} for each in (base, ours, theirs))
    gone = was.keys() - (mine.keys() & others.keys())
    order = [*mine, *others] if mine.keys() - was.keys() else [*others, *mine]
    members = tuple(
        merged(
            was.get(path, Member(path)),
            mine.get(path, Member(path)),
            others.get(path, Member(path)),
        )
        for path in dict.fromkeys(order)
        if path not in gone
    )
    dropped = set(base.timings) - (set(ours.timings) & set(theirs.timings))
    timings = (each for each in dict.fromkeys(theirs.timings + ours.timings) if each not in dropped)
    return replace(merged(base, ours, theirs), members=members, timings=tuple(timings))


def _with_paths(campaign: Campaign, change: Callable[[str], str]) -> Campaign:
    members = tuple(replace(member, path=change(member.path)) for member in campaign.members)
    return replace(campaign, members=members, timings=tuple(map(change, campaign.timings)))
