"""`nightcurve status`: the state of a night's reduction."""

from pathlib import Path

import click

from nightcurve.cli.output import json_option, report
from nightcurve.engine.common.errors import skipped_as_data
from nightcurve.engine.night.control import read_status
from nightcurve.engine.night.settings_file import find_night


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
        "skipped": skipped_as_data(skipped.items()),
        "message": status.message or None,
    }
    report(data, "\n".join(filter(None, lines)), status.alerts, as_json)


@click.command()
@click.argument("night", default=".", type=click.Path(path_type=Path))
@json_option
def command(night: Path, as_json: bool) -> None:
    """Show whether NIGHT is being reduced, how far it has come, and any alerts."""
    report_status(find_night(night), as_json)
