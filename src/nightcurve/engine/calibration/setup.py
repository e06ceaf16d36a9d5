"""How a frame was taken, as far as calibration cares."""

import re
from dataclasses import dataclass
from pathlib import Path

from nightcurve.engine.frames.frame_info import (
    read_binning,
    read_filter,
    read_gain,
    read_temperature,
)
from nightcurve.engine.frames.kinds import frame_kind, steps_done
from nightcurve.engine.frames.reader import Frame
from nightcurve.engine.frames.settings import Instrument
from nightcurve.engine.frames.timing import FrameTiming


@dataclass(frozen=True, slots=True)
class Setup:
    """`gain` and `offset` are the camera's settings as the header words them."""

    kind: str
    shape: tuple[int, int]
    binning: int
    filter: str
    exposure: float | None
    gain: str
    temperature: float | None
    done: str
    master: bool
    camera: str = ""
    offset: str = ""
    readout: str = ""
    electrons: float | None = None  # for each ADU
    jd: float | None = None
    scale: float = 1.0  # brings a calibration frame's pixels to the lights' units

    @property
    def conditions(self) -> tuple:
        """Lights that differ in this may need different masters. The shape comes last."""
        cold = None if self.temperature is None else round(self.temperature / 2)
        exposure = self.exposure and f"{self.exposure:.2g}"
        return (
            exposure,
            self.gain,
            self.offset,
            self.readout,
            self.camera,
            cold,
            self.done,
            self.shape,
        )


CalibrationFile = tuple[Path, Setup]


def setup_of(frame: Frame, instrument: Instrument, timing: FrameTiming) -> Setup:
    header = frame.header
    named = f"{frame.path.name} {header.text('IMAGETYP')}".lower()
    return Setup(
        kind=frame_kind(header, instrument, frame.path),
        shape=frame.shape,
        binning=read_binning(header),
        filter=read_filter(header, instrument)[0],
        exposure=timing.exposure,
        gain=header.text("GAIN", "ISO", "ISOSPEED", "EGAIN"),
        temperature=read_temperature(header),
        done=steps_done(header),
        master=bool(re.search(r"master|^m(bias|dark|flat)", named)) or "NCOMBINE" in header,
        camera=header.text("INSTRUME", "CAMERA", "DETECTOR"),
        offset=header.text("OFFSET", "BLKLEVEL"),
        readout=header.text("READOUTM", "READMODE"),
        electrons=read_gain(header, instrument)[0],
        jd=timing.jd_utc,
    )


def same_exposure(first: float | None, second: float | None) -> bool:
    return first is None or second is None or abs(first - second) <= 0.02 * max(first, second)
