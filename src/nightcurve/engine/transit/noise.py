"""The noise of a visit: white noise and a Gaussian process, checked on the field stars.

In units of each point's sigma, the covariance is

    widening² white (I + Hᵀ K H)

K is a Matérn-3/2 kernel (Rasmussen & Williams 2006, eq. 4.17) on evenly spaced knots, and H
interpolates from those to the points (Wilson & Nickisch 2015, ICML 37, 1775). So the cost grows
with the number of points and no faster; celerite would do as well, but needs a compiler on some
machines.

1. `estimate_noise` finds white and K from the residuals, under a prior that the field stars set.
2. `Noise.apart_from` keeps the process from moving a fit that it would make hardly more precise.
3. `field_widening` finds the widening from the false transits in the field stars.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nightcurve.engine.common.statistics import MAD_TO_SIGMA
from nightcurve.engine.transit.dip_search import orthonormal
from nightcurve.engine.transit.visits import Visit

FEWEST_STARS = 4
PEERS = 10  # the field stars nearest in brightness, whose noise stands for the target's
_MOST_KNOTS = 40
_TIME_SCALES = np.array([1 / 50, 1 / 18, 1 / 6, 1 / 2, 1.5])  # as shares of the visit's length
# The process's variance over the white noise's. The highest are for a spotted star.
_RATIOS = np.concatenate([[0.0], np.geomspace(0.1, 300, 24) ** 2])
_WHITE_PRIOR = 1 / 3  # the chance that a visit has no correlated noise
_PRIOR_STARS = 2  # how many field stars the usual prior is worth
_LEAST_WIDENING = 0.85  # ten stars measure it to about 15%
_WORTHWHILE = 2  # how many times more precise the process must make a fit, to move it


@functools.cache
def _usual_prior() -> np.ndarray:
    """Return the probability [time scale, ratio] of each node. Strong correlated noise is rarer."""
    shares = 1 / (1 + 4 * _RATIOS[1:])
    of_ratios = np.concatenate([[_WHITE_PRIOR], (1 - _WHITE_PRIOR) * shares / shares.sum()])
    return np.tile(of_ratios, (len(_TIME_SCALES), 1)) / len(_TIME_SCALES)


@functools.cache
def even_prior() -> np.ndarray:
    """Return a verdict's prior, which must not call a strong drift a transit for being rare."""
    of_ratios = np.where(_RATIOS <= 30**2, 1, 1e-3)
    return np.tile(of_ratios / of_ratios.sum(), (len(_TIME_SCALES), 1)) / len(_TIME_SCALES)


@functools.cache
def _kernel_roots(knots: int) -> np.ndarray:
    """Return R [time scale, knot, knot], such that R Rᵀ is the kernel."""
    places = np.linspace(0, 1, knots)
    lags = math.sqrt(3) * np.abs(places - places[:, None]) / _TIME_SCALES[:, None, None]
    return np.linalg.cholesky((1 + lags) * np.exp(-lags) + 1e-12 * np.eye(knots))


def _interpolation(visit: Visit, knots: int) -> np.ndarray:
    """Return H [knot, point]. The process is in flux, so it counts for less in a noisy point."""
    place = (visit.time - visit.time[0]) / max(visit.length, 1e-9) * (knots - 1)
    hats = np.maximum(1 - np.abs(place - np.arange(knots)[:, None]), 0)
    return hats * (np.median(visit.sigma) / visit.sigma)


