import numpy as np
import pandas as pd
import pytest

from nightcurve import api
from nightcurve.cli import fit, period
from nightcurve.engine.analysis.campaign import SUFFIX, Campaign, save_campaign
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.lightcurve.light_curve import LightCurve
from nightcurve.engine.variability.fourier import design
from nightcurve.engine.variability.magnitude_series import magnitude_series
from nightcurve.engine.variability.period_scans import fourier_scan
from tests.nights import codes
from tests.star_tables import TC, VARIABLE, star_table_file


def test_finds_the_period_of_a_variable_comparison(run, tmp_path):
    found = run("period", star_table_file(tmp_path), "--column", f"rel_flux_C{VARIABLE}", "--json")
    assert found.json["period"] == pytest.approx(2 * np.pi / 300, rel=0.01)
    assert found.json["depth_ppt"] == pytest.approx(60, rel=0.1)
    assert found.json["time_scale"] == "BJD_TDB"


@pytest.mark.parametrize("slope", [0, 0.5])
def test_times_a_minimum_and_warns_when_it_is_lopsided(run, tmp_path, slope):
    days = np.linspace(-0.08, 0.1, 90)
    noise = np.random.default_rng(0).normal(0, 0.003, 90)
    flux = 1 - 0.2 * np.exp(-((days / 0.02) ** 2)) + slope * days + noise
    write_table(tmp_path / "t.tbl", {"BJD_TDB": TC + days, "rel_flux_T1": flux})
    found = run("period", tmp_path / "t.tbl", "--method", "minimum", "--json").json
    assert any("fall and the rise" in text for text in found["warnings"]) == bool(slope)
    assert (abs(found["epoch"] - TC) < 3e-4) != bool(slope)


def test_a_range_that_is_upside_down_is_refused(run, tmp_path):
    ran = run("period", star_table_file(tmp_path), "--shortest", 2, "--longest", 1)
    assert ran.code == 2 and "must be less than the longest" in ran.err


def binary(phase):
    return (
        0.2 * np.cos(4 * np.pi * phase)
        + 0.04 * np.cos(2 * np.pi * phase)
        + 0.04 * np.cos(8 * np.pi * phase)
    )


def pulsator(phase):
    return sum(0.3 * np.sin(2 * np.pi * k * phase) / k**1.3 for k in range(1, 6))


def nights_of(
    folder, shape, period, starts=(0, 1, 4, 9), seed=0, noise=0.01, hours=5, together=False
):
    """A file of magnitudes for each night, each with its own zero point."""
    random, texts = np.random.default_rng(seed), []
    for start in starts:
        time = 2460000.6 + start + np.arange(0, hours / 24, 0.003013)
        values = (
            12
            + random.normal(0, 0.3)
            + shape((time - 2460000.6) / period)
            + random.normal(0, noise, len(time))
        )
        texts.append(
            "".join(f"{t:.6f},{m:.4f},{noise}\n" for t, m in zip(time, values, strict=True))
        )
    texts = ["".join(texts)] if together else texts
    for at, text in enumerate(texts):
        (folder / f"n{at}.csv").write_text("BJD_TDB,mag,mag_err\n" + text)
    return [folder / f"n{at}.csv" for at in range(len(texts))]


def test_a_campaigns_fold_is_exported_without_its_nights_offsets(run, tmp_path):
    joint = Campaign().adding(nights_of(tmp_path, binary, 0.3713, (0, 1), hours=9))
    save_campaign(path := tmp_path / f"star{SUFFIX}", joint)
    ran = run("export", path, "--format", "fold", "--period", 0.3713, "--out", tmp_path, "--json")
    table = pd.read_csv(tmp_path / "star_fold.csv")
    assert ran.json["rows"] == len(table) == 250
    assert np.std(table["delta_mag"] - binary(table["phase"])) == pytest.approx(0.01, rel=0.2)
    assert np.std(table["delta_mag"] - table["model"]) == pytest.approx(0.01, rel=0.2)
    assert "Folded on 0.3713 d" in (tmp_path / "star_period.txt").read_text("utf-8")


@pytest.mark.parametrize("method", ["fourier", "pdm"])
@pytest.mark.parametrize(("shape", "period"), [(binary, 0.3713), (pulsator, 0.2234)])
def test_nights_with_their_own_offsets_give_one_period(run, tmp_path, method, shape, period):
    found = run(
        "period",
        *nights_of(tmp_path, shape, period),
        "--method",
        method,
        "--plot",
        tmp_path / "p.png",
        "--json",
    ).json
    grid = np.linspace(0, 1, 5000)
    assert abs(found["period"] - period) < 4 * found["period_err"] < 2e-4 and not found["warnings"]
    assert found["amplitude_mag"] == pytest.approx(np.ptp(shape(grid)), abs=0.02)
    for key, extreme in (("minima", np.argmax), ("maxima", np.argmin)):
        phases = np.array([(each["time"] - 2460000.6) / period for each in found[key]])
        if shape is pulsator or key == "minima":
            assert (
                len(phases)
                and np.abs((phases - grid[extreme(shape(grid))] + 0.5) % 1 - 0.5).max() < 0.012
            )
    assert {"twice", "half", "daily alias"} <= {each["relation"] for each in found["alternatives"]}
    assert found["shortest"] < period < found["longest"]


