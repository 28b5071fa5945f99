"""The dark channel prior: He, Sun and Tang, "Single image haze removal using dark channel prior".

In a clear outdoor picture nearly every patch has a pixel that is dark in some channel, so what
light the darkest one has is haze. The prior fails on sky and white objects, which come out noisy
and grey, and it takes every picture to be hazy.

The guided filter stands in for the paper's soft matting, as its authors later proposed.
"""

from unhaze.filters.guided import guided
from unhaze.picture import Field, Model, Picture, Tile
from unhaze.settings import Settings
from unhaze.sources import Plane
from unhaze.steps.ranking import rank
from unhaze.steps.scattering import dark_channel, luma, radiance


def model(picture: Picture, settings: Settings) -> Model:
    window = settings.window

    # A: the brightest pixel among the top 0.1% of the dark channel.
    dark = Field(lambda tile: dark_channel(tile, window), window // 2)
    airlight = picture.airlight(
        lambda: rank(picture, dark, picture.airlight_box).brightest_of_top(0.001)
    )

    def refined(tile: Tile) -> Plane:
        coarse = 1 - settings.omega * dark_channel(tile, window, airlight)
        size = 2 * settings.radius + 1
        return guided(coarse, luma(tile.image), size, settings.epsilon, tile.valid)

    transmission = Field(refined, window // 2 + 2 * settings.radius)
    restored = radiance(transmission, airlight, t0=settings.t0, strength=settings.strength)
    return Model(airlight, transmission, restored)
