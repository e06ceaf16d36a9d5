"""The NEB check of a night or a table: measuring the neighbours, and the files that result."""

import tempfile
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.editing.checklist import with_comparisons
from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.state import State
from nightcurve.engine.catalogues import gaia
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.common.findings import FindingKind, listed
from nightcurve.engine.common.network import looking_up
from nightcurve.engine.export.report_figures import ShownFrame, title
from nightcurve.engine.export.save_all import figure, text_file
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.formats.submissions import neb_report
from nightcurve.engine.formats.submissions.neb_report import Coverage
from nightcurve.engine.lightcurve import neb
from nightcurve.engine.lightcurve.table import Table, stars
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.table_file import TABLE_FILE
from nightcurve.engine.photometry.apertures import MAX_APERTURES, Aperture
from nightcurve.engine.photometry.detection import detect_stars
from nightcurve.engine.plotting.figures import save_figure

_FOLDER = "neighbours"
_SAME_STAR = 2.0  # px

NEB_DEPTH_FITTED = FindingKind(
    "neb-depth-fitted",
    "warning",
    "The NEB check has no predicted depth.",
    "{} gives the predicted one.",
    ("--depth",),
)
NEB_WINDOW_UNKNOWN = FindingKind(
    "neb-window-unknown",
    "warning",
    "The NEB check has no predicted window.",
    "Give {} and {}.",
    ("--ingress", "--egress"),
)
NEB_APERTURES_ONLY = FindingKind(
    "neb-apertures-only",
    "warning",
    "The NEB check covers only stars that have an aperture.",
    "On a night, {} measures all those within 2.5'.",
    ("--neighbours",),
)
NEB_WITHOUT_GAIA = FindingKind(
    "neb-without-gaia",
    "warning",
    "The NEB check covers only the neighbours that show in the frame.",
)
NEB_SUSPECTS = FindingKind(
    "neb-suspects",
    "note",
    "Comparisons that the NEB check does not clear are left out of its ensemble.",
)


def neb_check(subject: Subject) -> list[Output]:
    return neb_files(*check(with_neighbours(subject)))


def predicted_depth(subject: Subject) -> float:
    if depth := subject.settings.observation.depth:
        return depth
    fit = subject.state.shown_fit()
    if fit is None or not fit_result(subject.state).detected:
        raise InputError(
            "The NEB check needs the predicted depth in ppt.", "Give {}.", ("--depth",)
        )
    subject.findings.append(NEB_DEPTH_FITTED("The NEB check used the fitted depth."))
    return round(fit_result(subject.state).value("depth_ppt"), 2)


def check(subject: Subject, solve: bool = True) -> tuple[Subject, list[neb.CheckedStar], Coverage]:
    """Return the subject without its suspect comparisons, the stars by distance, and the coverage.

    `solve` allows a plate solver to be run for the stars' separations.
    """
    time, window = subject.time, subject.window
    scale = subject.settings.observation.pixel_scale
    frame = ShownFrame(subject, solve) if subject.frame else None
    field = None if neb.sky_scale(subject.table) else frame
    scale = scale or (field.scale if field else None)
    depth, target = predicted_depth(subject), subject.state.target or 1
    if window is None:
        subject.findings.append(
            NEB_WINDOW_UNKNOWN("The NEB check assumes that the run covers the transit.")
        )
    elif not ((time > window[0]) & (time < window[1])).any():
        raise InputError("The run misses the predicted transit, so it can clear no neighbour.")

    def checked_in(state: State) -> list[neb.CheckedStar]:
        others = (state.but(radius=radius) for radius in state.radii if radius != state.radius)
        tables = (_with_sky(replace(subject, state=each), field) for each in (state, *others))
        return neb.at_best_radii(
            [neb.check_neighbours(table, time, target, depth, window, scale) for table in tables]
        )

    checked = checked_in(subject.state)
    coverage = Coverage(subject.given.observation.neighbours)
    if frame and checked and (arcsec := neb.sky_scale(subject.table) or scale):
        with suppress(InputError):  # a table may place its stars on the sky alone
            off_frame = neb.share_off_frame(frame.pixels.shape, frame.target, arcsec)
            coverage = replace(coverage, off_frame=off_frame)
    if not coverage.all_measured:
        subject.findings.append(
            NEB_APERTURES_ONLY("The NEB check covers only stars that have an aperture.")
        )
    if not (left_out := suspects(subject.state, checked)):
        return subject, checked, coverage
    names = listed([f"C{number}" for number in left_out], 8)
    said = f"Not cleared, and so left out of the ensemble: {names}."
    subject.findings.append(NEB_SUSPECTS(said, stars=left_out))
    state = subject.state
    state = state.but(**with_comparisons(state, set(state.ticked) - set(left_out)))
    return replace(subject, state=state), checked_in(state), coverage


