"""`nightcurve demo`: a simulated night with a known transit."""

import sys
from pathlib import Path
from typing import Any

import click

from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import json_option, note, report
from nightcurve.tui.preferences import Preferences, load_preferences


@click.command()
@click.argument(
    "folder", metavar="[DIR]", default="nightcurve-demo", type=click.Path(path_type=Path)
)
@click.option("--headless", is_flag=True, help="Print the fit instead of opening the interface.")
@click.option("--live", is_flag=True, help="Play a camera, and follow it frame by frame.")
@click.option("--seed", default=1, type=click.IntRange(0), help="Chooses the stars and the noise.")
@settings_flags(Preferences)
@json_option
def command(
    folder: Path, headless: bool, live: bool, seed: int, as_json: bool, **flags: Any
) -> None:
    """Simulate a night in DIR (default nightcurve-demo), reduce it and fit its transit."""
    from nightcurve.cli.open import open_interface
    from nightcurve.cli.reduce import run_reduction
    from nightcurve.engine.simulation.demo_night import Demo

    preferences = apply_flags(load_preferences(), flags)
    headless = headless or as_json or not (sys.stdin.isatty() and sys.stdout.isatty())
    note(f"Simulating a night in {folder}")
    demo = Demo(folder, seed, live)
    with demo.camera(interval=0.02 if headless else 0.5):
        if not headless:
            return open_interface(demo.out, preferences, run=True)
        outcome = run_reduction(demo.settings, demo.out)
    data, text, findings = demo.result()
    return report(data, text, [*outcome.findings, *findings], as_json)
