"""A virtual screen with no window manager: look at it, type on it and click on it."""

import os
import struct
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tests.plugin_gimp.real_gimp import wait_for

WIDTH, HEIGHT = 1366, 768

# One window, no greeting, and nothing that goes to the network.
GIMPRC = """
(config-version "3.0.99")
(show-welcome-dialog no)
(check-updates no)
(default-view (show-selection no) (show-layer-boundary no))
"""


class Screen:
    def __init__(self, display, framebuffer):
        self.display = display
        header = struct.unpack(">25I", framebuffer.read_bytes()[:100])  # of the XWD format
        start = header[0] + 12 * header[19]
        self._pixels = np.memmap(framebuffer, np.uint8, "r", start, (HEIGHT, WIDTH, 4))

    def look(self, left=0, top=0, width=WIDTH, height=HEIGHT):
        """RGB pixels as they are now."""
        return np.array(self._pixels[top : top + height, left : left + width, 2::-1])

    def do(self, *words):
        """Run xdotool."""
        environment = os.environ | {"DISPLAY": self.display}
        command = ["xdotool", *map(str, words)]
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def find(self, title):
        return self.do("search", "--onlyvisible", "--name", title).split()

    def focus(self, title):
        """Wait for the window whose title matches. Returns its left, top, width and height."""
        window = wait_for(lambda: self.find(title), f"a window called {title}")[0]

        def focused():
            self.do("windowfocus", window)
            return self.do("getwindowfocus").strip() == window

        wait_for(focused, f"the focus on {title}")
        lines = self.do("getwindowgeometry", "--shell", window).split()
        return tuple(int(line.partition("=")[2]) for line in lines[1:5])

    def keys(self, *keys):
        self.do("key", *keys)

    def type(self, text):
        self.do("type", text)

    def click(self, x, y):
        self.do("mousemove", x, y, "click", 1)


@contextmanager
def virtual_screen(folder):
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-fbdir", folder]
    command += ["-screen", "0", f"{WIDTH}x{HEIGHT}x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield Screen(f":{int(server.stdout.readline())}", Path(folder, "Xvfb_screen0"))
        finally:
            server.terminate()
