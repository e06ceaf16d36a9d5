"""`nightcurve logbook`: a logbook's last night, its questions and its targets' fixed stars."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nightcurve.cli.output import columns, json_option, report
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.logbook.target_list import TARGET_KINDS

if TYPE_CHECKING:
    from nightcurve.engine.logbook.database import Logbook

_OF_ANSWERS, _OF_STARS = (
    ("name", "at", "kind"),
    ("drop", "use", "check", "magnitude", "sequence", "aperture"),
)


@click.command()
@click.argument("logbook", type=click.Path(path_type=Path))
@click.option("--night", default="", metavar="DATE", help="An earlier night, by its evening.")
@click.option("--answer", type=int, metavar="N", help="Say which star question N's frames are of.")
@click.option("--name", help="With --answer: the target's name, if OBJECT is not that.")
@click.option("--at", metavar="PLACE", help='With --answer: X,Y in that frame, or "RA DEC".')
@click.option("--kind", type=click.Choice(TARGET_KINDS), help="With --answer: what it is.")
@click.option("--ignore", type=int, metavar="N", help="Leave out question N's frames for good.")
@click.option("--target", metavar="NAME", help="List its fixed stars, or change them as below.")
@click.option("--drop", multiple=True, metavar="S3", help="Stop using this star.")
@click.option("--use", multiple=True, metavar="S3", help="Make this star a comparison.")
@click.option("--check", metavar="S4", help="Make this the check star.")
@click.option("--magnitude", multiple=True, metavar="S2:V=12.3", help="A star's standard one.")
@click.option(
    "--sequence",
    type=click.Choice(("auto", "aavso", "apass", "gaia")),
    help="Look up the stars' standard magnitudes.",
)
@click.option(
    "--aperture",
    type=float,
    metavar="FWHMS",
    help="The radius on every night, as a multiple of its FWHM; 0 leaves it to the logbook.",
)
@json_option
def command(
    logbook: Path,
    night: str,
    answer: int | None,
    ignore: int | None,
    target: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Print LOGBOOK's last night, what needs a look and every target, as for a morning's mail.

    A change to a target's stars remakes all its points, and names the reports that it outdates.
    """
    from nightcurve.engine.logbook.database import open_logbook
    from nightcurve.engine.logbook.morning import morning_of

    for needed, value, names in (("answer", answer, _OF_ANSWERS), ("target", target, _OF_STARS)):
        given = [name for name in names if flags[name] not in (None, ())]
        if value is None and given:
            raise InputError(f"--{given[0]} goes with --{needed}. Give that too.")
    if sum(each is not None for each in (answer, ignore, target, night or None)) > 1:
        raise InputError("Give only one of --night, --answer, --ignore and --target.")
    with open_logbook(logbook) as book:
        if target is not None:
            return report(*_stars(book, target, flags), as_json)
        if (number := ignore if answer is None else answer) is not None:
            return report(*_answer(book, number, answer is None, flags), as_json)
        morning = morning_of(book, night)
    # The text holds the findings, so that a mail of it is whole.
    return report(morning.as_data(), morning.text(), morning.findings if as_json else [], as_json)


Printed = tuple[dict[str, Any], str, list[Finding]]


def _answer(book: "Logbook", number: int, ignored: bool, flags: dict[str, Any]) -> Printed:
    from nightcurve.engine.logbook import answers

    question = answers.question_numbered(book, number)
    if ignored:
        answers.ignore_question(book, question)
        return {"target": None}, f"The frames of question {number} are left out.", []
    name = answers.answer_question(book, question, *(flags[key] or "" for key in _OF_ANSWERS)).name
    return {"target": name}, f"The next run of `nightcurve monitor` reduces them as {name}.", []


def _stars(book: "Logbook", name: str, flags: dict[str, Any]) -> Printed:
    from nightcurve.engine.logbook import answers
    from nightcurve.engine.logbook.followed import target_named

    target, said = target_named(book, name), ""
    findings: list[Finding] = []
    change = answers.SequenceChange(
        flags["drop"],
        flags["use"],
        flags["check"] or "",
        flags["magnitude"],
        flags["sequence"] or "",
        flags["aperture"],
    )
    if change != answers.SequenceChange():
        said, findings = answers.change_sequence(book, target, change)
    fixed = answers.stars_of(book, target)
    stars = [
        {"star": f"S{at}", "name": star.name or None, "x": star.x + 1, "y": star.y + 1}
        | {"use": star.use, "catalogue": {each.band: each.value for each in star.catalogue}}
        for at, star in enumerate(fixed.stars, 1)
    ]
    text = f"{columns([answers.STAR_HEADINGS, *answers.star_rows(fixed)])}\n{said}".strip()
    return {"target": target.name, "chart": fixed.chart or None, "stars": stars}, text, findings
