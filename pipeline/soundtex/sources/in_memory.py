"""Listing the sounds that a program holds: arrays, and lists that mix arrays with paths."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import pyarrow as pa

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, shortened
from soundtex.locations import AnyPath, Url, absolute, location
from soundtex.sources import folders, names
from soundtex.sources.catalogue import Catalogue, entry_table, from_files
from soundtex.sources.manifests.finding import stored_paths
from soundtex.sources.paths import is_shard_name
from soundtex.sources.recordings import as_array, is_array_and_rate, samples_and_rate
from soundtex.sources.shards.patterns import is_pattern
from soundtex.sources.source import TABLE_PATTERN, read_source
from soundtex.sources.texts import TEXT
from soundtex_core.arrays import Array

PATH = (str, os.PathLike, Url)
ONE_SOUND = "For one sound, use measure, or put it in a list"


@dataclass(frozen=True, eq=False)
class Samples:
    """A sound in memory: `values` is (samples, audio_channels), at `rate` Hz."""

    values: Array
    rate: int


def list_sounds(
    sounds: Any, rate: int | None, root: AnyPath | None
) -> tuple[Catalogue, dict[int, Samples]]:
    """Make the catalogue of what `measure_many` takes. Also return its arrays, by their entry.

    A list gives one entry for each item, in its order, unless it names folders, shards or
    manifests. An array's entry has an empty path.
    """
    keys, arrays = None, dict[int, Samples]()
    if is_list := not isinstance(sounds, PATH) and not hasattr(sounds, "columns"):
        keys, sounds = _keys_and_items(sounds)
        for index, item in enumerate(sounds):
            if not isinstance(item, PATH):
                name = f"sounds[{index if keys is None else shortened(repr(keys[index]), 80)}]"
                arrays[index] = _samples(item, rate, name)
    if rate is not None and not arrays:
        raise OptionError("rate is for arrays; a file has its own")
    if is_list and (keys or arrays or not _lists_collections(sounds)):
        return _catalogue(sounds, keys, arrays, root), arrays
    return read_source(sounds, root), arrays


def _keys_and_items(sounds: Any) -> tuple[list[str] | None, list[Any]]:
    """Split a dict, list or batch of sounds into their names, if they have any, and the sounds."""
    if hasattr(sounds, "data_vars"):
        raise OptionError("this is a Dataset of statistics already, and not sounds to measure")
    if is_array_and_rate(sounds):
        raise OptionError(f"expected many sounds, and not one (array, rate). {ONE_SOUND}")
    keys = None
    if isinstance(sounds, Mapping):
        keys, sounds = [names.escape(str(key)) for key in sounds], sounds.values()
    elif hasattr(sounds, "__array__"):
        sounds = as_array(sounds)
        if sounds.dtype.kind not in "OUT":
            _check_batch(sounds.shape)
    if not isinstance(sounds, Iterable) or isinstance(sounds, bytes):
        kind = type(sounds).__name__
        raise OptionError(f"sounds must be a path, a list, a dict or an array, and not {kind}")
    if not (items := list(sounds)):
        raise OptionError("there are no sounds to measure")
    return keys, items


def _check_batch(shape: tuple[int, ...]) -> None:
    shortest = limits.MIN_SECONDS * limits.MIN_RATE
    if len(shape) not in (2, 3) or shape[1] < shortest:
        raise OptionError(
            "an array of sounds must be (sounds, samples) or (sounds, samples, audio_channels), "
            f"not {shape}. {ONE_SOUND if len(shape) < 3 else 'Swap its axes'}"
        )


def _samples(item: Any, rate: int | None, name: str) -> Samples:
    if item is None or isinstance(item, Number | Mapping | bytes):
        kind = type(item).__name__
        raise OptionError(
            f"{name} must be a path, an array or (array, rate), and not {kind}"
            + f". {ONE_SOUND}" * isinstance(item, Number)
        )
    try:
        return Samples(*samples_and_rate(item, rate))
    except OptionError as error:
        raise OptionError(f"{name}: {error}") from None


def _lists_collections(paths: Sequence[Any]) -> bool:
    """Tell whether the paths are manifests, or any is a folder, a shard or a pattern."""
    texts = [str(path) for path in paths]
    others = [text for text in texts if not re.search(folders.AUDIO_NAME_PATTERN, text)]
    return (
        all(re.search(TABLE_PATTERN, text) for text in texts)
        or any(is_shard_name(text) or location(text).is_dir() for text in others)
        or any(is_pattern(text) and not location(text).exists() for text in others)
    )


def _catalogue(
    items: Sequence[Any], keys: list[str] | None, arrays: dict[int, Samples], root: AnyPath | None
) -> Catalogue:
    """Give each item a row and a unique id. `arrays` holds, by index, those that are no files."""
    folder = absolute("." if root is None else root)
    if not folder.is_dir():
        raise SoundtexError(f"{root}: the root is not a folder")
    given = [names.escape(str(location(item))) for item in items if isinstance(item, PATH)]
    files = from_files(folder, stored_paths(folder, pa.array(given, TEXT), root is None), folder)

    def for_each_item(of_files: pa.ChunkedArray) -> pa.ChunkedArray:
        values = iter(of_files.to_pylist())
        column = ["" if index in arrays else next(values) for index in range(len(items))]
        return pa.chunked_array([column], TEXT)

    paths = for_each_item(files.table["path"])
    ids = keys or [path or str(index) for index, path in enumerate(paths.to_pylist())]
    seen = Counter[str]()
    for index, sound in enumerate(ids):  # a file may be listed twice, as in a bootstrap sample
        seen[sound] += 1
        ids[index] = sound if seen[sound] == 1 else f"{sound}#{seen[sound]}"
    sizes = [arrays[index].values.nbytes if index in arrays else None for index in range(len(ids))]
    table = entry_table(
        len(ids),
        sound=pa.array(ids),
        path=paths,
        named=pa.repeat(keys is not None or len(seen) < len(ids), len(ids)),
        file_size=pa.array(sizes),
    )
    return Catalogue(folder, table, {name: for_each_item(c) for name, c in files.columns.items()})
