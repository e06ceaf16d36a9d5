"""A drawing laid out on character cells, and painted by plotext."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.cells import cell_len

from nightcurve.engine.common.text import plain
from nightcurve.engine.plotting.drawing import Drawing, Trace
from nightcurve.engine.plotting.settings import COLOURS

Run = tuple[str, str]
"""Text and the name of its colour."""

SYMBOLS = {"point": "•", "circle": "o", "box": "□", "cross": "+", "x": "×", "triangle": "^"}

# plotext is given the index of a colour's name, which comes back in its escape codes.
_PALETTE = (*COLOURS, "axis")
_COLOURED = re.compile(r"\x1b\[38;5;(\d+)m|\x1b\[[\d;]*m")
_DOTS_ACROSS, _DOTS_DOWN = 2, 4  # of a braille cell
_ROWS_UNDER = 2  # the x axis and its numbers


@dataclass(frozen=True)
class Axis:
    """Maps values to braille dots, counted from the left or the bottom."""

    start: float
    end: float
    cells: int
    dots_per_cell: int
    log: bool

    @property
    def last_dot(self) -> int:
        return self.cells * self.dots_per_cell - 1

    def dots(self, values: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            start, end, at = (self._linear(v) for v in (self.start, self.end, values))
            return np.rint((at - start) / (end - start) * self.last_dot)

    def cell(self, value: float) -> int | None:
        dot = float(self.dots(value))
        return int(dot) // self.dots_per_cell if 0 <= dot <= self.last_dot else None

    def value(self, cell: float) -> float:
        start, end = self._linear(self.start), self._linear(self.end)
        at = start + (end - start) * ((cell + 0.5) * self.dots_per_cell - 0.5) / self.last_dot
        return float(10**at if self.log else at)

    def of_cells(self, cells: Any) -> list[float]:
        """Where plotext must be told that whole cells are, its limits being in dots."""
        return (np.asarray(cells) * self.last_dot / (self.cells - 1)).tolist()

    def _linear(self, values: Any) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        return np.log10(values) if self.log else values


@dataclass(frozen=True)
class Canvas:
    """Painted lines, and the axes of the data area, which starts `left` cells in."""

    lines: list[list[Run]]
    x: Axis
    y: Axis
    left: int

    def cell(self, x: float, y: float) -> tuple[int, int] | None:
        """The column and line on which a point falls."""
        column, row = self.x.cell(x), self.y.cell(y)
        if column is None or row is None:
            return None
        return self.left + column, self.y.cells - 1 - row


def ticks(low: float, high: float, most: int, log: bool = False) -> list[tuple[float, str]]:
    """At most about `most` round values between the limits, with their labels."""
    most = max(most, 2)
    if log and high / low >= 5:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in ((1, 2, 5), (1, 3), (1,)):
            values = [v for p in powers for step in steps if low <= (v := step * 10.0**p) <= high]
            if len(values) <= most:
                break
        return [(value, f"{value:g}") for value in values[:: math.ceil(len(values) / most) or 1]]
    rough = (high - low) / most
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10, 20) if size * power >= rough)
    values = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    largest = max(abs(low), abs(high))
    if largest >= 1e9 or largest < 1e-5:
        digits = max(1, math.ceil(math.log10(largest / step)) + 1)
        return [(value, f"{value:.{digits}g}") for value in values]
    return [(value, f"{value:.{decimals}f}") for value in values]


def paint(plt: Any, drawing: Drawing, width: int, height: int) -> Canvas | None:
    """Paint the data area, the axes and their numbers; `None` when there is no room."""
    x_limits, y_limits = drawing.limits()
    rows = height - _ROWS_UNDER
    y_ticks = ticks(*y_limits, min(max(rows // 2, 4), 11), drawing.log_y)
    left = max((len(label) for _, label in y_ticks), default=0) + 1
    if rows < 2 or width - left < 4:
        return None
    start, end = y_limits[::-1] if drawing.invert_y else y_limits
    x = Axis(*x_limits, width - left, _DOTS_ACROSS, drawing.log_x)
    y = Axis(start, end, rows, _DOTS_DOWN, drawing.log_y)
    longest = max((len(label) for _, label in ticks(*x_limits, 8, drawing.log_x)), default=1)
    _frame(plt, x, y, width, height)
    _set_ticks(plt.xticks, x, ticks(*x_limits, x.cells // (longest + 4), drawing.log_x), 0)
    _set_ticks(plt.yticks, y, y_ticks, left - 1)
    _paint_rules(plt, drawing, x, y)
    _paint_labels(plt, drawing, x, y, _paint_series(plt, drawing.series, x, y))
    return Canvas(list(_runs(plt.build()))[:height], x, y, left)


def _frame(plt: Any, x: Axis, y: Axis, width: int, height: int) -> None:
    plt.clear_figure()
    plt.plotsize(width, height)
    # As textual-plotext does, since plotsize alone does not resize. The name is private.
    getattr(plt, "_set_size", plt.plotsize)(width, height)
    plt.theme("clear")
    plt.ticks_color(_PALETTE.index("axis"))
    plt.xaxes(True, False)
    plt.yaxes(True, False)
    plt.xlim(0, x.last_dot)
    plt.ylim(0, y.last_dot)
    plt.scatter([0], [0], marker=" ")  # plotext leaves out the axes of an empty plot


def _set_ticks(setter: Any, axis: Axis, marks: list[tuple[float, str]], width: int) -> None:
    cells = {cell: label for value, label in marks if (cell := axis.cell(value)) is not None}
    cells = cells or {0: " "}
    setter(axis.of_cells(list(cells)), [label.rjust(width) for label in cells.values()])


def _put(plt: Any, x: Axis, y: Axis, cells: np.ndarray, symbol: str, colour: str) -> None:
    if cells.size:
        columns, rows = np.unique(cells, axis=1)
        plt.scatter(x.of_cells(columns), y.of_cells(rows), marker=symbol, color=_index(colour))


def _index(colour: str) -> int:
    return _PALETTE.index(colour if colour in _PALETTE else "ink")


def _paint_rules(plt: Any, drawing: Drawing, x: Axis, y: Axis) -> None:
    for rule in drawing.horizontals:
        if (row := y.cell(rule.value)) is not None:
            _put(plt, x, y, np.array([np.arange(x.cells), np.full(x.cells, row)]), "╌", rule.colour)
    for rule in drawing.verticals:
        if (column := x.cell(rule.value)) is not None:
            cells = np.array([np.full(y.cells, column), np.arange(y.cells)])
            _put(plt, x, y, cells, "╎", rule.colour)


def _paint_labels(plt: Any, drawing: Drawing, x: Axis, y: Axis, taken: np.ndarray) -> None:
    """Each rule's label goes on the first free stretch beside it, and so never hides a point."""
    from_the_edges = sorted(range(y.cells), key=lambda row: min(row, y.cells - 0.5 - row))
    for rule in (*drawing.verticals, *drawing.horizontals):
        text = "".join(c if cell_len(c) == 1 else "?" for c in plain(rule.label))
        text = text if len(text) <= x.cells // 2 else text.split()[0][: x.cells // 2]
        if any(rule is other for other in drawing.verticals):
            at = x.cell(rule.value)
            sides = [] if at is None else [at + 1, at - len(text)]
            places = [(column, row) for row in from_the_edges for column in sides]
        else:
            at = y.cell(rule.value)
            places = [] if at is None else [(c, at) for c in range(x.cells, -1, -1)]
        for column, row in places if text else ():
            end = column + len(text)
            if column >= 0 and end <= x.cells and not taken[column:end, row].any():
                taken[max(column - 1, 0) : end + 1, row] = True
                for offset, letter in enumerate(text):
                    _put(plt, x, y, np.array([[column + offset], [row]]), letter, rule.colour)
                break


