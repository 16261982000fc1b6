"""Writing files so that none is ever half there, and only in folders that are ours."""

import os
import re
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from soundtex.errors import OptionError, SoundtexError, writing_to
from soundtex.locations import Location, Url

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


def write_atomically(path: Location, data: bytes, scratch: Location | None = None) -> None:
    """The file gets its name once all of it is written. `scratch` is where it waits."""
    if isinstance(path, Url):
        path.write_bytes(data)
        return
    with _staging(path, scratch if isinstance(scratch, Path) else path.parent) as partial:
        partial.write_bytes(data)


def remove_partials(folder: Location) -> None:
    """Those that a killed run left."""
    if isinstance(folder, Path):
        for leftover in folder.glob(f"*{PARTIAL}"):
            if re.search(r"\.[0-9a-f]+\.partial$", leftover.name):
                leftover.unlink(missing_ok=True)


def remove_tree(folder: Location) -> None:
    if isinstance(folder, Url):
        for name in folder.files():
            (folder / name).unlink(missing_ok=True)
    elif folder.exists():
        shutil.rmtree(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Somewhere to write a file that the user named, which takes its place if all goes well."""
    if re.match(r"[a-z0-9]{2,}:/", path.as_posix()):
        raise OptionError(f"{path.name}: only SOURCE, STORE and OUT can be URLs. Give a local file")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _staging(path, path.parent) as partial:
            yield partial


def suffix_among(path: Path, suffixes: Sequence[str]) -> str:
    if path.suffix.lower() not in suffixes:
        raise OptionError(f"{path}: the name must end in {' or '.join(suffixes)}")
    return path.suffix.lower()


def require_vacant(folder: Location, what: str, lock: str) -> None:
    """Refuse a place that holds anything but what a run leaves if it is killed as it starts."""
    if not folder.exists() and not folder.is_symlink():
        return
    if not folder.is_dir():
        raise SoundtexError(f"{folder}: is a file, not {what}. Choose a new or empty folder")
    lock_file = folder / lock
    inside: list[Location] = list(folder.iterdir())
    if lock_file.parent in inside and lock_file.parent.is_dir():
        inside.remove(lock_file.parent)
        inside += lock_file.parent.iterdir()
    for path in sorted(inside, key=str):
        ours = path == lock_file or (
            path.suffix == PARTIAL and path.name[1 : -len(PARTIAL)].isdigit()
        )
        if not ours and path.name not in _CLUTTER:
            raise SoundtexError(
                f"{folder}: holds other files ({path.name}) and is not {what}. "
                "Choose a new or empty folder"
            )
