"""The one result of a fit: what every screen, command, figure and report states."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed, worst_first
from nightcurve.engine.common.formatting import counted, with_error, with_sides
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.lightcurve.star_checks import TARGET_ABSENT, TARGET_FADES
from nightcurve.engine.lightcurve.time_columns import UNSTATED, scale_in_words
from nightcurve.engine.sky.target import Target
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.dataset_checks import check_datasets
from nightcurve.engine.transit.derived import TimingOffset, band_key, time_key, timing
from nightcurve.engine.transit.ephemeris_fit import fit_ephemeris
from nightcurve.engine.transit.expected_transit import planet_in
from nightcurve.engine.transit.fit_checks import check_fit
from nightcurve.engine.transit.fitting import fit_transit
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.limb_darkening import band_limb_parameters
from nightcurve.engine.transit.mcmc import CONVERGED_LENGTH, Posterior
from nightcurve.engine.transit.plausibility import check_plausible
from nightcurve.engine.transit.robustness import (
    DIP_ON_ONE_SPOT,
    FOLLOWS_CLOUD,
    check_cloud,
    check_night,
)
from nightcurve.engine.transit.settings import FitSettings, Parameter
from nightcurve.engine.transit.uncertainties import UNKNOWN, Interval
from nightcurve.engine.transit.verdict import TransitVerdict

MCMC_STALE = FindingKind(
    "mcmc-stale",
    "warning",
    "The data or the settings have changed since the MCMC, so the errors are the covariance's.",
    "Run it again ({}).",
    ("--mcmc",),
)
MCMC_SHORT = FindingKind(
    "mcmc-short", "warning", "The MCMC has not converged.", "Add priors, or allow more steps."
)
EPOCH_SCALE = FindingKind("epoch-scale", "warning", "An O-C needs times in BJD_TDB.")

# The label, the factor from the engine's unit and the unit shown.
DERIVED_LABELS = {
    "depth_ppt": ("Depth", 1, "ppt"),
    "t14": ("T14", 24, "h"),
    "t23": ("T23", 24, "h"),
    "tau": ("tau", 1440, "min"),
    "density": ("Density", 1, "g/cm³"),
    "planet_radius": ("Rp", 1, "RJup"),
}
UNITS = {"inclination": ("", 1, "deg"), "period": ("", 1, "d"), **DERIVED_LABELS}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fit with its uncertainties and its findings.

    With a `posterior`, each value is its median and each interval runs from the 16th to the 84th
    percentile. Without one they are the best fit's and the covariance's.
    """

    fit: TransitFit
    curves: tuple[LightCurve, ...]  # those that were fitted, with all that is known of them
    posterior: Posterior | None = None
    stale_chain: bool = False  # whether there is an MCMC of other data or settings
    of_sources: tuple[Finding, ...] = ()  # on the curves as a set

    def _is_sampled(self, name: str) -> bool:
        return bool(self.posterior and name in self.posterior.samples and self.fit.errors[name] > 0)

    @cached_property
    def _timed_period(self) -> tuple[float, float] | None:
        """The period and its error from free mid-times. The fit's own only counts their cycles."""
        if len(self.fit.problem.own_times) < 2:
            return None
        import pandas as pd

        rows = [(each["tc"], each["tc_err"], "") for each in self.mid_times() if each["tc_err"] > 0]
        if len(rows) < 2:
            return None
        times = pd.DataFrame(rows, columns=["time", "error", "source"])
        return fit_ephemeris(times, self.fit.period).line.value(1)

    def value(self, name: str) -> float:
        if name == "period" and self._timed_period:
            return self._timed_period[0]
        if self.posterior and self._is_sampled(name):
            return self.posterior.interval(name)[1]
        return self.fit.values[name]

    def interval(self, name: str) -> Interval:
        if not math.isfinite(self.value(name)):
            return UNKNOWN
        if name == "period" and self._timed_period:
            return Interval(*[self._timed_period[1]] * 3)
        if self.posterior and self._is_sampled(name):
            return self.posterior.sides(name)
        return self.fit.intervals[name]

    def error(self, name: str) -> float:
        """Return one sigma; NaN for what is held or unknown."""
        return self.interval(name).error

    def text(self, name: str, width: int = 99) -> str:
        """Return the value and error, with both sides if it is lopsided and `width` allows."""
        _, factor, unit = UNITS.get(name, ("", 1, ""))
        value, sides = self.value(name) * factor, [side * factor for side in self.interval(name)]
        shown = with_sides(value, *sides)
        if len(f"{shown} {unit}".strip()) > width:
            shown = with_error(value, sides[0])
        if name == "period" and math.isfinite(value) and not sides[0] > 0:
            shown = f"{value:.10g}"
        return shown if shown == "-" else f"{shown} {unit}".strip()

    def coefficient(self, name: str) -> tuple[float, float]:
        """Return a regressor's coefficient and its error."""
        return self.fit.coefficients[name], self.fit.coefficient_errors[name]

    @property
    def time_scale(self) -> str:
        scales = {curve.scale for curve in self.curves}
        return scales.pop() if len(scales) == 1 else "mixed"

    @property
    def scale_name(self) -> str:
        """The time scale as a reader sees it."""
        return scale_in_words(self.time_scale)

    @property
    def planet(self) -> Target:
        """The catalogue's entry, which is blank for a planet that is not known."""
        return planet_in(self.curves, self.fit.settings)

    @property
    def timing(self) -> TimingOffset | None:
        """O-C, if there is an ephemeris and the times are on its scale."""
        return self.assumed_timing if self.time_scale == "BJD_TDB" else None

    @property
    def assumed_timing(self) -> TimingOffset | None:
        """O-C for programs, which also get it of times that state no scale, taken as BJD_TDB."""
        if self.time_scale not in ("BJD_TDB", UNSTATED):
            return None
        return timing(self.value("tc"), self.error("tc"), self.fit.settings, self.fit.prediction)

    def limb_source(self, band: str | None = None) -> str:
        """Return where the limb darkening of a band, or of the first, is from."""
        band = self.fit.problem.bands[0] if band is None else band
        return band_limb_parameters(self.fit.settings, band)[2]

    def mid_times(self) -> list[dict[str, Any]]:
        """Return the mid-times of the transits that have their own. Cycles count from Tc."""
        return [
            {"cycle": cycle - self.fit.cycle, "tc": self.value(key), "tc_err": self.error(key)}
            for cycle in self.fit.problem.own_times
            for key in [time_key(cycle)]
        ]

    @cached_property
    def chromaticity(self) -> float:
        """The chance that one Rp/R* for all bands would scatter as much; NaN if they have one."""
        keys = [band_key("rp_rs", band) for band in self.fit.problem.bands]
        if not (self.fit.problem.joint.depth_by_band and len(keys) > 1 and self.error(keys[0]) > 0):
            return math.nan
        from scipy.special import chdtrc

        samples = self.posterior.samples if self.posterior else self.fit.drawn
        spread = np.atleast_2d(np.cov(np.diff([samples[key] for key in keys], axis=0)))
        steps = np.diff([self.value(key) for key in keys])
        return float(chdtrc(len(steps), steps @ np.linalg.pinv(spread) @ steps))

    # The verdict

    @cached_property
    def findings(self) -> list[Finding]:
        """Those of the fit, and all that its curves came with; worst first."""
        fit, curves = self.fit, self.curves
        of_points = _gathered([(each.curve.name, each.findings) for each in fit.datasets])
        if len(curves) == 1:
            of_nights = [*check_night(curves[0], fit), *curves[0].findings]
        else:
            own = [(c.name, (*_check_alone(c, fit.settings), *c.findings)) for c in curves]
            of_nights = _gathered(own)
            codes = {found.code for found in of_nights}
            of_nights += [found for found in check_cloud(curves, fit) if found.code not in codes]
        findings = [*of_points, *check_fit(fit), *check_datasets(fit)]
        findings += [*check_plausible(fit, self.planet), *of_nights, *self.of_sources]
        return worst_first([*findings, *self._check_errors()])

    def _check_errors(self) -> Iterator[Finding]:
        if (self.fit.settings.epoch or self.fit.prediction) and self.time_scale != "BJD_TDB":
            said = f"No O-C can be trusted until these times ({self.scale_name}) are BJD_TDB."
            yield EPOCH_SCALE(said)
        if self.stale_chain:
            yield MCMC_STALE(
                "The MCMC was of other data or settings, so these errors come from the covariance."
            )
        if self.posterior and not self.posterior.converged:
            yield MCMC_SHORT(
                f"The MCMC has not converged: it is shorter than {CONVERGED_LENGTH} "
                "autocorrelation times."
            )

    @property
    def blockers(self) -> list[str]:
        return list(dict.fromkeys(each.code for each in self.findings if each.level == "blocker"))

    @property
    def detected(self) -> bool:
        """Whether the dip is significant, and no cloud, dust or lost target made it."""
        unreal = (FOLLOWS_CLOUD, DIP_ON_ONE_SPOT, TARGET_ABSENT, TARGET_FADES)
        return self.fit.detected and not any(kind.code in self.blockers for kind in unreal)

    @cached_property
    def prediction(self) -> TransitVerdict | None:
        """The verdict on the prediction. One that was seen quotes the result's own Tc and depth.

        That is so unless they were held, since what is compared must have no prior.
        """
        found, tc = self.fit.verdict, self.fit.settings.tc
        if not (found and found.seen):
            return found
        if not self.detected:
            reason = f"the dip may not be the star's own ({listed(self.blockers)})"
            return replace(
                found, answer="inconclusive", reason=reason, tc=math.nan, tc_err=math.nan
            )
        size = self.fit.settings.rp_rs
        if (
            not (size.lock or size.width or self.fit.problem.assumed)
            and self.error("depth_ppt") > 0
        ):
            found = replace(found, fitted_depth=(self.value("depth_ppt"), self.error("depth_ppt")))
        if tc.lock or tc.width or not self.error("tc") > 0:
            return found
        predicted = found.prediction.mid_time(self.value("tc"))
        return replace(found, tc=self.value("tc"), tc_err=self.error("tc"), predicted=predicted)

    @property
    def verdict(self) -> str:
        """One line: on the prediction if there is one, and else on the blind search."""
        if (found := self.prediction) is None:
            return self.search
        if found.seen and self.blockers:
            return f"Seen, but probably wrong ({listed(self.blockers)}): {found.detail}"
        if self.detected and not found.seen:
            dip = f"a dip of {self.value('depth_ppt'):.1f} ppt is found at {self.value('tc'):.4f}"
            return f"{found.word}, but {dip}: {found.detail}"
        return f"{found.word}: {found.detail}"

    @property
    def search(self) -> str:
        """What the blind search makes of the fitted dip."""
        found, transits = self.fit.significance, len(self.fit.timing_weights)
        chance = "< 1e-6" if found.false_alarm < 1e-6 else f"{found.false_alarm:.1g}"
        word = "Transit detected" if self.fit.detected else "No transit detected"
        if FOLLOWS_CLOUD.code in self.blockers or (self.fit.detected and self.blockers):
            word = f"Dip found, but probably wrong ({listed(self.blockers)})"
        several = f" in {counted(transits, 'transit')}" if transits > 1 else ""
        return f"{word}: S/N {found.snr:.1f}{several}, false-alarm chance {chance}"

    # In words

    @property
    def statistics(self) -> str:
        fit = self.fit.accepted
        return (
            f"RMS {fit.rms_ppt:.2f} ppt  χ² {fit.chi2:.1f}  dof {fit.dof}  "
            f"χ²/dof {fit.chi2 / fit.dof:.2f}  BIC {fit.bic:.1f}  n {fit.n}"
        )

    @property
    def brief_statistics(self) -> str:
        fit = self.fit.accepted
        reduced = fit.chi2 / fit.dof
        return f"RMS {fit.rms_ppt:.2f} ppt  χ²/dof {reduced:.2f}  BIC {fit.bic:.1f}  n {fit.n}"

    @property
    def method(self) -> str:
        """Where the uncertainties come from."""
        fit = self.fit
        red = (
            f", ×{fit.significance.red_factor:.1f} for red noise" if fit.settings.red_noise else ""
        )
        if self.posterior is None:
            return f"covariance, ×{math.sqrt(fit.chi2 / fit.dof):.2f} for scatter{red}"
        return self.posterior.method

    @property
    def method_name(self) -> str:
        if self.posterior is None:
            return "covariance; MCMC stale" if self.stale_chain else "covariance"
        return "MCMC" if self.posterior.converged else "MCMC, NOT converged"

    @property
    def widening(self) -> str:
        """What the check on the field stars did to the uncertainties."""
        stars, depth, timing = self.fit.field_check
        if stars:
            return f"checked on {stars}: errors ×{depth:.2f} for the depth and ×{timing:.2f} for Tc"
        why = "too few" if self.fit.settings.red_noise else "not used"
        return f"{why}, so the errors are the noise model's"

    @property
    def widening_brief(self) -> str:
        stars, depth, timing = self.fit.field_check
        return f"depth ×{depth:.1f}, Tc ×{timing:.1f}" if stars else "no field stars"

    def derived_rows(self, brief: bool = False) -> list[tuple[str, str]]:
        """Label and text of each value that follows from the parameters and is known."""
        texts = {label: self.text(name) for name, (label, _, _) in DERIVED_LABELS.items()}
        star = self.fit.settings.star
        if (host := describe_host(star)) and not brief:
            radius = with_error(host.radius, host.radius_error)
            unstated = "" if host.radius_error else ", without an error"
            texts["Rp"] += f" (R* {radius}, {host.radius_source}{unstated})"
        rows = [
            ("Rp est." if label == "Rp" and brief and not star.radius else label, text)
            for label, text in texts.items()
            if text != "-"
        ]
        if found := self.timing:
            minutes = with_error(found.minutes, found.error_minutes)
            rows.append(("O-C", f"{minutes} min" + ("" if brief else f" at epoch {found.cycle}")))
        return rows


@functools.lru_cache(maxsize=256)
def _check_alone(curve: LightCurve, settings: FitSettings) -> tuple[Finding, ...]:
    """Return what a night's own fit would be told by its stars.

    That does not wash out in company.
    """
    if curve.stars is None or not len(curve.stars.comparisons):
        return ()
    try:
        alone = fit_transit([curve], replace(settings, baseline=Parameter(), coefficients=()))
    except InputError:
        return ()
    return tuple(check_night(curve, alone))


def _gathered(named: Sequence[tuple[str, Sequence[Finding]]]) -> list[Finding]:
    """Return the findings of several sources, with their names.

    One that several share is given once.
    """
    if len(named) == 1:
        return list(named[0][1])
    holders: dict[Finding, list[str]] = {}
    for name, findings in named:
        for found in findings:
            holders.setdefault(replace(found, frames=(), stars=()), []).append(name)
    return [
        replace(found, evidence=f"{who}: {found.evidence}")
        for found, names in holders.items()
        for who in ["Every member" if len(names) == len(named) else listed(names, 2)]
    ]
