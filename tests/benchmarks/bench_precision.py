"""The precise method on real nights, beside AstroImageJ's as nightcurve 0.1 chose its radii."""

import tempfile
from pathlib import Path

import numpy as np

from nightcurve import api
from nightcurve.engine.photometry.aperture_radii import best_radius, target_scatter
from tests.benchmarks.figures import Figure
from tests.benchmarks.real_nights import HATP32, LPSEB35, LUX2713, field_stars, scatter

GROUPS = ("bright", "middle", "faint")
# What the experiments gained, and 5% more.
GAINS = {"hatp32": (0.91, 0.83, 0.68), "lpseb35": (1.00, 0.93, 0.85)}
_RUNS, _MOST_STARS = 4, 48


def as_sole_target(night, number):
    """A star's scatter by AstroImageJ's method, at the radius that it would get as the target."""
    tables = [night.table(radius) for radius in night.radii()]
    scatters = []
    for table in tables:
        sums = np.zeros((len(table["Label"]), 2), [("net", float)])
        sums["net"] = np.column_stack([table[f"Source-Sky_T{number}"], table["tot_C_cnts"]])
        scatters.append(target_scatter(sums, 0, [1]))
    table = tables[best_radius(scatters, 0)]
    return scatter(table[f"rel_flux_T{number}"], table["AIRMASS"])


def gains(real, stars, root):
    """Each star's scatter as a target by the precise method, over that by AstroImageJ's."""
    stars = stars[:: -(-len(stars) // _MOST_STARS)]
    ratios = np.empty(len(stars))
    for run in range(_RUNS):
        targets = stars[run::_RUNS]
        new = real.reduce(root / f"{real.name}-new{run}", targets).table()
        old = real.reduce(root / f"{real.name}-old{run}", targets, "aij")
        ratios[run::_RUNS] = [
            scatter(new[f"weighted_flux_T{n}"], new["AIRMASS"]) / as_sole_target(old, n)
            for n in range(1, len(targets) + 1)
        ]
    for group, part, gain in zip(GROUPS, np.array_split(ratios, 3), GAINS[real.name], strict=True):
        yield Figure(
            f"  {group} stars' scatter over AstroImageJ's",
            np.median(part),
            "x",
            at_most=1.05 * gain,
        )


def honesty(night):
    table, ratios = night.table(), []
    for number in field_stars(night):
        flux, error = (table[f"weighted_flux{part}_C{number}"] for part in ("", "_err"))
        ratios.append(
            scatter(flux, table["AIRMASS"]) / np.sqrt(np.nanmean((error / np.nanmean(flux)) ** 2))
        )
    for group, part in zip(GROUPS, np.array_split(ratios, 3), strict=True):
        yield Figure(f"  {group} stars' scatter over their errors", np.median(part), "x", 0.7, 1.5)


def run():
    if not HATP32.folder.is_dir():
        return
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for real in (HATP32, LPSEB35, LUX2713):
            night = real.reduce(root / real.name)
            stars = list(field_stars(night).values())
            yield Figure(f"{real.name}: field stars", len(stars), "")
            if real is HATP32:
                fit = api.fit(night.folder, 2.1500082, detrend=["AIRMASS"])
                yield Figure(
                    f"  the target's RMS on {fit['n']} points", fit["rms_ppt"], "ppt", at_most=4.0
                )
                yield Figure("  Rp/R*", fit["rp_rs"], "", 0.144, 0.156)
            yield from honesty(night)
            if real.name in GAINS:
                yield from gains(real, stars, root)
