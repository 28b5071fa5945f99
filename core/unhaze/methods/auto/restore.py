"""The one pass of `auto` over full-size pixels.

J = A + (I − A)/t is taken as a change to the pixel, (I − A)·(1/t − 1), with two amendments. Colours
near the airlight get one low gain everywhere, so the sky shows neither the map nor its own noise.
And the change is eased off before it uses up the room to black or white, so nothing clips.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unhaze.compiled import inline, kernel
from unhaze.methods.auto.facts import Facts, Maps
from unhaze.samples import flat, rounding
from unhaze.sources import Levels, Plane, Planes, Samples

_SKY_WIDTH = 0.06  # of the airlight: how far below it the low gain fades into the map's
_GUARD = 1 / 255  # of the ceiling: left unused at either end, so that rounding does not clip

# As shares of the room: a change is whole up to the first, and levels off at the second.
_EASE_FROM, _EASE_TO = np.float32(0.6), np.float32(0.92)
_EASED_AT = np.float32(2 * _EASE_TO - _EASE_FROM)
_BEND = np.float32(4 * (_EASE_TO - _EASE_FROM))

_BLOCK = 512  # pixels of a row at a time: their tables then stay in the first-level cache


class Curve(NamedTuple):
    """The kernel's numbers that do not vary with position, in the units of the samples."""

    black: np.float32
    lowest: np.float32
    highest: np.float32
    sky: np.float32
    sky_gain: np.float32
    sky_width: np.float32
    exposure: np.float32


class Restorer:
    """Restores any rectangle of a picture of the given shape from gains on a grid laid over it."""

    def __init__(
        self,
        maps: Maps,
        facts: Facts,
        *,
        shape: tuple[int, int],
        levels: Levels,
        strength: float,
    ) -> None:
        span, airlight = levels.white - levels.black, maps.airlight
        self._shape = shape
        self._gains = _interleaved(maps.gains * strength)
        self._airlight = _interleaved(levels.black + span * airlight)
        self._curve = Curve._make(
            np.array(
                [
                    levels.black,
                    levels.black + span * _GUARD * float(airlight.mean()),
                    levels.black + span * (1 - _GUARD) * facts.ceiling,
                    facts.sky,
                    facts.sky_gain * facts.presence * strength,
                    span * _SKY_WIDTH * float(airlight.mean()),
                    1 + (facts.exposure - 1) * strength,
                ],
                np.float32,
            )
        )

    def __call__(self, colour: Samples, top: int, left: int, out: Samples) -> None:
        rows = _between(top, colour.shape[0], self._shape[0], self._gains.shape[0])
        columns = _between(left, colour.shape[1], self._shape[1], self._gains.shape[1])
        samples = flat(colour)
        samples.flags.writeable = False
        curve, half = tuple(self._curve), rounding(out)
        _restore(samples, self._gains, *rows, *columns, self._airlight, curve, half, flat(out))


def enlarged(
    plane: Plane, shape: tuple[int, int], top: int, left: int, size: tuple[int, ...]
) -> Plane:
    """A rectangle of a grid's plane, stretched over a picture of that shape as the gains are."""
    for axis, start in ((1, left), (0, top)):
        cell, along = _between(start, size[axis], shape[axis], plane.shape[axis])
        first, second = plane.take(cell, axis), plane.take(cell + 1, axis, mode="clip")
        plane = first + (second - first) * np.expand_dims(along, 1 - axis)
    return plane


def _interleaved(planes: Planes) -> Samples:
    return np.ascontiguousarray(np.moveaxis(planes, 0, -1), np.float32)


def _between(start: int, count: int, pixels: int, cells: int) -> tuple[NDArray[np.int64], Plane]:
    """For pixels along an axis: the last cell whose centre they have passed, and by how much."""
    place = (np.arange(start, start + count) + 0.5) * (cells / pixels) - 0.5
    place = np.clip(place, 0, cells - 1)
    cell = place.astype(np.int64)
    return cell, (place - cell).astype(np.float32)


@inline
def _restored(
    sample: np.float32, airlight: np.float32, gain: np.float32, curve: tuple[Any, ...]
) -> np.float32:
    black, lowest, highest, sky, sky_gain, sky_width, exposure = curve
    zero = np.float32(0)
    level = sample if sample > lowest else lowest
    level = level if level < highest else highest
    below = airlight - level
    # The part of `below` that counts as sky: all of it above the airlight, then less and less.
    inside = below if below > zero else zero
    inside = inside if inside < sky_width else sky_width
    near = (below if below < sky_width else sky_width) - inside * inside * (
        np.float32(0.5) / sky_width
    )
    change = sky * (gain - sky_gain) * near - gain * below
    change = exposure * change + (exposure - np.float32(1)) * (level - black)

    room = highest - level if change > zero else level - lowest
    size = abs(change)
    size = size if size < _EASED_AT * room else _EASED_AT * room
    over = size - _EASE_FROM * room
    over = over if over > zero else zero
    size -= over * over / (_BEND * room + np.float32(1e-20))
    return np.float32(sample + (size if change > zero else -size))


@inline
def _stretch(cells: Plane, cell: NDArray[np.int64], along: Plane, out: Plane) -> None:
    """One row of the grid at the given pixels, with the channels interleaved as samples are."""
    last, channels = len(cells) - 1, cells.shape[1]
    for x in range(len(cell)):
        j = np.uint64(cell[x])
        k = np.uint64(min(cell[x] + 1, last))
        if channels == 1:
            out[x] = cells[j, 0] + (cells[k, 0] - cells[j, 0]) * along[x]
        else:
            for c in range(3):
                out[3 * x + c] = cells[j, c] + (cells[k, c] - cells[j, c]) * along[x]


@kernel
def _restore(
    samples: Samples,
    gains: Planes,
    row_cell: NDArray[np.int64],
    row_along: Plane,
    column_cell: NDArray[np.int64],
    column_along: Plane,
    airlight: Planes,
    curve: tuple[Any, ...],
    half: np.float32,
    out: Samples,
) -> None:
    channels, last = gains.shape[2], len(gains) - 1
    upper, lower = np.empty(_BLOCK * channels, np.float32), np.empty(_BLOCK * channels, np.float32)
    au, al = np.empty_like(upper), np.empty_like(upper)
    for left in range(0, len(column_cell), _BLOCK):
        cell, along = column_cell[left : left + _BLOCK], column_along[left : left + _BLOCK]
        start, end = left * channels, (left + len(cell)) * channels
        held = -2
        for y in range(len(samples)):
            if row_cell[y] != held:
                if row_cell[y] == held + 1:
                    upper, lower, au, al = lower, upper, al, au
                else:
                    _stretch(gains[row_cell[y]], cell, along, upper)
                    _stretch(airlight[row_cell[y]], cell, along, au)
                held = row_cell[y]
                _stretch(gains[min(held + 1, last)], cell, along, lower)
                _stretch(airlight[min(held + 1, last)], cell, along, al)
            down, before, after = row_along[y], samples[y, start:end], out[y, start:end]
            for i in range(len(before)):
                gain = upper[i] + (lower[i] - upper[i]) * down
                after[i] = (
                    _restored(np.float32(before[i]), au[i] + (al[i] - au[i]) * down, gain, curve)
                    + half
                )
