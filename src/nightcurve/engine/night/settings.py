"""Everything that decides how a night is reduced."""

import fnmatch
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from nightcurve.engine.astrometry.settings import SolveSettings
from nightcurve.engine.calibration.settings import CalibrationSettings, SaveSettings
from nightcurve.engine.common.archives import is_file
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import get_path, set_path, setting
from nightcurve.engine.common.system import native_path
from nightcurve.engine.frames.header_conditions import parse_condition
from nightcurve.engine.frames.listing import unpacked_name
from nightcurve.engine.frames.settings import Instrument, Layout, mapped, parse_transforms
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.settings import PhotometrySettings, check_radii
from nightcurve.engine.sky.positions import Coords, is_name, parse_coords

PATHS = (
    "frames.source",
    "frames.reference",
    "target.aperture_file",
    "target.ephemeris",
    "photometry.template",
    "calibration.bias",
    "calibration.dark",
    "calibration.flat",
    "calibration.flat_dark",
    "instrument.library",
)

NO_FILTER = "none"
"""The name of the series of frames whose headers give no filter."""


VARYING_KINDS = ("variable", "asteroid")
"""The kinds of target that have a period to find, and no transit to fit."""


def names_frame(name: str, label: str) -> bool:
    """Return whether a name, a path or a pattern means the frame of this label."""
    if any(mark in name for mark in "*?[") and fnmatch.fnmatchcase(label, name):
        return True
    name, label = unpacked_name(name), unpacked_name(label)
    if name == label or Path(name).as_posix().endswith(f"/{label}") or label.startswith(f"{name}["):
        return True
    return any(mark in name for mark in "*?[") and fnmatch.fnmatchcase(label, name)


@dataclass(frozen=True)
class FrameSettings:
    source: str = setting(
        "", "Folder, file or pattern of the frames.", label="Frames", path=True, flag=None
    )
    first: int | None = setting(
        None, "Lowest sequence number (the last number in a name) to use.", label="First number"
    )
    last: int | None = setting(None, "Highest sequence number to use.", label="Last number")
    filter: str = setting("", "Use only lights in this filter. The commonest when blank.")
    other_filters: str = setting(
        "auto",
        "What becomes of other filters and of a colour camera's channels. Auto makes series of "
        "them unless a filter is named.",
        choices=("auto", "series", "set-aside", "ignore"),
    )
    object: str = setting("", "Use only lights with this OBJECT. The target's field when blank.")
    reference: str = setting(
        "", "The frame that positions refer to. The earliest when blank.", path=True
    )
    excluded: tuple[str, ...] = setting(
        (),
        "File names or patterns to leave out of the night.",
        label="Dropped frames",
        flag="--exclude",
    )
    where: tuple[str, ...] = setting(
        (),
        "Use only lights whose headers meet these, as AIRMASS<2 or PIERSIDE=East.",
        label="Header conditions",
    )
    rescued: tuple[str, ...] = setting(
        (),
        "Where the target is in frames that tracking lost, as NAME@X:Y.",
        label="Rescued frames",
        flag="--rescue",
    )
    flagged: str = setting(
        "usual",
        "Which quality flags leave out a cadence of a pixel file.",
        choices=("usual", "any", "none"),
        label="Quality flags",
    )
    stack: str = setting(
        "", "Combine this many frames into each point; or this much exposure, written as 60s."
    )
    repair_dates: bool | None = setting(
        None, "Put right a date that slips by a day within a night. Blank needs a second witness."
    )
    keep_ruined: bool = setting(False, "Keep frames that stray light has ruined.")
    profile: str = setting(
        "", "Instrument profile, by name or path. Recognised when blank; none uses none."
    )

    @property
    def makes_series(self) -> bool:
        return self.other_filters == "series" or (self.other_filters == "auto" and not self.filter)

    @property
    def pointed_at(self) -> dict[str, tuple[float, float]]:
        """The target's FITS position in each rescued frame, by the frame's name."""
        places = {}
        for entry in self.rescued:
            name, _, place = entry.rpartition("@")
            if not (name and (pixel := parse_pixel(place.replace(":", ",")))):
                raise InputError(f"{entry!r} is not understood. Write a rescued frame as NAME@X:Y.")
            places[name] = pixel
        return places

    def excludes(self, label: str) -> bool:
        return any(names_frame(name, label) for name in self.excluded)


