"""What was decided from the reference frame, so that every frame is measured alike."""

import dataclasses
import functools
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.astrometry.wcs import Wcs, read_wcs
from nightcurve.engine.calibration.setup import Setup
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.fingerprints import digest, inputs_key
from nightcurve.engine.common.schema import format_value, get_path, set_path, to_mapping
from nightcurve.engine.common.system import native_path
from nightcurve.engine.frames.pointing_and_site import Aim
from nightcurve.engine.frames.settings import Instrument
from nightcurve.engine.night.moves import frames_folder
from nightcurve.engine.night.settings import PATHS, NightSettings
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.comparison_stars import Refusal
from nightcurve.engine.photometry.settings import Detector, PhotometrySettings, Precise
from nightcurve.engine.photometry.stacks import is_stacked
from nightcurve.engine.photometry.tracking import StarField
from nightcurve.engine.photometry.tracks import Leg, Track, as_pairs
from nightcurve.engine.sky.positions import parse_coords


@dataclass(frozen=True)
class Standard:
    """A catalogue's magnitude for the star of this number."""

    star: int
    band: str
    magnitude: float
    error: float | None = None


@dataclass(frozen=True)
class Plan:
    """Stored with the night as JSON, so a field may be added only with a default."""

    reference: str
    shape: tuple[int, ...]
    filter: str
    apertures: tuple[Aperture, ...]
    candidates: tuple[int, ...]  # indices of the comparisons that were not the user's choice
    velocities: tuple[float, ...]  # px/day in the reference frame: x, y for each aperture
    photometry: PhotometrySettings
    radii: tuple[float, ...]
    ladder: tuple[float, ...]
    choose_radius: bool
    field_xy: tuple[float, ...]
    guide_xy: tuple[float, ...]
    fwhm: float
    gain: float
    read_noise: float
    dark_current: float
    saturation: float | None
    linearity: float | None
    jd: float | None
    site: str
    coords: str
    coords_source: str
    wcs_cards: str
    findings: tuple[Finding, ...]
    star_ids: tuple[str, ...] = ()  # one for each aperture; they outlast the plan
    header_gain: float | None = None  # the reference frame's, where `gain` rests on it
    signed_pixels: bool = False
    step: float = 1.0
    precise: Precise | None = None  # None for AstroImageJ's method
    sky_masks: str = ""  # see `photometry.sky_masks`
    self_dark: str = ""  # the key of a hot-pixel map that the precise method chose
    reasons: tuple[str, ...] = ()  # for each of that method's choices
    gain_source: str = ""  # "assumed" or "flats", where the header and the user give none
    diameter: float | None = None  # cm
    frames_seen: int = 0  # lights that there were when this was planned
    object: str = ""  # the reference frame's, as is the pointing
    pointing: str = ""
    stack: str = ""  # see `photometry.stacks`
    track: Track | None = None  # of the first target
    chart: str = ""  # the AAVSO's chart, or the catalogue, that the `standards` are from
    standards: tuple[Standard, ...] = ()

    times: str = "utc"  # the frames' `jd` may instead be "bjd", or stand for their "numbers"
    pixel_mask: str = ""  # the aperture of a pixel file; see `photometry.pixel_masks`

    def __post_init__(self) -> None:
        object.__setattr__(self, "reference", native_path(self.reference))

    @property
    def field(self) -> StarField:
        xy, guides = (np.reshape(flat, (-1, 2)) for flat in (self.field_xy, self.guide_xy))
        return StarField(xy, guides, self.fwhm)

    @functools.cached_property
    def wcs(self) -> Wcs | None:
        return read_wcs(json.loads(self.wcs_cards)) if self.wcs_cards else None

    @functools.cached_property
    def targets(self) -> list[int]:
        return [at for at, aperture in enumerate(self.apertures) if aperture.role == "target"]

    @property
    def method(self) -> str:
        return "mask" if self.pixel_mask else "precise" if self.precise else "aij"

    @property
    def aim(self) -> Aim:
        return Aim(self.object, parse_coords(self.pointing) if self.pointing else None)

    @property
    def moves(self) -> np.ndarray:
        """Which apertures move among the stars."""
        moving = np.hypot(*np.reshape(self.velocities, (-1, 2)).T) > 0
        moving[self.targets[:1]] |= self.track is not None
        return moving

    @functools.cached_property
    def _starts(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([star.xy for star in self.apertures]), np.reshape(self.velocities, (-1, 2))

    def positions(self, jd: float) -> np.ndarray:
        """Where the apertures [star, 2] are in the reference frame at a time."""
        (starts, velocities), elapsed = self._starts, jd - (self.jd or jd)
        xy = starts + velocities * elapsed
        if self.track:
            xy[self.targets[0]] = as_pairs(self.track.at(np.array([elapsed]))[0])
        return xy

    def field_at(self, jd: float) -> StarField:
        """The stars that place a frame of this time."""
        elapsed, legs = jd - (self.jd or jd), self.track.legs if self.track else ()
        first = Leg(0.0, self.field_xy, self.guide_xy)
        leg = min((first, *legs), key=lambda leg: abs(leg.time - elapsed))
        return StarField(
            np.reshape(leg.field_xy, (-1, 2)), np.reshape(leg.guide_xy, (-1, 2)), self.fwhm
        )

    def zoomed(self, zoom: float) -> "Plan":
        """With its radii for a frame in which everything is so many times as large."""
        if zoom == 1:
            return self
        precise = self.precise and replace(
            self.precise, fwhm=self.precise.fwhm * zoom, edge=self.precise.edge * zoom
        )
        radii, ladder = (tuple(r * zoom for r in part) for part in (self.radii, self.ladder))
        return replace(self, radii=radii, ladder=ladder, fwhm=self.fwhm * zoom, precise=precise)

    def centres(self, number: int) -> bool:
        """Whether the star of this number is recentred in each frame."""
        return self.photometry.centroid != "none" and self.apertures[number - 1].centroid

    def nearest_radius(self, radius: float) -> int:
        """Its index in the ladder."""
        return int(np.abs(np.subtract(self.ladder, radius)).argmin())

    def detector(self, setup: Setup) -> Detector:
        """For a frame of this set-up, whose gain may not be the reference frame's."""
        dark = self.dark_current * (setup.exposure or 1.0)
        changed = setup.electrons / self.header_gain if setup.electrons and self.header_gain else 1
        limits = (self.saturation or np.inf, self.linearity or np.inf)
        return Detector(self.gain * changed, self.read_noise, dark, *limits, self.step)


def fingerprint(
    settings: NightSettings, instrument: Instrument, calibration_files: Mapping[str, str]
) -> str:
    """Changes when measurements made under the old settings can no longer stand beside new ones.

    The site and the target's coordinates enter only when the table is made, so they may change.
    """
    frames, target = settings.frames, settings.target
    settings = _by_method(settings)
    calibration = replace(settings.calibration, bias="", dark="", flat="", flat_dark="", memory=1)
    return digest(
        (Path(frames.reference).name, frames.filter, frames.first, frames.last),
        (target.name, "" if settings.targets else target.coords, target.plate_solve),
        *([target.solution] if target.solution else []),
        *([frames.object] if frames.object else []),
        *([frames.where] if frames.where else []),
        *(
            [target.pixel_mask, frames.flagged]
            if target.pixel_mask or frames.flagged != "usual"
            else []
        ),
        *([target.ellipse] if target.ellipse else []),
        *(["stacked"] if is_stacked(frames.stack) else []),
        *([f"sequence {target.sequence}"] if target.sequence != "none" else []),
        *([f"moving {target.horizons}"] if target.moving or target.horizons else []),
        *([inputs_key([Path(target.ephemeris)])] if target.ephemeris else []),
        inputs_key([Path(target.aperture_file)]) if target.aperture_file else "",
        calibration_files,
        [_changed(aperture) for aperture in settings.apertures],
        *map(
            _changed,
            (settings.photometry, replace(instrument, site="", transforms=()), settings.layout),
        ),
        _changed(calibration),
        _changed(settings.save) if settings.save.enabled else {},
    )


def _by_method(settings: NightSettings) -> NightSettings:
    """With the method as it turns out. AstroImageJ's is the default in a key, as in format 1."""
    if settings.photometry.is_precise:
        return set_path(settings, "photometry.method", "precise")
    settings = set_path(settings, "calibration.self_dark", settings.calibration.self_dark or None)
    return set_path(settings, "photometry.method", "auto")


@functools.cache
def _defaults(kind: type) -> dict[str, Any]:
    return to_mapping(kind())


def _changed(settings: object) -> dict[str, str]:
    """Only what differs from the defaults, so that settings added later change nothing."""
    defaults = _defaults(settings.__class__)  # type: ignore[arg-type]
    return {
        name: format_value(getattr(settings, name))
        for name, value in to_mapping(settings).items()
        if value != defaults.get(name)
    }


@functools.lru_cache(maxsize=8)
def settings_key(settings: NightSettings, whole_paths: bool = False) -> str:
    """Changes with any setting that the table would show only after another run.

    Files near the frames count by their place beside them, so that a night can move.
    Format 1 has the key of their `whole_paths`.
    """
    settings = _by_method(settings)
    start = frames_folder(settings.frames.source)
    for name in () if whole_paths else PATHS:
        path = Path(get_path(settings, name))
        if path.is_absolute():
            near = path.is_relative_to(start.parent)
            settings = set_path(
                settings, name, Path(os.path.relpath(path, start) if near else path).as_posix()
            )
    frames = replace(settings.frames, source="", excluded=(), reference="")
    target = replace(settings.target, kind="auto")
    instrument = replace(settings.instrument, transforms=())
    sections = (frames, target, settings.photometry, instrument, settings.layout)
    calibration = replace(settings.calibration, memory=1)
    return digest(*map(_changed, (*sections, calibration, *settings.apertures)))


def scaled_ladder(plan: Plan, scale: float | np.ndarray) -> np.ndarray:
    """The radii of a frame. None reaches into the annulus."""
    return np.minimum(np.multiply.outer(scale, plan.ladder), plan.radii[1])


@dataclass(frozen=True)
class Verdict:
    """What the measurements showed. `radius` indexes the ladder, and `refused` the apertures."""

    radius: int
    refused: dict[int, Refusal]
    ceiling: float | None = None  # a raw level at which stars clip, below the plan's
    ruined: dict[str, str] = dataclasses.field(default_factory=dict)  # the reason, by label
    own_radii: dict[int, int] = dataclasses.field(default_factory=dict)  # of further targets
    gain: float | None = None  # as the stars' scatter shows it, where the plan's was assumed
    reasons: tuple[str, ...] = ()
    floors: tuple[float, ...] = ()  # fractional noise that the errors lack, at each radius

    def radii(self, plan: Plan) -> tuple[float, ...]:
        return plan.ladder[self.radius], *plan.radii[1:]

    def as_stored(self, plan: Plan) -> dict[str, Any]:
        refused = {plan.star_ids[at]: list(why) for at, why in self.refused.items()}
        return {
            "radius": self.radius,
            "refused": refused,
            "ceiling": self.ceiling,
            "ruined": self.ruined,
            "own_radii": {plan.star_ids[at]: radius for at, radius in self.own_radii.items()},
            "gain": self.gain,
            "reasons": list(self.reasons),
            "floors": list(self.floors),
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any] | None, plan: Plan) -> "Verdict":
        """Before any verdict, the plan's own radius and every comparison stand."""
        if stored is None:
            return cls(plan.ladder.index(plan.radii[0]), {})
        index = {star: at for at, star in enumerate(plan.star_ids)}
        refused = {index[star]: Refusal(*why) for star, why in stored["refused"].items()}
        return cls(
            stored["radius"],
            refused,
            stored.get("ceiling"),
            stored.get("ruined", {}),
            {index[star]: radius for star, radius in stored.get("own_radii", {}).items()},
            stored.get("gain"),
            tuple(stored.get("reasons", ())),
            tuple(stored.get("floors", ())),
        )
