"""The scattering model I = J·t + A·(1 − t), and the dark channel that estimates its t."""

import numpy as np

from unhaze.filters.extrema import minimum
from unhaze.picture import Field, Tile
from unhaze.sources import Colour, Plane, Planes


def luma(image: Planes) -> Plane:
    """The picture in grey, by the weights of Rec. 601."""
    if len(image) == 1:
        return np.asarray(image[0])
    grey: Plane = image[0] * np.float32(0.299)
    grey += image[1] * np.float32(0.587)
    grey += image[2] * np.float32(0.114)
    return grey


def dark_channel(tile: Tile, window: int, airlight: Colour | None = None) -> Plane:
    """The least of I, or of I/A, over the channels and a window. Its reach is window // 2."""
    image = tile.image if airlight is None else tile.image / airlight[:, None, None]
    return minimum(image.min(axis=0), window, tile.valid)


def radiance(transmission: Field, airlight: Colour, *, t0: float, strength: float) -> Field:
    """J = (I − A)/max(t, t0) + A, with the veil 1 − t scaled by the strength."""

    def compute(tile: Tile) -> Planes:
        t = np.clip(transmission.compute(tile), t0, 1)
        if strength != 1:
            t = np.maximum(1 - np.float32(strength) * (1 - t), np.float32(t0))
        restored = tile.image - airlight[:, None, None]
        restored /= t
        restored += airlight[:, None, None]
        return restored

    return Field(compute, transmission.reach)
