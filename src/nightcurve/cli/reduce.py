"""`nightcurve reduce`: calibrate and measure a night, or follow it live."""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import ProgressLine, bell, json_option, note, report
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.progress import silently
from nightcurve.engine.common.schema import format_value, get_path, leaves, set_path
from nightcurve.engine.night import control, settings_file
from nightcurve.engine.night.settings import (
    MAIN_SETTINGS,
    SETTING_GROUPS,
    NightSettings,
    parse_star,
    with_absolute_paths,
    with_kind_followed,
    with_target,
)

if TYPE_CHECKING:
    from nightcurve.engine.reduction.pipeline import Outcome

_LISTED = 20
_OWN_SECTIONS = {
    "save_profile": "instrument",
    "remeasure": "run",
    "drop_missing": "run",
    "quiet": "run",
}

OUT_ELSEWHERE = FindingKind(
    "out-elsewhere",
    "note",
    "The frames' folder is read-only, so results go to the user's data folder.",
)
SETTINGS_DROPPED = FindingKind(
    "settings-dropped",
    "warning",
    "Naming a target starts a night afresh, without its earlier settings.",
)


class _Grouped(click.Command):
    """A command whose help groups the flags as the Setup screen does."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Night", *SETTING_GROUPS)}
        by_section = {part: name for name, parts in SETTING_GROUPS.items() for part in parts}
        for parameter in self.get_params(ctx):
            path = (parameter.name or "").replace("__", ".")
            section = _OWN_SECTIONS.get(path) or path.partition(".")[0]
            if record := parameter.get_help_record(ctx):
                main = path in MAIN_SETTINGS or section not in by_section
                groups["Night" if main else by_section[section]].append(record)
        for name, records in groups.items():
            with formatter.section(name):
                formatter.write_dl(records, col_max=26)


@click.command(cls=_Grouped)
@click.argument("frames", type=click.Path(readable=False))
@click.option("--out", type=click.Path(path_type=Path), help="Output folder.")
@click.option(
    "--target",
    "targets",
    multiple=True,
    help='X,Y, "RA DEC" or a name. May be repeated. Worked out if not given.',
)
@click.option("--comp", "comps", multiple=True, help='X,Y or "RA DEC", then =MAGNITUDE if known.')
@click.option("--settings", "saved", metavar="FILE|NAME", help="Start from saved settings.")
@click.option("--save-profile", metavar="NAME", help="Keep the instrument flags for this camera.")
@click.option("--remeasure", is_flag=True, help="Measure every frame again, not only new ones.")
@click.option("--drop-missing", is_flag=True, help="Forget measured frames whose files have gone.")
@click.option("--detach", is_flag=True, help="Carry on in the background, past a dropped link.")
@click.option("--quiet", is_flag=True, help="Print nothing; the log and the status have it all.")
@settings_flags(NightSettings)
@json_option
def command(
    frames: str,
    out: Path | None,
    targets: tuple[str, ...],
    comps: tuple[str, ...],
    saved: str | None,
    save_profile: str | None,
    remeasure: bool,
    drop_missing: bool,
    detach: bool,
    quiet: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Calibrate and measure FRAMES: a folder, a file or a quoted pattern.

    Run again, it resumes. With a reduced night as FRAMES, or with no target named, the night's
    stored settings are used, under any flags that are given.
    """
    afresh = bool(targets or flags["target__aperture_file"] or saved)
    settings, out, findings = starting_point(frames, out, afresh)
    if wanted := flags["frames__filter"]:
        from nightcurve.engine.night.sibling_nights import night_for_filter

        settings, out, moved = night_for_filter(set_path(settings, "frames.filter", wanted), out)
        if moved:
            settings = settings if afresh or not settings_file.is_night(out) else _stored(out)
            findings += moved
    if saved:
        settings = settings_file.load_named(saved, settings)
    before, settings = settings, _with_stars(apply_flags(settings, flags), targets, comps)
    if flags["target__moving"] is None:
        settings = with_kind_followed(before, settings)
    if flags["photometry__radius_mode"] and not flags["photometry__method"]:
        settings = set_path(settings, "photometry.method", "aij")
    settings = with_absolute_paths(settings, Path.cwd())
    if settings_file.is_night(out) and afresh:
        findings += _dropped(_stored(out), settings)
    elif settings_file.is_night(out):
        from nightcurve.engine.reduction.preflight import with_reference_kept

        settings = with_reference_kept(_stored(out), settings)
    if save_profile:
        from nightcurve.engine.reduction.preflight import save_instrument

        note(f"Saved the instrument profile {save_instrument(save_profile, settings)}")
    if remeasure or drop_missing:
        from nightcurve.engine.reduction import pipeline

        if drop_missing:
            pipeline.drop_missing(out)
        if remeasure:
            pipeline.outdate_night(out)
    if detach:
        return _detach(settings, out, findings, as_json)
    try:
        outcome = run_reduction(settings, out, quiet)
    except (InputError, OSError):
        if quiet:
            raise click.exceptions.Exit(2) from None
        raise
    if not quiet:
        _report(outcome, out, findings, as_json)
    if outcome.stopped and not settings.run.watch:
        raise click.exceptions.Exit(1)
    return None


