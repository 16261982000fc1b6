"""Moving a store's rows, by writing a new store beside the old one and swapping it in."""

import re
import shutil
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from soundtex.errors import SoundtexError, shortened
from soundtex.locations import STORE_MARKER, Location, Url
from soundtex.locations.files import (
    in_parallel,
    is_system_file,
    list_names,
    remove_all,
    remove_tree,
    rename,
)
from soundtex.locations.locking import claim_names, exclusive, flocked
from soundtex.locations.temporary import remove_abandoned
from soundtex.store import schema
from soundtex.store.reading import Store, left_by_swap, swap_path
from soundtex.store.schema import Header
from soundtex.store.writing import StoreWriter, write_header

CACHE_PREFIX = ".soundtex"  # a store's folders with such names can be made again, and are dropped
_OURS_IN_AN_ARRAY = re.compile(
    r"zarr\.json|c(\.[0-9]+)+|\.(lock.*|uncommitted|staged|shards|spools|index|tags)"
)


@contextmanager
def locked_store(path: Location) -> Iterator[Callable[[], None]]:
    """Lock a store as `exclusive` does, and clean up after a swap that was killed."""
    if isinstance(old := left_by_swap(path), Path) and isinstance(path, Path):
        with exclusive(old / schema.LOCK, path):
            rename(old, path)
    with exclusive(path / schema.LOCK, path) as still_held:
        if isinstance(path, Path):
            remove_abandoned(path.parent)
        elif isinstance(new := left_by_swap(path), Url):
            _swap_objects(new, path, still_held)
        if (path / STORE_MARKER).exists() and path.parent != path:
            for role in ("old", "new"):
                remove_tree(swap_path(path, role))
        yield still_held


def require_swappable(store: Store) -> None:
    """Refuse a store that has no room beside it, or holds files that a swap would lose."""
    path, header = store.path, store.header
    if path.parent == path:
        raise SoundtexError(f"{path}: moving rows needs room beside the store, not a whole bucket")
    arrays = {*header.variables, *(d.name for d in schema.dimensions(header.model))}
    arrays |= {unicodedata.normalize("NFD", name) for name in arrays}  # as HFS+ lists them
    others = []
    for name in list_names(path):
        if name in arrays:
            inside = (file for file in list_names(path / name) if not is_system_file(file))
            others += [f"{name}/{file}" for file in inside if not _OURS_IN_AN_ARRAY.fullmatch(file)]
        elif not (name == STORE_MARKER or name.startswith(CACHE_PREFIX) or is_system_file(name)):
            others.append(name)
    if others:
        raise SoundtexError(
            f"{path}: writing it anew would lose {shortened(others[0])}, which is not soundtex's. "
            "Move it"
        )


@contextmanager
def swapped(
    store: StoreWriter, header: Header, fill: Callable[[StoreWriter], None]
) -> Iterator[StoreWriter]:
    """Have `fill` give rows to an empty store with this header, which takes the place of `store`.

    The block gets the new store, still locked.
    """
    path = store.path
    new, old = swap_path(path, "new"), swap_path(path, "old")
    empty = replace(header, rows=0, user_columns={}, generation=store.header.generation)

    def write_new_store() -> None:
        write_header(new, replace(empty, revisions={}))
        fill(StoreWriter(new, store.still_held))
        store.still_held()

    if isinstance(path, Url) and isinstance(new, Url):
        write_new_store()
        _swap_objects(new, path, store.still_held)
        yield StoreWriter(path, store.still_held)
        return
    assert isinstance(path, Path) and isinstance(new, Path) and isinstance(old, Path)  # noqa: PT018
    lock, new_lock = path / schema.LOCK, new / schema.LOCK
    new_lock.parent.mkdir(parents=True, exist_ok=True)
    with flocked(new_lock, path):
        try:
            write_new_store()
            shutil.copymode(path, new)
            for name in claim_names(lock):  # so that this run's lease outlasts the swap
                shutil.copyfile(lock.with_name(name), new_lock.with_name(name))
            rename(path, old)
        except BaseException:
            shutil.rmtree(new, ignore_errors=True)
            raise
        rename(new, path)
        remove_tree(old)
        yield StoreWriter(path, store.still_held)


def _swap_objects(new: Url, path: Url, still_held: Callable[[], None]) -> None:
    """Copy the new store over the old, on the server, as objects cannot be renamed.

    The old store's marker goes first and the new one's comes last. In between, readers take the
    new store where it lies, and a run that finds it so starts the swap again.
    """
    (path / STORE_MARKER).unlink(missing_ok=True)
    names = set(new.files())
    dropped = set(path.files()) - names
    remove_all(path / name for name in dropped if not name.startswith(schema.LOCK))
    in_parallel(lambda name: (new / name).copy_to(path / name), names - {STORE_MARKER})
    still_held()
    (new / STORE_MARKER).copy_to(path / STORE_MARKER)
    (new / STORE_MARKER).unlink()
    remove_tree(new)
