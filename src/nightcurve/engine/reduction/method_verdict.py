"""What the precise method decides from the measured night: each target's radius, and the gain."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import finite_median, robust_sigma
from nightcurve.engine.lightcurve.ensemble import counts_of, star_scatters, stated_scatters
from nightcurve.engine.night.measurement_table import with_gain
from nightcurve.engine.night.plan import Plan, Verdict
from nightcurve.engine.photometry.aperture_radii import best_radius
from nightcurve.engine.photometry.apertures import aperture_name
from nightcurve.engine.photometry.detector_limits import GAIN_MEASURED

_PEERS = 6
_FEWEST_ROWS = 8


def choose_own_radii(
    plan: Plan, sums_at: Callable[[int], np.ndarray], comparisons: list[int]
) -> tuple[dict[int, int], str]:
    """For each target, the index of its radius in the ladder; and the reason, for the first.

    A radius is judged by the star's own scatter between nearby frames, and by the whole scatter of
    the field stars that are most like it. Those have no transit, so they show the slow errors of
    a small aperture too.
    """
    usual, numbers = plan.ladder.index(plan.radii[0]), [at + 1 for at in comparisons]
    if len(sums_at(usual)) < _FEWEST_ROWS or not comparisons:
        return dict.fromkeys(plan.targets, usual), ""
    scatters = []
    for at in range(
        len(plan.ladder)
    ):  # one radius at a time: a whole field's would fill the memory
        counts = counts_of(sums_at(at))
        scatters.append([star_scatters(counts, numbers, steps) for steps in (True, False)])
    with np.errstate(all="ignore"):
        own, whole = np.log(scatters).swapaxes(0, 1)
        light = np.log([finite_median(net) for net in counts_of(sums_at(usual)).net])
    field = np.array([at for at in comparisons if np.isfinite(whole[:, at] + light[at]).all()], int)
    chosen, reason = {}, ""
    for target in plan.targets:
        unlike = np.abs(light[field] - light[target])
        peers = field[np.argsort(unlike)[:_PEERS]]
        peers = peers[np.abs(light[peers] - light[target]) < 1]
        share = 0.5 * len(peers) / _PEERS
        score = (1 - share) * own[:, target] + (
            share * whole[:, peers].mean(axis=1) if len(peers) else 0
        )
        chosen[target] = best_radius(
            np.nan_to_num(np.exp(score), nan=math.inf).tolist(), usual, 1.005
        )
        if not reason and np.isfinite(score).any():
            others = f" and {counted(len(peers), 'field star')} of its brightness" * bool(
                len(peers)
            )
            name = aperture_name(target, "target")
            reason = f"Radius {plan.ladder[chosen[target]]:g} px: the quietest for {name}{others}."
    return chosen, reason


def with_measured_noise(
    verdict: Verdict,
    plan: Plan,
    sums_at: Callable[[int], np.ndarray],
    sky_noise: np.ndarray,
    comparisons: list[int],
) -> tuple[Verdict, list[Finding]]:
    """The verdict with the gain, where that was assumed, and with the noise floors."""
    findings, usual = [], plan.ladder.index(plan.radii[0])
    if plan.gain_source == "assumed" and (
        found := gain_from_lights(plan, sums_at(usual), sky_noise, comparisons)
    ):
        verdict = replace(verdict, gain=found[0])
        findings.append(
            GAIN_MEASURED(
                f"The header gives no gain. It is estimated as {found[0]:.3g} e-/ADU, from "
                f"{found[1]}."
            )
        )
    ladder = (with_gain(sums_at(at), plan, verdict.gain) for at in range(len(plan.ladder)))
    floors = tuple(noise_floor(sums, comparisons) for sums in ladder)
    said = (
        f"Errors include {1000 * floors[verdict.radius]:.1f} ppt that the field stars show beyond "
        "their star and sky noise."
    )
    reasons = (*verdict.reasons, *([said] if floors[verdict.radius] else []))
    return replace(verdict, floors=floors, reasons=reasons), findings


def noise_floor(sums: np.ndarray, comparisons: list[int]) -> float:
    """The fractional noise from frame to frame that the field stars have beyond their errors.

    It is scintillation, and the flat field's errors as the stars move. It is zero unless the stars
    show it clearly.
    """
    if len(sums) < _FEWEST_ROWS or len(comparisons) < 3:
        return 0.0
    counts, numbers = counts_of(sums), [at + 1 for at in comparisons]
    seen = star_scatters(counts, numbers, steps=True)[comparisons] ** 2
    stated = stated_scatters(counts, numbers)[comparisons] ** 2
    known = np.isfinite(seen + stated) & (stated > 0)
    if known.sum() < 3:
        return 0.0
    order = np.argsort((seen - stated)[known])
    excess, stated, floor = (seen - stated)[known][order], stated[known][order], 0.0
    for _ in range(4):  # a weighted median, so that no blend or variable sets it
        weights = (stated + floor) ** -2
        floor = max(
            float(np.interp(0.5, (np.cumsum(weights) - weights / 2) / weights.sum(), excess)), 0.0
        )
    error = math.sqrt(4 / len(sums) / weights.sum())
    return math.sqrt(floor) if floor > 2 * error else 0.0


def gain_from_lights(
    plan: Plan, sums: np.ndarray, sky_noise: np.ndarray, comparisons: list[int]
) -> tuple[float, str] | None:
    """The gain (e-/ADU) and its source, for a night that was measured with an assumed one.

    No one way works on every night. The sky's variance rises with its level, by one over the
    gain. Failing that, the stars' variance from frame to frame is that of the sky plus their counts
    over the gain, plus a share of their squared counts. Last comes the sky's level over its
    variance, which an unsubtracted bias makes too high.
    """
    if slope := _sky_slope(sums["sky"], sky_noise**2):
        return 1 / slope, "how the sky's noise follows its level"
    if len(sums) >= _FEWEST_ROWS and len(comparisons) >= 5:
        scatter = star_scatters(counts_of(sums), [at + 1 for at in comparisons], steps=True)[
            comparisons
        ]
        net, error, photons = (
            np.array([finite_median(line) for line in sums[name][:, comparisons].T])
            for name in ("net", "error", "photons")
        )
        known = np.isfinite(scatter + net + error + photons) & (scatter > 0) & (net > 0)
        terms = (np.array([error**2 - photons, photons, net**2]) / (scatter * net) ** 2).T[known]
        if known.sum() >= 5 and (found := _photon_share(terms, len(sums))):
            return plan.gain / found, f"the scatter of {known.sum()} stars"
    level, noise = (
        finite_median(sums["sky"].ravel()),
        finite_median(sky_noise.ravel()),
    )
    return (level / noise**2, "the sky's level and noise") if level > 0 and noise > 0 else None


def _sky_slope(level: np.ndarray, variance: np.ndarray) -> float | None:
    """The rise of the variance [row, star] with the level, if the night shows it to a fifth."""
    x, y = (np.array([finite_median(row) for row in values]) for values in (level, variance))
    known = np.isfinite(x + y) & (x < 3 * finite_median(x))
    if known.sum() < _FEWEST_ROWS or not np.ptp(x[known]) > 0:
        return None
    (slope, _), covariance = np.polyfit(
        x[known], y[known], 1, w=1 / np.maximum(y[known], 1e-30), cov=True
    )
    return float(slope) if slope > 5 * math.sqrt(covariance[0, 0]) else None


def _photon_share(terms: np.ndarray, rows: int) -> float | None:
    """The factor on the second of three `terms` [star, term] that add up to 1, if it is clear."""
    from scipy.optimize import nnls

    scale = np.linalg.norm(terms, axis=0)
    factors = nnls(terms / scale, np.ones(len(terms)))[0] / scale
    spread = max(robust_sigma(terms @ factors), math.sqrt(2 / rows))
    errors = (
        spread * np.sqrt(np.linalg.pinv((terms / scale).T @ (terms / scale)).diagonal()) / scale
    )
    return float(factors[1]) if factors[1] > 2.5 * errors[1] else None
