"""What --flight does for frames that overlap: python -m benchmarks.flight --hazy DIR --pairs DIR

Each picture is cut into overlapping frames, which go through `unhaze run` with and without
--flight. For --hazy pictures the score is how much the frames differ where they overlap. For
--pairs (folders hazy/ and clear/ with the same names) it is PSNR against the clear frames.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measure import print_table
from unhaze.metrics import psnr
from unhaze_node.cli import main as unhaze


def frame_boxes(shape, share, count):
    """(top, bottom, left, right) of count × count frames, each side that share of the picture's."""
    starts = [np.linspace(0, side - int(side * share), count).astype(int) for side in shape[:2]]
    height, width = (int(side * share) for side in shape[:2])
    return [(top, top + height, left, left + width) for top, left in itertools.product(*starts)]


def cut(picture, boxes):
    return [picture[top:bottom, left:right] for top, bottom, left, right in boxes]


def read(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"))


def dehazed(frames, *flags):
    """The frames after `unhaze run`, by way of lossless files."""
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in"), Path(folder, "out")
        source.mkdir()
        names = [f"{i:03}.tif" for i in range(len(frames))]
        for name, frame in zip(names, frames, strict=True):
            Image.fromarray(frame).save(source / name)
        if unhaze(["run", str(source), "-o", str(output), "--quiet", *flags]):
            raise SystemExit("unhaze run failed")
        return [read(output / name) for name in names]


def overlap_difference(frames, boxes):
    """The mean absolute difference in levels, averaged over the pairs of frames that overlap."""
    differences = []
    for pair in itertools.combinations(zip(frames, boxes, strict=True), 2):
        tops, bottoms, lefts, rights = zip(*(box for _, box in pair), strict=True)
        top, bottom, left, right = max(tops), min(bottoms), max(lefts), min(rights)
        if min(bottom - top, right - left) > 2:  # more than the rounding of the boxes
            first, second = (
                frame[top - box[0] : bottom - box[0], left - box[2] : right - box[2]]
                for frame, box in pair
            )
            differences.append(np.abs(first.astype(np.int16) - second).mean())
    return float(np.mean(differences))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hazy", type=Path, help="a folder of hazy pictures")
    parser.add_argument("--pairs", type=Path, help="a folder that holds hazy/ and clear/")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--share", type=float, default=0.5, help="of a picture's side in a frame")
    parser.add_argument("--count", type=int, default=3, help="frames along each side")
    arguments = parser.parse_args()
    if not (arguments.hazy or arguments.pairs):
        parser.error("give --hazy, --pairs or both")

    def alone_and_as_flight(path):
        picture = read(path)
        boxes = frame_boxes(picture.shape, arguments.share, arguments.count)
        method = ["--method", arguments.method]
        return boxes, [dehazed(cut(picture, boxes), *method, *flag) for flag in ([], ["--flight"])]

    if arguments.hazy:
        rows = []
        for path in sorted(arguments.hazy.iterdir()):
            boxes, results = alone_and_as_flight(path)
            rows.append([path.name, *(f"{overlap_difference(r, boxes):.2f}" for r in results)])
        print_table(["overlaps differ by, levels", "each alone", "--flight"], rows)
    if arguments.pairs:
        scores = {}
        for path in sorted((arguments.pairs / "hazy").iterdir()):
            boxes, results = alone_and_as_flight(path)
            clear = cut(read(arguments.pairs / "clear" / path.name), boxes)
            scores[path.name] = [np.mean(list(map(psnr, result, clear))) for result in results]
        scores["mean"] = np.mean(list(scores.values()), axis=0)
        rows = [[name, *(f"{score:.2f}" for score in pair)] for name, pair in scores.items()]
        print_table(["PSNR, dB", "each alone", "--flight"], rows)


if __name__ == "__main__":
    main()
