"""Generated pictures and measures for the tests of what a dehazed picture should look like."""

from functools import cache

import numpy as np

from unhaze.scenes import Scene, quantised

SHAPE = 240, 360


@cache
def ground(**options):
    """A view straight down, hazy and clear, as read-only 8-bit pictures."""
    scene = Scene(*options.pop("shape", SHAPE), **options)
    return frozen(quantised(scene.hazy())), frozen(quantised(scene.clear()))


@cache
def skyline(top=(0.76, 0.78, 0.80), horizon=(0.70, 0.72, 0.74)):
    """Towers before a graded sky, over ground that recedes into haze; and where the sky is."""
    height, width = SHAPE
    rows, columns = np.indices(SHAPE)
    roofs = height * np.array([0.5, 0.3, 0.5, 0.5, 0.22, 0.5, 0.4, 0.5, 0.5])
    sky = rows < roofs[columns * len(roofs) // width]
    air = np.linspace(top, horizon, height // 2)[np.minimum(rows, height // 2 - 1)]
    t = np.where(sky, 0, np.interp(rows, [height / 2, height], [0.35, 0.85]))[..., None]
    hazy = 0.8 * Scene(*SHAPE).clear() * t + air * (1 - t)
    return frozen(quantised(np.clip(hazy, 0, 1))), sky


def frozen(pixels):
    pixels.flags.writeable = False
    return pixels


def reduced(pixels, times):
    height, width = (side // times for side in pixels.shape[:2])
    blocks = pixels.reshape(height, times, width, times, -1)
    return np.rint(blocks.mean(axis=(1, 3))).astype(pixels.dtype)


def difference(first, second):
    return abs(first.astype(np.float64) - second)


def likeness(result, clear):
    """PSNR at the best exposure: one picture does not tell how bright its ground really was."""
    result = result.astype(np.float64)
    return psnr(result * (result * clear).sum() / np.square(result).sum(), clear)


def psnr(first, second):
    return 10 * np.log10(255**2 / max(np.square(difference(first, second)).mean(), 1e-9))
