"""An observer of a variable star or an asteroid reads nothing of planets, wherever they go."""

import re

import pytest
from textual.widgets import OptionList, Static

from nightcurve.engine.common.schema import format_value, set_path
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings import with_target
from nightcurve.engine.night.settings_file import save_settings
from nightcurve.tui.actions import available, focus_chain
from nightcurve.tui.widgets.form import Form
from tests.cli.test_period import binary, nights_of
from tests.tui.driving import opened, press, screen_text, settle

# The Minor Planet Center is an asteroid observer's own, and images may be aligned on Jupiter.
OF_PLANETS = re.compile(
    r"(?<!Minor )planet(?! or comet)|transit|\b(Tc\b|Rp/R|ingress|egress|limb dark|host star)", re.I
)
# The last is how one asks for the formats of other kinds of target.
NOT_RUN = {"close", "palette", "help", "every_format"}
# A key that closes its dialog would hide the others.
CLOSING = {("search", name) for name in ("fold", "double", "minima", "maxima")}
MOVES = {"up", "down", "left", "right", "home", "end", "pageup", "pagedown"}


def lines_of(app):
    """All that can be read here, also by scrolling, by moving the cursor or in the help."""
    screen = app.screen
    lines = [app.message[0], *screen_text(app).splitlines()]
    lines += [each.action.title for each in available(screen, app.keymap)]
    lines += [getattr(node, "HELP", None) or "" for node in focus_chain(screen)]
    lines.append(getattr(screen, "more_help", str)())
    lines += [str(text.content) for text in screen.query(Static) if text.region]
    lists = (box for box in screen.query(OptionList) if box.region)
    lines += [str(each.prompt) for box in lists for each in box.options]
    for form in (each for each in screen.query(Form) if each.display):
        for field in (each for each in form.fields if each.key != "target.kind"):
            value = format_value(field.read(form.settings))
            lines.append(" ".join([field.spec.label, field.spec.help, *field.spec.choices, value]))
    return lines


async def walk(pilot, seen, read):
    """Press each key of the screen once, and then each key of any dialog that it opens."""
    app, screen, tab = pilot.app, pilot.app.screen, pilot.app.current_mode
    read += lines_of(app)
    for entry in available(screen, app.keymap):
        name = entry.group, entry.action.name
        is_move = entry.keys and entry.keys[0].split("+")[-1] in MOVES
        if app.screen is not screen:
            return
        if name in seen or entry.group == "app" or name[1] in NOT_RUN or is_move:
            continue
        seen.add(name)
        await app.run_action(entry.call, entry.node)
        await settle(pilot)
        read += lines_of(app)
        if app.screen is not screen and app.screen.is_modal:
            await walk(pilot, seen, read)
        while app.screen is not screen and app.screen.is_modal:
            await press(pilot, "escape")
        if app.current_mode != tab:
            app.show(tab)
            await settle(pilot)


def mentions(read):
    return sorted({" ".join(line.split()) for line in read if OF_PLANETS.search(line)})


@pytest.mark.parametrize("kind", ["variable", "asteroid"])
async def test_no_screen_or_dialog_of_a_night_speaks_of_planets(kind, night, run, monkeypatch):
    monkeypatch.chdir(night)
    monkeypatch.setenv("PATH", "")  # no plate solver
    assert run("reduce", night, "--kind", kind, "--last", 20).code == 0
    async with opened(night, (120, 36)) as pilot:
        monkeypatch.setattr(pilot.app.follower, "start", lambda: None)
        seen, read = set(CLOSING), []
        await press(pilot, "7")
        for _ in range(pilot.app.screen.query_one("#formats").option_count):
            await press(pilot, "down")
            read += lines_of(pilot.app)
        for key in "83476512":
            await press(pilot, key)
            await walk(pilot, seen, read)
        for keys in ("4s", "4t", "4*", "4V", "4m", "4d", "3V", "3d", "3O", "6l", "6n", "6G"):
            await press(pilot, *keys)  # those of planets, pressed by habit
            read += lines_of(pilot.app)
            await press(pilot, "escape")
    assert not mentions(read), "\n".join(mentions(read))
    assert {("curves", "edit"), ("search", "settings"), ("sky", "plan")} <= seen


@pytest.mark.parametrize("kind", ["variable", "asteroid"])
async def test_setup_asks_for_the_target_without_speaking_of_planets(kind, night):
    settings = with_target(Night(night).settings(), "")
    save_settings(night, set_path(settings, "target.kind", kind))
    (night / "night.sqlite").unlink()
    async with opened(night, (160, 60)) as pilot:
        read = lines_of(pilot.app)
        assert "There is no target" in screen_text(pilot.app)
        await press(pilot, "8")
        assert mentions(read + lines_of(pilot.app)) == []


async def test_no_screen_or_dialog_of_a_variables_campaign_speaks_of_planets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nights_of(tmp_path, binary, 0.1713, (0, 1), hours=9)
    async with opened(tmp_path, (120, 36)) as pilot:
        await press(pilot, "p", "enter")
        seen, read = {("campaign", name) for name in ("alone", "undo", "remove", "member")}, []
        seen |= CLOSING
        await walk(pilot, seen, read)
        for key in "35678":
            await press(pilot, key)
            read += lines_of(pilot.app)
    assert not mentions(read), "\n".join(mentions(read))
    assert ("fit", "settings") in seen
