"""Copying rows of statistics into an empty store, in any order and in little memory.

Each source is read once, a chunk at a time. Its rows wait in a temporary file for the chunk that
they go to, which is written as soon as all of its rows have come.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from soundtex.locations.files import in_parallel, write_atomically
from soundtex.locations.temporary import temporary_folder
from soundtex.store import chunks, schema
from soundtex.store.arrays import encode_chunk
from soundtex.store.rows import Rows
from soundtex.store.schema import CHUNK_ROWS
from soundtex.store.writing import Column, StoreWriter
from soundtex_core.arrays import Array
from soundtex_core.model import Statistic


class ColumnsOnDemand(Mapping[str, Column]):
    """Columns that are made when they are asked for, so that only one is in memory at a time."""

    def __init__(self, names: Collection[str], make: Callable[[str], Column]) -> None:
        self._names, self._make = dict.fromkeys(names), make

    def __getitem__(self, name: str) -> Column:
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def copy_statistics(
    sources: Iterable[tuple[Rows, Array]],
    ok: Array,
    target: StoreWriter,
    advance: Callable[[int], None] = lambda _: None,
) -> Array:
    """Write the chunks of statistics of `target`, and return its rows' checksums.

    With each source comes the row of `target` that each of its rows goes to, or -1. `ok` marks the
    rows of `target` that have statistics. A row that does not match its checksum is an error.
    """
    model, checksums = target.header.model, np.full(len(ok), -1)
    awaited = np.bincount(np.flatnonzero(ok) // CHUNK_ROWS)
    for name in target.header.statistics:
        (target.path / name).mkdir(parents=True, exist_ok=True)
    # Beside the store, as the system's temporary folder may be too small.
    with temporary_folder(target.path.parent if isinstance(target.path, Path) else None) as folder:
        for source, goes_to in sources:
            wanted = goes_to >= 0
            wanted[wanted] = ok[goes_to[wanted]]
            for start in range(0, source.count, CHUNK_ROWS):
                used = wanted[start : start + CHUNK_ROWS]
                if not used.any():
                    continue
                records = np.empty(used.sum(), chunks.row_type(model))
                records["row_index"] = rows = goes_to[start : start + CHUNK_ROWS][used]
                statistics = source.statistics_of_chunk(start, used)
                for name, values in statistics.items():
                    records[name] = values
                checksums[rows] = chunks.checksums(model, statistics)
                for chunk, count in _spool(records, folder):
                    awaited[chunk] -= count
                    if not awaited[chunk]:
                        _write_chunk(target, chunk, folder / str(chunk))
                advance(len(rows))
            _require_checksums(source, wanted, checksums[goes_to[wanted]])
    return checksums


def _spool(records: Array, folder: Path) -> list[tuple[int, int]]:
    """Add each record to its chunk's file. Return the chunks, with how many each has gained."""
    chunk_of = records["row_index"] // CHUNK_ROWS
    gained = []
    for chunk in np.unique(chunk_of).tolist():
        indexes = np.flatnonzero(chunk_of == chunk).tolist()
        with (folder / str(chunk)).open("ab") as file:
            for index in indexes:
                file.write(records[index : index + 1].view(np.uint8).data)
        gained.append((chunk, len(indexes)))
    return gained


def _write_chunk(target: StoreWriter, chunk: int, spool: Path) -> None:
    """Write one chunk of each statistic from its file of records, and remove that."""
    records = np.fromfile(spool, chunks.row_type(target.header.model))

    def write(statistic: Statistic) -> None:
        values = chunks.blank_chunk(statistic)
        values[records["row_index"] % CHUNK_ROWS] = records[statistic.name]
        write_atomically(target.path / chunks.chunk_key(statistic, chunk), encode_chunk(values))

    target.still_held()
    in_parallel(write, target.header.model.statistics)
    spool.unlink()


def _require_checksums(source: Rows, copied: Array, found: Array) -> None:
    """Refuse to give damaged rows a new checksum, which would hide the damage."""
    if source.store and schema.CHECKSUM in source.store.header.facts and copied.any():
        wrong = source.store.read(schema.CHECKSUM)[copied] != found
        if wrong.any():
            sound = source.store.read("sound")[copied][wrong.argmax()]
            raise source.store.damaged(f"the statistics of {sound} do not match their checksum")
