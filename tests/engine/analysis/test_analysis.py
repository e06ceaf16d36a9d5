import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.analysis.editing import checklist, edits
from nightcurve.engine.analysis.editing.plot_templates import (
    apply_template,
    save_template,
    template_names,
)
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.schema import set_path
from nightcurve.engine.formats.tables.table_writer import write_table
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings_file import editing, save_settings
from nightcurve.engine.photometry.apertures import Flag
from nightcurve.engine.plotting.settings import CurveSettings, Markers, PlotSettings
from nightcurve.engine.reduction.pipeline import reduce_night
from nightcurve.engine.transit.settings import FitSettings
from tests.star_tables import PERIOD, TC, VARIABLE, star_table, star_table_file

FIT = FitSettings(period=PERIOD, detrend=("AIRMASS",))


def make_choices(analysis):
    state = analysis.state
    plot = PlotSettings(
        (CurveSettings(), CurveSettings(y="AIRMASS", detrend=())), Markers(left=2.0)
    )
    analysis.change("a", fit=FIT, plot=plot, **checklist.toggle(state, state.comparisons[0]))
    analysis.change(
        "b", **edits.mask_rows(state, [3]), **checklist.with_magnitudes(state, {3: 9.5})
    )
    analysis.change("c", **edits.add_formula(state, "twice", "2 * AIRMASS"))
    analysis.change("d", **edits.add_values(analysis.state, {"kept": state.table["rel_flux_T1"]}))


def test_a_night_reopens_as_it_was_for_the_interface_and_for_commands(night):
    analysis = open_analysis(night, remember=True)
    make_choices(analysis)
    analysis.change("e", **checklist.step_radius(analysis.state, 1))
    again = open_analysis(night).state
    assert again.choices == analysis.state.choices and again.fit().chi2 == analysis.state.fit().chi2
    assert (
        again.table["Source_Radius"][0] == again.radius > Night(night).table()["Source_Radius"][0]
    )
    assert not analysis.refresh()


def test_what_was_stored_for_a_table_is_seen_by_all_and_the_file_is_untouched(tmp_path):
    path = star_table_file(tmp_path)
    original = path.read_bytes()
    analysis = open_analysis(path, remember=True)
    make_choices(analysis)
    assert open_analysis(path, remember=True).state.choices == analysis.state.choices
    assert not open_analysis(path).state.kept[3] and path.read_bytes() == original
    assert list(tmp_path.iterdir()) == [path]
    star_table_file(tmp_path, stars=4)
    rewritten = open_analysis(path, remember=True).state
    assert rewritten.comparisons == (2, 3, 4) and rewritten.choices.fit.period == PERIOD


def test_choices_survive_new_frames_but_not_new_apertures(night, sim_frames, tmp_path):
    frames = sorted(sim_frames[0].glob("*.fits"))
    source, out = tmp_path / "frames", tmp_path / "live"
    source.mkdir()
    settings = set_path(Night(night).settings(), "frames.source", str(source))
    settings = replace(settings, apertures=Night(night).apertures()[:5])
    for frame in frames[:15]:
        shutil.copy(frame, source)
    reduce_night(settings, out)
    analysis = open_analysis(out, remember=True)
    make_choices(analysis)
    chosen = analysis.state.choices
    for frame in frames[15:20]:
        shutil.copy(frame, source)
    reduce_night(settings, out)
    assert analysis.refresh() and analysis.state.choices == chosen
    assert np.flatnonzero(~analysis.state.kept).tolist() == [3] and len(analysis.state.kept) == 20
    assert np.isfinite(analysis.state.table["twice"]).all()
    assert np.isfinite(analysis.state.table["kept"]).sum() == 15

    reduce_night(replace(settings, apertures=settings.apertures[:1] + settings.apertures[2:]), out)
    analysis.refresh()
    for state in (analysis.state, open_analysis(out).state):
        # The unticked star 2 is gone, so star 3 and its magnitude have become number 2.
        assert (state.comparisons, state.magnitudes) == ((2, 3, 4), {2: 9.5})
        assert state.choices.fit == FIT and "apertures have changed" in state.findings[0].message
    while step := analysis.history.step(forward=False):
        analysis.apply(step)
    assert (analysis.state.comparisons, analysis.state.magnitudes) == ((2, 3, 4), {})
    assert analysis.state.kept.all()


