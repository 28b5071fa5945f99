"""What a file's name says: picture, sidecar or clutter. Imports nothing heavy."""

from pathlib import Path

PICTURE_SUFFIXES = frozenset(
    {".bmp", ".jp2", ".jpe", ".jpeg", ".jpg", ".mpo", ".png", ".tif", ".tiff", ".vrt", ".webp"}
)
_CLUTTER_FOLDERS = frozenset({"@eadir", "#recycle", "$recycle.bin", "__macosx", "lost+found"})


def is_hidden(name: str) -> bool:
    """True for the files and folders that systems and sync tools leave about."""
    return name.startswith((".", "~$")) or name.lower() in _CLUTTER_FOLDERS


def is_picture(name: str) -> bool:
    """True if a file of this name, met in a folder, is an input."""
    return not is_hidden(name) and Path(name).suffix.lower() in PICTURE_SUFFIXES


def output_name(name: str) -> str:
    """The name of an input's output in a mirrored folder: its own, if its format is written."""
    return name + ".tif" if Path(name).suffix.lower() in (".jp2", ".vrt") else name


def sidecar_names(name: str) -> list[str]:
    """The names that the sidecars of a picture could have, in lower case."""
    path = Path(name.lower())
    suffix = path.suffix[1:]
    own = [f"{path.name}.{ending}" for ending in ("aux.xml", "msk", "ovr")]
    world = (f"{suffix[:1]}{suffix[-1:]}w", f"{suffix}w", "wld", "prj")
    return own + [f"{path.stem}.{ending}" for ending in world]
