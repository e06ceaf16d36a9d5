import json
import os
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from nightcurve.engine.astrometry.nova import key_path
from nightcurve.engine.astrometry.plate_solving import NotSolved, find_stars, paired, solve_frame
from nightcurve.engine.astrometry.settings import SolveSettings
from nightcurve.engine.astrometry.wcs import read_wcs
from nightcurve.engine.catalogues import gaia
from nightcurve.engine.catalogues.wcs_check import reference_wcs
from nightcurve.engine.common.progress import silently
from nightcurve.engine.common.system import WINDOWS
from nightcurve.engine.frames.annotations import read_annotations
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.sky.positions import Coords, parse_coords
from tests import stand_ins
from tests.systems import not_on_windows

nova, catalogues = stand_ins.nova, stand_ins.catalogues

TRUE_WCS = read_wcs(stand_ins.NOVA_WCS)
TARGET = Coords(**stand_ins.STAR)
SHAPE = (160, 200)
XY = np.vstack([(99, 79), np.random.default_rng(4).uniform(12, (188, 148), (24, 2))])
SETTINGS = SolveSettings()

needs_solver = pytest.mark.skipif(
    not (shutil.which("solve-field") and list(Path("/usr/share/astrometry").glob("*tycho2-09*"))),
    reason="astrometry.net and its Tycho-2 index files are not installed",
)


def picture(xy, ring=0.0, shape=SHAPE):
    rows, columns = np.indices(shape)
    image = np.random.default_rng(0).normal(500, 5, shape)
    for rank, (x, y) in enumerate(xy):
        image += 9000 * 0.9**rank * np.exp(-((np.hypot(columns - x, rows - y) - ring) ** 2) / 3)
    return image.astype(np.uint16)


def write(path, xy=XY, **cards):
    path.parent.mkdir(exist_ok=True)
    fits.writeto(path, picture(xy), fits.Header(cards))
    return open_frame(path)


@pytest.fixture
def frame(tmp_path):
    return write(tmp_path / "a.fits")


def solve(frame, progress=silently, **settings):
    return solve_frame(frame, frame.read(), replace(SETTINGS, **settings), progress=progress)


def test_nova_gets_hints_and_fits_pixel_positions_but_no_pixels(frame, nova):
    solution = solve(frame, scale=2, centre="31 46.5", sip_order=3, annotate=True)
    assert solution.wcs.cards() == TRUE_WCS.cards() and solution.annotations[0].label == "HD 1"
    upload = dict(nova.requests)["/api/upload"]
    request = json.loads(re.search(r"\{.*\}", upload)[0])
    assert request["scale_lower"] < 2 < request["scale_upper"] and request["center_dec"] == 46.5
    assert (request["tweak_order"], request["publicly_visible"]) == (3, "n")
    sent = np.array(re.findall(r"^([\d.]+) ([\d.]+)$", upload, re.M), float)
    assert (
        len(upload) < 2000
        and np.median(abs(sent[:, None] - (XY + 1)).sum(axis=2).min(axis=1)) < 0.1
    )
    assert not re.search(f"{stand_ins.NOVA_KEY}|s3ss10n", str(solution.log))


@pytest.mark.parametrize(
    ("mood", "said"),
    [("empty", "no match"), ("broken", "HTTP 500"), ("garbled", "unusable"), ("hanging", "answer")],
)
def test_nova_faults(mood, said, frame, nova, monkeypatch):
    nova.mood = mood
    monkeypatch.setenv("NIGHTCURVE_TIMEOUT", "0.2" if mood == "hanging" else "60")
    with pytest.raises(NotSolved, match=said):
        solve(frame)


def test_wrong_hints_are_followed_by_a_blind_try(frame, nova):
    nova.mood = "empty"
    with pytest.raises(NotSolved):
        solve(frame, scale=9)
    uploads = [body for path, body in nova.requests if path == "/api/upload"]
    assert ["scale_lower" in body for body in uploads] == [True, False]


def test_a_bad_key_is_not_repeated_even_if_the_server_quotes_it(frame, nova, monkeypatch):
    monkeypatch.setenv("NIGHTCURVE_NOVA_KEY", "wrong-secret")
    with pytest.raises(NotSolved, match="bad apikey") as caught:
        solve(frame)
    assert "wrong-secret" not in f"{caught.value} {caught.value.log}"


@not_on_windows("mode bits")
def test_the_key_file_must_be_private(frame, nova, monkeypatch):
    monkeypatch.delenv("NIGHTCURVE_NOVA_KEY")
    monkeypatch.delenv("ASTROMETRY_NET_API_KEY", raising=False)
    with pytest.raises(NotSolved, match=r"No plate solver.*apt install astrometry\.net"):
        solve(frame)
    key_path().parent.mkdir(parents=True)
    key_path().write_text(f"{stand_ins.NOVA_KEY}\n")
    key_path().chmod(0o644)
    with pytest.raises(NotSolved, match="chmod 600"):
        solve(frame)
    key_path().chmod(0o600)
    assert solve(frame).solver == "nova"


