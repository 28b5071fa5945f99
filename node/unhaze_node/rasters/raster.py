"""An opened picture file."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from unhaze.sources import ArraySource, Layout, Read


@dataclass
class Raster:
    path: Path
    layout: Layout
    held: ArraySource
    warnings: tuple[str, ...] = ()
    dependencies: tuple[Path, ...] = ()
    orientation: int = 1
    random_access = True

    def reader(self) -> AbstractContextManager[Read]:
        return self.held.reader()

    def reduced(self, side: int) -> ArraySource:
        step = max(1, max(self.layout.height, self.layout.width) // side)
        pixels = self.held.pixels[::step, ::step].copy()
        return ArraySource(pixels, replace(self.layout, height=len(pixels), width=pixels.shape[1]))
