"""From the cues to the few numbers that describe a picture's haze, and on to its gain map.

Every number but the airlight is a pure ratio, so the frames of a flight can share them whatever
their exposure. docs/auto.md explains each step.
"""

from typing import NamedTuple

import numpy as np

from unhaze.methods.auto.cues import Cues, quantiles, ramp
from unhaze.sources import Colour, Plane, Planes


class Constants(NamedTuple):
    """What benchmarks/fit_auto.py fits."""

    towards_bright: float = 0.75
    beyond_median: float = 0.43
    towards_vivid: float = 0.8
    trust_base: float = -0.33
    trust_by_shadows: float = 3.1
    trust_by_trend: float = 10.5
    trust_by_edges: float = 10.0
    slack_by_objects: float = 0.13
    slack_by_contrast: float = 0.55
    veil_under_sky: float = 0.04
    close_in_thick: float = 0.8
    least_transmission: float = 0.25


FITTED = Constants()

_BLUEST = 0.035  # as a share of the airlight: a bright area that is bluer may be clear sky
_LEAST_TRUST = 0.5
_MIDDLE_GREY = 0.43


class Facts(NamedTuple):
    """All that holds for the whole picture, beside the airlight."""

    presence: float  # 0 leaves the picture alone, 1 removes all the haze found
    glare: float  # how many times brighter than the airlight's value it is, if that is clipped
    veil: float  # 1 − t where the shadows are typical
    shadows: float  # their typical level, as a share of the airlight
    palest: float  # their highest level: in another frame, anything paler is sand or a roof
    local: float  # how far the veil follows the shadows from place to place; 0 is uniform
    close: float  # how far it follows the small wisps of thick haze as well
    drift: float  # how far the airlight follows the colour of the thick haze nearby
    extinction: list[float]  # each channel's optical depth, relative to grey
    sky: float  # 1 if the airlight itself is in view, and must be spared
    sky_gain: float  # 1/t − 1 for the colours near the airlight
    exposure: float  # makes up for the light that went with the haze
    ceiling: float  # the level that highlights are kept under, as a share of white


class Maps(NamedTuple):
    """What the restoring pass needs of each cell and channel."""

    gains: Planes  # 1/t − 1, as far as the haze is present
    airlight: Planes


def airlight(cues: Cues, constants: Constants = FITTED) -> Colour:
    """The colour of the haze, no brighter than the picture can show."""
    colour = _unclipped_airlight(cues, constants)
    return np.asarray(colour / max(1, colour.max() / cues.ceiling))


def describe(cues: Cues, airlight: Colour, constants: Constants = FITTED) -> Facts:
    """The facts, with the exposure left at 1: that needs the restored picture."""
    own = _unclipped_airlight(cues, constants)
    beyond = max(float(own.max()) / cues.ceiling - 1, 0)
    glare = 1 + beyond * float(ramp(airlight.max() / cues.ceiling, 0.97, 1))
    level = glare * float(airlight.mean())
    sky = _sky_in_view(cues)

    # Haze lifts the shadows and softens the edges. Pale ground in clear air does only the first.
    shadow, edges = cues.typical_shadow / cues.bright, cues.sharpest / cues.bright
    presence = ramp(shadow - edges, -0.12, 0.11) * ramp(cues.detailed_share, 0, 0.01)
    trust = constants.trust_base + constants.trust_by_shadows * shadow
    trust += constants.trust_by_trend * cues.shadow_trend / cues.bright
    trust -= constants.trust_by_edges * edges
    # Where something is near, a little haze is left on what is far: it is what shows the distance.
    most = 0.88 + 0.12 * _all_veiled(cues) * (1 - sky)
    local = _LEAST_TRUST + (most - _LEAST_TRUST) * ramp(trust, 0, 1)

    # With near things in view, a close look would draw a halo around each.
    close = constants.close_in_thick * (1 - sky) * _all_veiled(cues)
    black = _veiled_black(cues, level, close, constants)
    typical = float((black * cues.weight).sum())
    darkest = cues.darkest / level
    veil = darkest + local * (typical - darkest) + constants.veil_under_sky * sky
    veil -= constants.slack_by_objects * (cues.bright - cues.broad_bright) / level
    veil += float(abs(_veil_tint(cues)).max()) / level  # from its darkest channel to its mean
    t = min(max(1 - veil, constants.least_transmission), 0.9)
    return Facts(
        presence=presence,
        glare=glare,
        veil=veil,
        shadows=typical,
        palest=float(black.max()),
        local=local,
        close=close,
        drift=max(sky, _wide_range(cues))
        * (1 - ramp(abs(airlight * glare - own).max() / level, 0, 0.05)),
        extinction=_extinction(cues, airlight * glare, t).tolist(),
        sky=sky,
        sky_gain=0.6 * (1 / max(1 - darkest, 0.3) - 1),
        exposure=1.0,
        ceiling=cues.ceiling,
    )


