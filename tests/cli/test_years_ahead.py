"""With no network, on a date that every bundled table has long stopped at."""

import socket
import time

import pytest

from nightcurve.engine.formats.tables.table_reader import read_table
from nightcurve.engine.frames.writer import write_frame
from nightcurve.engine.simulation.simulator import Simulation
from nightcurve.engine.sky.times import DAY, format_utc, now, parse_utc
from tests.nights import pixel

AHEAD = 5 * 365.25


@pytest.fixture
def attempts(monkeypatch):
    """The connections that were tried, with the clock five years on."""
    tried, clock = [], time.time
    monkeypatch.setattr(time, "time", lambda: clock() + AHEAD * DAY)
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *_, **__: tried.append(host) or [])
    return tried


def test_the_converter(attempts, run):
    result = run("convert", "--coords", "10 20", "--site", "Teide", "--json").json
    assert abs(result["bjd_tdb"] - now()) < 0.01 and not attempts
    assert "leap-second table ends" in result["warnings"][-1]


def test_a_reduction(attempts, run, tmp_path):
    simulation = Simulation(frames=5, shape=(160, 200), stars=16, wcs=True)
    years = round((now() - simulation.jd_utc[0]) / 365.25)
    for frame in range(simulation.frames):
        pixels, header = simulation.light(frame)
        header["DATE-OBS"] = format_utc(parse_utc(header["DATE-OBS"]) + round(years * 365.25))
        write_frame(tmp_path / f"{frame}.fits", pixels, header)
    out = tmp_path / "night"
    result = run("reduce", tmp_path, "--out", out, "--target", pixel(simulation), "--json").json
    table, _ = read_table(out / "measurements.tbl")
    assert result["measured"] == 5 and abs(table["BJD_TDB"] - table["JD_UTC"]).max() < 0.007
    assert not attempts and "leap-second table ends" in " ".join(result["warnings"])