def install(tmp_path, monkeypatch, name, program):
    script = tmp_path / "bin" / name
    script.parent.mkdir()
    source = script.with_suffix(".py") if WINDOWS else script
    source.write_text(f"#!{sys.executable}\nimport os, sys, time\n{program}")
    source.chmod(0o755)
    if WINDOWS:
        script.with_suffix(".bat").write_text(f'@"{sys.executable}" "{source}" %*\n')
    monkeypatch.setenv("PATH", str(script.parent))


def test_astap_is_preferred_to_nova(frame, nova, tmp_path, monkeypatch):
    header = fits.Header(stand_ins.NOVA_WCS).tostring("\r\n")
    install(
        tmp_path, monkeypatch, "astap_cli", f"open('field.wcs', 'w', newline='').write({header!r})"
    )
    solution = solve(frame, centre="02:00:00 -00:30:00", scale=2)
    assert solution.wcs.cards() == TRUE_WCS.cards() and not nova.requests
    assert "-ra 2.00000 -spd 89.50000" in solution.log[1]


def test_a_local_solver_without_a_database_gives_way_to_nova(frame, nova, tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "astap", "sys.exit(32)")
    assert solve(frame).solver == "nova"
    with pytest.raises(NotSolved, match="no star database"):
        solve(frame, solver="astap")


@not_on_windows("signal 0 to probe a process with")
def test_cancelling_or_timing_out_ends_the_solver(frame, tmp_path, monkeypatch):
    started = tmp_path / "pid"
    program = f"os.symlink(str(os.getpid()), {str(started)!r})\ntime.sleep(100)"
    install(tmp_path, monkeypatch, "solve-field", program)

    def cancel(_text):
        if started.is_symlink():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(frame, cancel)
    with pytest.raises(ProcessLookupError):
        os.kill(int(started.readlink().name), 0)
    (tmp_path / "bin/solve-field").write_text(f"#!{sys.executable}\nimport time\ntime.sleep(100)")
    with pytest.raises(NotSolved, match="--solve-timeout"):
        solve(frame, solver="solve-field", timeout=0.2)


def test_defocused_stars_are_found_at_their_centres():
    xy = np.array([(x, y) for x in (75.3, 200, 325) for y in (75, 200.6, 325)])
    stars = find_stars(picture(xy, 9, (400, 400)).astype(np.float32), replace(SETTINGS, defocus=18))
    assert len(stars) == len(paired(xy, stars.xy, 1)[0]) == 9


def test_a_header_that_puts_a_star_on_the_target_needs_no_solver(tmp_path, nova):
    frame = write(tmp_path / "a.fits", **stand_ins.NOVA_WCS)
    wcs, notes = reference_wcs(frame, frame.read(), True, near=TARGET)
    assert wcs and not notes and not nova.requests


def test_a_stale_header_is_replaced_or_doubted(tmp_path, nova):
    frame = write(tmp_path / "a.fits", **stand_ins.NOVA_WCS | {"CRPIX1": 107.0})
    wcs, notes = reference_wcs(frame, frame.read(), True, near=TARGET)
    assert wcs.cards() == TRUE_WCS.cards() and "7 px off" in notes[0].message
    assert (
        "no star at the target"
        in reference_wcs(frame, frame.read(), False, near=TARGET)[1][0].message
    )


def test_roughly_typed_coordinates_cast_no_doubt_on_a_header(tmp_path):
    frame = write(tmp_path / "a.fits", **stand_ins.NOVA_WCS | {"CRPIX1": 104.0})
    assert reference_wcs(frame, frame.read(), False, near=TARGET)[1] == []


@pytest.mark.parametrize(("degrees", "doubted"), [(0.2, False), (5, True)])
def test_without_a_target_a_header_is_held_against_the_pointing(tmp_path, degrees, doubted):
    pointing = {"RA": TARGET.ra, "DEC": TARGET.dec + degrees}
    frame = write(tmp_path / "a.fits", **stand_ins.NOVA_WCS | pointing)
    wcs, notes = reference_wcs(frame, frame.read(), False)
    assert wcs and ["telescope pointed" in note.message for note in notes] == [True] * doubted


def test_stored_gaia_stars_judge_a_header(tmp_path, catalogues, monkeypatch):
    xy = np.random.default_rng(1).uniform((55, 35), (145, 125), (14, 2))
    places = np.transpose(TRUE_WCS.to_sky(*xy.T))
    rows = [{"Source": 1, "RA_ICRS": ra, "DE_ICRS": dec, "Gmag": 12.0} for ra, dec in places]
    monkeypatch.setattr(stand_ins, "GAIA", rows)
    gaia.stars_within(TARGET, 1, 2460000, gaia.FIELD_DEPTH)
    good = write(tmp_path / "a.fits", xy, **stand_ins.NOVA_WCS)
    assert reference_wcs(good, good.read(), False)[1] == []
    bad = write(tmp_path / "b.fits", xy + 7, **stand_ins.NOVA_WCS)
    wcs, notes = reference_wcs(bad, bad.read(), False)
    assert wcs is None and "does not fit its stars" in notes[0].message


