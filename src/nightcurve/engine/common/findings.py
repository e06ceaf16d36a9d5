"""What a check has found, as a typed value. No logic reads a finding's text.

A kind is declared beside the check that raises it, and is called to make a finding:

    SITE_UNKNOWN = FindingKind(
        "site-unknown", "warning", "Nothing says where the telescope is.", "Give {}.", ("--site",)
    )
    findings.append(SITE_UNKNOWN("The site is unknown, so there is no airmass."))
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, get_args

from nightcurve.engine.common.formatting import counted

Level = Literal["blocker", "warning", "note"]
"""Worst first: the result is probably wrong; look at this; something was inferred."""


@dataclass(frozen=True)
class Finding:
    """`evidence` says what was seen, and may quote outside text.

    `remedy` is our own sentence, with a `{}` for each of `settings` or `{all}` for their list.
    A setting is known by its
    flag, which never changes: a command prints the flag, and a screen names the field instead.
    `frames` are labels of the table's rows, and `stars` are numbered as in its columns.
    """

    code: str
    level: Level
    evidence: str
    remedy: str = ""
    settings: tuple[str, ...] = ()
    frames: tuple[str, ...] = ()
    stars: tuple[int, ...] = ()

    @property
    def message(self) -> str:
        """The whole text, as a command prints it."""
        return self.worded(str)

    @property
    def line(self) -> str:
        """As a log or a file of notes has it."""
        return f"{self.level.capitalize()}: {self.message}"

    def worded(self, name_of: Callable[[str], str]) -> str:
        """The whole text, with each setting as `name_of` calls its flag."""
        names = [name_of(flag) for flag in self.settings]
        return f"{self.evidence} {self.remedy.format(*names, all=', '.join(names))}".strip()


@dataclass(frozen=True)
class FindingKind:
    """One code, with its level and its usual remedy. `meaning` is its line in the manual."""

    code: str
    level: Level
    meaning: str
    remedy: str = ""
    settings: tuple[str, ...] = ()

    def __call__(
        self,
        evidence: str,
        frames: Iterable[str] = (),
        stars: Iterable[int] = (),
        settings: Iterable[str] = (),
    ) -> Finding:
        """A finding of this kind. `settings` stand in for the kind's own."""
        return Finding(
            self.code,
            self.level,
            evidence,
            self.remedy,
            tuple(settings) or self.settings,
            tuple(map(str, frames)),
            tuple(map(int, stars)),
        )


class FindingsData(TypedDict):
    warnings: list[str]
    findings: list[dict[str, object]]


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    """The findings without repeats, by level and otherwise in the order given."""
    return sorted(dict.fromkeys(findings), key=lambda found: get_args(Level).index(found.level))


def findings_as_data(findings: Iterable[Finding]) -> FindingsData:
    """The two keys that every command's JSON and every result of the API has."""
    ordered = worst_first(findings)
    return {
        "warnings": [found.message for found in ordered if found.level != "note"],
        "findings": [
            {
                "code": found.code,
                "level": found.level,
                "message": found.message,
                "settings": list(found.settings),
                "frames": list(found.frames),
                "stars": list(found.stars),
            }
            for found in ordered
        ],
    }


UNCODED = FindingKind("uncoded", "warning", "A warning that was stored without a code.")


def grouped(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each code: the first, with the frames and stars of all and their count."""
    groups: dict[str, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.code, []).append(finding)
    merged = []
    for first, *others in groups.values():
        frames = tuple(dict.fromkeys(label for each in (first, *others) for label in each.frames))
        stars = tuple(dict.fromkeys(star for each in (first, *others) for star in each.stars))
        more = f" ({len(others)} more like this.)" if others else ""
        merged.append(replace(first, evidence=first.evidence + more, frames=frames, stars=stars))
    return merged


def listed(names: Sequence[str], most: int = 3) -> str:
    """A few names for a message, and how many others there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def tally(findings: Iterable[Finding]) -> str:
    """How many there are of each level, as a sentence."""
    counts = Counter(finding.level for finding in findings)
    each = [counted(counts[level], level) for level in get_args(Level) if counts[level]]
    return f"{', '.join(each)}." if each else "Nothing was found."


NOTHING_MATCHED = FindingKind(
    "nothing-matched",
    "warning",
    "A name or a pattern that was given matches nothing.",
    "Check {}.",
)
