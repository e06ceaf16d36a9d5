"""Long nights made cheaply: a few simulated images, stored again under later times."""

import math
from dataclasses import replace

import numpy as np
from astropy.io import fits
from scipy.spatial import KDTree

from nightcurve.engine.frames.pixels import inside
from nightcurve.engine.frames.writer import write_frame
from nightcurve.engine.simulation.simulator import light_name, simulate_night
from nightcurve.engine.sky.times import format_utc
from tests.nights import settings_for

RADII = (10.0, 18.0, 28.0)


def source_frame(frame, simulation):
    """Which simulated image a frame shows: the field drifts out and back."""
    period = 2 * simulation.frames - 2
    return min(frame % period, period - frame % period)


def light_bytes(folder, simulation, frame, suffix=""):
    name = light_name(source_frame(frame, simulation)) + suffix
    content = (folder / ".images" / name).read_bytes()
    at = content.index(b"DATE-OBS= '") + 11
    stamp = format_utc(simulation.jd_utc[0] + frame / 86400, 3).replace(" ", "T").encode()
    return content[:at] + stamp + content[at + len(stamp) :]


def write_night(folder, simulation, frames, suffix="", quantised=False):
    """With `quantised`, frames are dithered floats in Rice tiles, as LCO delivers them."""
    simulation = replace(simulation, exposure=0.8)  # the frames are a second apart
    simulate_night(folder, simulation, lights=False)
    for frame in range(simulation.frames):
        pixels, header = simulation.light(frame)
        header["DATE-OBS"] = format_utc(simulation.jd_utc[frame], 3).replace(" ", "T")
        path = folder / ".images" / (light_name(frame) + suffix)
        write_frame(path, pixels, header)
        if quantised:
            options = {"quantize_level": 64, "quantize_method": 1, "dither_seed": frame + 1}
            hdu = fits.CompImageHDU(pixels.astype(np.float32), fits.Header(header), **options)
            hdu.writeto(path, overwrite=True)
    for frame in range(frames):
        content = light_bytes(folder, simulation, frame, suffix)
        (folder / (light_name(frame) + suffix)).write_bytes(content)


def field_stars(simulation, count, apart):
    """The target's index, 0, is left out."""
    xy = simulation.positions()
    alone = KDTree(xy).query(xy, 2)[0][:, 1] > apart
    stars = [at for at in np.flatnonzero(alone).tolist() if at][: count - 1]
    assert len(stars) == count - 1
    return stars


def isolated_stars(simulation, count):
    xy = simulation.positions()
    nearest = np.sort(np.linalg.norm(xy[:, None] - xy, axis=2))[:, 1]
    good = inside(xy, simulation.shape, 40 + math.hypot(*simulation.drift)) & (nearest > 30)
    return [at for at in np.flatnonzero(good).tolist() if at][: count - 1]


def scene_settings(folder, simulation, stars, **changes):
    comparisons = isolated_stars(simulation, stars)
    assert len(comparisons) == stars - 1
    return settings_for(folder, simulation, comparisons, **{"photometry__radii": RADII, **changes})


def first(settings, frames):
    return replace(settings, frames=replace(settings.frames, last=frames))
