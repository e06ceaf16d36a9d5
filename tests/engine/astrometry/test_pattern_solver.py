from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from nightcurve.engine.astrometry.pattern_solver import match_field
from nightcurve.engine.astrometry.wcs import TanWcs, from_tangent_plane, read_wcs
from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.sky.earth import angles
from nightcurve.engine.sky.positions import Coords
from tests import stand_ins
from tests.stand_ins import gaia_rows

catalogues = stand_ins.catalogues

SHAPE = (1000, 1400)
TYCHO = Path("/usr/share/astrometry/index-tycho2-09.littleendian.fits")


def field(seed, arcmin, seen, cone, distortion=0.0):
    """A catalogue of `cone` degrees, and a frame somewhere in it that shows `seen` of its stars."""
    random, centre = np.random.default_rng(seed), Coords(359.9, 61.0)
    scale = arcmin / 60 / SHAPE[1]
    count = min(int(2 * seen * np.pi * cone**2 / (np.prod(SHAPE) * scale**2)), 50000)
    plane = cone * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    sky = np.column_stack(from_tangent_plane(centre, plane.real, plane.imag))
    turn, offset = np.exp(2j * np.pi * random.random(2))
    offset *= 0.9 * (cone - arcmin / 95)
    matrix = scale * np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) * [1, (-1) ** seed]
    middle = Coords(*map(float, from_tangent_plane(centre, offset.real, offset.imag)))
    truth = TanWcs(
        middle,
        (700, 500),
        matrix,
        {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": distortion, "B_1_1": distortion},
    )
    xy = np.column_stack(truth.to_pixel(*sky.T))
    rank = np.log(np.arange(count) + 1) + random.normal(0, 0.3, count)  # another filter's order
    shown = np.flatnonzero(inside(xy, SHAPE) & (random.random(count) > 0.1))
    xy = xy[shown[np.argsort(rank[shown])][:seen]]
    xy += random.normal(0, 0.3, xy.shape)
    hot = random.random((seen // 8, 2)) * SHAPE[::-1]
    return np.insert(xy, random.integers(0, len(xy), len(hot)), hot, axis=0), sky, truth


def miss(found, truth):
    corners = np.array([(100, 100), (1300, 900), (700, 500)]).T
    return np.abs(np.array(found.to_pixel(*truth.to_sky(*corners))) - corners).max()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("arcmin", "seen", "cone"), [(4, 16, 0.35), (12, 40, 0.5), (55, 100, 0.9), (400, 100, 5)]
)
def test_narrow_and_wide_fields_at_any_turn_mirrored_or_not(seed, arcmin, seen, cone):
    xy, sky, truth = field(seed, arcmin, seen, cone)
    assert miss(match_field(xy, SHAPE, sky), truth) < 1


def test_distortion_is_fitted():
    xy, sky, truth = field(1, 120, 100, 1.6, distortion=8e-6)
    assert miss(match_field(xy, SHAPE, sky), truth) < 0.6


@pytest.mark.parametrize("seed", range(6))
def test_another_field_is_never_matched(seed):
    xy, sky = field(seed, 12, 60, 0.4)[0], field(seed + 50, 12, 60, 0.4)[1]
    assert match_field(xy, SHAPE, sky) is None


@pytest.mark.parametrize(
    "xy", [np.zeros((0, 2)), np.ones((30, 2)), np.arange(60.0).reshape(30, 2) * 9]
)
def test_degenerate_lists_match_nothing(xy):
    assert match_field(xy, SHAPE, field(0, 12, 40, 0.3)[1]) is None


def tycho_stars(centre, degrees):
    """From the tree of unit vectors in an index file, which packs them as 32-bit integers."""
    with fits.open(TYCHO) as index:
        raw = {hdu.columns[0].name: hdu for hdu in index[1:]}
        limits = np.frombuffer(np.asarray(raw["kdtree_range_stars"].data).tobytes(), "<f8")
        packed = np.frombuffer(np.asarray(raw["kdtree_data_stars"].data).tobytes(), "<u4")
        magnitudes = np.array(raw["MAG_VT"].data["MAG_VT"], float)
    ra, dec = angles(packed.reshape(-1, 3) / limits[6] + limits[:3])
    near = np.hypot((ra - centre[0]) * np.cos(np.radians(dec)), dec - centre[1]) < degrees
    return gaia_rows(ra[near], dec[near], magnitudes[near])


@pytest.mark.skipif(not TYCHO.exists(), reason="the Tycho-2 index files are not installed")
def test_hatp32_is_solved_from_real_stars_and_again_offline(
    data, catalogues, run, tmp_path, monkeypatch
):
    catalogues.gaia = tycho_stars((31.31, 46.77), 2)
    monkeypatch.setenv("PATH", "")
    frame = min((data / "nights" / "hatp32").iterdir())
    for out in (tmp_path / "online", tmp_path / "offline"):
        assert run("solve", frame, "--out", out).code == 0
        header = next(hdu.header for hdu in fits.open(out / frame.name) if "CRVAL1" in hdu.header)
        assert np.add(read_wcs(header).to_pixel(31.04283, 46.68783), 1) == pytest.approx(
            [424.3, 287.2], abs=0.6
        )
        catalogues.mood = "broken"
