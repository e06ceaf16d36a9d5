"""`nightcurve update`: list the releases, and install one."""

import textwrap
from dataclasses import asdict

import click

from nightcurve import __version__
from nightcurve.cli.output import json_option, note, report
from nightcurve.engine.common import updates
from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.system import as_typed

NOT_INSTALLED = FindingKind("not-installed", "warning", "A release could not be installed.")


@click.command()
@click.argument("version", required=False)
@click.option("--source", metavar="URL|DIR", help="A git repository, or a folder of wheels.")
@click.option("--dry-run", is_flag=True, help="Print the command instead of running it.")
@json_option
def command(version: str | None, source: str | None, dry_run: bool, as_json: bool) -> None:
    """List the releases where this copy came from, or install VERSION.

    VERSION is a number from the list, `latest`, or `head` for the newest commit.
    """
    origin = updates.named_source(source) if source else updates.installed_source()
    releases = updates.list_releases(origin)
    data = {"current": __version__, "source": origin.location}
    if version is None:
        listed = {**data, "releases": [asdict(release) for release in releases]}
        report(listed, _listing(origin, releases), [], as_json)
        return
    release = updates.choose_release(releases, version)
    commands, obstacle = updates.install_plan(origin, release)
    if not (obstacle or dry_run):
        note(f"Installing {release.version} from {origin.location}")
        obstacle = updates.run_installer(commands)
    installed = not (obstacle or dry_run)
    line = as_typed(commands)
    text = f"Installed {release.version}. Restart nightcurve to use it."
    if not installed:
        text = f"{obstacle}\nTo install {release.version}, run:\n  {line}".lstrip()
    outcome = {**data, "version": release.version, "installed": installed, "command": line}
    report(outcome, text, [NOT_INSTALLED(obstacle)] if obstacle and as_json else [], as_json)
    if obstacle and not dry_run:
        raise click.exceptions.Exit(1)


def _listing(origin: updates.InstallOrigin, releases: list[updates.Release]) -> str:
    lines = [f"This is nightcurve {__version__}. At {origin.location}:"]
    for release in releases:
        mark = {__version__: "(installed)", updates.HEAD: "(the newest commit, not a release)"}
        lines += [
            "",
            f"{release.version}  {release.date}  {mark.get(release.version, '')}".rstrip(),
        ]
        lines += textwrap.indent(release.notes, "  ").splitlines()
    newer = updates.version_key(releases[0].version) > updates.version_key(__version__)
    advice = "A newer release is available." if newer else "This is the newest release."
    return "\n".join([*lines, "", f"{advice} To install any of these: nightcurve update VERSION"])
