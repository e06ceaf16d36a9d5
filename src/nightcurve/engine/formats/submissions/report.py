"""What the writers of text reports share."""

from dataclasses import dataclass

from nightcurve import __version__
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.text import excerpt, plain

SOFTWARE = f"nightcurve {__version__}"

DETAILS_MISSING = FindingKind(
    "details-missing",
    "warning",
    "A report lacks details that its receiver asks for.",
    "Give {all}.",
)
REPORT_LIMITED = FindingKind(
    "report-limited", "warning", "A report's format cannot hold all that there is to say."
)


@dataclass(frozen=True)
class Report:
    lines: list[str]
    findings: list[Finding]

    @property
    def text(self) -> str:
        return "\n".join([*self.lines, ""])


def field(what: str, value: str, limit: int, forbidden: str = "") -> str:
    """Return outside text on one line, free of the format's separators and not too long."""
    text = plain(" ".join(value.translate(dict.fromkeys(map(ord, forbidden), " ")).split()))
    if len(text) > limit:
        raise InputError(
            f"{what} {excerpt(text)} has {len(text)} characters and the report allows {limit}. "
            "Shorten it."
        )
    return text
