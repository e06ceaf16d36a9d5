"""Reading AstroImageJ's plot configuration: curves, markers, regressors and priors."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.schema import describe, parse_value
from nightcurve.engine.common.text import decode_text, plain, read_bytes, read_text
from nightcurve.engine.formats.aij import plotcfg_keys as keys
from nightcurve.engine.formats.aij.properties import parse_properties
from nightcurve.engine.formats.tables.cells import parse_number
from nightcurve.engine.formats.tables.fits_table import embedded_file, is_fits
from nightcurve.engine.formats.tables.size_limits import MAX_TABLE_BYTES, unpack
from nightcurve.engine.lightcurve.table import Table, is_text, match_column
from nightcurve.engine.lightcurve.time_columns import TIME_COLUMNS
from nightcurve.engine.plotting.settings import CurveSettings, Markers, PlotSettings
from nightcurve.engine.transit.settings import Coefficient, FitSettings, Parameter

_MOST_CURVES = 200
_SPLINE = "Astronomy.multiplot.settings.KeplerSplineSettings"
_MOST_REGRESSORS = 50
# Spinner steps, window places and menu orders: nothing that a plot or a fit depends on.
_WINDOW_STATE = re.compile(r"Step|Location|[Ww]indow|Panel|[Pp]riorit|hold$|moreOptions|^max")
# Understood, though read only when a switch asks for them or never needed.
_DORMANT = """T0 period xLegend yLegend yMin yMax title subtitle legend eccentricity omega bp
    autoScaleX autoUpdatePrior autoUpdatePriors showXAxisNormal modelColorIndex priorWidth
    detrendlabel detrendFactor displayBinMinutes useTransitFit autoScaleFactor autoShiftFactor
    customScaleFactor customShiftFactor"""

PLOTCFG_PARTLY_READ = FindingKind(
    "plotcfg-partly-read", "note", "Part of an AstroImageJ plot configuration was not applied."
)


@dataclass(frozen=True)
class PlotConfig:
    plot: PlotSettings
    fit: FitSettings
    findings: tuple[Finding, ...]


def config_for(table_path: Path, table: Table, time_column: str) -> PlotConfig | None:
    """Return a table's settings, from the `.plotcfg` of its name or from inside its FITS form."""
    for path in (table_path.with_suffix(suffix) for suffix in (".plotcfg", ".PLOTCFG")):
        if path.is_file():
            return read_plotcfg(path, table, time_column)
    if {".fits", ".fit"} & {suffix.lower() for suffix in table_path.suffixes}:
        data = unpack(read_bytes(table_path, MAX_TABLE_BYTES))
        if is_fits(data) and (inside := embedded_file(data, "plotcfg")):
            return parse_plotcfg(decode_text(inside, table_path), table, time_column, table_path)
    return None


def read_plotcfg(path: Path, table: Table, time_column: str) -> PlotConfig:
    return parse_plotcfg(read_text(path), table, time_column, path)


def parse_plotcfg(text: str, table: Table, time_column: str, origin: Path) -> PlotConfig:
    """Return settings for this table. What does not suit it is left out, and named in a finding."""
    config = _Config(text, table)
    if not config.values:
        raise InputError(f"{origin} has no {keys.PREFIX} keys. Give a .plotcfg from AstroImageJ.")
    count = int(min(config.number("maxCurves", 8), _MOST_CURVES))
    shown = [c for c in range(count) if config.switch(f"plotY{c}", c == 0)]
    curves = {c: curve for c in shown if (curve := _curve(config, c))}
    plot = _plot(config, time_column)
    fitted = next((c for c, curve in curves.items() if curve.mode == "transit"), None)
    fit = FitSettings()
    if fitted is not None:
        fit = _fit(config, fitted, curves[fitted], table.get(time_column, np.empty(0)))
        curves[fitted] = replace(curves[fitted], detrend=None)  # follows the fit from now on
    if curves:
        plot = replace(plot, curves=tuple(curves.values()))
    unread = (plain(f"{origin.name}: {note}") for note in config.report())
    return PlotConfig(plot, fit, tuple(map(PLOTCFG_PARTLY_READ, unread)))


