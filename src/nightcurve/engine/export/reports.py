"""The masked table as each receiver's numbers: flux or positions."""

import math

import numpy as np

from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.astrometry.path_residuals import FEWEST_POSITIONS, path_residuals
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.common.statistics import step_scatter
from nightcurve.engine.export.subject import Subject
from nightcurve.engine.formats.submissions import aavso, exoclock, mpc
from nightcurve.engine.formats.submissions.report import Report
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.lightcurve.ensemble import crosses_masked_pixel
from nightcurve.engine.lightcurve.table import flag_bits
from nightcurve.engine.photometry.apertures import UNUSABLE, Flag
from nightcurve.engine.photometry.tracks import as_pairs
from nightcurve.engine.transit.datasets import NO_ERRORS
from nightcurve.engine.transit.fit_checks import ERRORS_OFF
from nightcurve.engine.transit.result import Result

_RESULTS = {"tc": "Tc", "rp_rs": "Rp/R*", "a_rs": "a/R*", "inclination": "inc"}
_SOLUTION_ERROR = 0.1  # arcseconds, assumed: the plate solution shifts all of a night's positions

PATH_RESIDUALS = FindingKind(
    "path-residuals", "note", "How far a moving target's positions lie from a smooth path."
)
ROWS_NOT_REPORTED = FindingKind(
    "rows-not-reported", "warning", "Some rows lack what a report needs."
)


def aavso_exoplanet(subject: Subject) -> Report:
    scale, fit = subject.scale, subject.state.shown_fit()
    rows, columns = _light_curve(subject, subject.time)
    regressors = dict(subject.state.points().regressors)
    if np.isfinite(airmass := subject.column("AIRMASS")).any():
        regressors = {"AIRMASS": airmass, **regressors}  # Exoplanet Watch expects it first
    picked = {name: values[rows] for name, values in regressors.items()}
    priors, results, settings = "", "", subject.settings
    if fit:
        priors, results = _fit_lines(result := fit_result(subject.state))
        notes = [f"{subject.verdict}." if subject.verdict else "", settings.observation.notes]
        notes.append(_how_fitted(result))
        if result.posterior:
            notes.append(f"Uncertainties: {result.method_name}.")
        settings = set_path(settings, "observation.notes", " ".join(filter(None, notes)))
    return aavso.exoplanet_report(settings, scale, columns, picked, priors, results)


def _how_fitted(result: Result) -> str:
    """Return what the transit was fitted with, since a report also has columns that it was not."""
    terms = list(result.fit.regressors)
    if any(each.noise.is_fitted for each in result.fit.visit_fits):
        terms.append("a Gaussian process")
    return f"Fitted with {' and '.join(terms) or 'no trend'}." if result.detected else ""


def exoclock_curve(subject: Subject) -> Report:
    rows, columns = _light_curve(subject, subject.jd_utc)
    given = subject.given.observation.exposure
    exposures = np.full(len(rows), given) if given else subject.column("EXPTIME")[rows]
    return exoclock.exoclock_report(subject.settings, columns, exposures)


def etd_curve(subject: Subject) -> Report:
    return exoclock.etd_report(subject.settings, _light_curve(subject, subject.jd_utc)[1])


def _light_curve(subject: Subject, time: np.ndarray) -> tuple[np.ndarray, exoclock.Columns]:
    """Return the usable rows in order of time; and time, flux and error, normalised but not
    detrended.
    """
    points, fit = subject.state.points(), subject.state.shown_fit()
    fit = fit and fit.accepted
    usable = np.isfinite(time) & np.isfinite(points.flux)
    if points.error is not None and (points.error > 0).any():
        usable &= np.isfinite(points.error) & (points.error > 0)
        error = points.error
    else:
        error = np.full(
            len(time), step_scatter(points.flux[usable]) if usable.sum() > 1 else np.nan
        )
        subject.findings.append(
            NO_ERRORS("The table has no errors; the point-to-point scatter stands in.")
        )
    rows = in_order(subject, time, usable & np.isfinite(error), "a time and a flux")
    if fit and not 0.25 < fit.chi2 / fit.dof < 4:
        subject.findings.append(
            ERRORS_OFF(
                f"The scatter is {math.sqrt(fit.chi2 / fit.dof):.2g} times the errors in this "
                "report."
            ).remedied("Give the true gain and read noise, and reduce again.")
        )
    level = fit.values["baseline"] if fit else float(np.median(points.flux[rows]))
    if not level > 0:
        raise InputError(
            f"{subject.state.flux_column} is not a flux.", "Choose another {}.", ("--column",)
        )
    return rows, (time[rows], points.flux[rows] / level, error[rows] / level)


def in_order(subject: Subject, time: np.ndarray, usable: np.ndarray, what: str) -> np.ndarray:
    if not usable.any():
        raise InputError(f"No row has {what}, so there is nothing to report.")
    if not usable.all():
        subject.findings.append(
            ROWS_NOT_REPORTED(f"Left out for lack of {what}: {counted((~usable).sum(), 'row')}.")
        )
    rows = np.flatnonzero(usable)
    return rows[np.argsort(time[rows], kind="stable")]


