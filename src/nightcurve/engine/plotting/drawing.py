"""A plot as plain data, which the terminal and the saved figures both draw."""

from dataclasses import dataclass, replace

import numpy as np

Limits = tuple[float, float]

_LARGEST = 1e100  # keeps the arithmetic of an axis finite


@dataclass(frozen=True, eq=False)
class Trace:
    """Points or a line. `colour` and `marker` are among those of `plotting.settings`."""

    x: np.ndarray
    y: np.ndarray
    label: str = ""  # no label, no legend entry
    colour: str = "blue"
    marker: str = "dot"
    joined: bool = False  # a line through the markers; the marker "line" draws only the line
    error: np.ndarray | None = None  # one sigma, drawn as bars
    short_label: str = ""  # for a legend with little room
    sets_limits: bool = True
    bars_only_in_print: bool = False  # in a terminal a bar fills whole cells
    faint: bool = False  # single points under their bins
    cut: bool = False  # masked or trimmed: in view along x, and held at the edge in y


@dataclass(frozen=True)
class Rule:
    """A dashed line across the plot."""

    value: float
    label: str = ""
    colour: str = "grey"
    spread: float = 0.0  # of a vertical one: how far its band of doubt reaches on either side


@dataclass(frozen=True, eq=False)
class Drawing:
    """Points lie on top of lines, and later series on earlier ones.

    A limit that is `None` follows the data. `strips` are low panels underneath that share its x.
    """

    series: tuple[Trace, ...] = ()
    verticals: tuple[Rule, ...] = ()
    horizontals: tuple[Rule, ...] = ()
    title: str = ""
    subtitle: str = ""
    x_label: str = ""
    y_label: str = ""
    x_limits: tuple[float | None, float | None] = (None, None)
    y_limits: tuple[float | None, float | None] = (None, None)
    invert_y: bool = False
    log_x: bool = False
    log_y: bool = False
    strips: tuple["Drawing", ...] = ()
    dated: bool = False  # x is a Julian date, which a terminal marks by the calendar

    def limits(self) -> tuple[Limits, Limits]:
        """Return finite, distinct, rising limits for x and y."""
        counted = [series for series in self.series if series.sets_limits] or self.series
        xs, ys = [np.empty(0)], [np.empty(0)]
        for series in counted:
            x, y = np.asarray(series.x, float), np.asarray(series.y, float)
            drawn = np.isfinite(x) & np.isfinite(y)
            # Within limits that are given for x, y follows the points that can be seen.
            low, high = self.x_limits
            drawn &= (low is None or x >= low) & (high is None or x <= high)
            xs.append(x[drawn])
            ys.append(y[drawn])
        xs += [series.x[np.isfinite(series.x)] for series in self.series if series.cut]
        return (
            _limits(np.concatenate(xs), self.x_limits, 0.015, self.log_x),
            _limits(np.concatenate(ys), self.y_limits, 0.03, self.log_y),
        )


def _limits(
    values: np.ndarray, given: tuple[float | None, ...], margin: float, log: bool
) -> Limits:
    values = values.clip(-_LARGEST, _LARGEST)
    given = tuple(None if end is None else min(max(end, -_LARGEST), _LARGEST) for end in given)
    if log:
        low, high = (
            np.log10(end) if end is not None and end > 1 / _LARGEST else None for end in given
        )
        low, high = _limits(np.log10(values[values > 1 / _LARGEST]), (low, high), margin, False)
        return 10.0**low, 10.0**high
    first, last = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    pad = margin * (last - first)
    start = first - pad if given[0] is None else given[0]
    end = last + pad if given[1] is None else given[1]
    start, end = sorted((start, end))
    if end - start <= 1e-13 * max(abs(start), abs(end), 1e-200):
        pad = min(0.01 * abs(start), 0.5) or 0.5
        pad = max(pad, 1e-9 * abs(start))
        return start - pad, end + pad
    return float(start), float(end)


def in_layers(drawing: Drawing) -> list[Trace]:
    """Return its series from the bottom up: faint points, lines, then points."""
    low, high = drawing.limits()[1]
    edge = 0.015 * (high - low)
    series = [
        replace(each, y=each.y.clip(low + edge, high - edge)) if each.cut else each
        for each in drawing.series
    ]
    return sorted(series, key=layer_of)


def layer_of(series: Trace) -> int:
    return 0 if series.faint else 1 if series.marker == "line" else 2


def with_strips_aligned(drawing: Drawing) -> list[Drawing]:
    """Return its strips, over its own stretch of x and with its lines, unnamed."""
    across, lines = (
        drawing.limits()[0],
        tuple(replace(rule, label="") for rule in drawing.verticals),
    )
    return [replace(strip, x_limits=across, verticals=lines) for strip in drawing.strips]
