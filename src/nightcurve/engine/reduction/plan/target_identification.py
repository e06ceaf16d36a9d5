"""Working out the target and its planet: from OBJECT, the pointing and the planet list."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.astrometry.plate_solving import stated_scale
from nightcurve.engine.astrometry.wcs import Wcs, read_wcs
from nightcurve.engine.catalogues.planet_list import ListedPlanet, stored_planets
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.night.plan import Plan
from nightcurve.engine.night.settings import VARYING_KINDS, NightSettings
from nightcurve.engine.reduction.lights.reference_frame import Reference
from nightcurve.engine.reduction.plan.target_and_site import target_position
from nightcurve.engine.reduction.scan.frame_sorting import Scan
from nightcurve.engine.sky.observing import to_jd_utc
from nightcurve.engine.sky.positions import Coords, separation
from nightcurve.engine.sky.target import Target
from nightcurve.engine.sky.times import DAY, format_utc

TARGET_IDENTIFIED = FindingKind(
    "target-identified",
    "note",
    "No target was given, so it was worked out from the headers and the planet list.",
    "If that is wrong, give {}.",
    ("--target",),
)
TARGET_GUESSED = FindingKind(
    "target-guessed",
    "warning",
    "No target was given, and the headers and the planet list leave room for doubt.",
    "Name it with {}.",
    ("--target",),
)
PLANET_AT_TARGET = FindingKind(
    "planet-at-target",
    "note",
    "The planet list has a planet at the target's position, and supplies its ephemeris.",
)
PLANET_FROM_OBJECT = FindingKind(
    "planet-from-object",
    "note",
    "The target was given by its pixel, and is taken for the planet that OBJECT names.",
    "If it is another star, give {}.",
    ("--coords",),
)
LISTED_CODES = (PLANET_AT_TARGET.code, PLANET_FROM_OBJECT.code)

_POINTING_ERROR = 0.3  # degrees
_FAR_OFF = 3.0  # degrees, beyond which a name cannot be of the field that the mount reports
_LIVE_NIGHT = 8 / 24  # days that a live run may yet last
# Three digits and a whole word tell it from a Flamsteed name, such as 55 Cancri or 109 Psc.
NUMBERED_ASTEROID = re.compile(r"(\(\d+\)|\d{3,}) [A-Z][a-z]{3,}")
_SHALLOWEST = 1.0  # ppt: no shallower transit is what a telescope on the ground was aimed at
_SAME_STAR = 15 / 3600  # degrees


@dataclass(frozen=True)
class Clues:
    """What the frames say of their target. `named` is what OBJECT stands for."""

    object: str
    named: tuple[Target, ...]
    centre: Coords | None
    reach: float  # degrees from the centre within which the frame's stars lie
    span: tuple[float, float] | None  # JD
    shape: tuple[int, int]
    varies: bool = False  # whether a variable star or an asteroid is wanted, and so no planet

    @property
    def likely_position(self) -> Coords | None:
        """That of the object named, unless the telescope pointed elsewhere."""
        position = self.named[0].position if self.named else None
        far = (
            position
            and self.centre
            and separation(position, self.centre) > max(_FAR_OFF, self.reach)
        )
        return None if far else position

    @property
    def worth_solving(self) -> bool:
        """Whether a plate solution could lead to a target."""
        planets = stored_planets()
        near = planets.within(self.centre, self.reach + 1) if self.centre else planets.transiting
        return bool(self.likely_position or (near and not self.varies))

    def transit_of(self, target: Target) -> float | None:
        """Return the middle of a transit that the frames may cover some of."""
        if self.span is None or not (transit := target.nearest_transit(sum(self.span) / 2)):
            return None
        middle, error = transit
        # A hundredth of a day covers the difference between BJD and the frames' clock.
        slack = (target.duration or 3) / 48 + min(3 * float(np.nan_to_num(error)), 0.1) + 0.01
        return middle if self.span[0] - slack < middle < self.span[1] + slack else None

    def describe(self, target: Target) -> str:
        middle = self.transit_of(target)
        if not middle:
            return "no transit is predicted in these frames"
        utc = float(to_jd_utc(middle, "BJD_TDB", _position(target), None)[0])
        return f"a transit is predicted at {format_utc(utc + 30 / DAY)[11:16]} UTC"


def read_clues(settings: NightSettings, found: Scan, reference: Reference, online: bool) -> Clues:
    """Return the frames' clues. If `online`, a name that the planet list lacks is looked up."""
    frame, aim = reference.view.frame, reference.entry.aim
    span = _span(settings, found)
    centre, scale = aim.pointing, settings.solve.scale or stated_scale(frame.header)
    reach = _POINTING_ERROR + (math.hypot(*frame.shape) / 2 * scale / 3600 if scale else 0.4)
    if wcs := read_wcs(frame.header):
        centre, reach = wcs.footprint(frame.shape)
    named = named_by_object(aim.object, online)
    varies = settings.target.kind in VARYING_KINDS or settings.is_moving
    return Clues(aim.object, named, centre, reach, span, frame.shape, varies)


