"""The pixels that rank highest by some field, found in one pass: where airlights come from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unhaze.compiled import kernel
from unhaze.picture import Field, Picture, Tile
from unhaze.sources import Box, Mask, Plane, Planes

# Sixteen to an 8-bit level, so 8-bit pictures are ranked exactly and deeper ones alike.
_BINS = 255 * 16 + 1


class Ranking(NamedTuple):
    """A histogram of a field in 0..1, with the colours of the pixels in each bin.

    "The top share" is the fewest whole bins that hold it: pixels that tie are all taken.
    """

    counts: NDArray[np.int64]
    sums: NDArray[np.float64]  # bins × channels
    brightest: NDArray[np.float32]  # bins × channels: the pixel with the greatest sum

    def mean_of_top(self, share: float) -> NDArray[np.float64]:
        """The mean colour of the top `share` of the pixels; white if there are none."""
        top = self._top(share)
        count = self.counts[top].sum()
        return self.sums[top].sum(axis=0) / count if count else np.ones(self.sums.shape[1])

    def brightest_of_top(self, share: float) -> NDArray[np.float32]:
        """The brightest of the top `share` of the pixels; white if there are none."""
        if not self.counts.any():
            return np.ones(self.sums.shape[1], np.float32)
        candidates = self.brightest[self._top(share)][::-1]
        return np.asarray(candidates[candidates.sum(axis=1).argmax()])

    def _top(self, share: float) -> slice:
        from_top = np.cumsum(self.counts[::-1])
        wanted = max(1, int(share * from_top[-1]))
        return slice(max(_BINS - 1 - int(np.searchsorted(from_top, wanted)), 0), None)


def rank(picture: Picture, field: Field, box: Box | None = None) -> Ranking:
    """Rank the valid pixels of `box`, or of the picture, by `field`."""
    return picture.fold(field, _rank_tile, _combined, box)


def _rank_tile(tile: Tile, values: Plane) -> Ranking:
    shape = _BINS, len(tile.image)
    ranking = Ranking(
        np.zeros(_BINS, np.int64), np.zeros(shape), np.full(shape, -np.inf, np.float32)
    )
    valid = np.ones(values.shape, bool) if tile.valid is None else np.ascontiguousarray(tile.valid)
    _tally(np.ascontiguousarray(tile.image), np.ascontiguousarray(values), valid, *ranking)
    return ranking


def _combined(first: Ranking, second: Ranking) -> Ranking:
    brighter = second.brightest.sum(axis=1) > first.brightest.sum(axis=1)
    brightest = np.where(brighter[:, None], second.brightest, first.brightest)
    return Ranking(first.counts + second.counts, first.sums + second.sums, brightest)


@kernel
def _tally(
    image: Planes,
    values: Plane,
    valid: Mask,
    counts: NDArray[np.int64],
    sums: NDArray[np.float64],
    brightest: NDArray[np.float32],
) -> None:
    record = np.full(_BINS, -np.inf, np.float32)
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            if not valid[y, x]:
                continue
            value = min(values[y, x], 1.0) if values[y, x] > 0 else 0.0
            i = np.uint32(value * (_BINS - 1) + 0.5)
            counts[i] += 1
            intensity = np.float32(0)
            for c in range(len(image)):
                sums[i, c] += image[c, y, x]
                intensity += image[c, y, x]
            if intensity > record[i]:
                record[i] = intensity
                for c in range(len(image)):
                    brightest[i, c] = image[c, y, x]
