"""The curves and the priors as juliet reads them (Espinoza et al. 2019, MNRAS 490, 2262).

The priors are the fit's own, or wide: a posterior as a prior would count these data twice.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from nightcurve.engine.common.files import write_text
from nightcurve.engine.export.paper import Paper
from nightcurve.engine.export.subject import Output
from nightcurve.engine.formats.submissions.report import SOFTWARE
from nightcurve.engine.sky.times import DAY
from nightcurve.engine.transit.best_fit import TransitFit
from nightcurve.engine.transit.settings import Parameter
from nightcurve.engine.transit.visits import Visit

_SUPERSAMPLES = 15


def juliet_files(paper: Paper) -> list[Output]:
    fit = paper.detected("priors for juliet").fit
    instruments = _instruments(fit)
    texts = {
        "lc.dat": _curves(fit, instruments),
        "priors.dat": [
            *_header(paper, instruments),
            *_planet(paper),
            *_of_instruments(fit, instruments),
        ],
    }
    return [
        Output(name, lambda path, lines=lines: write_text(path, "\n".join(lines) + "\n"))  # type: ignore[misc]
        for name, lines in texts.items()
    ]


def _instruments(fit: TransitFit) -> dict[str, list[Visit]]:
    """Return juliet's instruments.

    Each night has a baseline, and so is an instrument; a run from space is one.
    """
    runs: dict[tuple[int, int], list[Visit]] = {}
    for at, visit in enumerate(fit.problem.visits):
        runs.setdefault((visit.dataset, -1 if visit.from_space else at), []).append(visit)
    # juliet parts its names at underscores, and finds one name inside another.
    return {
        f"{re.sub('[^A-Za-z0-9]', '', visits[0].band) or 'lc'}N{number:03}": visits
        for number, visits in enumerate(runs.values(), 1)
    }


def _curves(fit: TransitFit, instruments: dict[str, list[Visit]]) -> list[str]:
    """Return the curves.

    A night is normalised and has its regressors; a run from space is detrended.
    """
    lines = []
    for name, visits in instruments.items():
        for visit in visits:
            rows = fit.rows_of(visit)
            flux = (fit.detrended if visit.from_space else fit.normalised)[rows]
            regressors = visit.design[1:].T[:, : 0 if visit.from_space else None]
            for time, value, error, own in zip(
                visit.time, flux, fit.error[rows], regressors, strict=True
            ):
                cells = (f"{time:.8f}", f"{value:.8f}", f"{error:.8f}", name)
                lines.append(" ".join([*cells, *(f"{each:.6f}" for each in own)]))
    return lines


def _header(paper: Paper, instruments: dict[str, list[Visit]]) -> Iterator[str]:
    long = {
        name: each[0].orbit.exposure for name, each in instruments.items() if each[0].orbit.exposure
    }
    call = "input_folder=FOLDER"
    if long:
        days = [round(seconds / DAY, 7) for seconds in long.values()]
        call += (
            f", lc_instrument_supersamp={list(long)}, lc_n_supersamp={[_SUPERSAMPLES] * len(long)}"
        )
        call += f", lc_exptime_supersamp={days}"
    yield f"# Written by {SOFTWARE}. Time scale: {paper.result.scale_name}."
    yield f"# juliet.load({call})"
    yield from (f"# {line}".encode("ascii", "replace").decode() for line in paper.caveat_lines())


def _prior(name: str, own: Parameter, otherwise: str, origin: float = 0.0) -> str:
    if own.lock:
        return f"{name} fixed {(own.given or 0) + origin:.12g}"
    if own.prior:
        return f"{name} normal {own.prior[0] + origin:.12g},{own.prior[1]:.6g}"
    return f"{name} {otherwise}"


def _planet(paper: Paper) -> Iterator[str]:
    result, problem = paper.result, paper.result.fit.problem
    settings, given = problem.settings, problem.parameters
    tc, period, half = result.value("tc"), result.value("period"), result.fit.duration / 2
    width = 10 * result.error("period") if result.error("period") > 0 else settings.period_error
    yield f"P_p1 normal {period:.12g},{width:.3g}" if width else f"P_p1 fixed {period:.12g}"
    yield _prior("t0_p1", given["tc"], f"uniform {tc - half:.6f},{tc + half:.6f}", problem.origin)
    yield _prior("p_p1", given["rp_rs"], "uniform 0,1")
    held = Parameter(result.value("b"), lock=True) if given["inclination"].lock else given["b"]
    yield _prior("b_p1", held, f"uniform 0,{1 + result.value('rp_rs'):.3f}")
    yield _prior("a_p1", given["a_rs"], f"loguniform 1,{max(100, 10 * result.value('a_rs')):.0f}")
    yield f"ecc_p1 fixed {settings.eccentricity:g}"
    yield f"omega_p1 fixed {settings.omega:g}"


def _of_instruments(fit: TransitFit, instruments: dict[str, list[Visit]]) -> Iterator[str]:
    for band, (u1, u2) in fit.problem.limbs.items():
        if names := "_".join(name for name, each in instruments.items() if each[0].band == band):
            # Kipping's (2013, MNRAS 435, 2152) coefficients.
            total = (u1.given or 0) + (u2.given or 0)
            fixed = (total**2, (u1.given or 0) / (2 * total) if total else 0.0)
            for key, value in zip(("q1", "q2"), fixed, strict=True):
                yield f"{key}_{names} " + (
                    f"fixed {value:.6f}" if u1.lock and u2.lock else "uniform 0,1"
                )
    for name, visits in instruments.items():
        first = visits[0]
        scatter = 1e6 * float(np.median(first.sigma))
        yield f"mdilution_{name} fixed {1 / (1 + first.orbit.dilution):.6g}"
        yield f"mflux_{name} normal 0,0.1"
        yield f"sigma_w_{name} loguniform 0.1,{10 ** math.ceil(math.log10(scatter) + 1):g}"
        for at in range(0 if first.from_space else len(first.names)):
            yield f"theta{at}_{name} normal 0,0.1"
