import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from nightcurve.engine.astrometry.wcs import TanWcs, read_wcs

BASE = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 359.9, "CRVAL2": -60.5}
BASE |= {"CRPIX1": 300.5, "CRPIX2": 200}
CD = {"CD1_1": -4e-4, "CD1_2": 1e-4, "CD2_1": 1.1e-4, "CD2_2": 4e-4}
STEPS = {"CDELT1": -4e-4, "CDELT2": 5e-4}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
SIP |= {"A_2_0": 2e-5, "A_1_1": -1e-5, "B_0_2": 3e-5}
X, Y = np.random.default_rng(2).uniform(0, 600, (2, 20))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("extra", "ours"),
    [
        (CD, True),
        (CD | SIP, True),
        (STEPS | {"CROTA2": 33.0}, True),
        (STEPS | {"PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8}, True),
        (CD | {"EQUINOX": 1950.0}, False),
        (CD | {"LONPOLE": 170.0}, False),
        (CD | {"CTYPE1": "RA---ZEA", "CTYPE2": "DEC--ZEA"}, False),
        (CD | {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}, False),
    ],
)
def test_against_astropy(extra, ours):
    wcs = read_wcs(BASE | extra)
    assert isinstance(wcs, TanWcs) == ours
    for cards in (BASE | extra, wcs.cards()):
        expected = WCS(fits.Header(cards)).pixel_to_world(X, Y).icrs
        np.testing.assert_allclose(wcs.to_sky(X, Y), [expected.ra.deg, expected.dec.deg], atol=1e-8)
    np.testing.assert_allclose(wcs.to_pixel(*wcs.to_sky(X, Y)), [X, Y], atol=1e-3)


def test_numbers_that_were_written_as_text_are_read():
    cards = BASE | CD | {"EQUINOX": 2000.0, "PV1_1": 1.0002, "PV1_4": 4e-4, "PV2_1": 1.0}
    quoted = read_wcs({key: str(value) for key, value in cards.items()})
    np.testing.assert_allclose(quoted.to_sky(X, Y), read_wcs(cards).to_sky(X, Y), atol=1e-10)


@pytest.mark.parametrize(
    "cards",
    [
        {},
        BASE,
        BASE | dict.fromkeys(CD, 0),
        BASE | CD | {"CRVAL1": "?"},
        BASE | CD | {"CTYPE1": "X"},
    ],
)
def test_part_of_a_solution_is_none(cards):
    assert read_wcs(cards) is None


def test_distant_positions_never_land_on_the_frame():
    wcs = read_wcs(BASE | CD | SIP)
    assert np.isnan(wcs.to_pixel(179.9, 60.5)).all()
    assert np.hypot(*wcs.to_pixel(30, -30)) > 1e4
    assert wcs.scale == pytest.approx(1.49, abs=0.01)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "maxim6-gz-nova/thumbnail-wcs-sol.fit",
        "maxim6-acp-feder/cutout_for_fwhm_test.fits",
        "panoptes-dslr-fz/solved.fits.fz",
        "lco-2015-fz/cpt1m012-fl10-20151216-0073-e00.fits.fz",
        "swope-and-tpv/example_externcat_scamp_tpv.head",
    ],
)
def test_real_headers_against_astropy(name, data):
    path = data / "headers" / name
    if path.suffix == ".head":
        header = fits.Header.fromstring(path.read_text("latin-1"), sep="\n")
    else:
        header = fits.getheader(path, int(path.suffix == ".fz"))
    expected = WCS(header, naxis=2).pixel_to_world(X, Y).icrs
    found = read_wcs(header).to_sky(X, Y)
    np.testing.assert_allclose(found, [expected.ra.deg, expected.dec.deg], rtol=0, atol=0.05 / 3600)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("extra", [{"A_3_0": 4e-9}, {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_7": 0.02}])
def test_leftover_distortion_terms_are_ignored_as_astropy_ignores_them(extra):
    from astropy.io import fits
    from astropy.wcs import WCS

    cards = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CRVAL1": 150.0, "CRVAL2": 40.0}
    cards |= {"CRPIX1": 1000.0, "CRPIX2": 1000.0, "CD1_1": -3e-4, "CD2_2": 3e-4}
    cards |= {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 2e-6, **extra}
    expected = WCS(fits.Header(cards)).pixel_to_world_values(1, 1)
    assert read_wcs(cards).to_sky(1, 1) == pytest.approx(expected, abs=1e-7)