@dataclass(frozen=True)
class TargetSettings:
    name: str = setting(
        "",
        'A name to look up, such as "HAT-P-32 b", for coordinates and ephemeris.',
        label="Catalogue name",
        flag=None,
    )
    coords: str = setting(
        "", 'The target\'s J2000 "RA DEC", for BJD_TDB and airmass.', label="RA and Dec"
    )
    aperture_file: str = setting(
        "",
        "Apertures from a file: .apertures, .radec or a plain list.",
        path=True,
        flag="--apertures",
    )
    plate_solve: bool = setting(
        False, "Plate-solve the reference frame even when no position needs it."
    )
    kind: str = setting(
        "auto",
        "What the target is. Prompts, plots and reports follow this.",
        choices=("auto", "planet", "variable", "asteroid"),
    )
    sequence: str = setting(
        "none",
        "Where standard magnitudes come from. Auto tries the AAVSO, then APASS, then Gaia.",
        choices=("none", "auto", "aavso", "apass", "gaia"),
    )
    moving: bool = setting(False, "Follow the target among the stars, from its first position.")
    ephemeris: str = setting(
        "", "A moving target's times and positions: from Horizons, the MPC, or a table.", path=True
    )
    horizons: str = setting(
        "", "A moving target's designation, to look up at JPL Horizons.", label="Look up at JPL"
    )
    ellipse: tuple[float, ...] | None = setting(
        None,
        "For trailed stars: the apertures' two semi-axes in px, and the first one's angle from +x "
        "towards +y in degrees.",
        count=3,
        minimum=-500,
        maximum=500,
    )
    pixel_mask: str = setting(
        "",
        "A pixel file's aperture: mission, threshold, all, or pixels as X,Y X,Y. Chosen when "
        "blank.",
    )
    solution: str = setting("", "A plate solution made in the viewer, with its stars.", flag=None)
    may_fade: bool = setting(
        False, "A logbook has fixed the target's place, so if it is absent it has faded.", flag=None
    )

    @property
    def position(self) -> Coords | None:
        return parse_coords(self.coords) if self.coords else None

    @property
    def designation(self) -> str:
        """What to ask Horizons for. The name of a moving target is one."""
        return self.horizons or (self.name if self.moving and not self.ephemeris else "")


@dataclass(frozen=True)
class RunSettings:
    watch: bool = setting(False, "Keep measuring frames as the camera writes them.", label="Live")
    poll: float = setting(
        0.5,
        "Time between looks at the folder, for shares that send no events.",
        unit="s",
        minimum=0.05,
        maximum=3600,
        needs="watch",
    )
    pictures: bool = setting(
        False, "Rewrite lightcurve.png and field.png as frames arrive.", needs="watch"
    )
    gentle: bool = setting(False, "Keep to one core, at low priority, to spare the camera.")
    workers: int | None = setting(
        None, "Processes that measure frames. Chosen when blank.", minimum=1, maximum=256
    )


@dataclass(frozen=True)
class NightSettings:
    frames: FrameSettings = field(default_factory=FrameSettings)
    target: TargetSettings = field(default_factory=TargetSettings)
    apertures: tuple[Aperture, ...] = ()
    photometry: PhotometrySettings = field(default_factory=PhotometrySettings)
    instrument: Instrument = field(default_factory=Instrument)
    layout: Layout = field(default_factory=Layout)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    save: SaveSettings = field(default_factory=SaveSettings)
    solve: SolveSettings = field(default_factory=SolveSettings)
    run: RunSettings = field(default_factory=RunSettings)

    @property
    def targets(self) -> list[Aperture]:
        return [aperture for aperture in self.apertures if aperture.role == "target"]

    @property
    def has_target(self) -> bool:
        target = self.target
        given = (
            target.name,
            target.coords,
            target.aperture_file,
            target.ephemeris,
            target.horizons,
        )
        return bool(self.targets) or any(given)

    @property
    def kind(self) -> str:
        """`planet`, `variable` or `asteroid`, as given or as these imply; blank if unknown."""
        if self.target.kind != "auto":
            return self.target.kind
        if self.is_moving:
            return "asteroid"
        return "" if self.target.sequence == "none" else "variable"

    @property
    def is_moving(self) -> bool:
        """Whether the first target is followed among the stars."""
        marked = any(star.end_frame for star in self.targets[:1])
        return marked or self.target.moving or bool(self.target.ephemeris or self.target.horizons)


