"""Saving calibrated frames, with their history and the astronomical header updates."""

import errno
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve import __version__
from nightcurve.engine.calibration.apply import Masters
from nightcurve.engine.calibration.masters import Progress
from nightcurve.engine.calibration.settings import SaveSettings
from nightcurve.engine.errors import InputError
from nightcurve.engine.frames.colour import channel_cells, extract_channel
from nightcurve.engine.frames.info import read_info
from nightcurve.engine.frames.reader import read_header
from nightcurve.engine.frames.writer import to_uint16, write_frame
from nightcurve.engine.night.reduction.preparing import calibration_for, prepare_masters
from nightcurve.engine.night.reduction.reference import find_reference
from nightcurve.engine.night.reduction.survey import Entry, Skipped, Survey, survey
from nightcurve.engine.night.reduction.view import View, open_view
from nightcurve.engine.night.settings import NightSettings, check_settings, with_absolute_paths
from nightcurve.engine.photometry.detection import Stars, detect_stars
from nightcurve.engine.photometry.limits import infer_detector
from nightcurve.engine.sky.observing import observe
from nightcurve.engine.sky.positions import Coords, parse_coords
from nightcurve.engine.sky.sites import Site
from nightcurve.engine.sky.wcs import Wcs, is_wcs_keyword

UPDATES = {
    "JD_SOBS": "Julian Date (UTC) at the start of the exposure",
    "JD_UTC": "Julian Date (UTC) at mid-exposure",
    "HJD_UTC": "Heliocentric JD (UTC) at mid-exposure",
    "BJD_TDB": "Barycentric JD (TDB) at mid-exposure",
    "ALT_OBJ": "[deg] Target altitude at mid-exposure",
    "AZ_OBJ": "[deg] Target azimuth at mid-exposure",
    "ZD_OBJ": "[deg] Target zenith distance at mid-exposure",
    "HA_OBJ": "[h] Target hour angle at mid-exposure",
    "AIRMASS": "Target airmass at mid-exposure",
    "RAOBJ2K": "[h] Target right ascension, J2000",
    "DECOBJ2K": "[deg] Target declination, J2000",
    "RA_OBJ": "[h] Target right ascension of date",
    "DEC_OBJ": "[deg] Target declination of date",
    "SITELAT": "[deg] Site latitude",
    "SITELONG": "[deg] Site longitude, east-positive",
}
_SIGNATURE = "Calibrated by nightcurve"


