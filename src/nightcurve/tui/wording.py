"""The engine's messages name flags. On a screen they name the field, and where it is."""

import functools
import re

from nightcurve.engine.common.findings import Finding
from nightcurve.engine.common.schema import leaves

# A quoted command is left alone; a flag in brackets only repeats what its sentence says.
_FLAG = re.compile(r'`[^`]*`| \(--[a-z][^()]*\)|(?<!\S)(--[a-z][a-z-]*)(?: "RA DEC")?')
# Flags that no setting declares: the screen, the key there, and the words for it.
_BY_HAND = {
    "--target": ("setup", "target", "Target (screen 1)"),
    "--comp": ("setup", "comparisons", "Comparisons (screen 1)"),
    "--magnitude": ("curve", "stars", "a magnitude (screen 3), as"),
    "--min-transparency": ("curve", "clipping", "C on screen 3"),
    "--drop-missing": ("setup", "drop_missing", "Forget (ctrl+p on screen 1)"),
    "--remeasure": ("setup", "reset", "Reset (ctrl+n on screen 1)"),
    "--mcmc": ("fit", "mcmc", "m on screen 4"),
    "--magnitudes": ("fit", "unit", "Unit: magnitudes"),
    "--flux": ("fit", "unit", "flux (screen 4)"),
}
# Those of a list or a dialog, which a finding cannot lead to.
_BY_KEY = {"--detrend": "the regressors (d)", "--offsets": "Offsets (e)"}
_FOR_A_CAMPAIGN = {
    "--period": "the period (p)",
    "--free-period": "Free period (s)",
    "--free-times": "Free mid-times (s)",
    "--depth-by-band": "Rp/R* by band (s)",
    "--coords": "RA and Dec (s)",
    "--clip": "Clip O-C (s)",
    "--dilution": "Dilution (enter)",
    "--band": "Filter (enter)",
    "--mcmc": "m",
}
_FOR_A_TABLE = {"--coords": "RA and Dec (a on screen 5)", "--site": "Site (a on screen 5)"}


def in_screen_terms(message: str | Finding, screen: str, table: bool = False) -> str:
    """A finding, or an error's text, with fields in place of flags.

    `screen` settles a flag that two screens share. A `table` has no Setup.
    """

    def field_of(flag: str) -> str:
        own = _FOR_A_CAMPAIGN if screen == "campaign" else _FOR_A_TABLE if table else {}
        return (_fields(screen) | own).get(flag, flag)

    def reworded(found: re.Match[str]) -> str:
        if found[0].startswith(" ("):
            return ""
        return field_of(found[1]) if found[1] and field_of(found[1]) != found[1] else found[0]

    return (
        message.worded(field_of) if isinstance(message, Finding) else _FLAG.sub(reworded, message)
    )


@functools.cache
def _fields(screen: str) -> dict[str, str]:
    from nightcurve.engine.formats.settings import ReportSettings
    from nightcurve.engine.night.settings import NightSettings
    from nightcurve.engine.transit.settings import FitSettings

    homes = [("export", 7, ReportSettings), ("fit", 4, FitSettings), ("setup", 1, NightSettings)]
    fields = _BY_KEY | {flag: words for flag, (_, _, words) in _BY_HAND.items()}
    for name, number, cls in sorted(homes, key=lambda home: home[0] == screen):
        where = "" if name == screen else f" (screen {number})"
        flagged = (spec for _, spec in leaves(cls) if spec.flag is not None)
        fields |= {spec.flag_name: spec.label + where for spec in flagged}
    return fields


def home_of(flag: str, table: bool) -> tuple[str, str] | None:
    """The screen that has a flag's setting, and the setting's key there."""
    from nightcurve.engine.formats.settings import ReportSettings
    from nightcurve.engine.night.settings import NightSettings
    from nightcurve.engine.transit.settings import FitSettings

    if table and flag in _FOR_A_TABLE:
        return "table", "astronomy"
    if flag in _BY_HAND:
        return None if table and _BY_HAND[flag][0] == "setup" else _BY_HAND[flag][:2]
    homes = {"setup": NightSettings, "fit": FitSettings, "export": ReportSettings}
    for screen, cls in list(homes.items())[table:]:
        for path, spec in leaves(cls):
            if spec.flag is not None and spec.flag_name == flag:
                return screen, path
    return None
