"""A condition of the user's own files: which of the corpus's sounds each one stands for."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from soundtex.errors import SoundtexError
from soundtex.experiments.conditions import LONGEST_SECONDS
from soundtex.experiments.materials import Exemplar, Recorded
from soundtex.experiments.selection import Selection
from soundtex.locations import OUTPUT_MARKER
from soundtex.outputs.naming import MANIFEST
from soundtex.sources.decoding.headers import starts_audio
from soundtex.sources.paths import locate
from soundtex.sources.recordings import Excerpt
from soundtex.sources.source import read_source

SOURCE = "source"  # a manifest's column
HEADER_BYTES = 64


def own_exemplars(files: Path, sounds: Selection) -> list[Exemplar]:
    """Match a folder's or a manifest's files to the chosen sounds. One audio file serves them all.

    Several files for one sound are its exemplars, numbered as seeds in the order of their ids.
    """
    if _is_audio(files):
        material = Recorded(Excerpt(files, 0, LONGEST_SECONDS))
        return [Exemplar(sound, None, material) for sound in sounds.chosen]
    found: dict[str, list[Excerpt]] = {}
    for sound, excerpt in _matched(files, sounds):
        found.setdefault(sound, []).append(excerpt)
    exemplars = [
        Exemplar(sound, seed, Recorded(excerpt))
        for sound in sounds.chosen
        for seed, excerpt in enumerate(found.get(sound, ()))
    ]
    if not exemplars:
        raise SoundtexError(
            f"{files}: has no file for any sound of this run, such as {sounds.chosen[0]}. Begin "
            f"each file's name with its sound's, or list them in a manifest with a column {SOURCE}"
        )
    return exemplars


def _is_audio(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return starts_audio(file.read(HEADER_BYTES))


def _matched(files: Path, sounds: Selection) -> Iterator[tuple[str, Excerpt]]:
    listing = files / MANIFEST if (files / OUTPUT_MARKER).exists() else files
    catalogue = read_source(listing, None, None, None, as_text=(SOURCE,))
    named = catalogue.columns[SOURCE].to_pylist() if SOURCE in catalogue.columns else None
    owners = _owners(sounds.all_ids)
    for index, entry in sorted(enumerate(catalogue.entries), key=lambda pair: pair[1].sound):
        sound = named[index] if named else _owner(entry.path, owners)
        if sound is not None:
            path, seconds = locate(catalogue.root, entry.path), entry.duration or LONGEST_SECONDS
            yield sound, Excerpt(path, entry.offset, seconds, entry.channel)


def _owners(ids: tuple[str, ...]) -> dict[str, str | None]:
    """Map each id without its suffix to that id, and so its last name, unless two share that."""
    owners: dict[str, str | None] = {}
    for sound in ids:
        path = PurePosixPath(sound)
        for name in {str(path.parent / path.stem), path.stem}:
            owners[name] = None if name in owners else sound
    return owners


def _owner(path: str, owners: dict[str, str | None]) -> str | None:
    """Find the sound with the longest name that begins a file's path or name, as a whole word."""
    for name in (path, PurePosixPath(path).name):
        for end in range(len(name) - 1, 0, -1):
            if name[:end] in owners and not name[end].isalnum() and name[end] != "/":
                return owners[name[:end]]
    return None