def with_absolute_paths(settings: NightSettings, base: Path) -> NightSettings:
    """Return the settings with relative paths taken from `base`, to work from any folder."""
    for path in PATHS:
        value = get_path(settings, path)
        if value and value.lower() != "none":
            full = base.absolute() / Path(native_path(value)).expanduser()
            # A reference may be given by its bare name among the frames.
            if path != "frames.reference" or is_file(full) or native_path(value) != value:
                settings = set_path(settings, path, str(full))
    return settings


def parse_pixel(text: str) -> tuple[float, float] | None:
    """Read `X,Y` as numbers. Two numbers with only a space between them are RA and Dec."""
    found = re.fullmatch(r"\s*([-+]?\d+\.?\d*)\s*,\s*([-+]?\d+\.?\d*)\s*", text)
    return (float(found[1]), float(found[2])) if found else None


def parse_star(text: str, role: str) -> Aperture:
    """Return an aperture from `X,Y` or "RA DEC"."""
    if pixel := parse_pixel(text):
        return Aperture(*pixel, role=role)
    coords = parse_coords(text)
    return Aperture(role=role, ra=coords.ra, dec=coords.dec)


def with_target(settings: NightSettings, text: str) -> NightSettings:
    """Set the first target from `X,Y`, "RA DEC", a name or an asteroid's number.

    Blank text removes it.
    """
    others = list(settings.apertures)
    first = next((at for at, star in enumerate(others) if star.role == "target"), None)
    if first is not None:
        del others[first]
    text = text.strip()
    if number := re.fullmatch(r"\(?([1-9]\d{0,6})\)?", text):  # only an asteroid is named so
        target = replace(settings.target, name=number[1], moving=True)
        return replace(settings, target=target, apertures=tuple(others))
    # A position starts as a number does, and has no letters but the units d, h, m and s.
    if not re.fullmatch(r"[-+\d](?:[dhms]|[^A-Za-z])*", text):
        if settings.target.name.isdigit() and settings.target.kind != "asteroid":
            settings = set_path(settings, "target.moving", False)  # it came with the number
        return replace(set_path(settings, "target.name", text), apertures=tuple(others))
    others.insert(first or 0, parse_star(text, "target"))
    return replace(settings, apertures=tuple(others))


def with_kind_followed(before: NightSettings, after: NightSettings) -> NightSettings:
    """Return the settings with Moving turned on, if the kind has just become an asteroid."""
    is_new = after.target.kind == "asteroid" and before.target.kind != "asteroid"
    return set_path(after, "target.moving", True) if is_new and not after.is_moving else after


def _check_position(text: str) -> None:
    try:
        if text:
            parse_coords(text)
    except InputError:
        if not is_name(text):
            raise
        raise InputError(
            f'{text!r} is not "RA DEC".',
            "A name goes in {}; or keep a pixel there, and give the fit {}.",
            ("--target", "--planet"),
        ) from None


def check_settings(settings: NightSettings) -> None:
    """Refuse what no frames could make right, before any work is done."""
    from nightcurve.engine.photometry.stacks import parse_stack
    from nightcurve.engine.sky.sites import parse_site

    mapped(settings.instrument, "time")
    parse_stack(settings.frames.stack)
    for condition in settings.frames.where:
        parse_condition(condition)
    if bool(settings.instrument.start) != bool(settings.instrument.cadence):
        raise InputError(
            "Times need both the first frame's start and the cadence:",
            "{}, {}.",
            ("--start", "--cadence"),
        )
    _ = settings.frames.pointed_at
    parse_transforms(settings.instrument.transforms)
    if settings.photometry.radii:
        check_radii(settings.photometry.radii)
    if settings.photometry.template and settings.photometry.chosen_method != "subtraction":
        raise InputError(
            "Only subtraction uses a template.",
            "Give {} subtraction with {}.",
            ("--method", "--template"),
        )
    _check_position(settings.target.coords)
    if settings.instrument.site:
        parse_site(settings.instrument.site)


MAIN_SETTINGS = (
    "frames.source", "target.kind", "target.coords", "instrument.site", "photometry.radii",
    "run.watch",
)  # fmt: skip
"""Those that most nights need. Setup and `reduce --help` show them before the groups."""
SETTING_GROUPS = {
    "Target details": ("target",),
    "Choosing frames": ("frames", "layout"),
    "Calibration": ("calibration",),
    "Photometry": ("photometry",),
    "Instrument": ("instrument",),
    "Plate solving": ("solve",),
    "Saving calibrated frames": ("save",),
    "Running": ("run",),
}
