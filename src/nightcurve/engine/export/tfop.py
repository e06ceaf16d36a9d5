"""The package that TFOP Sub Group 1 asks for, after revision 6.4 of its guidelines."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nightcurve.engine.analysis.fit_results import fit_result, prediction_lines
from nightcurve.engine.analysis.transits.false_positives import (
    VettingTest,
    other_bands_of,
    vetting_tests,
)
from nightcurve.engine.astrometry.plate_solving import solved_cards
from nightcurve.engine.astrometry.wcs import is_wcs_keyword
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, listed
from nightcurve.engine.common.statistics import finite, middle_value
from nightcurve.engine.common.text import plain
from nightcurve.engine.export import neb_check, save_all
from nightcurve.engine.export.report_figures import ShownFrame, light_curve
from nightcurve.engine.export.subject import Output, Subject, file_word
from nightcurve.engine.formats.settings import blank_flags
from nightcurve.engine.formats.submissions.neb_report import Coverage, neb_totals, why_not_cleared
from nightcurve.engine.formats.submissions.report import DETAILS_MISSING, SOFTWARE
from nightcurve.engine.frames.header_edit import read_cards, save_cards
from nightcurve.engine.frames.writer import write_frame
from nightcurve.engine.lightcurve import neb
from nightcurve.engine.lightcurve.diagnosis import CLEAR
from nightcurve.engine.lightcurve.table import stars
from nightcurve.engine.plotting.settings import CurveSettings, PlotSettings
from nightcurve.engine.plotting.templates import ready_template

_BIN_MINUTES = 3.0
_MOST_NAMES = 12


def tfop_stem(subject: Subject) -> str:
    """Return `target-pp_yyyymmdd_observatory_filter`."""
    seen, who = subject.settings.observation, subject.settings.observer
    parts = (
        seen.planet or "target",
        subject.date.replace("-", ""),
        who.observatory or "observatory",
        seen.filter or "filter",
    )
    return "_".join(map(file_word, parts))


def tfop_package(subject: Subject) -> list[Output]:
    if subject.scale != "BJD_TDB":
        raise InputError(
            "TFOP wants BJD_TDB.", "Give the target's position with {}.", ('--coords "RA DEC"',)
        )
    subject.findings += _check_names(subject)
    own, measured = subject, neb_check.with_neighbours(subject)
    checked: list[neb.CheckedStar] = []
    coverage = Coverage()
    try:  # with the weighted curves, which clear more neighbours
        (measured, checked, coverage), fault = neb_check.check(measured), None
    except InputError as error:
        fault = error
    subject = save_all.as_in_aij(measured)
    subject = replace(subject, state=subject.state.but(plot=_plot(subject)))
    field = cache(partial(ShownFrame, subject, solve=True))
    names = {star.number: star.name for star in stars(subject.table)}
    checked = [replace(star, name=names[star.number]) for star in checked]

    def neb_files() -> list[Output]:
        if fault:
            raise fault
        return neb_check.neb_files(subject, checked, coverage)

    makers: dict[str, Callable[[], list[Output]]] = {
        "table": lambda: [save_all.table_file(subject)],
        "plotcfg": lambda: [save_all.plot_config(subject)],
        "apertures": lambda: [save_all.aperture_file(subject)],
        "lightcurve": lambda: [save_all.figure("lightcurve.png", light_curve(subject))],
        "field": lambda: [field().picture("field.png", of_neighbours=True)],
        "zoomed field": lambda: [
            field().picture("field-zoom.png", zoomed=True, of_neighbours=True)
        ],
        "seeing profile": lambda: [field().profile("seeing-profile.png")],
        "plate-solved frame": lambda: [_solved_frame(field())],
        "NEB check": neb_files,
    }
    outputs = save_all.gather(subject, makers)
    tests = []
    if (fit := own.state.shown_fit()) and fit.detected:
        tests = vetting_tests(fit, own.state, other_bands_of(own.night, own.state.target))
        outputs += [
            save_all.figure(
                f"{test.key}-test.png",
                replace(test.drawing, title=test.name, subtitle=test.summary),
            )
            for test in tests
            if test.drawing
        ]
    scale = field().scale if subject.frame else neb.sky_scale(subject.table)
    scale = subject.settings.observation.pixel_scale or scale
    notes = _notes(subject, scale, checked, coverage, tests, own)
    return [
        *outputs,
        save_all.text_file("notes.txt", "".join(plain(line) + "\n" for line in notes)),
    ]


def lacking_names(subject: Subject) -> list[str]:
    """Return the flags of the details that the files' names need, and do not have."""
    seen, who = subject.settings.observation, subject.settings.observer
    number = [] if re.fullmatch(r"TIC ?\d+[.-]\d\d", seen.planet) else ["--planet"]
    return blank_flags(who, "observatory") + number + blank_flags(seen, "filter")


def _check_names(subject: Subject) -> Iterator[Finding]:
    lacking = lacking_names(subject)
    if blank := [flag for flag in lacking if flag != "--planet"]:
        yield DETAILS_MISSING("The file names have a stand-in for some details.", settings=blank)
    if "--planet" in lacking:
        yield DETAILS_MISSING(
            "TFOP names files by TIC number, such as TIC 120916706.01.", settings=["--planet"]
        )


