"""A result as LaTeX tables that need no package: parameters, mid-times and the observing log."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from nightcurve.engine.analysis.timings import MEASURED_HERE
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.common.text import plain
from nightcurve.engine.export.paper import Paper
from nightcurve.engine.formats.submissions.report import SOFTWARE
from nightcurve.engine.lightcurve.table import in_words
from nightcurve.engine.transit.derived import band_key
from nightcurve.engine.transit.ephemeris_fit import Ephemeris, TimingCurve
from nightcurve.engine.transit.host_star import describe_host
from nightcurve.engine.transit.result import UNITS, Result
from nightcurve.engine.transit.visits import Visit

SYMBOLS = {
    "period": ("Period", "P", "d"),
    "tc": ("Mid-transit time", r"T_\mathrm{c}", ""),
    "rp_rs": ("Radius ratio", r"R_\mathrm{p}/R_\star", ""),
    "a_rs": ("Scaled semi-major axis", r"a/R_\star", ""),
    "b": ("Impact parameter", "b", ""),
    "inclination": ("Inclination", "i", "deg"),
    "u1": ("Linear limb darkening", "u_1", ""),
    "u2": ("Quadratic limb darkening", "u_2", ""),
    "depth_ppt": ("Depth", r"\delta", "ppt"),
    "t14": ("Duration", "T_{14}", "h"),
    "tau": ("Ingress duration", r"\tau", "min"),
    "density": ("Stellar density", r"\rho_\star", r"g\,cm$^{-3}$"),
    "planet_radius": ("Planet radius", r"R_\mathrm{p}", r"$R_\mathrm{J}$"),
}
SCALES = {
    "BJD_TDB": r"BJD$_\mathrm{TDB}$",
    "JD_UTC": r"JD$_\mathrm{UTC}$",
    "HJD_UTC": r"HJD$_\mathrm{UTC}$",
}
_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LOG_HEADING = (
    "Date (UT) & Telescope & Band & Exposure (s) & Points & Hours & RMS (ppt) & Detrended by"
)
_MOST_ROWS = 45  # of one table, which cannot break across pages


def as_maths(result: Result, name: str) -> str:
    """Return the value and its uncertainty, with the digits of every other report."""
    return _maths(result.text(name).removesuffix(UNITS.get(name, ("", 1, ""))[2]).strip())


def ephemeris_terms(curve: TimingCurve) -> list[str]:
    """Return an ephemeris's epoch, its period and any change of that, each as an equation."""
    names = (("T_0", ""), ("P", " d"), ("dP/dE", " d"))[: len(curve.terms)]
    return [
        f"${symbol} = {_maths(with_error(*curve.value(at)))}${unit}"
        for at, (symbol, unit) in enumerate(names)
    ]


def _maths(text: str) -> str:
    text = re.sub(r" \+(\S+) -(\S+)", r"^{+\1}_{-\2}", text).replace("±", r"\pm")
    return re.sub(r"e([-+])0*(\d+)", r"\\times 10^{\1\2}", text)


def _escaped(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda m: _SPECIAL.get(m[0], "\\" + m[0]), plain(text))


def latex_tables(paper: Paper) -> str:
    """Return the LaTeX tables.

    The note under the parameters says what was assumed, and where the errors come from.
    """
    result = paper.detected("parameters to tabulate")
    of = f" of {_escaped(paper.title)}" if paper.title else ""
    scale = SCALES.get(result.time_scale, "time scale not stated")
    notes = " ".join(
        filter(None, [*_assumptions(result), _of_epochs(paper), _escaped(paper.caveats)])
    )
    lines = [f"% Written by {SOFTWARE}"]
    if result.prediction:
        lines.append(f"% {plain(result.verdict).replace('±', '+/-')}")
    lines += [
        *(f"% {line}" for line in paper.caveat_lines()),
        *_table(
            f"Transit parameters{of}.",
            "Parameter & Symbol & Value & Unit",
            list(_parameters(paper, scale)),
            notes,
        ),
        *_table(
            f"Mid-transit times{of}.",
            f"Cycle & Mid-time ({scale}) & O$-$C (min)",
            list(_times(paper)),
            f"{_how_timed(paper)} {_of_times(paper)}".strip(),
        ),
        *_table(
            f"Observations{of}.",
            _LOG_HEADING,
            list(_log(paper)),
        ),
    ]
    return "\n".join(lines) + "\n"


def _table(caption: str, heading: str, rows: Sequence[str], note: str = "") -> Iterator[str]:
    for first in range(0, len(rows), _MOST_ROWS):
        yield from (
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{caption}{' Continued.' if first else ''}}}",
        )
        yield rf"\begin{{tabular}}{{{'l' * (heading.count('&') + 1)}}}"
        yield from (r"\hline", rf"{heading} \\", r"\hline")
        yield from (rf"{row} \\" for row in rows[first : first + _MOST_ROWS])
        yield from (r"\hline", r"\end{tabular}")
        if note:
            yield r"\par\smallskip\footnotesize " + note
        yield from (r"\end{table}", "")


