"""What a check has found, as a typed value. No logic reads a finding's text.

A kind is declared beside the check that raises it, and is called to make a finding:

    SITE_UNKNOWN = FindingKind(
        "site-unknown", "warning", "Nothing says where the telescope is.", "Give {}.", ("--site",)
    )
    findings.append(SITE_UNKNOWN("The site is unknown, so there is no airmass."))
"""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, get_args

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.text import plain

Level = Literal["blocker", "warning", "note"]
"""Worst first: the result is probably wrong; look at this; something was inferred."""

_FEW_FRAMES = 0.05  # of a night; losing them widens an error by under 3%


@dataclass(frozen=True)
class Finding:
    """What one check found.

    `evidence` says what was seen, and may quote outside text.

    `remedy` is our own sentence, with a `{}` for each of `settings` or `{all}` for their list.
    A setting is known by its flag, which never changes: a command prints the flag, and a screen
    names the field instead.
    `frames` are labels of the table's rows, and `stars` are numbered as in its columns.

    A cause has the codes of the findings that it `explains`, and where that is known its `cost`:
    the error in ppt that it puts into half an hour of the curve.
    """

    code: str
    level: Level
    evidence: str
    remedy: str = ""
    settings: tuple[str, ...] = ()
    frames: tuple[str, ...] = ()
    stars: tuple[int, ...] = ()
    explains: tuple[str, ...] = ()
    cost: float | None = None

    def costing(self, ppt: float) -> "Finding":
        """Return the finding with its cost, rounded to two figures."""
        return replace(self, cost=float(f"{ppt:.2g}"))

    def noted_if_few(self, total: int) -> "Finding":
        """Return the finding as a note if its frames are so few of `total` as to cost nothing."""
        return replace(self, level="note") if len(self.frames) <= _FEW_FRAMES * total else self

    def remedied(self, remark: str) -> "Finding":
        """Return the finding with a remark in place of the remedy, which has been applied."""
        return replace(self, remedy=remark, settings=())

    def is_cause_of(self, other: "Finding") -> bool:
        """Return whether this explains `other`.

        Both must be warnings, so that a blocker is never folded away. Where both name frames or
        stars, this one must have most of the other's.
        """
        pairs = ((self.frames, other.frames), (self.stars, other.stars))
        return (
            other.code in self.explains
            and other.level == self.level == "warning"
            and all(2 * len({*ours} & {*its}) > len(its) for ours, its in pairs if ours and its)
        )

    def as_error(self, source: object) -> InputError:
        """Return the error that refuses a file or a night for this reason."""
        return InputError(f"{source}: {self.evidence}", self.remedy, self.settings)

    @property
    def message(self) -> str:
        """The whole text, as a command prints it."""
        return self.worded(str)

    @property
    def line(self) -> str:
        """The message with its level, as a log or a file of notes has it."""
        return f"{self.level.capitalize()}: {self.message}"

    def worded(self, name_of: Callable[[str], str]) -> str:
        """Return the whole text, with each setting as `name_of` calls its flag."""
        names = [name_of(flag) for flag in self.settings]
        return f"{self.evidence} {self.remedy.format(*names, all=', '.join(names))}".strip()


@dataclass(frozen=True)
class FindingKind:
    """One code, with its level and its usual remedy. `meaning` is its line in `check --codes`."""

    code: str
    level: Level
    meaning: str
    remedy: str = ""
    settings: tuple[str, ...] = ()
    explains: tuple[str, ...] = ()

    def __call__(
        self,
        evidence: str,
        frames: Iterable[str] = (),
        stars: Iterable[int] = (),
        settings: Iterable[str] = (),
    ) -> Finding:
        """Return a finding of this kind. `settings` stand in for the kind's own."""
        return Finding(
            self.code,
            self.level,
            evidence,
            self.remedy,
            tuple(settings) or self.settings,
            tuple(map(str, frames)),
            tuple(map(int, stars)),
            self.explains,
        )

    def of(self, error: InputError) -> Finding:
        """Return a finding of this kind that tells of an error, with its remedy if it has one."""
        found = self(error.evidence)
        own = replace(found, remedy=error.remedy, settings=error.settings)
        return own if error.remedy else found


