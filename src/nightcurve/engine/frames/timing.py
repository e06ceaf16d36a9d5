"""The mid-exposure time, from the many ways in which headers write it."""

import datetime
import re
from dataclasses import dataclass

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.frames.fits_header import Header
from nightcurve.engine.frames.settings import MAPPABLE, Instrument
from nightcurve.engine.sky.times import DAY

_DATES = ("DATE-OBS", "DATEOBS", "DATE_OBS", "DATE-BEG", "UT-OBS", "UT_DATE", "UT-DATE", "UTDATE")
_LATE_DATES = ("SHUTOPEN", "DATE-AVG", "DATE-MID", "MIDPOINT", "DATE-END")
_CLOCKS = (
    "TIME-OBS", "TIMEOBS", "TIME_OBS", "TM-START", "TM_START", "UT", "UTC", "UTSTART",
    "UT-START", "UT_START", "UT_TIME", "UT-TIME", "UT-OBS", "UTC-OBS", "UTCSTART", "TAIHMS",
)  # fmt: skip
_JULIAN = ("JD-OBS", "JD_SOBS", "JD", "MJD-OBS", "MJD", "JD_UTC", "JD-AVG", "JD-MID", "MJD-AVG")
_EXPOSURES = ("TELAPSE", "EXPTIME", "EXPOSURE", "EXP_TIME", "EXP", "ITIME", "INTTIME", "XPOSURE")
_SPANS = (
    ("TM-START", "TM-END"), ("TM_START", "TM_END"), ("UT-START", "UT-END"),
    ("UT_START", "UT_END"), ("UTSTART", "UTSTOP"), ("UT-TIME", "UT-END"),
    ("TIME-OBS", "TIME-END"), ("DATE-OBS", "DATE-END"),
)  # fmt: skip
_CADENCES = ("KCT", "FRAMETIM", "CADENCE", "CYCLETIM")
_NAMED_STAMPS = dict.fromkeys(
    ("DATE-AVG", "DATE-MID", "MIDPOINT", "JD_UTC", "JD-AVG", "JD-MID", "MJD-AVG"), "middle"
) | {"DATE-END": "end"}
_TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}

_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})[\sT_]*(.*)")
_CLOCK = re.compile(
    r"(\d{1,2})[:\s-](\d{1,2})(?:[:\s-](\d{1,2}(?:[.,]\d*)?))?\s*"
    r"(?:Z|UTC?|GMT)?\s*(?:([-+])(\d{2}):?(\d{2})?)?"
)

NO_TIME = FindingKind(
    "no-time",
    "warning",
    "The header has no readable time.",
    "Name its keyword: {} time=KEY.",
    ("--keyword-map",),
)
NO_EXPOSURE = FindingKind(
    "no-exposure",
    "warning",
    "The header has no exposure time, so its time is not the middle.",
    "Name its keyword: {} exposure=KEY.",
    ("--keyword-map",),
)
LOCAL_TIME = FindingKind(
    "local-time",
    "warning",
    "The header's time may be local time.",
    "If it is local time, give {}.",
    ("--clock-offset",),
)
COARSE_TIME = FindingKind("coarse-time", "warning", "The header's only time has too few decimals.")
AMBIGUOUS_DATE = FindingKind(
    "ambiguous-date", "warning", "The header's date can be read in two ways."
)
STAMP_DOUBTFUL = FindingKind(
    "stamp-doubtful",
    "warning",
    "The header's time may mark the end of the exposure.",
    "If so, give {} end.",
    ("--stamp",),
)
NO_CADENCE = FindingKind(
    "no-cadence", "warning", "A cube does not say how far apart its planes are."
)


@dataclass(frozen=True)
class FrameTiming:
    jd_utc: float | None
    exposure: float | None
    source: str
    exposure_source: str
    findings: tuple[Finding, ...]


def mapped(instrument: Instrument, quantity: str) -> tuple[str, ...]:
    """The keywords that the user named for a quantity."""
    keywords = []
    for entry in instrument.keyword_map:
        name, _, keyword = (part.strip() for part in entry.partition("="))
        if name.lower() not in MAPPABLE or not keyword:
            raise InputError(
                f"The keyword mapping {entry!r} is not understood. "
                f"Write NAME=KEYWORD, with NAME one of {', '.join(MAPPABLE)}."
            )
        if name.lower() == quantity:
            keywords.append(keyword.upper())
    return tuple(keywords)