class NoiseGrid:
    """The likelihood of a visit's residuals at each node [time scale, ratio] of a grid.

    It is the restricted likelihood of Patterson & Thompson (1971, Biometrika 58, 545): the terms
    that are `fitted` [term, point] are integrated out, which allows for the noise that they absorb.
    So is the white noise's variance. All is in units of each point's sigma.
    """

    def __init__(self, visit: Visit, fitted: np.ndarray, knots: int = 0) -> None:
        self.visit = visit
        knots = knots or min(len(visit.time), _MOST_KNOTS)
        self.hats, self._basis = _interpolation(visit, knots), orthonormal(fitted)
        self.dof = max(len(visit.time) - len(self._basis), 1)
        roots, absorbed = _kernel_roots(knots), self.hats @ self._basis.T
        seen = self.hats @ self.hats.T - absorbed @ absorbed.T
        strengths, modes = np.linalg.eigh(roots.mT @ seen @ roots)
        self._patterns = roots @ modes
        gains = 1 + _RATIOS * np.maximum(strengths, 0)[:, :, None]
        self._explained, self.log_determinant = _RATIOS / gains, np.log(gains).sum(axis=1)

    def unfitted(self, residuals: np.ndarray) -> np.ndarray:
        """Return the residuals [..., point], less what the fitted terms can absorb."""
        return residuals - (residuals @ self._basis.T) @ self._basis

    def chi2(self, residuals: np.ndarray) -> np.ndarray:
        """Return χ² [..., time scale, ratio] of residuals [..., point], at unit white variance."""
        residuals = self.unfitted(residuals)
        total = (residuals**2).sum(axis=-1)[..., None, None] + 1e-12
        signal = (residuals @ self.hats.T)[..., None, None, :] @ self._patterns
        return np.maximum(total - (signal**2 @ self._explained)[..., 0, :], 1e-10 * total)

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return C⁻¹ between two sets of rows [row, point], as [time scale, ratio, left, right]."""
        left, right = self.unfitted(left), self.unfitted(right)
        ours, theirs = (rows @ self.hats.T @ self._patterns for rows in (left, right))
        weighted = ours[:, None] * self._explained.mT[:, :, None]
        return left @ right.T - weighted @ theirs.mT[:, None]

    def log_posterior(self, residuals: np.ndarray) -> np.ndarray:
        """Return each node's log posterior. Over the nodes it sums to the marginal likelihood."""
        prior = np.log(noise_prior(self.visit))
        return prior - 0.5 * self.log_determinant - 0.5 * self.dof * np.log(self.chi2(residuals))


@dataclass(frozen=True, eq=False)
class NoiseNodes:
    """What the residuals allow of the noise. Arrays are [..., time scale, ratio]."""

    weights: np.ndarray
    white: np.ndarray  # variance, in units of sigma squared
    red: np.ndarray

    def variances(self, row: np.ndarray, hats: np.ndarray) -> np.ndarray:
        """Return, at each node, the variance of the noise summed with weights [point]."""
        reach = ((hats @ row) @ _kernel_roots(len(hats))) ** 2
        return self.white * (row @ row) + self.red * reach.sum(axis=-1)[:, None]


class FieldCheck(NamedTuple):
    """What the field stars did to a visit's errors, by their prior and their widening together."""

    stars: int = 0
    depth: float = 1.0
    timing: float = 1.0


