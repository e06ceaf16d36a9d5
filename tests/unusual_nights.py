"""Sound observing that is not a plain transit night, and that may look like one of our faults."""

from dataclasses import dataclass, field, replace

import numpy as np

from nightcurve import api
from nightcurve.engine.frames.writer import write_frame
from nightcurve.engine.night.folder import Night
from nightcurve.engine.simulation.simulator import (
    BIAS,
    COORDS,
    NearbyLight,
    Simulation,
    light_name,
)

FRAMES = 48
USUAL = Simulation(3, FRAMES, (150, 190), 16, drift=(8, -5), hot_pixels=40, calibration_frames=3)
STEADY = replace(USUAL, rp_rs=0.0)
PHASE = np.arange(FRAMES) / FRAMES


@dataclass(frozen=True)
class Observing:
    """`deserved` are the warnings that are true of it. `stored` changes the pixels as saved."""

    simulation: Simulation
    deserved: str = ""
    calibrated: bool = True
    settings: dict = field(default_factory=dict)
    without: tuple = ()
    stored: object = None

    def write(self, folder):
        simulation = self.simulation
        frames = [(light_name(n), *simulation.light(n)) for n in range(simulation.frames)]
        # A long run is calibrated at its middle, or its flats would rightly be called old.
        dated = {"DATE-OBS": frames[len(frames) // 2][2]["DATE-OBS"]} if simulation.nightly else {}
        masters = [
            (name, pixels, cards | dated) for name, pixels, cards in simulation.calibration()
        ]
        for name, pixels, header in frames + masters * self.calibrated:
            cards = {key: value for key, value in header.items() if key not in self.without}
            write_frame(
                folder / name, self.stored(pixels) if self.stored else pixels, cards, guarded=False
            )

    def reduce(self, frames, out, method="auto"):
        """The night, and the level of each finding by its code."""
        x, y = (self.simulation.positions()[0] + 1).round(1).tolist()
        settings = {
            "apertures": [{"x": x, "y": y, "role": "target"}],
            "target": {"coords": str(COORDS), **self.settings},
            "photometry": {"method": method},
            "run": {"workers": 1},
        }
        api.reduce(frames, out, settings)
        return Night(out), {each["code"]: each["level"] for each in api.check(out)["findings"]}

    def error(self, table):
        """The RMS of a curve about the truth, once its level and its airmass term are fitted."""
        flux = table.get("weighted_flux_T1", table["rel_flux_T1"])
        truth = self.simulation.light_curve[[int(name[6:10]) - 1 for name in table["Label"]]]
        design = np.column_stack([truth, truth * table["AIRMASS"]])
        model = design @ np.linalg.lstsq(design, flux)[0]
        return float(np.sqrt(np.mean((flux - model) ** 2)) / model.mean())


def eclipse(depth, width=0.12):
    return tuple(1 - depth * np.exp(-(((PHASE - 0.5) / width) ** 4)))


def pulsation(amplitude, cycles):
    return tuple(1 + amplitude * np.sin(2 * np.pi * cycles * PHASE))


def like(base=USUAL, deserved="", **changes):
    own = {name: changes.pop(name) for name in list(changes) if name in Observing.__annotations__}
    return Observing(replace(base, **changes), deserved, **own)


NIGHTLY = replace(STEADY, nightly=True, hours=1.5, seeing=0.15, jitter=4.0, drift=(0, 0))
WARM = replace(USUAL, hot_pixels=1200, drift=(50, 0))
GALAXY = (NearbyLight(0, 0, 2.5e6, 7),)
FLARE = tuple(1 + 8 * 0.6 ** ((np.arange(FRAMES) - 20.0) % FRAMES))
MOVING = {"moving": True}
BLENDED = "target-blended"

UNUSUAL = {
    "a frame a night": like(NIGHTLY, variation=pulsation(0.3, 13)),
    "a frame a night, by the clock": like(NIGHTLY, hours=0.02),
    "a frame a night, some under the Moon": like(
        NIGHTLY, moonlight=((10, 3000), (11, 5000), (38, 4000))
    ),
    "a dwarf nova's outburst": like(
        NIGHTLY, brightness=8e3, variation=tuple(1 + 30 * (np.abs(PHASE - 0.5) < 0.08))
    ),
    "two stars": like(seed=2, stars=2),
    "three stars": like(seed=2, stars=3),
    "one bright comparison among faint ones": like(
        field_brightness=2e4, neighbours=(NearbyLight(40, 12, 4e5),)
    ),
    "the bright comparisons near the edges": like(
        field_brightness=2e4,
        drift=(1, 1),
        neighbours=(NearbyLight(-77, 10, 4e5), NearbyLight(20, -71, 4e5),
                    NearbyLight(91, -20, 3e5)),
    ),
    "a crowded field": like(deserved=BLENDED, stars=220),
    "a star on a galaxy": like(deserved=BLENDED, brightness=1e5, neighbours=GALAXY),
    "a star on a galaxy, drifting, without darks": like(
        WARM, BLENDED, brightness=4e4, neighbours=GALAXY, calibrated=False, stars=40
    ),
    "an active nucleus": like(
        STEADY, BLENDED, brightness=2e5, field_brightness=1e5,
        neighbours=(NearbyLight(0, 0, 3e6, 3),)
    ),
    "galaxies among the stars": like(
        seeing=0.12,
        field_brightness=1e5,
        neighbours=(NearbyLight(45, 20, 2e6, 2.5), NearbyLight(-40, -30, 1e6, 2)),
    ),
    "a close pair": like(deserved=BLENDED, neighbours=(NearbyLight(6, 1, 2e5),)),
    "a variable that fades beside a star": like(
        NIGHTLY,
        BLENDED,
        variation=tuple(10 ** (-2 * PHASE)),
        neighbours=(NearbyLight(5.5, 0, 4e4),),
    ),
    "a followed asteroid, without darks": like(
        WARM, rp_rs=0.0, motion=(-50, 0), brightness=4e4, calibrated=False, settings=MOVING,
        variation=pulsation(0.15, 2), stars=30,
    ),
    "a followed comet": like(
        STEADY, drift=(30, 10), motion=(-30, -10), coma=3.0, settings=MOVING
    ),
    "a slow asteroid": like(
        STEADY, motion=(12, 5), brightness=2e4, settings=MOVING,
        variation=pulsation(0.2, 2),
    ),
    "a start in twilight": like(twilight=2e4, stars=5, seed=2),
    "no drift": like(drift=(0, 0), jitter=0.02),
    "no drift and no darks": like(WARM, drift=(0, 0), jitter=0.02, calibrated=False),
    "dithering": like(WARM, drift=(0, 0), jitter=5.0, calibrated=False),
    "a turning field": like(rotation=40),
    "a meridian flip": like(flip_at=20),
    "a deep eclipse": like(STEADY, variation=eclipse(0.9)),
    "an eclipse into the noise": like(STEADY, "target-fades", brightness=3e4, variation=eclipse(1)),
    "a fast pulsator": like(STEADY, variation=pulsation(0.4, 11)),
    "a flare": like(STEADY, brightness=3e4, variation=FLARE),
    "very short exposures": like(
        STEADY, hours=0.002, exposure=0.1, sky=1.0, scintillation=0.03, seeing=0.15, jitter=1.0,
        brightness=3e4, field_brightness=4e4,
    ),
    "very long exposures": like(hours=8, exposure=600, sky=20000),
    "a faint target": like(STEADY, brightness=3e3),
    "a target far brighter than the field": like(field_brightness=1.5e4),
    "undersampled stars": like(fwhm=1.6),
    "doughnuts": like(seed=2, doughnut=5, shape=(220, 260), stars=10),
    "restless seeing": like(seeing=0.25, brightness=1e5, field_brightness=1.5e5),
    "no gain in the header": like(without=("EGAIN", "RDNOISE"), calibrated=False, hot_pixels=0),
    "frames with the sky taken off": like(
        calibrated=False, hot_pixels=0,
        stored=lambda pixels: (pixels - np.median(pixels)).astype("f4"),
    ),
    "frames scaled to electrons a second": like(
        deserved="gain-assumed", calibrated=False, hot_pixels=0, without=("EGAIN", "RDNOISE"),
        stored=lambda pixels: ((pixels - BIAS) / 40).astype("f4"),
    ),
}  # fmt: skip
