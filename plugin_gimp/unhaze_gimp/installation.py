"""What an installed plug-in knows of unhaze: its Python, and its settings declaration.

The declaration is kept beside the plug-in so that the procedure's arguments stay as GIMP
registered them until GIMP next starts, and so that the menu entry can still explain a lost Python.
The plug-in carries a copy of this file.
"""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from unhaze_gimp import protocol

FILE_NAME = "installation.json"
NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)
FLATPAK_PERMIT = "flatpak override --user --talk-name=org.freedesktop.Flatpak org.gimp.GIMP"

_FLATPAK_SIGN = Path("/.flatpak-info")


@dataclass
class Installation:
    python: str
    declaration: dict[str, Any]
    version: int = protocol.VERSION

    @classmethod
    def load(cls, folder: Path) -> "Installation":
        stored = json.loads((folder / FILE_NAME).read_text("utf-8"))
        return cls(stored["python"], stored["declaration"], stored["version"])

    def save(self, folder: Path) -> None:
        partial = folder / f"{FILE_NAME}.partial"
        partial.write_text(json.dumps(vars(self), indent=1), "utf-8")
        partial.replace(folder / FILE_NAME)


def in_flatpak() -> bool:
    return _FLATPAK_SIGN.exists()


def outside_sandbox(command: list[str], *descriptors: int) -> list[str]:
    """A Flatpak sees none of the machine's programs, but may be permitted to ask for one."""
    if not in_flatpak():
        return command
    forwarded = [f"--forward-fd={descriptor}" for descriptor in descriptors]
    return ["flatpak-spawn", "--host", "--watch-bus", *forwarded, *command]


def describe(python: str) -> dict[str, Any]:
    """Ask the unhaze in `python` for its declaration. Raises OSError if it does not answer."""
    try:
        done = subprocess.run(
            outside_sandbox(protocol.worker_command(python, "describe")),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=protocol.worker_environment(),
            creationflags=NO_CONSOLE,
            timeout=60,
        )
        if done.returncode:
            raise OSError(last_line(done.stderr) or f"exit status {done.returncode}")
        return dict(json.loads(last_line(done.stdout)))
    except (subprocess.TimeoutExpired, ValueError) as error:
        raise OSError("it gave no answer") from error


def last_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().rpartition("\n")[2]
