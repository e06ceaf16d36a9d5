"""The lines of the Setup form."""

from dataclasses import replace

from nightcurve.engine.common.schema import Setting
from nightcurve.engine.night.settings import NightSettings, parse_star, with_target
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.tui.widgets.form import FormField, fields_of


def _position(star: Aperture) -> str:
    if star.placed:
        return f"{star.x:.1f},{star.y:.1f}"
    return str(star.coords)


def _target(settings: NightSettings) -> str:
    return _position(settings.targets[0]) if settings.targets else settings.target.name


def _comparisons(settings: NightSettings) -> str:
    return "; ".join(_position(star) for star in settings.apertures if star.role == "comparison")


def _with_comparisons(settings: NightSettings, text: str) -> NightSettings:
    """A star whose text is unchanged keeps its magnitude and its other settings."""
    known = {_position(star): star for star in settings.apertures if star.role == "comparison"}
    typed = [part.strip() for part in text.split(";") if part.strip()]
    stars = [known.get(part) or parse_star(part, "comparison") for part in typed]
    return replace(settings, apertures=(*settings.targets, *stars))


def _typed(name: str, help: str) -> Setting:
    return Setting(name, str, default="", help=help, label=name.title())


_TARGET = 'A FITS pixel X,Y, "RA DEC", or a name to look up. Or pick it on screen 2.'
_COMPARISONS = "X,Y or RA DEC of each, separated by semicolons. Chosen for you when blank."
_FIRST = (
    "frames.source",
    "target.coords",
    "instrument.site",
    "photometry.radii",
    "run.watch",
    "target.kind",
    "target.moving",
    "frames.stack",
)
_SECTIONS = {
    "Calibration": ("calibration",),
    "Photometry": ("photometry",),
    "Instrument": ("instrument", "layout"),
    "More about frames and stars": ("frames", "target"),
    "Plate solving": ("solve",),
    "Saving calibrated frames": ("save",),
    "Running": ("run",),
}

LINES: list[str | FormField] = [
    "# Night",
    _FIRST[0],
    FormField("target", _typed("target", _TARGET), _target, with_target),
    "target.name",
    _FIRST[1],
    FormField("comparisons", _typed("comparisons", _COMPARISONS), _comparisons, _with_comparisons),
    *_FIRST[2:],
]
for _heading, _sections in _SECTIONS.items():
    LINES.append(f"# {_heading}")
    LINES += [
        path
        for s in _sections
        for path in fields_of(NightSettings, s)
        if path not in (*_FIRST, "target.name", "target.solution")
    ]
