"""The pictures that go with a light curve: the plot, the fit, the field and the seeing profile."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from nightcurve.engine.analysis.analysis import STALE
from nightcurve.engine.astrometry.plate_solving import find_solvers
from nightcurve.engine.astrometry.settings import SolveSettings
from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.catalogues.wcs_check import reference_wcs
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.frames.pictures import save_picture
from nightcurve.engine.imaging.bearings import orientation_at
from nightcurve.engine.imaging.overlay import aperture_marks
from nightcurve.engine.imaging.pyramid import Pyramid
from nightcurve.engine.imaging.settings import Display, Orientation
from nightcurve.engine.imaging.snapshot import render_view, whole_view
from nightcurve.engine.imaging.viewport import Viewport
from nightcurve.engine.lightcurve.neb import sky_scale
from nightcurve.engine.lightcurve.table import stars
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.figures import save_figure
from nightcurve.engine.plotting.fit_plots import model_drawing, residual_drawing
from nightcurve.engine.plotting.traces import worth_drawing
from nightcurve.engine.reduction.preview.image_charts import StarProfile

_ZOOM_ARCSEC = 360
_SIDE = 1200


def title(subject: Subject) -> str:
    seen = subject.settings.observation
    name = (
        seen.planet if subject.state.shown_fit() or subject.given.observation.planet else seen.star
    )
    name = name or ("" if subject.night else subject.stem)
    name = name if subject.is_first_target else f"{name} star {subject.state.target}".strip()
    return " ".join(filter(None, (name, subject.date and f"UT{subject.date.replace('-', '.')}")))


def light_curve(subject: Subject) -> Drawing:
    plot = subject.state.plot()
    subject.findings += plot.findings
    # A picture travels without its log, so it says what makes it probably wrong or out of date.
    codes = [
        found.code
        for found in subject.standing
        if found.level == "blocker" or found.code == STALE.code
    ]
    caveats = f"Caveats: {' '.join(dict.fromkeys(codes))}" if codes else ""
    subtitle = "; ".join(filter(None, (plot.drawing.subtitle, caveats)))
    return replace(plot.drawing, title=plot.drawing.title or title(subject), subtitle=subtitle)


def fit_picture(subject: Subject, name: str, text: str) -> Output:
    """The detrended curve and its model, over the residuals and the fit as text."""
    fit, scale = subject.state.fit(), subject.state.time_scale
    curve, residuals = model_drawing(fit, scale), residual_drawing(fit, scale)
    data, model = curve.series
    error = fit.error[fit.used]
    bars = error if worth_drawing(error, data.y) else None
    data = replace(data, label=subject.state.flux_column, error=bars)
    model = replace(model, label=f"transit model (P {fit.settings.period:.7g} d)")
    heading = subject.state.choices.plot.title or title(subject)
    curve = replace(curve, series=(data, model), title=heading)
    return Output(name, lambda path: save_figure(path, curve, residuals, caption=text))


def apertures_of(subject: Subject) -> list[Aperture]:
    """On the subject's frame, with the roles and magnitudes now chosen."""
    state = subject.state
    placed = subject.night.apertures() if subject.night else ()

    def first(stem: str, number: int, factor: float = 1) -> float | None:
        value = subject.column(f"{stem}_T{number}")[0]
        return float(value) * factor if np.isfinite(value) else None

    apertures = []
    for star in stars(subject.table):
        n = star.number
        listed = Aperture(first("X(FITS)", n), first("Y(FITS)", n))
        listed = placed[n - 1] if n <= len(placed) else listed
        if listed.ra is None:
            listed = replace(listed, ra=first("RA", n, 15), dec=first("DEC", n))
        apertures.append(replace(listed, role=star.role, magnitude=state.magnitudes.get(n)))
    return apertures


class ShownFrame:
    """The subject's frame. `solve` allows a plate solver to be run."""

    def __init__(self, subject: Subject, solve: bool = False) -> None:
        if subject.frame is None:
            raise InputError("the frames are not where they were measured, nor beside the table")
        self.subject, self.frame, self._solve = subject, subject.frame, solve
        self.pixels = self.frame.read()
        self.apertures = apertures_of(subject)

    @cached_property
    def wcs(self) -> Wcs | None:
        night = self.subject.night
        if night and (known := night.wcs()):
            return known
        wcs, notes = reference_wcs(self.frame, self.pixels, bool(self.solver), self.solver)
        self.subject.findings += notes if self.solver or wcs else []
        return wcs

    @cached_property
    def solver(self) -> SolveSettings | None:
        night = self.subject.night
        settings = night.settings().solve if night else SolveSettings()
        solvers = _solvers(settings.solver) if self._solve else []
        return replace(settings, solver=solvers[0]) if solvers else None

    @property
    def scale(self) -> float | None:
        given = self.subject.settings.observation.pixel_scale
        return given or (self.wcs.scale if self.wcs else sky_scale(self.subject.table))

    @property
    def target(self) -> tuple[float, float]:
        numbers = [star.number for star in stars(self.subject.table)]
        chosen = dict(zip(numbers, self.apertures, strict=True)).get(self.subject.state.target or 0)
        if chosen is None or not chosen.placed:
            raise InputError("the target has no pixel position")
        return chosen.xy

    def picture(self, name: str, zoomed: bool = False) -> Output:
        view = whole_view(self.pixels.shape, _SIDE)
        if zoomed:
            if not self.scale:
                raise InputError("the pixel scale is unknown (--pixel-scale)")
            view = Viewport(_SIDE, _SIDE, *self.target, _ZOOM_ARCSEC / self.scale / _SIDE)
        bearings = orientation_at(self.wcs, view.x, view.y) if self.wcs else Orientation(self.scale)
        radii = self.subject.radii or (5.0,)
        # Every star's annulus would make a tangle, so the target's stands for them all.
        marks = aperture_marks(self.apertures, radii[:1])
        marks = [
            replace(mark, radii=radii) if (mark.x, mark.y) == self.target else mark
            for mark in marks
        ]
        image = render_view(Pyramid(self.pixels), view, Display(), marks, bearings)
        return Output(name, lambda path: save_picture(path, image))

    def profile(self, name: str) -> Output:
        from nightcurve.engine.photometry.seeing_profile import seeing_profile

        profile = seeing_profile(self.pixels, *self.target)
        shown = StarProfile(replace(profile, radii=self.subject.radii or profile.radii), self.scale)
        facts = "; ".join(" ".join(line) for line in shown.lines()[:3])
        reach = 1.1 * max(shown.profile.radii)
        drawing = replace(
            shown.drawing(), title=f"Seeing profile: {self.frame.path.name}", subtitle=facts,
            x_limits=(0, reach),
        )  # fmt: skip
        return Output(name, lambda path: save_figure(path, drawing))


def _solvers(choice: str) -> list[str]:
    """An export sends nothing to a server unless the settings ask for that solver by name."""
    try:
        return [name for name in find_solvers(choice) if name != "nova" or choice == "nova"]
    except InputError:
        return []
