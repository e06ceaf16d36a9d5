"""Helpers for driving the app by keys."""

import time
from contextlib import asynccontextmanager

from nightcurve.tui.app import NightcurveApp


@asynccontextmanager
async def opened(path=None, size=(80, 24), preferences=None):
    """The app on a path, once it has loaded. Yields the pilot."""
    async with NightcurveApp(path, preferences).run_test(size=size) as pilot:
        await until(pilot, lambda: pilot.app.current_mode in pilot.app.MODES)
        await settle(pilot)
        yield pilot


async def until(pilot, condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"timed out on:\n{screen_text(pilot.app)}"
        await pilot.pause(0.02)


async def settle(pilot):
    """Wait until no background work is left."""
    await pilot.pause()
    while True:
        await until(pilot, lambda: not _busy(pilot.app))
        await pilot.pause()
        if not _busy(pilot.app):
            return


def _busy(app):
    return app.jobs.busy or app.type_ahead.busy


async def press(pilot, *keys):
    for key in keys:
        await pilot.press(key)
        await settle(pilot)


async def answer(pilot, text):
    """Put text into the open prompt or chooser, and accept it."""
    pilot.app.screen.query_one("Input").value = text
    await pilot.pause()
    await press(pilot, "enter")


def screen_text(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())