def _span(settings: NightSettings, found: Scan) -> tuple[float, float] | None:
    """Return the first and the last JD that the night has or, if it is live, may yet have."""
    times = [entry.jd for entry in found.lights if entry.jd]
    to_come = _LIVE_NIGHT if settings.run.watch else 0
    return (min(times), max(times) + to_come) if times else None


def named_by_object(text: str, online: bool) -> tuple[Target, ...]:
    """Return what an OBJECT card stands for.

    Capture programs add to the name, as in `WASP-12b_R_60s`, so its beginnings are tried too.
    """
    ends = [gap.start() for gap in re.finditer(r"[\s_,(]+|-(?=[A-Za-z]{2})|$", text)]
    for end in reversed(ends):
        if planets := stored_planets().named(text[:end]):
            return tuple(planet.target for planet in planets)
    # "Light" and "Test" are not sent to a catalogue, but WASP-12 and RR Lyr are.
    if online and re.search(r"[A-Za-z][ _-]?\d|^[A-Z]{1,2}[ _][A-Z][A-Za-z]{2}$", text):
        from nightcurve.engine.catalogues.target_names import resolve_target

        with suppress(InputError):
            return (resolve_target(text.replace("_", " ")),)
    return ()


def planets_in_view(clues: Clues, wcs: Wcs | None = None) -> list[Target]:
    """Return the listed planets on the frame, or else near the pointing; the likeliest first."""
    if clues.varies:
        return []
    centre, reach = wcs.footprint(clues.shape) if wcs else (clues.centre, clues.reach)
    near: list[ListedPlanet] = stored_planets().within(centre, reach) if centre else []
    seen = [planet.target for planet in near if _on_frame(planet.coords, clues, wcs)]
    return sorted(seen, key=lambda target: (not clues.transit_of(target), -(target.depth or 0)))


def _on_frame(position: Coords, clues: Clues, wcs: Wcs | None) -> bool:
    return wcs is None or bool(
        inside(np.array(wcs.to_pixel(position.ra, position.dec)), clues.shape)
    )


