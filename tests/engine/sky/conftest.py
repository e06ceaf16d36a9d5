import warnings

import pytest


@pytest.fixture
def offline_astropy():
    """astropy as an oracle, on the Earth-rotation tables that it was installed with."""
    from astropy.utils import iers

    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        warnings.catch_warnings(action="ignore"),
    ):
        yield
