import pytest

from tests import stand_ins

catalogues = stand_ins.catalogues

WASP12 = ("convert", "--coords", "06:30:32.79 +29:40:20.3", "--site", "38.344,-85.529,229")


def test_the_papers_example(run):
    result = run(*WASP12, "--time", "2014-04-06T01:40:49", "--json").json
    assert round(result["moon_separation"], 2) == 12.68
    assert result["bjd_tdb"] == pytest.approx(2456753.569847, abs=0.1 / 86400)
    assert result["warnings"] == ["The Moon is only 12.68 degrees from the target."]
    back = run(*WASP12, "--time", repr(result["bjd_tdb"]), "--scale", "bjd", "--json").json
    assert back["jd_utc"] == pytest.approx(result["jd_utc"], abs=1e-3 / 86400)


def test_below_the_horizon_there_is_no_airmass(run):
    result = run(*WASP12, "--time", "2014-04-06 13:00", "--json").json
    assert result["airmass"] is None and result["altitude"] < 0


@pytest.mark.filterwarnings("error")
def test_a_date_beyond_every_table_gives_a_note_not_a_failure(run):
    ran = run(*WASP12, "--time", "2120-01-01 03:00")
    assert ran.code == 0 and "BJD_TDB" in ran.out and "leap-second table ends" in ran.err


def test_a_planets_name_lists_its_transits(run, catalogues):
    given = ("--target", "HAT-P-32 b", "--site", "Whipple", "--time", "2017-12-19 20:00")
    assert "2017-12-20 04:58  03:24-06:32" in run("convert", *given).out


def test_a_saved_site_is_listed_and_usable(run):
    assert run("convert", "--site", "-00:30:00,10", "--save-site", "Roof").code == 0
    assert run("convert", "--list-sites", "--json").json["sites"][0]["latitude"] == -0.5
    assert run("convert", "--site", "roof", "--json").json["bjd_tdb"] is None


@pytest.mark.parametrize("flag", ["--coords", "--site", "--time", "--zone", "--period"])
def test_bad_input_names_the_flag(run, flag):
    ran = run(*WASP12, flag, "nonsense")
    assert (
        ran.code == 2
        and ran.err.splitlines()[-1].startswith(f"nightcurve: {flag}: ")
        and not ran.out
    )
