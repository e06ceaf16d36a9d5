"""python -m tests.reference_page: rewrite docs/settings-and-keys.md from the declarations."""

import importlib
import pkgutil
from pathlib import Path

import nightcurve.tui
from nightcurve.engine.common.schema import describe, format_value
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.tui.actions import REGISTRY, key_label
from nightcurve.tui.preferences import Preferences

PAGE = Path(__file__).parents[1] / "docs" / "settings-and-keys.md"
MARK = "<!-- The rest is written by `python -m tests.reference_page`. -->"


def all_actions():
    for module in pkgutil.walk_packages(nightcurve.tui.__path__, "nightcurve.tui."):
        importlib.import_module(module.name)
    return [(group, action) for group in sorted(REGISTRY) for action in REGISTRY[group].actions]


def row(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def settings_table(title, cls, flags=True):
    lines = [f"### {title}", "", row("Setting", "Flag", "Default", "Meaning"), "|---|---|---|---|"]
    for name, spec in describe(cls).items():
        if not spec.nested:
            flag = f"`{spec.flag_name}`" if flags and spec.flag is not None else ""
            choices = f" One of {', '.join(spec.choices)}." if 0 < len(spec.choices) < 9 else ""
            meaning = spec.help + choices + (f" [{spec.unit}]" if spec.unit else "")
            lines.append(row(f"`{name}`", flag, format_value(spec.default), meaning))
    return [*lines, ""]


def page():
    lines = [PAGE.read_text().partition(MARK)[0] + MARK, "", "## Settings", ""]
    for name, spec in describe(NightSettings).items():
        title = f"`[[{name}]]`" if spec.many else f"`[{name}]`"
        lines += settings_table(title, spec.kind, flags=not spec.many)
    lines += settings_table("`[analysis.fit]`", FitSettings, flags=False)
    lines += settings_table("`preferences.toml`", Preferences)
    lines += ["## Keys", "", row("Action", "Keys", "Does"), "|---|---|---|"]
    for group, action in all_actions():
        keys = " ".join(f"`{key_label(key)}`" for key in action.keys.split(",") if key)
        lines.append(row(f"`{group}.{action.name}`", keys, action.title))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
