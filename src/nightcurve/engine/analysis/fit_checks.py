"""Whether a transit holds without the cloud, a stretch of the night or some of the comparisons."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.statistics import finite_median, robust_sigma, robust_step_scatter
from nightcurve.engine.lightcurve.star_curves import StarCurves
from nightcurve.engine.lightcurve.table import flag_bits, optional_numbers, typical
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.photometry.comparison_stars import THICK_CLOUD
from nightcurve.engine.transit.assessment import Assessment, assess
from nightcurve.engine.transit.fitting import TransitFit, fit_transit
from nightcurve.engine.transit.sensitivity import Sensitivity, Shift
from nightcurve.engine.transit.settings import PARAMETERS
from nightcurve.engine.transit.widening import linear_response

DIP_ON_ONE_SPOT = FindingKind(
    "dip-on-one-spot",
    "blocker",
    "A brief dip comes just as the target crosses one spot of the detector, where dust would make "
    "it.",
    "Use a flat field, or mask those frames.",
)

NEIGHBOURS_SHARE_DIP = FindingKind(
    "neighbours-share-dip",
    "warning",
    "The field stars around the target dip or rise with its transit, so its depth is probably off "
    "too.",
    "Check the flat field, and try comparisons near the target.",
)

CLEAR = 0.8  # transparency above which a point is not called cloudy
_STRETCHES = 6
_NEIGHBOURS = 6

FOLLOWS_CLOUD = FindingKind(
    "follows-cloud",
    "blocker",
    "The fitted transit changes, or goes, when the transparency is allowed for.",
    "Mask the cloudy points ({}), and see what is left.",
    ("--min-transparency",),
)
UNDER_CLOUD = FindingKind(
    "under-cloud",
    "warning",
    "Cloud lies over the transit, or may hide one.",
    "Try masking the cloudy points ({}).",
    ("--min-transparency",),
)
RESTS_ON_STRETCH = FindingKind(
    "rests-on-stretch",
    "warning",
    "Leaving out one stretch of the night moves the result by more than noise would.",
    "Look at those frames.",
)
RESTS_ON_COMPARISONS = FindingKind(
    "rests-on-comparisons",
    "warning",
    "Leaving out some of the comparisons moves the result by more than noise would.",
    "Look at those stars.",
)
RESTS_ON_SATURATED = FindingKind(
    "rests-on-saturated",
    "blocker",
    "Many of the fitted points are saturated.",
    "Mask those frames, or correct {}.",
    ("--saturation",),
)


def check_fit(state: State, fit: TransitFit, assessment: Assessment) -> list[Finding]:
    """Findings on a detected transit that does not stand up to other views of the same data."""
    if not assessment.detected:
        cloudy = state.curves.labels_of(state.curves.transparency < CLEAR)
        said = (
            f"{len(cloudy)} of {state.kept.sum()} points are under cloud, which may hide a transit."
        )
        return [UNDER_CLOUD(said, cloudy)] if len(cloudy) > 0.1 * fit.n else []
    rows = fit.rows
    among_kept = (np.cumsum(state.kept) - 1)[rows]
    labels = [state.keys[row] for row in rows]
    sensitivity = Sensitivity(fit, assessment)
    return [
        *_check_saturation(state, rows, labels),
        *_check_cloud(state, fit, assessment),
        *_check_spot(state, fit, assessment),
        *_check_neighbours(state, fit, assessment),
        *_check_stretches(fit, sensitivity, labels),
        *_check_comparisons(state, sensitivity, among_kept),
    ]


def _moved(shift: Shift) -> str:
    sizes = {"tc": f"{1440 * shift.size:+.1f} min", "depth_ppt": f"{shift.size:+.1f} ppt"}
    name, size = (
        PARAMETERS.get(shift.name, "the depth"),
        sizes.get(shift.name, f"{shift.size:+.4f}"),
    )
    return f"{name} moves by {size}, {shift.in_errors:.0f} times its error"


def _check_saturation(state: State, rows: np.ndarray, labels: list[str]) -> Iterator[Finding]:
    flags = flag_bits(optional_numbers(state.table, f"Flags_T{state.target}"))[rows]
    if (saturated := flags & int(Flag.SATURATED) > 0).mean() > 0.1:
        said = f"{saturated.sum()} of the {len(rows)} fitted points are saturated."
        yield RESTS_ON_SATURATED(said, itertools.compress(labels, saturated))


def _check_cloud(state: State, fit: TransitFit, assessment: Assessment) -> Iterator[Finding]:
    clarity = np.full(len(fit.used), np.nan)
    clarity[state.kept] = state.curves.transparency
    cloudy = fit.used & (clarity < CLEAR)
    if cloudy.sum() < max(3, 0.03 * fit.n):
        return
    labels = list(itertools.compress(state.keys, cloudy))
    time, flux, error, regressors = state.arrays()
    # An error in the sky, or a neighbour's light, counts for more as the stars fade.
    dimming = {"dimming": np.nan_to_num(1 / np.maximum(clarity, THICK_CLOUD), nan=1)}
    trials = {
        "Without the cloudy points": (regressors, fit.used & ~cloudy),
        "With the transparency as a regressor": (regressors | dimming, fit.used),
    }
    lost = gone = 0
    for words, (trends, keep) in trials.items():
        try:
            other = fit_transit(time, flux, error, trends, fit.settings, fit, keep)
        except InputError:
            lost, gone = lost + 1, gone + 1
            continue
        theirs = assess(other)
        # Fewer points may miss a weak transit, and still show that it is there.
        gone += not theirs.detected and theirs.snr < 0.55 * assessment.snr
        lost += not theirs.detected
        if shift := _disagreement(fit, assessment, other, theirs):
            fate = "" if theirs.detected else ", and no transit is detected"
            yield FOLLOWS_CLOUD(f"{words}, {_moved(shift)}{fate}.", labels)
            return
    inside = fit.used & (fit.model(np.nan_to_num(fit.time)) < 1)
    if lost == len(trials) and gone:
        yield FOLLOWS_CLOUD("The dip cannot be told from the cloud that came with it.", labels)
    elif lost and cloudy[inside].mean() > 0.3:
        yield UNDER_CLOUD(f"{cloudy[inside].mean():.0%} of the transit is under cloud.", labels)


def _disagreement(
    fit: TransitFit, ours: Assessment, other: TransitFit, theirs: Assessment
) -> Shift | None:
    """A move beyond both fits' errors. Where the transit has gone, only its depth has a meaning.

    The field stars are under the same cloud, so what they add to the errors is left out.
    """
    before, after = fit.values | ours.derived, other.values | theirs.derived
    for name in ("rp_rs", "depth_ppt", "tc") if theirs.detected else ("rp_rs", "depth_ppt"):
        size, error = after[name] - before[name], ours.errors[name] / max(ours.widening.of(name), 1)
        if abs(size) > max(4 * error, 3 * theirs.errors[name]) and (theirs.detected or size < 0):
            return Shift(name, size, abs(size) / error, abs(size) / theirs.errors[name])
    return None


def _check_spot(state: State, fit: TransitFit, assessment: Assessment) -> Iterator[Finding]:
    x, y = (
        optional_numbers(state.table, f"{axis}(FITS)_T{state.target}")[fit.rows] for axis in "XY"
    )
    dip = 1 - fit.model(fit.time[fit.rows])
    inside, fwhm = dip > 0.3 * dip.max(), typical(state.table, "FWHM_Mean")
    if not 0 < inside.sum() <= min(0.1 * fit.n, 15) or assessment.derived["depth_ppt"] > 300:
        return
    spot = complex(finite_median(x[inside]), finite_median(y[inside]))
    away = np.abs(x + 1j * y - spot)
    # The star must have kept off that spot for the rest of the night.
    if (
        finite_median(away[inside]) < 2.5 * fwhm
        and np.sum(away[~inside] < 2.5 * fwhm) <= 0.1 * fit.n
        and finite_median(away) > 10 * fwhm
    ):
        labels = [state.keys[row] for row in fit.rows[inside]]
        yield DIP_ON_ONE_SPOT(
            f"The dip's {counted(len(labels), 'point')} are all near pixel "
            f"{spot.real:.0f},{spot.imag:.0f}.",
            labels,
        )


def _check_neighbours(state: State, fit: TransitFit, assessment: Assessment) -> Iterator[Finding]:
    """The false depth that the nearest comparisons have in common."""
    table, kind = state.table, state.flux_column.rpartition("_")[0]
    numbers = [n for n in state.comparisons if n != state.target and f"{kind}_C{n}" in table]
    if not kind.endswith("_flux") or len(numbers) < 2 * _NEIGHBOURS:
        return

    def place(number: int | None) -> complex:
        return complex(*(typical(table, f"{axis}(FITS)_T{number}") for axis in "XY"))

    near = sorted(
        numbers, key=lambda number: np.nan_to_num(abs(place(number) - place(state.target)))
    )[:_NEIGHBOURS]
    curves = np.array([table[f"{kind}_C{number}"][fit.rows] for number in near])
    curves = (
        np.nan_to_num(curves / np.array([[finite_median(curve)] for curve in curves]) - 1)
        / fit.problem.sigma
    )
    response, depth = linear_response(fit)[0][0], assessment.derived["depth_ppt"]
    depths = curves @ response * depth
    errors = (
        np.array([robust_step_scatter(curve) for curve in curves])
        * np.linalg.norm(response)
        * depth
    )
    shared = float(np.median(depths))
    noise = max(robust_sigma(depths), float(np.median(errors))) * 1.25 / math.sqrt(len(near))
    if abs(shared) > max(4 * noise, 1.5 * assessment.errors["depth_ppt"]):
        said = (
            f"The {len(near)} comparisons nearest the target {'dip' if shared > 0 else 'rise'} by "
            f"{abs(shared):.1f} ppt during its transit."
        )
        yield NEIGHBOURS_SHARE_DIP(said, stars=near)


def _check_stretches(
    fit: TransitFit, sensitivity: Sensitivity, labels: list[str]
) -> Iterator[Finding]:
    part = np.arange(fit.n) * _STRETCHES // fit.n
    shifts = [(sensitivity.without(part == at), at) for at in range(_STRETCHES)]
    strong = [(s, at) for s, at in shifts if s and s.in_errors > 2.5 and s.in_noise > 4]
    if strong:
        shift, at = max(strong, key=lambda pair: pair[0].in_noise)
        frames = list(itertools.compress(labels, part == at))
        yield RESTS_ON_STRETCH(f"Without {frames[0]} to {frames[-1]}, {_moved(shift)}.", frames)


def _check_comparisons(
    state: State, sensitivity: Sensitivity, rows: np.ndarray
) -> Iterator[Finding]:
    curves = state.curves
    if len(curves.comparisons) < 2 or not state.flux_column.startswith(
        ("rel_flux", "weighted_flux")
    ):
        return
    weighted = state.flux_column.startswith("weighted_flux")
    light = curves.ensemble_of(weighted).filled[:, rows]
    strong = []
    for words, lines in _groups(curves):
        with np.errstate(all="ignore"):
            ratio = light.sum(axis=0) / (light.sum(axis=0) - light[lines].sum(axis=0))
        shift = sensitivity.under(np.where(np.isfinite(ratio), ratio, np.nan))
        if shift and shift.in_errors > 3 and shift.in_noise > 5:
            strong.append((shift, words, lines))
    if strong:
        # One star that explains it says more than a half that holds that star.
        shift, words, lines = max(strong, key=lambda each: (len(each[2]) == 1, each[0].in_noise))
        stars = [curves.counts.numbers[line] for line in lines]
        yield RESTS_ON_COMPARISONS(f"Without {words}, {_moved(shift)}.", stars=stars)


def _groups(curves: StarCurves) -> Iterator[tuple[str, np.ndarray]]:
    """Each of the brightest comparisons, and halves of them all by brightness and by place."""
    lines = curves.comparisons
    light = np.array([finite_median(curves.counts.net[line]) for line in lines])
    for line in lines[np.argsort(-light)[:6]]:
        yield curves.name(line), np.array([line])
    if len(lines) < 4:
        return
    x, y = (
        np.array([typical(curves.table, f"{axis}(FITS)_{curves.name(at)}") for at in lines])
        for axis in "XY"
    )
    halves = {
        ("fainter", "brighter"): light,
        ("left", "right"): x,
        ("lower", "upper"): y,
        ("inner", "outer"): np.hypot(x - x.mean(), y - y.mean()),
    }
    for names, values in halves.items():
        if np.isfinite(values).all():
            for name, half in zip(names, np.array_split(lines[np.argsort(values)], 2), strict=True):
                yield f"the {name} half of the comparisons", half
