"""What the viewer has open."""

from dataclasses import dataclass
from pathlib import Path

from nightcurve.engine.imaging.image_files import ImageFile


@dataclass(eq=False)
class ImageSequence:
    files: list[ImageFile]
    index: int = 0
    is_night: bool = False

    @property
    def file(self) -> ImageFile:
        return self.files[self.index]

    @property
    def name(self) -> str:
        path = self.file.path
        count = len(self.files)
        return path.name if count == 1 else f"{path.parent.name} ({count} images)"

    def find(self, path: Path) -> int | None:
        return next((n for n, file in enumerate(self.files) if file.path == path), None)
