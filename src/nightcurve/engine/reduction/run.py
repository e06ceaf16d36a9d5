"""One writer's work on a night: planning it, and measuring frames into its store."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path

from nightcurve import __version__
from nightcurve.engine.calibration.self_dark import FEWEST_FRAMES
from nightcurve.engine.common.archives import is_file
from nightcurve.engine.common.backups import backup_findings
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, FindingKind, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.common.schema import from_mapping, to_mapping
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.measurement_table import frame_times
from nightcurve.engine.night.plan import Plan, fingerprint, settings_key
from nightcurve.engine.night.records import FrameEntry, Measured, Skipped
from nightcurve.engine.night.settings import NightSettings, names_frame
from nightcurve.engine.night.settings_file import save_planet
from nightcurve.engine.night.star_identity import identify_stars
from nightcurve.engine.night.store import Store
from nightcurve.engine.night.table_file import remove_table, save_table
from nightcurve.engine.photometry.detector_limits import GAIN_ASSUMED
from nightcurve.engine.photometry.photometer import ALGORITHM
from nightcurve.engine.photometry.warm_up import await_compiling
from nightcurve.engine.reduction.faint_stars import settle_stack
from nightcurve.engine.reduction.frame_identity import lost_for_good, original_of, same_frame
from nightcurve.engine.reduction.frame_measurement import Measurer
from nightcurve.engine.reduction.method_trials import (
    kept_self_dark,
    settle_method,
    with_measured_gain,
)
from nightcurve.engine.reduction.night_checks import check_table, judge
from nightcurve.engine.reduction.night_masters import calibration_for, prepare_masters
from nightcurve.engine.reduction.planner import make_plan
from nightcurve.engine.reduction.reporter import Reporter, Stopped
from nightcurve.engine.reduction.scan import Scan, read_entries, with_folder_label
from nightcurve.engine.reduction.target_and_site import target_and_site
from nightcurve.engine.reduction.workers import measure_all
from nightcurve.engine.sky.times import SECOND

OTHER_OBJECT = FindingKind(
    "other-object",
    "warning",
    "Frames of another object, by their headers, are set aside.",
    "To reduce those, give {} and another folder for the results.",
    ("--object",),
)

SET_ASIDE = FindingKind(
    "set-aside",
    "warning",
    "Files are set aside, each with its reason.",
)
MOST_FRAMES_LOST = FindingKind(
    "most-frames-lost",
    "blocker",
    "Nearly all the frames do not show the reference frame's stars.",
    "If that frame is not of the night's field, name one that is with {}.",
    ("--reference",),
)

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
        self,
        settings: NightSettings,
        found: Scan,
        out: Path,
        store: Store,
        report: Reporter,
        reviewing: bool = False,
    ) -> None:
        """`reviewing` is for the end of a live night, when all its frames are known."""
        self.settings, self.instrument, self.out = settings, found.instrument, out
        self.store, self.report = store, report
        calibration = calibration_for(settings, found)
        masters, findings = prepare_masters(settings, found, calibration, out, report)
        if found.times != "bjd":
            await_compiling(report)
        key = fingerprint(settings, found.instrument, calibration.key)
        same_night = bool(store.get("plan")) and self._same_frames(found)
        resumed = store.get("fingerprint") == key and same_night
        older = resumed and store.get("algorithm") != ALGORITHM
        if older and (settings.run.watch or self._has_new(found)):
            resumed = older = False  # two photometers' numbers cannot stand side by side
        if resumed:
            self.plan, target = from_mapping(Plan, store.get("plan")), None
            kept = kept_self_dark(self.plan, masters, out)
            resumed = kept is not None and not self._is_outgrown(found, reviewing)
            masters = kept if kept and resumed else masters
        if not resumed:
            if same_night:
                _refuse_losing(lost_for_good(store, found.lights, settings.frames), out)
            plan, target = make_plan(settings, found, masters, report)
            if plan.precise:
                plan = with_measured_gain(plan, calibration.usual, masters, settings)
                plan, masters = settle_method(plan, settings, found, masters, out, report)
            if plan.stack:
                plan = settle_stack(plan, settings, found, masters, report)
            stars = identify_stars(store.stars(), plan.apertures)
            ids = tuple(star.id for star in stars[: len(plan.apertures)])
            self.plan = replace(plan, star_ids=ids)
        elif self.plan.stack:  # the frames' measurements serve a stack of any size
            self.plan = replace(self.plan, stack=settings.frames.stack)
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
        self._causes: dict[str, str] = {}  # of the frames that this run set aside, by label
        self.backups: list[Finding] = []
        self.doubts: list[Finding] = []  # of the measurements, when they were last judged
        # Nothing is dropped until the new settings have proved good.
        if store.get("first_times") is None and (times := frame_times(store)):
            store.put("first_times", asdict(times))
        if not resumed:
            if store.count():
                report.log("The settings or frames have changed; every frame is measured again.")
            # Another night's table may be all that is left of it.
            remove_table(
                out, store, keep=not same_night and bool(lost_for_good(store, [], settings.frames))
            )
            store.clear()
            store.put("stars", [asdict(star) for star in stars])
            store.put("release", __version__)
            store.put("algorithm", ALGORITHM)
        self._forget_pointed(store.get("rescued", []), list(settings.frames.rescued))
        if not (older or reviewing):
            store.forget_skipped()
        for name, value in {"fingerprint": key, "plan": to_mapping(self.plan), **place}.items():
            store.put(name, value)
        store.put("settings", settings_key(settings))
        self.planet = to_mapping(target) if target else None
        self.other_filters = list(found.other_filters)
        self._describe(found, calibration.usual.files)

    def _forget_pointed(self, before: list[str], now: list[str]) -> None:
        """Have the frames measured again in which the user now points elsewhere, or no longer."""
        names = [entry.rpartition("@")[0] for entry in set(before) ^ set(now)]
        for frame in self.store.measured_frames() if names else ():
            if any(names_frame(name, frame.label or "") for name in names):
                self.store.unmeasure(frame.id)
        self.store.put("rescued", now)

    def _same_frames(self, found: Scan) -> bool:
        """Whether these are the frames of the stored plan, and not another night's."""
        planned = self.store.get("plan").get("jd")
        if held_filter(self.store) in found.other_filters:
            return False
        return any(e.jd == planned or self.store.frames(jd=e.jd) for e in found.lights)

    def _is_outgrown(self, found: Scan, reviewing: bool) -> bool:
        """Whether a track, or the precise method, was planned on too little of the night."""
        seen = self.plan.frames_seen
        if self.plan.track and len(found.lights) > seen:
            return not lost_for_good(self.store, found.lights, self.settings.frames)
        if (
            not (self.plan.precise or self.plan.stack)
            or len(found.lights) <= 1.2 * seen
            or not (reviewing or seen < FEWEST_FRAMES)
        ):
            return False
        return (reviewing or not self.settings.run.watch) and not lost_for_good(
            self.store, found.lights, self.settings.frames
        )

    def _has_new(self, found: Scan) -> bool:
        """Whether some light has been neither measured, as it now is, nor set aside or dropped."""
        skipped, frames = self.store.skipped(), self.settings.frames
        wanted = (e for e in found.lights if not (e.label in skipped or frames.excludes(e.label)))
        return any(map(self._unmeasured, wanted))

    def _describe(self, found: Scan, calibration: dict) -> None:
        plan, log = self.plan, self.report.log
        log(f"Frames: {self.settings.frames.source}; reference {Path(plan.reference).name}")
        for kind, files in calibration.items():
            log(f"Master {kind}: {counted(len(files), 'file')} from {files[0][0].parent}")
        if found.profile:
            log(f"Instrument profile: {found.profile}")
        radii = ",".join(f"{radius:g}" for radius in plan.radii)
        log(f"{len(plan.apertures)} apertures, radii {radii}, FWHM {plan.fwhm:.1f} px")
        for line in (*plan.reasons, *(finding.line for finding in self._findings)):
            log(line)

    def publish_plan(self, expected: int) -> None:
        """Tell followers of the plan. The night is unfinished from now until `finish`."""
        self.store.put("findings", list(map(to_mapping, self._findings)))
        self.store.put("expected", expected)
        self.store.commit()
        if self.planet:
            save_planet(self.out, self.planet)

    def finish(self) -> None:
        self.store.put("expected", 0)

    def list_series(self, names: list[str]) -> None:
        if names != self.store.get("further_series", []):
            self.store.put("further_series", names)
            self.store.commit()

    def remark(self, finding: Finding) -> None:
        if finding not in self._findings:
            self._findings.append(finding)
            self.report.log(finding.line)

    def set_aside(self, files: Iterable[Skipped]) -> None:
        for skipped in files:
            # A stray of the same name in another folder must not displace a measured frame.
            known = self.store.measured_frame(skipped.label)
            if known is None or known.path == skipped.path:
                self.store.set_aside(skipped)
                self._causes[skipped.label] = skipped.cause
            self.report.log(f"Set aside {skipped.label}: {skipped.reason}")
        self.store.commit()

    def measure(
        self,
        entries: Sequence[FrameEntry],
        each: Callable[[Measured | Skipped], object] | None = None,
    ) -> None:
        """Measure those that are new or changed."""
        wanted = [entry for entry in entries if not self.settings.frames.excludes(entry.label)]
        todo = [entry for entry in map(self._unmeasured, wanted) if entry]
        self._follow_files(entries)
        done, total = len(wanted) - len(todo), len(wanted)
        if not todo or self._keeps_numbers:
            return
        results = measure_all(self._measurer, todo, self.settings.run)
        with closing(results):
            for result in map(self._settled, results):
                self._keep(result)
                done += 1
                if each:
                    each(result)
                if self.report.due() or done == total:
                    self.store.commit()
                if total > 1 or not self.settings.run.watch:
                    self._report(done, total)

    def _follow_files(self, entries: Sequence[FrameEntry]) -> None:
        """Record where the frames that will not be measured are: those moved, and those dropped."""
        source = self.settings.frames.source
        for entry in entries:
            known = next(iter(self.store.frames(label=entry.label)), None)
            if known and known.stamp == entry.stamp:
                if (
                    known.path
                    and known.path != entry.path
                    and not self._is_namesake(known.path, entry.path)
                ):
                    self.store.register(replace(entry, jd=known.jd), None, known)
            elif self.settings.frames.excludes(entry.label):
                known = same_frame(self.store, entry, None, source)
                self.store.unmeasure(self.store.register(entry, None, known))

    def _settled(self, result: Measured | Skipped) -> Measured | Skipped:
        """The result; or, for a frame that was rewritten while it was read, a second try."""
        if (
            isinstance(result, Skipped)
            and result.cause == "rewritten"
            and not self.settings.run.watch
        ):
            with suppress(InputError, OSError):
                for entry in read_entries(result.path, self.settings, self.instrument):
                    if result.label.endswith(entry.label):
                        return self._measurer.measure(replace(entry, label=result.label))
        return result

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
        if known is None or known.stamp != entry.stamp:
            return entry
        # Its time can change with its neighbours', or with the target's position.
        return entry if abs((known.jd or 0) - (entry.jd or 0)) > 0.01 * SECOND else None

    def _is_namesake(self, known: Path, path: Path) -> bool:
        """Another of this night's files with the same name, as opposed to a moved one."""
        source = self.settings.frames.source
        namesake = known != path and known.name == path.name
        return namesake and known.is_relative_to(source) and is_file(known)

    def _keep(self, result: Measured | Skipped) -> None:
        if isinstance(result, Measured):
            entry = result.entry
            known = same_frame(self.store, entry, result.content, self.settings.frames.source)
            original = original_of(self.store, result, known)
            if original is None:
                self.store.add(self.store.register(entry, result.content, known), result)
                return
            result = Skipped(entry.label, entry.path, f"it is a copy of {original.label}")
        self._causes[result.label] = result.cause
        self.store.set_aside(result)
        self.report.log(f"Set aside {result.label}: {result.reason}")

    def conclude(self) -> Night:
        """Choose comparisons and radius from what is measured so far, and write the table."""
        verdict, doubts = judge(self.store, self.plan, self.settings.frames)
        self.store.put("verdict", verdict.as_stored(self.plan))
        self.store.commit()
        self._night = self._night or Night(self.out)
        if self.store.count():
            table = self._night.table()
            save_table(self.out, self.store, table)
            doubts += check_table(table, self.plan)
        self.doubts = [*self._losses(), *doubts]
        for finding in backup_findings():
            self.backups.append(finding)
            self.report.log(finding.line)
        findings = [*self._findings, *self.doubts]
        if verdict.gain:
            findings = [finding for finding in findings if finding.code != GAIN_ASSUMED.code]
        self.store.put("findings", list(map(to_mapping, findings)))
        self.store.commit()
        return self._night

    def _losses(self) -> list[Finding]:
        skipped, measured, findings = self.store.skipped(), self.store.count(), []
        if strays := [label for label in skipped if self._causes.get(label) == "elsewhere"]:
            said = (
                f"The night is of {self.plan.object or 'one field'}, so it leaves out "
                f"{counted(len(strays), 'frame')}."
            )
            findings.append(OTHER_OBJECT(f"{said} {strays[0]}: {skipped[strays[0]]}.", strays))
            skipped = {
                label: why
                for label, why in skipped.items()
                if self._causes.get(label) != "elsewhere"
            }
        lost = [label for label in skipped if self._causes.get(label) == "lost"]
        if len(lost) > max(4 * measured, 4):
            said = (
                f"{len(lost)} of {len(lost) + measured} frames do not show the field or the target"
            )
            findings.append(MOST_FRAMES_LOST(f"{said} of {Path(self.plan.reference).name}.", lost))
        elif skipped:
            label, reason = next(iter(skipped.items()))
            first = reason if label in reason else f"{label}: {reason}"
            findings.append(
                SET_ASIDE(
                    f"{counted(len(skipped), 'file')} set aside. {first.rstrip('.')}.", skipped
                )
            )
        return findings


def _refuse_losing(labels: list[str], out: Path) -> None:
    if labels:
        raise InputError(
            f"Every frame of {out} must be measured again, but {len(labels)} cannot be found: "
            f"{listed(labels)}. Nothing was changed. Bring them back, or give up their "
            "measurements with --drop-missing."
        )


def held_filter(store: Store) -> str:
    """The filter that the night was last planned in."""
    return (store.get("plan") or {}).get("filter", "")
