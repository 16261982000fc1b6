"""Questions about similarity, answered from a store's search index if that is up to date.

The index is a cache beside the statistics. Without it, the same questions read every row.
`whole` is always the corpus of all a store's usable rows.
"""

import logging
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.index_file import STALE, UnusableError
from soundtex.analyses.similarity import Space, sample_step
from soundtex.analyses.stored_index import BASE, StoredIndex
from soundtex.errors import cause
from soundtex_core.arrays import Array

log = logging.getLogger("soundtex")
Result = TypeVar("Result")

WORTH_AN_INDEX = 10_000  # rows
CURRENT, ABSENT = "up to date", "not built"


def state(whole: Corpus, *, read_all: bool = False) -> str:
    """Say whether the index is `CURRENT`, or why not. Only `read_all` finds every damaged byte."""
    return _with_index(whole, StoredIndex.verify if read_all else lambda _: None)[1]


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
        note = "note: %s: its search index is %s, so every row is read; `soundtex index` %s it"
        log.warning(note, whole.name, problem, "updates" if problem == STALE else "builds")


def _with_index(
    whole: Corpus, action: Callable[[StoredIndex], Result]
) -> tuple[Result | None, str]:
    """Return what an action on the index gives, or None, and the index's state."""
    store = whole.rows.store
    try:
        if store is None or not (store.path / BASE).exists():
            return None, ABSENT
        index = StoredIndex(whole, store)
        if not index.is_current:
            return None, STALE
        result = action(index)
        for file in index.files:
            file.require_unchanged()
    except UnusableError as error:
        return None, str(error)
    except OSError as error:
        return None, f"unreadable ({cause(error)})"
    return result, CURRENT