def test_one_solution_is_carried_through_drift_a_flip_and_cloud(tmp_path, nova, run):
    frames, out = tmp_path / "frames", tmp_path / "out"
    fields = {"1": XY, "2": XY + np.array([6.3, -4]), "3": (205, 150) - XY, "4": []}
    for name, xy in fields.items():
        write(frames / f"{name}.fits", xy, CD1_1=5.0, PC1_1=3.0)
    (frames / "5.fits").write_text("not a frame")
    write(frames / "6.fits", IMAGETYP="DARK")
    result = run("solve", frames, "--out", out, "--annotate", "--json").json
    assert [skip["file"] for skip in result["skipped"]] == ["4.fits", "5.fits", "6.fits"]
    assert sum(path == "/api/upload" for path, _ in nova.requests) == 1
    for name in "123":
        pixels, header = fits.getdata(out / f"{name}.fits", header=True)
        assert np.array_equal(pixels, picture(fields[name])) and "PC1_1" not in header
        found = read_wcs(header).to_pixel(*TRUE_WCS.to_sky(*XY.T))
        assert abs(np.transpose(found) - fields[name]).max() < 0.1
        assert read_annotations(header)[0].x == pytest.approx(fields[name][0, 0] + 1, abs=0.1)
    assert not any(stand_ins.NOVA_KEY.encode() in path.read_bytes() for path in out.iterdir())


def test_solve_refuses_to_write_over_the_frames_and_says_how_to_get_a_solver(
    frame, nova, run, monkeypatch
):
    ran = run("solve", frame.path, "--out", frame.path.parent)
    assert ran.code == 2 and "another folder" in ran.err
    monkeypatch.delenv("NIGHTCURVE_NOVA_KEY")
    ran = run("solve", frame.path, "--out", frame.path.parent / "out")
    assert ran.code == 2 and "Install astrometry.net" in ran.err


@needs_solver
def test_hatp32_is_solved_blind(data, tmp_path):
    first = min((data / "nights/hatp32").iterdir())
    fits.writeto(tmp_path / "bare.fits", open_frame(first).read())
    solution = solve(open_frame(tmp_path / "bare.fits"), timeout=900)
    assert "--ra" not in solution.log[1]
    target = parse_coords("02:04:10.28 +46:41:16.2")
    assert solution.wcs.to_pixel(target.ra, target.dec) == pytest.approx((423.2, 286), abs=0.5)


@needs_solver
def test_a_planets_name_is_all_that_hatp32_needs(data, tmp_path, run, catalogues):
    reduced = run(
        "reduce", data / "nights/hatp32", "--out", tmp_path, "--target", "HAT-P-32 b", "--json"
    )
    assert reduced.json["measured"] == 142
    fit = run("fit", tmp_path, "--json").json
    assert fit["tc"] == pytest.approx(2458107.712, abs=0.003) and fit["cycle"] == 1042


@needs_solver
def test_the_target_lands_on_its_star_in_every_hatp32_frame(data, tmp_path, run):
    from astropy.wcs import WCS
    from photutils.centroids import centroid_com

    assert run("solve", data / "nights/hatp32", "--out", tmp_path, "--json").json["solved"] == 142
    target = parse_coords("02:04:10.28 +46:41:16.2")
    for path in tmp_path.glob("*.FITS"):
        pixels, header = fits.getdata(path, header=True)
        at = np.array(WCS(header, fix=False).world_to_pixel_values(target.ra, target.dec))
        x, y = corner = at.round().astype(int) - 6
        stamp = pixels[y : y + 13, x : x + 13] - np.median(pixels)
        assert stamp.max() > 200
        assert np.hypot(*(centroid_com((stamp - stamp.max() / 10).clip(0)) + corner - at)) < 1


def test_astap_names_its_fault_only_in_a_file(frame, tmp_path, monkeypatch):
    program = (
        "open('field.ini', 'w').write('PLTSOLVD=F\\nERROR=No star database found.')\nsys.exit(1)"
    )
    install(tmp_path, monkeypatch, "astap_cli", program)
    with pytest.raises(NotSolved, match="no star database"):
        solve(frame, solver="astap")


def test_a_nova_job_of_unknown_status_is_not_waited_for(frame, nova):
    nova.mood = "lost"
    with pytest.raises(NotSolved):
        solve(frame, solver="nova", timeout=60)
    assert sum(path == "/api/jobs/9" for path, _ in nova.requests) == 2
