import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_body
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from nightcurve import api
from nightcurve.engine.catalogues.past_precision import NightPrecision, record_precision
from nightcurve.engine.catalogues.planet_list import list_path, stored_planets
from nightcurve.engine.catalogues.planet_updates import parse_planets
from nightcurve.engine.catalogues.spellings import name_key
from nightcurve.engine.catalogues.target_names import resolve_target
from nightcurve.engine.common.errors import InputError
from tests import stand_ins
from tests.nights import codes

catalogues = stand_ins.catalogues

TABLE = """# A comment, as the archive writes them
pl_name,hostname,tic_id,ra,dec,pl_orbper,pl_tranmid,pl_trandur,pl_trandep
HAT-P-32 b,HAT-P-32,TIC 292152376,31.0427614,46.6878512,2.1500082,2455867.402743,3.12,2.2
WASP-77 A b,WASP-77 A,,37.1555,-7.0607,1.360029395,2459957.33786,2.17,1.9
WASP-94 A b,WASP-94 A,,313.78,-34.13,3.95,2456416.4,4.5,1.2
XO-1 b,XO-1,,240.549,28.1695,3.94153,2453887.74679,2.97,1.7
XO-2 N b,XO-2 N,,117.0268,50.2251,2.61585906,2455565.54648,2.68,1.3
LP 791-18 b,LP 791-18,,165.69,-16.41,0.948,2458645.944,0.6,0.36
LP 791-18 c,LP 791-18,,165.69,-16.41,4.99,2458546.509,1.2,1.7
GJ 1214 b,GJ 1214,,258.83,4.96,1.5804,2459639.78,0.87,1.3
"""
TOIS = """toi,tid,tfopwg_disp,ra,dec,pl_orbper,pl_tranmid,pl_trandurh,pl_trandep
263.01,120916706,PC,37.1,-29.2,0.5568,2458386.17,0.7,40000
1671.01,292152376,KP,31.04276,46.68785,2.15,2458791.4,3.1,24000
999.01,5,FP,31.3,46.2,1.0,2458791.7,2,24000
"""


@pytest.fixture
def store(run, tmp_path):
    def add(text):
        (tmp_path / "list.csv").write_text(text)
        return run("planets", "--from", tmp_path / "list.csv", "--json")

    return add


@pytest.mark.parametrize(
    ("spellings", "name"),
    [
        (
            ["HATP-32", "hat-p-32b", "HAT_P_32 b", "HAT-32", "TIC 292152376", "TIC292152376b"],
            "HAT-P-32 b",
        ),
        (["WASP-77Ab", "WASP-77b", "WASP77", "wasp 077 A"], "WASP-77 A b"),
        (["WASP-94b"], "WASP-94 A b"),
        (["XO1-b"], "XO-1 b"),
        (["XO-2b", "XO-2N"], "XO-2 N b"),
        (["LP791-18c"], "LP 791-18 c"),
        (["Gliese 1214", "Gl1214b"], "GJ 1214 b"),
        (["TOI 263", "toi263.01", "TIC120916706-01", "TIC 120916706"], "TOI-263.01"),
    ],
)
def test_names_work_offline_in_any_usual_spelling(store, spellings, name):
    assert store(TABLE).code == store(TOIS).code == 0
    assert {resolve_target(spelling).name for spelling in spellings} == {name}


def test_a_star_with_two_planets_and_another_number_are_not_guessed(store):
    store(TABLE)
    with pytest.raises(InputError, match="LP 791-18 b, LP 791-18 c"):
        resolve_target("LP 791-18")
    assert stored_planets().named("LP 79-118 b") == stored_planets().named("XO-10") == []


def test_false_positives_and_known_planets_are_not_listed_twice(store):
    store(TABLE)
    assert store(TOIS).json["planets"] == 9
    assert resolve_target("TOI-999.01").depth == 24


def test_a_spoiled_row_is_named_and_a_wrong_file_changes_nothing(store):
    found = store(TABLE.replace("3.94153", "three") + "Cut-1 b,Cut-1,,10,10,2.1").json
    assert found["planets"] == 7 and "XO-1 b, Cut-1 b" in found["warnings"][0]
    refused = store("time,flux\n1,2\n")
    assert refused.code == 2 and "pl_name" in refused.err and len(stored_planets().planets) == 7


