"""The search for variable stars: its candidates, their names, and the files that keep it."""

import json
import math
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.catalogues.vsx import variables_within
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.common.findings import Finding, FindingKind, worst_first
from nightcurve.engine.common.fingerprints import digest, file_stamp
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.network import ServiceError
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.common.schema import from_mapping, set_path, to_mapping
from nightcurve.engine.common.statistics import finite, running_median
from nightcurve.engine.formats.tables.table_writer import write_csv
from nightcurve.engine.frames.listing import no_frames
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.frame_files import night_files
from nightcurve.engine.night.settings import (
    NightSettings,
    TargetSettings,
    check_settings,
    with_absolute_paths,
)
from nightcurve.engine.night.settings_file import is_night
from nightcurve.engine.night.settings_keys import settings_key
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.settings import PhotometrySettings
from nightcurve.engine.photometry.transients import Transient
from nightcurve.engine.plotting.drawing import Drawing, Trace
from nightcurve.engine.reduction.lights.reference_frame import REFERENCE_CHANGED
from nightcurve.engine.reduction.whole_field import MeasuredField, check_detector, measure_field
from nightcurve.engine.sky.positions import Coords, separation
from nightcurve.engine.variability.ranking import Ranking, rank_stars

NOT_NAMED = FindingKind("not-named", "note", "The candidates were not looked up in VSX.")
SATURATED_UNSEARCHED = FindingKind(
    "saturated-unsearched", "note", "Saturated stars cannot be searched."
)

CANDIDATES_FILE, _FOLDER, _STORED = "candidates.csv", "search", "field.npz"
_FORMAT = 2  # an earlier search is made again
CANDIDATE_HEADINGS = ("", "x,y", "Score", "Range", "Δmag", "")


@dataclass(frozen=True)
class FoundStar:
    """`star` indexes the search's arrays. Positions are FITS pixels of the reference frame."""

    star: int
    x: float
    y: float
    score: float
    amplitude_mag: float
    delta_mag: float  # fainter than the brightest star that was searched
    ra: float | None = None
    dec: float | None = None
    name: str = ""
    kind: str = ""
    period: float | None = None
    remark: str = ""  # why it is set aside, or was corrected, or was refused as a comparison

    def row(self, rank: str) -> tuple[str, ...]:
        period = f"{self.period:.5g} d" if self.period else ""
        known = " ".join(filter(None, (self.name, self.kind, period)))
        numbers = f"{self.score:.1f}", f"{self.amplitude_mag:.3f}", f"{self.delta_mag:.1f}"
        return (
            rank,
            f"{self.x:.1f},{self.y:.1f}",
            *numbers,
            "; ".join(filter(None, (known, self.remark))),
        )


@dataclass(frozen=True, eq=False)
class FieldSearch:
    """`stars` [3, star] is each one's Δmag, its scatter and the usual scatter, in ppt. `curves`
    has the flux of each candidate and then of each star that is set aside."""

    key: str
    reference: str
    candidates: tuple[FoundStar, ...]
    set_aside: tuple[FoundStar, ...]
    findings: tuple[Finding, ...]
    jd: np.ndarray
    stars: np.ndarray
    curves: np.ndarray
    transients: tuple[Transient, ...] = ()  # only a search by subtraction looks for them

    @property
    def headline(self) -> str:
        searched = counted(np.isfinite(self.stars[1]).sum(), "star")
        return (
            f"{counted(len(self.candidates), 'candidate')} among {searched} in "
            f"{counted(len(self.jd), 'point')}; {len(self.set_aside)} set aside."
        )

    def scatter_drawing(self, chosen: FoundStar | None = None) -> Drawing:
        magnitude, scatter, usual = self.stars
        order = np.argsort(magnitude)

        def marked(stars: Sequence[FoundStar], label: str, colour: str, marker: str) -> Trace:
            at = [each.star for each in stars]
            return Trace(magnitude[at], scatter[at], label if at else "", colour, marker)

        traces = (
            Trace(magnitude[order], usual[order], colour="grey", marker="line"),
            Trace(magnitude, scatter),
            marked(self.set_aside, "set aside", "teal", "x"),
            marked(self.candidates, "candidate", "orange", "point"),
            marked([chosen] if chosen else [], "", "red", "box"),
        )
        return Drawing(traces, x_label="Δmag", y_label="Scatter, ppt", log_y=True)

    def curve_drawing(self, star: FoundStar) -> Drawing:
        flux, day = (
            self.curves[(*self.candidates, *self.set_aside).index(star)],
            math.floor(self.jd[0]),
        )
        title = star.name or f"{star.x:.0f},{star.y:.0f}"
        return Drawing(
            (Trace(self.jd - day, flux),), title=title, x_label=f"JD_UTC − {day}", y_label="Flux"
        )


