"""Carrying choices over when a night is measured again and its stars are numbered anew."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from nightcurve.engine.lightcurve.table import star_number
from nightcurve.engine.night.analysis.choices import Choices
from nightcurve.engine.photometry.apertures import Aperture

_SAME_STAR = 2.5  # px


def places_of(apertures: Iterable[Aperture]) -> str:
    """Roles and positions, as they are stored beside the choices: `t424,287 c464,182`."""
    return " ".join(f"{star.role[0]}{star.x:.0f},{star.y:.0f}" for star in apertures)


def _stars(places: str) -> dict[int, tuple[str, tuple[int, int]]]:
    found = re.findall(r"([tc])(-?\d+),(-?\d+)", places)
    return {number: (role, (int(x), int(y))) for number, (role, x, y) in enumerate(found, 1)}


def renumbered(choices: Choices, before: str, after: str, usual: Collection[int]) -> Choices:
    """Ticks and magnitudes follow their stars; a new star is ticked if it is among the `usual`.

    The radius is reset, and whatever else names a star whose number changed is dropped.
    """
    old, new = _stars(before), _stars(after)
    moves = {
        was: now
        for was, (role, xy) in old.items()
        for now, (new_role, new_xy) in new.items()
        if role == new_role and math.dist(xy, new_xy) <= _SAME_STAR
    }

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
