"""Positions on the sky, and angles as people type and paste them."""

import math
import re
import unicodedata
from dataclasses import dataclass

from nightcurve.engine.common.errors import InputError

# Before NFKC, which would turn a double prime into two primes and an ordinal sign into "o".
_SIGNS = str.maketrans(
    dict.fromkeys("−‐‑‒–—―﹣－", "-")
    | dict.fromkeys("′’‘´`ʹ", "'")
    | dict.fromkeys("″”“ʺ", '"')
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("\u200b\ufeff\u200e\u200f", "")
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_ANGLE = re.compile(
    rf"([+-]?)\s*({_NUMBER}(?:e[+-]?\d+)?)"
    rf"(?:\s*[:hd°\s]\s*({_NUMBER})(?:\s*[:m'\s]\s*({_NUMBER})\s*[s\"]?|\s*[m'])?|\s*[hd°])?"
)
_LABELS = re.compile(
    r"\(?\b(?:icrs|fk5|j2000(?:\.0)?)(?![\d.+-])\)?:?|(?:\br\.?a\.?|\bdec?l?\.?|[αδ])(?![a-z])\s*[:=]?"
)
# J020410.28+464116.2, as in catalogue designations.
_PACKED = re.compile(r"j?\s*(\d\d)(\d\d)(\d\d(?:\.\d+)?)\s*([+-]\d\d)(\d\d)(\d\d(?:\.\d+)?)")


@dataclass(frozen=True)
class Coords:
    """J2000 (ICRS) right ascension and declination, both in degrees."""

    ra: float
    dec: float

    def __str__(self) -> str:
        return f"{format_hours(self.ra / 15, 2)} {format_sexagesimal(self.dec, 1, signed=True)}"


def tidy(text: object) -> str:
    """Return typed or pasted angles in lower case, with one spelling of each sign and unit."""
    text = unicodedata.normalize("NFKC", str(text).translate(_SIGNS)).lower().replace("''", '"')
    text = re.sub(r"\s*deg(?:rees?)?\b", "°", text)
    text = re.sub(r"(?<=\d)\s*(?:hours?|hrs?)\b", "h", text)
    # Journals set the unit over the decimal point: 10s.28.
    text = re.sub(r"(?<=\d)([s\"°])(\.\d+)", r"\2\1", text)
    return " ".join(text.split())


def parse_sexagesimal(text: str) -> float:
    """Read `-00:30:00`, `12h30m`, `46d41m16s`, `46 41.3` or a decimal, in its first unit."""
    found = _ANGLE.fullmatch(re.sub(r"(?<=\d),(?=\d+\D?$)", ".", tidy(text)))
    if not found:
        raise InputError(f"{text!r} is not an angle; write it as -12:34:56.7 or as a decimal.")
    fields = [float(part) for part in found.groups()[1:] if part]
    if not math.isfinite(fields[0]) or any(not field.is_integer() for field in fields[:-1]):
        raise InputError(f"{text!r} is not an angle; only its last field may have decimals.")
    # Mounts round 59.996 s up to 60.00, so exactly 60 seconds is let through.
    if any(field >= 60 for field in fields[1:2]) or any(field > 60 for field in fields[2:]):
        raise InputError(f"{text!r} is not an angle; minutes and seconds must be under 60.")
    size = sum(field / 60**place for place, field in enumerate(fields))
    return -size if found[1] == "-" else size


def split_compass(text: str) -> tuple[str, str]:
    """Return an angle's text without the compass letters at its ends, and those in lower case."""
    # In 31d40m48s the "s" means seconds, not south.
    text = re.sub(r"(m\s*[\d.]+)s", r'\1"', tidy(text))
    return text.strip("nsew "), "".join(re.findall("^[nsew]|[nsew]$", text))


def format_sexagesimal(value: float, decimals: int, signed: bool = False) -> str:
    if not math.isfinite(value):
        return "nan"
    seconds, fraction = divmod(round(abs(value) * 3600 * 10**decimals), 10**decimals)
    sign = "-" if value < 0 and (seconds or fraction) else "+" if signed else ""
    text = f"{sign}{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    return f"{text}.{fraction:0{decimals}d}" if decimals else text


def format_hours(hours: float, decimals: int) -> str:
    """Return hours as text, in which a value that rounds up to 24 shows as 00."""
    return re.sub("^24", "00", format_sexagesimal(hours % 24, decimals))


def split_pair(text: str) -> tuple[str, str] | None:
    """Return the two angles in tidied text, or None where there are not plainly two."""
    text = text.strip(" ()[],;")
    if text[:1] in "\"'" and text[-1:] == text[:1]:
        text = text[1:-1]
    for divider in (r"[;/|]", r",\s", r",(?=[+-])", r"(?<=[^e])(?=[+-])", r"\s"):
        parts = [part.strip(" ,") for part in re.split(divider, text)]
        if len(parts) == 2 and all(parts):
            # "12 30" is two angles, but "12h 30m" is one.
            return None if parts[1].endswith("m") and "d" not in parts[1] else (parts[0], parts[1])
    if text.count(",") == 1:
        first, second = text.split(",")
        return first, second
    words = text.replace(",", " ").split()
    if len(words) in (4, 6):
        half = len(words) // 2
        return " ".join(words[:half]), " ".join(words[half:])
    return None


def is_name(text: str) -> bool:
    """Return whether text has letters that are no part of a position, as TrES-1 b has."""
    return bool(re.search(r"^[a-z]|[abcfgi-ln-rt-z]", _LABELS.sub("", tidy(text)).strip()))


def parse_coords(text: str) -> Coords:
    """Read RA and Dec, as sexagesimal hours and degrees or as two decimal degrees."""
    cleaned = " ".join(_LABELS.sub(" ", tidy(text)).split())
    if packed := _PACKED.fullmatch(cleaned):
        cleaned = "{}:{}:{} {}:{}:{}".format(*packed.groups())
    pair = split_pair(cleaned)
    if pair is None or is_name(cleaned):
        raise InputError(
            f'{text!r} is not "RA DEC". Write "02:04:10.28 +46:41:16.2", or two decimal degrees.'
        )
    ra_text, dec_text = pair
    hours = "h" in ra_text or (
        not re.search("[d°]", ra_text) and bool(re.search(r"\d\s*[:\s]\s*\d", ra_text))
    )
    ra, dec = parse_sexagesimal(ra_text) * (15 if hours else 1), parse_sexagesimal(dec_text)
    if not 0 <= ra <= 360 or "h" in dec_text:
        raise InputError(f"{text!r}: RA comes first, and runs from 0 to 24 h (0 to 360 degrees).")
    if abs(dec) > 90:
        raise InputError(f"{text!r}: Dec comes second, and runs from -90 to +90 degrees.")
    return Coords(ra % 360, dec)


def separation(a: Coords, b: Coords) -> float:
    """Return the angle between two positions, in degrees."""
    return distance_and_bearing(a, b)[0]


def distance_and_bearing(a: Coords, b: Coords) -> tuple[float, float]:
    """Return how far `b` lies from `a`, and how far east of north, in degrees."""
    across, dec_a, dec_b = map(math.radians, (b.ra - a.ra, a.dec, b.dec))
    east = math.cos(dec_b) * math.sin(across)
    towards = math.cos(dec_b) * math.cos(across)
    north = math.cos(dec_a) * math.sin(dec_b) - math.sin(dec_a) * towards
    along = math.sin(dec_a) * math.sin(dec_b) + math.cos(dec_a) * towards
    distance = math.atan2(math.hypot(east, north), along)
    return math.degrees(distance), math.degrees(math.atan2(east, north))


def moved(start: Coords, pm_ra: float | None, pm_dec: float | None, years: float) -> Coords:
    """Return where proper motion (mas/yr, the first times cos Dec) takes a star."""
    if not (pm_ra or pm_dec):
        return start
    east, north = (math.radians((rate or 0) * years / 3.6e6) for rate in (pm_ra, pm_dec))
    sine, cosine = math.sin(math.radians(start.dec)), math.cos(math.radians(start.dec))
    towards = cosine - north * sine
    dec = math.atan2(sine + north * cosine, math.hypot(east, towards))
    return Coords((start.ra + math.degrees(math.atan2(east, towards))) % 360, math.degrees(dec))


def precise(coords: Coords) -> str:
    """Return the position as text, to a hundredth of an arcsecond."""
    return f"{format_hours(coords.ra / 15, 3)} {format_sexagesimal(coords.dec, 2, signed=True)}"
