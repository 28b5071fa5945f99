"""Generated pictures for the tests of the methods."""

import numpy as np

from unhaze.scenes import Scene, quantised

AIRLIGHT = np.array([0.80, 0.84, 0.90])


def landscape(height, width, seed=0):
    """The clear ground, and a transmission that falls with distance to a sky in the top fifth."""
    t = np.clip(np.linspace(-0.2, 0.8, height), 0, 1)
    t = np.where(t > 0, t * 0.8 + 0.2, 0)[:, None, None] * np.ones((width, 1))
    return np.float64(Scene(height, width, seed).clear()), t


def hazy_landscape(height, width, seed=0, bits=8):
    """With sensor noise, and a sky that dims to one side."""
    clear, t = landscape(height, width, seed)
    hazy = clear * t + AIRLIGHT * np.linspace(1, 0.92, width)[:, None] * (1 - t)
    return quantised(hazy + np.random.default_rng(seed).normal(0, 1.5 / 255, hazy.shape), bits)


def most_apart(first, second):
    return np.abs(np.float64(first) - second).max()


POLARIZATION = np.array([0.40, 0.36, 0.32])


def polarized_views(height, width):
    """The best view and the worst by eq. 2.10 to 2.14, and the scene, whose sky is the airlight."""
    clear, t = landscape(height, width)
    direct, haze = clear * t, AIRLIGHT * (1 - t)
    best, worst = (direct / 2 + haze * (1 + sign * POLARIZATION) / 2 for sign in (-1, 1))
    return best, worst, np.where(t > 0, clear, AIRLIGHT)
