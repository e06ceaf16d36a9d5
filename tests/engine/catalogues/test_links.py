from urllib.parse import parse_qs, urlsplit

from nightcurve.engine.catalogues.links import simbad_page, sky_map_page
from nightcurve.engine.sky.positions import Coords


def test_each_site_gets_the_position_in_its_own_units():
    simbad, chart = (
        parse_qs(urlsplit(page(Coords(97.5, -29.25))).query) for page in (simbad_page, sky_map_page)
    )
    assert simbad["Coord"] == ["97.50000 -29.25000"]
    assert (chart["ra"], chart["de"]) == (["6.50000"], ["-29.2500"])
