"""Drawings as figures for print: PNG, JPEG, PDF or SVG."""

import textwrap
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.common.text import plain, plain_lines
from nightcurve.engine.plotting.drawing import Drawing, Trace

SUFFIXES = (".png", ".pdf", ".jpg", ".jpeg", ".svg")

# Dark enough to read as text on white, and distinct to most colour-blind readers.
_SHADES = {
    "blue": "#0b5cad", "red": "#c62828", "green": "#1b7f3b", "orange": "#d9730d",
    "purple": "#8e3fa8", "teal": "#00838f", "yellow": "#9c8400", "grey": "#757575", "ink": "#000",
}  # fmt: skip
_MARKERS = {
    "dot": ("o", 2.6), "point": ("o", 4.5), "circle": ("o", 4.5), "box": ("s", 4), "x": ("x", 4),
    "cross": ("+", 5), "triangle": ("^", 4.5), "line": ("", 0),
}  # fmt: skip
_STYLE: dict[str, Any] = {
    "font.size": 10,
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "agg.path.chunksize": 10000,
}
_MOST_LEGEND_LINES = 24
_STYLE_LOCK = threading.Lock()  # matplotlib's settings are global


def save_figure(
    path: Path, *drawings: Drawing, caption: str = "", dpi: int = 200, kind: str = ""
) -> None:
    """One drawing, with any others as low panels that share its x, and text underneath."""
    save_built(path, lambda: _figure(drawings, plain_lines(caption)), dpi, kind)


def save_panels(path: Path, *drawings: Drawing) -> None:
    """Drawings that have nothing in common but their subject, two abreast."""
    if len(drawings) == 1:
        return save_figure(path, drawings[0])

    def build() -> Any:
        from matplotlib.figure import Figure

        rows = (len(drawings) + 1) // 2
        figure = Figure(figsize=(10, 3.4 * rows), layout="constrained")
        grid, alone = figure.add_gridspec(rows, 2), len(drawings) % 2
        for at, drawing in enumerate(drawings):
            axes = figure.add_subplot(grid[0, :] if alone and not at else grid[at + alone])
            handles = _draw(axes, drawing)
            axes.set_title(drawing.title, fontsize=10.5)
            if labels := [series.label for series in drawing.series if series.label]:
                axes.legend(handles[: len(labels)], labels, fontsize=8, frameon=False)
        return figure

    return save_built(path, build)


def save_built(path: Path, build: Callable[[], Any], dpi: int = 200, kind: str = "") -> None:
    """Build a matplotlib figure in the house style, and save it.

    The suffix chooses the format; `kind` does so for a name that has none of `SUFFIXES`.
    """
    if path.suffix.lower() in SUFFIXES:
        kind = path.suffix.lower()[1:]
    if not kind:
        raise InputError(f"{path}: end the name of a figure with one of {', '.join(SUFFIXES)}.")
    import matplotlib.style

    # The warnings are about missing glyphs and crowded layouts, which show in the figure.
    quiet = warnings.catch_warnings(action="ignore")
    style = matplotlib.style.context(_STYLE, after_reset=True)
    jpeg = {"pil_kwargs": {"quality": 95}} if kind.startswith("j") else {}
    with _STYLE_LOCK, quiet, style, atomic_path(path) as scratch:
        build().savefig(scratch, format=kind, dpi=dpi, **jpeg)


