"""The masters for each set-up of a night, with the self-dark where it is asked for."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcurve.engine.calibration import self_dark
from nightcurve.engine.calibration.correction import Masters, NightMasters
from nightcurve.engine.calibration.masters import build_masters, cached, check_dark
from nightcurve.engine.calibration.pixel_samples import PixelSample, sample_of
from nightcurve.engine.calibration.selection import Selection, select_calibration, settings_agree
from nightcurve.engine.calibration.setup import same_exposure
from nightcurve.engine.calibration.vetting import vet_calibration
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.fingerprints import digest
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.frames.reader import open_frame, spare_descriptors
from nightcurve.engine.night.plan import fingerprint
from nightcurve.engine.night.records import FrameEntry
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.reduction.calibrated_view import open_view
from nightcurve.engine.reduction.reference_frame import Reference, find_reference, sample_night
from nightcurve.engine.reduction.scan import Scan

OVERSCAN_USED = FindingKind(
    "overscan-used",
    "note",
    "The header's overscan and trim sections are applied.",
    "To leave them, turn {} off.",
    ("--overscan",),
)

SETUP_CHANGES = FindingKind(
    "setup-changes",
    "warning",
    "The camera's gain, offset or readout mode changes during the night.",
    "Look for a step in the curve there.",
)
EXPOSURE_CHANGES = FindingKind(
    "exposure-changes",
    "note",
    "The exposure time changes during the night.",
)

MASTERS_FOLDER = "masters"
SELF_DARK_FILE = f"{MASTERS_FOLDER}/mselfdark.fits"
_MOST_PIXELS = 4e8  # that a self-dark which nobody asked for may read


@dataclass
class NightCalibration:
    """The files for the lights of each set of conditions, the commonest first."""

    groups: list[tuple[list[FrameEntry], Selection]]
    findings: list[Finding]
    overscan: str = ""  # the sections that the lights' headers give

    @property
    def usual(self) -> Selection:
        return self.groups[0][1]

    @property
    def key(self) -> dict[str, str]:
        """Changes with any of the files, but not with which lights are the commonest."""
        keys = sorted({tuple(selection.key.items()) for _, selection in self.groups})
        named = {f"{kind}{at or ''}": files for at, key in enumerate(keys) for kind, files in key}
        return named | ({"overscan": self.overscan} if self.overscan else {})


def calibration_for(settings: NightSettings, found: Scan) -> NightCalibration:
    """The calibration files that suit the night's lights, by their headers and their pixels."""
    by_conditions: dict[Hashable, list[FrameEntry]] = {}
    for entry in found.lights:
        by_conditions.setdefault(entry.setup.conditions, []).append(entry)
    night = NightCalibration([], _changes(found.lights))
    with suppress(InputError):
        frame = open_frame(found.lights[0].path, replace(settings.layout, border=0))
        overscan, sky = frame.sections
        if sky:
            night.overscan = f"{overscan} {sky}"
            level = (
                f"The level of BIASSEC {overscan} is subtracted. "
                if overscan and not found.lights[0].setup.done
                else ""
            )
            night.findings.append(OVERSCAN_USED(f"{level}Only {sky} is measured."))
    vetted: dict[Hashable, Selection] = {}
    for lights in sorted(
        by_conditions.values(), key=lambda own: (own[0].setup.shape != found.shape, -len(own))
    ):
        light = lights[len(lights) // 2].setup
        try:
            chosen = select_calibration(
                light, found.calibration, settings.calibration, found.instrument, settings.layout
            )
        except InputError:
            if light.shape == found.shape:
                raise
            continue  # measuring sets these aside, for want of masters of their size
        alike = (tuple(chosen.key.items()), light.gain, light.offset, light.readout, light.done)
        findings = chosen.findings
        if alike not in vetted and chosen.files:
            samples = _samples(lights, settings)
            vetted[alike] = vet_calibration(
                chosen, samples, settings.calibration, settings.layout, found.instrument.saturation
            )
            findings = vetted[alike].findings
        night.findings += _for_some(findings, lights if night.groups else [], night.findings)
        night.groups.append((lights, vetted.get(alike, chosen)))
    return night


def _samples(lights: list[FrameEntry], settings: NightSettings) -> list[PixelSample]:
    samples = []
    for at in sorted({len(lights) // 4, len(lights) // 2, len(lights) * 3 // 4}):
        with suppress(InputError):
            entry = lights[at]
            samples.append(sample_of(entry.path, entry.setup, settings.layout, entry.plane))
    # One blank or ruined light must not condemn the masters.
    usual = finite_median(np.array([sample.noise for sample in samples]))
    return [sample for sample in samples if usual / 2 <= sample.noise <= 2 * usual]


def _for_some(
    found: list[Finding], lights: list[FrameEntry], earlier: list[Finding]
) -> list[Finding]:
    """The findings, as being about these lights only. A kind that was raised already is not."""
    if not lights:
        return found
    labels, raised = tuple(entry.label for entry in lights), {each.code for each in earlier}
    return [
        replace(each, evidence=f"For {listed(labels, 1)}: {each.evidence}", frames=labels)
        for each in found
        if each.code not in raised
    ]


def _changes(lights: list[FrameEntry]) -> list[Finding]:
    findings = []
    for name in ("camera", "gain", "offset", "readout", "exposure"):
        values = [getattr(entry.setup, name) for entry in lights]
        same = same_exposure if name == "exposure" else settings_agree
        if others := [at for at, value in enumerate(values) if not same(value, values[0])]:
            kind = EXPOSURE_CHANGES if name == "exposure" else SETUP_CHANGES
            first = others[0]
            said = (
                f"The {name} changes from {values[0]} to {values[first]} at {lights[first].label}."
            )
            findings.append(kind(said, [lights[at].label for at in others]))
    return findings


def prepare_masters(
    settings: NightSettings, found: Scan, night: NightCalibration, out: Path, progress: Progress
) -> tuple[NightMasters, list[Finding]]:
    """The masters, with the self-dark if it is asked for. They are kept in the night's folder."""
    built: dict[Hashable, Masters] = {}
    by_conditions: dict[tuple, Masters] = {}
    findings = list(night.findings)
    for lights, selection in night.groups:
        light, key = lights[len(lights) // 2].setup, repr(selection.files)
        if key in built:
            doubts = check_dark(built[key], light, settings.calibration, "lights")
        else:
            folder = out / MASTERS_FOLDER / (f"setup-{len(built) + 1}" if built else "")
            built[key], doubts = build_masters(
                selection, light, settings.calibration, settings.layout, folder, progress
            )
        findings += _for_some(doubts, lights if by_conditions else [], findings)
        by_conditions[light.conditions] = built[key]
    masters = NightMasters(next(iter(built.values())), by_conditions)
    if not settings.calibration.self_dark:
        return masters, findings
    if masters.usual.dark is not None:
        raise InputError("A self-dark stands in for darks, but there are some. Add --dark none.")
    # Frames that arrive later do not change the map, or a night could never be resumed.
    hot = cached(
        out / SELF_DARK_FILE,
        digest(fingerprint(settings, found.instrument, night.key), found.lights[0].label),
        lambda: make_self_dark(settings, found, masters, progress),
        {"IMAGETYP": "Hot-pixel map"},
    )
    return with_hot_pixels(masters, hot), findings


def with_hot_pixels(masters: NightMasters, hot: np.ndarray) -> NightMasters:
    others = {
        conditions: replace(each, hot=hot)
        if each.dark is None and conditions[-1] == hot.shape
        else each
        for conditions, each in masters.others.items()
    }
    return NightMasters(replace(masters.usual, hot=hot), others)


def field_drifts(settings: NightSettings, found: Scan, reference: Reference) -> bool:
    """A quick look at whether a self-dark could be made."""
    samples = sample_night(found.lights, settings, NightMasters(), reference.field(np.inf), 16)
    places = [transform.apply(reference.stars.xy[0]) for _, _, transform in samples]
    return self_dark.drifts_enough(np.array(places), reference.stars.fwhm)


def make_self_dark(
    settings: NightSettings, found: Scan, masters: NightMasters, progress: Progress
) -> np.ndarray:
    """The hot-pixel map. Raises InputError if the field stands too still for one."""
    progress("self-dark", 0, 0)
    reference = find_reference(settings, found, masters)
    field = reference.field(np.inf)
    centre = np.array(reference.image.shape[::-1]) / 2
    frames, places, most = [], [], self_dark.MOST_FRAMES
    if settings.calibration.self_dark is None:
        most = int(np.clip(_MOST_PIXELS / reference.image.size, 25, most))
    alike = [entry for entry in found.lights if entry.setup.shape == found.shape]
    for entry, _, transform in sample_night(alike, settings, masters, field, most):
        frames.append(entry)
        places.append(transform.apply(centre))
    if not self_dark.drifts_enough(np.array(places), field.fwhm):
        raise InputError(
            f"The field in {settings.frames.source} does not move enough over its {len(frames)} "
            "frames: a self-dark would subtract the stars. Leave out --self-dark, or take darks."
        )
    views = [open_view(entry, settings, masters) for entry in frames]
    spare_descriptors([view.frame for view in views])
    hot = self_dark.hot_pixel_map(
        [view.calibrated for view in views],
        settings.calibration.memory,
        lambda done, total: progress("self-dark", done, total),
    )
    if not settings.photometry.is_precise:
        return hot
    del views
    calibrated = (open_view(entry, settings, masters).calibrated for entry in frames)
    return self_dark.refined_map(calibrated, hot, field.fwhm)
