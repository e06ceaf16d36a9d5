"""Our Rice decoder against astropy's, on sound files and on damaged ones."""

import warnings

import numpy as np
import pytest
from astropy.io import fits

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.frames.pixels import cut_stamps
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.frames.storage import TiledPlane

TYPES = ("u1", "i2", "u2", "i4", "u4", "f4", "f8")


def image(rng, dtype, shape):
    """Noise with a flat stretch, spikes and full-range values, for every kind of code."""
    dtype = np.dtype(dtype)
    pixels = rng.normal(100, rng.choice([0.6, 4, 25]), shape).clip(0, 250).astype(dtype)
    flat = pixels.reshape(-1)
    spikes = rng.integers(0, flat.size, 6)
    if dtype.kind == "f":
        flat[spikes] = 3000, -500, 0, 0, np.nan, 1e4
    else:
        limits = np.iinfo(dtype)
        flat[spikes] = limits.max, limits.min, limits.max // 3, 0, 255, 1
        flat[10:80] = 7
        flat[-70:] = rng.integers(limits.min, limits.max, 70, dtype, endpoint=True)
    return pixels


def write(path, rng, dtype):
    shape = tuple(rng.integers(20, 130, 2).tolist())
    tile = [(1, shape[1]), shape, tuple(rng.integers(5, 20, 2).tolist())][rng.integers(3)]
    if rng.random() < 0.3:
        shape, tile = (2, *shape), (1, *tile)
    fits.CompImageHDU(
        image(rng, dtype, shape),
        tile_shape=tile,
        quantize_method=int(rng.choice([-1, 1, 2])),
        quantize_level=float(rng.choice([4, 64])),
        dither_seed=int(rng.choice([1, 77, 9990, 10000])),
    ).writeto(path, overwrite=True)
    with fits.open(path, disable_image_compression=True) as hdus:
        all_rice = all(map(len, hdus[1].data["COMPRESSED_DATA"]))
    if not all_rice:  # a corner tile was too small to quantise
        write(path, rng, dtype)


def by_astropy(path):
    with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as hdus:
        data = hdus[1].section[...]
    return data.astype(np.float32).reshape(-1, *data.shape[-2:])


@pytest.mark.parametrize("dtype", TYPES)
def test_every_setting_reads_as_astropy_does_without_its_help(tmp_path, monkeypatch, dtype):
    monkeypatch.delattr(TiledPlane, "_by_astropy")
    rng, path = np.random.default_rng(TYPES.index(dtype)), tmp_path / "frame.fits.fz"
    for _ in range(15):
        write(path, rng, dtype)
        for plane, expected in enumerate(by_astropy(path)):
            frame = open_frame(path, plane=plane)
            for _ in range(3):
                corners = rng.integers(-8, max(expected.shape), (2, 2))
                np.testing.assert_array_equal(
                    frame.cut(corners, 9)[0], cut_stamps(expected, corners, 9)
                )
            np.testing.assert_array_equal(frame.rows(7, 13), expected[7:13])
            np.testing.assert_array_equal(frame.read(), expected)


def with_scale(hdu):
    hdu.scale("int16", bscale=0.25, bzero=1000)


def with_blank(hdu):
    hdu.data = np.nan_to_num(hdu.data).astype("i2")
    hdu.header["BLANK"] = 3000


def with_flat_row(hdu):
    hdu.data[3] = 5.0  # such a tile cannot be quantised, and is stored by gzip


@pytest.mark.parametrize(
    ("method", "change"),
    [("RICE_1", with_scale), ("RICE_1", with_blank), ("RICE_1", with_flat_row)]
    + [(method, with_flat_row) for method in ("GZIP_1", "GZIP_2", "HCOMPRESS_1")],
)
def test_unusual_files_read_as_astropy_does(tmp_path, method, change):
    pixels = np.nan_to_num(image(np.random.default_rng(1), "f4", (32, 60)))
    hdu = fits.CompImageHDU(pixels.clip(0, 5000), compression_type=method)
    change(hdu)
    hdu.writeto(path := tmp_path / "frame.fits.fz")
    np.testing.assert_array_equal(open_frame(path).read(), by_astropy(path)[0])


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4"])
def test_damaged_tiles_are_refused_or_read_as_astropy_does(tmp_path, monkeypatch, dtype):
    rng, path, outcomes = np.random.default_rng(5), tmp_path / "frame.fits.fz", []

    def decline(*_):
        raise InputError("declined")

    # astropy's own decoder reads past a damaged tile, so it sees only those that ours accepts.
    monkeypatch.setattr(TiledPlane, "_by_astropy", decline)
    for _ in range(80):
        write(path, rng, dtype)
        hdu, content = open_frame(path).hdu, bytearray(path.read_bytes())
        at = hdu.offset + int(
            rng.integers(hdu.stored_bytes // hdu.planes // rng.choice([1, 1, 20]))
        )
        count = int(rng.choice([1, 1, 4, 200]))
        junk = [rng.bytes(count), bytes(count), b"\xff" * count][rng.integers(3)]
        content[at : at + count] = junk[: len(content) - at]
        path.write_bytes(content)
        try:
            ours = [open_frame(path, plane=plane).read() for plane in range(hdu.planes)]
        except InputError:
            outcomes.append("refused")
        else:
            outcomes.append("read")
            np.testing.assert_array_equal(ours, by_astropy(path))
    assert min(outcomes.count("refused"), outcomes.count("read")) > 5


def test_a_tile_that_is_cut_short_is_refused(tmp_path):
    path = tmp_path / "frame.fits.fz"
    fits.CompImageHDU(image(np.random.default_rng(2), "u2", (40, 200))).writeto(path)
    content, at = bytearray(path.read_bytes()), open_frame(path).hdu.offset + 8 * 20
    content[at : at + 4] = (int.from_bytes(content[at : at + 4]) - 9).to_bytes(4)
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"frame\.fits\.fz: the compressed image is damaged"):
        open_frame(path).cut(np.array([[0, 18]]), 5)
