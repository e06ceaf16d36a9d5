import math
import re

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.time import Time

from nightcurve import api
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings import NightSettings, with_target
from nightcurve.engine.night.settings_file import is_night, save_settings
from nightcurve.engine.reduction.preflight import preflight
from tests.nights import codes, start, wait_for
from tests.sky_scenes import Scene
from tests.stand_ins import catalogues, gaia_rows  # noqa: F401

FIRST = 60 + 70j


def light(at):
    return 4e4 * (1 + 0.25 * np.sin(at / 4))


def asteroid(path, **details):
    return Scene(mover=lambda at: (FIRST + path(at), light(at)), **details)


def reduced(run, scene, folder, *flags, target=True):
    flags = ("--target", "61,71", *flags) if target else flags
    result = run("reduce", scene.write(folder), "--out", folder / "out", "--json", *flags).json
    return result, api.read_table(folder / "out")


def misfit(table, scene):
    """The RMS about the true curve, in the rows that carry no flag."""
    frames = np.array([int(label[1:5]) for label in table["Label"]])
    ratio = (table.get("weighted_flux_T1", table["rel_flux_T1"]) / light(frames))[
        table["Flags_T1"] == 0
    ]
    assert len(ratio) > 0.55 * scene.frames
    return np.std(ratio / np.median(ratio))


def cloud(at):
    return 0.004 if 9 <= at <= 13 else 0.5 if at % 7 == 3 else 1


PATHS = {
    "slow": (lambda at: 0.2 * at + 0.1j * at, {}),
    "curved through cloud": (lambda at: 3 * at + 0.09j * at**2, {"clear": cloud, "hot_pixels": 80}),
    "crowded": (lambda at: 2 * at + 3j * at, {"stars": 110, "seed": 3}),
    "fast and trailed": (lambda at: 14 * at + 2j * at, {"size": 420, "frames": 22, "stars": 90}),
    "across a flip": (lambda at: 2.5 * at + 1j * at, {"turn": lambda at: math.pi * (at > 14)}),
}


@pytest.mark.parametrize("name", PATHS)
def test_an_asteroid_is_followed_from_its_first_position(run, tmp_path, name):
    scene = asteroid(PATHS[name][0], **PATHS[name][1])
    result, table = reduced(run, scene, tmp_path, "--moving")
    assert misfit(table, scene) < 0.017
    assert result["kind"] == "asteroid" and all(f["level"] != "blocker" for f in result["findings"])
    assert bool(Night(tmp_path / "out").apertures()[0].ellipse) == ("trailed" in name)


def test_comparisons_come_and_go_when_the_telescope_follows(run, tmp_path):
    scene = asteroid(
        lambda at: 11 * at,
        frames=50,
        beyond=600,
        stars=130,
        shift=lambda at: -11 * at + 0j,
        exposure=8,
    )
    result, table = reduced(run, scene, tmp_path, "--moving")
    assert result["measured"] == 50 and misfit(table, scene) < 0.017
    assert not any(np.isfinite(table[f"Source-Sky_{name}"]).all() for name in result["comparisons"])
    assert "comparison-gaps" not in codes(result)


def test_a_star_that_is_passed_is_subtracted_and_its_points_are_kept(run, tmp_path):
    scene = asteroid(lambda at: 3.0 * at, extra=((FIRST + 45 + 1j, 3e4),), stars=25, seed=2)
    result, table = reduced(run, scene, tmp_path, "--kind", "asteroid")
    flags = table["Flags_T1"].astype(int)
    assert (flags[14:17] == 128).all() and not (flags & 64).any()
    assert "star-subtracted" in codes(result) and "star-pass" not in codes(result)
    ratio = table["weighted_flux_T1"] / [scene.mover(at)[1] for at in range(30)]
    assert ratio[13:18] == pytest.approx(np.median(ratio), rel=0.03)


