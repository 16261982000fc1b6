"""Dropping rows and columns, by writing a new store and swapping it in."""

import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from soundtex.errors import SoundtexError
from soundtex.locations import Url
from soundtex.locations.files import remove_tree
from soundtex.locations.locking import exclusive
from soundtex.locations.markers import STORE_MARKER
from soundtex.store import schema
from soundtex.store.reading import set_aside
from soundtex.store.schema import CHUNK_ROWS
from soundtex.store.writing import StoreWriter, write_header
from soundtex_core.arrays import Array


@contextmanager
def pruned(store: StoreWriter, keep: Array, columns: Collection[str]) -> Iterator[StoreWriter]:
    """The store, still held, with only the rows where `keep` is true and these user's columns."""
    path, header = store.path, store.header
    ours = {STORE_MARKER, *header.variables, *(d.name for d in schema.dimensions(header.model))}
    others = sorted(p.name for p in path.iterdir() if p.name not in ours and p.name != ".DS_Store")
    if others:
        raise SoundtexError(
            f"{path}: pruning would lose {others[0]}, which is not soundtex's. Move it"
        )
    fresh, old = set_aside(path, "new"), set_aside(path, "old")

    def fill() -> None:
        write_header(fresh, replace(header, rows=0, user_columns={}))
        _copy(store, StoreWriter(fresh, store.still_held), keep, columns)

    if isinstance(path, Url):
        if path.parent == path:
            raise SoundtexError(f"{path}: pruning needs room beside the store, not a whole bucket")
        fill()
        swap_objects(path)
        yield StoreWriter(path, store.still_held)
        return
    assert isinstance(fresh, Path) and isinstance(old, Path)  # noqa: PT018
    with exclusive(fresh / schema.LOCK, path):
        try:
            fill()
            shutil.copymode(path, fresh)
            path.rename(old)
        except BaseException:
            shutil.rmtree(fresh, ignore_errors=True)
            raise
        fresh.rename(path)
        shutil.rmtree(old)
        yield StoreWriter(path)


def swap_objects(path: Url) -> None:
    """Objects cannot be renamed. While the store has no marker, readers take the new one for it."""
    fresh = path.with_name(set_aside(path, "new").name)
    (path / STORE_MARKER).unlink(missing_ok=True)
    names = set(fresh.files())
    for name in set(path.files()) - names - {schema.LOCK}:
        (path / name).unlink(missing_ok=True)
    for name in sorted(names, key=STORE_MARKER.__eq__):
        (path / name).write_bytes((fresh / name).read_bytes())
    (fresh / STORE_MARKER).unlink()
    remove_tree(fresh)


def _copy(source: StoreWriter, copy: StoreWriter, keep: Array, columns: Collection[str]) -> None:
    copy.repair()
    for variable, column in source.header.user_columns.items():
        if column in columns:
            copy.set_column(variable, column, source.read(variable)[keep])
    kept = np.flatnonzero(keep)
    copy.append(len(kept), {name: source.read(name)[keep] for name in source.header.facts})
    for start in range(0, len(kept), CHUNK_ROWS):
        rows = kept[start : start + CHUNK_ROWS]
        by_chunk = np.split(rows, np.flatnonzero(np.diff(rows // CHUNK_ROWS)) + 1)
        for name in source.header.statistics:
            parts = [source.read(name, slice(r[0], r[-1] + 1))[r - r[0]] for r in by_chunk]
            copy.write(range(start, start + len(rows)), {name: np.concatenate(parts)})
