"""Dropping rows and columns, by writing a new store beside the old one and swapping it in."""

import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from soundtex.errors import SoundtexError, shortened
from soundtex.locations import STORE_MARKER, Location, Url
from soundtex.locations.files import (
    in_parallel,
    is_system_file,
    list_names,
    remove_all,
    remove_tree,
)
from soundtex.locations.locking import claim_names, exclusive, flocked
from soundtex.locations.temporary import remove_abandoned
from soundtex.store import schema
from soundtex.store.reading import left_by_pruning, pruning_path
from soundtex.store.schema import CHUNK_ROWS
from soundtex.store.writing import StoreWriter, write_header
from soundtex_core.arrays import Array

CACHE_PREFIX = ".soundtex"  # a store's folders with such names can be made again, and are dropped
COPY_BYTES = 2**27  # of statistics in memory at once, unless one chunk of each is more


@contextmanager
def locked_store(path: Location) -> Iterator[Callable[[], None]]:
    """Lock a store as `exclusive` does, and clean up after a pruning that was killed."""
    if isinstance(old := left_by_pruning(path), Path) and isinstance(path, Path):
        with exclusive(old / schema.LOCK, path):
            old.rename(path)
    with exclusive(path / schema.LOCK, path) as still_held:
        if isinstance(path, Path):
            remove_abandoned(path.parent)
        elif left_by_pruning(path):
            _swap_objects(path, still_held)
        if (path / STORE_MARKER).exists() and path.parent != path:
            for role in ("old", "new"):
                remove_tree(pruning_path(path, role))
        yield still_held


@contextmanager
def pruned(store: StoreWriter, keep: Array, columns: Collection[str]) -> Iterator[StoreWriter]:
    """Give the store, still locked, with only the rows where `keep` is true and these `columns`."""
    path, header = store.path, store.header
    ours = {STORE_MARKER, *header.variables, *(d.name for d in schema.dimensions(header.model))}
    for name in list_names(path):
        if not (name in ours or name.startswith(CACHE_PREFIX) or is_system_file(name)):
            raise SoundtexError(
                f"{path}: pruning would lose {shortened(name)}, which is not soundtex's. Move it"
            )
    if path.parent == path:
        raise SoundtexError(f"{path}: pruning needs room beside the store, not a whole bucket")
    new, old = pruning_path(path, "new"), pruning_path(path, "old")

    def write_new_store() -> None:
        write_header(new, replace(header, rows=0, user_columns={}))
        _copy_rows(store, StoreWriter(new, store.still_held), keep, columns)
        store.still_held()

    if isinstance(path, Url):
        write_new_store()
        _swap_objects(path, store.still_held)
        yield StoreWriter(path, store.still_held)
        return
    assert isinstance(new, Path) and isinstance(old, Path)  # noqa: PT018
    lock, new_lock = path / schema.LOCK, new / schema.LOCK
    new_lock.parent.mkdir(parents=True, exist_ok=True)
    with flocked(new_lock, path):
        try:
            write_new_store()
            shutil.copymode(path, new)
            for name in claim_names(lock):  # so that this run's lease outlasts the swap
                shutil.copyfile(lock.with_name(name), new_lock.with_name(name))
            path.rename(old)
        except BaseException:
            shutil.rmtree(new, ignore_errors=True)
            raise
        new.rename(path)
        remove_tree(old)
        yield StoreWriter(path, store.still_held)


def _swap_objects(path: Url, still_held: Callable[[], None]) -> None:
    """Copy the new store over the old, on the server, as objects cannot be renamed.

    The old store's marker goes first and the new one's comes last. In between, readers take the
    new store where it lies, and a run that finds it so starts the swap again.
    """
    new = path.with_name(pruning_path(path, "new").name)
    (path / STORE_MARKER).unlink(missing_ok=True)
    names = set(new.files())
    dropped = set(path.files()) - names
    remove_all(path / name for name in dropped if not name.startswith(schema.LOCK))
    in_parallel(lambda name: (new / name).copy_to(path / name), names - {STORE_MARKER})
    still_held()
    (new / STORE_MARKER).copy_to(path / STORE_MARKER)
    (new / STORE_MARKER).unlink()
    remove_tree(new)


def _copy_rows(
    source: StoreWriter, copy: StoreWriter, keep: Array, columns: Collection[str]
) -> None:
    """Copy the rows where `keep` is true, and these user's `columns`, into an empty store."""
    header, kept = source.header, np.flatnonzero(keep)
    copy.repair()
    for variable, column in header.user_columns.items():
        if column in columns:
            copy.set_column(variable, column, source.read(variable)[keep])
    facts = [n for n in header.variables if n not in (*header.statistics, *header.user_columns)]
    values = in_parallel(lambda name: source.read(name)[keep], facts)
    copy.append(len(kept), dict(zip(facts, values, strict=True)))

    def copy_chunk(chunk: tuple[int, str]) -> None:
        start, name = chunk
        rows = kept[start : start + CHUNK_ROWS]
        by_source_chunk = np.split(rows, np.flatnonzero(np.diff(rows // CHUNK_ROWS)) + 1)
        parts = [source.read(name, slice(r[0], r[-1] + 1))[r - r[0]] for r in by_source_chunk]
        copy.write(range(start, start + len(rows)), {name: np.concatenate(parts)})

    chunk_bytes = (
        4 * CHUNK_ROWS * sum(prod(statistic.shape) for statistic in header.model.statistics)
    )
    starts, step = range(0, len(kept), CHUNK_ROWS), max(COPY_BYTES // chunk_bytes, 1)
    for first in range(0, len(starts), step):
        group = starts[first : first + step]
        in_parallel(copy_chunk, [(start, name) for start in group for name in header.statistics])
