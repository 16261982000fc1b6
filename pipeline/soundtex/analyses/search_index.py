"""A cache beside a store's statistics, from which `similar` answers without reading them.

The index is one file, which is replaced in one step:

    header     JSON: the sizes, a checksum, and a digest of the rows that it was built from
    space      the arrays of the similarity `Space`, and the basis of the sketches, in float64
    sketches   for each usable row, its unit vector on the 128 leading components, in int16
    vectors    for each usable row, its whole vector in int16, and a checksum of that

A search goes through all the sketches, and then ranks the best of them again by their vectors.
Those stand in for the statistics, of which one row costs the reading of a whole chunk.
`whole` is always the corpus of all a store's usable rows.
"""

import hashlib
import json
import logging
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.similarity import Space, sample_step
from soundtex.analyses.vectors import Layout, unit_rows
from soundtex.errors import cause
from soundtex.locations.files import read_ranges, replacing
from soundtex.store.reading import CONTENT_FACTS, Store
from soundtex.store.schema import CHUNK_ROWS
from soundtex_core.arrays import Array, Statistics, ratio

log = logging.getLogger("soundtex")
Result = TypeVar("Result")

PATH = "status/.index/similar"  # inside an array, where Zarr does not look for members
VERSION = 1  # raise it whenever `Space` changes its meaning
HEADER_BYTES = 512
SKETCH_SIZE = 128
FULL_SCALE = 32767
BLOCK_BYTES = 2**22  # read at a time
MIN_RANKED = 512  # rows that are ranked again by their vectors
RANKED_PER_RESULT = 4  # more are ranked until the results all come from the first quarter of them
MAX_THREADS = 8
WORTH_AN_INDEX = 10_000  # rows
CURRENT, ABSENT, STALE, DAMAGED = "up to date", "not built", "out of date", "damaged"


class _UnusableError(Exception):
    """The index cannot be trusted. The message is its state."""


@dataclass(frozen=True)
class _Sizes:
    """The counts of an index, and from them the byte at which each of its parts starts."""

    rows: int
    entries: int
    damped: int  # components in `Space.damping`
    sketch_size: int

    @property
    def sketches(self) -> int:
        return HEADER_BYTES + 8 * self.entries * (2 + self.damped + self.sketch_size)

    @property
    def vectors(self) -> int:
        return self.sketches + 2 * self.rows * self.sketch_size

    @property
    def record(self) -> "np.dtype[np.void]":
        return np.dtype([("vector", "<i2", (self.entries,)), ("checksum", "<u4")])


def build(whole: Corpus, store: Store, show_progress: bool) -> None:
    """Index all the usable rows of a store, in two passes over its statistics."""
    from soundtex.execution.progress import progress

    digest = _digest(whole, store, store.content_facts())
    # The file is opened first, so that a read-only store is refused before the work.
    with replacing(store.path / PATH) as partial, partial.open("wb") as file:
        with progress("Standardising", len(whole), "sounds", show_progress) as advance:
            space, sample = Space.with_sample(whole)
            advance(len(whole))
        leading = np.linalg.eigh(sample @ sample.T)[1][:, ::-1][:, :SKETCH_SIZE]
        basis = np.linalg.qr(sample.T @ leading)[0].T
        sizes = _Sizes(len(whole), len(space.mean), len(space.damping), len(basis))
        projection = basis.T.astype(np.float32)

        def encoded(sounds: Statistics, _: slice) -> tuple[Array, Array]:
            unit = space.directions(sounds)
            records = np.empty(len(unit), sizes.record)
            records["vector"] = _int16(ratio(unit, np.abs(unit).max(1, keepdims=True)))
            records["checksum"] = _checksums(records)
            return _int16(unit @ projection), records

        arrays = np.vstack([space.mean, space.std, space.damping, basis]).astype("<f8").tobytes()
        file.seek(HEADER_BYTES)
        file.write(arrays)
        checksum, next_sketch, next_vector = 0, sizes.sketches, sizes.vectors
        with progress("Indexing", len(whole), "sounds", show_progress) as advance:
            for sketches, records in whole.stream(encoded):
                checksum = zlib.crc32(sketches.tobytes(), checksum)
                next_sketch = file.seek(next_sketch) + file.write(sketches.tobytes())
                next_vector = file.seek(next_vector) + file.write(records.tobytes())
                advance(len(records))
        checksums = {"space": zlib.crc32(arrays), "sketches": checksum}
        header = {"digest": digest, "checksums": checksums, "sizes": vars(sizes)}
        file.seek(0)
        file.write(json.dumps(header).encode().ljust(HEADER_BYTES))


