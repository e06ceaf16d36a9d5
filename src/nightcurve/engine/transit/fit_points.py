"""Which points and regressors a fit can use."""

from collections.abc import Mapping

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.statistics import step_scatter
from nightcurve.engine.lightcurve.table import MERIDIAN_FLIP

REGRESSOR_CONSTANT = FindingKind(
    "regressor-constant", "warning", "A regressor does not vary, and is left out."
)
ROWS_NOT_FITTED = FindingKind(
    "rows-not-fitted", "warning", "Some rows lack a flux, an error or a regressor."
)
NO_ERRORS = FindingKind("no-errors", "warning", "The flux has no errors, so its scatter stands in.")


def usable_points(
    time: np.ndarray,
    flux: np.ndarray,
    error: np.ndarray | None,
    regressors: Mapping[str, np.ndarray],
    keep: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], list[Finding]]:
    """The points to fit, their errors, the centred regressors that vary, and what was dropped."""
    wanted = np.ones(len(time), dtype=bool) if keep is None else np.asarray(keep, dtype=bool)
    # AstroImageJ writes a flux of exactly 0 where it has none.
    used = wanted & np.isfinite(time) & np.isfinite(flux) & (flux != 0)
    if wanted.any() and not used.any():
        raise InputError(
            "No row has both a time and a flux. Choose another column, or check that the "
            "target was measured and has comparison stars."
        )
    findings = []
    weighed = None if error is None else used & np.isfinite(error) & (error > 0)
    if weighed is not None and 2 * weighed.sum() > used.sum():
        used = weighed
    else:
        error = None
    varying = {}
    for name, values in regressors.items():
        known = used & np.isfinite(values)
        if known.any() and np.ptp(values[known]) > 0:
            used, varying[name] = known, values
        else:
            findings.append(
                REGRESSOR_CONSTANT(
                    f"{name} is constant or empty, so it was left out of the detrending."
                )
            )
    _check_points(time[used], flux[used], len(varying))
    if lost := int(wanted.sum() - used.sum()):
        findings.append(
            ROWS_NOT_FITTED(
                f"{lost} of {wanted.sum()} rows lack a flux, error or regressor: not fitted."
            )
        )
    if error is None:
        ordered = flux[used][np.argsort(time[used])]
        scatter = max(step_scatter(ordered), 1e-9 * np.median(ordered))
        error = np.full(len(time), scatter)
        findings.append(
            NO_ERRORS("The flux has no errors: its point-to-point scatter is assumed for chi2.")
        )
    centred = {
        name: values - (0 if name == MERIDIAN_FLIP else values[used].mean())
        for name, values in varying.items()
        if np.ptp(values[used]) > 0
    }
    return used, np.asarray(error, dtype=float), centred, findings


def _check_points(time: np.ndarray, flux: np.ndarray, regressors: int) -> None:
    if len(time) < 10 + regressors:
        raise InputError(
            f"Too few points to fit: {len(time)} usable, {10 + regressors} needed. Measure more "
            "frames, restore masked points or use fewer regressors."
        )
    if np.ptp(time) == 0:
        raise InputError("Every point has the same time. Check the table's time columns.")
    if np.median(flux) <= 0:
        raise InputError(
            "The flux is mostly zero or negative. Fit a flux column, such as rel_flux_T1, and "
            "check that the apertures are on their stars."
        )
