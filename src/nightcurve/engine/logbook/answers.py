"""What a person tells a logbook: which star some frames are of, and changes to a sequence."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.catalogues.spellings import name_key
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.network import ServiceError
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.submissions.filter_codes import standard_band
from nightcurve.engine.logbook.database import Logbook, as_text, from_text
from nightcurve.engine.logbook.entering import enter_points
from nightcurve.engine.logbook.fixed_stars import (
    BandValue,
    FixedStars,
    fixed_stars_of,
    keep_fixed_stars,
    with_value,
)
from nightcurve.engine.logbook.followed import (
    FollowedTarget,
    add_target,
    followed_targets,
    keep_entry,
    write_curves,
)
from nightcurve.engine.logbook.long_curve import (
    FilterCounts,
    in_known_filters,
    night_points,
    packed,
    unpacked,
    with_new_levels,
)
from nightcurve.engine.logbook.morning import Question, open_questions
from nightcurve.engine.logbook.patterns import StarPattern, find_pattern
from nightcurve.engine.logbook.recognition import Identified
from nightcurve.engine.logbook.sending import REPORTS_OUTDATED, outdated_reports
from nightcurve.engine.logbook.sightings import Sighting
from nightcurve.engine.logbook.target_list import TARGET_KINDS, ListedTarget
from nightcurve.engine.logbook.visit_records import StarPlaces, VisitResult
from nightcurve.engine.logbook.visit_reduction import VisitFailure, VisitJob, process_visit
from nightcurve.engine.logbook.visits import join_visit, set_state
from nightcurve.engine.night.settings import NightSettings, parse_star
from nightcurve.engine.sky.times import now

SCALE_LOST = FindingKind(
    "scale-lost",
    "warning",
    "A new sequence has no catalogued comparison, so its magnitudes are differences again.",
    "Give one with {} or {}.",
    ("--magnitude", "--sequence"),
)

STAR_HEADINGS = ("Star", "Name", "x,y", "Use", "Magnitudes")


def question_numbered(book: Logbook, number: int) -> Question:
    questions = open_questions(book)
    for each in questions:
        if number in each.sightings:
            return each
    numbers = listed([str(each.number) for each in questions], 8) or "none"
    raise InputError(f"{book.folder} has no open question {number}. Open ones: {numbers}.")


def ignore_question(book: Logbook, question: Question) -> None:
    """Leave out these frames, and later ones of the same name, pointing and instrument."""
    with book.changing():
        for sighting in question.sightings:
            set_state(book, sighting, "ignored")


def answer_question(
    book: Logbook, question: Question, name: str, place: str = "", kind: str = ""
) -> FollowedTarget:
    """`place` is X,Y in the question's frame, or "RA DEC". The next pass reduces the frames."""
    if not (name := " ".join((name or question.object.replace("_", " ")).split())):
        raise InputError("These frames name no target. Give it a name, with --name.")
    if kind and kind not in TARGET_KINDS:
        raise InputError(f"The kind {excerpt(kind)} is none of {', '.join(TARGET_KINDS)}.")
    query = "SELECT record FROM sightings WHERE id = ?"
    sighting = from_text(Sighting, book.value(query, question.number))
    star = parse_star(place, "target") if place.strip() else None
    if star and star.placed and not sighting.pattern.shows(np.array(star.xy)):
        height, width = sighting.pattern.shape
        raise InputError(
            f"{place} is off the frame, which is {width}x{height}. Give X,Y inside it."
        )
    with book.changing():
        known = [each for each in followed_targets(book) if name_key(name) in each.keys]
        target = known[0] if known else add_target(book, ListedTarget(name))
        if fixed_stars_of(book, target.id):
            raise InputError(
                f"These frames do not show {target.name}'s fixed stars, so they cannot join its "
                "curve. Give them another name, or ignore them."
            )
        entry = replace(target.entry, kind=kind or target.entry.kind)
        if star and star.coords:
            entry = replace(entry, ra=star.ra, dec=star.dec)
        if question.object and name_key(question.object) not in target.keys:
            entry = replace(entry, aliases=(*entry.aliases, question.object))
        keep_entry(book, target.id, entry)
        target = replace(target, entry=entry)
        placing = StarPlaces(sighting.reference, star.xy if star and star.placed else ())
        join_visit(book, question.number, sighting, Identified(target, placing))
        set_state(book, question.number, "settled")
    return target


