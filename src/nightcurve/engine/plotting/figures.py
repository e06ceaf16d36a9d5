"""Drawings as figures for print: PNG, JPEG, PDF or SVG."""

import logging
import textwrap
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.text import plain, plain_lines
from nightcurve.engine.plotting.drawing import (
    Drawing,
    Limits,
    Rule,
    Trace,
    in_layers,
    layer_of,
    with_strips_aligned,
)
from nightcurve.engine.plotting.fonts import cover_letters
from nightcurve.engine.plotting.settings import FigureSettings

SUFFIXES = (".png", ".pdf", ".jpg", ".jpeg", ".svg")

# Dark enough to read as text on white, and distinct to most colour-blind readers.
_SHADES = {
    "blue": "#0b5cad", "red": "#c62828", "green": "#1b7f3b", "orange": "#d9730d",
    "purple": "#8e3fa8", "teal": "#00838f", "yellow": "#9c8400", "grey": "#757575", "ink": "#000",
}  # fmt: skip
_MARKERS = {
    "dot": ("o", 2.6), "point": ("o", 4.5), "circle": ("o", 4.5), "box": ("s", 4), "x": ("x", 4),
    "cross": ("+", 5), "triangle": ("v", 4.5), "line": ("", 0),
}  # fmt: skip
_STYLE: dict[str, Any] = {
    "font.serif": ["STIXGeneral", "DejaVu Serif"],
    "mathtext.fontset": "stix",
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "agg.path.chunksize": 10000,
}
_MOST_LEGEND_LINES = 24
_PLAIN = FigureSettings()
_FAINT = "#b4b4b4"
_STYLE_LOCK = threading.Lock()  # matplotlib's settings are global


def save_figure(
    path: Path,
    *drawings: Drawing,
    caption: str = "",
    dpi: int = 200,
    kind: str = "",
    look: FigureSettings = _PLAIN,
) -> list[Finding]:
    """Save one drawing, with its strips and any others as low panels, and text underneath."""
    main = replace(drawings[0], title=look.titled(drawings[0].title))
    panels = (main, *with_strips_aligned(main), *drawings[1:])
    return save_built(path, lambda: _figure(panels, plain_lines(caption), look), dpi, kind, look)


def save_panels(path: Path, *drawings: Drawing) -> list[Finding]:
    """Save drawings that have nothing in common but their subject, two abreast."""
    if len(drawings) == 1:
        return save_figure(path, drawings[0])

    def build() -> Any:
        from matplotlib.figure import Figure

        rows = (len(drawings) + 1) // 2
        figure = Figure(figsize=(10, 3.4 * rows), layout="constrained")
        grid, alone = figure.add_gridspec(rows, 2), len(drawings) % 2
        for at, drawing in enumerate(drawings):
            axes = figure.add_subplot(grid[0, :] if alone and not at else grid[at + alone])
            handles = draw_on(axes, drawing)
            named = any(rule.label for rule in drawing.verticals)
            axes.set_title(drawing.title, fontsize=10.5, pad=16 if named else 6)
            if labels := [series.label for series in drawing.series if series.label]:
                axes.legend(handles[: len(labels)], labels, fontsize=8, frameon=False)
        return figure

    return save_built(path, build)


def save_built(
    path: Path,
    build: Callable[[], Any],
    dpi: int = 200,
    kind: str = "",
    look: FigureSettings = _PLAIN,
) -> list[Finding]:
    """Build a matplotlib figure in the house style, and save it.

    The suffix chooses the format; `kind` does so for a name that has none of `SUFFIXES`.
    """
    if path.suffix.lower() in SUFFIXES:
        kind = path.suffix.lower()[1:]
    if not kind:
        raise InputError(f"{path}: end the name of a figure with one of {', '.join(SUFFIXES)}.")
    import matplotlib.style

    # The warnings are of missing glyphs, which we report ourselves, and of crowded layouts.
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    quiet = warnings.catch_warnings(action="ignore")
    journal = look.style == "journal"
    own = {
        "font.family": look.font or ("serif" if journal else "sans-serif"),
        "font.size": look.font_size or (9 if journal else 10),
    }
    style = matplotlib.style.context(_STYLE | own, after_reset=True)
    jpeg = {"pil_kwargs": {"quality": 95}} if kind.startswith("j") else {}
    with _STYLE_LOCK, quiet, style, atomic_path(path) as scratch:
        findings = cover_letters(figure := build(), look.font)
        figure.savefig(scratch, format=kind, dpi=dpi, **jpeg)
    return findings


