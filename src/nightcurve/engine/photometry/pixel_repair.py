"""Mending single pixels that stand out of a star's image: hot pixels and cosmic rays."""

import numpy as np

LEAST_FWHM = 3.5  # px; in a sharper image a star's own peak stands out like that
_RING = 0.5  # px


def repair_pixels(
    stamps: np.ndarray, centres: np.ndarray, skies: np.ndarray, reach: float, gain: float
) -> None:
    """Replace, in place, the outlying pixels within `reach` of each centre.

    The model is the frame's mean radial profile, scaled to each star. A pixel is replaced if it is
    4.5 sigma from that, allowing 10% for the model, and if its four neighbours do not share the
    excess, as they would that of another star. Arrays are as in `soft_kernels`.
    """
    half, size = int(reach) + 2, stamps.shape[1]
    steps = np.arange(-half, half + 1)
    columns, rows = (
        (np.floor(centres[:, axis, None]).astype(int) + steps).clip(0, size - 1) for axis in (0, 1)
    )
    at = (np.arange(len(stamps))[:, None, None], rows[:, :, None], columns[:, None, :])
    distance = np.hypot(at[2] + 0.5 - centres[:, :1, None], at[1] + 0.5 - centres[:, 1:, None])
    net = stamps[at] - skies[:, :1, None]
    known = np.isfinite(net)
    net = np.where(known, net, 0.0)
    sky_variance = np.nan_to_num(skies[:, 4, None, None], nan=np.inf) ** 2 + 1e-30
    light = np.maximum((net * (distance < reach / 2)).sum(axis=(1, 2), keepdims=True), 0)
    rings, weight = (distance / _RING).astype(int).ravel(), light * known
    mean = np.bincount(rings, (weight * net).ravel()) / np.maximum(
        np.bincount(rings, (weight * light).ravel()), 1e-30
    )
    profile = np.interp(distance, (np.arange(len(mean)) + 0.5) * _RING, mean)
    good = known & (distance < reach)
    for _ in range(2):
        scale = (net * profile * good).sum(axis=(1, 2)) / (
            (profile**2 * good).sum(axis=(1, 2)) + 1e-30
        )
        model = scale[:, None, None] * profile
        sigma = np.sqrt(sky_variance + np.maximum(model, 0) / gain + (0.1 * model) ** 2)
        residual = (net - model) * known
        around = sum(np.roll(residual, step, axis) for step in (1, -1) for axis in (1, 2)) / 4
        sharp = np.abs(residual - around)
        outlying = (
            (np.abs(residual) > 4.5 * sigma)
            & (sharp > 3.5 * sigma)
            & (sharp > np.abs(residual) / 2)
        )
        outlying &= distance < reach
        good &= ~outlying
    stamps[at] -= (outlying * (residual - around)).astype(np.float32)
