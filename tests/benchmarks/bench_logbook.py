"""Logbooks of 1,000 nights (`scale`), of all the real nights (`real`) and of a `sample` tree.

Of the 1,000 nights four are reduced. The others are copies of the first one, under earlier dates.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

from nightcurve.engine.logbook.database import open_logbook
from nightcurve.engine.logbook.followed import write_curves
from nightcurve.engine.logbook.visit_records import night_stamps
from nightcurve.engine.sky.positions import Coords
from nightcurve.engine.sky.times import format_utc
from tests.benchmarks import real_tree
from tests.benchmarks.figures import Figure, nightcurve, python
from tests.benchmarks.trials import command
from tests.conftest import SHARED_DATA
from tests.logbooks import CEPHEID, Site

NIGHTS, TARGETS = 1000, 20
_APART = 1000  # between the ids of one night's rows and of its copy's

_WALK = """
import os, sys
for folder, _, names in os.walk(sys.argv[1]):
    for name in names:
        os.stat(os.path.join(folder, name))
"""
_OPEN = """
import asyncio, pathlib, sys
from tests.tui.driving import NightcurveApp, screen_text, until
async def main():
    async with NightcurveApp(pathlib.Path(sys.argv[1])).run_test() as pilot:
        await until(pilot, lambda: "Night of" in screen_text(pilot.app))
asyncio.run(main())
"""


def copy_first_night(site, days_before):
    first = site.observatory.folder(0)
    in_hex = os.fsencode(first).hex()
    with open_logbook(site.out) as book:
        night = book.value("SELECT night FROM visits WHERE id = 1")
        tables = {
            "frames": f"WHERE id IN (SELECT frame FROM files WHERE instr(path, X'{in_hex}'))",
            "sightings": f"WHERE id BETWEEN 1 AND {TARGETS}",
            "visits": f"WHERE id BETWEEN 1 AND {TARGETS}",
        } | dict.fromkeys(
            ("visit_sightings", "counts", "points", "nightly"),
            f"WHERE visit BETWEEN 1 AND {TARGETS}",
        )
        rows = {name: book.rows(f"SELECT * FROM {name} {where}") for name, where in tables.items()}
        files = book.rows("SELECT * FROM files WHERE instr(path, ?)", os.fsencode(first))
        with book.changing():
            for days in days_before:
                date = format_utc(rows["visits"][0]["start"] - days - 1)[:10]
                for name, own in rows.items():
                    for row in own:
                        insert(book, name, moved(dict(row), days, night, date, site.out))
                for row in files:
                    old = Path(os.fsdecode(row["path"]))
                    new = first.with_name(date) / old.relative_to(first)
                    new.parent.mkdir(parents=True, exist_ok=True)
                    new.hardlink_to(old)
                    place = {"path": os.fsencode(new), "folder": os.fsencode(new.parent)}
                    insert(
                        book, "files", dict(row) | place | {"frame": row["frame"] - _APART * days}
                    )
            book.run("UPDATE targets SET stale = 1")
        write_curves(book)
    assert site.monitor().reduced == 0


def moved(row, days, night, date, out):
    steps = dict.fromkeys(("id", "visit", "sighting"), _APART) | {"moment": 8_640_000}
    steps |= dict.fromkeys(("jd", "bjd", "start", "end"), 1)
    row |= {key: row[key] - step * days for key, step in steps.items() if row.get(key)}
    if "identity" in row:
        row["identity"] += date
    if "night" in row:
        row |= {"night": date, "folder": row["folder"].replace(night, date)}
        (out / row["folder"] / "series" / "V").mkdir(parents=True)
        row["stamps"] = night_stamps(out / row["folder"])
    return row


def insert(book, table, row):
    book.run(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", *row.values())


def cost_of_a_night(site, night):
    site.observe(night)
    started = time.process_time()
    assert site.monitor().reduced == TARGETS
    site.morning()
    return time.process_time() - started


def run(parts=("scale", "real", "sample")):
    for part in parts:
        yield from {"scale": scale, "real": real, "sample": sample}[part]()


def real():
    with tempfile.TemporaryDirectory() as folder:
        yield from real_tree.figures(Path(folder), real_tree.at_hand())


def sample():
    """Three variables in two filters, which were simulated without our simulator."""
    with tempfile.TemporaryDirectory() as name:
        folder, script = Path(name), SHARED_DATA.parent / "cases/observatory_tree.py"
        subprocess.run([sys.executable, "-B", script, folder], check=True)
        late = sorted(folder.glob("tree/20*"))[-3:]
        for night in late:
            night.rename(folder / night.name)
        early = sample_curves(folder)
        for night in late:
            (folder / night.name).rename(night)
        whole, truth = sample_curves(folder), pd.read_csv(folder / "truth.csv")
    yield Figure(
        "Old points that later nights moved", len(early) - len(early.merge(whole)), "", at_most=0
    )
    yield Figure("Points, of those simulated", len(whole) / len(truth), "x", at_least=1)
    truth = truth.sort_values("jd_utc", ignore_index=True)
    off = (whole["mag"] - truth["mag"]).groupby([truth["name"], truth["filter"]])
    yield Figure("The worst curve's RMS from the truth", off.std().max(), "mag", at_most=0.015)
    misses = off.transform(lambda own: own - own.mean())
    yield Figure("The worst point", misses.abs().max(), "mag")
    yield Figure("Scatter over the stated errors", (misses / whole["mag_err"]).std(), "x")


def sample_curves(folder):
    flags = "--out", folder / "logbook", "--targets", folder / "targets.csv", "--offline"
    targets = command("monitor", folder / "tree", *flags)["targets"]
    curves = pd.concat(pd.read_csv(each["table"]) for each in targets)
    return curves.sort_values("JD_UTC", ignore_index=True)


def scale():
    stars = [
        replace(CEPHEID, name=f"Star {n}", coords=Coords(80 + n, 10 + 4 * (n % 10)), field=n + 1)
        for n in range(TARGETS)
    ]
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder).resolve(), tuple(stars), "BV")
        cost_of_a_night(site, 0)
        copy_first_night(site, range(1, 9))
        tenth = cost_of_a_night(site, 1)
        copy_first_night(site, range(9, NIGHTS - 1))
        further = cost_of_a_night(site, 2)
        yield Figure(
            f"A further night against the tenth ({tenth:.1f} s of CPU)",
            further / tenth,
            "x",
            at_most=1.5,
        )
        tree = site.observatory.tree
        words = "monitor", tree, "--out", site.out, "--offline"
        # An installed program has its bytecode.
        cached = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        runs = [(python(_WALK, tree)[0], nightcurve(*words, **cached)[0]) for _ in range(7)]
        walk, idle = map(min, zip(*runs, strict=True))
        yield Figure(
            f"Nothing new, against a walk with stat ({walk:.2f} s)", idle / walk, "x", at_most=3
        )
        opening, memory = min(python(_OPEN, site.out, **cached) for _ in range(4))
        yield Figure("The interface opens and closes", opening, "s", at_most=2)
        site.observe(3)
        memory = max(memory, nightcurve(*words, "--workers", 1)[1])
        yield Figure(
            "Peak memory of the monitor's own process or the interface", memory, "MB", at_most=1000
        )
