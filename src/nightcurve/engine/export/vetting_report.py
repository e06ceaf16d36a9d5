"""All that bears on whether a candidate is a planet, for the screen and the command alike."""

from dataclasses import dataclass, field
from typing import Any

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.transits.false_positives import (
    VettingTest,
    other_bands_of,
    vetting_tests,
)
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import aligned
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.export import neb_check
from nightcurve.engine.export.report_details import load_details
from nightcurve.engine.export.subject import Subject
from nightcurve.engine.formats.submissions import neb_report
from nightcurve.engine.lightcurve.neb import CheckedStar
from nightcurve.engine.transit.result import Result


@dataclass(frozen=True, eq=False)
class VettingReport:
    result: Result
    tests: list[VettingTest]
    stars: list[CheckedStar] = field(default_factory=list)  # the target, then its neighbours
    no_stars: InputError | None = None  # why none could be checked
    window: tuple[float, float] | None = None
    suspects: tuple[int, ...] = ()  # comparisons that were left out of the check's ensemble
    findings: tuple[Finding, ...] = ()
    coverage: neb_report.Coverage = neb_report.Coverage()

    @property
    def neighbours(self) -> list[CheckedStar]:
        return [star for star in self.stars if not star.is_target]

    @property
    def totals(self) -> str:
        if self.stars:
            return neb_report.neb_totals(self.stars, self.coverage)
        return str(self.no_stars or "Neighbours are checked in one night or one table.")

    def as_data(self) -> dict[str, Any]:
        return {
            "prediction": self.result.prediction and self.result.prediction.as_data(),
            "detected": self.result.detected,
            "tests": [test.as_data() for test in self.tests],
            "neighbours": list(map(neb_report.star_as_data, self.neighbours)),
            "suspects": [f"C{number}" for number in self.suspects],
        }

    def text(self) -> str:
        rows = [neb_report.BRIEF_HEADINGS, *map(neb_report.brief_row, self.neighbours)]
        parts = [[self.result.verdict], [test.line for test in self.tests]]
        parts.append([*(aligned(rows) if self.neighbours else ()), self.totals])
        return "\n\n".join(map("\n".join, parts))


def vet_result(result: Result) -> VettingReport:
    """Vet a campaign, which has no one field of stars."""
    return VettingReport(result, vetting_tests(result.fit))


def vet_analysis(
    analysis: Analysis,
    measure: bool = False,
    pixel_scale: float | None = None,
    progress: Progress = silently,
) -> VettingReport:
    """Vet a night or a table. `measure` has the stars within 2.5' looked up and measured."""
    state, details = analysis.state, load_details(analysis.path)
    if state.choices.fit.period is None:
        raise InputError(
            "Vetting needs a prediction.",
            "Give {}, or {} and {}.",
            ("--planet", "--period", "--epoch"),
        )
    result = fit_result(state)
    tests = vetting_tests(result.fit, state, other_bands_of(analysis.night, state.target))
    details = set_path(details, "observation.neighbours", measure)
    if pixel_scale:
        details = set_path(details, "observation.pixel_scale", pixel_scale)
    subject = Subject(analysis.path, state, details, analysis.night, progress)
    measured = neb_check.with_neighbours(subject)
    try:
        cleaned, stars, coverage = neb_check.check(measured, solve=measure)
    except InputError as error:
        return VettingReport(result, tests, no_stars=error)
    suspects = tuple(sorted(set(measured.state.comparisons) - set(cleaned.state.comparisons)))
    return VettingReport(
        result, tests, stars, None, subject.window, suspects, tuple(subject.findings), coverage
    )
