"""Every method and every picture setting, declared once.

Python keywords, flags, TOML keys, the GIMP dialog and docs/settings.md all come from here.
This module imports nothing heavy, so that `--help` answers at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from unhaze.errors import SettingsError
from unhaze.parameters import checked, declare, declared


@dataclass(frozen=True)
class Method:
    """A row of the table of methods. Its code is `model` in unhaze/methods/NAME.py."""

    title: str
    when: str  # one line on when to choose it
    defaults: Mapping[str, Any] = field(default_factory=dict)  # its settings, beyond COMMON


METHODS = {
    "auto": Method("Automatic", "Any picture: judges how hazy it is and leaves a clear one alone."),
    "he": Method(
        "He (dark channel)",
        "The classic dark channel prior, for a small photo that is certainly hazy.",
        {"omega": 0.95, "t0": 0.1, "window": 15, "radius": 60, "epsilon": 1e-3},
    ),
}

# The settings that every method takes.
COMMON = ("method", "strength", "airlight", "airlight_region", "white_level")


@dataclass(frozen=True)
class Settings:
    """Checked settings with the method's defaults filled in. Make them with `Settings.of`."""

    method: str = declare(str, "auto", "How haze is estimated.", choices=tuple(METHODS))
    strength: float = declare(
        float, 1.0, "How much haze to remove: 0 none, 1 what the method finds.", low=0, high=2
    )
    airlight: tuple[float, ...] | None = declare(
        float,
        None,
        "Colour of the haze, in place of the measured one.",
        low=0,
        high=1,
        counts=(3, 1),
        metavar="R,G,B",
    )
    airlight_region: tuple[int, int, int, int] | None = declare(
        int,
        None,
        "Measure the airlight inside this rectangle, in pixels.",
        low=0,
        counts=(4,),
        metavar="X,Y,W,H",
        in_pixels=True,
    )
    white_level: float | None = declare(
        float, None, "Sample value that stands for white, in place of the measured one.", low=1e-9
    )
    omega: float = declare(float, 0.95, "Share of the dark channel taken for haze.", low=0, high=1)
    t0: float = declare(
        float, 0.1, "Least transmission: higher keeps noise down in dense haze.", low=0.01, high=1
    )
    window: int = declare(
        int, 15, "Side of the dark channel's window, in pixels.", low=1, high=255, in_pixels=True
    )
    radius: int = declare(
        int, 60, "Radius of the refining filter, in pixels.", low=1, high=255, in_pixels=True
    )
    epsilon: float = declare(
        float, 1e-3, "Smoothing of the refining filter: lower follows edges.", low=1e-8, high=1
    )

    @classmethod
    def of(cls, *layers: Mapping[str, object]) -> Self:
        """Settings from layers of given values, such as a file and then flags. Later ones win."""
        given = merged(*layers)
        return cls(**{**METHODS[given.get("method", "auto")].defaults, **given})

    def given(self) -> dict[str, Any]:
        """The method and what differs from its defaults: `Settings.of(s.given()) == s`."""
        plain = Settings.of({"method": self.method})
        return {
            name: getattr(self, name)
            for name in used_by(self.method)
            if name == "method" or getattr(self, name) != getattr(plain, name)
        }


PARAMETERS = declared(Settings)


def used_by(method: str) -> list[str]:
    """The names of the settings that a method takes."""
    return [name for name in PARAMETERS if name in COMMON or name in METHODS[method].defaults]


def users_of(name: str) -> list[str]:
    """The methods that take a setting."""
    return [method for method in METHODS if name in used_by(method)]


def merged(*layers: Mapping[str, object]) -> dict[str, Any]:
    """Check and stack layers of given values.

    A layer that changes the method sheds the inherited settings which that method does not use.
    Its own must suit the method in force.
    """
    given: dict[str, Any] = {}
    for layer in layers:
        values = checked(layer, PARAMETERS)
        method = values.get("method", given.get("method", "auto"))
        usable = used_by(method)
        _refuse_conflicts(values, method)
        if "airlight" in values or "airlight_region" in values:
            usable = [name for name in usable if not name.startswith("airlight")]
        given = {name: value for name, value in given.items() if name in usable} | values
    return given


def _refuse_conflicts(values: Mapping[str, Any], method: str) -> None:
    for name in values:
        if name not in used_by(method):
            raise SettingsError(
                f"method {method} does not use {name}; it is for {', '.join(users_of(name))}", name
            )
    if "airlight" in values and "airlight_region" in values:
        raise SettingsError("give airlight or airlight_region, not both", "airlight_region")
    if "airlight_region" in values and 0 in values["airlight_region"][2:]:
        raise SettingsError("airlight_region needs a width and a height above 0", "airlight_region")