def _figure(drawings: tuple[Drawing, ...], caption: str, look: FigureSettings) -> Any:
    from matplotlib.figure import Figure

    main = drawings[0]
    width, size = look.inches or 8, (look.font_size or 10) / 10
    letters = width / size  # to each of these wraps, inches of the usual letters
    labels = [_wrap(series.label, int(14 * letters)) for series in main.series if series.label]
    labels = labels[:_MOST_LEGEND_LINES] if look.legend else []
    legend_height = 0.16 * size * sum(label.count("\n") + 1 for label in labels) + 0.01
    caption = "\n".join(_wrap(line, 100) for line in caption.split("\n"))
    heights = [
        legend_height,
        min(3.4 + 0.35 * len(labels), 8.0),
        *[1.2 if len(drawings) < 4 else 0.7] * (len(drawings) - 1),
    ]
    heights += [0.15 * (caption.count("\n") + 1)] if caption else []
    height = look.height / 25.4 if look.height else (sum(heights) + 1.2) * (width / 8) ** 0.5
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.02, hspace=0)  # type: ignore[union-attr, call-arg]
    legend, *panels = figure.subplots(len(heights), height_ratios=heights)
    legend.axis("off")
    figure.suptitle(
        _wrap(main.title, int(8.7 * letters)), x=0.535, fontsize="large", fontweight="bold"
    )
    legend.set_title(_wrap(main.subtitle, int(11.8 * letters)), fontsize="medium")
    for axes, drawing in zip(panels, drawings, strict=False):
        handles = draw_on(axes, drawing)
        axes.set_xlim(main.limits()[0])
        axes.set_xlabel(plain(main.x_label))
        if drawing is not main:
            as_strip(axes)
        if drawing is main and labels:
            _add_legend(legend, handles[: len(labels)], labels)
        if drawing is not drawings[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    figure.align_ylabels(panels)
    if caption:
        panels[-1].axis("off")
        text = panels[-1].text(0, 1, caption, family="monospace", fontsize=8, va="top")
        text.set_in_layout(False)
    return figure


def _add_legend(axes: Any, handles: list[Any], labels: list[str]) -> None:
    """Put the legend above the plot, so that it hides no data."""
    legend = axes.legend(
        handles, labels, loc="center left", fontsize="small", frameon=False, labelcolor="linecolor",
        borderaxespad=0, borderpad=0, labelspacing=0.35, handlelength=1.4,
    )  # fmt: skip
    legend.set_in_layout(False)


def _wrap(text: str, width: int) -> str:
    return textwrap.fill(plain(text), width, drop_whitespace=len(text) > width, max_lines=4)


def draw_on(axes: Any, drawing: Drawing) -> list[Any]:
    """Draw on matplotlib axes, and return the lines that have a label."""
    drawn = {series.label: _draw_series(axes, series) for series in in_layers(drawing)}
    axes.set(xscale="log" if drawing.log_x else "linear", xlabel=plain(drawing.x_label))
    axes.set(yscale="log" if drawing.log_y else "linear", ylabel=plain_lines(drawing.y_label))
    for axis, log in ((axes.xaxis, drawing.log_x), (axes.yaxis, drawing.log_y)):
        if log:  # the usual labels are typeset as mathematics, which is switched off
            axis.set_major_formatter(lambda value, _: f"{value:g}")
            axis.set_minor_formatter(
                lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else ""
            )
    x_limits, y_limits = drawing.limits()
    axes.set_ylim(y_limits[::-1] if drawing.invert_y else y_limits)
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True)
    axes.grid(axis="y", color="#e4e4e4", linewidth=0.6)
    axes.set_axisbelow(True)
    _draw_verticals(axes, drawing.verticals, x_limits)
    for rule in drawing.horizontals:
        axes.axhline(rule.value, color=_SHADES[rule.colour], linestyle="--", linewidth=0.9)
        axes.annotate(
            plain(rule.label), (0.985, rule.value), (0, 3), xycoords=("axes fraction", "data"),
            textcoords="offset points", ha="right", fontsize=8, color=_SHADES[rule.colour],
        )  # fmt: skip
    return [drawn[series.label] for series in drawing.series if series.label]


