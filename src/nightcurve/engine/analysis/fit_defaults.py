"""What a command or a script starts its fit from."""

from dataclasses import replace

from nightcurve.engine.analysis.analysis import Analysis
from nightcurve.engine.common.findings import Finding, FindingKind
from nightcurve.engine.formats.aij.plotcfg import config_for
from nightcurve.engine.transit.settings import FitSettings

SETTINGS_DECLARED = FindingKind(
    "settings-declared",
    "note",
    "The period or the regressors were taken from the file.",
    "To change that, give {}, or set {} to none.",
    ("--period", "--detrend"),
)


def command_settings(saved: FitSettings, period: float | None) -> FitSettings:
    """What a command starts from before its flags are laid on.

    With a period, the defaults, and of the saved settings only what cannot move the fit. Without
    one, the saved fit.
    """
    if period is None:
        return saved
    star = replace(saved.star, band=None)
    if saved.period is None or abs(saved.period - period) > 1e-6:
        return FitSettings(period=period, star=star)
    return FitSettings(
        period=period,
        period_error=saved.period_error,
        epoch=saved.epoch,
        epoch_error=saved.epoch_error,
        star=star,
    )


def with_declared(
    analysis: Analysis, settings: FitSettings, detrend: tuple[str, ...]
) -> tuple[FitSettings, list[Finding]]:
    """The settings with these regressors, and with what a table declares where nothing was given.

    The regressor `none` stands for no detrending.
    """
    declared, state, taken = analysis.declared, analysis.state, []
    if not (analysis.night or settings.period or declared.period):
        config = config_for(analysis.path, state.table, state.time_column)
        declared = config.fit if config else declared
    if settings.period is None and declared.period:
        settings = replace(settings, period=declared.period)
        taken.append(f"a period of {declared.period:.8g} d")
    if detrend:
        named = tuple(name for name in detrend if name.lower() != "none")
        settings = replace(settings, detrend=named, coefficients=())
    elif declared.detrend and not settings.detrend:
        settings = replace(settings, detrend=declared.detrend)
        taken.append(f"the regressors {', '.join(declared.detrend)}")
    return settings, [
        SETTINGS_DECLARED(f"The file declares {' and '.join(taken)}.")
    ] if taken else []
