"""Choosing the biases, darks and flats that belong to a set of lights."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nightcurve.engine.calibration.settings import CalibrationSettings
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.frames.frame_info import read_binning, read_filter, read_temperature
from nightcurve.engine.frames.kinds import frame_kind, steps_done
from nightcurve.engine.frames.listing import list_frames
from nightcurve.engine.frames.reader import Frame, open_frame
from nightcurve.engine.frames.settings import Instrument, Layout
from nightcurve.engine.frames.timing import read_timing

_TEMPERATURE_SLACK = 3.0  # degrees; dark current changes by about 40% over this

CALIBRATION_UNUSED = FindingKind(
    "calibration-unused",
    "warning",
    "Some calibration files are unreadable or do not suit the lights, and are left out.",
)
CALIBRATION_MISMATCH = FindingKind(
    "calibration-mismatch",
    "warning",
    "The calibration frames' headers differ from the lights', or name another kind of frame.",
)
ALREADY_CALIBRATED = FindingKind(
    "already-calibrated",
    "warning",
    "The lights' headers say that they are calibrated, so those steps are not repeated.",
)


@dataclass(frozen=True, slots=True)
class Setup:
    """How a frame was taken, as far as calibration cares."""

    kind: str
    shape: tuple[int, int]
    binning: int
    filter: str
    exposure: float | None
    gain: str
    temperature: float | None
    done: str
    master: bool


CalibrationFile = tuple[Path, Setup]


@dataclass
class Selection:
    """The files for each kind of master, and what does not match."""

    files: dict[str, list[CalibrationFile]] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def setup_of(frame: Frame, instrument: Instrument, exposure: float | None) -> Setup:
    header = frame.header
    named = f"{frame.path.name} {header.text('IMAGETYP')}".lower()
    return Setup(
        kind=frame_kind(header, instrument, frame.path),
        shape=frame.shape,
        binning=read_binning(header),
        filter=read_filter(header, instrument)[0],
        exposure=exposure,
        gain=header.text("GAIN", "ISO", "ISOSPEED", "EGAIN"),
        temperature=read_temperature(header),
        done=steps_done(header),
        master=bool(re.search(r"master|^m(bias|dark|flat)", named)) or "NCOMBINE" in header,
    )


def same_exposure(first: float | None, second: float | None) -> bool:
    return first is None or second is None or abs(first - second) <= 0.02 * max(first, second)


def select_calibration(
    light: Setup,
    found: Sequence[CalibrationFile],
    settings: CalibrationSettings,
    instrument: Instrument,
    layout: Layout,
) -> Selection:
    """Take what the settings name or, where they are blank, what was `found` among the frames."""
    selection = Selection()
    for kind in ("bias", "dark", "flat", "flat dark"):
        named = getattr(settings, kind.replace(" ", "_"))
        flats = selection.files.get("flat")
        if named.lower() == "none" or (kind == "flat dark" and not flats):
            continue
        partner = flats[0][1] if flats and kind == "flat dark" else light
        if named:
            offered = _read_named(named, kind, instrument, layout, selection.findings)
        else:
            offered = [source for source in found if _serves_as(source[1], kind, partner)]
        if chosen := _narrow(offered, kind, partner, bool(named), selection.findings):
            selection.files[kind] = chosen
    if selection.files.get("flat dark") == selection.files.get("dark"):
        selection.files.pop("flat dark", None)
    _drop_applied(selection, light)
    return selection


def _serves_as(setup: Setup, kind: str, partner: Setup) -> bool:
    if kind == "flat dark" and setup.kind == "dark":
        return same_exposure(setup.exposure, partner.exposure)
    return setup.kind == kind


def _read_named(
    named: str, kind: str, instrument: Instrument, layout: Layout, findings: list[Finding]
) -> list[CalibrationFile]:
    sources, faults = [], []
    for path in list_frames(named):
        try:
            frame = open_frame(path, layout)
        except InputError as error:
            faults.append(str(error))
            continue
        exposure = read_timing(frame.header, instrument).exposure
        sources.append((path, setup_of(frame, instrument, exposure)))
    if not sources:
        raise InputError(f"No {kind} can be read: {faults[0]}")
    findings += [CALIBRATION_UNUSED(f"Left out of the {kind}: {fault}") for fault in faults]
    right_kind = [source for source in sources if source[1].kind == kind]
    other_kinds = {setup.kind for _, setup in sources} - {"light", kind.split()[-1]}
    if not right_kind and other_kinds:
        findings.append(
            CALIBRATION_MISMATCH(
                f"The {kind} files in {named} call themselves {min(other_kinds)} frames."
            )
        )
    return right_kind or sources


def _narrow(
    offered: list[CalibrationFile], kind: str, partner: Setup, named: bool, findings: list[Finding]
) -> list[CalibrationFile]:
    """Keep the best-matching group. A wrong size rules files out; lesser faults are named."""
    fitting = [source for source in offered if source[1].shape == partner.shape]
    if offered and not fitting:
        path, setup = offered[0]
        fault = f"The {kind} {path} is {_size(setup)}, but the lights are {_size(partner)}."
        if named:
            raise InputError(f"{fault} Give {kind} frames of the same size and binning.")
        findings.append(CALIBRATION_UNUSED(f"{fault} It is not used."))
    tests: dict[str, Callable[[Setup], bool]] = {
        "master": lambda setup: not setup.master,
        "binning": lambda setup: setup.binning == partner.binning,
        "filter": lambda setup: kind != "flat" or _agree(setup.filter, partner.filter),
        "gain": lambda setup: _agree(setup.gain, partner.gain),
        "temperature": lambda setup: "dark" not in kind or _as_cold(setup, partner),
    }
    for name, test in tests.items():
        passing = [source for source in fitting if test(source[1])]
        if fitting and not passing and name != "master":
            theirs, ours = getattr(fitting[0][1], name), getattr(partner, name)
            unusable = name in ("filter", "binning") and not named
            findings.append(
                CALIBRATION_MISMATCH(
                    f"The {kind} frames have {name} {_shown(theirs)}, but the lights have "
                    f"{_shown(ours)}." + (" They are not used." if unusable else "")
                )
            )
            if unusable:
                return []
        fitting = passing or fitting
    if "dark" in kind and fitting:
        fitting = _nearest_exposure(fitting, partner.exposure)
    if len(fitting) < len(offered) and named:
        findings.append(
            CALIBRATION_UNUSED(
                f"{len(offered) - len(fitting)} {kind} files match less well and are unused."
            )
        )
    return fitting


def _nearest_exposure(darks: list[CalibrationFile], wanted: float | None) -> list[CalibrationFile]:
    counts = Counter(setup.exposure for _, setup in darks)

    def distance(exposure: float | None) -> tuple[float, int]:
        # Scaling a long dark down adds less noise than scaling a short one up.
        ratio = (exposure or 1e-3) / (wanted or 1e-3) if wanted else 1.0
        return max(ratio, 1 / ratio**2), -counts[exposure]

    best = min(counts, key=distance)
    return [source for source in darks if same_exposure(source[1].exposure, best)]


def _drop_applied(selection: Selection, light: Setup) -> None:
    if light.done and selection.files:
        names = {"B": "bias", "D": "dark", "F": "flat"}
        applied = ", ".join(names[step] for step in light.done)
        selection.findings.append(
            ALREADY_CALIBRATED(f"The lights are already corrected for {applied}; not repeated.")
        )
    if "F" in light.done:
        selection.files.clear()


def _agree(first: str, second: str) -> bool:
    return not first or not second or first.lower() == second.lower()


def _as_cold(first: Setup, second: Setup) -> bool:
    if first.temperature is None or second.temperature is None:
        return True
    return abs(first.temperature - second.temperature) <= _TEMPERATURE_SLACK


def _size(setup: Setup) -> str:
    return f"{setup.shape[1]}x{setup.shape[0]}"


def _shown(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)
