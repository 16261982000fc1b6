"""Bringing a store's search index up to date: by adding rows to it, or by building it again."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from soundtex.analyses import index_file, search_index
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.index_file import KEY, Encoded, Sizes, UnusableError
from soundtex.analyses.sampling import only
from soundtex.analyses.similarity import Space
from soundtex.analyses.stored_index import ADDITIONS, BASE, StoredIndex, digest_of, keys_of
from soundtex.errors import writing_to
from soundtex.execution.progress import progress
from soundtex.locations.files import remove, replacing
from soundtex.store.reading import Store
from soundtex.store.schema import CHECKSUM
from soundtex_core.arrays import Array

log = logging.getLogger("soundtex")

SKETCH_SIZE = 128


def update(whole: Corpus, store: Store, *, rebuild: bool, show_progress: bool) -> None:
    """Check an index that is up to date, add to one that is a little behind, or else build it."""
    state = None if rebuild else search_index.state(whole, read_all=True)
    if state == search_index.CURRENT:
        return
    if state == index_file.STALE and _added_to(whole, store, show_progress):
        return
    _build(whole, store, show_progress)


def _added_to(whole: Corpus, store: Store, show_progress: bool) -> bool:
    """Add the rows that the index lacks, unless it has to be built again."""
    try:
        index = StoredIndex(whole, store)
        changed = f"{index.changes:,} row(s) have been added or changed since the index was built"
        if index.room < 0:
            log.warning("note: %s, so it is built again", changed)
            return False
        _write_additions(whole, store, index, show_progress)
    except UnusableError:
        return False
    log.warning("note: %s. A rebuild is due after %s more", changed, f"{index.room:,}")
    return True


def _write_additions(whole: Corpus, store: Store, index: StoredIndex, show_progress: bool) -> None:
    """Write the additions anew: those that still hold, and then the rows that are missing."""
    base = index.base
    missing = only(whole, np.flatnonzero(whole.used)[index.places < 0])
    keys = keys_of(missing, store)
    rows = _encoded(missing, index.space, index.basis, show_progress)
    for earlier in index.files[1:]:
        kept = np.isin(base.sizes.rows + np.arange(earlier.sizes.rows), index.places)
        keys = np.append(earlier.keys[kept], keys)
        rows = chain(earlier.rows(kept), rows)
    sizes = replace(base.sizes, rows=len(keys), has_keys=True)
    with replacing(store.path / ADDITIONS) as partial, partial.open("wb") as file:
        index_file.write(file, base.digest, sizes, base.space, keys, rows)
        for opened in index.files:
            opened.require_unchanged()


def _build(whole: Corpus, store: Store, show_progress: bool) -> None:
    """Index all the usable rows, in two passes over their statistics."""
    has_keys = CHECKSUM in store.header.facts
    keys = keys_of(whole, store) if has_keys else np.empty(0, KEY)
    digest = digest_of(whole, store, () if has_keys else store.content_facts())
    # The file is opened first, so that a read-only store is refused before the work.
    with replacing(store.path / BASE) as partial, partial.open("wb") as file:
        with progress("Standardising", len(whole), "sounds", show_progress) as advance:
            space, sample = Space.with_sample(whole)
            advance(len(whole))
        leading = np.linalg.eigh(sample @ sample.T)[1][:, ::-1][:, :SKETCH_SIZE]
        basis = np.linalg.qr(sample.T @ leading)[0].T
        sizes = Sizes(len(whole), len(space.mean), len(space.damping), len(basis), has_keys)
        arrays = np.vstack([space.mean, space.std, space.damping, basis])
        rows = _encoded(whole, space, basis, show_progress)
        index_file.write(file, digest, sizes, arrays, keys, rows)
    with writing_to(store.path / ADDITIONS):
        remove(store.path / ADDITIONS)


def _encoded(corpus: Corpus, space: Space, basis: Array, show_progress: bool) -> Iterator[Encoded]:
    projection = basis.T.astype(np.float32)
    chunks = corpus.stream(
        lambda sounds, _: index_file.encode(space.directions(sounds), projection)
    )
    with progress("Indexing", len(corpus), "sounds", show_progress) as advance:
        for sketches, records in chunks:
            yield sketches, records
            advance(len(records))
