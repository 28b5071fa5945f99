"""The filter in a real GIMP 3 on a 24 MP 8-bit layer: python -m benchmarks.gimp

The dialog is timed from outside, as a user meets it: from starting the program that sends a key
or a click, to the change on the screen or the end of the plug-in. It needs what .ci/gimp-root
installs.
"""

import json
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import unhaze
from benchmarks.measure import best_time, hardware, hazy_array, print_table
from tests.plugin_gimp.cases import inside
from tests.plugin_gimp.real_gimp import Gimp, wait_for, why_unavailable
from tests.plugin_gimp.screen import SHORTCUT, virtual_screen
from unhaze_gimp import installer
from unhaze_gimp.worker.warm_up import warm_up

PATCH = (500, 150, 120, 120)  # of the screen, in the "after" half of the preview
OK_BUTTON = (68, 42)  # from the dialog's right and bottom


def seconds_until(condition, action):
    with ThreadPoolExecutor(1) as pool:
        started = time.perf_counter()
        pool.submit(action)
        while not condition():
            if time.perf_counter() - started > 60:
                raise SystemExit("GIMP did not respond")
            time.sleep(0.002)
        return time.perf_counter() - started


def redraw(screen, action):
    """Until the patch differs by more than an exact frame does from its draft."""
    old = screen.look(*PATCH).astype(np.int16)
    return seconds_until(lambda: abs(screen.look(*PATCH) - old).mean() > 1, action)


def slider(screen):
    """The pauses vary, so that some changes interrupt the making of an exact frame."""
    screen.keys("alt+n")
    times = []
    for step in range(20):
        time.sleep(0.05 + 0.025 * step)
        key = "Page_Up" if step % 2 else "Page_Down"
        times.append(redraw(screen, lambda key=key: screen.keys(key)))
    return times


def opened(screen):
    """Open the dialog and let it come to rest. Returns where its OK button is."""
    screen.focus("GIMP$")
    screen.keys(SHORTCUT)
    left, top, width, height = screen.focus("^Unhaze$")
    time.sleep(3)
    return left + width - OK_BUTTON[0], top + height - OK_BUTTON[1]


def sliders(screen):
    """The times with the whole layer in view, and at 100%."""
    opened(screen)
    fitted = slider(screen)
    screen.keys("alt+1")
    time.sleep(1)
    close_up = slider(screen)
    screen.keys("Escape")
    return fitted, close_up


def press_ok(gimp, screen):
    wait_for(lambda: not gimp.plug_in_processes(), "the last dialog to close")
    button = opened(screen)
    command = Path(f"/proc/{gimp.plug_in_processes()[0]}/cmdline")

    def ended():
        try:
            return not command.read_bytes()
        except OSError:
            return True

    seconds = seconds_until(ended, lambda: screen.click(*button))
    screen.focus("GIMP$")
    screen.keys("ctrl+z")
    return seconds


def main():
    if why := why_unavailable():
        raise SystemExit(why)
    pixels = hazy_array()
    warm_up()
    core = best_time(lambda: unhaze.dehaze(pixels))
    with tempfile.TemporaryDirectory() as folder, virtual_screen(folder) as screen:
        gimp = Gimp(folder)
        installer.install(gimp.plug_ins)
        pixels.tofile(gimp.folder / "pixels")
        report = gimp.folder / "times.json"
        script = inside(gimp, f"time_and_show({str(gimp.folder)!r}, {pixels.shape})")
        with screen.showing(gimp, *script):
            wait_for(lambda: screen.find("6000x4000.*GIMP$"), "the image")
            time.sleep(2)
            fitted, close_up = sliders(screen)
            ok = min(press_ok(gimp, screen) for _ in range(3))
        inner = json.loads(report.read_text())

    def spread(times):
        return f"{statistics.median(times) * 1000:.0f} ms, at worst {max(times) * 1000:.0f} ms"

    allowed = 2 * inner["bare"] + core
    print(hardware(), end="\n\n")
    print_table(
        ["24 MP, 8-bit, `auto`", "time"],
        [
            ["Strength changed, whole layer in view (median of 20)", spread(fitted)],
            ["Strength changed, at 100% (median of 20)", spread(close_up)],
            ["Bare read and write-back from a Python plug-in", f"{inner['bare']:.2f} s"],
            ["`unhaze.dehaze` alone", f"{core:.2f} s"],
            ["OK", f"{ok:.2f} s, {ok / allowed:.2f} × (twice the bare time + `dehaze`)"],
            ["From a script, starting the plug-in and its worker", f"{inner['script']:.2f} s"],
        ],
    )


if __name__ == "__main__":
    main()
