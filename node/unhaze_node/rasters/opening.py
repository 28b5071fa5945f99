"""From a path to a Raster."""

from pathlib import Path

import pyvips

from unhaze.images import as_source
from unhaze_node.errors import InputError
from unhaze_node.rasters.raster import Raster
from unhaze_node.recipe import Recipe


def open_raster(path: Path, recipe: Recipe) -> Raster:
    pyvips.cache_set_max(0)
    try:
        pixels = pyvips.Image.new_from_file(str(path), fail_on="error").numpy()
    except pyvips.Error as error:
        raise InputError(path, " ".join(str(error).split())) from None
    source = as_source(pixels, None)[0]
    return Raster(path, source.layout, source)