@dataclass(frozen=True)
class Saver:
    settings: NightSettings
    masters: Masters
    folder: Path
    coords: Coords | None
    site: Site | None
    solution: tuple[Wcs, Stars] | None = None

    def save(self, entry: Entry, view: View) -> Path:
        save, pixels = self.settings.save, view.calibrated.read()
        path = self._destination(entry)
        header = view.frame.fits_header()
        if self.solution:
            self._carry_wcs(header, view)
        self._record_steps(header, entry, view)
        if (cells := channel_cells(view.frame, self.settings.layout.channel)) is not None:
            pixels = extract_channel(pixels, cells)
            _mark_halved(header, self.settings.layout.channel)
        if save.header_updates and entry.jd:
            header.update(header_updates(entry, self.coords, self.site, save))
        pixels = to_uint16(pixels) if save.bits == "16" else pixels
        if save.format == "tiff":
            from nightcurve.engine.frames.pictures import write_picture

            write_picture(path, pixels)
        else:
            write_frame(path, pixels, header)
        return path

    def _destination(self, entry: Entry) -> Path:
        save = self.settings.save
        name = entry.label.removesuffix(f"[{entry.plane + 1}]").replace("/", "_")
        stem = re.sub(r"(\.(fits?|fts))?(\.(fz|gz|bz2))?$", "", name, flags=re.IGNORECASE)
        stem += f"_{entry.plane + 1:04d}" if entry.label.endswith("]") else ""
        path = self.folder / f"{stem}{save.suffix}.{save.format}"
        if path.exists() and (path.samefile(entry.path) or not _is_ours(path)):
            raise FileExistsError(errno.EEXIST, "It exists and would be lost", str(path))
        return path

    def _carry_wcs(self, header: Any, view: View) -> None:
        from nightcurve.engine.night.astrometry.solving import carry_wcs

        assert self.solution is not None
        if wcs := carry_wcs(*self.solution, detect_stars(view.pixels.read(), 100)):
            _drop_wcs(header)
            header.update(wcs.cards())

    def _record_steps(self, header: Any, entry: Entry, view: View) -> None:
        calibrated, settings = view.calibrated, self.settings.calibration
        steps = {
            f"Pedestal of {calibrated.pedestal:g} added": calibrated.pedestal,
            "Bias corrected with mbias.fits": "B" in calibrated.steps,
            f"Non-linearity polynomial {calibrated.nonlinearity}": calibrated.nonlinearity,
            f"Dark corrected with mdark.fits x {calibrated.dark_scale:g}": "D" in calibrated.steps,
            "Flat corrected with mflat.fits": "F" in calibrated.steps,
            "Hot pixels removed with mselfdark.fits": self.masters.hot is not None,
            f"Outliers beyond {settings.outlier_threshold:g} ADU removed": settings.remove_outliers,
        }
        header.add_history(f"{_SIGNATURE} {__version__}")
        for text in (text for text, applied in steps.items() if applied):
            header.add_history(text)
        done = calibrated.already + calibrated.steps
        header["CALSTAT"] = "".join(step for step in "BDF" if step in done)
        if calibrated.pedestal:
            header["PEDESTAL"] = 0
        if entry.label.endswith("]") and entry.jd:
            # A plane leaves its cube, so it needs a start time of its own.
            from nightcurve.engine.sky.times import format_utc

            start = entry.jd - (entry.setup.exposure or 0) / 172800
            header["DATE-OBS"] = format_utc(start, 3).replace(" ", "T"), "UTC at the start"
        self._record_saturation(header, view)

    def _record_saturation(self, header: Any, view: View) -> None:
        """Calibration hides the camera's ceiling, so say how low a saturated pixel can now read."""
        frame = view.frame
        info = read_info(frame.header, self.settings.instrument)
        level = infer_detector(info, frame.read(), frame.hdu.bitpix)[0].saturation
        if view.calibrated.steps and np.isfinite(level):
            raw = np.full(frame.shape, level, np.float32)[::8, ::8]
            ceilings = view.calibrated.correct(raw, lambda master: master[::8, ::8])
            header["SATURATE"] = round(float(np.nanpercentile(ceilings, 1))), "[ADU] Calibrated"


def _is_ours(path: Path) -> bool:
    try:
        return any(line.startswith(_SIGNATURE) for line in read_header(path).history())
    except InputError:
        return path.suffix == ".tiff"


def _drop_wcs(header: Any) -> None:
    for keyword in {keyword for keyword in header if is_wcs_keyword(keyword)}:
        header.remove(keyword, remove_all=True)


def _mark_halved(header: Any, channel: str) -> None:
    _drop_wcs(header)
    for keyword in ("BAYERPAT", "COLORTYP", "XBAYROFF", "YBAYROFF", "SATURATE"):
        header.remove(keyword, ignore_missing=True)
    for keyword in ("XBINNING", "YBINNING", "XPIXSZ", "YPIXSZ"):
        if isinstance(header.get(keyword), int | float):
            header[keyword] *= 2
    header.add_history(f"Bayer cells reduced to one pixel: {channel}")


def keyword_names(save: SaveSettings) -> dict[str, str]:
    names = {keyword: keyword for keyword in UPDATES}
    for entry in save.rename:
        old, equals, new = (part.strip().upper() for part in entry.partition("="))
        if old not in UPDATES or not equals or not re.fullmatch(r"[A-Z0-9_-]{0,8}", new):
            raise InputError(
                f"The renaming {entry!r} is not understood. Write OLD=NEW, with NEW at most 8 "
                f"characters and OLD one of {', '.join(UPDATES)}."
            )
        names[old] = new
    return names


