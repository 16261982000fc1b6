"""What a SOURCE lists: an entry for each sound, and the user's columns beside them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from soundtex.errors import SoundtexError
from soundtex.places import Place, Url, is_url
from soundtex.places.url import Status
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

    root: Place
    entries: list[Entry]
    columns: dict[str, list[Value]]
    notes: list[str] = field(default_factory=list)
    unreadable: tuple[str, ...] = ()  # folders that may hold more
    listed: Mapping[str, Status] = field(default_factory=dict)  # by path, to spare a request each


def locate(root: Place, path: str) -> Place:
    name = names.unescape(path)
    if is_url(name):
        return Url.of(name)
    return Path(name) if name.startswith("/") else root / name


def relative_to(root: Place, path: Place) -> str:
    """The inverse of `locate`."""
    if isinstance(path, Url):
        return names.escape((path.within(root) or path).as_posix())
    inside = isinstance(root, Path) and path.is_relative_to(root)
    return names.escape((path.relative_to(str(root)) if inside else path).as_posix())


def from_folder(folder: Place, root: Place) -> Catalogue:
    listing = folders.list_audio(folder)
    if not listing.files:
        raise SoundtexError("holds no audio files")
    notes = [f"cannot look into {names.escape(f)}: {why}" for f, why in listing.unreadable.items()]
    if listing.not_audio:
        notes.append(f"passed over {listing.not_audio:,} file(s) that are not audio")
    unreadable = tuple(relative_to(root, folder / name) + "/" for name in listing.unreadable)
    catalogue = from_files(folder, listing.files, root)
    catalogue.notes, catalogue.unreadable = notes, unreadable
    catalogue.listed = {relative_to(root, folder / n): s for n, s in listing.statuses.items()}
    return catalogue


def from_files(folder: Place, files: list[str], root: Place) -> Catalogue:
    prefix = "" if folder == root else relative_to(root, folder).rstrip("/") + "/"
    ids = [names.escape(name) for name in files]
    labels: list[Value] = [PurePosixPath(i).parent.name or names.escape(folder.name) for i in ids]
    return Catalogue(root, [Entry(sound, prefix + sound) for sound in ids], {"label": labels})
