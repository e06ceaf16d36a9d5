"""The sky behind the picture: plate solving, SIMBAD, Gaia and VSX."""

from dataclasses import replace
from typing import Any

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.frames.frame_info import read_info
from nightcurve.engine.frames.header_edit import read_cards, save_cards
from nightcurve.engine.imaging.aperture_edits import with_sky_positions
from nightcurve.engine.imaging.image_files import LoadedImage
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.times import now
from nightcurve.tui.actions import Action, PartActions
from nightcurve.tui.page import Page
from nightcurve.tui.screens.image.night_apertures import NightApertures
from nightcurve.tui.screens.image.open_images import OpenImages
from nightcurve.tui.screens.image.tool_runner import ToolRunner
from nightcurve.tui.screens.image.viewer import Viewer
from nightcurve.tui.widgets.dialogs import choose, confirm, show_text
from nightcurve.tui.wording import in_screen_terms

_NEIGHBOURHOOD = 150.0  # arcseconds


class SkyKeys:
    ACTIONS = PartActions(
        "field",
        Action("sky_menu", "G", "Choose among plate solving and the catalogues"),
        Action("solve", "", "Plate-solve this frame"),
        Action("solve_log", "", "Show the log of the last plate solution"),
        Action("save_solution", "", "Save the solution in the frame's header"),
        Action("identify", "i", "Information on what is under the cursor (SIMBAD)"),
        Action("annotate_field", "", "Annotate the field (SIMBAD)"),
        Action("magnitudes", "", "Fill in the comparisons' magnitudes (SIMBAD)"),
        Action("vet", "", "Vet the comparisons: colours, variables, blends (Gaia, VSX)"),
        Action("neighbours", "", "Neighbours that dilute the star at the cursor (Gaia)"),
    )

    def __init__(
        self,
        page: Page,
        images: OpenImages,
        stars: NightApertures,
        viewer: Viewer,
        tools: ToolRunner,
    ) -> None:
        self._page = page
        self._images = images
        self._stars = stars
        self._viewer = viewer
        self._tools = tools
        self._log: tuple[str, ...] = ()

    def action_sky_menu(self) -> None:
        self._tools.offer("Sky", self.ACTIONS.actions[1:])

    def action_solve(self) -> None:
        image, settings = self._images.shown, self._page.workspace.settings.solve
        if (frame := image.frame) is None:
            raise InputError("Only FITS frames are solved. Save this picture as FITS first: T.")

        def solve(progress: Any) -> tuple[Any, str]:
            from nightcurve.engine.astrometry.plate_solving import (
                NotSolved,
                describe_wcs,
            )
            from nightcurve.engine.catalogues.wcs_check import solve_with_gaia

            try:
                solution = solve_with_gaia(frame, image.pixels, settings, None, progress)
            except NotSolved as error:
                self._log = error.log
                raise
            self._log = solution.log
            self._spread(solution.wcs, image)
            return solution, describe_wcs(solution.wcs, image.pixels.shape)

        def solved(result: tuple[Any, str]) -> None:
            own = [note for note in image.annotations if not note.from_solver]
            image.annotations = [*own, *result[0].annotations]
            self._images.find_stars()
            self._keep(result[0].wcs, image)
            self._page.say(
                f"Solved: {result[1]}. The file is unchanged; G can save the solution in it."
            )

        self._tools.run("Plate-solving", solve, solved)

    def action_solve_log(self) -> None:
        show_text(
            self._page.app, "Plate solving", "\n".join(self._log) or "Nothing has been solved yet."
        )

    def action_save_solution(self) -> None:
        path, wcs = self._images.shown.file.path, self._wcs()

        def save() -> None:
            from nightcurve.engine.astrometry.plate_solving import solved_cards

            save_cards(path, solved_cards(read_cards(path), wcs, "saved from the viewer"))
            self._page.say(f"Saved the solution in {path.name}.")

        confirm(self._page.app, f"Write the solution into the header of {path}?", save)

    def action_identify(self) -> None:
        coords, reach = self._wcs().coords_at(*self._viewer.cursor), max(self._aperture(), 10.0)

        def look_up(_: object) -> str:
            from nightcurve.engine.catalogues.cross_match import identify

            found = [
                f"{item.name} ({item.kind})"
                + "".join(
                    f" {band} {item.magnitudes[band]:.2f}"
                    for band in "BVRG"
                    if band in item.magnitudes
                )
                for item in identify(coords, reach)[:3]
            ]
            return "; ".join(found) or f'SIMBAD has nothing within {reach:.0f}" of {coords}.'

        self._tools.run("Asking SIMBAD", look_up, self._page.say)

    def action_annotate_field(self) -> None:
        image, wcs = self._images.shown, self._wcs()

        def look_up(_: object) -> list[Any]:
            from nightcurve.engine.catalogues.cross_match import annotate_field

            return annotate_field(wcs, image.pixels.shape)

        def add(notes: list[Any]) -> None:
            known = {note.label for note in image.annotations}
            new = [note for note in notes if note.label not in known]
            self._viewer.annotate(image, [*image.annotations, *new])

        self._tools.run("Asking SIMBAD", look_up, add)

    def action_magnitudes(self) -> None:
        from nightcurve.engine.catalogues.cross_match import catalogue_magnitudes
        from nightcurve.engine.catalogues.simbad import BANDS

        apertures, places, reach = self._stars.apertures, self._sky_positions(), self._aperture()

        def fill(magnitudes: list[float | None]) -> None:
            if self._stars.apertures != apertures:
                raise InputError("The apertures changed meanwhile. Ask again.")
            filled = tuple(
                aperture
                if found is None or aperture.role == "target"
                else replace(aperture, magnitude=round(found, 3))
                for aperture, found in zip(apertures, magnitudes, strict=True)
            )
            count = sum(
                m is not None and a.role != "target"
                for a, m in zip(apertures, magnitudes, strict=True)
            )
            self._stars.set_apertures(
                filled, f"SIMBAD has magnitudes for {count} of the comparisons."
            )

        def look_up(at: int) -> None:
            self._tools.run(
                "Asking SIMBAD", lambda _: catalogue_magnitudes(places, BANDS[at], reach), fill
            )

        choose(self._page.app, "Band", BANDS, look_up, BANDS.index("V"))

    def action_vet(self) -> None:
        places, reach, jd = self._sky_positions(), self._aperture(), self._date()
        order = sorted(range(len(places)), key=lambda n: self._stars.apertures[n].role != "target")
        names = [self._stars.name_of(index) for index in order]

        def look_up(_: object) -> str:
            from nightcurve.engine.catalogues.cross_match import vet_stars

            vetted, notes = vet_stars([places[index] for index in order], reach, jd)
            lines = (f"{name:<4} {star.summary}" for name, star in zip(names, vetted, strict=True))
            return "\n".join([*lines, *(in_screen_terms(note, "image") for note in notes)])

        self._tools.run(
            "Asking Gaia and VSX", look_up, lambda text: show_text(self._page.app, "Vetting", text)
        )

    def action_neighbours(self) -> None:
        coords = self._wcs().coords_at(*self._viewer.cursor)
        reach, jd = self._aperture(), self._date()

        def look_up(_: object) -> str:
            from nightcurve.engine.catalogues.gaia import neighbours

            lines = [
                f'{star.separation:6.1f}"  {star.magnitude:5.2f}  {star.delta_mag:+6.2f}  '
                + star.name
                + ("  in the aperture" if star.separation <= reach else "")
                for star in neighbours(coords, max(_NEIGHBOURHOOD, 2 * reach), jd)
            ]
            heading = f"{'apart':>7}  {'G':>5}  {'ΔG':>6}"
            return "\n".join([heading, *lines]) if lines else "Gaia has no neighbour here."

        self._tools.run(
            "Asking Gaia", look_up, lambda text: show_text(self._page.app, "Neighbours", text)
        )

    def _spread(self, wcs: Wcs, image: LoadedImage) -> None:
        """Give a new solution to its frame, to the reference frame and to those shown later."""
        from nightcurve.engine.astrometry.plate_solving import carry_wcs

        image.wcs, self._images.solution = wcs, (wcs, image.stars)
        if field := self._images.field:
            same = field.reference == image.file
            field.wcs = wcs if same else carry_wcs(wcs, image.stars, field.stars) or field.wcs

    def _keep(self, wcs: Wcs, image: LoadedImage) -> None:
        """Hand a solution of the night's field to the reduction."""
        from nightcurve.engine.astrometry.plate_solving import solution_text

        field, settings = self._images.field, self._page.workspace.settings
        if field is not None and field.placement(image.file) is not None:
            solved = set_path(settings, "target.solution", solution_text(wcs, image.stars.xy))
            self._page.host.change_settings(solved, "the plate solution")

    def _wcs(self) -> Wcs:
        if self._images.shown.wcs is None:
            raise InputError("This frame has no WCS. Plate-solve it with G first.")
        return self._images.shown.wcs

    def _aperture(self) -> float:
        """Return the aperture's radius in arcseconds."""
        return self._stars.radii[0] * self._wcs().scale

    def _date(self) -> float:
        return (
            read_info(self._images.shown.header, self._page.workspace.settings.instrument).jd_utc
            or now()
        )

    def _sky_positions(self) -> list[Coords]:
        self._wcs()
        placed = with_sky_positions(self._stars.apertures, self._stars.night_field().wcs)
        places = [aperture.coords for aperture in placed if aperture.coords]
        if not places or len(places) < len(placed):
            raise InputError(
                "Pick the stars first, and plate-solve one of the night's frames with G."
            )
        return places