@dataclass(frozen=True)
class SequenceChange:
    """Stars go by S3 or by name."""

    drop: tuple[str, ...] = ()
    use: tuple[str, ...] = ()
    check: str = ""
    magnitudes: tuple[str, ...] = ()
    catalogue: str = ""
    aperture: float | None = None  # see `FixedStars`


def stars_of(book: Logbook, target: FollowedTarget) -> FixedStars:
    if not (fixed := fixed_stars_of(book, target.id)):
        why = "moves among the stars" if target.kind == "asteroid" else "has no night yet"
        raise InputError(f"{target.name} {why}, so it has no fixed stars.")
    return fixed


def star_rows(fixed: FixedStars) -> list[tuple[str, ...]]:
    """Return a row for each star, with its magnitudes on the target's scale."""
    mags = {name: fixed.levels(name) + fixed.scale(name).offset for name in fixed.filters}
    rows: list[tuple[str, ...]] = []
    for at, star in enumerate(fixed.stars):
        known = (f"{name} {own[at]:z.3f}" for name, own in mags.items() if np.isfinite(own[at]))
        place = f"{star.x + 1:.0f},{star.y + 1:.0f}"
        rows.append((f"S{at + 1}", star.name, place, star.use, "  ".join(known)))
    return rows


def change_sequence(
    book: Logbook, target: FollowedTarget, change: SequenceChange
) -> tuple[str, list[Finding]]:
    """Remake all of a target's points without the frames, and say what that outdates."""
    fixed = earlier = stars_of(book, target)
    fixed = (
        fixed if not change.catalogue else _from_catalogue(book, target, fixed, change.catalogue)
    )
    fixed = _with_magnitudes(_with_uses(fixed, change), change.magnitudes)
    read: dict[int, list[FilterCounts]] = {}
    if change.aperture is not None or (fixed.dropped != earlier.dropped).any():
        fixed, read = _read_again(book, target, fixed, change.aperture)
    with book.changing():
        keep_fixed_stars(book, target.id, fixed)
        for number, own in read.items():
            book.run("REPLACE INTO counts VALUES (?, ?)", number, packed(own))
        before = set(book.column("SELECT id FROM reports WHERE outdated"))
        book.run("UPDATE reports SET outdated = 0")
        visits = book.rows("SELECT * FROM visits WHERE target = ? AND result NOT NULL", target.id)
        for visit in visits:
            series = unpacked(book.value("SELECT series FROM counts WHERE visit = ?", visit["id"]))
            points = night_points(fixed, series, target.entry.colour)
            found = enter_points(book, visit, points, remade=True)
            result = replace(from_text(VisitResult, visit["result"]), of_points=found)
            book.run("UPDATE visits SET result = ? WHERE id = ?", as_text(result), visit["id"])
        outdated = outdated_reports(book)
        for report in before:
            book.run("UPDATE reports SET outdated = 1 WHERE id = ?", report)
    write_curves(book)
    said = f"The points of {target.name} are remade, on {counted(len(visits), 'night')}."
    findings = [REPORTS_OUTDATED(f"This outdates {listed(outdated, 20)}.")] if outdated else []
    if lost := [b for b in fixed.filters if earlier.scale(b).standard > fixed.scale(b).standard]:
        findings.append(SCALE_LOST(f"No comparison has a magnitude in {listed(lost)} any more."))
    return said, findings


def _read_again(
    book: Logbook, target: FollowedTarget, fixed: FixedStars, aperture: float | None
) -> tuple[FixedStars, dict[int, list[FilterCounts]]]:
    """Return the stars, with new levels if the aperture is new, and what each night holds."""
    if aperture and not 0.3 <= aperture <= 3:
        raise InputError(
            "An aperture's radius is 0.3 to 3 times the FWHM, or 0 to leave it to the logbook."
        )
    before, read = fixed, {}
    if aperture is not None:
        stars = tuple(replace(star, levels=()) for star in fixed.stars)
        fixed = replace(fixed, stars=stars, aperture=aperture)
    query = "SELECT * FROM visits WHERE target = ? AND result NOT NULL ORDER BY start"
    for visit in book.rows(query, target.id):
        folder, placing = book.folder / visit["folder"], from_text(StarPlaces, visit["placing"])
        job = VisitJob(visit["id"], folder, target.entry, fixed, placing, (), None, NightSettings())
        if isinstance(outcome := process_visit(job), VisitFailure):
            raise InputError(f"Nothing was changed. {outcome.message}")
        terms = unpacked(book.value("SELECT series FROM counts WHERE visit = ?", job.id))[0].terms
        series = in_known_filters(before, outcome.series)
        read[job.id] = [replace(counts, terms=terms) for counts in series]
        for counts in series:
            fixed = with_new_levels(fixed, counts)
    return fixed, read


