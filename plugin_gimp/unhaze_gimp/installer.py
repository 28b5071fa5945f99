"""Put the plug-in into a plug-ins folder, and take it out."""

import shutil
import sys
import tempfile
from pathlib import Path

from unhaze.errors import UnhazeError
from unhaze_gimp.installation import FILE_NAME, Installation, describe

FOLDER_NAME = "unhaze"  # GIMP runs the script that is named after its folder

_PACKAGE = Path(__file__).parent
_LAUNCHER = '''\
#!/usr/bin/env python3
"""Filters > Enhance > Unhaze. `unhaze gimp install` wrote this folder, and will overwrite it."""

import gi

gi.require_versions({"Babl": "0.1", "Gegl": "0.4", "Gimp": "3.0"})

from unhaze_gimp.plugin.procedure import main

main()
'''


class InstallError(UnhazeError):
    """The plug-in cannot be put in place, or taken away."""


def files() -> dict[Path, bytes]:
    """The plug-in's code, by its path in the installed folder."""
    shared = [_PACKAGE / name for name in ("__init__.py", "installation.py", "protocol.py")]
    modules = [*shared, *sorted(_PACKAGE.glob("plugin/*.py"))]
    copies = {module.relative_to(_PACKAGE.parent): module.read_bytes() for module in modules}
    return {Path(f"{FOLDER_NAME}.py"): _LAUNCHER.encode(), **copies}


def is_installed(plug_ins: Path) -> bool:
    return (plug_ins / FOLDER_NAME / FILE_NAME).is_file()


def install(plug_ins: Path) -> Path:
    """Install or replace the plug-in, tied to the running Python. Returns its folder."""
    folder = plug_ins / FOLDER_NAME
    _refuse_foreign(plug_ins)
    try:
        # Not resolved: a virtual environment is known by the path of its link to Python.
        installation = Installation(sys.executable, describe(sys.executable))
    except OSError as error:
        raise InstallError(
            f"{sys.executable}: cannot run unhaze as GIMP will, without PYTHONPATH or "
            f"LD_LIBRARY_PATH ({error}); install unhaze with pip or pipx"
        ) from None
    plug_ins.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unhaze-", dir=plug_ins) as staging:
        new = Path(staging, "new")
        for path, content in files().items():
            (new / path).parent.mkdir(parents=True, exist_ok=True)
            (new / path).write_bytes(content)
        (new / f"{FOLDER_NAME}.py").chmod(0o755)
        installation.save(new)
        if folder.exists():
            folder.rename(Path(staging, "old"))
        new.rename(folder)
    return folder


def uninstall(plug_ins: Path) -> Path | None:
    """Remove the plug-in. Returns the folder that it had, if any."""
    folder = plug_ins / FOLDER_NAME
    _refuse_foreign(plug_ins)
    if not is_installed(plug_ins):
        return None
    if folder.is_symlink():
        folder.unlink()
    else:
        shutil.rmtree(folder)
    return folder


def _refuse_foreign(plug_ins: Path) -> None:
    folder = plug_ins / FOLDER_NAME
    occupied = folder.is_file() or (folder.is_dir() and any(folder.iterdir()))
    if occupied and not is_installed(plug_ins):
        raise InstallError(f"{folder}: was not made by unhaze gimp install; move it away first")
