"""`nightcurve batch`: reduce and fit many nights."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nightcurve.cli.flags import apply_flags, settings_flags
from nightcurve.cli.output import columns, json_option, note, report
from nightcurve.engine.batch.settings import BatchSettings
from nightcurve.engine.common.backups import FILE_KEPT
from nightcurve.engine.common.findings import FindingKind, unused
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.night.settings import NightSettings, with_target
from nightcurve.engine.night.settings_file import load_named

if TYPE_CHECKING:
    from nightcurve.engine.batch.summary import BatchEphemeris, Row

NIGHT_NOT_FITTED = FindingKind("night-not-fitted", "warning", "A night of a batch gave no fit.")


@click.command()
@click.argument("nights", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    default="summary.csv",
    show_default=True,
    help="The summary table (CSV).",
)
@click.option(
    "--target", help='For folders of frames with no night yet: "RA DEC", a name, X,Y, or auto.'
)
@click.option("--settings", "saved", metavar="FILE|NAME", help="Settings for those new nights.")
@click.option("--detrend", multiple=True, metavar="COLUMN", help="In place of each night's own.")
@settings_flags(BatchSettings)
@click.option("--workers", type=click.IntRange(1, 256), help="Nights at once [default: up to 4].")
@click.option("--scheduler", metavar="ADDRESS", help="Use this dask.distributed cluster.")
@json_option
def command(
    nights: tuple[Path, ...],
    out: Path,
    target: str | None,
    saved: str | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Reduce and fit NIGHTS, and write one table of mid-times and O-C.

    Each of NIGHTS is a night's folder, a tree of them, or a text file that lists them. Run again,
    it resumes. A failed night is reported and the rest carry on; the exit status is then 1.
    """
    from nightcurve.engine.batch.nights import find_nights
    from nightcurve.engine.batch.runner import NightResult, run_batch
    from nightcurve.engine.batch.summary import summarise, write_summary
    from nightcurve.engine.logbook.scheduling import open_runner

    batch = apply_flags(BatchSettings(), flags)
    found = find_nights(nights, _template(saved, target))
    of_flags = []
    if not any(night.settings for night in found):
        given = {"--target": target, "--settings": saved}
        of_flags = unused(given, "Every night has its own settings.")
    results = {night.folder: NightResult(night.folder, "not done") for night in found}
    done = 0
    try:
        with open_runner(workers, scheduler) as runner:
            for done, result in enumerate(run_batch(found, batch, runner), 1):
                results[result.folder] = result
                note(f"{done}/{len(found)} {result.folder}: {result.status}")
    finally:
        # An interrupted batch still leaves a table of what it finished.
        rows, ephemerides = summarise(list(results.values()))
        if done:
            write_summary(out, rows)
    failed = sum(row["status"] in ("failed", "not done") for row in rows)
    data: dict[str, Any] = {"nights": rows, "failed": failed, "summary": out.absolute()}
    data["ephemerides"] = [asdict(ephemeris) for ephemeris in ephemerides]
    findings = [
        NIGHT_NOT_FITTED(f"{row['night']}: {row['message']}") for row in rows if row["message"]
    ]
    findings += [
        each
        for result in results.values()
        for each in result.findings
        if each.code == FILE_KEPT.code
    ]
    if scheduler:
        findings += unused({"--workers": workers}, "The cluster has its own workers.")
    findings += of_flags
    report(data, _text(rows, ephemerides, out), findings, as_json)
    if failed:
        raise click.exceptions.Exit(1)


def _template(saved: str | None, target: str | None) -> NightSettings | None:
    if not (saved or target):
        return None
    settings = load_named(saved, NightSettings()) if saved else NightSettings()
    return with_target(settings, target) if target and target != "auto" else settings


def _status(row: "Row") -> str:
    """Return the verdict on a prediction, with the status where that says more."""
    status, verdict = row["status"], row["verdict"]
    if verdict == "ruled-out":
        verdict += f" over {row['depth_limit_ppt']:.1f} ppt"
    implied = status == ("fitted" if verdict == "seen" else "no transit")
    return verdict if verdict and implied else ", ".join(filter(None, (verdict, status)))


def _text(rows: list["Row"], ephemerides: list["BatchEphemeris"], out: Path) -> str:
    from nightcurve.engine.lightcurve.time_columns import scale_in_words

    def shown(row: "Row", name: str) -> str:
        return "" if row[name] is None else with_error(row[name], row[f"{name}_err"])

    nights = [Path(row["night"]) for row in rows]
    folders = [night.parent if night.name == "nightcurve" else night for night in nights]
    root = os.path.commonpath([folder.parent for folder in folders])
    table: list[tuple[str, ...]] = [("Night", "Status", "Tc", "Scale", "O-C, min")]
    for folder, row in zip(folders, rows, strict=True):
        scale = scale_in_words(row["time_scale"])
        timing = (shown(row, "tc"), scale, shown(row, "o_minus_c_minutes"))
        cells = timing if row["status"] == "fitted" else ("", "", "")
        table.append((str(folder.relative_to(root)), _status(row), *cells))
    lines = [
        f"{line.nights} nights give the period {with_error(line.period, line.period_err)} d "
        f"and the epoch {with_error(line.epoch, line.epoch_err)} BJD_TDB."
        for line in ephemerides
    ]
    if any(row["o_minus_c_from"] == "best night" for row in rows):
        lines.append("With no epoch known, O-C counts from the best-timed night; see --epoch.")
    if warned := sum(bool(row["warnings"]) for row in rows):
        lines.append(f"{warned} of the nights carry warnings, which are in the summary.")
    return "\n".join([columns(table), "", *lines, f"Summary: {out}"])
