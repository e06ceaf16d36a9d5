"""One writer's work on a night: planning it, and measuring frames into its store."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

from nightcurve import __version__
from nightcurve.engine.common.findings import FindingKind
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import from_mapping, to_mapping
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.night.folder import TABLE_FILE, Night
from nightcurve.engine.night.plan import Plan, fingerprint, settings_key
from nightcurve.engine.night.records import FrameEntry, Measured, Skipped
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.night.settings_file import update_sections
from nightcurve.engine.night.star_identity import identify_stars
from nightcurve.engine.night.store import Store
from nightcurve.engine.photometry.photometer import ALGORITHM
from nightcurve.engine.reduction.frame_identity import original_of, same_frame
from nightcurve.engine.reduction.frame_measurement import Measurer
from nightcurve.engine.reduction.night_checks import judge
from nightcurve.engine.reduction.night_masters import calibration_for, prepare_masters
from nightcurve.engine.reduction.planner import make_plan
from nightcurve.engine.reduction.reporter import Reporter, Stopped
from nightcurve.engine.reduction.scan import Scan, with_folder_label
from nightcurve.engine.reduction.target_and_site import target_and_site
from nightcurve.engine.reduction.workers import measure_all, worker_count

OLDER_PHOTOMETER = FindingKind(
    "older-photometer",
    "note",
    "The night was measured by an earlier release's photometer, and keeps those numbers.",
    "To measure it again, give {}.",
    ("--remeasure",),
)


class Run:
    """Making one plans the night. Measurements made under other settings are dropped then."""

    def __init__(
        self, settings: NightSettings, found: Scan, out: Path, store: Store, report: Reporter
    ) -> None:
        self.settings, self.instrument, self.out = settings, found.instrument, out
        self.store, self.report = store, report
        selection = calibration_for(settings, found)
        masters, findings = prepare_masters(settings, found, selection, out, report)
        key = fingerprint(settings, found.instrument, selection)
        resumed = store.get("fingerprint") == key and self._same_frames(found)
        older = resumed and store.get("algorithm") != ALGORITHM
        if older and (settings.run.watch or self._has_new(found)):
            resumed = older = False  # two photometers' numbers cannot stand side by side
        if resumed:
            self.plan, target = from_mapping(Plan, store.get("plan")), None
        else:
            plan, target = make_plan(settings, found, masters, report)
            stars = identify_stars(store.stars(), plan.apertures)
            ids = tuple(star.id for star in stars[: len(plan.apertures)])
            self.plan = replace(plan, star_ids=ids)
        place, place_notes = target_and_site(settings, found, self.plan)
        saver = None
        if settings.save.enabled:
            from nightcurve.engine.reduction.calibrated_frames import saver_for

            aimed = replace(settings, target=replace(settings.target, coords=place["coords"]))
            saver, _ = saver_for(aimed, found, masters, out / settings.save.subfolder)
        notes = [*found.findings, *findings, *place_notes, *self.plan.findings]
        if older:
            release = store.get("release")
            notes.append(OLDER_PHOTOMETER(f"These are the numbers of release {release}."))
        self._findings, self._keeps_numbers = list(dict.fromkeys(notes)), older
        self._measurer = Measurer(settings, self.plan, masters, saver)
        self._night: Night | None = None
        # Nothing is dropped until the new settings have proved good.
        if not resumed:
            if store.count():
                report.log("The settings or frames have changed; every frame is measured again.")
            (out / TABLE_FILE).unlink(missing_ok=True)
            store.clear()
            store.put("stars", [asdict(star) for star in stars])
            store.put("release", __version__)
            store.put("algorithm", ALGORITHM)
        if not older:
            store.forget_skipped()
        for name, value in {"fingerprint": key, "plan": to_mapping(self.plan), **place}.items():
            store.put(name, value)
        store.put("settings", settings_key(settings))
        self.planet = to_mapping(target) if target else None
        self._describe(found, selection.files)

    def _same_frames(self, found: Scan) -> bool:
        """Whether these are the frames of the stored plan, and not another night's."""
        planned = self.store.get("plan").get("jd")
        return any(e.jd == planned or self.store.frames(jd=e.jd) for e in found.lights)

    def _has_new(self, found: Scan) -> bool:
        """Whether some light has been neither measured, as it now is, nor set aside or dropped."""
        settled = {*self.store.skipped(), *self.settings.frames.excluded}
        return any(self._unmeasured(entry) for entry in found.lights if entry.label not in settled)

    def _describe(self, found: Scan, calibration: dict) -> None:
        plan, log = self.plan, self.report.log
        log(f"Frames: {self.settings.frames.source}; reference {Path(plan.reference).name}")
        for kind, files in calibration.items():
            log(f"Master {kind}: {counted(len(files), 'file')} from {files[0][0].parent}")
        if found.profile:
            log(f"Instrument profile: {found.profile}")
        radii = ",".join(f"{radius:g}" for radius in plan.radii)
        log(f"{len(plan.apertures)} apertures, radii {radii}, FWHM {plan.fwhm:.1f} px")
        for finding in self._findings:
            log(finding.line)

    def publish_plan(self) -> None:
        self.store.put("findings", list(map(to_mapping, self._findings)))
        self.store.commit()
        if self.planet:
            update_sections(self.out, {"planet": self.planet})

    def set_aside(self, files: Iterable[Skipped]) -> None:
        for skipped in files:
            # A stray of the same name in another folder must not displace a measured frame.
            known = self.store.measured_frame(skipped.label)
            if known is None or known.path == skipped.path:
                self.store.set_aside(skipped)
            self.report.log(f"Set aside {skipped.label}: {skipped.reason}")
        self.store.commit()

    def measure(
        self,
        entries: Iterable[FrameEntry],
        each: Callable[[Measured | Skipped], object] | None = None,
    ) -> None:
        """Measure those that are new or changed."""
        wanted = [entry for entry in entries if entry.label not in self.settings.frames.excluded]
        todo = [entry for entry in map(self._unmeasured, wanted) if entry]
        done, total = len(wanted) - len(todo), len(wanted)
        if not todo or self._keeps_numbers:
            return
        results = measure_all(self._measurer, todo, worker_count(self.settings.run, len(todo)))
        with closing(results):
            for result in results:
                self._keep(result)
                done += 1
                if each:
                    each(result)
                if self.report.due() or done == total:
                    self.store.commit()
                if total > 1 or not self.settings.run.watch:
                    self._report(done, total)

    def _report(self, done: int, total: int) -> None:
        try:
            self.report("measuring", done, total)
        except Stopped:
            self.store.commit()
            raise

    def _unmeasured(self, entry: FrameEntry) -> FrameEntry | None:
        known = self.store.measured_frame(entry.label)
        if known and known.path and self._is_namesake(known.path, entry.path):
            entry = with_folder_label(entry)
            known = self.store.measured_frame(entry.label)
        return None if known and (known.path, known.stamp) == (entry.path, entry.stamp) else entry

    def _is_namesake(self, known: Path, path: Path) -> bool:
        """Another of this night's files with the same name, as opposed to a moved one."""
        source = self.settings.frames.source
        namesake = known != path and known.name == path.name
        return namesake and known.is_relative_to(source) and known.exists()

    def _keep(self, result: Measured | Skipped) -> None:
        if isinstance(result, Measured):
            entry = result.entry
            known = same_frame(self.store, entry, result.content, self.settings.frames.source)
            original = original_of(self.store, result, known)
            if original is None:
                self.store.add(self.store.register(entry, result.content, known), result)
                return
            result = Skipped(entry.label, entry.path, f"it is a copy of {original.label}")
        self.store.set_aside(result)
        self.report.log(f"Set aside {result.label}: {result.reason}")

    def conclude(self) -> Night:
        """Choose comparisons and radius from what is measured so far, and write the table."""
        verdict, doubts = judge(self.store, self.plan, self.settings.frames.excluded)
        self.store.put("verdict", verdict.as_stored(self.plan))
        self.store.put("findings", list(map(to_mapping, [*self._findings, *doubts])))
        self.store.commit()
        self._night = self._night or Night(self.out)
        if self.store.count():
            write_table(self.out / TABLE_FILE, self._night.table())
        return self._night