def exposure(cues: Cues, before: Plane, after: Plane) -> float:
    """A gain that brings what is not sky back towards middle grey, given the cells' levels.

    It stops where the picture is as bright as it was, or its highlights run out of room.
    """
    sky, of_detail = _sky_in_view(cues), float((after * cues.weight).sum())
    before, after = before[cues.usable], after[cues.usable]
    mean = max(float(after.mean()), 1e-6)
    middle = _MIDDLE_GREY * cues.ceiling / max(sky * of_detail + (1 - sky) * mean, 1e-6)
    as_it_was = float(before.mean()) / mean
    room = 0.98 * cues.ceiling / max(*quantiles(after, 0.98), 1e-6)
    sure = max(_wide_range(cues), sky)
    return 1 + 0.9 * sure * max(min(middle, as_it_was, room) - 1, 0)


def maps(cues: Cues, airlight: Colour, facts: Facts, constants: Constants = FITTED) -> Maps:
    airlight = airlight * facts.glare
    level = float(airlight.mean())
    black = np.minimum(_veiled_black(cues, level, facts.close, constants), facts.palest)
    veil = facts.veil + facts.local * cues.belief * (black - facts.shadows)

    # Thick haze is not of one colour, and dividing by t would make blotches of the differences.
    follow = facts.drift * min(facts.local / _LEAST_TRUST, 1)
    tint = cues.tint - (airlight - level)[:, None, None]
    thick = np.maximum(facts.sky * ramp(veil, 0.3, 0.6), ramp(black - facts.shadows, 0.05, 0.3))
    tint *= follow * cues.pale * thick
    dimmer = follow * facts.sky * np.clip(cues.sky.level - level, -0.3 * level, 0)
    veil *= level / (level + dimmer)

    spare = 1 - constants.least_transmission - veil
    # A rounded corner at the floor: a sharp one would draw a contour.
    t = np.minimum(constants.least_transmission + (spare + np.sqrt(spare * spare + 0.01)) / 2, 1)
    extinction = np.array(facts.extinction, np.float32)[:, None, None]
    gains = facts.presence * (np.exp(-extinction * np.log(t)) - 1)
    nearby = airlight[:, None, None] + tint + dimmer
    # Glare must not turn what is burnt out, or a white collar, to grey.
    return Maps(gains, np.where(cues.usable, nearby, np.minimum(nearby, facts.ceiling)))