def _heading(subject: Subject) -> tuple[str, str]:
    seen, who = subject.settings.observation, subject.settings.observer
    facts = (
        seen.filter and f"{seen.filter} filter",
        seen.exposure and f"{seen.exposure:g} s exp",
        subject.radii and "fap " + "-".join(f"{radius:g}" for radius in subject.radii),
    )
    known = ", ".join(fact for fact in facts if isinstance(fact, str) and fact)
    date = subject.date.replace("-", ".")
    return f"{seen.planet} UT{date}".strip(), f"{who.observatory} ({known})".strip()


def _plot(subject: Subject) -> PlotSettings:
    """Return the raw target, the fitted one, comparisons, and the night's conditions underneath."""
    state, binned = subject.state, partial(replace, bin_minutes=_BIN_MINUTES)
    fitted, *comparisons = ready_template("comparisons", state.table, state.flux_column).curves
    conditions = [
        replace(curve, scale=-0.06 if curve.y == "AIRMASS" else 0.06)
        for curve in ready_template("diagnostics", state.table, state.flux_column).curves[1:]
    ]
    raw = CurveSettings(normalise="outside", colour="grey")
    markers = state.choices.plot.markers
    if window := subject.window:
        markers = replace(markers, ingress=window[0], egress=window[1])
    markers = replace(markers, ingress_text="Predicted ingress", egress_text="Predicted egress")
    curves = (raw, binned(fitted), *map(binned, comparisons), *conditions)
    return PlotSettings(curves, markers, *_heading(subject))


def _solved_frame(field: ShownFrame) -> Output:
    if field.wcs is None and field.solver:
        raise InputError("The frame has no WCS, and the plate solver found none.")
    if field.wcs is None:
        raise InputError(
            "The frame has no WCS.", "Install a plate solver, or use `nightcurve solve`."
        )
    source = field.frame.path
    if field.frame.hdu.decoder:  # XISF and the like, whose pixels are written as FITS
        header = field.frame.fits_header()
        for keyword in filter(is_wcs_keyword, list(header)):
            header.remove(keyword, ignore_missing=True, remove_all=True)
        header.update(field.wcs.cards())
        return Output("WCS.fits", lambda path: write_frame(path, field.frame.read(), header))
    cards = solved_cards(read_cards(source), field.wcs, "for TFOP")
    packing = source.suffix if source.suffix.lower() in (".fz", ".gz", ".bz2") else ""
    return Output(f"WCS.fits{packing}", lambda path: save_cards(source, cards, path))


def _notes(
    subject: Subject,
    scale: float | None,
    checked: list[neb.CheckedStar],
    coverage: Coverage,
    tests: list[VettingTest],
    own: Subject,
) -> Iterator[str]:
    """Return the text of the e-mail, as far as the data can give it. `own` is the user's night."""
    seen, who = subject.settings.observation, subject.settings.observer
    toi = f" (TOI-{seen.toi})" if seen.toi else ""
    date = subject.date.replace("-", ".")
    where = f"from {who.observatory or '(observatory)'} in {seen.filter or '(filter)'}"
    yield f"{seen.planet or '(target)'}{toi} on UT{date} {where}"
    yield from ("", *_verdict_notes(own), f"Goals: {seen.goal}")
    yield f"Interpretation: {seen.interpretation or _interpretation(own, checked, tests)}"
    yield from (f"Sky conditions: {seen.conditions or _conditions(subject)}", "")
    yield from _run_notes(subject, scale, own)
    if own.state.shown_fit():
        yield from _fit_notes(own)
        yield from _plain_sum_notes(subject, own)
    yield from (test.line.replace("±", "+/-") for test in tests)
    yield from neb_totals(checked, coverage).splitlines() if checked else ["No NEB check was made."]
    doubtful = sorted((star for star in checked if star.in_doubt), key=lambda star: not star.dips)
    yield from map(why_not_cleared, doubtful[:_MOST_NAMES])
    if more := len(doubtful[_MOST_NAMES:]):
        yield f"Not cleared: {more} more, which are in the NEB table."
    if scale and subject.radii:
        blends = [s for s in checked if 0 < s.separation <= subject.radii[0] * scale]
        yield from (f"In the target's aperture: {s.name} at {s.separation:.1f}\"" for s in blends)
    yield from subject.caveat_lines()
    yield from ("", f"Notes: {own.given.observation.notes}", "Uploaded to ExoFOP: ")
    yield from ("", f"{who.observer} (reduced with {SOFTWARE})".strip())


def _verdict_notes(subject: Subject) -> list[str]:
    if not subject.verdict:
        return []
    lines = (line.replace("±", "+/-") for line in prediction_lines(fit_result(subject.state)))
    return [f"Verdict: {subject.verdict}", *lines, ""]


