"""What a SOURCE lists: an entry for each sound, and the user's columns beside them."""

import os
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from soundtex.errors import SoundtexError
from soundtex.sources import folders, names

Value = str | int | float | bool | None


@dataclass(frozen=True, slots=True)
class Entry:
    """One sound. `path` is relative to the root where it can be, and escaped."""

    sound: str
    path: str
    offset: float = 0.0
    duration: float | None = None
    problem: str | None = None  # why the path names no one file
    named: bool = False  # whether the user gave the id


@dataclass
class Catalogue:
    """Each column holds one type of value, and None where it has none."""

    root: Path
    entries: list[Entry]
    columns: dict[str, list[Value]]
    notes: list[str] = field(default_factory=list)
    unreadable: tuple[str, ...] = ()  # folders that may hold more


def locate(root: Path, path: str) -> Path:
    return root / names.unescape(path)


def relative_to(root: Path, path: Path) -> str:
    """The inverse of `locate`."""
    return names.escape((path.relative_to(root) if path.is_relative_to(root) else path).as_posix())


def absolute(path: str | os.PathLike[str]) -> Path:
    """Workers have other working directories, and one folder should have one name."""
    return Path(os.path.realpath(Path(path).expanduser()))


def from_folder(folder: Path, root: Path) -> Catalogue:
    listing = folders.list_audio(folder)
    if not listing.files:
        raise SoundtexError("holds no audio files")
    notes = [f"cannot look into {names.escape(f)}: {why}" for f, why in listing.unreadable.items()]
    if listing.not_audio:
        notes.append(f"passed over {listing.not_audio:,} file(s) that are not audio")
    unreadable = tuple(relative_to(root, folder / name) + "/" for name in listing.unreadable)
    catalogue = from_files(folder, listing.files, root)
    catalogue.notes, catalogue.unreadable = notes, unreadable
    return catalogue


def from_files(folder: Path, files: list[str], root: Path) -> Catalogue:
    prefix = "" if folder == root else relative_to(root, folder).rstrip("/") + "/"
    ids = [names.escape(name) for name in files]
    labels: list[Value] = [PurePosixPath(i).parent.name or names.escape(folder.name) for i in ids]
    return Catalogue(root, [Entry(sound, prefix + sound) for sound in ids], {"label": labels})
