"""What a frame's metadata says of how it was taken."""

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from PIL import Image, JpegImagePlugin, PngImagePlugin, WebPImagePlugin
from PIL.ExifTags import IFD, Base

from unhaze.sources import Layout

_BAND_NAME = re.compile(rb"""\bBandName(?:>|=["'])\s*([\w .-]{1,40})["'<]""")

# Pillow warns of each odd tag. A frame whose tags cannot be read merely has no exposure.
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.(Tiff|Jpeg)ImagePlugin")


class Shot(NamedTuple):
    exposure: float | None = None  # seconds × ISO/100 ÷ f-number²
    band: str | None = None  # its name, if the camera writes a file for each band
    pedestal: float = 0.0  # what a raw sensor reads in the dark

    def kind(self, layout: Layout) -> str:
        """Frames of one kind see the haze alike, and so share a look."""
        if len(layout.colour) == 3:
            return "colour"
        return f"band {self.band}" if self.band else "grey"


def read_shot(path: Path) -> Shot:
    try:
        with path.open("rb") as file:
            exif, xmp = _metadata(file)
            tags = {**exif, **exif.get_ifd(IFD.Exif)}
    except Exception:  # Pillow's parsers raise many kinds; the raster's reader judges the file
        return Shot()
    band = _BAND_NAME.search(xmp) if isinstance(xmp, bytes) else None
    return Shot(
        _exposure(tags),
        band[1].decode().strip() if band else None,
        _positive(tags.get(Base.BlackLevel)) or 0.0,
    )


def _metadata(file: BinaryIO) -> tuple[Image.Exif, object]:
    """EXIF and XMP from the header alone, whatever the picture's size."""
    start = file.read(4)
    file.seek(0)
    exif = Image.Exif()
    if start[:2] in (b"II", b"MM"):
        exif.load_from_fp(file)
        return exif, exif.get(Base.XMLPacket)
    if start == b"RIFF":
        info = WebPImagePlugin.WebPImageFile(file).info
    elif start == b"\x89PNG":
        info = PngImagePlugin.PngImageFile(file).info
    else:
        info = JpegImagePlugin.JpegImageFile(file).info
    exif.load(info.get("exif", b""))
    return exif, info.get("xmp")


def _exposure(tags: Mapping[int, Any]) -> float | None:
    """A camera that states no f-number or no ISO is taken to keep it fixed."""
    seconds = _positive(tags.get(Base.ExposureTime))
    speed = _positive(tags.get(Base.ISOSpeedRatings)) or _positive(tags.get(Base.ISOSpeed)) or 100
    stop = _positive(tags.get(Base.FNumber)) or 1
    return seconds and seconds * speed / 100 / stop**2


def _positive(value: Any) -> float | None:
    try:
        number = float(value[0] if isinstance(value, tuple) else value)
    except (TypeError, ValueError, IndexError, ZeroDivisionError):
        return None
    return number if math.isfinite(number) and 1e-9 < number < 1e9 else None