def state(whole: Corpus, *, read_all: bool = False) -> str:
    """Say whether the index is `CURRENT`, or why not. Only `read_all` finds every damaged byte."""
    return _with_index(whole, _Index.verify if read_all else lambda _: None)[1]


def space_of(whole: Corpus) -> Space:
    """Take the similarity space from the index if that is up to date, or else fit it."""
    return _with_index(whole, lambda index: index.space)[0] or Space.of(whole)


def space_and_sample(whole: Corpus, *, use_index: bool = True) -> tuple[Space, Array]:
    """Do `Space.with_sample`, from the index if that is up to date."""
    rows = np.arange(0, len(whole), sample_step(len(whole)))
    found = use_index and _with_index(whole, lambda index: (index.space, index.vectors(rows)))[0]
    return found or Space.with_sample(whole)


def indexed_vectors(whole: Corpus, rows: Array) -> Array | None:
    """Read the unit vectors of the rows with these numbers, if the index is up to date."""
    places = whole.used.cumsum()[rows] - 1
    return _with_index(whole, lambda index: index.vectors(places))[0]


def nearest(
    whole: Corpus,
    candidates: Corpus,
    space: Space,
    wanted: Array,
    top: int,
    *,
    use_index: bool = True,
) -> tuple[Array, Array]:
    """Return the `top` candidates along a unit vector of the whole's space, and their cosines."""
    if use_index:
        chosen = np.flatnonzero(candidates.used[whole.used])
        found, problem = _with_index(whole, lambda index: index.search(wanted, chosen, top))
        if found:
            return np.flatnonzero(whole.used)[found[0]], found[1]
        _note(whole, problem)
    cosines = similarities(whole, candidates, space, wanted, use_index=False)
    best = np.argsort(-cosines, kind="stable")[:top]
    return np.flatnonzero(candidates.used)[best], cosines[best]


def similarities(
    whole: Corpus, chosen: Corpus, space: Space, wanted: Array, *, use_index: bool = True
) -> Array:
    """Return the cosine of each chosen row with a unit vector."""
    parts = map_vectors(whole, chosen, space, lambda unit, _: unit @ wanted, use_index=use_index)
    return np.asarray(np.clip(np.concatenate(parts), -1, 1), float)


def map_vectors(
    whole: Corpus,
    chosen: Corpus,
    space: Space,
    task: Callable[[Array, slice], Result],
    *,
    use_index: bool = True,
) -> list[Result]:
    """Run a task on the chosen rows' unit vectors, a block at a time, with their place among them.

    With `use_index`, `space` must be the whole's, as the vectors may then come from its index.
    """
    if use_index:
        used = chosen.used[whole.used]
        found, problem = _with_index(whole, lambda index: index.map(task, used))
        if found is not None:
            return found
        _note(whole, problem)
    return chosen.map(lambda sounds, rows: task(space.directions(sounds), rows))


def _note(whole: Corpus, problem: str) -> None:
    if whole.rows.store and (problem != ABSENT or len(whole) >= WORTH_AN_INDEX):
        note = "note: %s: its search index is %s, so every row is read; `soundtex index` builds it"
        log.warning(note, whole.name, problem)


def _with_index(whole: Corpus, action: Callable[["_Index"], Result]) -> tuple[Result | None, str]:
    """Return what an action on the index gives, or None, and the index's state."""
    store = whole.rows.store
    try:
        if store is None or not (store.path / PATH).exists():
            return None, ABSENT
        return action(_Index(whole, store)), CURRENT
    except _UnusableError as error:
        return None, str(error)
    except OSError as error:
        return None, f"unreadable ({cause(error)})"