@dataclass(frozen=True, eq=False)
class Noise:
    """A visit's covariance, as the module describes it. The default is white and of sigma."""

    white: float = 1.0
    root: np.ndarray | None = None  # [knot, part], such that K = root rootᵀ
    hats: np.ndarray | None = None  # H
    nodes: NoiseNodes | None = None
    apart: np.ndarray | None = None  # orthonormal terms [term, point]; see `apart_from`
    widening: float = 1.0
    check: FieldCheck = field(default_factory=FieldCheck)
    # Of the whole and of the split process. Copies that differ only in scale share them.
    known_modes: dict[bool, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal patterns [mode, point] of the process, and each one's variance over white."""
        if (whole := self.apart is None) not in self.known_modes:
            self.known_modes[whole] = self._find_modes()
        return self.known_modes[whole]

    def _find_modes(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.root is not None and self.hats is not None
        parts = self.root.T @ self.hats
        if self.apart is None:
            return _principal(parts)
        along = parts @ self.apart.T
        (inner, first), (outer, second) = _principal(along), _principal(parts - along @ self.apart)
        return np.vstack([inner @ self.apart, outer]), np.concatenate([first, second])

    @property
    def scale(self) -> float:
        """The standard deviation of the white part."""
        return self.widening * math.sqrt(self.white)

    @property
    def is_fitted(self) -> bool:
        """Whether the process moves the fit."""
        return self.root is not None and self.apart is None

    def apart_from(self, fitted: np.ndarray) -> "Noise":
        """Return the noise less the covariance between what the `fitted` terms absorb and leave.

        The best fit is then that of plain least squares, as AstroImageJ's is, and the errors are
        still the process's (Kruskal 1968, Ann. Math. Stat. 39, 70).
        """
        return replace(self, apart=orthonormal(fitted))

    @property
    def whole(self) -> "Noise":
        """The noise with that covariance, for a question about other terms than the fitted ones."""
        return self if self.apart is None else replace(self, apart=None)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Return rows [..., point] times the covariance's symmetric inverse square root."""
        if self.root is not None:
            patterns, strengths = self._modes
            rows = rows - (rows @ patterns.T * (1 - (1 + strengths) ** -0.5)) @ patterns
        return rows / self.scale

    def covariance(self, rows: np.ndarray) -> np.ndarray:
        """Return the covariance of the sums that `rows` [row, point] make of the whole noise."""
        found = rows @ rows.T
        if self.root is not None and self.hats is not None:
            parts = rows @ self.hats.T @ self.root
            found = found + parts @ parts.T
        return found * self.scale**2

    def mean(self, residuals: np.ndarray) -> np.ndarray:
        """Return the process's mean [point] given the residuals, where it moves the fit."""
        if not self.is_fitted:
            return np.zeros(len(residuals))
        patterns, strengths = self._modes
        return (patterns @ residuals * strengths / (1 + strengths)) @ patterns

    def for_visit(self, visit: Visit) -> "Noise":
        """Return the same noise on another piece of the same run."""
        if self.hats is None:
            return self
        return replace(self, hats=_interpolation(visit, len(self.hats)), apart=None, known_modes={})

    def weighing(self, kept: np.ndarray | slice = slice(None)) -> "Noise":
        """Return the noise by which a fit of other terms, or of fewer points, would weigh them."""
        if self.hats is None or not self.is_fitted:
            return Noise(self.white, widening=self.widening)
        return (
            self
            if isinstance(kept, slice)
            else replace(self, hats=self.hats[:, kept], known_modes={})
        )


def _principal(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the orthonormal rows and variances of a sum of `parts` with unit random factors."""
    strengths, modes = np.linalg.eigh(parts @ parts.T)
    real = strengths > 3e-3
    return (modes[:, real] / np.sqrt(strengths[real])).T @ parts, strengths[real]


def _nodes(
    grids: Sequence[NoiseGrid], residuals: Sequence[np.ndarray], prior: np.ndarray
) -> NoiseNodes:
    """Return what the residuals [..., point] of each grid allow of the noise."""
    chi2, spikes, dof = np.zeros(1), np.zeros(1), sum(grid.dof for grid in grids)
    for grid, own in zip(grids, residuals, strict=True):
        # Outliers add to the white noise, but two that are neighbours are no sign of correlation.
        whole = grid.unfitted(own)
        limit = 3 * MAD_TO_SIGMA * np.median(np.abs(whole), axis=-1, keepdims=True)
        tame = whole if grid.visit.from_space else np.clip(whole, -limit, limit)
        chi2 = chi2 + grid.chi2(tame)
        spikes = spikes + (whole**2 - grid.unfitted(tame) ** 2).sum(axis=-1)[..., None, None]
    logs = -0.5 * np.sum([grid.log_determinant for grid in grids], axis=0) - dof / 2 * np.log(chi2)
    weights = prior * np.exp(logs - logs.max(axis=(-2, -1), keepdims=True))
    weights /= weights.sum(axis=(-2, -1), keepdims=True)
    return NoiseNodes(weights, (chi2 + np.maximum(spikes, 0)) / dof, chi2 / dof * _RATIOS)


@functools.lru_cache(maxsize=4)
def _field_stars(visit: Visit) -> tuple[np.ndarray, NoiseNodes] | None:
    """Return the stars' curves [star, point] in the target's sigmas, and their noise.

    It is None if they are too few.
    """
    if visit.field_stars is None:
        return None
    stars = visit.field_stars[:PEERS]
    stars = stars[np.isfinite(stars).mean(axis=1) > 0.9]
    if len(stars) < FEWEST_STARS:
        return None
    curves = np.nan_to_num(stars / np.nanmedian(stars, axis=1, keepdims=True) - 1) / visit.sigma
    return curves, _nodes([NoiseGrid(visit, visit.design / visit.sigma)], [curves], _usual_prior())


def noise_prior(visit: Visit) -> np.ndarray:
    """Return the probability [time scale, ratio] of each node before the target is looked at.

    The target is taken to be one more of the field stars, whose noise no transit hides.
    """
    if (found := _field_stars(visit)) is None:
        return _usual_prior()
    weights = found[1].weights
    return (weights.sum(axis=0) + _PRIOR_STARS * _usual_prior()) / (len(weights) + _PRIOR_STARS)


def estimate_noise(
    visits: Sequence[Visit], residuals: Sequence[np.ndarray], fitted: Sequence[np.ndarray]
) -> list[Noise]:
    """Return the noise that some visits share, from each one's residuals and its `fitted` terms.

    One night seldom pins the process down, so the covariance is the mean over the grid, with each
    node weighted by its probability.
    """
    knots = min(max(len(visit.time) for visit in visits), _MOST_KNOTS)
    grids = [NoiseGrid(visit, terms, knots) for visit, terms in zip(visits, fitted, strict=True)]
    nodes = _nodes(grids, residuals, noise_prior(visits[0]))
    white, roots = float((nodes.weights * nodes.white).sum()), _kernel_roots(knots)
    shares = (nodes.weights * nodes.red).sum(axis=1) / white
    kernel = np.tensordot(shares + 1e-12, roots @ roots.mT, 1)
    root = np.linalg.cholesky(kernel + 1e-12 * kernel[0, 0] * np.eye(knots))
    return [Noise(white, root, grid.hats, nodes) for grid in grids]


def white_noise(residuals: Sequence[np.ndarray], fitted: Sequence[np.ndarray]) -> Noise:
    """Return the noise that some visits share, if it is taken to be white."""
    total, dof = 1e-12, 0
    for own, terms in zip(residuals, fitted, strict=True):
        basis = orthonormal(terms)
        total += float(np.sum((own - (basis @ own) @ basis) ** 2))
        dof += len(own) - len(basis)
    return Noise(total / max(dof, 1))


def is_worthwhile(visit: Visit, noise: Noise, transit: np.ndarray) -> bool:
    """Return whether fitting the process halves the error of the depth or of the mid-time.

    `transit` [3, point] is the change of the flux with the depth, the mid-time and the duration.
    """
    plain, best = (
        noise.covariance(linear_response(visit, weighing, transit)[:2]).diagonal()
        for weighing in (Noise(), noise)
    )
    return bool((plain > _WORTHWHILE**2 * best).any())


def field_widening(visit: Visit, noise: Noise, transits: np.ndarray) -> Noise:
    """Return the noise, widened until one sigma holds 68% of the false transits in the field stars.

    Residuals cannot show an error that looks like a transit, since the fit has absorbed it. A
    field star has no transit, so whatever depth or shift the same fit finds in it is such an
    error. `transits` [epoch, 3, point] are the target's transit, and then the same at other times.
    """
    if (found := _field_stars(visit)) is None or noise.nodes is None or noise.hats is None:
        return noise
    (curves, nodes), weighing = found, noise.weighing()
    responses = np.vstack([linear_response(visit, weighing, terms)[:2] for terms in transits])
    # Each star's errors are the target's, scaled by their white noise.
    variances = noise.covariance(responses).diagonal() / noise.white
    errors = np.sqrt((nodes.weights * nodes.white).sum(axis=(1, 2))[:, None] * variances)
    if not (seen := errors > 0)[:, :2].all():
        return noise
    false = np.abs(curves @ responses.T)[seen] / errors[seen]
    # Quiet stars can take back the allowance for unseen slow noise, but no more than that.
    least = float(np.sqrt((responses[:2] ** 2).sum(axis=1) / variances[:2]).max())
    widening = max(float(np.percentile(false, 68.27)), least, _LEAST_WIDENING)
    unchecked = noise.nodes.weights * _usual_prior() / noise_prior(visit)
    depth, timing = (
        widening
        * math.sqrt(np.sum(noise.nodes.weights * each) / np.average(each, weights=unchecked))
        for each in (noise.nodes.variances(row, noise.hats) for row in responses[:2])
    )
    return replace(noise, widening=widening, check=FieldCheck(len(curves), depth, timing))


def linear_response(visit: Visit, noise: Noise, terms: np.ndarray) -> np.ndarray:
    """Return how the factor of each of `terms` [term, point] answers to each point, in sigmas.

    They are fitted with the visit's baseline and regressors, with the weights of this noise.
    """
    rows = noise.whiten(np.vstack([terms, visit.design]) / visit.sigma)
    sizes = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    rows = rows / sizes
    factors = np.linalg.solve(rows @ rows.T + 1e-11 * np.eye(len(rows)), rows) / sizes
    return noise.whiten(factors[: len(terms)])
