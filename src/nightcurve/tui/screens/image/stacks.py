"""What the viewer has open."""

from dataclasses import dataclass, replace
from pathlib import Path

from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.stack import Source


@dataclass(eq=False)
class Stack:
    sources: list[Source]
    index: int = 0
    is_night: bool = False

    @property
    def source(self) -> Source:
        return self.sources[self.index]

    @property
    def name(self) -> str:
        path = self.source.path
        count = len(self.sources)
        return path.name if count == 1 else f"{path.parent.name} ({count} images)"

    def find(self, path: Path) -> int | None:
        return next((n for n, source in enumerate(self.sources) if source.path == path), None)


def night_sources(settings: NightSettings) -> tuple[list[Source], Source]:
    """The night's frames, dropped ones included, and its reference frame. Reads every header."""
    from nightcurve.engine.night.preflight import reference_frame
    from nightcurve.engine.night.survey import survey

    everything = replace(settings, frames=replace(settings.frames, excluded=()))
    sources = [Source(light.path, light.plane) for light in survey(everything).lights]
    reference = reference_frame(settings)
    return sources, next((s for s in sources if s.path == reference), Source(reference))
