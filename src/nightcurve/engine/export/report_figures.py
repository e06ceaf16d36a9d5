"""The pictures that go with a light curve: the plot, the fit, the field and the seeing profile."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.astrometry.plate_solving import find_solvers
from nightcurve.engine.astrometry.settings import SolveSettings
from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.catalogues.wcs_check import reference_wcs
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import format_value
from nightcurve.engine.export.paper import Paper, picture_caveats
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.imaging.overlay import aperture_marks, mask_outline
from nightcurve.engine.lightcurve.neb import RADIUS_ARCSEC, sky_scale
from nightcurve.engine.lightcurve.table import in_words, stars
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.pixel_masks import mask_from_text
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.field_chart import FieldChart, save_field_chart
from nightcurve.engine.plotting.figures import save_figure
from nightcurve.engine.plotting.fit_plots import model_drawing, residual_drawing
from nightcurve.engine.reduction.preview.image_charts import StarProfile

_ZOOM_ARCSEC = 360


def title(subject: Subject) -> str:
    seen = subject.settings.observation
    name = (
        seen.planet if subject.state.shown_fit() or subject.given.observation.planet else seen.star
    )
    name = name or ("" if subject.night else subject.stem)
    name = name if subject.is_first_target else f"{name} star {subject.state.target}".strip()
    return " ".join(filter(None, (name, subject.date and f"UT{subject.date.replace('-', '.')}")))


def paper_of(subject: Subject) -> Paper:
    """Return the subject's result, with the names that its reports have."""
    if subject.state.choices.fit.period is None:
        raise InputError(
            "This format is of a transit fit, and there is none.", "Give {}.", ("--period",)
        )
    return Paper(
        fit_result(subject.state), subject.settings, title(subject), subject.source.absolute().name
    )


def plain_panel(subject: Subject) -> Drawing:
    """Return the plot of screen 3 without its marks, for want of a fit."""
    drawing = light_curve(subject)
    series = tuple(
        replace(each, label=each.short_label or each.label)
        for each in drawing.series
        if not each.cut
    )
    several = sum(bool(each.label) for each in series) > 1
    return replace(
        drawing,
        series=series if several else tuple(replace(s, label="") for s in series),
        verticals=(),
    )


def light_curve(subject: Subject) -> Drawing:
    plot = subject.state.plot()
    subject.findings += plot.findings
    subtitle = "; ".join(
        filter(None, (subject.verdict, plot.drawing.subtitle, picture_caveats(subject.standing)))
    )
    return replace(plot.drawing, title=plot.drawing.title or title(subject), subtitle=subtitle)


def fit_picture(subject: Subject, name: str, text: str) -> Output:
    """Return the detrended curve and its model, over the residuals and the fit as text."""
    fit, scale = subject.state.fit(), subject.state.time_scale
    curve, residuals = model_drawing(fit, scale), residual_drawing(fit, scale)
    model, data = f"transit model (P {fit.settings.period:.7g} d)", subject.state.flux_column
    series = tuple(
        replace(each, label=model if each.marker == "line" else in_words(data))
        if not (each.faint or each.label)
        else each
        for each in curve.series
    )
    heading = subject.state.choices.plot.title or title(subject)
    curve = replace(curve, series=series, title=heading)
    return Output(name, lambda path: save_figure(path, curve, residuals, caption=text))


def apertures_of(subject: Subject) -> list[Aperture]:
    """Return the apertures on the subject's frame, with the roles and magnitudes now chosen."""
    state = subject.state
    placed = subject.night.apertures() if subject.night else ()

    def first(stem: str, number: int, factor: float = 1) -> float | None:
        value = subject.of_star(stem, number)[0]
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

    def chart(self, zoomed: bool = False, of_neighbours: bool = False) -> FieldChart:
        """Return a chart of the field.

        One `of_neighbours` has the NEB check's circle, and names the nearest stars first.
        """
        if zoomed and not self.scale:
            raise InputError("The pixel scale is unknown.", "Give {}.", ("--pixel-scale",))
        radii = self.subject.radii or (5.0,)
        marks = aperture_marks(self.apertures, radii[:1])
        try:
            target = self.target
        except InputError:
            if zoomed or not marks:
                raise
            target = marks[0].x, marks[0].y
        # Every star's annulus would make a tangle, so the target's stands for them all.
        own = [replace(mark, radii=radii) for mark in marks if (mark.x, mark.y) == target]
        others = [mark for mark in marks if (mark.x, mark.y) != target]
        others = [replace(mark, ink="guide") if mark.ink == "target" else mark for mark in others]
        if of_neighbours:
            others.sort(key=lambda mark: math.dist((mark.x, mark.y), target))
        reach = _ZOOM_ARCSEC / 2 / self.scale if zoomed and self.scale else None
        if self.subject.night and (pixels := self.subject.night.plan().tuning.pixel_mask):
            outline = mask_outline(mask_from_text(pixels, self.pixels.shape))
            point = [replace(mark, radii=(0.1,)) for mark in own]
            return FieldChart(self.pixels, point, target, self.wcs, self.scale, None, outline)
        chart = FieldChart(self.pixels, [*own, *others], target, self.wcs, self.scale, reach)
        return replace(chart, circle=RADIUS_ARCSEC / 60) if of_neighbours else chart

    def picture(self, name: str, zoomed: bool = False, of_neighbours: bool = False) -> Output:
        chart, radii = self.chart(zoomed, of_neighbours), self.subject.radii
        facts = [
            self.frame.path.name,
            f'{self.scale:.2f}"/px' if self.scale else "",
            f"radii {format_value(radii)} px" if radii else "",
            f"the circle's radius is {chart.circle:g}'" if chart.circle and self.scale else "",
        ]
        heading, about = title(self.subject) or "Field", ", ".join(filter(None, facts))
        return Output(name, lambda path: save_field_chart(path, chart, heading, about))

    def profile(self, name: str) -> Output:
        from nightcurve.engine.photometry.seeing_profile import seeing_profile

        profile = seeing_profile(self.pixels, *self.target, in_use=self.subject.radii)
        shown = StarProfile(replace(profile, radii=self.subject.radii or profile.radii), self.scale)
        facts = "; ".join(" ".join(line) for line in shown.lines()[:3])
        heading = f"Seeing profile of the target in one frame: {self.frame.path.name}"
        drawing = replace(shown.drawing(), title=heading, subtitle=facts)
        return Output(name, lambda path: save_figure(path, drawing))


def _solvers(choice: str) -> list[str]:
    """Return the solvers to try.

    An export sends nothing to a server unless the settings ask for that solver by name.
    """
    try:
        return [name for name in find_solvers(choice) if name != "nova" or choice == "nova"]
    except InputError:
        return []
