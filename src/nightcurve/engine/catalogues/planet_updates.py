"""Filling the planet list, from the Exoplanet Archive and ExoClock or from a downloaded table."""

import csv
import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from nightcurve.engine.catalogues.cache import Rows
from nightcurve.engine.catalogues.exoplanets import (
    ARCHIVE,
    PLANET_COLUMNS,
    TOI_COLUMNS,
    candidate_of,
    error_today,
    planet_of,
)
from nightcurve.engine.catalogues.planet_list import (
    PRIORITIES,
    ListedPlanet,
    PlanetList,
    is_candidate,
    save_planets,
    stored_planets,
)
from nightcurve.engine.catalogues.spellings import name_key
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.network import Service, ServiceError
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.common.text import decode_text, plain, read_bytes
from nightcurve.engine.sky.positions import parse_coords
from nightcurve.engine.sky.target import Target
from nightcurve.engine.sky.times import now

LIST_PARTLY_UPDATED = FindingKind(
    "list-partly-updated",
    "warning",
    "A service that the planet list draws on did not answer.",
)
PLANETS_LEFT_OUT = FindingKind(
    "planets-left-out",
    "warning",
    "Rows of a table of planets cannot be read, and are left out.",
)

_ARCHIVE = replace(ARCHIVE, patience=6)
_ARCHIVE_URL = "https://exoplanetarchive.ipac.caltech.edu/TAP/sync"
_EXOCLOCK = Service("ExoClock", "NIGHTCURVE_EXOCLOCK_URL", patience=2)
_EXOCLOCK_URL = "https://www.exoclock.space/database/planets_json"
_TEXTS = ("pl_name", "hostname", "tic_id", "tfopwg_disp", "pl_tsystemref", "pl_tranmid_systemref")
_WANTED = {*PLANET_COLUMNS, *TOI_COLUMNS, *_TEXTS, "default_flag", "tran_flag"}
_MOST_BYTES = 256 * 2**20  # the archive's table of every paper, with all its columns


def update_planets(progress: Progress = silently) -> tuple[PlanetList, list[Finding]]:
    """Fetch the transiting planets and the TOIs, with ExoClock's ephemerides, and store them."""
    progress("Fetching the planets", 0, 3)
    try:
        planets, findings = _fetch("pscomppars where tran_flag=1", PLANET_COLUMNS)
    except ServiceError as error:
        raise ServiceError(
            f"{error} Or download its table elsewhere, and run `nightcurve planets --from CSV`."
        ) from None
    try:
        progress("Fetching the TOIs", 1, 3)
        candidates, doubts = _fetch("toi", TOI_COLUMNS)
        planets, findings = planets + candidates, findings + doubts
    except ServiceError as error:
        findings.append(LIST_PARTLY_UPDATED(f"The TOIs were not fetched. {error}"))
    try:
        progress("Fetching ExoClock's ephemerides", 2, 3)
        planets = _with_exoclock(planets, _EXOCLOCK.download(_EXOCLOCK_URL))
    except ServiceError as error:
        findings.append(LIST_PARTLY_UPDATED(f"The ephemerides are the archive's alone. {error}"))
    progress("Fetched", 3, 3)
    return _stored_with(planets), findings


def import_planets(path: Path) -> tuple[PlanetList, list[Finding]]:
    """Add the planets or TOIs of a CSV file from the Exoplanet Archive to the list."""
    planets, findings = parse_planets(decode_text(read_bytes(path, _MOST_BYTES), path), path)
    return _stored_with(planets), findings


def _fetch(table: str, columns: Iterable[str]) -> tuple[list[ListedPlanet], list[Finding]]:
    query = f"select {','.join(columns)} from {table}"
    reply = _ARCHIVE.download(_ARCHIVE_URL, query=query, format="csv")
    try:
        return parse_planets(decode_text(reply, ARCHIVE.name), ARCHIVE.name)
    except InputError:
        raise ServiceError(
            f"{ARCHIVE.name} did not answer with a table. Try again later."
        ) from None


