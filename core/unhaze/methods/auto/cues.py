"""What the grid shows of the haze. Nothing here is fitted, and nothing depends on a setting.

The dark channel says that the darkest colour in a neighbourhood is haze. That is only believable
where there is detail: sky, water and roofs have no shadows to go by. So every cell is weighted by
its detail, and plain areas take their values from the detail around them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from unhaze.filters.box import box_mean
from unhaze.filters.extrema import maximum, minimum
from unhaze.methods.auto.grid import Grid
from unhaze.sources import Colour, Plane

# Radii, in cells of the grid.
_SHADOW_SEARCH = 11  # nearly every patch of this size holds a shadow
_SHADOW_RETURN = 6  # growing the bright side back keeps a near object's clear air close to it
_SMOOTHING = 7
_FAR_FILL = 20
_OBJECT = 4  # bright things smaller than this are objects, not haze

# Detail is a cell's difference from its neighbours, as a share of their brightness.
_PLAIN, _DETAILED = 0.004, 0.016


class Sky(NamedTuple):
    """The part of the picture that is both bright and plain: sky, or haze too thick to see in."""

    share: float
    colour: Colour
    highest: float  # its level at the brighter end


class Cues(NamedTuple):
    """Levels are those of the darkest channel, which haze raises most, unless noted."""

    darkest: float
    median: float
    bright: float
    broad_bright: float  # the level of the brightest area that is larger than an object
    highlight: float  # mean of the channels
    ceiling: float  # white, or more in floats that go far beyond it
    bright_colour: Colour
    shadow_colour: Colour
    typical_shadow: float
    detailed_share: float
    sharpest: float  # the step across the strongest edges
    sky: Sky
    shadows: Plane  # the level of the shadows around each cell
    brightness: Plane  # the mean level around each cell
    weight: Plane  # how far each cell's values can be believed; adds up to 1


def read_cues(grid: Grid) -> Cues:
    colour, usable = grid
    valid = None if usable.all() else usable
    dark, grey = colour.min(axis=0), colour.mean(axis=0)
    around = box_mean(grey, 3, valid)
    steps = abs(grey - around)
    detail = box_mean(steps, 3, valid)
    detail /= np.maximum(around, np.float32(1e-9))
    weight = (ramp(detail, _PLAIN, _DETAILED) + np.float32(1e-5)) * usable
    detailed_share = float(weight.sum()) / np.count_nonzero(usable)
    weight /= weight.sum()
    spread = _spreader(weight, grid)

    darkest, median, bright = quantiles(dark[usable], 0.001, 0.5, 0.99)
    dim, highlight = quantiles(grey[usable], 0.01, 0.99)
    broad = minimum(dark, grid.window(_OBJECT), valid)
    (broad_bright,) = quantiles(broad[usable], 0.99)
    shadows = [minimum(plane, grid.window(8), valid) for plane in colour]
    floor = minimum(dark, grid.window(_SHADOW_SEARCH), valid)
    opened = maximum(floor, grid.window(_SHADOW_RETURN), valid)

    plain = 1 - ramp(maximum(detail, 5, valid), _PLAIN, 0.010)
    sky = plain * ramp(grey, dim + 0.55 * (highlight - dim), dim + 0.8 * (highlight - dim))
    return Cues(
        darkest=darkest,
        median=median,
        bright=max(bright, 1e-6),
        broad_bright=broad_bright,
        highlight=max(highlight, 1e-6),
        ceiling=max(1.0, *quantiles(colour.max(axis=0)[usable], 0.99)),
        bright_colour=_mean_colour(grid, usable & (dark >= quantiles(dark[usable], 0.97)[0])),
        shadow_colour=np.array([(plane * weight).sum() for plane in shadows]),
        typical_shadow=float((floor * weight).sum()),
        detailed_share=detailed_share,
        sharpest=quantiles(steps[usable], 0.99)[0],
        sky=_sky(grid, grey, sky * usable),
        shadows=spread(opened),
        brightness=spread(grey),
        weight=weight,
    )


def ramp(value: Any, low: float, high: float) -> Any:
    """0 up to `low`, 1 from `high`, and an S-curve between: a decision without a jump."""
    along = np.clip((value - low) / max(high - low, 1e-9), 0, 1)
    return along * along * (3 - 2 * along)


def quantiles(values: Plane, *shares: float) -> list[float]:
    """The nearest values. For so few, sorting is several times as fast as np.quantile."""
    ordered = np.sort(values)
    return [float(ordered[round(share * (len(ordered) - 1))]) for share in shares]


def _spreader(weight: Plane, grid: Grid) -> Callable[[Plane], Plane]:
    """A weighted blur that looks farther where it finds no weight, and at last at everything."""
    near, far = grid.window(_SMOOTHING), grid.window(_FAR_FILL)

    def gathered(plane: Plane) -> Plane:
        close = box_mean(box_mean(plane, near), near)
        distant = box_mean(box_mean(close, far), far)
        return np.asarray(close + 0.1 * distant + 0.003 * plane.mean())

    total = gathered(weight)
    return lambda plane: gathered(plane * weight) / total


def _mean_colour(grid: Grid, weight: Plane) -> Colour:
    return np.asarray((grid.colour * weight).sum(axis=(1, 2)) / weight.sum())


def _sky(grid: Grid, grey: Plane, weight: Plane) -> Sky:
    if not weight.any():
        return Sky(0.0, np.zeros(len(grid.colour), np.float32), 0.0)
    colour = _mean_colour(grid, weight)
    deviation = np.sqrt((np.square(grey - colour.mean()) * weight).sum() / weight.sum())
    share = float(weight.sum()) / np.count_nonzero(grid.usable)
    return Sky(share, colour, float(colour.mean() + 1.3 * deviation))
