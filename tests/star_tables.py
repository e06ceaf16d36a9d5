"""A measurement table with a known transit, made without frames."""

import numpy as np

from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.lightcurve.ensemble_columns import with_ensemble
from nightcurve.engine.sky.observing import observe
from nightcurve.engine.sky.positions import Coords

TC, PERIOD, DEPTH, DURATION = 2460000.65, 2.5, 0.02, 0.09
VARIABLE = 4  # the comparison that should be unticked


def star_table(rows=120, stars=6, seed=1):
    random = np.random.default_rng(seed)
    clock = np.linspace(TC - 0.11, TC + 0.11, rows)
    time = observe(clock, Coords(150.0, 30.0), None).bjd_tdb
    airmass = 1.1 + 9 * (time - TC + 0.05) ** 2
    sky = 10 ** (-0.08 * airmass) * (1 + 0.02 * np.sin(90 * (time - TC)))
    table = {
        "Label": np.array([f"frame_{row:04d}.fits" for row in range(rows)]),
        "JD_UTC": clock,
        "BJD_TDB": time,
        "AIRMASS": airmass,
        "Source_Radius": np.full(rows, 6.0),
    }
    for number in range(1, stars + 1):
        name = f"{'T' if number == 1 else 'C'}{number}"
        net = 3e5 / number**0.5 * sky
        if number == 1:
            shadow = np.clip((DURATION / 2 - np.abs(time - TC)) / 0.012, 0, 1)
            net = net * (1 - DEPTH * shadow) * (1 - 0.01 * (airmass - 1))
        if number == VARIABLE:
            net = net * (1 + 0.03 * np.sin(300 * (time - TC)))
        table[f"X(FITS)_{name}"] = 40.0 * number + random.normal(0, 0.3, rows)
        table[f"Source-Sky_{name}"] = random.normal(net, np.sqrt(net))
        table[f"Source_Error_{name}"] = np.sqrt(net)
        table[f"Width_{name}"] = random.normal(4, 0.1, rows)
    return with_ensemble(table)


def star_table_file(folder, name="night.tbl", **details):
    write_table(folder / name, star_table(**details))
    return folder / name
