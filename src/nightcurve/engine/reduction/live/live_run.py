"""Following a night as the camera writes it."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from nightcurve.engine.common.errors import InputError, message_of
from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.fingerprints import file_stamp
from nightcurve.engine.common.progress import silently
from nightcurve.engine.frames.hdus import IncompleteFile
from nightcurve.engine.night import control
from nightcurve.engine.night.control import SETTINGS_FILE
from nightcurve.engine.night.frame_files import night_files
from nightcurve.engine.night.records import FrameEntry, Measured, Skipped
from nightcurve.engine.night.settings import NO_FILTER, NightSettings
from nightcurve.engine.night.settings_file import read_settings
from nightcurve.engine.night.store import Store, open_store
from nightcurve.engine.reduction.further_series import (
    SERIES_FAILED,
    colour_channels,
    held_by,
    inherit_settings,
    list_series,
)
from nightcurve.engine.reduction.lights.reference_frame import NoStars
from nightcurve.engine.reduction.live.health import Health
from nightcurve.engine.reduction.live.watcher import SETTLE, Watcher
from nightcurve.engine.reduction.reporter import Listeners, Reporter, Stopped, never
from nightcurve.engine.reduction.run import Run
from nightcurve.engine.reduction.scan.frame_sorting import (
    is_wanted,
    read_entries,
    scan_frames,
)
from nightcurve.engine.reduction.scan.other_objects import is_named, of_other_object
from nightcurve.engine.reduction.scan.series_filter import belongs, filter_of, other_filter

_FIRST_WAIT = 3.0  # seconds
_EDIT_PAUSE = 1.0  # seconds without an edit before changed settings are adopted
# A table that is quick to write is kept fresh; a long one takes a fixed small share of the time.
_QUICK_TABLE, _QUICK_SHARE, _SLOW_SHARE = 0.1, 20, 100

SETTINGS_REFUSED = FindingKind(
    "settings-refused",
    "warning",
    "Live: edited settings do not work, so the run keeps the old ones.",
)
CALIBRATION_LATE = FindingKind(
    "calibration-late",
    "note",
    "Live: calibration frames came after the start.",
    "Every frame is measured with them when the run ends.",
)
REVIEW_FAILED = FindingKind(
    "review-failed",
    "warning",
    "Live: the night could not be planned again at its end.",
    "Reduce it again.",
)


def follow(
    settings: NightSettings,
    out: Path,
    store: Store,
    report: Reporter,
    listeners: Listeners,
) -> Run | None:
    """Measure frames as they arrive until told to stop. Returns the run, if one was planned."""
    with closing(_Live(settings, out, store, report, listeners)) as live:
        with suppress(Stopped):
            while True:
                live.step()
        live.finish()
        return live.run


class _Live:
    def __init__(
        self,
        settings: NightSettings,
        out: Path,
        store: Store,
        report: Reporter,
        listeners: Listeners,
    ) -> None:
        self.run: Run | None = None
        self._settings, self._out, self._store = settings, out, store
        self._report, self._listeners = report, listeners
        self._watcher = Watcher(settings.frames.source, settings.run.poll, out)
        self._files: dict[Path, None] = {}
        self._incomplete: dict[Path, Skipped] = {}
        self._folders: set[Path] = set()
        self._health: Health | None = None
        self._latest: Measured | None = None
        self._refusal = ""
        self._edited: tuple[object, float] = (None, 0.0)
        self._table_due: float | None = None
        self._table_after = 0.0
        self._count = 0
        self._waiting, self._patient_until = False, time.monotonic() + _FIRST_WAIT
        self._planned_with: set[Path] = set()
        self._further = _FurtherSeries(listeners)

    def close(self) -> None:
        self._watcher.close()
        self._further.close()

    def step(self, wait: float = 0.1) -> None:
        self._report.heed()
        arrived = self._watcher.settled(wait)
        self._files.update(dict.fromkeys(arrived))
        edited = self._edited_settings()
        if edited is not None:
            self._adopt(edited)
        elif self.run is None and self._is_time_to_plan(arrived):
            with suppress(NoStars):
                self._plan(self._settings)
        elif arrived and self._has_outrun_its_track(len(arrived)):
            self._plan(self._settings)
        if arrived and self.run is not None:
            self._take(self.run, arrived)
        if self.run and self._table_due is not None and time.monotonic() >= self._table_due:
            self._write_table(self.run)
        if self.run is not None:
            self._further.step(self.run)
        # Frames that were there at the start get their say before the run is called live.
        unplanned = self.run is None and self._waiting
        if not unplanned and (self._files or not self._watcher.settling):
            self._tell()

    def finish(self) -> None:
        """Take the frames that were whole when the stop came, and name those that were not."""
        if self.run is None:
            return
        arrived = self._watcher.settled(0, poll_now=True)
        time.sleep(SETTLE)
        with suppress(Stopped):
            for path in [*arrived, *self._watcher.settled(0)][:10]:
                self._take(self.run, [path])
        self.run.set_aside(s for s in self._incomplete.values() if s.path.exists())
        with self._report.finishing():
            self._further.finish()
            self._review(self.run)

    def _is_time_to_plan(self, arrived: list[Path]) -> bool:
        """Return whether new files have come, and those from before the start have settled.

        Some of those may be flats.
        """
        self._waiting |= bool(arrived)
        if self._watcher.settling and time.monotonic() < self._patient_until:
            return False
        due, self._waiting = self._waiting, False
        return due

    def _has_outrun_its_track(self, new: int) -> bool:
        """Return whether the frames have grown by a fifth since the track was fitted.

        A track runs straight on past its frames, which holds for about that long.
        """
        if self.run is None or self.run.plan.track is None:
            return False
        return (
            self._store.count() + len(self._store.skipped()) + new > 1.2 * self.run.plan.frames_seen
        )

    def _review(self, run: Run) -> None:
        """Plan from the whole night, with its clocks and any calibration frames that came late."""
        measured = {frame.path for frame in self._store.measured_frames()}
        skipped = self._store.skipped()
        held = {entry.path for entries in run.found.other_filters.values() for entry in entries}
        try:
            found = scan_frames(
                self._settings,
                night_files(self._settings.frames.source),
                self._report,
                held_by(self._out, self._store, self._settings),
            )
            if found.lights:
                run = Run(
                    self._settings, found, self._out, self._store, self._report, reviewing=True
                )
                run.publish_plan(len(found.lights))
                anew = not self._store.count()
                self.run = run
                run.set_aside(each for each in found.skipped if anew or each.path in held)
                run.measure(
                    [
                        e
                        for e in found.lights
                        if e.path in measured or e.path in held or (anew and e.label in skipped)
                    ]
                )
        except InputError as error:
            run.remark(REVIEW_FAILED(f"Files that came after the start were not taken in. {error}"))
        run.finish()

    def _plan(self, settings: NightSettings) -> None:
        found = scan_frames(
            settings,
            [path for path in self._files if path.exists()],
            self._report,
            held_by(self._out, self._store, settings),
        )
        self._settings = settings
        if not found.lights:
            return
        self.run = Run(settings, found, self._out, self._store, self._report)
        self.run.publish_plan(len(found.lights))
        self._health = Health(self.run.plan)
        self._planned_with = {path for path, _ in found.calibration}
        self._folders = {entry.path.parent for entry in found.lights}
        self.run.measure(found.lights, self._note)
        self._take(self.run, [skipped.path for skipped in found.skipped])

    def _edited_settings(self) -> NightSettings | None:
        """Return the settings in night.toml, once they differ from ours and the user has paused."""
        path = self._out / SETTINGS_FILE
        try:
            stamp = file_stamp(path)
            if stamp != self._edited[0]:
                self._edited = (stamp, time.monotonic() + _EDIT_PAUSE)
            if not 0 < self._edited[1] <= time.monotonic():
                return None
            self._edited = (stamp, 0.0)
            settings = read_settings(path)
        except (InputError, OSError) as error:
            self._refusal = f"New settings refused: {message_of(error)}"
            return None
        self._refusal = ""
        return settings if settings != self._settings else None

    def _adopt(self, settings: NightSettings) -> None:
        """Plan the run again. Settings that do not work leave it as it was."""
        before, run = self._settings, self.run
        try:
            if settings.frames.source != before.frames.source:
                raise InputError("another folder of frames needs the run to be stopped first.")
            self._plan(settings)
        except InputError as error:
            if self.run is not run:
                raise
            self._settings, self._refusal = before, f"New settings refused: {error}"

    def _take(self, run: Run, paths: list[Path]) -> None:
        """Measure the lights among these files, and note those that are not yet whole."""
        lights: list[FrameEntry] = []
        for path in paths:
            self._incomplete.pop(path, None)
            try:
                entries = read_entries(path, self._settings, run.instrument)
            except IncompleteFile as error:
                self._incomplete[path] = Skipped(path.name, path, str(error))
            except InputError as error:
                run.set_aside([Skipped(path.name, path, str(error))] if path.exists() else [])
            except FileNotFoundError:
                continue
            else:
                lights += filter(self._is_ours, entries)
                if entries[0].setup.kind != "light" and path not in self._planned_with:
                    run.remark(CALIBRATION_LATE("Calibration frames have come since the start."))
        lights = [entry for entry in lights if not self._passes_on(run, entry)]
        run.measure(sorted(lights, key=lambda entry: entry.jd or 0), self._note)
        self._count = self._store.count()
        if self._table_due is None:
            self._table_due = self._table_after

    def _passes_on(self, run: Run, entry: FrameEntry) -> bool:
        """Return whether a light is another series' or another object's, and file it as that."""
        frames, own = self._settings.frames, filter_of(entry)
        if not is_named(entry, frames.object):
            run.set_aside([of_other_object(entry)])
            return True
        ours, others = frames.filter or run.plan.filter or NO_FILTER, run.found.other_filters
        if belongs(entry, ours, frames, None, others) or self._has(entry):
            return False
        if frames.makes_series and entry.setup.shape == run.plan.shape:
            is_new = own not in others
            others.setdefault(own, []).append(entry)
            if self._health:
                self._health.note_arrival()
            if is_new:  # the wheel may have slipped
                said = (
                    f"Frames are coming in filter {own}, not {ours}. They make a series "
                    "of their own."
                )
                self._report.log(said)
                self._listeners.alert(said)
            return True
        if frames.other_filters != "ignore":
            run.set_aside([Skipped(entry.label, entry.path, other_filter(own, ours))])
        return True

    def _has(self, entry: FrameEntry) -> bool:
        known = self._store.measured_frame(entry.label)
        return known is not None and known.stamp == entry.stamp

    def _is_ours(self, entry: FrameEntry) -> bool:
        """Return whether a frame is a wanted light.

        If the folder has lights of its own, its subfolders are taken to hold copies or rejects.
        """
        folder, source = entry.path.parent, Path(self._settings.frames.source)
        in_place = folder == source or source not in self._folders
        return (
            in_place
            and entry.setup.kind == "light"
            and not entry.left_out
            and is_wanted(entry.path, self._settings.frames)
        )

    def _note(self, result: Measured | Skipped) -> None:
        if self._health:
            self._health.add(result)
        if isinstance(result, Measured):
            self._latest = result

    def _write_table(self, run: Run) -> None:
        started = time.process_time()
        night = run.conclude()
        spent = time.process_time() - started
        self._table_after = time.monotonic() + spent * (
            _QUICK_SHARE if spent < _QUICK_TABLE else _SLOW_SHARE
        )
        self._table_due = None
        if self._settings.run.pictures and self._latest:
            try:
                self._listeners.pictures(night, self._latest, self._settings)
            except InputError as error:
                self._report.log(f"No pictures: {error}")

    def _tell(self) -> None:
        readout, alerts = self._health.report() if self._health else ("waiting for a frame", ())
        alerts += (SETTINGS_REFUSED(self._refusal),) if self._refusal else ()
        for alert in alerts:
            if alert not in self._report.status.alerts:
                self._report.log(f"Alert: {alert.message}")
                self._listeners.alert(alert.message)
        self._report.tell(
            phase="watching",
            done=self._count,
            total=0,
            message=readout,
            alerts=alerts,
            advised_exposure=self._health and self._health.adviser.advice,
        )


class _FurtherSeries:
    """The live runs of a night's other filters and channels, which take turns with its own."""

    def __init__(self, listeners: Listeners) -> None:
        self._listeners = Listeners(listeners.alert)
        self._lives: dict[str, _Live] = {}
        self._resources = ExitStack()
        self._served: object = None

    def step(self, run: Run) -> None:
        filters = run.found.other_filters
        if self._served != (run, [*filters]):
            self._served = run, [*filters]
            names = [*filters, *colour_channels(run.settings, run.found)]
            list_series(run.out, run.store, names)
            for name in names:
                with self._surviving(run, name):
                    # One that is running takes up its new settings from its file.
                    settings, folder = inherit_settings(
                        run.settings, run.out, name, filters.get(name)
                    )
                    if name not in self._lives:
                        self._lives[name] = self._start(settings, folder)
        for name, live in list(self._lives.items()):
            with self._surviving(run, name):
                live.step(wait=0)

    def _start(self, settings: NightSettings, folder: Path) -> _Live:
        self._resources.enter_context(control.writer_lock(folder))
        store = self._resources.enter_context(open_store(folder, write=True))
        report = Reporter(folder, silently, never)
        report.tell(live=True)
        self._resources.callback(report.tell, phase="stopped", live=False)
        live = _Live(settings, folder, store, report, self._listeners)
        return self._resources.enter_context(closing(live))

    @contextmanager
    def _surviving(self, run: Run, name: str) -> Iterator[None]:
        """Turn a series' failure into a finding. It is tried again when the night ends."""
        try:
            yield
        except InputError as error:
            self._lives.pop(name, None)
            run.remark(SERIES_FAILED(f"Series {name} is not followed live. {error}"))

    def finish(self) -> None:
        for live in self._lives.values():
            with suppress(InputError):
                live.finish()
        self.close()

    def close(self) -> None:
        self._lives.clear()
        self._resources.close()