def _parameters(paper: Paper, scale: str) -> Iterator[str]:
    result, problem = paper.result, paper.result.fit.problem
    by_band: tuple[str, ...] = ()
    if len(problem.bands) > 1:
        by_band = ("u1", "u2", "rp_rs") if problem.joint.depth_by_band else ("u1", "u2")
    for name, (words, symbol, unit) in SYMBOLS.items():
        if name == "tc":
            yield from _epoch_rows(paper, scale)
            words += "" if (cycle := _cycle_of_tc(paper)) is None else f", cycle {cycle}"
        keys = {band_key(name, band): f", {_escaped(band or '?')}" for band in problem.bands}
        for key, band in (keys if name in by_band else {name: ""}).items():
            if math.isfinite(result.value(key)):
                fitted = result.error(key) > 0 or name not in (*problem.parameters, "period")
                value = f"${as_maths(result, key)}${'' if fitted else ' (fixed)'}"
                yield f"{words}{band} & ${symbol}$ & {value} & {scale if name == 'tc' else unit}"
    yield f"Residual scatter & & ${result.fit.rms_ppt:.2f}$ & ppt"


def _epoch_rows(paper: Paper, scale: str) -> Iterator[str]:
    if paper.ephemeris:
        epoch = _maths(with_error(*paper.ephemeris.line.value(0)))
        yield f"Ephemeris epoch, cycle 0 & $T_0$ & ${epoch}$ & {scale}"


def _cycle_of_tc(paper: Paper) -> int | None:
    """Return the cycle of the fit's Tc as the table of mid-times counts; None for a lone one."""
    if paper.ephemeris:
        (epoch, _), (period, _) = map(paper.ephemeris.line.value, (0, 1))
        return round((paper.result.value("tc") - epoch) / period)
    if len(paper.mid_times) < 2:
        return None
    return known.cycle if (known := paper.result.timing) else 0


def _of_epochs(paper: Paper) -> str:
    if not paper.ephemeris:
        return ""
    alone = (
        "of one transit alone" if paper.result.fit.problem.own_times else "from these data alone"
    )
    return (
        rf"$T_\mathrm{{c}}$ is {alone}. To predict transits, use $T_0$ with the period under the "
        "table of mid-times."
    )


def _assumptions(result: Result) -> Iterator[str]:
    fit, problem, settings = result.fit, result.fit.problem, result.fit.settings
    yield f"{fit.n} points. Uncertainties are $1\\sigma$, from the {_escaped(result.method_name)}."
    if result.posterior:
        yield "Values are the posterior's medians."
    if settings.eccentricity:
        yield rf"$e = {settings.eccentricity:g}$ and $\omega = {settings.omega:g}$ deg are held."
    else:
        yield "The orbit is assumed to be circular."
    held = [(name, "", own) for name, own in problem.parameters.items() if name not in ("u1", "u2")]
    for band, limbs in problem.limbs.items():
        named = f" in {_escaped(band or '?')}" if len(problem.bands) > 1 else ""
        held += [(name, named, own) for name, own in zip(("u1", "u2"), limbs, strict=True)]
    priors = []
    for name, band, own in held:
        if own.prior:
            centre = own.prior[0] + (problem.origin if name == "tc" else 0)
            priors.append(
                f"${SYMBOLS[name][1]} = {_maths(with_error(centre, own.prior[1]))}${band}"
            )
    if priors:
        yield f"Gaussian priors: {', '.join(priors)}."
    if problem.assumed:
        predicted = []
        for name, (centre, width) in problem.assumed.items():
            scale, unit = (24, " h") if name == "t14" else (1, "")
            value = _maths(with_error(centre * scale, width * scale))
            predicted.append(f"${SYMBOLS[name][1]} = {value}${unit}")
        yield f"The shape is held to the predicted one: {', '.join(predicted)}."
    sources = (result.limb_source(band).partition(";")[0] for band in problem.bands)
    yield f"Limb darkening: {_escaped('; '.join(dict.fromkeys(sources)))}."
    if fit.regressors:
        yield f"Detrended by {_escaped(', '.join(map(in_words, fit.regressors)))}."
    if settings.red_noise:
        how = (
            "is fitted with the transit"
            if any(n.is_fitted for n in problem.noises)
            else "is in the errors"
        )
        yield rf"A Mat\'ern-3/2 Gaussian process {how}."
    else:
        yield "The noise is assumed to be white."
    if (check := fit.field_check).stars:
        yield (
            f"A check on {check.stars} field stars scales the errors by {check.depth:.2f} for the "
            f"depth and {check.timing:.2f} for the times."
        )
    for label, values in (
        ("The model is averaged over exposures of {} s.", {each.exposure for each in fit.datasets}),
        ("A dilution of {} is assumed.", {each.dilution for each in fit.datasets}),
    ):
        if given := sorted(values - {0}):
            yield label.format(", ".join(f"{value:.4g}" for value in given))
    if host := describe_host(settings.star):
        radius = _maths(with_error(host.radius, host.radius_error))
        unstated = "" if host.radius_error else "; its error is not known, and is left out"
        yield rf"$R_\star = {radius}\,R_\odot$ ({_escaped(host.radius_source)}{unstated})."