def read_timing(header: Header, instrument: Instrument, plane: int | None = None) -> FrameTiming:
    """Mid-exposure JD(UTC) and the exposure. `plane` is the index within a cube."""
    findings: list[Finding] = []
    exposure, exposure_source = _exposure(header, instrument)
    found = _stamp(header, mapped(instrument, "time"), findings)
    if found is None:
        findings.append(NO_TIME("The header has no readable time."))
        return FrameTiming(None, exposure, "", exposure_source, tuple(findings))
    jd, keywords = found
    stamp = instrument.stamp
    if stamp == "auto":
        stamp = _stated_stamp(header, keywords[0], findings)
    source = f"{' + '.join(keywords)} as the {stamp} of the exposure"
    if exposure is None and stamp != "middle":
        findings.append(
            NO_EXPOSURE(
                f"The header has no exposure time, so times mark the {stamp} of the exposure."
            )
        )
    seconds = _TO_MIDDLE[stamp] * (exposure or 0) + instrument.clock_offset
    if instrument.clock_offset:
        source += f", clock offset {instrument.clock_offset:+g} s"
    if plane is not None:
        seconds += plane * _cadence(header, exposure, findings)
    scale = "TAI" if "TAIHMS" in keywords else header.text("TIMESYS").upper()
    if scale in ("TAI", "TT", "TDT", "GPS") and "UTC" not in header.comment(keywords[0]):
        seconds -= _ahead_of_utc(scale, jd)
        source += f", converted from {scale}"
    return FrameTiming(jd + seconds / DAY, exposure, source, exposure_source, tuple(findings))


def _exposure(header: Header, instrument: Instrument) -> tuple[float | None, str]:
    value, keyword = header.first_number(*mapped(instrument, "exposure"), *_EXPOSURES)
    if value is not None and 0 <= value < 1e9:
        comment = header.comment(keyword).lower()
        in_milliseconds = re.search(r"\[ms\]|\(ms\)|millisec", comment)
        return value * (DAY if "[d]" in comment else 1e-3 if in_milliseconds else 1), keyword
    for first, last in _SPANS:
        start, end = _time_of_day(header, first), _time_of_day(header, last)
        if start is not None and end is not None:
            return round((end - start) % DAY, 6), f"{last} - {first}"
    return None, ""


def _stamp(
    header: Header, preferred: tuple[str, ...], findings: list[Finding]
) -> tuple[float, tuple[str, ...]] | None:
    if julian := _julian(header, preferred):
        return julian[0], (julian[1],)
    julian = _julian(header, _JULIAN)
    for keyword in (*preferred, *_DATES, *_LATE_DATES):
        doubts: list[Finding] = []
        date = _DATE.fullmatch(header.text(keyword))
        midnight = _midnight(date, julian and julian[0], doubts) if date else None
        if date is None or midnight is None:
            continue
        seconds, keywords = _clock_seconds(date[4]), [keyword]
        # Some programs pad a bare date with midnight and keep the time elsewhere.
        if not date[4] or seconds == 0:
            for clock in (*preferred, *_CLOCKS):
                if clock != keyword and (found := _time_of_day(header, clock)) is not None:
                    seconds, keywords = found, [keyword, clock]
                    break
        if seconds is None:
            continue
        jd = midnight + seconds / DAY
        if julian and abs(jd - julian[0]) > 0.02:
            doubts.append(
                LOCAL_TIME(
                    f"{keyword} and {julian[1]} are {abs(jd - julian[0]) * 24:.1f} h apart; "
                    f"{keyword} "
                    "was used."
                )
            )
        elif re.search(r"\blocal\b", header.comment(keyword).lower()) and not re.search(
            r"[-+]\d\d:?\d*$", date[4]
        ):
            doubts.append(LOCAL_TIME(f"{keyword} says that it is local time."))
        findings += doubts
        return jd, tuple(keywords)
    if julian is None:
        return None
    if round(julian[0], 4) == round(julian[0], 7):
        findings.append(
            COARSE_TIME(f"The time comes from {julian[1]}, whose few decimals may be seconds off.")
        )
    return julian[0], (julian[1],)


