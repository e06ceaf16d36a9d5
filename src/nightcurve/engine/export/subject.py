"""What every export is made from: the masked table, and all that can be inferred about it."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.analysis.editing.edits import whole_date
from nightcurve.engine.analysis.fit_results import fit_result
from nightcurve.engine.analysis.state import State
from nightcurve.engine.catalogues.simbad import SIMBAD, without_prefix
from nightcurve.engine.catalogues.wcs_check import NOT_SOLVED
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, caveat_lines
from nightcurve.engine.common.progress import Progress, silently
from nightcurve.engine.formats.settings import Observation, ReportSettings
from nightcurve.engine.formats.submissions.report import DETAILS_MISSING
from nightcurve.engine.frames.frame_info import read_info, stated_binning
from nightcurve.engine.frames.listing import is_frame_name
from nightcurve.engine.frames.reader import Frame, open_frame
from nightcurve.engine.lightcurve.table import (
    Table,
    bands_of,
    of_star,
    optional_numbers,
    take_rows,
    typical,
)
from nightcurve.engine.lightcurve.time_columns import UNSTATED, is_julian_date, utc_times
from nightcurve.engine.night.folder import Night
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.sky.designations import parse_designation, parts_of_name
from nightcurve.engine.sky.target import Target
from nightcurve.engine.sky.times import DAY, format_utc
from nightcurve.engine.transit.expected_transit import named_planet

# These tell how to make the files, and nothing of the data in them.
_FOR_THE_SENDER = (DETAILS_MISSING.code, NOT_SOLVED.code)
_TFOP_NAME = re.compile(r"TIC(\d+)[-.](\d\d)_\d{8}_([^_]+)_([^_]+)_")


@dataclass(frozen=True)
class Output:
    """A file that is ready to be written. In a set of files, `name` ends the common stem."""

    name: str
    write: Callable[[Path], object]


@dataclass
class Subject:
    """The night or table that is being exported.

    `given` holds what the user said; `settings` adds what the data says.
    """

    source: Path
    state: State
    given: ReportSettings
    night: Night | None = None
    progress: Progress = silently
    findings: list[Finding] = field(default_factory=list)
    caveats: str = ""  # added to a report's notes
    standing: list[Finding] = field(default_factory=list)  # of the data and the fit

    def caveat_lines(self) -> list[str]:
        """Return each warning and blocker so far, for a file that has room for them."""
        found = [*self.standing, *self.findings]
        return caveat_lines(each for each in found if each.code not in _FOR_THE_SENDER)

    @cached_property
    def verdict(self) -> str:
        """The line that leads a report, in ASCII; blank without a prediction."""
        predicted = self.state.prediction and self.state.shown_fit()
        return fit_result(self.state).verdict.replace("±", "+/-") if predicted else ""

    @property
    def is_first_target(self) -> bool:
        """Whether the curve is of the star that the header and the catalogue speak of."""
        return self.state.first_target in (None, self.state.target)

    @cached_property
    def table(self) -> Table:
        """The rows that are neither masked nor trimmed."""
        if not self.state.kept.any():
            raise InputError("There are no points to export. Measure or restore some.")
        return take_rows(self.state.table, self.state.kept)

    @property
    def time(self) -> np.ndarray:
        return self.table[self.state.time_column]

    @property
    def scale(self) -> str:
        """The scale of `time`, for a report that must name it."""
        if self.state.time_scale == UNSTATED:
            raise InputError(
                "A report must name its time scale, and the table does not. Head its time column "
                "BJD_TDB, HJD_UTC or JD_UTC."
            )
        return self.state.time_scale

    @cached_property
    def jd_utc(self) -> np.ndarray:
        if self.scale == "JD_UTC":
            return self.time
        return utc_times(self.table, self.state.measurements.coords)

    def column(self, name: str) -> np.ndarray:
        """Return a column of numbers; NaN if there is none."""
        return optional_numbers(self.table, name)

    def of_star(self, quantity: str, star: int | None) -> np.ndarray:
        """Return a star's quantity, such as `Peak`; NaN if the table lacks it."""
        return of_star(self.table, quantity, star)

    def aperture(self, number: int | None) -> Aperture:
        """Return the night's aperture of that number, with its name; a blank one for a table."""
        apertures = self.night.apertures() if self.night else ()
        return apertures[number - 1] if number and number <= len(apertures) else Aperture()

    @cached_property
    def date(self) -> str:
        """The UT date of the start, as YYYY-MM-DD; blank if times are not dates."""
        for name in ("JD_UTC", "BJD_TDB", UNSTATED):
            if (dates := is_julian_date(self.column(name))).any():
                return format_utc(float(self.column(name)[dates].min()))[:10]
        return ""

    @cached_property
    def radii(self) -> tuple[float, float, float] | None:
        if self.night and self.night.plan().tuning.pixel_mask:
            return None
        names = ("Source_Radius", "Sky_Rad(min)", "Sky_Rad(max)")
        radius, inner, outer = (round(typical(self.table, name), 2) for name in names)
        return (radius, inner, outer) if radius + inner + outer > 0 else None

    @cached_property
    def frame(self) -> Frame | None:
        """A night's reference frame, or a table's first frame if that lies beside it."""
        try:
            if self.night:
                return open_frame(self.night.reference_path(), self.night.settings().layout)
            name = Path(str(self.table["Label"][0])).name if "Label" in self.table else ""
            path = self.source.parent / name
            return open_frame(path) if is_frame_name(name) and path.is_file() else None
        except (InputError, OSError):
            return None

    @cached_property
    def settings(self) -> ReportSettings:
        seen, who = self.given.observation, self.given.observer
        known = self._from_data()
        sources = known, self._from_header(), self._from_file_name()
        for found in (_names(seen.planet or seen.star), *sources):
            seen = _filled(seen, found)
        # A number alone is given the name that the night has for it.
        if (
            seen.designation.isdigit()
            and seen.designation == parts_of_name(known.get("designation", ""))[0]
        ):
            seen = replace(seen, designation=known["designation"])
        if not self.is_first_target:
            given = self.given.observation
            names = _names(given.planet or given.star)
            seen = replace(
                seen,
                star=given.star or names.get("star") or self.aperture(self.state.target).name,
                planet=given.planet or names.get("planet", ""),
            )
        named, site = _TFOP_NAME.match(self.source.name), self.state.measurements.site
        place = named[3] if named else site.name if site else ""
        who = replace(who, observatory=who.observatory or place)
        seen = replace(seen, notes=" ".join(filter(None, (seen.notes, self.caveats))))
        return replace(self.given, observation=seen, observer=who)

    @property
    def star_is_assumed(self) -> bool:
        """Whether nothing but the header's OBJECT says what the star is called."""
        seen, known = self.given.observation, self._from_data()
        named = seen.star or seen.planet or known.get("star") or not self.is_first_target
        return not named and "star" in self._from_header()

    @property
    def stem(self) -> str:
        """What the names of exported files start with."""
        if self.night is None:
            own = re.sub(r"[_ ]?measurements$", "", self.source.stem, flags=re.IGNORECASE)
            return own or self.source.absolute().parent.name or "night"
        parts = (self.settings.observation.star or "night", self.date.replace("-", ""))
        return "_".join(filter(None, map(file_word, parts)))

    @cached_property
    def window(self) -> tuple[float, float] | None:
        """The predicted ingress and egress, as given or from the markers and the ephemeris."""
        seen, markers = self.given.observation, self.state.markers
        start = markers.ingress if seen.ingress is None else whole_date(self.state, seen.ingress)
        end = markers.egress if seen.egress is None else whole_date(self.state, seen.egress)
        if start is None or end is None:
            return None
        if start >= end:
            raise InputError("The predicted ingress must come before the egress. Correct them.")
        return start, end

    def _from_data(self) -> dict[str, Any]:
        settings = self.state.choices.fit
        planet = named_planet(settings) or (self.night.planet() if self.night else Target())
        found = _names(without_prefix(planet.name)) | {"exposure": self._exposure()}
        if self.night:
            found |= {
                "chart": self.night.plan().chart,
                "designation": self._designation(self.night),
                "catalogue": wcs.cards().get("WCSCAT", "") if (wcs := self.night.wcs()) else "",
            }
        own = self.aperture(self.state.first_target).name
        if self.night and not planet.period and planet.source == SIMBAD.name:
            # The AAVSO knows a star by VSX's name, which is often not SIMBAD's first.
            typed = _names(without_prefix(self.night.settings().target.name))
            found["star"] = own or typed.get("star") or found.get("star")
        found["star"] = found.get("star") or own
        listed_depth = planet.depth or (planet.rp_rs and 1000 * planet.rp_rs**2)
        predicted = self.state.prediction and float(f"{self.state.prediction.depth_ppt:.3g}")
        found["depth"] = settings.depth or predicted or listed_depth
        if name := str(bands_of(self.table)[0]):
            found["filter"] = name
        if self.night and self.night.band():  # a series' reference frame is in another filter
            found["filter"] = self.night.band()
        return found

    def _from_header(self) -> dict[str, Any]:
        if self.frame is None:
            return {}
        info = read_info(self.frame.header)
        binning = stated_binning(self.frame.header)
        in_header = {"filter": info.filter, "binning": binning, "exposure": info.exposure}
        return in_header | _names(without_prefix(info.object))

    def _designation(self, night: Night) -> str:
        """Return the ephemeris's name for the body, the one that was asked for, or else OBJECT."""
        plan, asked = night.plan(), night.settings().target.designation
        if plan.track and asked in ("", parts_of_name(plan.sky.object)[0]):
            asked = plan.sky.object  # it has the name too
        for name in (plan.target.body, asked):
            with suppress(InputError):
                if name and parse_designation(name).kind != "trkSub":
                    return name
        return ""

    def _exposure(self) -> float:
        """Return the exposure time.

        Older tables have no EXPTIME, but give both the start and the middle.
        """
        if (stated := typical(self.table, "EXPTIME")) > 0:
            return stated
        middle, start = (typical(self.table, name) for name in ("JD_UTC", "JD_SOBS"))
        return round(2 * (middle - start) * DAY, 0) if 0 < middle - start < 0.1 else math.nan

    def _from_file_name(self) -> dict[str, Any]:
        named = _TFOP_NAME.match(self.source.name)
        return _names(f"TIC {named[1]}.{named[2]}") | {"filter": named[4]} if named else {}