def parse_planets(text: str, origin: object) -> tuple[list[ListedPlanet], list[Finding]]:
    """Return the planets in a table with the archive's column names.

    A planet may have several rows, one for each paper.
    """
    groups: dict[object, Rows] = {}
    for row in _rows(text, origin):
        if row.get("tran_flag") != 0:
            groups.setdefault(row.get("pl_name") or row.get("toi"), []).append(row)
    planets, unusable = [], []
    for name, papers in groups.items():
        try:
            planets.append(_listed(papers))
        except (InputError, KeyError, TypeError, ValueError):
            unusable.append(str(name or "a row without a name"))
    if not planets:
        raise InputError(
            f"{origin} lists no transiting planet with a name and a position. Download it again."
        )
    said = f"{origin}: a position or a number cannot be read for {listed(unusable)}."
    return planets, [PLANETS_LEFT_OUT(said)] if unusable else []


def _rows(text: str, origin: object) -> Rows:
    lines = [
        line
        for line in text.split("\n")
        if line.strip(' \t,;"') and not re.match(r'\s*"?(#|sep=|```)', line)
    ]
    # A title may stand above the header.
    header = next((at for at, line in enumerate(lines[:20]) if "orbper" in line.lower()), 0)
    lines = lines[header:]
    separator = max(",;\t", key=lines[0].count) if lines else ","
    try:
        table = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        table = []
    headings, rows = table[0] if table else [], table[1:]
    names = ["_".join(heading.lower().split()) for heading in headings]
    if not (
        {"ra", "dec", "pl_orbper", "pl_tranmid"} <= set(names) and {"pl_name", "toi"} & set(names)
    ):
        raise InputError(
            f"{origin} is not a table of the Exoplanet Archive. It needs the columns pl_name or "
            "toi, ra, dec, pl_orbper and pl_tranmid."
        )
    used = [(at, name) for at, name in enumerate(names) if name.removesuffix("lim") in _WANTED]
    # No RA has thousands, so a comma in one marks decimals.
    ra = names.index("ra")
    point = "," if any("," in cell for row in rows for cell in row[ra : ra + 1]) else "."
    # A row that was cut short may end in half a number.
    return [
        {name: _cell(name, row[at], point) for at, name in used if at < len(row)}
        | {"whole": len(row) == len(names)}
        for row in rows
    ]