def _interpretation(
    subject: Subject, checked: list[neb.CheckedStar], tests: list[VettingTest]
) -> str:
    """Return what the verdict and the tests amount to. The observer may know better."""
    found = fit_result(subject.state).prediction if subject.verdict else None
    if found is None:
        return ""
    words = {
        "seen": "The event is in the target's aperture.",
        "ruled-out": "The event is not on the target.",
    }
    said = [words.get(found.answer, f"{found.word}.")]
    if failed := [test.name.lower() for test in tests if test.outcome == "failed"]:
        said.append(f"It fails these tests: {', '.join(failed)}.")
    if dipping := [star.name for star in checked if star.in_doubt and star.dips]:
        said.append(f"A possible NEB: {listed(dipping, _MOST_NAMES)}.")
    return " ".join(said)


def _conditions(subject: Subject) -> str:
    clarity, airmass = finite(subject.state.curves.transparency), finite(subject.column("AIRMASS"))
    facts = []
    if clarity.size:
        cloudy = np.mean(clarity < CLEAR)
        facts.append(f"cloud over {cloudy:.0%} of the frames" if cloudy >= 0.01 else "clear")
    if airmass.size:
        facts.append(f"airmass {airmass.min():.2f} to {airmass.max():.2f}")
    return ", ".join(facts)


def _run_notes(subject: Subject, scale: float | None, own: Subject) -> Iterator[str]:
    def size(pixels: float) -> str:
        return f"{pixels:.1f} px" + (f' ({pixels * scale:.1f}")' if scale else "")

    time, star = subject.time, subject.state.target
    yield f"Frames: {len(time)}, BJD_TDB {np.nanmin(time):.5f} to {np.nanmax(time):.5f}"
    if subject.radii:
        yield f"Aperture radius: {size(subject.radii[0])}"
    if math.isfinite(fwhm := middle_value(subject.of_star("FWHM", star))):
        yield f"FWHM: {size(fwhm)}, the target's median over all frames"
    x, y = (subject.of_star(f"{axis}(FITS)", star) for axis in "XY")
    if (known := np.isfinite(x + y)).any():
        yield f"Image shift: {size(np.ptp(x[known]))} in x, {size(np.ptp(y[known]))} in y"
    flip = subject.state.markers.flip
    yield f"Meridian flip: {f'BJD_TDB {flip:.5f}' if flip else 'none recorded'}"
    used = [f"C{number}" for number in subject.state.comparisons]
    many = f"{len(used)} stars, as marked in the table and the field"
    yield f"Comparisons: {many if len(used) > _MOST_NAMES else ', '.join(used) or 'none'}"
    yield from _ensemble_notes(subject, own)
    yield f"Detrending: {', '.join(subject.state.choices.fit.detrend) or 'none'}"
    if window := subject.window:
        yield f"Predicted Tc: {sum(window) / 2:.5f} BJD_TDB"


def _ensemble_notes(packed: Subject, own: Subject) -> Iterator[str]:
    """Say why the package has fewer comparisons than the night, if it has."""
    left_out = [f"C{n}" for n in own.state.comparisons if n not in packed.state.comparisons]
    if not left_out:
        return
    reasons = {
        neb_check.NEB_SUSPECTS.code: "the NEB check does not clear them",
        save_all.PLAIN_SUMS.code: "AstroImageJ's plain sum is quieter without them",
    }
    codes = {found.code for found in packed.findings}
    why = " or ".join(reason for code, reason in reasons.items() if code in codes)
    weighted = " weighted" if own.state.weighted else ""
    yield (
        f"The measured values below use all {len(own.state.comparisons)}{weighted} comparisons. "
        f"The table leaves out {listed(left_out, _MOST_NAMES)}, because {why}."
    )


def _fit_notes(subject: Subject) -> Iterator[str]:
    result = fit_result(subject.state)
    fit, tc = result.fit.accepted, result.value("tc")
    yield f"RMS: {fit.rms_ppt:.2f} ppt for each frame"
    if not result.detected:
        yield "No transit was detected on the target."
        return
    yield f"Measured Tc: {tc:.5f} +/- {result.error('tc'):.5f} BJD_TDB"
    depth, error = result.value("depth_ppt"), result.error("depth_ppt")
    held = ", with the shape held near the predicted one" if result.fit.problem.assumed else ""
    yield f"Measured depth: {depth:.1f} +/- {error:.1f} ppt{held}"
    yield f"Measured duration: {fit.duration * 1440:.0f} min"
    yield f"Uncertainties: {result.method_name}"
    if window := subject.window:
        late, longer = tc - sum(window) / 2, fit.duration - (window[1] - window[0])
        yield f"Less the prediction: Tc {late * 1440:+.1f} min, duration {longer * 1440:+.0f} min"


def _plain_sum_notes(packed: Subject, own: Subject) -> Iterator[str]:
    """Say what a reviewer will find on fitting the package's table, where that is another curve."""
    fit = packed.state.shown_fit()
    if fit and fit.detected and abs(fit.chi2 - own.state.fit().chi2) > 1e-3:
        result = fit_result(packed.state)
        yield (
            "The table and the figure use one radius and a plain sum, as AstroImageJ does. Their "
            f"fit has Tc {result.text('tc')}, a depth of {result.text('depth_ppt')} and an RMS of "
            f"{fit.rms_ppt:.2f} ppt."
        ).replace("±", "+/-")