class _Index:
    """An index that is up to date. Its rows are the store's usable rows, in their order."""

    def __init__(self, whole: Corpus, store: Store) -> None:
        self.path, self.model = store.path / PATH, whole.model
        try:
            header = json.loads(self._read([0], HEADER_BYTES))
            # An index that was built before format 3 was tied to the rows by other facts.
            ways = dict.fromkeys([store.content_facts(), CONTENT_FACTS])
            if all(header["digest"] != _digest(whole, store, facts) for facts in ways):
                raise _UnusableError(STALE)
            self.sizes = sizes = _Sizes(**header["sizes"])
            self.checksum = header["checksums"]["sketches"]
            _require(self.path.stat().st_size == sizes.vectors + len(whole) * sizes.record.itemsize)
            data = self._read([HEADER_BYTES], sizes.sketches - HEADER_BYTES)
            _require(zlib.crc32(data) == header["checksums"]["space"])
        except (ValueError, KeyError, TypeError) as error:
            raise _UnusableError(DAMAGED) from error
        arrays = np.frombuffer(data, "<f8").reshape(-1, sizes.entries)
        damping, self.basis = np.split(arrays[2:], [sizes.damped])
        self.space = Space(Layout(self.model.statistics), arrays[0], arrays[1], damping)

    def search(self, wanted: Array, chosen: Array, top: int) -> tuple[Array, Array]:
        """Return the `top` of the `chosen` rows along a unit vector, and their cosines."""
        sketch = (self.basis @ wanted).astype(np.float32)
        estimates = np.concatenate(
            [block.astype(np.float32) @ sketch for block in self._sketches()]
        )
        order = chosen[np.argsort(-estimates[chosen])]
        cosines, needed = np.empty(0), max(MIN_RANKED, RANKED_PER_RESULT * top)
        while len(cosines) < min(needed, len(order)):
            parts, rows = [cosines], order[len(cosines) : needed]
            for block in np.split(rows, range(MIN_RANKED, len(rows), MIN_RANKED)):
                parts.append(np.einsum("ij,j->i", self.vectors(block).astype(float), wanted))
            cosines = np.concatenate(parts)
            best = np.lexsort((order[: len(cosines)], -cosines))[:top]
            needed = RANKED_PER_RESULT * (int(best.max()) + 1)
        return order[best], np.clip(cosines[best], -1, 1)

    def vectors(self, rows: Array) -> Array:
        """Read these rows' unit vectors."""
        size = self.sizes.record.itemsize
        data = self._read((self.sizes.vectors + rows * size).tolist(), size)
        return unit_rows(self._checked(data).astype(np.float32))

    def map(self, task: Callable[[Array, slice], Result], used: Array) -> list[Result]:
        """Run a task on the unit vectors of the rows that a mask chooses, on threads."""
        from concurrent.futures import ThreadPoolExecutor

        from soundtex.threads import cores, one_blas_thread

        size, before = self.sizes.record.itemsize, np.append(0, used.cumsum())

        def run(start: int) -> Result:
            stop = min(start + CHUNK_ROWS, len(used))
            data = self._read([self.sizes.vectors + start * size], (stop - start) * size)
            vectors = self._checked(data)[used[start:stop]].astype(np.float32)
            vectors /= np.maximum(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), 1)[:, None]
            return task(vectors, slice(before[start], before[stop]))

        starts = [at for at in range(0, len(used), CHUNK_ROWS) if used[at : at + CHUNK_ROWS].any()]
        with one_blas_thread(), ThreadPoolExecutor(min(cores(), MAX_THREADS)) as threads:
            return list(threads.map(run, starts))

    def verify(self) -> None:
        for _ in self._sketches():
            pass
        for data in self._blocks(self.sizes.vectors, self.sizes.record.itemsize):
            self._checked(data)

    def _sketches(self) -> Iterator[Array]:
        checksum = 0
        for data in self._blocks(self.sizes.sketches, 2 * self.sizes.sketch_size):
            checksum = zlib.crc32(data, checksum)
            yield np.frombuffer(data, "<i2").reshape(-1, self.sizes.sketch_size)
        _require(checksum == self.checksum)

    def _checked(self, data: bytes) -> Array:
        records = np.frombuffer(data, self.sizes.record)
        _require(np.array_equal(_checksums(records), records["checksum"]))
        return records["vector"]

    def _blocks(self, start: int, row_bytes: int) -> Iterator[bytes]:
        step = max(1, BLOCK_BYTES // row_bytes)
        for row in range(0, self.sizes.rows, step):
            yield self._read(
                [start + row * row_bytes], min(step, self.sizes.rows - row) * row_bytes
            )

    def _read(self, starts: list[int], size: int) -> bytes:
        data = b"".join(read_ranges(self.path, [(start, start + size) for start in starts]))
        _require(len(data) == size * len(starts))
        return data


def _require(intact: bool) -> None:
    if not intact:
        raise _UnusableError(DAMAGED)


def _digest(whole: Corpus, store: Store, facts: tuple[str, ...]) -> str:
    """Hash the model and the rows, so that an index knows when it is out of date."""
    digest = hashlib.sha256(json.dumps([VERSION, whole.model.configuration()]).encode())
    for name in facts:
        digest.update(store.read(name)[whole.used].tobytes())
    return digest.hexdigest()


def _checksums(records: Array) -> list[int]:
    return [zlib.crc32(vector.tobytes()) for vector in records["vector"]]


def _int16(values: Array) -> Array:
    return np.asarray(np.rint(values * FULL_SCALE), "<i2")
