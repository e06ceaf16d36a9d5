import numpy as np
import pytest

from nightcurve.engine.transit.model import (
    Orbit,
    Shape,
    duration,
    inclination,
    transit_flux,
    transit_jacobian,
)

TIME = np.linspace(-0.15, 0.15, 601)


def batman_flux(time, shape, orbit, **options):
    batman = pytest.importorskip("batman")
    params = batman.TransitParams()
    params.t0, params.rp, params.a = shape.tc, shape.rp_rs, shape.a_squared**0.5
    params.per, params.ecc, params.w = orbit.period, orbit.eccentricity, orbit.omega
    params.inc = inclination(shape, orbit)
    params.u, params.limb_dark = [shape.u1, shape.u2], "quadratic"
    return batman.TransitModel(params, time, **options).light_curve(params)


@pytest.mark.parametrize(
    ("k", "b"), [(0.1, 0), (0.02, 0.6), (0.15, 0.85), (0.12, 1.05), (0.6, 1.3)]
)
@pytest.mark.parametrize(("e", "omega"), [(0, 90), (0.3, 40), (0.5, 250)])
def test_model_matches_batman_to_1_ppm(k, b, e, omega):
    shape, orbit = Shape(0.004, k, 64.0, b * b, 0.45, 0.2), Orbit(3.0, e, omega)
    ours = transit_flux(TIME, shape, orbit)
    assert ours.min() < 0.9999
    assert ours == pytest.approx(batman_flux(TIME, shape, orbit), abs=1e-6)


def test_long_exposures_are_averaged():
    shape = Shape(0.0, 0.1, 64.0, 0.1, 0.4, 0.2)
    expected = batman_flux(TIME, shape, Orbit(3.0), supersample_factor=901, exp_time=1800 / 86400)
    assert transit_flux(TIME, shape, Orbit(3.0, exposure=1800)) == pytest.approx(expected, abs=1e-5)


def test_a_dark_disc_on_a_uniform_star_hides_its_area_and_only_in_front():
    shape = Shape(0.0, 0.1, 64.0, 0.04, 0.0, 0.0)
    flux = transit_flux(np.array([0, 1.5, 3, 0.5]), shape, Orbit(3.0))
    assert flux == pytest.approx([0.99, 1, 0.99, 1], abs=1e-12)


@pytest.mark.parametrize("orbit", [Orbit(3.0), Orbit(3.0, 0.4, 20, 120)])
def test_slopes_are_the_derivatives_of_the_flux(orbit):
    shape = Shape(0.003, 0.13, 60.0, 0.3, 0.4, 0.2)
    flux, *slopes = transit_jacobian(orbit.samples(TIME), shape, orbit)
    assert flux == pytest.approx(transit_flux(TIME, shape, orbit))
    for name, slope in zip(Shape._fields, slopes, strict=True):
        low, high = (shape._replace(**{name: getattr(shape, name) + d}) for d in (-1e-7, 1e-7))
        numeric = (transit_flux(TIME, high, orbit) - transit_flux(TIME, low, orbit)) / 2e-7
        assert slope == pytest.approx(numeric, abs=1e-3 * np.abs(numeric).max()), name


@pytest.mark.parametrize("orbit", [Orbit(3.0), Orbit(3.0, 0.3, 200)])
def test_duration_is_the_time_that_the_flux_is_down(orbit):
    shape, time = Shape(0.0, 0.1, 100.0, 0.3, 0.4, 0.2), np.linspace(-0.1, 0.1, 20001)
    measured = np.ptp(time[transit_flux(time, shape, orbit) < 1])
    assert duration(shape, orbit) == pytest.approx(measured, rel=2e-3)
    assert np.isnan(duration(shape._replace(b_squared=0.9), orbit, limb=-1))
