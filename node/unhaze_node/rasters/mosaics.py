"""The formats that only GDAL reads: JPEG 2000, and VRT mosaics of local files."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
from rasterio.enums import MaskFlags

from unhaze_node.options import MachineOptions
from unhaze_node.rasters import annotations, coordinates, gdal, vrt
from unhaze_node.rasters.limits import check_size
from unhaze_node.rasters.signatures import format_by_content
from unhaze_node.rasters.stored import Band, Stored, UnreadableError
from unhaze_node.rasters.tiff import codes


def read_header(path: Path, file: BinaryIO, machine: MachineOptions) -> Stored:
    name = format_by_content(file, path.name)
    mosaic = vrt.Mosaic(path, machine) if name == "VRT" else None
    what = mosaic.text if mosaic else path
    with gdal.opened(what, name) as dataset, gdal.calling():
        height, width, count = dataset.height, dataset.width, dataset.count
        check_size(height, width, count, machine)
        if len(set(dataset.dtypes)) > 1 or "complex" in dataset.dtypes[0]:
            raise UnreadableError("has complex samples, or bands of unlike types; convert it")
        roles = [role.name.lower() for role in dataset.colorinterp]
        if "palette" in roles:
            raise UnreadableError(
                "has a palette: it is a map of classes, whose values must not change; if it is a "
                "photo, expand it to RGB first"
            )
        masked = dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]
        bands = [Band(role, nodata=n) for role, n in zip(roles, dataset.nodatavals, strict=True)]
        decoder = gdal.decoder(what, name, count, masked=masked)
        stored = Stored(name, height, width, np.dtype(dataset.dtypes[0]), bands, decoder)
        stored.masked, stored.tags = masked, coordinates.tags_of(dataset)
        stored.metadata.xmp = dataset.tags(ns="xml:XMP").get("xml:XMP", "").encode()
        if not mosaic:
            stored.memory = 4 * dataset.block_shapes[0][0] * stored.row_bytes
        factors = mosaic.overview_factors if mosaic else dataset.overviews(1)
    stored.overviews = [(math.ceil(height / n), math.ceil(width / n)) for n in factors]
    annotations.apply_tag(stored.tags.text(codes.GDAL_METADATA), stored)
    if mosaic:
        stored.sources, stored.warnings = list(mosaic.sources), mosaic.warnings
    return stored
