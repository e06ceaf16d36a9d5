"""ALCDEF, the format of the asteroid light-curve database."""

import math

import numpy as np

from nightcurve.engine.formats.settings import ReportSettings, blank_flags, require
from nightcurve.engine.formats.submissions.aavso import Magnitudes
from nightcurve.engine.formats.submissions.filter_codes import standard_band
from nightcurve.engine.formats.submissions.report import DETAILS_MISSING, SOFTWARE, Report, field
from nightcurve.engine.frames.filter_names import aavso_filter
from nightcurve.engine.sky.designations import parts_of_name
from nightcurve.engine.sky.positions import Coords, format_hours, format_sexagesimal
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.times import format_utc

_BANDS = ("B", "V", "R", "I", "SG", "SR", "SI", "SZ", "SU")


def alcdef_block(
    settings: ReportSettings,
    rows: Magnitudes,
    position: Coords | None,
    site: Site | None,
    phase: float = math.nan,
) -> Report:
    """Return the block of one night in one filter.

    Times are JD_UTC at mid-exposure, with no correction applied.

    `phase` is the phase angle in degrees, where it is known.
    """
    who, seen = settings.observer, settings.observation
    blank = blank_flags(who, "observer", "contact") + blank_flags(seen, "filter")
    require("An ALCDEF file", settings, "observation.designation", wanted=blank)
    number, name, provisional = parts_of_name(seen.designation)
    code, band = aavso_filter(seen.filter), standard_band(seen.filter)
    middle = format_utc((rows.jd_utc[0] + rows.jd_utc[-1]) / 2)
    listed = code if code in _BANDS else band if code in ("TB", "TG", "TR") else "C"
    unlisted = f" The filter was {seen.filter}." if seen.filter and code is None else ""
    metadata = {
        "REVISEDDATA": "FALSE",
        "ALLOWSHARING": "TRUE" if who.allow_sharing else "FALSE",
        "OBJECTNUMBER": number or "0",
        "OBJECTNAME": name or provisional or number,
        "MPCDESIG": provisional,
        "CONTACTNAME": who.observer,
        "CONTACTINFO": who.contact,
        "OBSERVERS": who.observer,
        "MPCCODE": who.mpc_code,
        "SESSIONDATE": middle[:10],
        "SESSIONTIME": middle[11:19],
        **(
            {"OBSLONGITUDE": f"{site.longitude:+.4f}", "OBSLATITUDE": f"{site.latitude:+.4f}"}
            if site
            else {}
        ),
        **(
            {
                "OBJECTRA": format_hours(position.ra / 15, 1),
                "OBJECTDEC": format_sexagesimal(position.dec, 0, signed=True),
            }
            if position
            else {}
        ),
        **({"EXPOSURE": f"{seen.exposure:.5g}"} if seen.exposure else {}),
        **({"PHASE": f"{phase:+.2f}"} if math.isfinite(phase) else {}),
        "EXPJD": "MID",
        "FILTER": listed,
        "MAGBAND": band if band in _BANDS else "V",
        "DIFFERMAGS": "FALSE" if rows.standard else "TRUE",
        "STANDARD": "INTERNAL" if rows.standard else "NONE",
        "LTCAPP": "NONE",
        "LTCTYPE": "NONE",
        "REDUCEDMAGS": "NONE",
        "DELIMITER": "PIPE",
        "COMMENT": f"{SOFTWARE}.{unlisted} {seen.notes}",
    }
    lines = [
        "STARTMETADATA",
        *(f"{key}={field(key, value or '', 1024)}" for key, value in metadata.items()),
        "ENDMETADATA",
    ]
    for jd, magnitude, error in zip(rows.jd_utc, rows.magnitude, rows.error, strict=True):
        ending = f"|{error:.4f}" if np.isfinite(error) else ""
        lines.append(f"DATA={jd:.6f}|{magnitude:+.4f}{ending}")
    findings = (
        [DETAILS_MISSING("The ALCDEF database asks for more details.", settings=blank)]
        if blank
        else []
    )
    if not (name or provisional):
        said = f"The name of asteroid {number} is not known. Write it after the number."
        findings.append(DETAILS_MISSING(said, settings=["--designation"]))
    return Report([*lines, "ENDDATA"], findings)