def test_a_damaged_list_says_what_to_do(store):
    store(TABLE)
    list_path().write_text("{")
    with pytest.raises(InputError, match="Delete it"):
        resolve_target("XO-1 b")


@given(st.lists(st.sampled_from([*'019.,,,;"-e \n#', "pl_name", "nan"]), max_size=60).map("".join))
def test_no_rows_raise_anything_but_a_message(text):
    planets, _ = parse_planets(TABLE + text, "table")
    assert len(planets) >= 8


@given(st.text(max_size=20))
def test_a_key_ignores_case_and_outer_space(name):
    assert name_key(f" {name.lower()} ") == name_key(name)


def test_the_update_takes_exoclock_only_where_it_is_better(catalogues, run):
    assert run("planets", "--update", "--json").json["warnings"] == []
    catalogues.mood = "broken"
    assert resolve_target("WASP-77b").period == 1.36002895
    assert "ExoClock" in resolve_target("WASP-77b").source
    assert resolve_target("HATP-32").epoch == 2455867.402743
    assert resolve_target("55 Cnc e").period == 1.36  # another period is another planet
    assert resolve_target("TOI-263").depth == 40
    failed = run("planets", "--update")
    assert failed.code == 2 and "Exoplanet Archive" in failed.err and stored_planets().planets
    assert "planets --from" in failed.err


def test_exoclock_gives_the_depth_and_a_disagreement_widens_the_error(catalogues, run, monkeypatch):
    late = {"ephem_mid_time": 2455867.502743, "ephem_period": 2.1500082, "depth_r_mmag": 30}
    late |= {f"ephem_{name}_e{side}": 1e-7 for name in ("mid_time", "period") for side in (1, 2)}
    monkeypatch.setitem(stand_ins.EXOCLOCK, "HAT-P-32b", late)
    run("planets", "--update")
    planet = resolve_target("HAT-P-32 b")
    assert planet.depth == pytest.approx(27.25, abs=0.01)
    assert planet.epoch_err == pytest.approx(0.1) and "disagree by 144 min" in planet.source


def test_the_update_goes_on_without_exoclock(catalogues, run, monkeypatch):
    monkeypatch.delenv("NIGHTCURVE_EXOCLOCK_URL")
    assert codes(run("planets", "--update", "--json").json) == {"list-partly-updated"}
    assert resolve_target("WASP-77b").period == 1.36


def test_a_nights_transits_agree_with_astropy(store, run):
    store(TABLE)
    transits = run("planets", "--site", "31.68,-110.88", "--night", "2017-12-19", "--json").json[
        "transits"
    ]
    assert [each["name"] for each in transits] == ["HAT-P-32 b", "WASP-77 A b"]
    first = transits[0]
    assert first["mid"] == pytest.approx(2458107.7113, abs=1e-4)
    assert (first["egress"] - first["ingress"]) * 24 == pytest.approx(3.12)
    site, star = EarthLocation(-110.88, 31.68), SkyCoord(31.0428, 46.6879, unit="deg")
    with iers.conf.set_temp("auto_download", False):
        times = Time([first[f"{name}_utc"] for name in ("ingress", "mid", "egress")], location=site)
        sky = AltAz(obstime=times, location=site)
        assert first["altitudes"] == pytest.approx(star.transform_to(sky).alt.deg, abs=0.02)
        moon = get_body("moon", times).transform_to(sky).separation(star.transform_to(sky))
        assert first["moon_separation"] == pytest.approx(moon[1].to_value(units.deg), abs=0.1)
    assert first["baseline_hours"] == [2, 2]
    assert api.planets("31.68,-110.88", "2017-12-19")[0]["mid"] == first["mid"]


def test_the_list_is_sorted_filtered_and_in_local_time(store, run):
    store(TABLE)
    night = ("planets", "--site", "31.68,-110.88", "--night", "2017-12-19")
    assert "03:24-06:32" in run(*night).out and "20:24-23:32" in run(*night, "--local").out
    for flags in (("--min-depth", 20), ("--min-altitude", 50)):
        assert [each["name"] for each in run(*night, *flags, "--json").json["transits"]] == [
            "HAT-P-32 b"
        ]
    assert run(*night[:-1], "2017-12-20", "--json").json["night"] == "2017-12-20"
    assert run(*night[:-1], "2458107.7").code == run("planets").code == 2


