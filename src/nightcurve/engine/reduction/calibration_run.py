"""Calibrating a night without measuring it."""

from pathlib import Path

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.night.records import Skipped
from nightcurve.engine.night.settings import NightSettings, check_settings, with_absolute_paths
from nightcurve.engine.reduction.calibrated_frames import saver_for
from nightcurve.engine.reduction.calibrated_view import open_view
from nightcurve.engine.reduction.night_masters import calibration_for, prepare_masters
from nightcurve.engine.reduction.scan import scan_frames

NO_CALIBRATION = FindingKind(
    "no-calibration",
    "warning",
    "No bias, dark or flat was found.",
    "Give {}, {} or {}.",
    ("--bias", "--dark", "--flat"),
)


def calibrate_frames(
    settings: NightSettings, out: Path, progress: Progress
) -> tuple[list[Path], list[Skipped], list[Finding]]:
    """Build masters and save every light calibrated: the files, the skipped, and findings."""
    settings = with_absolute_paths(settings, Path.cwd())
    check_settings(settings)
    found = scan_frames(settings, progress=progress)
    calibration = calibration_for(settings, found)
    masters, findings = prepare_masters(settings, found, calibration, out, progress)
    if not calibration.key and masters.usual.hot is None and not found.lights[0].setup.done:
        findings.append(NO_CALIBRATION("No bias, dark or flat was found."))
    saver, notes = saver_for(settings, found, masters, out)
    saved, skipped = [], list(found.skipped)
    lights = [entry for entry in found.lights if not settings.frames.excludes(entry.label)]
    for done, entry in enumerate(lights, 1):
        try:
            saved.append(saver.save(entry, open_view(entry, settings, masters)))
        except InputError as error:
            skipped.append(Skipped(entry.label, entry.path, str(error)))
        progress("calibrating", done, len(lights))
    return saved, skipped, [*found.findings, *findings, *notes]
