import numpy as np

from nightcurve.engine.photometry.comparison_stars import clouded, vet_comparisons

STARS = list(range(6))


def steady_stars():
    sums = np.zeros((40, 6), [("net", float), ("error", float), ("flags", int)])
    sums["error"] = 100
    sums["net"] = 10_000 + np.random.default_rng(1).normal(0, 100, sums.shape)
    return sums


def test_thick_cloud_counts_against_no_star():
    sums = steady_stars()
    sums["net"][7] = [250, 180, -20, 90, -60, 140]
    assert np.flatnonzero(clouded(sums, STARS)).tolist() == [7]
    assert vet_comparisons(sums, STARS) == {}


def test_a_star_that_vanishes_alone_is_refused():
    sums = steady_stars()
    sums["net"][7, 2] = -20
    assert vet_comparisons(sums, STARS) == {2: ("gaps", "too faint in some frames")}
