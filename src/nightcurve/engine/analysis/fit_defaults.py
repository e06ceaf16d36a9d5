"""What a command or a script starts its fit from."""

from dataclasses import replace

from nightcurve.engine.transit.settings import FitSettings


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
