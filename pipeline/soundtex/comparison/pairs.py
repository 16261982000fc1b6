"""Which syntheses belong to which originals."""

import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from soundtex.errors import OptionError, SoundtexError, errors_about
from soundtex.locations import Location, absolute
from soundtex.locations.markers import OUTPUT_MARKER, STORE_MARKER
from soundtex.outputs.listing import listed_syntheses
from soundtex.sources import folders, names
from soundtex.sources.paths import locate
from soundtex.sources.recordings import Excerpt
from soundtex.sources.source import read_source


@dataclass(frozen=True)
class Pair:
    """`loop` says that soundtex made the synthesis, which then has no ends to fade."""

    original: str
    synthetic: str
    excerpt: Excerpt
    file: Location
    loop: bool


def find_pairs(
    original: Location, synthetic: Sequence[Location], root: Location | None
) -> tuple[list[Pair], list[str]]:
    """The pairs, and the syntheses that have no original."""
    originals = _originals(original, root)
    alone = (
        next(iter(originals)) if original.is_file() and folders.is_audio(str(original)) else None
    )
    by_stem: dict[str, list[str]] = {}
    for name in originals:
        for stem in {_stem(name), _stem(posixpath.basename(name))}:
            by_stem.setdefault(stem, []).append(name)
    pairs: list[Pair] = []
    unmatched: list[str] = []
    for given in synthetic:
        found = list(_syntheses(given))
        has_its_own = any(source and source.endswith(original.name) for *_, source in found)
        for file, name, source in found:
            if alone:
                sound = alone if not has_its_own or (source or "").endswith(original.name) else None
            else:
                sound = source if source in originals else _by_name(source or name, by_stem)
            if sound is None:
                unmatched.append(names.escape(str(file)))
                continue
            loop = source is not None or _in_an_output_folder(absolute(file))
            pairs.append(
                Pair(sound, names.escape(str(file)), originals[sound], absolute(file), loop)
            )
    if not pairs:
        raise SoundtexError(f"{synthetic[0]}: no file is named after a recording of {original}")
    return pairs, unmatched


def _originals(path: Location, root: Location | None) -> dict[str, Excerpt]:
    if (path / STORE_MARKER).exists():
        from soundtex.store.datasets import of_store
        from soundtex.store.labelled import excerpts_of

        store = of_store(absolute(path))
        return dict(zip(store["sound"].to_numpy(), excerpts_of(store, root), strict=True))
    listed = read_source(path, root, None, None)
    return {
        e.sound: Excerpt(locate(listed.root, e.path), e.offset, e.duration) for e in listed.entries
    }


def _syntheses(path: Location) -> Iterator[tuple[Location, str, str | None]]:
    """Each file, its name within what was given, and its source's id if that is recorded."""
    with errors_about(path):
        path.stat()
    if (path / STORE_MARKER).exists():
        raise OptionError(f"{path} is a store. The originals come first, and then the syntheses")
    if (path / OUTPUT_MARKER).exists():
        yield from (
            (path / row["path"], row["path"], row["source"]) for row in listed_syntheses(path)
        )
    elif path.is_dir():
        yield from ((path / name, name, None) for name in folders.list_audio(path).files)
    else:
        yield path, path.name, None


def _in_an_output_folder(file: Location) -> bool:
    return isinstance(file, Path) and any((own / OUTPUT_MARKER).is_file() for own in file.parents)


def _stem(name: str) -> str:
    return posixpath.splitext(name)[0].casefold()


def _by_name(name: str, by_stem: dict[str, list[str]]) -> str | None:
    """The one original whose name this one starts with, as `fire_RI.wav` does with `fire.wav`'s."""
    for whole in (name.casefold(), posixpath.basename(name).casefold()):
        for end in reversed([match.start() for match in re.finditer(r"[\W_]|$", whole)]):
            if sounds := by_stem.get(whole[:end]):
                return sounds[0] if len(sounds) == 1 else None
    return None
