"""A night's transits from the planet list, as the command and the screen both show them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any

from nightcurve.engine.catalogues.planet_list import is_candidate, stored_planets
from nightcurve.engine.catalogues.settings import TransitFilter
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.sky.almanac import Transit, night_sky, transits_of_night
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.target import Target
from nightcurve.engine.sky.times import DAY, format_iso, format_utc, now, parse_utc

HEADINGS = ("Planet", "From-to", "±min", "Altitude", "Base, h", "Moon", " ppt", " Mag")
Event = tuple[Target, Transit]
_ORDER: dict[str, Callable[[Target, Transit], float]] = {
    "time": lambda _, transit: transit.jd_utc[0],
    "depth": lambda target, _: -(target.depth or 0),
    "brightness": lambda target, _: target.magnitude or math.inf,
    "altitude": lambda _, transit: -min(transit.altitudes),
    "error": lambda _, transit: transit.error if transit.error >= 0 else math.inf,
}


@dataclass(frozen=True)
class Schedule:
    """Every transit of one night that can be seen from a site."""

    noon: float  # JD_UTC at which the night's day starts
    zone: tzinfo
    events: list[Event]

    @property
    def date(self) -> str:
        return format_utc(self.noon, zone=self.zone)[:10]

    def chosen(self, wanted: TransitFilter) -> list[Event]:
        kept = [event for event in self.events if _passes(*event, wanted)]
        return sorted(kept, key=lambda event: (_ORDER[wanted.sort](*event), event[1].bjd_tdb))

    def summary(self, wanted: TransitFilter) -> str:
        clock = f"local times ({self.zone})" if wanted.local else "times in UTC"
        return (
            f"Night of {self.date}: {len(self.chosen(wanted))} of {len(self.events)} transits, "
            f"{clock}"
        )

    def row(self, event: Event, wanted: TransitFilter) -> tuple[str, ...]:
        """The cells under `HEADINGS`."""
        target, transit = event
        zone = self.zone if wanted.local else UTC
        start, _, end = (format_utc(jd + 30 / DAY, zone=zone)[11:16] for jd in transit.jd_utc)
        minutes = 1440 * transit.error
        return (
            target.name,
            f"{start}-{end}",
            f"{min(minutes, 9999):4.{int(minutes < 10)}f}" if minutes >= 0 else "   ?",
            " ".join(f"{altitude:2.0f}" for altitude in transit.altitudes),
            " ".join(f"{hours:.1f}" for hours in transit.baseline),
            f"{transit.moon_lit:4.0%} {transit.moon_separation:3.0f}°",
            f"{target.depth:4.{int(target.depth < 100)}f}" if target.depth else "   ?",
            f"{target.magnitude:4.1f}" if target.magnitude else "   ?",
        )


def schedule_for(site: Site, zone: tzinfo, night: str | float | None = None) -> Schedule:
    """For the night that starts on a local date, or that is under way or next at a JD_UTC."""
    planets = stored_planets().transiting
    if not planets:
        raise InputError(
            "There is no planet list yet. Fetch it with `nightcurve planets --update`."
        )
    if isinstance(night, str):
        if re.search(r"\d:\d|^[\d.]{1,7}(\.\d*)?$", night.strip()):
            raise InputError(
                f"{night!r} is not a date alone. Give the evening's, as in 2017-12-19."
            )
        night = (
            parse_utc(f"{night} 14:00", zone) if night.strip() not in ("now", "tonight") else None
        )
    noon = float(night_sky(night or now(), site).jd_utc[0])
    return Schedule(
        noon, zone, transits_of_night(((p.target, p.coords) for p in planets), site, noon)
    )


def _passes(target: Target, transit: Transit, wanted: TransitFilter) -> bool:
    return (
        (target.depth or math.inf) >= wanted.min_depth
        and (target.magnitude or -math.inf) <= (wanted.max_magnitude or math.inf)
        and min(transit.altitudes) >= (wanted.min_altitude or -90)
        and min(transit.baseline) >= wanted.min_baseline - 1e-9
        and (wanted.max_error is None or 1440 * transit.error <= wanted.max_error)
        and (wanted.candidates or not is_candidate(target))
    )


def event_as_data(event: Event) -> dict[str, Any]:
    """One of the `transits` of `planets --json`. Its three times are BJD_TDB."""
    target, transit = event
    half = (target.duration or 0) / 48
    times = {
        "ingress": transit.bjd_tdb - half,
        "mid": transit.bjd_tdb,
        "egress": transit.bjd_tdb + half,
    }
    return {
        "name": target.name,
        **times,
        **{
            f"{name}_utc": format_iso(jd, 0) for name, jd in zip(times, transit.jd_utc, strict=True)
        },
        "error_minutes": 1440 * transit.error,
        "altitudes": transit.altitudes,
        "baseline_hours": transit.baseline,
        "visible": transit.visible,
        "moon_lit": transit.moon_lit,
        "moon_separation": transit.moon_separation,
        "depth_ppt": target.depth,
        "magnitude": target.magnitude,
        "coords": target.coords,
        "period": target.period,
    }
