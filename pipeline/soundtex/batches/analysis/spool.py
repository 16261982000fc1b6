"""Results that wait for their rows.

A shard that can only be read from start to end, such as a `.tar.gz`, is measured while it is being
listed, before its members have rows. Their results are spooled to files inside the store. Those
outlast a kill, and a worker that writes one late can only add a copy of what is known already.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.sources.paths import Member
from soundtex.sources.recordings import Excerpt, Measurement
from soundtex.store import schema

Spool = dict[str, Measurement | str]  # by `key_of`; text is the cause of a failure


def key_of(excerpt: Excerpt) -> str:
    assert isinstance(excerpt.path, Member)
    return json.dumps([excerpt.path.name, excerpt.offset, excerpt.duration, excerpt.channel])


def encode_spool(results: Mapping[str, Measurement | str]) -> bytes:
    good = [own for own in results.values() if isinstance(own, Measurement)]
    index = {
        key: own
        if isinstance(own, str)
        else [getattr(own, n) for n in (*schema.MEASURED, "warnings")]
        for key, own in results.items()
    }
    names = good[0].statistics if good else ()
    arrays = {name: np.array([own.statistics[name] for own in good]) for name in names}
    buffer = io.BytesIO()
    np.savez(buffer, index=np.frombuffer(json.dumps(index).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def read_spool(file: Location) -> Spool:
    """Empty if it cannot be read: its sounds are then measured again."""
    results: Spool = {}
    with suppress(OSError, SoundtexError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        arrays = dict(np.load(io.BytesIO(file.read_bytes())))
        index = json.loads(arrays.pop("index").tobytes())
        rows = (dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True))
        for key, own in index.items():
            if not isinstance(own, str):
                facts = dict(zip(schema.MEASURED, own[:-1], strict=True))
                own = Measurement(next(rows), **facts, warnings=tuple(own[-1]))
            results[key] = own
    return results


@dataclass
class Spools:
    """Finds results in a store's spools, and keeps the last spool that it read."""

    store: Location
    _last: dict[str, Spool] = field(default_factory=dict)

    def find(self, name: str, excerpt: Excerpt) -> Measurement | None:
        if name not in self._last:
            self._last = {name: read_spool(self.store / schema.SPOOLS / name)}
        found = self._last[name].get(key_of(excerpt))
        if isinstance(found, str):
            raise SoundtexError(found)
        return found
