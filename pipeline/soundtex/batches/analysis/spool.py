"""Results that wait for their rows.

A shard that can only be read from start to end, such as a `.tar.gz`, is measured while it is being
listed, before its members have rows. Their results are spooled to files inside the store. Those
outlast a kill, and a worker that writes one late can only add a copy of what is known already.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.locations.files import list_names
from soundtex.sources.recordings import Excerpt, Measurement
from soundtex.store import chunks, schema
from soundtex.store.arrays import decode_chunk, encode_chunk
from soundtex_core.model import Model

Spool = dict[str, Measurement | str]  # by `key_of`; text is the cause of a failure
_FACTS = (*schema.MEASURED, "warnings", "digest")


def key_of(excerpt: Excerpt) -> str:
    """Name an excerpt of a shard's member, or of a streamed array, within a spool."""
    return json.dumps([excerpt.path.name, excerpt.offset, excerpt.duration, excerpt.channel])


def copy_spools(store: Location, new_store: Location) -> None:
    """Copy a store's spools into the store that is to replace it."""

    def copy(old: Location, new: Location) -> None:
        for name in list_names(old):
            if (old / name).is_dir():
                copy(old / name, new / name)
            else:
                new.mkdir(parents=True, exist_ok=True)
                (new / name).write_bytes((old / name).read_bytes())

    copy(store / schema.SPOOLS, new_store / schema.SPOOLS)


def encode_spool(model: Model, results: Spool) -> bytes:
    """Return a line of JSON with each key's failure or facts, and then the statistics."""
    good = [result for result in results.values() if isinstance(result, Measurement)]
    rows = np.zeros(len(good), chunks.row_type(model))
    for row, measurement in zip(rows, good, strict=True):
        for name, values in measurement.statistics.items():
            row[name] = values
    index = {
        key: result if isinstance(result, str) else {n: getattr(result, n) for n in _FACTS}
        for key, result in results.items()
    }
    return json.dumps(index).encode() + b"\n" + (encode_chunk(rows) if good else b"")


def read_spool(model: Model, file: Location) -> Spool:
    """Read a spool's results. One that cannot be read has none, and is measured again."""
    results: Spool = {}
    with suppress(OSError, SoundtexError, ValueError, StopIteration):
        index, _, data = file.read_bytes().partition(b"\n")
        rows = iter(decode_chunk(data, chunks.row_type(model)) if data else ())
        for key, result in json.loads(index).items():
            if not isinstance(result, str):
                row: np.void = next(rows)
                result = Measurement({s.name: row[s.name] for s in model.statistics}, **result)
            results[key] = result
    return results


@dataclass
class Spools:
    """Finds results in a store's spools, and keeps the last spool that it read."""

    store: Location
    model: Model
    _last: dict[str, Spool] = field(default_factory=dict)

    def find(self, name: str, excerpt: Excerpt) -> Measurement | None:
        """Return an excerpt's result from the spool `name`, raise its failure, or return None."""
        if name not in self._last:
            self._last = {name: read_spool(self.model, self.store / schema.SPOOLS / name)}
        found = self._last[name].get(key_of(excerpt))
        if isinstance(found, str):
            raise SoundtexError(found)
        return found
