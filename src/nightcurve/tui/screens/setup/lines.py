"""The lines of the Setup form."""

from dataclasses import replace

from nightcurve.engine.common.schema import Setting
from nightcurve.engine.night.settings import (
    MAIN_SETTINGS,
    SETTING_GROUPS,
    NightSettings,
    parse_star,
    with_target,
)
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


_TARGET = 'A FITS pixel X,Y, "RA DEC", a name or an asteroid number. Or pick it on screen 2.'
_COMPARISONS = "X,Y or RA DEC of each, separated by semicolons. Chosen for you when blank."
LINES: list[str | FormField] = [
    "# Night",
    MAIN_SETTINGS[0],
    FormField("target", _typed("target", _TARGET), _target, with_target),
    *MAIN_SETTINGS[1:3],
    FormField("comparisons", _typed("comparisons", _COMPARISONS), _comparisons, _with_comparisons),
    *MAIN_SETTINGS[3:],
]
for _heading, _sections in SETTING_GROUPS.items():
    LINES.append(f"+ {_heading}")
    LINES += [
        path
        for section in _sections
        for path in fields_of(NightSettings, section)
        if path not in (*MAIN_SETTINGS, "target.solution", "target.may_fade")
    ]
