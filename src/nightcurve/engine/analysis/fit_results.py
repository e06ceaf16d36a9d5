"""A state's fit as numbers and as text, for the commands and the screens alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from nightcurve.engine.analysis.fit_checks import DIP_ON_ONE_SPOT, FOLLOWS_CLOUD, check_fit
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored_chain import StoredChain
from nightcurve.engine.common.findings import Finding, FindingKind, listed, worst_first
from nightcurve.engine.common.formatting import aligned, with_error, with_interval
from nightcurve.engine.lightcurve.star_checks import TARGET_ABSENT, TARGET_FADES
from nightcurve.engine.transit.assessment import Assessment, assess
from nightcurve.engine.transit.derived import timing
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.limb_darkening import limb_parameters
from nightcurve.engine.transit.mcmc import CONVERGED_LENGTH, Posterior
from nightcurve.engine.transit.plausibility import check_plausible
from nightcurve.engine.transit.settings import PARAMETERS

_LOPSIDED = 1.5  # the ratio of an interval's two sides from which both are shown

MCMC_STALE = FindingKind(
    "mcmc-stale",
    "warning",
    "The data or the settings have changed since the MCMC, so the errors are the covariance's.",
    "Run it again ({}).",
    ("--mcmc",),
)

# The label, the factor from the engine's unit and the unit shown.
DERIVED_LABELS = {
    "depth_ppt": ("Depth", 1, "ppt"),
    "t14": ("T14", 24, "h"),
    "t23": ("T23", 24, "h"),
    "tau": ("tau", 1440, "min"),
    "density": ("Density", 1, "g/cm³"),
    "planet_radius": ("Rp", 1, "RJup"),
}

EPOCH_SCALE = FindingKind("epoch-scale", "warning", "O-C compares two time scales.")
MCMC_SHORT = FindingKind("mcmc-short", "warning", "The MCMC has not converged.")


@dataclass(frozen=True, eq=False)
class Result:
    """A fit with its uncertainties: from `posterior` where there is one, else the covariance."""

    state: State
    fit: TransitFit
    assessment: Assessment
    posterior: Posterior | None = None

    def value(self, name: str) -> float:
        return (self.fit.values | self.assessment.derived)[name]

    def error(self, name: str) -> float:
        error = self.assessment.errors[name]
        if self.posterior and math.isfinite(error):
            error = self.posterior.error(name)
        return error if error > 0 and math.isfinite(self.value(name)) else math.nan

    def reach(self, name: str) -> tuple[float, float]:
        """How far the one-sigma interval goes above the value, and below it."""
        error, value = self.error(name), self.value(name)
        if not (self.posterior and error > 0):
            return error, error
        low, _, high = self.posterior.interval(name)
        return max(high - value, 0.0), max(value - low, 0.0)

    def text(self, name: str, width: int = 99) -> str:
        """With both sides of a lopsided interval, if there is the `width` for them."""
        _, factor, unit = DERIVED_LABELS.get(name, ("", 1, "deg" if name == "inclination" else ""))
        value, (above, below) = self.value(name) * factor, self.reach(name)
        shown = with_error(value, self.error(name) * factor)
        if max(above, below) > _LOPSIDED * min(above, below):
            both = with_interval(value, above * factor, below * factor)
            shown = both if len(f"{both} {unit}".strip()) <= width else shown
        return shown if shown == "-" else f"{shown} {unit}".strip()

    def coefficient(self, name: str) -> tuple[float, float]:
        """A regressor's coefficient and its error."""
        return self.fit.coefficients[name], self.assessment.coefficient_errors[name]

    @property
    def verdict(self) -> str:
        found = self.assessment
        chance = "< 1e-6" if found.false_alarm < 1e-6 else f"{found.false_alarm:.1g}"
        word = "Transit detected" if found.detected else "No transit detected"
        if found.detected and self.blockers:
            word = f"Dip found, but probably wrong ({listed(self.blockers)})"
        return f"{word}: S/N {found.snr:.1f}, false-alarm chance {chance}"

    @property
    def statistics(self) -> str:
        fit = self.fit
        return (
            f"RMS {fit.rms_ppt:.2f} ppt  χ² {fit.chi2:.1f}  dof {fit.dof}  "
            f"χ²/dof {fit.chi2 / fit.dof:.2f}  BIC {fit.bic:.1f}  n {fit.n}"
        )

    @property
    def method(self) -> str:
        """Where the uncertainties come from."""
        scale = math.sqrt(self.fit.chi2 / self.fit.dof)
        red = f", ×{self.assessment.red_factor:.1f} for red noise" * self.fit.settings.red_noise
        if self.posterior is None:
            return f"covariance, ×{scale:.2f} for scatter{red}"
        return self.posterior.method

    @property
    def widening(self) -> str:
        """What the check on the field stars did to the uncertainties."""
        wider = self.assessment.widening
        factors = f"errors ×{wider.depth:.2f} for the depth and ×{wider.timing:.2f} for Tc"
        if wider.stars:
            return f"checked on {wider.stars}, with the other regressors: {factors}"
        why = "too few" if self.fit.settings.red_noise else "not used"
        alone = f"{why}, so the errors are the noise model's"
        return (
            f"{alone}; other regressors make them ×{wider.depth:.2f} for the depth, "
            f"×{wider.timing:.2f} for Tc"
            if max(wider.depth, wider.timing) > 1.02
            else alone
        )

    @property
    def widening_brief(self) -> str:
        wider = self.assessment.widening
        factors = f"depth ×{wider.depth:.1f}, Tc ×{wider.timing:.1f}"
        return factors if wider.stars or max(wider.depth, wider.timing) > 1.05 else "no field stars"

    @property
    def method_name(self) -> str:
        if self.posterior is None:
            return "covariance; MCMC stale" if self.state.chain else "covariance"
        return "MCMC" if self.posterior.converged else "MCMC, NOT converged"

    def derived_rows(self, brief: bool = False) -> list[tuple[str, str]]:
        """Label and text of each value that follows from the parameters and is known."""
        texts = {label: self.text(name) for name, (label, _, _) in DERIVED_LABELS.items()}
        host = describe_host(self.fit.settings.star)
        if host and not self.fit.settings.star.radius:
            texts["Rp"] += "" if brief else f" (R* {host.radius:.2f}, {host.radius_source})"
        estimated = brief and not self.fit.settings.star.radius
        rows = [
            ("Rp est." if label == "Rp" and estimated else label, text)
            for label, text in texts.items()
            if text != "-"
        ]
        if found := timing(self.value("tc"), self.error("tc"), self.fit.settings):
            minutes = with_error(found.minutes, found.error_minutes)
            rows.append(("O-C", f"{minutes} min" + ("" if brief else f" at epoch {found.cycle}")))
        return rows

    @property
    def blockers(self) -> list[str]:
        return list(dict.fromkeys(each.code for each in self.findings if each.level == "blocker"))

    @property
    def detected(self) -> bool:
        """Whether the dip is significant, and no cloud, dust or lost target made it."""
        unreal = (FOLLOWS_CLOUD, DIP_ON_ONE_SPOT, TARGET_ABSENT, TARGET_FADES)
        return self.assessment.detected and not any(kind.code in self.blockers for kind in unreal)

    @cached_property
    def findings(self) -> list[Finding]:
        state, fit, assessment = self.state, self.fit, self.assessment
        findings = [*assessment.findings, *check_fit(state, fit, assessment)]
        findings += [*check_plausible(fit, assessment, state.measurements.planet), *state.findings]
        if self.fit.settings.epoch and self.state.time_scale != "BJD_TDB":
            findings.append(
                EPOCH_SCALE(
                    f"O-C compares {self.state.time_scale} with a BJD_TDB epoch: do not use it."
                )
            )
        return worst_first([*findings, *check_chain(state.chain, self.posterior)])