class FindingsData(TypedDict):
    warnings: list[str]
    findings: list[dict[str, object]]


def diagnosis_of(findings: Iterable[Finding]) -> dict[Finding, list[Finding]]:
    """Return each finding that no other explains, with its symptoms. Repeats are dropped.

    They come by level, then the costliest first, and otherwise in the order given.
    """
    ordered = sorted(
        dict.fromkeys(findings),
        key=lambda found: (
            get_args(Level).index(found.level),
            found.cost is None,
            -(found.cost or 0),
        ),
    )
    causes = [found for found in ordered if found.explains]
    symptoms: dict[Finding, list[Finding]] = {found: [] for found in ordered}
    for found in ordered:
        cause = next((each for each in causes if each.is_cause_of(found)), None)
        if cause and not found.explains:
            symptoms[cause].append(found)
            del symptoms[found]
    return symptoms


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings in the order of `diagnosis_of`, each cause followed by its symptoms."""
    return [each for cause, own in diagnosis_of(findings).items() for each in (cause, *own)]


def diagnosis_lines(findings: Iterable[Finding], line_of: Callable[[Finding], str]) -> list[str]:
    """Return a line for each finding, with a cause's cost, and its symptoms indented under it."""
    lines = []
    for cause, symptoms in diagnosis_of(findings).items():
        lines.append(line_of(cause) + (f" [costs {cause.cost:g} ppt]" if cause.cost else ""))
        lines += [f"    {line_of(symptom)}" for symptom in symptoms]
    return lines


def caveat_lines(findings: Iterable[Finding]) -> list[str]:
    """Return the warnings and blockers for a file that others read, without our remedies."""
    doubts = (each for each in worst_first(findings) if each.level != "note")
    return [plain(f"{each.level.capitalize()}: {each.evidence}") for each in doubts]


def caveats_in_words(findings: Iterable[Finding], room: int) -> str:
    """Return the warnings and blockers for a reader who lacks our manual, in `room` characters."""
    doubts = {each.code: each.evidence for each in worst_first(findings) if each.level != "note"}
    said = f"Caveats: {' '.join(doubts.values())}"
    return textwrap.shorten(said, room, placeholder=" ...") if doubts and room > 20 else ""


def findings_as_data(findings: Iterable[Finding]) -> FindingsData:
    """Return the two keys that every command's JSON and every result of the API has."""
    causes = {
        found: None if found is cause else cause.code
        for cause, symptoms in diagnosis_of(findings).items()
        for found in (cause, *symptoms)
    }
    return {
        "warnings": [found.message for found in causes if found.level != "note"],
        "findings": [
            {
                "code": found.code,
                "level": found.level,
                "message": found.message,
                "settings": list(found.settings),
                "frames": list(found.frames),
                "stars": list(found.stars),
                "cause": cause,
                "cost_ppt": found.cost,
            }
            for found, cause in causes.items()
        ],
    }


UNCODED = FindingKind("uncoded", "warning", "A warning that was stored without a code.")


def grouped(findings: Iterable[Finding]) -> list[Finding]:
    """Return the first finding of each code, with the frames, stars and count of them all."""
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
    """Return a few names for a message, and how many others there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def tally(findings: Iterable[Finding]) -> str:
    """Return how many there are of each level, as a sentence."""
    causes = diagnosis_of(findings)
    counts = Counter(finding.level for finding in causes)
    each = [counted(counts[level], level) for level in get_args(Level) if counts[level]]
    if symptoms := sum(map(len, causes.values())):
        each.append(counted(symptoms, "symptom"))
    return f"{', '.join(each)}." if each else "Nothing was found."


FLAG_UNUSED = FindingKind(
    "flag-unused",
    "warning",
    "A flag or a setting was given that has no bearing on the result.",
    "So this has no effect: {all}.",
)


def unused(given: Mapping[str, object], reason: str) -> list[Finding]:
    """Return a warning of those flags whose value is not blank, if there are any."""
    flags = [flag for flag, value in given.items() if value]
    return [FLAG_UNUSED(reason, settings=flags)] if flags else []


NOTHING_MATCHED = FindingKind(
    "nothing-matched",
    "warning",
    "A name or a pattern that was given matches nothing.",
    "Check {}.",
)
