"""Carrying choices over when a night is measured again and its stars are numbered anew."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from nightcurve.engine.analysis.choices import Choices
from nightcurve.engine.lightcurve.table import star_number
from nightcurve.engine.photometry.apertures import Aperture

_SAME_STAR = 2.5  # px


def places_of(apertures: Sequence[Aperture], radius: float) -> str:
    """What the choices were made for, as it is stored beside them.

    Roles and positions, then the radius and the magnitudes: `t424,287 c464,182 | 4 | None 11.5`.
    A night may have only the first part.
    """
    places = " ".join(f"{star.role[0]}{star.x:.0f},{star.y:.0f}" for star in apertures)
    return f"{places} | {radius:g} | {' '.join(str(star.magnitude) for star in apertures)}"


def same_stars(before: str, after: str) -> bool:
    return before.split(" | ")[0] == after.split(" | ")[0]


def _stars(places: str) -> dict[int, tuple[str, complex]]:
    found = re.findall(r"([tc])(-?\d+),(-?\d+)", places)
    return {n: (role, complex(int(x), int(y))) for n, (role, x, y) in enumerate(found, 1)}


def _moves(before: str, after: str) -> dict[int, int]:
    """Old numbers to new. With another reference frame, the field has shifted or turned."""
    old, new = _stars(before), _stars(after)
    if not (old and new):
        return {}

    def paired(shift: complex, turn: complex) -> dict[int, int]:
        return {
            was: now
            for was, (role, xy) in old.items()
            for now, (new_role, new_xy) in new.items()
            if role == new_role and abs(xy * turn + shift - new_xy) <= _SAME_STAR
        }

    start, end = old[1][1], new[1][1]
    arms = [(old[n][1] - start, new[n][1] - end) for n in range(2, 8) if n in old and n in new]
    turns = [1, -1, *(b / a for a, b in arms if a and abs(abs(b) - abs(a)) <= _SAME_STAR)]
    return max([paired(0, 1), *(paired(end - start * turn, turn) for turn in turns)], key=len)


def carried(choices: Choices, before: str, after: str, usual: Collection[int]) -> Choices:
    """The choices for a night that was measured again. What was typed for it last counts."""
    (_, *old), (_, *new) = before.split(" | "), after.split(" | ")
    same = same_stars(before, after)
    moves = {n: n for n in _stars(after)} if same else _moves(before, after)
    if old and new:
        was, now = (dict(enumerate(part[1].split(), 1)) for part in (old, new))
        retyped = {n for n, to in moves.items() if now.get(to) not in (was.get(n), "None")}
        choices = replace(
            choices,
            radius=choices.radius if old[0] == new[0] else None,
            magnitudes=tuple(m for m in choices.magnitudes if m.star not in retyped),
        )
    return choices if same else _renumbered(choices, moves, usual)


def _renumbered(choices: Choices, moves: dict[int, int], usual: Collection[int]) -> Choices:
    """Ticks and magnitudes follow their stars; a new star is ticked if it is among the `usual`.

    The radius is reset, and whatever else names a star whose number changed is dropped.
    """

    def holds(column: str) -> bool:
        number = star_number(column.upper())
        return number in (None, 1) or moves.get(number or 0) == number

    comparisons = None
    if choices.comparisons is not None and moves:
        ticked = {moves[number] for number in choices.comparisons if number in moves}
        comparisons = tuple(sorted(ticked | (set(usual) - set(moves.values())))) or None
    fit = choices.fit
    column = fit.column if holds(fit.column or "") else None
    curves = tuple(curve for curve in choices.plot.curves if holds(curve.y))
    return replace(
        choices,
        radius=None,
        target=moves.get(choices.target or 0),
        comparisons=comparisons,
        magnitudes=tuple(
            replace(m, star=moves[m.star]) for m in choices.magnitudes if m.star in moves
        ),
        fit=replace(fit, column=column, detrend=tuple(filter(holds, fit.detrend))),
        plot=replace(choices.plot, curves=curves or Choices().plot.curves),
    )
