import pytest

from nightcurve.engine.astrometry.wcs import read_wcs
from nightcurve.engine.catalogues import gaia
from nightcurve.engine.catalogues.cross_match import (
    annotate_field,
    catalogue_magnitudes,
    identify,
    store_field,
    vet_stars,
)
from nightcurve.engine.catalogues.target_names import resolve_target
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.sky.positions import Coords
from tests import stand_ins

catalogues = stand_ins.catalogues

STAR = Coords(**stand_ins.STAR)
JD = 2461041.5


def north(arcsec):
    return Coords(STAR.ra, STAR.dec + arcsec / 3600)


def test_an_afternoons_look_up_serves_the_whole_offline_night(catalogues):
    planet = resolve_target("HAT-P-32 b")
    assert "5 Gaia stars, 1 known variables" in store_field(planet.position, 30, JD)
    catalogues.mood = "broken"
    assert resolve_target("hat–p–32") == planet
    assert [item.name for item in identify(north(1), 5)] == ["HAT-P-32", "HAT-P-32b"]
    assert catalogue_magnitudes([STAR, north(99), Coords(31.1, 46.7)], "V", 5) == [
        11.29,
        None,
        10.5,
    ]
    assert catalogue_magnitudes([STAR], "r", 5) == [11.1]
    label = annotate_field(read_wcs(stand_ins.NOVA_WCS), (160, 200))[0]
    assert (label.label, round(label.x, 2), round(label.y, 2)) == ("HAT-P-32", 100, 80)
    assert len(gaia.neighbours(STAR, 150, JD)) == 2
    assert vet_stars([STAR, north(360)], 12, JD)[1] == []


def test_vetting(catalogues):
    vettings, _ = vet_stars([north(arcsec) for arcsec in (0, 120, 240, 360, 480)], 12, JD)
    assert vettings[0].dilution == pytest.approx(1 / 11)
    assert [vetting.concerns for vetting in vettings] == [
        ("neighbours give 9% of the light",),
        ("variable: V0999 And (EW, 0.31 d)", "1.3 redder than target"),
        ("variable: flagged by Gaia",),
        (),
        ("no Gaia star here",),
    ]
    assert vettings[3].summary == "G 12.00, BP-RP 0.80"


def test_a_name_falls_back_on_simbad_and_says_what_is_missing(catalogues, monkeypatch):
    with stand_ins.serving(None) as archive:
        archive.mood = "broken"
        monkeypatch.setenv("NIGHTCURVE_ARCHIVE_URL", archive.url)
        star = resolve_target("HAT-P-32 b")
    assert star.name == "HAT-P-32" and star.period is None and "no ephemeris" in star.source


def test_unknown_names_and_mistyped_coordinates(catalogues):
    with pytest.raises(InputError, match="RA comes first"):
        resolve_target("25h04m10s +46d41m16s")
    assert not catalogues.requests
    with pytest.raises(InputError, match="nor SIMBAD knows it"):
        resolve_target("55 Nowhere e")
