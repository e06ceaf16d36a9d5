"""What a night's measurements show of single frames: stray light, blemishes and motion."""

import math
import warnings

import numpy as np

from nightcurve.engine.common.statistics import (
    finite,
    finite_median,
    robust_sigma,
    robust_step_scatter,
    running_median,
)

_WINDOW = 15  # rows
_FEWEST_ROWS = 7


def stray_light(sums: np.ndarray, exposure: np.ndarray) -> dict[int, str]:
    """Why each row that stray light has ruined is ruined. `sums` is `SUM[row, star]`.

    Its sky is brighter than in the frames around it, and far more uneven from star to star. A sky
    that is only brighter, as under a moonlit cloud, does no harm that the errors do not show.
    """
    sky = sums["sky"]
    if len(sky) < _FEWEST_ROWS or sky.shape[1] < 2:
        return {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        level = np.nan_to_num(np.nanmedian(sky, axis=1))
        uneven = np.nan_to_num(np.nanstd(sky - np.nanmedian(sky - level[:, None], axis=0), axis=1))
        pixel_noise = np.nanmedian(np.nanmin(sums["error"] / np.sqrt(sums["area"]), axis=1))
    width = min(_WINDOW, (len(sky) - 1) | 1)
    usual_level, usual_uneven = running_median(level, width), running_median(uneven, width)
    same_exposure = np.nan_to_num(exposure) <= 1.2 * running_median(np.nan_to_num(exposure), width)
    # Vignetting makes any bright sky uneven in proportion.
    expected = np.maximum(usual_uneven, np.nanmedian(np.nanstd(sky, axis=1))) * np.maximum(
        level / np.maximum(usual_level, 1e-30), 1
    )
    lit = np.nanmax(sky, axis=1, initial=-np.inf) > usual_level + 10 * pixel_noise
    ruined = lit & same_exposure & (uneven > 4 * expected) & (uneven > 5 * pixel_noise)
    return {
        row: f"stray light: its sky differs by {uneven[row]:.3g} ADU from star to star, against "
        f"{usual_uneven[row]:.2g} in the frames around it"
        for row in np.flatnonzero(ruined).tolist()
    }


def blemished(
    stars: np.ndarray, inner: np.ndarray, outer: np.ndarray, star: int, others: list[int]
) -> np.ndarray:
    """The rows in which a star's light is laid out unlike its own and the other stars'.

    `stars` is `STAR[row, star]`; `inner` and `outer` are `SUM` at a small and a larger radius. A
    cosmic ray, a hot or dead pixel, a trail or a lost core changes the ratio of those sums, or the
    star's width. A transit or an eclipse does not.
    """
    odd = np.zeros(len(outer), bool)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        error = np.abs(outer["error"][:, star] / outer["net"][:, star])
        weights = np.minimum(np.nanmedian(error) / error, 1)
        shapes = (
            (inner["net"] / outer["net"], 0.007),
            (stars["x_width"], 0.015),
            (stars["y_width"], 0.015),
        )
        for values, least in shapes:
            shape = np.log(values) - np.nanmedian(np.log(values), axis=0)
            own = shape[:, star] - np.nanmedian(shape[:, others], axis=1)
            scaled = (own - np.nanmedian(own)) * weights
            if (known := finite(scaled)).size >= _FEWEST_ROWS:
                # A blemish that stays for many rows widens their spread, but not their steps.
                noise = min(robust_sigma(known), 1.3 * robust_step_scatter(known))
                odd |= np.abs(scaled) > max(6 * noise, least)
                lasting = np.convolve(
                    np.nan_to_num(scaled).clip(-4 * noise, 4 * noise), np.ones(7) / 7, "same"
                )
                odd |= np.abs(lasting) > max(2 * noise, least)
        return odd & (outer["flags"][:, star] == 0) & (error < 0.1)


def concentration(inner: np.ndarray, outer: np.ndarray, star: int, others: list[int]) -> float:
    """The share of a star's light within the inner radius, over that of the other stars."""
    with np.errstate(all="ignore"):
        shares = np.nansum(inner["net"], axis=0) / np.nansum(outer["net"], axis=0)
        return float(shares[star] / finite_median(shares[others]))


def wandering(offsets: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """How far each star's centroid strays from where the field puts it, in pixels.

    `offsets` are complex [row, star], and `centred` tells where they were measured. The motion is
    taken between the first rows and the last, so that a neighbour's passing pull is none.
    """
    reach = np.zeros(offsets.shape[1])
    for star, (track, known) in enumerate(zip(offsets.T, centred.T, strict=True)):
        rows = np.flatnonzero(known)
        if third := len(rows) // 3:
            early, late = (track[part] for part in (rows[:third], rows[-third:]))
            move = math.hypot(
                *(np.median(f(late)) - np.median(f(early)) for f in (np.real, np.imag))
            )
            reach[star] = move * np.ptp(rows) / (np.median(rows[-third:]) - np.median(rows[:third]))
    return reach