def suspects(state: State, checked: list[neb.CheckedStar]) -> list[int]:
    """Return the comparisons that could be the eclipsing star, and would then mark every other
    curve.

    If that is all of them, only those that dip. One comparison always stays.
    """
    used = [star for star in checked if star.number in state.comparisons and not star.is_target]
    doubtful = [star for star in used if star.disposition == neb.NOT_CLEARED]
    for group in (doubtful, [star for star in doubtful if star.dips]):
        if len(group) < len(state.comparisons):
            return sorted(star.number for star in group)
    return []


def _with_sky(subject: Subject, field: ShownFrame | None) -> Table:
    """Return the table, with sky positions from a solution that the reduction did not have."""
    table = dict(subject.table)
    if field is not None and field.wcs is not None:
        for star, aperture in zip(stars(table), field.apertures, strict=True):
            if aperture.placed:
                at = field.wcs.coords_at(*aperture.xy)
                table[f"RA_{star.name}"] = np.full(len(subject.time), at.ra / 15)
                table[f"DEC_{star.name}"] = np.full(len(subject.time), at.dec)
    return table


def neb_files(subject: Subject, checked: list[neb.CheckedStar], coverage: Coverage) -> list[Output]:
    if not checked:
        raise InputError("The NEB check needs the target's position, and the table has none.")
    depth, heading = next(s.required_depth for s in checked if s.is_target), title(subject)
    scale = subject.state.time_scale
    drawings = {s.name: neb_report.star_drawing(s, subject.window, scale) for s in checked}

    def write_plots(path: Path) -> None:
        with (
            atomic_path(path) as scratch,
            tempfile.TemporaryDirectory() as folder,
            zipfile.ZipFile(scratch, "w") as archive,
        ):
            for done, (name, drawing) in enumerate(drawings.items(), 1):
                save_figure(Path(folder) / "star.png", drawing, dpi=110)
                archive.write(Path(folder) / "star.png", f"{name}_NEBdepth-plot.png")
                subject.progress("Drawing neighbours", done, len(drawings))

    return [
        text_file(
            "measurements_NEB-table.txt",
            neb_report.neb_table(checked, coverage, depth, heading, subject.caveat_lines()),
        ),
        figure(
            "measurements_dmagRMS-plot.png", neb_report.dmag_rms_drawing(checked, depth, heading)
        ),
        Output("measurements_NEBcheck.zip", write_plots),
    ]


def has_measured_neighbours(subject: Subject) -> bool:
    """Return whether a vetting or an earlier export has measured them to the end."""
    return subject.night is not None and (subject.night.folder / _FOLDER / TABLE_FILE).is_file()


def with_neighbours(subject: Subject) -> Subject:
    """Return the night with its neighbours, if they are asked for or were measured before.

    Those of before are brought up to date with the night, but nothing is looked up unasked.
    """
    if subject.given.observation.neighbours:
        return _measured_with_neighbours(subject)
    if has_measured_neighbours(subject):
        with (
            looking_up(False),
            suppress(InputError),
        ):  # without frames, the check says what it lacks
            return _measured_with_neighbours(subject)
    return subject


