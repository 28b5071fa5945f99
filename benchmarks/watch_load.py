"""The daemon under load: a burst of small files, a flight of frames, a mosaic copied in slowly.

python -m benchmarks.watch_load [burst] [frames] [mosaic] [--jpegs FOLDER]

FOLDER holds drone JPEGs, which are repeated to make a hundred. Without it they are generated.
"""

import argparse
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from PIL import Image

from benchmarks.measure import UNHAZE, hardware, hazy_array, hazy_tiff, print_table, process_cost

# The peer: every core decodes and encodes frames, in one process that is started once.
_PYVIPS = """
import os, sys, pyvips
from concurrent.futures import ThreadPoolExecutor
source, target, options = sys.argv[1:]
pyvips.cache_set_max(0)
def copy(name):
    image = pyvips.Image.new_from_file(f"{source}/{name}", access="sequential")
    image.write_to_file(f"{target}/{name}[{options}]")
with ThreadPoolExecutor(os.cpu_count()) as pool:
    list(pool.map(copy, os.listdir(source)))
"""


class Daemon:
    def __init__(self, root, *options):
        self.inbox, self.outbox, self.state = root / "in", root / "out", root / "state"
        self.inbox.mkdir(exist_ok=True)
        words = ["watch", self.inbox, self.outbox, "--state", self.state, "--quiet", *options]
        self.command = [*UNHAZE, *map(str, words)]

    def __enter__(self):
        self.process = psutil.Popen(self.command)
        return self

    def __exit__(self, *error):
        self.process.terminate()
        self.process.wait()

    def status(self):
        done = subprocess.run(
            [*UNHAZE, "status", "--state", self.state, "--json"], capture_output=True
        )
        status = json.loads(done.stdout or '{"done": 0, "failed": 0}')
        if status["failed"] or self.process.poll() is not None:
            raise SystemExit(f"the daemon failed: {status}")
        return status

    def megabytes(self):
        """The resident memory of the daemon and then of each worker."""
        sizes = []
        for process in (self.process, *self.process.children()):
            with contextlib.suppress(psutil.NoSuchProcess):
                sizes.append(process.memory_info().rss / 1e6)
        return sizes

    def idle_share(self, seconds):
        """Of one core, the workers' included."""

        def used():
            return sum(sum(p.cpu_times()[:2]) for p in (self.process, *self.process.children()))

        time.sleep(5)
        before = used()
        time.sleep(seconds)
        return (used() - before) / seconds


