"""Whether a column is in magnitudes or in flux, from its name and from its values."""

import re

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.statistics import finite, running_median
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.formats.tables.headings import key

UNIT_GUESSED = FindingKind(
    "unit-guessed",
    "warning",
    "Nothing says whether a light curve is in magnitudes or in flux, and its values leave a doubt.",
    "Settle it with {} or {}.",
    ("--magnitudes", "--flux"),
)
UNIT_DOUBTFUL = FindingKind(
    "unit-doubtful",
    "warning",
    "A column's values do not look like the unit that its name gives.",
    "Settle it with {} or {}.",
    ("--magnitudes", "--flux"),
)


def unit_of(heading: str, declared: str, values: np.ndarray, findings: list[Finding]) -> str:
    """`flux` or `magnitudes`. `declared` is what the lines above the table say."""
    words = f"{declared} {heading}".lower()
    known = finite(values)
    known = known[np.abs(np.abs(known) - 99.5) > 0.6]  # 99.999 and the like mean "none"
    evident, why, sure = _by_values(known)
    if "mag" in words or key(heading) == "vc" or re.fullmatch("(d|diff|delta)m", key(heading)):
        if sure and evident == "flux" and not re.search("mmag|milli", words):
            findings.append(UNIT_DOUBTFUL(f"{excerpt(heading)} is read as magnitudes, but {why}."))
        return "magnitudes"
    if re.search("flux|ratio|count|source", words):
        if sure and evident == "magnitudes":
            findings.append(UNIT_DOUBTFUL(f"{excerpt(heading)} is read as flux, but {why}."))
        return "flux"
    if not sure:
        findings.append(UNIT_GUESSED(f"{excerpt(heading)} was taken as {evident}, since {why}."))
    return evident


def _by_values(values: np.ndarray) -> tuple[str, str, bool]:
    """The likelier unit, the reason, and whether that is beyond doubt."""
    if values.size < 5:
        return "flux", "it has too few values to tell", False
    low, level, high = np.percentile(values, (3, 50, 97))
    if level > 30:
        return "flux", "its values are too large for magnitudes", True
    # Eclipses and transits are brief and faint, so they lengthen one side of the distribution.
    smooth = running_median(values, 5) if values.size > 20 else values
    least, middle, most = np.percentile(smooth, (2, 50, 98))
    lean = (most + least - 2 * middle) / max(most - least, 1e-30)
    if low <= 0:
        dips = lean < -0.25 and abs(level) < high - low
        return "magnitudes", "it has values of zero or less", level < -(high - low) or not dips
    if low - 0.002 <= 1 <= high + 0.002 and (lean < 0.25 or abs(level - 1) < 0.001):
        return "flux", "its values lie about 1", True
    if lean > 0.15:
        return "magnitudes", "its excursions are upward, as an eclipse's are in magnitudes", False
    if 4 < level < 25 and lean > -0.25:
        return "magnitudes", "its values are in their range", False
    return (
        "flux",
        "its excursions are downward" if lean < -0.15 else "nothing tells against it",
        False,
    )
