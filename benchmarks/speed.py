"""Speed and peak memory of unhaze beside its peers, all in one run, on generated scenes.

python -m benchmarks.speed [memory] [jpeg] [tiff] [gigapixel]

The first three run unless some are named. `gigapixel` needs 12 GB of disk and ten minutes.
"""

import sys

import numpy as np
import pyvips

import unhaze
from benchmarks import editors
from benchmarks.measure import (
    PEERS,
    UNHAZE,
    Cost,
    best_time,
    hazy_array,
    hazy_tiff,
    print_table,
    process_cost,
    run_parts,
)
from benchmarks.peers import opencv_dehaze

# What unhaze itself writes.
DEFLATE = "[tile,tile-width=256,tile-height=256,compression=deflate,level=1,predictor=horizontal]"


def memory(scratch):
    image = hazy_array()
    deep, floats = image.astype(np.uint16) * 257, image / np.float32(255)
    times = {
        "OpenCV dark channel": best_time(lambda: opencv_dehaze(image)),
        "unhaze `auto`": best_time(lambda: unhaze.dehaze(image), 15),
        "unhaze `auto`, 16-bit": best_time(lambda: unhaze.dehaze(deep), 15),
        "unhaze `auto`, float": best_time(lambda: unhaze.dehaze(floats)),
        "unhaze `he`": best_time(lambda: unhaze.dehaze(image, "he")),
        "a plain copy": best_time(image.copy),
    }
    peer = times["OpenCV dark channel"]
    print_table(
        ["24 MP in memory", "time", "speed against OpenCV"],
        [[name, f"{1000 * time:.0f} ms", f"{peer / time:.1f}×"] for name, time in times.items()],
    )


def jpeg(scratch):
    source, target = scratch / "in.jpg", scratch / "out.jpg"
    pyvips.Image.new_from_array(hazy_array()).jpegsave(source, Q=92, subsample_mode="on")
    commands = {
        "unhaze": [*UNHAZE, "run", source, "-o", target],
        "pyvips copy": [*PEERS, "copy", source, f"{target}[Q=92,subsample-mode=on]"],
        "OpenCV dark channel": [*PEERS, "opencv", source, target],
    }
    for editor in (editors.DARKTABLE, editors.RAWTHERAPEE):
        if editor.installed:
            commands[editor.name] = editor.command(source, target, scratch=scratch)
        else:
            print(f"{editor.name} is not installed", file=sys.stderr)
    _compare("24 MP JPEG, whole process", commands, target, rounds=4)


def tiff(scratch):
    source, target = hazy_tiff(), scratch / "out.tif"
    commands = {
        "unhaze": [*UNHAZE, "run", source, "-o", target],
        "pyvips copy": [*PEERS, "copy", source, f"{target}{DEFLATE}"],
    }
    _compare("240 MP deflate TIFF, whole process", commands, target, rounds=3)


def gigapixel(scratch):
    target = scratch / "out.tif"
    sizes = {"20000×12000": (12000, 20000), "60000×4000": (4000, 60000)}
    sizes["60000×40000"] = (40000, 60000)
    commands = {
        name: [*UNHAZE, "run", hazy_tiff(*size), "-o", target] for name, size in sizes.items()
    }
    _compare("unhaze on a deflate TIFF of", commands, target, rounds=1)


def _compare(title, commands, target, rounds):
    """The commands take turns, so that a busy spell of the machine falls on all alike."""
    costs = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            target.unlink(missing_ok=True)
            costs[name].append(process_cost(command))
    best = {
        name: Cost(min(run.seconds for run in runs), max(run.megabytes for run in runs))
        for name, runs in costs.items()
    }
    first = next(iter(best))
    print_table(
        [title, "time", f"against {first}", "peak memory"],
        [
            [name, f"{time:.2f} s", f"{time / best[first].seconds:.2f}×", f"{peak:.0f} MB"]
            for name, (time, peak) in best.items()
        ],
    )


if __name__ == "__main__":
    run_parts([memory, jpeg, tiff], [gigapixel], __doc__)
