"""The package that TFOP Sub Group 1 asks for, after revision 6.4 of its guidelines."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.astrometry.plate_solving import solved_cards
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.text import plain
from nightcurve.engine.export import neb_check, save_all
from nightcurve.engine.export.report_figures import ShownFrame, light_curve
from nightcurve.engine.export.subject import Output, Subject, file_word
from nightcurve.engine.formats.settings import blank_flags
from nightcurve.engine.formats.submissions.neb_report import neb_totals
from nightcurve.engine.formats.submissions.report import DETAILS_MISSING, SOFTWARE
from nightcurve.engine.frames.header_edit import read_cards, save_cards
from nightcurve.engine.lightcurve import neb
from nightcurve.engine.lightcurve.table import stars, typical
from nightcurve.engine.plotting.settings import CurveSettings, PlotSettings
from nightcurve.engine.plotting.templates import ready_template

_BIN_MINUTES = 3.0
_LEFT_TO_THE_OBSERVER = ("Goals", "Interpretation", "Sky conditions", "Uploaded to ExoFOP")


def tfop_stem(subject: Subject) -> str:
    """`target-pp_yyyymmdd_observatory_filter`."""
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
        raise InputError('TFOP wants BJD_TDB. Give the target\'s position with --coords "RA DEC".')
    subject.findings += _check_names(subject)
    own, measured = subject, neb_check.with_neighbours(subject)
    subject = save_all.as_in_aij(measured)
    subject = replace(subject, state=subject.state.but(plot=_plot(subject)))
    field = cache(partial(ShownFrame, subject, solve=True))
    checked: list[neb.CheckedStar] = []

    def neb_files() -> list[Output]:
        # The weighted curves clear more neighbours. Stars keep the names of the package's table.
        names = {str(star.number): star.name for star in stars(subject.table)}
        checked.extend(replace(s, name=names[s.name[1:]]) for s in neb_check.check(measured))
        return neb_check.neb_files(subject, checked)

    makers: dict[str, Callable[[], list[Output]]] = {
        "table": lambda: [save_all.table_file(subject)],
        "plotcfg": lambda: [save_all.plot_config(subject)],
        "apertures": lambda: [save_all.aperture_file(subject)],
        "lightcurve": lambda: [save_all.figure("lightcurve.png", light_curve(subject))],
        "field": lambda: [field().picture("field.png")],
        "zoomed field": lambda: [field().picture("field-zoom.png", zoomed=True)],
        "seeing profile": lambda: [field().profile("seeing-profile.png")],
        "plate-solved frame": lambda: [_solved_frame(field())],
        "NEB check": neb_files,
    }
    outputs = save_all.gather(subject, makers)
    scale = field().scale if subject.frame else neb.sky_scale(subject.table)
    notes = _notes(subject, subject.settings.observation.pixel_scale or scale, checked, own)
    return [
        *outputs,
        save_all.text_file("notes.txt", "".join(plain(line) + "\n" for line in notes)),
    ]


def _check_names(subject: Subject) -> Iterator[Finding]:
    seen, who = subject.settings.observation, subject.settings.observer
    if blank := blank_flags(who, "observatory") + blank_flags(seen, "filter"):
        yield DETAILS_MISSING("The file names have a stand-in for some details.", settings=blank)
    if not re.fullmatch(r"TIC ?\d+[.-]\d\d", seen.planet):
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
    """The raw target, the fitted one, comparisons, and the night's conditions underneath."""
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
    if field.wcs is None:
        raise InputError("the frame has no WCS; install a plate solver or use `nightcurve solve`")
    source = field.frame.path
    cards = solved_cards(read_cards(source), field.wcs, "for TFOP")
    packing = source.suffix if source.suffix.lower() in (".fz", ".gz", ".bz2") else ""
    return Output(f"WCS.fits{packing}", lambda path: save_cards(source, cards, path))


