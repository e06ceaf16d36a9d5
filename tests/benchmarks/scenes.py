"""Long nights made cheaply: a few simulated images, stored again under later times."""

import math
from dataclasses import replace

import numpy as np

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


def light_bytes(folder, simulation, frame):
    content = (folder / ".images" / light_name(source_frame(frame, simulation))).read_bytes()
    at = content.index(b"DATE-OBS= '") + 11
    stamp = format_utc(simulation.jd_utc[0] + frame / 86400, 3).replace(" ", "T").encode()
    return content[:at] + stamp + content[at + len(stamp) :]


def write_night(folder, simulation, frames, suffix=""):
    simulation = replace(simulation, exposure=0.8)  # the frames are a second apart
    simulate_night(folder, simulation, lights=False)
    for frame in range(simulation.frames):
        pixels, header = simulation.light(frame)
        header["DATE-OBS"] = format_utc(simulation.jd_utc[frame], 3).replace(" ", "T")
        write_frame(folder / ".images" / light_name(frame), pixels, header)
        if suffix:
            write_frame(folder / (light_name(frame) + suffix), pixels, header)
    for frame in range(0 if suffix else frames):
        (folder / light_name(frame)).write_bytes(light_bytes(folder, simulation, frame))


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
