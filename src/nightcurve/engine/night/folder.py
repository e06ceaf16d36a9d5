"""A night on disk, for reading. It is safe to use while another process writes."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import from_mapping
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.night.control import LOG_FILE, STORE_FILE, is_running, read_status
from nightcurve.engine.night.measurement_table import SkyColumns, flipped, rows_in_use, tabulate
from nightcurve.engine.night.plan import Plan, Verdict, settings_key
from nightcurve.engine.night.settings import FrameSettings, NightSettings
from nightcurve.engine.night.settings_file import (
    SETTINGS_FILE,
    is_night,
    read_sections,
    read_settings,
    update_sections,
)
from nightcurve.engine.night.star_identity import KnownStar
from nightcurve.engine.night.store import Store, is_old_format, open_store
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.sky.positions import Coords, parse_coords
from nightcurve.engine.sky.sites import Site, parse_site
from nightcurve.engine.sky.target import Target

UNFINISHED = FindingKind(
    "unfinished",
    "warning",
    "The reduction was stopped, was killed or is still running.",
    "Reduce the night again to carry on.",
)
REDUCTION_FAILED = FindingKind(
    "reduction-failed",
    "warning",
    "The last reduction ended in an error.",
)

TABLE_FILE = "measurements.tbl"


class Night:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not is_night(self.folder):
            raise InputError(f"{folder} is not a reduced night. Run `nightcurve reduce` first.")
        read_sections(self.folder / SETTINGS_FILE)
        self.log_path = self.folder / LOG_FILE
        self._sky = SkyColumns(None, None)
        self._plan: tuple[Any, Plan] | None = None

    def settings(self) -> NightSettings:
        return read_settings(self.folder / SETTINGS_FILE)

    def section(self, name: str) -> dict[str, Any]:
        section = read_sections(self.folder / SETTINGS_FILE).get(name)
        return section if isinstance(section, dict) else {}

    def save_section(self, name: str, values: Mapping[str, Any]) -> None:
        update_sections(self.folder, {name: dict(values)})

    def planet(self) -> Target:
        """The catalogue's entry for the target; blank if it was not looked up."""
        return from_mapping(Target, self.section("planet"), self.folder / SETTINGS_FILE)

    def measured(self) -> int:
        """How many frames have been measured."""
        if not (self.folder / STORE_FILE).exists():
            return 0
        with open_store(self.folder) as store:
            return store.count()

    def revision(self) -> object:
        """Changes whenever the table or its warnings would."""
        failed = read_status(self.folder).phase == "failed"
        return self._get("revision", 0), self._excluded(), self.is_stale(), failed

    def is_stale(self) -> bool:
        """Whether the settings have been edited since the last run."""
        return self._get("settings") not in (None, settings_key(self.settings()))

    def plan(self) -> Plan:
        with self._open() as store:
            return self._read_plan(store)

    def verdict(self) -> Verdict:
        with self._open() as store:
            return self._read_verdict(store)

    def radii(self) -> list[float]:
        """The radii that were measured; nominal ones where the radius follows the seeing."""
        return list(self.plan().ladder)

    def chosen_radii(self) -> tuple[float, ...] | None:
        """The aperture and sky radii of the table; None before anything is measured."""
        return self.verdict().radii(self.plan()) if self.measured() else None

    def apertures(self) -> tuple[Aperture, ...]:
        return self.plan().apertures

    def wcs(self) -> Wcs | None:
        """The reference frame's solution."""
        return self.plan().wcs

    def coords(self) -> Coords | None:
        text = self._get("coords")
        return parse_coords(text) if text else None

    def site(self) -> Site | None:
        text = self._get("site")
        return parse_site(text) if text else None

    def findings(self) -> list[Finding]:
        """What the reduction's checks found, and whether it came to its end."""
        found = [from_mapping(Finding, stored) for stored in self._get("findings", [])]
        status = read_status(self.folder)
        if status.phase == "failed":
            failure = f"The last reduction failed, so these are earlier results. {status.message}"
            return [REDUCTION_FAILED(failure), *found]
        if (expected := self._get("expected")) and not (status.running and status.live):
            state = "is still running" if status.running else "did not finish"
            done = f"{self.measured()} of {counted(expected, 'frame')} are measured"
            return [UNFINISHED(f"The reduction {state}: {done}."), *found]
        return found

    def skipped(self) -> dict[str, str]:
        """Why each frame that was set aside was, by its name."""
        with self._open() as store:
            return store.skipped() | store.get("verdict", {}).get("ruined", {})

    def table(self, radius: float | None = None) -> Table:
        """Columns by AstroImageJ's names, at the night's radius or at the nearest to `radius`."""
        place = self.coords(), self.site()
        if place != (self._sky.coords, self._sky.site):
            self._sky = SkyColumns(*place)
        frames = FrameSettings(excluded=self._excluded())
        with self._open() as store:
            store.begin_reading()
            plan, verdict = self._read_plan(store), self._read_verdict(store)
            at = verdict.radius
            if radius is not None:
                at = int(np.abs(np.subtract(plan.ladder, radius)).argmin())
            rows = rows_in_use(store, plan, verdict, at, frames)
        return tabulate(rows, plan, at, verdict.refused, self._sky)

    def flip_times(self) -> list[float]:
        """JD_UTC midway between the frames on either side of each meridian flip."""
        with self._open() as store:
            store.begin_reading()
            rows = store.rows(0, len(self._read_plan(store).apertures))
        changes = np.flatnonzero(np.diff(flipped(rows)))
        return ((rows.jd[changes] + rows.jd[changes + 1]) / 2).tolist()

    def masked(self) -> set[str]:
        with self._open() as store:
            return store.masked()

    def set_masked(self, labels: Collection[str]) -> None:
        if set(labels) == self.masked():
            return
        if is_running(self.folder) and is_old_format(self.folder):
            raise InputError(
                f"An earlier release is still reducing {self.folder}. End it with `nightcurve "
                "stop`."
            )
        with open_store(self.folder, write=True) as store:
            store.set_masked(labels)

    def frame_ids(self) -> dict[str, str]:
        """Each known frame's id, by its label."""
        with self._open() as store:
            return {frame.label: frame.id for frame in store.frames() if frame.label}

    def known_stars(self) -> list[KnownStar]:
        with self._open() as store:
            return store.stars()

    def frame_path(self, label: str) -> Path | None:
        with self._open() as store:
            known = store.measured_frame(label)
        return self._located(known.path) if known and known.path else None

    def reference_path(self) -> Path:
        return self._located(Path(self.plan().reference))

    def _located(self, path: Path) -> Path:
        """A night that was moved together with its frames finds them beside itself."""
        beside = self.folder.absolute().parent
        places = (path, beside / path.name, beside / path.parent.name / path.name)
        return next((place for place in places if place.exists()), path)

    def _excluded(self) -> tuple[str, ...]:
        names = self.section("frames").get("excluded", ())
        return tuple(map(str, names)) if isinstance(names, list) else ()

    def _open(self) -> AbstractContextManager[Store]:
        if not (self.folder / STORE_FILE).exists():
            raise self._unmeasured()
        return open_store(self.folder)

    def _unmeasured(self) -> InputError:
        return InputError(f"{self.folder} has no measurements yet. Run `nightcurve reduce` on it.")

    def _get(self, key: str, default: Any = None) -> Any:
        with self._open() as store:
            return store.get(key, default)

    def _read_plan(self, store: Store) -> Plan:
        stored = store.get("plan")
        if stored is None:
            raise self._unmeasured()
        if self._plan is None or self._plan[0] != stored:
            self._plan = stored, from_mapping(Plan, stored, self.folder / STORE_FILE)
        return self._plan[1]

    def _read_verdict(self, store: Store) -> Verdict:
        return Verdict.from_stored(store.get("verdict"), self._read_plan(store))