def as_strip(axes: Any) -> None:
    """Give a low panel few and small numbers."""
    from matplotlib.ticker import EngFormatter, MaxNLocator

    axes.yaxis.set_major_locator(MaxNLocator(3, prune=None))
    if max(map(abs, axes.get_ylim())) >= 1e5:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.tick_params(axis="y", labelsize="small")
    axes.yaxis.label.set_fontsize("small")


def _draw_verticals(axes: Any, rules: tuple[Rule, ...], limits: Limits) -> None:
    """Draw vertical rules, with their labels above the frame in as many rows as they need."""
    from matplotlib import rcParams

    size = 0.8 * rcParams["font.size"]
    letter = 0.6 * size / (0.8 * 72 * axes.figure.get_figwidth() * axes.get_position().width)
    ends: list[float] = []  # of the last label in each row
    for rule in sorted(rules, key=lambda rule: rule.value):
        share, colour = (rule.value - limits[0]) / (limits[1] - limits[0]), _SHADES[rule.colour]
        low, high = np.clip([rule.value - rule.spread, rule.value + rule.spread], *limits)
        if high > low:
            axes.axvspan(low, high, color=colour, alpha=0.15, linewidth=0, zorder=0.5)
        if not 0 <= share <= 1:
            continue
        axes.axvline(rule.value, color=colour, linestyle="--", linewidth=0.9, zorder=1.5)
        if not (label := plain(rule.label)):
            continue
        half = letter * len(label) / 2
        middle = min(max(share, half), 1 - half)
        row = next((at for at, end in enumerate(ends) if end < middle - half), len(ends))
        ends[row : row + 1] = [middle + half]
        axes.annotate(
            label, (middle, 1), (0, 2 + 1.2 * size * row), xycoords="axes fraction",
            textcoords="offset points", ha="center", va="bottom", fontsize=size, color=colour,
        )  # fmt: skip


def _draw_series(axes: Any, series: Trace) -> Any:
    colour, (marker, size) = _SHADES[series.colour], _MARKERS[series.marker]
    colour, size = (_FAINT, 2.0) if series.faint else (colour, size)
    layer = 2 + layer_of(series) / 10
    x, y = (np.where(np.abs(values) < 1e300, values, np.nan) for values in (series.x, series.y))
    if series.error is not None:
        bars = np.where(np.isfinite(series.error), np.abs(series.error), np.nan)
        axes.errorbar(
            x, y, bars, fmt="none", ecolor=colour, elinewidth=0.6, alpha=0.55, zorder=layer
        )
    (line,) = axes.plot(
        x, y, color=colour, marker=marker, markersize=size, markeredgewidth=0.8,
        markerfacecolor="none" if series.marker in ("circle", "box", "triangle") else colour,
        linestyle="-" if series.joined or not marker else "none", linewidth=0.7 if marker else 1.1,
        rasterized=len(x) > 20000, zorder=layer,
    )  # fmt: skip
    return line
