"""One file of a search index, which is replaced in one step.

    header     JSON: the sizes, the checksums, and a digest of what the file was made for
    space      the arrays of the similarity `Space`, and the basis of the sketches, in float64
    keys       for each row, its number in the store and the checksum of its statistics, in int64
    sketches   for each row, its unit vector on the 128 leading components, in int16
    records    for each row, its whole vector in int16, and a checksum of that

A file has no keys if its store had no checksums, or if release 0.2.0 wrote it.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from soundtex.locations import Location
from soundtex.locations.files import read_ranges
from soundtex_core.arrays import Array, ratio

HEADER_BYTES = 512
KEY = np.dtype([("row", "<i8"), ("checksum", "<i8")])
FULL_SCALE = 32767
BLOCK_BYTES = 2**20  # read at a time
STALE, DAMAGED = "out of date", "damaged"

Encoded = tuple[Array, Array]  # the sketches and the records of some rows


class UnusableError(Exception):
    """The index cannot be trusted. The message is its state."""


@dataclass(frozen=True)
class Sizes:
    """The counts of a file, and from them the byte at which each of its parts starts."""

    rows: int
    entries: int
    damped: int  # components in `Space.damping`
    sketch_size: int
    has_keys: bool = False

    @property
    def keys(self) -> int:
        return HEADER_BYTES + 8 * self.entries * (2 + self.damped + self.sketch_size)

    @property
    def sketches(self) -> int:
        return self.keys + (self.rows * KEY.itemsize if self.has_keys else 0)

    @property
    def records(self) -> int:
        return self.sketches + 2 * self.rows * self.sketch_size

    @property
    def end(self) -> int:
        return self.records + self.rows * _record_type(self.entries).itemsize


def encode(vectors: Array, projection: Array) -> Encoded:
    """Make the sketches and the records of unit vectors. `projection` is (entries, sketch size)."""
    records = np.empty(len(vectors), _record_type(vectors.shape[1]))
    records["vector"] = _int16(ratio(vectors, np.abs(vectors).max(1, keepdims=True)))
    records["checksum"] = _checksums(records)
    return _int16(vectors @ projection), records


def write(
    file: IO[bytes], digest: str, sizes: Sizes, space: Array, keys: Array, rows: Iterable[Encoded]
) -> None:
    """Write a whole file. `space` is (mean, deviation, damping and basis; entries)."""
    checksums = {"sketches": 0}
    file.seek(HEADER_BYTES)
    for name, data in {"space": space.astype("<f8").tobytes(), "keys": keys.tobytes()}.items():
        checksums[name] = zlib.crc32(data)
        file.write(data)
    next_sketch, next_record = sizes.sketches, sizes.records
    for sketches, records in rows:
        checksums["sketches"] = zlib.crc32(sketches.tobytes(), checksums["sketches"])
        next_sketch = file.seek(next_sketch) + file.write(sketches.tobytes())
        next_record = file.seek(next_record) + file.write(records.tobytes())
    header = {"digest": digest, "checksums": checksums, "sizes": vars(sizes)}
    file.seek(0)
    file.write(json.dumps(header).encode().ljust(HEADER_BYTES))


class IndexFile:
    """Reads a file, and checks whatever it reads. A row's *place* is its number in the file."""

    def __init__(self, path: Location) -> None:
        self.path = path
        self._header = self._read(0, HEADER_BYTES)
        try:
            header = json.loads(self._header)
            self.digest, self.checksums = header["digest"], header["checksums"]
            self.sizes = sizes = Sizes(**header["sizes"])
            _require(path.stat().st_size == sizes.end and "sketches" in self.checksums)
            space = self._section("space", HEADER_BYTES, sizes.keys)
            self.space = np.frombuffer(space, "<f8").reshape(-1, sizes.entries)
            keys = self._section("keys", sizes.keys, sizes.sketches) if sizes.has_keys else b""
            self.keys = np.frombuffer(keys, KEY)
        except (ValueError, KeyError, TypeError) as error:
            raise UnusableError(DAMAGED) from error

    def sketches(self) -> Iterator[Array]:
        """Yield all the sketches, a block at a time. Damage is found only after the last."""
        sizes, checksum = self.sizes, 0
        for start, stop in self._blocks(2 * sizes.sketch_size):
            offsets = (sizes.sketches + 2 * sizes.sketch_size * place for place in (start, stop))
            data = self._read(*offsets)
            checksum = zlib.crc32(data, checksum)
            yield np.frombuffer(data, "<i2").reshape(-1, sizes.sketch_size)
        _require(checksum == self.checksums["sketches"])

    def records(self, places: Array) -> Array:
        """Read the records at these places, with one read for each run of neighbours."""
        record = _record_type(self.sizes.entries)
        offsets = self.sizes.records + places * record.itemsize
        starts = offsets[np.diff(places, prepend=-2) != 1]
        stops = offsets[np.diff(places, append=-2) != 1] + record.itemsize
        data = b"".join(read_ranges(self.path, zip(starts.tolist(), stops.tolist(), strict=True)))
        _require(len(data) == len(places) * record.itemsize)
        records = np.frombuffer(data, record)
        _require(np.array_equal(_checksums(records), records["checksum"]))
        return records

    def rows(self, kept: Array) -> Iterator[Encoded]:
        """Yield the rows that a mask chooses, as `write` takes them."""
        sketches = np.concatenate(list(self.sketches())) if kept.any() else np.empty(0)
        for start, stop in self._blocks(_record_type(self.sizes.entries).itemsize):
            if len(places := start + np.flatnonzero(kept[start:stop])):
                yield sketches[places], self.records(places)

    def verify(self) -> None:
        """Read every byte."""
        for _ in self.sketches():
            pass
        for start, stop in self._blocks(_record_type(self.sizes.entries).itemsize):
            self.records(np.arange(start, stop))

    def require_unchanged(self) -> None:
        """Raise if another run has replaced the file since it was opened."""
        if self._read(0, HEADER_BYTES) != self._header:
            raise UnusableError(STALE)

    def _blocks(self, row_bytes: int) -> Iterator[tuple[int, int]]:
        step = max(1, BLOCK_BYTES // row_bytes)
        for start in range(0, self.sizes.rows, step):
            yield start, min(start + step, self.sizes.rows)

    def _section(self, name: str, start: int, stop: int) -> bytes:
        data = self._read(start, stop) if stop > start else b""
        _require(zlib.crc32(data) == self.checksums[name])
        return data

    def _read(self, start: int, stop: int) -> bytes:
        data = read_ranges(self.path, [(start, stop)])[0]
        _require(len(data) == stop - start)
        return data


def _require(intact: bool) -> None:
    if not intact:
        raise UnusableError(DAMAGED)


def _record_type(entries: int) -> np.dtype[Any]:
    return np.dtype([("vector", "<i2", (entries,)), ("checksum", "<u4")])


def _checksums(records: Array) -> list[int]:
    return [zlib.crc32(vector) for vector in records["vector"]]


def _int16(values: Array) -> Array:
    return np.asarray(np.rint(values * FULL_SCALE), "<i2")
