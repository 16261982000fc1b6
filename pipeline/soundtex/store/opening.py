"""Taking hold of a store for one run: creating it, or checking that the run may add to it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from soundtex import model_choice
from soundtex.errors import SoundtexError, writing_to
from soundtex.locations import STORE_MARKER, Location
from soundtex.locations.files import require_vacant
from soundtex.store import schema
from soundtex.store.checking import check_quickly
from soundtex.store.reading import Store, left_by_swap
from soundtex.store.schema import Header
from soundtex.store.swapping import locked_store
from soundtex.store.writing import StoreWriter, write_header


def existing_store(path: Location) -> Store | None:
    """Open the store at `path`, or return None if one may be made there. Refuse anything else."""
    if left_by_swap(path) or (path / STORE_MARKER).exists() or (path / ".zgroup").exists():
        return Store(path)
    require_vacant(path, f"a soundtex store (it has no {STORE_MARKER})", schema.LOCK)
    return None


@contextmanager
def hold_store(path: Location, wanted: Header, *, check: bool = True) -> Iterator[StoreWriter]:
    """Lock, create if need be, and repair a store. A refusal comes before any write."""
    with writing_to(path), ExitStack() as held:
        if found := existing_store(path):
            require_same(found, wanted)
        still_held = held.enter_context(locked_store(path))
        if not (path / STORE_MARKER).exists():
            write_header(path, wanted)
        store = StoreWriter(path, still_held)
        require_same(store, wanted)
        if check:
            check_quickly(store)
        store.repair()
        try:
            yield store
        except BaseException:
            with suppress(OSError, SoundtexError):  # else the next run will
                if not left_by_swap(path):
                    StoreWriter(path, still_held).repair()
            raise


def require_same(store: Store, wanted: Header) -> None:
    """Refuse a store that has another model, other options, or another part of its source."""
    before = store.header
    difference = model_choice.difference(before.model, wanted.model)
    difference = difference or model_choice.first_difference(before.options, wanted.options)
    if difference:
        model_choice.require_code(before.model)
        raise SoundtexError(
            f"{store.path}: was analyzed differently: {difference}. "
            "Give the same options, or another store"
        )
    if before.part != wanted.part:
        held, asked = (f"part {h.part}" if h.part else "the whole source" for h in (before, wanted))
        raise SoundtexError(
            f"{store.path}: holds {held}, and this run is for {asked}. "
            "Give each part a store of its own, and join them with `soundtex merge`"
        )
