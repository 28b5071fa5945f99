"""The dialog in a real GIMP 3 on a small virtual screen, worked by keyboard and mouse.

The picture fits at 100%, so the preview and the canvas are checked against unhaze.dehaze pixel for
pixel. Every step waits for what it expects to see, and fails if that never comes.
"""

import itertools
import os
import signal
import tomllib

import numpy as np
import pytest
from PIL import Image

import unhaze
from tests.plugin_gimp.cases import hazy, inside, on_disk
from tests.plugin_gimp.real_gimp import Gimp, wait_for
from tests.plugin_gimp.screen import HEIGHT, SHORTCUT, WIDTH, virtual_screen
from unhaze_gimp import installer

PICTURE = np.rint(hazy(160, 240) * 255).astype(np.uint8)


class Photographer:
    def __init__(self, gimp, screen):
        self.gimp, self.screen = gimp, screen

    def sees(self, picture, what):
        return wait_for(lambda: self.screen.locate(picture), what)

    def sees_on_canvas(self, picture, what):
        wait_for(lambda: not self.screen.find("^Unhaze$"), "the dialog to close")
        self.sees(picture, what)
        wait_for(lambda: not self.gimp.plug_in_processes(), "the plug-in and its worker to end")

    def tells_gimp(self, key):
        self.screen.focus("GIMP$")
        self.screen.keys(key)

    def opens_dialog(self):
        self.tells_gimp(SHORTCUT)
        geometry = self.screen.focus("^Unhaze$")
        self.screen.keys("alt+a")
        return geometry

    def chooses_file(self, key, title, *typed):
        """The chooser starts in the image's folder."""
        self.screen.keys(key)
        self.screen.focus(title)
        self.screen.keys(*typed, "Return")
        presses = itertools.count(1)

        def closed():
            if next(presses) % 20 == 0:  # it ignores Return until it has read the folder
                self.screen.keys("Return")
            return not self.screen.find(title)

        wait_for(closed, "the file chooser to close")
        self.screen.focus("^Unhaze$")


@pytest.fixture
def user(_with_screen, tmp_path):
    gimp = Gimp(tmp_path)
    installer.install(gimp.plug_ins)
    case = on_disk({"layers": [(PICTURE / 255, (0, 0))]}, gimp.folder / "picture")
    with virtual_screen(tmp_path) as screen, screen.showing(gimp, *inside(gimp, f"show({case!r})")):
        yield Photographer(gimp, screen)
        Image.fromarray(screen.look()).save(tmp_path / "last-seen.png")  # to explain a failure
    log = gimp.log.read_text()
    assert "Traceback" not in log
    assert "LibGimp-CRITICAL" not in log
    assert not list(gimp.temporary.iterdir())


def test_a_photographers_session(user):
    """One test, since starting GIMP costs more than all the steps."""
    screen = user.screen
    user.sees_on_canvas(PICTURE, "the image")

    _, _, width, height = user.opens_dialog()
    assert width <= WIDTH - 20
    assert height <= HEIGHT - 80  # a title bar and a task bar
    user.sees(unhaze.dehaze(PICTURE), "the preview")
    screen.keys("alt+n", "ctrl+a", "0", "period", "5", "Tab")
    user.sees(unhaze.dehaze(PICTURE, strength=0.5), "the preview at half strength")

    saved = user.gimp.folder / "unhaze.toml"
    user.chooses_file("alt+e", "^Save unhaze")
    wait_for(saved.exists, "the settings file")
    assert tomllib.loads(saved.read_text()) == {"version": 1, "method": "auto", "strength": 0.5}

    screen.keys("alt+n", "ctrl+a", "0", "period", "7", "alt+o")  # OK while still typing
    chosen = unhaze.dehaze(PICTURE, strength=0.7)
    user.sees_on_canvas(chosen, "the result")
    user.tells_gimp("ctrl+z")
    user.sees_on_canvas(PICTURE, "one undo to bring the image back")
    user.tells_gimp("ctrl+f")
    user.sees_on_canvas(chosen, "Repeat")
    user.tells_gimp("ctrl+z")
    user.sees_on_canvas(PICTURE, "the second undo")

    user.opens_dialog()
    left, top = user.sees(chosen, "the last values")
    screen.keys("alt+z")
    veil = np.rint((1 - unhaze.estimate(PICTURE, strength=0.7).transmission()) * 255)
    user.sees(np.dstack([veil] * 3), "the haze map")

    saved.write_text('method = "he"\nwindow = 5\n')
    screen.keys("alt+a")
    user.chooses_file("alt+d", "^Load unhaze", "ctrl+l", *"unhaze", "period", *"toml")
    user.sees(unhaze.dehaze(PICTURE, "he", window=5), "the loaded settings")

    screen.keys("alt+k")
    screen.click(left + 100, top + 50)
    screen.do("mousemove", WIDTH - 1, HEIGHT - 1)
    airlight = (PICTURE[47:54, 97:104].mean(axis=(0, 1)) / 255).round(4)
    picked = unhaze.dehaze(PICTURE, "he", window=5, airlight=airlight)
    user.sees(picked, "the picked airlight")

    screen.keys("alt+u", "Down", "Down", "alt+o")
    wait_for(lambda: screen.find("2 layers.*GIMP$"), "a new layer")
    wait_for(lambda: not user.gimp.plug_in_processes(), "the plug-in to end")
    user.tells_gimp("ctrl+z")
    wait_for(lambda: screen.find("1 layer[^s].*GIMP$"), "one undo to remove it")

    user.opens_dialog()
    screen.keys("Escape")
    user.sees_on_canvas(PICTURE, "Cancel to change nothing")

    user.opens_dialog()
    _, worker = wait_for(lambda: (found := user.gimp.plug_in_processes())[1:] and found, "a worker")
    os.kill(worker, signal.SIGKILL)
    screen.keys("alt+o")
    wait_for(lambda: "stopped by signal 9" in user.gimp.log.read_text(), "GIMP's message")
    user.sees_on_canvas(PICTURE, "a dead worker to change nothing")
