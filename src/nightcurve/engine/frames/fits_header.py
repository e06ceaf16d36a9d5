"""A tolerant, quick reading of header cards.

astropy's reader costs half a second to import and a millisecond a header, more than the rest of
a frame's reduction, and it refuses some cards that cameras write.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_QUOTED = re.compile(r"'((?:[^']|'')*)'?\s*(?:/(.*))?", re.DOTALL)
_FIRST_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Header(Mapping[str, Any]):
    """Values by keyword, parsed when asked for. Of two cards with one keyword the last counts."""

    def __init__(self, cards: Iterable[str] = ()) -> None:
        self.cards = list(cards)
        self._fields: dict[str, str] = {}
        for card in self.cards:
            keyword, equals, field = card.partition("=")
            if equals and len(keyword) <= 8:
                self._fields[keyword.strip().upper()] = field
            elif equals and keyword.startswith("HIERARCH "):
                self._fields[keyword[9:].strip().upper()] = field

    def __getitem__(self, keyword: str) -> Any:
        return _split(self._fields[keyword])[0]

    def __contains__(self, keyword: object) -> bool:
        return keyword in self._fields

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def comment(self, keyword: str) -> str:
        return _split(self._fields.get(keyword, ""))[1]

    def history(self) -> list[str]:
        return [card[8:].strip() for card in self.cards if card.startswith("HISTORY")]

    def text(self, *keywords: str) -> str:
        """The first of these keywords that has a value, as text."""
        for keyword in keywords:
            if keyword in self._fields and (value := self[keyword]) not in (None, ""):
                return str(value)
        return ""

    def number(self, keyword: str) -> float | None:
        """A finite number, also from text such as '13 C' or '1,5'."""
        value = self[keyword] if keyword in self._fields else None
        if isinstance(value, str):
            found = _FIRST_NUMBER.match(value.replace(",", "."))
            value = float(found[0]) if found else None
        if value is None or isinstance(value, bool) or not abs(value) < math.inf:
            return None
        return float(value)

    def first_number(self, *keywords: str) -> tuple[float | None, str]:
        """The first numeric value among these keywords, and its keyword."""
        for keyword in keywords:
            if keyword in self._fields and (value := self.number(keyword)) is not None:
                return value, keyword
        return None, ""


def _split(field: str) -> tuple[Any, str]:
    field = field.strip()
    if quoted := _QUOTED.match(field):
        return quoted[1].replace("''", "'").strip(), (quoted[2] or "").strip()
    text, _, comment = field.partition("/")
    return _bare_value(text.strip()), comment.strip()


def _bare_value(text: str) -> Any:
    if text in ("T", "F"):
        return text == "T"
    try:
        return int(text[:80])
    except ValueError:
        pass
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return text or None
