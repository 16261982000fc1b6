"""Writing files so that none is ever half there, and only in folders that are ours."""

import os
from pathlib import Path

from soundtex.errors import SoundtexError

PARTIAL = ".partial"  # Zarr's suffix for the same purpose
_CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")


def write_atomically(path: Path, data: bytes, scratch: Path | None = None) -> None:
    """The file gets its name once all of it is written. `scratch` is where it waits."""
    partial = (scratch or path.parent) / f".{os.getpid()}{PARTIAL}"
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def require_vacant(folder: Path, what: str, lock: str) -> None:
    """Refuse a place that holds anything but what a run leaves if it is killed as it starts."""
    if not os.path.lexists(folder):
        return
    if not folder.is_dir():
        raise SoundtexError(f"{folder}: is a file, not {what}. Choose a new or empty folder")
    lock_file = folder / lock
    inside = list(folder.iterdir())
    if lock_file.parent in inside and lock_file.parent.is_dir():
        inside.remove(lock_file.parent)
        inside += lock_file.parent.iterdir()
    for path in sorted(inside):
        ours = path == lock_file or (path.suffix == PARTIAL and path.stem[1:].isdigit())
        if not ours and path.name not in _CLUTTER:
            raise SoundtexError(
                f"{folder}: holds other files ({path.name}) and is not {what}. "
                "Choose a new or empty folder"
            )
