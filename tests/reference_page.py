"""python -m tests.reference_page: rewrite the manual's tables from the declarations."""

import importlib
import inspect
import json
import os
import pkgutil
import re
import tempfile
import textwrap
from pathlib import Path
from typing import get_args

import click
from click.testing import CliRunner

import nightcurve.tui
from nightcurve import api
from nightcurve.cli.main import COMMANDS, cli
from nightcurve.engine.common.findings import FindingKind, Level
from nightcurve.engine.common.schema import describe, format_value
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.plotting.settings import FigureSettings
from nightcurve.engine.simulation.simulator import Simulation, light_name, simulate_night
from nightcurve.engine.transit.settings import FitSettings
from nightcurve.tui.actions import REGISTRY, key_label
from nightcurve.tui.preferences import Preferences
from tests.nights import pixel

PAGE = Path(__file__).parents[1] / "docs" / "settings-and-keys.md"
FINDINGS_PAGE = PAGE.with_name("findings.md")
COMMANDS_PAGE, JSON_PAGE = PAGE.with_name("commands.md"), PAGE.with_name("json.md")
OWN_FLAGS = {"unit": ["--flux", "--magnitudes"]}
MARK = "<!-- The rest is written by `python -m tests.reference_page`. -->"


def all_actions():
    for module in pkgutil.walk_packages(nightcurve.tui.__path__, "nightcurve.tui."):
        if not module.name.endswith("driver"):  # each imports on its own system only
            importlib.import_module(module.name)
    return [(group, action) for group in sorted(REGISTRY) for action in REGISTRY[group].actions]


def row(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def offered(name):
    """The flags of a command."""
    return {flag for option in command_of(name).params for flag in option.opts}


def command_of(name):
    return cli.get_command(click.Context(cli), name)


def settings_table(title, cls, flags):
    lines = [f"### {title}", "", row("Setting", "Flag", "Default", "Meaning"), "|---|---|---|---|"]
    for name, spec in describe(cls).items():
        if not spec.nested:
            named = OWN_FLAGS.get(name) or [f"--{name}" if spec.flag is None else spec.flag_name]
            flag = ", ".join(f"`{each}`" for each in named if each in flags)
            choices = f" One of {', '.join(spec.choices)}." if 0 < len(spec.choices) < 9 else ""
            meaning = spec.help + choices + (f" [{spec.unit}]" if spec.unit else "")
            lines.append(row(f"`{name}`", flag, format_value(spec.default), meaning))
    return [*lines, ""]


def page():
    lines = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK, "", "## Settings", ""]
    for name, spec in describe(NightSettings).items():
        title = f"`[[{name}]]`" if spec.many else f"`[{name}]`"
        lines += settings_table(title, spec.kind, () if spec.many else offered("reduce"))
    lines += settings_table("`[analysis.fit]`", FitSettings, offered("fit"))
    lines += settings_table("`preferences.toml`", Preferences, offered("open"))
    lines += settings_table("`[figure]`, in `observer.toml`", FigureSettings, offered("export"))
    lines += ["## Keys", "", row("Action", "Keys", "Does"), "|---|---|---|"]
    for group, action in all_actions():
        keys = " ".join(f"`{key_label(key)}`" for key in action.keys.split(",") if key)
        lines.append(row(f"`{group}.{action.name}`", keys, action.title))
    return "\n".join(lines) + "\n"


def commands_page():
    """The flags of a night's settings are on the settings' page alone."""
    lines = [COMMANDS_PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    named = [(name, command_of(name)) for name in COMMANDS]
    for name, group in named:
        inner = getattr(group, "commands", {})
        for title, command in {f"{name} {k}": v for k, v in inner.items()}.items() or [
            (name, group)
        ]:
            context = click.Context(command, info_name=f"nightcurve {title}")
            usage = " ".join(["nightcurve", title, *command.collect_usage_pieces(context)])
            about = inspect.cleandoc(command.help or "").replace("\b\n", "")
            lines += ["", f"## {title}", "", f"`{usage}`", "", about, ""]
            own = [p for p in command.params if not is_night_setting(p.name)]
            if len(own) < len(command.params):
                lines += ["It also takes flags of a night's [settings](settings-and-keys.md).", ""]
            for flags, text in filter(None, (option.get_help_record(context) for option in own)):
                lines.append(f"- `{flags}` {text}".rstrip())
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).rstrip() + "\n"


def is_night_setting(name):
    return "__" in name and name.partition("__")[0] in describe(NightSettings)


def json_page(folder):
    """The keys that the commands print for a small simulated night."""
    simulation = simulate_night(
        frames := folder / "frames", Simulation(frames=40, shape=(120, 150), stars=12, wcs=True)
    )
    night, frame, target = folder / "night", frames / light_name(0), pixel(simulation)
    (times := folder / "times.txt").write_text(
        "".join(f"{2460000.5 + 2.5 * n + 0.001 * (n % 2)} 0.001\n" for n in range(5))
    )
    runs = {
        "info": ["info", frame],
        "measure": ["measure", frame, target],
        "calibrate": ["calibrate", frames, "--out", folder / "calibrated"],
        "reduce": ["reduce", frames, "--out", night, "--target", target],
        "status": ["status", night],
        "fit": ["fit", night, "--period", 2.5],
        "fit, of several sources": ["fit", night, folder / "copy.tbl", "--period", 2.5],
        "check": ["check", night],
        "period": ["period", night],
        "ephemeris": ["ephemeris", times, "--period", 2.5, "--quadratic"],
        "search": ["search", frames, "--out", folder / "search", "--no-vsx"],
        "export": ["export", night, "--format", "csv", "--out", folder / "table.csv"],
        "convert": ["convert", "--coords", "02:04:10 +46:41:16", "--time", "2026-01-01T00:00:00"],
    }
    lines = [JSON_PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for title, words in runs.items():
        if "several" in title:
            table = api.read_table(night)
            api.write_table(words[2], table | {k: v + 2.5 for k, v in table.items() if "JD" in k})
        result = CliRunner().invoke(cli, [*map(str, words), "--json"], catch_exceptions=False)
        assert result.stdout.startswith("{"), (title, result.stderr)
        keys = {
            k: v for k, v in json.loads(result.stdout).items() if k not in ("findings", "warnings")
        }
        lines += [
            "",
            f"## {title}",
            "",
            textwrap.fill(key_list(keys), 100, break_long_words=False, break_on_hyphens=False),
        ]
    return "\n".join(lines) + "\n"


def key_list(mapping):
    def described(key, value):
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return f"`{key}` (a list of: {key_list(value[0])})"
        return (
            f"`{key}` (with: {key_list(value)})"
            if isinstance(value, dict) and value
            else f"`{key}`"
        )

    return ", ".join(described(*entry) for entry in mapping.items())


def all_kinds():
    modules = pkgutil.walk_packages(nightcurve.__path__, "nightcurve.")
    modules = (module for module in modules if not module.name.endswith("driver"))
    values = (v for m in modules for v in vars(importlib.import_module(m.name)).values())
    return sorted({v for v in values if isinstance(v, FindingKind)}, key=lambda kind: kind.code)


def findings_page():
    lines = [FINDINGS_PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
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
    PAGE.write_text(page(), "utf-8")
    FINDINGS_PAGE.write_text(findings_page(), "utf-8")
    COMMANDS_PAGE.write_text(commands_page(), "utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(XDG_CONFIG_HOME=scratch, XDG_DATA_HOME=scratch)
        JSON_PAGE.write_text(json_page(Path(scratch)), "utf-8")
