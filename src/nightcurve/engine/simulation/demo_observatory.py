"""A simulated robotic observatory: three variables in B and V, night after night."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nightcurve.engine.astrometry.wcs import TanWcs
from nightcurve.engine.common.files import write_text
from nightcurve.engine.simulation import simulator as sim
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.times import DAY, format_utc

_FIRST_NIGHT = 2460690.7
_EXPOSURE = 60.0
_SHAPE = (120, 150)
_SCALE = 2 / 3600
_COUNTS = 2e5  # electrons from a star of magnitude 0


@dataclass(frozen=True)
class SimulatedStar:
    """`magnitude` gives its brightness on a night, counted from 0."""

    name: str
    coords: Coords
    magnitude: Callable[[int], float]
    field: int  # the seed of the stars about it


DEMO_NIGHTS = 8
DEMO_STARS = (
    SimulatedStar(
        "Dwarf nova", Coords(95, 32), lambda n: -0.4 if n == 7 else 2 + 0.05 * (n % 3), 1
    ),
    SimulatedStar("Cepheid", Coords(101, 25), lambda n: 0.6 + 0.4 * math.sin(1.17 * n), 2),
    SimulatedStar("R CrB star", Coords(108, 40), lambda n: min(0.4 + 3.0 * max(n - 4, 0), 9.0), 3),
)


@dataclass(frozen=True)
class Observatory:
    """Writes a tree of frames. Every third night is flipped, and from the third dust has fallen."""

    tree: Path
    stars: tuple[SimulatedStar, ...] = DEMO_STARS
    filters: str = "BV"
    seed: int = 1

    def write_library(self) -> None:
        for kind, seconds in (("Bias", 0.0), ("Dark", _EXPOSURE)):
            for number in range(3):
                header = sim.frame_header(f"{kind} Frame", _FIRST_NIGHT - 2 + number / 999, seconds)
                path = self.tree / "library" / f"{kind.lower()}_{number}.fits"
                self._write(path, np.zeros(_SHAPE), header, (int(seconds), number))

    def write_flats(self, night: int) -> None:
        for at, band in enumerate(self.filters):
            for number in range(3):
                start = _FIRST_NIGHT + night - 0.15 + (3 * at + number) / 999
                header = sim.frame_header("Flat Field", start, _EXPOSURE) | {"FILTER": band}
                path = self.folder(night) / "flats" / f"flat_{band}_{number}.fits"
                self._write(path, 4e4 * _flat(night), header, (night, at, number))

    def write_lights(
        self, night: int, star: SimulatedStar, zoom: float = 1.0, **cards: object
    ) -> None:
        """Write a frame in each filter, less any card that is None. `zoom` changes the camera."""
        random = np.random.default_rng((self.seed, night, star.field))
        shape = round(zoom * _SHAPE[0]), round(zoom * _SHAPE[1])
        turn = -zoom if night % 3 == 2 else zoom
        centre = np.array(shape[::-1]) / 2 + random.uniform(-4, 4, 2)
        wcs = TanWcs(star.coords, tuple(centre), np.diag([-_SCALE, _SCALE]) / turn)
        fwhm = zoom * random.uniform(3.0, 3.8)
        for at, band in enumerate(self.filters):
            light, clear = np.full(shape, 200.0), random.uniform(0.7, 1)
            for offset, mag in [((0, 0), star.magnitude(night)), *field_stars(star.field)]:
                counts = clear * _COUNTS * 10 ** (-0.4 * mag)
                sim.add_star(light, centre + turn * np.array(offset), counts, fwhm, 0)
            start = _FIRST_NIGHT + night + (10 * star.field + at) * 70 / DAY
            header = sim.frame_header("Light Frame", start, _EXPOSURE) | wcs.cards()
            header |= {"FILTER": band, "OBJECT": star.name, "RA": star.coords.ra}
            header |= {"DEC": star.coords.dec, **cards}
            header = {key: value for key, value in header.items() if value is not None}
            path = self.folder(night) / f"field{star.field}_{band}.fits"
            light *= _flat(night) if zoom == 1 else 1
            self._write(path, light, header, (night, star.field, at, 1))

    def write_night(self, night: int) -> None:
        self.write_flats(night)
        for star in self.stars:
            self.write_lights(night, star)

    def write_list(self, path: Path) -> Path:
        rows = (f"{each.name},{each.coords.ra},{each.coords.dec}\n" for each in self.stars)
        write_text(path, "name,ra,dec\n" + "".join(rows))
        return path

    def folder(self, night: int) -> Path:
        return self.tree / format_utc(_FIRST_NIGHT + night - 1)[:10]

    def _write(
        self, path: Path, electrons: np.ndarray, header: dict, stream: tuple[int, ...]
    ) -> None:
        random = np.random.default_rng((self.seed, *stream))
        read = random.poisson(electrons) + random.normal(0, sim.READ_NOISE, electrons.shape)
        pixels = np.rint(read / sim.GAIN + sim.BIAS).clip(0, 65535).astype(np.uint16)
        sim.write_simulated(path, pixels, header)


def field_stars(seed: int) -> list[tuple[tuple[float, float], float]]:
    """Return each star's offset from the target in pixels, and its magnitude."""
    random = np.random.default_rng(seed)
    grid = [(x, y) for x in (-48, -24, 24, 48) for y in (-32, 0, 32)]
    return [
        ((x + random.uniform(-6, 6), y + random.uniform(-8, 8)), random.uniform(0, 1.5))
        for x, y in grid
    ]


def _flat(night: int) -> np.ndarray:
    y, x = np.indices(_SHAPE)
    distance = np.hypot(x - _SHAPE[1] / 2, y - _SHAPE[0] / 2)
    return 1 - 0.1 * (night >= 2) / (1 + np.exp((distance - 14) / 1.5))


def write_demo_observatory(folder: Path, seed: int) -> tuple[Path, Path, Path]:
    """Write a simulated observatory, and return its tree, its list and where its logbook goes."""
    sim.claim_folder(folder)
    shutil.rmtree(folder / "demo-logbook", ignore_errors=True)
    observatory = Observatory(folder / "tree", seed=seed)
    observatory.write_library()
    for night in range(DEMO_NIGHTS):
        observatory.write_night(night)
    return observatory.tree, observatory.write_list(folder / "targets.csv"), folder / "demo-logbook"
