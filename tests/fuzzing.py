"""Mutated files through each of our own parsers. Each must give a result or a clear refusal.

`python -m tests.fuzzing 1000000` tries a million, under a cap on memory and on each one's time.
"""

import contextlib
import datetime
import io
import itertools
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.formats.aij.aperture_files import read_apertures
from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.frames.frame_info import read_info
from nightcurve.engine.frames.listing import find_frames
from nightcurve.engine.frames.reader import open_frame
from nightcurve.engine.simulation.simulator import Simulation
from tests import other_formats as made

MOST_MEMORY, MOST_SECONDS = 4 * 2**30, 10
WORDS = [
    *(b"", b"0", b"-1", b"1", b"3", b"9" * 9, b"9" * 30, b"1e308", b"-1e999", b"nan", b"1.5", b"T"),
    *(b"'", b'"', b"\0", b"\n", b"\t", b",", b":", b"=", b"#", b"\xff\xfe", "²٣".encode()),
]
TOKEN = re.compile(rb"[-+]?[0-9][0-9.]*|[A-Za-z_]+")


def read_frames(path):
    for file in find_frames(path):
        frame = open_frame(file)
        last = frame.at_plane(frame.planes - 1)
        read_info(last.header)
        if last.shape[0] * last.shape[1] < 10**7:
            assert last.read().shape == last.shape
            _ = last.sections


def seeds(folder):
    """For each name, a sound file and its reader."""
    pixels, header = Simulation(frames=2, shape=(60, 60), stars=2, wcs=True).light(0)
    pixels, files = np.ascontiguousarray(pixels[:8, :12]), {}
    header |= {"BIASSEC": "[1:2,1:8]", "TRIMSEC": "[3:12,1:8]"}
    for name, kind in (("a.fits", fits.PrimaryHDU), ("a.fits.fz", fits.CompImageHDU)):
        kind(pixels, fits.Header(header)).writeto(folder / name)
    for name, count in (("a.png", 1), ("a.tif", 2)):
        made.save_pictures(folder / name, [pixels] * count)
    made.save_pictures(folder / "a.jpg", [pixels.astype("u1")])
    made.write_pixel_file(
        folder / "tp.fits", [1500.0, 1500.1], np.ones((2, 3, 4)), RA_OBJ=1, DEC_OBJ=2
    )
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("n/a.fits"), files["a.fits"], zipfile.ZIP_DEFLATED)
    few = dict(list(header.items())[:6])
    files |= {
        "a.zip": stream.getvalue(),
        "a.xisf": made.xisf_bytes(pixels, few),
        "z.xisf": made.xisf_bytes(pixels, few, "zlib+sh"),
        "a.ser": made.ser_bytes(np.array([pixels] * 2), [datetime.datetime(2026, 3, 1)] * 2),
    }
    Table({"BJD_TDB": [2461000.5, 2461000.6], "flux": [1.0, 0.9]}).write(folder / "lc.fits")
    rows = [(2461000.5 + n / 100, 1 + n / 1000, 0.001) for n in range(5)]
    tables = {
        "a.tbl": " \tLabel\tBJD_TDB\trel_flux_T1\trel_flux_err_T1\n"
        + "".join(f"{n}\tf.fits\t{t}\t{f}\t{e}\n" for n, (t, f, e) in enumerate(rows, 1)),
        "a.csv": "# note\ntime,mag,err\n" + "".join(f"{t},{f},{e}\n" for t, f, e in rows),
        "a.dat": "".join(f"{t} {f} {e}\n" for t, f, e in rows),
    }
    lists = {
        "a.radec": "#RA, Dec, Ref Star, Centroid, Magnitude\n02:04:10.3, +46:41:16, 0, 1, 99.999\n"
        "02:04:15.0, +46:40:49, 1, 1, 11.2\n",
        "a.apertures": ".multiaperture.xapertures=10.5,20\n.multiaperture.yapertures=30,40.5\n"
        ".multiaperture.isrefstar=false,true\n.aperture.radius=6\n.aperture.rback1=9\n"
        ".aperture.rback2=15\n",
        "stars.txt": "x y role\n10.5 30 target\n20 40.5 comparison\n",
    }
    return {
        **{name: (stored, read_frames) for name, stored in files.items()},
        "lc.fits": ((folder / "lc.fits").read_bytes(), read_table),
        **{name: (text.encode(), read_table) for name, text in tables.items()},
        **{
            name: (text.encode(), lambda path: read_apertures(path, 100))
            for name, text in lists.items()
        },
    }


def mutated(stored, tokens, rng):
    data = bytearray(stored)
    for _ in range(rng.choice((1, 1, 2, 4))):
        start, end = rng.choice(tokens)
        at, word = rng.choice((start, rng.randrange(len(stored)))), rng.choice(WORDS)
        match rng.randrange(8):
            case 0 | 1 | 2:  # in place, so that fixed columns stay where they are
                data[max(end - max(len(word), end - start), 0) : end] = word.rjust(end - start)
            case 3:
                data[start:end] = word
            case 4:
                data[at : at + 1] = rng.randbytes(1)
            case 5:
                data[at : at + 4] = rng.choice((b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\xff" * 4))
            case 6:
                data[start:end] = stored[slice(*rng.choice(tokens))].ljust(end - start)
            case _:
                del data[at : rng.choice((at + 1, at + 80, None))]
    return bytes(data)


def fuzz(folder, count, seed=0, set_alarm=int):
    """How many inputs were read and refused, and an example of each kind of fault."""
    sound, rng, outcomes, faults = seeds(folder), random.Random(seed), Counter(), {}
    tokens = {
        name: [m.span() for m in TOKEN.finditer(stored)] for name, (stored, _) in sound.items()
    }
    for number, name in zip(range(count), itertools.cycle(sound)):
        stored, read = sound[name]
        path = folder / f"{number}-{name}"  # a new name, as readers remember files
        path.write_bytes(
            data := stored if number < len(sound) else mutated(stored, tokens[name], rng)
        )
        start = time.process_time()
        set_alarm(6 * MOST_SECONDS)
        try:
            with warnings.catch_warnings(action="ignore"):
                read(path)
            outcomes["read"] += 1
        except InputError as error:
            outcomes["refused"] += 1
            if number < len(sound) or path.name not in str(error):
                faults.setdefault(
                    f"{name}: unclear: {re.sub(r'[0-9]+', '', str(error))[:60]}", data
                )
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}:{place.lineno}"
            faults.setdefault(f"{name}: {type(error).__name__} at {where}", data)
        if number >= len(sound) and time.process_time() - start > MOST_SECONDS:
            faults.setdefault(f"{name}: slow", data)
        with contextlib.suppress(PermissionError):  # Windows, while astropy has it open
            path.unlink()
    return outcomes, faults


if __name__ == "__main__":
    import resource

    signal.signal(signal.SIGALRM, lambda *_: 1 / 0)  # which ends a hang, and counts as slow
    resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    with tempfile.TemporaryDirectory() as scratch:
        outcomes, faults = fuzz(Path(scratch), *map(int, sys.argv[1:]), set_alarm=signal.alarm)
    signal.alarm(0)
    kept = Path(tempfile.mkdtemp()) if faults else None
    for at, (fault, data) in enumerate(faults.items()):
        (example := kept / f"{at}-{fault.partition(':')[0]}").write_bytes(data)
        print(fault, example)
    print(dict(outcomes))
    sys.exit(bool(faults))