def _measured_with_neighbours(subject: Subject) -> Subject:
    """Return the night measured again with its neighbours, in a folder of its own."""
    if subject.night is None or subject.frame is None:
        raise InputError(
            "The neighbours are measured in the frames, so they need a night and them.",
            "Leave out {}.",
            ("--neighbours",),
        )
    from nightcurve.engine.reduction.pipeline import reduce_night

    field = ShownFrame(subject, solve=True)
    apertures = list(subject.night.apertures())
    for x, y in _neighbour_positions(subject, field):
        taken = np.array([aperture.xy for aperture in apertures])
        inside = 0 <= x < field.pixels.shape[1] and 0 <= y < field.pixels.shape[0]
        if inside and np.hypot(*(taken - (x, y)).T).min() > _SAME_STAR:
            # A centroid would slide from a faint neighbour onto the target.
            apertures.append(Aperture(x + 1, y + 1, "target", centroid=False))
    settings, usual = subject.night.settings(), NightSettings()
    settings = replace(
        settings,
        apertures=tuple(apertures[:MAX_APERTURES]),
        frames=replace(settings.frames, reference=str(subject.frame.path)),
        target=replace(
            settings.target, aperture_file="", plate_solve=bool(field.wcs and field.solver)
        ),
        solve=field.solver or settings.solve,
        photometry=replace(
            settings.photometry,
            radii=subject.radii,
            radius_mode="fixed",
            extra_radii=subject.state.radii,
            method=subject.night.plan().method,
        ),
        save=usual.save,
        run=replace(usual.run, gentle=settings.run.gentle, workers=settings.run.workers),
    )
    folder = subject.night.folder / _FOLDER
    reduce_night(settings, folder, subject.progress)
    measured, before = open_analysis(folder), subject.state
    choices = replace(
        before.choices, radius=None, target=before.target, comparisons=before.comparisons
    )
    given = replace(subject.settings.observation, pixel_scale=field.scale, neighbours=True)
    # Left and right are drawn if they are set, so those that the fit gave must stay blank.
    by_hand = choices.plot.markers
    plot = replace(
        choices.plot, markers=replace(before.markers, left=by_hand.left, right=by_hand.right)
    )
    state = replace(measured.state, choices=replace(choices, plot=plot), chain=before.chain)
    details = replace(subject.settings, observation=given)
    return replace(subject, state=state, night=measured.night, given=details, caveats="")


def _neighbour_positions(subject: Subject, field: ShownFrame) -> list[tuple[float, float]]:
    """Return Gaia's stars that are bright enough to be the source; failing that, those in the
    frame.
    """
    cause = "the field has no plate solution"
    if wcs := field.wcs:
        depth = predicted_depth(subject)
        try:
            date = float(np.nanmedian(subject.time))
            near = gaia.neighbours(wcs.coords_at(*field.target), neb.RADIUS_ARCSEC, date)
        except InputError as error:
            asked = subject.given.observation.neighbours
            cause = str(error).rstrip(".") if asked else "no reply of it is stored"
        else:
            able = [s.coords for s in near if not neb.required_depth(depth, s.delta_mag) > 1000]
            places = (wcs.to_pixel(at.ra, at.dec) for at in able)
            return [(round(float(x), 2), round(float(y), 2)) for x, y in places]
    if not field.scale:
        raise InputError(
            "Finding the neighbours needs a plate solution or a pixel scale.",
            "Give {}.",
            ("--pixel-scale",),
        )
    subject.findings.append(
        NEB_WITHOUT_GAIA(
            f"Gaia was not consulted ({cause}). Only neighbours that show in the reference frame "
            "were measured; fainter or blended ones are not cleared."
        )
    )
    found = detect_stars(field.pixels, MAX_APERTURES).xy
    near_enough = np.hypot(*(found - field.target).T) * field.scale <= neb.RADIUS_ARCSEC
    return [(x, y) for x, y in found[near_enough].round(2).tolist()]
