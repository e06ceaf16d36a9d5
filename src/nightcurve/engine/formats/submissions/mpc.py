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
from nightcurve.engine.formats.settings import ReportSettings, require
from nightcurve.engine.formats.submissions.catalogue_codes import catalogue_code
from nightcurve.engine.formats.submissions.designations import parse_designation
from nightcurve.engine.formats.submissions.filter_codes import mpc_band
from nightcurve.engine.formats.submissions.report import DETAILS_MISSING, SOFTWARE, Report, field
from nightcurve.engine.sky.positions import format_hours, format_sexagesimal
from nightcurve.engine.sky.times import MJD_ZERO, format_iso

_NEEDED = ("observation.designation", "observer.mpc_code")
_MJD_EPOCH = date(1858, 11, 17)


@dataclass(frozen=True)
class Astrometry:
    jd_utc: np.ndarray
    ra: np.ndarray  # degrees
    dec: np.ndarray
    magnitude: np.ndarray  # NaN where unknown
    magnitude_error: np.ndarray


def mpc_report(settings: ReportSettings, rows: Astrometry) -> Report:
    require("An MPC report", settings, *_NEEDED)
    who, seen = settings.observer, settings.observation
    name, code = parse_designation(seen.designation), _observatory_code(settings)
    band, findings = _band(settings, rows)
    size = f"{who.diameter:.2f}-m " if who.diameter else ""
    addresses = re.findall(r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+", who.contact)
    postal = re.sub(r"[\[<(]?[\w.+-]+@[\w.-]+[\]>)]?", "", who.contact).strip(" ,;")
    # The contact starts with a name, and an observer is required.
    observer = who.observer or postal.partition(",")[0]
    contact = postal if postal.startswith(observer) else ", ".join(filter(None, (observer, postal)))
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
    require("An ADES report", settings, *_NEEDED, *needed)
    seen = settings.observation
    name, code = parse_designation(seen.designation), _observatory_code(settings)
    band, findings = _band(settings, rows)
    catalogue = catalogue_code(seen.catalogue)
    if seen.catalogue and not catalogue:
        said = (
            f"The MPC has no code for the catalogue {excerpt(seen.catalogue)}, so it is reported "
            "as unknown. Codes are like Gaia3, Tyc2 and UCAC4."
        )
        findings.append(DETAILS_MISSING(said, settings=["--catalogue"]))
    elif not catalogue:
        findings.append(
            DETAILS_MISSING(
                "The astrometric catalogue is reported as unknown.", settings=["--catalogue"]
            )
        )
    table = [[name.kind, "mode", "stn", "obsTime", "ra", "dec", "astCat", "mag", "rmsMag", "band"]]
    table[0] += ["disc"] if seen.discovery else []
    mode = "CCD" if settings.observer.detector == "CCD" else "CMO"
    for row, jd in enumerate(rows.jd_utc):
        moment = format_iso(jd, 2) + "Z"
        place = [f"{round(rows.ra[row], 6) % 360:.6f}", f"{rows.dec[row]:+.6f}"]
        brightness = ["", "", ""]
        if band and -5 < rows.magnitude[row] < 35:
            error = rows.magnitude_error[row]
            spread = f"{max(error, 0.001):.3f}" if 0 < error < 10 else ""
            brightness = [f"{rows.magnitude[row]:.2f}", spread, band]
        table.append([name.name, mode, code, moment, *place, catalogue or "UNK", *brightness])
        table[-1] += ["" if row else "*"] if seen.discovery else []
    return Report([*_context(settings, code), *aligned(table, "|")], findings)


def _context(settings: ReportSettings, code: str) -> list[str]:
    who = settings.observer
    name = field("Your name", who.observer, 100, "|")
    lines = ["# version=2022", "# observatory", f"! mpcCode {code}"]
    for element in ("submitter", "observers", "measurers"):
        lines += [f"# {element}", f"! name {name}"]
    lines += ["# telescope", f"! design {field('The design', who.telescope, 35, '|')}"]
    lines += [f"! aperture {who.diameter:.4g}", f"! detector {_detector(settings)}"]
    lines += ["# software", f"! astrometry {SOFTWARE}", f"! photometry {SOFTWARE}"]
    note = field("The note", settings.observation.notes, 100, "|")
    return [*lines, "# comment", f"! line {note}"] if note else lines


def _detector(settings: ReportSettings) -> str:
    return "CCD" if settings.observer.detector == "CCD" else "CMOS"


def _observatory_code(settings: ReportSettings) -> str:
    code = settings.observer.mpc_code.strip().upper()
    if not re.fullmatch(r"[A-Z0-9]{3}", code):
        raise InputError(f"An MPC code has three characters, such as 807; {excerpt(code)} has not.")
    return code


def _band(settings: ReportSettings, rows: Astrometry) -> tuple[str, list[Finding]]:
    band = mpc_band(settings.observation.filter) or ""
    if band or np.isnan(rows.magnitude).all():
        return band, []
    return "", [
        DETAILS_MISSING(
            "Magnitudes were left out: the comparison stars' band is unknown.",
            settings=["--filter"],
        )
    ]


def _decimal_day(jd: float) -> str:
    """Rounded first, so that 23:59:59.9 becomes the next day rather than a day 32."""
    days, fraction = divmod(round((jd - MJD_ZERO) * 100_000), 100_000)
    return f"{_MJD_EPOCH + timedelta(days):%Y %m %d}.{fraction:05d}"


def _ascii(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(letters).encode("ascii", "replace").decode()
