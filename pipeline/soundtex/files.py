"""Writing files so that none is ever half there, and only in folders that are ours."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from soundtex.errors import OptionError, SoundtexError, writing_to

PARTIAL = ".partial"  # Zarr's suffix for the same purpose
TABLE_SUFFIXES = (".csv", ".json", ".parquet")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")


@contextmanager
def _staging(path: Path, scratch: Path) -> Iterator[Path]:
    partial = scratch / f".{os.getpid()}{threading.get_native_id()}{PARTIAL}"
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes, scratch: Path | None = None) -> None:
    """The file gets its name once all of it is written. `scratch` is where it waits."""
    with _staging(path, scratch or path.parent) as partial:
        partial.write_bytes(data)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Somewhere to write a file that the user named, which takes its place if all goes well."""
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _staging(path, path.parent) as partial:
            yield partial


def suffix_among(path: Path, suffixes: Sequence[str]) -> str:
    if path.suffix.lower() not in suffixes:
        raise OptionError(f"{path}: the name must end in {' or '.join(suffixes)}")
    return path.suffix.lower()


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
