"""The detector's gain, noise and limits, from the header and, failing that, from the pixels."""

import math

import numpy as np

from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.frames.frame_info import FULL_SCALES, FrameInfo
from nightcurve.engine.photometry.settings import Detector

_LINEAR_SHARE = 0.85

GAIN_ASSUMED = FindingKind(
    "gain-assumed", "warning", "The header gives no gain.", "Give {} for true errors.", ("--gain",)
)


def infer_detector(info: FrameInfo, raw: np.ndarray, bitpix: int) -> tuple[Detector, str]:
    """The detector, and where its saturation level came from."""
    saturation, source = info.saturation, info.sources.get("saturation", "")
    if saturation is None:
        saturation, source = _ceiling(raw, bitpix)
    detector = Detector(
        gain=info.gain or 1.0,
        read_noise=info.read_noise or 0.0,
        dark=(info.dark_current or 0.0) * (info.exposure or 1.0),
        saturation=saturation,
        linearity=info.linearity or _LINEAR_SHARE * saturation,
    )
    return detector, source


def check_gain(info: FrameInfo) -> list[Finding]:
    """A finding if the errors rest on an assumed gain."""
    return (
        [] if info.gain else [GAIN_ASSUMED("The header gives no gain, so errors assume 1 e-/ADU.")]
    )


def _ceiling(raw: np.ndarray, bitpix: int) -> tuple[float, str]:
    """A little under the clipping level, since a bias or dark may have been taken off it."""
    top = float(np.fmax.reduce(raw, axis=None))
    at_top = raw == top
    plateau = np.count_nonzero(at_top[:, 1:] & at_top[:, :-1]) >= 2 and at_top.mean() < 0.2
    if top > 0 and (plateau or top in FULL_SCALES):
        return 0.98 * top, f"pixels clip at {top:g}"
    if bitpix == 8 and top <= 255:
        return 250.0, "assumed for 8-bit pixels"
    if top <= FULL_SCALES[-1]:
        return 0.98 * FULL_SCALES[-1], "assumed for a 16-bit camera"
    return math.inf, "unknown"
