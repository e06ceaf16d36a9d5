"""The cost of each further frame, beside photutils, sep and a bare read."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

from nightcurve.engine.night.folder import Night
from nightcurve.engine.reduction.pipeline import reduce_night
from nightcurve.engine.simulation.simulator import Simulation, light_name
from tests.benchmarks import peers
from tests.benchmarks.figures import Figure, best_time
from tests.benchmarks.scenes import (
    RADII,
    first,
    isolated_stars,
    scene_settings,
    source_frame,
    write_night,
)


def scene(shape=(4096, 4096), stars=60, frames=6):
    return Simulation(
        frames=frames, shape=shape, stars=stars, fwhm=5, drift=(30, -15), calibration_frames=1
    )


def further_frame(settings, out, few, many):
    """Seconds for each frame past the first few: headers, tracking, times, store and table."""

    def whole_run(frames):
        for name in ("night.sqlite", "night.toml"):
            (out / name).unlink(missing_ok=True)
        marks = {}

        def mark(phase, *_):
            if phase == "reading headers" or phase not in marks:
                marks[phase] = time.perf_counter()

        started = time.perf_counter()
        outcome = reduce_night(first(settings, frames), out, mark)
        assert outcome.measured == frames
        # Masters and the plan cost the same for any number of frames, and only add noise.
        return time.perf_counter() - started - (marks["measuring"] - marks["reading headers"])

    whole_run(few)
    short, long = (min(whole_run(frames) for _ in range(3)) for frames in (few, many))
    return (long - short) / (many - few)


def peer_masters(out):
    bias, dark, flat = (
        fits.getdata(out / f"masters/m{kind}.fits").astype(np.float32)
        for kind in ("bias", "dark", "flat")
    )
    return bias + dark, flat / flat.mean()


def against_peers(root):
    simulation, frames = scene(), 160
    write_night(root / "frames", simulation, frames)
    ours = further_frame(scene_settings(root / "frames", simulation, 30), root / "out", 10, frames)
    precisely = scene_settings(root / "frames", simulation, 30, photometry__method="precise")
    precise = further_frame(precisely, root / "precise", 30, frames)
    masters = peer_masters(root / "out")
    table, stars = Night(root / "out").table(), [0, *isolated_stars(simulation, 30)]
    nets = np.array([values for name, values in table.items() if name.startswith("Source-Sky")]).T
    jobs = [
        (
            root / "frames" / light_name(n),
            masters,
            simulation.positions(source_frame(n, simulation))[stars],
            RADII,
        )
        for n in range(10)
    ]
    figures = [Figure("4096x4096, 30 stars, six radii: each further frame", 1000 * ours, "ms")]
    for name, peer, target in (("photutils", peers.with_photutils, 10), ("sep", peers.with_sep, 5)):
        agreement = np.abs(np.array([peer(*job) for job in jobs]) / nets[:10] - 1)
        assert np.median(agreement) < 0.005, np.median(agreement)
        theirs = best_time(lambda peer=peer: [peer(*job) for job in jobs]) / len(jobs)
        figures.append(
            Figure(f"  faster than {name} ({1000 * theirs:.0f} ms)", theirs / ours, "x", target)
        )
        if name == "photutils":
            cost = f"  the precise method ({1000 * precise:.0f} ms), faster than photutils"
            figures.append(Figure(cost, theirs / precise, "x", 5))
    buffer = bytearray(jobs[0][0].stat().st_size)

    def read_all():
        for n in range(frames):
            with (root / "frames" / light_name(n)).open("rb", buffering=0) as file:
                file.readinto(buffer)

    reading = best_time(read_all) / frames
    return [
        *figures,
        Figure(f"  time over reading its bytes ({1000 * reading:.1f} ms)", ours / reading, "x"),
    ]


def run():
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder) / "night"
        figures = against_peers(root)
        shutil.rmtree(root)
        simulation = scene((6388, 9576), frames=3)
        write_night(root / "frames", simulation, 60)
        settings = scene_settings(root / "frames", simulation, 30)
        seconds = further_frame(settings, root / "out", 4, 60)
    return [*figures, Figure("60 megapixels, 30 stars: each further frame", 1000 * seconds, "ms")]