def _notes(
    subject: Subject, scale: float | None, checked: list[neb.CheckedStar], own: Subject
) -> Iterator[str]:
    """The text of the e-mail, as far as the data can give it. `own` is the user's night."""
    seen, who = subject.settings.observation, subject.settings.observer
    toi = f" (TOI-{seen.toi})" if seen.toi else ""
    date = subject.date.replace("-", ".")
    where = f"from {who.observatory or '(observatory)'} in {seen.filter or '(filter)'}"
    yield f"{seen.planet or '(target)'}{toi} on UT{date} {where}"
    yield ""
    yield from _run_notes(subject, scale)
    if subject.state.shown_fit():
        yield from _fit_notes(subject)
        ours = fit_result(own.state)
        if abs(ours.fit.chi2 - subject.state.fit().chi2) > 1e-3:
            yield (
                "Method: these files use one radius and a plain sum, as AstroImageJ does. The "
                "night's own "
                f"fit ({own.state.flux_column}) has Tc {ours.value('tc'):.5f} +/- "
                f"{ours.error('tc'):.5f} and a depth of "
                f"{ours.text('depth_ppt')}."
            ).replace("±", "+/-")
    yield neb_totals(checked) if checked else "No NEB check was made."
    if doubtful := [s.name for s in checked if "Not Cleared" in s.disposition and not s.is_target]:
        yield f"Not cleared: {', '.join(doubtful)}"
    if scale and subject.radii:
        blends = [s for s in checked if 0 < s.separation <= subject.radii[0] * scale]
        yield from (f"In the target's aperture: {s.name} at {s.separation:.1f}\"" for s in blends)
    yield from subject.caveat_lines()
    yield from ("", f"Notes: {seen.notes}", *(f"{topic}: " for topic in _LEFT_TO_THE_OBSERVER))
    yield from ("", f"{who.observer} (reduced with {SOFTWARE})".strip())


def _run_notes(subject: Subject, scale: float | None) -> Iterator[str]:
    def size(pixels: float) -> str:
        return f"{pixels:.1f} px" + (f' ({pixels * scale:.1f}")' if scale else "")

    time, star = subject.time, f"T{subject.state.target}"
    yield f"Frames: {len(time)}, BJD_TDB {np.nanmin(time):.5f} to {np.nanmax(time):.5f}"
    if subject.radii:
        yield f"Aperture radius: {size(subject.radii[0])}"
    if math.isfinite(fwhm := typical({star: subject.column(f"FWHM_{star}")}, star)):
        yield f"FWHM: {size(fwhm)}"
    x, y = (subject.column(f"{axis}(FITS)_{star}") for axis in "XY")
    if (known := np.isfinite(x + y)).any():
        yield f"Image shift: {size(np.ptp(x[known]))} in x, {size(np.ptp(y[known]))} in y"
    flip = subject.state.markers.flip
    yield f"Meridian flip: {f'BJD_TDB {flip:.5f}' if flip else 'none recorded'}"
    yield f"Comparisons: {', '.join(f'C{n}' for n in subject.state.comparisons) or 'none'}"
    yield f"Detrending: {', '.join(subject.state.choices.fit.detrend) or 'none'}"
    if window := subject.window:
        yield f"Predicted Tc: {sum(window) / 2:.5f} BJD_TDB"


def _fit_notes(subject: Subject) -> Iterator[str]:
    result = fit_result(subject.state)
    fit, tc = result.fit, result.value("tc")
    yield f"RMS: {fit.rms_ppt:.2f} ppt for each frame"
    if not result.detected:
        yield "No transit was detected on the target."
        return
    yield f"Measured Tc: {tc:.5f} +/- {result.error('tc'):.5f} BJD_TDB"
    yield f"Depth: {result.value('depth_ppt'):.1f} +/- {result.error('depth_ppt'):.1f} ppt"
    yield f"Duration: {fit.duration * 1440:.0f} min"
    yield f"Uncertainties: {result.method_name}"
    if window := subject.window:
        late, longer = tc - sum(window) / 2, fit.duration - (window[1] - window[0])
        yield f"Less the prediction: Tc {late * 1440:+.1f} min, duration {longer * 1440:+.0f} min"
