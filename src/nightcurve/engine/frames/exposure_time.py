"""How long a frame was exposed, and whether it is a stack of several exposures."""

import re
from dataclasses import dataclass

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.frames.fits_header import Header
from nightcurve.engine.frames.header_clocks import time_of_day
from nightcurve.engine.frames.settings import Instrument, mapped
from nightcurve.engine.sky.times import DAY

_EXPOSURES = (
    "TELAPSE", "EXPTIME", "EXPOSURE", "EXP_TIME", "EXP", "ITIME", "INTTIME", "XPOSURE", "EXPOINUS",
)  # fmt: skip
_UNITS = (
    (r"\[d\]|\(days?\)|in days", DAY),
    (r"\[ms(ec)?\]|\(ms(ec)?\)|millisec|\bin ms\b|\bmsec", 1e-3),
    (r"\[us(ec)?\]|\(us(ec)?\)|microsec|\bin us\b|\busec", 1e-6),
    (r"\[min\]|\(min\)|minutes", 60.0),
)
_SPANS = (
    ("TM-START", "TM-END"), ("TM_START", "TM_END"), ("UT-START", "UT-END"),
    ("UT_START", "UT_END"), ("UTSTART", "UTSTOP"), ("UT-TIME", "UT-END"),
    ("TIME-OBS", "TIME-END"), ("DATE-OBS", "DATE-END"),
)  # fmt: skip
_COUNTS = ("STACKCNT", "NCOADDS", "NCOMBINE", "SNAPSHOT", "NSTACK", "COADDS", "NUMEXP")
_TOTALS = ("TOTALEXP", "LIVETIME", "EXPTOTAL", "TOTEXP")

EXPOSURES_DISAGREE = FindingKind(
    "exposures-disagree",
    "warning",
    "A header states two different exposure times.",
    "If the other is right, name it: {} exposure=KEY.",
    ("--keyword-map",),
)


@dataclass(frozen=True)
class FrameStack:
    """Several exposures in one frame. `seconds` is their sum, where the header gives it."""

    source: str
    seconds: float | None


def read_exposure(
    header: Header, instrument: Instrument, findings: list[Finding]
) -> tuple[float | None, str]:
    """The exposure time in seconds, and its source."""
    if instrument.exposure is not None:
        return instrument.exposure, "given"
    named = mapped(instrument, "exposure")
    stated = {
        keyword: seconds
        for keyword in (*named, *_EXPOSURES)
        if keyword in header and (seconds := _seconds(header, keyword)) is not None
    }
    span, span_source = _span(header)
    if not stated:
        return span, span_source
    keyword, exposure = next(iter(stated.items()))
    if keyword in named or keyword == "TELAPSE":
        return exposure, keyword
    others = {k: v for k, v in stated.items() if v > 0 and k != keyword}
    for source, seconds in {**others, span_source: span or 0}.items():
        if exposure > 500 * seconds > 0 and abs(exposure / 1000 - seconds) <= 0.1 * seconds + 1:
            return exposure / 1000, f"{keyword}, in milliseconds as {source} shows"
    if not read_stack(header, exposure):
        findings += [
            EXPOSURES_DISAGREE(f"{keyword} is {exposure:g} s and was used, but {k} is {v:g} s.")
            for k, v in others.items()
            if abs(v - exposure) > 1 + 0.02 * exposure and abs(v / 1000 - exposure) > 1
        ]
    return exposure, keyword


def read_stack(header: Header, exposure: float | None) -> FrameStack | None:
    """What the header says of stacking; None for a single exposure."""
    count, counted_by = header.first_number(*_COUNTS)
    total, totalled_by = header.first_number(*_TOTALS)
    if total and exposure and total > 1.5 * exposure:
        return FrameStack(f"{totalled_by} = {total:g}", total)
    return FrameStack(f"{counted_by} = {count:g}", total) if count and count > 1 else None


def _seconds(header: Header, keyword: str) -> float | None:
    value = header.number(keyword)
    if value is None or not 0 <= value < 1e10:
        return None
    words = f"{header.text(keyword)} {header.comment(keyword)}".lower()
    units = (unit for pattern, unit in _UNITS if re.search(pattern, words))
    usual = 1e-6 if keyword == "EXPOINUS" else 1e-3 if re.search(r"\d ?ms\b", words) else 1.0
    return value * next(units, usual)


def _span(header: Header) -> tuple[float | None, str]:
    for first, last in _SPANS:
        if last in header:
            start, end = time_of_day(header, first), time_of_day(header, last)
            if start is not None and end is not None:
                return round((end - start) % DAY, 6), f"{last} - {first}"
    return None, ""
