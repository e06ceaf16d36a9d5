"""The nearby-eclipsing-binary check: could a neighbour, blended in TESS, have made the dip?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.statistics import finite_median
from nightcurve.engine.lightcurve.table import Table, TableStar, flag_bits, number_columns, stars
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.sky.times import DAY

RADIUS_ARCSEC = 150.0
CLEARED_RATIO = 5
LIKELY_RATIO = 3

CLEARED = "Cleared"
LIKELY_CLEARED = "Likely cleared"
TOO_FAINT = "Cleared-too faint"
NOT_CLEARED = "***Not Cleared***"
FLUX_TOO_LOW = "***Not Cleared-flux too low***"

_BIN_DAYS = 180 / DAY
_OUTLIER_LIMIT = 5
_BAND_ALLOWANCE = 0.5  # mag by which a neighbour may be brighter in the TESS band
_LEAST_COUNTS_PER_PIXEL = 2
_ASSUMED_DURATION = 1 / 24


@dataclass(frozen=True, eq=False)
class CheckedStar:
    name: str
    is_target: bool
    separation: float  # arcsec
    angle: float  # degrees east of north; NaN without a plate solution
    delta_mag: float
    rms: float  # ppt, in 3-minute bins
    required_depth: float  # ppt
    disposition: str
    time: np.ndarray  # of the bins
    flux: np.ndarray
    radius: float = math.nan  # px
    dip: float = math.nan  # ppt: the deepest that lasts half of the predicted duration
    saturated: float = 0.0  # as a share of the frames

    @property
    def number(self) -> int:
        return int(self.name[1:])

    @property
    def in_doubt(self) -> bool:
        return self.disposition in (NOT_CLEARED, FLUX_TOO_LOW) and not self.is_target

    @property
    def dips(self) -> bool:
        """Whether it shows half of the eclipse that it would need, clear of its noise."""
        return self.dip >= max(self.required_depth / 2, 1.5 * self.rms)

    @property
    def ratio(self) -> float:
        return self.required_depth / self.rms if self.rms > 0 else math.nan


def required_depth(depth: float, delta_mag: float | np.ndarray) -> np.ndarray:
    """Return how deep an eclipse a neighbour needs in order to take `depth` from the blend."""
    return depth * 10 ** (0.4 * (np.asarray(delta_mag) - _BAND_ALLOWANCE))


def check_neighbours(
    table: Table,
    time: np.ndarray,
    target: int,
    depth: float,
    window: tuple[float, float] | None = None,
    pixel_scale: float | None = None,
) -> list[CheckedStar]:
    """Return the target and each measured star within 2.5' of it.

    `depth` is the predicted one, in ppt.

    `window` is the predicted ingress and egress. A pixel scale stands in for sky positions.
    """
    table = _finite_numbers(table)
    measured = [star for star in stars(table) if f"rel_flux_{star.name}" in table]
    centre = next((star for star in measured if star.number == target), None)
    if centre is None:
        raise InputError("The NEB check needs a table with each star's Source-Sky and rel_flux.")
    kind = "weighted" if f"weighted_flux_{centre.name}" in table else "rel"
    order = np.argsort(time)
    checked = []
    for star in measured:
        distance, angle = _offset(table, centre, star, pixel_scale)
        if not distance <= RADIUS_ARCSEC:
            continue
        counts = table[f"Source-Sky_{star.name}"]
        with np.errstate(all="ignore"):
            share = finite_median(counts / table[f"Source-Sky_{centre.name}"])
        delta_mag = -2.5 * math.log10(share) if share > 1e-6 else 15.0
        needed = depth if star is centre else float(required_depth(depth, delta_mag))
        bins = _binned(time[order], table[f"{kind}_flux_{star.name}"][order])
        flux, rms = _scatter(*bins, window)
        dip = _deepest_dip(bins[0], flux, window)
        radius = finite_median(table.get("Source_Radius", np.empty(0)))
        area = math.pi * np.nan_to_num(radius, nan=1) ** 2
        verdict = _disposition(finite_median(counts) / max(area, 1e-6), needed, rms, dip)
        details = (distance, angle, delta_mag, rms, needed, verdict, bins[0], flux, radius, dip)
        flags = flag_bits(table.get(f"Flags_{star.name}", np.zeros(1)))
        saturated = float(np.mean(flags & int(Flag.SATURATED) > 0))
        checked.append(CheckedStar(star.name, star is centre, *details, saturated))
    return checked


def at_best_radii(checks: Sequence[list[CheckedStar]]) -> list[CheckedStar]:
    """Return each star's most telling result, from a check at each radius, the target's first.

    That is where the eclipse that it needs stands highest above its scatter. A star that dips in
    the target's own radius keeps that, unless a smaller one shows the dip to be stray light.
    """

    def merit(star: CheckedStar) -> tuple[bool, float]:
        return star.disposition != FLUX_TOO_LOW, float(np.nan_to_num(star.ratio))

    best = []
    for star in checks[0]:
        tried = [other for check in checks for other in check if other.number == star.number]
        tried = [other for other in tried if not (star.dips and other.radius > star.radius)]
        best.append(star if star.is_target else max(tried, key=merit))
    return sorted(best, key=lambda star: star.separation)


def share_off_frame(shape: tuple[int, ...], xy: tuple[float, float], scale: float) -> float:
    """Return the share of the check's circle about a pixel that a frame [y, x] does not hold.

    `scale` is in arcsec per pixel.
    """
    radius, steps = RADIUS_ARCSEC / scale, (np.arange(1000) + 0.5) / 500 - 1
    x, reach = xy[0] + radius * steps, radius * np.sqrt(1 - steps**2)
    held = np.ptp(np.clip([xy[1] - reach, xy[1] + reach], -0.5, shape[0] - 0.5), axis=0)
    return float(1 - held[(x > -0.5) & (x < shape[1] - 0.5)].sum() / (2 * reach.sum()))


def sky_scale(table: Table) -> float | None:
    """Return the arcseconds in a pixel, from stars that have both kinds of position."""
    table = _finite_numbers(table)
    found = stars(table)
    scales = [
        _offset(table, found[0], star, 1.0, on_sky=True)[0] / pixels
        for star in found[1:20]
        if (pixels := _offset(table, found[0], star, 1.0, on_sky=False)[0]) > 5
    ]
    return scale if (scale := finite_median(np.array(scales))) > 0 else None


def _finite_numbers(table: Table) -> Table:
    return {n: np.where(np.isinf(table[n]), np.nan, table[n]) for n in number_columns(table)}


def _offset(
    table: Table,
    centre: TableStar,
    star: TableStar,
    scale: float | None,
    on_sky: bool | None = None,
) -> tuple[float, float]:
    """Return the separation in arcseconds and the position angle, taking the field to be flat."""

    def step(stem: str) -> np.ndarray:
        here, there = (table.get(f"{stem}_{s.name}", np.full(1, np.nan)) for s in (centre, star))
        return there - here

    dec = math.radians(finite_median(table.get(f"DEC_{centre.name}", np.empty(0))))
    east = finite_median((step("RA") + 12) % 24 - 12) * 15 * math.cos(dec)
    north = finite_median(step("DEC"))
    if on_sky or (on_sky is None and math.isfinite(dec)):
        return math.hypot(east, north) * 3600, math.degrees(math.atan2(east, north)) % 360
    if scale is None:
        raise InputError(
            "The NEB check needs sky positions or a pixel scale.", "Give {}.", ("--pixel-scale",)
        )
    return finite_median(np.hypot(step("X(FITS)"), step("Y(FITS)"))) * scale, math.nan


def _binned(time: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(time) & np.isfinite(flux)
    time, flux = time[known], flux[known]
    spacing = finite_median(np.diff(time))
    size = max(1, int(_BIN_DAYS / spacing + 1e-3)) if spacing > 0 else 1
    whole = len(time) // size * size
    return time[:whole].reshape(-1, size).mean(1), flux[:whole].reshape(-1, size).mean(1)


def _scatter(
    time: np.ndarray, flux: np.ndarray, window: tuple[float, float] | None
) -> tuple[np.ndarray, float]:
    """Return the flux over its mean outside the predicted transit, and its whole RMS about 1."""
    if len(flux) < 5 or not flux.mean() > 0:
        return flux * np.nan, math.nan
    outside = (time < window[0]) | (time > window[1]) if window else np.ones(len(time), bool)
    if outside.sum() < 3 or not flux[outside].mean() > 0:
        outside[:] = True
    deviation = np.abs(flux / flux[outside].mean() - 1)
    kept = deviation <= _OUTLIER_LIMIT * np.sqrt(np.mean(deviation**2))
    flux = flux / flux[outside & kept if (outside & kept).any() else outside].mean()
    return flux, 1000 * float(np.sqrt(np.mean((flux[kept] - 1) ** 2)))


def _deepest_dip(time: np.ndarray, flux: np.ndarray, window: tuple[float, float] | None) -> float:
    """Return the lowest running median, over half the predicted duration, anywhere in the run."""
    if len(flux) < 5 or np.isnan(flux).any():
        return math.nan
    duration = window[1] - window[0] if window else _ASSUMED_DURATION
    width = int(
        np.clip(duration / 2 / max(finite_median(np.diff(time)), 1e-9), 3, len(flux) // 2 + 1)
    )
    medians = np.median(np.lib.stride_tricks.sliding_window_view(flux, width), axis=1)
    return 1000 * float(1 - medians.min())


def _disposition(counts_per_pixel: float, needed: float, rms: float, dip: float) -> str:
    if not counts_per_pixel >= _LEAST_COUNTS_PER_PIXEL or math.isnan(rms):
        return FLUX_TOO_LOW
    if needed >= 1000:
        return TOO_FAINT
    # Scatter alone would clear a brief eclipse in a long run, and clipping may even remove it.
    if dip >= needed / 2 or needed < LIKELY_RATIO * rms:
        return NOT_CLEARED
    return CLEARED if needed >= CLEARED_RATIO * rms else LIKELY_CLEARED
