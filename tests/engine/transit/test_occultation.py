import numpy as np
import pytest

from nightcurve.engine.transit.model import true_anomaly
from nightcurve.engine.transit.occultation import occult


@pytest.mark.parametrize("radius", [0.01, 0.1, 0.5, 0.9, 1.5])
def test_the_terms_equal_a_sum_over_rings_and_their_own_differences(radius):
    separation = np.linspace(0.003, 0.999 + radius, 23)
    r = (np.arange(400_000) + 0.5) / 400_000
    mu = np.sqrt(1 - r * r)
    cosine = (r * r + separation[:, None] ** 2 - radius**2) / (2 * r * separation[:, None])
    in_view = 2 * (np.pi - np.arccos(cosine.clip(-1, 1))) * r / len(r)
    values, by_separation, by_radius = occult(separation, radius, gradients=True)
    np.testing.assert_allclose(values, [mu**0, mu, 4 * mu * mu - 2] @ in_view.T, atol=3e-7)
    for derivative, (db, dk) in ((by_separation, (1e-6, 0)), (by_radius, (0, 1e-6))):
        step = occult(separation + db, radius + dk) - occult(separation - db, radius - dk)
        np.testing.assert_allclose(derivative, step / 2e-6, atol=2e-5)


@pytest.mark.parametrize("e", [0.01, 0.5, 0.99])
def test_the_true_anomaly_solves_keplers_equation(e):
    mean = np.linspace(-20, 20, 2001)
    sine, cosine = true_anomaly(mean, e)
    eccentric = np.arctan2(np.sqrt(1 - e * e) * sine, e + cosine)
    np.testing.assert_allclose(
        np.sin((eccentric - e * np.sin(eccentric) - mean) / 2), 0, atol=1e-10
    )
