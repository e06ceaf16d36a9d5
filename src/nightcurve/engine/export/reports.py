"""The masked table as each receiver's numbers: flux, magnitudes or positions."""

import math

import numpy as np

from nightcurve.engine.analysis.fit_results import Result, fit_result
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.common.statistics import step_scatter
from nightcurve.engine.export.subject import Subject
from nightcurve.engine.formats.submissions import aavso, exoclock, mpc
from nightcurve.engine.formats.submissions.report import Report
from nightcurve.engine.lightcurve.ensemble import build_ensemble, crosses_masked_pixel
from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from nightcurve.engine.lightcurve.regressors import MAGNITUDES_PER_FRACTION
from nightcurve.engine.lightcurve.star_checks import outvoted, zero_point_offsets
from nightcurve.engine.lightcurve.table import find_column, flag_bits, stars
from nightcurve.engine.photometry.apertures import UNUSABLE, Flag
from nightcurve.engine.plotting.templates import brightest_comparisons
from nightcurve.engine.transit.assessment import ERRORS_OFF
from nightcurve.engine.transit.fit_points import NO_ERRORS
from nightcurve.engine.transit.limb_darkening import limb_parameters

_ZERO_POINT = 25  # of instrumental magnitudes: VStar reads only those from -10 to 25

FAINTER_THAN = FindingKind(
    "fainter-than",
    "warning",
    "The target is not detected in some rows, which are reported as limits or left out.",
)

_RESULTS = {"tc": "Tc", "rp_rs": "Rp/R*", "a_rs": "a/R*", "inclination": "inc"}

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
        if result.posterior:
            notes = f"{settings.observation.notes} Uncertainties: {result.method_name}."
            settings = set_path(settings, "observation.notes", notes.strip())
    return aavso.exoplanet_report(settings, scale, columns, picked, priors, results)


def exoclock_curve(subject: Subject) -> Report:
    rows, columns = _light_curve(subject, subject.jd_utc)
    given = subject.given.observation.exposure
    exposures = np.full(len(rows), given) if given else subject.column("EXPTIME")[rows]
    return exoclock.exoclock_report(subject.settings, columns, exposures)


def etd_curve(subject: Subject) -> Report:
    return exoclock.etd_report(subject.settings, _light_curve(subject, subject.jd_utc)[1])


def _light_curve(subject: Subject, time: np.ndarray) -> tuple[np.ndarray, exoclock.Columns]:
    """The usable rows in order of time; and time, flux and error, normalised but not detrended."""
    points, fit = subject.state.points(), subject.state.shown_fit()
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
    rows = _in_order(subject, time, usable & np.isfinite(error), "a time and a flux")
    if fit and not 0.25 < fit.chi2 / fit.dof < 4:
        subject.findings.append(
            ERRORS_OFF(
                f"The scatter is {math.sqrt(fit.chi2 / fit.dof):.2g} times the errors in this "
                "report. "
                "Give the true gain and read noise, and reduce again."
            )
        )
    level = fit.values["baseline"] if fit else float(np.median(points.flux[rows]))
    if not level > 0:
        raise InputError(f"{subject.state.flux_column} is not a flux. Choose another --column.")
    return rows, (time[rows], points.flux[rows] / level, error[rows] / level)


def _in_order(subject: Subject, time: np.ndarray, usable: np.ndarray, what: str) -> np.ndarray:
    if not usable.any():
        raise InputError(f"No row has {what}, so there is nothing to report.")
    if not usable.all():
        subject.findings.append(
            ROWS_NOT_REPORTED(f"{(~usable).sum()} rows lack {what} and were left out.")
        )
    rows = np.flatnonzero(usable)
    return rows[np.argsort(time[rows], kind="stable")]


def _fit_lines(result: Result) -> tuple[str, str]:
    """The priors and the results. A fit that found no transit has no results."""
    fit = result.fit
    priors = f"Period={fit.settings.period:.9g},ecc={fit.settings.eccentricity:g}"
    for name, limb in zip(("u1", "u2"), limb_parameters(fit.settings)[:2], strict=True):
        if limb.lock:
            priors += f",{name}={fit.values[name]:.3f}"
        elif limb.centre is not None and limb.width:
            priors += f",{name}={limb.centre:.3f} +/- {limb.width:.3f}"
    results = [
        f"{label}={result.value(name):.5f}"
        + (f" +/- {error:.5f}" if math.isfinite(error := result.error(name)) else "")
        for name, label in _RESULTS.items()
    ]
    return priors, ",".join(results) if result.detected else ""


def _target(subject: Subject, report: str) -> int:
    if subject.state.target is None:
        raise InputError(f"{report} needs each star's Source-Sky column, and the table has none.")
    return subject.state.target


