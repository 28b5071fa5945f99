"""From restored strips to the files of a publication."""

from collections.abc import Iterable

import numpy as np
import pyvips

from unhaze.sources import Levels, Strip
from unhaze_node.rasters.publish import Publication
from unhaze_node.rasters.raster import Raster
from unhaze_node.recipe import Recipe


def write_raster(
    raster: Raster,
    strips: Iterable[Strip],
    publication: Publication,
    recipe: Recipe,
    *,
    levels: Levels,
) -> tuple[str, ...]:
    pixels = np.concatenate([strip.pixels for strip in strips])
    pyvips.Image.new_from_array(pixels).write_to_file(str(publication.stage()))
    return raster.warnings


def write_map(
    raster: Raster, name: str, strips: Iterable[Strip], publication: Publication, recipe: Recipe
) -> None:
    pixels = np.concatenate([strip.pixels for strip in strips])
    path = publication.stage(f"{publication.target.name}.{name}.tif")
    pyvips.Image.new_from_array(pixels).write_to_file(str(path))
