"""The sheet of parameters and regressors, with a cell for each of their settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rich.cells import set_cell_size
from textual import events
from textual.content import Content
from textual.message import Message
from textual.widget import Widget

from nightcurve.engine.analysis.transits.detrending import regressor_names
from nightcurve.engine.common.formatting import shortened
from nightcurve.engine.common.schema import describe, format_value, parse_value
from nightcurve.engine.common.text import plain
from nightcurve.engine.transit.limb_darkening import limb_parameters
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.settings import PARAMETERS, Coefficient, FitSettings, Parameter
from nightcurve.tui.actions import Action, Actions
from nightcurve.tui.widgets.dialogs import ask

_CELLS = ("lock", "centre", "width", "start", "step")
_USUAL_CELLS = 3  # the rest are folded away until the cursor reaches them, or one is set
_NARROW = (15, 24, 4, 9, 6, 9, 5)
_FOLDED = (17, 29, 4, 12, 9)
_WIDE = (22, 30, 4, 14, 11, 14, 8)


@dataclass(frozen=True)
class ParameterRow:
    name: str
    regressor: bool = False
    used: bool = True


class ParameterSheet(Widget, can_focus=True):
    HELP = (
        "A blank cell is worked out; values in italics were filled in for you. A prior needs a "
        "width. ΔBIC is what a regressor does to the BIC, with the errors scaled to the scatter: "
        "below -2 it is worth using. Start and Step lie to the right of Width. Errors come from "
        "the covariance until an MCMC has run, which is then kept."
    )
    ACTIONS = Actions(
        "fit_sheet",
        Action("up", "up", "Row above", call="move(-1, 0)"),
        Action("down", "down", "Row below", call="move(1, 0)"),
        Action("left", "left", "Cell to the left", call="move(0, -1)"),
        Action("right", "right", "Cell to the right", call="move(0, 1)"),
        Action("first", "home,pageup", "First row", call="move(-999, 0)"),
        Action("last", "end,pagedown", "Last row", call="move(999, 0)"),
        Action("edit", "enter", "Edit the cell", hint="edit"),
        Action("lock", "space", "Lock or free the parameter", hint="lock"),
        Action("use", "space", "Use or drop the regressor", hint="use"),
        Action("clear", "delete,backspace", "Clear the cell"),
    )
    BINDINGS = ACTIONS.bindings
    DEFAULT_CSS = (
        "ParameterSheet { height: auto; max-height: 46%; text-wrap: nowrap; text-overflow: clip; }"
    )

    @dataclass
    class Changed(Message):
        what: str
        settings: FitSettings

    class Moved(Message):
        """The cursor is on another row, where other keys may apply."""

    def __init__(self) -> None:
        super().__init__()
        self.settings = FitSettings()
        self._result: Result | None = None
        self._worth: Mapping[str, float] = {}
        self._rows = [ParameterRow(name) for name in PARAMETERS]
        self._at, self._cell, self._top = 0, 0, 0

    @property
    def row(self) -> ParameterRow:
        return self._rows[self._at]

    def show(self, settings: FitSettings, result: Result | None, offered: list[str]) -> None:
        """`offered` are the regressors to list, in use or not, as the fit names them."""
        self.settings, self._result = settings, result
        used = regressor_names(settings.detrend)
        names = dict.fromkeys([*offered, *used])
        rows = [
            *map(ParameterRow, PARAMETERS),
            *(ParameterRow(name, True, name in used) for name in names),
        ]
        keys = [(row.name, row.regressor) for row in rows]
        here = (self.row.name, self.row.regressor)
        self._at = keys.index(here) if here in keys else min(self._at, len(rows) - 1)
        resized, self._rows = len(rows) != len(self._rows), rows
        self.refresh(layout=resized)

    def show_worth(self, worth: Mapping[str, float]) -> None:
        self._worth = worth
        self.refresh()

    def jump(self) -> None:
        """Move to the regressors, or from them back to the parameters."""
        row, self._top = (0, 0) if self.row.regressor else (len(PARAMETERS), len(PARAMETERS) + 1)
        self.action_move(row - self._at, 0)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return {"lock": not self.row.regressor, "use": self.row.regressor}.get(action, True)

    def action_move(self, rows: int, cells: int) -> None:
        self._at = min(max(self._at + rows, 0), len(self._rows) - 1)
        self._cell = min(max(self._cell + cells, 0), len(_CELLS) - 1)
        self.refresh()
        self.post_message(self.Moved())

    def on_click(self, event: events.Click) -> None:
        line = self._top + event.y
        self.action_move(line - 1 - (line > len(PARAMETERS)) - self._at, 0)

    def action_edit(self) -> None:
        row, cell = self.row, _CELLS[self._cell]
        if cell == "lock" and row.regressor and not row.used:
            self.action_use()
            return
        if cell == "lock":
            self._ask_lock(row)
            return
        spec = describe(Parameter)[cell]
        ask(
            self.app,
            f"{PARAMETERS.get(row.name, row.name)}: {spec.label.lower()}",
            lambda text: self._set(row, {cell: parse_value(spec, text)}),
            format_value(getattr(self._parameter(row), cell)),
            spec.help,
        )

    def _ask_lock(self, row: ParameterRow) -> None:
        def accept(text: str) -> None:
            value = parse_value(describe(Parameter)["start"], text)
            self._set(row, {"start": value, "lock": value is not None})

        own = self._parameter(row).start
        shown = format_value(self._best(row) if own is None else own)
        ask(
            self.app,
            f"Lock {PARAMETERS.get(row.name, row.name)} at",
            accept,
            shown,
            "Blank frees it.",
        )

    def action_clear(self) -> None:
        cell = _CELLS[self._cell]
        self._set(self.row, {"lock": False, "start": None} if cell == "lock" else {cell: None})

    def action_lock(self) -> None:
        self._set(self.row, {"lock": not self._parameter(self.row).lock})

    def action_use(self) -> None:
        name, names = self.row.name, list(self.settings.detrend)
        if self.row.used:
            del names[regressor_names(self.settings.detrend).index(name)]
        else:
            names.append(name)
        settings = replace(self.settings, detrend=tuple(names))
        self.post_message(self.Changed(f"the regressor {name}", settings))

    def _parameter(self, row: ParameterRow) -> Parameter:
        settings = self.settings
        return settings.coefficient(row.name) if row.regressor else getattr(settings, row.name)

    def _best(self, row: ParameterRow) -> float | None:
        fit = self._result and self._result.fit
        value = (fit.coefficients if row.regressor else fit.values).get(row.name) if fit else None
        if value is None or not math.isfinite(value):
            return None
        return round(value, 6) if row.name == "tc" else float(f"{value:.5g}")

    def _set(self, row: ParameterRow, cells: dict[str, Any]) -> None:
        u1, u2, _ = limb_parameters(self.settings)
        own = {ParameterRow("u1"): u1, ParameterRow("u2"): u2}.get(row)
        parameter = self._parameter(row)
        for cell, value in cells.items():
            parameter = parameter.edited(cell, value, self._best(row), own)
        if isinstance(parameter, Coefficient):
            settings = self.settings.with_coefficient(parameter)
        else:
            settings = replace(self.settings, **{row.name: parameter})  # type: ignore[arg-type]
        what = f"the {[*cells][-1]} of {PARAMETERS.get(row.name, row.name)}"
        self.post_message(self.Changed(what, settings))

    def get_content_height(self, *_: Any) -> int:  # type: ignore[override]
        return len(self._rows) + 2

    def render(self) -> Content:
        widths: tuple[int, ...] = _WIDE if self.size.width > sum(_WIDE) + len(_WIDE) else _NARROW
        titles = ("Lock", "Prior", "Width", "Start", "Step")
        given = (self._parameter(row) for row in self._rows)
        is_set = any(each.step or (each.start is not None and not each.lock) for each in given)
        if self._cell < _USUAL_CELLS and not is_set:
            widths = _FOLDED if widths is _NARROW else widths[: len(_FOLDED)]
        lines = [self._line(row, at == self._at, widths) for at, row in enumerate(self._rows)]
        worth = f"{'Coefficient':<{widths[1] - 4}}ΔBIC"
        best = "Best dip, rejected" if self._result and not self._result.detected else "Best fit"
        for at, heads in ((len(PARAMETERS), ("Regressor", worth)), (0, ("Parameter", best))):
            text = " ".join(map(set_cell_size, (*heads, *titles), widths))
            lines.insert(at, Content.styled(f" {text}", "bold $primary"))
        height, cursor = max(self.size.height, 1), self._at + 1 + self.row.regressor
        lowest = max(len(lines) - height, len(PARAMETERS) + 1) if len(lines) > height else 0
        self._top = min(self._top, cursor - 1, lowest)
        self._top = max(self._top, cursor - height + 1, 0)
        return Content("\n").join(lines[self._top : self._top + height])

    def _line(self, row: ParameterRow, current: bool, widths: tuple[int, ...]) -> Content:
        label = (
            f"[{'x' if row.used else ' '}] {row.name}" if row.regressor else PARAMETERS[row.name]
        )
        if self._result and row == ParameterRow("tc"):
            label += f", {self._result.scale_name}"
        parts = [
            Content.styled(_cut(plain(label), widths[0]), "bold" if current else ""),
            Content(_cut(self._fitted(row, widths[1]), widths[1])),
        ]
        own, filled = self._parameter(row), self._parameter(row)
        if self._result and row.name in ("u1", "u2") and not row.regressor:
            filled = self._result.fit.problem.parameters[row.name]
        for at, (cell, width) in enumerate(zip(_CELLS, widths[2:], strict=False)):
            value = getattr(filled, cell) if getattr(own, cell) is None else getattr(own, cell)
            style = "italic dim" if getattr(own, cell) in (None, False) else "bold"
            style = "reverse" if current and at == self._cell else style
            parts.append(Content.styled(set_cell_size(_cell_text(value, width), width), style))
        return Content(">" if current else " ") + Content(" ").join(parts)

    def _fitted(self, row: ParameterRow, width: int) -> str:
        result = self._result
        if not row.regressor:
            return result.text(row.name, width) if result else "-"
        text, worth = "", self._worth.get(row.name, math.nan)
        if result and row.used and row.name in result.fit.coefficients:
            value, error = result.coefficient(row.name)
            text = f"{value:.2e}" + (f" ± {error:.0e}" if math.isfinite(error) else "")
        shown = f"{worth:+.{0 if abs(worth) > 99 else 1}f}" if math.isfinite(worth) else ""
        return text.ljust(width - len(shown)) + shown


def _cut(text: str, width: int) -> str:
    return set_cell_size(shortened(text, width), width)


def _cell_text(value: float | bool | None, width: int) -> str:
    if value is None or value is False:
        return "·"
    text = format_value(value)
    if len(text) > width and value > 1e6:  # of a Julian date, the last figures are the news
        return shortened(f"{value:.5f}", width, keep_end=True)
    shorter = (f"{value:.{figures}g}".replace("e-0", "e-") for figures in range(6, 0, -1))
    return next((form for form in (text, *shorter) if len(form) <= width), "…")