def burst(root, options):
    """All in one folder, which is the dearest way for a scan."""
    count, scene = options.files, Image.fromarray(hazy_array(600, 800))
    with Daemon(root) as daemon:
        while not daemon.status().get("pid"):
            time.sleep(0.1)
        started = time.perf_counter()
        for n in range(count):
            left, top = n % 700, n // 700 % 500
            scene.crop((left, top, left + 64, top + 48)).save(daemon.inbox / f"{n:05}.jpg")
        samples = []
        while (done := daemon.status()["done"]) < count:
            samples.append((done, daemon.megabytes()))
            time.sleep(2)
        seconds = time.perf_counter() - started
        with_events = daemon.idle_share(options.idle)
    with Daemon(root, "--poll") as daemon:
        polling = daemon.idle_share(options.idle)

    missed = set(os.listdir(daemon.inbox)) - set(os.listdir(daemon.outbox))
    header = ["files", "missed", "seconds", "idle, share of a core", "idle with --poll"]
    print_table(
        header, [[count, len(missed), f"{seconds:.0f}", f"{with_events:.1%}", f"{polling:.1%}"]]
    )
    rows = []
    for quarter in range(4):
        sizes = [sizes for done, sizes in samples if done and 4 * done // count == quarter] or [[0]]
        own, worker = max(s[0] for s in sizes), max(max(s[1:], default=0) for s in sizes)
        rows.append([quarter + 1, f"{own:.0f}", f"{worker:.0f}"])
    print_table(["quarter of the burst", "daemon, MB", "largest worker, MB"], rows)
    if missed:
        raise SystemExit(f"missed: {sorted(missed)[:10]}")


def frames(root, options):
    """Whole processes, the daemon's start and its flushes to disk included. Best of several."""
    daemon = Daemon(root, "--once", "--settle", 0)
    originals = sorted(Path(options.jpegs).glob("*.[jJ][pP][gG]")) if options.jpegs else []
    if not originals:
        originals = [root / "generated.jpg"]
        Image.fromarray(hazy_array(3000, 4000)).save(originals[0], quality=95)
    for n in range(100):
        shutil.copyfile(originals[n % len(originals)], daemon.inbox / f"{n:03}.jpg")
    subprocess.run([*UNHAZE, "run", originals[0], "-o", root / "warm.jpg", "-q"], check=True)
    quality = _quality_of(root / "warm.jpg")
    # unhaze keeps the camera's chroma, mostly 4:2:2. pyvips has only the two on either side.
    commands = {"unhaze watch --once": daemon.command}
    for chroma, mode in (("4:4:4", "off"), ("4:2:0", "on")):
        peer = [daemon.inbox, daemon.outbox, f"Q={quality},subsample_mode={mode}"]
        commands[f"pyvips, Q={quality}, {chroma}"] = [sys.executable, "-c", _PYVIPS, *peer]
    times = {name: [] for name in commands}
    for _ in range(options.repeats):
        for name, command in commands.items():
            for folder in (daemon.state, daemon.outbox):
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
            os.sync()
            times[name].append(process_cost(command).seconds)
            assert len(os.listdir(daemon.outbox)) == 100
    ours = min(times["unhaze watch --once"])
    with Image.open(originals[0]) as first:
        header = [f"100 JPEGs of {first.width}×{first.height}", "seconds", "unhaze's time to it"]
    print_table(header, [[n, f"{min(s):.1f}", f"{ours / min(s):.2f}"] for n, s in times.items()])


def _quality_of(path):
    """The libjpeg quality whose quantisation comes nearest to this file's."""

    def coarseness(file):
        with Image.open(file) as image:
            return sum(image.quantization[0])

    def at(quality):
        file = io.BytesIO()
        Image.new("RGB", (8, 8)).save(file, "JPEG", quality=quality)
        return coarseness(file)

    return min(range(1, 101), key=lambda quality: abs(at(quality) - coarseness(path)))


def mosaic(root, options):
    """Copied in over 20 s or so, with one pause that outlasts --settle. A frame follows it in."""
    import rasterio

    original, peak, frame_seconds = hazy_tiff(collar=True), 0.0, None
    with Daemon(root, "--settle", 2, "--workers", 1) as daemon, original.open("rb") as reading:
        with (daemon.inbox / "ortho.tif").open("wb", buffering=0) as writing:
            for piece in range(40):
                writing.write(reading.read(original.stat().st_size // 40 + 1))
                time.sleep(4 if piece == 20 else 0.4)
                peak = max(peak, *daemon.megabytes())
        copied = time.perf_counter()
        time.sleep(1)
        Image.fromarray(hazy_array(600, 800)).save(daemon.inbox / "frame.jpg")
        while not (daemon.outbox / "ortho.tif").exists() and daemon.process.poll() is None:
            peak = max(peak, *daemon.megabytes())
            if frame_seconds is None and (daemon.outbox / "frame.jpg").exists():
                frame_seconds = time.perf_counter() - copied - 1
            time.sleep(0.05)
        seconds = time.perf_counter() - copied
    with rasterio.open(original) as before, rasterio.open(daemon.outbox / "ortho.tif") as after:
        kept = all(
            getattr(before, a) == getattr(after, a) for a in ("crs", "transform", "nodata", "shape")
        )
        label = f"{before.width * before.height / 1e6:.0f} MP GeoTIFF"
    header = [
        "mosaic",
        "georeferenced",
        "largest process, MB",
        "out after, s",
        "frame out after, s",
    ]
    frame = f"{frame_seconds:.1f}" if frame_seconds else "the mosaic"
    print_table(header, [[label, "yes" if kept else "NO", f"{peak:.0f}", f"{seconds:.1f}", frame]])
    if not kept or sorted(os.listdir(daemon.outbox)) != ["frame.jpg", "ortho.tif"]:
        raise SystemExit(f"wrong result: {os.listdir(daemon.outbox)}")


def main():
    parts = {"burst": burst, "frames": frames, "mosaic": mosaic}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all unless given")
    parser.add_argument("--jpegs", metavar="FOLDER")
    parser.add_argument("--files", type=int, default=20_000, help="in the burst")
    parser.add_argument("--idle", type=float, default=60, help="seconds to measure idleness for")
    parser.add_argument("--repeats", type=int, default=3, help="of the frames")
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    print(hardware(), end="\n\n")
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as root:
            parts[name](Path(root), options)


if __name__ == "__main__":
    main()
