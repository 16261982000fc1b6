"""Taking hold of a store for one run: creating it, or checking that the run may add to it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from soundtex import model_choice
from soundtex.errors import SoundtexError, writing_to
from soundtex.locations import Location, Url
from soundtex.locations.files import remove_tree, require_vacant
from soundtex.locations.locking import exclusive
from soundtex.locations.markers import STORE_MARKER
from soundtex.store import schema
from soundtex.store.pruning import swap_objects
from soundtex.store.reading import Store, set_aside, stand_in
from soundtex.store.schema import Header
from soundtex.store.writing import StoreWriter, write_header


@contextmanager
def hold_store(path: Location, wanted: Header) -> Iterator[StoreWriter]:
    """A refusal comes before anything is written."""
    with writing_to(path), ExitStack() as held:
        whole = stand_in(path)
        if isinstance(whole, Path) and isinstance(path, Path):
            still_held = held.enter_context(exclusive(whole / schema.LOCK, path))
            whole.rename(path)
        else:
            if whole or (path / STORE_MARKER).exists():
                _require_same(Store(path), wanted)
            else:
                require_vacant(path, f"a soundtex store (it has no {STORE_MARKER})", schema.LOCK)
            still_held = held.enter_context(exclusive(path / schema.LOCK, path))
            if isinstance(path, Url) and stand_in(path):
                swap_objects(path)
        if not (path / STORE_MARKER).exists():
            write_header(path, wanted)
        store = StoreWriter(path, still_held)
        _require_same(store, wanted)
        store.check(store.read("status"))
        store.repair()
        for role in ("old", "new"):
            remove_tree(set_aside(path, role))
        try:
            yield store
        except BaseException:
            with suppress(OSError, SoundtexError):  # else the next run will
                if not stand_in(path):
                    StoreWriter(path, still_held).repair()
            raise


def _require_same(store: Store, wanted: Header) -> None:
    before = store.header
    difference = model_choice.difference(before.model, wanted.model)
    difference = difference or model_choice.first_difference(before.options, wanted.options)
    if difference:
        raise SoundtexError(
            f"{store.path}: was analyzed differently: {difference}. "
            "Give the same options, or another store"
        )