def _fit_lines(result: Result) -> tuple[str, str]:
    """Return the priors and the results. A fit that found no transit has no results."""
    fit = result.fit
    priors = f"Period={fit.settings.period:.9g},ecc={fit.settings.eccentricity:g}"
    for name, limb in zip(("u1", "u2"), fit.problem.limbs[fit.problem.bands[0]], strict=True):
        if limb.lock:
            priors += f",{name}={fit.values[name]:.3f}"
        elif limb.centre is not None and limb.width:
            priors += f",{name}={limb.centre:.3f} +/- {limb.width:.3f}"
    own = {
        name: prior
        for name, parameter in fit.problem.parameters.items()
        if name not in ("u1", "u2") and (prior := parameter.prior)
    }
    for name, (centre, width) in (own | dict(fit.problem.assumed)).items():
        centre += fit.problem.origin if name == "tc" else 0
        priors += f",{_RESULTS.get(name, name)}={centre:.4f} +/- {width:.4f}"
    results = [
        f"{label}={result.value(name):.5f}"
        + (f" +/- {error:.5f}" if math.isfinite(error := result.error(name)) else "")
        for name, label in _RESULTS.items()
    ]
    return priors, ",".join(results) if result.detected else ""


def sound_rows(subject: Subject, number: int) -> np.ndarray:
    """Return the rows in which no flag spoils the star."""
    flags = flag_bits(subject.of_star("Flags", number))
    return (flags & int(UNUSABLE) == 0) & ~crosses_masked_pixel(flags)


def mpc_records(subject: Subject) -> Report:
    return mpc.mpc_report(subject.settings, _astrometry(subject))


def ades_records(subject: Subject) -> Report:
    return mpc.ades_report(subject.settings, _astrometry(subject))


def _astrometry(subject: Subject) -> mpc.Astrometry:
    star = subject.state.target or 1
    hours, dec = subject.of_star("RA", star), subject.of_star("DEC", star)
    placed = (hours >= 0) & (hours <= 24) & (np.abs(dec) <= 90)
    if not placed.any():
        raise InputError(
            f"The table has no sky positions (RA_T{star} in hours, DEC_T{star}).",
            "Measure plate-solved frames, or reduce with {}.",
            ("--plate-solve",),
        )
    jd = subject.jd_utc
    curves = subject.state.curves
    # An aperture that the field or a track put down is a prediction, not an observation.
    placed &= flag_bits(subject.of_star("Flags", star)) & int(Flag.NO_CENTROID | Flag.EDGE) == 0
    for line in curves.targets:
        placed &= curves.detected(line)
    if subject.night and not subject.night.plan().centres(subject.state.target or 1):
        raise InputError(
            f"T{star} was not centroided, so its positions were not measured. Turn that on, and "
            "reduce again."
        )
    rows = in_order(subject, jd, placed & np.isfinite(jd), "a time and a detected, centred target")
    sound = rows[sound_rows(subject, subject.state.target or 1)[rows]]
    rows = _few_good(subject, rows)
    magnitude, error = (subject.of_star(each, star) for each in ("Source_AMag", "Source_AMag_Err"))
    rms = None
    if len(sound) >= FEWEST_POSITIONS:
        residuals, scatter = path_residuals(jd[sound], hours[sound] * 15, dec[sound])
        own = residuals[[sound.tolist().index(row) for row in rows]]
        # A position that strays by more than the others' scatter says so itself.
        rms = np.hypot(np.maximum(scatter, np.abs(own) / 2), _SOLUTION_ERROR)
        each = listed([f'{east:+z.2f}" {north:+z.2f}"' for east, north in own.tolist()], 5)
        subject.findings.append(
            PATH_RESIDUALS(
                f'{len(sound)} positions scatter by {scatter[0]:.2f}" in RA and {scatter[1]:.2f}" '
                f"in Dec about a smooth path. Those reported lie {each} from it."
            )
        )
    place, band = (hours[rows] * 15, dec[rows]), _sequence_band(subject)
    return mpc.Astrometry(jd[rows], *place, magnitude[rows], error[rows], band, rms)


def _sequence_band(subject: Subject) -> str:
    """Return the catalogue's band that most comparisons have their magnitudes in, whatever the
    filter.
    """
    standards = subject.night.plan().standards if subject.night else ()
    bands = [s.band for s in standards if subject.aperture(s.star).magnitude == s.magnitude]
    return max(sorted(bands), key=bands.count, default="")


def _few_good(subject: Subject, rows: np.ndarray) -> np.ndarray:
    """Return the clearest row in each of several equal stretches of the night, as the MPC asks."""
    number = subject.state.target or 1
    good = sound_rows(subject, number)
    if subject.night and (plan := subject.night.plan()).track:
        # The plate solution holds only within the reference frame.
        places = plan.track.at(subject.jd_utc - (plan.jd or 0))
        good &= inside(as_pairs(places), (plan.shape[0], plan.shape[1]), -0.1 * min(plan.shape))
    if not (rows := rows[good[rows]]).size:
        raise InputError(
            "Every position is saturated, on a star or beyond the solved frame, so none can be "
            "reported."
        )
    count = min(subject.settings.observation.positions, len(rows))
    clarity = np.nan_to_num(
        subject.of_star("Source-Sky", number) / subject.of_star("Source_Error", number)
    )
    # The outer stretches keep to the ends, which lengthens the arc.
    stretches = (
        np.array_split(rows, 2 * count - 1)[::2]
        if len(rows) >= 2 * count
        else np.array_split(rows, count)
    )
    return np.array([stretch[clarity[stretch].argmax()] for stretch in stretches])
