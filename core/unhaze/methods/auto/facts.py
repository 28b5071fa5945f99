"""From the cues to the few numbers that describe a picture's haze, and on to its gain map.

Every number but the airlight is a pure ratio, so the frames of a flight can share them whatever
their exposure. docs/auto.md explains each step.
"""

from typing import NamedTuple

import numpy as np

from unhaze.methods.auto.cues import Cues, ramp
from unhaze.sources import Colour, Plane, Planes


class Constants(NamedTuple):
    """What benchmarks/fit_auto.py fits."""

    towards_bright: float = 0.75
    beyond_median: float = 0.40
    trust_base: float = -0.5
    trust_by_veil: float = 5.0
    trust_by_edges: float = 12.0
    slack_by_objects: float = 0.25
    slack_by_contrast: float = 0.25
    slack: float = 0.0
    least_transmission: float = 0.24


FITTED = Constants()

_BLUE = np.array([-1, 0, 1])  # along this line lie the colours that scattering gives
_LEAST_TRUST = 0.6
_MIDDLE_GREY = 0.43


class Facts(NamedTuple):
    """All that holds for the whole picture, beside the airlight."""

    presence: float  # 0 leaves the picture alone, 1 removes all the haze found
    veil: float  # 1 − t where the shadows are typical
    shadows: float  # their typical level, as a share of the airlight
    local: float  # how far the veil follows the shadows from place to place; 0 is uniform
    extinction: list[float]  # each channel's optical depth, relative to grey
    sky: float  # 1 if the airlight itself is in view, and must be spared
    sky_gain: float  # 1/t − 1 for the colours near the airlight
    exposure: float  # makes up for the light that went with the haze
    ceiling: float  # the level that highlights are kept under, as a share of white


def airlight(cues: Cues, constants: Constants = FITTED) -> Colour:
    """The sky's colour if there is one; else a level that leaves the scene normally exposed."""
    level = cues.median + constants.towards_bright * (cues.bright - cues.median)
    level += constants.beyond_median * (cues.median - cues.darkest)
    level = min(level, 1.1 * cues.bright)
    tint = 0.8 * _wide_range(cues) * (cues.bright_colour - cues.bright_colour.mean())
    seen = cues.sky.colour - cues.sky.colour.mean() + min(level, cues.sky.highest)
    sky = _sky_in_view(cues)
    return np.asarray(np.clip((1 - sky) * (level + tint) + sky * seen, 1e-3, cues.ceiling))


def describe(cues: Cues, airlight: Colour, constants: Constants = FITTED) -> Facts:
    """The facts, with the exposure left at 1: that needs the restored picture."""
    level = float(airlight.mean())
    shadow, edges = cues.typical_shadow / cues.bright, cues.sharpest / cues.bright
    presence = ramp(shadow - edges, -0.05, 0.11) * ramp(cues.detailed_share, 0, 0.01)
    trust = constants.trust_base + constants.trust_by_veil * shadow
    trust -= constants.trust_by_edges * edges
    local = _LEAST_TRUST + (1 - _LEAST_TRUST) * ramp(trust, 0, 1)
    shadows = float((_veiled_black(cues, constants) * cues.weight).sum())
    veil = cues.darkest + local * (shadows - cues.darkest) - constants.slack * cues.bright
    veil -= constants.slack_by_objects * (cues.bright - cues.broad_bright)
    return Facts(
        presence=presence,
        veil=veil / level,
        shadows=shadows / level,
        local=local,
        extinction=_extinction(cues, airlight).tolist(),
        sky=_sky_in_view(cues),
        sky_gain=0.6 * (1 / max(1 - cues.darkest / level, 0.3) - 1),
        exposure=1.0,
        ceiling=cues.ceiling,
    )


def exposure(cues: Cues, before: float, after: float) -> float:
    """A gain that takes the mean level from `after` back towards `before`, into the headroom."""
    wanted = min(before, _MIDDLE_GREY * cues.ceiling) / max(after, 1e-6)
    room = max(1.06, 0.97 * cues.ceiling / cues.highlight)
    sure = max(_wide_range(cues), _sky_in_view(cues))
    return 1 + 0.9 * sure * max(min(wanted, room) - 1, 0)


def transmission(
    cues: Cues, airlight: Colour, facts: Facts, constants: Constants = FITTED
) -> Plane:
    """t on the grid, were the haze certainly present."""
    shadows = _veiled_black(cues, constants) / float(airlight.mean())
    spare = 1 - constants.least_transmission - facts.veil - facts.local * (shadows - facts.shadows)
    # A rounded corner at the floor: a sharp one would draw a contour.
    t = constants.least_transmission + (spare + np.sqrt(spare * spare + 0.01)) / 2
    return np.asarray(np.minimum(t, 1), np.float32)


def gains(t: Plane, facts: Facts) -> Planes:
    """1/t − 1 for each channel, as far as the haze is present."""
    extinction = np.array(facts.extinction, np.float32)[:, None, None]
    return np.asarray(facts.presence * (np.exp(-extinction * np.log(t)) - 1), np.float32)


def _veiled_black(cues: Cues, constants: Constants) -> Plane:
    """What true black would look like: darker than the shadows, the more so the more contrast."""
    return cues.shadows - constants.slack_by_contrast * (cues.brightness - cues.shadows)


def _extinction(cues: Cues, airlight: Colour) -> Colour:
    """Optical depths under which the veil's own colour leaves the shadows."""
    if len(airlight) == 1:
        return np.ones(1, np.float32)
    shadow = cues.shadow_colour
    blue = (shadow[2] - shadow[0]) / 2
    # Ground is often brown but seldom blue, so yellow shadows are the weaker evidence.
    blue *= 1.0 if blue > 0 else 0.4 * _wide_range(cues)
    veil = shadow.min() + blue * _BLUE + max(blue, 0) * 0.5
    depth = -np.log(np.clip(1 - veil / airlight, 0.1, 0.99))
    return np.asarray(np.clip(1 + _some_range(cues) * (depth / depth.mean() - 1), 0.6, 1.5))


def _some_range(cues: Cues) -> float:
    """0 for a picture of one material, such as sand: its colour is the ground's, not the air's."""
    return float(ramp(1 - cues.darkest / cues.bright, 0.15, 0.35))


def _wide_range(cues: Cues) -> float:
    """1 if the picture reaches from shadows to highlights: its brightest part may then be air."""
    return float(ramp(1 - cues.darkest / cues.bright, 0.3, 0.65))


def _sky_in_view(cues: Cues) -> float:
    return float(ramp(cues.sky.share, 0.02, 0.10)) * _some_range(cues)
