"""A source that is any iterable of `(id, array, rate)`, which may be far larger than memory."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from operator import length_hint
from pathlib import Path
from typing import Any

from soundtex import limits
from soundtex.errors import OptionError, shortened
from soundtex.sources import names
from soundtex.sources.samples import PATH_TYPES, Samples, as_sound

BATCH_SOUNDS, BATCH_BYTES = 256, 2**28
MAX_ID_CHARACTERS = 1000
NO_FOLDER = Path("/(in memory)").absolute()  # the root of a store whose sounds were never files


@dataclass(frozen=True)
class SoundStream:
    """Triples that can be read once. `expected` is how many there are, or 0 if that is unknown."""

    triples: Iterator[Any]
    expected: int

    def batches(self) -> Iterator[dict[str, Samples]]:
        """Yield the sounds by id, no more at a time than are easily held."""
        seen: set[str] = set()
        batch: dict[str, Samples] = {}
        size = 0
        for triple in self.triples:
            sound, samples = _checked(triple, len(seen))
            if sound in seen:
                raise OptionError(f"two sounds have the id {shortened(sound)!r}")
            seen.add(sound)
            batch[sound] = samples
            size += samples.values.nbytes
            if len(batch) == BATCH_SOUNDS or size >= BATCH_BYTES:
                yield batch
                batch, size = {}, 0
        if batch:
            yield batch


def is_of_a_stream(root: str) -> bool:
    """Tell whether a store's `root`, as any system spells it, is `NO_FOLDER`."""
    return root.replace("\\", "/").partition("/")[2] == NO_FOLDER.name


def as_stream(source: Any) -> Any:
    """Make a `SoundStream` of an iterable whose first item is a triple.

    Any other source comes back with all its items, though an iterator is then a new one.
    """
    is_table = any(hasattr(source, name) for name in ("columns", "__array__"))
    if is_table or isinstance(source, (*PATH_TYPES, Mapping, bytes)):
        return source
    if not isinstance(source, Iterable) and not hasattr(source, "__getitem__"):
        return source
    expected, items = length_hint(source), iter(source)
    for first in items:
        again = chain([first], items)
        if _is_triple(first):
            return SoundStream(again, expected)
        return source if isinstance(source, list | tuple | set) else again
    return source


def _is_triple(item: Any) -> bool:
    return isinstance(item, tuple) and len(item) == 3 and hasattr(item[1], "__len__")


def _checked(triple: Any, index: int) -> tuple[str, Samples]:
    """Return a triple's id as text, and a copy of its samples, as a reader may reuse its buffer."""
    if index >= limits.MAX_ROWS:
        raise OptionError(f"the source has more than {limits.MAX_ROWS:,} sounds, the limit")
    if not _is_triple(triple):
        raise OptionError(f"item {index} of the source is not (id, array, rate)")
    given_id, values, rate = triple
    sound = names.escape(str(given_id))
    if not 0 < len(sound) <= MAX_ID_CHARACTERS:
        raise OptionError(f"item {index} needs an id of 1 to {MAX_ID_CHARACTERS:,} characters")
    samples = as_sound((values, limits.sample_rate(rate)), name=shortened(sound))
    assert isinstance(samples, Samples)
    return sound, Samples(samples.values.copy(order="K"), samples.rate, samples.name)