def _cell(name: str, text: str, point: str) -> str | float | None:
    """Return a cell's value. A number that cannot be read stays text, and its planet is refused."""
    text = plain(" ".join(text.split()))
    if name in _TEXTS or not text:
        return text or None
    grouped = re.fullmatch(rf"[1-9]\d{{0,2}}(([^\d{point}])\d{{3}})+([{point}]\d*)?", text)
    digits = text.replace(grouped[2], "") if grouped and grouped[2] in ",. '" else text
    try:
        number = float(digits.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None if text.lower() in ("null", "n/a", "na", "--") else text
    return number if math.isfinite(number) else None


def _listed(papers: Rows) -> ListedPlanet:
    """Return one planet from its rows, or raise ValueError if they are damaged."""
    row = papers[0]
    garbled = any(
        isinstance(value, str)
        for each in papers
        for name, value in each.items()
        if name not in _TEXTS
    )
    if garbled or not (row["whole"] and 0 <= row["ra"] <= 360 and abs(row["dec"]) <= 90):
        raise ValueError
    confirmed = bool(row.get("pl_name"))
    target = _without_absurd_values(planet_of(papers) if confirmed else candidate_of(row))
    tic = re.search(r"\d+", str(row.get("tic_id") or row.get("tid") or ""))
    position = parse_coords(target.coords)
    return ListedPlanet(
        target,
        position.ra,
        position.dec,
        row.get("hostname") or re.sub(r"( [b-z]|\.\d\d)$", "", target.name),
        int(tic[0]) if tic else None,
        by_name_only=row.get("tfopwg_disp") in ("FP", "FA"),
    )


def _without_absurd_values(target: Target) -> Target:
    """Return the target without any period, epoch or duration that no planet could have."""
    return replace(
        target,
        period=target.period if 0.01 <= (target.period or 0) <= 1e9 else None,
        epoch=target.epoch if 2.4e6 < (target.epoch or 0) < 2.5e6 else None,
        duration=target.duration if 0 < (target.duration or 0) <= 1000 else None,
    )


def _with_exoclock(planets: list[ListedPlanet], reply: bytes) -> list[ListedPlanet]:
    try:
        entries = dict(json.loads(reply))
    except (ValueError, TypeError):
        raise ServiceError("ExoClock gave an unusable answer. Try again later.") from None
    known, better = PlanetList(tuple(planets)), {}
    for name, entry in entries.items():
        for planet in known.named(name)[:1]:
            with suppress(AttributeError, KeyError, TypeError, ValueError):
                priority = str(entry.get("priority")).lower()
                # The priority is kept even if the entry's ephemeris cannot be read.
                ranked = replace(planet, priority=priority if priority in PRIORITIES else "")
                better[planet] = ranked
                better[planet] = replace(ranked, target=_with_exoclock_entry(planet.target, entry))
    return [better.get(planet, planet) for planet in planets]


def _with_exoclock_entry(own: Target, entry: dict[str, Any]) -> Target:
    """Return the planet with what ExoClock's entry adds to it.

    ExoClock's ephemeris is taken if it has the same period and predicts today's transits better.
    """

    def error(name: str) -> float:
        return max(abs(float(entry[f"{name}_e{side}"])) for side in (1, 2))

    theirs = _without_absurd_values(
        replace(
            own,
            period=float(entry["ephem_period"]),
            period_err=error("ephem_period"),
            epoch=float(entry["ephem_mid_time"]),
            epoch_err=error("ephem_mid_time"),
            source=f"{ARCHIVE.name}, with ExoClock's ephemeris",
        )
    )
    usable = (
        _same_period(own, theirs) and entry.get("ephem_mid_time_format", "BJD_TDB") == "BJD_TDB"
    )
    best = min(own, theirs, key=error_today) if usable else own
    if usable:
        best = _widened_to_agree(best, theirs if best is own else own)
    if _same_period(own, theirs) and (depth := float(entry.get("depth_r_mmag") or 0)) > 0:
        best = replace(best, depth=round(1000 * (1 - 10 ** (-depth / 2500)), 4))
    return replace(best, magnitude=own.magnitude or float(entry.get("v_mag") or 0) or None)


def _widened_to_agree(best: Target, other: Target) -> Target:
    """Return `best`, with a wider error if `other` predicts a time over five sigma away."""
    first = best.nearest_transit(now())
    second = other.nearest_transit(first[0]) if first else None
    if first is None or second is None:
        return best
    apart, error = abs(first[0] - second[0]), math.hypot(first[1], second[1])
    if math.isnan(error) or apart <= 5 * error:
        return best
    said = f"; the archive and ExoClock disagree by {1440 * apart:.0f} min"
    return replace(best, epoch_err=apart, source=best.source + said)


def _same_period(one: Target, other: Target) -> bool:
    return bool(one.period and other.period and abs(one.period / other.period - 1) < 0.002)


def _stored_with(new: list[ListedPlanet]) -> PlanetList:
    """Store the list with these planets in place of their namesakes, and return it."""
    merged = {name_key(each.target.name): each for each in stored_planets().planets}
    for each in new:
        before = merged.get(key := name_key(each.target.name), each)
        merged[key] = replace(each, priority=each.priority or before.priority)
    confirmed = PlanetList(tuple(each for each in merged.values() if not is_candidate(each.target)))

    def repeats(planet: ListedPlanet) -> bool:
        near = confirmed.within(planet.coords, 15 / 3600) if is_candidate(planet.target) else []
        return any(_same_period(planet.target, other.target) for other in near)

    planets = [
        replace(each, by_name_only=True) if repeats(each) else each for each in merged.values()
    ]
    save_planets(planets, date.today().isoformat())
    return stored_planets()