def search_field(
    settings: NightSettings, out: Path, progress: Progress = silently, look_up: bool = True
) -> FieldSearch:
    """Measure and rank the field, and keep the result in `out`, which may hold its night."""
    settings = with_absolute_paths(settings, Path.cwd())
    check_settings(settings)
    if not night_files(settings.frames.source):
        raise no_frames(settings.frames.source)
    key = _key(settings)
    field = measure_field(settings, out / _FOLDER, progress)
    transients: list[Transient] = []
    if settings.photometry.chosen_method == "subtraction":
        from nightcurve.engine.reduction.field_differences import by_subtraction

        field, transients = by_subtraction(field, settings.photometry.template)
    progress("ranking the stars", 0, 0)
    ranking = check_detector(field, rank_stars(field.counts), progress)
    night = _night_of(out, field)
    refused = _refused(night, field)
    with np.errstate(all="ignore"):
        magnitude = -2.5 * np.log10(np.where(np.isfinite(ranking.score), ranking.level, np.nan))
    magnitude -= np.nanmin(magnitude)
    wcs, findings = field.plan.wcs or (night and night.wcs()), list(field.findings)
    order = np.argsort(-np.nan_to_num(ranking.score), kind="stable").tolist()
    wanted = [
        at
        for at in order
        if ranking.variable[at]
        or (at in refused and at not in ranking.doubts and np.isfinite(ranking.score[at]))
    ]
    remarks = refused | ranking.remarks | ranking.doubts
    stars = [
        _found(at, field, ranking, float(magnitude[at]), remarks.get(at, ""), wcs or None)
        for at in (*wanted, *(at for at in order if at in ranking.doubts))
    ]
    if count := int(field.saturated.sum()):
        findings.append(
            SATURATED_UNSEARCHED(f"{counted(count, 'star')} too near saturation to be searched.")
        )
    if look_up and stars:
        stars = _named(stars, wcs or None, field, findings)
    found = FieldSearch(
        key,
        field.plan.reference,
        tuple(stars[: len(wanted)]),
        tuple(stars[len(wanted) :]),
        tuple(worst_first(findings)),
        field.jd,
        np.array([magnitude, 1000 * ranking.scatter, 1000 * ranking.usual]),
        ranking.flux[[star.star for star in stars]],
        tuple(transients),
    )
    _save(found, out)
    return found


def _found(
    at: int, field: MeasuredField, ranking: Ranking, magnitude: float, remark: str, wcs: Wcs | None
) -> FoundStar:
    x, y = field.counts.xy[at].tolist()
    smooth = running_median(finite(ranking.flux[at]), 3)
    amplitude = 2.5 * math.log10(smooth.max() / max(smooth.min(), 0.01))
    place = asdict(wcs.coords_at(x, y)) if wcs else {}
    return FoundStar(
        at, x + 1, y + 1, float(ranking.score[at]), amplitude, magnitude, remark=remark, **place
    )


def _night_of(out: Path, field: MeasuredField) -> Night | None:
    """Return the night in that folder, if its positions are of the same frame."""
    with suppress(InputError):
        if is_night(out) and (night := Night(out)).plan().jd == field.plan.jd:
            return night
    return None


def _refused(night: Night | None, field: MeasuredField) -> dict[int, str]:
    """Return the stars that the night would not take as comparisons, because they vary."""
    remarks = {}
    for at, refusal in night.verdict().refused.items() if night else ():
        distance = (
            np.hypot(*(field.counts.xy - night.apertures()[at].xy).T) if night else np.zeros(0)
        )
        if refusal.cause == "varies" and distance.min() < field.plan.fwhm:
            remarks[int(distance.argmin())] = f"refused as a comparison: {refusal.reason}"
    return remarks


def _named(
    stars: list[FoundStar], wcs: Wcs | None, field: MeasuredField, findings: list[Finding]
) -> list[FoundStar]:
    if wcs is None:
        findings.append(
            NOT_NAMED("Names from VSX need a plate solution, and the frames have none.")
        )
        return stars
    try:
        known = variables_within(*wcs.footprint(field.plan.shape), findings)
    except ServiceError as error:
        findings.append(NOT_NAMED(f"The candidates have no names. {error}"))
        return stars
    reach, named = max(5, field.plan.fwhm * wcs.scale) / 3600, []
    for star in stars:
        place = Coords(star.ra or 0, star.dec or 0)
        entry = min(known, key=lambda each: separation(each.coords, place), default=None)
        near = entry and separation(entry.coords, place) <= reach
        named.append(
            replace(star, name=entry.name, kind=entry.kind or "", period=entry.period)
            if entry and near
            else star
        )
    return named