def _unclipped_airlight(cues: Cues, constants: Constants) -> Colour:
    """The sky's colour if there is one; else a level that leaves the scene normally exposed."""
    level = cues.median + constants.towards_bright * (cues.bright - cues.median)
    level += constants.beyond_median * (cues.median - cues.darkest)
    level = min(level, (1 + 0.1 * _all_veiled(cues)) * cues.bright)
    # The darkest channel understates how bright a colourful scene is.
    level += constants.towards_vivid * _wide_range(cues) * (cues.vivid - cues.bright)
    sky = _sky_in_view(cues)
    level += sky * (min(level, cues.sky.highest) - level)

    # Bright areas keep their colour, but for most of their yellow or blue: the shadows tell that.
    bright = 0.8 * (cues.bright_colour - cues.bright_colour.mean())
    bright -= _blue_by(0.5 * _blueness(cues.bright_colour), cues)
    tint = sky * (cues.sky.colour - cues.sky.colour.mean()) + (1 - sky) * _wide_range(cues) * bright
    veil = _veil_tint(cues) * level / max(cues.typical_shadow, 0.3 * level, 1e-9)
    tint /= max(1, _blueness(tint) / max(_BLUEST * level, sky * _blueness(veil), 1e-9))
    tint += (1 - sky) * 0.45 * veil
    # One channel alone beyond white would tint white clouds.
    tint *= min(1, (max(cues.ceiling - level, 0) + 0.01) / max(tint.max(), 1e-9))
    return np.asarray(np.maximum(level + tint, 1e-3))


def _veiled_black(cues: Cues, level: float, close: float, constants: Constants) -> Plane:
    """What true black would look like around each cell, as a share of the airlight's level."""
    # Thick haze hides the ground's own variation, so a close look can be believed there.
    thick = close * ramp(cues.shadows / level, 0.4, 0.7)
    black = cues.shadows + thick * (cues.close_shadows - cues.shadows)
    # No shadow is quite black, and the less haze there is, the more of its own light shows.
    black -= constants.slack_by_contrast * (cues.brightness - cues.shadows)
    return np.asarray(black / level)


def _veil_tint(cues: Cues) -> Colour:
    """How far the veil is from grey, going by the shadows, which would be neutral without it."""
    typical, deepest = _blueness(cues.shadow_colour), _blueness(cues.deepest_colour)
    # Ground is often brown, and the sky is blue: there, the deepest shadows must agree.
    yellow = min(max(typical, deepest), 0) * _all_veiled(cues)
    blue = max(typical - _sky_in_view(cues) * max(typical - deepest, 0), 0)
    tint = _blue_by(blue + yellow, cues)
    if len(tint) == 3:  # blue haze leans to cyan; any more green than that is foliage
        green = cues.deepest_colour[1] - cues.deepest_colour[::2].mean()
        tint += np.clip(green, 0, 0.5 * blue) * np.float32([-1 / 3, 2 / 3, -1 / 3])
    return np.asarray(_some_range(cues) * tint)


def _extinction(cues: Cues, airlight: Colour, t: float) -> Colour:
    """Optical depths under which the typical shadow, at that transmission, comes out neutral."""
    tint, level = _veil_tint(cues), float(airlight.mean())
    shadow = min(cues.typical_shadow + abs(tint).max(), 0.85 * level)
    restored = level - (level - shadow) / t
    each = np.clip((airlight - shadow - tint) / np.maximum(airlight - restored, 1e-6), 0.1, 0.99)
    return np.asarray(np.clip(np.log(each) / np.log(t), 0.6, 1.5))


def _blueness(colour: Colour) -> float:
    """A colour's place on the line from yellow to blue, where those that scattering gives lie."""
    return float(colour[-1] - colour[0]) / 2


def _blue_by(blueness: float, cues: Cues) -> Colour:
    direction = [-1, 0, 1] if len(cues.shadow_colour) == 3 else [0]
    return np.multiply(direction, blueness, dtype=np.float32)


def _some_range(cues: Cues) -> float:
    """0 for a picture of one material, such as sand: its colour is the ground's, not the air's."""
    return float(ramp(1 - cues.darkest / cues.bright, 0.15, 0.35))


def _wide_range(cues: Cues) -> float:
    """1 if the picture reaches from shadows to highlights: its brightest part may then be air."""
    return float(ramp(1 - cues.darkest / cues.bright, 0.3, 0.65))


def _all_veiled(cues: Cues) -> float:
    """1 if even the darkest shadow is pale: nothing is near, as in a view from high above."""
    return float(ramp(cues.darkest / cues.bright, 0.25, 0.45))


def _sky_in_view(cues: Cues) -> float:
    return float(ramp(cues.sky.side, 0.12, 0.5)) * _some_range(cues)