def check_chain(stored: StoredChain | None, posterior: Posterior | None) -> Iterator[Finding]:
    """`posterior` is the stored chain's, if that is of the fit in hand."""
    if stored and not posterior:
        yield MCMC_STALE(
            "The MCMC was of other data or settings, so these errors come from the covariance."
        )
    if posterior and not posterior.converged:
        yield MCMC_SHORT(
            f"The MCMC has not converged: it is shorter than {CONVERGED_LENGTH} autocorrelation "
            "times. Add priors, or allow more steps."
        )


def fit_result(state: State) -> Result:
    """The one result of a state: every screen, figure and report takes its numbers from here."""
    fit, chain = state.fit(), state.chain
    found = assess(fit)
    posterior = chain.posterior.widened(found.widening) if chain and chain.is_of(fit) else None
    return Result(state, fit, found, posterior)


class Summary(NamedTuple):
    data: dict[str, Any]
    text: str
    findings: list[Finding]


def fit_summary(state: State) -> Summary:
    """What the `fit` command prints."""
    result = fit_result(state)
    return Summary(_data(result), _text(result), result.findings)


def _data(result: Result) -> dict[str, Any]:
    state, fit, found, chain = result.state, result.fit, result.assessment, result.posterior
    data: dict[str, Any] = {}
    for name in ("tc", *PARAMETERS, *DERIVED_LABELS):
        data |= {name: result.value(name), f"{name}_err": result.error(name)}
        data[f"{name}_err_plus"], data[f"{name}_err_minus"] = result.reach(name)
    offset = timing(result.value("tc"), result.error("tc"), fit.settings)
    return data | {
        "time_scale": state.time_scale,
        "period": fit.settings.period,
        "rms_ppt": fit.rms_ppt,
        "chi2": fit.chi2,
        "dof": fit.dof,
        "bic": fit.bic,
        "n": fit.n,
        "detected": result.detected,
        "snr": found.snr,
        "false_alarm": found.false_alarm,
        "red_noise_factor": found.red_factor,
        "depth_widening": found.widening.depth,
        "tc_widening": found.widening.timing,
        "field_stars": found.widening.stars,
        "converged": fit.converged,
        "cycle": offset and offset.cycle,
        "o_minus_c_minutes": offset and offset.minutes,
        "o_minus_c_minutes_err": offset and offset.error_minutes,
        "column": state.flux_column,
        "radius": state.radius,
        "comparisons": [f"C{number}" for number in state.comparisons],
        "detrend": list(fit.coefficients),
        "coefficients": fit.coefficients,
        "coefficients_err": found.coefficient_errors,
        "limb_darkening": limb_parameters(fit.settings)[2],
        "mcmc": chain and chain.as_data(),
        "period_err": None,
        "dilution": fit.settings.dilution,
    }