def run_reduction(settings: NightSettings, out: Path, quiet: bool = False) -> "Outcome":
    with control.stop_on_signals() as received:
        from nightcurve.engine.export.web_pictures import live_listeners
        from nightcurve.engine.reduction.pipeline import reduce_night

        listeners = live_listeners(silently if quiet else _ring)
        if quiet:
            return reduce_night(settings, out, silently, lambda: bool(received), listeners)
        if settings.run.watch:
            note(f"Watching {settings.frames.source}; ctrl+c ends the night.")
        return reduce_night(settings, out, ProgressLine(), lambda: bool(received), listeners)


def _ring(alert: str) -> None:
    bell()
    note(f"alert: {alert}")


def starting_point(
    frames: str, out: Path | None, afresh: bool
) -> tuple[NightSettings, Path, list[Finding]]:
    """Return the settings that the flags are laid over, the output folder and any note on it.

    They are the night's stored settings, if it has any, unless `afresh`.
    """
    path = Path(frames)
    path = path.parent if path.name == settings_file.SETTINGS_FILE else path
    if settings_file.is_night(path) and not (afresh and out and out.resolve() == path.resolve()):
        return settings_file.read_settings(path / settings_file.SETTINGS_FILE), out or path, []
    out, remark = (out, "") if out else settings_file.default_out(frames)
    settings = _stored(out) if settings_file.is_night(out) and not afresh else NightSettings()
    return (
        set_path(settings, "frames.source", frames),
        out,
        [OUT_ELSEWHERE(remark)] if remark else [],
    )


def _stored(night: Path) -> NightSettings:
    settings = settings_file.read_settings(night / settings_file.SETTINGS_FILE)
    return set_path(settings, "run.watch", False)


def _dropped(stored: NightSettings, settings: NightSettings) -> list[Finding]:
    """Return a warning of the stored settings that starting afresh loses, such as a gain."""
    lost = [
        f"{spec.flag_name} {format_value(value)}"
        for path, spec in leaves(NightSettings)
        if spec.flag is not None and not path.startswith("run.")
        if (value := get_path(stored, path)) != get_path(settings, path) == spec.default
    ]
    if not lost:
        return []
    return [SETTINGS_DROPPED(f"The night starts afresh, without its earlier {', '.join(lost)}.")]


def _with_stars(
    settings: NightSettings, targets: tuple[str, ...], comps: tuple[str, ...]
) -> NightSettings:
    """Return the settings with the stars of --target and --comp in place of their own."""
    if targets:
        settings = with_target(replace(settings, apertures=()), targets[0])
    stars = [star for star in settings.apertures if star.role == "target" or not comps]
    stars += [parse_star(text, "target") for text in targets[1:]]
    for text in comps:
        position, _, magnitude = text.partition("=")
        star = parse_star(position, "comparison")
        stars.append(apply_flags(star, {"magnitude": magnitude or None}))
    return replace(settings, apertures=tuple(stars))


def _detach(settings: NightSettings, out: Path, findings: list[Finding], as_json: bool) -> None:
    """Start the run, and stay until it has shown that its input is good."""
    if control.is_running(out):
        raise control.second_writer(out)
    settings_file.save_settings(out, settings)
    process = control.start_detached(out)
    status = control.read_status(out)
    while process.poll() is None and not (status.phase == "measuring" or status.message):
        time.sleep(0.05)
        status = control.read_status(out)
    if status.phase == "failed" or process.poll():
        process.wait()  # or a corrected command could find the night still locked
        status = control.read_status(out)
        raise InputError(status.message or f"The run did not start; see {out / control.LOG_FILE}.")
    data = {
        "measured": status.done,
        "skipped": [],
        "detached": True,
        "pid": process.pid,
        "out": out,
    }
    text = f"Running as process {process.pid}. Follow: nightcurve {out}  End: nightcurve stop {out}"
    report(data, text, findings, as_json)


def _report(outcome: "Outcome", out: Path, findings: list[Finding], as_json: bool) -> None:
    for name, reason in list(outcome.skipped.items())[:_LISTED]:
        note(f"set aside: {reason}" if name in reason else f"set aside: {name}: {reason}")
    lines = [f"Measured {counted(outcome.measured, 'frame')} and set aside {len(outcome.skipped)}."]
    if outcome.points != outcome.measured:
        lines.append(f"They are stacked into {counted(outcome.points, 'point')}.")
    if outcome.measured:
        radii = ",".join(f"{radius:g}" for radius in outcome.radii)
        if outcome.method != "mask":
            lines.append(f"Radii {radii} px, {counted(len(outcome.comparisons), 'comparison')}.")
        lines += [f"  {reason}" for reason in outcome.reasons]
        lines.append(f"Table: {out / 'measurements.tbl'}")
        lines += [
            f"Series {each.filter}: {counted(each.measured, 'frame')}, {each.table}"
            for each in outcome.series[1:]
        ]
    report(
        outcome.as_data() | {"out": out}, "\n".join(lines), [*findings, *outcome.findings], as_json
    )
