"""A night on disk, for reading. It is safe to use while another process writes."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.astrometry.wcs import Wcs
from nightcurve.engine.common.archives import archive_of, is_file
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import from_mapping, get_path
from nightcurve.engine.frames.listing import (
    find_frames,
    is_frame_list,
    packed_or_not,
    unpacked_name,
)
from nightcurve.engine.frames.settings import CHANNEL_FILTERS
from nightcurve.engine.lightcurve.table import Table
from nightcurve.engine.night.control import (
    LOG_FILE,
    SETTINGS_FILE,
    STORE_FILE,
    is_running,
    read_status,
)
from nightcurve.engine.night.frame_files import night_files
from nightcurve.engine.night.masters_record import MastersUsed, masters_lines, masters_used
from nightcurve.engine.night.measurement_table import (
    SkyColumns,
    flipped,
    frame_times,
    rows_in_use,
    tabulate,
    with_own_radii,
)
from nightcurve.engine.night.moves import frames_folder
from nightcurve.engine.night.plan import Plan, Verdict
from nightcurve.engine.night.records import FrameTimes
from nightcurve.engine.night.settings import PATHS, FrameSettings, NightSettings
from nightcurve.engine.night.settings_file import (
    check_file,
    is_night,
    read_sections,
    read_settings,
    update_sections,
)
from nightcurve.engine.night.settings_keys import settings_key
from nightcurve.engine.night.star_identity import KnownStar
from nightcurve.engine.night.store import Rows, Store, is_old_format, open_store
from nightcurve.engine.night.true_dates import OF_MOVED_DATES, TrueDates, moved_frames, true_dates
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.sky.positions import Coords, parse_coords
from nightcurve.engine.sky.sites import Site, parse_site
from nightcurve.engine.sky.target import Target

FRAMES_MISSING = FindingKind(
    "frames-missing",
    "warning",
    "Some measured frames are no longer on disk. Their points stay in the curve.",
    "To leave them out, mask them or give {}.",
    ("--drop-missing",),
)
FRAMES_AWAY = FindingKind(
    "frames-away",
    "note",
    "None of the frames is where it was measured. Only reducing and viewing need them.",
)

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


class Night:
    """A reduced night's folder. Each call reads what is stored at that moment."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not is_night(self.folder):
            raise InputError(f"{folder} is not a reduced night. Run `nightcurve reduce` first.")
        read_sections(self.folder / SETTINGS_FILE)
        self.log_path = self.folder / LOG_FILE
        self._sky = SkyColumns(None, None)
        self._dates: TrueDates | None = None

    def settings(self) -> NightSettings:
        return read_settings(self.folder / SETTINGS_FILE)

    def section(self, name: str) -> dict[str, Any]:
        section = read_sections(self.folder / SETTINGS_FILE).get(name)
        return section if isinstance(section, dict) else {}

    def save_section(self, name: str, values: Mapping[str, Any]) -> None:
        update_sections(self.folder, {name: dict(values)})

    def planet(self) -> Target:
        """Return the catalogue's entry for the target; blank if it was not looked up."""
        return from_mapping(Target, self.section("planet"), self.folder / SETTINGS_FILE)

    def kind(self) -> str:
        """Return `planet`, `variable` or `asteroid`, as given or as the night shows, or a blank."""
        settings = self.settings()
        is_open = settings.target.kind == "auto" and not settings.is_moving
        return "planet" if is_open and self.planet().period else settings.kind

    def measured(self) -> int:
        """Return how many frames have been measured."""
        if not (self.folder / STORE_FILE).exists():
            return 0
        with open_store(self.folder) as store:
            return store.count()

    def in_use(self) -> list[str]:
        """Return the labels of the measured frames that are neither dropped nor ruined."""
        wanted = FrameSettings(excluded=self._excluded())
        with self._open() as store:
            ruined = store.get("verdict", {}).get("ruined", {})
            labels = (frame.label or "" for frame in store.measured_frames())
            return [label for label in labels if not (label in ruined or wanted.excludes(label))]

    def revision(self) -> object:
        """Return a value that changes whenever the table or its warnings would."""
        failed = read_status(self.folder).phase == "failed"
        return self._get("revision", 0), self._excluded(), self.is_stale(), failed, self.kind()

    def is_stale(self) -> bool:
        """Return whether the settings have been edited since the last run."""
        as_saved = read_settings(self.folder / SETTINGS_FILE, follow=False)
        keys = (
            settings_key(self.settings()),
            settings_key(as_saved),
            settings_key(as_saved, whole_paths=True),
        )
        return self._get("settings") not in (None, *keys)

    def plan(self) -> Plan:
        with self._open() as store:
            return self._read_plan(store)

    def verdict(self) -> Verdict:
        with self._open() as store:
            return self._read_verdict(store)

    def radii(self) -> list[float]:
        """Return the radii that were measured; nominal ones where the radius follows the seeing."""
        return list(self.plan().ladder)

    def chosen_radii(self) -> tuple[float, ...] | None:
        """Return the aperture and sky radii of the table; None before anything is measured."""
        return self.verdict().radii(self.plan()) if self.measured() else None

    def measured_gain(self) -> float | None:
        """Return the gain in e-/ADU that flats or the lights gave, where the header has none."""
        camera = self.plan().camera
        return self.verdict().gain or (camera.gain if camera.gain_source == "flats" else None)

    def own_radii(self) -> dict[int, float]:
        """Return the radius of each further target, by its number, where it has one of its own."""
        return {at + 1: self.plan().ladder[own] for at, own in self.verdict().own_radii.items()}

    def reasons(self) -> list[str]:
        """Return what the reduction chose for its method, and why."""
        return [*self.plan().reasons, *self.verdict().reasons, *masters_lines(self.masters())]

    def masters(self) -> list[MastersUsed]:
        """Return which masters calibrated which frames."""
        with self._open() as store:
            return masters_used(store)

    def band(self) -> str:
        """Return the filter, or the colour channel as the AAVSO names it."""
        return CHANNEL_FILTERS.get(self.settings().layout.channel) or self.plan().filter

    def further_series(self) -> list[str]:
        """Return the other filters and channels that runs have made series of, in their order."""
        return self._get("further_series", [])

    def apertures(self) -> tuple[Aperture, ...]:
        return self.plan().apertures

    def wcs(self) -> Wcs | None:
        """Return the reference frame's solution."""
        return self.plan().wcs

    def coords(self) -> Coords | None:
        text = self._get("coords")
        return parse_coords(text) if text else None

    def site(self) -> Site | None:
        text = self._get("site")
        return parse_site(text) if text else None

    def stored_findings(self) -> list[Finding]:
        """Return what the last reduction found, and said."""
        return [from_mapping(Finding, stored) for stored in self._get("findings", [])]

    def findings(self) -> list[Finding]:
        """Return what the reduction's checks found, and whether it came to its end."""
        found = self.stored_findings()
        if self._dates and self._dates.findings:
            found = [*self._dates.findings, *(f for f in found if f.code not in OF_MOVED_DATES)]
        found += [*check_file(self.folder, self.settings()), *self._check_frames()]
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
        """Return why each frame that was set aside was, by its name."""
        with self._open() as store:
            return store.skipped() | store.get("verdict", {}).get("ruined", {})

    def table(self, radius: float | None = None) -> Table:
        """Return the columns by AstroImageJ's names, at the radius nearest to one that is given."""
        place = self.coords(), self.site()
        if place != (self._sky.coords, self._sky.site):
            self._sky = SkyColumns(*place)
        frames = FrameSettings(excluded=self._excluded())
        with self._open() as store:
            store.begin_reading()
            plan, verdict = self._read_plan(store), self._read_verdict(store)
            at = verdict.radius if radius is None else plan.nearest_radius(radius)
            radii = {at, *(verdict.own_radii.values() if radius is None else ())}
            rows = {
                each: rows_in_use(store, plan, verdict, each, frames, each == at) for each in radii
            }
            algorithm = store.get("algorithm")
        table = tabulate(rows[at], plan, at, verdict.refused, self._sky, algorithm)
        return with_own_radii(table, plan, verdict, rows.__getitem__) if radius is None else table

    def rows(self, radius: float | None = None) -> Rows:
        """Return the photometer's own records behind `table`."""
        with self._open() as store:
            store.begin_reading()
            plan, verdict = self._read_plan(store), self._read_verdict(store)
            at = verdict.radius if radius is None else plan.nearest_radius(radius)
            return rows_in_use(store, plan, verdict, at, FrameSettings(excluded=self._excluded()))

    def flip_times(self) -> list[float]:
        """Return the JD_UTC midway between the frames on either side of each meridian flip."""
        with self._open() as store:
            store.begin_reading()
            rows = store.rows(0, 0)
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
        """Return each known frame's id, by its label."""
        with self._open() as store:
            return {frame.label: frame.id for frame in store.frames() if frame.label}

    def known_stars(self) -> list[KnownStar]:
        with self._open() as store:
            return store.stars()

    def frame_path(self, label: str) -> Path | None:
        with self._open() as store:
            known = store.measured_frame(label)
        return self._locator()(known.path) if known and known.path else None

    def label_at(self, jd_utc: float) -> str:
        """Return the label of the point that is nearest to a time."""
        table = self.table()
        return str(table["Label"][np.nanargmin(np.abs(table["JD_UTC"] - jd_utc))])

    def reference_path(self) -> Path:
        plan = self.plan()
        with self._open() as store:
            named = [frame.label or "" for frame in store.frames(jd=plan.jd)]
        path = Path(plan.reference)
        name = named[0] if len(named) == 1 else path.name
        return self.frame_path(name) or self._locator()(path)

    def missing(self) -> list[str]:
        """Return the labels of the measured frames, not dropped, whose files have gone."""
        with self._open() as store:
            frames = store.measured_frames()
        locate, wanted = self._locator(), FrameSettings(excluded=self._excluded())
        gone = (f.label or "" for f in frames if f.path and not is_file(locate(f.path)))
        return [label for label in gone if not wanted.excludes(label)]

    def frame_files(self) -> list[Path]:
        """Return every file that the night has read, or would: lights and calibration frames."""
        settings, locate = self.settings(), self._locator()
        with self._open() as store:
            known = [locate(frame.path) for frame in store.frames() if frame.path]
        sources = (get_path(settings, name) for name in PATHS)
        listed = [file for source in sources if source for file in night_files(source)]
        files = (archive_of(file) or file for file in (*known, *listed))
        return [file for file in files if file.exists()]

    def times_of(self, frame_id: str = "") -> FrameTimes | None:
        """Return the times of a measured frame, the first unless one is named."""
        with self._open() as store:
            return frame_times(store, frame_id)

    def first_times(self) -> FrameTimes:
        """Return the times of the night's first reduction, by which format 1's choices go."""
        return FrameTimes(**self._get("first_times", {}))

    def _locator(self) -> Callable[[Path], Path]:
        """Return a map from where a frame was measured to where it is, after a move or packing."""
        was = frames_folder(read_settings(self.folder / SETTINGS_FILE, follow=False).frames.source)
        now = frames_folder(self.settings().frames.source)
        on_list = set(find_frames(now) if is_frame_list(now) else ())
        by_name = {unpacked_name(file.name): file for file in on_list}

        def locate(path: Path) -> Path:
            if on_list:
                return path if path in on_list else by_name.get(unpacked_name(path.name), path)
            if path.is_relative_to(was):
                path = now / path.relative_to(was)
            elif not path.is_relative_to(now):  # the settings were saved since the move
                inner = (packed_or_not(now.joinpath(*path.parts[-depth:])) for depth in (1, 2))
                path = next(filter(None, inner), path)
            return packed_or_not(path) or path

        return locate

    def _check_frames(self) -> list[Finding]:
        if not (gone := self.missing()):
            return []
        if len(gone) == self.measured():
            return [
                FRAMES_AWAY(
                    f"The frames are not in {self.settings().frames.source}, or have other names."
                )
            ]
        return [
            FRAMES_MISSING(
                f"{counted(len(gone), 'measured frame')} cannot be found: {listed(gone)}. Their "
                "points stay in the curve.",
                gone,
            )
        ]

    def _excluded(self) -> tuple[str, ...]:
        sections = {
            key: value for key, value in self.section("frames").items() if key.lower() == "excluded"
        }
        return from_mapping(FrameSettings, sections, self.folder / SETTINGS_FILE).excluded

    @contextmanager
    def _open(self) -> Iterator[Store]:
        """Open the store for reading, with the dates that an earlier release moved put back."""
        if not (self.folder / STORE_FILE).exists():
            raise self._unmeasured()
        with open_store(self.folder) as store:
            if not moved_frames(store):
                self._dates = None
            elif self._dates is None:
                self._dates = true_dates(store, self.settings(), self._locator())
            if self._dates and self._dates.jd:
                store.read_as_dated(self._dates.jd)
            yield store

    def _unmeasured(self) -> InputError:
        return InputError(f"{self.folder} has no measurements yet. Run `nightcurve reduce` on it.")

    def _get(self, key: str, default: Any = None) -> Any:
        with self._open() as store:
            return store.get(key, default)

    def _read_plan(self, store: Store) -> Plan:
        stored = store.get("plan")
        if stored is None:
            raise self._unmeasured()
        return Plan.from_stored(stored, self.folder / STORE_FILE)

    def _read_verdict(self, store: Store) -> Verdict:
        return Verdict.from_stored(store.get("verdict"), self._read_plan(store))
