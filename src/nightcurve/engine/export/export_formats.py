"""The formats that can be exported, and the details that each one reads."""

from dataclasses import dataclass
from pathlib import Path

from nightcurve.engine.common.errors import InputError


@dataclass(frozen=True)
class Format:
    title: str
    summary: str
    ending: str  # of the file's name; blank for a folder of files
    details: tuple[str, ...] = ()  # paths in ReportSettings
    plotted: bool = False  # shows the plot, so a table's .plotcfg applies


def _details(observer: str = "", observation: str = "", save_all: str = "") -> tuple[str, ...]:
    sections = {"observer": observer, "observation": observation, "save_all": save_all}
    return tuple(f"{key}.{name}" for key, names in sections.items() for name in names.split())


_ASTROMETRY = _details(
    "mpc_code observer contact telescope diameter detector",
    "designation positions discovery filter catalogue acknowledgement notes",
)
_TRANSIT = _details(observation="planet filter exposure notes")
_NEB = "depth ingress egress pixel_scale neighbours"
_FIGURE = ("style", "width", "height", "font", "font_size", "title", "legend")
_TITLED = (*_details(observation="planet"), *(f"figure.{name}" for name in _FIGURE))
_NAMED = (*_details(observation="planet"), "figure.title")

FORMATS = {
    "all": Format(
        "Save All",
        "The table, plot settings, apertures, pictures, fit and log, into a folder.",
        "",
        _details(save_all="parts subset subset_extras pictures suffixes leave_out"),
        plotted=True,
    ),
    "png": Format("Plot as PNG", "The plot of screen 3.", "lightcurve.png", _TITLED, True),
    "pdf": Format(
        "Plot as PDF", "The plot of screen 3, for print.", "lightcurve.pdf", _TITLED, True
    ),
    "jpeg": Format("Plot as JPEG", "The plot of screen 3.", "lightcurve.jpg", _TITLED, True),
    "svg": Format("Plot as SVG", "The plot of screen 3, to edit.", "lightcurve.svg", _TITLED, True),
    "summary": Format(
        "Summary page",
        "One page for a colleague: field, curve, conditions, noise, result, findings.",
        "summary.pdf",
        (*_details("observer observatory"), *_NAMED),
        True,
    ),
    "latex": Format(
        "LaTeX tables",
        "The parameters, the mid-times and the observing log.",
        "parameters.tex",
        _NAMED,
        True,
    ),
    "figure-data": Format(
        "Figure's data",
        "Each fitted point with its model and residual, as CSV.",
        "figure.csv",
        plotted=True,
    ),
    "paper": Format(
        "For a paper",
        "The journal figure, its data, LaTeX tables, the summary; O-C if times are free.",
        "",
        tuple(path for path in _TITLED if path != "figure.style"),  # it is always the journal's
        True,
    ),
    "juliet": Format(
        "juliet", "The curves and the priors, into a folder that juliet loads.", "", plotted=True
    ),
    "aavso-exoplanet": Format(
        "AAVSO Exoplanet",
        "BJD_TDB and normalised flux, not detrended, with the regressors.",
        "aavso-exoplanet.txt",
        _details(
            "obscode detector", "star planet filter exposure binning secondary_obscodes notes"
        ),
    ),
    "aavso-extended": Format(
        "AAVSO Extended",
        "Magnitudes of every target in every filter, against JD_UTC.",
        "aavso-extended.txt",
        _details(
            "obscode detector",
            "star filter chart comp_name check check_name star_names all_filters transform notes",
        ),
    ),
    "exoclock": Format(
        "ExoClock", "JD_UTC at the start of each exposure, and flux.", "exoclock.txt", _TRANSIT
    ),
    "etd": Format("ETD", "Geocentric JD_UTC at mid-exposure, and flux.", "etd.txt", _TRANSIT),
    "tfop": Format(
        "TFOP SG1 package",
        "Every deliverable under its TFOP name, with the NEB check, into a folder.",
        "",
        _details(
            "observatory observer",
            f"planet toi filter exposure {_NEB} goal interpretation conditions notes",
        ),
        plotted=True,
    ),
    "neb": Format(
        "NEB check",
        "Whether a star within 2.5' could be the eclipsing source: a table and plots.",
        "",
        _details(observation=f"planet {_NEB}"),
    ),
    "mpc": Format("MPC 80-column", "A few good positions of the target.", "mpc.txt", _ASTROMETRY),
    "ades": Format("MPC ADES", "A few good positions of the target.", "ades.psv", _ASTROMETRY),
    "alcdef": Format(
        "ALCDEF",
        "An asteroid's magnitudes against JD_UTC, for the light-curve database.",
        "alcdef.txt",
        _details("observer contact mpc_code allow_sharing", "designation filter all_filters notes"),
    ),
    "fold": Format(
        "Folded curve",
        "The points folded on their period, as a figure and a table, into a folder.",
        "",
        ("figure.title",),
    ),
    "aij": Format(
        "AstroImageJ table",
        "Every column, with tabs; with commas if named .csv, or as FITS if named .fits.",
        "measurements.tbl",
    ),
    "csv": Format("CSV", "Every column, for a spreadsheet or pandas.", "table.csv"),
    "ecsv": Format("ECSV", "Every column with its type, for astropy.", "table.ecsv"),
}


