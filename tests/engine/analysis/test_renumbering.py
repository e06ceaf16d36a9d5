import cmath

import pytest

from nightcurve.engine.analysis.choices import Choices, StarMagnitude
from nightcurve.engine.analysis.renumbering import carried, places_of
from nightcurve.engine.photometry.apertures import Aperture

FIELD = [424 + 287j, 464 + 182j, 420 + 114j, 620 + 162j]
CHOSEN = Choices(radius=10, comparisons=(2, 4), magnitudes=(StarMagnitude(2, 10.5),))


def places(field=FIELD, radius=8.5, magnitude=None):
    stars = [
        Aperture(
            xy.real,
            xy.imag,
            "comparison" if at else "target",
            magnitude=magnitude if at == 1 else None,
        )
        for at, xy in enumerate(field)
    ]
    return places_of(stars, radius)


@pytest.mark.parametrize("degrees", [0, 3, 180])
def test_ticks_and_magnitudes_follow_their_stars_to_another_reference_frame(degrees):
    moved = [(xy - 300) * cmath.exp(1j * cmath.pi * degrees / 180) + 340 - 25j for xy in FIELD]
    kept = carried(CHOSEN, places(), places(moved), (2, 3, 4))
    assert (kept.comparisons, kept.magnitudes) == (CHOSEN.comparisons, CHOSEN.magnitudes)


def test_what_was_typed_for_the_new_reduction_wins():
    assert carried(CHOSEN, places(), places(radius=7), ()).radius is None
    retyped = carried(CHOSEN, places(), places(magnitude=11.5), ())
    assert (retyped.radius, retyped.comparisons, retyped.magnitudes) == (10, (2, 4), ())


def test_choices_stored_with_positions_alone_are_kept_whole():
    assert carried(CHOSEN, places().split(" | ")[0], places(magnitude=11.5), ()) == CHOSEN