def _index(fixed: FixedStars, name: str) -> int:
    for at, star in enumerate(fixed.stars):
        if name.strip().upper() in (f"S{at + 1}", star.name.upper() or None):
            return at
    raise InputError(f"There is no fixed star {excerpt(name)}. They are S1 to S{len(fixed.stars)}.")


def _with_uses(fixed: FixedStars, change: SequenceChange) -> FixedStars:
    uses = {_index(fixed, name): "comparison" for name in change.use}
    if change.check:
        uses |= {} if fixed.check is None else {fixed.check: "comparison"}
        uses[_index(fixed, change.check)] = "check"
    uses |= {_index(fixed, name): "dropped" for name in change.drop}
    stars = (replace(star, use=uses.get(at, star.use)) for at, star in enumerate(fixed.stars))
    if not (fixed := replace(fixed, stars=tuple(stars))).comparisons.any():
        raise InputError("That would leave no comparison. Keep at least one.")
    return fixed


def _with_magnitudes(fixed: FixedStars, entries: Sequence[str]) -> FixedStars:
    stars = list(fixed.stars)
    for entry in entries:
        found = re.fullmatch(r"\s*(.+):\s*(\S+?)\s*=\s*(-?\d{1,2}(?:\.\d*)?)?\s*", entry)
        if not found or not (band := standard_band(found[2])):
            raise InputError(
                f"{excerpt(entry)}: give a star, a band and a magnitude, as S2:V=12.3."
            )
        at = _index(fixed, found[1])
        catalogue = with_value(stars[at].catalogue, band, float(found[3] or "nan"))
        stars[at] = replace(stars[at], catalogue=catalogue)
    return replace(fixed, stars=tuple(stars))


def _solved_night(
    book: Logbook, target: FollowedTarget, fixed: FixedStars
) -> tuple[StarPattern, Wcs, np.ndarray]:
    """Return the earliest of a target's fields that has a plate solution, and its stars' places."""
    if wcs := fixed.pattern.wcs:
        return fixed.pattern, wcs, fixed.xy[1:]
    for (record,) in book.rows(
        "SELECT record FROM visits JOIN visit_sightings ON visit = visits.id"
        " JOIN sightings ON sighting = sightings.id"
        " WHERE target = ? AND json_extract(record, '$.pattern.wcs_cards') > ''"
        " ORDER BY visits.start",
        target.id,
    ):
        seen = from_text(Sighting, record).pattern
        if seen.wcs and (match := find_pattern(fixed.pattern, seen, any_scale=True)):
            return seen, seen.wcs, match.carry(fixed.xy[1:])
    raise InputError(f"No night of {target.name} has a plate solution. Type the magnitudes.")


def _from_catalogue(
    book: Logbook, target: FollowedTarget, fixed: FixedStars, source: str
) -> FixedStars:
    """Return the same stars, with a catalogue's names and magnitudes in place of any others."""
    from nightcurve.engine.catalogues.sequences import SOURCES, sequence_of

    pattern, wcs, own = _solved_night(book, target, fixed)
    reach, faults = max(0.7 * pattern.fwhm, 2.5 / wcs.scale), []
    for each in SOURCES if source == "auto" else (source,):
        try:
            chart, known = sequence_of(each, *wcs.footprint(pattern.shape), now())
        except ServiceError as error:
            faults.append(str(error))
            continue
        places = np.array([wcs.to_pixel(e.coords.ra, e.coords.dec) for e in known]).reshape(-1, 2)
        stars = []
        for star, xy in zip(fixed.stars, own, strict=True):
            near = [known[at] for at in np.flatnonzero(np.hypot(*(places - xy).T) < reach)]
            name, bands = (near[0].name, near[0].bands) if len(near) == 1 else ("", {})
            values = tuple(BandValue(band, pair[0]) for band, pair in bands.items())
            stars.append(replace(star, name=name, catalogue=values))
        if any(star.catalogue for star in stars if star.use == "comparison"):
            return replace(fixed, stars=tuple(stars), chart=chart)
    raise InputError(" ".join(faults) or "No catalogue has any of the target's fixed comparisons.")
