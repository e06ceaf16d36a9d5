"""Each frame's conditions, to sort by and to mask from."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.formatting import shortened
from nightcurve.engine.lightcurve.regressors import width_column
from nightcurve.engine.lightcurve.star_curves import star_curves
from nightcurve.engine.lightcurve.table import of_star, optional_numbers, star_places
from nightcurve.engine.sky.times import format_utc

FRAME_HEADINGS = ("Frame", "UTC", "Stars", "FWHM", "    Sky", "Clear", "Shift", "")


@dataclass(frozen=True)
class FrameFacts:
    """What is not known is NaN. The `shift` is the target's, from its usual place, in pixels."""

    label: str
    jd_utc: float
    stars: int  # of those that are measured, how many stand clear of the noise
    fwhm: float
    sky: float
    transparency: float
    shift: float

    def cells(self, masked: bool, width: int = 99) -> tuple[str, ...]:
        """Return the row under `FRAME_HEADINGS`."""
        values = ((self.fwhm, "4.1f"), (self.sky, "7.1f"), (self.transparency, "5.0%"))
        return (
            shortened(self.label, width, keep_end=True),
            format_utc(self.jd_utc)[11:] or "-",
            f"{self.stars:5}",
            *(format(v, style) if math.isfinite(v) else "-" for v, style in values),
            f"{self.shift:5.1f}" if math.isfinite(self.shift) else "-",
            "masked" if masked else "",
        )

    def as_data(self, masked: bool) -> dict[str, Any]:
        """Return one of the `frames` of `frames --json`."""
        return vars(self) | {"masked": masked}


FRAME_ORDERS: dict[str, Callable[[FrameFacts], float]] = {
    "time": lambda frame: 0,
    "stars": lambda frame: frame.stars,
    "fwhm": lambda frame: -frame.fwhm,
    "sky": lambda frame: -frame.sky,
    "transparency": lambda frame: frame.transparency,
    "shift": lambda frame: -frame.shift,
}


def frame_facts(state: State) -> list[FrameFacts]:
    """Return an entry for each row of the table, masked or not."""
    table, star = state.table, state.target
    curves = star_curves(table, [state.target] if state.target else [], state.comparisons)
    seen = np.zeros(len(state.keys), int)
    for line, net in enumerate(curves.counts.net):
        seen += curves.detected(line) & np.isfinite(net)

    place = star_places(table, star)
    known = place[np.isfinite(place)]
    usual = complex(np.median(known.real), np.median(known.imag)) if known.size else 0
    columns = (
        optional_numbers(table, "JD_UTC"),
        seen,
        optional_numbers(table, width_column(table, star) or ""),
        of_star(table, "Sky/Pixel", star),
        curves.transparency if len(curves.comparisons) else np.full(len(seen), np.nan),
        np.abs(place - usual),
    )
    return [
        FrameFacts(*row) for row in zip(state.keys, *(c.tolist() for c in columns), strict=True)
    ]


def worst_frames_first(frames: Iterable[FrameFacts], order: str) -> list[FrameFacts]:
    """Sort frames by one of `FRAME_ORDERS`.

    One in which that could not be measured is the worst.
    """
    key = FRAME_ORDERS[order]
    return sorted(frames, key=lambda frame: -math.inf if math.isnan(key(frame)) else key(frame))