def _paint_series(plt: Any, all_series: tuple[Trace, ...], x: Axis, y: Axis) -> np.ndarray:
    """Returns the cells that hold data.

    A cell has one colour, so a later series takes over the dots that lie under it.
    Symbols come last, because a line would wipe them out.
    """
    taken = np.zeros((x.cells, y.cells), dtype=bool)
    for series in all_series:
        _put(plt, x, y, _bar_cells(series, x, y), "│", "axis")
    dotted = np.zeros((x.last_dot + 1, y.last_dot + 1), dtype=bool)
    per_cell = np.array([[_DOTS_ACROSS], [_DOTS_DOWN]])
    for series in all_series:
        points = _points(series, x, y)
        dots = _inside(points, x, y) if series.marker == "dot" else np.empty((2, 0), int)
        if series.joined or series.marker == "line":
            dots = np.hstack([dots, _inside(_joined(points, x, y), x, y)])
        if dots.size:
            dotted[tuple(dots)] = True
            touched = np.zeros((x.cells, y.cells), dtype=bool)
            touched[tuple(dots // per_cell)] = True
            taken |= touched
            across, up = np.nonzero(dotted & touched.repeat(_DOTS_ACROSS, 0).repeat(_DOTS_DOWN, 1))
            plt.scatter(across.tolist(), up.tolist(), marker="braille", color=_index(series.colour))
    for series in all_series:
        if series.marker in SYMBOLS:
            cells = _inside(_points(series, x, y), x, y) // per_cell
            _put(plt, x, y, cells, SYMBOLS[series.marker], series.colour)
            taken[tuple(cells)] = True
    return taken


def _points(series: Trace, x: Axis, y: Axis) -> np.ndarray:
    points = np.array([x.dots(series.x), y.dots(series.y)])
    return points[:, np.isfinite(points).all(axis=0)]


def _inside(dots: np.ndarray, x: Axis, y: Axis) -> np.ndarray:
    inside = ((dots >= 0) & (dots <= [[x.last_dot], [y.last_dot]])).all(axis=0)
    return dots[:, inside].astype(int)


@np.errstate(all="ignore")
def _joined(points: np.ndarray, x: Axis, y: Axis) -> np.ndarray:
    """Every dot on the lines between the points, however far off the plot those lie."""
    start, change = points[:, :-1], np.diff(points)
    low = (-0.5 - start) / change
    high = (np.array([[x.last_dot], [y.last_dot]]) + 0.5 - start) / change
    enter = np.minimum(low, high).max(axis=0, initial=0.0)
    leave = np.maximum(low, high).min(axis=0, initial=1.0)
    seen = enter <= leave
    start, change = (start + enter * change)[:, seen], ((leave - enter) * change)[:, seen]
    steps = np.ceil(np.abs(change).max(axis=0, initial=0.0)).astype(int) + 1
    along = (np.arange(steps.sum()) - (steps.cumsum() - steps).repeat(steps)) / steps.repeat(steps)
    between = np.rint(start.repeat(steps, axis=1) + change.repeat(steps, axis=1) * along)
    return np.hstack([points, between])


@np.errstate(all="ignore")
def _bar_cells(series: Trace, x: Axis, y: Axis) -> np.ndarray:
    if series.error is None or series.bars_only_in_print:
        return np.empty((2, 0), int)
    ends = np.sort([y.dots(series.y + side * series.error) // _DOTS_DOWN for side in (-1, 1)], 0)
    columns, rows = x.dots(series.x) // _DOTS_ACROSS, np.arange(y.cells)[:, None]
    row, point = np.nonzero((ends[0] <= rows) & (rows <= ends[1]) & (columns >= 0))
    cells = np.array([columns[point], row])
    return cells[:, cells[0] < x.cells].astype(int)


def _runs(painted: str) -> Iterator[list[Run]]:
    """Blanks join the run before them, since each change of colour costs bytes."""
    for line in painted.splitlines():
        parts = _COLOURED.split(line)
        runs = [(parts[0], "axis")]
        for code, text in zip(parts[1::2], parts[2::2], strict=True):
            colour = "axis" if code is None else _PALETTE[int(code)]
            if colour == runs[-1][1] or not text.strip():
                runs[-1] = runs[-1][0] + text, runs[-1][1]
            else:
                runs.append((text, colour))
        yield runs
