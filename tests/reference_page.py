"""python -m tests.reference_page: rewrite the manual's tables from the declarations."""

import importlib
import pkgutil
from pathlib import Path
from typing import get_args

import nightcurve.tui
from nightcurve.engine.common.findings import FindingKind, Level
from nightcurve.engine.common.schema import describe, format_value
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.tui.actions import REGISTRY, key_label
from nightcurve.tui.preferences import Preferences

PAGE = Path(__file__).parents[1] / "docs" / "settings-and-keys.md"
FINDINGS_PAGE = PAGE.with_name("findings.md")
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


def all_kinds():
    modules = pkgutil.walk_packages(nightcurve.__path__, "nightcurve.")
    values = (v for m in modules for v in vars(importlib.import_module(m.name)).values())
    return sorted({v for v in values if isinstance(v, FindingKind)}, key=lambda kind: kind.code)


def findings_page():
    lines = [FINDINGS_PAGE.read_text().partition(MARK)[0] + MARK]
    for level in get_args(Level):
        lines += [
            "",
            f"### {level.capitalize()}s",
            "",
            row("Code", "Means", "Remedy"),
            "|---|---|---|",
        ]
        for kind in all_kinds():
            if kind.level == level:
                flags = ", ".join(f"`{flag}`" for flag in kind.settings)
                lines.append(row(f"`{kind.code}`", kind.meaning, flags))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
    FINDINGS_PAGE.write_text(findings_page())
