"""A light as the photometer sees it: calibrated, and reduced to one colour."""

from dataclasses import dataclass, replace

from nightcurve.engine.calibration.correction import Calibrated, Masters
from nightcurve.engine.frames.colour import ChannelPixels, channel_cells
from nightcurve.engine.frames.pixels import Pixels
from nightcurve.engine.frames.reader import Frame, open_frame
from nightcurve.engine.night.records import FrameEntry
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.photometry.settings import Detector


@dataclass(frozen=True)
class CalibratedView:
    frame: Frame
    calibrated: Calibrated
    pixels: Pixels


def open_view(entry: FrameEntry, settings: NightSettings, masters: Masters) -> CalibratedView:
    """A light's frame, with its pixels calibrated and in the chosen colour as they are cut."""
    frame = open_frame(entry.path, settings.layout, entry.plane, may_change=settings.run.watch)
    calibrated = Calibrated(frame, masters, settings.calibration, entry.setup.exposure)
    return CalibratedView(frame, calibrated, in_channel(frame, calibrated, settings.layout.channel))


def in_channel(frame: Frame, pixels: Pixels, channel: str) -> Pixels:
    """The pixels of one colour of a mosaic, or all of them."""
    cells = channel_cells(frame, channel)
    return pixels if cells is None else ChannelPixels(pixels, cells)


def detector_for(pixels: Pixels, detector: Detector) -> Detector:
    """A channel reads only some of the pixels that its aperture covers."""
    if not isinstance(pixels, ChannelPixels):
        return detector
    share = float(pixels.cells.mean())
    return replace(
        detector, read_noise=detector.read_noise * share**0.5, dark=detector.dark * share
    )
