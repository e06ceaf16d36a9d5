"""What a reduction would infer from the frames, and from where, before it runs."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from nightcurve.engine.astrometry.wcs import read_wcs
from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.calibration.masters import OUTLIER_WARNING
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, worst_first
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import format_value, set_path
from nightcurve.engine.frames.frame_info import read_info
from nightcurve.engine.frames.instrument_profiles import save_profile, with_profile
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.aperture_radii import radii_for
from nightcurve.engine.photometry.detector_limits import infer_detector
from nightcurve.engine.reduction.lights.night_masters import calibration_for
from nightcurve.engine.reduction.lights.night_self_dark import field_drifts
from nightcurve.engine.reduction.lights.reference_frame import (
    Reference,
    find_reference,
    reference_candidates,
)
from nightcurve.engine.reduction.methods.mask_method import choose_mask, plan_pixel_file
from nightcurve.engine.reduction.methods.method import method_for
from nightcurve.engine.reduction.plan.aperture_placement import on_frame, on_stars
from nightcurve.engine.reduction.plan.target_and_site import site_by_the_sky
from nightcurve.engine.reduction.plan.target_identification import (
    NUMBERED_ASTEROID,
    identify_target,
    planets_in_view,
    read_clues,
)
from nightcurve.engine.reduction.run import SET_ASIDE
from nightcurve.engine.reduction.scan.frame_sorting import Scan, scan_frames
from nightcurve.engine.sky.times import format_utc

NO_TARGET_YET = FindingKind(
    "no-target-yet",
    "note",
    "No target is given, and the headers and the planet list do not settle it.",
)

TARGET_OFF_IMAGE = FindingKind(
    "target-off-image", "warning", "The typed position lies outside the frames."
)
SELF_DARK_ADVICE = FindingKind(
    "self-dark-advice", "warning", "A self-dark would help, or cannot be made."
)


@dataclass
class Preflight:
    """`notes` are by settings path; `facts` are a label, a value and its source."""

    notes: dict[str, str] = field(default_factory=dict)
    facts: list[tuple[str, str, str]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    candidates: dict[str, str] = field(default_factory=dict)  # what to say of each planet in view


def reference_frame(settings: NightSettings) -> Path:
    """Return the frame that aperture positions refer to."""
    return reference_candidates(settings, scan_frames(settings))[0].path


def with_reference_kept(before: NightSettings, after: NightSettings) -> NightSettings:
    """Return the new settings, naming the old reference if a new range would change it.

    The same positions must go on referring to the same frame.
    """
    old, new = before.frames, after.frames
    same_night = old.source == new.source and before.apertures[:1] == after.apertures[:1]
    if new.reference or not (same_night and after.apertures) or old.first == new.first:
        return after
    try:
        return set_path(after, "frames.reference", str(reference_frame(before)))
    except InputError:  # no frame was in range, so none was referred to
        return after


def save_instrument(name: str, settings: NightSettings) -> Path:
    """Keep the instrument settings, with those of any profile in use, for this camera."""
    header = open_frame(reference_frame(settings), settings.layout).header
    instrument, _ = with_profile(settings.instrument, header, settings.frames.profile)
    return save_profile(name, instrument, header)


def preflight(settings: NightSettings) -> Preflight:
    """Return what a reduction would infer and warn of, from the headers and a few frames."""
    found = scan_frames(settings)
    if found.times == "bjd":
        plan = plan_pixel_file(settings, found, None)
        size = f"{len(found.lights)} cadences of {plan.shape[1]}x{plan.shape[0]}"
        mask, source = choose_mask(found.lights[0].path, settings)
        facts = [
            ("Frames", size, plan.filter),
            ("Aperture", counted(int(mask.sum()), "pixel"), f"{source}."),
        ]
        notes = {"target": plan.sky.object or "the middle", "comparisons": "none needed"}
        return Preflight(notes=notes, facts=facts, findings=[*found.findings, *plan.findings])
    reference = find_reference(settings, found, NightMasters())
    checked = Preflight(findings=[*found.findings, *reference.findings])
    checked.findings += _doubts_of_the_target(settings, reference)
    _target(checked, settings, found, reference)
    _frames(checked, found, reference)
    _instrument(checked, settings, found, reference)
    _calibration(checked, settings, found, reference)
    radii = settings.photometry.radii
    method, fwhm = method_for(settings.photometry, found), reference.stars.fwhm
    about = "each target's best" if method.weighted else f"best near {radii_for(fwhm)[0]:g} px"
    checked.notes["photometry.method"] = method.name if settings.photometry.method == "auto" else ""
    checked.notes["photometry.radii"] = "" if radii else about
    seeing = f"the reference frame's stars have FWHM {fwhm:.1f} px"
    checked.facts.append(("Radii", f"{format_value(radii)} px" if radii else about, seeing))
    return checked


def _doubts_of_the_target(settings: NightSettings, reference: Reference) -> list[Finding]:
    view, stars = reference.view, reference.stars
    try:
        typed = on_frame(tuple(star for star in settings.targets[:1] if star.placed), None, view)
    except InputError as error:
        return [TARGET_OFF_IMAGE(str(error))]
    return on_stars(typed, view, stars, radii_for(stars.fwhm), settings.photometry)[1]


def _target(checked: Preflight, settings: NightSettings, found: Scan, reference: Reference) -> None:
    """Add what is known of the target with no network and no solver. A run may find more."""
    clues = read_clues(settings, found, reference, online=False)
    wcs = read_wcs(reference.view.frame.header)
    named = clues.named if clues.likely_position else ()
    checked.candidates = {t.name: clues.describe(t) for t in (*named, *planets_in_view(clues, wcs))}
    if not settings.kind and NUMBERED_ASTEROID.fullmatch(clues.object):
        checked.notes["target.kind"] = "OBJECT: an asteroid?"
    if settings.has_target:
        return
    try:
        target, why = identify_target(clues, wcs)
    except InputError as error:
        checked.findings.append(NO_TARGET_YET.of(error))
        return
    checked.notes["target"] = target.name
    checked.facts.append(("Target", target.name, why.evidence if why.level == "note" else ""))
    if why.level != "note":
        checked.findings.append(why)


def _frames(checked: Preflight, found: Scan, reference: Reference) -> None:
    lights, setup = found.lights, reference.entry.setup
    times = [entry.jd for entry in lights if entry.jd]
    exposure = Counter(entry.setup.exposure for entry in lights).most_common(1)[0][0]
    size, length = f"{setup.shape[1]}x{setup.shape[0]}", f"{exposure:g} s" if exposure else ""
    details = ", ".join(filter(None, (size, length, setup.filter)))
    checked.facts.append(("Lights", str(len(lights)), details))
    if found.other_filters:
        counts = (f"{name} ({len(entries)})" for name, entries in found.other_filters.items())
        checked.facts.append(("More series", ", ".join(counts), ""))
    if times:
        first, last = format_utc(times[0]), format_utc(times[-1])
        one_night = times[-1] - times[0] < 1
        span = f"{first[:16]} to {last[11:16]}" if one_night else f"{first[:10]} to {last[:10]}"
        checked.facts.append(("UTC", span, ""))
    checked.notes |= {
        "frames.source": counted(len(lights), "light"),
        "frames.reference": reference.entry.label,
        "frames.filter": found.filter,
        "frames.object": reference.entry.aim.object,
        "frames.profile": found.profile,
    }
    checked.findings += [
        SET_ASIDE(f"Set aside {frame.label}: {frame.reason}", [frame.label])
        for frame in found.skipped[:3]
    ]
    if len(found.skipped) > 3:
        checked.findings.append(SET_ASIDE(f"{len(found.skipped) - 3} more files are set aside."))


def _instrument(
    checked: Preflight, settings: NightSettings, found: Scan, reference: Reference
) -> None:
    frame = reference.view.frame
    given = settings.target.position
    info = read_info(frame.header, found.instrument, given)
    detector, ceiling = infer_detector(info, frame.read(), frame.hdu.bitpix)
    place, of_sky = info.site, list[Finding]()
    if place and (aim := given or info.pointing):
        place, of_sky = site_by_the_sky(found, info, aim, place)
    site = place and f"{place.latitude:.3f},{place.longitude:.3f}"
    inferred = {
        "stamp": ("Time", "header" if info.jd_utc else "unknown", info.sources.get("jd_utc", "")),
        "site": ("Site", site or "unknown", info.sources.get("site", "no airmass without it")),
        "gain": ("Gain", f"{detector.gain:.3g} e-/ADU", info.sources.get("gain", "assumed")),
        "read_noise": (
            "Read noise",
            f"{detector.read_noise:.3g} e-",
            info.sources.get("read_noise", "assumed"),
        ),
        "saturation": ("Saturation", f"{detector.saturation:.0f} ADU", ceiling),
    }
    for name, (label, value, source) in inferred.items():
        typed = getattr(settings.instrument, name) not in (None, "", "auto")
        source = f"profile {found.profile}" if source == "given" and not typed else source
        checked.facts.append((label, value, source))
        checked.notes[f"instrument.{name}"] = "" if typed or name == "stamp" else value
    if not (given or settings.target.name or checked.notes.get("target")):
        from nightcurve.engine.astrometry.wcs import read_wcs

        known = "from the WCS" if read_wcs(frame.header) else info.pointing and "the pointing"
        checked.notes["target.coords"] = known or "needed for BJD"
    checked.findings = worst_first([*checked.findings, *info.findings, *of_sky])


def _calibration(
    checked: Preflight, settings: NightSettings, found: Scan, reference: Reference
) -> None:
    calibration = calibration_for(settings, found)
    selection = calibration.usual
    for kind in ("bias", "dark", "flat", "flat dark"):
        files = selection.files.get(kind, [])
        count = counted(len(files), "file") if files else "none"
        checked.notes[f"calibration.{kind.replace(' ', '_')}"] = count
        if files:
            checked.facts.append((kind.capitalize(), count, f"in {files[0][0].parent.name}/"))
    checked.findings += calibration.findings
    if settings.calibration.remove_outliers:
        checked.findings.append(OUTLIER_WARNING)
    if "dark" in selection.files or "D" in reference.entry.setup.done:
        return
    drifts = field_drifts(replace(settings, apertures=()), found, reference)
    checked.notes["calibration.self_dark"] = "would help" if drifts else "too little drift"
    tries = method_for(settings.photometry, found).learns_from_frames
    if tries and settings.calibration.self_dark is None:
        checked.notes["calibration.self_dark"] = "if it helps" if drifts else "too little drift"
    elif drifts and not settings.calibration.self_dark:
        checked.findings.append(
            SELF_DARK_ADVICE("No darks, but the field drifts: Self-dark can remove hot pixels.")
        )
    elif settings.calibration.self_dark and not drifts:
        checked.findings.append(
            SELF_DARK_ADVICE("The field moves too little for a self-dark. Turn it off.")
        )
