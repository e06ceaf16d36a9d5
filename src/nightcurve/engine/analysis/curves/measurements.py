"""One reading of a night or a table, before any choice is applied to it."""

import functools
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from nightcurve.engine.common.findings import Finding
from nightcurve.engine.lightcurve.table import (
    Table,
)
from nightcurve.engine.photometry.comparison_stars import Refusal
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.target import Target

T = TypeVar("T")
Inputs = TypeVar("Inputs", bound=Hashable)


@dataclass(eq=False)
class MeasuredData:
    """One reading of a night or a table, and the results that its states share."""

    # At a radius, in a unit, and by a column map.
    read: Callable[[float | None, str, str], tuple[Table, Sequence[Finding]]]
    radii: tuple[float, ...] = ()
    coords: Coords | None = None
    site: Site | None = None
    findings: tuple[Finding, ...] = ()
    planet: Target = field(default_factory=Target)  # the catalogue's entry
    refused: dict[int, Refusal] = field(default_factory=dict)  # by the reduction, by star number
    kind: str = ""  # of the night's target
    transient: bool = False  # whether it is measured against a template that lacks it
    check_stars: tuple[int, ...] = ()  # by star number
    own_radii: dict[int, float] = field(default_factory=dict)  # of further targets
    path: str = ""
    name: str = ""
    band: str = ""  # the night's, or what the file says or is named
    telescope: str = ""
    planets: Callable[[], tuple[Target, ...]] = tuple  # all that are known of the star
    lists_mid_times: Callable[[], bool] = bool  # whether its rows may be timed events
    colour_columns: Callable[[Table], Table] | None = None  # gives transformed magnitudes
    results: dict[object, dict[Hashable, Any]] = field(default_factory=dict)  # see `remembered`
    lock: threading.Lock = field(default_factory=threading.Lock)


def remembered(
    count: int,
) -> Callable[[Callable[[MeasuredData, Inputs], T]], Callable[[MeasuredData, Inputs], T]]:
    """Keep a function's latest results with the data that they were made from.

    The function sees nothing but the data and its inputs, so no choice can be missing from the
    key. The results go when the data do, which `functools.lru_cache` would not allow.
    """

    def decorate(make: Callable[[MeasuredData, Inputs], T]) -> Callable[[MeasuredData, Inputs], T]:
        @functools.wraps(make)
        def recall(data: MeasuredData, inputs: Inputs) -> T:
            with data.lock:
                results = data.results.setdefault(make, {})
                if inputs in results:
                    results[inputs] = results.pop(inputs)
                    return results[inputs]
            result = make(data, inputs)
            with data.lock:
                results[inputs] = result
                if len(results) > count:
                    del results[next(iter(results))]
            return result

        return recall

    return decorate