def _figure(drawings: tuple[Drawing, ...], caption: str) -> Any:
    from matplotlib.figure import Figure

    main = drawings[0]
    labels = [_wrap(series.label, 112) for series in main.series if series.label]
    labels = labels[:_MOST_LEGEND_LINES]
    legend_height = 0.16 * sum(label.count("\n") + 1 for label in labels) + 0.01
    caption = "\n".join(_wrap(line, 100) for line in caption.split("\n"))
    heights = [legend_height, min(3.4 + 0.35 * len(labels), 8.0), *[1.3] * (len(drawings) - 1)]
    heights += [0.15 * (caption.count("\n") + 1)] if caption else []
    figure = Figure(figsize=(8, sum(heights) + 1.2), layout="constrained")
    legend, *panels = figure.subplots(len(heights), height_ratios=heights)
    legend.axis("off")
    figure.suptitle(_wrap(main.title, 70), x=0.535, fontsize=13, fontweight="bold")
    legend.set_title(_wrap(main.subtitle, 95), fontsize=10.5)
    for axes, drawing in zip(panels, drawings, strict=False):
        handles = _draw(axes, drawing)
        axes.set_xlim(main.limits()[0])
        if drawing is main and labels:
            _add_legend(legend, handles[: len(labels)], labels)
        if drawing is not drawings[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    if caption:
        panels[-1].axis("off")
        text = panels[-1].text(0, 1, caption, family="monospace", fontsize=8, va="top")
        text.set_in_layout(False)
    return figure


def _add_legend(axes: Any, handles: list[Any], labels: list[str]) -> None:
    """Above the plot, so that it hides no data."""
    legend = axes.legend(
        handles, labels, loc="center left", fontsize=8, frameon=False, labelcolor="linecolor",
        borderaxespad=0, borderpad=0, labelspacing=0.35, handlelength=1.4,
    )  # fmt: skip
    legend.set_in_layout(False)


def _wrap(text: str, width: int) -> str:
    return textwrap.fill(plain(text), width, drop_whitespace=len(text) > width, max_lines=4)


def _draw(axes: Any, drawing: Drawing) -> list[Any]:
    """Returns the lines that have a label."""
    lines = [(_draw_series(axes, series), series.label) for series in drawing.series]
    axes.set(xscale="log" if drawing.log_x else "linear", xlabel=plain(drawing.x_label))
    axes.set(yscale="log" if drawing.log_y else "linear", ylabel=plain(drawing.y_label))
    for axis, log in ((axes.xaxis, drawing.log_x), (axes.yaxis, drawing.log_y)):
        if log:  # the usual labels are typeset as mathematics, which is switched off
            axis.set_major_formatter(lambda value, _: f"{value:g}")
            axis.set_minor_formatter(lambda value, _: f"{value:g}" * (f"{value:e}"[0] in "25"))
    x_limits, y_limits = drawing.limits()
    axes.set_ylim(y_limits[::-1] if drawing.invert_y else y_limits)
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True)
    axes.grid(axis="y", color="#e4e4e4", linewidth=0.6)
    axes.set_axisbelow(True)
    backing = {"facecolor": "white", "alpha": 0.75, "edgecolor": "none", "pad": 1}
    for rule in drawing.verticals:
        if x_limits[0] <= rule.value <= x_limits[1]:
            axes.axvline(rule.value, color=_SHADES[rule.colour], linestyle="--", linewidth=0.9)
            axes.annotate(
                plain(rule.label), (rule.value, 0.985), (-2, 0), xycoords=("data", "axes fraction"),
                textcoords="offset points", rotation=90, ha="right", va="top", fontsize=8,
                color=_SHADES[rule.colour], bbox=backing,
            )  # fmt: skip
    for rule in drawing.horizontals:
        axes.axhline(rule.value, color=_SHADES[rule.colour], linestyle="--", linewidth=0.9)
        axes.annotate(
            plain(rule.label), (0.985, rule.value), (0, 3), xycoords=("axes fraction", "data"),
            textcoords="offset points", ha="right", fontsize=8, color=_SHADES[rule.colour],
        )  # fmt: skip
    return [line for line, label in lines if label]


def _draw_series(axes: Any, series: Trace) -> Any:
    colour, (marker, size) = _SHADES[series.colour], _MARKERS[series.marker]
    x, y = (np.where(np.abs(values) < 1e300, values, np.nan) for values in (series.x, series.y))
    if series.error is not None:
        bars = np.where(np.isfinite(series.error), np.abs(series.error), np.nan)
        axes.errorbar(x, y, bars, fmt="none", ecolor=colour, elinewidth=0.6, alpha=0.45)
    (line,) = axes.plot(
        x, y, color=colour, marker=marker, markersize=size, markeredgewidth=0.8,
        markerfacecolor="none" if series.marker in ("circle", "box", "triangle") else colour,
        linestyle="-" if series.joined or not marker else "none", linewidth=0.7 if marker else 1.3,
        rasterized=len(x) > 20000,
    )  # fmt: skip
    return line