def test_a_pass_over_a_star_is_flagged_and_not_reported(run, tmp_path):
    scene = asteroid(lambda at: 3.0 * at, extra=((FIRST + 45 + 1j, 3e4),), stars=25, seed=2)
    result, table = reduced(run, scene, tmp_path, "--moving", "--keep-stars")
    passing = np.flatnonzero(table["Flags_T1"].astype(int) & 64)
    assert {14, 15, 16} <= set(passing) and len(passing) < 12 and "star-pass" in codes(result)
    assert misfit(table, scene) < 0.015
    run(
        "export",
        tmp_path / "out",
        "--format",
        "alcdef",
        "--designation",
        "2713 Luxembourg",
        "--filter",
        "VR",
        "--out",
        tmp_path / "a.txt",
    )
    text, back = (tmp_path / "a.txt").read_text("utf-8"), api.read_table(tmp_path / "a.txt")
    assert "OBJECTNUMBER=2713\nOBJECTNAME=Luxembourg\n" in text and "DIFFERMAGS=TRUE" in text
    assert "FILTER=C\n" in text and "The filter was VR." in text
    kept = np.setdiff1d(np.arange(30), passing)
    assert back["JD_UTC"] == pytest.approx(table["JD_UTC"][kept], abs=1e-6)
    assert np.std(back["rel_flux_T1"] / table["weighted_flux_T1"][kept]) < 1e-3 * np.mean(
        back["rel_flux_T1"] / table["weighted_flux_T1"][kept]
    )


def test_an_unfollowed_asteroid_is_offered_moving_and_a_star_is_not_one(run, tmp_path):
    result, _ = reduced(run, asteroid(lambda at: 0.4 * at, frames=16), tmp_path / "a")
    assert any(f["level"] == "blocker" and "--moving" in f["settings"] for f in result["findings"])
    result, _ = reduced(run, Scene(extra=((FIRST, 4e4),), frames=16), tmp_path / "b", "--moving")
    assert "target-still" in codes(result)
    result, _ = reduced(run, Scene(extra=((FIRST, 0),), frames=16), tmp_path / "c", "--moving")
    assert any(f["level"] == "blocker" for f in result["findings"])


def ephemeris(scene, off=0j):
    for at in np.arange(-30, 61, 10):
        place = scene.mover(at)[0] + off
        yield scene.jd(at), scene.solution.coords_at(place.real, place.imag)


def horizons(scene, off=0j):
    rows = [
        f"{jd:.9f}, ,m, {c.ra:.7f}, {c.dec:.7f}, 2.5, -1.2, 1.5, 3.4,"
        for jd, c in ephemeris(scene, off)
    ]
    head = "Date_________JDUT, , , R.A._(ICRF), DEC_(ICRF), r, rdot, delta, deldot,"
    return "\n".join(
        [
            "Target body name: 2713 Luxembourg (1938 EA)  {source: JPL#1}",
            "*****",
            head,
            "*****",
            "$$SOE",
            *rows,
            "$$EOE",
            "Notes",
        ]
    )


def test_a_number_is_an_asteroid_whose_pixel_serves_when_horizons_fails(run, tmp_path, catalogues):  # noqa: F811
    catalogues.mood, out = "broken", tmp_path / "out"
    frames = asteroid(lambda at: 3 * at, frames=10).write(tmp_path)
    ran = run("reduce", frames, "--out", out, "--target", "2713")
    assert "Horizons" in ran.err and "X,Y in the first frame" in " ".join(ran.err.split())
    for path in tmp_path.glob("*.fits"):
        fits.setval(path, "OBJECT", value="2713 Luxembourg")
    assert "looks like an asteroid" in run("reduce", frames, "--out", out).err
    settings = set_path(NightSettings(), "frames.source", str(frames))
    assert "asteroid" in preflight(with_target(settings, "61,71")).notes["target.kind"]
    save_settings(out, with_target(with_target(settings, "2713"), "61,71"))
    assert "name-not-found" in codes(run("reduce", out, "--json").json)
    run("export", out, "--format", "alcdef", "--out", tmp_path / "a")
    assert "OBJECTNUMBER=2713\nOBJECTNAME=Luxembourg" in (tmp_path / "a").read_text("utf-8")


