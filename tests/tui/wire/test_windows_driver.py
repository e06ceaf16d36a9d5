import asyncio
import os
import sys

import pyte
import pytest
from textual.app import App

from nightcurve.tui.terminal.cell_buffer import Mirror, move_to


@pytest.mark.skipif(sys.platform != "win32", reason="Textual's Windows driver imports only there")
async def test_only_changes_reach_the_console_even_from_pieces(monkeypatch):
    from textual.drivers.windows_driver import WindowsDriver

    from nightcurve.tui.terminal.windows_driver import ConsoleDriver

    sent, screen = [], pyte.Screen(40, 5)
    monkeypatch.setattr(WindowsDriver, "write", lambda _, data: sent.append(data))
    monkeypatch.setattr("shutil.get_terminal_size", lambda: os.terminal_size((40, 5)))
    driver = ConsoleDriver(App())
    driver._mirror = Mirror()
    for text in ("χ² is the rest", "χ² is the best\a"):
        update = f"{move_to(2, 1)}\x1b[31m{text}\x1b[0m"
        sent.clear()
        for piece in (update[:3], update[3:]):
            driver.write(piece)
        await asyncio.sleep(0)
        pyte.Stream(screen).feed("".join(sent))
    assert screen.display[1].strip() == "χ² is the best"
    assert "\a" in "".join(sent) and "the" not in "".join(sent)
