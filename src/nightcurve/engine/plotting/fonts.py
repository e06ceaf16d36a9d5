"""Finding fonts for every letter of a figure, whatever its script."""

import functools
from typing import Any

from nightcurve.engine.common.findings import Finding, FindingKind

LETTERS_MISSING = FindingKind(
    "letters-missing",
    "warning",
    "No installed font has some letters of a figure, so they show as boxes.",
    "Install a font for that script, such as Noto, or write the name in Latin letters.",
)
FONT_MISSING = FindingKind(
    "font-missing",
    "warning",
    "The font that was asked for is not installed.",
    "Check {}.",
    ("--font",),
)


def cover_letters(figure: Any, font: str) -> list[Finding]:
    """Give each text further fonts for the letters that its own lacks."""
    from matplotlib.font_manager import FontProperties, findfont
    from matplotlib.text import Text

    findings, missing = [], set()
    try:
        findfont(FontProperties(family=[font or "sans-serif"]), fallback_to_default=False)
    except ValueError:
        findings.append(FONT_MISSING(f"There is no font {font!r}, so another is used."))
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = _letters_of(str(findfont(text.get_fontproperties())))
        lacking = {
            letter for letter in text.get_text() if letter.strip() and ord(letter) not in own
        }
        families = {letter: _family_with(letter) for letter in sorted(lacking)}
        missing |= {letter for letter, family in families.items() if not family}
        text.set_fontfamily(
            [*text.get_fontfamily(), *dict.fromkeys(filter(None, families.values()))]
        )
    if missing:
        findings.append(LETTERS_MISSING(f"No font has {' '.join(sorted(missing)[:12])}."))
    return findings


@functools.cache
def _letters_of(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _family_with(letter: str) -> str:
    from matplotlib.font_manager import fontManager

    # The last resort has a box for every letter, and the TeX fonts are in private encodings.
    usable = (
        f for f in fontManager.ttflist if not f.name.startswith(("Last Resort", "cm", "STIXNon"))
    )
    fonts = sorted(usable, key=lambda f: (not f.name.startswith("DejaVu Sans"), f.name))
    return next((f.name for f in fonts if ord(letter) in _letters_of(f.fname)), "")
