"""The real nights that the precision benchmarks share, and their field stars."""

from dataclasses import dataclass

import numpy as np

from nightcurve import api
from nightcurve.engine.night.folder import Night
from tests.conftest import SHARED_DATA


@dataclass(frozen=True)
class RealNight:
    name: str
    target: tuple[float, float]
    coords: str

    @property
    def folder(self):
        return SHARED_DATA / "nights" / self.name

    def reduce(self, out, targets=(), method="auto", frames=None):
        """The night's own target comes last, so that its transit is in no ensemble."""
        apertures = [{"x": x, "y": y, "role": "target"} for x, y in (*targets, self.target)]
        settings = {
            "apertures": apertures,
            "target": {"coords": self.coords},
            "photometry": {"method": method},
        }
        api.reduce(frames or self.folder, out, settings | {"run": {"workers": 1}})
        return Night(out)


HATP32 = RealNight("hatp32", (424, 287), "02:04:10.28 +46:41:16.2")
LPSEB35 = RealNight("lpseb35", (506.9, 504.2), "16:00:44 +43:08:42")
LUX2713 = RealNight("lux2713", (603.1, 466.8), "")


def field_stars(night):
    """The numbers and positions of a reduced night's comparisons, brightest first."""
    table = night.table()
    numbers = [int(name[12:]) for name in table if name.startswith("Source-Sky_C")]
    numbers.sort(key=lambda number: -np.nanmedian(table[f"Source-Sky_C{number}"]))
    return {n: (night.apertures()[n - 1].x, night.apertures()[n - 1].y) for n in numbers}


def scatter(flux, airmass):
    """The fractional leave-one-out RMS about a line in airmass."""
    known = np.isfinite(flux)
    design = np.vander(airmass[known], 2)
    hat = design @ np.linalg.pinv(design)
    flux = flux[known] / np.mean(flux[known])
    return float(np.sqrt(np.mean(((flux - hat @ flux) / (1 - hat.diagonal())) ** 2)))
