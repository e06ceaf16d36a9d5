"""Carrying choices over when a night is measured again and its stars are numbered anew."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from nightcurve.engine.analysis.choices import Choices
from nightcurve.engine.common.fingerprints import short_hash
from nightcurve.engine.lightcurve.table import Table, star_number, stars
from nightcurve.engine.night.plan import Plan


@dataclass(frozen=True)
class ListedStar:
    id: str = ""
    role: str = "comparison"
    magnitude: float | None = None  # as typed for the reduction


@dataclass(frozen=True)
class StarList:
    """What the choices' star numbers stand for. It is stored beside them."""

    stars: tuple[ListedStar, ...] = ()
    radius: float | None = None  # that of the plan; None if it and the magnitudes are unknown
    table: str = ""  # a table has no ids, only a digest of its stars' positions

    def has_stars_of(self, other: "StarList") -> bool:
        mine, theirs = ([(star.id, star.role) for star in each.stars] for each in (self, other))
        return mine == theirs and self.table == other.table


def stars_of_plan(plan: Plan) -> StarList:
    stars = zip(plan.star_ids, plan.apertures, strict=True)
    listed = tuple(ListedStar(star_id, star.role, star.magnitude) for star_id, star in stars)
    return StarList(listed, plan.radii[0])


def stars_of_table(table: Table) -> StarList:
    first = [table.get(f"X(FITS)_{star.name}", np.empty(0))[:1].tolist() for star in stars(table)]
    return StarList(table=short_hash(repr(first), 16))


def carried(choices: Choices, before: StarList, after: StarList, usual: Collection[int]) -> Choices:
    """The choices for a night that was measured again. What was typed for it last counts."""
    numbers = {(star.id, star.role): number for number, star in enumerate(after.stars, 1)}
    moves = {
        number: numbers[star.id, star.role]
        for number, star in enumerate(before.stars, 1)
        if (star.id, star.role) in numbers
    }
    if before.radius is not None and after.radius is not None:
        retyped = {
            was
            for was, now in moves.items()
            if after.stars[now - 1].magnitude not in (before.stars[was - 1].magnitude, None)
        }
        choices = replace(
            choices,
            radius=choices.radius
            if math.isclose(before.radius, after.radius, rel_tol=1e-5)
            else None,
            magnitudes=tuple(m for m in choices.magnitudes if m.star not in retyped),
        )
    return choices if before.has_stars_of(after) else _renumbered(choices, moves, usual)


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
