"""Taking hold of a store for one run: creating it, or checking that the run may add to it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from soundtex import model_choice
from soundtex.errors import SoundtexError, writing_to
from soundtex.locations import STORE_MARKER, Location
from soundtex.locations.files import require_vacant
from soundtex.store import schema
from soundtex.store.pruning import locked_store
from soundtex.store.reading import Store, left_by_pruning
from soundtex.store.schema import Header
from soundtex.store.writing import StoreWriter, write_header


@contextmanager
def hold_store(path: Location, wanted: Header) -> Iterator[StoreWriter]:
    """Lock, create if need be, and repair a store. A refusal comes before any write."""
    with writing_to(path), ExitStack() as held:
        if left_by_pruning(path) or (path / STORE_MARKER).exists():
            _require_same(Store(path), wanted)
        else:
            require_vacant(path, f"a soundtex store (it has no {STORE_MARKER})", schema.LOCK)
        still_held = held.enter_context(locked_store(path))
        if not (path / STORE_MARKER).exists():
            write_header(path, wanted)
        store = StoreWriter(path, still_held)
        _require_same(store, wanted)
        store.check(store.read("status"))
        store.repair()
        try:
            yield store
        except BaseException:
            with suppress(OSError, SoundtexError):  # else the next run will
                if not left_by_pruning(path):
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