def test_horizons_gives_the_track_and_the_light_time_once(run, tmp_path, catalogues):  # noqa: F811
    scene = asteroid(lambda at: 3 * at + 2j * at, wcs=True)
    catalogues.horizons = horizons(scene, off=2 - 1j)
    result, table = reduced(run, scene, tmp_path, "--horizons", "2713", target=False)
    assert misfit(table, scene) < 0.015 and not result["warnings"][1:]
    assert (table["JD_UTC"] - table["JD_LTC"]) * 86400 == pytest.approx(1.5 * 499.005, abs=0.01)
    assert np.ptp(table["DECOBJ2K"]) * 3600 == pytest.approx(29 * 2 * 1.5, rel=0.01)
    assert run("period", tmp_path / "out", "--json").json["time_scale"] == "JD_LTC"
    catalogues.mood = "broken"
    assert run("reduce", tmp_path / "out", "--remeasure", "--json").json["measured"] == 30
    assert "path of 2713 Luxembourg" in str(result["findings"])
    run(
        "export", tmp_path / "out", "--format", "alcdef", "--allow-sharing", "--out", tmp_path / "a"
    )
    named = "ALLOWSHARING=TRUE\nOBJECTNUMBER=2713\nOBJECTNAME=Luxembourg\nMPCDESIG=1938 EA\n"
    assert named in (tmp_path / "a").read_text("utf-8")
    by_number = ("--format", "alcdef", "--designation", "2713", "--out", tmp_path / "b")
    run("export", tmp_path / "out", *by_number)
    assert "OBJECTNAME=Luxembourg" in (tmp_path / "b").read_text("utf-8")
    phase = float(re.search(r"^PHASE=(.*)", (tmp_path / "a").read_text("utf-8"), re.M)[1])
    assert phase == pytest.approx(np.median(table["Phase_Angle"]), abs=0.02) and phase > 0
    flags = (
        "--mpc-code",
        "807",
        "--observer",
        "A. Observer",
        "--diameter",
        "0.4",
        "--telescope",
        "reflector",
        "--catalogue",
        "Gaia3",
    )
    ran = run("export", tmp_path / "out", "--format", "ades", *flags, "--out", tmp_path / "a.psv")
    assert ran.code == 0, ran.err
    lines = (tmp_path / "a.psv").read_text("utf-8").splitlines()
    names, *rows = ([cell.strip() for cell in line.split("|")] for line in lines if "|" in line)
    assert all(0.1 <= float(row[names.index("rmsRA")]) < 0.2 for row in rows) and len(rows) == 3
    flags = "--mpc-code", "807", "--out", tmp_path / "mpc.txt"
    assert run("export", tmp_path / "out", "--format", "mpc", *flags).code == 0
    records = [
        line for line in (tmp_path / "mpc.txt").read_text("utf-8").split("\n") if len(line) == 80
    ]
    assert len(records) == 3 and all(line.startswith("02713") for line in records)
    for line in records:  # the time is when the light arrived, and the place is the measured one
        jd = Time("-".join(line[15:25].split())).jd + float(line[25:32])
        place = scene.mover((jd - scene.jd(0)) * 86400 / scene.cadence)[0]
        degrees, minutes, seconds = map(float, line[45:56].split())
        true = scene.solution.coords_at(place.real, place.imag).dec
        assert 3600 * (degrees - true) + 60 * minutes + seconds == pytest.approx(0, abs=0.3)


def test_ades_names_the_catalogue_that_our_solver_used(run, tmp_path, catalogues):  # noqa: F811
    scene = asteroid(lambda at: 3 * at + 2j * at, frames=12)
    places, counts = scene.catalogue
    ra, dec = scene.solution.to_sky(places.real, places.imag)
    catalogues.gaia = gaia_rows(ra, dec, 25 - 2.5 * np.log10(counts))
    reduced(run, scene, tmp_path, "--moving", "--plate-solve", "--solver", "built-in")
    flags = ["--mpc-code", "807", "--observer", "A. Observer", "--designation", "2713"]
    flags += ["--diameter", "0.4", "--telescope", "reflector", "--out", tmp_path / "a.psv"]
    ran = run("export", tmp_path / "out", "--format", "ades", *flags)
    assert ran.code == 0 and "deprecated" not in ran.err + ran.out
    assert (tmp_path / "a.psv").read_text("utf-8").count("|Gaia3") == 3


def test_an_unknown_body_or_another_nights_ephemeris_is_refused(run, tmp_path, catalogues):  # noqa: F811
    scene = asteroid(lambda at: at, frames=3, wcs=True)
    ran = run("reduce", scene.write(tmp_path), "--horizons", "Nobody")
    assert ran.code == 2 and "no body called 'Nobody'" in ran.err
    (tmp_path / "e.csv").write_text("jd,ra,dec\n2460000.5,97.5,30\n2460000.6,97.5,30.01\n")
    ran = run("reduce", tmp_path, "--ephemeris", tmp_path / "e.csv")
    assert ran.code == 2 and "covers the night" in ran.err


