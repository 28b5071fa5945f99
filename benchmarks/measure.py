"""Timing, peak memory, generated inputs and tables: what the benchmarks share."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

UNHAZE = [sys.executable, "-m", "unhaze_node"]
PEERS = [sys.executable, str(Path(__file__).with_name("peers.py"))]

# Linux starts a child's peak memory at its parent's, so a small process does the starting.
_LAUNCHER = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=sys.stderr)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory


def best_time(work, repeats=5):
    """The shortest of several calls, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def process_cost(command, repeats=1):
    """The shortest time and the highest peak memory of a whole process."""
    costs = []
    for _ in range(repeats):
        launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
        done = subprocess.run(launch, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{' '.join(launch[4:])} failed:\n{done.stderr}")
        seconds, peak = map(float, done.stdout.split())
        costs.append(Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)))
    return Cost(min(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def inputs_folder():
    """Where generated inputs are kept: $UNHAZE_BENCHMARK_DIR, or a temporary folder."""
    default = Path(tempfile.gettempdir()) / "unhaze-benchmarks"
    folder = Path(os.environ.get("UNHAZE_BENCHMARK_DIR", default))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def hazy_array(height=4000, width=6000):
    """A generated hazy scene as 8-bit RGB; 24 MP unless told otherwise."""
    import numpy as np

    path = inputs_folder() / f"scene-{width}x{height}.npy"
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, np.concatenate(list(_scene_strips(height, width))))
        partial.rename(path)
    return np.load(path)


def hazy_tiff(height=12000, width=20000, *, collar=False):
    """A generated tiled deflate TIFF; 240 MP unless told otherwise.

    With `collar` it is a GeoTIFF whose corners are nodata, as an orthophoto's are.
    """
    import warnings

    import numpy as np
    import rasterio

    path = inputs_folder() / f"scene-{width}x{height}{'-collar' * collar}.tif"
    if path.exists():
        return path
    profile = {"tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 2}
    profile |= {"bigtiff": "if_safer", "num_threads": "all_cpus", "photometric": "rgb"}
    if collar:
        place = rasterio.Affine(0.05, 0, 500000, 0, -0.05, 5200000)
        profile |= {"nodata": 0, "crs": "EPSG:32633", "transform": place}
    partial = path.with_suffix(f".{os.getpid()}.tif")
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(partial, "w", "GTiff", width, height, 3, dtype="uint8", **profile) as file,
    ):
        top = 0
        for strip in _scene_strips(height, width):
            if collar:
                down = abs(np.arange(top, top + len(strip)) / height - 0.5)[:, None]
                strip[down + abs(np.arange(width) / width - 0.5) > 0.7] = 0
            file.write(strip.transpose(2, 0, 1), window=((top, top + len(strip)), (0, width)))
            top += len(strip)
    partial.rename(path)
    return path


def _scene_strips(height, width, rows=256):
    """With a little sensor noise, without which the files would compress unlike any photo."""
    from concurrent.futures import ThreadPoolExecutor

    import numpy as np

    from unhaze.scenes import Scene, quantised

    scene = Scene(height, width)

    def draw(top):
        strip = quantised(scene.hazy(top, min(top + rows, height)))
        return strip + np.random.default_rng(top).integers(0, 4, strip.shape, np.uint8)

    tops = range(0, height, rows)
    with ThreadPoolExecutor(2) as pool:
        for first in range(0, len(tops), 2):
            yield from pool.map(draw, tops[first : first + 2])


def run_parts(usual, others, description):
    """Call the functions named on the command line, or the usual ones, with a scratch folder."""
    parts = {part.__name__: part for part in (*usual, *others)}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    names = parser.parse_args().parts or [part.__name__ for part in usual]
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(hardware(), end="\n\n")
    for name in names:
        with tempfile.TemporaryDirectory(dir=inputs_folder()) as scratch:
            parts[name](Path(scratch))


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def print_table(header, rows):
    """As Markdown, ready for the docs."""
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print()