def identify_target(clues: Clues, wcs: Wcs | None) -> tuple[Target, Finding]:
    """Return the target and why. If the clues do not settle it, the error lists candidates."""
    position = clues.likely_position
    if position and _on_frame(position, clues, wcs):
        return _among(list(clues.named), clues, f"OBJECT ({clues.object}) names {{}}")
    seen = planets_in_view(clues, wcs)
    where = "in the frame" if wcs else "near the pointing"
    transiting = [t for t in seen if clues.transit_of(t) and (t.depth or math.inf) >= _SHALLOWEST]
    likely = transiting or seen
    if not likely and NUMBERED_ASTEROID.fullmatch(clues.object):
        raise InputError(
            f"There is no target. OBJECT, {clues.object}, looks like an asteroid.",
            "Give {} its number, to look it up; or its X,Y, with {} asteroid.",
            ("--target", "--kind"),
        )
    if not likely:
        raise InputError(
            f"There is no target. {_why_none(clues, where)}",
            'Give {} X,Y, "RA DEC" or a name.',
            ("--target",),
        )
    if any(separation(_position(target), _position(likely[0])) > _SAME_STAR for target in likely):
        names = [f"{target.name} ({clues.describe(target)})" for target in likely]
        raise InputError(
            f"There is no target, and several planets lie {where}: {listed(names, 6)}.",
            "Name one with {}.",
            ("--target",),
        )
    planet = "transiting planet" if transiting else "planet"
    target, finding = _among(likely, clues, f"{{}} is the one {planet} {where}")
    if clues.named:
        return target, TARGET_GUESSED(
            f"{finding.evidence} OBJECT is {clues.object}, which is not {where}."
        )
    return target, finding if transiting else TARGET_GUESSED(finding.evidence)


def _position(target: Target) -> Coords:
    assert target.position
    return target.position


def _among(planets: list[Target], clues: Clues, why: str) -> tuple[Target, Finding]:
    """Return one of a star's planets; or the star alone, if the times do not say which.

    The planet's name takes the place of `{}` in `why`.
    """
    likely = [target for target in planets if clues.transit_of(target)] or planets
    if len(likely) > 1:
        first, names = likely[0], listed([target.name for target in likely], 8)
        star = Target(
            re.sub(r"( [b-z]|\.\d\d)$", "", first.name),
            first.coords,
            first.pm_ra,
            first.pm_dec,
            source=first.source,
        )
        return star, TARGET_GUESSED(
            f"The target is the star {star.name}, but the planet could be {names}."
        )
    target = likely[0]
    timing = f", and {clues.describe(target)}" if target.period and target.epoch else ""
    return target, TARGET_IDENTIFIED(f"{why.replace('{}', target.name)}{timing}.")


def _why_none(clues: Clues, where: str) -> str:
    known = "lies elsewhere" if clues.named else "names nothing known"
    header = f"OBJECT, {clues.object}, {known}" if clues.object else "The header names none"
    if clues.varies:
        return f"{header}."
    if not stored_planets().planets:
        return f"{header}, and no planet list is stored (`nightcurve planets --update`)."
    return f"{header}, and no listed planet is {where}."


def listed_planet(
    settings: NightSettings, plan: Plan, found: Scan
) -> tuple[Target | None, list[Finding]]:
    """Return the planet of a target that was not given by name: by its position, or else by OBJECT.

    Each run looks anew, so a position that is added later counts.
    """
    wanted = settings.target
    other_kind = wanted.kind not in ("auto", "planet") or settings.is_moving
    if other_kind or (
        plan.target.coords_source == "catalogue" and (wanted.name or plan.times != "bjd")
    ):
        return None, []
    span = _span(settings, found)
    if position := target_position(settings, plan):
        clues = Clues("", (), position, _SAME_STAR, span, (0, 0))
        planets, kind = planets_in_view(clues), PLANET_AT_TARGET
        why = "{} is listed at the given position"
    else:
        clues = Clues(
            plan.sky.object,
            named_by_object(plan.sky.object, False),
            plan.aim.pointing,
            0,
            span,
            (0, 0),
        )
        # A star that is observed for its magnitude may only share a field with the planet.
        believed = clues.likely_position and wanted.sequence == "none"
        planets, kind = list(clues.named) if believed else [], PLANET_FROM_OBJECT
        why = f"The target is taken for {{}}, which OBJECT ({plan.sky.object}) names"
    if not planets:
        return None, []
    target, finding = _among(planets, clues, why)
    return (target, [kind(finding.evidence)]) if target.period else (None, [])
