"""From a path to a Raster: what the file really is, whether it is allowed, what its bands mean."""

import math
from importlib import import_module
from pathlib import Path

import numpy as np

from unhaze.sources import Layout, Levels, Strip
from unhaze_node.options import FileOptions, MachineOptions
from unhaze_node.rasters import annotations
from unhaze_node.rasters.bands import alpha_band, colour_bands
from unhaze_node.rasters.colour_models import working_bands
from unhaze_node.rasters.decoders import mapped, with_mask
from unhaze_node.rasters.limits import check_memory, open_regular
from unhaze_node.rasters.names import FORMATS, format_by_suffix
from unhaze_node.rasters.raster import Raster
from unhaze_node.rasters.sidecars import Sidecars, read_sidecars
from unhaze_node.rasters.signatures import format_by_content
from unhaze_node.rasters.stored import Stored, UnreadableError, corrupt, reading
from unhaze_node.rasters.tiff import codes
from unhaze_node.recipe import Recipe

_ROWS_IN_FLIGHT = 256  # about what the engine and a writer hold between them, on a wide picture
_SENSOR_BITS = (10, 11, 12, 14)  # the engine finds these ranges from the samples


def open_raster(path: Path, recipe: Recipe) -> Raster:
    """Read a picture's headers and sidecars, but no pixels yet.

    Raises:
        InputError: Here, or later from the raster's reader.
    """
    machine = recipe.machine
    with reading(path):
        stored = _read_header(path, machine)
        sidecars = read_sidecars(path, machine)
        _apply_sidecars(sidecars, stored, machine)
        if stored.paletted and is_placed(stored, sidecars):
            raise UnreadableError(
                "is a georeferenced palette picture: a map of classes, whose values must not "
                "change; if it is a photo, expand it to RGB first"
            )
        check_memory(
            stored.memory + _ROWS_IN_FLIGHT * stored.row_bytes,
            "cannot be read in small pieces" if stored.memory else "has very large rows",
            "convert it to a tiled TIFF" if stored.memory else "cut it up",
            machine,
        )
        named = format_by_suffix(path.name)
        if named and named != stored.format:
            stored.warnings.append(f"is a {stored.format} file, whatever its name says")
        layout = _layout(stored, recipe.files)
    return Raster(path, layout, stored, sidecars, tuple(stored.warnings))


def is_placed(stored: Stored, sidecars: Sidecars) -> bool:
    """True if the picture has coordinates."""
    return bool(stored.tags and stored.tags.only(codes.COORDINATES).tags) or sidecars.place_it


def _read_header(path: Path, machine: MachineOptions, only: str | None = None) -> Stored:
    with open_regular(path) as file:
        name = format_by_content(file, path.name)
        if only and name != only:
            raise UnreadableError(f"is not a {only} file; move it away")
        file.seek(0)
        module = import_module(f"unhaze_node.rasters.{FORMATS[name].reader}")
        stored: Stored = module.read_header(path, file, machine)
    return stored


def _apply_sidecars(sidecars: Sidecars, stored: Stored, machine: MachineOptions) -> None:
    aux = annotations.parsed(sidecars.texts.get("aux.xml", b""))
    if aux is not None:
        annotations.apply_aux(aux, stored)
    if (path := sidecars.paths.get("ovr")) and not stored.overviews:
        with reading(path):
            first = _read_header(path, machine, only="TIFF")
        stored.overviews = [(first.height, first.width), *first.overviews]
    if stored.masked:  # GDAL, too, prefers the mask inside
        sidecars.paths.pop("msk", None)
    elif path := sidecars.paths.get("msk"):
        with reading(path):
            mask = _read_header(path, machine, only="TIFF")
            if (mask.height, mask.width) != (stored.height, stored.width):
                raise corrupt("it is not the size of the picture that it masks")
        stored.decoder = with_mask(stored.decoder, mapped(mask.decoder, _as_mask))
        stored.masked, stored.smaller = True, lambda side: None


def _as_mask(strip: Strip) -> Strip:
    return strip._replace(mask=np.asarray(strip.pixels.all(axis=2)))


def _layout(stored: Stored, files: FileOptions) -> Layout:
    count, added = len(stored.bands), working_bands(stored)
    if added:
        if files.bands:
            raise UnreadableError("is not stored as plain bands, so --bands does not apply to it")
        alpha = alpha_band(stored.bands, None)
        colour = tuple(range(count, count + added))
        # The working colour does not hold the stored values, so those are looked for as a key.
        declared = stored.bands[0].nodata if files.nodata is None else files.nodata
        if declared is not None:
            stored.key = (declared,) * (4 if stored.model == "cmyk" else added)
        nodata = None
    else:
        alpha = alpha_band(stored.bands, files.bands)
        colour = colour_bands(stored.bands, alpha, files.bands, stored.warnings)
        nodata = _nodata(stored, colour, files.nodata)
    levels = None
    if stored.dtype.kind == "u" and (stored.bits or added) and stored.bits not in _SENSOR_BITS:
        levels = Levels(0.0, 2.0 ** (stored.bits or 8 * stored.dtype.itemsize) - 1)
    size = stored.height, stored.width
    return Layout(*size, count + added, stored.dtype, colour, alpha, nodata, levels)


def _nodata(stored: Stored, colour: tuple[int, ...], declared: float | None) -> float | None:
    """The file's own value stays in force. A collar of another value becomes a key."""
    values = [stored.bands[index].nodata for index in colour]
    if len({repr(value) for value in values}) > 1:
        raise UnreadableError("has colour bands with different nodata values; give them the same")
    tagged = values[0] if values[0] is not None and _holds(stored, values[0]) else None
    if declared is None:
        return tagged
    if not _holds(stored, declared):
        raise UnreadableError(f"has {stored.dtype} samples, which cannot be --nodata {declared:g}")
    if tagged is None:
        return declared
    if declared != tagged and not math.isnan(declared):
        stored.key = (declared,) * (max(colour) + 1)
    return tagged


def _holds(stored: Stored, value: float) -> bool:
    if stored.dtype.kind == "f":
        return True
    limits = np.iinfo(stored.dtype)
    return value.is_integer() and limits.min <= value <= limits.max
