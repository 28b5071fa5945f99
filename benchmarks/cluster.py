"""What a second worker gains, and what a terabyte costs: python -m benchmarks.cluster

A real scheduler and single-thread workers run on loopback. Times are of the whole `unhaze run`
process, with warm workers. Each result is compared with that of a run without the cluster.
"""

import argparse
import filecmp
import shutil
import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.loopback import loopback_cluster
from benchmarks.measure import UNHAZE, hardware, hazy_array, hazy_tiff, print_table, process_cost


def fill_card(card, count, originals):
    """Copies of the given frames, or of a generated 12 MP one."""
    card.mkdir()
    if not originals:
        originals = [card.with_name("frame.jpg")]
        Image.fromarray(hazy_array(3000, 4000)).save(originals[0], quality=95)
    for i in range(count):
        original = originals[i % len(originals)]
        shutil.copyfile(original, card / f"{i:04}{original.suffix}")


def size_of(path):
    return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))


def timed(source, output, *flags):
    shutil.rmtree(output, ignore_errors=True)
    return process_cost([*UNHAZE, "run", source, "-o", f"{output}/", "--quiet", *flags]).seconds


def check_equal(first, second):
    names = sorted(path.name for path in first.iterdir())
    if filecmp.cmpfiles(first, second, names, shallow=False)[0] != names:
        raise SystemExit("the cluster's result differs from one machine's")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=Path, help="a folder of real frames to make copies of")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--mosaic", action="store_true", help="a 240 MP GeoTIFF in place of frames")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, loopback_cluster() as cluster:
        here, there, card = (Path(folder, name) for name in ("here", "there", "card"))
        fill_card(card, arguments.count, arguments.frames and sorted(arguments.frames.iterdir()))
        source = hazy_tiff(collar=True) if arguments.mosaic else card
        on_cluster = "--scheduler", cluster.address
        warm_up = [*UNHAZE, "run", *sorted(card.iterdir())[:4], "-o", Path(folder, "warm")]

        process_cost(warm_up)
        times = {"no cluster, every core": timed(source, here)}
        for workers in (1, 2):
            cluster.fill(workers)
            process_cost([*warm_up, "--overwrite", *on_cluster])
            times[f"{workers} worker{'s' * (workers > 1)}"] = timed(source, there, *on_cluster)
            check_equal(here, there)

        read, written = size_of(source) / 1e6, size_of(here) / 1e6
    print(f"{hardware()}; {read:.0f} MB read, {written:.0f} MB written\n")
    rows = [
        [label, f"{seconds:.1f}", f"{times['1 worker'] / seconds:.2f}", f"{read / seconds:.1f}"]
        for label, seconds in times.items()
    ]
    print_table(["", "seconds", "times one worker", "MB of input a second"], rows)


if __name__ == "__main__":
    main()
