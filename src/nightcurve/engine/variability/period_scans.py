"""How well each of a regular grid of frequencies folds a light curve: by harmonics, or in bins.

Both give the share of the variance that the fold explains. The frequencies are whole multiples,
`indices`, of a `step` in cycles a day.
"""

import numpy as np

from nightcurve.engine.variability.fourier import without_offsets
from nightcurve.engine.variability.magnitude_series import MagnitudeSeries

_CHUNK = 20_000
_MOST_GROUP_SUMS = 4_000_000  # groups times frequencies


def fourier_scan(
    series: MagnitudeSeries, step: float, indices: np.ndarray, harmonics: int
) -> np.ndarray:
    """By least squares with an offset for each group (Harris et al. 1989).

    Every sum in the normal equations is a term of one FFT of the points, laid on a fine grid of
    times (Palmer 2009, ApJ 695, 496). With very many groups, their means are taken off first.
    """
    from scipy import fft

    weights, top = series.weights**2, harmonics * int(indices[-1])
    values = without_offsets(series.magnitude[:, None], series.weights, series.group)[:, 0]
    size = fft.next_fast_len(12 * top + 2, real=True)
    cells = np.rint(series.time * step * size).astype(np.int64) % size

    def sums(of: np.ndarray, last: int) -> np.ndarray:
        return fft.rfft(np.bincount(cells, of, size))[: last + 1].conj()

    window, signal = sums(weights, 2 * top), sums(weights * values, top)
    count = int(series.group.max()) + 1
    members = (
        [series.group == at for at in range(count)]
        if count * len(indices) <= _MOST_GROUP_SUMS
        else [series.group >= 0]
    )
    groups = [sums(weights * own, top) / np.sqrt(weights @ own) for own in members]
    orders, power = np.arange(1, harmonics + 1), []
    for part in np.array_split(indices, len(indices) // _CHUNK + 1):
        plus = window[part[:, None, None] * (orders[:, None] + orders)]
        lags = orders[:, None] - orders
        minus = window[part[:, None, None] * np.abs(lags)]
        mixed = plus.imag - np.sign(lags) * minus.imag  # cosine by sine
        curvature = 0.5 * np.block(
            [[minus.real + plus.real, mixed], [mixed.swapaxes(1, 2), minus.real - plus.real]]
        )
        for group in groups:
            mean = _terms(group, part, orders)
            curvature -= mean[:, :, None] * mean[:, None, :]
        curvature += np.eye(2 * harmonics) * 1e-6 * weights.sum()
        gradient = _terms(signal, part, orders)
        power.append(
            (gradient * np.linalg.solve(curvature, gradient[..., None])[..., 0]).sum(axis=1)
        )
    return np.clip(np.concatenate(power) / max(weights @ values**2, 1e-300), 0, 1)


def _terms(spectrum: np.ndarray, indices: np.ndarray, orders: np.ndarray) -> np.ndarray:
    picked = spectrum[indices[:, None] * orders]
    return np.hstack([picked.real, picked.imag])


def pdm_scan(series: MagnitudeSeries, step: float, indices: np.ndarray) -> np.ndarray:
    """1 - theta of phase dispersion minimisation (Stellingwerf 1978, ApJ 224, 953).

    The bins are in two covers, half a bin apart. Each group's mean is taken off first.
    """
    weights = series.weights**2
    values = without_offsets(series.magnitude[:, None], series.weights, series.group)[:, 0]
    count, total = len(values), weights @ values**2
    halves, power = 2 * int(np.clip(count // 12, 5, 20)), []
    for part in np.array_split(indices, len(indices) * count // 2_000_000 + 1):
        phase = np.multiply.outer(part * step, series.time)
        cells = ((phase - np.floor(phase)) * halves).astype(int) + halves * np.arange(len(part))[
            :, None
        ]
        weight, light = (
            np.bincount(cells.ravel(), np.tile(of, len(part)), halves * len(part)).reshape(
                -1, halves
            )
            for of in (weights, weights * values)
        )
        weight, light = weight + np.roll(weight, 1, axis=1), light + np.roll(light, 1, axis=1)
        within = total - (light**2 / np.maximum(weight, 1e-300)).sum(axis=1) / 2
        freedom = np.maximum(count - (weight > 0).sum(axis=1) / 2, 1)
        power.append(1 - (within / freedom) / max(total / (count - 1), 1e-300))
    return np.concatenate(power)
