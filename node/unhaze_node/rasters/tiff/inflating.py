"""Decoding the deflated tiles or strips of a TIFF, with their checksums.

libtiff, and so both libvips and GDAL, stops inflating when a tile is full and never reaches its
checksum: a damaged tile often comes out as noise, with no error.
"""

import math
import threading
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from unhaze.sources import Read, Samples, Strip
from unhaze_node.rasters.rows import in_blocks
from unhaze_node.rasters.stored import Size, corrupt


@dataclass(frozen=True)
class DeflatedBlocks:
    """Blocks of interleaved bands, row by row. Its `reader` is a Decoder."""

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]  # in the file's byte order
    block: Size
    offsets: Samples
    sizes: Samples
    differenced: bool  # each sample is stored less the one to its left
    threads: int

    @contextmanager
    def reader(self) -> Iterator[Read]:
        (height, width, bands), (rows, columns) = self.shape, self.block
        across, seeking = math.ceil(width / columns), threading.Lock()

        def fill(out: Strip, numbers: range) -> None:
            for number in numbers:
                top, left = number // across * rows, number % across * columns
                with seeking:
                    file.seek(int(self.offsets[number]))
                    data = file.read(int(self.sizes[number]))
                pixels = self._decoded(data, min(rows, height - top))
                pixels = pixels[max(out.top - top, 0) :, : width - left]
                first = max(top - out.top, 0)
                out.pixels[first : first + len(pixels), left : left + columns] = pixels

        def decode(top: int, bottom: int) -> Strip:
            out = Strip(top, np.empty((bottom - top, width, bands), self.dtype.newbyteorder("=")))
            numbers = range(top // rows * across, math.ceil(bottom / rows) * across)
            shares = [numbers[i :: self.threads] for i in range(min(self.threads, len(numbers)))]
            others = [pool.submit(fill, out, share) for share in shares[1:]]
            fill(out, shares[0])
            for other in others:
                other.result()
            return out

        with (
            self.path.open("rb") as file,
            ThreadPoolExecutor(self.threads, "unhaze-decode") as pool,
        ):
            yield in_blocks(decode, rows, height)

    def _decoded(self, data: bytes, rows: int) -> Samples:
        """The first `rows` of a block. The last strip may hold just those, or be filled up."""
        row_bytes = self.block[1] * self.shape[2] * self.dtype.itemsize
        raw = _inflated(data, rows * row_bytes, self.block[0] * row_bytes)
        pixels = np.frombuffer(raw, self.dtype, rows * row_bytes // self.dtype.itemsize)
        pixels = pixels.reshape(rows, self.block[1], -1).astype(self.dtype.str[1:], copy=False)
        if not self.differenced:
            return pixels
        whole = pixels.view(f"u{self.dtype.itemsize}")
        return np.asarray(imagecodecs.delta_decode(whole, axis=1)).view(pixels.dtype)


def _inflated(data: bytes, least: int, usual: int) -> bytes:
    with suppress(imagecodecs.DeflateError):
        if len(raw := bytes(imagecodecs.deflate_decode(data, out=usual))) >= least:
            return raw
    # Some writers fill the last strip beyond its size, or never end the stream.
    with suppress(zlib.error):
        inflater = zlib.decompressobj()
        raw = inflater.decompress(data, max(16 * usual, 1 << 20))
        if len(raw) in (least, usual) or (inflater.eof and len(raw) > least):
            return raw
    raise corrupt("a tile or strip fails its checksum")
