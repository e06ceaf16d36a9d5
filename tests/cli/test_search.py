import numpy as np
import pandas as pd
import pytest

from nightcurve import api
from tests.nights import codes
from tests.sky_scenes import Scene, crowded_field, recovered
from tests.stand_ins import catalogues, vsx_row  # noqa: F401


def test_the_variables_of_a_crowded_field_are_found(run, tmp_path):
    scene, chosen = crowded_field()
    found = run("search", scene.write(tmp_path), "--out", tmp_path / "out", "--json").json
    assert recovered(scene, chosen, found["candidates"])[0] >= 0.95
    scores = [each["score"] for each in found["candidates"]]
    assert scores == sorted(scores, reverse=True) and found["set_aside"]
    assert pd.read_csv(tmp_path / "out/candidates.csv")["score"].tolist() == pytest.approx(scores)


def test_a_variable_is_named_and_its_neighbour_is_set_aside(run, tmp_path, catalogues):  # noqa: F811
    scene = Scene(wcs=True, extra=((100 + 100j, 1.2e5), (105.5 + 100j, 2.5e4)), hot_pixels=60)
    count = len(scene.catalogue[0])
    scene.light = lambda at: np.append(1 + 0.4 * np.sin(at / 3), np.ones(count - 1))
    catalogues.vsx = [vsx_row("RR Sim", scene.solution.coords_at(100, 100))]
    found = run("search", scene.write(tmp_path), "--plot", tmp_path / "s.png", "--json").json
    [star] = found["candidates"]
    assert (star["name"], star["period"]) == ("RR Sim", 0.25)
    assert (star["x"], star["y"]) == pytest.approx((101, 101), abs=0.4)
    assert star["amplitude_mag"] == pytest.approx(0.88, abs=0.08)
    assert not any(each["name"] for each in found["set_aside"])
    assert (tmp_path / "s.png").stat().st_size > 10_000


def test_a_steady_field_has_no_candidate_and_a_short_one_is_refused(run, tmp_path):
    scene = Scene(stars=80, clear=lambda at: 1 - 0.6 * (at % 5 == 2), seeing=lambda at: 1 + at / 60)
    found = api.search(scene.write(tmp_path / "a"), tmp_path / "out")
    assert found["candidates"] == [] and not found["warnings"] and found["stars"] > 60
    ran = run("search", scene.write(tmp_path / "b", range(5)))
    assert ran.code == 2 and "needs 8" in ran.err


def test_a_comparison_refused_for_varying_is_a_candidate(run, tmp_path):
    scene = Scene(40, extra=((50 + 50j, 1e5), (150 + 150j, 1e5)))
    count = len(scene.catalogue[0])
    scene.light = lambda at: np.append([1, 1 + 0.03 * np.sin(at / 5)], np.ones(count - 2))
    run("reduce", scene.write(tmp_path), "--target", "51,51")
    [star] = run("search", tmp_path, "--json").json["candidates"]
    assert star["x"] == pytest.approx(151, abs=0.5) and "refused as a comparison" in star["remark"]
    assert not codes(api.check(tmp_path / "nightcurve")) & {"stale", "unfinished"}


def test_lpseb35s_binary_comes_first(run, data, tmp_path):
    first = run("search", data / "nights/lpseb35", "--out", tmp_path, "--json").json["candidates"][
        0
    ]
    assert (first["x"], first["y"]) == pytest.approx((506.9, 504.2), abs=1)
