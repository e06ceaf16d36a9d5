"""The converter set to what is open: its target, its site and its date."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.frames.frame_info import read_info
from nightcurve.engine.frames.listing import find_frames
from nightcurve.engine.frames.reader import read_header
from nightcurve.engine.lightcurve.table_coordinates import table_position, table_site
from nightcurve.engine.lightcurve.time_columns import utc_times
from nightcurve.engine.night.settings import NightSettings
from nightcurve.engine.sky.converter import Converter
from nightcurve.engine.sky.positions import Coords, precise
from nightcurve.engine.sky.sites import own_observatories
from nightcurve.engine.sky.target import Target
from nightcurve.engine.sky.times import now

if TYPE_CHECKING:
    from nightcurve.engine.analysis.analysis import Analysis

POINTING = "where the header says that the telescope pointed"


def converter_for(settings: NightSettings, analysis: "Analysis | None") -> Converter:
    """What is not known falls back on now, and on the observatory that was saved last."""
    converter = _from_results(analysis) if analysis else _from_frames(settings)
    if converter.site is None and (own := own_observatories()):
        return replace(converter, site=own[-1])
    return converter


def _at(coords: Coords | None, source: str = "") -> Target:
    return Target(coords=precise(coords) if coords else "", source=source)


def _from_frames(settings: NightSettings) -> Converter:
    typed = (settings.target.position, *(star.coords for star in settings.targets))
    coords = next(filter(None, typed), None)
    for path in find_frames(settings.frames.source)[:20] if settings.frames.source else []:
        with suppress(InputError):
            info = read_info(read_header(path, settings.layout), settings.instrument, coords)
            if info.kind == "light" and info.jd_utc:
                target = _at(coords) if coords else _at(info.pointing, POINTING)
                return Converter(target=target, site=info.site).at(info.jd_utc)
    return Converter(target=_at(coords))


def _from_results(analysis: "Analysis") -> Converter:
    table, night, fit = analysis.state.table, analysis.night, analysis.state.choices.fit
    coords = (night and night.coords()) or table_position(table)
    target = night.planet() if night else Target()
    if not target.coords:
        target = _at(coords)
    if not target.period:
        target = replace(target, period=fit.period, epoch=fit.epoch)
    converter = Converter(now(), target, (night and night.site()) or table_site(table))
    with suppress(InputError):
        times = utc_times(table, coords)
        if np.isfinite(times).any():
            return converter.at(float(np.nanmedian(times)))
    return converter
