"""What reports need to be told: who observed, what, and which parts to save."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import get_path, setting, setting_at
from nightcurve.engine.common.text import excerpt
from nightcurve.engine.plotting.settings import FigureSettings

SUBSET_EXTRAS = ("headings", "hash", "numbers")
PARTS = {
    "table": "The measurement table.",
    "subset": "A few of its columns.",
    "plotcfg": "Plot and fit settings, for AstroImageJ.",
    "apertures": "The apertures, for AstroImageJ.",
    "lightcurve": "The plot of screen 3.",
    "field": "The frame with its apertures.",
    "profile": "The target's seeing profile.",
    "fit": "The transit fit, as text and as a picture.",
    "log": "The night's log.",
}


@dataclass(frozen=True)
class Observer:
    """The same from night to night, and so remembered."""

    obscode: str = setting("", "Your AAVSO observer code.", label="AAVSO code")
    observer: str = setting("", "Your name, with initials first: A. B. Surname.", label="Your name")
    contact: str = setting("", "Address or e-mail for the Minor Planet Center.")
    mpc_code: str = setting("", "The observatory's three-character MPC code.", label="MPC code")
    observatory: str = setting("", "Short name for titles and file names, such as LCO-CTIO-1m.")
    telescope: str = setting("", "The telescope's design, such as reflector.", label="Design")
    diameter: float | None = setting(
        None, "The telescope's aperture.", unit="m", minimum=0.001, maximum=100
    )
    allow_sharing: bool = setting(False, "Let others download your curves from ALCDEF.")
    detector: str = setting("CCD", "The kind of camera.", choices=("CCD", "CMOS", "DSLR"))

    def checked_code(self) -> str:
        code = self.obscode.strip().upper()
        if not re.fullmatch(r"[A-Z0-9]{1,5}", code):
            raise InputError(
                f"An AAVSO code has up to 5 letters and digits; {excerpt(code)} does not."
            )
        return code


@dataclass(frozen=True)
class Observation:
    """Blank values are taken from the night or the table where they can be."""

    star: str = setting("", "The star's name, such as RR Lyr, WASP-135 or TIC 120916706.")
    planet: str = setting("", "The planet's name; blank for the star's with a b.")
    filter: str = setting("", "The filter, such as V, Rc, ip or clear.")
    exposure: float | None = setting(None, "Exposure time.", unit="s", minimum=1e-6, maximum=86400)
    binning: int | None = setting(None, "Pixels binned along each side.", minimum=1, maximum=64)
    notes: str = setting("", "Remarks for the receiver.")
    secondary_obscodes: str = setting("", "AAVSO codes of other observers.", label="Other codes")
    comp_name: str = setting("", "AUID or chart label of a single comparison.", label="Comparison")
    check: int | None = setting(
        None,
        "The check star's aperture, as 4 or C4.",
        label="Check aperture",
        minimum=1,
        aperture=True,
    )
    check_name: str = setting("", "AUID or chart label of the check star.", label="Check star")
    chart: str = setting("", "AAVSO chart ID, or the catalogue of the magnitudes.")
    star_names: tuple[str, ...] = setting(
        (),
        "Names of further targets to report, as T3=RR Lyr.",
        label="Other targets",
        flag="--star-name",
    )
    all_filters: bool = setting(True, "Report the night's other filters too.")
    transform: bool = setting(
        True, "Apply the instrument profile's colour terms to paired filters."
    )
    positions: int = setting(3, "How many positions to report, spread over the night.", minimum=1)
    designation: str = setting("", "433, 2014 AB12, C/2020 F3, or your own temporary name.")
    discovery: bool = setting(False, "Mark the first observation as a discovery.")
    catalogue: str = setting("", "The plate solution's star catalogue, such as Gaia3.")
    acknowledgement: str = setting(
        "",
        "The MPC's ACK line, such as NEOCP or NEO CANDIDATE; blank for the designation.",
        label="ACK line",
        flag="--ack",
    )
    toi: str = setting("", "The TOI number, such as 263.01.", label="TOI")
    goal: str = setting("", "What the observation was to settle, for TFOP's notes.")
    interpretation: str = setting("", "What you make of it; blank gives the verdict.")
    conditions: str = setting("", "The sky's conditions; blank gives what the frames show.")
    depth: float | None = setting(
        None, "Predicted transit depth.", unit="ppt", minimum=0.001, maximum=1000
    )
    ingress: float | None = setting(None, "Predicted ingress, whole or a fraction.", unit="BJD_TDB")
    egress: float | None = setting(None, "Predicted egress, whole or a fraction.", unit="BJD_TDB")
    pixel_scale: float | None = setting(
        None, "For want of a plate solution.", unit="arcsec/px", minimum=0.001, maximum=1000
    )
    accepted: tuple[str, ...] = setting(
        (), "Codes of the blockers that do not stop a submission. They are kept.", flag="--accept"
    )
    neighbours: bool = setting(
        False, "Look up the stars within 2.5' and measure them in every frame of the night."
    )


@dataclass(frozen=True)
class SaveAll:
    parts: tuple[str, ...] = setting((*PARTS,), "What Save All writes.", choices=(*PARTS,))
    subset: tuple[str, ...] = setting(
        (),
        "Columns of the data subset; blank for time, flux, error and regressors.",
        label="Subset columns",
    )
    pictures: str = setting("png", "Format of Save All's pictures.", choices=("png", "jpg"))
    suffixes: tuple[str, ...] = setting(
        (), "Other endings for the files' names, as measurements=data or field=chart."
    )
    leave_out: tuple[str, ...] = setting(
        (), "Columns to leave out of tables, such as Angle_* or *(IJ)*.", label="Leave out"
    )
    subset_extras: tuple[str, ...] = setting(
        SUBSET_EXTRAS,
        "What the subset has besides its values: headings, a # before them, row numbers.",
        label="Subset extras",
        choices=SUBSET_EXTRAS,
    )


@dataclass(frozen=True)
class ReportSettings:
    observer: Observer = Observer()
    observation: Observation = Observation()
    save_all: SaveAll = SaveAll()
    figure: FigureSettings = FigureSettings()


class MissingDetails(InputError):
    """A report lacks details that only the observer knows.

    `paths` are theirs in the settings. `wanted` has the flags of those that it could do without.
    """

    paths: tuple[str, ...] = ()
    wanted: tuple[str, ...] = ()


def blank_flags(section: Any, *names: str) -> list[str]:
    """Return the flags of those details that have not been given."""
    return [setting_at(type(section), n).flag_name for n in names if not getattr(section, n)]


def require(report: str, settings: ReportSettings, *paths: str, wanted: Sequence[str] = ()) -> None:
    """Refuse once, naming each of these dotted paths that is blank, and the `wanted` flags."""
    missing = {p: setting_at(ReportSettings, p) for p in paths if not get_path(settings, p)}
    if missing:
        named = ", ".join(f"{spec.label} ({spec.flag_name})" for spec in missing.values())
        also = f" Its receiver also asks for {', '.join(wanted)}." if wanted else ""
        error = MissingDetails(f"{report} needs: {named}.{also}")
        error.paths, error.wanted = tuple(missing), tuple(wanted)
        raise error
