"""`nightcurve status`: the state of a night's reduction."""

from pathlib import Path

import click

from nightcurve.cli.output import json_option, report
from nightcurve.engine.errors import InputError
from nightcurve.engine.night.control import read_status
from nightcurve.engine.night.settings_file import default_out, is_night


def night_folder(path: Path) -> Path:
    """A night's folder, given that or its frames' folder."""
    folder = path if is_night(path) or not path.is_dir() else default_out(str(path))[0]
    if not is_night(folder):
        raise InputError(f"{path} is not a night. Name the folder that `reduce` had as --out.")
    return folder


def report_status(folder: Path, as_json: bool) -> None:
    from nightcurve.engine.night.folder import Night

    status, night = read_status(folder), Night(folder)
    measured = night.measured()
    skipped = night.skipped() if measured else {}
    state = f"{status.phase} (process {status.pid})" if status.running else status.phase
    lines = [f"{folder}: {state or 'not started'}; {measured} measured, {len(skipped)} set aside."]
    if status.running or status.phase == "failed":
        lines.append(status.message)
    data = {
        "running": status.running,
        "pid": status.pid if status.running else None,
        "phase": status.phase or None,
        "measured": measured,
        "skipped": [{"file": name, "reason": reason} for name, reason in skipped.items()],
        "message": status.message or None,
    }
    report(data, "\n".join(filter(None, lines)), status.alerts, as_json)


@click.command()
@click.argument("night", default=".", type=click.Path(path_type=Path))
@json_option
def command(night: Path, as_json: bool) -> None:
    """Show whether NIGHT is being reduced, how far it has come, and any alerts."""
    report_status(night_folder(night), as_json)