class _Config:
    """Typed access that remembers what was asked for and what could not be used."""

    def __init__(self, text: str, table: Table) -> None:
        self.table = table
        self.values = {
            key.removeprefix(keys.PREFIX): value.strip()
            for key, value in parse_properties(text).items()
            if key.startswith(keys.PREFIX)
        }
        self.asked = set(map(_stem, _DORMANT.split()))
        self.invalid: list[str] = []
        self.absent: list[str] = []
        self.notes: list[str] = []

    def text(self, key: str, default: str = "") -> str:
        self.asked.add(_stem(key))
        return plain(self.values.get(key, default))

    def switch(self, key: str, default: bool = False) -> bool:
        return self.text(key, str(default)).lower() in ("true", "enabled", "alt_enabled")

    def number(self, key: str, default: float = math.nan) -> float:
        value = parse_number(self.text(key))
        if value is None or abs(value) > 1e15:
            self.invalid.append(key)
            return default
        return default if math.isnan(value) else value

    def choice(self, key: str, options: tuple[str, ...], default: int) -> str:
        index = int(self.number(key, default))
        return options[index if 0 <= index < len(options) else default]

    def column(self, name: str) -> str | None:
        found = match_column(self.table, name)
        if found is None or is_text(self.table[found]):
            self.absent.append(name)
            return None
        return found

    def build(self, cls: Any, **values: Any) -> Any:
        """Return settings made of those `values` that are known and within their limits."""
        accepted = {}
        for name, value in values.items():
            spec = describe(cls)[name]
            try:
                if not (isinstance(value, float) and math.isnan(value)):
                    accepted[name] = parse_value(spec, value) if type(value) is float else value
            except InputError:
                self.invalid.append(spec.label)
        return cls(**accepted)

    def report(self) -> list[str]:
        unknown = {_stem(key) for key in self.values} - self.asked
        lists = (
            ("the table has no column", self.absent),
            ("these values were not usable:", self.invalid),
            ("not understood:", sorted(s for s in unknown if not _WINDOW_STATE.search(s))),
        )
        return self.notes + [f"{what} {_some(names)}." for what, names in lists if names]


def _stem(key: str) -> str:
    """Return a key without its curve and parameter indices."""
    return key.rstrip("0123456789[]").rpartition(".")[2]


def _some(names: list[str], most: int = 12) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:40] for name in names[:most]) + more


def _regressors(config: _Config, c: int) -> dict[int, str]:
    named = {v: config.text(f"detrendlabel[{c}][{v}]") for v in range(_MOST_REGRESSORS)}
    found = {v: n if n == "Meridian_Flip" else config.column(n) for v, n in named.items() if n}
    return {v: name for v, name in found.items() if name}


def _operations(config: _Config, c: int) -> Iterator[str]:
    """Yield what AstroImageJ does to a curve and we do not.

    Release 6 names what release 5 numbered.
    """
    if config.switch(f"smooth{c}"):
        yield "smoothing"
    if (operator := config.text(f"operatorIndex{c}")).upper() not in ("", "0", "0.0", "NONE"):
        yield "operator" if operator[0].isdigit() else f"operator {operator[:30]}"
    if config.text(f"{_SPLINE}.displayType{c}") not in ("", "RAW_DATA"):
        yield "spline flattening"


