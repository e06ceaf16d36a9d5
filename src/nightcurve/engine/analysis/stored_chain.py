"""Keeping an MCMC, with what it was made from, so that every screen and report can use it."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError, check_format
from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.common.schema import changed_settings
from nightcurve.engine.transit.fitting import TransitFit
from nightcurve.engine.transit.joint_fit import JointFit
from nightcurve.engine.transit.mcmc import Posterior

CHAIN_FILE = "mcmc.npz"
_FORMAT = 1
_FIGURES = ("steps", "walkers", "autocorrelation", "acceptance")


@dataclass(frozen=True, eq=False)
class StoredChain:
    posterior: Posterior
    settings: dict[str, Any]
    points: np.ndarray  # [quantity, point]

    @classmethod
    def of(cls, fit: TransitFit | JointFit, posterior: Posterior) -> "StoredChain":
        return cls(posterior, _settings(fit), _points(fit))

    def is_of(self, fit: TransitFit | JointFit) -> bool:
        """Whether the fit has the same data and settings. Machines differ in the last digits."""
        points = _points(fit)
        if points.shape != self.points.shape or _settings(fit) != self.settings:
            return False
        same_times = np.allclose(points[0], self.points[0], rtol=0, atol=1e-7)
        return same_times and np.allclose(points[1:], self.points[1:], rtol=1e-6, atol=1e-9)


def save_chain(path: Path, chain: StoredChain, result: Mapping[str, Any]) -> None:
    """`result` is the fit and its findings as JSON data, for whoever reads the file."""
    posterior = chain.posterior
    facts = {"format": _FORMAT, "settings": chain.settings, "sampled": posterior.sampled}
    facts |= {name: getattr(posterior, name) for name in _FIGURES} | {"result": result}
    arrays: dict[str, Any] = {
        f"samples.{name}": values for name, values in posterior.samples.items()
    }
    with atomic_path(path, guarded=False) as scratch:
        np.savez(scratch, facts=json.dumps(facts, default=float), points=chain.points, **arrays)


def load_chain(path: Path) -> StoredChain | None:
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file, np.load(file) as stored:
            facts = json.loads(str(stored["facts"]))
            check_format(path, facts["format"], _FORMAT)
            samples = {name[8:]: stored[name] for name in stored if name.startswith("samples.")}
            posterior = Posterior(samples, tuple(facts["sampled"]), *(facts[n] for n in _FIGURES))
            return StoredChain(posterior, facts["settings"], stored["points"])
    except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged. Run the MCMC again.") from None


def _settings(fit: TransitFit | JointFit) -> dict[str, Any]:
    """Without those that only label the result, or that the points already reflect."""
    settings = replace(fit.settings, column=None, epoch=None, epoch_error=0.0, period_error=0.0)
    stored = changed_settings(settings)
    if isinstance(fit, JointFit):
        each = [
            (visit.band, visit.orbit.exposure, visit.orbit.dilution) for visit in fit.problem.visits
        ]
        stored |= {"joint": changed_settings(fit.problem.joint), "visits": each}
    return json.loads(json.dumps(stored))


def _points(fit: TransitFit | JointFit) -> np.ndarray:
    if isinstance(fit, JointFit):
        origin = fit.problem.origin
        return np.hstack(
            [[v.time + origin, v.flux, v.sigma, v.design.sum(axis=0)] for v in fit.problem.visits]
        )
    problem = fit.problem
    return np.vstack([problem.time + problem.origin, problem.flux, problem.sigma, problem.design])
