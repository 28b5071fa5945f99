"""Does dehazing help photogrammetry? python -m benchmarks.matches FOLDER_OF_CLEAR_FRAMES

Haze is modelled on overlapping drone JPEGs in linear light, with a sensor's noise. Then SIFT
features are matched between each frame and the next, and the matches that fit one epipolar geometry
are counted. What haze costs depends on the detector's contrast threshold, so the table has OpenCV's
default and a quarter of it.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.measure import print_table
from unhaze_node.cli import main as unhaze
from unhaze_node.flight.shot import shot_of
from unhaze_node.rasters.opening import open_raster
from unhaze_node.recipe import Recipe

AIRLIGHT = np.array([0.62, 0.66, 0.74], np.float32)  # in linear light, at the first exposure
NOISE = 0.004  # standard deviation at white; it grows as the root of the light
MATCHED_SIDE = 1333  # every feature is kept: a cap would choose differently in each version
DETECTORS = {"default threshold": 0.04, "low threshold": 0.01}


def veil(path, target, transmission, exposure, chance):
    with Image.open(path) as image:
        value, exif = np.asarray(image, np.float32) / 255, image.info.get("exif", b"")
    light = np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)
    drift = chance.uniform(0.85, 1.15, (2, 3)).astype(np.float32)
    t = transmission * cv2.resize(drift, light.shape[1::-1])[..., None]
    light = light * t + AIRLIGHT * np.float32(exposure) * (1 - t)
    light += NOISE * np.sqrt(light) * chance.standard_normal(light.shape, np.float32)
    value = 1.055 * light.clip(0.0031308, 1) ** (1 / 2.4) - 0.055
    Image.fromarray(np.rint(255 * value).astype(np.uint8)).save(target, quality=95, exif=exif)


def features(path, threshold):
    with Image.open(path) as image:
        image.thumbnail((MATCHED_SIDE, MATCHED_SIDE))
        grey = np.asarray(image.convert("L"))
    detector = cv2.SIFT_create(contrastThreshold=threshold)
    points, descriptors = detector.detectAndCompute(grey, None)
    return np.float32([point.pt for point in points]), descriptors


def verified_matches(first, second):
    """Lowe's ratio test at 0.8, then the inliers of a fundamental matrix within one pixel."""
    if min(len(first[0]), len(second[0])) < 8:
        return 0
    cv2.setRNGSeed(0)
    nearest = cv2.FlannBasedMatcher().knnMatch(first[1], second[1], k=2)
    pairs = [(a.queryIdx, a.trainIdx) for a, b in nearest if a.distance < 0.8 * b.distance]
    if len(pairs) < 15:  # seven points fit any geometry
        return 0
    here, there = np.transpose(pairs)
    inliers = cv2.findFundamentalMat(first[0][here], second[0][there], cv2.USAC_MAGSAC, 1.0)[1]
    return 0 if inliers is None else int(inliers.sum())


def mean_matches(paths, threshold):
    found = [features(path, threshold) for path in paths]
    return round(np.mean([verified_matches(*pair) for pair in itertools.pairwise(found)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", type=Path, help="a folder of JPEGs, in flight order by name")
    parser.add_argument("--transmission", type=float, nargs="+", default=[0.5, 0.25])
    arguments = parser.parse_args()
    clear = sorted(p for p in arguments.frames.iterdir() if p.suffix.lower() in (".jpg", ".jpeg"))
    exposures = [shot_of(open_raster(path, Recipe())).exposure or 1 for path in clear]

    def row(label, paths):
        return [label, *(mean_matches(paths, threshold) for threshold in DETECTORS.values())]

    rows = [row("clear", clear)]
    for transmission in arguments.transmission:
        with tempfile.TemporaryDirectory() as folder:
            hazy, dehazed = Path(folder, "hazy"), Path(folder, "dehazed")
            hazy.mkdir()
            chance = np.random.default_rng(0)
            for path, exposure in zip(clear, exposures, strict=True):
                veil(path, hazy / path.name, transmission, exposure / exposures[0], chance)
            if unhaze(["run", str(hazy), "-o", str(dehazed), "--flight", "--quiet"]):
                raise SystemExit("unhaze run failed")
            rows.append(row(f"hazy, transmission {transmission}", sorted(hazy.iterdir())))
            rows.append(row("the same, dehazed with --flight", sorted(dehazed.iterdir())))
    print_table(["verified matches a pair", *DETECTORS], rows)


if __name__ == "__main__":
    main()
