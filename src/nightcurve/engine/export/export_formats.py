"""The formats that can be exported, and the details that each one reads."""

from dataclasses import dataclass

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
        "LaTeX table", "The fitted parameters, for a paper.", "parameters.tex", _NAMED, True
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
        _details("observatory observer", f"planet toi filter exposure {_NEB} notes"),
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
        _details("observer contact mpc_code", "designation filter all_filters notes"),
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


OF_TRANSITS = ("aavso-exoplanet", "exoclock", "etd", "tfop")
SUBMISSIONS = (*OF_TRANSITS, "aavso-extended", "mpc", "ades", "alcdef")
"""The formats that go to an outside body, and that a blocker therefore stops."""


USUAL_FORMAT = {"variable": "aavso-extended", "asteroid": "alcdef"}
"""The one that is offered first, by the kind of target."""