def test_ticks_follow_their_stars_when_the_night_is_measured_again(night):
    analysis = open_analysis(night, remember=True)
    stars = Night(night).apertures()
    analysis.change("ticks", comparisons=(2, 4))
    reordered = (stars[0], stars[3], stars[2], stars[1])
    reduce_night(replace(Night(night).settings(), apertures=reordered), night)
    analysis.change("one", comparisons=(2,))
    analysis.refresh()
    assert analysis.state.comparisons == (4,)


def test_edited_settings_mark_the_results_as_stale_until_the_next_run(run, night, tmp_path):
    analysis = open_analysis(night)
    assert not analysis.stale
    edited = set_path(Night(night).settings(), "photometry.sky_plane", True)
    save_settings(night, edited)
    assert analysis.refresh() and analysis.stale
    exported = run("export", night, "--format", "csv", "--out", tmp_path / "a.csv")
    assert "settings have changed" in exported.err
    reduce_night(edited, night)
    assert analysis.refresh() and not analysis.stale


def test_a_table_takes_its_plotcfg_only_in_the_interface(tmp_path):
    path = star_table_file(tmp_path)
    path.with_suffix(".plotcfg").write_text(".plot.title=From the file\n.plot.useTitle=true\n")
    assert open_analysis(path, remember=True).state.choices.plot.title == "From the file"
    assert open_analysis(path).state.choices.plot.title == ""


def test_a_change_that_cannot_be_stored_is_kept_and_reported(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "file"))
    analysis = open_analysis(star_table_file(tmp_path), remember=True)
    analysis.change("the weighting", weighted=True)
    assert analysis.state.choices.weighted and "not being saved" in analysis.problem


def test_stored_choices_from_a_newer_version_are_refused(night):
    Night(night).save_section("analysis", {"version": 99})
    with pytest.raises(InputError, match=r"format 99.*untouched"):
        open_analysis(night)


def test_predicted_contacts_come_from_the_planet(night, sim_frames):
    tc = sim_frames[1].tc
    planet = {"period": 2.5, "epoch": tc - 250, "duration": 2.4}
    Night(night).save_section("planet", planet)
    markers = open_analysis(night).state.markers
    assert (markers.ingress, markers.egress) == pytest.approx((tc - 0.05, tc + 0.05), abs=1e-6)


@pytest.mark.parametrize(
    ("choices", "remedy"),
    [
        ({"fit": replace(FIT, column="rel_flx_T1")}, "Did you mean rel_flux_T1"),
        ({"fit": replace(FIT, detrend=("Meridian_Flip",))}, "set the flip marker"),
        ({"fit": replace(FIT, column="empty")}, "empty has no values.*another column"),
        ({"comparisons": ()}, "Tick at least one"),
        ({"plot": PlotSettings(markers=Markers(trim_left=TC + 0.1))}, "Too few points.*restore"),
        ({"plot": PlotSettings(markers=Markers(trim_left=TC + 1))}, "clear the trims"),
    ],
)
def test_what_cannot_be_fitted_says_what_to_do(tmp_path, choices, remedy):
    write_table(tmp_path / "t.tbl", star_table() | {"empty": np.full(120, np.nan)})
    with pytest.raises(InputError, match=remedy):
        open_analysis(tmp_path / "t.tbl").state.but(**{"fit": FIT, **choices}).fit()


def test_the_checklist_shows_the_variable_and_the_saturated_star(tmp_path):
    flags = np.where(np.arange(120) < 7, float(Flag.SATURATED), 0)
    write_table(tmp_path / "t.tbl", star_table() | {"Flags_C2": flags})
    state = open_analysis(tmp_path / "t.tbl").state.but(fit=FIT)
    reports = checklist.star_reports(state)
    assert max(reports, key=lambda report: report.scatter_ppt).star.number == VARIABLE
    assert reports[1].concerns == "saturated in 7 frames"
    assert reports[1].brightness == pytest.approx(2**-0.5, rel=0.03)
    assert min(range(2, 7), key=lambda n: checklist.rms_if_toggled(state, n)) == VARIABLE