def test_the_night_starts_on_the_local_date_east_of_greenwich_too(store, run):
    store(TABLE.replace("2.1500082", "0.1").replace("46.6878512", "-46"))
    transits = run("planets", "--site", "-36,174", "--night", "2017-10-19", "--json").json[
        "transits"
    ]
    assert transits and all(each["mid_utc"].startswith("2017-10-19") for each in transits)


def test_the_archives_whole_list(data, run):
    assert run("planets", "--from", data / "planets.csv", "--json").json["planets"] == 4595
    transits = run("planets", "--site", "31.68,-110.88", "--night", "2017-12-19", "--json").json[
        "transits"
    ]
    assert "HAT-P-32 b" in [each["name"] for each in transits]
    assert np.all(np.diff([each["ingress"] for each in transits]) > -0.01)
    planets = stored_planets()
    assert all(planets.named(each.target.name) == [each] for each in planets.planets)


def test_exoclocks_priority_is_listed_and_outlasts_an_import(catalogues, store, run):
    run("planets", "--update")
    store(TABLE)
    night = ("planets", "--site", "31.68,-110.88", "--night", "2017-12-19", "--sort", "priority")
    listed = [(each["name"], each["priority"]) for each in run(*night, "--json").json["transits"]]
    assert listed[:2] == [("WASP-77 A b", "alert"), ("HAT-P-32 b", "low")]
    assert "Prio" in run(*night).out


def test_a_range_of_nights_is_each_night_in_turn(store, run):
    store(TABLE)

    def listed(*flags):
        found = run("planets", "--site", "31.68,-110.88", *flags, "--json").json["transits"]
        return [(each["night"], each["name"], each["mid"]) for each in found]

    singly = [row for day in range(19, 24) for row in listed("--night", f"2017-12-{day}")]
    assert listed("--night", "2017-12-19", "--nights", 5) == singly and len(singly) > 4


def test_the_signal_to_noise_needs_a_night_on_record(store, run):
    store(TABLE)
    night = ("planets", "--site", "31.68,-110.88", "--night", "2017-12-19")
    assert run(*night, "--json").json["transits"][0]["snr"] is None and "S/N" not in run(*night).out
    for flags in (("--min-snr", 5), ("--sort", "snr"), ("--instrument", "LCO")):
        assert run(*night, *flags).code == 2


def test_the_signal_to_noise_is_of_the_instrument_last_used_at_the_site(store, run):
    store("\n".join(TABLE.splitlines()[1:3]).replace("dep", "dep,sy_vmag") + ",11")
    for name, jd, latitude, ppt in (("Old", 1, 31.7, 4), ("New", 2, 31.7, 2), ("Far", 3, -30, 1)):
        record_precision(NightPrecision(name, jd, "R", latitude, (10.0, 12.0), (ppt / 2, ppt * 2)))
    (list_path().parent / "precision" / "damaged.json").write_text("[")
    night = ("planets", "--site", "31.68,-110.88", "--night", "2017-12-19", "--json")
    found = run(*night).json
    # 3.12 hours in the transit and 4 outside it, in bins of 20 minutes that scatter by 2 ppt.
    error = 2 * (1 / 9.36 + 1 / 12) ** 0.5
    assert (found["instrument"], found["transits"][0]["snr"]) == ("New", pytest.approx(22 / error))
    assert run(*night, "--instrument", "old").json["transits"][0]["snr"] == pytest.approx(
        11 / error
    )
    assert run(*night, "--min-snr", 30).json["transits"] == []


@pytest.mark.parametrize(
    "row",
    [
        'X b,31.04,46.68,2.125,"2,455,867.4027","6,207"',
        "X b;31,04;46,68;2,125;2.455.867,4027;6.207",
        "X b;31,04;46,68;2,125;2\u202f455\u202f867,4027;6\u202f207",
    ],
)
def test_a_spreadsheet_may_group_the_digits(row):
    head = "pl_name,ra,dec,pl_orbper,pl_tranmid,st_teff".replace(",", row[3])
    (planet,), findings = parse_planets(f"{head}\n{row}\n", "list")
    found = planet.target.period, planet.target.epoch, planet.target.star_teff
    assert found == (2.125, 2455867.4027, 6207) and not findings