def aavso_extended(subject: Subject) -> Report:
    """Against every comparison that has a magnitude; with none, against the brightest."""
    target, state = _target(subject, "An AAVSO Extended report"), subject.state
    check = _check_star(subject, target)
    others = [number for number in state.comparisons if number not in (target, check)]
    mistaken = outvoted(zero_point_offsets(state.curves, state.magnitudes))
    known = {n: state.magnitudes[n] for n in others if n in state.magnitudes and n not in mistaken}
    used = list(known) or [n for n in brightest_comparisons(subject.table) if n in others][:1]
    if not used:
        raise InputError("Magnitudes need a comparison star. Choose one on the Light curve screen.")
    table = with_ensemble(subject.table, used, known or {used[0]: 0.0})
    nothing = np.full(len(subject.time), np.nan)

    def measured(number: int | None, stem: str = "Source_AMag") -> np.ndarray:
        return table[find_column(table, f"{stem}_T{number}")] if number else nothing

    single = used[0] if len(used) == 1 else None
    extras = {
        "VMAGINS": _instrumental(subject, target),
        "CREFMAG": np.full(len(nothing), known.get(single or 0, np.nan)),
        "KMAGINS": _instrumental(subject, check),
        "KREFMAG": np.full(len(nothing), state.magnitudes.get(check or 0, np.nan)),
    }
    sound = _sound(subject, target) & (_sound(subject, single) if single else True)
    limits = _fainter_than(subject, known or {used[0]: 0.0})
    unseen = np.isfinite(limits)
    magnitude = np.where(unseen, limits, measured(target))
    usable = np.isfinite(subject.jd_utc) & (np.abs(magnitude) < 99) & sound
    if frames := state.curves.labels_of(unseen & usable):
        fate = (
            "are fainter-than limits" if known else "are left out, since a limit needs a standard"
        )
        said = f"The target is not detected in {counted(len(frames), 'row')}; they {fate}."
        subject.findings.append(FAINTER_THAN(said, frames))
    lacking = "a time, or a target and comparison free of saturation, edges and masked pixels"
    rows = _in_order(subject, subject.jd_utc, usable, lacking)
    rows = rows if known else rows[~unseen[rows]]
    extras["VMAGINS"] = np.where(unseen, np.nan, extras["VMAGINS"])
    airmass = subject.column("AIRMASS")
    magnitudes = aavso.Magnitudes(
        jd_utc=subject.jd_utc[rows],
        magnitude=magnitude[rows],
        error=np.where(unseen, np.nan, measured(target, "Source_AMag_Err"))[rows],
        fainter_than=unseen[rows],
        airmass=np.where(airmass > 0.99, airmass, np.nan)[rows],
        standard=bool(known),
        comparison=f"C{single}" if single else "ENSEMBLE",
        comparison_magnitude=_instrumental(subject, single)[rows],
        check=f"T{check}" if check else "",
        check_magnitude=(_instrumental(subject, check) if single else measured(check))[rows],
        extras={key: values[rows] for key, values in extras.items()},
    )
    return aavso.extended_report(subject.settings, magnitudes)


def _fainter_than(subject: Subject, standards: dict[int, float]) -> np.ndarray:
    """The limiting magnitude of each row in which the target is not detected; NaN in the others.

    The limit is three times the noise above the counts that were measured, or above zero.
    """
    curves = subject.state.curves
    line = curves.targets[0]
    ensemble = build_ensemble(curves.counts, standards)
    counted_in = [
        n for n, on in zip(curves.counts.numbers, ensemble.present, strict=True) if on.any()
    ]
    flux = sum(10 ** (-0.4 * standards[number]) for number in counted_in)
    counts = np.maximum(curves.counts.net[line], 0) + 3 * curves.noise(line)
    with np.errstate(all="ignore"):
        limits = -2.5 * np.log10(flux * counts / ensemble.total()[0])
    return np.where(curves.detected(line), np.nan, limits)


def _check_star(subject: Subject, target: int) -> int | None:
    """The one asked for, or else a second target."""
    found, asked = stars(subject.table), subject.settings.observation.check
    if asked is None:
        # A night's table also shows refused comparisons as targets, and those make poor checks.
        placed = dict(enumerate(subject.night.apertures() if subject.night else (), 1))
        others = (s for s in found if s.role == placed.get(s.number, s).role == "target")
        return next((star.number for star in others if star.number != target), None)
    if asked == target or asked not in (star.number for star in found):
        raise InputError(f"Aperture {asked} cannot be the check star. Give another with --check.")
    return asked


def _sound(subject: Subject, number: int) -> np.ndarray:
    flags = flag_bits(subject.column(f"Flags_T{number}"))
    return (flags & int(UNUSABLE) == 0) & ~crosses_masked_pixel(flags)


def _instrumental(subject: Subject, number: int | None) -> np.ndarray:
    exposure = subject.column("EXPTIME")
    exposure = np.where(exposure > 0, exposure, subject.settings.observation.exposure or 1)
    with np.errstate(all="ignore"):
        return _ZERO_POINT - MAGNITUDES_PER_FRACTION * np.log(
            subject.column(f"Source-Sky_T{number}") / exposure
        )


def mpc_records(subject: Subject) -> Report:
    return mpc.mpc_report(subject.settings, _astrometry(subject))


def ades_records(subject: Subject) -> Report:
    return mpc.ades_report(subject.settings, _astrometry(subject))


def _astrometry(subject: Subject) -> mpc.Astrometry:
    star = f"T{subject.state.target or 1}"
    hours, dec = subject.column(f"RA_{star}"), subject.column(f"DEC_{star}")
    placed = (hours >= 0) & (hours <= 24) & (np.abs(dec) <= 90)
    if not placed.any():
        raise InputError(
            f"The table has no sky positions (RA_{star} in hours, DEC_{star}). Measure "
            "plate-solved frames, or reduce with --plate-solve."
        )
    jd = subject.jd_utc
    curves = subject.state.curves
    # An aperture that the field or a track put down is a prediction, not an observation.
    placed &= flag_bits(subject.column(f"Flags_{star}")) & int(Flag.NO_CENTROID | Flag.EDGE) == 0
    for line in curves.targets:
        placed &= curves.detected(line)
    if subject.night and not subject.night.plan().centres(subject.state.target or 1):
        raise InputError(
            f"{star} was not centroided, so its positions were not measured. Turn that on, and "
            "reduce again."
        )
    rows = _in_order(subject, jd, placed & np.isfinite(jd), "a time and a detected, centred target")
    magnitude, error = (subject.column(f"Source_AMag_{part}{star}") for part in ("", "Err_"))
    return mpc.Astrometry(jd[rows], hours[rows] * 15, dec[rows], magnitude[rows], error[rows])
