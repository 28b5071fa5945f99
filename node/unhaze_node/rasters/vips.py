"""Decoding in strips with libvips. Each reader names its loader: libvips never guesses one."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyvips

from unhaze.sources import Read, Strip
from unhaze_node.rasters.stored import Decoder, UnreadableError, corrupt

# A cached operation would give an old file's pixels for a new file under the same name.
pyvips.cache_set_max(0)

_TYPES = {"uchar": "u1", "char": "i1", "ushort": "u2", "short": "i2", "uint": "u4", "int": "i4"}
_TYPES |= {"float": "f4", "double": "f8"}


def decoder(loader: str, path: Path, shape: tuple[int, int, int], **options: Any) -> Decoder:
    """Reads the first `shape[2]` bands. A pass opens the file anew, and takes rows in order."""
    height, width, bands = shape
    options = {"fail_on": "error", **options}  # "truncated" lets half a TIFF through as black

    @contextmanager
    def reader() -> Iterator[Read]:
        with _failing():
            image = _loaded(loader, path, **options)
            if (image.height, image.width) != (height, width) or image.bands < bands:
                raise corrupt("its headers disagree about its size")
            regions = [pyvips.Region.new(image)]
        dtype, held = _TYPES[image.format], image.bands
        del image

        def read(top: int, bottom: int) -> Strip:
            with _failing():
                data = regions[0].fetch(0, top, width, bottom - top)
            return Strip(top, np.frombuffer(data, dtype).reshape(-1, width, held)[..., :bands])

        try:
            yield read
        finally:
            regions.clear()  # closes the file now, even if a traceback keeps `read` alive

    return reader


def shape_of(loader: str, path: Path) -> tuple[int, int, int]:
    with _failing():
        image = _loaded(loader, path)
    return image.height, image.width, image.bands


def _loaded(loader: str, path: Path, **options: Any) -> Any:
    """Through a source, since brackets in a file name would be taken for options."""
    source = pyvips.Source.new_from_file(os.fsencode(path))
    return pyvips.Operation.call(f"{loader}_source", source, access="sequential", **options)


@contextmanager
def _failing() -> Iterator[None]:
    try:
        yield
    except pyvips.Error as error:
        raise _explained(error.detail or "") from None


def _explained(detail: str) -> UnreadableError:
    """libvips has one log of errors for all threads, so the detail is a hint and may be empty."""
    first = detail.strip().partition("\n")[0]
    return corrupt(re.sub(r"^\w+: (Corrupt JPEG data: )?", "", first) or "it cannot be decoded")