def _curve(config: _Config, c: int) -> CurveSettings | None:
    default = f"rel_flux_{'C' if c else 'T'}{c + 1}"
    y = config.column(config.text(f"ylabel{c}", default) or default)
    if y is None:
        return None
    config.notes += [
        f"the {what} on curve {c + 1}, {y}, was not applied." for what in _operations(config, c)
    ]
    x = config.text(f"xlabel{c}", "default")
    switches = {ours: config.switch(f"{theirs}{c}", on) for ours, theirs, on in keys.CURVE_SWITCHES}
    kind, scale = ("auto", 0.2) if switches["page_relative"] else ("custom", 1.0)
    region = config.choice(f"normIndex{c}", keys.REGIONS, 7)
    binned = config.switch(f"displayBin[{c}]")
    legend = (config.switch(f"useColumnName{c}", True), config.switch(f"useLegend{c}"))
    return config.build(
        CurveSettings,
        y=y,
        x="" if x in ("", "default", *TIME_COLUMNS) else config.column(x) or "",
        average=max(1, int(config.number(f"inputAverageOverSize{c}", 1))),
        # Scaled to the page, a curve looks the same either way, and its legend keeps its units.
        normalise="off" if switches["page_relative"] else region,
        unit="mag" if config.switch(f"mmag{c}") else "flux",
        bin_minutes=config.number(f"displayBinMinutes[{c}]", 5.0) if binned else None,
        keep_unbinned=config.text(f"displayBin[{c}]") == "ALT_ENABLED",
        scale=config.number(f"{kind}ScaleFactor{c}", scale),
        shift=config.number(f"{kind}ShiftFactor{c}", -0.005 * c if kind == "custom" else 0.0),
        colour=config.choice(f"colorIndex{c}", keys.COLOURS, (7 + c) % 16),
        marker=config.choice(f"markerIndex{c}", keys.MARKERS, 3),
        residual_shift=config.number(f"residualShift{c}", 0) or None,
        legend=(("off", "custom"), ("auto", "both"))[legend[0]][legend[1]],
        legend_text=config.text(f"legend{c}") if legend[1] else "",
        **switches,
        **_trend(config, c),
    )


def _trend(config: _Config, c: int) -> dict[str, Any]:
    index = int(config.number(f"detrendFitIndex{c}", 0))
    if not 0 < index <= keys.FULL_FIT:
        return {}
    regressors = _regressors(config, c)
    trend: dict[str, Any] = {"detrend": tuple(regressors.values()), "mode": "detrend"}
    if index == 1:
        factors = tuple(config.number(f"detrendFactor[{c}][{v}]", 0.0) for v in regressors)
        return trend | {"mode": "given", "coefficients": factors}
    if index < keys.FULL_FIT:
        return trend | {"region": keys.REGIONS[index - 1]}
    return trend | {"mode": "transit"} if config.switch(f"useTransitFit{c}", True) else trend


def _plot(config: _Config, time_column: str) -> PlotSettings:
    x = config.column(config.text("xlabeldefault") or time_column) or time_column
    mode = next((mode for key, mode in keys.X_MODES.items() if config.switch(key)), "time")
    folded, fixed_y = mode != "time", not config.switch("autoScaleY", True)
    if folded:
        config.notes.append("markers of a folded plot were not read; place them again.")
    return config.build(
        PlotSettings,
        markers=Markers() if folded else _markers(config, x, time_column),
        title=config.text("title") if config.switch("useTitle", True) else "",
        subtitle=config.text("subtitle") if config.switch("useSubtitle", True) else "",
        x="" if x in (*TIME_COLUMNS, time_column) else x,
        x_mode=mode,
        period=config.number("period") if folded else None,
        epoch=config.number("T0") if folded else None,
        x_label=config.text("xLegend") if config.switch("useXCustomName") else "",
        y_label=config.text("yLegend") if config.switch("useYCustomName") else "",
        y_min=config.number("yMin") if fixed_y else None,
        y_max=config.number("yMax") if fixed_y else None,
        invert_y=config.switch("invertYAxis") or None,
    )


