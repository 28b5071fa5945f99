"""The default method: a uniform veil, measured on the overview."""

import numpy as np

from unhaze.picture import Field, Model, Picture, Tile
from unhaze.settings import Settings
from unhaze.sources import Plane
from unhaze.steps.scattering import radiance


def model(picture: Picture, settings: Settings) -> Model:
    cells = picture.overview.image(picture.levels)[:, picture.overview.coverage > 0]
    airlight = picture.airlight(lambda: np.quantile(cells, 0.99, axis=1))
    veil = picture.fact("auto.veil", lambda: 0.8 * np.quantile(cells.min(axis=0), 0.01))

    def uniform(tile: Tile) -> Plane:
        return np.full(tile.image.shape[1:], 1 - veil, np.float32)

    transmission = Field(uniform)
    restored = radiance(transmission, airlight, t0=0.1, strength=settings.strength)
    return Model(airlight, transmission, restored, amount=veil)
