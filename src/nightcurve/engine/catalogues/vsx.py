"""Known variable stars, from the AAVSO's International Variable Star Index."""

from dataclasses import dataclass

from nightcurve.engine.catalogues.cache import Rows, by_cone
from nightcurve.engine.catalogues.vizier import MOST_ROWS, cone_search
from nightcurve.engine.sky.positions import Coords, separation

_COLUMNS = ("Name", "_RAJ2000", "_DEJ2000", "V", "Type", "Period")
# The flag V is 0 for a variable and 1 for a suspect; higher values are constant or duplicate.
_VARIABLE = (0, 1, None)


@dataclass(frozen=True)
class Variable:
    name: str
    coords: Coords
    kind: str
    period: float | None  # days

    def __str__(self) -> str:
        details = filter(
            None, [self.kind or "type unknown", self.period and f"{self.period:.4g} d"]
        )
        return f"{self.name} ({', '.join(map(str, details))})"


def variables_within(centre: Coords, radius: float) -> list[Variable]:
    """Variables and suspects within `radius` degrees."""

    def fetch() -> Rows:
        return cone_search("VSX", "B/vsx/vsx", _COLUMNS, centre, radius)

    found = [
        Variable(row["Name"], Coords(row["_RAJ2000"], row["_DEJ2000"]), row["Type"], row["Period"])
        for row in by_cone("vsx", centre, radius, MOST_ROWS, fetch)
        if row["V"] in _VARIABLE
    ]
    return [variable for variable in found if separation(variable.coords, centre) <= radius]
