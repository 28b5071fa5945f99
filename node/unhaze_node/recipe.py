"""Everything that says how a file is dehazed, gathered from settings files and flags."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from unhaze import settings_text
from unhaze.errors import SettingsError
from unhaze.parameters import checked
from unhaze.settings import PARAMETERS, Settings, merged
from unhaze_node.errors import reason
from unhaze_node.options import FILE_PARAMETERS, MACHINE_PARAMETERS, FileOptions, MachineOptions

ALL_PARAMETERS = PARAMETERS | FILE_PARAMETERS | MACHINE_PARAMETERS
_LARGEST_FILE = 1 << 20


@dataclass(frozen=True)
class Layer:
    """The values that one settings file, or the command line, gives."""

    values: Mapping[str, Any]
    path: Path | None = None
    text: str = ""

    def located(self, error: SettingsError) -> SettingsError:
        """The error, with the file and line that it comes from."""
        if self.path is None:
            return error
        line = error.key and settings_text.line_of(error.key, self.text)
        where = f"{self.path}, line {line}" if line else str(self.path)
        return SettingsError(f"{where}: {error}", error.key)


@dataclass(frozen=True)
class Recipe:
    """Checked and complete, and small enough to send to another process."""

    settings: Settings = field(default_factory=Settings)
    files: FileOptions = field(default_factory=FileOptions)
    machine: MachineOptions = field(default_factory=MachineOptions)

    @classmethod
    def of(cls, *layers: Layer) -> "Recipe":
        """Stack layers; later ones win. Raises SettingsError, naming the file and line."""
        picture: dict[str, Any] = {}
        values: dict[str, Any] = {}
        for layer in layers:
            try:
                given = checked(layer.values, ALL_PARAMETERS)
                picture = merged(picture, _among(given, PARAMETERS))
            except SettingsError as error:
                raise layer.located(error) from None
            values |= given
        return cls(
            Settings.of(picture),
            FileOptions(**_among(values, FILE_PARAMETERS)),
            MachineOptions(**_among(values, MACHINE_PARAMETERS)),
        )


def read_layer(path: Path, *, trusted: bool = True) -> Layer:
    """Read a settings file. One that anybody could have dropped in an inbox is not `trusted`."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {reason(error)}") from None
    if len(data) > _LARGEST_FILE:
        raise SettingsError(f"{path}: is too large to be a settings file")
    text = settings_text.decode(data)
    try:
        values = settings_text.parse(text)
        for name in values:
            if name in MACHINE_PARAMETERS and not trusted:
                flag = MACHINE_PARAMETERS[name].flag
                raise SettingsError(f"{name} cannot be set here; start unhaze with {flag}", name)
    except SettingsError as error:
        raise Layer({}, path, text).located(error) from None
    return Layer(values, path, text)


def _among(values: Mapping[str, Any], names: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}