def header_updates(
    entry: Entry, coords: Coords | None, site: Site | None, save: SaveSettings
) -> dict[str, tuple[float, str]]:
    """The cards that can be computed; none is written as a stand-in."""
    jd = entry.jd or np.nan
    values: dict[str, Any] = {"JD_SOBS": jd - (entry.setup.exposure or 0) / 172800, "JD_UTC": jd}
    if site:
        values |= {"SITELAT": site.latitude, "SITELONG": site.longitude}
    if coords:
        sky = observe(jd, coords, site)
        values |= {
            **{"HJD_UTC": sky.hjd_utc, "BJD_TDB": sky.bjd_tdb, "AIRMASS": sky.airmass},
            **{"ALT_OBJ": sky.altitude, "AZ_OBJ": sky.azimuth, "ZD_OBJ": 90 - sky.altitude},
            **{"HA_OBJ": sky.hour_angle, "RAOBJ2K": coords.ra / 15, "DECOBJ2K": coords.dec},
            **{"RA_OBJ": sky.ra_of_date / 15, "DEC_OBJ": sky.dec_of_date},
        }
    names = keyword_names(save)
    return {
        names[keyword]: (np.asarray(value).item(), UPDATES[keyword])
        for keyword, value in values.items()
        if names[keyword] and np.isfinite(value).all()
    }


def saver_for(
    settings: NightSettings, found: Survey, masters: Masters, folder: Path
) -> tuple[Saver, list[str]]:
    """A saver, with the target and site that the first light and the settings give."""
    keyword_names(settings.save)
    if "/" in settings.save.suffix:
        raise InputError(f"The suffix {settings.save.suffix!r} holds a slash. Use a subfolder.")
    header = read_header(found.lights[0].path, settings.layout)
    given = parse_coords(settings.target.coords) if settings.target.coords else None
    info = read_info(header, found.instrument, given)
    coords = given or info.pointing
    warnings = list(info.warnings)
    if settings.save.header_updates and given is None:
        source = "use the telescope's pointing" if coords else "lack BJD_TDB and airmass"
        warnings.append(f"Saved headers {source}. Give the target's --coords.")
    solution = None
    if settings.target.plate_solve:
        from nightcurve.engine.night.astrometry.locate import reference_wcs

        reference = find_reference(settings, found, masters)
        wcs, notes = reference_wcs(
            reference.view.frame, reference.image, True, settings.solve, given
        )
        solution = (wcs, detect_stars(reference.image, 100)) if wcs else None
        warnings += notes
    settings = replace(settings, instrument=found.instrument)
    return Saver(settings, masters, folder, coords, info.site, solution), warnings


def calibrate_frames(
    settings: NightSettings, out: Path, progress: Progress
) -> tuple[list[Path], list[Skipped], list[str]]:
    """Build masters and save every light calibrated: the files, the skipped, and warnings."""
    settings = with_absolute_paths(settings, Path.cwd())
    check_settings(settings)
    found = survey(settings, progress=progress)
    selection = calibration_for(settings, found)
    masters, warnings = prepare_masters(settings, found, selection, out, progress)
    if not selection.files and masters.hot is None and not found.lights[0].setup.done:
        warnings.append("No bias, dark or flat was found. Give --bias, --dark or --flat.")
    saver, notes = saver_for(settings, found, masters, out)
    saved, skipped = [], list(found.skipped)
    lights = [entry for entry in found.lights if entry.label not in settings.frames.excluded]
    for done, entry in enumerate(lights, 1):
        try:
            saved.append(saver.save(entry, open_view(entry, settings, masters)))
        except InputError as error:
            skipped.append(Skipped(entry.label, entry.path, str(error)))
        progress("calibrating", done, len(lights))
    return saved, skipped, [*found.warnings, *warnings, *notes]
