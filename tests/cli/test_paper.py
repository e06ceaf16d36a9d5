"""What `export` writes for a paper, from one night or a campaign."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nightcurve import api
from nightcurve.engine.analysis.campaign import load_campaign, save_campaign
from nightcurve.engine.export.latex_tables import latex_tables
from nightcurve.engine.export.paper import Paper
from nightcurve.engine.export.reports import _fit_lines
from nightcurve.engine.formats.settings import ReportSettings
from nightcurve.engine.plotting.ephemeris_plot import o_minus_c_drawing
from nightcurve.engine.plotting.fit_plots import model_drawing
from nightcurve.engine.sky.target import Target
from nightcurve.engine.transit.ephemeris_fit import fit_ephemeris
from nightcurve.engine.transit.fitting import fit_transit
from nightcurve.engine.transit.result import Result
from nightcurve.engine.transit.settings import FitSettings, JointSettings, Parameter
from nightcurve.tui.workspace import workspace_for
from tests.campaigns import LIMB, PERIOD, SETTINGS, TC, observed, write
from tests.cli.test_figures import drawn  # noqa: F401

FLAGS = ("--period", PERIOD, "--detrend", "AIRMASS", "--ld", "0.35,0.25", "--json")


@pytest.fixture
def campaign(run, tmp_path):
    random = np.random.default_rng(5)
    files = [
        write(observed(random, cycle, points=70), tmp_path / f"TIC1-01_2020010{cycle}_{where}.txt")
        for cycle, where in ((0, "LCO-SAAO_ip"), (3, "LCO-SAAO_ip"), (7, "MuSCAT2_gp"))
    ]
    star = ("--star-radius", 1.0, "--star-radius-error", 0.1, "--prior", "a_rs=8,0.5")
    path = tmp_path / "p.campaign"
    return path, run("fit", *files, *FLAGS, *star, "--save", path).json


def test_a_campaigns_paper(run, campaign, tmp_path):
    path, fit = campaign
    assert run("export", path, "--format", "paper", "--out", tmp_path / "out").code == 0
    written = {each.suffix: each for each in (tmp_path / "out").iterdir()}
    assert {".pdf", ".tex", ".csv"} <= written.keys()

    tex = written[".tex"].read_text("utf-8")
    assert tex.count(r"\begin{tabular}") == 3 and tex.count("{") == tex.count("}")
    for said in ("circular", r"a/R_\star = 8.00 \pm 0.50", "Gaussian process", "MuSCAT2 & gp"):
        assert said in tex
    times = re.findall(r"^-?\d+ & \$([\d.]+) \\pm ([\d.]+)\$", tex, re.MULTILINE)
    for (time, error), cycle in zip(times, (0, 3, 7), strict=True):
        assert abs(float(time) - TC - cycle * PERIOD) < 3.5 * float(error)
    relative = np.hypot(0.1, fit["rp_rs_err"] / fit["rp_rs"])
    assert fit["planet_radius_err"] / fit["planet_radius"] == pytest.approx(relative, rel=0.1)

    points = pd.read_csv(written[".csv"], comment="#")
    assert len(points) == 210 and set(points.telescope) == {"LCO-SAAO", "MuSCAT2"}
    assert 1000 * np.sqrt(np.mean(points.residual**2)) == pytest.approx(fit["rms_ppt"], rel=1e-3)


def test_a_folder_of_curves_is_fitted_and_its_campaign_is_remembered(run, campaign, tmp_path):
    path, fit = campaign
    (folder := tmp_path / "curves").mkdir()
    stored = load_campaign(path)
    moved = [Path(each.path).rename(folder / Path(each.path).name) for each in stored.members]
    assert "To go on" not in workspace_for(folder)[0].note
    save_campaign(path, replace(stored, members=()).adding(moved))
    assert "p.campaign, open that" in workspace_for(folder)[0].note
    assert run("fit", folder, *FLAGS, "--no-gp").json["n"] == fit["n"]


def test_free_mid_times_give_an_ephemeris_and_its_o_c_figure(run, campaign, tmp_path, drawn):  # noqa: F811
    path, _ = campaign
    published = tmp_path / "old.csv"
    published.write_text(f"BJD_TDB,error\n{TC - 500 * PERIOD:.6f},0.0002\n")
    stored = load_campaign(path)
    free = replace(stored, joint=JointSettings(free_times=True), timings=(str(published),))
    save_campaign(path, free)
    assert run("export", path, "--format", "paper", "--out", tmp_path / "out").code == 0
    assert (tmp_path / "out" / "p_o-c.pdf").is_file()
    tex = (tmp_path / "out" / "p_parameters.tex").read_text("utf-8")
    periods = re.findall(r"(?:\$P\$ & \$|\$P = )([\d.]+) \\pm ([\d.]+)\$", tex)
    (own, own_error), (joint, joint_error) = np.array(periods, float)
    assert abs(own - PERIOD) < 3.5 * own_error and abs(joint - PERIOD) < 3.5 * joint_error < 5e-6
    cycle, tc = re.search(r"Mid-transit time, cycle (-?\d+) & \S+ & (\$.*?\$)", tex).groups()
    epoch = re.search(r"cycle 0 & \$T_0\$ & \$(.*?)\$", tex)[1]
    assert f"\n{cycle} & {tc} &" in tex and f"$T_0 = {epoch}$" in tex
    # The figure, the O-C figure and the summary all quote that epoch.
    assert run("export", path, "--format", "summary", "--out", tmp_path / "s.pdf").code == 0
    assert all(epoch.split()[0] in " ".join(figure.words) for figure in drawn) and len(drawn) > 2
    assert "from the joint fit, in which" in tex and "from the linear ephemeris" in tex
    refused = run("fit", published, "--period", PERIOD)
    assert refused.code and "nightcurve ephemeris" in refused.err
    assert "and 1 published" in tex and len(re.findall(r"(?m)^-?\d+ & \$", tex)) == 3


def test_an_aavso_report_names_the_priors_on_the_shape():
    curve = observed(np.random.default_rng(5), 0, points=70)
    settings = replace(SETTINGS, a_rs=Parameter(centre=8.0, width=0.5), red_noise=False)
    priors, _ = _fit_lines(Result(fit_transit([curve], settings), (curve,)))
    assert priors.endswith(",a/R*=8.0000 +/- 0.5000")


def test_every_band_is_binned_if_one_is():
    random = np.random.default_rng(5)
    curves = [observed(random, 0, "I", points=420), observed(random, 1, "V", points=200)]
    drawing = model_drawing(fit_transit(curves, replace(SETTINGS, red_noise=False)), "BJD_TDB")
    assert [len(each.x) < 70 for each in drawing.series if each.label] == [True, True]


def test_legends_name_the_date_the_telescope_and_the_band(campaign):
    path, _ = campaign
    stored = load_campaign(path)
    named = [replace(each, telescope="Lesedi") for each in stored.members[:2]]
    save_campaign(path, replace(stored, members=(*named, stored.members[2])))
    (legend,) = api.fit_transit(path).plot().legends
    names = [text.get_text() for text in legend.texts]
    assert any(re.search(r"2020-06-16.*MuSCAT2.*gp", name) for name in names)
    assert any("Lesedi" in name for name in names) and not any("TIC1" in name for name in names)


def test_juliets_files_hold_the_curves_and_no_posterior(run, campaign, tmp_path):
    path, fit = campaign
    assert run("export", path, "--format", "juliet", "--out", tmp_path / "j").code == 0
    rows = pd.read_csv(tmp_path / "j" / "lc.dat", sep=" ", header=None)
    lines = (tmp_path / "j" / "priors.dat").read_text().splitlines()
    priors = dict(line.split(" ", 1) for line in lines if not line.startswith("#"))
    assert len(rows) == fit["n"] and rows[1].median() == pytest.approx(1, abs=0.01)
    for name in set(rows[3]):
        assert "_" not in name
        assert {f"{key}_{name}" for key in ("mflux", "mdilution", "sigma_w", "theta0")} <= {*priors}
    assert (priors["p_p1"], priors["a_p1"]) == ("uniform 0,1", "normal 8,0.5")
    q1, q2 = (float(v.split()[1]) for k, v in priors.items() if re.match(r"q\d_.*ip", k))
    assert (2 * q1**0.5 * q2, q1**0.5 * (1 - 2 * q2)) == pytest.approx(LIMB, abs=1e-5)


def test_no_transit_gives_no_table(run, tmp_path):
    flat = observed(np.random.default_rng(1), 0, rp_rs=1e-5)
    run("fit", write(flat, tmp_path / "a.txt"), *FLAGS, "--save", tmp_path / "a.campaign")
    refused = run(
        "export", tmp_path / "a.campaign", "--format", "latex", "--out", tmp_path / "t.tex"
    )
    assert refused.code and "no parameters" in refused.err and not (tmp_path / "t.tex").exists()


def test_an_o_c_plot_shows_whole_error_bars():
    times = {"time": TC + PERIOD * np.arange(4), "error": [1e-4, 1e-4, 5e-3, 1e-4], "source": "a"}
    low, high = o_minus_c_drawing(fit_ephemeris(pd.DataFrame(times), PERIOD)).limits()[1]
    assert low < -7.2 and high > 7.2


def test_o_minus_c_is_from_the_catalogues_ephemeris_whatever_period_was_typed():
    random = np.random.default_rng(5)
    planet = Target("X b", period=PERIOD, epoch=TC - 100 * PERIOD, depth=12.0, duration=2.4)
    curves = [replace(observed(random, cycle, points=70), planet=planet) for cycle in (0, 7)]
    settings = FitSettings(period=PERIOD + 0.002)
    fit = fit_transit(curves, settings, JointSettings(free_times=True))
    tex = latex_tables(Paper(Result(fit, tuple(curves)), ReportSettings()))
    assert f"the epoch {planet.epoch:.6f} and the period {PERIOD:.10g} d" in tex
    rows = re.findall(r"^(\d+) & .* & \$(\S+) \\pm ([\d.]+)\$", tex, re.MULTILINE)
    assert [int(cycle) for cycle, _, _ in rows] == [100, 107]
    assert all(abs(float(late)) < 3.5 * float(error) < 15 for _, late, error in rows)


def test_times_of_no_stated_scale_are_not_tabulated_against_the_catalogues_epoch():
    random = np.random.default_rng(5)
    planet = Target("X b", period=PERIOD, epoch=TC - 100 * PERIOD, depth=12.0, duration=2.4)
    curves = [
        replace(observed(random, cycle, points=70), planet=planet, scale="Time_unstated")
        for cycle in (0, 7)
    ]
    fit = fit_transit(curves, FitSettings(period=PERIOD), JointSettings(free_times=True))
    tex = latex_tables(Paper(Result(fit, tuple(curves)), ReportSettings()))
    assert "is from the fit's" in tex and "from the epoch" not in tex
