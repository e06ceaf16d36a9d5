"""A result as numbers and as text, for the commands and the screens alike."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.stored_chain import result_of
from nightcurve.engine.common.findings import Finding, worst_first
from nightcurve.engine.common.formatting import aligned, with_error
from nightcurve.engine.transit.derived import band_key
from nightcurve.engine.transit.result import DERIVED_LABELS, Result
from nightcurve.engine.transit.settings import PARAMETERS

DATASET_HEADINGS = ("Dataset", "Band", "Points", "RMS, ppt", "With")


class Summary(NamedTuple):
    data: dict[str, Any]
    text: str
    findings: list[Finding]


@functools.lru_cache(maxsize=4)
def fit_result(state: State) -> Result:
    """Return the result of a night or a table, as its choices have it."""
    return result_of(state.fit(), [state.light_curve], state.chain)


def all_findings(state: State) -> list[Finding]:
    """Return those of the data and, once there is a period, of the fit; worst first."""
    return fit_result(state).findings if state.shown_fit() else worst_first(state.findings)


def fit_summary(state: State) -> Summary:
    return summary_of(fit_result(state))


def summary_of(result: Result) -> Summary:
    """Return what the `fit` command prints. One source and several give the same keys."""
    return Summary(result_data(result), result_text(result), result.findings)


def result_data(result: Result) -> dict[str, Any]:
    fit, first, offset = result.fit, result.curves[0], result.assumed_timing
    alone = len(result.curves) == 1
    data: dict[str, Any] = {}
    for name in ("tc", *PARAMETERS, *DERIVED_LABELS, "period"):
        error, above, below = result.interval(name)
        data |= {name: result.value(name), f"{name}_err": error}
        data |= {f"{name}_err_plus": above, f"{name}_err_minus": below}
    bands = [
        {"band": band or None}
        | {
            key: value
            for name in ("rp_rs", "u1", "u2")
            for own in [band_key(name, band)]
            for key, value in ((name, result.value(own)), (f"{name}_err", result.error(own)))
        }
        for band in fit.problem.bands
    ]
    return data | {
        "period": data["period"] if fit.settings.period else None,
        "period_err": data["period_err"] if data["period_err"] > 0 else None,
        "time_scale": result.time_scale,
        "rms_ppt": fit.rms_ppt,
        "chi2": fit.chi2,
        "dof": fit.dof,
        "bic": fit.bic,
        "n": fit.n,
        "detected": result.detected,
        "prediction": result.prediction and result.prediction.as_data(),
        "snr": fit.significance.snr,
        "false_alarm": fit.significance.false_alarm,
        "red_noise_factor": fit.significance.red_factor,
        "depth_widening": fit.field_check.depth,
        "tc_widening": fit.field_check.timing,
        "field_stars": fit.field_check.stars,
        "converged": fit.converged,
        "cycle": offset and offset.cycle,
        "o_minus_c_minutes": offset and offset.minutes,
        "o_minus_c_minutes_err": offset and offset.error_minutes,
        "column": first.column if alone else None,
        "radius": first.radius if alone else None,
        "comparisons": [f"C{number}" for number in first.comparisons if alone],
        "detrend": fit.regressors,
        "coefficients": fit.coefficients,
        "coefficients_err": fit.coefficient_errors,
        "limb_darkening": result.limb_source(),
        "mcmc": result.posterior and result.posterior.as_data(),
        "dilution": fit.datasets[0].dilution,
        "datasets": [dataset_data(result, at) for at in range(len(fit.datasets))],
        "bands": bands,
        "same_depth_chance": result.chromaticity if math.isfinite(result.chromaticity) else None,
        "mid_times": result.mid_times(),
        "changes": [],
        "held_out_rms_ppt": None,
    }


def dataset_data(result: Result, at: int) -> dict[str, Any]:
    fit, dataset = result.fit, result.fit.datasets[at]
    curve, rows = dataset.curve, dataset.rows[result.fit.used[dataset.rows]]
    noises = [own.noise for own in fit.visit_fits if own.visit.dataset == at]
    return {
        "source": curve.path or curve.name,
        "name": curve.name,
        "band": curve.band or None,
        "n": len(rows),
        "rms_ppt": 1000 * float(np.sqrt(np.mean(fit.residuals[rows] ** 2))),
        "detrend": list(curve.regressors),
        "dilution": dataset.dilution,
        "exposure": dataset.exposure,
        "widening": max((noise.check.depth for noise in noises), default=1.0),
        "time_scale": curve.scale,
    }


def dataset_row(result: Result, at: int) -> tuple[str, ...]:
    """Return the cells under `DATASET_HEADINGS`."""
    data = dataset_data(result, at)
    terms = [*data["detrend"], *([f"{data['exposure']:.4g} s"] if data["exposure"] else [])]
    terms += [f"dilution {data['dilution']:.3g}"] if data["dilution"] else []
    terms += [f"errors ×{data['widening']:.1f}"] if data["widening"] > 1.05 else []
    cells = (data["band"] or "?", f"{data['n']:6}", f"{data['rms_ppt']:8.2f}", ", ".join(terms))
    return (data["name"], *cells)


def band_rows(result: Result, brief: bool = False) -> list[tuple[str, str]]:
    """Return each band's Rp/R*, where they have their own, and whether those agree."""
    if not math.isfinite(result.chromaticity):
        return []
    keys = [band_key("rp_rs", band) for band in result.fit.problem.bands]
    rows = [(key.replace("rp_rs", "Rp/R*"), result.text(key)) for key in keys]
    return [*rows, ("Same?" if brief else "Same in all bands", f"chance {result.chromaticity:.2g}")]