def test_nights_in_one_file_get_offsets_but_a_slow_star_keeps_its_change(tmp_path):
    found = api.period(nights_of(tmp_path, binary, 0.3713, together=True), "fourier")
    assert found["period"] == pytest.approx(0.3713, abs=1e-4)
    random = np.random.default_rng(1)
    time = (
        2460000.6 + np.sort(random.choice(300, 50, False))[:, None] + np.arange(15) * 0.002
    ).ravel()
    values = (
        pulsator(time / 47.3)
        + random.normal(0, 0.01, len(time))
        + random.normal(0, 0.02, 50).repeat(15)
    )
    write_table(tmp_path / "slow.tbl", {"BJD_TDB": time, "rel_flux_T1": 10 ** (-0.4 * values)})
    assert api.period(tmp_path / "slow.tbl", "fourier")["period"] == pytest.approx(47.3, rel=0.005)


def test_the_periods_error_holds(tmp_path):
    fits = [
        api.period(nights_of(tmp_path, pulsator, 0.2234, seed=seed, noise=0.04), shortest=0.1)
        for seed in range(30)
    ]
    assert 0.65 < np.std([(each["period"] - 0.2234) / each["period_err"] for each in fits]) < 1.3


def test_noise_has_no_period_and_two_nights_leave_aliases(tmp_path):
    assert "not-periodic" in codes(api.period(nights_of(tmp_path, np.zeros_like, 1)))
    assert "period-alias" in codes(
        api.period(nights_of(tmp_path, pulsator, 0.2234, (0, 40), noise=0.05))
    )


def test_prewhitening_finds_each_mode_and_then_stops(tmp_path):
    def modes(days):
        return 0.1 * np.sin(2 * np.pi * days / 0.0861) + 0.03 * np.sin(2 * np.pi * days / 0.0665)

    found = api.period(
        nights_of(tmp_path, modes, 1, (0, 1, 2, 5), noise=0.005, hours=8), prewhiten=3
    )
    [second] = found["further_periods"]
    assert (found["period"], second["period"]) == pytest.approx((0.0861, 0.0665), abs=2e-5)
    assert second["amplitude_mag"] == pytest.approx(0.06, abs=0.005)


def test_the_fourier_scan_is_least_squares():
    random = np.random.default_rng(2)
    parts = [
        LightCurve(np.sort(random.uniform(0, 0.3, 40)) + day, random.uniform(1, 2, 40))
        for day in (0, 2)
    ]
    series = magnitude_series(parts)
    scan = fourier_scan(series, 1 / 100, 1 / 3, 3)
    offsets = np.eye(2)[series.group] * series.weights[:, None]
    target = series.magnitude * series.weights
    for share, frequency in zip(scan.power[::40], scan.frequency[::40], strict=True):
        waves = design(series.time * frequency, 3)[:, 1:] * series.weights[:, None]
        left, flat = (
            np.linalg.lstsq(terms, target, rcond=None)[1][0]
            for terms in (np.hstack([offsets, waves]), offsets)
        )
        assert share == pytest.approx(1 - left / flat, abs=0.005)


def test_times_a_maximum(run, tmp_path):
    [path] = nights_of(tmp_path, pulsator, 0.2, [0.1], noise=0.005, hours=4)
    found = run("period", path, "--method", "maximum", "--json").json
    grid = np.linspace(0, 1, 5000)
    assert found["epoch"] - 2460000.6 == pytest.approx(
        0.2 * grid[pulsator(grid).argmin()], abs=0.002
    )


def test_minima_feed_the_ephemeris(run, tmp_path):
    files = nights_of(tmp_path, binary, 0.3713, range(0, 40, 3), hours=8)
    found = run("ephemeris", *files, "--minima", "--period", 0.3712, "--json").json
    assert found["n"] > 6 and abs(found["period"] - 0.3713) < 4 * found["period_err"] < 3e-5


def test_binary_bvr(run, data):
    found = run(
        "period", *sorted((data / "curves/binary-bvr").iterdir()), "--magnitudes", "--json"
    ).json
    assert found["period"] == pytest.approx(0.31742, abs=1e-5)
    assert found["amplitude_mag"] == pytest.approx(0.42, abs=0.015)
    assert (found["epoch"] % 1, found["epoch_of_maximum"] % 1) == pytest.approx(
        (0.782, 0.702), abs=0.004
    )


def test_an_alcdef_file_is_read_block_by_block(data):
    table = api.read_table(data / "curves/ALCDEF_1_Ceres.TXT")
    assert len(table["JD_UTC"]) == 1210 and set(table["ALCDEF_Block"]) == {1, 2, 3, 4, 5}
    found = api.period(data / "curves/ALCDEF_1_Ceres.TXT", "fourier")
    assert found["amplitude_mag"] < 0.12 and found["time_scale"] == "JD_UTC"


def test_a_logbooks_target_stands_for_its_curve_or_in_a_fit_for_its_nights(site):
    (target,) = (site.out / "targets").iterdir()
    curve, nights = (
        each.command.make_context(None, [str(target)]).params["sources"] for each in (period, fit)
    )
    assert curve == (target / "curve.csv",) and curve[0].is_file()
    assert len(nights) == 3 and all((night / "night.sqlite").is_file() for night in nights)
