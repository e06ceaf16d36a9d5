"""The engine's messages name flags. On a screen they name the field, and where it is."""

import functools
import re

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.schema import leaves

# Flags that no setting declares: the screen, the key there, and the words for it.
_BY_HAND = {
    "--target": ("setup", "target", "Target (screen 1)"),
    "--comp": ("setup", "comparisons", "Comparisons (screen 1)"),
    "--magnitude": ("curve", "stars", "a magnitude (# on a star of screen 3), as"),
    "--min-transparency": ("curve", "clipping", "x on screen 3"),
    "--segments": ("curve", "segments", "R in the Checks (8)"),
    "--drop-missing": ("setup", "drop_missing", "Forget (ctrl+p on screen 1)"),
    "--remeasure": ("setup", "reset", "Reset (ctrl+n on screen 1)"),
    "--mcmc": ("fit", "mcmc", "m on screen 4"),
    "--magnitudes": ("fit", "unit", "Unit: magnitudes"),
    "--flux": ("fit", "unit", "flux (screen 4)"),
    "--column-map": ("table", "roles", "the column map (e on screen 5)"),
    "--unit": ("fit", "unit", "the same field"),
}
# Those of a list or a dialog, which a finding cannot lead to.
_BY_KEY = {
    "--targets": "the list of targets",
    "--undo": "u in the logbook",
    "--detrend": "the regressors (d)",
    "--offsets": "Offsets (e)",
    "--keep-colours": "Keep colours",
    "--keep-spikes": "Keep spikes (e)",
    "--harmonics": "Harmonics (e)",
    "--prewhiten": "Prewhiten (e)",
    "--shortest": "Shortest (e)",
    "--longest": "Longest (e)",
}
# The key on a campaign's screen, and the words for it.
_FOR_A_CAMPAIGN = {
    "--period": ("fit.period", "the period (p)"),
    "--free-period": ("joint.free_period", "Free period (s)"),
    "--free-times": ("joint.free_times", "Free mid-times (s)"),
    "--depth-by-band": ("joint.depth_by_band", "Rp/R* by band (s)"),
    "--coords": ("coords", "RA and Dec (s)"),
    "--clip": ("clip", "Clip O-C (s)"),
    "--dilution": ("member", "Dilution (e)"),
    "--band": ("member", "Filter (e)"),
    "--mcmc": ("mcmc", "m"),
}
# A campaign has a field for what a command says in its column map.
_OF_TIME_SCALE = ("time-scale-assumed", "scale-unstated")
_FOR_A_TABLE = {"--coords": "RA and Dec (a on screen 5)", "--site": "Site (a on screen 5)"}


def in_screen_terms(message: Finding | InputError, screen: str, table: bool = False) -> str:
    """Return the text of a finding or an error, with fields in place of flags.

    `screen` settles a flag that two screens share. A `table` has no Setup.
    """
    own = _FOR_A_TABLE if table else {}
    if screen == "campaign":
        if isinstance(message, Finding) and _lacks_time_scale(message):
            return f"{message.evidence} Give Time scale (s)."
        own = {flag: words for flag, (_, words) in _FOR_A_CAMPAIGN.items()}
    fields = _fields(screen) | own
    return message.worded(lambda flag: fields.get(flag.split()[0], flag))


def log_in_screen_terms(line: str, screen: str) -> str:
    """Return a line of the night's log, which was worded for a command, with fields for flags.

    A quoted command keeps its flags.
    """
    fields = _fields(screen)
    return re.sub(
        r"`[^`]*`|(?<=[ (])--[a-z-]+(?![\w=]|\.\w)", lambda m: fields.get(m[0], m[0]), line
    )


@functools.cache
def _fields(screen: str) -> dict[str, str]:
    from nightcurve.engine.formats.settings import ReportSettings
    from nightcurve.engine.night.settings import NightSettings
    from nightcurve.engine.transit.settings import FitSettings

    homes = [("export", 7, ReportSettings), ("fit", 4, FitSettings), ("setup", 1, NightSettings)]
    fields = {
        flag: words.removesuffix(" (screen 1)" if screen == "setup" else "")
        for flag, (_, _, words) in _BY_HAND.items()
    }
    for name, number, cls in sorted(homes, key=lambda home: home[0] == screen):
        where = "" if name == screen else f" (screen {number})"
        for spec in (spec for _, spec in leaves(cls) if spec.flag is not None):
            if spec.flag_name == "--column-map":
                continue
            fields[spec.flag_name] = spec.label + where
            fields[f"--no-{spec.flag_name[2:]}"] = f"{spec.label}: no{where}"
    joint = {
        flag: words.replace("(s)", "(s on screen 4)")
        for flag, (_, words) in _FOR_A_CAMPAIGN.items()
    }
    return joint | _BY_KEY | fields | {"--accept": "A on the blocker, on screen 8"}


def _lacks_time_scale(found: Finding) -> bool:
    return found.code in _OF_TIME_SCALE and bool(found.settings)


def remedy_home(found: Finding, table: bool, campaign: bool) -> tuple[str, str] | None:
    """Return the screen and the key of the first of a finding's settings that has them."""
    if campaign and _lacks_time_scale(found):
        return "fit", "time_scale"
    for flag in found.settings:
        if campaign and flag in _FOR_A_CAMPAIGN:
            return "fit", _FOR_A_CAMPAIGN[flag][0]
        if home := home_of(flag, table):
            return home
    return None


def home_of(flag: str, table: bool) -> tuple[str, str] | None:
    """Return the screen that has a flag's setting, and the setting's key there."""
    from nightcurve.engine.formats.settings import ReportSettings
    from nightcurve.engine.night.settings import NightSettings
    from nightcurve.engine.transit.settings import FitSettings

    if table and flag in _FOR_A_TABLE:
        return "table", "astronomy"
    if flag in _BY_HAND:
        return None if table and _BY_HAND[flag][0] == "setup" else _BY_HAND[flag][:2]
    homes = {"setup": NightSettings, "fit": FitSettings, "export": ReportSettings}
    if table:
        del homes["setup"]
    for screen, cls in homes.items():
        for path, spec in leaves(cls):
            if spec.flag is not None and spec.flag_name == flag.replace("--no-", "--"):
                return screen, path
    return None
