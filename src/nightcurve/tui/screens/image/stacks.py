"""What the viewer has open."""

from dataclasses import dataclass
from pathlib import Path

from nightcurve.engine.imaging.image_files import ImageFile


@dataclass(eq=False)
class Stack:
    sources: list[ImageFile]
    index: int = 0
    is_night: bool = False

    @property
    def source(self) -> ImageFile:
        return self.sources[self.index]

    @property
    def name(self) -> str:
        path = self.source.path
        count = len(self.sources)
        return path.name if count == 1 else f"{path.parent.name} ({count} images)"

    def find(self, path: Path) -> int | None:
        return next((n for n, source in enumerate(self.sources) if source.path == path), None)