def with_given_prediction(subject: Subject) -> Subject:
    """Return the subject, with a depth, an ingress and an egress among its details as its
    prediction.
    """
    seen, fit = subject.given.observation, subject.state.choices.fit
    changed = replace(fit, depth=seen.depth or fit.depth)
    if (seen.ingress, seen.egress) != (None, None) and (window := subject.window):
        changed = replace(changed, epoch=sum(window) / 2, duration=24 * (window[1] - window[0]))
        changed = replace(changed, epoch_error=0.0, period_error=0.0)
    state = subject.state.but(fit=changed)
    return replace(subject, state=state) if changed != fit and state.prediction else subject


def file_word(text: str) -> str:
    """Return outside text as part of a file's name: no separators, and never `..`."""
    return re.sub(r"[^\w+-]+|_", "-", text.replace(" ", "").replace("'", "p")).strip("-")[:40]


def _known(value: Any) -> bool:
    return value > 0 if isinstance(value, float) else bool(value)


def _filled(seen: Observation, found: dict[str, Any]) -> Observation:
    blank = {k: v for k, v in found.items() if _known(v) and not getattr(seen, k)}
    return replace(seen, **blank)


def _names(name: str) -> dict[str, Any]:
    """Return the star's name and the planet's, from either."""
    name = name.strip()
    star = re.sub(r"(?<=\d)\s?[b-h]$|\s[b-h]$|(?<=\d)\.\d\d$", "", name)
    candidate = re.match(r"TIC|TOI", name, re.IGNORECASE)
    planet = name if star != name else f"{name}.01" if candidate else f"{name} b"
    return {"star": star, "planet": planet} if name else {}
