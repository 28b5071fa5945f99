"""Measure the papers' own claims on a folder of hazy photos, and report them as found.

    python -m benchmarks.claims PHOTOS [--each]

Sky is found from the input alone: the smooth, bright area that touches the picture's top edge, if
it covers 5% of the picture. Its colour noise is the deviation of Cb and Cr from their 15 × 15
means. A hue shift is the mean change of HSV hue, weighted by the chroma before the tone.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.color import rgb2hsv, rgb2ycbcr

import unhaze
from benchmarks.measure import print_table
from benchmarks.quality import read
from unhaze import metrics
from unhaze.filters.associative import associative
from unhaze.filters.extrema import minimum


def dark_below_minimum(image):
    """Per cent of the pixels, with the dark channel rounded to 8 bits and without."""
    least = image.min(axis=2)
    plane = least / np.float32(255)
    dark = 255 * associative(minimum(plane, 15), plane, 40)
    return 100 * np.mean(np.rint(dark) <= least), 100 * np.mean(dark <= least + 1e-3)


def find_sky(image):
    grey = image.mean(axis=2)
    smooth = ndimage.gaussian_gradient_magnitude(grey, 2) < 0.75
    regions = ndimage.label(smooth & (grey > np.median(grey)))[0]
    top = np.setdiff1d(regions[: len(grey) // 50 + 1], [0])
    sky = ndimage.binary_erosion(np.isin(regions, top), iterations=8)
    return sky if sky.mean() >= 0.05 else None


def colour_noise(image, where):
    chroma = rgb2ycbcr(image)[..., 1:]
    return np.sqrt(np.mean((chroma - ndimage.uniform_filter(chroma, (15, 15, 1)))[where] ** 2))


def hue_shift(before, after):
    turn = (rgb2hsv(after)[..., 0] - rgb2hsv(before)[..., 0] + 0.5) % 1 - 0.5
    return 360 * np.average(np.abs(turn), weights=np.ptp(before, axis=2) + 1e-9)


def measure(image):
    """For each claim: the figure that should be the higher, and the one it should be above."""

    def result(method, **settings):
        return unhaze.dehaze(image, method, **settings)

    rounded, exact = dark_below_minimum(image)
    gradients = {m: metrics.average_gradient(result(m)) for m in ("huang", "he", "zhu")}
    song = [result("song", tone="none", refine=refine) for refine in ("guided", "none")]
    wu = result("wu", tone="none")
    claims = {
        "Li: % of pixels whose 8-bit dark channel is at most the minimum channel > 95": (
            rounded,
            95,
        ),
        "Li: the same, before rounding": (exact, 95),
        "Huang: average gradient > He's": (gradients["huang"], gradients["he"]),
        "Huang: average gradient > Zhu's": (gradients["huang"], gradients["zhu"]),
        "Song: PSNR against the input, guided > minimum filter": [
            metrics.psnr(x, image) for x in song
        ],
        "Song: SSIM against the input, guided > minimum filter": [
            metrics.ssim(x, image) for x in song
        ],
        "Wu: hue shift in degrees, auto levels > auto contrast": [
            hue_shift(wu, result("wu", tone=tone)) for tone in ("auto-levels", "auto-contrast")
        ],
    }
    if (sky := find_sky(image)) is not None:
        claims["Wu: colour noise in sky, without > with the tolerance"] = [
            colour_noise(x, sky) for x in (result("wu", tone="none", sky_tolerance=0), wu)
        ]
    return claims


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("photos", type=Path)
    parser.add_argument("--each", action="store_true", help="also print each photo's figures")
    arguments = parser.parse_args()
    found = {}
    for path in sorted(arguments.photos.glob("*")):
        if path.suffix.lower() in (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp"):
            for claim, pair in measure(read(path)).items():
                found.setdefault(claim, {})[path.name] = pair
    if not found:
        sys.exit(f"{arguments.photos}: no photos")
    rows = []
    for claim, pairs in found.items():
        failing = [name for name, (higher, lower) in pairs.items() if not higher > lower]
        means = "{:.4g} and {:.4g}".format(*np.mean(list(pairs.values()), axis=0))
        holds = f"{len(pairs) - len(failing)} of {len(pairs)}"
        rows.append([claim, means, holds, ", ".join(failing)])
        if arguments.each:
            print_table(
                [claim, "", ""], [[n, f"{a:.4g}", f"{b:.4g}"] for n, (a, b) in pairs.items()]
            )
    print_table(["claim", "means", "holds on", "fails on"], rows)


if __name__ == "__main__":
    main()
