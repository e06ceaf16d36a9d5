"""What a paper is made from: a result of one night or many, and what is said about it."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from nightcurve.engine.analysis.analysis import STALE
from nightcurve.engine.analysis.campaign import Campaign
from nightcurve.engine.analysis.timings import Timings
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, caveat_lines, caveats_in_words
from nightcurve.engine.common.text import plain
from nightcurve.engine.formats.settings import ReportSettings
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.transit.ephemeris_fit import Ephemeris
from nightcurve.engine.transit.fitting import fit_transit
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.settings import Parameter
from nightcurve.engine.transit.visits import Visit

_LINE = 60  # characters across a journal's column


def picture_caveats(findings: Sequence[Finding]) -> str:
    """Return what makes a picture probably wrong or out of date, since it travels alone."""
    grave = (each for each in findings if each.level == "blocker" or each.code == STALE.code)
    return "\n".join(textwrap.wrap(plain(caveats_in_words(grave, 3 * _LINE)), _LINE))


@dataclass(frozen=True, eq=False)
class Paper:
    result: Result
    settings: ReportSettings
    name: str = ""  # the title, unless the settings have one
    source: str = ""  # the file or the folder that it is from
    campaign: Campaign = field(default_factory=Campaign)  # for its published times and O-C choices

    @property
    def title(self) -> str:
        named = self.settings.observation.planet or self.result.planet.name
        return self.settings.figure.titled(self.name or named)

    @property
    def caveats(self) -> str:
        return picture_caveats(self.result.findings)

    def caveat_lines(self) -> list[str]:
        return caveat_lines(self.result.findings)

    @property
    def observatory(self) -> str:
        """The observer's own, which stands for the telescope of a curve that names none."""
        alone = len(self.result.fit.datasets) == 1
        return self.settings.observer.observatory if alone else ""

    def telescope(self, visit: Visit) -> str:
        return self.result.fit.datasets[visit.dataset].curve.telescope or self.observatory

    def detected(self, what: str) -> Result:
        if not self.result.detected:
            raise InputError(f"There are no {what}. {self.result.verdict}.")
        return self.result

    @cached_property
    def mid_times(self) -> list[tuple[int, float, float]]:
        """Each transit's cycle, mid-time and error. Several are fitted again, with free times."""
        result, fit = self.result, self.result.fit
        if len(fit.timing_weights) < 2:
            return [(0, result.value("tc"), result.error("tc"))]
        if not fit.problem.own_times:
            joint = replace(fit.problem.joint, free_times=True)
            try:
                freed = fit_transit(fit.curves, replace(fit.settings, tc=Parameter()), joint)
            except InputError:  # no transit is clear enough by itself
                return []
            result = Result(freed, result.curves)
        tc, period = self.result.value("tc"), self.result.value("period")
        return [(round((t["tc"] - tc) / period), t["tc"], t["tc_err"]) for t in result.mid_times()]

    @cached_property
    def ephemeris(self) -> Ephemeris | None:
        """That of the O-C view, if the mid-times are free or published ones were added.

        Two times lie on any line, so it takes three.
        """
        campaign, result = self.campaign, self.result
        if not (result.detected and (result.fit.problem.own_times or campaign.timings)):
            return None
        timings = Timings(period=result.value("period"))
        timed = [(time, error) for _, time, error in self.mid_times if error > 0]
        timings.add_measured(timed, result.time_scale)
        for path in campaign.timings:
            timings.add(Path(path))
        enough = len(timings.rows) > 2
        return timings.ephemeris(campaign.quadratic, campaign.clip) if enough else None

    def points(self) -> Table:
        """Return the data behind the figure: a row for each point that was fitted."""
        fit = self.result.fit
        rows, counts = fit.rows, [len(visit.time) for visit in fit.visits]
        curves = [fit.datasets[visit.dataset].curve for visit in fit.visits]
        return {
            "time": fit.time[rows],
            "hours": 24 * fit.since(fit.time[rows]),
            "flux": fit.normalised[rows],
            "flux_err": fit.error[rows],
            "detrended": fit.detrended[rows],
            "model": fit.transit[rows],
            "residual": fit.residuals[rows],
            "time_scale": np.repeat([curve.scale for curve in curves], counts),
            "date": np.repeat([visit.date for visit in fit.visits], counts),
            "telescope": np.repeat([self.telescope(visit) for visit in fit.visits], counts),
            "band": np.repeat([visit.band for visit in fit.visits], counts),
            "dataset": np.repeat([curve.name for curve in curves], counts),
        }