def _text(result: Result) -> str:
    state, fit = result.state, result.fit
    rows = [("Tc", f"{result.text('tc')} {state.time_scale}{_held(fit, 'tc')}")]
    rows += [(PARAMETERS[n], result.text(n) + _held(fit, n)) for n in PARAMETERS if n != "tc"]
    rows.append(("Limb darkening", limb_parameters(fit.settings)[2]))
    rows += result.derived_rows()
    rows += [(n, f"{with_error(*result.coefficient(n))} per unit") for n in fit.coefficients]
    curve = [state.flux_column]
    curve += [f"radius {state.radius:g} px"] if state.radius else []
    curve += [f"comparisons: {len(state.comparisons)}"] if state.comparisons else []
    curve += [f"dilution {fit.settings.dilution:.3g}"] if fit.settings.dilution else []
    rows += [
        ("Curve", ", ".join(curve)),
        ("Uncertainties", result.method),
        ("Field stars", result.widening),
    ]
    return "\n".join([result.verdict, "", *aligned(rows), "", result.statistics])


def _held(fit: TransitFit, name: str) -> str:
    parameter = fit.problem.parameters[name]
    if parameter.prior:
        centre, width = parameter.prior
        centre += fit.problem.origin if name == "tc" else 0
        return f"  (prior {with_error(centre, width)})"
    return "  (locked)" if parameter.lock else ""


def all_findings(state: State) -> list[Finding]:
    """Those of the data and, once there is a period, of the fit; worst first."""
    return fit_result(state).findings if state.shown_fit() else worst_first(state.findings)
