"""The precise method's choices for a night, each tried on its field stars before any is made."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nightcurve.engine.calibration import self_dark
from nightcurve.engine.calibration.correction import NightMasters
from nightcurve.engine.calibration.gain import gain_from_flats
from nightcurve.engine.calibration.masters import cached
from nightcurve.engine.calibration.selection import Selection
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.fingerprints import short_hash
from nightcurve.engine.common.progress import Progress
from nightcurve.engine.common.statistics import finite
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.lightcurve.ensemble import counts_of, star_scatters
from nightcurve.engine.night.plan import Plan
from nightcurve.engine.night.records import Measured
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.photometry.detector_limits import GAIN_ASSUMED, GAIN_MEASURED
from nightcurve.engine.photometry.pixel_repair import LEAST_FWHM
from nightcurve.engine.photometry.sky_masks import find_masks, masks_as_text
from nightcurve.engine.reduction.calibrated_view import open_view
from nightcurve.engine.reduction.frame_measurement import Measurer
from nightcurve.engine.reduction.night_masters import (
    SELF_DARK_FILE,
    make_self_dark,
    with_hot_pixels,
)
from nightcurve.engine.reduction.scan import Scan

_TRIAL_FRAMES = 24
_FEWEST_FRAMES, _FEWEST_STARS = 8, 3
_WORTHWHILE = 0.985  # of the scatter without the step

Trial = list[Measured]


def settle_method(
    plan: Plan,
    settings: NightSettings,
    found: Scan,
    masters: NightMasters,
    out: Path,
    progress: Progress,
) -> tuple[Plan, NightMasters]:
    """The plan with finer positions, the steps that help and the reasons; and its masters."""
    assert plan.precise is not None
    precise, lights = (
        plan.precise,
        [e for e in found.lights if not settings.frames.excludes(e.label)],
    )
    entries = [
        lights[at]
        for at in np.linspace(0, len(lights) - 1, min(_TRIAL_FRAMES, len(lights))).astype(int)
    ]

    def trial(plan: Plan, masters: NightMasters) -> Trial:
        progress("trying the method", 0, 0)
        results = map(Measurer(settings, plan, masters).measure, entries)
        return [result for result in results if isinstance(result, Measured)]

    first = trial(plan, masters)
    plan = with_sky_masks(_with_mean_positions(plan, first), first, settings, masters)
    best = trial(plan, masters)
    reasons = [
        f"Apertures have soft edges {precise.edge:.1f} px wide, and are placed by the whole field."
    ]
    if plan.sky_masks:
        reasons.append(
            f"The sky leaves out the stars that a sum of {len(first)} frames shows in each annulus."
        )
    if why_not := _no_self_dark(
        plan, settings, masters, lights[0].setup.done if lights else "", best
    ):
        reasons.append(why_not)
    else:
        try:
            hot = make_self_dark(settings, found, masters, progress)
        except InputError:
            reasons.append("No self-dark: the field moves too little.")
        else:
            darkened = trial(plan, with_hot_pixels(masters, hot))
            ratio = _scatter_ratio(plan, darkened, best)
            reasons.append(_verdict("Self-dark", ratio))
            if ratio < _WORTHWHILE:
                key = short_hash(hot[::7, ::7].tobytes().hex(), 24)
                hot = cached(out / SELF_DARK_FILE, key, lambda: hot, {"IMAGETYP": "Hot-pixel map"})
                plan, masters, best = (
                    replace(plan, self_dark=key),
                    with_hot_pixels(masters, hot),
                    darkened,
                )
    if precise.fwhm < LEAST_FWHM:
        reasons.append(
            f"No pixel repair: with a FWHM of {precise.fwhm:.1f} px it would take stars for hot "
            "pixels."
        )
    else:
        repairing = replace(plan, precise=replace(precise, repair=True))
        ratio = _scatter_ratio(plan, trial(repairing, masters), best)
        reasons.append(_verdict("Pixel repair", ratio))
        plan = repairing if ratio < _WORTHWHILE else plan
    return replace(plan, reasons=(*plan.reasons, *reasons)), masters


def with_measured_gain(
    plan: Plan, selection: Selection, masters: NightMasters, settings: NightSettings
) -> Plan:
    """The plan with the flats' gain in place of an assumed one, if there are flats."""
    gain = None
    with suppress(InputError):
        gain = (
            gain_from_flats(selection, masters.usual, settings.layout) if plan.gain_source else None
        )
    if gain is None:
        return plan
    note = GAIN_MEASURED(f"The header gives no gain. Two flats give {gain:.3g} e-/ADU.")
    findings = tuple(note if found.code == GAIN_ASSUMED.code else found for found in plan.findings)
    return replace(plan, gain=gain, gain_source="flats", findings=findings)