def _julian(header: Header, keywords: tuple[str, ...]) -> tuple[float, str] | None:
    for keyword in keywords:
        value = header.number(keyword) or 0
        if 2_400_000 < value < 2_500_000:
            return value, keyword
        if "JD" in keyword and 15_000 < value < 100_000:
            return value + (2_400_000.5 if "MJD" in keyword else 2_400_000), keyword
    return None


def _midnight(date: re.Match[str], julian: float | None, doubts: list[Finding]) -> float | None:
    first, second, third = (int(part) for part in date.groups()[:3])
    if len(date[1]) == 4:
        readings = [(first, second, third)]
    elif len(date[3]) == 4:
        readings = [(third, second, first), (third, first, second)]
    else:
        # The FITS standard means 19yy, but cameras went on writing this form after 1999.
        year, day = (first, third) if "-" in date[0][:3] else (third, first)
        centuries = (2000, 1900) if year < 70 else (1900, 2000)
        readings = [(century + year, second, day) for century in centuries]
    days = []
    for reading in readings:
        try:
            days.append(datetime.date(*reading))
        except ValueError:
            continue
    midnights = [day.toordinal() + 1_721_424.5 for day in days if 1850 < day.year < 2200]
    if not midnights:
        return None
    if julian:
        return min(midnights, key=lambda midnight: abs(midnight - julian))
    if len(set(midnights)) > 1:
        written = date[0].removesuffix(date[4]).strip(" T")
        doubts.append(
            AMBIGUOUS_DATE(
                f"The date {written} is ambiguous and was read as {days[0].isoformat()}."
            )
        )
    return midnights[0]


def _clock_seconds(text: str) -> float | None:
    """Seconds from UTC midnight of the written date; a zone offset may push them past a day."""
    clock = _CLOCK.fullmatch(text.strip())
    if not clock:
        return None
    hours, minutes, seconds = (
        int(clock[1]),
        int(clock[2]),
        float((clock[3] or "0").replace(",", ".")),
    )
    if hours > 24 or minutes > 59 or seconds >= 61:
        return None
    zone = int(clock[5] or 0) * 3600 + int(clock[6] or 0) * 60
    return hours * 3600 + minutes * 60 + seconds + (zone if clock[4] == "-" else -zone)


def _time_of_day(header: Header, keyword: str) -> float | None:
    text = header.text(keyword)
    if date := _DATE.fullmatch(text) if len(text) > 12 else None:
        text = date[4]
    if not re.fullmatch(r"\d+\.?\d*", text):
        return _clock_seconds(text)
    value = float(text)
    in_seconds = value > 24 or re.search(r"\bsec|\[s\]", header.comment(keyword).lower())
    seconds = value if in_seconds else value * 3600
    return seconds if seconds <= DAY else None


def _stated_stamp(header: Header, keyword: str, findings: list[Finding]) -> str:
    comment = header.comment(keyword).lower()
    if keyword in _NAMED_STAMPS:
        return _NAMED_STAMPS[keyword]
    if re.search(r"start|begin", comment):
        return "start"
    if re.search(r"\bmid(dle|point|-| )", comment):
        return "middle"
    if re.search(r"\bend of|(exposure|observation) end", comment):
        return "end"
    if re.search(r"grabbed|received|created|written", comment):
        findings.append(
            STAMP_DOUBTFUL(
                f"{keyword} was taken as the start of the exposure, but its comment suggests the "
                "end."
            )
        )
    return "start"


def _cadence(header: Header, exposure: float | None, findings: list[Finding]) -> float:
    timed_axis = ("CDELT3",) if re.search("TIME|UTC", header.text("CTYPE3").upper()) else ()
    cadence, _ = header.first_number(*_CADENCES, *timed_axis)
    if cadence:
        return cadence
    findings.append(
        NO_CADENCE("The cube states no cadence; its planes are assumed to follow with no gap.")
    )
    return exposure or 0.0


def _ahead_of_utc(scale: str, jd: float) -> float:
    import warnings

    import erfa

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        leap_seconds = float(erfa.dat(*erfa.jd2cal(jd, 0.0)))
    return leap_seconds + {"TAI": 0.0, "GPS": -19.0}.get(scale, 32.184)