def _key(settings: NightSettings) -> str:
    """Return a key that changes with the frames, and with the settings that a search goes by."""
    bare = replace(settings, apertures=(), target=TargetSettings(), photometry=PhotometrySettings())
    if settings.photometry.chosen_method == "subtraction":
        bare = replace(
            bare, photometry=PhotometrySettings("subtraction", settings.photometry.template)
        )
    stamps = [(path.name, file_stamp(path)) for path in night_files(settings.frames.source)]
    return digest(settings_key(bare), settings.frames.excluded, settings.frames.reference, stamps)


def _save(found: FieldSearch, out: Path) -> None:
    facts = {
        "format": _FORMAT,
        "key": found.key,
        "reference": found.reference,
        "stars": [list(map(asdict, part)) for part in (found.candidates, found.set_aside)],
        "transients": list(map(asdict, found.transients)),
        "findings": list(map(to_mapping, found.findings)),
    }
    with atomic_path(out / _FOLDER / _STORED, guarded=False) as scratch:
        np.savez_compressed(
            scratch, facts=json.dumps(facts), jd=found.jd, stars=found.stars, curves=found.curves
        )
    rows = search_data(found)["candidates"]
    names = [name for name in FoundStar.__annotations__ if name != "star"]
    words = ("name", "kind", "remark")
    write_csv(
        out / CANDIDATES_FILE,
        {
            name: np.array([row[name] or "" for row in rows], str)
            if name in words
            else np.array([row[name] for row in rows], float)
            for name in names
        },
    )


def stored_search(settings: NightSettings, out: Path) -> FieldSearch | None:
    """Return the last search, if it was of these frames and settings and can be read."""
    with (
        suppress(
            OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, InputError
        ),
        np.load(out / _FOLDER / _STORED) as stored,
    ):
        facts = json.loads(str(stored["facts"]))
        if (facts["format"], facts["key"]) == (_FORMAT, _key(settings)):
            candidates, set_aside = (
                tuple(FoundStar(**star) for star in part) for part in facts["stars"]
            )
            findings = tuple(from_mapping(Finding, each) for each in facts["findings"])
            arrays = (stored[name] for name in ("jd", "stars", "curves"))
            found = FieldSearch(
                facts["key"], facts["reference"], candidates, set_aside, findings, *arrays
            )
            transients = tuple(Transient(**each) for each in facts.get("transients", ()))
            return replace(found, transients=transients)
    return None


def search_data(found: FieldSearch) -> dict[str, Any]:
    def rows(stars: Sequence[FoundStar]) -> list[dict[str, Any]]:
        return [
            {
                key: None if value == "" else value
                for key, value in asdict(star).items()
                if key != "star"
            }
            for star in stars
        ]

    return {
        "candidates": rows(found.candidates),
        "set_aside": rows(found.set_aside),
        "transients": list(map(asdict, found.transients)),
        "stars": int(np.isfinite(found.stars[1]).sum()),
        "points": len(found.jd),
        "reference": found.reference,
    }


def with_candidate(
    settings: NightSettings, found: FieldSearch, star: FoundStar, further: bool = False
) -> NightSettings:
    """Return the night with that star as its target, or as a `further` one."""
    aperture = Aperture(round(star.x, 2), round(star.y, 2), "target", name=star.name)
    others = tuple(
        each
        for each in settings.apertures
        if not each.placed or math.dist(each.xy, aperture.xy) > 2
    )
    moved = any(each.code == REFERENCE_CHANGED.code for each in found.findings)
    settings = set_path(settings, "frames.reference", found.reference) if moved else settings
    if further and settings.has_target:
        return replace(settings, apertures=(*others, aperture))
    first = next((each for each in others if each.role == "target"), None)
    target = TargetSettings(
        plate_solve=settings.target.plate_solve,
        solution=settings.target.solution,
        sequence=settings.target.sequence,
        kind="variable",
    )
    return replace(
        settings,
        target=target,
        apertures=(
            aperture,
            *(each for each in others if each is not first or first not in settings.targets[:1]),
        ),
    )