def test_a_faint_asteroid_is_stacked_along_its_ephemeris(run, tmp_path):
    scene = Scene(60, mover=lambda at: (FIRST + 0.8 * at, 350), wcs=True, stars=15, seed=5)
    (tmp_path / "e.csv").write_text(
        "JD,RA,Dec\n" + "".join(f"{jd},{c.ra},{c.dec}\n" for jd, c in ephemeris(scene, 1j))
    )
    result, table = reduced(
        run, scene, tmp_path, "--ephemeris", tmp_path / "e.csv", "--stack", 10, target=False
    )
    clear = table["Source-Sky_T1"][table["Flags_T1"] == 0]
    assert (
        result["points"] == 6 and len(clear) >= 3 and np.mean(clear) == pytest.approx(3400, rel=0.2)
    )
    assert not codes(result) & {"ephemeris-off", "target-off-star", "track-unseen"}


def test_a_live_run_follows_an_asteroid(tmp_path):
    scene = asteroid(lambda at: 3 * at + 0.04j * at**2, frames=20)
    scene.write(tmp_path, range(1))
    out = tmp_path / "out"
    with start(
        "reduce",
        tmp_path,
        "--out",
        out,
        "--target",
        "61,71",
        "--moving",
        "--watch",
        "--radii",
        "5,9,15",
    ) as process:
        try:
            for at in range(1, 20):
                wait_for(lambda at=at: is_night(out) and Night(out).measured() == at, 90)
                scene.write(tmp_path, [at])
            wait_for(lambda: Night(out).measured() == 20)
            assert misfit(api.read_table(out), scene) < 0.02
        finally:
            process.terminate()


def test_elliptical_apertures_agree_with_photutils(run, tmp_path):
    from photutils.aperture import EllipticalAperture

    scene = Scene(frames=3, extra=((FIRST, 9e4), (150 + 90j, 9e4)))
    shape = "ap\tcustom_shaped\n\tisComp\t{}\n\tcentroid\ttrue\n\ttransform\trotate\t30\td\n"
    shape += (
        "\tapertureShape\n\t\tellipse\n\t\t\tcenter\t{}\t{}\n\t\t\tradii\t7\t2\n\tbackgroundShape\n"
    )
    shape += "".join(f"\t\t\tellipse\n\t\t\t\tradii\t{r}\t{r}\n" for r in (17, 10))
    (tmp_path / "a.apertures").write_text(
        "AIJ APERTURES FILE\n"
        + shape.format("false", 60.5, 149.5)
        + shape.format("true", 150.5, 129.5)
    )
    result, table = reduced(
        run, scene, tmp_path, "--apertures", tmp_path / "a.apertures", target=False
    )
    centre = table["X(FITS)_T1"][0] - 1, table["Y(FITS)_T1"][0] - 1
    # AstroImageJ's y runs downward, which turns the angle round.
    oracle = EllipticalAperture(centre, 7, 2, theta=math.radians(-30))
    net = oracle.do_photometry(scene.image(0) - table["Sky/Pixel_T1"][0])[0][0]
    assert table["Source-Sky_T1"][0] == pytest.approx(net, rel=1e-5)
    assert table["N_Src_Pixels_T1"][0] == pytest.approx(14 * math.pi) and result["radii"] == [
        2,
        10,
        17,
    ]
    assert Night(tmp_path / "out").apertures()[0].ellipse == pytest.approx((7, 2, 150))


def test_lux2713_follows_its_reference(run, data, tmp_path):
    folder = data / "nights/lux2713"
    reference, curves = pd.read_csv(folder / "reference.csv"), {}
    for name, flags in {"alike": ("--radii", "7,14,23"), "default": ()}.items():
        run("reduce", folder, "--out", tmp_path / name, "--target", "603,467", "--moving", *flags)
        table = api.read_table(tmp_path / name)
        assert list(table["Label"]) == list(reference["file"])
        flux = table["weighted_flux_T1" if name == "default" else "rel_flux_T1"]
        curves[name] = flux / np.median(flux)
    ratio = curves["alike"] / reference["flux"]
    assert np.std(ratio / ratio.median()) < 0.02
    # The default's tighter aperture shares less of the reference's noise, and must have less.
    plain = reference["flux"] / reference["flux"].median()
    assert np.std(np.diff(curves["default"], 2)) < np.std(np.diff(plain, 2))
    assert np.polyfit(plain, curves["default"], 1)[0] == pytest.approx(1, abs=0.1)


def test_one_ellipse_serves_every_star(run, tmp_path):
    result, table = reduced(
        run, Scene(frames=3, extra=((FIRST, 9e4),)), tmp_path, "--ellipse", "12,4,90"
    )
    areas = [table[f"N_Src_Pixels_{name}"][0] for name in ("T1", *result["comparisons"])]
    assert areas == pytest.approx([48 * math.pi] * len(areas)) and result["radii"][1] > 13