def _markers(config: _Config, x: str, time_column: str) -> Markers:
    """AstroImageJ stores the fraction of a day, in the scale of the column that it plotted."""
    ours = config.table.get(time_column if x in TIME_COLUMNS else x, np.empty(0))
    theirs = config.table.get(x, ours) + (2_400_000 if x == "J.D.-2400000" else 0)
    known = np.isfinite(ours) & np.isfinite(theirs)
    if not known.any():
        return Markers()
    ours, theirs = ours[known], theirs[known]
    zero = float(np.median(ours - theirs)) + keys.marker_zero(x, theirs)
    first, last = float(ours.min()), float(ours.max())
    places: dict[str, Any] = {}
    for name, (key, switch) in keys.MARKER_KEYS.items():
        # The left and right markers bound the regions whether or not they are drawn.
        used = config.switch(switch, name in ("ingress", "egress")) or name in ("left", "right")
        if math.isfinite(value := config.number(key) + zero) and used:
            places[name] = value
    for end, name, pick in (("Head", "trim_left", max), ("Tail", "trim_right", min)):
        rows = ours if end == "Head" else ours[::-1]
        if 0 < (count := int(config.number(f"excluded{end}Samples", 0))) < len(rows):
            edge = float(rows[count - 1] + rows[count]) / 2
            places[name] = pick(edge, places.get(name, edge))
    for low, high in (("trim_left", "trim_right"), ("left", "right")):
        start, end_ = places.get(low, first), places.get(high, last)
        if (low in places or high in places) and not (start < min(end_, last) and end_ > first):
            config.notes.append(f"its {low.replace('_', ' ')} and right markers miss the data.")
            places = {name: value for name, value in places.items() if name not in (low, high)}
    for number, name in enumerate(("ingress_text", "egress_text"), 1):
        words = (config.text(f"vMarker{number}{line}Text") for line in ("Top", "Bot"))
        if label := " ".join(words).strip():
            places[name] = label
    return config.build(Markers, **places)


def _fit(config: _Config, c: int, curve: CurveSettings, times: np.ndarray) -> FitSettings:
    parameters = {name: _parameter(config, c, p) for p, name in enumerate(keys.PARAMETERS)}
    tc = parameters["tc"].given
    if tc is not None and not (np.abs(times - tc) < 0.5).any():
        config.notes.append(f"its Tc, {tc:.4f}, belongs to another night and was not used.")
        parameters["tc"] = Parameter()
    if config.switch(f"bpLock[{c}]"):
        parameters |= {"b": Parameter(config.number(f"bp{c}", 0.0), True)}
        parameters["inclination"] = Parameter()
    coefficients = {}
    for v, name in _regressors(config, c).items():
        held = _parameter(config, c, len(keys.PARAMETERS) + v)
        if (held.lock or held.width) and name not in coefficients:
            coefficients[name] = Coefficient(**vars(held), name=name)
    eccentric = not config.switch(f"forceCircularOrbit{c}", True)
    fit = config.build(
        FitSettings,
        column=curve.y,
        detrend=curve.detrend or (),
        period=config.number(f"orbitalPeriod{c}"),
        eccentricity=config.number(f"eccentricity{c}") if eccentric else 0.0,
        omega=config.number(f"omega{c}") if eccentric else math.nan,
        coefficients=tuple(coefficients.values()),
        **parameters,
    )
    # The temperature is there for the star's radius, and is 5800 K until somebody changes it.
    if (teff := config.number(f"teff{c}", 5800)) != 5800:
        fit = replace(fit, star=config.build(type(fit.star), teff=teff))
    return fit


def _parameter(config: _Config, c: int, p: int) -> Parameter:
    """Return a parameter's lock or prior. A bare start is dropped, because our fit needs none."""
    at = f"[{c}][{p}]"
    is_u1 = p == keys.PARAMETERS.index("u1")
    lock = config.switch(f"lockToCenter{at}", is_u1)
    centre = config.number(f"priorCenter{at}", 0.3 if is_u1 else math.nan)
    width = config.number(f"priorWidth{at}", 0) if config.switch(f"usePriorWidth{at}") else 0
    if p == keys.PARAMETERS.index("rp_rs"):  # stored as its square
        centre = math.sqrt(centre) if centre > 0 else math.nan
        width /= 2 * centre
    if math.isnan(centre) or not (lock or width > 0):
        return Parameter()
    return config.build(Parameter, start=centre, lock=lock, width=width if width > 0 else None)
