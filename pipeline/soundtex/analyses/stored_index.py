"""A store's search index, matched with the rows that the store has now, and searched.

The index is one or two files. The *base* has the rows from which the space was fitted. The
*additions* have the rows that were added or changed since, in that same space. A row of a file
stands for a row of the store only if their numbers and their checksums are both the same.

A search goes through all the sketches, and then re-ranks the best of them by their whole vectors.
Those stand in for the statistics, of which one row costs the reading of a whole chunk.
"""

import hashlib
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.index_file import KEY, STALE, IndexFile, UnusableError
from soundtex.analyses.similarity import Space
from soundtex.analyses.vectors import Layout, unit_rows
from soundtex.store.reading import CONTENT_FACTS, Store
from soundtex.store.schema import CHECKSUM, CHUNK_ROWS
from soundtex_core.arrays import Array

Result = TypeVar("Result")

# Inside an array, where Zarr does not look for members.
BASE, ADDITIONS = "status/.index/similar", "status/.index/additions"
VERSION = 1  # raise it whenever `Space` changes its meaning
MAX_CHANGED = 0.1  # of the base's rows; after more, its space no longer stands for the store's
MIN_ROWS_TO_ADD_TO = 10_000  # a smaller index is built again in a few seconds
MIN_RANKED = 512  # rows that are re-ranked by their vectors
RANKED_PER_RESULT = 4  # more are ranked until the results all come from the first quarter of them


class StoredIndex:
    """The index of `whole`, which is all the usable rows of a store. Rows are numbered among those.

    `places` has each row's place in the base and the additions laid end to end, or -1 if neither
    has it.
    """

    def __init__(self, whole: Corpus, store: Store) -> None:
        self.base = base = IndexFile(store.path / BASE)
        self.files = [base]
        checksums = cache(lambda: _checksums(store))
        if base.sizes.has_keys:
            if not len(whole) or base.digest != digest_of(whole, store, ()):
                raise UnusableError(STALE)
            self.places = _places(base.keys, checksums())[whole.used]
        else:
            self.places = _places_without_keys(base, whole, store)
        if (self.places < 0).any() and (store.path / ADDITIONS).exists():
            additions = IndexFile(store.path / ADDITIONS)
            # A rebuild that was killed may have left the additions to the base before it.
            if additions.digest == base.digest and np.array_equal(additions.space, base.space):
                self.files.append(additions)
                found = _places(additions.keys, checksums())[whole.used]
                is_added = (self.places < 0) & (found >= 0)
                self.places[is_added] = base.sizes.rows + found[is_added]
        damping, self.basis = np.split(base.space[2:], [base.sizes.damped])
        self.space = Space(Layout(whole.model.statistics), base.space[0], base.space[1], damping)

    @property
    def changes(self) -> int:
        """Count the rows that the store has gained since the base was built, or lost if more."""
        built = self.base.sizes.rows
        kept = np.count_nonzero((self.places >= 0) & (self.places < built))
        return max(len(self.places), built) - int(kept)

    @property
    def room(self) -> int:
        """Count the rows that may yet change before a rebuild is due. Below 0, it is due."""
        built = self.base.sizes.rows
        allowed = int(MAX_CHANGED * built) if built >= MIN_ROWS_TO_ADD_TO else 0
        return allowed - self.changes

    @property
    def is_current(self) -> bool:
        return self.room >= 0 and bool((self.places >= 0).all())

    def search(self, wanted: Array, chosen: Array, top: int) -> tuple[Array, Array]:
        """Return the `top` of the `chosen` rows along a unit vector, and their cosines."""
        sketch = (self.basis @ wanted).astype(np.float32)
        blocks = (block for file in self.files for block in file.sketches())
        estimates = np.concatenate([block.astype(np.float32) @ sketch for block in blocks])
        order = chosen[np.argsort(-estimates[self.places[chosen]])]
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
        vectors = np.empty((len(rows), self.base.sizes.entries), np.float32)
        places = self.places[rows]
        for file in self.files:
            is_here = (places >= 0) & (places < file.sizes.rows)
            vectors[is_here] = file.records(places[is_here])["vector"]
            places = places - file.sizes.rows
        return unit_rows(vectors)

    def map(self, task: Callable[[Array, slice], Result], used: Array) -> list[Result]:
        """Run a task on the unit vectors of the rows that a mask chooses, on threads."""
        from soundtex.threads import MAX_THREADS, cores, one_blas_thread

        before = np.append(0, used.cumsum())

        def run(start: int) -> Result:
            stop = min(start + CHUNK_ROWS, len(used))
            vectors = self.vectors(np.arange(start, stop))
            if not used[start:stop].all():
                vectors = vectors[used[start:stop]]
            return task(vectors, slice(before[start], before[stop]))

        starts = [at for at in range(0, len(used), CHUNK_ROWS) if used[at : at + CHUNK_ROWS].any()]
        with one_blas_thread(), ThreadPoolExecutor(min(cores(), MAX_THREADS)) as threads:
            return list(threads.map(run, starts))

    def verify(self) -> None:
        """Read every byte."""
        for file in self.files:
            file.verify()


def keys_of(corpus: Corpus, store: Store) -> Array:
    """Give each used row its number in the store, and its checksum."""
    keys = np.empty(len(corpus), KEY)
    keys["row"] = np.flatnonzero(corpus.used)
    keys["checksum"] = _checksums(store)[corpus.used]
    return keys


def digest_of(whole: Corpus, store: Store, facts: tuple[str, ...], count: int | None = None) -> str:
    """Hash the model, and these facts of the usable rows, or of the first `count` of them."""
    digest = hashlib.sha256(json.dumps([VERSION, whole.model.configuration()]).encode())
    for name in facts:
        digest.update(store.read(name)[whole.used][:count].tobytes())
    return digest.hexdigest()


def _checksums(store: Store) -> Array:
    if CHECKSUM not in store.header.facts:
        raise UnusableError(STALE)
    return store.read(CHECKSUM)


def _places(keys: Array, checksums: Array) -> Array:
    """Find each row of the store among the keys, or give it -1."""
    rows = keys["row"]
    is_same = (rows < len(checksums)) & (checksums.take(rows, mode="clip") == keys["checksum"])
    places = np.full(len(checksums), -1, np.int64)
    places[rows[is_same]] = np.flatnonzero(is_same)
    return places


def _places_without_keys(base: IndexFile, whole: Corpus, store: Store) -> Array:
    """Match a base that has only a digest of all its rows, which must still be the first ones."""
    count = base.sizes.rows
    # An index that was built before format 3 was tied to the rows by other facts.
    ways = dict.fromkeys([store.content_facts(), CONTENT_FACTS])
    if all(base.digest != digest_of(whole, store, facts, count) for facts in ways):
        raise UnusableError(STALE)
    places = np.arange(len(whole))
    places[count:] = -1
    return places
