"""Seeded samples of a large store that cost few reads, and their vectors in few dimensions."""

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.locating import recording_numbers
from soundtex.store.schema import CHUNK_ROWS
from soundtex_core.arrays import Array

ROWS_FROM_A_CHUNK = 8  # of each group, before another chunk is read
DIMENSIONS = 128
BASIS_ROWS = 1536
PASSAGE_SECONDS = 60


def thrifty_sample(rows: Array, groups: Array, size: int) -> Array:
    """Choose `size` of these row numbers, as many from each group as it can give, in order.

    One row costs the reading of its whole chunk, so rows are taken several to a chunk.
    """
    if len(rows) <= size:
        return rows
    rng, chunks = np.random.default_rng(0), rows // CHUNK_ROWS
    priority = rng.permutation(int(chunks.max()) + 1)[chunks]
    rounds = _ranks(groups * (priority.max() + 1) + priority, rng.permutation(len(rows)))
    rank_in_group = _ranks(groups, np.lexsort((priority, rounds // ROWS_FROM_A_CHUNK)))
    return np.sort(rows[np.argsort(rank_in_group, kind="stable")[:size]])


def _ranks(groups: Array, order: Array) -> Array:
    """Number each group's members from 0, as they come in `order`."""
    order = order[np.argsort(groups[order], kind="stable")]
    ranks = np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def only(corpus: Corpus, rows: Array) -> Corpus:
    """Use just the rows with these numbers."""
    mask = np.zeros(corpus.rows.count, bool)
    mask[rows] = True
    return corpus.among(mask)


def passage_numbers(corpus: Corpus) -> Array:
    """Give every row the number of its *passage*: one minute of one recording.

    The rows of a passage are alike whatever they hold, so they are no evidence about each other.
    """
    minutes = (corpus.rows.fact("offset") // PASSAGE_SECONDS).astype(np.int64)
    files = recording_numbers(corpus.rows, np.arange(len(minutes)))
    return np.asarray(files * (minutes.max(initial=0) + 1) + minutes)


def leading_basis(vectors: Array) -> Array:
    """Find (entries, `DIMENSIONS` or fewer): the axes along which these vectors are longest."""
    some = vectors[:: -(-len(vectors) // BASIS_ROWS)].astype(float)
    energies, mixes = np.linalg.eigh(some @ some.T)
    kept = np.flatnonzero(energies > 1e-6 * max(energies[-1], 1e-30))[::-1][:DIMENSIONS]
    return np.asarray(some.T @ (mixes[:, kept] / np.sqrt(energies[kept])), np.float32)


def mean_of_largest(values: Array, count: int) -> Array:
    """Average the `count` largest of each row, or all that it has."""
    first = max(values.shape[1] - count, 0)
    return np.asarray(np.partition(values, first, 1)[:, first:].mean(1))