def _times(paper: Paper) -> Iterator[str]:
    if fitted := paper.ephemeris:
        for row in fitted.timings[fitted.timings["group"] == MEASURED_HERE].to_dict("records"):
            late = _maths(with_error(1440 * row["o_minus_c"], 1440 * row["error"]))
            yield f"{row['cycle']:g} & ${_maths(with_error(row['time'], row['error']))}$ & ${late}$"
        return
    result, published = paper.result, paper.result.timing
    for cycle, time, error in paper.mid_times:
        predicted = published.predicted if published else result.value("tc")
        period = published.period if published else np.nan_to_num(result.value("period"))
        minutes = 1440 * (time - predicted - cycle * period)
        compared = published or len(paper.mid_times) > 1
        offset = f"${_maths(with_error(minutes, 1440 * error))}$" if compared else "--"
        cycle += published.cycle if published else 0
        yield f"{cycle} & ${_maths(with_error(time, error))}$ & {offset}"


def _of_ephemeris(fitted: Ephemeris) -> Iterator[str]:
    times, line = fitted.timings, fitted.line
    published = int((times["used"] & (times["group"] != MEASURED_HERE)).sum())
    also = f" and {published} published ones" if published else ""
    yield (
        f"O$-$C is from the linear ephemeris $T_0 + PE$, at cycle $E$, that is fitted to "
        f"these times{also}: "
        rf"{', '.join(ephemeris_terms(line))}, $\chi^2 = {line.chi2:.1f}$ for {line.dof} dof."
    )
    if line.scatter:
        yield f"A scatter of {1440 * line.scatter:.2g} min is added to every error."
    if clipped := int((~times["used"]).sum()):
        yield f"Left out as outliers: {clipped}."
    if fitted.chosen is not line:
        yield f"A quadratic one has {', '.join(ephemeris_terms(fitted.chosen))}."


def _how_timed(paper: Paper) -> str:
    result = paper.result
    if len(result.fit.timing_weights) < 2:
        return r"The time is the fit's $T_\mathrm{c}$."
    own = bool(result.fit.problem.own_times)
    return (
        f"The times are from {'the' if own else 'a second'} joint fit, in which the transits share "
        "their shape and each has a free mid-time. Their errors are from the "
        f"{_escaped(result.method_name) if own else 'covariance'}."
    )


def _of_times(paper: Paper) -> str:
    if paper.ephemeris:
        return " ".join(_of_ephemeris(paper.ephemeris))
    if known := paper.result.timing:
        return f"O$-$C is from the epoch {known.epoch:.6f} and the period {known.period:.10g} d."
    return "O$-$C is from the fit's $T_\\mathrm{c}$ and period." if len(paper.mid_times) > 1 else ""


def _log(paper: Paper) -> Iterator[str]:
    """Return a row for each night, and one for all of a run from space."""
    fit, runs = paper.result.fit, dict[tuple[int, int], list[Visit]]()
    for at, visit in enumerate(fit.visits):
        runs.setdefault((visit.dataset, -1 if visit.from_space else at), []).append(visit)
    for visits in sorted(runs.values(), key=lambda visits: visits[0].middle):
        first, dataset = visits[0], fit.datasets[visits[0].dataset]
        rows, stated = (
            np.concatenate([fit.rows_of(visit) for visit in visits]),
            dataset.curve.exposure,
        )
        seconds = finite_median(stated[first.points]) if isinstance(stated, np.ndarray) else stated
        seconds = seconds if seconds and seconds > 0 else dataset.exposure
        cells = (
            "--".join(dict.fromkeys((first.date, visits[-1].date))),
            paper.telescope(first),
            first.band,
            f"{seconds:.4g}" if seconds else "",
            str(len(rows)),
            f"{24 * sum(np.ptp(visit.time) for visit in visits):.1f}",
            f"{1000 * np.sqrt(np.mean(fit.residuals[rows] ** 2)):.2f}",
            ", ".join(
                [*map(in_words, first.names), *(["local baselines"] if first.from_space else [])]
            ),
        )
        yield " & ".join(_escaped(cell) or "--" for cell in cells)
