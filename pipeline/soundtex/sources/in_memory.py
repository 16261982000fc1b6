"""Listing the sounds that a program holds: arrays, and lists that mix arrays with paths."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, shortened
from soundtex.locations import AnyPath, absolute, location
from soundtex.sources import folders, names
from soundtex.sources.catalogue import Catalogue, entry_table, from_files
from soundtex.sources.manifests.finding import stored_paths
from soundtex.sources.paths import is_shard_name
from soundtex.sources.samples import (
    PATH_TYPES,
    Samples,
    as_array,
    as_sound,
    is_array_and_rate,
    is_dataset,
    is_synthesis,
)
from soundtex.sources.shards.patterns import is_pattern
from soundtex.sources.source import TABLE_PATTERN, read_source
from soundtex.sources.streams import SoundStream, as_stream
from soundtex.sources.texts import TEXT

ONE_SOUND = "For one sound, use measure, or put it in a list"


def as_sounds(given: Any) -> Any:
    """Put one sound in memory into a list, and make a list of an iterator. Leave the rest as it is.

    A bare array is one sound if it is (samples,), or has over 100 times as many rows as columns.
    """
    if isinstance(given, (*PATH_TYPES, Mapping)) or hasattr(given, "columns"):
        return given
    if is_synthesis(given):
        return [given]
    if isinstance(given := as_stream(given), SoundStream):
        return {sound: audio for batch in given.batches() for sound, audio in batch.items()}
    if hasattr(given, "detach"):  # a tensor
        given = as_array(given)
    if isinstance(given, np.ndarray) and given.dtype.kind not in "OUT":
        is_one = given.ndim == 1 or (given.ndim == 2 and len(given) > 100 * given.shape[1])
        return [given] if is_one else given
    if is_array_and_rate(given):
        each = as_sounds(given[0]) if hasattr(given[0], "shape") else [given[0]]
        return [(samples, given[1]) for samples in each]
    if isinstance(given, bytes) or not np.iterable(given):
        kind = type(given).__name__
        raise OptionError(f"expected a path, an array, a list of those or a Dataset, not {kind}")
    return list(given)


def has_arrays(sounds: Any) -> bool:
    """Tell whether any of what `as_sounds` returned is audio in memory."""
    if isinstance(sounds, PATH_TYPES) or hasattr(sounds, "columns") or is_dataset(sounds):
        return False
    items = sounds.values() if isinstance(sounds, Mapping) else sounds
    return not all(isinstance(item, PATH_TYPES) for item in items)


def list_sounds(
    sounds: Any, rate: int | None, root: AnyPath | None
) -> tuple[Catalogue, dict[int, Samples]]:
    """Make the catalogue of what `measure_many` takes. Also return its arrays, by their entry.

    A list gives one entry for each item, in its order, unless it names folders, shards or
    manifests. An array's entry has an empty path.
    """
    keys, arrays = None, dict[int, Samples]()
    if is_list := not isinstance(sounds, PATH_TYPES) and not hasattr(sounds, "columns"):
        keys, sounds = _keys_and_items(sounds)
        for index, item in enumerate(sounds):
            if not isinstance(item, PATH_TYPES):
                name = f"sounds[{index if keys is None else shortened(repr(keys[index]), 80)}]"
                arrays[index] = _samples(item, rate, name)
    if rate is not None and not arrays:
        raise OptionError("rate is for arrays; a file has its own")
    if is_list and (keys or arrays or not _lists_collections(sounds)):
        return _catalogue(sounds, keys, arrays, root), arrays
    return read_source(sounds, root), arrays


def _keys_and_items(sounds: Any) -> tuple[list[str] | None, list[Any]]:
    """Split a dict, list or batch of sounds into their names, if they have any, and the sounds."""
    if is_dataset(sounds):
        raise OptionError("this is a Dataset of statistics already, and not sounds to measure")
    if is_array_and_rate(sounds):
        raise OptionError(f"expected many sounds, and not one (array, rate). {ONE_SOUND}")
    keys = None
    if isinstance(sounds, Mapping):
        keys, sounds = [names.escape(str(key)) for key in sounds], sounds.values()
    elif hasattr(sounds, "__array__"):
        sounds = as_array(sounds)
        if sounds.dtype.kind not in "OUT":
            check_batch(sounds.shape)
    if not isinstance(sounds, Iterable) or isinstance(sounds, bytes):
        kind = type(sounds).__name__
        raise OptionError(f"sounds must be a path, a list, a dict or an array, and not {kind}")
    if not (items := list(sounds)):
        raise OptionError("there are no sounds to measure")
    return keys, items


def check_batch(shape: tuple[int, ...]) -> None:
    """Refuse an array whose shape is not that of several sounds."""
    if np.isnan(shape).any():
        raise OptionError("the Dask array's shape is unknown: call its compute_chunk_sizes()")
    shortest = limits.MIN_SECONDS * limits.MIN_RATE
    if len(shape) not in (2, 3) or shape[1] < shortest:
        raise OptionError(
            "an array of sounds must be (sounds, samples) or (sounds, samples, audio_channels), "
            f"not {shape}. {ONE_SOUND if len(shape) < 3 else 'Swap its axes'}"
        )


def _samples(item: Any, rate: int | None, name: str) -> Samples:
    if isinstance(item, Number):
        kind = type(item).__name__
        raise OptionError(
            f"{name} must be a path, an array or (array, rate), and not {kind}. {ONE_SOUND}"
        )
    samples = as_sound(item, rate, name)
    assert isinstance(samples, Samples)
    return samples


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
    given = [names.escape(str(location(item))) for item in items if isinstance(item, PATH_TYPES)]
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
