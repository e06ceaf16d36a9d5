"""`nightcurve header`: show or edit FITS headers."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from nightcurve.cli.output import ProgressLine, json_option, report
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.findings import FindingKind

if TYPE_CHECKING:
    from nightcurve.engine.frames.cards import Cards

Many = tuple[str, ...]

HEADER_UNREADABLE = FindingKind("header-unreadable", "warning", "A file's header cannot be read.")
NO_SUCH_CARD = FindingKind("no-such-card", "warning", "No card of a header matches the search.")


@click.command("header")
@click.argument("frames", nargs=-1, required=True, type=click.Path(readable=False))
@click.option("--find", metavar="TEXT", default="", help="Show only cards that hold this text.")
@click.option("--get", "wanted", metavar="KEY", multiple=True, help="Show only this card.")
@click.option("--set", "values", metavar="KEY=VALUE", multiple=True, help="Change or add a card.")
@click.option("--comment", "comments", metavar="KEY=TEXT", multiple=True, help="Set a comment.")
@click.option("--rename", "renames", metavar="OLD=NEW", multiple=True, help="Rename a keyword.")
@click.option("--delete", "deletes", metavar="KEY", multiple=True, help="Delete a keyword's cards.")
@click.option("--annotate", "notes", metavar="X,Y,LABEL", multiple=True, help="Label a FITS pixel.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="Write edited copies to this file or folder. Without an edit, save the header as text.",
)
@json_option
def command(
    frames: Many, find: str, wanted: Many, out: Path | None, as_json: bool, **edits: Many
) -> None:
    """Show the headers of FRAMES, or edit them in place without touching a pixel.

    FRAMES is a file, a folder or a quoted pattern. If any frame refuses an edit, none is changed.
    """
    from nightcurve.engine.frames.listing import list_frames

    paths = list(dict.fromkeys(path for source in frames for path in list_frames(source)))
    if any(edits.values()):
        _edit(paths, out, as_json, edits)
    else:
        _show(paths, find, [keyword.upper() for keyword in wanted], out, as_json)


def _show(paths: list[Path], find: str, wanted: list[str], out: Path | None, as_json: bool) -> None:
    from nightcurve.engine.frames.cards import cards_as_text, find_cards
    from nightcurve.engine.frames.header_edit import read_cards
    from nightcurve.engine.imaging.image_output import is_image_name

    listed, texts, findings = [], list[str](), []
    for path in paths:
        try:
            cards = read_cards(path)
        except InputError as error:
            if len(paths) == 1:
                raise
            findings.append(HEADER_UNREADABLE(str(error)))
            continue
        cards = tuple(cards[index] for index in find_cards(cards, find))
        cards = tuple(card for card in cards if not wanted or card.keyword in wanted)
        if not cards:
            findings.append(NO_SUCH_CARD(f"{path} has no such card."))
        fields = [{"keyword": c.keyword, "value": c.value, "comment": c.comment} for c in cards]
        listed.append({"file": str(path), "cards": fields})
        title = [f"# {path}"] if len(paths) > 1 else []
        end = [] if find or wanted else ["END"]
        texts += filter(None, [*title, cards_as_text(cards), *end])
    if not listed:
        raise InputError(findings[0].message)
    text = "\n".join(texts)
    if out is not None:
        if is_image_name(out):
            raise InputError(f"{out} is an image's name, but no edit was given. Name a text file.")
        write_text(out, text + "\n")
        text = f"Wrote {out}."
    report({"frames": listed}, text, findings, as_json)


def _edit(paths: list[Path], out: Path | None, as_json: bool, edits: dict[str, Many]) -> None:
    from nightcurve.engine.frames.header_edit import edit_files
    from nightcurve.engine.imaging.image_files import ImageFile
    from nightcurve.engine.imaging.image_output import destinations

    copies = destinations([ImageFile(path) for path in paths], out) if out else None
    written = edit_files(paths, lambda cards: _changed(cards, **edits), copies, ProgressLine())
    text = f"Changed {len(written)} of {len(paths)} file(s)."
    report({"written": written}, text, [], as_json)


def _changed(
    cards: "Cards", values: Many, comments: Many, renames: Many, deletes: Many, notes: Many
) -> "Cards":
    from nightcurve.engine.frames import cards as edit
    from nightcurve.engine.frames.annotations import add_annotation, parse_annotation

    for keyword in deletes:
        cards = edit.delete_keyword(cards, keyword)
    changes = (
        (renames, edit.rename_keyword),
        (values, edit.set_keyword),
        (comments, edit.set_comment),
    )
    for given, change in changes:
        for pair in given:
            keyword, equals, text = pair.partition("=")
            if not equals:
                raise InputError(f"{pair!r} has no equals sign. Write it as KEY=VALUE.")
            cards = change(cards, keyword, text)
    for note in notes:
        cards = add_annotation(cards, parse_annotation(note))
    return cards