@pytest.mark.parametrize("marked_by", ["Flags_C2", "Saturated"])
def test_the_checklist_leaves_out_masked_frames(tmp_path, marked_by):
    table, bad = star_table(), np.arange(120) < 7
    level = float(Flag.SATURATED) if marked_by == "Flags_C2" else 65000.0
    table |= {"Peak_C2": np.where(bad, 65000.0, 20000.0), marked_by: bad * level}
    table["rel_flux_C3"][:4] *= 2
    write_table(tmp_path / "t.tbl", table)
    state = open_analysis(tmp_path / "t.tbl").state
    reports = checklist.star_reports(state.but(masked=frozenset(state.keys[:4])))
    assert reports[1].concerns == "saturated in 3 frames"
    flux = table["rel_flux_C3"][4:]
    assert reports[2].scatter_ppt == pytest.approx(1000 * flux.std() / flux.mean(), rel=0.01)


def test_clipping_without_a_fit_spares_an_eclipse(tmp_path):
    table = star_table()
    table["rel_flux_T1"][58:64] *= [0.9, 0.8, 0.7, 0.7, 0.8, 0.9]
    table["rel_flux_T1"][20] *= 1.3
    write_table(tmp_path / "t.tbl", table)
    curve = edits.single_points(open_analysis(tmp_path / "t.tbl").state, CurveSettings())
    assert edits.outliers(curve, edits.Clipping()).tolist() == [20]


def test_a_saved_template_brings_its_look_and_leaves_the_nights_markers(tmp_path):
    look = PlotSettings((CurveSettings(colour="teal"),), Markers(left=1.0), title="One night")
    save_template("mine", look)
    own = PlotSettings(markers=Markers(left=2.0))
    state = open_analysis(star_table_file(tmp_path)).state.but(plot=own)
    assert "mine" in template_names()
    assert apply_template(state, "mine") == replace(own, curves=look.curves)
    with pytest.raises(InputError, match="Name the template"):
        save_template("../mine", look)


def test_without_a_period_the_scatter_leaves_out_the_eclipse(tmp_path):
    state = open_analysis(star_table_file(tmp_path)).state.but(comparisons=(2, 3, 5, 6))
    fitted = state.but(fit=FitSettings(period=PERIOD, detrend=("AIRMASS",)))
    assert checklist.rms_ppt(state) == pytest.approx(checklist.rms_ppt(fitted), rel=0.25)


def test_a_star_seen_once_a_night_is_a_variable_and_its_changes_are_not_its_noise(tmp_path):
    random = np.random.default_rng(0)
    time = 2460000.6 + np.arange(80) + random.uniform(0, 0.1, 80)
    flux = 1 + 0.05 * np.sin(2 * np.pi * time / 3.784) + random.normal(0, 0.003, 80)
    table = {"BJD_TDB": time, "rel_flux_T1": flux, "rel_flux_err_T1": np.full(80, 0.002)}
    write_table(tmp_path / "t.tbl", table)
    state = open_analysis(tmp_path / "t.tbl").state
    folded = state.but(plot=PlotSettings(x_mode="phase", period=3.784))
    assert state.kind == "variable"
    assert [(checklist.rms_name(each), checklist.rms_ppt(each)) for each in (state, folded)] == [
        ("Typical error", pytest.approx(2, rel=0.05)),
        ("Scatter about the fold", pytest.approx(3, rel=0.15)),
    ]


@pytest.mark.parametrize(("depth", "kind"), [(0.17, ""), (0.3, "variable")])
def test_only_a_dip_deeper_than_any_transit_makes_a_variable(tmp_path, depth, kind):
    days = np.linspace(-0.1, 0.1, 60)
    flux = 1 - depth * (np.abs(days) < 0.03)
    write_table(tmp_path / "t.tbl", {"BJD_TDB": TC + days, "rel_flux_T1": flux})
    assert open_analysis(tmp_path / "t.tbl").state.kind == kind


def test_a_large_night_stores_its_changes_behind_the_keys_and_loses_none(night, monkeypatch):
    other = open_analysis(night, remember=True)
    other.change("the period", fit=FitSettings(period=2.5))
    monkeypatch.setattr("nightcurve.engine.analysis.analysis._MANY_STARS", 1)
    analysis, before = open_analysis(night, remember=True), set(threading.enumerate())
    with editing(night):  # no change can be stored meanwhile, and none waits
        for key in analysis.state.keys[:6]:
            analysis.change("masking", masked=analysis.state.choices.masked | {key})
        analysis.change("the weighting", weighted=True)
        other.keep(other.state.but(fit=FitSettings(period=3.5)))
    for thread in set(threading.enumerate()) - before:
        thread.join()
    stored = open_analysis(night).state.choices
    assert (len(stored.masked), stored.weighted, stored.fit.period) == (6, True, 3.5)
    assert analysis.state.choices == stored