def find_format(name: str) -> Format:
    if name not in FORMATS:
        raise InputError(f"There is no format {name!r}. Choose from {', '.join(FORMATS)}.")
    return FORMATS[name]


FIGURES = ("png", "pdf", "jpeg", "svg")
OF_RESULTS = (*FIGURES, "summary", "latex", "figure-data", "paper", "juliet")
"""The formats that any result can have, be it of one night or of many."""

OF_TRANSITS = ("aavso-exoplanet", "exoclock", "etd", "tfop")
SUBMISSIONS = (*OF_TRANSITS, "aavso-extended", "mpc", "ades", "alcdef")
"""The formats that go to an outside body, and that a blocker therefore stops."""


_OF_PLANETS = (*OF_TRANSITS, "neb", "latex", "figure-data", "paper", "juliet")
_OF_ASTEROIDS = ("mpc", "ades", "alcdef")
_UNSUITED = {
    "planet": (*_OF_ASTEROIDS, "fold"),
    "variable": (*_OF_PLANETS, *_OF_ASTEROIDS),
    "asteroid": (*_OF_PLANETS, "aavso-extended"),
}


def offered_formats(kind: str) -> list[str]:
    """Return the formats that suit a kind of target, or all if it is unknown.

    One stands for `FIGURES`.
    """
    return [name for name in FORMATS if name not in (*_UNSUITED.get(kind, ()), *FIGURES[1:])]


def figure_format(destination: str) -> str:
    """Return the one of `FIGURES` that a file's name asks for, or else the first."""
    ending = Path(destination).suffix.lower().removeprefix(".").replace("jpg", "jpeg")
    return ending if ending in FIGURES else FIGURES[0]


USUAL_FORMAT = {"planet": "aavso-exoplanet", "variable": "aavso-extended", "asteroid": "alcdef"}
"""The one that is offered first, by the kind of target."""


_OF_ANY = _details(
    "obscode observer contact mpc_code observatory telescope diameter detector",
    "star planet filter exposure binning notes designation toi depth ingress egress accepted",
)
_SHARED = {
    "figure.title": tuple(name for name, kind in FORMATS.items() if kind.plotted or name == "neb"),
    "figure.font": ("summary",),
    "figure.style": ("paper",),
    "save_all": ("tfop", "neb"),
    "save_all.leave_out": ("aij", "csv", "ecsv"),
    "observation.pixel_scale": ("all", "summary"),
    **dict.fromkeys(FORMATS["aavso-extended"].details, ("alcdef",)),
}


def bears_on(path: str, name: str) -> bool:
    """Return whether a detail may change a format's files. Who observed what always may."""
    shared = (*_SHARED.get(path, ()), *_SHARED.get(path.partition(".")[0], ()))
    return path in (*_OF_ANY, *FORMATS[name].details) or name in shared
