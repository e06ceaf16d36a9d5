import re
import threading
import time
from functools import partial

import pytest

from nightcurve.engine.analysis.analysis import open_analysis
from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.transit.mcmc import sample_posterior
from nightcurve.tui.app import NightcurveApp
from nightcurve.tui.screens.fit import page, view
from tests.engine.lightcurve.injected import Planet, write_star_table
from tests.tui.driving import answer, opened, palette, press, screen_text, settle, until

PLANET = Planet()


@pytest.fixture
def bare_table(tmp_path):
    return write_star_table(tmp_path / "star.tbl", PLANET, seeing_trend=0.004)


@pytest.fixture
def table(bare_table):
    open_analysis(bare_table, remember=True).change("", fit=PLANET.settings)
    return bare_table


def settings(pilot):
    return pilot.app.workspace.analysis.state.choices.fit


def line(pilot, start):
    return next(text for text in screen_text(pilot.app).split("\n") if start in text[:20])


async def test_the_screen_gives_the_commands_numbers(bare_table, run):
    found = run("fit", bare_table, "--period", 3, "--detrend", "AIRMASS", "--json").json
    async with opened(bare_table) as pilot:
        await press(pilot, "4")
        assert "Press p" in screen_text(pilot.app) and "ransit" not in screen_text(pilot.app)
        await press(pilot, "p")
        await answer(pilot, "3")
        assert with_error(found["tc"], found["tc_err"]) in line(pilot, "Tc, BJD_TDB")
        assert f"RMS {found['rms_ppt']:.2f} ppt" in screen_text(pilot.app)
        await press(pilot, "i")
        assert "Limb darkening" in screen_text(pilot.app)


async def test_locks_priors_and_regressors_by_key_are_undone_and_remembered(table):
    async with opened(table) as pilot:
        await press(pilot, "4", "down", "space")
        assert settings(pilot).rp_rs.lock
        assert "±" not in line(pilot, "Rp/R*")
        await press(pilot, "u", "down", "right", "enter")
        await answer(pilot, "9")
        await press(pilot, "right", "enter")
        await answer(pilot, "0.001")
        assert "±" in line(pilot, "Rp/R*")
        assert "9.0000 ± 0.0010" in line(pilot, "a/R*")
        await press(pilot, "d", "down", "down")
        assert float(line(pilot, ">[ ] FWHM_Mean").split()[3]) < -20
        await press(pilot, "space")
        assert "±" in line(pilot, ">[x] FWHM_Mean")
    stored = open_analysis(table, remember=True).state.choices.fit
    assert (stored.a_rs.prior, stored.detrend) == ((9, 0.001), ("FWHM_Mean",))


async def test_a_bad_value_says_why_and_can_be_cleared(table):
    async with opened(table) as pilot:
        await press(pilot, "4", "down", "enter")
        await answer(pilot, "12")
        assert "Rp/R* is 12; give 0 to 1" in screen_text(pilot.app)
        await press(pilot, "delete")
        assert "Transit detected" in screen_text(pilot.app)


async def test_the_host_star_gives_limb_darkening_and_a_radius(bare_table):
    async with opened(bare_table, size=(120, 40)) as pilot:
        await press(pilot, "4")
        await palette(pilot, "dip whose period")
        await press(pilot, "*", "enter")
        await answer(pilot, "4000")
        await press(pilot, "down", "down", "enter")
        await answer(pilot, "Q")
        assert "no limb darkening for the filter 'Q'" in screen_text(pilot.app)
        await answer(pilot, "V")
        await press(pilot, "escape")
        assert "Claret" in screen_text(pilot.app)
        assert "Rp est." in screen_text(pilot.app)


async def test_a_stale_fit_is_never_shown(table, monkeypatch):
    release, real = threading.Event(), page.fit_result

    def held(state):
        release.wait(60)
        return real(state)

    async with opened(table) as pilot:
        await press(pilot, "4", "down")
        shown = []
        monkeypatch.setattr(page, "fit_result", held)
        monkeypatch.setattr(
            page.FitPage, "show_result", lambda _, result: shown.append(result.fit.dof)
        )
        await pilot.press("space", "down", "space")
        await until(pilot, lambda: settings(pilot).a_rs.lock)
        release.set()
        await settle(pilot)
        assert set(shown) == {147}


async def test_an_mcmc_can_be_cancelled_or_finish_with_a_corner_plot(table, monkeypatch):
    async with opened(table) as pilot:
        await press(pilot, "4")

        # However quick the machine, this chain runs until it is cancelled.
        def endless(_fit, progress):
            while True:
                progress("MCMC", 1, 2)
                time.sleep(0.01)

        monkeypatch.setattr(view, "sample_posterior", endless)
        await pilot.press("m")
        assert "esc cancels" in screen_text(pilot.app)
        await press(pilot, "escape")
        assert "cancelled" in screen_text(pilot.app)
        assert "covariance" in screen_text(pilot.app)

        monkeypatch.setattr(view, "sample_posterior", partial(sample_posterior, max_steps=60))
        await press(pilot, "m", "v")
        assert "NOT converged" in screen_text(pilot.app)
        await press(pilot, "m")
        assert "⣿" in screen_text(pilot.app)
        await press(pilot, "s", "enter")
        assert table.with_suffix(".corner.png").stat().st_size > 10000
        await press(pilot, "space")
        assert "covariance" in screen_text(pilot.app)


async def test_every_key_is_safe_with_nothing_open():
    async with opened(size=(30, 8)) as pilot:
        await press(pilot, "4", *"pdst*mVvOzzilauU", "space", "end", "delete", "escape")
        assert "No fit" in screen_text(pilot.app)


def test_the_screen(snap_compare, table):
    async def show(pilot):
        await settle(pilot)
        await press(pilot, "4", "O", "down")

    assert snap_compare(NightcurveApp(table), terminal_size=(120, 40), run_before=show)


async def test_a_start_for_the_limb_darkening_keeps_its_prior(bare_table):
    async with opened(bare_table) as pilot:
        await press(pilot, "4", "p")
        await answer(pilot, "3")
        await press(pilot, *["down"] * 6, *["right"] * 3, "enter")
        await answer(pilot, "0.5")
        assert (settings(pilot).u1.start, settings(pilot).u1.prior) == (0.5, (0.35, 0.15))


async def test_the_noise_budget_and_the_methods_reasons_are_a_key_away(night):
    async with opened(night) as pilot:
        await press(pilot, "4")
        await palette(pilot, "noise budget")
        shown = screen_text(pilot.app)
        assert all(word in shown for word in ("Read noise", "Unexplained", "The precise method"))
        assert re.search(r"│ Sky +\d\.\d\d ppt", shown)
        await press(pilot, "escape", "p")
        await answer(pilot, "2.5")
        assert "Scaled  depth ×" in screen_text(pilot.app)
