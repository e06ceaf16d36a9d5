"""Astrometry for the Minor Planet Center: 80-column records and ADES."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.settings import ReportSettings, blank_flags, require
from nightcurve.engine.formats.submissions.catalogue_codes import DEPRECATED, catalogue_code
from nightcurve.engine.formats.submissions.filter_codes import ades_band, mpc_band
from nightcurve.engine.formats.submissions.report import DETAILS_MISSING, SOFTWARE, Report, field
from nightcurve.engine.sky.designations import parse_designation
from nightcurve.engine.sky.positions import format_hours, format_sexagesimal
from nightcurve.engine.sky.times import MJD_ZERO, format_iso

_NEEDED = ("observation.designation", "observer.mpc_code")
_TEX_LETTERS = {
    ord(letter): f"{{\\{name}}}"
    for letter, name in zip("øØłŁßæÆ", ("o", "O", "l", "L", "ss", "ae", "AE"), strict=True)
}
_TEX_ACCENTS = {
    "\u0300": "\\`%s", "\u0301": "\\'%s", "\u0302": "\\^%s", "\u0303": "\\~%s", "\u0308": '\\"%s',
    "\u030a": "\\r{%s}", "\u030c": "\\v{%s}", "\u0327": "\\c{%s}",
}  # fmt: skip
_MJD_EPOCH = date(1858, 11, 17)


@dataclass(frozen=True)
class Astrometry:
    jd_utc: np.ndarray
    ra: np.ndarray  # degrees
    dec: np.ndarray
    magnitude: np.ndarray  # NaN where unknown
    magnitude_error: np.ndarray
    band: str = ""  # of the catalogue that the comparisons' magnitudes are from, if any
    rms: np.ndarray | None = None  # [row, 2] in arcseconds: along RA, and in Dec


def mpc_report(settings: ReportSettings, rows: Astrometry) -> Report:
    who, seen = settings.observer, settings.observation
    require("An MPC report", settings, *_NEEDED, wanted=blank_flags(who, "observer", "contact"))
    name, code = parse_designation(seen.designation), _observatory_code(settings)
    band, findings = _band(settings, rows)
    size = f"{who.diameter:.2f}-m " if who.diameter else ""
    addresses = re.findall(r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+", who.contact)
    postal = re.sub(r"[\[<(]?[\w.+-]+@[\w.-]+[\]>)]?", "", who.contact).strip(" ,;")
    # The contact starts with a name, and an observer is required.
    given = who.observer or postal.partition(",")[0]
    people = _initialled(given, findings)
    observer, address = ", ".join(people), postal.removeprefix(given).strip(" ,;")
    contact = ", ".join(filter(None, (*people[:1], address)))
    if not (observer and addresses):
        lacking = [*(() if observer else ("--observer",)), *(() if addresses else ("--contact",))]
        findings.append(
            DETAILS_MISSING(
                "The MPC wants the observer's name, and an e-mail address to answer.",
                settings=lacking,
            )
        )
    header = {
        "COD": code,
        "CON": contact,
        "CON ": addresses and f"[{addresses[0]}]",
        "OBS": observer,
        "MEA": observer,
        "TEL": who.telescope and f"{size}{who.telescope} + {_detector(settings)}",
        "NET": seen.catalogue,
        "COM": seen.notes,
        "ACK": seen.acknowledgement or name.name,
        "AC2": ",".join(addresses),
    }
    lines = [f"{key[:3]} {field(key, _ascii(text), 76)}" for key, text in header.items() if text]
    method = "C" if who.detector == "CCD" else "B"
    for row, jd in enumerate(rows.jd_utc):
        star = "*" if seen.discovery and row == 0 and not name.comet else " "
        ra = format_hours(rows.ra[row] / 15, 2).replace(":", " ")
        dec = format_sexagesimal(rows.dec[row], 1, signed=True).replace(":", " ")
        known = band and -5 < rows.magnitude[row] < 35
        brightness = f"{rows.magnitude[row]:4.1f} {band}" if known else ""
        lines.append(
            f"{name.packed}{star} {method}{_decimal_day(jd):17}{ra:12}{dec:21}{brightness:12}{code}"
        )
    return Report(lines, findings)


def ades_report(settings: ReportSettings, rows: Astrometry) -> Report:
    needed = ("observer.observer", "observer.telescope", "observer.diameter")
    seen = settings.observation
    require("An ADES report", settings, *_NEEDED, *needed, wanted=blank_flags(seen, "catalogue"))
    name, code = parse_designation(seen.designation), _observatory_code(settings)
    letter, findings = _band(settings, rows)
    if not (band := ades_band(letter)) and letter:
        said = f"Magnitudes were left out: the MPC has no band for {letter} in ADES."
        findings.append(DETAILS_MISSING(said, settings=["--filter"]))
    catalogue = catalogue_code(seen.catalogue)
    if seen.catalogue and not catalogue:
        said = (
            f"The MPC has no code for the catalogue {excerpt(seen.catalogue)}, so it is reported "
            "as unknown. Codes are like Gaia3, Gaia2 and ATLAS2."
        )
        findings.append(DETAILS_MISSING(said, settings=["--catalogue"]))
    elif (catalogue or "UNK") in DEPRECATED:
        said = (
            f"The astrometric catalogue is reported as {catalogue or 'unknown'}, which the MPC has "
            "deprecated. Name the solver's catalogue, or reduce with the built-in solver."
        )
        findings.append(DETAILS_MISSING(said, settings=["--catalogue"]))
    errors = [] if rows.rms is None else ["rmsRA", "rmsDec"]
    table = [[name.kind, "mode", "stn", "obsTime", "ra", "dec", *errors]]
    table[0] += ["astCat", "mag", "rmsMag", "band"]
    table[0] += ["disc"] if seen.discovery else []
    mode = "CCD" if settings.observer.detector == "CCD" else "CMO"
    for row, jd in enumerate(rows.jd_utc):
        moment = format_iso(jd, 2) + "Z"
        place = [f"{round(rows.ra[row], 6) % 360:.6f}", f"{rows.dec[row]:+.6f}"]
        place += [] if rows.rms is None else [f"{min(rms, 99):.2f}" for rms in rows.rms[row]]
        brightness = ["", "", ""]
        if band and -5 < rows.magnitude[row] < 35:
            error = rows.magnitude_error[row]
            spread = f"{max(error, 0.001):.3f}" if 0 < error < 10 else ""
            brightness = [f"{rows.magnitude[row]:.2f}", spread, band]
        table.append([name.name, mode, code, moment, *place, catalogue or "UNK", *brightness])
        table[-1] += ["" if row else "*"] if seen.discovery else []
    return Report([*_context(settings, code, findings), *aligned(table, "|")], findings)


def _context(settings: ReportSettings, code: str, findings: list[Finding]) -> list[str]:
    who = settings.observer
    people = [field("Your name", name, 100, "|") for name in _initialled(who.observer, findings)]
    lines = ["# version=2022", "# observatory", f"! mpcCode {code}"]
    for element, names in (("submitter", people[:1]), ("observers", people), ("measurers", people)):
        lines += [f"# {element}", *(f"! name {name}" for name in names)]
    lines += ["# telescope", f"! design {field('The design', who.telescope, 35, '|')}"]
    lines += [f"! aperture {who.diameter:.4g}", f"! detector {_detector(settings)}"]
    lines += ["# software", f"! astrometry {SOFTWARE}", f"! photometry {SOFTWARE}"]
    note = field("The note", settings.observation.notes, 100, "|")
    return [*lines, "# comment", f"! line {note}"] if note else lines


def _initialled(names: str, findings: list[Finding]) -> list[str]:
    """Return each person as the MPC wants: spaced initials, and a surname not all in capitals.

    Only one first name is shortened, since a second may be a part of the surname.
    """
    people = []
    for person in re.split(r"\s*[,;]\s*|\s+(?:and|&)\s+", names.strip()):
        if not (words := re.sub(r"\.(?=\w)", ". ", person).split()):
            continue
        first, *rest = (f"{word.upper()}." if len(word) == 1 else word for word in words)
        rest = [word.title() if word.isupper() and len(word) > 2 else word for word in rest]
        surname = [word for word in rest if not word.endswith(".") and not word.islower()]
        if len(surname) == 1 and "." not in first and not (first.isupper() and len(first) < 4):
            first = "-".join(f"{part[0].upper()}." for part in first.split("-") if part)
        elif "." not in first or not surname:
            said = f"The MPC wants initials and a surname, as in J. Doe, not {excerpt(person)}."
            findings.append(DETAILS_MISSING(said, settings=["--observer"]))
        people.append(" ".join([first, *rest]))
    return people


def _detector(settings: ReportSettings) -> str:
    return "CCD" if settings.observer.detector == "CCD" else "CMOS"


def _observatory_code(settings: ReportSettings) -> str:
    code = settings.observer.mpc_code.strip().upper()
    if not re.fullmatch(r"[A-Z0-9]{3}", code):
        raise InputError(f"An MPC code has three characters, such as 807; {excerpt(code)} has not.")
    return code


def _band(settings: ReportSettings, rows: Astrometry) -> tuple[str, list[Finding]]:
    band = mpc_band(rows.band or settings.observation.filter) or ""
    if band or np.isnan(rows.magnitude).all():
        return band, []
    return "", [
        DETAILS_MISSING(
            "Magnitudes were left out: the comparison stars' band is unknown.",
            settings=["--filter"],
        )
    ]


def _decimal_day(jd: float) -> str:
    """Return the date, rounded first so that 23:59:59.9 becomes the next day and not a day 32."""
    days, fraction = divmod(round((jd - MJD_ZERO) * 100_000), 100_000)
    return f"{_MJD_EPOCH + timedelta(days):%Y %m %d}.{fraction:05d}"


def _ascii(text: str) -> str:
    """Return ASCII, with accents in TeX's notation, which the MPC takes."""
    text = unicodedata.normalize("NFKD", text).translate(_TEX_LETTERS)
    text = re.sub(f"(\\w)([{''.join(_TEX_ACCENTS)}])", lambda m: _TEX_ACCENTS[m[2]] % m[1], text)
    letters = (c for c in text if not unicodedata.combining(c))
    return "".join(letters).encode("ascii", "replace").decode()