def kept_self_dark(plan: Plan, masters: NightMasters, out: Path) -> NightMasters | None:
    """The masters with the map that the plan chose; None if that map has gone."""
    if not plan.self_dark:
        return masters
    with suppress(InputError):
        stored = open_frame(out / SELF_DARK_FILE)
        if stored.header.get("NCINPUTS") == plan.self_dark:
            return with_hot_pixels(masters, stored.read())
    return None


def _no_self_dark(
    plan: Plan, settings: NightSettings, masters: NightMasters, done: str, trial: Trial
) -> str:
    """Why a self-dark is not tried, or nothing."""
    if settings.calibration.self_dark is not None:
        return (
            "Self-dark, as asked." if settings.calibration.self_dark else "No self-dark, as asked."
        )
    if masters.usual.dark is not None or "D" in done:
        return "No self-dark: there are darks."
    if len(trial) < self_dark.FEWEST_FRAMES:
        return "No self-dark: there are too few frames."
    places = np.array([result.transform.apply(np.array(plan.apertures[0].xy)) for result in trial])
    return (
        ""
        if self_dark.drifts_enough(places, plan.fwhm)
        else "No self-dark: the field moves too little."
    )


def _verdict(step: str, ratio: float) -> str:
    if math.isnan(ratio):
        return f"No {step.lower()}: there are too few frames or field stars to try it on."
    if ratio < _WORTHWHILE:
        return f"{step}: it lowers the field stars' scatter by {1 - ratio:.0%}."
    return f"No {step.lower()}: it changes the field stars' scatter by {ratio - 1:+z.1%}."


def _with_mean_positions(plan: Plan, trial: Trial) -> Plan:
    """One frame places a faint star only roughly, and a forced aperture would keep that error."""
    if len(trial) < 3:
        return plan
    seen = np.array(
        [
            r.transform.inverse().apply(np.column_stack([r.values.stars["x"], r.values.stars["y"]]))
            for r in trial
        ]
    )
    centred = np.array(
        [r.values.sums[0]["flags"] & (Flag.NO_CENTROID | Flag.EDGE) == 0 for r in trial]
    )
    apertures = list(plan.apertures)
    for at, aperture in enumerate(apertures):
        places = seen[centred[:, at], at]
        if aperture.centroid and not plan.moves[at] and len(places) >= 3:
            mean = np.median(places, axis=0)
            # A star that is further off than noise allows is moving, which the checks must see.
            if math.dist(mean, aperture.xy) < 0.25 * plan.fwhm:
                apertures[at] = replace(aperture, x=float(mean[0]) + 1, y=float(mean[1]) + 1)
    return replace(plan, apertures=tuple(apertures))


def with_sky_masks(
    plan: Plan, trial: Trial, settings: NightSettings, masters: NightMasters
) -> Plan:
    if len(trial) < 3:
        return plan
    frames = (
        (
            open_view(r.entry, settings, masters).pixels,
            r.transform.apply(plan.positions(r.entry.jd or 0)),
            r.transform.angle,
        )
        for r in trial
    )
    masks = find_masks(frames, plan.radii, plan.precise.fwhm if plan.precise else plan.fwhm)
    masks[plan.moves] = False  # an asteroid's neighbours change
    return replace(plan, sky_masks=masks_as_text(masks))


def _scatter_ratio(plan: Plan, changed: Trial, before: Trial) -> float:
    """The field stars' typical scatter after a change, over that before it; NaN if unknown."""
    shared = {r.entry.label for r in changed} & {r.entry.label for r in before}
    field = [at for at in range(len(plan.apertures)) if at not in plan.targets]
    if len(shared) < _FEWEST_FRAMES or len(field) < _FEWEST_STARS:
        return math.nan
    radius = plan.nearest_radius(plan.fwhm)
    after, was = (
        star_scatters(
            counts_of(np.array([r.values.sums[radius] for r in trial if r.entry.label in shared])),
            [at + 1 for at in field],
        )[field]
        for trial in (changed, before)
    )
    with np.errstate(all="ignore"):
        changes = finite(np.log(after / was))
    return math.exp(changes.clip(-1, 1).mean()) if len(changes) >= _FEWEST_STARS else math.nan
