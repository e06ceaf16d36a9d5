"""What every change to the apertures goes through."""

from dataclasses import replace
from pathlib import Path

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import describe, format_value, parse_value, set_path
from nightcurve.engine.imaging.aperture_edits import Apertures, with_changed
from nightcurve.engine.imaging.bearings import Point
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.settings import Radii
from nightcurve.engine.reduction.preview.reference_field import ReferenceField
from nightcurve.tui.screens.image.loading import Loading
from nightcurve.tui.widgets.dialogs import ask


class Editing(Loading):
    def set_apertures(self, apertures: Apertures, what: str, radii: Radii | None = None) -> None:
        """Adopt a list, and perhaps radii, as one step that can be undone."""
        before = self.workspace.settings
        if self.reduction and self.reduction.completes(before):
            # Its comparisons become the user's now, and would no longer be judged.
            kept = tuple(a for a in apertures if a not in self.reduction.refused)
            if len(kept) < len(apertures):
                what += f" Left out {len(apertures) - len(kept)} that the reduction refused."
            apertures = kept
        after = replace(before, apertures=apertures)
        if radii is not None:
            after = set_path(after, "photometry.radii", tuple(radii))
        if after != before:
            self.history.record(what, before)
        self._adopt(after, what)

    def change_aperture(self, index: int, aperture: Aperture, what: str) -> None:
        changed = with_changed(self.apertures, index, aperture)
        self.set_apertures(changed, f"{self.name_of(index)} {what}.")

    def ask_magnitude(self, index: int) -> None:
        aperture = self.apertures[index]

        def enter(text: str) -> None:
            magnitude = parse_value(describe(Aperture)["magnitude"], text)
            what = "has no magnitude" if magnitude is None else f"has magnitude {magnitude:g}"
            self.change_aperture(index, replace(aperture, magnitude=magnitude), what)

        hint = "Comparisons with magnitudes give the target's. Blank removes it."
        title = f"Magnitude of {self.name_of(index)}"
        ask(self.app, title, enter, format_value(aperture.magnitude), hint)

    def step_history(self, forward: bool) -> None:
        settings = self.workspace.settings
        step = self.history.step(forward, settings)
        if step is None:
            raise InputError(f"There is nothing to {'redo' if forward else 'undo'}.")
        what, then = step
        settings = set_path(settings, "photometry.radii", then.photometry.radii)
        settings = replace(settings, apertures=then.apertures)
        self._adopt(settings, f"{'Redone' if forward else 'Undone'}: {what}")

    def night_field(self) -> ReferenceField:
        if self.field is None:
            raise InputError(
                "Apertures belong to a night of FITS frames, and none has been read. "
                "Wait for it, or open its folder with o."
            )
        return self.field

    def on_reference(self, point: Point) -> Point:
        """A place in the image in view, as it lies in the reference frame."""
        field, source = self.night_field(), self.shown.source
        field.locate(self.shown)
        if carried := field.carry(point, source, field.reference):
            return carried
        settings, out = self.workspace.settings, self.workspace.out
        beside = Path(settings.frames.source) == source.path.parent != out
        raw = self.shown.frame is not None and (self.stacks[0].is_night or beside)
        if self.apertures or not raw or source.plane:
            raise InputError(
                f"The stars here do not match the reference frame, {field.reference.name}. "
                "Place apertures on a frame where they do."
            )
        # Nothing refers to the old reference yet, and it is clouded or of another field.
        self.field = ReferenceField(self.shown, settings.instrument)
        self.host.change_settings(set_path(settings, "frames.reference", str(source.path)))
        return point

    def _adopt(self, settings: NightSettings, message: str) -> None:
        self.held = None
        self.say(message)
        self.host.change_settings(settings)