def result_text(result: Result) -> str:
    fit, bands = result.fit, result.fit.problem.bands
    lone, own_limbs = len(fit.visits) == 1, len(bands) > 1
    hidden = {"tc", *([] if lone else ["baseline"]), *(["u1", "u2"] if own_limbs else [])}
    rows = [("Period", result.text("period"))] if not lone else []
    rows += [("Tc", f"{result.text('tc')} {result.scale_name}{_held(result, 'tc')}")]
    rows += band_rows(result)
    hidden |= {"rp_rs"} if band_rows(result) else set()
    rows += [
        (PARAMETERS[n], result.text(n) + _held(result, n)) for n in PARAMETERS if n not in hidden
    ]
    rows += [
        (f"u1, u2 {band or '?'}", ", ".join(result.text(band_key(n, band)) for n in ("u1", "u2")))
        for band in bands * own_limbs
    ]
    rows += [("Limb darkening", each) for each in dict.fromkeys(map(result.limb_source, bands))]
    rows += result.derived_rows()
    rows += [
        (n, f"{with_error(*result.coefficient(n))} per unit") for n in fit.coefficients if lone
    ]
    rows += [("Curve", _curve(result))] if len(fit.datasets) == 1 else []
    rows += [("Uncertainties", result.method), ("Field stars", result.widening)]
    parts: list[Sequence[str]] = [[result.verdict, *prediction_lines(result)]]
    if result.prediction and not result.detected:
        return "\n\n".join([*map("\n".join, parts), result.statistics])
    parts.append(aligned(rows))
    if len(fit.datasets) > 1:
        datasets = (dataset_row(result, at) for at in range(len(fit.datasets)))
        parts.append(aligned([DATASET_HEADINGS, *datasets]))
    if times := [(t["cycle"], with_error(t["tc"], t["tc_err"])) for t in result.mid_times()]:
        parts.append(aligned([("Cycles from Tc", "Mid-time"), *times]))
    return "\n\n".join(map("\n".join, [*parts, [result.statistics]]))


def prediction_lines(result: Result) -> list[str]:
    """Return what was predicted, and the numbers behind the verdict."""
    if (found := result.prediction) is None:
        return []
    expected = found.prediction
    name = f" for {expected.name}" if expected.name else ""
    when = f"{found.predicted:.5f} ± {1440 * found.predicted_err:.1f} min"
    lines = [
        f"Predicted{name}: {when}, {expected.depth_ppt:.1f} ppt, {24 * expected.duration:.2f} h"
    ]
    if found.answer != "not-covered":
        facts = [f"ln(odds) {found.ln_bayes:.1f}"]
        if not found.fitted_depth:  # a second measured depth would leave the reader to choose
            facts.append(f"depth {with_error(found.depth_ppt, found.depth_ppt_err)} ppt")
        if not found.seen and found.depth_limit_ppt > 0:
            facts.append(f"under {found.depth_limit_ppt:.1f} ppt at 99%")
        lines.append(f"With that shape: {', '.join(facts)}")
    return lines


def _curve(result: Result) -> str:
    curve, dataset = result.curves[0], result.fit.datasets[0]
    facts = [curve.column or curve.name or "flux"]
    facts += [f"radius {curve.radius:g} px"] if curve.radius else []
    facts += [f"comparisons: {len(curve.comparisons)}"] if curve.comparisons else []
    facts += [f"dilution {dataset.dilution:.3g}"] if dataset.dilution else []
    facts += [f"averaged over {dataset.exposure:.4g} s"] if dataset.exposure else []
    return ", ".join(facts)


def _held(result: Result, name: str) -> str:
    problem = result.fit.problem
    parameter = problem.parameters.get(name, problem.settings.baseline)
    if prior := parameter.prior or problem.assumed.get(name):
        centre, width = prior
        centre += problem.origin if name == "tc" else 0
        return f"  (prior {with_error(centre, width)})"
    return "  (locked)" if parameter.lock else ""
